"""Which errors may be correlated: those of one cluster, of places near each other, or of a period.

Each kind gives the middle of a sandwich, Σ_ij k_ij·s_i·s_j', from the scores s of the rows.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Positions, Sparse
from spatialkit.core.distance import PointIndex
from spatialkit.core.errors import SpatialKitError, count
from spatialkit.inputs.checks import check_present
from spatialkit.inputs.periods import check_no_gaps, in_time_order
from spatialkit.inputs.places import geometry_of, locate, shapes_by_row
from spatialkit.inputs.tables import has_field
from spatialkit.inputs.values import column
from spatialkit.models.specify.design import Design
from spatialkit.models.specify.dummies import indicators
from spatialkit.models.specify.options import Options
from spatialkit.weights.graph import Graph

_FEW_CLUSTERS, _FEW_PERIODS, _SHORT = 30, 20, 4
GIVEN_CLUSTERS = "(cluster)"


@dataclass(frozen=True)
class Dependence:
    """Scores are summed in ``groups``, which lie in a table of ``periods`` by places.

    ``near`` weighs each pair of places once, within a period. A place is tied to its own last
    ``lags`` periods, with Bartlett's weights. ``df`` is that of Student's t, if one is used.
    """

    label: str
    groups: Positions
    periods: int = 1
    near: Sparse | None = None
    lags: int = 0
    df: float = np.inf
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.periods * self.near.shape[0] if self.near is not None else self.groups.max() + 1

    def meat(self, scores: Matrix) -> Matrix:
        k = scores.shape[1]
        flat = np.zeros((self.size, k))
        flat[: self.groups.max() + 1] = indicators(self.groups, np.ones(len(scores))).T @ scores
        sums = flat.reshape(self.periods, self.size // self.periods, k)
        half = sum(period.T @ period for period in sums) / 2
        if self.near is not None:
            half = half + sum(period.T @ (self.near @ period) for period in sums)
        for lag in range(1, self.lags + 1):
            products = np.tensordot(sums[lag:], sums[:-lag], ((0, 1), (0, 1)))
            half = half + (1 - lag / (self.lags + 1)) * products
        return np.asarray(half + np.transpose(half))


def dependence_of(design: Design, w: Graph | None, options: Options) -> Dependence | None:
    """None for errors that are independent and of one variance."""
    if options.cov == "robust":
        return Dependence("robust", design.cells[0])
    if options.cov == "cluster":
        return _clusters(design, options)
    if options.cov == "conley":
        return _conley(design, w, options)
    return _driscoll_kraay(design, options) if options.cov == "driscoll_kraay" else None


def with_cluster_column(data: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    """The clusters join the data, so that they follow its rows when some are dropped."""
    given = options.cluster
    if given is None:
        return data, options
    if _names_several(given, data):
        raise SpatialKitError(
            "cluster= takes one column. For errors that are tied across both places and periods, "
            "use cov='conley' with time_lags=, or cov='driscoll_kraay'. For a cluster of each "
            "combination, pass data.groupby([...]).ngroup()."
        )
    labels = column(given, data, exact=True)
    name = "the given groups" if labels.name is None else str(labels.name)
    return data.assign(**{GIVEN_CLUSTERS: labels.array}), replace(options, cluster=name)


def _names_several(given: object, data: pd.DataFrame) -> bool:
    """A list, or fixest's "state + year", whose sum would mean nothing."""
    if isinstance(given, str) and not has_field(data, given):
        parts = [part.strip(" `") for part in re.split(r"[+*^]", given)]
        if len(parts) < 2 or not all(has_field(data, part) for part in parts):
            return False
        # Texts that are added still tell every combination apart.
        return any(column(part, data, exact=True).dtype.kind in "iuf" for part in parts)
    return isinstance(given, list) and len(given) != len(data)


