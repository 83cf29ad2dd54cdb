"""Regimes, against spreg on Baltimore and against dense algebra."""

import pickle
from functools import cache

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from dense_models import (
    assert_impacts,
    assert_is_the_maximum,
    conditional_mean,
    covariance,
    log_likelihood,
)
from numpy.testing import assert_allclose
from scipy import linalg
from support import (
    CIGARETTES,
    COLUMBUS,
    STATES,
    allowing,
    columbus_weights,
    demand,
    drawn_text,
    reference,
    refused,
    shuffled,
    warns,
)

import spatialkit as sk

EAST = COLUMBUS.centroid.x > COLUMBUS.centroid.x.median()
DATA = COLUMBUS.assign(side=np.where(EAST, "east", "west"))
W, FORMULA, EYE = columbus_weights("queen"), "crime ~ income", np.eye(49)
DENSE, CODES = W.sparse.toarray(), 1 - EAST.to_numpy()
D, INCOME = np.eye(2)[CODES], DATA["income"].to_numpy()
Y = DATA["crime"].to_numpy()

PANEL = CIGARETTES[CIGARETTES["year"] > 1984].copy()
PANEL["zone"] = np.where(pd.factorize(PANEL["state"])[0] % 3 == 0, "a", "b")
PANEL["late"] = PANEL["year"] > 1988
PANEL["people"] = 1 + pd.factorize(PANEL["state"])[0] % 5


def by_side(model="sar", formula=FORMULA, data=DATA, w=W, **options):
    return sk.regress(formula, data, w, model, regimes="side", **options)


@cache
def baltimore():
    data = gpd.read_file(libpysal.examples.get_path("baltim.shp"))
    data = data.astype({"CITCOU": int, "STATION": int})
    links = libpysal.io.open(libpysal.examples.get_path("baltim_q.gal")).read().full()[0]
    return data, links


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ols", {}),
        ("ols robust", {"cov": "robust"}),
        ("ols variance", {"separate": "variance"}),
        ("slx", {}),
        ("sar", {"cov": "expected"}),
        ("sar some", {"cov": "expected", "varying": ["Intercept", "AGE"]}),
        ("sdm", {"cov": "expected"}),
        ("sem", {"cov": "expected"}),
        ("sar apart", {"separate": ["variance", "spatial"]}),
        ("sem apart", {"separate": ["variance", "spatial"]}),
    ],
)
def test_baltimore_agrees_with_spreg(case, options):
    (data, links), theirs, apart = baltimore(), reference("spreg_regimes")[case], "apart" in case
    if apart:  # spreg fits each regime by itself, without the links between them
        links = links * np.equal.outer(*[data["CITCOU"].to_numpy()] * 2)
    with allowing("no neighbour"):
        w = sk.weights.from_matrix(links, normalize="row")
        fit = sk.regress(
            "PRICE ~ NROOM + AGE + SQFT", data, w, case[:3], regimes="CITCOU", **options
        )

    def ours(name):
        regime, term = name.replace("_Global_", "_").split("_", 1)
        known = {"CONSTANT": "Intercept", "W_dep_var": "spatial_lag", "lambda": "spatial_error"}
        return known.get(term, term.replace("W_", "W.")) + f"[{regime}]" * bool(regime)

    names = [ours(name if "_" in name else f"_{name}") for name in theirs["names"]]
    assert sorted(names) == sorted(fit.params.index)
    assert_allclose(fit.params[names], theirs["params"], rtol=2e-5)
    assert_allclose(fit.llf, theirs["llf"], atol=1e-6)
    if not apart:  # there spreg has the expected information, and we the observed
        assert_allclose(fit.bse[names], theirs["bse"], rtol=1e-5)
        table = fit.chow().table.drop("(variance)", errors="ignore")
        wald = table["statistic"] * (table["df"] if case[:3] in ("ols", "slx") else 1)
        assert_allclose(wald, [*theirs["chow"], theirs["joint"]], rtol=1e-4)


def parts(params, own):
    """Of GNS by side: the mean, S, B, and the first round of a change in income."""
    beta, spatial = np.split(params, [6])
    rho, lam = (v[CODES, None] for v in np.split(spatial, 2)) if own else spatial
    a, b, theta = (D @ pair for pair in beta.reshape(3, 2))
    push = np.diag(b) + theta[:, None] * DENSE
    return a + push @ INCOME, EYE - rho * DENSE, EYE - lam * DENSE, push


