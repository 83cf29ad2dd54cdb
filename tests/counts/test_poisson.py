"""Count models against statsmodels, mgcv, a long MCMC run and dense algebra."""

import pickle
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats
from support import allowing, drawn_text, reference, refused, shuffled, warns

import spatialkit as sk
from spatialkit.counts import priors
from spatialkit.counts.field import Field, mutual_links
from spatialkit.counts.integration import Grid
from spatialkit.counts.laplace import Normal, Prior

SIDS = sk.datasets.load("sids").eval("nonwhite = nonwhite_births_1974 / births_1974")
W, FORMULA = sk.weights.contiguity(SIDS, id="fips"), "deaths_1974 ~ nonwhite"


def fitted(formula=FORMULA, data=SIDS, w=W, model="bym2", **options):
    return sk.poisson(formula, data, w, "births_1974", model, **options)


@cache
def fit(model="bym2", formula=FORMULA):
    return fitted(formula, model=model)


def in_pieces(piece):
    links = (W.sparse.toarray() > 0) * np.equal.outer(piece, piece)
    with allowing("no neighbour"):
        return sk.weights.from_matrix(pd.DataFrame(links * 1.0, W.ids, W.ids))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("model", ["none", "slx"])
def test_without_an_effect_it_matches_statsmodels(model, family):
    ours = fitted(data=shuffled(SIDS), model=model, family=family)
    theirs = reference("counts_glm")[f"{model} {family}"]
    for name in ("params", "bse", "llf", "aic", "bic"):
        assert_allclose(getattr(ours, name), theirs[name], rtol=1e-4 if name == "bse" else 1e-5)
    assert_allclose(ours.table["fitted"].sort_index(), theirs["fitted"], rtol=1e-5)


@pytest.mark.parametrize("name", reference("counts_mcmc"))
def test_the_posterior_matches_a_long_chain(name):
    chain = reference("counts_mcmc")[name]
    formula, data = (
        FORMULA if chain["adjusted"] else "deaths_1974 ~ 1",
        SIDS.assign(deaths_1974=chain["y"]),
    )
    options = {"family": chain["family"], "sigma_prior": (1, 0.01)}
    ours = fitted(formula, data, in_pieces(chain["piece"]), chain["model"], **options)
    sd, bse, table = np.array(chain["sd"]), np.array(chain["bse"]), ours.table
    ends = np.log(table[["ci_lower", "ci_upper"]].to_numpy())
    assert np.abs((np.log(table["rate"]) - chain["log_rate"]) / sd).max() < 0.06
    assert np.abs((ends - chain["log_intervals"]).T / sd).max() < 0.2
    assert_allclose(ours.exceedance(), chain["exceedance"], atol=0.02)
    assert np.abs((ours.params - chain["params"]) / bse).max() < 0.1
    assert np.abs((ours.conf_int().to_numpy() - chain["intervals"]).T / bse).max() < 0.25
    assert_allclose(ours.bse, bse, rtol=0.06)
    assert ours.waic == pytest.approx(chain["waic"], abs=0.7)


@pytest.mark.parametrize(("name", "formula"), [("alone", "deaths_1974 ~ 1"), ("adjusted", FORMULA)])
def test_icar_is_close_to_mgcvs_markov_random_field(name, formula):
    """mgcv gives the mode at one variance, with no prior, so they cannot be equal."""
    theirs = reference("counts")[name]
    table = fitted(formula, model="icar", sigma_prior=(1, 0.01)).table
    assert np.abs((np.log(table["rate"]) - theirs["log_rate"]) / theirs["se"]).max() < 0.35
    assert np.corrcoef(np.log(table["rate"]), theirs["log_rate"])[0, 1] > 0.995


def test_looic_matches_leaving_each_unit_out():
    y, exposure = SIDS["deaths_1974"].to_numpy(), SIDS["births_1974"].to_numpy()
    others = exposure.sum() - exposure  # under a flat prior on the log rate, the rate is gamma
    exact = -2 * stats.nbinom.logpmf(y, y.sum() - y, others / exposure.sum()).sum()
    assert fit("none", "deaths_1974 ~ 1").looic == pytest.approx(exact, abs=0.1)


