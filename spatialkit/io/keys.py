"""Two sets of ids for the same places, written in different ways."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import pandas as pd

from spatialkit.core.errors import SpatialKitError
from spatialkit.inputs.tables import field

_STROKED = str.maketrans("łøđħı", "lodhi")  # Unicode does not count these strokes as accents
# Only codes have one: Haute-Savoie is not Savoie.
_PREFIX = re.compile(r".*[^\W\d_][\W_]?(?=\d+$)|[^\W_]+[-_.:](?=\w*\d|[A-Z]{2,3}$)")
_MOST_ZEROS = 8
_MOST_PREFIXES = 60


class Pair(NamedTuple):
    place: Hashable
    cause: str


def written(label: object) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", str(label))


def loose(label: object) -> str:
    letters = unicodedata.normalize("NFKD", written(label).casefold().translate(_STROKED))
    bare = " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())
    return re.sub(r"^0+(?=\d+$)", "", bare)


def _difference(a: object, b: object) -> str:
    if written(a) == written(b):
        return "number against text"
    zeros = written(a).lstrip("0") == written(b).lstrip("0")
    return "leading zeros" if zeros else "capitals, accents or spaces"


def _agreeing(rows: dict[Hashable, str], places: dict[Hashable, str]) -> dict[Hashable, Hashable]:
    """Ids with the same spelling, where that leaves only one candidate on each side."""
    times = Counter(rows.values()), Counter(places.values())
    by_spelling = {spelling: place for place, spelling in places.items()}
    return {row: by_spelling[s] for row, s in rows.items() if times[0][s] == times[1][s] == 1}


def _cut(texts: dict[Hashable, str], start: str = "", end: str = "") -> dict[Hashable, str]:
    """Only the ids that have both take part: a state's 0400000US01 is not county 1."""
    return {
        label: loose(text[len(start) : len(text) - len(end)])
        for label, text in texts.items()
        if text.startswith(start) and text.endswith(end)
    }


def _repairs(labels: Sequence[Hashable]) -> Iterator[tuple[str, dict[Hashable, str]]]:
    """Changes that apply to most of these ids alike."""
    texts = {label: written(label).strip() for label in labels}
    starts = Counter(found[0] for text in texts.values() if (found := _PREFIX.match(text)))
    for start, _ in starts.most_common(_MOST_PREFIXES):
        yield "prefix", _cut(texts, start=start)
    texts = {label: text for label, text in texts.items() if text.isdecimal()}
    for zeros in range(1, _MOST_ZEROS + 1):
        if len(shorter := _cut(texts, end="0" * zeros)) <= len(texts) / 2:
            break
        yield "trailing zeros", shorter


def _filled_up(rows: Sequence[Hashable], places: Sequence[Hashable]) -> dict[Hashable, Hashable]:
    """Germany's city states are 02 in its tables, and 02000 on its maps.

    A code that other places begin with too is their total.
    """
    codes = {written(place): place for place in places}
    if len(widths := set(map(len, codes))) > 1 or (width := max(widths, default=0)) < 4:
        return {}
    stems = Counter(code[:n] for code in codes for n in range(2, width))
    short = (row for row in rows if isinstance(row, str) and row.isdecimal() and stems[row] == 1)
    return {row: codes[full] for row in short if (full := row.ljust(width, "0")) in codes}


def _repaired(
    rows: dict[Hashable, str], places: dict[Hashable, str], plain: dict[Hashable, Pair]
) -> dict[Hashable, Pair]:
    """The pairs of the best repair, unless the ``plain`` ones are as good or another is too."""
    repairs = [(cause, _agreeing(short, places)) for cause, short in _repairs(list(rows))]
    repairs += [(cause, _agreeing(rows, short)) for cause, short in _repairs(list(places))]
    cause, best = max(repairs, key=lambda repair: len(repair[1]), default=("", {}))
    if len(best) <= max(2 * len(plain), min(len(rows), len(places)) / 10):
        return plain
    overrules = any(best.get(row, pair.place) != pair.place for row, pair in plain.items())
    if overrules and len(best) < 0.9 * max(len(rows), len(places)):
        return plain
    # Region 11 can be AT11 or DE11.
    back = {place: row for row, place in best.items()}
    for _, rival in repairs:
        clashes = sum(best.get(r, p) != p or back.get(p, r) != r for r, p in rival.items())
        if clashes > len(best) / 2:
            return plain
    return {row: Pair(place, cause) for row, place in best.items()}


