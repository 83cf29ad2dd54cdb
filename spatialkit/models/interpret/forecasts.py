"""Running a dynamic model forward, and how far off that may be."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Vector
from spatialkit.core.errors import SpatialKitError, listing
from spatialkit.inputs import formulas
from spatialkit.inputs.periods import check_no_gaps, in_time_order
from spatialkit.inputs.time_terms import is_made_from
from spatialkit.linalg.probes import probes
from spatialkit.linalg.solves import Inverse
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer.intervals import inference
from spatialkit.models.interpret.panel_prediction import stack_like, with_history
from spatialkit.models.specify.switches import LAG, SPACE_TIME_LAG, TIME_LAG

_EXACT_UP_TO, _PROBES = 2_000, 1_000


@dataclass(frozen=True)
class Path:
    """``x`` holds the regressors of each coming period, and ``y`` starts with the last one seen."""

    periods: pd.Index
    x: Matrix
    y: Matrix


def _with_known_past(fit: Solution, data: pd.DataFrame) -> pd.DataFrame:
    """L() of the outcome may reach back into the sample, but not read the coming periods."""
    if fit.history is None:
        return data
    outcomes = formulas.sole_columns(formulas.sides(fit.design.formula)[0], fit.design.data)
    terms = fit.design.terms.columns
    own = [name for name in terms if any(is_made_from(name, y) for y in outcomes)]
    if own:
        blank = with_history(fit, data.assign(**{str(y): np.nan for y in outcomes}))
        if blank[own].isna().any(axis=None):
            raise SpatialKitError(
                f"{listing(own)} would need outcomes of the coming periods. Forecast only as many "
                "periods as that lag reaches back, or leave it out of the formula."
            )
        return blank
    return with_history(fit, data)


def _path(fit: Solution, data: pd.DataFrame | None, steps: int | None) -> Path:
    fit.require(bool(fit.options.dynamic), "time lags")
    fit.require_regular("A forecast")
    design, known = fit.design, fit.design.rows
    n = fit.n_units
    if (data is None) == (steps is None):
        raise SpatialKitError(
            "Give either data= with the regressors of the coming periods, or steps=."
        )
    periods: pd.Index
    if data is None:
        if fit.history is not None:
            raise SpatialKitError("With L() or D() in the formula, give data= in place of steps=.")
        periods = pd.RangeIndex(1, limits.STEPS.whole("steps", steps) + 1, name="step")
        limits.VALUES.check(len(periods) * n * design.x.shape[1], f"steps={steps}", "Take fewer.")
        x, codes = design.plain
        x, codes = np.tile(x[-n:], (len(periods), 1)), np.tile(codes[-n:], len(periods))
    else:
        data = _with_known_past(fit, data)
        rows = stack_like(fit, data, known.unit_ids)
        periods, x = rows.period_ids, design.terms.matrix(data.iloc[rows.order])
        codes = design.codes_of(data.iloc[rows.order])
        together = known.period_ids.append(periods)
        if together.has_duplicates or not in_time_order(together).equals(together):
            raise SpatialKitError(
                f"A forecast is for periods after {known.period_ids[-1]}; got {listing(periods)}."
            )
        check_no_gaps(together)
    x = design.completed(x, design.lags, codes)
    pushes = (x @ fit.beta[: x.shape[1]]).reshape(-1, n) + fit.recovered.total()[-1]
    process, path = fit.process, [design.y[-n:]]
    for push in pushes:
        path.append(process.step(path[-1]) + process.spread(push))
    return Path(periods, x.reshape(len(periods), n, x.shape[1]), np.array(path))


def forecast(fit: Solution, data: pd.DataFrame | None, steps: int | None) -> pd.DataFrame:
    path = _path(fit, data, steps)
    return fit.by_id(pd.DataFrame(path.y[1:].T, fit.design.rows.unit_ids.copy(), path.periods))


def _from_parameters(fit: Solution, path: Path) -> Iterator[Vector]:
    """By the delta method. The effects are estimated too, and move against the coefficients."""
    design, process, n = fit.design, fit.process, fit.n_units
    z, w = fit.regressors, process.operator.w
    taken, cov = (z - design.within(z))[-n:], fit.estimate.cov[: z.shape[1], : z.shape[1]]
    slopes = np.zeros_like(taken)
    for x, before, now in zip(path.x, path.y[:-1], path.y[1:], strict=True):
        lags = {TIME_LAG: before, SPACE_TIME_LAG: w @ before, LAG: w @ now}
        own = [lags[name] for name in fit.estimate.params.index if name in lags]
        slopes = process.step(slopes) + process.spread(np.column_stack([x, *own]) - taken)
        yield np.einsum("ik,kl,il->i", slopes, cov, slopes)


def _from_shocks(fit: Solution, steps: int) -> Iterator[Vector]:
    """New errors, those in the estimated unit effects, and a random walk in what is common."""
    process, n, series = fit.process, fit.n_units, fit.design.within.series
    z = np.eye(n) if n <= _EXACT_UP_TO else probes(n, n * _PROBES)[0]
    errors = np.sqrt(fit.estimate.sigma2) * Inverse(fit.error_filter)(z)
    changes = np.diff(fit.recovered.total(), axis=0).T / np.sqrt(fit.n_periods - 1)
    share = 0 if series is None else series[-1] @ series[-1]
    waves = (process.path(errors, steps - 1, False), process.path(changes, steps - 1, True))
    variance, lasting = np.zeros(n), np.zeros_like(errors)
    for once, common in zip(*waves, strict=True):
        variance, lasting = (
            variance + np.sum(once**2, axis=1) + np.sum(common**2, axis=1),
            lasting + once,
        )
        yield variance + share * np.sum(lasting**2, axis=1)


def forecast_intervals(
    fit: Solution, data: pd.DataFrame | None, steps: int | None, alpha: float
) -> pd.DataFrame:
    path, rows = _path(fit, data, steps), fit.design.rows
    variances = np.add([*_from_parameters(fit, path)], [*_from_shocks(fit, len(path.periods))])
    order = rows.unit_ids.get_indexer(rows.units.unique())
    table = inference(
        path.y[1:].T[order].ravel(), np.sqrt(variances).T[order].ravel(), np.inf, alpha
    )
    index = pd.MultiIndex.from_product([rows.unit_ids[order], path.periods])
    return table.drop(columns=["z", "pvalue"]).set_axis(index)
