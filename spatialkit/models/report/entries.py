"""What a result gives to ``sk.compare``. Any result can join by subclassing ``Comparable``.

``sk.write`` needs no more than ``to_frame``, and ``to_geodataframe`` for a map.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialkit.models.estimate.solution import Solution
from spatialkit.models.specify.design import Design

COLUMNS = ["section", "term", "estimate", "std_error", "pvalue", "ci_lower", "ci_upper"]


@dataclass(frozen=True, eq=False)
class Entry:
    """One column of a comparison.

    ``estimates`` has the ``COLUMNS``. Its sections are "coefficients", "direct effects" and so on.
    ``measures`` of fit are NaN where they do not apply. ``sample`` is what the likelihood is of,
    and ``obstacle`` takes another entry's and says why the two cannot be compared, or gives "".
    ``advice`` is a sentence on reading the table. ``errors`` names any but the usual ones.
    """

    label: str
    estimates: pd.DataFrame
    measures: Mapping[str, float]
    warnings: tuple[str, ...]
    sample: object
    obstacle: Callable[[object], str]
    advice: str = ""
    errors: str = ""


class Comparable(ABC):
    @abstractmethod
    def _entry(self, with_impacts: bool) -> Entry: ...


def entry_of(result: Comparable, with_impacts: bool) -> Entry:
    return result._entry(with_impacts)  # noqa: SLF001


DIFFERENT_SAMPLES = "The samples or outcomes differ"
NUMBERS = "numbers"  # the kind of outcome that a linear fit has


@dataclass(frozen=True, eq=False)
class Outcome:
    """A ``sample`` for a cross-section: its values by id, and their ``kind``, such as "counts"."""

    kind: str
    values: pd.Series

    @classmethod
    def of(cls, kind: str, design: Design) -> Outcome:
        return cls(kind, pd.Series(design.y[np.argsort(design.rows.order)], design.rows.units))

    def obstacle(self, other: object) -> str:
        if isinstance(other, Solution) and self.kind == NUMBERS:
            if other.is_panel or other.design.given_weights is not None:
                return DIFFERENT_SAMPLES
            other = Outcome.of(NUMBERS, other.design)
        if not isinstance(other, Outcome) or other.kind != self.kind:
            return "These models are for different kinds of outcome"
        mine, theirs = self.values, other.values
        if len(mine) != len(theirs):
            return DIFFERENT_SAMPLES
        # A fit without weights knows its units only by their rows.
        by_id = mine.index.is_unique and theirs.index.is_unique and mine.index.isin(theirs.index)
        if pd.Series(by_id).all():
            theirs = theirs.loc[mine.index]
        return "" if (mine.to_numpy() == theirs.to_numpy()).all() else DIFFERENT_SAMPLES