@cache
def small_field():
    """Two pieces with unequal weights, a pair and an island; and the dense scaled covariance."""
    rng = np.random.default_rng(0)
    blocks = [np.triu(rng.random((n, n)), 1) for n in (6, 1, 4, 2)]
    blocks = [block + block.T for block in blocks]
    parts = [np.linalg.pinv(np.diag(b.sum(axis=1)) - b) + (len(b) == 1) for b in blocks]
    covariance = linalg.block_diag(*(part / stats.gmean(np.diag(part)) for part in parts))
    return Field(sparse.csr_array(linalg.block_diag(*blocks))), covariance


@pytest.mark.parametrize(("tau2", "s2"), [(0.4, 0.1), (2, 0), (1e-12, 0.3)])
def test_the_sparse_normal_matches_dense_algebra(tau2, s2):
    (field, covariance), rng = small_field(), np.random.default_rng(1)
    x, d, h = (
        np.linalg.qr(rng.normal(size=(13, 2)))[0],
        rng.uniform(0.2, 5, 13),
        rng.normal(size=13),
    )
    wide = tau2 * covariance + s2 * np.eye(13) + 1e8 * x @ x.T
    spread = np.eye(13) + wide * d
    normal, dense = Normal(Prior(x, field, tau2, s2), d), np.linalg.solve(spread, wide)
    assert_allclose(normal.mean(h)[0], dense @ h, atol=1e-5)
    assert_allclose(normal.variances(), np.diag(dense), rtol=1e-5)
    wanted = np.linalg.slogdet(spread)[1] - 2 * np.log(1e8)
    assert normal.log_determinant == pytest.approx(wanted, abs=1e-5)


def test_the_priors_keep_their_statements():
    field, covariance = small_field()
    mixed = 0.7 * np.eye(13) + 0.3 * covariance
    distance = np.sqrt(np.trace(mixed) - 13 - np.linalg.slogdet(mixed)[1])
    assert field.distance_from_noise(np.log(3 / 7)) == pytest.approx(distance)
    score = stats.norm.ppf(0.8)
    assert priors.spatial_share((0.3, 0.8), field)(score) == pytest.approx(0.3, abs=0.002)
    assert priors.standard_deviation((2, 0.2))(score) == pytest.approx(2)
    assert fitted(model="icar", sigma_prior=(0.01, 0.01)).params["sigma"] < 0.005


def test_the_grid_integrates_a_narrow_skewed_ridge():
    def density(t):
        u = 50 * (t[0] - 2)
        return 3 * u - np.exp(min(u, 50)) - (t[1] - u / 10) ** 2 * 8  # exp(u) is gamma

    grid = Grid.at_peak(density, 2)
    found = dict(grid.fill(density))
    points, mass = grid.refined(np.array(list(found), float), np.array(list(found.values())))
    values = np.exp(50 * (points[:, 0] - 2))
    ends = np.quantile(values, [0.025, 0.5, 0.975], weights=mass, method="inverted_cdf")
    assert_allclose(ends, stats.gamma.ppf([0.025, 0.5, 0.975], 3), rtol=0.05)


def test_intervals_exceedance_and_ratios_agree():
    table, ratios = fit().rates(0.2), fit().rate_ratios()
    assert fit().exceedance(table.loc[37007, "ci_lower"])[37007] == pytest.approx(0.9)
    assert fit().table["fitted"].sum() == pytest.approx(667, rel=0.002)
    assert_allclose(np.log(ratios.loc["nonwhite"])[1:], fit().conf_int().loc["nonwhite"])


def test_units_of_measure_and_row_order_change_nothing():
    data = shuffled(SIDS).eval("births_1974 = births_1974 / 1e6").eval("nonwhite = 1e5 * nonwhite")
    table = fitted(data=data, w=sk.weights.contiguity(shuffled(SIDS, 1), id="fips")).table
    assert table.index.tolist() == data["fips"].tolist()
    assert_allclose(table["rate"].sort_index() / 1e6, fit().table["rate"], rtol=1e-4)


def test_huge_counts_keep_their_raw_rates():
    data = SIDS.assign(deaths_1974=(SIDS["deaths_1974"] + 1) * 10**7)
    table = fitted(data=data).table
    assert_allclose(table["rate"], table["raw"], rtol=1e-5)
    assert_allclose(np.log(table.ci_upper / table.ci_lower), 3.92 / table.events**0.5, rtol=0.01)


