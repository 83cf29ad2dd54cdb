"""Samples on one spot, and places that are one only to within rounding or across a gap."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from support import points, refused, warns

import spatialkit as sk

RNG = np.random.default_rng(0)
SITES = RNG.uniform(1000, 2000, (20, 2))
READINGS = points(np.repeat(SITES, 10, axis=0), z=RNG.normal(size=200))
NOISY = sk.VariogramModel("exponential", partial_sill=0.2, range=200, measurement_error=1)
EXACT = NOISY.replace(measurement_error=0, nugget=0.5)
MEUSE = sk.datasets.load("meuse")


@pytest.mark.parametrize(("neighbors", "sites"), [(4, 1), (10, 1), (11, 2), (25, 3)])
def test_a_search_takes_all_the_readings_of_a_spot(neighbors, sites):
    at = [(1500, 1500)]
    nearest = np.argsort(np.linalg.norm(SITES - at, axis=1))[:sites]
    near = READINGS[np.isin(READINGS.index // 10, nearest)]
    local = sk.krige("z", READINGS, at, NOISY, neighbors)
    assert_allclose(local.table, sk.krige("z", near, at, NOISY).table)
    assert_allclose(
        sk.idw("z", READINGS, at, neighbors=neighbors).table, sk.idw("z", near, at).table
    )


def test_a_reading_left_out_is_predicted_from_all_its_twins():
    found = sk.cross_validate("z", READINGS, "idw", neighbors=4).table["prediction"]
    sums = READINGS["z"].groupby(READINGS.index // 10).transform("sum")
    assert_allclose(found, (sums - READINGS["z"]) / 9)


def test_averages_hide_neither_their_precision_nor_their_folds():
    with warns("measurement error of one"):
        sk.krige("z", READINGS, [(1500, 1500)], NOISY, duplicates="average")
    with refused("different folds"):
        sk.cross_validate("z", READINGS, EXACT, folds=np.arange(200) % 2, duplicates="average")
    by_site = sk.cross_validate(
        "z", READINGS, EXACT, folds=np.arange(200) // 50, duplicates="average"
    )
    assert len(by_site.table) == 20


def test_a_simulation_honours_a_sample_that_rounding_has_moved():
    data = READINGS[::10]
    draws = sk.simulate.field(EXACT, SITES * (1 + 4e-16), formula="z", data=data, draws=3, seed=1)
    assert_allclose(draws.T, [data["z"]] * 3)


def test_islands_far_apart_are_one_block():
    far = np.vstack([SITES, SITES + np.array([150_000, 0])])
    data, model = points(far, z=np.random.default_rng(1).normal(size=40)), EXACT.replace(nugget=0)
    parts = gpd.GeoSeries(shapely.box([1e3, 151e3], 1e3, [2e3, 152e3], 2e3), crs=data.crs)
    whole = gpd.GeoSeries([parts.union_all()], crs=data.crs)
    each, both = (
        sk.krige("z", data, at, model, mean=0, block="polygons").table for at in (parts, whole)
    )
    assert_allclose(both["prediction"], each["prediction"].mean(), atol=2e-3)
    assert_allclose(both["variance"], each["variance"].mean() / 2, rtol=0.1)


def test_a_changed_model_remembers_its_unit():
    fitted, globe = sk.variogram("log(zinc)", MEUSE).fit("spherical"), MEUSE.to_crs(4326)
    for model in (fitted.replace(nugget=0.1), sk.VariogramModel("nugget", nugget=0.1) + fitted):
        with refused("fitted to distances in"):
            sk.cross_validate("log(zinc)", globe, model)
    converted = fitted.replace(range=fitted.range / 1000)
    assert sk.cross_validate("log(zinc)", globe, converted).rmse == pytest.approx(0.392, abs=2e-3)
    with refused("Convert one"):
        fitted + sk.variogram("log(zinc)", globe).fit("spherical")


def test_a_column_of_longitudes_crosses_the_date_line():
    lon, lat = 177 + (SITES[:, 0] - 1000) * 0.006, -SITES[:, 1] / 100
    wrapped = (lon + 180) % 360 - 180
    data, at = points(np.c_[wrapped, lat], 4326, z=lon - 180), [(176, -17), (-176, -17)]
    found = sk.krige("z ~ x + y", data.assign(x=wrapped, y=lat), at, EXACT)
    assert_allclose(found.table["prediction"], [-4, 4])


@pytest.mark.parametrize("outcome", ["log(2000 - zinc + 1)", "log(-zinc + 2000)"])
def test_a_reflected_logarithm(outcome):
    found = sk.krige(outcome, MEUSE, MEUSE[:1], EXACT).back_transform()
    assert_allclose(found["prediction"], 2000 - MEUSE["zinc"][:1])
