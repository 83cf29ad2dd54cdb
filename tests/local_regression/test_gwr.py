"""Against GWR4, mgwr, and one dense regression for each place."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import AWKWARD_NAMES, drawn_text, points, reference, refused, shuffled, warns

import spatialkit as sk
from spatialkit.plots.local_regression import GREYED

COUNTIES = sk.datasets.load("georgia")
XY = COUNTIES[["point_x", "point_y"]].to_numpy(float)
GEORGIA = COUNTIES.set_geometry(gpd.points_from_xy(*XY.T), crs=COUNTIES.crs)
F, R, KEPT = "bachelors ~ rural + poverty + percent_black", reference("gwr"), slice(None, None, 10)
HELD = R["multiscale"]["bandwidths"]


def weights(xy, at, bandwidth, kernel="bisquare", adaptive=True):
    d = np.linalg.norm(at[:, None] - xy, axis=2)
    u = d / (np.sort(d)[:, [int(bandwidth) - 1]] * 1.0000001 if adaptive else bandwidth)
    shapes = {"bisquare": np.clip(1 - u**2, 0, 1) ** 2, "gaussian": np.exp(-(u**2) / 2)}
    return shapes.get(kernel, np.exp(-u))


def dense(x, w):
    """(X'WX)⁻¹X'W for each row of w."""
    return np.array([np.linalg.pinv(x * root[:, None]) * root for root in np.sqrt(w)])


def simulated(n, slope, seed=0):
    rng = np.random.default_rng(seed)
    xy, (a, b, e) = rng.uniform(0, 1, (n, 2)) ** 2, rng.normal(size=(3, n))
    return points(xy * 1e4 + 4e6, a=a, b=b, v=1 + slope * np.sin(6 * xy[:, 0]) * a + b + e)


def agrees(fit, frozen, rtol=1e-7):
    scores = [frozen[name] for name in ("aicc", "trace", "r2")]
    assert_allclose([fit.aicc, fit.effective_parameters, fit.r2], scores, rtol)
    assert_allclose(fit.params[KEPT], frozen["params"], rtol, atol=rtol)
    assert_allclose(fit.bse[KEPT], frozen["bse"], rtol)


@pytest.mark.parametrize("run", R["gwr4"])
def test_gwr4(run):
    frozen, adaptive = R["gwr4"][run], run.endswith("NN")
    bandwidth = int(frozen["bandwidth"]) if adaptive else frozen["bandwidth"]
    kernel = "bisquare" if run.startswith("BS") else "gaussian"
    fit = sk.gwr(F, GEORGIA, bandwidth, kernel, adaptive)
    assert_allclose([fit.aicc, fit.cv], [frozen["aicc"], frozen["cv"]], atol=2e-5)
    assert_allclose(fit.params[KEPT], frozen["params"], atol=5e-6)
    assert_allclose(fit.to_frame()["local_r2"][KEPT], frozen["local_r2"], atol=2e-6)
    assert sk.gwr(F, GEORGIA, None, kernel, adaptive).aicc <= frozen["aicc"] + 1e-5


def test_the_search_passes_the_local_minimum_at_which_gwr4_stops():
    fit = sk.gwr(F, GEORGIA)
    assert (fit.bandwidth, round(fit.curve.loc[90, "aicc"], 4)) == (93, 896.4628)
    assert fit.curve.index.tolist() == list(range(6, 160))
    assert sk.gwr(F, GEORGIA, 90).curve.equals(fit.curve)
    by_cv = sk.gwr(F, GEORGIA, criterion="cv")
    assert by_cv.cv == pytest.approx(fit.curve["cv"].min())


@pytest.mark.parametrize("case", R["mgwr"])
def test_mgwr(case):
    frozen, (kernel, bandwidth) = R["mgwr"][case], case.split()
    fit = sk.gwr(F, GEORGIA, int(bandwidth), kernel, bandwidth == "60")
    agrees(fit, frozen)
    expected = np.column_stack([frozen["condition"], frozen["vif"]])
    assert_allclose(fit.collinearity()[KEPT], expected, 1e-7)
    # mgwr gives t more degrees of freedom.
    assert_allclose(fit.significant("effective").sum(), frozen["significant"], atol=2)
    moved = GEORGIA[KEPT].set_geometry(GEORGIA[KEPT].translate(9_000, 9_000))
    assert_allclose(fit.predict(moved), frozen["moved"], 1e-7)
    assert_allclose(fit.predict(moved.to_crs(4326)), frozen["moved"], 1e-7)


def test_on_the_globe_and_across_the_date_line():
    lon, lat = np.transpose(R["degrees"])
    for east in (lon, (lon + 263.5 + 180) % 360 - 180):
        data = GEORGIA.set_geometry(gpd.points_from_xy(east, lat), crs=4326)
        agrees(sk.gwr(F, data, 60), R["globe"])


def test_multiscale_against_mgwr():
    fit, frozen = sk.gwr(F, GEORGIA, HELD, multiscale=True), R["multiscale"]
    agrees(fit, frozen, 1e-6)
    assert_allclose(fit.collinearity()["condition_number"][KEPT], frozen["condition"], 1e-7)
    assert_allclose(fit.significant("effective").sum(), frozen["significant"], atol=2)
    assert_allclose(fit.predict(GEORGIA), fit.fittedvalues, 1e-9)
    assert sk.gwr(F, GEORGIA, multiscale=True).aicc <= R["searched"]["aicc"]


@pytest.mark.parametrize("adaptive", [True, False])
def test_multiscale_tells_a_varying_slope_from_a_constant_one(adaptive):
    fit = sk.gwr("v ~ a + b", simulated(320, 2), adaptive=adaptive, multiscale=True)
    assert fit.bandwidth["a"] < fit.bandwidth["b"] / 2
    best = fit.curve["aicc"].groupby("term").idxmin().str[1]
    assert_allclose(best[fit.bandwidth.index], fit.bandwidth, 0.003)


def test_multiscale_holds_some_bandwidths_and_searches_the_rest():
    fit = sk.gwr(F, GEORGIA, {"rural": 159}, multiscale=True)
    assert fit.bandwidth["rural"] == 159
    assert "given for 'rural'" in fit.summary()
    assert sk.gwr(F, GEORGIA, fit.bandwidth, multiscale=True).params.equals(fit.params)


@pytest.mark.parametrize(
    "settings",
    [
        (25, "bisquare", True),
        (2500, "bisquare", False),
        (5, "gaussian", True),
        (400, "exponential", False),
    ],
)
def test_many_tiles_against_dense_algebra(settings):
    data = simulated(400, 1)
    xy, x = data.get_coordinates().to_numpy(), np.column_stack([np.ones(400), data[["a", "b"]]])
    c, fit = dense(x, weights(xy, xy, *settings)), sk.gwr("v ~ a + b", data, *settings)
    hat = np.einsum("ik,ikj->ij", x, c)
    sigma2 = ((data["v"] - hat @ data["v"]) ** 2).sum() / (400 - np.trace(hat))
    assert_allclose(fit.params, c @ data["v"].to_numpy(), atol=1e-8)
    assert_allclose(fit.bse, np.sqrt((c**2).sum(axis=2) * sigma2), 1e-7)
    at = xy[::3] + 50
    expected = dense(x, weights(xy, at, *settings)) @ data["v"].to_numpy()
    assert_allclose(fit.params_at(at), expected, atol=1e-8)


def test_the_scan_of_a_larger_map_finds_what_trying_everything_does(monkeypatch):
    data = simulated(450, 1)
    found = sk.gwr("v ~ a + b", data)
    monkeypatch.setattr("spatialkit.local_regression.search._EVERY_NUMBER", 450)
    every = sk.gwr("v ~ a + b", data)
    assert len(found.curve) < len(every.curve) / 3
    assert found.bandwidth == every.bandwidth


@pytest.mark.parametrize("multiscale", [False, True])
def test_order_units_and_origins_change_nothing(multiscale):
    options = {"multiscale": multiscale, "id": "fips"}
    fit = sk.gwr(F, COUNTIES, **options)
    data = shuffled(COUNTIES).eval("poverty = poverty * 1e9 + 1e13")
    other = sk.gwr(F, data, **options)
    assert other.params.index.tolist() == data["fips"].tolist()
    assert_allclose(other.tvalues.sort_index().iloc[:, 1:], fit.tvalues.iloc[:, 1:], atol=1e-7)
    assert_allclose(other.fittedvalues + other.resid, data["bachelors"])
    tests = [one.variation_test(49, seed=1).iloc[1:, 1:] for one in (fit, other)]
    assert_allclose(*tests, atol=1e-5)
    w = sk.weights.contiguity(COUNTIES, id="fips")
    assert sk.moran(other.resid, w).statistic == pytest.approx(sk.moran(fit.resid, w).statistic)


@pytest.mark.parametrize("multiscale", [False, True])
def test_the_variation_test_picks_out_the_slope_that_varies(multiscale):
    table = sk.gwr("v ~ a + b", simulated(200, 2), multiscale=multiscale).variation_test(199, 1)
    assert table.loc["a", "pvalue"] == 1 / 200
    assert table.loc["b", "pvalue"] > 0.05


def test_the_variation_test_against_dense_algebra():
    data, rng = simulated(90, 0.5), np.random.default_rng(3)
    data = data.iloc[data.geometry.x.argsort()]
    xy, y = data.get_coordinates().to_numpy(), data["v"].to_numpy()
    fit, x = sk.gwr("v ~ a + b", data, 40), np.column_stack([np.ones(90), data[["a", "b"]]])
    scales = [weights(xy, xy, b) for b in (20, 38, 73)]
    for j, found in enumerate(fit.variation_test(99, seed=3).itertuples()):
        others = np.delete(x, j, axis=1)
        leave = np.eye(90) - np.einsum("ik,ikj->ij", others, dense(others, weights(xy, xy, 40)))
        own = leave @ x[:, j]
        null = leave - np.outer(own, own @ leave) / (own @ own)
        errors = null @ y / np.sqrt(1 - fit.to_frame()["leverage"].to_numpy())
        signs = 2 * rng.integers(2, size=(90, 99)).T - 1
        e = np.vstack([y, y - null @ y + signs * errors]) @ null.T
        sizes = np.log(
            [((e * own @ w.T) ** 2 / (w @ own**2)).sum(1) / (e**2).sum(1) for w in scales]
        ).T
        largest = ((sizes - sizes.mean(axis=0)) / sizes.std(axis=0)).max(axis=1)
        assert_allclose(
            [found.statistic, found.pvalue], [largest[0], np.mean(largest >= largest[0])], 1e-6
        )


@pytest.mark.parametrize("multiscale", [False, True])
def test_a_window_with_a_constant_dummy_is_named_and_avoided(multiscale):
    data = COUNTIES.assign(north=COUNTIES["point_y"] > 3.7e6)
    options = {"id": "fips", "multiscale": multiscale}
    with refused(r"those of 13\d+.*'north' is constant"):
        sk.gwr("bachelors ~ rural + north", data, 30, **options)
    fit = sk.gwr("bachelors ~ rural + north", data, **options)
    curve = fit.curve.loc["north"] if multiscale else fit.curve
    assert curve["aicc"][:60].isna().all()
    assert np.isfinite(fit.bse).all(axis=None)


def test_places_on_one_spot():
    data = simulated(120, 1)
    data = data.set_geometry(data.geometry.iloc[np.arange(120) // 12].array)
    own = np.polyfit(data["a"][:12], data["v"][:12], 1)[::-1]
    assert_allclose(sk.gwr("v ~ a", data, 5).params.iloc[0], own)
    assert all(np.isfinite(sk.gwr("v ~ a", data, adaptive=a).aicc) for a in (True, False))


def test_a_place_beyond_every_window_has_no_prediction():
    far = GEORGIA[:2].set_geometry(gpd.points_from_xy([9e5, 3e5], [36e5, 36e5]), crs=GEORGIA.crs)
    with warns("1 place has no estimate"):
        found = sk.gwr(F, GEORGIA, 150_000, adaptive=False).predict(far)
    assert found.isna().tolist() == [False, True]


def test_slips_of_place_and_unit_are_noticed():
    fit = sk.gwr(F, GEORGIA, 90)
    with warns(r"1 place lies farther from every sample.*rows 1\)"):
        fit.params_at(XY[:3] + np.array([[0], [2e6], [1e4]]))
    with warns("100,000 km reaches around the Earth"):
        sk.gwr(F, GEORGIA.to_crs(4326), 100_000, adaptive=False)
    with refused("takes no weights"):
        sk.gwr(F, GEORGIA, sk.weights.knn(GEORGIA, 4))


def test_missing_values_can_be_dropped():
    data = COUNTIES.assign(rural=COUNTIES["rural"].mask(COUNTIES["fips"] == 13005))
    with refused("'rural' is missing.*13005"):
        sk.gwr(F, data, id="fips")
    with warns("dropped: 13005"):
        fit = sk.gwr(F, data, 60, id="fips", missing="drop")
    assert fit.params.equals(sk.gwr(F, data.dropna(), 60, id="fips").params)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("Those of .* hold fewer places than terms", {"bandwidth": 4}),
        ("no error is left", {"formula": "bachelors ~ 1", "bandwidth": 2}),
        ("pass adaptive=False", {"bandwidth": 50_000}),
        ("whole number", {"bandwidth": 40.5}),
        ("above 0", {"bandwidth": -1, "adaptive": False}),
        ("needs multiscale=True", {"bandwidth": HELD}),
        ("2 values for the terms", {"bandwidth": [50, 60], "multiscale": True}),
        ("Did you mean 'rural'", {"bandwidth": {"rurl": 60}, "multiscale": True}),
        ("Did you mean 'gaussian'", {"kernel": "gauss"}),
        ("True or False", {"adaptive": "no"}),
        ("collinear", {"formula": "bachelors ~ rural + I(2 * rural)"}),
        ("for sk.regress", {"formula": "bachelors ~ [rural ~ poverty]"}),
        ("No bandwidth", {"formula": "bachelors ~ I(fips == 13001)", "criterion": "cv"}),
        ("select one period", {"data": pd.concat([COUNTIES] * 2)}),
        ("more than one row", {"data": pd.concat([GEORGIA] * 2), "id": "fips"}),
        ("needs a map", {"data": pd.DataFrame(COUNTIES.drop(columns="geometry"))}),
        ("multiscale=False", {"formula": "v ~ a", "data": simulated(7000, 0), "multiscale": True}),
    ],
)
def test_refusals(message, options):
    with refused(message):
        sk.gwr(**{"formula": F, "data": COUNTIES} | options)


def test_the_map_greys_out_what_is_not_significant():
    from matplotlib.colors import to_rgba

    fit = sk.gwr(F, COUNTIES, 90)
    counts = []
    for adjust in ("none", "fdr", "bonferroni"):
        colors = fit.plot("poverty", adjust=adjust).collections[0].get_facecolor()
        grey = (colors == to_rgba(GREYED)).all(axis=1)
        shown = fit.significant(adjust)["poverty"].to_numpy()[COUNTIES.centroid.x.argsort()]
        assert (grey == ~shown).all()
        counts.append(shown.sum())
    assert counts[0] > counts[1] > counts[2]
    assert fit.significant().equals(fit.significant("fdr"))


@pytest.mark.parametrize("multiscale", [False, True])
def test_it_behaves_like_the_other_results(multiscale, tmp_path):
    name = AWKWARD_NAMES[-1]
    data = shuffled(COUNTIES).rename(columns={"rural": name})
    fit = sk.gwr(f"bachelors ~ `{name}`", data, multiscale=multiscale, id="fips")
    assert name in fit.summary()
    assert name in fit.explain()
    assert "<i>" not in fit._repr_html_()
    for kind in ("coefficient", "bandwidth", "residuals", "collinearity"):
        assert drawn_text(fit.plot(kind))
    assert pickle.loads(pickle.dumps(fit)).to_frame().equals(fit.to_frame())
    for file in ("fit.csv", "fit.gpkg"):
        sk.write(fit, tmp_path / file)
        back = sk.read(tmp_path / file)
        assert back["fips"].tolist() == data["fips"].tolist()
        assert_allclose(back[f"estimate.{name}"], fit.params[name])
    assert_allclose(back.area, data.area)


@pytest.mark.parametrize("adaptive", [True, False])
def test_large_maps_keep_no_distances_and_give_the_same(adaptive, monkeypatch):
    kept = sk.gwr(F, GEORGIA, adaptive=adaptive)
    monkeypatch.setattr("spatialkit.local_regression.windows._SMALL_MAP", 0)
    fresh = sk.gwr(F, GEORGIA, adaptive=adaptive)
    assert_allclose(kept.to_frame(), fresh.to_frame(), 1e-7)
    assert_allclose(kept.curve, fresh.curve, 1e-7)


def test_a_comparison_has_the_medians_and_a_likelihood_on_the_scale_of_least_squares():
    plain = sk.regress(F, shuffled(GEORGIA), sk.weights.knn(GEORGIA, 4, id="fips"), "ols")
    local, flat = (sk.gwr(F, GEORGIA, h, adaptive=False, id="fips") for h in (2e5, 1e12))
    comparison = sk.compare({"plain": plain, "local": local, "flat": flat})
    table = comparison.to_frame()
    shared = table.loc[["coefficients", "fit"]].dropna()
    assert_allclose(shared["flat"], shared["plain"], 1e-8)
    assert {"AIC", "BIC", "sigma_e"} < set(shared.loc["fit"].index)
    assert_allclose(table.loc["coefficients", "local"], local.params.median())
    k = local.effective_parameters + 1
    correction = 2 * k * (k + 1) / (local.nobs - k - 1)
    assert table.loc[("fit", "AIC"), "local"] + correction == pytest.approx(local.aicc)
    assert "cannot be compared" not in comparison.explain()
    assert "medians of the local" in comparison.to_latex()
    other = sk.regress("poverty ~ rural", GEORGIA, model="ols")
    for fits in ((local, other), (other, local)):
        assert "samples or outcomes differ" in sk.compare(*fits).summary()
