"""Results and tables as files. Each is made in full before it takes the old one's place."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow as pa

from spatialkit.core import display, limits
from spatialkit.core.errors import SpatialKitError, listing
from spatialkit.core.files import write_whole
from spatialkit.core.markup import Grid
from spatialkit.core.spreadsheets import (
    as_csv,
    as_workbook,
    check_fits_a_sheet,
    is_long,
    with_long_ids_as_text,
)
from spatialkit.core.threads import private_warning_filters
from spatialkit.inputs.door import public
from spatialkit.inputs.tables import holds_geometry
from spatialkit.io.geotiff import as_geotiff
from spatialkit.io.joining import Join
from spatialkit.models.report.comparison import Comparison, all_numbers, printed_grid
from spatialkit.readers import long_ids
from spatialkit.readers.geopackages import with_layers
from spatialkit.readers.source import local_path

_FORMATS = (".csv", ".xlsx", ".tex", ".md", ".gpkg", ".tif", ".tiff")


@public
def write(result: object, path: str | os.PathLike[str], *, digits: int | None = None) -> None:
    """Save a result or a table in the format that the file's name ends in.

    An existing file is replaced, except that a GeoPackage keeps its other layers. If writing fails,
    the old file is left as it was.

    Text stays text. In CSV, what a spreadsheet would run as a formula gets an apostrophe before it,
    which ``sk.read`` takes off again.

    Parameters
    ----------
    result
        A result or a table. A dict of them gives the sheets of a workbook, or the layers of a
        GeoPackage.
    path
        .csv and .xlsx hold the numbers of ``result.to_frame()`` in full, without geometry; a
        comparison gives its ``tidy()`` numbers, and in Excel its printed table as well; a join
        gives the joined data. .tex (for booktabs) and .md are for reading. .gpkg takes a
        GeoDataFrame, a local result or a prediction, as a layer named like the file. .tif takes a
        prediction on a regular grid, with a band for each column of numbers.
    digits
        The decimals in .tex and .md. The default is 3, none in a column of whole numbers, or those
        of the comparison.

    Examples
    --------
    >>> import spatialkit as sk
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> columbus = sk.datasets.load("columbus")
    >>> with TemporaryDirectory() as folder:
    ...     sk.write(columbus[["id", "crime"]].head(2), Path(folder, "crime.md"), digits=1)
    ...     print(Path(folder, "crime.md").read_text(encoding="utf-8").strip())
    | id | crime |
    | :-- | --: |
    | 1 | 15.7 |
    | 2 | 18.8 |
    """
    file = local_path(path)
    suffix = file.suffix.lower()
    if suffix not in _FORMATS:
        raise SpatialKitError(f"{file.name!r} must end in one of {listing(_FORMATS)}.")
    if digits is not None:
        digits = limits.DIGITS.whole("digits", digits, 0)
        if suffix not in (".tex", ".md"):
            raise SpatialKitError(f"digits= is for .tex and .md; {suffix} keeps every digit.")
    if isinstance(result, Mapping) and (suffix not in (".xlsx", ".gpkg") or not result):
        raise SpatialKitError(
            "A dict needs at least one result, and a .xlsx or .gpkg file. "
            "For several fits in one table, write sk.compare(fits)."
        )
    with private_warning_filters():  # taking turns also keeps both of two threads' layers
        write_whole(file, _content(result, file, digits))


def _content(result: object, file: Path, digits: int | None) -> bytes:
    suffix = file.suffix.lower()
    if suffix == ".csv":
        return as_csv(_rows(_table(result)))
    if suffix == ".xlsx":
        return as_workbook(_sheets(_named(result, "table")))
    if suffix == ".gpkg":
        return _geopackage(_named(result, file.stem), file)
    if suffix in (".tif", ".tiff"):
        return as_geotiff(_map(result, "GeoTIFF"))
    grid = _grid(result, digits)
    return (grid.latex() if suffix == ".tex" else grid.markdown()).encode()


def _named(result: object, name: str) -> dict[str, object]:
    named = result if isinstance(result, Mapping) else {name: result}
    return {str(key): value for key, value in named.items()}


def _ordinary(values: pd.Series) -> pd.Series:
    """In a type that every format's library takes, and none turns into floats."""
    if isinstance(values.dtype, pd.ArrowDtype):
        stored = pa.chunked_array(pa.array(values.array))
        if pa.types.is_dictionary(stored.type):
            stored = stored.cast(stored.type.value_type)
        if pa.types.is_integer(stored.type) and stored.null_count:
            return long_ids.exact_integers(stored.to_pylist(), values.index)
        if pa.types.is_boolean(stored.type):
            return values.astype("boolean")
        if pa.types.is_nested(stored.type):
            return pd.Series(stored.to_pylist(), values.index, dtype=object)
        values = stored.to_pandas().set_axis(values.index)
    if isinstance(values.dtype, pd.CategoricalDtype):
        known = values.cat.categories
        if known.dtype.kind in "iu" and long_ids.any_long(known):
            whole = known.astype(object).array.take(values.cat.codes.to_numpy(), allow_fill=True)
            return long_ids.exact_integers(whole, values.index)
    if values.dtype == object and pd.api.types.infer_dtype(values) == "decimal":
        return pd.Series([int(v) if is_long(v) else v for v in values], values.index, object)
    return values