@pytest.mark.parametrize("separate", [(), ("variance",), ("spatial",), ("variance", "spatial")])
def test_the_general_model_against_dense_algebra(separate):
    with allowing("maxima"):
        fit = by_side("gns", data=shuffled(DATA), separate=separate)
    own, k, by_id = "spatial" in separate, len(fit.params), shuffled(DATA)["id"].argsort()
    variances = fit.regimes()["sigma_e"].to_numpy()[: 1 + ("variance" in separate)] ** 2

    def llf(at):
        return log_likelihood(Y, *parts(at[:k], own)[:3], np.resize(at[k:], 2)[CODES])

    def derivative(params):
        _, s, _, push = parts(params, own)
        return np.linalg.solve(s, push)

    # The covariance takes the ratio of the variances as known.
    assert_is_the_maximum(fit, llf, variances, 0.1 if "variance" in separate else 1e-3)
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * (k + len(variances)))
    assert_impacts(fit, fit.impacts(), derivative)
    for code, (_, table) in enumerate(fit.impacts(by_regime=True).groupby("regime")):
        assert_impacts(fit, table, derivative, code == CODES)
    effects, ids = derivative(fit.params.to_numpy()), list(W.ids)
    assert_allclose(fit.impact_matrix("income").loc[ids, ids], effects, atol=1e-10)
    assert_allclose(fit.unit_impacts("income").loc[ids, "direct"], np.diag(effects))
    assert_allclose(fit.shock("income", ids[4]).table.loc[ids, "effect"], effects[:, 4])
    assert abs(fit.impacts_by_order("income", 150).loc["beyond"]).max() < 1e-6
    trend, s, b, _ = parts(fit.params.to_numpy(), own)
    mean, cov = np.linalg.solve(s, trend), covariance(s, b, np.resize(variances, 2)[CODES])
    assert_allclose(fit.resid_filtered.iloc[by_id], b @ (s @ Y - trend), atol=1e-9)
    assert_allclose(fit.predict().iloc[by_id], mean)
    assert_allclose(fit.predict(DATA.assign(income=INCOME + 1)), mean + effects.sum(axis=1))
    assert_allclose(
        fit.margins({"income": "income + 1"})["estimate"], np.mean(mean) + effects.sum() / 49
    )
    best = [conditional_mean(Y, mean, cov, [i])[0] for i in range(49)]
    assert_allclose(fit.predict(kind="best_linear").iloc[by_id], best)
    assert "by regime: in east" in fit.explain()
    assert "income, west" in drawn_text(fit.plot())
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(), fit.predict())


@pytest.mark.parametrize("separate", [(), ("spatial",)])
def test_new_units_get_the_coefficients_of_their_regime(separate):
    new = [3, 20, 40]
    old = DATA.drop(index=new)
    with allowing("maxima"):
        fit = by_side("gns", data=old, w=W.subset(old["id"]), separate=separate)
    trend, s, b, _ = parts(fit.params.to_numpy(), bool(separate))
    mean = np.linalg.solve(s, trend)
    assert_allclose(fit.predict(DATA.loc[new], w=W), mean[new])
    expected = conditional_mean(Y, mean, covariance(s, b, 1), new)
    assert_allclose(fit.predict(DATA.loc[new], "best_linear", w=W), expected)
    with refused("'north' were not in the sample"):
        fit.predict(DATA.loc[new].assign(side="north"), w=W)
    with refused("a column called 'side'"):
        fit.predict(DATA.loc[new].drop(columns="side"), w=W)


def by_hand(data, regimes, *columns):
    levels = sorted(data[regimes].unique())
    made = {f"{c}_{r}": data[c] * (data[regimes] == r) for c in columns for r in levels}
    return data.assign(**made), " + ".join(made)


def assert_same(fit, other):
    assert_allclose(fit.params, other.params, rtol=1e-6)
    assert_allclose(fit.bse, other.bse, rtol=1e-5)
    assert_allclose(fit.predict(), other.predict(), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"effects": "twoway", "model": "sac"},
        {"effects": "random"},
        {"dynamic": True},
        {"factors": 1},
        {"case_weights": "people"},
        {"missing": "rows", "model": "sem"},
        {"method": "gmm", "cov": "cluster", "cluster": "state"},
    ],
    ids=str,
)
def test_a_panel_is_the_same_as_with_columns_made_by_hand(options):
    data, terms = by_hand(PANEL.iloc[3 * ("missing" in options) :], "zone", "ln_price")
    with allowing("maxima", "weak", "long panels"):
        fit = demand(data=data, regimes="zone", varying="ln_price", **options)
        other = demand(f"ln_sales ~ {terms} + ln_income", data, **options)
    assert_same(fit, other)
    test = other.wald("ln_price_a = ln_price_b")
    assert fit.chow().statistic == pytest.approx(test.statistic, rel=1e-4)
    totals = other.impacts().query("variable != 'ln_income'")
    if "dynamic" in options:
        assert_allclose(fit.forecast(steps=2), other.forecast(steps=2))
        coming = data[data["year"] == 1992].assign(year=1993)
        assert_allclose(fit.forecast(coming), other.forecast(coming))
        assert set(fit.impacts(by_regime=True)["horizon"]) == set(totals["horizon"])
    else:
        assert_allclose(fit.predict(data), other.predict(data), rtol=1e-6)


