"""Direct, indirect and total effects (LeSage and Pace 2009).

Raising a variable in unit j moves the expected outcome in unit i by element (i, j) of

    (I − ρW)⁻¹ · Σ_c coefficient_c · A_c · diag(d_c)

where d_c is the slope of column c in that variable (1, unless there are interactions) and A_c is
I for a plain column and its weights matrix for a lagged one. The direct effect is the mean of the
diagonal, the total effect is the mean row sum, and the indirect effect is the difference. All
three are linear in the coefficients, with multipliers that depend on ρ alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core import limits
from spatialkit.core.arrays import Mask, Matrix, Seed, Vector, generator
from spatialkit.core.errors import SpatialKitError, check_choice, listing, warn
from spatialkit.inputs.checks import check_present
from spatialkit.inputs.values import VariableLike, column
from spatialkit.linalg.axis import Axis
from spatialkit.linalg.diagonals import diagonals_of_solve
from spatialkit.linalg.operator import Operator
from spatialkit.linalg.stacked import lagged
from spatialkit.models.estimate.estimates import Estimate
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer.chow import regimes_of
from spatialkit.models.infer.intervals import from_draws, inference
from spatialkit.models.interpret.decay import linearised
from spatialkit.models.interpret.filtered import FilteredMultipliers
from spatialkit.models.interpret.posterior import credible_impacts, over_draws
from spatialkit.models.specify.design import Channel, Channels, Design
from spatialkit.models.specify.problem import Problem
from spatialkit.models.specify.slopes import bases, factors_by_column, steps, time_terms_left_still
from spatialkit.models.specify.switches import LAG, PROCESS, SPACE_TIME_LAG, TIME_LAG

KINDS_OF_EFFECT = ("direct", "indirect", "total")


@dataclass(frozen=True)
class Multipliers:
    """Maps the k coefficients to the three effects of each variable, averaged over chosen rows."""

    variables: Channels
    lag: Operator | None
    chosen: Mask
    n: int
    k: int

    def _each(self) -> Iterator[tuple[int, Channel]]:
        return ((v, c) for v, channels in enumerate(self.variables.values()) for c in channels)

    def at(self, rho: float, derivative: bool = False) -> Matrix:
        """An array of variables × effects × coefficients, or its derivative in ρ."""
        reach = self.chosen.astype(float)
        if self.lag is not None:
            solve = self.lag.solver(rho, transposed=True)
            reach = solve(reach)
            if derivative:
                reach = solve(lagged(self.lag.w.T.tocsr(), reach))
        result = np.zeros((len(self.variables), 3, self.k))
        diagonals = cache(partial(self._diagonals, rho, derivative))
        for v, channel in self._each():
            direct, total = self._trace(channel, rho, derivative, diagonals), reach @ channel.push()
            # Without a path between units the indirect effect is exactly zero, not rounding error.
            alone = self.lag is None and channel.matrix is None
            result[v, :, channel.column] = (
                (total, 0, total) if alone else (direct, total - direct, total)
            )
        return result / self.chosen.sum()

    def _trace(
        self,
        channel: Channel,
        rho: float,
        derivative: bool,
        diagonals: Callable[[], dict[int, Vector]],
    ) -> float:
        """tr((I − ρW)⁻¹ · A · diag(d)), summed over the periods."""
        d, a, lag = (
            (channel.slope * self.chosen).reshape(-1, self.n).sum(axis=0),
            channel.matrix,
            self.lag,
        )
        if lag is None:
            return float(d.sum() if a is None else a.diagonal() @ d)
        if np.ptp(d) == 0 and (a is None or a is lag.w):  # these come with the log-determinant
            g, g2 = lag.traces(rho)
            if a is None:
                return d[0] * (g + rho * g2 if derivative else self.n + rho * g)
            return d[0] * (g2 if derivative else g)
        return float(diagonals()[id(a)] @ d)

    def _diagonals(self, rho: float, derivative: bool) -> dict[int, Vector]:
        """Of (I − ρW)⁻¹A, or its derivative, under the identity of each matrix A."""
        assert self.lag is not None
        eye, lag = sparse.eye_array(self.n, format="csr"), self.lag
        used = {id(c.matrix): eye if c.matrix is None else c.matrix for _, c in self._each()}

        def at(value: float) -> Matrix:
            return diagonals_of_solve(lag.matrix(value), list(used.values()))

        h = lag.axis.step(rho)
        rows = (at(rho + h) - at(rho - h)) / (2 * h) if derivative else at(rho)
        return dict(zip(used, rows, strict=True))


def delta_method(multipliers: Multipliers, params: Vector, cov: Matrix) -> tuple[Matrix, Matrix]:
    """Effects and standard errors. ``params`` holds the coefficients, then ρ if there is one."""
    beta = params[: multipliers.k]
    rho = 0.0 if multipliers.lag is None else params[multipliers.k]
    gradient = multipliers.at(rho)
    effects = gradient @ beta
    if multipliers.lag is not None:
        gradient = np.dstack([gradient, multipliers.at(rho, derivative=True) @ beta])
    return effects, np.sqrt(np.einsum("vei,ij,vej->ve", gradient, cov, gradient))


def normal_draws(params: Vector, cov: Matrix, draws: int, seed: Seed) -> Matrix:
    scale = np.sqrt(np.diag(cov))
    if not np.isfinite(cov).all():
        raise SpatialKitError("This fit has no valid covariance to simulate from; see its notes.")
    values, vectors = np.linalg.eigh(cov / np.outer(*[np.where(scale > 0, scale, 1)] * 2))
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T  # unique, so a seed means one thing
    return params + generator(seed).standard_normal((draws, len(params))) @ root * scale


def simulated(multipliers: Multipliers, sample: Matrix) -> Matrix:
    """Effects for each draw of the parameters that is stable. NaN marks one that is not."""
    if multipliers.lag is None:
        return np.einsum(
            "vek,dk->dve", multipliers.at(0.0), sample[np.isfinite(sample).all(axis=1)]
        )
    return effect_draws(
        multipliers, sample[stable_draws(multipliers.lag.axis, sample[:, multipliers.k])]
    )


def stable_draws(axis: Axis, rho: Vector) -> Mask:
    stable = (rho > axis.limits[0]) & (rho < axis.limits[1])
    if stable.mean() < 0.5:
        raise SpatialKitError(
            "Most draws of the parameters fall outside the stable region, where effects are not "
            "defined. The estimate is too near its edge, or too uncertain, to simulate from."
        )
    if stable.mean() < 0.99:
        warn(
            f"{1 - stable.mean():.0%} of the draws fell outside the stable region, and "
            "were left out."
        )
    return stable


def effect_draws(multipliers: Multipliers, sample: Matrix) -> Matrix:
    return over_draws(multipliers.at, multipliers.lag, sample, multipliers.k)


@dataclass(frozen=True)
class Request:
    method: str = "delta"
    alpha: float = 0.05
    draws: int = 2000
    seed: Seed = None
    where: VariableLike | None = None
    by: str = "factor"
    regime: int | None = None


def _table(
    multipliers: Multipliers | FilteredMultipliers,
    estimate: Estimate,
    as_static: Callable[[Any], Any],
    request: Request,
) -> pd.DataFrame:
    """``as_static`` turns parameters, along the last axis, into coefficients and then ρ."""
    check_choice("method", request.method, ("delta", "simulation"))
    variables = list(multipliers.variables)
    if estimate.posterior is not None and isinstance(multipliers, Multipliers):
        sample = effect_draws(multipliers, estimate.posterior.of_params)
        return labelled(variables, credible_impacts(sample, variables, request.alpha))
    params = estimate.params.to_numpy()
    carry = as_static(params + 1e-30j * np.eye(len(params))).imag.T * 1e30  # its exact Jacobian
    if isinstance(multipliers, FilteredMultipliers):
        delta, simulate = multipliers.delta_method, multipliers.simulated
    else:
        delta, simulate = partial(delta_method, multipliers), partial(simulated, multipliers)
    effects, errors = delta(as_static(params), carry @ estimate.cov @ carry.T)
    if request.method == "delta":
        columns = inference(effects.ravel(), errors.ravel(), estimate.df_resid, request.alpha)
    else:
        size = limits.DRAWS.whole("draws", request.draws, 20)
        width = len(params) * (1 + effects.size / 4)
        limits.VALUES.check(size * width, f"draws={size:,} of this model", "Take fewer.")
        draws = normal_draws(params, estimate.cov, size, request.seed)
        sample = simulate(as_static(draws))
        columns = from_draws(effects.ravel(), sample.reshape(len(sample), -1), request.alpha)
    return labelled(variables, columns)


def labelled(variables: Iterable[str], columns: pd.DataFrame) -> pd.DataFrame:
    labels = pd.MultiIndex.from_product(
        [list(variables), KINDS_OF_EFFECT], names=["variable", "effect"]
    )
    return labels.to_frame(index=False).join(columns)


def chosen_rows(fit: Problem, where: VariableLike | None) -> Mask:
    design = fit.design
    chosen = np.ones(len(design.y), dtype=bool)
    if where is not None:
        condition = column(where, design.data.iloc[np.argsort(design.rows.order)])
        name = where if isinstance(where, str) else "where"
        check_present(condition, name, "The condition must be True or False in every row.")
        if condition.dtype != bool or not condition.any():
            raise SpatialKitError(
                "where must be a condition that some rows meet, such as 'year == 1990'."
            )
        chosen = condition.to_numpy()[design.rows.order]
    return chosen


def multipliers_of(fit: Problem, lag: Operator | None, request: Request) -> Multipliers:
    design, chosen = fit.design, chosen_rows(fit, request.where)
    if request.regime is not None:
        chosen = chosen & (regimes_of(fit).codes == request.regime)
    channels = design.channels if request.by == "factor" else design.channels_by_column
    return Multipliers(channels, lag, chosen, design.within.n, len(design.names))


def short_run(fit: Solution, request: Request) -> pd.DataFrame:
    multipliers = multipliers_of(fit, fit.matrices.lag, request)
    if (s := fit.filters.s) is not None:
        other = FilteredMultipliers(multipliers.variables, s, multipliers.chosen, multipliers.k)
        return _table(other, fit.estimate, lambda params: params, request)
    if fit.design.decay is not None:
        channels, as_static = linearised(fit, multipliers.variables)
        multipliers = replace(multipliers, variables=channels, k=2 * multipliers.k)
        return _table(multipliers, fit.estimate, as_static, request)
    size = multipliers.k + (multipliers.lag is not None)
    return _table(multipliers, fit.estimate, lambda params: params[..., :size], request)


def _long_run(fit: Solution, request: Request) -> pd.DataFrame:
    process, names = fit.process, list(fit.estimate.params.index)
    spatial = LAG in names or SPACE_TIME_LAG in names
    multipliers = multipliers_of(fit, process.operator if spatial else None, request)
    pick = np.array([[name == wanted for name in names] for wanted in PROCESS], dtype=float)
    ends = process.spectrum[[process.spectrum.real.argmin(), process.spectrum.real.argmax()]].real

    def as_static(params: Matrix) -> Matrix:
        rho, tau, eta = np.split(params @ pick.T, 3, axis=-1)
        static = np.concatenate([params[..., : multipliers.k], rho + eta], axis=-1) / (1 - tau)
        explosive = (np.abs((tau + eta * ends) / (1 - rho * ends)) >= 1).any(axis=-1, keepdims=True)
        return np.where(explosive, np.nan, static[..., : multipliers.k + spatial])

    return _table(multipliers, fit.estimate, as_static, request)


def impacts(fit: Solution, request: Request) -> pd.DataFrame:
    """A dynamic fit has them for the short run and, if it is stable, for the long run."""
    check_choice("by", request.by, ("factor", "column"))
    table = short_run(fit, request)
    if not fit.options.dynamic:
        return table
    horizons = {"short": table}
    if fit.process.is_stable:
        horizons["long"] = _long_run(fit, request)
    table = pd.concat([t.assign(horizon=name) for name, t in horizons.items()], ignore_index=True)
    table.insert(2, "horizon", table.pop("horizon"))
    return table


def regime_impacts(fit: Solution, request: Request) -> pd.DataFrame:
    """Averaged over the outcomes of each regime that has a chosen row."""
    regimes = regimes_of(fit)
    present = np.unique(regimes.codes[chosen_rows(fit, request.where)])
    tables = [impacts(fit, replace(request, regime=int(r))) for r in present]
    table = pd.concat(tables, keys=regimes.labels[present], names=["regime", None])
    return table.reset_index("regime").reset_index(drop=True)


def cautions(fit: Solution, by: str = "factor") -> list[str]:
    """Why these impacts could be misread."""
    found = instability(fit)
    if fit.options.dynamic:
        found += fit.process.warnings()
    return found + formula_cautions(fit.design, by)


def formula_cautions(design: Design, by: str) -> list[str]:
    terms, is_dynamic = design.terms, bool({TIME_LAG, SPACE_TIME_LAG} & set(design.names))
    found = time_terms_left_still(terms, terms.columns, is_dynamic)
    if by == "column":
        return found + [
            f"{listing(names)} changes in steps, which the slope in {column} leaves out."
            for column, names in steps(terms).items()
            if column != design.rows.period_ids.name
        ]
    if spanning := bases(terms):
        found.append(
            f"{listing(spanning)} spans several columns and has no single slope, so it gets no "
            "impacts. Use .impacts(by='column')."
        )
    return found + [
        f"{listing(names)} all change with {column}, and the effect of each holds the others "
        "fixed. For the whole effect, use .impacts(by='column')."
        for column, names in factors_by_column(terms).items()
        if len(names) > 1 and column != design.rows.period_ids.name
    ]


def instability(fit: Solution) -> list[str]:
    if fit.filters.s is not None:  # its search never leaves the stable region
        return []
    lag, rho = fit.matrices.lag, fit.point.rho
    if lag is None or lag.axis.contains(rho):
        return []
    return [
        f"{LAG} = {rho:.4f} lies outside its stable interval ({lag.axis.low:.4g}, "
        f"{lag.axis.high:.4g}). A change then grows from round to round, so these figures are not "
        "the effects of anything, and can have any sign."
    ]


def reported_impacts(fit: Solution, request: Request, by_regime: bool = False) -> pd.DataFrame:
    table = (regime_impacts if by_regime else impacts)(fit, request)
    for caution in cautions(fit, request.by):
        warn(caution)
    return table