def paired(
    rows: Sequence[Hashable], places: Sequence[Hashable], repair: bool = True
) -> dict[Hashable, Pair]:
    """The place for each id of a table that differs from it only in the way it is written.

    To ``repair`` is to overlook prefixes and trailing zeros as well.
    """
    spelled, on_map = ({label: loose(label) for label in side} for side in (rows, places))
    pairs = _agreeing(spelled, on_map) | {row: row for row in set(rows) & set(places)}
    found = {row: Pair(place, _difference(row, place)) for row, place in pairs.items()}
    if repair and len(found) < min(len(rows), len(places)):
        found = _repaired(spelled, on_map, found)
    taken = {pair.place for pair in found.values()}
    for row, place in _filled_up([r for r in rows if repair and r not in found], places).items():
        found |= {} if place in taken else {row: Pair(place, "trailing zeros")}
    return {row: pair for row, pair in found.items() if row != pair.place}


def _spliced(parts: list[pd.Series], extra: int) -> pd.Index:
    """Numbers have lost the zeros that kept 1 and 1 apart from 11, so they get them back."""
    padded = [parts[0]]
    for part in parts[1:]:
        known = part.dropna()
        if len(known) and known.str.isdecimal().all():
            has_zeros = known.str.match(r"0\d").any()
            padded.append(part.str.zfill(int(known.str.len().max()) + (0 if has_zeros else extra)))
        else:
            padded.append(part)
    return pd.Index(sum(padded[1:], padded[0]), dtype=object)


def combined(frame: pd.DataFrame, names: list[Hashable], others: pd.Index | None) -> pd.Index:
    """One key from several columns, such as state and county, spelled like the ``others``.

    With none, both sides are in parts, which are then compared one by one.
    """
    spell: Callable[[object], str] = loose if others is None else written
    columns = (pd.Series(field(frame, name), dtype=object) for name in names)
    parts = [column.map(spell, na_action="ignore").astype(object) for column in columns]
    if others is None:
        return pd.Index(reduce(lambda a, b: a + " / " + b, parts)).astype(object)
    known = set(map(loose, others.dropna().unique()))

    def hits(key: pd.Index) -> int:
        return len(known.intersection(map(loose, key.dropna().unique())))

    best, *rivals = sorted(map(partial(_spliced, parts), range(4)), key=hits, reverse=True)
    for rival in rivals:
        if hits(rival) > hits(best) / 2 and not rival.equals(best):
            raise SpatialKitError(
                f"The columns {names!r} can be joined as {best.dropna()[0]!r} or as "
                f"{rival.dropna()[0]!r}, and both give known codes. Give {names[-1]!r} its leading "
                "zeros first: for three digits, .astype(str).str.zfill(3)."
            )
    return best


def other_part(frame: pd.DataFrame, name: Hashable, others: pd.Index) -> list[Hashable] | None:
    """Two columns, of which one is ``name``, that together give many of the ``others``."""
    some, known = frame.iloc[:: max(1, len(frame) // 2_000)], set(map(loose, others.unique()))
    for other in frame.columns[:30].drop([name], errors="ignore").unique():
        if some[other].ndim == 1 and some[other].map(written).str.fullmatch(r"\w{1,6}").all():
            for names in ([other, name], [name, other]):
                try:
                    keys = combined(some, names, others).dropna().unique()
                except SpatialKitError:
                    continue  # a hint must work as it stands
                if sum(loose(key) in known for key in keys) > min(len(keys), len(known)) / 2:
                    return names
    return None
