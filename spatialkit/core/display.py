"""Text and HTML displays. All text passes through here, and is escaped here."""

from __future__ import annotations

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

from spatialkit.core.console import printable
from spatialkit.core.frames import NOT_MATHEMATICS

WIDTH = 92
_OPEN = f'<div class="{NOT_MATHEMATICS}" style="max-width:52em">'


class Text(str):
    """A string that shows itself without quotes, and as HTML in a notebook.

    It keeps every character. Only ``str()`` and ``repr()`` put in stand-ins, for printing.
    """

    __slots__ = ("_html",)
    _html: str

    def __new__(cls, text: str, html: str = "") -> Text:
        self = super().__new__(cls, text)
        self._html = html
        return self

    def __str__(self) -> str:
        return printable(super().__str__())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"{_OPEN}{self._html}</div>"


class Summarised(ABC):
    """Anything that displays as its ``summary()``."""

    @abstractmethod
    def summary(self) -> Text:
        """The result as a table, with the conventions behind it."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def number(value: float, digits: int = 4) -> str:
    """A fixed number of decimals, unless that would hide a small number or bloat a large one."""
    if math.isnan(value):
        return ""
    if value == 0 or max(0.01, 0.5 * 10.0**-digits) <= abs(value) < 1e6:
        return f"{value + 0.0:.{digits}f}"
    return f"{value:.{digits}g}"


def pvalue(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def p_phrase(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.4f}"


def paragraphs(*sentences: str) -> Text:
    """Prose. The string keeps each paragraph on one line, for the terminal to wrap."""
    kept = [sentence for sentence in sentences if sentence]
    return Text("\n\n".join(kept), "".join(f"<p>{escape(sentence)}</p>" for sentence in kept))


def report(
    title: str,
    table: pd.DataFrame | None,
    facts: Mapping[str, str],
    notes: Sequence[str] = (),
) -> Text:
    """A title, a table, labelled facts and notes."""
    text, html = [title], [f"<p><strong>{escape(title)}</strong></p>"]
    if table is not None:
        cells = _cells(table)
        text += ["", *aligned(cells)]
        html.append(html_table(cells))
    text += ["", *_fact_lines(facts)]
    html.append(_html_facts(facts))
    for note in notes:
        text += ["", textwrap.fill(f"Note: {note}", WIDTH)]
        html.append(f"<p><strong>Note:</strong> {escape(note)}</p>")
    return Text("\n".join(text), "".join(html))


def _cell(heading: str, value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if heading.startswith("pvalue"):
        return pvalue(value)
    return f"{value:z.2f}" if heading in ("z", "t") else number(value)


def _cells(table: pd.DataFrame) -> list[list[str]]:
    headings = [str(heading) for heading in table.columns]
    body = [[str(label), *map(_cell, headings, values)] for label, *values in table.itertuples()]
    return [[str(table.index.name or ""), *headings], *body]


def _printed_width(cell: str) -> int:
    return len(printable(cell))


def _left(cell: str, width: int) -> str:
    return cell + " " * (width - _printed_width(cell))


def _right(cell: str, width: int) -> str:
    return " " * (width - _printed_width(cell)) + cell


def aligned(cells: list[list[str]]) -> list[str]:
    widths = [max(map(_printed_width, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([_left(label, widths[0]), *map(_right, values, widths[1:])]).rstrip()
        for label, *values in cells
    ]


def _fact_lines(facts: Mapping[str, str]) -> list[str]:
    width = max(map(_printed_width, facts), default=0) + 2
    return [
        textwrap.fill(
            value, WIDTH, initial_indent=_left(label, width), subsequent_indent=" " * width
        )
        for label, value in facts.items()
    ]


def html_table(cells: list[list[str]], headings: frozenset[int] = frozenset()) -> str:
    """The first row is the header. With ``headings``, only those rows of the body are bold."""

    def row(tag: str, bold: bool, label: str, *values: str) -> str:
        rest = "".join(f'<{tag} style="text-align:right">{escape(v)}</{tag}>' for v in values)
        first = "th" if bold else "td"
        return f'<tr><{first} style="text-align:left">{escape(label)}</{first}>{rest}</tr>'

    body = "".join(
        row("td", i in headings or not headings, *line) for i, line in enumerate(cells[1:])
    )
    return (
        f'<table style="margin-left:0"><thead>{row("th", True, *cells[0])}</thead>'
        f"<tbody>{body}</tbody></table>"
    )


def _html_facts(facts: Mapping[str, str]) -> str:
    pairs = "".join(
        f'<span style="opacity:.7">{escape(label)}</span><span>{escape(value)}</span>'
        for label, value in facts.items()
    )
    grid = "display:grid;grid-template-columns:max-content auto;gap:0 1em;margin-bottom:1em"
    return f'<div style="{grid}">{pairs}</div>'
