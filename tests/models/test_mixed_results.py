"""What holds across kinds of result. A function that cannot take one names what can."""

import pytest
from numpy.testing import assert_allclose
from support import refused, warns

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


@pytest.mark.parametrize(
    ("estimator", "outcome", "options"),
    [
        (sk.regress, "crime", {"model": "ols"}),
        (sk.probit, "high", {"model": "none"}),
        (sk.poisson, "events", {"model": "none", "exposure": "house_value"}),
        (sk.gwr, "crime", {"bandwidth": 30}),
    ],
)
def test_a_dropped_row_does_not_take_others_with_its_index_label(estimator, outcome, options):
    data = DATA.assign(income=DATA["income"].where(DATA.index != 3)).set_axis(DATA.index % 20)
    with warns("1 unit with missing values"):
        fit = estimator(f"{outcome} ~ income", data, missing="drop", **options)
    expected = estimator(f"{outcome} ~ income", data.dropna(subset="income"), **options)
    assert fit.nobs == 48
    assert_allclose(fit.params, expected.params)


def test_model_probabilities_warn_of_the_outcomes_own_lag():
    data = sk.simulate.panel(W, 4, seed=1)
    with warns("Nickell.*method='ml' in sk.panel"):
        sk.model_probabilities("y ~ x + L(y)", data, {"w": W}, "sar", unit="id", time="time")
