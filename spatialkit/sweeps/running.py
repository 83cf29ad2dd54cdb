"""Fitting under each matrix of a sweep."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialkit.core.errors import SpatialKitError, check_choice, collecting, listing
from spatialkit.core.parallel import run
from spatialkit.filtering.getis import cautions
from spatialkit.filtering.getis_regression import GetisRegression, getis_filter
from spatialkit.inputs import formulas, panels
from spatialkit.inputs.door import public
from spatialkit.inputs.ids import unit_ids
from spatialkit.inputs.places import unit_shapes
from spatialkit.inputs.tables import check_frame
from spatialkit.inputs.time_terms import with_time_terms
from spatialkit.inputs.values import column
from spatialkit.models.fit import Fit, solution_of
from spatialkit.models.interpret.spillovers import weights_of
from spatialkit.models.model_family import estimator_for, warn_once_each
from spatialkit.models.report.comparison import estimates_of
from spatialkit.models.specify.case_weights import GIVEN_WEIGHTS
from spatialkit.models.specify.missing import without_incomplete, without_missing
from spatialkit.models.specify.regimes import GIVEN_REGIMES
from spatialkit.models.specify.switches import EVERY_MODEL
from spatialkit.sweeps import candidates
from spatialkit.sweeps.result import Sweep
from spatialkit.weights.weights import WeightsLike

# A fit, its part of the table, and the warnings that this part makes needless.
Fitted = tuple[Fit, dict[str, float], tuple[str, ...]]


def _model(formula: str, data: pd.DataFrame, w: WeightsLike, options: Mapping[str, Any]) -> Fitted:
    fit = estimator_for(options)(formula, data, w, **options)
    spatial = {name: fit.params[name] for name in solution_of(fit).spatial_names}
    return fit, {"llf": fit.llf, "aic": fit.aic, **spatial}, ()


def _getis(formula: str, data: pd.DataFrame, w: WeightsLike, options: Mapping[str, Any]) -> Fitted:
    own = {name: options[name] for name in ("unfiltered", "cov") if name in options}
    result = getis_filter(formula, w, data, **own)
    if not isinstance(result, GetisRegression):
        raise SpatialKitError(f"{formula!r} is a column. Write a formula, such as 'y ~ 1'.")
    tests = result.tests.iloc[-2:].droplevel(0)
    before, after = tests.iloc[0], tests.iloc[1]
    row = {
        "moran_before": before["moran"],
        "moran": after["moran"],
        "moran_z": after["z"],
        "pvalue": after["pvalue"],
    }
    subject = f"the residuals of {solution_of(result.ols).design.outcome}"
    return result.fit, row, cautions(subject, tests)


def _check_getis(options: Mapping[str, object], varied: str) -> None:
    if other := [name for name in options if name not in ("unfiltered", "cov", "missing")]:
        raise SpatialKitError(
            f"model='getis' does not take {listing(other)}. It filters one cross-section, with "
            "the options unfiltered=, cov= and missing=."
        )
    check_choice("missing", options.get("missing", "raise"), ("raise", "drop"))
    if options.get("missing") == "drop" and varied == "weights":
        raise SpatialKitError(
            "model='getis' cannot drop units from weights of your own. Drop the rows first, and "
            "cut each matrix with w.subset()."
        )


def _one_fit(
    build: candidates.Job, formula: str, data: pd.DataFrame, options: Mapping[str, object]
) -> tuple[dict[str, float], pd.DataFrame, list[str]]:
    """Only small tables come back, since this may run on another machine."""
    fitted = _getis if options["model"] == "getis" else _model
    with collecting() as messages:
        fit, row, needless = fitted(formula, data, build() if callable(build) else build, options)
        estimates = estimates_of(solution_of(fit))
    w = weights_of(solution_of(fit))
    kept = [m for m in messages if "try sk.weights.knn" not in m and m not in needless]
    if fitted is _getis and w.islands:  # its regressions have no spatial term, and say nothing
        kept.append(w.island_sentence)
    row = {"neighbors": w.degrees.mean(), "islands": len(w.islands), **row}
    return row, estimates, list(dict.fromkeys(kept))


def _complete(
    formula: str, data: pd.DataFrame, id: Hashable, options: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any], tuple[str, ...]]:
    """The units that a fit would keep, and the options with any values by row cut to them."""
    formulas.check_formula(formula)
    check_frame(data, empty=False)
    by_row = {
        name: column(options[name], data, exact=name != "case_weights")
        for name in ("case_weights", "regimes", "cluster")
        if options.get(name) is not None
    }
    needed = {"case_weights": GIVEN_WEIGHTS, "regimes": GIVEN_REGIMES}
    rows = data.assign(**{needed[name]: by_row[name].array for name in needed if name in by_row})
    if options.get("unit") is None or options.get("time") is None:
        units = unit_ids(data, id)
        _, kept, _, notes = without_missing(formula, rows, units, None)
    else:
        unit, time, dynamic = options["unit"], options["time"], bool(options.get("dynamic"))
        units = panels.keys(data, unit, time)[0]
        with collecting():  # each fit repeats what there is to say of the lags
            plain, rows, _ = with_time_terms(formula, rows, unit, time)
        _, kept, _, notes = without_incomplete(plain, rows, unit, time, None, dynamic)
    stays = units.isin(kept)
    cut = {name: v[stays] for name, v in by_row.items() if not np.isscalar(options[name])}
    return data[stays], options | cut, notes


@public
def sweep(
    formula: str,
    data: pd.DataFrame,
    weights: Sequence[WeightsLike] | Mapping[str, WeightsLike] | None = None,
    model: str = "sar",
    *,
    thresholds: Sequence[float] | None = None,
    k: Sequence[int] | None = None,
    powers: Sequence[float] | None = None,
    symmetrize: str | None = None,
    threshold: float | None = None,
    id: Hashable = None,
    metric: str | None = None,
    normalize: str = "row",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: object,
) -> Sweep:
    """Fit one model under each of several weights, to see how much they matter.

    Parameters
    ----------
    formula, data
        As in ``sk.regress``.
    model
        A model of ``sk.regress``, or "getis" for the regression of ``sk.getis_filter``.
    weights, thresholds, k, powers
        Give one: weights (a list, or a dict by name), the thresholds of distance bands, numbers
        of nearest neighbours, or the powers p of the weights 1 / d^p.
    symmetrize
        For ``k``: "union", "mutual" or "mean", as in ``Weights.symmetrize``.
    threshold
        For ``powers``: link only pairs at most this far apart. The default is all pairs.
    id, metric, normalize
        For ``thresholds``, ``k`` and ``powers``, as in ``sk.weights.knn``. In a panel, ``id``
        defaults to ``unit``.
    n_jobs, progress
        The number of workers, and whether to show a progress bar.
    **options
        They go to ``sk.regress``, to ``sk.panel`` if they include ``unit`` and ``time``, or to
        ``sk.getis_filter``. With ``missing="drop"``, neighbours are found among the units that
        stay.

    Returns
    -------
    Sweep
        With a ``table`` of fit by matrix, every estimate in ``tidy``, the ``best`` by AIC (for
        "getis", by Moran's test of the residuals), and the warnings of the fits in ``notes``.

    Examples
    --------
    >>> import spatialkit as sk
    >>> columbus = sk.datasets.load("columbus")
    >>> result = sk.sweep("crime ~ income + house_value", columbus, k=[3, 4, 6], id="id")
    >>> result.table["spatial_lag"].round(2).to_dict()
    {3: 0.43, 4: 0.46, 6: 0.52}
    >>> result.best
    4
    """
    rules = {"thresholds": thresholds, "k": k, "powers": powers}
    varied = candidates.the_one_given({"weights": weights, **rules})
    candidates.check_refinements(varied, symmetrize, threshold)
    check_choice("model", model, (*EVERY_MODEL, "getis"))
    if model == "getis":
        formulas.check_formula(formula)
        _check_getis(options, varied)
    dropped: tuple[str, ...] = ()
    if weights is not None:
        found = candidates.ready_made(weights)
    else:
        id = options.get("unit") if id is None else id
        drops = ("drop",) if "time" in options else ("drop", "rows")
        if options.get("missing") in drops:  # first, so that each unit has its k neighbours
            data, options, dropped = _complete(formula, data, id, options)
        values, shapes = next(v for v in rules.values() if v is not None), unit_shapes(data, id)
        found = candidates.by_distance(
            varied, values, shapes, metric, normalize, symmetrize, threshold
        )
    work = partial(_one_fit, formula=formula, data=data, options={**options, "model": model})
    rows, estimates, messages = zip(
        *run(work, list(found.jobs.values()), "Sweep", n_jobs, progress), strict=True
    )
    labels = pd.Index(list(found.jobs), name=found.key)
    long = pd.concat(estimates, keys=labels).reset_index(found.key).reset_index(drop=True)
    notes = warn_once_each(
        {f"{found.key} {listing([label])}": m for label, m in zip(labels, messages, strict=True)}
    )
    name = "Getis-filtered regression" if model == "getis" else model.upper()
    table = pd.DataFrame(rows, index=labels)
    return Sweep(f"{name} of {formula}", found.axis, table, long, (*dropped, *notes))
