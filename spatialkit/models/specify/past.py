"""The earlier values that serve as instruments in dynamic GMM."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Positions
from spatialkit.core.errors import SpatialKitError, listing, nearest_hint
from spatialkit.inputs import formulas, panels
from spatialkit.inputs.checks import as_floats
from spatialkit.inputs.periods import time_steps
from spatialkit.inputs.time_terms import is_made_from
from spatialkit.inputs.values import column
from spatialkit.models.specify.design import Design
from spatialkit.models.specify.matrices import Matrices
from spatialkit.models.specify.options import Options
from spatialkit.models.specify.slopes import factors_by_column
from spatialkit.models.specify.switches import SPACE_TIME_LAG, TIME_LAG
from spatialkit.weights.graph import Graph


@dataclass(frozen=True)
class Source:
    """A variable whose values from ``first`` steps back are unrelated to a change in the error.

    ``table`` has a row for each step and a column for each unit, with NaN where it is unknown.
    It instruments the ``columns`` of X, and has spatial lags in the matrices of ``lags``.
    """

    table: Matrix
    first: int
    columns: tuple[int, ...]
    lags: tuple[Graph, ...]


@dataclass(frozen=True)
class Record:
    """``steps`` gives each of the design's rows its place in the tables."""

    sources: tuple[Source, ...]
    steps: Positions


def record_of(
    formula: str, data: pd.DataFrame, design: Design, matrices: Matrices, options: Options
) -> Record:
    """``data`` has all the rows, also those that only supply earlier values."""
    rows, past = design.rows, options.past
    units, times = panels.keys(data, rows.unit_ids.name, rows.period_ids.name)
    steps, places = time_steps(times, units)[0], rows.unit_ids.get_indexer(units)
    shape, used = (steps.max() + 1, len(rows.unit_ids)), places >= 0
    limits.READINGS.check(shape[0] * shape[1], "This panel", "Check the column of periods.")

    def table(expression: str) -> Matrix:
        values, found = as_floats(column(expression, data), expression), np.full(shape, np.nan)
        found[steps[used], places[used]] = np.where(np.isfinite(values), values, np.nan)[used]
        return found

    own = tuple(j for j, name in enumerate(design.names) if name in (TIME_LAG, SPACE_TIME_LAG))
    is_spatial = matrices.lag is not None or SPACE_TIME_LAG in design.names
    spatial = (matrices.w,) if is_spatial and matrices.w else ()
    sources = [Source(table(formulas.sides(formula)[0].strip()), 2, own, spatial)]
    origins = [*range(len(design.terms.names)), *(j for lag in design.lags for j in lag.columns)]
    for first, names in ((2, past.endogenous), (1, past.predetermined)):
        for name in [names] if isinstance(names, str) else names:
            j = _position(name, design)
            columns = tuple(i for i, origin in enumerate(origins) if origin == j)
            if any(j in source.columns for source in sources) or j in design.endogenous:
                raise SpatialKitError(f"{name!r} is given instruments twice. Name it in one place.")
            lags = tuple(lag.w for lag in design.lags if j in lag.columns)
            factor = next(f for f in design.terms.factors.values() if f.name == design.names[j])
            text = f"`{factor.name}`" if factor.is_column else _quoted_time_terms(factor.name, data)
            sources.append(Source(table(text), first, columns, lags))
    step_of = pd.Series(steps, times).groupby(level=0, observed=True).first()
    return Record(tuple(sources), step_of.loc[rows.period_ids].to_numpy()[rows.cells[1]])


def taken_as_exogenous(design: Design, options: Options) -> list[str]:
    """A caution on squares, interactions and time terms of what is said not to be exogenous."""
    terms, past = design.terms, options.past
    said = [
        n for v in (past.endogenous, past.predetermined) for n in ([v] if isinstance(v, str) else v)
    ]
    declared = {_position(name, design) for name in said}
    users = factors_by_column(terms)
    alone = (f for f in terms.factors.values() if len(set(f.columns.values())) == 1)
    names = {design.names[j] for j in declared}
    sources = {x for factor in alone if factor.name in names for x in factor.columns.values()}
    tied = (name for name in users for x in sources if name == x or is_made_from(name, x))
    factors = names.union(*(users[name] for name in tied))
    columns = {channel.column for name in factors for channel in design.channels.get(name, [])}
    left = [n for j, n in enumerate(terms.names) if j in columns - declared - {*design.endogenous}]
    message = (
        f"{listing(left)} is made from a term in endogenous= or predetermined=, but serves as its "
        "own instrument, which biases the estimates. Name it there too; compute an interaction as "
        "a column first."
    )
    return [message] * bool(left)


def _quoted_time_terms(text: str, data: pd.DataFrame) -> str:
    names = [re.escape(name) for name in data if isinstance(name, str) and name[:2] in ("L(", "D(")]
    return re.sub("|".join(names), r"`\g<0>`", text) if names else text


def _position(name: str, design: Design) -> int:
    columns, factors = design.terms.positions(name), [f.name for f in design.terms.factors.values()]
    if columns is None or len(columns) != 1 or design.names[columns[0]] not in factors:
        raise SpatialKitError(
            f"{name!r} is not one of the formula's plain numeric terms."
            f"{nearest_hint(name, factors)} It has {listing(design.terms.names, 12)}. Compute an "
            "interaction or a dummy as a column first."
        )
    return columns[0]
