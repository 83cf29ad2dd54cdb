"""The fitted local regression that users hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialkit.core import display, limits
from spatialkit.core.arrays import Matrix, Seed
from spatialkit.core.errors import SpatialKitError, check_choice, check_fraction, count, warn
from spatialkit.inputs.door import public
from spatialkit.inputs.places import MapLike, locate, read_places, reprojected
from spatialkit.inputs.tables import check_frame, rows_named
from spatialkit.local_regression import diagnostics, report, search
from spatialkit.local_regression.problem import term_position
from spatialkit.local_regression.smoother import left_out_squares
from spatialkit.local_regression.solution import Solution
from spatialkit.local_regression.variation import variation_test
from spatialkit.models.report.entries import Comparable, Entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("bandwidth", "residuals", "collinearity")
DEFAULT_RULE = "fdr"


@public
@dataclass(frozen=True, eq=False, repr=False)
class LocalFit(display.Summarised, Comparable):
    """The result of ``sk.gwr``. Tables have a row for each place, by id, in the data's order."""

    _solution: Solution

    def _table(self, values: Matrix, columns: Sequence[str] | None = None) -> pd.DataFrame:
        design = self._solution.problem.design
        names = list(design.names if columns is None else columns)
        return pd.DataFrame(values[np.argsort(design.rows.order)], design.rows.units.copy(), names)

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._solution.problem.design.formula

    @property
    def params(self) -> pd.DataFrame:
        """The local coefficients: a row for each place, and a column for each term."""
        return self._table(self._solution.params)

    @property
    def bse(self) -> pd.DataFrame:
        """With σ² = RSS / (n − tr S), as in mgwr. They take the bandwidth as known."""
        return self._table(self._solution.bse)

    @property
    def tvalues(self) -> pd.DataFrame:
        """Each local coefficient over its standard error."""
        return self._table(self._solution.params / self._solution.bse)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided, and not adjusted for their number. ``significant`` is."""
        return self._table(diagnostics.pvalues(self._solution, "none"))

    def significant(self, adjust: str = DEFAULT_RULE, alpha: float = 0.05) -> pd.DataFrame:
        """Where each coefficient differs from zero, allowing for the number of tests on its map.

        ``adjust`` is "fdr", "bonferroni", "sidak", "none", or mgwr's rule, "effective": alpha over
        the term's effective number of parameters (da Silva and Fotheringham 2016).
        """
        alpha = check_fraction("alpha", alpha)
        return self._table(diagnostics.pvalues(self._solution, adjust)) <= alpha

    @property
    def bandwidth(self) -> float | pd.Series:
        """Neighbours, the place itself included, or a distance. By term if multiscale."""
        problem = self._solution.problem
        values = np.array(self._solution.bandwidths, int if problem.windows.adaptive else float)
        widths = pd.Series(values, list(problem.design.names), name="bandwidth")
        return widths if problem.settings.multiscale else widths.tolist()[0]

    @property
    def curve(self) -> pd.DataFrame:
        """``aicc``, ``cv`` and ``effective_parameters`` for each bandwidth that the search tried.

        They are NaN where some window would fail. In a multiscale fit each term has a curve, for
        what the other terms leave. If the bandwidth was given, the search is run now.
        """
        fit, settings = self._solution, self._solution.problem.settings
        names = fit.problem.design.names if settings.multiscale else [""]
        curves = {
            name: fit.curves[name]
            if name in fit.curves
            else search.curve(part.smoother, part.target, settings.criterion, part.smoother.k + 2)
            for name, part in zip(names, fit.parts, strict=True)
        }
        return pd.concat(curves, names=["term"]) if settings.multiscale else curves[""].copy()

    @property
    def nobs(self) -> int:
        """The number of places that were fitted."""
        return len(self._solution.params)

    @property
    def aicc(self) -> float:
        """AIC with its correction for small samples. Lower is better."""
        return self._solution.aicc

    @property
    def cv(self) -> float:
        """The mean of (residual / (1 − leverage))²: the error of a place left out of its window."""
        return float(left_out_squares(self._solution.resid, self._solution.leverage).mean())

    @property
    def effective_parameters(self) -> float:
        """The trace of the hat matrix S."""
        return self._solution.trace

    @property
    def r2(self) -> float:
        """One less the residual sum of squares over the total, for the whole map."""
        return report.r2(self._solution)

    @property
    def sigma_e(self) -> float:
        """The standard deviation of the errors, on n − tr S degrees of freedom."""
        return float(np.sqrt(self._solution.rss / self._solution.df))

    @property
    def resid(self) -> pd.Series:
        """Indexed like the data, as are ``fittedvalues`` and ``predict``."""
        return self._solution.problem.design.rows.column(self._solution.resid, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """Each place's prediction from its own coefficients, indexed like the data."""
        design = self._solution.problem.design
        return design.rows.column(design.y - self._solution.resid, "fitted")

    def params_at(self, places: MapLike) -> pd.DataFrame:
        """The coefficients at other places, such as those of ``sk.grid``."""
        problem, windows = self._solution.problem, self._solution.problem.windows
        shapes, names = read_places(places, problem.shapes.crs), list(problem.design.names)
        limits.VALUES.check(len(shapes) * len(names), "This prediction", "Ask for fewer places.")
        xy = locate(reprojected(shapes, problem.shapes.crs), windows.places.metric).xy
        found = self._solution.at(xy)
        if (failed := np.isnan(found).any(axis=1)).any():
            warn(
                f"{count(int(failed.sum()), 'place has', 'places have')} no estimate "
                f"({rows_named(shapes.index[failed])}): the window holds too few samples, or a "
                "term is constant in it. Use a wider or an adaptive bandwidth."
            )
        place, _, gap = windows.index.nearest(1, np.arange(windows.n), xy)
        if len(far := np.sort(place[(gap > windows.span) & ~np.isnan(found[place, 0])])):
            warn(
                f"{count(len(far), 'place lies', 'places lie')} farther from every sample than the "
                f"map is wide ({rows_named(shapes.index[far])}), so nothing there is local. Check "
                "the coordinates and their CRS."
            )
        return pd.DataFrame(found, shapes.index, names)

    def predict(self, data: gpd.GeoDataFrame | None = None) -> pd.Series:
        """The outcome at new places, each by a local regression on the samples around it."""
        fit = self._solution
        if data is None:
            design = fit.problem.design
            return design.rows.column(design.y - fit.resid, "prediction")
        check_frame(data, empty=False)
        x = fit.problem.design.terms.matrix(data) - fit.centres
        values = (x * self.params_at(data).to_numpy()).sum(axis=1)
        return pd.Series(values, data.index.copy(), name="prediction")

    def variation_test(self, draws: int = 999, seed: Seed = None) -> pd.DataFrame:
        """For each term, a test of the null that it is constant while the others may vary.

        ``std`` is the spread of the local coefficients. ``statistic`` is the largest standardised
        score over a range of bandwidths, and ``pvalue`` comes from a wild bootstrap. The errors may
        have unequal variances, but must be independent.
        """
        return variation_test(self._solution, draws, seed)

    def collinearity(self) -> pd.DataFrame:
        """Each window's ``condition_number``, and each slope's variance inflation, as ``vif.x``.

        Over 30 and over 10 are the usual warnings (Wheeler and Tiefelsdorf 2005).
        """
        fit = self._solution
        slopes = fit.problem.design.names[fit.problem.has_intercept :]
        values = np.column_stack([diagnostics.condition_numbers(fit), diagnostics.inflation(fit)])
        return self._table(values, ["condition_number", *(f"vif.{name}" for name in slopes)])

    def to_frame(self) -> pd.DataFrame:
        """For a term x: ``estimate.x``, ``std_error.x``, ``t.x`` and ``pvalue_adjusted.x``. Then
        ``fitted``, ``resid``, ``leverage`` and, with one bandwidth, ``local_r2``.
        """
        fit, design = self._solution, self._solution.problem.design
        blocks = {"estimate": fit.params, "std_error": fit.bse, "t": fit.params / fit.bse}
        blocks["pvalue_adjusted"] = diagnostics.pvalues(fit, DEFAULT_RULE)
        columns = {
            f"{kind}.{name}": block[:, j]
            for j, name in enumerate(design.names)
            for kind, block in blocks.items()
        }
        columns |= {"fitted": design.y - fit.resid, "resid": fit.resid, "leverage": fit.leverage}
        if not fit.problem.settings.multiscale:
            columns["local_r2"] = diagnostics.local_r2(fit)
        return self._table(np.column_stack(list(columns.values())), list(columns))

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """The table of ``to_frame()``, with the places' geometry."""
        problem = self._solution.problem
        shapes = problem.shapes.iloc[np.argsort(problem.design.rows.order)]
        return gpd.GeoDataFrame(self.to_frame(), geometry=shapes.array)

    def summary(self, adjust: str = DEFAULT_RULE, alpha: float = 0.05) -> display.Text:
        return report.summary(self._solution, adjust, check_fraction("alpha", alpha))

    def explain(self) -> display.Text:
        """What the fit says, and what to be careful about, in plain sentences."""
        return report.explain(self._solution, DEFAULT_RULE)

    def plot(
        self,
        kind: str = "coefficient",
        term: str | None = None,
        *,
        adjust: str = DEFAULT_RULE,
        alpha: float | None = 0.05,
        ax: Axes | None = None,
    ) -> Axes:
        """A map of one term's "coefficient", of the "residuals" or of "collinearity", or the curve
        of the "bandwidth". ``plot("x")`` is short for ``plot("coefficient", "x")``.

        The default term is the first slope. Places are grey where it is not ``significant``, unless
        ``alpha`` is None.
        """
        from spatialkit.plots import local_regression as figures

        fit, problem = self._solution, self._solution.problem
        names, windows = problem.design.names, problem.windows
        if kind not in ("coefficient", *_KINDS) and term is None:
            kind, term = "coefficient", kind
        check_choice("kind", kind, ("coefficient", *_KINDS))
        if kind in _KINDS and term is not None:
            raise SpatialKitError(f"The plot of the {kind} is for all terms. Leave term= out.")
        if kind == "bandwidth":
            criterion, unit = problem.settings.criterion, windows.places.unit
            scores = self.curve[criterion]
            curves = {"": scores} if scores.index.nlevels == 1 else {n: scores[n] for n in names}
            plain = report.global_fit(fit)[1] if criterion == "aicc" else None
            unit = "neighbours" if windows.adaptive else unit
            return figures.bandwidth_chart(curves, fit.bandwidths, criterion, unit, plain, ax)
        if kind == "residuals":
            title = f"Residuals of {problem.design.outcome}"
            return figures.value_map(problem.shapes, fit.resid, title, 0, ax)
        if kind == "collinearity":
            numbers = diagnostics.condition_numbers(fit)
            return figures.value_map(problem.shapes, numbers, "Local condition number", None, ax)
        first = min(int(problem.has_intercept), len(names) - 1)
        j = first if term is None else term_position(term, names)
        level = 1 if alpha is None else check_fraction("alpha", alpha)
        shown = diagnostics.pvalues(fit, adjust)[:, j] <= level
        rule = f"p > {level:g}, {'unadjusted' if adjust == 'none' else 'adjusted'}"
        return figures.coefficient_map(problem.shapes, fit.params[:, j], shown, names[j], rule, ax)

    def _entry(self, with_impacts: bool) -> Entry:
        return report.entry(self._solution)


def local_solution_of(fit: LocalFit) -> Solution:
    """The one way into a local fit, for the functions that take one."""
    return fit._solution  # noqa: SLF001
