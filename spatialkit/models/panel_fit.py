"""The fitted panel model that users hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from spatialkit.inputs.door import public
from spatialkit.models.fit import Fit
from spatialkit.models.infer import effects
from spatialkit.models.infer.effects_tests import effects_tests
from spatialkit.models.infer.goodness import panel_goodness
from spatialkit.models.infer.serial import serial_tests
from spatialkit.models.interpret import responses
from spatialkit.models.interpret.forecasts import forecast, forecast_intervals
from spatialkit.models.interpret.panel_prediction import predict_panel
from spatialkit.models.interpret.spillovers import Shock
from spatialkit.models.interpret.stability import Stability, stability_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Fit):
    """The result of ``sk.panel``: all that ``sk.regress`` gives, and what is special to panels.

    ``resid`` is net of the estimated or predicted effects.
    """

    @property
    def effects(self) -> str:
        """The kind of effects, such as "unit" or "random"."""
        return self._solution.options.effects

    @property
    def correction(self) -> str:
        """The one that was used, also if "auto" was asked for."""
        return self._solution.options.correction

    @property
    def n_units(self) -> int:
        """The number of units that were fitted."""
        return self._solution.n_units

    @property
    def n_periods(self) -> int:
        """Those that are explained: in a dynamic model, not the first."""
        return self._solution.n_periods

    @property
    def params_uncorrected(self) -> pd.Series:
        """The estimates before any bias correction."""
        before = self._solution.estimate.uncorrected
        return self.params if before is None else before[self.params.index].rename("estimate")

    @property
    def sigma_u(self) -> float:
        """The standard deviation of random effects, or that of the estimated unit effects."""
        return effects.sigma_u(self._solution)

    def components(self, alpha: float = 0.05) -> pd.DataFrame:
        """sigma_u of units, sigma_t of random periods, and sigma_e.

        Their intervals are symmetric in the logs, as in Stata.
        """
        return effects.components(self._solution, alpha)

    def variance_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Elhorst's (2010) ``phi`` = σu²/σe² and ``theta`` = (1 + Tφ)^(−½), and the ``share`` of
        the error variance that is due to the unit effects, which Stata calls rho.

        Standard errors need random effects by ML. In an unbalanced panel, T is the mean.
        """
        return effects.variance_ratios(self._solution, alpha)

    def goodness(self) -> pd.Series:
        """Measures of fit.

        ``r2`` credits the model with its effects and with Wy, and ``corr2`` with neither (Elhorst
        2010). ``pseudo_r2``, ``r2_within`` and ``r2_between`` are Stata's squared correlations.
        """
        return panel_goodness(self._solution)

    def unit_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each unit's own intercept, by id; or the best prediction of its random effect.

        With "kkp" and a spatial error, this is (I − λM)⁻¹μ; in an irregular panel, μ itself.
        """
        return effects.unit_effects(self._solution, alpha)

    def time_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each period's intercept; or beside unit effects, its deviation from their mean."""
        return effects.time_effects(self._solution, alpha)

    def mean_effect(self) -> pd.Series:
        """The mean of the fixed effects with its standard error, which Stata prints as _cons."""
        return effects.mean_effect(self._solution)

    @property
    def factors(self) -> pd.DataFrame:
        """By period: the averages, or principal components scaled to a mean square of one."""
        return effects.factors(self._solution)

    @property
    def loadings(self) -> pd.DataFrame:
        """By id: how strongly each unit follows each factor."""
        names, fit = self.factors.columns, self._solution
        return fit.by_id(pd.DataFrame(fit.recovered.loadings, fit.design.rows.unit_ids, names))

    def factor_criteria(self, most: int = 6) -> pd.DataFrame:
        """How many factors do the residuals hold, before any are taken out?

        Choose the lowest ``ic`` (Bai and Ng 2002) or the highest ``eigenvalue_ratio`` (Ahn and
        Horenstein 2013). Both need consistent slopes, so start from a fit with factors to spare.
        """
        return effects.factor_criteria(self._solution, most)

    def effects_tests(self) -> pd.DataFrame:
        """F and LR tests for fixed effects, LR for random ones, and Baltagi, Song and Koh's (2003).

        The table depends on the model and its regressors, not on the effects of this fit.
        """
        return effects_tests(self._solution)

    def serial_tests(self) -> pd.DataFrame:
        """Tests for serial correlation in the errors.

        Wooldridge's (2002) holds for any effects, gaps and variances. A balanced model without a
        spatial lag also gets three LM tests of Baltagi, Song, Jung and Koh (2007).
        """
        return serial_tests(self._solution)

    def predict(
        self,
        data: pd.DataFrame | None = None,
        kind: str = "best_linear",
        *,
        w: object = None,
        new_effects: str = "mean",
    ) -> pd.Series:
        """Predictions, indexed like the data, for the sample or for other periods.

        "best_linear" uses each unit's estimated or predicted effect. "reduced_form" and "trend"
        give every unit the mean effect. ``data`` must hold every unit in each of its periods.

        A new period keeps the last time effect. A new unit needs ``w`` on old and new units
        together. It gets the mean effect, or with new_effects="neighbors" the weighted mean of its
        neighbours' in the sample. A dynamic fit predicts each period from the one before.
        """
        return predict_panel(self._solution, data, kind, w, new_effects)

    def forecast(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None
    ) -> pd.DataFrame:
        """Run a dynamic model forward: a row for each unit, a column for each coming period.

        ``data`` holds the regressors of those periods. With ``steps`` instead, they stay at their
        last values. Time effects and factors always do. See also ``forecast_intervals``.
        """
        return forecast(self._solution, data, steps)

    def forecast_intervals(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The same forecasts by unit and period, with intervals for the outcomes themselves.

        They allow for new errors of one variance, for error in the coefficients and the effects,
        and for a random walk in time effects and factors. The regressors count as known.
        """
        return forecast_intervals(self._solution, data, steps, alpha)

    def stability(self) -> Stability:
        """The roots of a dynamic process, and Wald tests of τ + ρ + η = 1 and of η = −τρ."""
        return stability_of(self._solution)

    def response(
        self, variable: str, periods: int = 20, *, permanent: bool = True, alpha: float = 0.05
    ) -> responses.Response:
        """The average effects in each period after a variable rises by one, for good or once."""
        return responses.response(self._solution, variable, periods, permanent, alpha)

    def shock(  # type: ignore[override]
        self,
        variable: str,
        unit: object,
        size: float = 1,
        *,
        periods: int = 12,
        permanent: bool = True,
    ) -> Shock | responses.ShockPath:
        """What happens everywhere if ``variable`` rises in one unit: over time, if dynamic."""
        if not self._solution.options.dynamic:
            return super().shock(variable, unit, size)
        return responses.shock(self._solution, variable, unit, size, periods, permanent)

    def plot(self, kind: str = "impacts", *, factor: int = 1, ax: Axes | None = None) -> Axes:
        """The "impacts", "likelihood", "time_effects" or "factors"; or a map of the "unit_effects",
        the last period's "residuals", or the "loadings" on one ``factor``.
        """
        from spatialkit.models.report.figures import plot_panel

        return plot_panel(self._solution, kind, factor, ax)
