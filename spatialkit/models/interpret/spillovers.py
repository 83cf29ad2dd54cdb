"""The derivative behind the impacts, taken apart: by unit, by order, and for one shock."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spatialkit.core import display, limits
from spatialkit.core.arrays import Sparse, Vector
from spatialkit.core.errors import SpatialKitError, check_number, listing, nearest_hint, warn
from spatialkit.inputs.door import public
from spatialkit.inputs.ids import as_ids
from spatialkit.inputs.terms import named
from spatialkit.linalg.filters import ByGroup, Exponential
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.interpret.impacts import Request, instability, short_run
from spatialkit.models.interpret.posterior import parts_of, posterior_mean
from spatialkit.models.specify.slopes import factors_by_column, time_terms_left_still
from spatialkit.models.specify.stacks import Stack
from spatialkit.weights.algebra import check_reach
from spatialkit.weights.graph import Graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def variable_named(fit: Solution, variable: str) -> str:
    if (name := named(variable, fit.design.channels)) is not None:
        return name
    raise SpatialKitError(
        f"{variable!r} is not a variable of this fit.{nearest_hint(variable, fit.design.channels)} "
        f"It has {listing(fit.design.channels, 12)}."
    )


def _held_fixed(fit: Solution, variable: str) -> list[str]:
    terms = fit.design.terms
    users = {
        column: names for column, names in factors_by_column(terms).items() if variable in names
    }
    return time_terms_left_still(terms, users, bool(fit.options.dynamic)) + [
        f"{listing(names)} all change with {column}, but this moves {variable!r} alone. For the "
        "whole effect, use .impacts(by='column'), or .predict() on changed data."
        for column, names in users.items()
        if len(names) > 1 and column != fit.design.rows.period_ids.name
    ]


def first_round(fit: Solution, variable: str) -> tuple[Sparse, Sparse]:
    """The two parts of βI + θW, with slopes that vary by unit, averaged over the periods."""
    variable, n = variable_named(fit, variable), fit.design.within.n
    for caution in (*instability(fit), *_held_fixed(fit, variable)):
        warn(caution)
    own, passed = sparse.csr_array((n, n)), sparse.csr_array((n, n))
    for channel in fit.design.channels[variable]:
        slope = sparse.diags_array(
            fit.beta[channel.column] * channel.slope.reshape(-1, n).mean(axis=0)
        )
        if channel.matrix is None:
            own = own + slope
        else:
            passed = passed + channel.matrix @ slope
    return own, passed


def weights_of(fit: Solution) -> Graph:
    if fit.matrices.w is None:
        raise SpatialKitError("This needs a fit with spatial weights. Fit the model again with w.")
    return fit.matrices.w


@posterior_mean
def by_unit(fit: Solution, variable: str) -> pd.DataFrame:
    w, (own, passed) = weights_of(fit), first_round(fit, variable)
    push, ones = own + passed, np.ones(w.n)
    direct = fit.spread_diagonal(push)
    total, sent = fit.spread(push @ ones), push.T @ fit.spread(ones, transposed=True)
    columns = {
        "direct": direct,
        "spill_in": total - direct,
        "spill_out": sent - direct,
        "total": total,
    }
    table = pd.DataFrame(columns, index=w.ids)
    return fit.by_id(table.groupby(level=0).mean() if fit.is_irregular else table)


@posterior_mean
def by_order(fit: Solution, variable: str, orders: int) -> pd.DataFrame:
    """Order q is (ρW)^q·βI + (ρW)^(q−1)·θW."""
    w, (own, passed), s = weights_of(fit), first_round(fit, variable), fit.filters.s
    if isinstance(s, Exponential):
        fit.require_usual_filters("impacts_by_order()")
    step = s.step if isinstance(s, ByGroup) else fit.point.rho * w.matrix
    check_reach(w.raw, orders // 2 + 1, f"orders={orders}")
    rows, terms = [], [own, step @ own + passed]
    left, sums = sparse.eye_array(w.n, format="csr"), terms[1].sum(axis=1)
    rows.append((own.diagonal().mean(), own.sum() / w.n))
    right = terms[1]
    for order in range(1, orders + 1):
        rows.append((left.multiply(right.T).sum() / w.n, sums.mean()))
        sums = step @ sums
        # The trace of a product needs only its halves, which fill in far more slowly.
        left, right = (left @ step, right) if order % 2 else (left, step @ right)
    table = pd.DataFrame(rows, columns=["direct", "total"])
    overall = short_run(fit, Request()).set_index(["variable", "effect"])["estimate"][
        variable_named(fit, variable)
    ]
    table.loc["beyond"] = overall[["direct", "total"]] - table.sum()
    table["indirect"] = table["total"] - table["direct"]
    return table[["direct", "indirect", "total"]].rename_axis("order") + 0.0


@public
@dataclass(frozen=True, eq=False, repr=False)
class Shock(display.Summarised):
    """The change in every expected outcome after a change in some units."""

    _title: str
    _outcome: str
    _table: pd.DataFrame
    _w: Graph

    @property
    def table(self) -> pd.DataFrame:
        """By id: the ``effect``, and the ``steps`` from the shock (0 where it strikes)."""
        return self._table.copy()

    def to_frame(self) -> pd.DataFrame:
        """The same as ``table``."""
        return self.table

    def summary(self) -> display.Text:
        ring = self._table["steps"].clip(upper=4).map("{:.0f}".format).replace("4", "4 or more")
        rings = self._table.groupby(ring)["effect"].agg(["size", "mean", "sum"])
        rings = rings.rename(columns={"size": "units"})
        return display.report(self._title, rings, {"Weights": self._w.label})

    def explain(self) -> display.Text:
        """In words: the change where the shock strikes, and the sum of those elsewhere."""
        struck, effect = self._table["steps"] == 0, self._table["effect"]
        return display.paragraphs(
            f"{self._title}. Where it strikes, {self._outcome} changes by "
            f"{display.number(effect[struck].mean(), 3)}. The changes in all other units add up "
            f"to {display.number(effect[~struck].sum(), 3)}.",
            "This is the new equilibrium that the model implies, at the estimates. It has no "
            "time in it, and it shows no uncertainty.",
        )

    def plot(self, data: object = None, *, ax: Axes | None = None) -> Axes:
        """A map of the effects. Weights that were read from a file need ``data``."""
        from spatialkit.plots.models import shock_map

        table = self._table.loc[self._w.ids]
        return shock_map(
            self._w.shapes(data), table["effect"], table["steps"] == 0, self._title, ax
        )


Units: TypeAlias = Hashable | Iterable[Hashable]


def _ids(unit: Units) -> pd.Index:
    units = as_ids(unit if isinstance(unit, Iterable) and not isinstance(unit, str) else [unit])
    if not len(units):
        raise SpatialKitError("Name at least one unit to shock.")
    return units.unique()


def period_with(fit: Solution, unit: Units | None) -> tuple[Graph, slice, str]:
    """The weights, the rows of the matrices, and words for the last period that has these units."""
    w = weights_of(fit)
    if not isinstance(w, Stack):
        return w, slice(None), ""
    having = [
        t for t, part in enumerate(w.parts) if unit is None or _ids(unit).isin(part.ids).all()
    ]
    if not having:
        raise SpatialKitError(f"No period has a row for each of {listing(_ids(unit))}.")
    t = having[-1]
    start = sum(part.n for part in w.parts[:t])
    return w.parts[t], slice(start, start + w.parts[t].n), f" in {fit.design.rows.period_ids[t]}"


def struck_units(w: Graph, unit: Units) -> tuple[Vector, Vector, str]:
    """1 where a shock strikes, every unit's steps from there, and the place in words."""
    units = _ids(unit)
    positions, struck = w.positions(units), np.zeros(w.n)
    struck[positions] = 1
    steps = csgraph.dijkstra(w.raw.T, indices=positions, unweighted=True, min_only=True)
    return struck, steps, f"{w.ids.name or 'unit'} {listing(units, 3)}"


