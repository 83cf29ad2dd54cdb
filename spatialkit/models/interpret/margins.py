"""Mean predictions with some regressors set to chosen values, as Stata's margins gives them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.errors import SpatialKitError, listing, nearest_hint, warn
from spatialkit.inputs.values import VariableLike, column
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer.effects import level_variance, mean_level
from spatialkit.models.infer.intervals import credible, inference
from spatialkit.models.interpret.impacts import chosen_rows, instability
from spatialkit.models.interpret.posterior import margin_draws
from spatialkit.models.specify.slopes import time_terms_left_still


def _settings(fit: Solution, at: object) -> dict[Hashable, list[object]]:
    if not isinstance(at, Mapping | None):
        raise SpatialKitError("at must be a dict, such as {'income': [10, 20]}.")
    known, settings = fit.design.terms.columns, {}
    for name, values in (at or {}).items():
        if name not in known:
            raise SpatialKitError(
                f"at names {name!r}, which the regressors do not use.{nearest_hint(name, known)} "
                f"They use {listing(known, 12)}."
            )
        if fit.design.regimes is not None and name == fit.design.regimes.name:
            raise SpatialKitError(f"at cannot set the regimes, {name!r}. Choose one with where=.")
        settings[name] = list(values) if np.ndim(values) == 1 else [values]
        if not settings[name] or not all(map(pd.api.types.is_scalar, settings[name])):
            raise SpatialKitError(f"at[{name!r}] must be a value, or a list of values.")
    limits.STEPS.check(prod(map(len, settings.values())), "This grid", "Take fewer values.")
    return settings


def _set(data: pd.DataFrame, values: Mapping[Hashable, object]) -> pd.DataFrame:
    """Text for a column of numbers is an expression in the observed values."""
    changed = data.copy()
    for name, value in values.items():
        is_expression = isinstance(value, str) and data[name].dtype.kind in "iuf"
        changed[name] = (
            column(str(value), data) if is_expression else pd.Series([value] * len(data))
        )
    return changed


def margins(fit: Solution, at: object, where: VariableLike | None, alpha: float) -> pd.DataFrame:
    if fit.options.dynamic or fit.options.factors or fit.design.decay:
        raise SpatialKitError(
            "Margins are for static models, without factors or an estimated decay. See .impacts()."
        )
    design, lag, settings = fit.design, fit.matrices.lag, _settings(fit, at)
    for caution in (*instability(fit), *time_terms_left_still(design.terms, settings, True)):
        warn(caution)
    chosen, observed = chosen_rows(fit, where), fit.regressors
    reach, size = fit.spread(chosen / chosen.sum(), transposed=True), observed.shape[1]
    level, means, own = 0.0, np.zeros(size), 0.0
    if design.within.removed:  # the mean effect stands in for the intercept, and is estimated
        level, means = mean_level(fit)
        own = level_variance(fit) * reach.sum() ** 2
    grid, estimates, errors = list(product(*settings.values())), [], []
    draws = []
    for values in grid:
        data = _set(design.terms.data, dict(zip(settings, values, strict=True)))
        z = design.completed(design.terms.matrix(data), design.lags, design.plain[1])
        if fit.estimate.posterior is not None:
            draws.append(credible(margin_draws(fit, chosen / chosen.sum(), z)[:, None], alpha))
        trend = z @ fit.beta + level
        if lag is not None:
            z = np.column_stack([z, fit.pulls(fit.spread(trend))])
        gradient = reach @ (z - means)
        estimates.append(reach @ trend)
        errors.append(np.sqrt(gradient @ fit.estimate.cov[:size, :size] @ gradient + own))
    table = inference(np.array(estimates), np.array(errors), fit.estimate.df_resid, alpha)
    if draws:
        table = pd.concat(draws, ignore_index=True)
    return pd.concat([pd.DataFrame(grid, columns=list(settings)), table], axis=1)
