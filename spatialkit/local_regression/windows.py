"""The kernel weights around each place, for many bandwidths at once and one tile at a time.

Places near each other share most of their windows. So a tile's weights are a small dense block,
and its local sums are one matrix product. Only a small map holds all its distances.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkit.core.arrays import Matrix, Positions, Vector
from spatialkit.core.distance import PointIndex, distance
from spatialkit.inputs.places import Locations

_FADED = 300.0  # exp(−300) counts as zero, because smaller numbers slow the processor down
# The number of bandwidths at which each kernel reaches zero.
KERNELS = {"bisquare": 1.0, "gaussian": (2 * _FADED) ** 0.5, "exponential": _FADED}
_JUST_INSIDE = 1.0000001  # the last neighbour, as in mgwr
_TILE = 64
_SMALL_MAP = 1_000  # places whose distances are kept between passes, in 16 MB


def kernel_weights(kernel: str, ratio2: Matrix) -> Matrix:
    """From (d/h)², which is overwritten: (1 − (d/h)²)², exp(−(d/h)²/2) or exp(−d/h)."""
    if kernel == "bisquare":
        np.subtract(1, ratio2, out=ratio2)
        return np.square(np.maximum(ratio2, 0, out=ratio2), out=ratio2)
    power = ratio2 / 2 if kernel == "gaussian" else np.sqrt(ratio2)
    return np.where(power < _FADED, np.exp(-np.minimum(power, _FADED)), 0)


@dataclass(frozen=True)
class Tile:
    """Some places (``rows``), and the samples that may count for them (``columns``), nearest first.

    For each bandwidth, ``radii`` has the h of each row, and ``widths`` the columns within reach.
    """

    kernel: str
    rows: Positions
    columns: Positions
    squares: Matrix
    radii: Matrix
    widths: Positions

    def weights(self, which: int = 0) -> Matrix:
        ratio2 = self.squares[:, : self.widths[which]] * self.radii[which, :, None] ** -2
        return kernel_weights(self.kernel, ratio2)

    def sums(self, values: Matrix, power: int = 1) -> Matrix:
        """Σ_j w_ij·values_j, by column of ``values``, bandwidth and row."""
        near = values[self.columns]
        found = np.empty((len(self.widths), len(self.rows), values.shape[1]))
        for which, width in enumerate(self.widths):
            w = self.weights(which)
            np.matmul(w if power == 1 else w**power, near[:width], out=found[which])
        return found.transpose(2, 0, 1)


@dataclass(frozen=True)
class _Surroundings:
    """What a tile is cut from. ``gaps`` is each column's distance from the nearest row, and
    ``ranked`` has each row's distances in order, if bandwidths count them.
    """

    rows: Positions
    columns: Positions
    gaps: Vector
    squares: Matrix
    ranked: Matrix | None


@dataclass(frozen=True, eq=False)
class Windows:
    """An ``adaptive`` bandwidth counts the nearest samples, and any other is a distance."""

    places: Locations
    kernel: str
    adaptive: bool

    @property
    def n(self) -> int:
        return len(self.places.xy)

    def label(self, bandwidth: float) -> str:
        return f"{bandwidth:,.0f} neighbours" if self.adaptive else self.places.length(bandwidth)

    @cached_property
    def index(self) -> PointIndex:
        return PointIndex(self.places.xy, self.places.metric)

    @cached_property
    def span(self) -> float:
        """The distance across the map, from one of its edges."""
        xy, metric = self.places.xy, self.places.metric
        edge = xy[distance(xy[0], xy, metric).argmax()]
        return float(distance(edge, xy, metric).max())

    @cached_property
    def _groups(self) -> list[Positions]:
        return self.index.tiles(_TILE)

    @cached_property
    def _kept(self) -> list[_Surroundings]:
        everything = self.n if self.adaptive else np.inf
        return [self._around(rows, self.places.xy[rows], everything) for rows in self._groups]

    def tiles(self, bandwidths: Sequence[float], at: Matrix | None = None) -> Iterator[Tile]:
        """Around the samples themselves, or around other places."""
        sizes = np.array(bandwidths, float)
        if at is None and self.n <= _SMALL_MAP:
            return (self._tile(around, sizes) for around in self._kept)
        groups = self._groups if at is None else PointIndex(at, self.places.metric).tiles(_TILE)
        xy = self.places.xy if at is None else at
        return (self._tile(self._around(rows, xy[rows], sizes.max()), sizes) for rows in groups)

    def _around(self, rows: Positions, at: Matrix, widest: float) -> _Surroundings:
        xy, metric = self.places.xy, self.places.metric
        # By the triangle inequality, the distances from one place rule most samples out for all.
        apart = distance(at[:, None], at, metric).max(axis=1)
        away, spread = distance(at[apart.argmin()], xy, metric), apart.min()
        if self.adaptive:
            widest = np.partition(away, int(widest) - 1)[int(widest) - 1] + spread
        columns = np.flatnonzero(away <= 1.001 * (KERNELS[self.kernel] * widest + spread))
        d = distance(at[:, None], xy[columns], metric)
        order = np.argsort(gaps := d.min(axis=0))
        squares = np.square(d.take(order, axis=1))
        ranked = np.sort(d, axis=1) if self.adaptive else None
        return _Surroundings(rows, columns[order], gaps[order], squares, ranked)

    def _tile(self, around: _Surroundings, sizes: Vector) -> Tile:
        if around.ranked is None:
            radii = np.repeat(sizes[:, None], len(around.rows), axis=1)
        else:
            radii = around.ranked[:, sizes.astype(int) - 1].T * _JUST_INSIDE
        radii = np.clip(radii, 1e-100, 1e100)  # a window on one spot holds all the samples there
        widths = np.searchsorted(around.gaps, KERNELS[self.kernel] * radii.max(axis=1))
        columns, squares = around.columns[: widths.max()], around.squares[:, : widths.max()]
        return Tile(self.kernel, around.rows, columns, squares, radii, widths)

    def sums(self, values: Matrix, bandwidth: float, power: int = 1) -> Matrix:
        """Σ_j w_ij·values_j for each sample i, with the weights raised to a power."""
        found = np.empty(values.shape)
        for tile in self.tiles([bandwidth]):
            found[tile.rows] = tile.sums(values, power)[:, 0].T
        return found

    def dense(self, bandwidth: float, at: Matrix | None = None) -> Matrix:
        found = np.zeros((self.n if at is None else len(at), self.n))
        for tile in self.tiles([bandwidth], at):
            found[np.ix_(tile.rows, tile.columns)] = tile.weights()
        return found
