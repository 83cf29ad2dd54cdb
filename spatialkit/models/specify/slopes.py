"""How the columns of X change with one factor of the formula, or with one column of the data."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
import pandas as pd

from spatialkit.core.arrays import Matrix
from spatialkit.core.errors import SpatialKitError, listing
from spatialkit.inputs.expressions import teaching_errors
from spatialkit.inputs.terms import Terms, factor_values, is_categorical, materialized
from spatialkit.inputs.time_terms import is_made_from

_STEP = 1e-6  # relative, for derivatives


def factors_by_column(terms: Terms) -> dict[Hashable, list[str]]:
    found = defaultdict(list)
    for factor in terms.factors.values():
        for name in dict.fromkeys(factor.columns.values()):
            found[name].append(factor.name)
    return dict(found)


def time_terms_left_still(terms: Terms, moved: Iterable[Hashable], lagged: bool) -> list[str]:
    """Cautions for columns that move, while D() of them, or L() if ``lagged``, does not."""
    tied = {x: [name for name in terms.columns if is_made_from(name, x, lagged)] for x in moved}
    return [
        f"{listing(names)} would change with {x}, but is held fixed here as a variable of its own. "
        "For the whole effect, compare .predict() or .forecast() on changed data."
        for x, names in tied.items()
        if names
    ]


def _values(terms: Terms, data: pd.DataFrame) -> dict[str, object]:
    with teaching_errors(terms.source, data):
        return {key: factor_values(f, data, terms.state) for key, f in terms.factors.items()}


def _matrix(terms: Terms, values: dict[str, object], rows: int) -> Matrix:
    return np.asarray(materialized(terms.spec, values, rows), dtype=float)[:, terms.first :]


def _is_stepped(values: object) -> bool:
    return is_categorical(values) or (isinstance(values, pd.Series) and values.dtype == bool)


def bases(terms: Terms) -> list[str]:
    """The factors that span several columns, such as poly(x, 2)."""
    values = _values(terms, terms.data).values()
    several = (not is_categorical(one) and np.ndim(one) != 1 for one in values)  # type: ignore[arg-type]
    return [f.name for f, spans in zip(terms.factors.values(), several, strict=True) if spans]


def _is_category(terms: Terms, name: Hashable) -> bool:
    """By its type, or because the formula says C(name)."""
    said = rf"C\(`?{re.escape(str(name))}`?[,)]"
    declared = any(re.match(said, factor.name) for factor in terms.factors.values())
    return declared or terms.data[name].dtype.kind not in "iuf"


def steps(terms: Terms) -> dict[Hashable, list[str]]:
    """For each column of numbers, the conditions and categories that are cut from it."""
    values = _values(terms, terms.data)
    stepped = [factor.name for key, factor in terms.factors.items() if _is_stepped(values[key])]
    found = {
        name: [factor for factor in factors if factor in stepped]
        for name, factors in factors_by_column(terms).items()
        if not _is_category(terms, name)
    }
    return {name: factors for name, factors in found.items() if factors}


def column_slopes(terms: Terms, skip: Hashable) -> Iterator[tuple[str, Matrix]]:
    """The derivative of X in each column, or its change from the base level of a category."""
    return ((name, slope) for name, slope, _ in column_changes(terms, skip))


def column_changes(
    terms: Terms, skip: Hashable, two_valued: bool = False
) -> Iterator[tuple[str, Matrix, Matrix | None]]:
    """With X at any base level. ``two_valued`` takes a column of 0 and 1 as a step too."""
    contrasts = [name for name, _ in terms.slopes()] if terms.categories else []
    for name in (name for name in terms.columns if name != skip):
        values = terms.data[name]
        if not _is_category(terms, name):
            if two_valued and values.isin((0, 1)).all():
                zero = _at_level(terms, name, 0)
                yield str(name), _at_level(terms, name, 1) - zero, zero
            else:
                yield str(name), _derivative(terms, name), None
            continue
        own = rf"({re.escape(str(name))}|C\(`?{re.escape(str(name))}`?(,.*)?\))\[T\.(.*)\]"
        others = {found[3] for one in contrasts if (found := re.fullmatch(own, one, re.DOTALL))}
        levels = sorted(pd.factorize(values, sort=True)[1], key=lambda one: str(one) in others)
        base, *rest = (_at_level(terms, name, level) for level in levels)
        for level, matrix in zip(levels[1:], rest, strict=True):
            yield str(name) if values.dtype == bool else f"{name}[T.{level}]", matrix - base, base


def _at_level(terms: Terms, name: Hashable, level: object) -> Matrix:
    data = terms.data.copy()
    data[name] = pd.Series([level] * len(data), dtype=data[name].dtype)
    return _matrix(terms, _values(terms, data), len(data))


def _derivative(terms: Terms, name: Hashable) -> Matrix:
    """By central differences, with the rows moved up stacked on those moved down.

    So a statistic such as x.mean() stays what it was. Steps are held fixed, and no value leaves
    the range of the data, outside which a spline is not defined.
    """
    x, n = terms.data[name].to_numpy(dtype=float), len(terms.data)
    h = _STEP * np.maximum(
        np.abs(x), 1e-3 * np.abs(x[x != 0]).min(initial=1.0) + np.ptp(x) * (x == 0)
    )
    up, down = np.minimum(x + h, x.max()), np.maximum(x - h, x.min())
    still = pd.concat([terms.data] * 2, ignore_index=True)
    moved = still.copy()
    moved[name] = np.r_[up, down]
    before, after = _values(terms, still), _values(terms, moved)
    values = {key: before[key] if _is_stepped(before[key]) else after[key] for key in before}
    fitted = _matrix(terms, _values(terms, terms.data), n)
    above, below = np.vsplit(_matrix(terms, values, 2 * n), 2)
    if not np.allclose(above, fitted, rtol=0, atol=1e-4 * np.abs(fitted).max(axis=0)):
        raise SpatialKitError(
            f"The formula has no derivative in {name!r}: a term jumps, or depends on all the rows "
            "at once. Use center(x) or scale(x), or compute that term as a column of its own."
        )
    return (above - below) / np.where(up > down, up - down, 1)[:, None]
