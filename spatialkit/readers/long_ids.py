"""Keeping ids whole: integers too long for a float, and indexes without a name."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from spatialkit.inputs.storage import LARGEST_EXACT


def any_long(values: pd.Series | pd.Index) -> bool:
    return bool(((values >= LARGEST_EXACT) | (values <= -LARGEST_EXACT)).any())


def exact_integers(values: Iterable[Any], index: pd.Index) -> pd.Series:
    """Whole numbers and gaps in a type that keeps every digit: 64 bits if they fit, else text."""
    whole = [None if pd.isna(value) else int(value) for value in values]
    known = [value for value in whole if value is not None]
    low, high = min(known, default=0), max(known, default=0)
    for dtype in ("Int64", "UInt64"):
        if (bounds := np.iinfo(dtype.lower())).min <= low and high <= bounds.max:
            numbers = np.array([value or 0 for value in whole], dtype.lower())
            gaps = np.array([value is None for value in whole], bool)
            return pd.Series(
                pd.arrays.IntegerArray(numbers, gaps) if gaps.any() else numbers, index
            )
    return pd.Series([np.nan if value is None else str(value) for value in whole], index)


def with_room_for_gaps(values: pd.Series) -> pd.Series:
    """In a type where a gap turns neither long integers into floats nor booleans into objects."""
    kind = values.dtype.kind
    return values.convert_dtypes() if kind == "b" or (kind in "iu" and any_long(values)) else values


def blanked(values: pd.Series, gaps: pd.Series) -> pd.Series:
    """``mask``, without the floats that pandas makes of integers to have room for a gap."""
    if values.dtype.kind in "iu" and gaps.any() and any_long(values[~gaps]):
        values = values.convert_dtypes()
    return values.mask(gaps)


def levels(index: pd.Index) -> list[pd.Series]:
    """The values of each level. ``get_level_values`` would round long ids beside a missing one."""
    found = [pd.Series(index.get_level_values(i)) for i in range(index.nlevels)]
    if not isinstance(index, pd.MultiIndex):
        return found
    for i, known in enumerate(index.levels):
        if known.dtype.kind in "iu" and any_long(known):
            values = known.astype(object).array.take(index.codes[i], allow_fill=True)
            found[i] = exact_integers(values, found[i].index)
    return found


def is_row_numbers(index: pd.Index) -> bool:
    """Whether an index looks like what a filter or a sort leaves of 0, 1, 2 and so on.

    Nothing can prove it. Codes such as 1001, 1003 give themselves away by starting far from 0.
    """
    if any(name is not None for name in index.names) or not pd.api.types.is_integer_dtype(index):
        return index.empty and not any(index.names)
    if isinstance(index, pd.RangeIndex) or index.empty:
        return index.empty or 0 <= index.min() <= index.max() < 10**8
    if index.hasnans or index.min() < 0 or index.max() >= 10**8:
        return False
    low, high, steps = int(index.min()), int(index.max()), np.diff(np.unique(index.to_numpy(int)))
    regular = len(steps) > 10 and steps.min() == steps.max()
    near_zero = low < 1000 or not len(steps) or low < 10 * steps.mean()
    return bool(regular or near_zero or high < 10 * len(index))
