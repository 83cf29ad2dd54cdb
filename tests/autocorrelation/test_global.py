from itertools import permutations

import esda
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import allowing, columbus_weights, reference, refused, warns

import spatialkit as sk

CASES = ["queen", "knn", "islands"]


def row(result):
    return [result.statistic, result.expected, result.variance, result.z, result.pvalue]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("style", ["W", "B"])
@pytest.mark.parametrize("test", ["moran", "geary"])
def test_moran_and_geary_equal_spdep(columbus, case, style, test):
    w = columbus_weights(case, style)
    for adjust in (False, True) if test == "moran" else (False,):
        for inference in ("randomization", "normal"):
            with allowing("no neighbour"):
                ours = getattr(sk, test)(
                    "crime", w, columbus, inference, **({"adjust_n": True} if adjust else {})
                )
            key = f"{test} {style} {str(adjust).upper()} {str(inference != 'normal').upper()}"
            assert_allclose(row(ours), reference("spdep")[case][key], rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_general_g_and_join_counts_equal_spdep(columbus, case):
    w, r = columbus_weights(case), reference("spdep")[case]
    grade = pd.cut(columbus["crime"], [0, 25, 45, 100], labels=list("abc"))
    with allowing("no neighbour"):
        assert_allclose(row(sk.general_g("crime", w, columbus)), r["general_g"], rtol=1e-9)
        table = sk.join_counts(grade, w, columbus).table
    for name, expected in r["joins"].items():
        ours = "different" if name == "Jtot" else ":".join(sorted(name.split(":")))
        assert_allclose(table.loc[ours].iloc[:4], expected, rtol=1e-9)


@pytest.mark.parametrize("case", ["queen", "knn"])
def test_bivariate_moran_equals_spdep(columbus, case):
    ours = sk.bivariate_moran("crime", "income", columbus_weights(case), columbus)
    assert ours.statistic == pytest.approx(reference("spdep")[case]["bivariate"], rel=1e-10)


def test_correlogram_equals_spdep(columbus, queen):
    table = sk.correlogram("crime", queen, columbus, orders=6, adjust_n=True).table
    for name, expected in reference("spdep")["correlogram"].items():
        assert_allclose(table[name], expected, rtol=1e-9)


def test_correlogram_by_distance(columbus, queen):
    result = sk.correlogram("crime", queen, columbus, bands=[0, 0.7, 1.5], statistic="geary")
    d = sk.distances(columbus).to_numpy()
    ring = sk.weights.from_matrix((d > 0.7) & (d <= 1.5), normalize="row")
    assert result.z[1.5] == pytest.approx(sk.geary("crime", ring, columbus).z)
    assert "out to 0.7" in result.explain()
    with warns("Only 9 of the 30 rings"):
        sk.correlogram("crime", queen, columbus, orders=30)


@pytest.mark.parametrize("case", CASES)
def test_agreement_with_esda(columbus, case):
    y, x, w = columbus["crime"].to_numpy(), columbus["income"].to_numpy(), columbus_weights(case)
    with allowing("no neighbour", "not fully connected", "island"):
        theirs = w.normalize("none").to_libpysal().to_W()
        m, c = esda.Moran(y, theirs, permutations=0), esda.Geary(y, theirs, permutations=0)
        assert_allclose(row(sk.moran(y, w)), [m.I, m.EI, m.VI_rand, m.z_rand, m.p_rand])
        # esda's z for C has the other sign, and its p-value is one-sided.
        assert_allclose(row(sk.geary(y, w)), [c.C, c.EC, c.VC_rand, -c.z_rand, 2 * c.p_rand])
        # esda's bivariate I lacks the factor n / S0.
        scaled = sk.bivariate_moran(x, y, w).statistic * w.sparse.sum() / w.n
        assert scaled == pytest.approx(esda.Moran_BV(x, y, theirs, permutations=0).I)
        g = esda.G(y, theirs, permutations=0)
        assert_allclose(row(sk.general_g(y, w))[:4], [g.G, g.EG, g.VG, g.z_norm])


@pytest.mark.parametrize(
    "test",
    [
        sk.moran,
        sk.geary,
        sk.general_g,
        lambda y, w: sk.join_counts(y > 2, w),
        lambda y, w: sk.bivariate_moran([3, 1, 4, 1, 5], y, w),
    ],
)
def test_moments_equal_those_of_all_rearrangements(test):
    c = np.array([[0, 2, 0, 1, 0], [1, 0, 3, 0, 0], [0, 0, 0, 1, 1], [0, 5, 1, 0, 0], [0] * 5])
    with allowing("no neighbour"):
        w = sk.weights.from_matrix(c)
        results = [test(np.array(y), w) for y in permutations([0.5, 1, 3, 3, 11])]
    statistics = [result.statistic for result in results]
    assert_allclose(
        [results[0].expected, results[0].variance],
        [np.mean(statistics), np.var(statistics)],
        atol=1e-14,
    )


def test_general_g_keeps_its_digits_for_nearly_constant_values(columbus, queen):
    far, further = (sk.general_g(f"crime + {shift}", queen, columbus).z for shift in (1e7, 1e8))
    assert far == pytest.approx(further, rel=1e-4)


@pytest.mark.parametrize("test", [sk.moran, sk.geary, sk.general_g, sk.join_counts])
def test_permutations_reproduce_the_exact_moments(columbus, queen, test):
    result = test(
        "core" if test is sk.join_counts else "crime",
        queen,
        columbus,
        "permutation",
        permutations=9999,
        seed=1,
    )
    assert abs(result.simulated.mean() - result.expected) < 0.04 * np.sqrt(result.variance)
    assert result.simulated.var() == pytest.approx(result.variance, rel=0.06)
    assert result.pvalue == 2 / 10_000
    assert "smallest p-value" in result.explain()


def test_large_maps_are_shuffled_evenly_too():
    w = sk.weights.lattice(101, 101)
    result = sk.moran(np.arange(w.n), w, inference="permutation", seed=1)
    assert abs(result.simulated.mean() - result.expected) < 0.1 * np.sqrt(result.variance)
    assert result.simulated.var() == pytest.approx(result.variance, rel=0.15)


@pytest.mark.parametrize("test", [sk.moran, sk.geary])
@pytest.mark.parametrize("inference", ["normal", "permutation"])
def test_greater_means_alike(columbus, queen, test, inference):
    p = {
        a: test("crime", queen, columbus, inference, alternative=a, seed=0).pvalue
        for a in ("greater", "less", "two-sided")
    }
    assert p["greater"] <= 0.001 < 0.999 < p["less"]
    assert p["two-sided"] == pytest.approx(2 * p["greater"])


def test_ties_are_counted():
    # On a torus every place for the one high value is the same.
    result = sk.general_g(
        np.r_[9, np.ones(23), 1.0], sk.weights.lattice(5, 5), inference="permutation", seed=0
    )
    assert 0.1 < result.pvalue <= 1
    y = np.r_[1, 0, 0, 0, 0, 0, 0, 1, np.zeros(17)]
    assert (
        sk.moran(y, sk.weights.lattice(5, 5, torus=True), inference="permutation", seed=0).pvalue
        == 1
    )


def test_self_weights_are_removed_with_a_warning(columbus, queen):
    selfish = sk.weights.from_matrix(
        queen.normalize("none").sparse + np.eye(49), queen.ids, normalize="row"
    )
    with warns("diagonal"):
        assert_allclose(
            row(sk.moran("crime", selfish, columbus)), row(sk.moran("crime", queen, columbus))
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, w: sk.general_g("crime - 1", w, d), "negative at id 7, 20.*natural zero"),
        (lambda d, w: sk.general_g("crime", w, d, "normal"), "not one of"),
        (lambda d, w: sk.join_counts("crime", w, d), "49 different values"),
        (lambda d, w: sk.moran("crime", w, d, "randomisation"), "Did you mean 'randomization'"),
        (lambda d, w: sk.moran("crime", w, d, "permutation", permutations=0), "1 or more"),
        (lambda d, w: sk.moran("crime", w, d, "permutation", seed=-1), "seed"),
        (lambda d, w: sk.moran("crime", sk.weights.equal(d), d), "nothing to test"),
        (lambda d, w: sk.geary("crime", sk.weights.equal(d), d), "nothing to test"),
        (lambda d, w: sk.general_g("crime", sk.weights.equal(d), d), "nothing to test"),
        (
            lambda d, w: sk.bivariate_moran("income", "crime", sk.weights.lattice(1, 3), d[:3]),
            "at least 4",
        ),
        (lambda d, w: sk.correlogram("crime", w, d, bands=[2, 1]), "rising"),
    ],
)
def test_bad_input(columbus, queen, call, message):
    with refused(message):
        call(columbus, queen)


