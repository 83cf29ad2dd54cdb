"""Hausman's test of random effects against fixed ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialkit.core.errors import SpatialKitError, check_choice, listing, warn
from spatialkit.linalg.dense import basis, independent, symmetric_inverse
from spatialkit.linalg.operator import Operator
from spatialkit.models.estimate.estimators import with_errors
from spatialkit.models.estimate.information import Point, random_effects_information
from spatialkit.models.estimate.maximum_likelihood import point_of
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer import decay
from spatialkit.models.infer.hypotheses import Test
from spatialkit.models.infer.nesting import same_matrix, same_sample
from spatialkit.models.specify.dummies import KINDS
from spatialkit.models.specify.options import DEPENDENT
from spatialkit.models.specify.switches import LAG

_FEW_UNITS = 400
_TOO_EAGER = (
    "With a spatial lag and so few units, this form rejects a true null up to twice as often as "
    "it claims. Use sk.hausman(..., method='aligned')."
)


def hausman_test(
    first: Solution, second: Solution, method: str, params: Sequence[str] | None
) -> Test:
    decay.refuse("sk.hausman", first, second)
    for fit in (first, second):
        fit.refuse_posterior("sk.hausman")
    if first.options.separate or second.options.separate:
        raise SpatialKitError("sk.hausman does not work with separate=. Fit both without it.")
    fixed, random = _checked_pair(first, second)
    if fixed.design.endogenous or random.design.endogenous:
        raise SpatialKitError(
            "This test takes the regressors as exogenous. With instruments, keep fixed effects, "
            "and see .first_stage()."
        )
    if {fixed.options.cov, random.options.cov} & set(DEPENDENT):
        raise SpatialKitError(
            "This test cannot use such errors. Fit both with cov='robust', and pass "
            "method='regression'."
        )
    check_choice("method", method, ("contrast", "aligned", "regression"))
    null = "the effects are unrelated to the regressors, so random effects are consistent"
    if method == "regression":
        return _mundlak(random.standardised, null)
    design = fixed.design
    varying = design.within.under("time")(design.x)
    default = [name for name, left in zip(design.names, varying.T, strict=True) if left.any()]
    names = [*default, *[LAG] * (LAG in fixed.params)] if params is None else list(params)
    if not names or not all(name in fixed.params and name in random.params for name in names):
        raise SpatialKitError(
            f"Compare parameters that both fits have: {listing(fixed.params.index)}."
        )
    scale = fixed.bse[names].to_numpy()
    gap = (fixed.params[names] - random.params[names]).to_numpy() / scale
    difference = _aligned(fixed, random) if method == "aligned" else fixed.cov - random.cov
    spread = difference.loc[names, names].to_numpy() / np.outer(scale, scale)
    statistic = float(gap @ np.linalg.solve(spread, gap))
    notes = []
    if np.linalg.eigvalsh(spread).min() <= 0:
        notes.append(
            (
                "The statistic is negative, so it has no p-value. "
                if statistic < 0
                else "Do not trust this p-value. "
            )
            + "In theory fixed effects are the less precise estimates, but here the difference "
            "between the two covariances is not positive. That happens in finite samples, often "
            "because the fits disagree. Use sk.hausman(..., method='regression')."
        )
    if method == "contrast" and fixed.matrices.lag and fixed.n_units < _FEW_UNITS:
        notes.append(_TOO_EAGER)
    name = "Hausman test" + ", aligned covariances" * (method == "aligned")
    test = Test.chi_square(name, null, statistic, len(names), *notes)
    if _TOO_EAGER in notes and 0.001 < test.pvalue <= 0.05:
        warn(_TOO_EAGER)
    return test if statistic >= 0 else replace(test, pvalue=np.nan)


def _aligned(fixed: Solution, random: Solution) -> pd.DataFrame:
    """Both expected covariances at the random-effects estimates, so that they differ only in
    what each estimator uses, and not by sampling error.
    """
    estimate, matrices = random.estimate, random.matrices
    for fit in (fixed, random):
        fit.require_regular("method='aligned'")
    if fixed.dependence or random.dependence or np.isnan(estimate.llf):
        raise SpatialKitError(
            "method='aligned' needs fits by ML without cov='robust'. Use method='regression'."
        )
    own, every = fixed.estimate.params.index, estimate.params.index
    within = Point(
        fixed.design, matrices.lag, matrices.error, estimate.params[own], estimate.sigma2, True
    )
    both = random_effects_information(
        point_of(random.design, matrices, random.options, estimate.params, estimate.sigma2),
        np.log1p(random.variance_ratio),
        random.options.effects == "kkp",
    )
    loose = pd.DataFrame(symmetric_inverse(within.information)[:-1, :-1], own, own)
    return loose - pd.DataFrame(symmetric_inverse(both)[:-2, :-2], every, every)


def _checked_pair(first: Solution, second: Solution) -> tuple[Solution, Solution]:
    fixed, random = sorted((first, second), key=lambda fit: fit.options.is_random)
    kinds = fixed.options.effects, random.options.kinds
    if not random.options.is_random or (kinds[0] != kinds[1] and kinds != ("twoway", "unit")):
        raise SpatialKitError(
            "Give one fit with effects='unit' and one with effects='random' or 'kkp'; or 'time' "
            "and 'random_time'; or 'twoway' and 'random_twoway'."
        )
    if fixed.options.factors:
        raise SpatialKitError("Random effects have no factors, so fit the other without them too.")
    if (regimes := fixed.design.regimes) is not None and "Intercept" in regimes.varying:
        raise SpatialKitError(
            "The two fits cannot be matched while the intercept varies by regime. Name the slopes "
            f"in varying=, and add C({regimes.name}) to the formula."
        )
    rows = same_sample(fixed, random)
    if rows is None:
        raise SpatialKitError(
            "The fits are to different samples or outcomes. Fit both to the same rows."
        )
    a, b = fixed.matrices, random.matrices
    left = basis(random.design.within.under(fixed.options.effects)(random.design.x)).shape[1]
    periods = random.design.within.under("unit")(random.design.x)
    has_periods = basis(periods).shape[1] - left == random.n_periods - 1
    same_terms = set(fixed.design.names) <= set(random.design.names) and left == len(
        fixed.design.names
    )
    same_lags = len(a.lag_x) == len(b.lag_x) and all(
        same_matrix(Operator(v.spectrum), Operator(w.spectrum), rows)
        for (v, _), (w, _) in zip(a.lag_x.values(), b.lag_x.values(), strict=True)
    )
    if (
        fixed.options.model != random.options.model
        or not (same_terms and same_lags)
        or (kinds[0] != kinds[1] and not has_periods)
        or not (same_matrix(a.lag, b.lag, rows) and same_matrix(a.error, b.error, rows))
    ):
        raise SpatialKitError(
            "The two fits must have the same model, weights and time-varying regressors. "
            "Against effects='twoway', add the period dummies C(...) to the random-effects formula."
        )
    return fixed, random


def _mundlak(random: Solution, null: str) -> Test:
    design, k = random.design, len(random.design.names)
    kinds = KINDS[random.options.kinds]
    x = np.hstack([design.x, *(design.x - design.within.under(kind)(design.x) for kind in kinds)])
    added = [j for j in independent(x) if j >= k]
    if not added:
        raise SpatialKitError(
            "No regressor varies both over time and across units, so there is no test."
        )
    names = [f"{kinds[j // k - 1]} mean({design.names[j % k]})" for j in added]
    larger = replace(design, x=x[:, [*range(k), *added]], names=(*design.names, *names))
    estimate = with_errors(replace(random, design=larger))[1]
    new = slice(k, k + len(added))
    gap = estimate.params.to_numpy()[new]
    statistic = float(gap @ symmetric_inverse(estimate.cov[new, new]) @ gap)
    return Test.chi_square("Hausman test, regression form", null, statistic, len(added))
