"""Regression for counts, with or without a spatial effect."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from spatialkit.core import limits
from spatialkit.core.errors import SpatialKitError, check_choice, count, listing, warn
from spatialkit.core.threads import one_blas_thread
from spatialkit.counts import priors
from spatialkit.counts.count_fit import CountFit
from spatialkit.counts.estimation import Estimate, maximum_likelihood, posterior
from spatialkit.counts.field import Field, mutual_links
from spatialkit.counts.laplace import NoMode
from spatialkit.counts.likelihood import Counts
from spatialkit.counts.places import Units
from spatialkit.counts.report import EFFECTS, FAMILIES, CountModel
from spatialkit.inputs import formulas
from spatialkit.inputs.counts import as_counts, as_exposure
from spatialkit.inputs.door import public
from spatialkit.inputs.panels import Rows
from spatialkit.inputs.tables import check_frame
from spatialkit.inputs.values import VariableLike, column
from spatialkit.models.specify.design import Design, TermNames, design_of
from spatialkit.models.specify.identification import check_rank
from spatialkit.models.specify.missing import without_missing
from spatialkit.weights.graph import Graph
from spatialkit.weights.weights import WeightsLike, as_graph

_EXPOSURE = "(exposure)"  # a column, so that it follows the rows that are kept
_OWN_NAMES = {"sigma", "spatial_share", "dispersion"}


@public
def poisson(
    formula: str,
    data: pd.DataFrame,
    w: WeightsLike | None = None,
    exposure: VariableLike | None = None,
    model: str = "bym2",
    *,
    family: str = "poisson",
    lag_x: TermNames | None = None,
    sigma_prior: tuple[float, float] = (3, 0.05),
    share_prior: tuple[float, float] = (0.5, 2 / 3),
    missing: str = "raise",
    progress: bool | None = None,
) -> CountFit:
    """Fit counts with the mean exposure · rate, where ln rate = Xβ + σ·(√φ·u + √(1 − φ)·v).

    u is an intrinsic conditional autoregression (CAR) and v is independent noise, both with a
    variance of about 1. σ is reported as ``sigma`` and φ as ``spatial_share``. Nothing is random:
    the posterior comes from a Laplace approximation, integrated over σ and φ.

    Parameters
    ----------
    formula
        Such as "deaths ~ poverty", or "deaths ~ 1" to smooth alone. It is read as in ``regress``.
    data
        A table with one row for each unit.
    w
        Spatial weights, matched to ``data`` by id. Only "none" can do without. u takes them before
        any normalisation, made symmetric.
    exposure
        The population, person-years or expected count, not its log. The default is 1.
    model
        "bym2" as above, or "icar" with φ = 1. "none" has σ = 0, and "slx" adds WX to that; both
        are fitted by maximum likelihood.
    family
        "poisson", or "negative_binomial" with the variance μ + ``dispersion`` · μ².
    lag_x
        The terms that get a spatial lag, with any model but "none". "slx" lags all by default.
    sigma_prior
        A value, and the prior probability that σ is above it. It also serves for √dispersion.
        The default is wide, because a tight one makes intervals too narrow when events are few.
    share_prior
        A value, and the prior probability that φ is below it.
    missing
        "raise", or "drop" to leave units with missing values out of the data and the weights.
    progress
        Whether to show a progress bar. By default one appears if the work proves slow.

    Returns
    -------
    CountFit
        With ``rate_ratios``, each unit's rate and interval in ``table``, ``exceedance`` and
        ``waic``.

    References
    ----------
    Besag, York and Mollié (1991). Bayesian image restoration, with two applications in spatial
        statistics.
    Riebler et al. (2016). An intuitive Bayesian spatial model for disease mapping that accounts
        for scaling.
    Rue, Martino and Chopin (2009). Approximate Bayesian inference for latent Gaussian models by
        using integrated nested Laplace approximations.

    Examples
    --------
    >>> import spatialkit as sk
    >>> sids = sk.datasets.load("sids")
    >>> w = sk.weights.contiguity(sids, id="name")
    >>> fit = sk.poisson("deaths_1974 ~ 1", sids, w, exposure="births_1974")
    >>> (1000 * fit.table.loc["Anson", ["raw", "rate"]]).round().to_dict()
    {'raw': 10.0, 'rate': 5.0}
    """
    check_choice("model", model, EFFECTS)
    check_choice("family", family, FAMILIES)
    check_choice("missing", missing, ("raise", "drop"))
    sigma = priors.checked("sigma_prior", sigma_prior)
    share = priors.checked("share_prior", share_prior, is_share=True)
    _check_request(formula, data, w, model, lag_x)
    graph = None if w is None else as_graph(w, data)
    labels, notes = (data.index, ()) if graph is None else graph.roster.identify(data)
    at_risk = column(np.ones(len(data)) if exposure is None else exposure, data).set_axis(labels)
    if missing == "drop":
        data, lacking = data.assign(**{_EXPOSURE: at_risk.array}), at_risk.isna().to_numpy()
        data, labels, graph, dropped = without_missing(formula, data, labels, graph, lacking)
        at_risk = pd.Series(data.pop(_EXPOSURE).array, labels, name=at_risk.name)
        notes += dropped
    units, rows = Units.of(data, labels, graph)
    lags = {"W": (graph, lag_x)} if graph and (model == "slx" or lag_x is not None) else {}
    design = design_of(formula, data, Rows(data.index, labels, rows), lags)
    name = "none" if exposure is None else str(at_risk.name or "given")
    size = as_exposure(at_risk.iloc[rows], str(at_risk.name or "exposure"))
    y = as_counts(pd.Series(design.y, units.ids), design.outcome, strict=True)
    _check_design(design)

    counts, negative = Counts(y, np.log(size)), family != "poisson"
    facts = {"Exposure": name} | ({"Weights": graph.label} if graph and lags else {})
    try:
        with one_blas_thread():
            if graph is None or model in ("none", "slx"):
                estimate = maximum_likelihood(counts, design.x, design.names, negative)
                facts["Method"] = "maximum likelihood"
                remarks = _on_dispersion(counts, estimate, len(design.names))
            else:
                field, remarks = _field(graph, model, negative)
                chosen, stated = _priors(field, sigma, share if model == "bym2" else None, negative)
                estimate = posterior(counts, design.x, design.names, field, chosen, progress)
                facts["Neighbours"] = graph.origin.rule
                facts["Method"] = "Laplace approximation, integrated over the variance parameters"
                facts["Priors"] = stated
    except NoMode:
        raise SpatialKitError(
            "The search for the most likely rates did not converge. Check the counts, the exposure "
            "and the regressors for extreme values, or try a simpler model."
        ) from None
    for caution in estimate.warnings:
        warn(caution)
    described = formula, model, family, design.outcome, design.names
    notes += design.notes + remarks
    columns = design.terms.shared_columns, np.ptp(design.x, axis=0)
    return CountFit(CountModel(*described, y, size, units, estimate, facts, notes, *columns))


def _check_request(formula: str, data: pd.DataFrame, w: object, model: str, lag_x: object) -> None:
    formulas.check_formula(formula)
    check_frame(data, empty=False)
    if formulas.instrumented(formula) is not None:
        raise SpatialKitError("A count model takes no instruments. sk.regress does.")
    if w is None and model != "none":
        raise SpatialKitError(
            f"model={model!r} needs spatial weights, such as sk.weights.contiguity(data). For a "
            "plain Poisson regression, pass model='none'."
        )
    if lag_x is not None and model == "none":
        raise SpatialKitError("model='none' lags no regressors. Use 'slx' with lag_x.")
    if not isinstance(lag_x, str | list | tuple | set | pd.Index | None):
        raise SpatialKitError("Here lag_x must be a list of terms, such as ['x1'].")


def _check_design(design: Design) -> None:
    n, k = design.x.shape
    if not k:
        raise SpatialKitError("The formula has no term. To smooth alone, write 'y ~ 1'.")
    if n < k + 3:
        raise SpatialKitError(
            f"{count(n, 'unit')} cannot support {count(k, 'coefficient')}. Drop terms, and check "
            "that no column of text or ids is being read as categories."
        )
    if taken := sorted(_OWN_NAMES.intersection(design.names)):
        raise SpatialKitError(
            f"{listing(taken)} names a parameter of the model. Rename the column."
        )
    check_rank(design.x, design.names)


def _field(w: Graph, model: str, negative: bool) -> tuple[Field, tuple[str, ...]]:
    if not w.n_links:
        raise SpatialKitError("No unit has a neighbour. Widen the rule, or pass model='none'.")
    limits.SMOOTHED.check(w.n, f"model={model!r}", "Fit regions apart, or use sk.rates.")
    links, changed = mutual_links(w.raw)
    field, notes = Field(links), []
    if changed:
        notes.append("The weights were made symmetric, as a CAR effect needs them to be.")
    if len(islands := w.ids[field.sizes[field.piece] == 1]):
        notes.append(
            f"{count(len(islands), 'island has', 'islands have')} an independent effect, drawn "
            f"towards the regression line alone: {listing(islands)}."
        )
    if (pieces := int(np.sum(field.sizes > 1))) > 1:
        notes.append(
            f"The map has {pieces:,} separate pieces. The CAR effect is scaled on each, and sums "
            "to zero on each. If their levels may differ, add a term for the piece."
        )
    if negative and model == "bym2":
        notes.append(
            "The dispersion and the independent part of the effect describe the same noise, so "
            "only the priors tell them apart. The Poisson family is usually enough here."
        )
    if negative:
        notes.append("Each unit's rate leaves out its own negative binomial noise.")
    return field, tuple(notes)


def _priors(
    field: Field, sigma: priors.Statement, share: priors.Statement | None, negative: bool
) -> tuple[dict[str, priors.FromScore], str]:
    """Each variance parameter's prior, and all of them in words."""
    chosen = {"sigma": priors.standard_deviation(sigma)}
    stated = [f"P(sigma > {sigma[0]:g}) = {sigma[1]:.2g}"]
    if share is not None:
        chosen["spatial_share"] = priors.spatial_share(share, field)
        stated.append(f"P(spatial_share < {share[0]:g}) = {share[1]:.2g}")
    words = f"flat on the coefficients; penalised complexity with {' and '.join(stated)}"
    if negative:
        chosen["dispersion"] = priors.dispersion(sigma)
        words += "; √dispersion as sigma"
    return chosen, words


def _on_dispersion(counts: Counts, estimate: Estimate, k: int) -> tuple[str, ...]:
    """Overdispersion is a note and not a warning, since this fit is the usual baseline."""
    if "dispersion" in estimate.variances:
        note = "The counts vary no more than Poisson ones, so the dispersion is 0."
        return (note,) * (not estimate.variances["dispersion"][0])
    mean, df = estimate.rate * np.exp(counts.log_exposure), len(counts.y) - k
    pearson = np.sum((counts.y - mean) ** 2 / np.maximum(mean, 1e-100))
    note = (
        f"The counts vary {pearson / df:.3g} times as much as Poisson ones (Pearson's χ² / df), so "
        "these intervals are too narrow. Use family='negative_binomial' or model='bym2'."
    )
    return (note,) * bool(pearson > 1.2 * df and special.chdtrc(df, pearson) < 0.01)
