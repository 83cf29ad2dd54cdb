"""The variable and the period that a heading such as "gdp_2020" names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

from spatialkit.core.errors import SpatialKitError, listing, warn

# 2020, 2020-Q1, 2020M01, 2020-01 or 2019/20.
_PERIOD = re.compile(
    r"(?<!\d)(?:1[89]|2[01])\d\d"
    r"(?:[ _-]?[Qq][1-4]|[ _-]?[SH][12]|[_-]?M\d\d?|['’]\d\d|[-/]\d\d(?:\d\d|-\d\d)?)?(?!\d)"
)
_MONTHS = "january february march april may june july august september october november december"
_STATUS = r"(?i:provisional|preliminary|revised|est(?:imated?)?\.?|notes? ?[\d, ]+)"
_MARK = rf"([*†¹²³⁴]+|\(?\w\)|\[\w]|[epr]|[(\[]?{_STATUS}[)\]]?)$"
Sources = dict[str, dict[str, Hashable]]  # for each variable, the column of each period


def _tidied(heading: Hashable) -> str:
    # The World Bank's DataBank writes "2020 [YR2020]", and a pivot on floats 2020.0.
    text = re.sub(r" \[YR\d{4}\]$|(?<=\d{4})\.0$", "", str(heading))
    text = re.sub(r"\b([Qq][1-4])[ _-](\d{4})\b", r"\2-\1", text)
    return re.sub(r"^(\d{4})_(\d\d)(?![\d_])", r"\1-\2", text)


def _with_months(texts: dict[Hashable, str]) -> dict[Hashable, str]:
    """Only bare months are periods, and only several: "SEP_2020" alone is a variable's name."""
    numbers = {name: n for n, full in enumerate(_MONTHS.split(), 1) for name in (full, full[:3])}
    numbers["sept"] = 9
    months = {}
    for name, text in texts.items():
        text = re.sub(r"^(\d{4})[ _-]([A-Za-z]{3,})", r"\2 \1", text)
        found = re.fullmatch(rf"([A-Za-z]{{3,}})\.?[ _-]?(\d{{4}})( ?{_MARK}|)", text)
        if found and (month := numbers.get(found[1].lower())):
            months[name] = month, f"{found[2]}-{month:02}{found[3]}"
    if len({month for month, _ in months.values()}) < 2:
        return texts
    return texts | {name: text for name, (_, text) in months.items()}


def _periods_in(text: str) -> list[re.Match[str]]:
    # In "GDP (2015 US$) 2019" the year in brackets is part of the name.
    outside = re.sub(r"\(.*?\)|\[.*?]", lambda part: " " * len(part[0]), text)
    return list(_PERIOD.finditer(outside)) or list(_PERIOD.finditer(text))


def _variable(text: str, period: re.Match[str], value: str) -> str:
    before, after = text[: period.start()], text[period.end() :]
    if before.endswith(("(", "[")) and after.startswith((")", "]")):
        before, after = before[:-1], after[1:]
    before, after = before.strip(" _.-;,"), after.strip(" _.-;,")
    before = "" if before in ("X", "YR") else before  # R and Stata add these to bare years
    if after == "flag":
        before = before or value
    return "_".join(filter(None, (before, after))) or value


def variables_and_periods(names: Sequence[Hashable], value: str) -> dict[Hashable, tuple[str, str]]:
    """Of two years, as in "gdp_2015_prices_2019", the period is the one that changes."""
    texts = _with_months({name: _tidied(name) for name in names})
    readings = {
        name: [(_variable(text, period, value), period[0]) for period in _periods_in(text)]
        for name, text in texts.items()
    }
    periods = defaultdict(set)
    for found in readings.values():
        for place, (variable, period) in enumerate(found):
            periods[place, variable].add(period)
    return {
        name: max(enumerate(found), key=lambda one: len(periods[one[0], one[1][0]]))[1]
        for name, found in readings.items()
        if found
    }


def by_variable(parts: dict[Hashable, tuple[str, str]], value: str) -> Sources:
    """A marked "2020*" or "gdp 2020 (p)" fills the gap that it leaves among the unmarked years."""
    sources: Sources = defaultdict(dict)
    for name, (variable, period) in parts.items():
        if (other := sources[variable].setdefault(period, name)) != name:
            raise SpatialKitError(f"{other!r} and {name!r} both hold {variable} in {period}.")
    result = dict(sources)
    for variable, found in sources.items():
        plain = re.sub(f"(^|_){_MARK}", "", variable) or value
        after_the_year = all(re.search(rf"\d\W*_?{_MARK}", str(h).strip()) for h in found.values())
        if after_the_year and plain in result and not found.keys() & result[plain].keys():
            result[plain] = result[plain] | result.pop(variable)
    return result


def without_lone_years(sources: Sources, value: str) -> Sources:
    """A lone "area_2011" describes the place; a lone flag belongs to its year."""
    if all(len(found) == 1 for found in sources.values()):
        return sources
    kept = {v: found for v, found in sources.items() if len(found) > 1 or v.endswith("_flag")}
    doubtful = [
        name
        for lone, found in sources.items()
        for period, name in found.items()
        for variable in kept
        if lone not in kept and period not in kept[variable]
        if (str(name).startswith(period) if variable == value else lone.startswith(f"{variable}_"))
        and not str(name).rstrip().endswith(period)
    ]
    if doubtful:
        warn(
            f"The words after the year set {listing(dict.fromkeys(doubtful))} apart from the other "
            "years, so it is repeated in every row. If it is one more period, rename it like the "
            "others. If not, name the columns to turn with columns=."
        )
    return kept
