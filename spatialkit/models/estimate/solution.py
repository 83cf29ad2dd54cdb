"""A problem with its estimate, and what follows from the two at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core.arrays import Matrix, Sparse, Vector
from spatialkit.core.errors import SpatialKitError
from spatialkit.linalg.diagonals import diagonals_of_solve
from spatialkit.linalg.filters import ByGroup
from spatialkit.linalg.solves import Inverse, gram
from spatialkit.linalg.stacked import lagged
from spatialkit.models.estimate.draws import Posterior
from spatialkit.models.estimate.dynamics import Process
from spatialkit.models.estimate.estimates import Estimate
from spatialkit.models.estimate.filtered import FilteredPoint, Filters, filtered_likelihood
from spatialkit.models.estimate.information import Point
from spatialkit.models.estimate.likelihood import Likelihood
from spatialkit.models.estimate.maximum_likelihood import likelihood_of
from spatialkit.models.estimate.principal_components import leading
from spatialkit.models.estimate.recovery import Recovery
from spatialkit.models.specify.case_weights import standardised
from spatialkit.models.specify.dummies import KINDS, Dummies
from spatialkit.models.specify.problem import Problem
from spatialkit.models.specify.switches import EFFECTS, SPACE_TIME_LAG, TIME_LAG


@dataclass(frozen=True)
class Recovered:
    """Their sum, unit + time + factors · loadings', is what the model adds to Xβ."""

    unit: Vector
    time: Vector
    factors: Matrix
    loadings: Matrix

    def total(self) -> Matrix:
        """T × N."""
        return self.unit + self.time[:, None] + self.factors @ self.loadings.T


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Problem):
    """Rows are in the engine's order. A cross-section is a panel of one period with no effects.

    ``on_new_data`` is a caution for predictions, if the regressors are not the columns as given.
    """

    estimate: Estimate
    on_new_data: str = ""

    @property
    def n_units(self) -> int:
        return len(self.design.rows.unit_ids) or len(self.design.y)

    @property
    def n_periods(self) -> int:
        return len(self.design.rows.period_ids) or 1

    @property
    def is_irregular(self) -> bool:
        """Whether the periods differ in shape, so that the matrices span all the rows."""
        return self.design.rows.ragged is not None

    @cached_property
    def standardised(self) -> Solution:
        """With any case weights multiplied in, so that the errors have one variance."""
        design, matrices = standardised(self.design, self.matrices)
        return self if design is self.design else replace(self, design=design, matrices=matrices)

    @property
    def is_panel(self) -> bool:
        return bool(len(self.design.rows.period_ids))

    @property
    def is_least_squares(self) -> bool:
        return self.estimate.method in ("least squares", "nonlinear least squares")

    @property
    def params(self) -> pd.Series:
        """Time lags are regressors to the engine, but are shown last."""
        params = self.estimate.params
        order = np.argsort(params.index.isin([TIME_LAG, SPACE_TIME_LAG]), kind="stable")
        return params.iloc[order].rename("estimate").copy()

    @property
    def cov(self) -> pd.DataFrame:
        names, shown = self.estimate.params.index, self.params.index
        return pd.DataFrame(self.estimate.cov, names, names).loc[shown, shown].copy()

    @property
    def bse(self) -> pd.Series:
        names, variances = self.estimate.params.index, np.diag(self.estimate.cov)
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        return pd.Series(errors, names, name="std_error")[self.params.index]

    @property
    def beta(self) -> Vector:
        return self.estimate.params.to_numpy()[: len(self.design.names)]

    @property
    def regressors(self) -> Matrix:
        """X, and then Wy or the derivative in a decay, if the model has one."""
        design, lag = self.design, self.matrices.lag
        return design.tangent if lag is None else np.column_stack([design.x, self.pulls(design.y)])

    def pulls(self, y: Vector) -> Matrix:
        """Wy, or what takes its place in another filter."""
        assert self.matrices.lag is not None
        s = self.filters.s
        return lagged(self.matrices.lag.w, y)[:, None] if s is None else s.pulls(y)

    @cached_property
    def filters(self) -> Filters:
        """Those that are not I − ρW or I − λM."""
        if not self.options.other_filters:
            return Filters(None, None, ())
        filters = Filters.of(self.design, self.matrices, self.options)
        return filters.at(self.estimate.params[list(filters.names)].to_numpy())

    @property
    def spatial_names(self) -> list[str]:
        return list(self.filters.names or self.matrices.axes)

    def require_usual_filters(self, what: str) -> None:
        if self.options.other_filters:
            raise SpatialKitError(
                f"{what} does not work with {self.options.other_filters}. Use one of the eight "
                "usual models, with one spatial parameter for the whole map."
            )

    @property
    def n_parameters(self) -> int:
        """Variances count, and so do fixed effects unless they were transformed away."""
        effects = 0 if self.options.correction == "transform" else self.design.within.removed
        variances = 1 + (len(KINDS[self.options.kinds]) if self.options.is_random else 0)
        if self.design.regimes is not None and self.design.regimes.precisions is not None:
            variances = len(self.design.regimes.labels)
        return len(self.estimate.params) + variances + effects

    @property
    def label(self) -> str:
        return self.options.model.upper()

    @property
    def title(self) -> str:
        model = f"{self.label} ({self.design.formula})"
        if self.design.regimes is not None:
            model += f" by {self.design.regimes.name}"
        effects = f" with {EFFECTS[self.options.effects]}" * self.is_panel
        return f"{'dynamic ' * bool(self.options.dynamic)}{model}{effects}"

    @cached_property
    def likelihood(self) -> Likelihood:
        build = filtered_likelihood if self.options.other_filters else likelihood_of
        return build(self.standardised.design, self.standardised.matrices, self.options)

    @cached_property
    def point(self) -> Point:
        """For tests on residuals, random effects are demeaned away as if they were fixed."""
        options, design, estimate = self.options, self.design, self.estimate
        if options.is_random:
            design = replace(design, within=design.within.under(options.kinds))
        direct = options.correction == "none" and options.method == "ml" and not options.is_random
        lag, error = self.matrices.lag, self.matrices.error
        fields = design, lag, error, estimate.params, estimate.sigma2, not direct
        return (
            FilteredPoint(*fields, filters=self.filters) if self.filters.names else Point(*fields)
        )

    @cached_property
    def process(self) -> Process:
        self.require(bool(self.options.dynamic), "time lags")
        return Process.of(self.matrices, self.estimate.params, self.design.within.n)

    def require(self, present: bool, what: str) -> None:
        if not present:
            raise SpatialKitError(f"This fit has no {what}. See the arguments of sk.panel.")

    def require_posterior(self) -> Posterior:
        if self.estimate.posterior is None:
            raise SpatialKitError("This fit has no posterior draws. Fit it with method='bayes'.")
        return self.estimate.posterior

    def refuse_posterior(self, what: str) -> None:
        if self.estimate.posterior is not None:
            raise SpatialKitError(
                f"{what} is not for method='bayes'. Read probabilities from .draws, compare models "
                "with sk.model_probabilities, or use method='ml'."
            )

    def require_normal(self) -> None:
        if self.options.sampling.errors != "normal":
            raise SpatialKitError(
                "With errors='t' the draws of the fixed effects are not kept, so they have no "
                "intervals. Use errors='normal'."
            )

    def require_regular(self, what: str) -> None:
        if self.is_irregular:
            raise SpatialKitError(
                f"{what} needs a balanced panel with one matrix, and no case weights or random "
                "period effects. Fit such a one, with missing='drop' if need be."
            )

    def spread(self, values: Vector, transposed: bool = False) -> Vector:
        """(I − ρW)⁻¹ · values."""
        lag = self.matrices.lag
        if self.filters.s is not None:
            return self.filters.s.solve(values, transposed)
        return values if lag is None else lag.solver(self.point.rho, transposed)(values)

    def spread_diagonal(self, a: Sparse) -> Vector:
        """Of (I − ρW)⁻¹A."""
        lag, s = self.matrices.lag, self.filters.s
        if lag is None:
            return a.diagonal()
        return (s.diagonals([a]) if s else diagonals_of_solve(lag.matrix(self.point.rho), [a]))[0]

    @cached_property
    def reduced_form(self) -> Vector:
        """The outcome expected from the regressors alone."""
        return self.spread(self.point.trend)

    @property
    def error_filter(self) -> Sparse:
        """B = I − λM."""
        eye, error = sparse.eye_array(self.design.within.n, format="csr"), self.matrices.error
        if isinstance(self.filters.b, ByGroup):
            return self.filters.b.matrix
        return eye if error is None else eye - self.point.lam * error.w

    @property
    def resid(self) -> Vector:
        return self.point.disturbance - self.effects_by_row

    @cached_property
    def recovery(self) -> Recovery | None:
        """For an irregular panel with effects. It takes standardised values."""
        fit, within = self.standardised, self.standardised.design.within
        if not isinstance(within, Dummies) or self.options.effects == "none":
            return None
        return Recovery.of(within, fit.error_filter, self.options, self.estimate)

    @cached_property
    def effects_by_row(self) -> Vector:
        if self.recovery is None:
            unit, period = self.design.cells
            return self.recovered.total()[period, unit]
        fit = self.standardised
        return self.recovery.by_row(self.recovery(fit.point.disturbance)) / fit.design.ones

    @property
    def filtered_resid(self) -> Vector:
        return self.filtered(self.resid)

    def filtered(self, u: Vector) -> Vector:
        b = self.filters.b
        return lagged(self.error_filter, u) if b is None else b.apply(u)

    @property
    def fits_period_means(self) -> bool:
        """True with time effects, also where they are dummies in the formula."""
        e, period = self.filtered_resid, self.design.cells[1]
        means = np.bincount(period, e) / np.bincount(period)
        return self.options.kinds in ("time", "twoway") or np.abs(means).max() < 1e-9 * e.std()

    @property
    def period_weights(self) -> Vector:
        """Of a period's mean by generalised least squares: equal unless errors are spatial."""
        b = self.error_filter
        weights = b.T @ (b @ np.ones(self.n_units))
        return weights / weights.sum()

    @property
    def variance_ratio(self) -> float:
        """Tφ, for φ = σu² / σ²."""
        return self.n_periods * self.estimate.sigma2_u / self.estimate.sigma2

    @property
    def shrinkage(self) -> Sparse:
        """H, such that the best predictor of random effects is (I − H⁻¹)·ū."""
        eye = sparse.eye_array(self.n_units, format="csr")
        shape = eye if self.options.effects == "kkp" else gram(self.error_filter)
        return eye + self.variance_ratio * shape

    @cached_property
    def recovered(self) -> Recovered:
        """The effects, factors and loadings that estimation projected out."""
        n, t, effects = self.n_units, self.n_periods, self.options.effects
        unit, time, by_unit = np.zeros(n), np.zeros(t), effects in ("unit", "twoway")
        if self.recovery is not None:
            found = self.recovery(self.standardised.point.disturbance)
            own, common = np.split(found, [self.recovery.n_units])
            unit, time = own if len(own) else unit, common if len(common) else time
        if self.is_irregular:
            return Recovered(unit, time, np.zeros((t, 0)), np.zeros((n, 0)))
        u = self.point.disturbance.reshape(t, n)
        if self.options.is_random:
            unit = u.mean(axis=0) - Inverse(self.shrinkage)(u.mean(axis=0))
        if by_unit:
            unit = u.mean(axis=0)
        if effects in ("time", "twoway"):
            time = (u - unit) @ self.period_weights
        if not self.options.factors:
            return Recovered(unit, time, np.zeros((t, 0)), np.zeros((n, 0)))
        left = u - unit - time[:, None]
        factors = self._components(left) if self.averages is None else self.averages.to_numpy()
        level = factors.mean(axis=0) * by_unit
        loadings = np.linalg.lstsq(factors - level, left)[0].T
        return Recovered(unit - loadings @ level, time, factors, loadings)

    def _components(self, left: Matrix) -> Matrix:
        factors = leading(left @ self.error_filter.T, self.options.components)
        sums = (left.T @ factors).sum(axis=0) * np.sqrt(len(left))
        signs = np.where(np.abs(sums) > 1e-9, np.sign(sums), np.sign(factors[-1]))
        return factors * signs * np.sqrt(len(left))

    def by_id(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with a row for each unit, in the order of the caller's rows."""
        order = table.index.get_indexer(self.design.rows.units.unique())
        return table.iloc[order[order >= 0]].copy()
