"""Moran eigenvector maps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from spatialkit.autocorrelation.sample import Sample, prepare
from spatialkit.core import display
from spatialkit.core.arrays import Matrix, Positions, Sparse
from spatialkit.core.errors import SpatialKitError, collecting, count, warn
from spatialkit.filtering.spectrum import check_size, spectrum
from spatialkit.inputs.door import public
from spatialkit.inputs.places import locate
from spatialkit.weights.graph import Graph
from spatialkit.weights.thresholds import connecting_threshold
from spatialkit.weights.weights import WeightsLike, as_graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIES = (
    "Some eigenvalues are repeated, as on a regular grid, so any rotation of their maps would "
    "serve as well. One is fixed by the order of the ids; other ids would give other maps."
)
_SHOWN, _MOST_DRAWN = 5, 36
Which: TypeAlias = int | str | Iterable[int | str]  # maps, by number or by name


@public
def mem(w: WeightsLike, *, k: int | None = None) -> EigenvectorMaps:
    """Moran eigenvector maps: uncorrelated patterns, from the smoothest to the most chequered.

    They are the eigenvectors of MAM, where M = I − 11'/n centres and A = (W + W')/2. Each has
    mean 0 and length 1, and its Moran's I is n/S0 times its eigenvalue. W is used as normalised:
    for the binary matrix of the textbooks, pass ``w.normalize("none")``.

    Parameters
    ----------
    w
        Spatial weights, or a libpysal Graph or W.
    k
        By default all n − 1 are computed, for up to 4,000 units. ``k`` asks for the leading k only,
        which a sparse solver finds on far larger maps.

    Returns
    -------
    EigenvectorMaps
        With the ``vectors`` by id, and a ``table`` of their eigenvalues and Moran's I.

    References
    ----------
    Griffith (2003). Spatial Autocorrelation and Spatial Filtering.
    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal
        coordinate analysis of neighbour matrices (PCNM).

    Examples
    --------
    >>> import spatialkit as sk
    >>> columbus = sk.datasets.load("columbus")
    >>> w = sk.weights.contiguity(columbus, id="id")
    >>> sk.mem(w, k=3).table["moran"].round(2).to_dict()
    {'mem1': 1.01, 'mem2': 0.97, 'mem3': 0.9}
    """
    sample, notes = prepared(w, None, k)
    n = sample.n
    if k is not None and k >= n:
        raise SpatialKitError(f"{n:,} units have {n - 1:,} eigenvector maps; got k={k}.")
    values, vectors, repeated = spectrum(symmetric_part(sample.matrix), constant(n), k)
    table = pd.DataFrame(
        {"eigenvalue": values, "moran": n / sample.matrix.sum() * values},
        index=pd.Index([f"mem{j}" for j in range(1, len(values) + 1)], name="map"),
    )
    notes += (TIES,) if repeated.any() else ()
    if sample.w.counts_from_one:
        warn(
            "These weights number their rows from 1, and pandas numbers them from 0, so joining "
            "the maps to data would put each one row out. Read the weights with ids=data.index."
        )
    return EigenvectorMaps(table, vectors, sample.w, sample.caller_order, notes)


def symmetric_part(w: Sparse) -> Sparse:
    """z'Wz = z'Az for every z, so Moran's I sees only this part of W."""
    return (w + w.T) / 2


def constant(n: int) -> Matrix:
    return np.full((n, 1), n**-0.5)


def prepared(
    w: WeightsLike, data: pd.DataFrame | None, k: int | None
) -> tuple[Sample, tuple[str, ...]]:
    """Checked weights in the order of their ids, and notes on any gaps in the map."""
    w = as_graph(w)
    check_size(w.n, k)
    sample = prepare(np.zeros(w.n if data is None else len(data)), w, data)
    if sample.w.n_components == 1:
        return sample, sample.matching
    note = (
        f"The map falls into {sample.w.n_components:,} pieces with no link between them, so "
        "leading eigenvectors may only tell the pieces apart, or describe one of them. "
        + _how_to_connect(sample.w)
    )
    warn(note)
    return sample, (*sample.notes(), note)


