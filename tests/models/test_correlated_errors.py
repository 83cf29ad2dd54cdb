"""Clustered, Conley and Driscoll–Kraay errors, against dense sandwiches and linearmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import CIGARETTES, FORMULA, allowing, demand, reference, refused, shuffled, warns

import spatialkit as sk


def sandwich(x, e, kernel):
    effect = np.linalg.pinv(x) * e
    return np.sqrt(np.diag(effect @ kernel @ effect.T))


def design(columbus):
    return np.column_stack([np.ones(49), columbus[["income", "house_value"]]])


@allowing("clusters")
def test_clusters_have_statas_factor(columbus):
    groups = columbus["id"].to_numpy() // 5
    fit = sk.regress(FORMULA, shuffled(columbus), model="ols", cov="cluster", cluster="id // 5")
    plain = sk.regress(FORMULA, columbus, model="ols")
    errors = sandwich(design(columbus), plain.resid.to_numpy(), groups[:, None] == groups)
    assert_allclose(fit.bse, errors * np.sqrt(10 / 9 * 48 / 46))
    assert "t on 9 degrees" in fit.summary()
    as_array = sk.regress(FORMULA, columbus, model="ols", cov="cluster", cluster=groups)
    assert_allclose(as_array.bse, fit.bse)


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
@pytest.mark.parametrize("model", ["ols", "sem", "sar"])
def test_conley_equals_the_dense_sum(columbus, queen, kernel, model):
    method = "gmm" if model == "sar" else "ml"
    options = {"cov": "conley", "cutoff": 0.6, "kernel": kernel}
    with allowing("weak"):
        fit = sk.regress(FORMULA, shuffled(columbus), queen, model, method, **options)
    d, w = sk.distances(columbus).to_numpy(), queen.sparse.toarray()
    x, y = design(columbus), columbus["crime"].to_numpy()
    if model == "sem":
        x, y = (v - fit.params["spatial_error"] * w @ v for v in (x, y))
    z = np.column_stack([x, w @ y]) if model == "sar" else x
    h = np.hstack([x, w @ x[:, 1:], w @ w @ x[:, 1:]])
    e = y - z @ fit.params.to_numpy()[: z.shape[1]]
    weights = (1 - d / 0.6).clip(0) if kernel == "bartlett" else d <= 0.6
    assert_allclose(fit.bse[: z.shape[1]], sandwich(h @ np.linalg.lstsq(h, z)[0], e, weights))


def test_conley_in_a_panel_adds_each_units_own_past():
    data = CIGARETTES.query("year > 1984").reset_index(drop=True)
    fit = demand(data=data, model="ols", cov="conley", cutoff=600, time_lags=2)
    columns = data[["ln_price", "ln_income"]]
    x = (columns - columns.groupby(data["state"]).transform("mean")).to_numpy()
    d = sk.distances(data, id="state").loc[data["state"], data["state"]].to_numpy()
    gap = np.abs(data["year"].to_numpy()[:, None] - data["year"].to_numpy())
    kernel = np.where(gap == 0, (1 - d / 600).clip(0), (d == 0) * (1 - gap / 3).clip(0))
    assert_allclose(fit.bse, sandwich(x, fit.resid.to_numpy(), kernel))


def test_driscoll_kraay_equals_linearmodels():
    fit = demand(model="ols", cov="driscoll_kraay")
    assert_allclose(fit.bse, pd.Series(reference("instruments")["driscoll_kraay"]))
    with warns("only 5"):
        demand(data=CIGARETTES.query("year > 1987"), model="ols", cov="driscoll_kraay")


@pytest.mark.parametrize(
    "options", [{"model": "ols"}, {"model": "sar"}, {"model": "sar", "method": "gmm"}]
)
@allowing("weak")
def test_clustering_by_unit_is_robust(options):
    assert_allclose(
        demand(cov="cluster", cluster="state", **options).bse, demand(cov="robust", **options).bse
    )


def test_robust_errors_for_random_effects():
    fit = demand(model="ols", effects="random", cov="robust")
    # linearmodels has other variance components, and no factor for the clusters.
    assert_allclose(
        fit.bse, pd.Series(reference("instruments")["random"])[fit.bse.index], rtol=0.02
    )
    w = sk.weights.lattice(25, 25)
    truth = {"x": 1, "spatial_lag": 0.4}
    data = sk.simulate.panel(w, 4, truth, effects="random", seed=2)
    for model, effects in [("sar", "random"), ("sem", "kkp")]:
        usual, robust = (
            sk.panel(
                "y ~ x", data, w, unit="unit", time="time", model=model, effects=effects, cov=cov
            )
            for cov in ("observed", "robust")
        )
        assert_allclose(robust.bse, usual.bse, rtol=0.15)


def test_errors_that_must_be_too_small_warn():
    data = CIGARETTES.assign(treated=lambda d: (d["state"] == "California") & (d["year"] > 1988))
    options = {"model": "ols", "effects": "twoway"}
    with warns("treated.* rests on one or two clusters"):
        demand("ln_sales ~ treated + ln_income", data, cov="cluster", cluster="state", **options)
    for model in ("ols", "sar"):
        with warns("treated.* rests on one or two clusters"):
            demand("ln_sales ~ treated", data, cov="robust", model=model, effects="twoway")
    with warns("2 periods to a unit"):
        demand(data=data.query("year > 1990"), cov="conley", cutoff=500, **options)


def test_doubts_are_told(columbus):
    for options, message in [
        ({"cov": "cluster", "cluster": "id // 10"}, "only 5 clusters"),
        ({"cov": "conley", "cutoff": 0.01}, "No two places"),
    ]:
        with warns(message):
            sk.regress(FORMULA, columbus, model="ols", **options)
    with warns("too small"), warns("not positive definite"):
        fit = sk.regress(FORMULA, columbus, model="ols", cov="conley", cutoff=4, kernel="uniform")
    assert fit.bse.notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "conley"}, "needs cutoff="),
        ({"cutoff": 1}, "needs cov='conley'"),
        ({"cov": "cluster"}, "needs cluster="),
        ({"cov": "cluster", "cluster": ["north", "east"]}, "one column"),
        ({"cov": "cluster", "cluster": "id * 0"}, "at least 2"),
        ({"cov": "cluster", "cluster": [np.nan, *range(48)]}, "needs a cluster"),
        ({"cov": "driscoll_kraay"}, "need periods"),
        ({"cov": "conley", "cutoff": 1, "model": "sar"}, "method='gmm'"),
    ],
)
def test_refusals(columbus, queen, options, message):
    with refused(message):
        sk.regress(FORMULA, columbus, queen, **({"model": "ols"} | options))
