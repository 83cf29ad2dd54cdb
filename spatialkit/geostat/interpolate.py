"""Kriging and inverse distance weighting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialkit.core.arrays import Matrix, Vector
from spatialkit.core.distance import ON_THE_GLOBE
from spatialkit.core.errors import (
    SpatialKitError,
    check_choice,
    check_number,
    count,
    listing,
    warn,
)
from spatialkit.geostat.model import (
    TOO_SMOOTH,
    VariogramModel,
    check_model,
    is_too_smooth,
    structures,
)
from spatialkit.geostat.neighborhoods import Neighborhood
from spatialkit.geostat.pairs import Work
from spatialkit.geostat.prediction import Prediction
from spatialkit.geostat.predictors import Method, check_global_size
from spatialkit.geostat.samples import PlacesLike, Samples, read_samples, without_twins
from spatialkit.geostat.targets import BlockLike, read_targets
from spatialkit.inputs.door import public
from spatialkit.inputs.tables import rows_named
from spatialkit.inputs.values import VariableLike

Mean = float | Sequence[float] | Mapping[str, float] | None


@public
def krige(
    formula: VariableLike,
    data: gpd.GeoDataFrame,
    at: PlacesLike,
    model: VariogramModel,
    neighbors: int | None = None,
    radius: float | None = None,
    *,
    min_neighbors: int = 1,
    mean: Mean = None,
    block: BlockLike = None,
    duplicates: str = "raise",
    metric: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Prediction:
    """The unbiased weighted average of the samples with the least variance, at each row of ``at``.

    Parameters
    ----------
    formula
        "zinc ~ 1" is ordinary kriging. "zinc ~ x + y" or "zinc ~ dist" is universal kriging; x and
        y are the coordinates, and ``at`` needs any other column.
    data, metric, n_jobs, progress
        As in ``variogram``.
    at
        A map, which is reprojected if need be, or (x, y) pairs in the CRS of ``data``.
    model
        The variogram of the variable or, with a trend, of its residuals.
    neighbors, radius
        Use only so many of the nearest samples, or those within this distance. Otherwise all are
        used, up to 10,000.
    min_neighbors
        A place with fewer gets NaN.
    mean
        A known mean, or the trend's known coefficients, for simple kriging.
    block
        Predict means over areas: the side of a square around each place, (width, height), or
        "polygons" for those of ``at``. The trend at a row of ``at`` stands for its whole block.
    duplicates
        Samples on one spot are refused, unless this is "average" or the model has a
        ``measurement_error``.

    Returns
    -------
    Prediction
        Its ``table`` has the ``prediction`` and its ``variance``, indexed like ``at``.

    References
    ----------
    Cressie (1993). Statistics for Spatial Data.

    Examples
    --------
    >>> import spatialkit as sk
    >>> meuse = sk.datasets.load("meuse")
    >>> model = sk.variogram("log(zinc) ~ 1", meuse).fit("spherical")
    >>> found = sk.krige("log(zinc) ~ 1", meuse, [(179_500, 331_000)], model)
    >>> found.table.iloc[0].round(2).to_dict()
    {'prediction': 5.85, 'variance': 0.21}
    """
    neighborhood = Neighborhood(neighbors, radius, min_neighbors)
    samples, method, notes = kriging(
        read_samples(formula, data, metric), model, neighborhood, mean, duplicates
    )
    return _predict(samples, method, notes, at, block, Work(n_jobs, progress))


@public
def idw(
    y: VariableLike,
    data: gpd.GeoDataFrame,
    at: PlacesLike,
    power: float = 2,
    *,
    neighbors: int | None = None,
    radius: float | None = None,
    min_neighbors: int = 1,
    metric: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Prediction:
    """Inverse distance weighting: Σ z_i·d_i^−power / Σ d_i^−power (Shepard 1968).

    On a sample the prediction is its value, or the average if several share the spot.

    Parameters
    ----------
    y
        A column name, an expression, a Series or an array.
    data, at, neighbors, radius, min_neighbors, metric, n_jobs, progress
        As in ``krige``.
    power
        The higher it is, the more the nearest samples count.

    Returns
    -------
    Prediction
        Its ``table`` has the ``prediction``, indexed like ``at``.

    References
    ----------
    Shepard (1968). A two-dimensional interpolation function for irregularly-spaced data.

    Examples
    --------
    >>> import spatialkit as sk
    >>> meuse = sk.datasets.load("meuse")
    >>> sk.idw("zinc", meuse, [(179_500, 331_000)]).table.iloc[0].round(1).to_dict()
    {'prediction': 489.6}
    """
    samples = read_samples(y, data, metric)
    method = inverse_distance(samples, power, Neighborhood(neighbors, radius, min_neighbors))
    return _predict(samples, method, [], at, None, Work(n_jobs, progress))


def inverse_distance(samples: Samples, power: float, neighborhood: Neighborhood) -> Method:
    if samples.has_trend:
        raise SpatialKitError("IDW has no trend. Name the variable alone, or use sk.krige.")
    return Method(neighborhood, power=check_number("power", power, at_least=0))


def kriging(
    samples: Samples, model: object, neighborhood: Neighborhood, mean: Mean, duplicates: str
) -> tuple[Samples, Method, list[str]]:
    """The samples to use, the checked method, and notes on both."""
    check_choice("duplicates", duplicates, ("raise", "average"))
    model, given = check_model(model, samples.metric, samples.unit), len(samples)
    if duplicates == "average" or not model.measurement_error:
        samples = without_twins(samples, duplicates)
    if neighborhood.takes_all(len(samples)):
        check_global_size(len(samples))
    notes = cautions(model)
    if len(samples) < given and model.measurement_error:
        notes.append(
            "An average of several readings is taken to have the measurement error of one, so the "
            "variances are too large. Leave out duplicates= to give each reading its weight."
        )
    for note in notes:
        warn(note)
    if len(samples) < given:
        notes.append(f"Samples on one spot were averaged, leaving {len(samples):,} of {given:,}.")
    return samples, Method(neighborhood, model, _coefficients(mean, samples)), notes


def cautions(model: VariogramModel) -> list[str]:
    notes = [TOO_SMOOTH] if is_too_smooth(model) else []
    if model.family != "nugget" and not model.practical_range:
        notes.append(
            "The model has a partial sill of 0, so it is a pure nugget. The map will be flat at "
            "the mean or trend, except at the samples. If you meant that, use family='nugget'."
        )
    if any(part.family == "linear" and part.range for part in structures(model)):
        notes.append(
            "A linear model with a range is valid along a line only. On a map its variances can "
            "be too small. Use family='spherical' or 'circular'."
        )
    return notes


def _coefficients(mean: Mean, samples: Samples) -> Vector | None:
    if mean is None:
        return None
    names = samples.terms.names if samples.terms else ["Intercept"]
    if isinstance(mean, Mapping | pd.Series):
        values = [mean[name] for name in names] if set(mean.keys()) == set(names) else []
    else:
        values = list(np.array(mean, object, ndmin=1))
    if len(values) != len(names):
        raise SpatialKitError(
            f"mean= needs one number for each column of the trend: {listing(names, 20)}."
        )
    return np.array([check_number("mean", value) for value in values])


def unreached(prediction: Vector, labels: pd.Index, samples: Samples, method: Method) -> list[str]:
    """A warning and a note, if some places have no prediction."""
    missing = np.isnan(prediction)
    if not missing.any():
        return []
    reason = "Too few samples are in reach"
    if samples.has_trend and method.known is None:
        reason += ", or those in reach cannot determine the trend there"
    note = (
        f"{count(int(missing.sum()), 'place has', 'places have')} no prediction (NaN), out of "
        f"{len(missing):,}: {rows_named(labels[missing])}. {reason}. Each prediction uses "
        f"{method.neighborhood.label(samples.unit)}; raise radius= or neighbors= to fill the gaps."
    )
    warn(note)
    return [note]


def _far_away(samples: Samples, xy: Matrix) -> list[str]:
    """A warning and a note, if degrees seem to be given for a projected map."""
    low, high = samples.xy.min(axis=0), samples.xy.max(axis=0)
    if samples.metric in ON_THE_GLOBE or np.abs(xy).max() > 360 or np.abs(samples.xy).max() <= 360:
        return []
    if np.maximum(low - xy, xy - high).max(axis=1).min() <= (high - low).max():
        return []
    note = (
        "The places in `at` lie far from all samples, and look like longitude and latitude. "
        "Pairs are read in the CRS of the data; give degrees as a GeoDataFrame with crs=4326."
    )
    warn(note)
    return [note]


def _predict(
    samples: Samples, method: Method, notes: list[str], at: PlacesLike, block: BlockLike, work: Work
) -> Prediction:
    shapes, targets = read_targets(at, samples, block)
    found = method.predictor(samples).predict(targets, work)
    table = pd.DataFrame({"prediction": found.prediction[:, 0]}, index=shapes.index)
    if method.model is not None:
        table["variance"] = found.variance
    notes = notes + _far_away(samples, targets.xy)
    notes += unreached(found.prediction[:, 0], shapes.index, samples, method)
    return Prediction(samples, method, shapes, targets, table, found.lagrange, tuple(notes))
