"""From a formula, data and weights to checked arrays, stacked period by period."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core.arrays import Matrix, Positions, Sparse, Vector
from spatialkit.core.errors import SpatialKitError, count, listing, nearest_hint
from spatialkit.inputs import formulas
from spatialkit.inputs.checks import check_varies
from spatialkit.inputs.panels import Rows
from spatialkit.inputs.terms import Terms
from spatialkit.inputs.time_terms import is_made_from
from spatialkit.linalg.stacked import lagged
from spatialkit.models.specify.decay import Decay
from spatialkit.models.specify.regimes import COMMON, LEVEL, Regimes
from spatialkit.models.specify.slopes import column_slopes
from spatialkit.models.specify.switches import SPATIAL_ORDER
from spatialkit.models.specify.within import Within
from spatialkit.weights.graph import Graph

TermNames: TypeAlias = str | Iterable[str]
_MISSING_FIX = "Fill these in, or pass missing='drop' to leave those units out of data and weights."


@dataclass(frozen=True)
class Lag:
    """Some columns of X, lagged by one matrix."""

    name: str
    w: Graph
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Channel:
    """One column through which a variable acts. ``matrix`` is None for an unlagged column."""

    column: int
    matrix: Sparse | None
    slope: Vector

    def push(self) -> Vector:
        """The change in the column when the variable rises by one everywhere."""
        return self.slope if self.matrix is None else lagged(self.matrix, self.slope)


Channels = dict[str, list[Channel]]


@dataclass(frozen=True)
class Design:
    """``x`` holds the formula's columns, and then their spatial lags.

    ``case_weights`` average one. Once the rows are multiplied by their roots, ``root`` holds those.
    """

    formula: str
    outcome: str
    y: Vector
    x: Matrix
    names: tuple[str, ...]
    terms: Terms
    lags: tuple[Lag, ...]
    data: pd.DataFrame
    rows: Rows
    notes: tuple[str, ...]
    within: Within
    endogenous: list[int] = field(default_factory=list)  # columns of x
    outside: dict[str, Vector] = field(default_factory=dict)  # their instruments
    case_weights: Vector | None = None
    root: Vector | None = None
    decay: Decay | None = None  # if the weights of the lags were estimated
    regimes: Regimes | None = None

    @property
    def origins(self) -> list[int]:
        """For the formula's columns and then their lags, the column that each comes from."""
        return [*range(len(self.terms.names)), *(j for lag in self.lags for j in lag.columns)]

    @property
    def given_weights(self) -> Vector | None:
        """The case weights without the regimes' variances."""
        if self.regimes is None or self.regimes.precisions is None or self.case_weights is None:
            return self.case_weights
        return self.case_weights / self.regimes.precisions[self.regimes.codes]

    @property
    def shares(self) -> Vector:
        """Each row's part in a mean. A regime's variance says how precise it is, not how large."""
        sizes = np.ones(len(self.y)) if self.given_weights is None else self.given_weights
        return sizes / sizes.sum()

    def codes_of(self, data: pd.DataFrame) -> Positions:
        return np.zeros(len(data), int) if self.regimes is None else self.regimes.codes_of(data)

    def completed(self, x: Matrix, lags: Sequence[Lag], codes: Positions) -> Matrix:
        """The formula's columns for other rows, with their lags, and split by regime."""
        x = with_lags(x, lags)
        return x if self.regimes is None else self.regimes.split(x, codes)

    def x_for(self, data: pd.DataFrame, lags: Sequence[Lag]) -> Matrix:
        return self.completed(self.terms.matrix(data), lags, self.codes_of(data))

    @property
    def plain(self) -> tuple[Matrix, Positions]:
        """The formula's columns as they were before that, and each row's regime."""
        if self.regimes is None:
            return self.x[:, : len(self.terms.names)], np.zeros(len(self.y), int)
        return self.regimes.plain, self.regimes.codes

    @property
    def tangent(self) -> Matrix:
        """The derivatives of the mean in its parameters: ``x``, and that in an estimated decay."""
        return self.x if self.decay is None else np.column_stack([self.x, self.decay.column])

    @property
    def cells(self) -> tuple[Positions, Positions]:
        return self.rows.cells

    @property
    def ones(self) -> Vector:
        """The column of an intercept."""
        return np.ones(len(self.y)) if self.root is None else self.root

    @cached_property
    def channels(self) -> Channels:
        """How each factor of the formula acts."""
        return self._channels((name, s) for name, s in self.terms.slopes() if s is not None)

    @cached_property
    def channels_by_column(self) -> Channels:
        """How each column of the data acts, through every factor that uses it."""
        return self._channels(column_slopes(self.terms, skip=self.rows.period_ids.name))

    @cached_property
    def _sources(self) -> dict[int, tuple[int, Sparse | None, Vector | float]]:
        """By column of x: the formula's column, its matrix, and the rows in which it counts."""
        matrices: list[Sparse | None] = [None] * len(self.terms.names)
        matrices += [lag.w.matrix for lag in self.lags for _ in lag.columns]
        origins, cut = self.origins, dict[tuple[int, int], Sparse]()
        if self.regimes is None:
            return {i: (j, matrices[i], 1) for i, j in enumerate(origins)}
        found: dict[int, tuple[int, Sparse | None, Vector | float]] = {}
        for i, (source, regime) in enumerate(self.regimes.parts):
            if source == LEVEL:
                continue
            inside, a = (
                1.0 * ((self.regimes.codes == regime) | (regime == COMMON)),
                matrices[source],
            )
            table = inside.reshape(-1, self.within.n)
            if a is not None and np.ptp(table[0]):  # a regime of places, which receives the lag
                rows = sparse.csr_array(sparse.diags_array(table[0]) @ a)
                a, inside = cut.setdefault((id(a), regime), rows), np.ones(len(inside))
            found[i] = origins[source], a, inside
        return found

    def _channels(self, slopes: Iterable[tuple[str, Matrix]]) -> Channels:
        period = re.escape(str(self.rows.period_ids.name))
        # No unit can change its period, so period dummies have no effects.
        return {
            name: [
                Channel(column, matrix, slope[:, j] * rows)
                for column, (j, matrix, rows) in self._sources.items()
                if slope[:, j].any()
            ]
            for name, slope in slopes
            if not re.match(rf"({period}|C\(`?{period}`?(,.*)?\))\[T\.", name)
        }


