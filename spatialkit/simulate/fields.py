"""Gaussian random fields, unconditional and conditional."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Seed, generator
from spatialkit.core.distance import PointIndex
from spatialkit.core.errors import SpatialKitError, check_number
from spatialkit.geostat import field_draws
from spatialkit.geostat.interpolate import Mean, kriging
from spatialkit.geostat.model import VariogramModel, check_model
from spatialkit.geostat.neighborhoods import Neighborhood
from spatialkit.geostat.pairs import Work
from spatialkit.geostat.samples import PlacesLike, read_samples
from spatialkit.geostat.targets import read_targets
from spatialkit.inputs.door import public
from spatialkit.inputs.places import locate, read_places
from spatialkit.inputs.values import VariableLike


@public
def field(
    model: VariogramModel,
    at: PlacesLike,
    *,
    draws: int | None = None,
    mean: Mean = None,
    formula: VariableLike | None = None,
    data: gpd.GeoDataFrame | None = None,
    neighbors: int | None = None,
    duplicates: str = "raise",
    metric: str | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.Series | pd.DataFrame:
    """A Gaussian random field with the variogram ``model``, at the rows of ``at``.

    Parameters
    ----------
    model
        The variogram. If it has no sill, each draw averages exactly ``mean``.
    at, duplicates, metric, n_jobs, progress
        As in ``krige``.
    draws, seed
        How many fields, and a number or Generator that makes them repeatable.
    mean
        The mean of the field, 0 by default. For a conditional field, as in ``krige``.
    formula, data
        Samples to make the field conditional on. Over many draws its mean and variance are then
        those of ``krige`` with the same arguments.
    neighbors
        Draws are exact, up to 6,000 places and samples. With ``neighbors`` they are sequential, an
        approximation for any size: each place depends on that many of those drawn before it.

    Returns
    -------
    Series or DataFrame
        Indexed like ``at``, and free of measurement error. With ``draws``, a column for each.

    References
    ----------
    Cressie (1993). Statistics for Spatial Data.

    Examples
    --------
    >>> import spatialkit as sk
    >>> model = sk.VariogramModel("exponential", partial_sill=1, range=10)
    >>> sk.simulate.field(model, [(0, 0), (1, 0), (50, 0)], seed=1).round(2).tolist()
    [0.35, 0.66, 0.34]
    """
    size = 1 if draws is None else limits.DRAWS.whole("draws", draws)
    rng, work, neighborhood = generator(seed), Work(n_jobs, progress), Neighborhood(neighbors)
    if (formula is None) != (data is None):
        raise SpatialKitError("A conditional field needs both formula= and data=.")
    if isinstance(at, VariogramModel):
        raise SpatialKitError("The model comes first: sk.simulate.field(model, at).")
    if formula is None or data is None:
        shapes = read_places(at, None)
        where = locate(shapes, metric)
        check_model(model, where.metric, where.unit)
        level = 0 if mean is None else check_number("mean", mean)
        values = level + field_draws.draw(model, where.xy, where.metric, size, neighbors, rng, work)
    else:
        samples = read_samples(formula, data, metric)
        samples, method, _ = kriging(samples, model, neighborhood, mean, duplicates)
        (shapes, targets), n = read_targets(at, samples), len(samples)
        targets = targets.snapped(PointIndex(samples.xy, samples.metric))[0]
        xy = np.vstack([samples.xy, targets.xy])
        free = field_draws.draw(model, xy, samples.metric, size, neighbors, rng, work)
        readings = free[:n] + rng.normal(0, np.sqrt(model.measurement_error), (n, size))
        # A free draw, bent through the samples by kriging what it misses them by.
        misses = samples.values[:, None] - readings
        values = free[n:] + method.predictor(samples, misses).predict(targets, work).prediction
        _check_complete(values)
    if draws is None:
        return pd.Series(values[:, 0], index=shapes.index, name="simulated")
    return pd.DataFrame(values, index=shapes.index).rename_axis(columns="draw")


def _check_complete(values: Matrix) -> None:
    if missing := int(np.isnan(values[:, 0]).sum()):
        raise SpatialKitError(
            f"At {missing:,} of the places the nearest samples cannot determine the trend. "
            "Raise neighbors=, or give the trend's coefficients as mean=."
        )
