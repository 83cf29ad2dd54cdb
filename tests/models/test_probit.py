"""The probit, against statsmodels, the exact likelihood of small maps, and dense algebra."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import allowing, drawn_text, points, reference, refused, shuffled, warns

import spatialkit as sk
from spatialkit.linalg.axis import differences
from spatialkit.models.binary import propagation
from spatialkit.models.interpret.impacts import normal_draws

HOUSES = sk.datasets.load("baltimore")
HOUSES["size"] = pd.cut(HOUSES["rooms"], [0, 4, 6, 99], labels=["small", "medium", "tall"])
W = sk.weights.knn(HOUSES, 6, id="id")
SHORT, LONG = "air_conditioning ~ age", "air_conditioning ~ age * county + size"


@cache
def fitted(model="sar", formula=SHORT):
    return sk.probit(formula, HOUSES, W, model, seed=1)


def moments(params, x, w):
    """The mean and the covariance of z. ``x`` has a column for each term."""
    lag, error = (
        np.linalg.inv(np.eye(len(w)) - params.get(name, 0) * w)
        for name in ("spatial_lag", "spatial_error")
    )
    trend = sum(params[n] * x[n].values + params.get(f"W.{n}", 0) * w @ x[n].values for n in x)
    return lag @ trend, lag @ error @ (lag @ error).T


def chances(params, x, w):
    mean, cov = moments(params, x, w)
    return special.ndtr(mean / np.sqrt(cov.diagonal()))


def exact_llf(params, x, y, w, power=13):
    """The normal integral, one unit at a time over fixed quasi-random points (GHK)."""
    (mean, cov), signs = moments(params, x, w), 2 * np.asarray(y, float) - 1
    root, mean = np.linalg.cholesky(cov * np.outer(signs, signs)), signs * mean
    u = stats.qmc.Sobol(len(y), seed=0).random_base2(power).T.clip(1e-12)
    e, total = np.zeros_like(u), 0
    for i in range(len(y)):
        chance = special.ndtr((mean[i] + root[i, :i] @ e[:i]) / root[i, i])
        e[i], total = -special.ndtri(u[i] * chance), total + np.log(chance)
    return special.logsumexp(total) - power * np.log(2)


def tiny(rows, columns, model, seed):
    w = sk.weights.lattice(rows, columns)
    name = "spatial_error" if model in ("sem", "sdem") else "spatial_lag"
    data = sk.simulate.regression(w, {"Intercept": 0, "x": 0.7, name: 0.7}, seed=seed)
    data["y"] = data["y"] > 0
    with allowing("rarer outcome"):
        fit = sk.probit("y ~ x", data, w, model)
    return fit, data[["x"]].assign(Intercept=1), data["y"], w.sparse.toarray()


def test_without_a_spatial_term_it_is_statsmodels():
    frozen = reference("probit")
    fit = sk.probit(frozen["formula"], HOUSES, model="none")
    direct = fit.impacts().query("effect == 'direct'")
    found = {
        "params": fit.params,
        "bse": fit.bse,
        "measures": [fit.llf, fit.aic, fit.bic, fit.pseudo_r2],
        "effects": direct["estimate"],
        "effects_se": direct["std_error"],
        "predictions": fit.predict()[:5],
    }
    for name, values in found.items():
        assert_allclose(values, frozen[name], rtol=1e-6, err_msg=name)


def test_slx_is_a_probit_with_more_columns():
    plain = sk.probit(SHORT + " + near", HOUSES.assign(near=W.lag("age", HOUSES)), model="none")
    assert_allclose(fitted("slx").tidy(), plain.tidy(), rtol=1e-7)


def test_the_likelihood_is_scipys_normal_integral():
    grid, y = sk.weights.lattice(3, 4), pd.Series([1, 1, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0])
    fit, w = sk.probit("y ~ 1", y.to_frame("y"), grid), grid.sparse.toarray()
    x = pd.DataFrame({"Intercept": np.ones(12)})
    (mean, cov), signs = moments(fit.params, x, w), 2.0 * y.to_numpy() - 1
    normal = stats.multivariate_normal(cov=cov * np.outer(signs, signs), seed=0)
    expected = np.log(normal.cdf(signs * mean))
    assert exact_llf(fit.params, x, y, w) == pytest.approx(expected, abs=0.005)
    assert fit.llf == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("model", ["sar", "sem", "sdm", "sdem"])
def test_estimates_and_errors_are_those_of_the_exact_likelihood(model):
    fit, x, y, w = tiny(6, 6, model, seed=2)
    at, errors = fit.params, fit.bse.to_numpy()

    def llf(values):
        return exact_llf(pd.Series(values, at.index), x, y, w)

    height, gradient, hessian = differences(llf, at.to_numpy(), errors / 100)
    assert fit.llf == pytest.approx(height, abs=0.06)
    assert (np.abs(np.linalg.solve(hessian, gradient)) < 0.06 * errors).all()
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.04)


def test_conditional_probabilities_are_ratios_of_exact_likelihoods():
    fit, x, y, w = tiny(5, 5, "sar", seed=2)
    for i in (0, 7, 12):
        yes, no = (exact_llf(fit.params, x, y.mask(y.index == y.index[i], v), w) for v in (1, 0))
        found = fit.predict(kind="conditional").iloc[i]
        assert found == pytest.approx(special.expit(yes - no), abs=0.015)


@pytest.mark.parametrize("model", ["sar", "sem"])
def test_a_large_map_gives_back_the_truth(model):
    w, name = sk.weights.lattice(30, 40), {"sar": "spatial_lag", "sem": "spatial_error"}[model]
    truth = pd.Series({"Intercept": -0.2, "x": 1, name: 0.7})
    fit = sk.probit("I(y > 0) ~ x", sk.simulate.regression(w, dict(truth), seed=4), w, model)
    assert (abs(fit.params - truth) < 3 * fit.bse).all()
    assert fit.bse[name] < 0.05


@pytest.mark.parametrize("model", ["sdm", "sem"])
def test_sparse_algebra_equals_dense(model, monkeypatch):
    w = sk.weights.knn(HOUSES, 3, id="id")
    dense = sk.probit(SHORT, HOUSES, w, model)
    expected = dense.impacts()["std_error"]
    monkeypatch.setattr(propagation, "_SMALL", 0)
    fit = sk.probit(SHORT, HOUSES, w, model)
    assert_allclose(fit.tidy(), dense.tidy(), rtol=1e-6)
    assert_allclose([fit.llf, *fit.impacts()["std_error"]], [dense.llf, *expected], rtol=1e-6)


def columns(data):
    medium, tall = (1.0 * (data["size"] == level) for level in ("medium", "tall"))
    extra = {"size[T.medium]": medium, "size[T.tall]": tall, "age:county": data.age * data.county}
    return data[["age", "county"]].assign(Intercept=1, **extra)


def brute_impacts(params, w, rows):
    """Change one house at a time, and then all of them."""
    names, n = list(columns(HOUSES)), len(w)
    lag = np.linalg.inv(np.eye(n) - params.get("spatial_lag", 0) * w)
    mean, cov = moments(params, columns(HOUSES), w)
    own, passed = (np.array([params.get(p + name, 0) for name in names]) for p in ("", "W."))

    def at(**values):
        change = (columns(HOUSES.assign(**values)) - columns(HOUSES)).to_numpy()
        each = lag @ (np.diag(change @ own) + w * (change @ passed))
        moved = mean + np.array([each.diagonal(), each.sum(axis=1)])
        return special.ndtr(moved / np.sqrt(cov.diagonal()))[:, rows].mean(axis=1)

    found = [(at(age=HOUSES.age + 1e-3) - at(age=HOUSES.age - 1e-3)) / 2e-3]
    found += [at(county=1) - at(county=0)]
    found += [at(size=level) - at(size="small") for level in ("medium", "tall")]
    return np.ravel([(direct, total - direct, total) for direct, total in found])


@pytest.mark.parametrize(("model", "normalize"), [("sdm", "row"), ("sar", "none"), ("sdem", "row")])
def test_impacts_are_changes_in_probabilities(model, normalize):
    with allowing("no neighbour", "separate"):
        w = sk.weights.distance_band(HOUSES, 8, id="id", normalize=normalize)
    with warns("4 units have no neighbour"):
        fit, dense = sk.probit(LONG, shuffled(HOUSES), w, model), w.sparse.toarray()
    rows, table = (HOUSES["price"] > 30).to_numpy(), fit.impacts("price > 30")
    expected = brute_impacts(fit.params, dense, rows)
    assert_allclose(table["estimate"], expected, rtol=1e-6, atol=1e-10)
    shifts = [fit.bse * 1e-4 * (fit.bse.index == name) for name in fit.bse.index]
    gradient = np.array([brute_impacts(fit.params + s, dense, rows) - expected for s in shifts])
    gradient /= 1e-4 * fit.bse.to_numpy()[:, None]
    errors = np.sqrt(np.diag(gradient.T @ fit.cov_params().to_numpy() @ gradient))
    assert_allclose(table["std_error"], errors, rtol=2e-3, atol=1e-7)
    by_column = fit.impacts("price > 30", by="column")
    assert_allclose(by_column["estimate"], expected, rtol=1e-5, atol=1e-10)
    linear = sk.regress(LONG, HOUSES, W, model).impacts()
    assert list(table) == list(linear)
    assert table[["variable", "effect"]].equals(linear[["variable", "effect"]])


def test_simulated_intervals_are_percentiles_of_exact_impacts():
    fit, w = fitted("sar", LONG), W.sparse.toarray()
    draws = normal_draws(fit.params.to_numpy(), fit.cov_params().to_numpy(), 20, 1)
    each = [brute_impacts(pd.Series(d, fit.params.index), w, slice(None)) for d in draws]
    table = fit.impacts(method="simulation", draws=20)
    expected = np.quantile(each, [0.025, 0.975], axis=0).T
    assert_allclose(table[["ci_lower", "ci_upper"]], expected, rtol=1e-3, atol=1e-6)
    assert not table.equals(fit.impacts(method="simulation", draws=20, seed=2))


def test_one_column_in_two_terms():
    fit = fitted("sar", SHORT + " + I(age**2)")
    with warns("by='column'"):
        fit.impacts()
    up, down = (fit.predict(HOUSES.assign(age=HOUSES.age + h)).mean() for h in (1e-3, -1e-3))
    assert fit.impacts(by="column")["estimate"][2] == pytest.approx((up - down) / 2e-3, rel=1e-4)


@pytest.mark.parametrize("model", ["none", "sdm", "sem"])
def test_predictions_and_shocks(model):
    fit, w, x = fitted(model), W.sparse.toarray(), HOUSES[["age"]].assign(Intercept=1)
    assert_allclose(fit.predict(), chances(fit.params, x, w))
    assert_allclose(fit.predict(kind="latent"), moments(fit.params, x, w)[0])
    assert_allclose(fit.resid + fit.fittedvalues, HOUSES["air_conditioning"], atol=1e-12)
    older = HOUSES["age"] - 15 * (HOUSES["id"] == 30)
    expected = chances(fit.params, x.assign(age=older), w)
    assert_allclose(fit.predict(HOUSES.assign(age=older)[::-1]), expected[::-1])
    assert_allclose(fit.shock("age", 30, -15).table["effect"], expected - fit.predict(), atol=1e-12)


@pytest.mark.parametrize("model", ["sdm", "sem"])
def test_new_units(model):
    old, new = HOUSES[:190], HOUSES[190:][::-1]
    fit = sk.probit(SHORT, old, sk.weights.knn(old, 6, id="id"), model)
    expected = chances(fit.params, HOUSES[["age"]].assign(Intercept=1), W.sparse.toarray())
    assert_allclose(fit.predict(new, w=W), expected[190:][::-1])
    with refused("ass w="):
        fit.predict(new)
    with refused("sample only"):
        fit.predict(new, "conditional", w=W)


def test_row_order_units_and_coding_change_nothing():
    xy = HOUSES.get_coordinates() + np.random.default_rng(0).normal(0, 0.01, (len(HOUSES), 2))
    data = points(xy, id=HOUSES["id"], age=HOUSES["age"], y=HOUSES["air_conditioning"])
    first = sk.probit("y ~ age", data, sk.weights.knn(data, 6, id="id"), "sdm")
    mixed, w = shuffled(data, 1), sk.weights.knn(shuffled(data, 2), 6, id="id")
    second = sk.probit("I(y == 0) ~ age", mixed.assign(age=mixed.age * 1e9), w, "sdm")
    assert_allclose(second.params * [-1, -1e9, -1e9, 1], first.params, rtol=1e-6)
    found = second.predict(kind="conditional").set_axis(mixed["id"]).sort_index()
    assert_allclose(1 - found, first.predict(kind="conditional"), atol=1e-6)


@pytest.mark.parametrize("model", ["none", "sar", "sem"])
def test_separation_is_named_and_the_rest_survives(model):
    data = HOUSES.assign(ancient=HOUSES["age"] > 70)
    with warns(rf"Separation.*from 'ancient' in {data.ancient.sum()} of 211 units \(1, "):
        fit = sk.probit("air_conditioning ~ county + ancient", data, W, model)
    assert "Separation" in fit.summary()
    assert "Separation" in sk.compare(fit).summary()
    assert np.isfinite(fit.bse).all()
    if model == "none":
        rest = sk.probit("air_conditioning ~ county", data[~data.ancient], model="none")
        assert fit.params["county"] == pytest.approx(rest.params["county"], abs=0.01)


def test_separation_by_two_regressors_together():
    with allowing("edge", "no peak"), warns("from 'age', 'price' in 211 of 211"):
        sk.probit("I(price > age + 0.01) ~ age + rooms + price", HOUSES, W)


def test_other_warnings():
    with warns("only 5 of 211"):
        sk.probit("I(id % 40 == 0) ~ age", HOUSES, W)
    with warns("almost nothing about spatial_lag"):
        sk.probit("fireplace ~ living_area", HOUSES, sk.weights.equal(HOUSES, id="id"))
    gaps = HOUSES.assign(age=HOUSES["age"].where(HOUSES["id"] != 9))
    with warns("1 unit with missing values dropped: 9"):
        assert sk.probit(SHORT, gaps, W, missing="drop").nobs == 210


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "I(county + 1) ~ age"}, "0 and 1.*has 2, in 2, 3"),
        ({"formula": "I(age < 0) ~ rooms"}, "constant"),
        ({"formula": "patio ~ [age ~ rooms]"}, "no instruments"),
        ({"model": "sac"}, "Use 'sdm'"),
        ({"model": "logit"}, "not one of"),
        ({"w": None}, "model='none'"),
        ({"model": "none", "lag_x": ["age"]}, "model='none' lags no"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(arguments, message):
    with refused(message):
        sk.probit(**{"formula": SHORT, "data": HOUSES, "w": W} | arguments)


def test_tests_between_fits():
    plain, sar, sem, sdm = (fitted(model) for model in ("none", "sar", "sem", "sdm"))
    assert sk.lr_test(plain, sar).statistic == pytest.approx(2 * (sar.llf - plain.llf))
    assert sk.lr_test(sdm, sem).df == 1
    assert sar.wald("spatial").statistic == pytest.approx(sar.tvalues["spatial_lag"] ** 2)
    with refused("not nested"):
        sk.lr_test(sar, sem)
    with refused("sk.probit"):
        sk.lr_test(sar, sk.regress(SHORT, HOUSES, W))


def test_comparing_writing_and_showing(tmp_path):
    sar = fitted()
    table = sk.compare(sk.probit(SHORT, shuffled(HOUSES), W, "none"), sar)
    total = table.to_frame().loc[("total effects", "age"), "SAR probit"]
    assert total == sar.impacts()["estimate"][2]
    assert "AIC is lowest" in table.explain()
    assert "cannot be compared" in sk.compare(sk.regress(SHORT, HOUSES, W), sar).explain()
    sk.write(sar, tmp_path / "fit.csv")
    assert_allclose(pd.read_csv(tmp_path / "fit.csv")["estimate"], sar.params)
    assert f"{100 * total:.2f} percentage points" in sar.explain()
    assert repr(pickle.loads(pickle.dumps(sar))) == repr(sar)
    for kind in ("impacts", "probability", "residuals", "fitted"):
        assert "air_conditioning" in drawn_text(sar.plot(kind))
    assert fitted("sem", "air_conditioning ~ 1").impacts().empty


@pytest.mark.parametrize("model", ["none", "sar"])
def test_the_errors_of_impacts_ignore_a_regressors_origin(model):
    north = 2000 * (HOUSES.geometry.y - HOUSES.geometry.y.mean()) / HOUSES.geometry.y.std()
    formula = "fireplace ~ living_area + north + I(north**2)"
    near, far = (
        sk.probit(formula, HOUSES.assign(north=north + origin), W, model).impacts(by="column")
        for origin in (0, 4.35e6)
    )
    assert_allclose(far["std_error"], near["std_error"], 0.02, 1e-12)