@pytest.mark.parametrize("test", [sk.moran, sk.geary, sk.general_g])
def test_permutations_on_a_large_map_have_the_analytic_moments(test):
    w = sk.weights.lattice(225, 225)
    y = np.random.default_rng(0).random(w.n)
    exact, drawn = test(y, w), test(y, w, inference="permutation", permutations=199, seed=1)
    assert abs(drawn.simulated.mean() - exact.expected) < 0.3 * exact.variance**0.5
    assert drawn.simulated.var() == pytest.approx(exact.variance, rel=0.3)


def test_joins_of_weights_that_were_saved_as_shares(columbus, queen, tmp_path):
    queen.write(tmp_path / "w.gwt")
    with warns("count as fractions"):
        sk.join_counts("crime > 35", sk.weights.read(tmp_path / "w.gwt"), columbus)
    queen.normalize("none").write(tmp_path / "w.gwt")
    found = sk.join_counts("crime > 35", sk.weights.read(tmp_path / "w.gwt"), columbus)
    assert found.statistic == sk.join_counts("crime > 35", queen, columbus).statistic


def test_a_correlogram_names_options_that_it_ignores(columbus, queen):
    for options in ({"metric": "manhattan"}, {"bands": [0, 1], "orders": 2}):
        with warns("is not used"):
            sk.correlogram("crime", queen, columbus, **options)
