"""L(x) and D(x), against a merge on the period."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CIGARETTES, STATES, allowing, demand, refused, warns

import spatialkit as sk

DATA = CIGARETTES.query("year > 1982")


def earlier(data, name, steps=1):
    values = data.set_index(["state", "year"])[name]
    return values.reindex([*zip(data["state"], data["year"] - steps, strict=True)]).to_numpy()


def by_hand(data):
    data = data.assign(one=earlier(data, "ln_price"), two=earlier(data, "ln_income", 2))
    return data.assign(change=data["ln_sales"] - earlier(data, "ln_sales"))


@allowing("no neighbour", "come and go")
@pytest.mark.parametrize("share", [0, 0.1])
def test_lags_go_by_the_period_and_not_by_the_row(share):
    data = DATA[np.random.default_rng(0).random(len(DATA)) >= share].sample(frac=1, random_state=0)
    options = {"model": "sdm", "missing": "rows" if share else "raise"}
    fit = demand("D(ln_sales) ~ L(ln_price) + L(ln_income,2)", data, **options)
    rows = by_hand(data).dropna(subset=["one", "two", "change"])
    assert_allclose(fit.params, demand("change ~ one + two", rows, **options).params)
    assert list(fit.params.index[:3]) == ["L(ln_price)", "L(ln_income, 2)", "W.L(ln_price)"]
    assert "1983, 1984 only supply" in fit.summary()
    assert set(fit.resid.index) == set(rows.index)


def test_terms_nest_and_columns_called_l_and_d_keep_working():
    data = by_hand(DATA).assign(L=DATA["ln_income"], D=DATA["ln_price"])
    fit = demand("ln_sales ~ L + exp(L(D)) + L(D(ln_sales)) + L(L > 4.7)", data, model="ols")
    data = data.assign(before=earlier(data, "change"), rich=earlier(data, "ln_income") > 4.7)
    plain = demand(
        "ln_sales ~ L + exp(one) + before + rich", data.query("year > 1984"), model="ols"
    )
    assert_allclose(fit.params, plain.params)
    assert "exp(L(D))" in fit.params


def test_no_lag_reaches_across_a_missing_period():
    with warns("no lag reaches across"):
        fit = demand("ln_sales ~ L(ln_price)", DATA.query("year != 1987"))
    assert set(DATA.loc[fit.resid.index, "year"]) == {1984, 1985, 1986, 1989, 1990, 1991, 1992}


def test_new_periods_take_their_lags_from_the_fitted_rows():
    old, new = "year < 1991", "year >= 1991"
    fit = demand("ln_sales ~ L(ln_price)", DATA.query(old))
    plain = demand("ln_sales ~ one", by_hand(DATA).query(f"1983 < {old}"))
    assert_allclose(fit.predict(DATA.query(new)), plain.predict(by_hand(DATA).query(new)))


def test_periods_that_only_supply_lags_have_no_prediction():
    fit = demand("ln_sales ~ L(ln_price, 2)", DATA)
    data = DATA.sample(frac=1, random_state=0)
    found = fit.predict(data)
    assert found.isna().equals(data["year"] < 1985)
    assert_allclose(found.dropna().sort_index(), fit.predict().sort_index())
    with refused("no earlier values for 1983"):
        fit.predict(DATA.query("year == 1983"))


def test_a_lag_can_be_an_instrument():
    fit = demand("ln_sales ~ [ln_price ~ L(ln_price)]", DATA, model="ols", method="gmm")
    rows = by_hand(DATA).query("year > 1983")
    assert_allclose(
        fit.params, demand("ln_sales ~ [ln_price ~ one]", rows, model="ols", method="gmm").params
    )


def test_the_outcomes_own_lag_beside_unit_effects_warns():
    with warns("Nickell"):
        demand("ln_sales ~ L(ln_sales) + ln_price", DATA)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("L(ln_price, -1)", "Cannot read"),
        ("D(ln_price, 2)", "second difference"),
        ("L(ln_price, 10)", "No period"),
        ("L(lnprice)", "ln_price"),
        ("L(ln_price", "not closed"),
    ],
)
def test_refusals(term, message):
    with refused(message):
        demand(f"ln_sales ~ {term}", DATA)


def test_a_cross_section_has_no_lags():
    with refused("sk.panel"):
        sk.regress("ln_sales ~ L(ln_price)", DATA.query("year == 1990"), STATES)
