"""Where to predict: at points, or for the mean over rectangles or polygons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialkit.core.arrays import Matrix, Positions, Vector
from spatialkit.core.distance import EARTH_RADIUS_KM, ON_THE_GLOBE, PointIndex
from spatialkit.core.errors import SpatialKitError, check_choice, check_number
from spatialkit.geostat.model import (
    VariogramModel,
    gamma_between,
)
from spatialkit.geostat.neighborhoods import batches
from spatialkit.geostat.samples import PlacesLike, Samples
from spatialkit.inputs.places import in_one_piece, locate, read_places, reprojected
from spatialkit.inputs.tables import rows_named

KM_PER_DEGREE = np.pi / 180 * EARTH_RADIUS_KM
_NODES = 400  # about this many stand for a polygon

BlockLike: TypeAlias = float | tuple[float, float] | str | None


@dataclass(frozen=True)
class Targets:
    """Centres and their trend. A block is a ``rectangle`` around each, or one of ``polygons``."""

    xy: Matrix
    trend: Matrix
    rectangle: tuple[float, float] | None = None
    polygons: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: slice | Positions | list[int]) -> Targets:
        polygons = None if self.polygons is None else self.polygons[rows]
        return replace(self, xy=self.xy[rows], trend=self.trend[rows], polygons=polygons)

    @property
    def are_points(self) -> bool:
        return self.rectangle is None and self.polygons is None

    @property
    def label(self) -> str:
        if self.rectangle is not None:
            return "blocks of {:g} by {:g}".format(*self.rectangle)
        return "points" if self.are_points else "polygons"

    def snapped(self, samples: PointIndex) -> tuple[Targets, Positions]:
        """Targets that rounding has moved off a sample are put back on it."""
        on = samples.coinciding(self.xy)
        return replace(self, xy=np.where(on[:, None] < 0, self.xy, samples.xy[on])), on

    def semivariances(
        self, model: VariogramModel, samples: Matrix, metric: str
    ) -> tuple[Matrix, Vector]:
        """The mean γ between each target and its row of ``samples``, and within each target."""
        if self.are_points:
            return gamma_between(model, self.xy[:, None], samples, metric), np.zeros(len(self))
        samples = np.broadcast_to(samples, (len(self), *samples.shape[-2:]))
        to_samples, within = np.empty(samples.shape[:2]), np.empty(len(self))
        size = 1 if self.rectangle is None else 4_000 // max(samples.shape[1], 16)
        for part in batches(len(self), size):
            nodes, shares = self[part].nodes(metric)
            outer = gamma_between(model, nodes[:, :, None], samples[part, None], metric, True)
            inner = gamma_between(model, nodes[:, :, None], nodes[:, None], metric, True)
            to_samples[part], within[part] = shares @ outer, shares @ inner @ shares
        return to_samples, within

    def nodes(self, metric: str) -> tuple[Matrix, Vector]:
        """Points that stand for each block, and their shares of its area."""
        if self.polygons is not None:
            return _polygon_nodes(self.polygons[0], metric)
        # Gauss-Legendre quadrature on 4 × 4 points, as in gstat.
        roots, weights = np.polynomial.legendre.leggauss(4)
        steps = np.stack(np.meshgrid(roots, roots), axis=-1).reshape(1, 16, 2)
        steps = steps * np.array(self.rectangle) / 2
        if metric in ON_THE_GLOBE:
            shrink = np.column_stack([np.cos(np.radians(self.xy[:, 1])), np.ones(len(self))])
            steps = steps / (KM_PER_DEGREE * shrink[:, None])
        return self.xy[:, None] + steps, np.outer(weights, weights).ravel() / 4


def _polygon_nodes(polygon: shapely.Geometry, metric: str) -> tuple[Matrix, Vector]:
    """The centroids of the pieces into which a grid cuts the polygon, however thin it is."""
    west, south, east, north = polygon.bounds
    wanted = np.sqrt(polygon.area / _NODES)
    side = max(wanted, max(east - west, north - south) / 100)
    x, y = map(np.ravel, np.meshgrid(np.arange(west, east, side), np.arange(south, north, side)))
    while True:
        pieces = shapely.intersection(shapely.box(x, y, x + side, y + side), polygon)
        filled = shapely.area(pieces) > 0
        x, y, pieces = x[filled], y[filled], pieces[filled]
        if len(pieces) >= _NODES / 2 or side <= wanted:
            break
        side /= 2  # the polygon fills little of its box, as islands far apart do
        x, y = np.r_[x, x + side, x, x + side], np.r_[y, y, y + side, y + side]
    nodes, areas = shapely.get_coordinates(shapely.centroid(pieces)), shapely.area(pieces)
    if metric in ON_THE_GLOBE:
        areas *= np.cos(np.radians(nodes[:, 1]))
    return nodes[None], areas / areas.sum()


def read_targets(
    at: PlacesLike, samples: Samples, block: BlockLike = None
) -> tuple[gpd.GeoSeries, Targets]:
    shapes = read_places(at, samples.map_crs)
    overlaid = reprojected(shapes, samples.map_crs)
    xy = locate(overlaid, samples.metric).xy
    targets = Targets(xy, samples.trend_at(at, xy))
    if isinstance(block, str):
        check_choice("block", block, ("polygons",))
        targets = replace(targets, polygons=_polygons(overlaid, samples))
    elif block is not None:
        sides = [check_number("block", side, above=0) for side in np.array(block, object, ndmin=1)]
        if len(sides) not in (1, 2):
            raise SpatialKitError("block is the side of a square, (width, height), or 'polygons'.")
        targets = replace(targets, rectangle=(sides[0], sides[-1]))
    if not targets.are_points and samples.trend_uses_coordinates:
        targets = replace(targets, trend=_block_trend(at, samples, targets))
    return shapes, targets


def _block_trend(at: PlacesLike, samples: Samples, blocks: Targets) -> Matrix:
    """The mean of the trend over each block. For x² that is not its value at the centre."""
    means = []
    for part in batches(len(blocks), 500 if blocks.rectangle is None else 20_000):
        some = blocks[part]
        pieces = [some] if some.polygons is None else [some[[i]] for i in range(len(some))]
        found = [piece.nodes(samples.metric) for piece in pieces]
        sizes = np.concatenate([[len(shares)] * len(nodes) for nodes, shares in found])
        xy = np.concatenate([nodes.reshape(-1, 2) for nodes, _ in found])
        weights = np.concatenate([np.tile(shares, len(nodes)) for nodes, shares in found])
        rows = np.arange(part.start, part.stop).repeat(sizes)
        trend = samples.trend_at(at.iloc[rows] if isinstance(at, pd.DataFrame) else None, xy)
        means.append(np.add.reduceat(weights[:, None] * trend, np.cumsum(sizes) - sizes))
    return np.vstack(means)


def _polygons(shapes: gpd.GeoSeries, samples: Samples) -> np.ndarray:
    if shapes.crs is not None and samples.metric in ON_THE_GLOBE:
        shapes = shapes.to_crs(samples.crs)
    geometry = in_one_piece(shapes)
    if (unfit := ~shapely.is_valid(geometry) | (shapely.area(geometry) == 0)).any():
        raise SpatialKitError(
            "block='polygons' needs valid polygons with an area, but "
            f"{rows_named(pd.Index(shapes.index[unfit]))} of `at` are not. Mend them with "
            ".make_valid(), or give block= a size to put rectangles around points."
        )
    return geometry
