"""Matching rows to units by id. Nothing else in the package may rely on row order."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from spatialkit.core.arrays import Positions
from spatialkit.core.errors import SpatialKitError, count, listing
from spatialkit.inputs.storage import LARGEST_EXACT, plain_index
from spatialkit.inputs.tables import field, has_field

IdsLike: TypeAlias = Iterable[Hashable]  # a list, an array, a Series or an Index
_IDS = "_spatialkit_ids"


def like_rows(values: np.ndarray, index: pd.Index, ids: pd.Index, name: str) -> pd.Series:
    """A new column for the caller's data, which also remembers the ids of its rows.

    So both ``data["e"] = fit.resid`` and ``sk.moran(fit.resid, w)`` are right. Series derived
    from it forget the ids, since their rows may have moved.
    """
    series = pd.Series(values, index=index.copy(), name=name, copy=True)
    vars(series)[_IDS] = (series.index, ids)
    return series


def remembered_ids(data: pd.DataFrame | pd.Series) -> pd.Index | None:
    """The ids behind a column from ``like_rows``, as long as its rows are untouched."""
    index, ids = vars(data).get(_IDS, (None, None))
    return ids if index is data.index else None


def as_ids(values: IdsLike, name: Hashable = None) -> pd.Index:
    """A flat index with no gaps. Whole numbers are int64, however they were stored."""
    if isinstance(values, pd.MultiIndex):
        raise SpatialKitError(
            f"The index has several levels ({listing(values.names)}), so it cannot serve as the "
            "ids. Build the weights with id= naming the level that identifies the units."
        )
    if isinstance(values, str | bytes) or not np.iterable(values) or getattr(values, "ndim", 1) > 1:
        raise SpatialKitError(f"Ids must be a flat list, array or Series; got {values!r}.")
    ids = plain_index(values)
    if ids.hasnans:
        where = f" in {name!r}" if name is not None else ""
        raise SpatialKitError(
            f"The id{where} is missing at row positions {listing(np.flatnonzero(ids.isna()))}. "
            "Fill these ids in, or drop the rows."
        )
    if isinstance(ids, pd.CategoricalIndex):
        ids = ids.categories.take(ids.codes)
    if ids.dtype.kind == "f" and not _may_be_rounded(ids) and (ids % 1 == 0).all():
        ids = ids.astype(np.int64)
    return ids.copy(deep=True).rename(name)


def _may_be_rounded(ids: pd.Index) -> bool:
    return ids.dtype.kind == "f" and bool((np.abs(ids) >= LARGEST_EXACT).any())


def shareable(ids: pd.Index) -> pd.Index:
    """pandas fills an index's lookup table on first use, which two threads must not do at once."""
    if ids.is_unique and len(ids) > 1:
        ids.get_indexer(ids[:1])
    return ids


def row_ids(data: pd.DataFrame | pd.Series, name: Hashable) -> pd.Index:
    """The unit of each row: from the column or index level ``name``, else from the index."""
    if has_field(data, name):
        return as_ids(field(data, name), name)
    if (remembered := remembered_ids(data)) is not None and remembered.name == name:
        return remembered
    return as_ids(data.index, data.index.name)


def unit_ids(data: pd.DataFrame | pd.Series, id: Hashable) -> pd.Index:
    """The id of each row: the column ``id``, which must exist, or with no ``id`` the index."""
    return as_ids(data.index, data.index.name) if id is None else as_ids(field(data, id), id)


def positions(ids: pd.Index, wanted: pd.Index) -> Positions:
    """Where each of ``wanted`` stands among unique ``ids``, or −1."""
    for floats, others in ((ids, wanted), (wanted, ids)):
        if _may_be_rounded(floats) and others.dtype.kind != "f":
            raise SpatialKitError(
                f"The ids{called(floats)} are floats such as {np.abs(floats).max():.0f}, and a "
                "float keeps only 15 or 16 digits. Read them again as text or as 'Int64'."
            )
    return ids.get_indexer(wanted)


