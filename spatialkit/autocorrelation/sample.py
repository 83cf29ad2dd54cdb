"""What every test starts from: checked values, lined up with the weights."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialkit.core.arrays import Positions, Sparse, Vector
from spatialkit.core.errors import SpatialKitError, warn
from spatialkit.inputs.checks import check_varies, finite
from spatialkit.inputs.ids import sorted_order
from spatialkit.inputs.places import geometry_of
from spatialkit.inputs.values import Variable, VariableLike, aligned
from spatialkit.weights.algebra import without_diagonal
from spatialkit.weights.graph import Graph
from spatialkit.weights.weights import WeightsLike, as_graph


@dataclass(frozen=True)
class Sample:
    """A variable and its weights, both sorted by id, so that row order cannot affect a seed."""

    name: str
    values: pd.Series
    w: Graph
    caller_order: Positions
    matching: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        return self.w.n

    @property
    def matrix(self) -> Sparse:
        return self.w.matrix

    def numbers(self) -> Vector:
        numbers = finite(self.values, self.name)
        check_varies(numbers, self.name)
        return numbers

    def centred(self) -> Vector:
        numbers = self.numbers()
        numbers -= numbers.mean()
        return numbers - numbers.mean()  # a large mean leaves rounding error after one pass

    def standardized(self) -> Vector:
        z = self.centred()
        return z / np.sqrt(z @ z / self.n)

    def notes(self) -> list[str]:
        return list(filter(None, (*self.matching, self.w.island_sentence)))


def prepare(
    y: VariableLike,
    w: WeightsLike,
    data: pd.DataFrame | None,
    *,
    raw: bool = False,
    keep_diagonal: bool = False,
) -> Sample:
    """Match ``y`` to ``w``. With ``raw``, the normalisation is undone."""
    w = as_graph(w, y if data is None else data)
    variable = aligned(y, w.roster, data)
    if geometry_of(data) is not None and w.origin.shapes is None:
        w = w.with_map(data)
    if raw:
        w = w.normalize("none")
    if raw and not keep_diagonal and _holds_shares(w):
        warn(
            "This test counts each link at its raw weight, but these weights were row-standardised "
            "before they were read or converted, so links count as fractions. For whole links, "
            "save the weights as .gal, or after w.normalize('none')."
        )
    if w.raw.diagonal().any() and not keep_diagonal:
        warn(
            "These weights make units their own neighbours, which would only measure that a "
            "value resembles itself. The diagonal was set to zero for this test."
        )
        w = replace(w, raw=without_diagonal(w.raw))
    _check_testable(w)
    return _sorted(variable, w)


def _holds_shares(w: Graph) -> bool:
    sums = w.raw.sum(axis=1)
    return bool((w.raw.data < 1).any() and np.allclose(sums[sums != 0], 1, atol=1e-4))


def _check_testable(w: Graph) -> None:
    if w.n < 4:
        raise SpatialKitError(f"A test of autocorrelation needs at least 4 units; got {w.n}.")
    if not w.n_links:
        raise SpatialKitError(
            "No unit has a neighbour, so there is nothing to test. Widen the rule."
        )
    if w.islands:
        warn(w.island_sentence)


def _sorted(variable: Variable, w: Graph) -> Sample:
    order = sorted_order(w.ids)
    if (order != np.arange(w.n)).any():
        w = w.reordered(order)
    back = np.argsort(order)[variable.caller_order]
    return Sample(variable.name, variable.values.iloc[order], w, back, variable.notes)