def with_lags(x: Matrix, lags: Sequence[Lag]) -> Matrix:
    return np.hstack([x, *(lagged(lag.w.matrix, x[:, list(lag.columns)]) for lag in lags)])


def design_of(
    formula: str,
    data: pd.DataFrame,
    rows: Rows,
    lag_x: Mapping[str, tuple[Graph, TermNames | None]],
    intercept: bool = True,
) -> Design:
    """``lag_x`` gives each matrix by name, with the terms that it lags, or None for all."""
    stacked = data.iloc[rows.order].copy()
    parts, labelled = formulas.instrumented(formula), _by_id(stacked, rows)
    built = formulas.build(formula if parts is None else parts.structural, labelled, _MISSING_FIX)
    outcome, y, x, terms = built.outcome, built.y, built.x, built.terms
    if not intercept and terms.names[:1] == ["Intercept"]:
        x, terms = x[:, 1:], replace(terms, first=1)
    check_varies(y, outcome)
    _check_magnitudes(y[:, None], [outcome], 70)  # its fourth power must be a number
    _check_magnitudes(x, terms.names, 150)
    lags, notes = [], []
    for name, (w, wanted) in lag_x.items():
        columns = _all_that_vary(x, rows.cells[1]) if wanted is None else _columns_of(wanted, terms)
        lags.append(Lag(name, w, tuple(columns)))
        skipped = [n for j, n in enumerate(terms.names) if j not in columns and n != "Intercept"]
        if wanted is None and skipped:
            notes.append(f"{listing(skipped)} do not vary across the map, and get no spatial lag.")
        if not columns:
            raise SpatialKitError(
                "This model lags the regressors, but the formula has none to lag"
                + (
                    f": there is no variation across the map in {listing(skipped)}."
                    if skipped and wanted is None
                    else "."
                )
            )
    names = [*terms.names, *(f"{lag.name}.{terms.names[j]}" for lag in lags for j in lag.columns)]
    check_names(names)
    endogenous, outside = ([], {}) if parts is None else _instrumented(parts, labelled, terms, lags)
    return Design(
        formula,
        outcome,
        y,
        with_lags(x, lags),
        tuple(names),
        terms,
        tuple(lags),
        stacked,
        rows,
        tuple(notes),
        Within(len(y) // rows.periods, rows.periods),
        endogenous,
        outside,
    )


def _instrumented(
    parts: formulas.Instrumented, data: pd.DataFrame, terms: Terms, lags: Sequence[Lag]
) -> tuple[list[int], dict[str, Vector]]:
    """The endogenous columns and their instruments. The lag of one gets the lags of the others."""
    exogenous = formulas.build(parts.exogenous, data, _MISSING_FIX)
    columns = dict(zip(exogenous.terms.names, exogenous.x.T, strict=True))
    inner = [j for j, name in enumerate(terms.names) if name not in columns]
    outside = {name: z for name, z in columns.items() if name not in (*terms.names, "Intercept")}
    _check_magnitudes(np.column_stack([exogenous.x[:, :0], *outside.values()]), list(outside), 150)
    _check_apart(parts, data)
    if same := [name for name, z in outside.items() if np.array_equal(z, exogenous.y)]:
        raise SpatialKitError(f"{listing(same)} is the outcome, and cannot be an instrument.")
    if not inner or len(outside) < len(inner):
        raise SpatialKitError(
            f"There are {count(len(inner), 'endogenous column')} and "
            f"{count(len(outside), 'outside instrument')}. Each of the first needs one of the "
            "second, and no term in the brackets may also be a regressor outside them."
        )
    sources = [*range(len(terms.names)), *(j for lag in lags for j in lag.columns)]
    for lag in (lag for lag in lags if set(lag.columns) & set(inner)):
        own = {name: z for name, z in columns.items() if name in outside}
        outside |= {f"{lag.name}.{name}": lagged(lag.w.matrix, z) for name, z in own.items()}
    return [i for i, j in enumerate(sources) if j in inner], outside


def _check_apart(parts: formulas.Instrumented, data: pd.DataFrame) -> None:
    """Whatever is computed from an endogenous variable is endogenous too."""
    suspects = formulas.sole_columns(parts.endogenous, data)
    used = formulas.present_columns(formulas.sides(parts.exogenous)[1], data)
    if both := {x for x in suspects for u in used if u == x or is_made_from(u, x, lagged=False)}:
        raise SpatialKitError(
            f"{listing(sorted(both, key=str))} is endogenous, but a term outside the left of the "
            "brackets uses it too. Move that term there, and give it an instrument: "
            "[x + I(x**2) ~ z + I(z**2)]."
        )


def outcome_of(formula: str, data: pd.DataFrame, rows: Rows) -> Vector:
    alone = f"{formulas.sides(formula)[0]} ~ 1"
    return formulas.build(alone, _by_id(data.iloc[rows.order], rows), _MISSING_FIX).y


def _check_magnitudes(columns: Matrix, names: Sequence[str], digits: int) -> None:
    for name, size in zip(names, np.abs(columns).max(axis=0), strict=True):
        if size and abs(np.log10(size)) > digits:
            raise SpatialKitError(
                f"{name!r} has values of size {size:.1g}, too {'large' if size > 1 else 'small'} "
                "to compute with. If that is a code for missing values, replace it. Otherwise "
                "change the unit, or take logs."
            )


def _by_id(stacked: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """Messages name rows by their index, and ids tell the user more than row numbers do."""
    if rows.units.name is None:
        return stacked
    levels = [n for n in stacked.index.names if n is not None and n not in stacked.columns]
    return (stacked.reset_index(levels) if levels else stacked).set_axis(rows.labels)


def _all_that_vary(x: Matrix, period: Positions) -> list[int]:
    same_period = np.diff(period) == 0
    return np.flatnonzero((x[1:] != x[:-1])[same_period].any(axis=0)).tolist()


def _columns_of(wanted: TermNames, terms: Terms) -> list[int]:
    chosen: set[int] = set()
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if (columns := terms.positions(name)) is None:
            raise SpatialKitError(
                f"lag_x names {name!r}, which is not a term of the formula."
                f"{nearest_hint(name, terms.names)} Its columns are {listing(terms.names, 12)}."
            )
        chosen.update(columns)
    return sorted(chosen)


def check_names(names: Sequence[str]) -> None:
    taken = pd.Index([*SPATIAL_ORDER, *names])
    if taken.has_duplicates:
        raise SpatialKitError(
            f"Two parameters would be called {listing(taken[taken.duplicated()])}. "
            "Rename the column."
        )