def _clusters(design: Design, options: Options) -> Dependence:
    labels = column(GIVEN_CLUSTERS, design.data, exact=True)
    name = str(options.cluster)
    check_present(labels, name, "Every row needs a cluster.")
    groups, names = pd.factorize(labels)
    if len(names) < 2:
        raise SpatialKitError(f"Clustering needs at least 2 clusters, and {name!r} has one value.")
    few = (
        f"There are only {len(names)} clusters. With fewer than {_FEW_CLUSTERS}, clustered errors "
        "tend to be too small, above all if the clusters differ in size."
    )
    label = f"clustered by {name} ({len(names):,} clusters)"
    return Dependence(
        label, groups, df=len(names) - 1, warnings=(few,) * (len(names) < _FEW_CLUSTERS)
    )


def _time_lags(design: Design, wanted: int) -> int:
    periods = design.rows.period_ids
    if wanted and wanted >= len(periods):
        raise SpatialKitError(f"time_lags={wanted} needs more periods; there are {len(periods)}.")
    if wanted:
        check_no_gaps(in_time_order(periods, strict=True))
    return wanted


def _driscoll_kraay(design: Design, options: Options) -> Dependence:
    t = len(design.rows.period_ids)
    usual = min(int(4 * (t / 100) ** (2 / 9)), t - 1)  # Newey and West (1994)
    lags = _time_lags(design, usual if options.time_lags is None else options.time_lags)
    few = (
        f"Driscoll–Kraay errors rest on the number of periods, and there are only {t}. With fewer "
        f"than {_FEW_PERIODS} they are too small. Use cov='conley' with time_lags=, or 'cluster'."
    )
    label = f"Driscoll–Kraay, with {count(lags, 'time lag')}"
    some = (
        f"With {t} periods, Driscoll–Kraay intervals are too narrow if shocks persist: in such "
        "simulations they cover 84% of the time with 30 periods, and 91% with 100."
    )
    warnings, notes = (few,) * (t < _FEW_PERIODS), (some,) * (_FEW_PERIODS <= t < 100)
    return Dependence(label, design.cells[1], t, None, lags, t - 1, warnings, notes)


def _conley(design: Design, w: Graph | None, options: Options) -> Dependence:
    (unit, period), cutoff = design.cells, options.cutoff
    assert cutoff is not None
    firsts = design.data.iloc[np.unique(unit, return_index=True)[1]]
    if geometry_of(firsts) is None and (w is None or w.origin.shapes is None):
        raise SpatialKitError(
            "Conley errors need to know where each unit is. Pass a GeoDataFrame as data, such as "
            "sk.read(path, x=..., y=..., crs=...) gives."
        )
    shapes = shapes_by_row(firsts) if w is None or geometry_of(firsts) is not None else w.shapes()
    places = locate(shapes, options.metric)
    index, n, length = PointIndex(places.xy, places.metric), len(shapes), places.length(cutoff)
    limits.LINKS.check(
        index.count_within(cutoff), f"cutoff={length}", "Check its unit, or lower it."
    )
    i, j, d = index.within(cutoff)  # each pair comes twice
    i, j, d = i[: len(d) // 2], j[: len(d) // 2], d[: len(d) // 2]
    weights = np.maximum(1 - d / cutoff, 0) if options.kernel == "bartlett" else np.ones(len(d))
    share, warnings = 2 * weights.sum() / (n * (n - 1)), []
    if not len(d):
        warnings.append(
            f"No two places are within {length}, so no spatial correlation is allowed for."
        )
    elif share > 0.2:
        warnings.append(
            f"Within {length} lies {share:.0%} of the weight of all pairs of places. Residuals sum "
            "to zero over the map, so with such a cutoff Conley errors are too small. Lower it."
        )
    lags, periods = _time_lags(design, options.time_lags or 0), int(period.max()) + 1
    if options.effects in ("unit", "twoway") and len(unit) < _SHORT * n:
        warnings.append(
            f"With {len(unit) / n:.3g} periods to a unit, its effect takes up {n / len(unit):.0%} "
            "of the errors' variance, and Conley errors are too small by as much. Compare with "
            "cov='cluster' by region, or fit each unit's change with sk.regress."
        )
    label = f"Conley, {options.kernel} kernel to {length}"
    label += f" and {count(lags, 'time lag')}" * (periods > 1)
    near = sparse.csr_array((weights, (i, j)), shape=(n, n))
    return Dependence(label, period * n + unit, periods, near, lags, warnings=tuple(warnings))