def test_weights_become_mutual():
    links, changed = mutual_links(W.sparse)
    assert (set(links.data), changed) == ({1}, False)
    assert "made symmetric" in fitted(w=sk.weights.knn(SIDS, 4, id="fips"), model="icar").explain()
    text = fitted(w=in_pieces([2, *(SIDS.bounds["minx"][1:] < -79.5)]), model="icar").explain()
    assert "separate pieces" in text
    assert "regression line alone: 37001" in text


def test_dispersion_is_noticed_and_may_be_zero():
    assert "2.28 times as much" in fit("none", "deaths_1974 ~ 1").explain()
    even = SIDS.assign(deaths_1974=(SIDS["births_1974"] / 500).round())
    result = fitted(data=even, model="none", family="negative_binomial")
    assert result.params["dispersion"] == 0
    assert result.llf == pytest.approx(fitted(data=even, model="none").llf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": SIDS.replace({"births_1974": {4672: 0}})}, "zero or negative.*fips 37001"),
        ({"formula": "I(deaths_1974 / 2) ~ 1"}, "not a whole number.*fips 37001"),
        ({"formula": "I(deaths_1974 - 1) ~ 1"}, "cannot be a count"),
        ({"formula": "deaths_1974 ~ I(name == 'Avery')"}, "Avery.*no event at all"),
        ({"formula": "deaths_1974 ~ nonwhite + I(2 * nonwhite)"}, "collinear"),
        ({"formula": "deaths_1974 ~ [nonwhite ~ births_1979]"}, "no instruments"),
        ({"w": None}, "needs spatial weights"),
        ({"model": "bym"}, "Did you mean 'bym2'"),
        ({"model": "none", "lag_x": ["nonwhite"]}, "lags no regressors"),
        ({"sigma_prior": 1}, "a value and a probability"),
        ({"share_prior": (2, 0.5)}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with refused(message):
        fitted(**options)


def test_missing_units_can_be_dropped():
    data = SIDS.assign(births_1974=SIDS["births_1974"].where(SIDS["fips"] != 37001))
    with refused("'births_1974' is missing.*37001"):
        fitted(data=data)
    with warns("dropped: 37001"):
        result = fitted(data=data, model="icar", missing="drop", lag_x="nonwhite")
    rest = fitted(FORMULA, SIDS[1:], W.subset(SIDS["fips"][1:]), "icar", lag_x="nonwhite")
    assert result.params.index.tolist() == ["Intercept", "nonwhite", "W.nonwhite", "sigma"]
    assert_allclose(result.params, rest.params)


def test_it_is_shown_compared_and_written(tmp_path):
    assert "P(sigma > 3) = 0.05" in fit().summary()
    assert f"multiplies the rate by {np.exp(fit().params['nonwhite']):.3g}" in fit().explain()
    assert pickle.loads(pickle.dumps(fit())).table.equals(fit().table)
    assert "exceeds 3 per 1,000" in drawn_text(fit().plot("exceedance", level=0.003))
    assert "nonwhite" in drawn_text(fit().plot("ratios"))
    table = sk.compare(fitted(w=None, model="none"), fit())
    assert table.to_frame().loc[("fit", "WAIC"), "Poisson BYM2"] == fit().waic
    assert "LOOIC is lowest for Poisson BYM2" in table.explain()
    assert "outcomes differ" in sk.compare(fit(), fit("none", "deaths_1979 ~ 1")).explain()
    linear = sk.regress(FORMULA, SIDS, W, "ols")
    assert "different kinds" in sk.compare(linear, fit()).explain()
    sk.write(table, tmp_path / "models.tex")
    assert "WAIC" in (tmp_path / "models.tex").read_text(encoding="utf-8")
    sk.write(fit(), tmp_path / "rates.gpkg")
    assert_allclose(gpd.read_file(tmp_path / "rates.gpkg")["ci_upper"], fit().table["ci_upper"])


def test_progress_can_be_forced(capsys):
    fitted(model="icar", progress=True)
    assert "Trying variances" in capsys.readouterr().err


def test_explanations_use_a_readable_rise_and_name_shared_columns():
    plain = fit("none", "deaths_1974 ~ nonwhite_births_1974")
    ratio = np.exp(1_000 * plain.params.iloc[1])  # no county has 10,000
    assert f"1,000 in nonwhite_births_1974 multiplies the rate by {ratio:.5g}" in plain.explain()
    assert "Several terms" not in plain.explain()
    assert "Several terms use 'nonwhite'" in fit("none", f"{FORMULA} + I(nonwhite**2)").explain()
