"""A fitted model as one linear equation, y = Zδ + e, once its errors are whitened.

Its sandwich allows for any ``Dependence``. Estimating λ or the variances does not change it, as
their errors do not carry over to δ.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from spatialkit.core.arrays import Matrix, Vector
from spatialkit.core.errors import listing
from spatialkit.linalg.dense import basis
from spatialkit.linalg.stacked import lagged
from spatialkit.models.estimate.estimates import Estimate
from spatialkit.models.estimate.information import Point
from spatialkit.models.estimate.instruments import influence, instruments_of
from spatialkit.models.specify.dependence import Dependence
from spatialkit.models.specify.design import Design
from spatialkit.models.specify.dummies import indicators
from spatialkit.models.specify.matrices import Matrices
from spatialkit.models.specify.options import Options
from spatialkit.models.specify.switches import LAG


@dataclass(frozen=True)
class Equation:
    """``z`` ends with Wy if the model has it. ``h`` is None without instruments."""

    y: Vector
    z: Matrix
    h: Matrix | None
    e: Vector

    @classmethod
    def of(
        cls, design: Design, matrices: Matrices, options: Options, estimate: Estimate
    ) -> Equation:
        z, h = design.x, instruments_of(design, matrices, options).values
        if matrices.lag is not None:
            z = np.column_stack([z, lagged(matrices.lag.w, design.y)])
        y, z = (whitened(values, design, matrices, options, estimate) for values in (design.y, z))
        if h is not None and options.is_random:
            means = design.within.repeated(design.within.unit_means(h))
            h = np.hstack([h - means, means])
        h = None if h is None else basis(design.within(h))
        return cls(y, z, h, y - z @ estimate.params.to_numpy()[: z.shape[1]])


def whitened(
    values: Matrix, design: Design, matrices: Matrices, options: Options, estimate: Estimate
) -> Matrix:
    point = Point(design, matrices.lag, matrices.error, estimate.params, estimate.sigma2, True)
    values = point.whitened(values)
    phi = estimate.sigma2_u / estimate.sigma2
    return design.within.quasi_demeaned(values, phi) if options.is_random else values


def _small_sample_factor(
    design: Design, options: Options, dependence: Dependence, is_plain: bool
) -> float:
    """Stata's: effects that are nested in the clusters do not count among the coefficients."""
    if options.cov not in ("cluster", "robust"):
        return 1
    groups, rows, (units, _) = dependence.size, len(design.y), design.cells
    if not is_plain:
        return groups / (groups - 1) if len(design.rows.period_ids) else 1
    k = len(design.names) + bool(design.within.removed)
    if (
        options.effects in ("unit", "twoway")
        and len({*zip(units, dependence.groups, strict=True)}) > units.max() + 1
    ):
        k += units.max()
    return groups / (groups - 1) * (rows - 1) / (rows - k)


def _semidefinite(cov: Matrix, usual: Matrix) -> tuple[Matrix, tuple[str, ...]]:
    """Negative eigenvalues become zero (Cameron, Gelbach and Miller 2011)."""
    if not cov.size:
        return cov, ()
    scale = np.outer(*[np.sqrt(np.diag(usual))] * 2)
    values, vectors = np.linalg.eigh(cov / scale)
    if values[0] >= -1e-9 * values[-1]:
        return cov, ()
    warning = (
        f"This covariance is not positive definite: its eigenvalues run from {values[0]:.2g} to "
        f"{values[-1]:.2g}. The negative ones were set to zero, so do not trust the standard "
        "errors. Use a shorter cutoff, or kernel='bartlett'."
    )
    return vectors * values.clip(0) @ vectors.T * scale, (warning,)


def resting_on_few(effect: Matrix, design: Design, dependence: Dependence) -> tuple[str, ...]:
    """As a treatment does that one cluster got. Long runs of dummies are left out as nuisances."""
    shares = indicators(dependence.groups, np.ones(len(effect))).T @ effect**2
    largest = np.sort(shares / shares.sum(axis=0), axis=0)[-2:].sum(axis=0)
    factors = Counter(name.split("[")[0] for name in design.names)
    leading = map(frozenset, np.argsort(shares, axis=0)[-2:].T.tolist())
    clusters = {
        name: pair
        for name, share, pair in zip(design.names, largest, leading, strict=False)
        if share > 0.8 and factors[name.split("[")[0]] < 3
    }
    # A run made by hand, such as a trend for each unit, rests on other clusters in every column.
    uses = Counter(clusters.values())
    names = [name for name, pair in clusters.items() if len(uses) < 10 or uses[pair] > 1]
    warning = (
        f"The estimate of {listing(names)} rests on one or two clusters, so its clustered error is "
        "far too small. Compare it with placebos in the other clusters (Conley and Taber 2011)."
    )
    return (warning,) if names and dependence.size > 4 else ()


def with_dependence(
    estimate: Estimate, design: Design, matrices: Matrices, options: Options, dependence: Dependence
) -> Estimate:
    equation = Equation.of(design, matrices, options, estimate)
    effect, k = influence(equation.z, equation.h), equation.z.shape[1]
    factor = _small_sample_factor(design, options, dependence, equation.h is None)
    own = factor * dependence.meat(effect * equation.e[:, None])
    own, doubts = _semidefinite(own, effect.T @ effect * np.mean(equation.e**2))
    if options.cov != "robust" and dependence.df < k - ("Intercept" in design.names):
        doubts += (f"So few groups cannot support a joint test of {k} coefficients.",)
    if options.cov == "cluster":
        doubts += resting_on_few(effect, design, dependence)
    cov, notes = np.diag(np.diag(estimate.cov)), (*estimate.notes, *dependence.notes)
    cov[:k, :k] = own
    if matrices.error is not None:
        notes += (
            "The standard error of spatial_error takes the model to be right. Only those of the "
            f"coefficients{f' and {LAG}' * bool(matrices.lag)} allow for further correlation.",
        )
    label, df = dependence.label, min(dependence.df, estimate.df_resid)
    if options.cov == "robust":
        label = "clustered by unit"
        df = min(dependence.size - 1, df) if np.isfinite(estimate.df_resid) else np.inf
    return replace(
        estimate,
        cov=cov,
        cov_label=label + (f", with t on {df:,} degrees of freedom" if np.isfinite(df) else ""),
        df_resid=df,
        notes=notes,
        warnings=(*estimate.warnings, *dependence.warnings, *doubts),
    )
