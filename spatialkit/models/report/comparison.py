"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialkit.core import display, limits, markup
from spatialkit.core.errors import SpatialKitError
from spatialkit.inputs.door import public
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer.goodness import aic, bic, pseudo_r2
from spatialkit.models.infer.intervals import coefficients
from spatialkit.models.infer.nesting import same_sample
from spatialkit.models.interpret.impacts import Request, reported_impacts
from spatialkit.models.report.entries import COLUMNS, DIFFERENT_SAMPLES, Entry, Outcome
from spatialkit.models.specify.switches import SPATIAL_ORDER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND = "Standard errors in parentheses. Two-sided p: * below 0.05, ** 0.01, *** 0.001."


@public
@dataclass(frozen=True, eq=False, repr=False)
class Comparison(display.Summarised):
    """Coefficients, impacts and measures of fit, with a column for each model."""

    _estimates: pd.DataFrame
    _fits: pd.DataFrame
    _digits: int
    _notes: tuple[str, ...]
    _comparable: bool
    _advice: tuple[str, ...]

    def tidy(self) -> pd.DataFrame:
        """A row for each model, section and term, with its standard error, p-value and interval."""
        return self._estimates.copy()

    def to_frame(self) -> pd.DataFrame:
        """The estimates and measures of fit as numbers, with a column for each model."""
        wide = self._estimates.pivot(index=["section", "term"], columns="model", values="estimate")
        wide = wide.reindex(
            index=pd.MultiIndex.from_frame(self._rows()), columns=self._fits.columns
        )
        return pd.concat([wide, pd.concat({"fit": self._fits})]).rename_axis(["section", "term"])

    def _rows(self) -> pd.DataFrame:
        rows = self._estimates[["section", "term"]].drop_duplicates()
        section = pd.factorize(rows["section"])[0]
        late = rows["term"].map({name: i for i, name in enumerate(SPATIAL_ORDER, 1)}).fillna(0)
        return rows.iloc[np.lexsort((late, section))]

    def _grid(self) -> markup.Grid:
        models, rows = list(self._fits.columns), list[list[str]]()
        cells = self._estimates.set_index(["section", "term", "model"]).to_dict("index")
        headings, current = set(), None
        for section, term in self._rows().itertuples(index=False):
            if section != current:
                headings.add(len(rows))
                rows.append([section.capitalize(), *[""] * len(models)])
                current = section
            found = [cells.get((section, term, model)) for model in models]
            rows.append([term, *(self._estimate(cell) for cell in found)])
            rows.append(["", *(self._error(cell) for cell in found)])
        headings.add(len(rows))
        rows.append(["Fit", *[""] * len(models)])
        for name, values in zip(self._fits.index, self._fits.to_numpy(), strict=True):
            rows.append([name, *("" if np.isnan(v) else self._measure(name, v) for v in values)])
        return markup.Grid(["", *models], rows, frozenset(headings), (_LEGEND, *self._notes))

    def _measure(self, name: str, value: float) -> str:
        if name.startswith("sigma"):
            return display.number(value, self._digits) if value < 1 else f"{value:.{self._digits}f}"
        return format(value, {"observations": ",.0f", "pseudo-R²": ".3f"}.get(name, ".2f"))

    def _estimate(self, cell: Mapping[Hashable, float] | None) -> str:
        if cell is None:
            return ""
        stars = "*" * sum(cell["pvalue"] < level for level in (0.05, 0.01, 0.001))
        return display.number(cell["estimate"], self._digits) + stars

    def _error(self, cell: Mapping[Hashable, float] | None) -> str:
        return (
            f"({display.number(cell['std_error'], self._digits)})"
            if cell and cell["std_error"] > 0
            else ""
        )

    def summary(self) -> display.Text:
        return display.Text(self._grid().text(), self._grid().html())

    def to_html(self) -> str:
        """The comparison as an HTML table."""
        return self.summary()._repr_html_()

    def to_latex(self) -> str:
        """A tabular that needs the booktabs package."""
        return self._grid().latex()

    def to_markdown(self) -> str:
        """The comparison as a Markdown table."""
        return self._grid().markdown()

    def explain(self) -> display.Text:
        """Which model the information criteria prefer, and what may be compared."""
        sentences = []
        if self._comparable and "AIC" in self._fits.index and self._fits.loc["AIC"].count() > 1:
            aic, bic = self._fits.T["AIC"], self._fits.T["BIC"]
            close = [name for name in aic.index[aic < aic.min() + 2] if name != aic.idxmin()]
            sentences.append(
                f"AIC is lowest for {aic.idxmin()}, and BIC for {bic.idxmin()}."
                + (
                    f" Within 2 points of AIC, and so about as good: {', '.join(close)}."
                    if close
                    else ""
                )
            )
        for name in ("WAIC", "LOOIC"):
            if self._comparable and name in self._fits.index and self._fits.loc[name].count() > 1:
                sentences.append(f"{name} is lowest for {self._fits.T[name].idxmin()}.")
        return display.paragraphs(*sentences, *self._advice, *self._notes)

    def plot(self, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The effects of one variable (by default the first) in each model, with 95% intervals."""
        from spatialkit.plots.charts import impact_chart

        effects = self._estimates[
            self._estimates["section"].str.fullmatch("(long-run )?(direct|indirect|total) effects")
        ]
        names = list(effects["term"].unique())
        if not names or (variable is not None and variable not in names):
            raise SpatialKitError(f"The table has impacts for {names or 'no variable'}.")
        variable = variable or names[0]
        rows = effects[effects["term"] == variable]
        models = rows["model"].mask(
            rows["section"].str.startswith("long"), lambda m: m + ", long run"
        )
        rows = rows.assign(variable=models, effect=rows["section"].str.split().str[-2])
        return impact_chart(
            rows, f"Effect of a rise of one in {variable}", "effect, with 95% interval", ax
        )


def estimates_of(fit: Solution, with_impacts: bool = True) -> pd.DataFrame:
    """Coefficients and impacts in one long table."""
    parts = [coefficients(fit).reset_index().assign(section="coefficients")]
    if with_impacts:
        table = reported_impacts(fit, Request()).rename(columns={"variable": "term"})
        prefix = table["horizon"] + "-run " if "horizon" in table else ""
        parts.append(table.assign(section=prefix + table["effect"].astype(str) + " effects"))
    if not (parts := [part[COLUMNS] for part in parts if len(part)]):
        raise SpatialKitError(f"{fit.title} has no coefficient to show. Add a regressor.")
    return pd.concat(parts, ignore_index=True)


def _measures(fit: Solution) -> dict[str, float]:
    return {
        "observations": len(fit.design.y),
        "log-likelihood": fit.estimate.llf,
        "AIC": aic(fit),
        "BIC": bic(fit),
        "pseudo-R²": pseudo_r2(fit),
        "sigma_e": np.sqrt(fit.estimate.sigma2),
        "sigma_u": np.sqrt(fit.estimate.sigma2_u),
    }


_POSTERIOR = (
    "posterior means and standard deviations. There, p is twice the posterior probability "
    "of the less likely sign."
)


def _obstacle(fit: Solution, other: object) -> str:
    if isinstance(other, Outcome):
        return other.obstacle(fit)
    assert isinstance(other, Solution)
    if same_sample(fit, other) is None:
        return DIFFERENT_SAMPLES
    if fit.estimate.nobs != other.estimate.nobs:
        return "Removing fixed effects leaves these fits different numbers of observations"
    return ""


def linear_entry(fit: Solution, with_impacts: bool) -> Entry:
    errors = ""
    if fit.dependence is not None:
        by_unit = fit.is_panel and fit.options.cov == "robust"
        errors = "clustered by unit" if by_unit else fit.dependence.label
    return Entry(
        fit.label,
        estimates_of(fit, with_impacts),
        _measures(fit),
        (*fit.estimate.warnings, *[_POSTERIOR] * (fit.estimate.posterior is not None)),
        fit,
        partial(_obstacle, fit),
        "Compare effects across models, not coefficients: with a spatial lag, a coefficient "
        "is only the first round of an effect.",
        errors,
    )


def comparison_of(named: Mapping[str, Entry], digits: int) -> Comparison:
    long = pd.concat({name: entry.estimates for name, entry in named.items()}, names=["model"])
    rows = list(dict.fromkeys(row for entry in named.values() for row in entry.measures))
    measures = pd.DataFrame({name: entry.measures for name, entry in named.items()}, rows)
    first, *others = named.values()
    causes = {first.obstacle(entry.sample) for entry in others} - {""}
    notes = [f"{name}: {warning}" for name, entry in named.items() for warning in entry.warnings]
    for kind in dict.fromkeys(entry.errors for entry in named.values() if entry.errors):
        models = [name for name, entry in named.items() if entry.errors == kind]
        which = "" if len(models) == len(named) else f" of {'; '.join(models)}"
        notes.append(f"The standard errors{which} are {kind}.")
    if causes:
        cause = DIFFERENT_SAMPLES if DIFFERENT_SAMPLES in causes else min(causes)
        notes.insert(0, f"{cause}, so likelihoods, AIC and BIC cannot be compared.")
    return Comparison(
        long.reset_index("model").reset_index(drop=True),
        measures.dropna(how="all"),
        limits.DIGITS.whole("digits", digits, 0),
        tuple(notes),
        not causes,
        tuple(dict.fromkeys(entry.advice for entry in named.values())),
    )


def printed_grid(comparison: Comparison, digits: int | None) -> markup.Grid:
    """The table as it is shown, for a file."""
    shown = comparison if digits is None else replace(comparison, _digits=digits)
    return shown._grid()  # noqa: SLF001


def all_numbers(comparison: Comparison) -> pd.DataFrame:
    """The estimates and then the measures of fit, in long form."""
    fits = comparison.to_frame().loc["fit"].reset_index()
    measures = fits.melt("term", var_name="model", value_name="estimate").assign(section="fit")
    return pd.concat([comparison.tidy(), measures], ignore_index=True)