def counts_up(ids: pd.Index) -> bool:
    """Whether unique ids are 0 to n − 1, or 1 to n, in any order."""
    return ids.dtype.kind == "i" and ids.min() in (0, 1) and ids.max() - ids.min() == len(ids) - 1


def called(ids: pd.Index) -> str:
    return "" if ids.name is None else f" in {ids.name!r}"


def match(ids: pd.Index, labels: pd.Index, context: str = "") -> Positions:
    """The row that holds each of ``ids``. Every id needs exactly one row, and every row an id."""
    if labels.has_duplicates:
        repeated = labels[labels.duplicated()].unique()
        cause = (
            "If the data are a panel, select one period (sk.panel and w.lag take time= instead). "
            f"Otherwise drop or merge the rows that repeat an id{called(labels)}."
        )
        if _may_be_rounded(labels):
            cause = f"The ids{called(labels)} are floats, and have lost their last digits."
        raise SpatialKitError(
            f"{count(len(repeated), 'id appears', 'ids appear')} in more than one row{context}: "
            f"{listing(repeated)}.\n{cause}"
        )
    rows = positions(labels, ids)
    if len(labels) != len(ids) or (rows < 0).any():
        raise SpatialKitError(_mismatch(ids, labels, context))
    return rows


def _mismatch(ids: pd.Index, labels: pd.Index, context: str) -> str:
    absent, unknown = ids[~ids.isin(labels)], labels[~labels.isin(ids)]
    lines = []
    if len(absent):
        subject = count(len(absent), "unit in the weights has", "units in the weights have")
        lines.append(f"{subject} no row in the data{context}: {listing(absent)}.")
    if len(unknown):
        subject = count(len(unknown), "id in the data is", "ids in the data are")
        lines.append(f"{subject} not in the weights: {listing(unknown)}.")
    return "\n".join([*lines, _advice(ids, labels.name, absent, unknown)])


def _advice(ids: pd.Index, found: Hashable, absent: pd.Index, unknown: pd.Index) -> str:
    name, known_by_number = ids.name, len(absent) > len(ids) / 2 and counts_up(ids)
    if spelling := spelling_hint(absent, unknown):
        return spelling if name is None else f"{spelling} The id column is {name!r}."
    if name is not None and found != name and len(unknown):
        return (
            f"The weights know units by {name!r}, but the data have no column or index of that "
            f"name, so their index was used. Pass data= with that column, or set_index({name!r})."
        )
    if not len(unknown):
        column = f"data[{name!r}]" if name is not None and found == name else "data.index"
        return f"Add them, or analyse the rest with w.subset({column})."
    if name is None:
        return (
            "These weights have no id column, so the index of the data was used. "
            "Build or read them with id= naming the column that identifies the units."
        )
    if known_by_number:
        return (
            "The weights only number their rows. If the data are in that order, read or make them "
            f"with ids=data[{name!r}]."
        )
    return (
        f"Correct {name!r} in those rows or drop them, or build the weights from these data. A fit "
        "with missing='drop' knows only the units that it kept."
    )


def spelling_hint(known: pd.Index, given: pd.Index) -> str:
    """Advice for ids that differ only in type, leading zeros, case or spaces; else ''."""

    def bare(label: object) -> str:
        return str(label).strip().casefold().removesuffix(".0").lstrip("0")

    by_bare = {bare(label): label for label in known}
    for label in given:
        if bare(label) in by_bare:
            return (
                f"{listing([by_bare[bare(label)]])} in the weights and {listing([label])} in the "
                "data look like one id written in two ways: number against text, leading zeros, "
                "capitals or spaces. Convert one side, with .astype(int) or .str.zfill() say."
            )
    return ""


def sorted_order(ids: pd.Index) -> Positions:
    """An order that depends on the ids alone, so that a seed means the same for any row order."""
    try:
        return np.asarray(ids.argsort())
    except TypeError:
        return np.argsort([repr(label) for label in ids])
