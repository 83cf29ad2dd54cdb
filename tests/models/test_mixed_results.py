"""A function that cannot take a kind of result says so, and names what can."""

from support import refused

import spatialkit as sk

DATA = sk.datasets.load("columbus").eval("high = crime > 35")
DATA["events"] = DATA["crime"].round()
W = sk.weights.contiguity(DATA, id="id")


def test_a_gwr_is_sent_to_its_own_tools():
    local, plain = sk.gwr("crime ~ income", DATA, 30), sk.regress("crime ~ income", DATA, W)
    with refused("got LocalFit.*variation_test"):
        sk.lr_test(plain, local)


def test_count_models_have_no_likelihood_ratio():
    fits = [sk.poisson(f"events ~ {x}", DATA, W, model="none") for x in ("1", "income")]
    with refused("got CountFit.*sk.compare"):
        sk.lr_test(*fits)


def test_a_count_model_is_not_taken_for_a_variogram():
    fit = sk.poisson("events ~ income", DATA, W, model="none")
    with refused("does not take a count model.*looic"):
        sk.cross_validate("events ~ income", DATA, fit)


def test_probits_are_called_probits():
    fits = [sk.probit(f"high ~ {x}", DATA, W, "none") for x in ("income", "house_value")]
    with refused("These probit and probit fits are not nested"):
        sk.lr_test(*fits)


def test_advice_names_options_that_exist():
    with refused("takes no instruments.*sk.sweep"):
        sk.model_probabilities("crime ~ [income ~ house_value]", DATA, {"queen": W})
    with refused("no variation across the map in 'one'"):
        sk.regress("crime ~ one - 1", DATA.assign(one=1), W, "slx")
