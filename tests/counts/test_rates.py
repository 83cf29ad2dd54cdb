"""Smoothed rates, standardised ratios and Moran's I for rates, against spdep and by hand."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import allowing, drawn_text, reference, refused, shuffled, warns

import spatialkit as sk

SIDS, R = sk.datasets.load("sids"), reference("counts")
W = sk.weights.contiguity(SIDS, id="fips")
COLUMNS = "deaths_1974", "births_1974"


@pytest.mark.parametrize("method", ["global", "local"])
def test_empirical_bayes_matches_spdep_in_the_callers_order(method):
    data = shuffled(SIDS)
    table = sk.rates(*COLUMNS, data, W, method).table
    assert table.index.tolist() == data["fips"].tolist()
    assert_allclose(table["rate"].sort_index(), R[method], rtol=1e-10)


def test_raw_rates_and_ids_without_weights():
    table = sk.rates(*COLUMNS, SIDS, method="raw", id="name").table
    assert table.loc["Anson", "rate"] == 15 / 1570
    assert SIDS[list(COLUMNS)].sum().tolist() == [667, 329_962]
    assert sk.rates(*COLUMNS, SIDS[5:]).table.index.equals(SIDS.index[5:])


def test_rates_that_vary_less_than_chance_all_become_the_mean():
    data = SIDS.assign(deaths_1974=(SIDS["births_1974"] / 500).round())
    result = sk.rates(*COLUMNS, data)
    assert_allclose(result.table["rate"], data["deaths_1974"].sum() / 329_962)
    assert "no more than chance" in result.explain()


def test_local_rates_with_an_island_and_an_empty_neighbourhood():
    data = pd.DataFrame({"y": [0, 0, 0, 9, 3], "n": [10, 20, 30, 40, 50]}).rename_axis("unit")
    links = np.diag([1.0, 1, 1, 0], 1)
    with allowing("no neighbour"):
        w = sk.weights.from_matrix(pd.DataFrame(links + links.T).rename_axis("unit"))
    result = sk.rates("y", "n", data, w, "local")
    assert_allclose(result.table["rate"][[0, 1, 4]], [0, 0, 3 / 50])
    assert "next door: 0, 1" in result.explain()
    assert "stays raw for 4" in result.explain()


def test_moran_for_rates_matches_spdep():
    data, options = shuffled(SIDS), {"exposure": "births_1974", "seed": 1}
    test = sk.moran("deaths_1974", W, data, "permutation", permutations=9999, **options)
    assert test.statistic == pytest.approx(R["moran"], rel=1e-10)
    assert test.simulated.std() == pytest.approx(R["moran_sd"], rel=0.04)
    assert "deaths_1974 per births_1974" in test.summary()
    local = sk.local_moran("deaths_1974", W, data, **options)
    assert_allclose(local.table["statistic"].sort_index(), R["local_moran"], rtol=1e-9)
    deaths, births = (data.set_index("fips")[name] for name in COLUMNS)
    assert sk.moran(deaths, W, exposure=births[::-1]).statistic == test.statistic


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sk.rates(*COLUMNS, d, W),
        lambda d: sk.moran(COLUMNS[0], W, d, exposure=COLUMNS[1]),
        lambda d: sk.local_moran(COLUMNS[0], W, d, exposure=COLUMNS[1], permutations=0),
    ],
)
def test_bad_counts_and_exposures_are_named(call):
    for name, value, message in [(1, 0, "zero or negative"), (0, -9, "cannot be a count")]:
        with refused(f"{COLUMNS[name]}.*{message}.*fips 37001"):
            call(SIDS.assign(**{COLUMNS[name]: [value, *SIDS[COLUMNS[name]][1:]]}))
    with warns("not a whole number"):
        call(SIDS.assign(deaths_1974=SIDS["deaths_1974"] / 5))


def test_rates_refuse_what_they_cannot_do():
    with refused("needs w"):
        sk.rates(*COLUMNS, SIDS, method="local")
    with refused("more than one row"):
        sk.rates(*COLUMNS, pd.concat([SIDS, SIDS]), id="fips")
    with refused("not by 'name'"):
        sk.rates(*COLUMNS, SIDS, W, id="name")


def strata():
    rng = np.random.default_rng(0)
    keys = [SIDS["fips"], ["young", "old"], ["f", "m"]]
    data = pd.MultiIndex.from_product(keys, names=["fips", "age", "sex"]).to_frame(index=False)
    data["people"] = rng.integers(0, 60, len(data))
    data["cases"] = rng.poisson(data["people"] * np.where(data["age"] == "old", 0.04, 0.01))
    return shuffled(data)


def ratios(data, **options):
    options = {"unit": "fips", "strata": ["age", "sex"]} | options
    return sk.standardized_ratios("cases", "people", data, **options)


def test_standardized_ratios_by_hand():
    data = strata()
    totals = data.groupby(["age", "sex"])[["cases", "people"]].transform("sum")
    expected = (data["people"] * totals["cases"] / totals["people"]).groupby(data["fips"]).sum()
    table = ratios(data).table.sort_index()
    assert_allclose(table["ratio"], data.groupby("fips")["cases"].sum() / expected)
    assert_allclose(stats.poisson.cdf(table["events"], table["ci_upper"] * expected), 0.025)
    some = table["events"] > 0
    assert_allclose(
        stats.poisson.sf(table["events"] - 1, table["ci_lower"] * expected)[some], 0.025
    )
    assert set(table["ci_lower"][~some]) == {0}


def test_reference_rates_and_bad_strata():
    data, rates = strata(), {"old": 0.04, "young": 0.01}
    expected = (data["people"] * data["age"].map(rates)).groupby(data["fips"]).sum()
    table = ratios(data, strata="age", reference=pd.Series(rates)).table
    assert_allclose(table["expected"].sort_index(), expected)
    with refused("no rate for 'young'"):
        ratios(data, strata="age", reference={"old": 0.04})
    with refused("'people' is zero or negative"):
        ratios(data.assign(people=data["people"].where(data["cases"] < 4, 0)))


def test_rates_and_ratios_are_drawn_and_written(tmp_path):
    smoothed, standardized = sk.rates(*COLUMNS, shuffled(SIDS), id="fips"), ratios(strata())
    assert "Raw rate per 1,000" in drawn_text(smoothed.plot("raw"))
    assert "Observed / expected" in drawn_text(standardized.plot(SIDS))
    for result in (smoothed, standardized):
        shapes = result.to_geodataframe(SIDS).sort_index().geometry
        assert shapes.tolist() == SIDS.geometry.tolist()
    sk.write(smoothed, tmp_path / "rates.gpkg")
    saved = gpd.read_file(tmp_path / "rates.gpkg").sort_values("fips")
    assert_allclose(saved["rate"], R["global"])
    assert_allclose(saved.bounds, SIDS.bounds)
    with refused("no geometry"):
        standardized.plot()


def test_totals_and_rates_per_100000_are_noticed():
    towns = pd.DataFrame({"town": list("AAABBB"), "age": ["young", "old", "Total"] * 2})
    towns["people"], towns["deaths"] = [900, 100, 1000, 100, 900, 1000], [9, 10, 19, 1, 90, 91]

    def ratios(data, **options):
        return sk.standardized_ratios(
            "deaths", "people", data, unit="town", strata="age", **options
        )

    for name in ("Total", "Total, all ages", "All age groups", "_T"):
        with refused("looks like the total"):
            ratios(towns.replace({"Total": name}))
    towns = towns.query("age != 'Total'")
    with warns("per head"):
        ratios(towns, reference={"young": 1000, "old": 10_000})
    assert ratios(towns, reference={"young": 0.01, "old": 0.1}).table["ratio"].tolist() == [1, 1]
    with refused("all the rows of those units"):
        ratios(towns.assign(deaths=[np.nan, 1, 2, 3]))