@posterior_mean
def impact_matrix(fit: Solution, variable: str, units: Units | None) -> pd.DataFrame:
    (own, passed), known = first_round(fit, variable), fit.design.rows.units.unique()
    w, rows, _ = period_with(fit, units)
    chosen = w.positions(known[known.isin(w.ids)] if units is None else _ids(units))
    request = f"The effects of {len(chosen):,} units"
    limits.TABLE.check(3 * len(chosen) * own.shape[0], request, "Name fewer, in units=.")
    effects = fit.spread((own + passed)[:, rows][:, chosen].toarray())[rows][chosen]
    return pd.DataFrame(
        effects, w.ids[chosen].rename("effect on"), w.ids[chosen].rename("change in")
    )


def static_shock(fit: Solution, variable: str, unit: object, size: float) -> Shock:
    pushes = [(part, *first_round(part, variable)) for part in parts_of(fit)]
    size = check_number("size", size)
    w, rows, when = period_with(fit, unit)
    struck, steps, place = struck_units(w, unit)
    effect = sum(part.spread(size * (a + b)[:, rows] @ struck)[rows] for part, a, b in pushes)
    table = pd.DataFrame({"effect": effect, "steps": steps}, w.ids)
    title = f"Change in {fit.design.outcome} if {variable} changes by {size:g} in {place}{when}"
    return Shock(title, fit.design.outcome, fit.by_id(table), w)
