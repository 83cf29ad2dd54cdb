"""Margins, impact matrices, variance ratios, new units and forecast intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import CIGARETTES, STATES, allowing, demand, refused, shuffled, warns

import spatialkit as sk

YEAR = shuffled(CIGARETTES.query("year == 1990"))
W = STATES.to_dense().loc[YEAR["state"], YEAR["state"]].to_numpy()


def test_margins_are_mean_predictions_with_the_delta_method():
    fit = sk.regress("ln_sales ~ ln_price * ln_income", YEAR, STATES, "sdm", lag_x=["ln_price"])
    rich = (YEAR["ln_income"] > 4.8).to_numpy()
    table = fit.margins({"ln_price": [0.1, "ln_price + 1"]}, "ln_income > 4.8")
    for row, price in zip(
        table.itertuples(), (np.full(46, 0.1), YEAR["ln_price"] + 1), strict=True
    ):
        x = np.column_stack(
            [np.ones(46), price, YEAR["ln_income"], price * YEAR["ln_income"], W @ price]
        )

        def mean(params, x=x):
            return np.linalg.solve(np.eye(46) - params[-1] * W, x @ params[:-1])[rich].mean()

        slope = np.array([mean(fit.params.to_numpy() + 1e-20j * h).imag * 1e20 for h in np.eye(6)])
        expected = mean(fit.params.to_numpy()), np.sqrt(slope @ fit.cov_params() @ slope)
        assert_allclose([row.estimate, row.std_error], expected)


def test_margins_of_fixed_effects_equal_those_of_dummies():
    data = CIGARETTES.query("year > 1987")
    fixed = demand(data=data, model="ols").margins({"ln_price": [0, 0.3]})
    dummies = sk.regress("ln_sales ~ ln_price + ln_income + C(state)", data, model="ols")
    assert_allclose(fixed, dummies.margins({"ln_price": [0, 0.3]}), atol=1e-9)
    assert dummies.margins()["estimate"][0] == pytest.approx(data["ln_sales"].mean())
    with refused("do not use"):
        dummies.margins({"price": 1})


def test_the_impact_matrix_is_the_derivative():
    fit = sk.regress("ln_sales ~ ln_price", YEAR, STATES, "sdm")
    _, beta, theta, rho = fit.params
    expected = np.linalg.solve(np.eye(46) - rho * W, beta * np.eye(46) + theta * W)
    whole, some = fit.impact_matrix("ln_price"), YEAR["state"].iloc[[7, 2]].tolist()
    assert_allclose(whole.loc[YEAR["state"], YEAR["state"]], expected, atol=1e-12)
    pd.testing.assert_frame_equal(fit.impact_matrix("ln_price", some), whole.loc[some, some])


def test_variance_ratios_have_the_curvature_of_the_likelihood():
    data = CIGARETTES.query("year > 1987").sort_values(["state", "year"])
    fit = demand(data=data, w=None, model="ols", effects="random")
    table, z = fit.variance_ratios(), data[["ln_price", "ln_income", "ln_sales"]].assign(one=1.0)
    means = z.groupby(data["state"]).transform("mean")

    def height(theta):
        y = (x := z - (1 - theta) * means).pop("ln_sales")
        return 46 * np.log(theta) - 115 * np.log(np.linalg.lstsq(x, y)[1][0])

    theta, error = table.loc["theta", ["estimate", "std_error"]]
    bend = (2 * height(theta) - height(theta + 1e-4) - height(theta - 1e-4)) / 1e-8
    assert error == pytest.approx(bend**-0.5, rel=1e-3)
    assert table.loc["share", "estimate"] == pytest.approx(
        1 / (1 + (fit.sigma_e / fit.sigma_u) ** 2)
    )
    assert (table["ci_lower"] < table["estimate"]).all()
    assert (table["estimate"] < table["ci_upper"]).all()


@pytest.mark.parametrize("effects", ["twoway", "random"])
def test_a_new_unit_can_borrow_the_effects_of_its_neighbours(effects):
    new = CIGARETTES["state"] == (state := "Missouri")
    old = CIGARETTES[~new]
    fit = demand(data=old, w=STATES.subset(old["state"]), model="ols", effects=effects)
    with allowing("mean effect"):
        plain = fit.predict(CIGARETTES[new], w=STATES)
    own, links = fit.unit_effects()["estimate"], STATES.to_dense().loc[state].drop(state)
    gain = links @ own - own.mean() * (effects == "twoway")
    assert_allclose(fit.predict(CIGARETTES[new], w=STATES, new_effects="neighbors") - plain, gain)


def test_a_subset_can_keep_its_weights():
    some = YEAR.iloc[:38]
    with allowing("no neighbour"):
        cut = STATES.subset(some["state"], renormalize=False)
        fit = sk.regress("ln_sales ~ ln_price", some, cut)
        whole = STATES.subset(STATES.ids, renormalize=False)
        with allowing("dropped"):
            dropped = sk.regress("ln_sales ~ ln_price", some, whole, missing="drop")
    assert_allclose(cut.to_dense(), W[:38, :38])
    assert_allclose(dropped.params, fit.params, rtol=1e-6)


@allowing("averages hold")
def test_the_averages_can_be_chosen():
    options = {"factors": "averages", "dynamic": "time", "model": "ols", "correction": "none"}
    fit = demand(average_y="lagged", average_x=["ln_price"], **options)
    assert list(fit.factors) == ["mean ln_sales, t − 1", "mean ln_price"]
    with refused("average_x"):
        demand(average_y="none", **options)


def test_forecast_intervals_cover_what_comes():
    w, truth = sk.weights.lattice(20, 20), {"x": 1, "spatial_lag": 0.3, "time_lag": 0.5}
    data = sk.simulate.panel(w, 28, truth, seed=1)
    fit = sk.panel("y ~ x", data.query("time <= 24"), w, unit="unit", time="time", dynamic=True)
    table = fit.forecast_intervals(later := data.query("time > 24"))
    assert_allclose(table["estimate"].unstack(), fit.forecast(later).sort_index())
    z = (later.set_index(["unit", "time"])["y"] - table["estimate"]) / table["std_error"]
    assert_allclose(z.groupby("time").std(), 1, atol=0.12)
    assert table["std_error"].groupby("time").mean().is_monotonic_increasing


@pytest.mark.parametrize(("effects", "other"), [("time", "state"), ("unit", "year")])
def test_the_mean_effect_allows_for_correlated_errors(effects, other):
    options = {"model": "ols", "effects": effects, "cov": "cluster", "cluster": other}
    fit = demand("ln_sales ~ ln_price", **options)
    sums = fit.resid.groupby(CIGARETTES[other]).sum()
    assert_allclose(fit.margins()["std_error"], np.linalg.norm(sums) / len(CIGARETTES), rtol=0.02)
    with warns("take the errors as independent"):
        getattr(fit, f"{effects}_effects")()


def test_clusters_that_hide_the_mean_leave_it_the_usual_error():
    fits = demand(model="ols"), demand(model="ols", cov="cluster", cluster="state")
    assert_allclose(*(fit.margins()["std_error"] for fit in fits))
    with refused("takes one column"):
        demand(model="ols", cov="cluster", cluster="state + year")
