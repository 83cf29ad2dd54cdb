"""Joining a table to a map, and saying why ids found no partner."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialkit.core.arrays import Positions
from spatialkit.core.errors import SpatialKitError, check_choice, count, listing, warn
from spatialkit.inputs.door import public
from spatialkit.inputs.ids import as_ids, positions
from spatialkit.inputs.places import geometry_of
from spatialkit.inputs.tables import check_frame, field
from spatialkit.io import keys
from spatialkit.io.report import Report
from spatialkit.readers.layout import TOTAL
from spatialkit.readers.long_ids import with_room_for_gaps
from spatialkit.readers.request import several

_LOOSE = "Pass match='loose' to pair them."
_MATCHED = "To leave out the places without data, pass keep='matched'."
_ADVICE = {
    "number against text": _LOOSE,
    "leading zeros": _LOOSE,
    "capitals, accents or spaces": _LOOSE,
    "prefix": _LOOSE,
    "trailing zeros": _LOOSE,
    "similar spelling": "If they are the same places, correct them with .replace().",
    "total or larger region": "Such rows are not places on this map, and are rightly left out.",
    "no id": "Fill the id in, if the row belongs to a place.",
    "not on the map": "The table may cover more, or use the borders and codes of another year.",
    "not in the table": "The table may cover less, or use the borders and codes of another year. "
    + _MATCHED,
}
_MAX_COMPARISONS = 250_000  # of spellings; so many misses have a common cause, not typing errors


@public
@dataclass(frozen=True, eq=False, repr=False)
class Join(Report):
    """``to_frame()`` has each unmatched ``id``, its ``side``, likely ``cause`` and ``partner``.

    ``ok`` is True if every id on both sides found its partner.
    """

    _data: gpd.GeoDataFrame

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """The map with the columns of the table."""
        return self._data.copy()


def _unmatched(
    rows: list[Hashable],
    places: list[Hashable],
    all_places: pd.Index,
    pairs: dict[Hashable, keys.Pair],
) -> pd.DataFrame:
    found = {row: (pair.cause, pair.place) for row, pair in pairs.items()}
    taken = {place for _, place in found.values()}
    # Neighbouring codes look alike without being the same place, so only names are compared.
    names = {keys.loose(p): p for p in places if p not in taken and not re.search(r"\d", str(p))}
    stems = {code[:n] for code in map(keys.written, all_places) for n in range(2, len(code))}
    for row in (row for row in rows if row not in found):
        code = keys.written(row)
        affordable = len(rows) * len(names) <= _MAX_COMPARISONS
        close = difflib.get_close_matches(keys.loose(row), names, 1, 0.75) if affordable else []
        stem = code.rstrip("0").ljust(2, "0") if code.endswith("00") else code
        if close:
            found[row] = ("similar spelling", names.pop(close[0]))
        elif stem in stems or TOTAL.fullmatch(code) or re.fullmatch(r"E[UA]\d\d(_\d+)?", code):
            found[row] = ("total or larger region", None)
    back = {place: (cause, row) for row, (cause, place) in found.items()}
    findings = [
        *(("table", row, *found.get(row, ("not on the map", None))) for row in rows),
        *(("map", place, *back.get(place, ("not in the table", None))) for place in places),
    ]
    return pd.DataFrame(findings, columns=["side", "id", "cause", "partner"], dtype=object)


def _lines(unmatched: pd.DataFrame) -> dict[str, str]:
    lines = {}
    once = unmatched[(unmatched["side"] == "table") | unmatched["partner"].isna()]
    for cause, group in once.groupby("cause", sort=False):
        side, label, _, partner = group.iloc[0]
        line = f"{count(len(group), 'id')} in the {side}: {listing(group['id'], 5)}."
        if partner is not None:
            line += f" The map has {listing([partner])} for {listing([label])}."
        lines[str(cause)] = line
    return lines


def _check_repeats(
    table: pd.DataFrame, labels: pd.Index, time: Hashable, hint: Callable[[], str]
) -> None:
    rows = labels if time is None else pd.MultiIndex.from_arrays([labels, field(table, time)])
    repeated = labels[rows.duplicated() & labels.notna()].unique()
    if len(repeated):
        advice = hint() + "If it is a panel, pass time= with its column of periods. " * (
            time is None
        )
        raise SpatialKitError(
            f"{count(len(repeated), 'id has', 'ids have')} several rows in the table"
            f"{'' if time is None else ' for one period'}: {listing(repeated)}.\n{advice}"
            "If it is split by sex, age or indicator, select one; otherwise drop the repeats."
        )


@public
def join(
    places: gpd.GeoDataFrame,
    table: pd.DataFrame,
    *,
    on: Hashable | list[Hashable],
    table_on: Hashable | list[Hashable] = None,
    time: Hashable = None,
    match: str = "exact",
    keep: str = "map",
) -> Join:
    """Add the columns of ``table`` to the map ``places``, and report the ids left without partner.

    Parameters
    ----------
    places, table
        A GeoDataFrame, and a DataFrame. A column that both have gets "_table" on the table's.
    on, table_on
        The id column of the map, and that of the table if its name differs. A list, such as
        ["state", "county"], is joined into one code.
    time
        The table's column of periods, if it is a panel with several rows for a place.
    match
        "exact", or "loose" to overlook number against text, zeros at either end, capitals, accents,
        spaces and a prefix such as 0500000US, wherever that leaves only one possible partner.
    keep
        "map" keeps every place, with missing values where the table has no row; in a panel, in
        every period. "matched" keeps only the places that have one.

    Returns
    -------
    Join
        It shows the unmatched ids with their likely causes. ``to_geodataframe()`` gives the data,
        in the order of the map and with its ids.

    Examples
    --------
    >>> import spatialkit as sk
    >>> import pandas as pd
    >>> places = sk.datasets.load("columbus").head(2)
    >>> table = pd.DataFrame({"id": ["02", "01"], "shops": [7, 4]})
    >>> sk.join(places, table, on="id", match="loose").to_geodataframe()[["id", "shops"]]
       id  shops
    0   1      4
    1   2      7
    """
    check_choice("match", match, ("exact", "loose"))
    check_choice("keep", keep, ("map", "matched"))
    check_frame(table, empty=False)
    if not isinstance(places, pd.DataFrame) or geometry_of(places) is None:
        raise SpatialKitError("The map, a GeoDataFrame, comes first: sk.join(map, table, on=...).")
    table_on = on if table_on is None else table_on
    ids, labels = _keys(places, table, on, table_on)
    if ids.has_duplicates:
        raise SpatialKitError(
            f"The map has several rows for {listing(ids[ids.duplicated()].unique())}. Choose an id "
            f"that names one place, or merge the parts of each with .dissolve({on!r})."
        )

    def hint() -> str:
        parts = None if isinstance(table_on, list) else keys.other_part(table, table_on, ids)
        return f"The map's code seems to have two parts: pass table_on={parts!r}. " if parts else ""

    _check_repeats(table, labels, time, hint)
    given = labels.dropna().unique()
    pairs = {} if given.isin(ids).all() else keys.paired(given.tolist(), ids.tolist())
    accepted = pairs if match == "loose" else {}
    if match == "exact" and (
        sizes := [len(key) for key in (on, table_on) if isinstance(key, list)]
    ):
        # A code put together from parts has no one right spelling. A list of one is nearly exact.
        accepted = pairs if max(sizes) > 1 else keys.paired(given.tolist(), ids.tolist(), False)
    paired = {row: pair.place for row, pair in accepted.items()}
    pairs = {row: pair for row, pair in pairs.items() if row not in paired}
    position = ids.get_indexer(pd.Index([paired.get(row, row) for row in labels], dtype=object))
    has_row = np.isin(np.arange(len(ids)), position)
    left = list(labels[position < 0].dropna().unique())
    unmatched = _unmatched(left, list(ids[~has_row]), ids, pairs)
    lines = _lines(unmatched)
    if labels.hasnans:
        lines["no id"] = f"Rows {listing(table.index[labels.isna()])} of the table."
        unmatched.loc[len(unmatched)] = ["table", None, "no id", None]
    title = f"{has_row.sum():,} of {count(len(ids), 'place')} found in the table"
    explanation = [f"{c.capitalize()}: {line} {_ADVICE[c]}" for c, line in lines.items()]
    if set(lines) - {"total or larger region"}:
        lacking = keep == "map" and not has_row.all()
        advice = (
            f"{_LOOSE} "
            if pairs
            else hint() * bool(has_row.mean() < 0.5) or f"{_MATCHED} " * lacking
        )
        warn(
            f"{title}. Likely causes of unmatched ids: {'; '.join(lines)}. {advice}See .explain()."
        )
    shown = {cause.capitalize(): line for cause, line in lines.items()}
    if paired:
        row, place = next(iter(paired.items()))
        pair = f"{listing([row])} with {listing([place])}"
        shown["Paired loosely"] = f"{count(len(paired), 'id')}, such as {pair}."
    # A code that the map has only in parts is worth keeping, as the id for weights.
    spent = [] if isinstance(on, list) and not isinstance(table_on, list) else table_on
    data = _merged(places, table, position, spent, time, keep)
    shown["Result"] = f"{count(len(data), 'row')}, from .to_geodataframe()."
    return Join(not lines, title, shown, unmatched, (f"{title}.", *explanation), data)


def _keys(
    places: gpd.GeoDataFrame,
    table: pd.DataFrame,
    on: Hashable | list[Hashable],
    table_on: Hashable | list[Hashable],
) -> tuple[pd.Index, pd.Index]:
    if [] in (on, table_on):
        raise SpatialKitError("on= and table_on= need at least one column.")
    ids = None if isinstance(on, list) else as_ids(field(places, on), on)
    labels = None if isinstance(table_on, list) else field(table, table_on)
    if ids is not None and labels is not None:
        positions(ids.unique(), labels)  # it refuses floats that have lost digits
        return ids.astype(object), labels.astype(object)
    return (
        as_ids(keys.combined(places, list(several(on)), labels) if ids is None else ids).astype(
            object
        ),
        (keys.combined(table, list(several(table_on)), ids) if labels is None else labels).astype(
            object
        ),
    )


def _merged(
    places: gpd.GeoDataFrame,
    table: pd.DataFrame,
    position: Positions,
    spent: Hashable | list[Hashable],
    time: Hashable,
    keep: str,
) -> gpd.GeoDataFrame:
    """``position`` is the row of the map for each row of the table, or −1."""
    right = pd.DataFrame(table).drop(columns=spent, errors="ignore")
    if time is not None and time not in right:
        right.insert(0, time, field(table, time))
    right = right.set_axis(position)[position >= 0]
    absent = np.setdiff1d(np.arange(len(places)), position)
    if keep == "map" and len(absent):
        for j, (_, values) in enumerate(right.items()):
            right.isetitem(j, with_room_for_gaps(values).array)
    if keep == "map" and time is not None and len(absent):
        periods = right[[time]].dropna().drop_duplicates()
        # With a row for each period, missing="drop" and sk.balance can deal with these places.
        gaps = periods.iloc[np.tile(np.arange(len(periods)), len(absent))]
        right = pd.concat([right, gaps.set_axis(np.repeat(absent, len(periods)))])
    rows = pd.DataFrame(index=pd.RangeIndex(len(places)))
    right = rows.join(right, how="left" if keep == "map" else "inner").sort_index(kind="stable")
    data = places.iloc[right.index]
    suffix, shared = "_table", right.columns.intersection(data.columns)
    while any(f"{name}{suffix}" in (*data.columns, *right.columns) for name in shared):
        suffix += "_table"
    joined = data.reset_index(drop=True).merge(
        right.reset_index(drop=True), left_index=True, right_index=True, suffixes=(None, suffix)
    )
    return joined.set_axis(data.index) if any(places.index.names) else joined
