"""Samples: places, values and a trend, in an order that does not depend on the caller's rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS
from scipy import linalg

from spatialkit.core.arrays import Matrix, Positions, Vector
from spatialkit.core.distance import ON_THE_GLOBE
from spatialkit.core.errors import SpatialKitError, count, listing
from spatialkit.inputs import formulas
from spatialkit.inputs.checks import finite
from spatialkit.inputs.places import MapLike, locate, shapes_by_row
from spatialkit.inputs.storage import plain
from spatialkit.inputs.tables import check_frame, has_field, rows_named, stored
from spatialkit.inputs.terms import Terms
from spatialkit.inputs.values import VariableLike, column, name_of

_FIX = "Fill these in, or drop the rows with data.dropna(subset=...)."

PlacesLike: TypeAlias = MapLike | Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Samples:
    """Sorted from west to east, so that ties, seeds and rounding ignore the order of the rows.

    ``rows`` holds each sample's position among the caller's ``labels``. ``coordinates`` lists
    which of x and y the formula takes from the geometry.
    """

    name: str
    xy: Matrix
    values: Vector
    trend: Matrix
    rows: Positions
    labels: pd.Index
    metric: str
    unit: str
    crs: CRS | int | None
    map_crs: CRS | None
    terms: Terms | None
    coordinates: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def has_trend(self) -> bool:
        return self.terms is not None and self.terms.names != ["Intercept"]

    @property
    def trend_uses_coordinates(self) -> bool:
        return self.terms is not None and any(c in self.terms.columns for c in self.coordinates)

    @property
    def residual_name(self) -> str:
        return f"{self.name} residuals" if self.has_trend else self.name

    @property
    def trend_label(self) -> str:
        return self.terms.source.strip() if self.terms and self.has_trend else "a constant mean"

    @property
    def distances(self) -> str:
        return f"{self.metric.replace('_', '-')}, in {self.unit}"

    def take(self, kept: Positions) -> Samples:
        parts = {name: getattr(self, name)[kept] for name in ("xy", "values", "trend", "rows")}
        return replace(self, **parts)

    def labelled(self, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """One value for each sample, back in the caller's order and with the caller's labels."""
        frame = pd.DataFrame(columns, index=self.labels[self.rows])
        return frame.iloc[np.argsort(self.rows)]

    def places(self) -> Positions:
        """A number for each sample, shared by samples on one spot."""
        return np.r_[0, np.cumsum(np.diff(self.xy, axis=0).any(axis=1))]

    def residuals(self) -> Vector:
        """What least squares leaves after the trend."""
        basis = linalg.orth(self.trend / _norms(self.trend))
        return self.values - basis @ (basis.T @ self.values)

    def trend_at(self, at: PlacesLike | None, xy: Matrix) -> Matrix:
        """The columns of the trend at other places."""
        if self.terms is None or not self.has_trend:
            return np.ones((len(xy), 1))
        frame = at if isinstance(at, pd.DataFrame) else pd.DataFrame(index=range(len(xy)))
        frame = _with_coordinates(frame, self.coordinates, _continuous(xy, self.xy, self.metric))
        if absent := [name for name in self.terms.columns if not has_field(frame, name)]:
            raise SpatialKitError(
                f"The trend needs {listing(absent)} at the places to predict as well, and `at` "
                "has no such column. Add it, with geopandas.sjoin say, or leave it out of the "
                "formula."
            )
        return self.terms.matrix(frame, "Fill these in, or drop these rows of `at`.")


def read_samples(formula: VariableLike, data: gpd.GeoDataFrame, metric: str | None) -> Samples:
    """``formula`` is "y ~ trend", or a variable alone, which stands for "y ~ 1"."""
    check_frame(data)
    shapes = shapes_by_row(data)
    where = locate(shapes, metric)
    xy = _continuous(where.xy, where.xy, where.metric)
    plain_axes = [n for n, axis in zip("xy", xy.T, strict=True) if _is_coordinate(data, n, axis)]
    wraps = "x" not in plain_axes and _is_coordinate(data, "x", where.xy[:, 0])  # the date line
    coordinates = ("x", *plain_axes) if wraps else tuple(plain_axes)
    terms = None
    if isinstance(formula, str) and formulas.is_formula(formula) and not has_field(data, formula):
        added = [c for c in coordinates if c not in data or c not in plain_axes]
        frame = _with_coordinates(data, added, xy)
        built = formulas.build(formula, frame, _FIX)
        name, values, trend, terms = built.outcome, built.y, built.x, built.terms
        outcome = formulas.outcome_columns(formula, frame)
        if invented := [c for c in outcome if not has_field(data, c)]:
            raise SpatialKitError(f"The data have no column {invented[0]!r} to predict.")
    else:
        series = column(formula, data)
        name = name_of(series)
        values, trend = finite(series, name, _FIX), np.ones((len(data), 1))
    if not trend.shape[1]:
        raise SpatialKitError("The formula has no terms. Write 'y ~ 1'; a known mean is mean=.")
    rows = np.lexsort((*trend.T, values, where.xy[:, 1], where.xy[:, 0]))
    return Samples(
        name=name,
        xy=where.xy[rows],
        values=values[rows],
        trend=trend[rows],
        rows=rows,
        labels=data.index.copy(),
        metric=where.metric,
        unit=where.unit,
        crs=4326 if where.metric in ON_THE_GLOBE else shapes.crs,
        map_crs=shapes.crs,
        terms=terms,
        coordinates=coordinates,
    )


def _is_coordinate(data: pd.DataFrame, name: str, axis: Vector) -> bool:
    """A column x or y is an ordinary variable, unless it only repeats the geometry."""
    if name not in data:
        return not has_field(data, name)
    values = plain(stored(data, name))
    return values.dtype.kind in "iuf" and np.allclose(values, axis, rtol=1e-12, atol=0)


def _with_coordinates(frame: pd.DataFrame, names: Sequence[str], xy: Matrix) -> pd.DataFrame:
    return pd.DataFrame(frame).assign(**{name: xy[:, "xy".index(name)] for name in names})


def _continuous(xy: Matrix, samples: Matrix, metric: str) -> Matrix:
    """Longitudes that do not jump at the date line, for use in a trend."""
    if metric not in ON_THE_GLOBE:
        return xy
    middle = np.angle(np.exp(1j * np.radians(np.sort(samples[:, 0]))).sum(), deg=True)
    return xy - np.outer(np.round((xy[:, 0] - middle) / 360), [360, 0])


def _norms(trend: Matrix) -> Vector:
    return np.maximum(np.linalg.norm(trend, axis=0), 1e-300)


def trend_basis(samples: Samples) -> Matrix:
    """B such that trend · B has orthonormal columns, so that units and origin do not matter."""
    norms = _norms(samples.trend)
    r = np.linalg.qr(samples.trend / norms, mode="r")
    names = np.array(samples.terms.names if samples.terms else ["Intercept"])
    if len(samples) < len(names):
        raise SpatialKitError(
            f"The trend has {len(names)} columns, but there are only {len(samples)} samples."
        )
    if (redundant := np.abs(np.diag(r)) < 1e-11).any():
        raise SpatialKitError(
            f"In the trend, {listing(names[redundant])} is constant or a combination of the terms "
            "before it. Leave it out, or centre the coordinates before taking high powers."
        )
    return np.linalg.inv(r) / norms[:, None]


def without_twins(samples: Samples, duplicates: str) -> Samples:
    """One sample to a place: the average, under the label of the first, or else an error."""
    places = samples.places()
    sizes = np.bincount(places)
    if sizes.max() == 1:
        return samples
    if duplicates == "raise":
        twins = samples.labels[samples.rows[sizes[places] > 1]]
        raise SpatialKitError(
            f"{count(int((sizes > 1).sum()), 'place has', 'places have')} more than one sample "
            f"({rows_named(twins)}), and no surface can pass through two values at one point.\n"
            "Pass duplicates='average', or treat the difference as noise by giving the model a "
            "measurement_error=. If the rows are different times, select one."
        )
    first = np.cumsum(sizes) - sizes
    return replace(
        samples.take(first),
        values=np.add.reduceat(samples.values, first) / sizes,
        trend=np.add.reduceat(samples.trend, first) / sizes[:, None],
    )