def test_instruments_are_split_with_the_terms_that_they_serve():
    data, _ = by_hand(DATA.assign(one=1, z=DENSE @ INCOME), "side", "one", "income", "z")
    formula = "crime ~ 0 + one_east + one_west + [income_east + income_west ~ z_east + z_west]"
    with allowing("weak"):
        fit = by_side(formula="crime ~ [income ~ z]", data=data, method="gmm", cov="robust")
        other = sk.regress(formula, data, W, method="gmm", cov="robust")
    assert_same(fit, other)
    assert_allclose(fit.first_stage().to_frame(), other.first_stage().to_frame())


def test_fixed_effects_leave_a_gap_in_the_intercept_only_if_they_do_not_absorb_it():
    formula, options = "ln_sales ~ ln_price", {"data": PANEL, "model": "ols", "regimes": "zone"}
    assert list(demand(formula, **options).params.index) == ["ln_price[a]", "ln_price[b]"]
    fit = demand(formula, effects="time", **options)
    other = demand("ln_sales ~ zone + ln_price:zone", PANEL, model="ols", effects="time")
    assert_allclose(fit.params, other.params)
    assert fit.chow().table["pvalue"]["Intercept"] == pytest.approx(other.pvalues["zone[T.b]"])


def test_regimes_of_periods_have_their_own_spillovers():
    fit = demand("ln_sales ~ ln_price", PANEL, model="sdm", regimes="late")
    b, table = fit.params, fit.impacts(by_regime=True).query("effect == 'total'")
    expected = [b[f"ln_price[{r}]"] + b[f"W.ln_price[{r}]"] for r in (False, True)]
    assert_allclose(table["estimate"], np.divide(expected, 1 - b["spatial_lag"]))
    assert fit.wald("lag_x").df == fit.wald("W.ln_price").df == 2


@pytest.mark.parametrize(
    ("model", "separate"), [("sac", "spatial"), ("sar", "variance"), ("sem", "variance")]
)
def test_unit_effects_against_the_transformed_likelihood(model, separate):
    with allowing("maxima"):
        fit = demand("ln_sales ~ ln_price", PANEL, model=model, regimes="zone", separate=separate)
    wide = PANEL.pivot(index="state", columns="year").loc[STATES.ids]
    contrasts, codes = linalg.helmert(8).T, (wide["zone"][1985] == "b").to_numpy(int)
    y, x = (wide[name].to_numpy(float) @ contrasts for name in ("ln_sales", "ln_price"))
    w, names = STATES.sparse.toarray(), list(fit.params.index)

    def llf(at):
        def of(term):
            return np.resize([v for n, v in zip(names, at, strict=False) if term in n] or 0, 2)[
                codes
            ]

        s, b = (np.eye(len(w)) - of(t)[:, None] * w for t in ("spatial_lag", "spatial_error"))
        variances = np.resize(at[len(names) :], 2)[codes]
        return sum(
            log_likelihood(y[:, t], of("ln_price") * x[:, t], s, b, variances) for t in range(7)
        )

    variances = fit.regimes()["sigma_e"].to_numpy()[: 1 + (separate == "variance")] ** 2
    assert_is_the_maximum(fit, llf, variances, 0.01 if separate == "variance" else 1e-4)
    assert_allclose(fit.predict(PANEL), fit.predict())
    assert_allclose(fit.resid.groupby(PANEL["state"]).mean(), 0, atol=1e-10)


def test_likelihood_ratios_know_what_is_nested():
    common, split = sk.regress(FORMULA, DATA, W), by_side()
    variance, spatial = by_side(separate="variance"), by_side(separate="spatial")
    assert [sk.lr_test(common, fit).df for fit in (split, variance, spatial)] == [2, 3, 3]
    assert sk.lr_test(split, variance).statistic == pytest.approx(2 * (variance.llf - split.llf))
    for small in (variance, spatial):
        with refused("not nested"), allowing("maxima"):
            sk.lr_test(small, by_side("gns"))
    with refused("not nested"):
        sk.lr_test(by_side("sem"), by_side("sdm"))
    table = sk.compare(common, variance, spatial)
    assert "cannot be compared" not in str(table)
    assert ("coefficients", "spatial_lag[east]") in table.to_frame().index


def test_a_condition_is_not_mistaken_for_the_column_that_names_it():
    fit = sk.regress(FORMULA, DATA, model="ols", regimes=DATA["core"] == 0)
    with refused("make it one"):
        fit.predict(DATA)