def _how_to_connect(w: Graph) -> str:
    try:
        with collecting():  # any doubt about the CRS was raised when the weights were built
            shapes = w.shapes()
            threshold, unit = connecting_threshold(shapes), locate(shapes, None).unit
    except SpatialKitError:
        return "sk.weights.connecting_threshold(data) gives the distance band that connects it."
    step = 10.0 ** (math.floor(math.log10(threshold or 1)) - 3)
    enough = (math.floor(threshold / step) + 1) * step  # rounding down would leave the gap open
    return f"A distance band of {enough:.10g} {unit} would connect it."


@public
@dataclass(frozen=True, eq=False, repr=False)
class EigenvectorMaps(display.Summarised):
    """The result of ``sk.mem``. The maps are called mem1, mem2, ... by falling Moran's I."""

    _table: pd.DataFrame
    _vectors: Matrix
    _w: Graph
    _order: Positions
    _notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each map: its ``eigenvalue``, and its Moran coefficient ``moran``."""
        return self._table.copy()

    @property
    def vectors(self) -> pd.DataFrame:
        """A column for each map, indexed by id."""
        names = list(self._table.index)
        return pd.DataFrame(self._vectors[self._order], self._w.ids[self._order], names)

    def to_frame(self) -> pd.DataFrame:
        """The same as ``vectors``."""
        return self.vectors

    def summary(self) -> display.Text:
        table, moran = self._table, self._table["moran"]
        facts = {
            "Units": f"{self._w.n:,}",
            "Weights": self._w.label,
            "Maps": f"{len(table):,} of {self._w.n - 1:,}; Moran's I is positive for "
            f"{(moran > 0).sum():,} and negative for {(moran < 0).sum():,}",
            "Convention": "eigenvectors of the doubly centred (W + W')/2, of length 1",
        }
        if len(table) > 2 * _SHOWN:
            table = pd.concat([table.head(_SHOWN), table.tail(_SHOWN)])
            facts["Shown"] = f"the first and last {_SHOWN}; see .table"
        return display.report("Moran eigenvector maps", table, facts, self._notes)

    def explain(self) -> display.Text:
        """What the maps are, and what to be careful about."""
        moran = self._table["moran"]
        complete = len(moran) == self._w.n - 1
        return display.paragraphs(
            f"mem1 is the smoothest pattern that these weights allow: no variable can have a "
            f"Moran's I above its {display.number(moran.iloc[0])}. Each later map is the "
            "smoothest that is uncorrelated with all before it.",
            f"No variable can have a Moran's I below the {display.number(moran.iloc[-1])} of the "
            "last map. Every variable is its mean plus a weighted sum of the maps."
            if complete
            else f"Only {count(len(moran), 'leading map was', 'leading maps were')} computed.",
            "The maps come from the weights alone, and know nothing of any data. Their signs are "
            "a convention: a map and its negative are the same pattern.",
            *self._notes,
        )

    def plot(
        self,
        which: Which | None = None,
        *,
        data: pd.DataFrame | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Small maps of ``which``: numbers or names, as in [1, 2, "mem9"].

        The default is six, from the first to the last. Weights from a file need ``data``.
        """
        from spatialkit.plots.filtering import small_maps

        chosen = self._positions(which)
        titles = [f"{name}: I = {i:z.2f}" for name, i in self._table["moran"].iloc[chosen].items()]
        return small_maps(self._w.shapes(data), self._vectors[:, chosen], titles, ax)

    def _positions(self, which: Which | None) -> Positions:
        total = len(self._table)
        if which is None:
            spread = np.maximum(np.geomspace(1, total, 6).round().astype(np.intp) - 1, np.arange(6))
            return spread[spread < total]
        wanted = list(which) if isinstance(which, Iterable) and not np.isscalar(which) else [which]
        names = [name if isinstance(name, str) else f"mem{name!s}" for name in wanted]
        chosen = self._table.index.get_indexer(pd.Index(names))
        if not 0 < len(chosen) <= _MOST_DRAWN or (chosen < 0).any():
            raise SpatialKitError(
                f"which must list 1 to {_MOST_DRAWN} maps, by number (1 to {total:,}) or by name "
                f"('mem1'); got {which!r}."
            )
        return chosen
