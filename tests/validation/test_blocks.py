"""Each method's cross-validation, against leaving the block out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    COLUMBUS,
    FORMULA,
    allowing,
    demand,
    drawn_text,
    points,
    refused,
    shuffled,
    warns,
)

import spatialkit as sk

W, GEORGIA = sk.weights.contiguity(COLUMBUS, id="id"), sk.datasets.load("georgia")
F, MEUSE = "bachelors ~ rural", sk.datasets.load("meuse")
MODEL = sk.VariogramModel("spherical", nugget=0.05, partial_sill=0.6, range=900)


def by_hand(result, data, predict):
    table = result.table
    for _, fold in table.groupby("fold"):
        expected = predict(data.drop(fold.index), data.loc[fold.index])
        assert_allclose(fold["prediction"], expected, 1e-6)
    assert result.rmse == pytest.approx(np.sqrt(np.mean(table["residual"] ** 2)))


def test_blocks_are_compact_equal_and_the_same_for_any_model_and_order():
    fold = sk.cross_validate("log(zinc)", MEUSE, MODEL, blocks=7).table["fold"]
    assert set(fold.value_counts()) == {22, 23}
    hulls = MEUSE.dissolve(fold).convex_hull
    assert hulls.area.sum() == pytest.approx(hulls.union_all().area)
    other = sk.cross_validate("zinc ~ dist", MEUSE.sample(frac=1, random_state=1), "ols", blocks=7)
    assert other.table["fold"].sort_index().equals(fold)
    assert "7 spatial blocks" in other.summary()
    assert "from the nearest sample" in other.explain()
    assert all(drawn_text(other.plot(kind)) for kind in ("scatter", "map", "folds"))


def test_a_block_may_cross_the_date_line_and_keeps_a_spot_together():
    lon = np.repeat([176, 178, 179.5, -179.5, -178, -176], 2)
    data = points(np.column_stack([lon, np.zeros(12)]), 4326, v=np.arange(12.0))
    result = sk.cross_validate("v", data, "idw", blocks=3)
    assert result.table["fold"].tolist() == [1] * 4 + [2] * 4 + [3] * 4


def test_kriging():
    result = sk.cross_validate("log(zinc)", MEUSE, MODEL, blocks=4)
    by_hand(result, MEUSE, lambda a, b: sk.krige("log(zinc)", a, b, MODEL).table["prediction"])


def test_least_squares_one_at_a_time_has_a_closed_form():
    x = np.column_stack([np.ones(49), COLUMBUS[["income", "house_value"]]])
    hat = x @ np.linalg.pinv(x)
    expected = (COLUMBUS["crime"] - hat @ COLUMBUS["crime"]) / (1 - np.diag(hat))
    assert_allclose(sk.cross_validate(FORMULA, COLUMBUS, "ols").table["residual"], expected)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "slx"},
        {"model": "sar", "case_weights": "income"},
        {"model": "gns"},
        {"model": "sma"},
        {"model": "sar", "regimes": "core"},
        {"model": "sem", "method": "gmm", "cov": "conley", "cutoff": 0.3},
    ],
    ids=str,
)
def test_a_spatial_regression_is_refitted_on_the_weights_of_the_rest(options):
    def predict(rest, block):
        fit = sk.regress(FORMULA, rest, W.subset(rest["id"]), **options)
        return fit.predict(
            block, "reduced_form" if "case_weights" in options else "best_linear", w=W
        )

    fit, data = sk.regress(FORMULA, COLUMBUS, W, **options), shuffled(COLUMBUS)
    with allowing("no neighbour", "edge of its interval"):
        by_hand(sk.cross_validate(FORMULA, data, fit, blocks=5, n_jobs=2), data, predict)


@pytest.mark.parametrize("model", ["none", "sar", "sem", "slx"])
def test_a_probit_predicts_the_probabilities_of_a_block(model):
    houses, formula = sk.datasets.load("baltimore"), "fireplace ~ living_area + age"
    w = sk.weights.knn(houses, 6, id="id")

    def predict(rest, block):
        return sk.probit(formula, rest, w.subset(rest["id"]), model).predict(block, w=w)

    fit, data = sk.probit(formula, houses, w, model), shuffled(houses)
    with allowing("no neighbour"):
        result = sk.cross_validate(formula, data, fit, blocks=3)
        by_hand(result, data, predict)
    assert "Brier" in result.summary()


def test_several_matrices_that_know_only_row_numbers():
    w, m = sk.weights.contiguity(COLUMBUS), sk.weights.knn(COLUMBUS, 6)
    fit = sk.regress(FORMULA, COLUMBUS, w, "sdem", error_w=m, lag_x={"M": (m, ["income"])})

    def predict(rest, block):
        a, b = w.subset(rest.index), m.subset(rest.index)
        one = sk.regress(FORMULA, rest, a, "sdem", error_w=b, lag_x={"M": (b, ["income"])})
        return one.predict(block, "best_linear", w={"w": w, "error_w": m, "M": m})

    with allowing("no neighbour"):
        by_hand(sk.cross_validate(FORMULA, COLUMBUS, fit, blocks=4), COLUMBUS, predict)


@pytest.mark.parametrize("options", [{}, {"bandwidth": 40}, {"multiscale": True}], ids=str)
def test_gwr_chooses_its_bandwidth_without_the_block(options):
    result = sk.cross_validate(F, GEORGIA, sk.gwr(F, GEORGIA, **options), blocks=3)
    by_hand(result, GEORGIA, lambda rest, block: sk.gwr(F, rest, **options).predict(block))


@pytest.mark.parametrize("model", ["gwr", "sdm"])
def test_a_blocks_own_outcomes_never_reach_its_predictions(model):
    def table(data):
        fit = model if model == "gwr" else sk.regress(FORMULA, data, W, model)
        return sk.cross_validate(FORMULA, data, fit, blocks=4).table

    first = table(COLUMBUS)
    inside = first["fold"] == 2
    second = table(COLUMBUS.assign(crime=COLUMBUS["crime"] + 30 * inside))
    assert_allclose(first["prediction"][inside], second["prediction"][inside])
    assert not np.allclose(first["prediction"][~inside], second["prediction"][~inside])


def test_places_out_of_reach_are_counted():
    with warns("samples have no prediction"):
        result = sk.cross_validate(F, GEORGIA, sk.gwr(F, GEORGIA, 1.2e5, adaptive=False), blocks=2)
    assert "look too good" in result.explain()


def test_refusals():
    fit = sk.regress(FORMULA, COLUMBUS, W)
    cases = {
        "either blocks= or folds=": (FORMULA, COLUMBUS, fit, {"blocks": 3, "folds": 3}),
        "cannot make 50 blocks": (FORMULA, COLUMBUS, fit, {"blocks": 50}),
        "neighbors= is for kriging": (FORMULA, COLUMBUS, "gwr", {"neighbors": 5}),
        "was fitted with": ("crime ~ income", COLUMBUS, fit, {}),
        "40 rows are not the 49": (FORMULA, COLUMBUS[:40], fit, {}),
        "49 rows are not the 49": (FORMULA, COLUMBUS.assign(income=COLUMBUS["id"]), fit, {}),
        "Panels": (demand().formula, COLUMBUS, demand(), {}),
        "Without .* the model fails": ("crime ~ core", COLUMBUS, "ols", {"folds": "core"}),
    }
    for message, (*arguments, options) in cases.items():
        with refused(message):
            sk.cross_validate(*arguments, **options)


@pytest.mark.parametrize("model", ["ols", "gwr"])
def test_a_centred_outcome_has_one_centre_in_all_folds(model):
    centred, plain = (
        sk.cross_validate(f"{y} ~ income", COLUMBUS, model, folds="core").table["residual"]
        for y in ("center(crime)", "crime")
    )
    assert_allclose(centred, plain, 1e-6)


def test_a_fixed_bandwidth_keeps_its_unit_on_a_reprojected_map():
    fit = sk.gwr("zinc ~ dist", MEUSE, 400, "gaussian", adaptive=False)
    own, globe = (
        sk.cross_validate("zinc ~ dist", data, fit, folds=np.arange(155) % 3).rmse
        for data in (MEUSE, MEUSE.to_crs(4326))
    )
    assert globe == pytest.approx(own, 1e-4)


def test_incomplete_rows_are_named_with_advice_that_applies():
    with refused("(?s)'dist' is missing.*dropna"):
        sk.cross_validate("zinc ~ dist", MEUSE.assign(dist=MEUSE["dist"].shift()), "gwr", blocks=3)
