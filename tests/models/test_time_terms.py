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


def test_an_effect_that_leaves_out_a_time_term_says_so():
    fit = demand("ln_sales ~ ln_price + D(ln_price) + ln_income + L(ln_income)", DATA)
    for call in (
        lambda: fit.impacts(by="column"),
        lambda: fit.shock("ln_price", "Ohio"),
        lambda: fit.margins({"ln_price": 0}),
    ):
        with warns(r"'D\(ln_price\)' would change with ln_price"):
            call()
    fit.shock("ln_income", "Ohio")  # L() takes no part in the same period
    dynamic = demand("ln_sales ~ ln_income + L(ln_income)", dynamic="time", effects="twoway")
    with warns(r"'L\(ln_income\)' would change with ln_income"):
        dynamic.response("ln_income")


def test_a_difference_of_an_endogenous_variable_is_endogenous():
    with refused("'ln_price' is endogenous"):
        demand("ln_sales ~ D(ln_price) + [ln_price ~ ln_income]", DATA, method="gmm")
    demand("ln_sales ~ ln_income + [ln_price ~ L(ln_price)]", DATA, model="ols", method="gmm")
    with refused("is the outcome"):
        demand("ln_sales ~ [ln_price ~ ln_sales]", DATA, method="gmm")


@pytest.mark.parametrize("term", ["D(ln_price)", "I(ln_price**2)", "ln_price:ln_income"])
def test_dynamic_gmm_notices_what_is_made_from_an_endogenous_term(term):
    options = {"method": "difference_gmm", "dynamic": "time", "collapse": True, "model": "ols"}
    with warns("serves as its own instrument"):
        demand(f"ln_sales ~ ln_price + {term}", DATA, endogenous="ln_price", **options)


def test_a_forecast_never_reads_the_outcomes_that_it_forecasts():
    with allowing("own past", "not stable"):
        early = CIGARETTES.query("year < 1990")
        fit = demand("ln_sales ~ L(ln_sales, 2)", early, dynamic="time", effects="twoway")
    near = CIGARETTES.query("year in (1990, 1991)")
    assert_allclose(fit.forecast(near), fit.forecast(near.drop(columns="ln_sales")))
    with refused("outcomes of the coming periods"):
        fit.forecast(CIGARETTES.query("year >= 1990"))
