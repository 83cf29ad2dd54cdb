"""Choosing the estimator for a problem, and running it."""

from __future__ import annotations

import re
from dataclasses import replace

from spatialkit.core.errors import listing, warn
from spatialkit.models.estimate import (
    bayes,
    bias,
    dynamic_moments,
    filtered,
    maximum_likelihood,
    moments,
    panel_moments,
    principal_components,
)
from spatialkit.models.estimate.dynamics import Process
from spatialkit.models.estimate.equations import resting_on_few, with_dependence
from spatialkit.models.estimate.estimates import Estimate
from spatialkit.models.estimate.instruments import influence
from spatialkit.models.estimate.leftover import without_leftover_bias
from spatialkit.models.estimate.maximum_likelihood import point_of
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.estimate.stages import Stages
from spatialkit.models.estimate.turnover import with_turnover
from spatialkit.models.estimate.variances import with_own_variances
from spatialkit.models.specify.case_weights import standardised
from spatialkit.models.specify.design import Design
from spatialkit.models.specify.matrices import Matrices
from spatialkit.models.specify.options import DEPENDENT, Options
from spatialkit.models.specify.past import taken_as_exogenous
from spatialkit.models.specify.problem import Problem
from spatialkit.models.specify.switches import ERROR, LAG, TIME_LAG


def solve(problem: Problem) -> Solution:
    settled = None
    if "variance" in problem.options.separate:
        problem, settled = with_own_variances(problem, with_errors)
    (given, matrices), options = standardised(problem.design, problem.matrices), problem.options
    scaled = replace(problem, design=given, matrices=matrices)
    design, estimate = with_errors(scaled) if settled is None else (given, settled)
    if options.method == "gmm" and design.endogenous and (stages := Stages.of(scaled, estimate)):
        estimate = replace(estimate, warnings=(*estimate.warnings, *stages.warnings()))
    if options.cov == "robust" and design.rows.period_ids.size and problem.dependence:
        few = resting_on_few(influence(design.within(design.x), None), design, problem.dependence)
        estimate = replace(estimate, warnings=(*estimate.warnings, *few))
    matrices.release()
    if given is not problem.design:
        design, matrices = problem.design, problem.matrices
        matrices.settle(estimate.params.filter(list(matrices.axes)))
    estimate = _with_cautions(estimate, design, matrices, options)
    estimate = with_turnover(estimate, design, matrices, options)
    islands = matrices.w.island_sentence if matrices.w and options.model != "ols" else ""
    for message in filter(None, (islands, *estimate.warnings)):
        warn(message)
    notes = tuple(dict.fromkeys(filter(None, (*problem.notes, islands))))
    found = {**vars(problem), "design": design, "matrices": matrices, "notes": notes}
    return Solution(**found, estimate=estimate)


def with_errors(problem: Problem) -> tuple[Design, Estimate]:
    """The estimate of a standardised problem, with the covariance that it asks for."""
    matrices, options = problem.matrices, problem.options
    if options.uses_past:
        return problem.design, dynamic_moments.fit(problem)
    if options.other_filters:
        return problem.design, filtered.fit(problem.design, matrices, options)
    plain = _without_dependence(options, problem.design, matrices)
    design, estimate = estimated(problem.design, matrices, plain)
    if matrices.settle(estimate.params[list(matrices.axes)]) and estimate.posterior is None:
        design, estimate = estimated(problem.design, matrices, plain)
    if plain is not options:
        assert problem.dependence is not None
        estimate = with_dependence(estimate, design, matrices, options, problem.dependence)
    return design, estimate


def _without_dependence(options: Options, design: Design, matrices: Matrices) -> Options:
    """The options for the estimator itself, if a sandwich replaces its covariance afterwards."""
    if design.rows.ragged is not None and options.cov in ("robust", *DEPENDENT):
        return replace(options, cov="observed")
    is_linear = options.is_random and options.method == "ml" and not matrices.axes
    if options.cov in DEPENDENT or (options.cov == "robust" and is_linear):
        return replace(options, cov="robust" if options.method == "gmm" else "observed")
    return options


