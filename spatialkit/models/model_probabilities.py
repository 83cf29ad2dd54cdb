"""Comparing models and weights by their marginal likelihoods, and averaging over them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from spatialkit.core import limits, parallel
from spatialkit.core.arrays import Seed, Vector
from spatialkit.core.errors import SpatialKitError, check_choice, check_number, listing, warn
from spatialkit.core.threads import one_blas_thread
from spatialkit.inputs import formulas
from spatialkit.inputs.door import public
from spatialkit.inputs.values import VariableLike
from spatialkit.models.estimate.estimators import own_past
from spatialkit.models.estimate.normal_posterior import Zellner
from spatialkit.models.estimate.target import Target
from spatialkit.models.report.probabilities import Candidate, ModelProbabilities
from spatialkit.models.specify.case_weights import standardised
from spatialkit.models.specify.design import TermNames
from spatialkit.models.specify.options import Options, check_combination
from spatialkit.models.specify.panel_problem import panel_problem
from spatialkit.models.specify.priors import PriorsLike, Sampling
from spatialkit.models.specify.problem import Problem, cross_section
from spatialkit.models.specify.switches import ERROR, LAG, MODELS
from spatialkit.weights.weights import WeightsLike, as_graph


@public
def model_probabilities(
    formula: str,
    data: pd.DataFrame,
    weights: Mapping[str, WeightsLike] | Mapping[int, WeightsLike],
    models: str | Sequence[str] = ("ols", "slx", "sar", "sem", "sdm", "sdem"),
    *,
    unit: Hashable = None,
    time: Hashable = None,
    effects: str | None = None,
    priors: PriorsLike | None = None,
    prior_odds: Mapping[Hashable, float] | None = None,
    g: float | None = None,
    lag_x: TermNames | None = None,
    missing: str = "raise",
    case_weights: VariableLike | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    **options: object,
) -> ModelProbabilities:
    """The posterior probability of each model under each weights matrix.

    A marginal likelihood is the likelihood averaged over the prior. It is found by numerical
    integration, so the probabilities involve no random draws. The errors are normal, with one
    variance, and one of the candidates is taken to be true.

    Parameters
    ----------
    formula, data
        As in ``sk.regress``.
    weights
        A dict of weights by name, all on the same units.
    models
        Any of the eight. Each is tried with each matrix, so "ols" has equal rows, one for each.
    unit, time, effects
        For a balanced panel, as in ``sk.panel``. The effects are "unit" (the default), "time",
        "twoway" or "none".
    priors
        For "spatial_lag" and "spatial_error", as in ``sk.regress``. By default each is uniform
        on (−1, 1), if the rows of W sum to one.
    prior_odds
        How much more or less likely some models or weights are beforehand, such as
        {"queen": 2, "sar": 0.5}. The others have 1.
    g
        The coefficients have Zellner's prior N(0, gσ²(X'X)⁻¹), because a flat one cannot compare
        models. A larger g favours fewer terms. By default g has a prior of its own, of the order
        of the number of rows (Zellner and Siow 1980).
    lag_x, missing, case_weights
        As in ``sk.regress``. ``lag_x`` is a list of terms.
    seed
        For the draws behind ``impacts``.
    progress
        Whether to show a progress bar.
    **options
        Any other option of ``sk.regress`` or ``sk.panel`` is refused.

    Returns
    -------
    ModelProbabilities
        With a ``table`` of ``weights``, ``model`` and ``probability``, the sums ``by_weights`` and
        ``by_model``, and ``impacts`` averaged over all candidates.

    References
    ----------
    LeSage (2014). Spatial econometric panel data model specification: a Bayesian approach.
    Zellner and Siow (1980). Posterior odds ratios for selected regression hypotheses.

    Examples
    --------
    >>> import spatialkit as sk
    >>> columbus = sk.datasets.load("columbus")
    >>> weights = {k: sk.weights.knn(columbus, k, id="id") for k in (2, 4, 8)}
    >>> found = sk.model_probabilities("crime ~ income + house_value", columbus, weights)
    >>> found.by_weights.round(2).to_dict()
    {2: 0.25, 4: 0.72, 8: 0.04}
    """
    models = [models] if isinstance(models, str) else models
    _check(weights, models, priors, lag_x, options)
    formulas.check_formula(formula)
    if formulas.instrumented(formula):
        raise SpatialKitError(
            "sk.model_probabilities takes no instruments: its likelihoods are for exogenous "
            "regressors. Compare weights with sk.sweep(..., method='gmm')."
        )
    if (unit is None) != (time is None) or (effects is not None and time is None):
        raise SpatialKitError("A panel needs both unit= and time=, and effects= needs a panel.")
    if g is not None:
        check_number("g", g, above=0)
    base = Options("ols", "bayes", "observed", "stable", None, missing, case_weights=case_weights)
    base = replace(base, effects="none" if time is None else effects or "unit")
    base = replace(base, correction="auto", sampling=Sampling(priors, seed=seed))
    check_combination(base.checked(("bayes",)))
    pairs = [(name, model) for name in weights for model in dict.fromkeys(models)]
    odds, found = _odds(prior_odds, pairs), list[Candidate]()
    given: dict[Hashable, WeightsLike] = dict(weights.items())
    for name, model in parallel.progress(pairs, "Marginal likelihoods", len(pairs), progress):
        own, terms = _for_model(base, model), lag_x if MODELS[model].lag_x else None
        try:
            if time is None:
                problem = cross_section(
                    formula, data, as_graph(given[name], data), own, None, terms
                )
            else:
                problem = panel_problem(formula, data, given[name], unit, time, own, None, terms)
            found.append(_candidate(name, problem, g, found))
        except SpatialKitError as error:
            raise SpatialKitError(f"{model.upper()} with weights {name!r}: {error}") from None
    logs = np.array([candidate.posterior.grid.log_total for candidate in found])
    table = pd.DataFrame(pairs, columns=["weights", "model"]).assign(
        probability=special.softmax(logs + np.log(odds)),
        prior=odds / odds.sum(),
        log_marginal_likelihood=logs,
    )
    return ModelProbabilities(table, tuple(found), g, seed, _notes(found))


def _check(
    weights: object,
    models: Sequence[str],
    priors: object,
    lag_x: object,
    other: Mapping[str, object],
) -> None:
    if other:
        raise SpatialKitError(
            f"sk.model_probabilities does not take {listing(other)}. Its marginal likelihoods are "
            "for static models with one matrix, exogenous regressors and normal errors. Name the "
            "models in models=, and for other options compare fits with sk.sweep."
        )
    if not isinstance(weights, Mapping) or not weights:
        raise SpatialKitError("weights must be a dict of weights by name, such as {'queen': w}.")
    if not isinstance(models, list | tuple) or not models:
        raise SpatialKitError("models must be a list of models, such as ['sdm', 'sdem'].")
    for model in models:
        check_choice("models", model, MODELS)
    limits.STEPS.check(len(weights) * len(models), "This comparison", "Try fewer weights.")
    switches = [MODELS[model] for model in models]
    used = [LAG] * any(s.lag_y for s in switches) + [ERROR] * any(s.lag_error for s in switches)
    if isinstance(priors, Mapping) and (odd := [name for name in priors if name not in used]):
        raise SpatialKitError(
            f"priors names {listing(odd)}, but here it is only for the spatial parameters of these "
            f"models: {listing(used) or 'none'}. The prior of the coefficients is set by g=."
        )
    if lag_x is not None and (isinstance(lag_x, Mapping) or not any(s.lag_x for s in switches)):
        raise SpatialKitError("Here lag_x is a list of terms, and needs a model that lags them.")


def _for_model(options: Options, model: str) -> Options:
    has = {LAG: MODELS[model].lag_y, ERROR: MODELS[model].lag_error}
    priors = {name: prior for name, prior in (options.sampling.priors or {}).items() if has[name]}
    return replace(options, model=model, sampling=Sampling(priors))


def _odds(given: object, pairs: Sequence[tuple[Hashable, str]]) -> Vector:
    if not isinstance(given, Mapping | None):
        raise SpatialKitError("prior_odds must be a dict, such as {'sdm': 2}.")
    odds, known = np.ones(len(pairs)), dict.fromkeys(name for pair in pairs for name in pair)
    for name, value in (given or {}).items():
        if name not in known:
            raise SpatialKitError(f"prior_odds names {name!r}, and takes {listing(known, 12)}.")
        odds[[name in pair for pair in pairs]] *= check_number(
            f"prior_odds[{name!r}]", value, above=0
        )
    return odds


@one_blas_thread()
def _candidate(
    name: Hashable, problem: Problem, g: float | None, earlier: Sequence[Candidate]
) -> Candidate:
    if earlier and not np.array_equal(
        np.sort(problem.design.y), np.sort(earlier[0].problem.design.y)
    ):
        raise SpatialKitError(
            "These weights leave another sample than the first ones. Cut all to the same units."
        )
    matrices = problem.matrices
    same = (op for c in earlier if c.weights == name for op in c.problem.matrices.operators)
    if shared := next(same, None):  # it remembers its log-determinants
        matrices = replace(matrices, lag=matrices.lag and shared, error=matrices.error and shared)
    design, scaled = standardised(problem.design, matrices)
    posterior = Zellner(Target.of(design, scaled, problem.options), g)
    assert np.isfinite(posterior.grid.log_total)
    scaled.release()
    return Candidate(name, replace(problem, matrices=matrices), posterior)


def _notes(found: Sequence[Candidate]) -> tuple[str, ...]:
    islands = {
        f"Weights {c.weights!r}: {w.island_sentence}": None
        for c in found
        if (w := c.problem.matrices.w) and w.island_sentence
    }
    first = found[0].problem
    cautions = islands | dict.fromkeys(own_past(first.design, first.options))
    for sentence in cautions:
        warn(sentence)
    return tuple(cautions | {note: None for c in found for note in c.problem.notes})
