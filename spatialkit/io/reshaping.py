"""From a column for each year to a row for each year, and back."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Positions
from spatialkit.core.errors import SpatialKitError, listing
from spatialkit.inputs.door import public
from spatialkit.inputs.ids import as_ids
from spatialkit.inputs.periods import in_time_order
from spatialkit.inputs.tables import check_frame, field
from spatialkit.io import headings
from spatialkit.readers.long_ids import blanked
from spatialkit.readers.request import several


@public
def to_long(
    data: pd.DataFrame,
    *,
    id: Hashable | Sequence[Hashable],
    time: str = "year",
    value: str = "value",
    columns: Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Turn years in columns into a row for each unit and period, as ``sk.panel`` needs.

    Columns such as "2020", "gdp_2020" or "2020-Q1" are found by their four-digit year. Words
    beside the year name the variable, so "gdp_2020" and "pop_2020" give "gdp" and "pop"; bare
    years give the column ``value``. Other columns, and any geometry, are repeated in each period.

    Parameters
    ----------
    data
        A table with a column for each period.
    id
        The column, or the columns, that identify a row.
    time
        The name of the new column of periods: integers for years, and otherwise text.
    value
        The name of the variable in columns that are bare years.
    columns
        The columns to turn. The default is all that are found.

    Returns
    -------
    DataFrame
        A row for each unit and period. A GeoDataFrame stays one.

    Examples
    --------
    >>> import spatialkit as sk
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"region": ["A", "B"], "gdp_2020": [1, 2], "gdp_2021": [3, 4]})
    >>> sk.to_long(wide, id="region")
      region  year  gdp
    0      A  2020    1
    1      A  2021    3
    2      B  2020    2
    3      B  2021    4
    """
    check_frame(data)
    keys = _id_columns(id)
    for name in [*data.columns, *keys, *several(columns)]:
        field(data, name)
    labels = pd.MultiIndex.from_arrays([field(data, key) for key in keys])
    if labels.has_duplicates:
        repeated = labels[labels.duplicated()].unique().get_level_values(0)
        raise SpatialKitError(
            f"Several rows have the id {listing(repeated.unique())}. Select one indicator, or add "
            "the columns that tell the rows apart to id=[...]."
        )
    candidates = [name for name in several(columns) or data.columns if name not in keys]
    parts = headings.variables_and_periods(candidates, value)
    if not parts or (columns is not None and len(parts) < len(candidates)):
        raise SpatialKitError(
            f"There is no four-digit year in {listing(n for n in candidates if n not in parts)}. "
            "Rename the columns to a form such as '1990' or 'gdp_1990'. If the columns are "
            f"places, use data.melt({keys!r}, var_name='place')."
        )
    sources = headings.by_variable(parts, value)
    if columns is None:
        sources = headings.without_lone_years(sources, value)
    periods = sorted({period for found in sources.values() for period in found}, key=_in_time)
    rest = data.drop(columns=[name for found in sources.values() for name in found.values()])
    if levels := [key for key in keys if key not in rest]:
        rest = rest.reset_index(levels)
    if clashes := [n for n in (time, *sources) if n in rest or (n == time and n in sources)]:
        raise SpatialKitError(
            f"There is a column {clashes[0]!r} already. Rename it, or choose other names with "
            "time= and value=."
        )
    long = rest.iloc[np.repeat(np.arange(len(data)), len(periods))].reset_index(drop=True)
    are_years = all(period.isdecimal() for period in periods)
    long[time] = [int(period) if are_years else period for period in periods] * len(data)
    order = np.arange(len(long)).reshape(len(periods), len(data)).T.ravel()
    for variable, found in sources.items():
        filler = next(iter(found.values()))
        pieces = [data[found.get(period, filler)] for period in periods]
        absent = pd.Series([period not in found for period in periods] * len(data), dtype=bool)
        long[variable] = blanked(pd.concat(pieces).iloc[order].reset_index(drop=True), absent)
    return long


def _id_columns(id: Hashable | Sequence[Hashable]) -> list[Hashable]:
    if not (keys := list(several(id))):
        raise SpatialKitError("id= needs at least one column.")
    return keys


def _in_time(period: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", period)]


@public
def to_wide(
    data: pd.DataFrame,
    *,
    id: Hashable | Sequence[Hashable],
    time: Hashable = "year",
    columns: Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Turn a row for each unit and period into a row for each unit: the way back from ``to_long``.

    A variable that changes over time gets a column for each period, such as "gdp_2020", in time
    order. The others, and any geometry, stand once.

    Parameters
    ----------
    data
        A panel in long form. It may have gaps.
    id, time
        The column, or the columns, that identify a unit, and the column of periods.
    columns
        The variables to spread, even if they never change. Others that change are then left out.

    Returns
    -------
    DataFrame
        A row for each unit, in the order of their first rows. A GeoDataFrame stays one.

    Examples
    --------
    >>> import spatialkit as sk
    >>> states = sk.datasets.load("cigarettes").query("year > 1990")
    >>> sk.to_wide(states[["state", "year", "sales"]], id="state").head(2)
         state  sales_1991  sales_1992
    0  Alabama       107.9       109.1
    1  Arizona        81.2        79.0
    """
    check_frame(data, empty=False)
    keys, wanted = _id_columns(id), list(several(columns))
    for name in [*data.columns, *wanted]:
        field(data, name)
    labels = pd.MultiIndex.from_arrays([as_ids(field(data, key), key) for key in keys])
    times = field(data, time)
    as_ids(times, time)
    periods, unit = in_time_order(times, strict=False), labels.factorize()[0]
    firsts, cells = (
        np.unique(unit, return_index=True)[1],
        unit * len(periods) + periods.get_indexer(times),
    )
    if (repeated := pd.Index(cells).duplicated()).any():
        raise SpatialKitError(
            f"{listing(labels[repeated].get_level_values(0).unique())} in {keys[0]!r} have several "
            f"rows for one {time}. Select one indicator, or add the columns that tell them apart "
            "to id=[...]."
        )
    data = data.reset_index([key for key in keys if key not in data]).reset_index(drop=True)
    others = [name for name in data.columns if name not in (*keys, time)]
    changing = [name for name in others if _changes(data[name], unit)]
    spread, fixed = (
        wanted or changing,
        [name for name in others if name not in (*changing, *wanted)],
    )
    limits.CELLS.check(len(firsts) * len(periods) * len(spread), "The wide table", "Name columns=.")
    rows = np.full(len(firsts) * len(periods), -1)
    rows[cells] = np.arange(len(data))
    wide = {
        f"{name}_{period}": _taken(data[name], rows[t :: len(periods)])
        for name in spread
        for t, period in enumerate(periods.astype(str).str.removesuffix(".0"))
    }
    rest = data.iloc[firsts].drop(columns=[n for n in data.columns if n not in (*keys, *fixed)])
    if clashes := [name for name in wide if name in rest]:
        raise SpatialKitError(f"There is a column {clashes[0]!r} already. Rename it.")
    return pd.concat([rest.reset_index(drop=True), pd.DataFrame(wide)], axis=1)


def _changes(values: pd.Series, unit: Positions) -> bool:
    if values.dtype == "geometry":
        return False
    codes = pd.factorize(values.map(repr) if values.dtype == object else values)[0]
    return bool((pd.Series(codes).groupby(unit).transform("first") != codes).any())


def _taken(values: pd.Series, rows: Positions) -> pd.Series:
    return blanked(values.iloc[rows].reset_index(drop=True), pd.Series(rows < 0))
