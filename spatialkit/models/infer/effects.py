"""The effects that estimation projected out, with their standard errors."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core.arrays import Matrix, Sparse, Vector
from spatialkit.core.errors import check_whole, warn
from spatialkit.linalg.dense import least_squares
from spatialkit.linalg.diagonals import diagonals_of_solve
from spatialkit.linalg.filters import MovingAverage
from spatialkit.linalg.solves import Inverse, gram
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer.intervals import credible, inference
from spatialkit.models.specify.options import DEPENDENT
from spatialkit.models.specify.within import Within


def _from_parameters(fit: Solution, means_of: Matrix) -> Vector:
    """The variance that the coefficients pass on to means of Sy − Xβ. Rows are those means of Z."""
    size = means_of.shape[1]
    return np.einsum("ik,kl,il->i", means_of, fit.estimate.cov[:size, :size], means_of)


def _regressors(fit: Solution) -> Matrix:
    """T × N × k."""
    z = fit.regressors
    return z.reshape(fit.n_periods, fit.n_units, z.shape[1])


def _irregular_errors(fit: Solution) -> list[Vector]:
    """Of the units' effects, and of the periods'."""
    recovery, z = fit.recovery, fit.standardised.regressors
    assert recovery is not None
    passed = _from_parameters(fit, recovery(z)) if z.size else 0
    return np.split(np.sqrt(fit.estimate.sigma2 * recovery.variances + passed), [recovery.n_units])


def _inverse_diagonal(a: Sparse) -> Vector:
    if a.nnz <= a.shape[0]:
        return 1 / a.diagonal()
    return diagonals_of_solve(a, [sparse.eye_array(a.shape[0], format="csr")])[0]


def _unit_errors(fit: Solution) -> Vector:
    fit.require_normal()
    if fit.is_irregular:
        return _irregular_errors(fit)[0]
    sigma2, t = fit.estimate.sigma2, fit.n_periods
    if isinstance(fit.filters.b, MovingAverage):
        own = sigma2 / t * fit.filters.b.average.power(2).sum(axis=1)
        return np.sqrt(own + _from_parameters(fit, _regressors(fit).mean(axis=0)))
    b = fit.error_filter
    if fit.options.is_random:  # of the prediction, with the variances and λ taken as known
        h, ratio, means = fit.shrinkage, fit.variance_ratio, _regressors(fit).mean(axis=0)
        own = _inverse_diagonal(gram(b) * (1 + ratio) if fit.options.effects == "kkp" else h)
        return np.sqrt(sigma2 * ratio / t * own + _from_parameters(fit, means - Inverse(h)(means)))
    weights = np.full(t, 1 / t)
    if fit.averages is not None:
        weights = least_squares(np.column_stack([np.ones(t), fit.averages]), np.eye(t))[0]
    own = sigma2 * (weights @ weights) * _inverse_diagonal(gram(b))
    return np.sqrt(own + _from_parameters(fit, np.tensordot(weights, _regressors(fit), 1)))


def _time_errors(fit: Solution) -> Vector:
    fit.require_normal()
    if fit.is_irregular:
        return _irregular_errors(fit)[1]
    means = fit.period_weights @ _regressors(fit)
    own = fit.estimate.sigma2 / np.sum((fit.error_filter @ np.ones(fit.n_units)) ** 2)
    if fit.options.effects == "twoway":
        means, own = means - means.mean(axis=0), own * (1 - 1 / fit.n_periods)
    return np.sqrt(own + _from_parameters(fit, means))


def mean_effect(fit: Solution) -> pd.Series:
    """The mean of the fixed effects, which Stata prints as _cons."""
    fit.require(fit.options.effects in ("unit", "time", "twoway"), "fixed effects")
    level, means = mean_level(fit)
    variance = level_variance(fit) + _from_parameters(fit, means[None])[0]
    return pd.Series({"estimate": level, "std_error": np.sqrt(variance)})


def mean_level(fit: Solution) -> tuple[float, Vector]:
    """The mean disturbance, and the means of the regressors."""
    shares = fit.design.shares
    return float(shares @ fit.point.disturbance), shares @ fit.regressors


def level_variance(fit: Solution) -> float:
    """That of the mean disturbance, which the mean of the fixed effects takes up.

    Residuals that sum to zero within each cluster hide it from a sandwich. So the variance under
    independent errors is a floor.
    """
    fit.require_normal()
    within, ones = fit.design.within, fit.standardised.design.ones
    shares, b = (fit.design.shares / ones)[: within.n], fit.standardised.filters.b
    spread = (Inverse(fit.standardised.error_filter) if b is None else b.solve)(shares, True)
    variance = float(within.t * spread @ spread)
    if fit.dependence is not None:
        e = fit.standardised.filtered(fit.resid * ones)
        scores = np.tile(spread, within.t) * e / np.sqrt(np.mean(e**2))
        variance = max(variance, fit.dependence.meat(scores[:, None]).item())
    return float(fit.estimate.sigma2 * variance)


def _warn_of_dependence(fit: Solution, kind: str) -> None:
    if fit.options.cov in DEPENDENT:
        warn(
            f"The standard errors of single {kind} effects take the errors as independent, "
            f"whatever cov={fit.options.cov!r} allows for. The estimates are not affected."
        )


def unit_effects(fit: Solution, alpha: float) -> pd.DataFrame:
    fit.require(fit.options.kinds in ("unit", "twoway"), "unit effects")
    _warn_of_dependence(fit, "unit")
    table = inference(fit.recovered.unit, _unit_errors(fit), fit.estimate.df_resid, alpha)
    return fit.by_id(table.set_axis(fit.design.rows.unit_ids))


def time_effects(fit: Solution, alpha: float = 0.05) -> pd.DataFrame:
    fit.require(fit.options.kinds in ("time", "twoway"), "time effects")
    _warn_of_dependence(fit, "time")
    table = inference(fit.recovered.time, _time_errors(fit), fit.estimate.df_resid, alpha)
    return table.set_axis(fit.design.rows.period_ids.copy())


def sigma_u(fit: Solution) -> float:
    if fit.options.effects in ("unit", "twoway"):
        return float(fit.recovered.unit.std(ddof=1))
    return float(np.sqrt(fit.estimate.sigma2_u))


def components(fit: Solution, alpha: float = 0.05) -> pd.DataFrame:
    estimate = fit.estimate
    sigmas = np.array([sigma_u(fit), np.sqrt(estimate.sigma2_t), np.sqrt(estimate.sigma2)])
    variances = np.array(
        [estimate.sigma2_u_variance, estimate.sigma2_t_variance, estimate.sigma2_variance]
    )
    relative = np.sqrt(np.where(variances >= 0, variances, np.nan)) / (2 * sigmas.clip(1e-150) ** 2)
    ends = inference(np.zeros(3), relative, np.inf, alpha)[["ci_lower", "ci_upper"]]
    table = pd.DataFrame({"estimate": sigmas, "std_error": sigmas * relative})
    with np.errstate(over="ignore"):  # a variance near zero has no upper limit in logs
        table[ends.columns] = np.exp(ends.to_numpy()) * sigmas[:, None]
    if estimate.posterior is not None:
        table.iloc[2] = credible(estimate.posterior.draws.to_numpy(), alpha)[table.columns].iloc[-1]
    return table.set_axis(["sigma_u", "sigma_t", "sigma_e"]).dropna(subset="estimate")


def variance_ratios(fit: Solution, alpha: float) -> pd.DataFrame:
    """Each is a function of φ = σu²/σ², whose interval is symmetric in its log."""
    fit.require(fit.options.kinds in ("unit", "twoway"), "unit effects")
    phi, t = sigma_u(fit) ** 2 / fit.estimate.sigma2, len(fit.design.y) / fit.n_units
    error = np.sqrt(fit.estimate.phi_variance) if fit.estimate.phi_variance >= 0 else np.nan
    logs = inference(np.zeros(1), np.array([error / max(phi, 1e-300)]), np.inf, alpha).iloc[0]
    at = phi * np.exp(np.clip([0, logs["ci_lower"], logs["ci_upper"]], -300, 300))
    theta = (1 + t * at) ** -0.5
    rows = {
        "phi": (phi, error, at[1], at[2]),
        "share": (phi / (1 + phi), error / (1 + phi) ** 2, *(at / (1 + at))[1:]),
        "theta": (theta[0], error * t / 2 * theta[0] ** 3, theta[2], theta[1]),
    }
    columns = ["estimate", "std_error", "ci_lower", "ci_upper"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).iloc[: 2 + fit.options.is_random]


def factors(fit: Solution) -> pd.DataFrame:
    fit.require(bool(fit.options.factors), "common factors")
    if fit.averages is not None:
        return fit.averages.copy()
    names = [f"factor {i + 1}" for i in range(fit.options.components)]
    return pd.DataFrame(fit.recovered.factors, fit.design.rows.period_ids.copy(), names, copy=True)


def factor_criteria(fit: Solution, most: int) -> pd.DataFrame:
    """Bai and Ng's (2002) IC2 and Ahn and Horenstein's (2013) ratio, for 0 to ``most`` factors."""
    fit.require_regular("The count of factors")
    t, n = fit.n_periods, fit.n_units
    within = Within.of(fit.options.effects, n, t)
    most = min(check_whole("most", most), min(within.free_periods, within.free_units) // 2)
    residuals = within(fit.filtered(fit.point.disturbance)).reshape(t, n)
    roots = np.linalg.svd(residuals, compute_uv=False) ** 2 / (n * t)
    counts = np.arange(most + 1)
    left = roots.sum() - np.r_[0, roots.cumsum()][counts]
    before = np.r_[roots.sum() / np.log(min(n, t)), roots]  # a stand-in lets zero factors win
    table = pd.DataFrame(
        {
            "share": np.r_[np.nan, roots[:most]] / roots.sum(),
            "ic": np.log(left) + counts * (n + t) / (n * t) * np.log(min(n, t)),
            "eigenvalue_ratio": before[counts] / roots[counts],
        },
        index=pd.Index(counts, name="factors"),
    )
    return table.assign(
        lowest_ic=counts == table["ic"].argmin(),
        highest_ratio=counts == table["eigenvalue_ratio"].argmax(),
    )
