"""The result of a sweep."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialkit.core import display
from spatialkit.core.errors import SpatialKitError, listing, nearest_hint
from spatialkit.inputs.door import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CRITERIA = {"aic": "AIC (lower is better)", "moran_z": "z of residual Moran's I (best at 0)"}


def effects_of(estimates: pd.DataFrame, variable: str) -> dict[str, pd.DataFrame]:
    """By kind of effect. For a dynamic model the long run, which comes last, stands."""
    rows = estimates[(estimates["term"] == variable) & (estimates["section"] != "coefficients")]
    return {str(section).split()[-2]: part for section, part in rows.groupby("section", sort=False)}


def _horizon(rows: pd.DataFrame) -> str:
    """Such as "long-run ", and nothing for a static model."""
    return "".join(f"{word} " for word in rows["section"].iloc[0].split()[:-2])


@public
@dataclass(frozen=True, eq=False, repr=False)
class Sweep(display.Summarised):
    """Estimates, impacts and fit along a range of weights."""

    _title: str
    _axis: str
    _table: pd.DataFrame
    _estimates: pd.DataFrame
    _notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each matrix: mean neighbours, islands, llf, aic and the spatial parameters.

        The Getis filter has Moran's test of its residuals in place of the last three:
        ``moran_before`` filtering, and ``moran``, ``moran_z`` and ``pvalue`` after.
        """
        return self._table.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """Each different warning of the fits, with the matrices that raised it."""
        return self._notes

    def tidy(self) -> pd.DataFrame:
        """Every coefficient and impact under every matrix, with its interval."""
        return self._estimates.copy()

    def to_frame(self) -> pd.DataFrame:
        """The same as ``table``."""
        return self.table

    @property
    def _criteria(self) -> list[str]:
        """The column that ranks the matrices, if there is one."""
        return [c for c in _CRITERIA if c in self._table and self._table[c].notna().any()]

    @property
    def best(self) -> Hashable:
        """The threshold, k, power or name with the lowest AIC. For the Getis filter, the one whose
        residuals have the z of Moran's I nearest to zero.
        """
        if not self._criteria:
            raise SpatialKitError(
                "Fits by moments have no AIC, nor do Bayesian ones. Use method='ml', or "
                "sk.model_probabilities."
                if "aic" in self._table
                else "Moran's I cannot vary under these weights. Use fewer neighbours."
            )
        scores = self._table["aic"] if "aic" in self._table else self._table["moran_z"].abs()
        label = scores.idxmin()
        return label.item() if isinstance(label, np.generic) else label

    def summary(self) -> display.Text:
        return display.report(self._title, self._table, {"Varied": self._axis}, self._notes)

    def _variables(self) -> list[str]:
        return list(
            self._estimates.loc[self._estimates["section"] != "coefficients", "term"].unique()
        )

    def explain(self) -> display.Text:
        """Which conclusions hold under every matrix."""
        sentences = []
        if "moran_z" in self._criteria:
            passing = self._table.index[self._table["pvalue"] > 0.05]
            sentences.append(
                f"The residuals come nearest to no autocorrelation at {listing([self.best])} "
                f"({self._axis}). They pass Moran's test at 5% under "
                f"{listing(passing) or 'no matrix'}. Each matrix filters the outcome differently, "
                "so AIC cannot choose between them."
            )
        if "aic" in self._criteria:
            close = self._table.index[self._table["aic"] < self._table["aic"].min() + 2]
            sentences.append(
                f"AIC is lowest at {listing([self.best])} ({self._axis}). Within 2 points: "
                f"{listing(close)}."
            )
        for variable in self._variables()[:6]:
            parts = [
                f"the {_horizon(rows)}{effect} effect runs from "
                f"{display.number(rows['estimate'].min(), 3)} to "
                f"{display.number(rows['estimate'].max(), 3)}, and is significant at 5% under "
                f"{(rows['pvalue'] <= 0.05).sum()} of {len(rows)} matrices"
                for effect, rows in effects_of(self._estimates, variable).items()
                if effect != "total" and rows["estimate"].any()
            ]
            sentences.append(f"For {variable}, {'; '.join(parts)}.")
        caution = (
            "Intervals take each matrix as given. After picking the best of many, they "
            "are too narrow."
        )
        return display.paragraphs(*sentences, caution, *self._notes)

    def plot(self, what: str | None = None, *, ax: Axes | None = None) -> Axes | np.ndarray:
        """Estimates with 95% bands. ``what`` is a variable (its impacts), a parameter, or "aic";
        for the Getis filter, "moran_z" takes the place of "aic".

        With neither argument: the spatial parameter, the first variable and AIC, as an array of
        Axes. To show a variable's coefficient and not its impacts, write "coefficient:x".
        """
        from spatialkit.plots.models import sweep_axes, sweep_chart

        spatial = [name for name in self._table.columns if name.startswith("spatial_")]
        panels = [*spatial[:1], *self._variables()[:1], *self._criteria]
        if what is None and ax is None:
            axes = sweep_axes(len(panels))
            return np.array(
                [self.plot(name, ax=one) for name, one in zip(panels, axes, strict=True)]
            )
        what, key = what or panels[0], self._table.index.name
        criterion = "aic" if "aic" in self._table else "moran_z"
        coefficients = self._estimates[self._estimates["section"] == "coefficients"]
        if what in self._variables():
            lines = {
                e: rows for e, rows in effects_of(self._estimates, what).items() if e != "total"
            }
            if "aic" not in self._table:  # a filter leaves no spillover to draw
                del lines["indirect"]
            title = f"{_horizon(lines['direct'])}effects of {what}"
        elif what == criterion:
            title = _CRITERIA[what]
            lines = {what.upper(): self._table[what].rename("estimate").reset_index()}
        else:
            title = what.removeprefix("coefficient:")
            lines = {title: coefficients[coefficients["term"] == title]}
            if lines[title].empty:
                known = [*coefficients["term"].unique(), criterion]
                raise SpatialKitError(
                    f"Cannot plot {what!r}.{nearest_hint(what, known)} There are "
                    f"{listing(known, 12)}."
                )
        return sweep_chart(
            {name: rows.set_index(key) for name, rows in lines.items()}, self._axis, title, ax
        )
