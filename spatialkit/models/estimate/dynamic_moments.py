"""Difference and system GMM for short dynamic panels.

Differences remove the unit effects, and levels from two or more periods back instrument them
(Arellano and Bond 1991). The system adds the equation in levels, instrumented by earlier changes
(Blundell and Bond 1998). The neighbours' past, and their regressors, instrument the spatial terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Positions, Sparse, Vector
from spatialkit.core.errors import SpatialKitError
from spatialkit.inputs.panels import earlier
from spatialkit.linalg.dense import independent, symmetric_inverse
from spatialkit.linalg.stacked import lagged
from spatialkit.models.estimate.estimates import Estimate, Finding, stability_warnings
from spatialkit.models.estimate.instruments import instruments_of
from spatialkit.models.specify.dummies import indicators
from spatialkit.models.specify.past import Record, Source
from spatialkit.models.specify.problem import Problem

_FEWER = "Use collapse=True, or a smaller gmm_lags."


def _generalised_inverse(a: Matrix) -> Matrix:
    scale = np.sqrt(np.diag(a)).clip(1e-300)
    return np.linalg.pinv(a / np.outer(scale, scale), 1e-12, True) / np.outer(scale, scale)


@dataclass(frozen=True)
class System:
    """y = Xδ + e with the instruments Z. ``mix`` makes its rows from those of the design."""

    y: Vector
    x: Matrix
    z: Matrix
    mix: Sparse
    unit: Positions

    @cached_property
    def zx(self) -> Matrix:
        return self.z.T @ self.x

    def by_unit(self, e: Vector, values: Matrix | None = None) -> Matrix:
        """Each unit's Z'e."""
        return indicators(self.unit, e).T @ (self.z if values is None else values)

    def step(self, spread: Matrix) -> tuple[Vector, Matrix, Matrix]:
        """For moments of this covariance: δ, (X'Z·A·Z'X)⁻¹, and what turns moments into δ."""
        weighted = _generalised_inverse(spread) @ self.zx
        if len(independent(self.zx.T @ weighted)) < self.x.shape[1]:
            raise SpatialKitError(
                f"{self.z.shape[1]} instruments on {self.unit.max() + 1} units cannot identify "
                f"{self.x.shape[1]} coefficients. Add periods or lags, or drop terms."
            )
        bread = symmetric_inverse(self.zx.T @ weighted)
        carry = bread @ weighted.T
        return carry @ (self.z.T @ self.y), bread, carry


@dataclass(frozen=True)
class Solved:
    """``hansen`` is the J of the second step, whichever step the rest is from."""

    values: Vector
    cov: Matrix
    carry: Matrix
    hansen: float


def _solved(system: System, two_step: bool) -> Solved:
    level = system.mix.T @ system.z
    first, _, carry = system.step(level.T @ level)
    scores = system.by_unit(system.y - system.x @ first)
    spread = scores.T @ scores
    robust = carry @ spread @ carry.T
    second, bread, efficient = system.step(spread)
    moments = system.z.T @ (system.y - system.x @ second)
    pull = _generalised_inverse(spread) @ moments
    if not two_step:
        return Solved(first, robust, carry, float(moments @ pull))
    # How the first step moves the second, through the weights (Windmeijer 2005).
    slopes = (system.by_unit(x) for x in system.x.T)
    d = efficient @ np.transpose([g.T @ (scores @ pull) + scores.T @ (g @ pull) for g in slopes])
    cov = bread + d @ bread + bread @ d.T + d @ robust @ d.T
    return Solved(second, cov, efficient, float(moments @ pull))


def _past_values(source: Source, record: Record, unit: Positions, backs: range) -> Matrix:
    padded = np.vstack([source.table, np.full((backs.stop, source.table.shape[1]), np.nan)])
    return padded[record.steps[:, None] - np.array(backs), unit[:, None]]


def _instruments(
    values: Matrix, source: Source, steps: Positions, rows: Positions, collapse: bool
) -> list[Matrix]:
    """Own and neighbours' values, with zero for an unknown one, by period unless collapsed."""
    own = np.nan_to_num(values)
    block = np.hstack([own, *(lagged(w.matrix, own) for w in source.lags)])[rows]
    if collapse:
        return [block]
    masks = [(steps[rows] == step)[:, None] for step in np.unique(steps[rows])]
    used = [(block[mask[:, 0]] != 0).any(axis=0) for mask in masks]
    limits.DESIGN.check(4 * len(rows) * np.sum(used), f"{np.sum(used):,} instruments", _FEWER)
    return [block[:, keep] * mask for keep, mask in zip(used, masks, strict=True)]