def test_the_variances_are_compared_in_logs():
    fit = by_side("ols", separate="variance")
    sigmas, rows = fit.regimes()["sigma_e"].to_numpy(), np.bincount(CODES)
    z = fit.resid / np.sqrt((fit.resid**2).groupby(CODES).transform("mean"))
    spread = (2 + (np.mean(z**4) - 3) * 49 / 45) * np.sum(1 / (rows - 2))
    expected = (2 * np.log(sigmas[0] / sigmas[1])) ** 2 / spread
    assert fit.chow().table["statistic"]["(variance)"] == pytest.approx(expected)


def test_a_panel_may_have_spatial_parameters_by_regime_and_no_terms():
    fit = demand("ln_sales ~ 1", PANEL, regimes="zone", separate="spatial")
    assert list(fit.chow().table.index) == ["spatial_lag", "(all)"]


def test_rows_without_a_regime():
    data = DATA.assign(side=DATA["side"].mask(DATA["id"] == 7))
    with refused("Every row needs a regime"):
        by_side(data=data)
    with warns("1 unit with missing values dropped: 7"):
        assert by_side(data=data, missing="drop").nobs == 48


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA.assign(side="all")}, "at least 2 regimes"),
        ({"data": DATA.assign(side=INCOME)}, "for lack of rows"),
        ({"formula": "crime ~ income + side"}, "leaving it out of varying="),
        ({"varying": ["incme"]}, "not a term of the formula"),
        ({"varying": []}, "Nothing is left to vary"),
        ({"separate": True}, "separate"),
        ({"model": "ols", "separate": "spatial"}, "needs model='sar'"),
        ({"separate": "spatial", "method": "gmm"}, "separate='spatial' needs method='ml'"),
        ({"model": "ols", "cov": "cluster", "cluster": "side"}, "within one cluster"),
    ],
)
def test_refusals(options, message):
    with refused(message):
        by_side(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamic": True, "method": "system_gmm"}, "regimes= does not work with method="),
        ({"dynamic": True, "separate": "variance"}, "with separate='variance'"),
        ({"dynamic": True, "separate": "spatial"}, "without dynamic="),
        ({"effects": "random", "separate": "variance"}, "needs fixed effects"),
        ({"effects": "twoway", "separate": "spatial"}, "effects='unit' or 'none'"),
        ({"separate": "spatial", "regimes": "late"}, "stay in its regime"),
        ({"model": "sdm", "regimes": "ln_income > ln_income.median()"}, "change their regime"),
    ],
)
def test_refusals_in_panels(options, message):
    with refused(message):
        demand(data=PANEL, **{"regimes": "zone", **options})


def test_a_fit_without_regimes_says_so():
    fit = sk.regress(FORMULA, DATA, W)
    for call in (fit.chow, fit.regimes, lambda: fit.impacts(by_regime=True)):
        with refused("no regimes"):
            call()
    with refused("need regimes="):
        sk.regress(FORMULA, DATA, W, separate="variance")


def test_the_mean_effect_counts_a_noisy_regime_in_full():
    data = CIGARETTES.assign(early=CIGARETTES["state"] < "M")
    noise = np.random.default_rng(0).normal(100, 1, len(data))
    data["ln_sales"] += data["early"] * noise
    fit = demand(data=data, model="ols", regimes="early", separate="variance")
    margin, sizes = fit.margins().iloc[0], fit.regimes()
    assert margin["estimate"] == pytest.approx(data["ln_sales"].mean())
    assert fit.predict(kind="reduced_form").mean() == pytest.approx(data["ln_sales"].mean())
    variance = sizes["observations"] @ sizes["sigma_e"] ** 2 / len(data) ** 2
    assert margin["std_error"] == pytest.approx(np.sqrt(variance))


def test_the_lag_of_a_category_can_vary_and_labels_can_be_pairs():
    data = COLUMBUS.assign(kind=list("abc" * 17)[:49], side=[(c, "x") for c in COLUMBUS["core"]])
    w = sk.weights.contiguity(data, id="id")
    fit = sk.regress("crime ~ kind", data, w, "slx", regimes="side", varying="W.kind")
    plain = sk.regress("crime ~ kind", data, w, "slx", regimes="core", varying="W.kind")
    assert len(fit.params) == 7
    assert_allclose(fit.params, plain.params)


def test_hausman_says_how_to_treat_regimes_of_periods():
    data = CIGARETTES.assign(late=CIGARETTES["year"] > 1980)
    fits = [demand(data=data, model="ols", regimes="late", effects=e) for e in ("unit", "random")]
    with refused(r"varying=, and add C\(late\)"):
        sk.hausman(*fits)