def _heading(name: object) -> str:
    return " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _flat(frame: pd.DataFrame, result: object) -> pd.DataFrame:
    """Text for headings, and the index as columns unless it only numbers the rows."""
    index, rows = frame.index, pd.RangeIndex(len(frame))
    flat = pd.DataFrame(
        {j: _ordinary(values.set_axis(rows)) for j, (_, values) in enumerate(frame.items())}, rows
    ).set_axis(pd.Index(map(_heading, frame.columns), dtype=object), axis=1)
    # A filtered DataFrame has leftover row numbers, but those of a result are its ids.
    is_matrix = pd.api.types.is_integer_dtype(frame.columns)  # of units by units
    is_filtered = (
        isinstance(result, pd.DataFrame) and not is_matrix and long_ids.is_row_numbers(index)
    )
    if is_filtered or (index.equals(rows) and not any(index.names)):
        return flat
    for label, level in reversed(list(zip(index.names, long_ids.levels(index), strict=True))):
        name, values = "index" if label is None else _heading(label), _ordinary(level)
        # Integers without a name need no column if any column holds them.
        anywhere = label is None and index.nlevels == 1 and values.dtype.kind in "iu"
        twins = (
            flat
            if anywhere and not is_matrix and isinstance(result, pd.DataFrame)
            else flat.loc[:, flat.columns == name]
        )
        if not any(pd.Index(twin).equals(pd.Index(values)) for _, twin in twins.items()):
            flat.insert(0, _unused(name, flat), values)
    return flat


def _unused(name: str, frame: pd.DataFrame) -> str:
    while name.lower() in map(str.lower, frame.columns):
        name += "_"
    return name


def _table(result: object) -> pd.DataFrame:
    if isinstance(result, Comparison):
        return all_numbers(result)
    if isinstance(result, Join):
        result = result.to_geodataframe()
    if isinstance(result, pd.DataFrame):
        frame = pd.DataFrame(result)
    elif hasattr(result, "to_frame"):
        frame = pd.DataFrame(result.to_frame())
    else:
        raise SpatialKitError(
            f"Expected a result or a DataFrame, then the path; got {type(result).__name__}."
        )
    return _flat(frame.loc[:, ~holds_geometry(frame)], result)


def _rows(table: pd.DataFrame) -> list[list[object]]:
    """The header and the body as Python values, with None for what is missing."""
    body = table.astype(object).where(table.notna(), None)
    return [list(table.columns), *map(list, body.itertuples(index=False, name=None))]


def _grid(result: object, digits: int | None) -> Grid:
    if isinstance(result, Comparison):
        return printed_grid(result, digits)

    def shown(heading: str, is_whole: bool, value: object) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        if heading.startswith("pvalue"):
            return display.pvalue(value)
        decimals = digits if digits is not None else 0 if is_whole else 3
        if 1e6 <= abs(value) < 1e15:  # a population is read in full
            return f"{value:.{0 if is_whole else decimals}f}"
        return display.number(value, decimals)

    table = _table(result)
    header, body = list(table.columns), _rows(table)[1:]
    whole = [  # counts are often stored as floats
        all(cell.is_integer() for cell in cells if isinstance(cell, float))
        for cells in zip(*body, strict=True)
    ]
    return Grid(header, [list(map(shown, header, whole, row)) for row in body])


def _sheets(results: dict[str, object]) -> list[tuple[str, Sequence[Sequence[object]]]]:
    sheets: list[tuple[str, Sequence[Sequence[object]]]] = []
    for name, result in results.items():
        if isinstance(result, Comparison):
            grid = printed_grid(result, None)
            sheets.append((name, [grid.header, *grid.rows, [], *([note] for note in grid.notes)]))
            name = f"{name[:23]} numbers"
        table = _table(result)
        check_fits_a_sheet(*table.shape)
        sheets.append((name, with_long_ids_as_text(_rows(table))))
    return sheets


def _map(result: Any, kind: str = "GeoPackage") -> gpd.GeoDataFrame:
    frame = result.to_geodataframe() if hasattr(type(result), "to_geodataframe") else result
    shapes = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    if shapes is None or shapes not in frame:
        raise SpatialKitError(
            f"A {kind} needs a map: a GeoDataFrame, a local result or a prediction. "
            "Write this table as .csv or .xlsx, or put it on a map with sk.join. For the residuals "
            "of a fit, write data.assign(resid=fit.resid)."
        )
    if shapes not in list(frame.columns):  # under headings of several levels
        shapes = next(name for name in frame.columns if name[0] == shapes)
    table = _flat(pd.DataFrame(frame).loc[:, [name != shapes for name in frame.columns]], result)
    if kind == "GeoPackage" and (clash := table.columns.str.lower().duplicated(keep=False)).any():
        raise SpatialKitError(
            f"A GeoPackage cannot tell {listing(table.columns[clash])} apart. Rename one."
        )
    for name in [name for name in table if table[name].dtype.kind == "u"]:
        if (table[name] > 2**63 - 1).any():  # the format's integers have a sign
            table[name] = table[name].astype(object).map(str, na_action="ignore")
    name = _unused("geometry", table)
    return gpd.GeoDataFrame(table.assign(**{name: frame[shapes].array}), geometry=name)


def _geopackage(results: dict[str, object], file: Path) -> bytes:
    layers = {}
    for name, result in results.items():
        frame = _map(result)
        # A user's own "fid" or "geom" must not be taken for the format's.
        own = {"FID": _unused("fid", frame), "GEOMETRY_NAME": _unused("geom", frame)}
        layers[name] = frame, own
    return with_layers(file, layers)