def _system(problem: Problem, record: Record, with_levels: bool) -> System:
    design, matrices, options = problem.design, problem.matrices, problem.options
    (unit, period), steps, past = design.cells, record.steps, options.past
    before = earlier(unit, steps, 1)
    if not len(rows := np.flatnonzero(before >= 0)):
        raise SpatialKitError("Dynamic GMM needs units with three periods in a row.")
    eye, every = sparse.eye_array(len(unit), format="csr"), np.arange(len(unit))
    difference: Sparse = eye[rows] - eye[before[rows]]
    x = design.x
    if matrices.lag is not None:
        x = np.column_stack([x, lagged(matrices.lag.w, design.y)])
    inner = [*design.endogenous, *(j for source in record.sources for j in source.columns)]
    exogenous = instruments_of(
        replace(design, endogenous=inner), matrices, replace(options, method="gmm")
    )
    assert exogenous.values is not None
    changes: list[Matrix] = [difference @ exogenous.values]
    levels: list[Matrix] = []
    for source in record.sources:
        last = min(source.first + (past.gmm_lags or len(source.table)), len(source.table))
        values = _past_values(
            source, record, unit, range(source.first, max(last, source.first + 1))
        )
        changes += _instruments(values, source, steps, rows, past.collapse)
        pair = _past_values(source, record, unit, range(source.first - 1, source.first + 1))
        levels += _instruments(-np.diff(pair), source, steps, every, past.collapse) * with_levels
    groups = period if options.effects == "twoway" else 0 * period
    dummies = indicators(groups, np.ones(len(unit))).toarray()
    if with_levels:
        mix: Sparse = sparse.csr_array(sparse.vstack([difference, eye]))
        z = linalg.block_diag(np.hstack(changes), np.hstack([*levels, dummies]))
        x, unit = mix @ np.hstack([x, dummies]), np.r_[unit[rows], unit]
    else:
        dummies = indicators(
            np.unique(groups[rows], return_inverse=True)[1], np.ones(len(rows))
        ).toarray()
        dummies = dummies[:, : dummies.shape[1] * (options.effects == "twoway")]
        mix, z = difference, np.hstack([*changes, dummies])
        x, unit = np.hstack([mix @ x, dummies]), unit[rows]
    z = z[:, z.any(axis=0)]
    return System(
        mix @ design.y,
        x,
        z / np.linalg.norm(z, axis=0),
        mix,
        np.unique(unit, return_inverse=True)[1],
    )


def _serial(system: System, solved: Solved, steps: Positions, order: int) -> float:
    """Arellano and Bond's z for the changes in the residuals, which are the first rows."""
    e, size = system.y - system.x @ solved.values, len(steps)
    before, w = earlier(system.unit[:size], steps, order), np.zeros(len(e))
    w[:size] = np.where(before >= 0, e[:size][before], 0)
    products, wx = system.by_unit(e, w[:, None])[:, 0], w @ system.x
    variance = (
        products @ products
        - 2 * wx @ solved.carry @ (system.by_unit(e).T @ products)
        + wx @ solved.cov @ wx
    )
    return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan


def _hansen(statistic: float, df: int, null: str) -> Finding:
    pvalue = float(special.chdtrc(df, max(statistic, 0))) if df > 0 else np.nan
    return Finding(statistic if df > 0 else np.nan, df, pvalue, null)


def _surplus(system: System) -> int:
    """Instruments beyond the coefficients."""
    return int(np.linalg.matrix_rank(system.z.T @ system.z, 1e-10, True)) - system.x.shape[1]


def fit(problem: Problem) -> Estimate:
    design, options, record = problem.design, problem.options, problem.record
    assert record is not None
    is_system = options.method == "system_gmm"
    system = _system(problem, record, is_system)
    solved, surplus = _solved(system, options.past.two_step), _surplus(system)
    tests = {"hansen": _hansen(solved.hansen, surplus, "the instruments are valid")}
    if is_system and (fewer := _surplus(changes := _system(problem, record, False))) >= 0:
        gap = solved.hansen - _solved(changes, False).hansen
        tests["hansen_levels"] = _hansen(gap, surplus - fewer, "those for the levels are valid")
    steps = record.steps[earlier(design.cells[0], record.steps, 1) >= 0]
    for order, null in (
        (1, "changes in the error are uncorrelated; it should fail"),
        (2, "the error has no serial correlation"),
    ):
        z = _serial(system, solved, steps, order)
        tests[f"ar{order}"] = Finding(z, np.nan, float(2 * special.ndtr(-abs(z))), null)
    names, units = [*design.names, *problem.matrices.axes], system.unit.max() + 1
    params, count = pd.Series(solved.values[: len(names)], names), surplus + system.x.shape[1]
    too_many = (
        f"There are {count} instruments for {units} units. So many fit the endogenous terms too "
        f"well: estimates are biased, and Hansen's test cannot reject (Roodman 2009). {_FEWER}"
    )
    uncollapsed = (
        "With all its instruments, system GMM tends to overstate a spatial lag: in simulations of "
        "400 units, intervals cover only 91% of the time. Compare with collapse=True."
    )
    is_eager = is_system and problem.matrices.lag is not None and not options.past.collapse
    steps_taken = "two-step" if options.past.two_step else "one-step"
    return Estimate(
        params=params,
        cov=solved.cov[: len(names), : len(names)],
        sigma2=float(np.mean((system.y - system.x @ solved.values)[: len(steps)] ** 2) / 2),
        nobs=len(steps),
        method=f"{steps_taken} {options.method.replace('_gmm', ' GMM')}, with {count} "
        f"{'collapsed ' * options.past.collapse}instruments",
        cov_label="clustered by unit" + ", with Windmeijer's correction" * options.past.two_step,
        tests=tests,
        notes=(uncollapsed,) * is_eager,
        warnings=(
            *stability_warnings(problem.matrices.axes, params),
            *[too_many] * int(count > units),
        ),
    )
