"""Autocorrelation ring by ring: how far does the likeness reach?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.autocorrelation.global_tests import GEARY, MORAN, neighbor_similarity
from spatialkit.autocorrelation.null import ALL_METHODS, Inference
from spatialkit.autocorrelation.sample import Sample, prepare
from spatialkit.core import display, limits
from spatialkit.core.arrays import Seed, Sparse, generator
from spatialkit.core.distance import PointIndex
from spatialkit.core.errors import SpatialKitError, check_choice, check_number, warn
from spatialkit.inputs.door import public
from spatialkit.inputs.places import Locations, locate
from spatialkit.inputs.values import VariableLike
from spatialkit.weights.algebra import NORMALIZATIONS, check_reach, rings
from spatialkit.weights.weights import WeightsLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _column(name: str) -> property:
    return property(lambda self: self.table[name], doc=f"The {name} of each ring.")


@public
@dataclass(frozen=True, eq=False, repr=False)
class Correlogram(display.Summarised):
    """A global test for each ring of neighbours."""

    _name: str
    _table: pd.DataFrame
    _facts: dict[str, str]
    _axis: str
    _notes: tuple[str, ...]

    statistic = _column("statistic")
    expected = _column("expected")
    variance = _column("variance")
    z = _column("z")
    pvalue = _column("pvalue")

    @property
    def table(self) -> pd.DataFrame:
        """By order, or by the upper end of the band. ``islands`` have no one in that ring."""
        return self._table.copy()

    def to_frame(self) -> pd.DataFrame:
        """The same as ``table``."""
        return self.table

    def summary(self) -> display.Text:
        return display.report(f"Correlogram: {self._name}", self._table, self._facts, self._notes)

    def explain(self) -> display.Text:
        """How far the autocorrelation reaches."""
        alike = (self._table["z"] > 0) & (self._table["pvalue"] <= 0.05)
        reach = int(alike.cumprod().sum())
        if not reach:
            finding = "In the first ring, units are not significantly alike at the 5% level."
        elif reach == len(alike):
            finding = (
                "Units are significantly alike in every ring. So long a reach often means a "
                "trend across the map, which is best removed first."
            )
        else:
            finding = (
                f"Units are significantly alike out to {self._table.index[reach - 1]:g} "
                f"({self._axis}), and not in the next ring."
            )
        return display.paragraphs(
            f"{self._name}. {finding}",
            "Each ring is tested by itself, with no adjustment for the number of rings. Negative "
            "values far out are usual when near ones are positive, as deviations sum to zero.",
            *self._notes,
        )

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The statistic by ring, over the band in which 95% of patternless maps fall."""
        from spatialkit.plots.charts import correlogram_chart

        return correlogram_chart(self._table, self._axis, self._name, ax)


@public
def correlogram(
    y: VariableLike,
    w: WeightsLike,
    data: pd.DataFrame | None = None,
    inference: str = "randomization",
    *,
    orders: int = 5,
    bands: Sequence[float] | None = None,
    metric: str | None = None,
    statistic: str = "moran",
    alternative: str = "two-sided",
    permutations: int = 999,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    adjust_n: bool = False,
) -> Correlogram:
    """Moran's I (or, with statistic="geary", Geary's C) for ever more distant neighbours.

    All links in a ring count alike, and it is normalised as ``w`` is.

    Parameters
    ----------
    y, w, data, inference, alternative, permutations, seed, n_jobs, progress, adjust_n
        As in ``moran``.
    orders
        The number of rings. Ring k holds the units exactly k links of ``w`` away.
    bands
        Edges such as [0, 50, 100], to make the rings instead the distances (0, 50] and (50, 100] on
        the map.
    metric
        How the bands are measured, as in ``variogram``.
    statistic
        "moran" or "geary".

    Returns
    -------
    Correlogram
        Its ``table`` has a test for each ring.

    References
    ----------
    Cliff and Ord (1981). Spatial Processes: Models and Applications.

    Examples
    --------
    >>> import spatialkit as sk
    >>> columbus = sk.datasets.load("columbus")
    >>> w = sk.weights.contiguity(columbus, id="id")
    >>> sk.correlogram("crime", w, columbus, orders=3).statistic.round(2).tolist()
    [0.5, 0.14, -0.15]
    """
    method = Inference(
        inference, alternative, permutations, generator(seed), n_jobs, progress
    ).checked(ALL_METHODS)
    check_choice("statistic", statistic, ("moran", "geary"))
    if adjust_n and statistic == "geary":
        raise SpatialKitError("adjust_n applies to Moran's I only.")
    if bands is None and metric is not None:
        warn("metric= is not used without bands=. Orders of neighbours come from w.")
    if bands is not None and orders != 5:
        warn("orders= is not used with bands=.")
    sample, which = prepare(y, w, data), MORAN if statistic == "moran" else GEARY
    labels: pd.Index
    if bands is None:
        labels = pd.RangeIndex(1, limits.STEPS.whole("orders", orders) + 1, name="order")
        check_reach(sample.w.raw, orders, f"orders={orders}")
        matrices: Iterator[Sparse] = islice(rings(sample.w.raw), orders)
        axis, source = "order of neighbour", sample.w.label
    else:
        edges = _checked_edges(bands)
        places = locate(sample.w.shapes(data), metric)
        labels, matrices = pd.Index(edges[1:], name="distance"), _bands(places, edges)
        axis = f"upper end of the distance band, {places.unit}"
        source = (
            f"{places.metric.replace('_', ' ')} bands, {NORMALIZATIONS[sample.w.normalization]}"
        )

    rows = {}
    for label, ring in zip(labels, matrices, strict=False):
        if ring.nnz:
            ringed = _with_links(sample, ring)
            row = neighbor_similarity(which, ringed, method, adjust_n).table
            rows[label] = row.assign(links=ring.nnz, islands=len(ringed.w.islands))
    if not rows:
        raise SpatialKitError("No pair of units falls into any band. Check the bands' units.")
    if len(rows) < len(labels):
        warn(f"Only {len(rows)} of the {len(labels)} rings hold any pair; the rest are left out.")
    table = pd.concat(rows.values()).set_axis(pd.Index(list(rows), name=labels.name))
    facts = {"Units": f"{sample.n:,}", "Rings": source, "Inference": method.label}
    if which.convention:
        facts["Convention"] = which.convention
    return Correlogram(f"{which.name} of {sample.name}", table, facts, axis, sample.matching)


def _with_links(sample: Sample, links: Sparse) -> Sample:
    return replace(sample, w=replace(sample.w, raw=links))


def _checked_edges(bands: Sequence[float]) -> list[float]:
    limits.CLASSES.check(len(bands) if isinstance(bands, Sized) else 1, "bands=", "Give fewer.")
    edges = [check_number("Each of bands", edge, at_least=0) for edge in np.ravel(bands)]
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise SpatialKitError(f"bands must be rising edges, such as [0, 50, 100]; got {bands!r}.")
    return edges


def _bands(places: Locations, edges: list[float]) -> Iterator[Sparse]:
    index, n = PointIndex(places.xy, places.metric), len(places.xy)
    limits.LINKS.check(index.count_within(edges[-1]), "The last band", "End the bands sooner.")
    i, j, d = index.within(edges[-1])
    for low, high in pairwise(edges):
        # Units on one spot belong to a first band that starts at zero.
        keep = ((d > low + index.tolerance) | (low == 0)) & (d <= high + index.tolerance)
        yield sparse.csr_array((np.ones(keep.sum()), (i[keep], j[keep])), shape=(n, n))
