"""Which samples take part in a prediction."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialkit.core.arrays import Matrix, Positions
from spatialkit.core.distance import PointIndex
from spatialkit.core.errors import SpatialKitError, check_number, check_whole

_CANDIDATES = 250_000  # held at once


@dataclass(frozen=True)
class Neighborhood:
    """The nearest ``count`` samples within ``radius``, provided that there are ``minimum``."""

    count: int | None = None
    radius: float | None = None
    minimum: int = 1

    def __post_init__(self) -> None:
        check_whole("min_neighbors", self.minimum)
        if self.count is not None and check_whole("neighbors", self.count) < self.minimum:
            raise SpatialKitError(
                "min_neighbors is more than neighbors, so no place could have it."
            )
        if self.radius is not None:
            check_number("radius", self.radius, above=0)

    def takes_all(self, n: int) -> bool:
        return self.radius is None and (self.count or n) >= n >= self.minimum

    def label(self, unit: str) -> str:
        words = "all samples" if self.count is None else f"the {self.count:,} nearest samples"
        if self.radius is not None:
            words += f" within {self.radius:,.6g} {unit}"
        return words + (f", at least {self.minimum}" if self.minimum > 1 else "")

    def groups(
        self, index: PointIndex, spots: Positions, at: Matrix, own: Positions | None = None
    ) -> Iterator[tuple[Positions, Positions]]:
        """Rows of ``at`` with equally many neighbours, and those neighbours as a matrix.

        ``own`` is a sample for each row to leave out. West wins a tie, and then south. Samples
        with one number in ``spots`` are taken together, as nothing but their values parts them.
        """
        n, twins = len(index.xy), int(np.bincount(spots).max()) - 1
        k = min(n, (self.count or n) + (own is not None) + twins)
        if self.radius is not None and k > 64:
            k = max(1, min(k, int(index.counts_around(at, self.radius).max())))
        for part in batches(len(at), _CANDIDATES // k):
            if own is not None and self.takes_all(n - 1):  # nothing to search for
                others = np.arange(n - 1)
                yield np.arange(len(at))[part], others + (others >= own[part, None])
                continue
            i, j, d = index.nearest(k, np.arange(n), at[part])
            order = np.argsort(i, kind="stable")
            j, d = j[order].reshape(-1, k), d[order].reshape(-1, k)
            if own is not None:
                d[j == own[part, None]] = np.inf
            reach = np.finfo(float).max if self.radius is None else self.radius + index.tolerance
            sizes = np.minimum((d <= reach).sum(axis=1), self.count or n)
            if twins:
                order = np.lexsort((j, d))
                j, d = np.take_along_axis(j, order, axis=1), np.take_along_axis(d, order, axis=1)
                last = spots[j[np.arange(len(j)), sizes - 1], None]
                cut_off = (spots[j] == last) & (np.arange(k) >= sizes[:, None]) & (d <= reach)
                sizes += cut_off.sum(axis=1)
            elif (sizes < k).any():
                j = np.take_along_axis(j, np.argsort(d, axis=1, kind="stable"), axis=1)
            for size in np.unique(sizes[sizes >= self.minimum]):
                rows = np.flatnonzero(sizes == size)
                yield part.start + rows, j[rows, :size]


def batches(n: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]
