"""Sweeps over powers, symmetrised neighbours and the Getis filter, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CIGARETTES, COLUMBUS, DEMAND, FORMULA, allowing, refused, shuffled, warns

import spatialkit as sk

XY = COLUMBUS.centroid.get_coordinates().to_numpy()
D = np.linalg.norm(XY[:, None] - XY, axis=-1) + np.diag(np.full(49, np.inf))
Y, X = COLUMBUS["crime"].to_numpy(), COLUMBUS[["income", "house_value"]].to_numpy()


def assert_slx(result, label, c):
    z = np.c_[np.ones(49), X, c @ X / c.sum(axis=1, keepdims=True).clip(1e-300)]
    b, (sse,), *_ = np.linalg.lstsq(z, Y)
    rows = result.tidy().query("section == 'coefficients'").set_index(result.table.index.name)
    assert_allclose(rows.loc[label, "estimate"], b)
    assert_allclose(result.table.loc[label, "llf"], -24.5 * (np.log(2 * np.pi * sse / 49) + 1))
    assert_allclose(result.table.loc[label, "neighbors"], (c > 0).sum() / 49)


@pytest.mark.parametrize("threshold", [None, 1.2])
def test_powers_of_distance(threshold):
    data, powers = shuffled(COLUMBUS), [3, 0.5, 2]
    result = sk.sweep(FORMULA, data, model="slx", powers=powers, threshold=threshold, id="id")
    assert result.table.index.tolist() == [0.5, 2, 3]
    for power in powers:
        assert_slx(result, power, np.where((threshold or 99) >= D, D**-power, 0))
    assert result.plot("aic").get_xlabel().startswith("power of distance")


@pytest.mark.parametrize(
    ("how", "combine"), [("union", np.maximum), ("mutual", np.minimum), ("mean", np.add)]
)
def test_symmetrised_neighbours(how, combine):
    with allowing("no neighbour"):
        result = sk.sweep(FORMULA, COLUMBUS, model="slx", k=[2, 5], symmetrize=how, id="id")
    for k in (2, 5):
        c = 1.0 * (D.argsort(axis=1).argsort(axis=1) < k)
        assert_slx(result, k, combine(c, c.T))
        assert result.table.loc[k, "islands"] == (~combine(c, c.T).any(axis=1)).sum()


def test_powers_in_a_panel():
    keys = {"unit": "state", "time": "year", "model": "slx"}
    w = sk.weights.inverse_distance(CIGARETTES, 2, id="state")
    found = sk.sweep(DEMAND, CIGARETTES, powers=[2], **keys).table.loc[2, "aic"]
    assert found == pytest.approx(sk.panel(DEMAND, CIGARETTES, w, **keys).aic)


def test_the_getis_filter():
    options = {"thresholds": [0.7, 1, 2], "unfiltered": "house_value", "id": "id"}
    result = sk.sweep(FORMULA, shuffled(COLUMBUS), model="getis", **options)
    rows = result.tidy().query("section == 'coefficients'").set_index("threshold")
    for threshold in options["thresholds"]:
        w = (threshold >= D) / (threshold >= D).sum(axis=1, keepdims=True)
        y, income = (v * (v.sum() - v) / 48 / (w @ v) for v in (Y, X[:, 0]))
        z = np.c_[np.ones(49), income, X[:, 1]]
        b = np.linalg.lstsq(z, y)[0]
        e = y - z @ b
        assert_allclose(rows.loc[threshold, "estimate"], b)
        assert_allclose(result.table.loc[threshold, "moran"], e @ w @ e / (e @ e))
    assert "aic" not in result.table
    assert result.best == result.table["pvalue"].idxmax()
    assert "AIC cannot choose" in result.explain()
    assert len(result.plot()) == 2
    with refused("moran_z"):
        result.plot("aic")


def test_the_getis_filter_names_islands_and_dropped_units():
    data = COLUMBUS.assign(crime=COLUMBUS["crime"].mask(COLUMBUS["id"] == 9))
    options = {"model": "getis", "k": [6], "id": "id"}
    with warns("dropped: 9"):
        found = sk.sweep(FORMULA, data, missing="drop", **options)
    assert_allclose(found.table, sk.sweep(FORMULA, data.dropna(), **options).table)
    with warns("threshold 0.5: 4 units have no neighbour"):
        sk.sweep("crime ~ 1", COLUMBUS, model="getis", thresholds=[0.5, 1], id="id")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"powers": [1], "k": [3]}, "exactly one"),
        ({"powers": [0]}, "power"),
        ({"powers": ["1", 2]}, "Each of powers"),
        ({"powers": [1], "symmetrize": "union"}, "goes with k="),
        ({"k": [3], "symmetrize": True}, "'union'"),
        ({"k": [3], "threshold": 1}, "use thresholds="),
        ({"k": [3], "model": "gettis"}, "Did you mean 'getis'"),
        ({"k": [3], "model": "getis", "unit": "id", "time": "id"}, "one cross-section"),
    ],
)
def test_refusals(options, message):
    with refused(message):
        sk.sweep(FORMULA, COLUMBUS, **options)


def test_a_sweep_drops_the_units_that_a_fit_drops():
    data = CIGARETTES.query("year > 1988").assign(east=lambda d: d.bounds["minx"] > -90)
    keys = {"unit": "state", "time": "year", "missing": "drop", "k": [3]}
    ohio = (data["state"] == "Ohio").to_numpy()
    groups = data["east"].astype(object).mask(ohio).to_numpy()
    with warns("1 unit"):
        dropped = sk.sweep(DEMAND, data, regimes=groups, **keys)
    assert_allclose(dropped.table, sk.sweep(DEMAND, data[~ohio], regimes="east", **keys).table)
    unused = data.assign(ln_sales=data["ln_sales"].mask(ohio & (data["year"] == 1989)))
    assert_allclose(*(sk.sweep("ln_sales ~ L(ln_price)", d, **keys).table for d in (unused, data)))
