import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FORMULA, allowing, columbus_weights, drawn_text, refused, shuffled, warns

import spatialkit as sk


@pytest.mark.parametrize("style", ["W", "B", "spectral"])
@pytest.mark.parametrize("model", ["sar", "sdm", "sdem", "sem"])
def test_by_unit_by_order_and_shocks_equal_the_dense_derivative(columbus, style, model):
    w, mixed = columbus_weights("knn", style), shuffled(columbus)
    fit = sk.regress("crime ~ income * house_value", mixed, w, model)
    p, a, values = fit.params, w.sparse.toarray(), columbus["house_value"].to_numpy()
    own = np.diag(p["income"] + p["income:house_value"] * values)
    passed = a * (p.get("W.income", 0) + p.get("W.income:house_value", 0) * values)
    step = p.get("spatial_lag", 0) * a
    derivative = np.linalg.solve(np.eye(49) - step, own + passed)

    table, direct = fit.unit_impacts("income"), np.diag(derivative)
    assert table.index.tolist() == mixed["id"].tolist()
    expected = [
        direct,
        derivative.sum(axis=1) - direct,
        derivative.sum(axis=0) - direct,
        derivative.sum(axis=1),
    ]
    assert_allclose(table.sort_index().T, expected, atol=1e-10)

    orders = fit.impacts_by_order("income", 4)
    for q in range(1, 5):
        part = np.linalg.matrix_power(step, q - 1) @ (step @ own + passed)
        assert_allclose(
            orders.loc[q, ["direct", "total"]], [np.trace(part) / 49, part.sum() / 49], atol=1e-12
        )
    assert_allclose(orders.sum(), fit.impacts()["estimate"][:3], atol=1e-12)

    shock = fit.shock("income", [3, 20], size=2)
    assert_allclose(
        shock.table["effect"].sort_index(), 2 * derivative[:, [2, 19]].sum(axis=1), atol=1e-12
    )
    changed = mixed.assign(income=mixed["income"] + 2 * mixed["id"].isin([3, 20]))
    assert_allclose(fit.predict(changed) - fit.predict(), shock.table["effect"], atol=1e-10)


def test_a_shock_shows_itself(columbus, queen):
    fit = sk.regress(FORMULA, columbus, queen)
    shock = fit.shock("income", 20)
    assert (shock.table["steps"] == 1).sum() == queen.neighbor_counts[20]
    assert "id 20" in repr(shock) + shock.explain()
    assert "id 20" in drawn_text(shock.plot())
    with refused("Did you mean 'income'"):
        fit.shock("Income", 20)
    with refused("not in the weights: 99"):
        fit.shock("income", 99)


def normal_moments(fit, data, w):
    a, p = w.sparse.toarray(), fit.params
    x = data[["income", "house_value"]].to_numpy()
    trend = (
        p["Intercept"] + x @ p.iloc[1:3] + a @ x @ [p.get("W.income", 0), p.get("W.house_value", 0)]
    )
    spread = np.linalg.inv(np.eye(49) - p.get("spatial_lag", 0) * a)
    root = spread @ np.linalg.inv(np.eye(49) - p.get("spatial_error", 0) * a)
    return trend, spread @ trend, root @ root.T


def goldberger(mean, cov, y, new):
    return mean[new] + cov[np.ix_(new, ~new)] @ np.linalg.solve(
        cov[np.ix_(~new, ~new)], (y - mean)[~new]
    )


@pytest.mark.parametrize("model", ["ols", "slx", "sar", "sem", "sdm", "gns"])
def test_predictions_equal_goldbergers_formula(columbus, model):
    w, y = columbus_weights("knn"), columbus["crime"].to_numpy()
    new = (columbus["id"] % 6 == 0).to_numpy()
    with allowing("maxima"):
        whole = sk.regress(FORMULA, columbus, w, model)
        part = sk.regress(
            FORMULA, shuffled(columbus[~new]), sk.weights.knn(columbus[~new], 4, id="id"), model
        )
    _, mean, cov = normal_moments(whole, columbus, w)
    left_out = [goldberger(mean, cov, y, np.arange(49) == i)[0] for i in range(49)]
    assert_allclose(whole.predict(kind="best_linear"), left_out)

    trend, mean, cov = normal_moments(part, columbus, w)
    rows = columbus[new].drop(columns="crime")[::-1]
    for kind, expected in {
        "trend": trend[new],
        "reduced_form": mean[new],
        "best_linear": goldberger(mean, cov, y, new),
    }.items():
        assert_allclose(part.predict(rows, kind, w=w).sort_index(), expected)


def test_new_units_keep_the_scale_of_spectral_weights(columbus):
    old = columbus[columbus["id"] != 20]
    small, large = (
        sk.weights.contiguity(data, id="id", normalize="spectral") for data in (old, columbus)
    )
    fit = sk.regress(FORMULA, old, small)
    same_scale = sk.weights.from_matrix(
        large.normalize("none").sparse * small.sparse.max(), large.ids
    )
    assert fit.predict(columbus[19:20], w=large).item() == pytest.approx(
        normal_moments(fit, columbus, same_scale)[1][19]
    )


def test_bad_predictions(columbus, queen):
    old, new = columbus[:45], columbus[45:]
    fit = sk.regress("crime ~ income + C(core)", old, queen.subset(old["id"]))
    with refused("pass w="):
        fit.predict(new)
    with refused("Normalise them alike"):
        fit.predict(new, w=queen.normalize("none"))
    with refused("categories outside"):
        fit.predict(new.assign(core=7), w=queen)


def test_predictions_for_a_separate_area(columbus, queen):
    fit = sk.regress("crime ~ income", columbus, queen)
    elsewhere = columbus.assign(id=columbus["id"] + 100)
    w = sk.weights.contiguity(elsewhere, id="id")
    assert_allclose(fit.predict(elsewhere, w=w), fit.predict())


def test_moving_one_of_a_columns_terms_warns(columbus):
    w, terms = columbus_weights("knn", "W"), "income + I(income**2) + house_value"
    linear = sk.regress(f"crime ~ {terms}", columbus, w, "sar")
    for fit in (linear, sk.probit(f"I(crime > 35) ~ {terms}", columbus, w)):
        with warns("moves 'income' alone"):
            fit.shock("income", 1)
        assert fit.shock("house_value", 1).table["effect"].any()