def own_past(design: Design, options: Options) -> tuple[str, ...]:
    """Cautions on L() of the outcome, as in y ~ L(y), D(y) ~ L(y) and log(y) ~ log(L(y))."""
    outcome = design.outcome.replace("`", "")
    outcome = outcome[2:-1] if re.fullmatch(r"D\(.*\)", outcome) else outcome
    own = [
        name
        for j, name in enumerate(design.terms.names)
        if "L(" in name and _without_lags(name) == outcome and j not in design.endogenous
    ]
    if not own or options.kinds not in ("unit", "twoway"):
        return ()
    if options.uses_past and TIME_LAG in design.names:  # so these are two or more periods back
        return (
            f"{listing(own)} is the outcome's own past, but the long-run impacts and the test of "
            "stability treat it as any other regressor. Use only the short-run impacts.",
        )
    return (
        f"{listing(own)} is the outcome's own past, which is correlated with the unit effects. "
        "That biases the estimates, most in a short panel (Nickell 1981), and the impacts "
        "leave out the long run. Use dynamic= in its place"
        + (", with method='ml' in sk.panel." if options.method == "bayes" else "."),
    )


def _without_lags(name: str) -> str:
    inner = r"((?:[^()]|\([^()]*\))*?)"
    plain = re.sub(rf"\bL\({inner}(?:, \d+)?\)", r"\1", name.replace("`", ""))
    return plain if plain == name else _without_lags(plain)


def _with_cautions(
    estimate: Estimate, design: Design, matrices: Matrices, options: Options
) -> Estimate:
    """Where the Monte Carlo study finds intervals too narrow, or the process explodes."""
    n, t, warnings = design.within.n, design.within.t, [*estimate.warnings]
    if options.dynamic:
        warnings += Process.of(matrices, estimate.params, n).warnings()
    if (
        options.factors == "averages"
        and matrices.lag
        and design.within.across is None
        and n < 10 * t
    ):
        warnings.append(
            f"The averages hold each unit's own error. With {n:,} units and {t} periods that pulls "
            f"{LAG} down, and intervals for indirect effects are too narrow. Add time effects, "
            "with effects='twoway', or use principal components."
        )
    warnings += own_past(design, options)
    if options.uses_past:
        warnings += taken_as_exogenous(design, options)
    if options.cov == "robust" and matrices.lag and matrices.error and n < 400:
        warnings.append(
            f"With {n:,} units, robust intervals for {LAG} and {ERROR} together are too narrow: "
            "where variances differ strongly, they can cover 85 to 90% of the time. Compare with "
            "a model that has only one of the two."
        )
    is_unbalanced = len(design.y) < len(design.rows.unit_ids) * len(design.rows.period_ids)
    if is_unbalanced and design.within.removed and len(matrices.axes) == 2 and n < 1000:
        warnings.append(
            f"With fixed effects on {n:,} rows of an unbalanced panel, intervals for {LAG} and "
            f"{ERROR} together are somewhat too narrow: in simulations of 400 rows or fewer they "
            "cover as little as 90% of the time. Compare with a model that has only one of them."
        )
    return replace(estimate, warnings=tuple(warnings))


def estimated(design: Design, matrices: Matrices, options: Options) -> tuple[Design, Estimate]:
    """The design comes back with any estimated factors among its effects."""
    if options.method == "bayes":
        return design, bayes.fit(design, matrices, options)
    if options.method != "ml" and (matrices.axes or options.is_random or design.endogenous):
        estimator = panel_moments if len(design.rows.period_ids) else moments
        return design, estimator.fit(design, matrices, options)
    corrects = options.correction in ("bias", "iterated") and bool(
        matrices.axes or options.dynamic or options.components
    )
    first = (
        replace(options, cov="observed")
        if corrects and (matrices.axes or options.dynamic)
        else options
    )
    if options.components:
        design, estimate = principal_components.fit(design, matrices, first, options.components)
    else:
        estimate = maximum_likelihood.fit(design, matrices, first)
    if design.rows.ragged and options.correction == "transform" and matrices.lag:
        estimate = without_leftover_bias(estimate, design, matrices)
    if corrects:  # plain least squares has no bias to correct
        point = point_of(design, matrices, options, estimate.params, estimate.sigma2)
        estimate = bias.corrected(estimate, point, matrices, options)
    return design, estimate
