"""L(x) and D(x) in a panel's formula. Each becomes a column of that name, before rows are dropped.

A lag goes back by the panel's step, never to the row above, so after a gap it is missing.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Mask, Positions
from spatialkit.core.errors import SpatialKitError, listing, warn
from spatialkit.inputs import panels
from spatialkit.inputs.checks import as_floats
from spatialkit.inputs.expressions import TOKEN
from spatialkit.inputs.periods import time_steps
from spatialkit.inputs.values import column


def _pieces(text: str) -> Iterator[tuple[str, str]]:
    """Each outermost call as "L" or "D" and its arguments; the text between has no function."""
    tokens, start = TOKEN.findall(text), 0
    while start < len(tokens):
        name, end = tokens[start], start + 1
        if name in ("L", "D") and tokens[end : end + 1] == ["("]:
            depths = np.cumsum([(token == "(") - (token == ")") for token in tokens[end:]])
            if depths.all():
                raise SpatialKitError(f"A '(' in {text.strip()!r} is not closed.")
            end += int(np.flatnonzero(depths == 0)[0]) + 1
            yield name, "".join(tokens[start + 2 : end - 1])
        else:
            yield "", name
        start = end


def has_time_terms(formula: str) -> bool:
    return any(function for function, _ in _pieces(formula))


def is_made_from(name: Hashable, source: Hashable, lagged: bool = True) -> bool:
    """Whether a column such as "D(log(x))" is a time term of ``source``.

    Unless ``lagged``, only this period's value counts, which D(x) holds and L(x) does not.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[LD]\(.*\)", name, re.DOTALL):
        return False
    word = rf"(?<![\w.]){re.escape(str(source))}(?![\w(])"
    return name != source and bool(re.search(word, name if lagged else _this_period(name)))


def _this_period(text: str) -> str:
    pieces = ((function, piece) for function, piece in _pieces(text) if function != "L")
    return "".join(_this_period(piece) if function else piece for function, piece in pieces)


def _arguments(function: str, text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(.*?)(?:,\s*([-+]?[\d.]+))?\s*", text, re.DOTALL)
    assert found is not None
    inner, steps = found[1].strip(), found[2] or "1"
    if not inner or not steps.isdigit() or not int(steps) or (function == "D" and steps != "1"):
        raise SpatialKitError(
            f"Cannot read {function}({text}). Write L(x) for the last period's x, L(x, 2) for the "
            "one before, D(x) for x − L(x), and D(D(x)) for a second difference."
        )
    return inner, limits.STEPS.whole("The lag", int(steps))


@dataclass(frozen=True)
class _Calendar:
    units: pd.Index
    times: pd.Index

    @cached_property
    def steps(self) -> Positions:
        return time_steps(self.times, self.units)[0]

    def earlier(self, steps: int) -> Positions:
        return panels.earlier(pd.factorize(self.units)[0], self.steps, steps)

    def expanded(self, text: str, data: pd.DataFrame) -> tuple[str, pd.DataFrame, Mask]:
        """The text with a column for each call, the data with those, and the rows in reach."""
        written, reached = "", np.ones(len(data), dtype=bool)
        for function, piece in _pieces(text):
            if not function:
                written += piece
                continue
            inner, steps = _arguments(function, piece)
            name = f"{function}({inner}{f', {steps}' * (steps > 1)})".replace("`", "")
            inner, data, known = self.expanded(inner, data)
            values = column(inner, data)
            if function == "D":
                values = pd.Series(as_floats(values, inner))
            before = values.reset_index(drop=True).reindex(self.earlier(steps)).array
            data = data.assign(**{name: before if function == "L" else values.array - before})
            reached &= np.isin(self.steps - steps, self.steps[known]) & (known | (function == "L"))
            written += f"`{name}`"
        return written, data, reached


def time_terms(
    text: str, data: pd.DataFrame, unit: Hashable, time: Hashable
) -> tuple[str, pd.DataFrame]:
    """The text in plain columns, and all the rows with those columns."""
    return _Calendar(*panels.keys(data, unit, time)).expanded(text, data)[:2]


def with_time_terms(
    formula: str, data: pd.DataFrame, unit: Hashable, time: Hashable
) -> tuple[str, pd.DataFrame, tuple[str, ...]]:
    """The formula in plain columns, the periods that have them, and a note on the others."""
    if not has_time_terms(formula):
        return formula, data, ()
    calendar = _Calendar(*panels.keys(data, unit, time))
    plain, data, reached = calendar.expanded(formula, data)
    if not reached.any():
        raise SpatialKitError(f"No period of {time!r} has all the earlier ones that L and D need.")
    lost = calendar.times[~reached][np.argsort(calendar.steps[~reached])].unique()
    verb = "supplies" if len(lost) == 1 else "supply"
    note = f"{listing(lost)} only {verb} the earlier values for L() or D()."
    if calendar.steps[~reached].max() > calendar.steps[reached].min():
        note = f"The periods have gaps, and no lag reaches across one. {note}"
        warn(note)
    return plain, data[reached].infer_objects(), (note,)
