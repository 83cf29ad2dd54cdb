"""Regressions are fitted again without each fold, and predict it as new places.

Nothing of a fold reaches its own fit: not its outcomes, its links in W, or a bandwidth that it
helped to choose.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Mask, Positions, Vector
from spatialkit.core.errors import SpatialKitError, collecting, count, warn
from spatialkit.geostat.pairs import Work
from spatialkit.geostat.samples import Samples
from spatialkit.inputs.formulas import build, instrumented, sides
from spatialkit.inputs.ids import positions, row_ids
from spatialkit.inputs.places import reprojected, shapes_by_row
from spatialkit.inputs.tables import rows_named
from spatialkit.local_regression import report
from spatialkit.local_regression.fitting import fitted
from spatialkit.local_regression.problem import Settings, problem_of
from spatialkit.local_regression.result import LocalFit, local_solution_of
from spatialkit.models.binary import solution as binary
from spatialkit.models.estimate.estimators import solve
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.fit import Fit, solution_of
from spatialkit.models.interpret.prediction import predict
from spatialkit.models.probit_fit import ProbitFit, binary_solution_of
from spatialkit.models.regress import regress
from spatialkit.models.specify.case_weights import GIVEN_WEIGHTS
from spatialkit.models.specify.dependence import GIVEN_CLUSTERS
from spatialkit.models.specify.design import Design
from spatialkit.models.specify.problem import cross_section
from spatialkit.models.specify.regimes import GIVEN_REGIMES
from spatialkit.validation.folds import Folds
from spatialkit.weights.graph import Graph, Origin

Refitted: TypeAlias = Fit | ProbitFit | LocalFit
Frame = TypeVar("Frame", pd.DataFrame, gpd.GeoDataFrame)
_UNIT = "(unit)"
# Options whose values a fit keeps as a column of its data.
_CARRIED = {"cluster": GIVEN_CLUSTERS, "case_weights": GIVEN_WEIGHTS, "regimes": GIVEN_REGIMES}


@dataclass(frozen=True)
class Refit:
    """``predict`` takes a mask of the data's rows, and predicts them from the rest."""

    title: str
    facts: dict[str, str]
    predict: Callable[[Mask], Vector]


def refit_of(
    formula: str, data: gpd.GeoDataFrame, model: Refitted | str, metric: str | None
) -> Refit:
    design = solution_of(model).design if isinstance(model, Fit) else None
    if design and (len(design.rows.period_ids) or design.decay is not None):
        raise SpatialKitError(
            "Panels and estimated decays cannot be cross-validated. Use sk.regress on one period, "
            "or sk.gwr."
        )
    parts = instrumented(formula)
    build(
        parts.structural if parts else formula,
        data,
        "Pass only the complete rows, as data.dropna(subset=[...]) does.",
    )
    if isinstance(model, str) and model == "gwr":
        return _local(formula, data, Settings(metric=metric))
    if isinstance(model, str):
        return _global(data, solution_of(regress(formula, data, model="ols")))
    if model.formula.replace(" ", "") != formula.replace(" ", ""):
        raise SpatialKitError(
            f"The model was fitted with {model.formula!r}. Pass that formula, or fit {formula!r}."
        )
    if isinstance(model, LocalFit):
        problem = local_solution_of(model).problem  # a fixed bandwidth is in its map's unit
        shapes = reprojected(shapes_by_row(data), problem.shapes.crs).array
        return _local(formula, gpd.GeoDataFrame(data).set_geometry(shapes), problem.settings)
    if isinstance(model, ProbitFit):
        return _global(data, binary_solution_of(model))
    return _global(data, solution_of(model))


def _with_outcome(formula: str, data: Frame) -> tuple[str, Frame]:
    """The outcome as a column, or center(y) would mean something else in each fold."""
    left, right = sides(formula)
    built = build(f"{left} ~ 1", data)
    name = built.outcome.replace("`", "")
    return f"`{name}` ~ {right}", data.assign(**{name: built.y})


def _local(formula: str, data: gpd.GeoDataFrame, settings: Settings) -> Refit:
    with collecting():
        rows = problem_of(formula, data, replace(settings, missing="raise"))
    formula, data = _with_outcome(formula, data)

    def without(out: Mask) -> Vector:
        held = settings.bandwidth
        if settings.adaptive and held:  # a window cannot hold more places than are left
            most = int((~out).sum())
            given = [b and min(b, most) for b in rows.given]
            held = given if settings.multiscale else given[0]
        fit = fitted(formula, data[~out], replace(settings, bandwidth=held))
        return fit.predict(data[out]).to_numpy()

    facts = {
        "Kernel": f"{'adaptive' if settings.adaptive else 'fixed'} {settings.kernel}",
        "Bandwidth": "chosen again without each fold" if None in rows.given else "as given",
    }
    return Refit(report.title(settings.multiscale), facts, without)


def _same_values(data: pd.DataFrame, design: Design, order: Positions) -> bool:
    y = build(f"{sides(design.formula)[0]} ~ 1", data).y
    given = np.column_stack([y, design.terms.matrix(data)])
    held = np.column_stack([design.y, design.terms.matrix(design.data)])[order]
    return bool((np.abs(given - held) <= 1e-9 * np.abs(held).max(axis=0)).all())


def _fitted_rows(data: pd.DataFrame, fit: Solution) -> pd.DataFrame:
    """The data that the fit holds, in the caller's order, with their ids as a column."""
    design, ids = fit.design, fit.design.rows.labels
    units = data.index if fit.matrices.w is None else row_ids(data, ids.name)
    order = np.argsort(design.rows.order) if units.equals(design.rows.units) else None
    if order is None and ids.is_unique and units.is_unique and len(ids) == len(units):
        order = positions(ids, units)
    if order is None or (order < 0).any() or not _same_values(data, design, order):
        raise SpatialKitError(
            f"These {len(data):,} rows are not the {len(ids):,} that the model was fitted on. Pass "
            "the same data, less any rows that it dropped, or fit the model on these."
        )
    labels = np.arange(len(ids)) if fit.matrices.w is None else ids
    return design.data.assign(**{_UNIT: labels}).iloc[order]


def _global(data: pd.DataFrame, fit: Solution) -> Refit:
    formula, rows = _with_outcome(fit.design.formula, _fitted_rows(data, fit))
    matrices = fit.matrices
    carried = {name: column for name, column in _CARRIED.items() if getattr(fit.options, name)}
    options = replace(fit.options, missing="raise", **carried)  # type: ignore[arg-type]
    if options.cov == "conley":  # it changes no estimate, and would need the map
        options = replace(options, cov="robust", cutoff=None, kernel="bartlett", metric=None)
    used = {"w": matrices.w, "error_w": matrices.error_w}
    used |= {name: w for name, (w, _) in matrices.lag_x.items()}
    whole = {
        name: Graph(w.raw, w.ids.rename(_UNIT), w.normalization, Origin(w.origin.rule))
        for name, w in used.items()
        if w is not None and options.model != "ols"
    }

    is_binary = isinstance(fit, binary.BinarySolution)
    # The best linear prediction would need the variances of the new units.
    is_weighted = options.case_weights or "variance" in options.separate
    kind = "reduced_form" if is_weighted else "best_linear"

    def without(out: Mask) -> Vector:
        rest = rows[~out]
        part = {name: w.subset(pd.Index(rest[_UNIT])) for name, w in whole.items()}
        lag_x = {name: (part[name], terms) for name, (_, terms) in matrices.lag_x.items()}
        error_w = None if matrices.error_w is matrices.w else part.get("error_w")
        problem = cross_section(formula, rest, part.get("w"), options, error_w, lag_x or None)
        if is_binary:
            found = binary.predict(binary.solve(problem), rows[out], "probability", whole or None)
            return found.to_numpy()
        return predict(solve(problem), rows[out], kind, whole or None).to_numpy()

    facts = matrices.labels()
    if options.regimes:
        facts["Regimes"] = str(fit.options.regimes)
    if is_binary:
        facts["Prediction"] = "the probability, from the regressors alone; rmse² is Brier's score"
        return Refit(fit.label, facts, without)
    if options.model not in ("ols", "slx"):
        facts["Prediction"] = (
            "reduced form, from the regressors alone"
            if is_weighted
            else "best linear, which uses the outcomes of the units left in"
        )
    return Refit(f"{options.model.upper()} regression", facts, without)


def refitted(refit: Refit, samples: Samples, folds: Folds, work: Work) -> tuple[Vector, list[str]]:
    """Each sample's prediction without its fold, and notes on what went wrong."""
    order, names = np.argsort(samples.rows), pd.unique(folds.names)
    limits.REFITS.check(len(names), f"Leaving out {folds.scheme}", "Pass blocks=10 or folds=10.")
    codes = folds.codes[order]

    def one(code: int) -> tuple[Vector, list[str]]:
        with collecting() as messages:
            try:
                return refit.predict(codes == code), messages
            except SpatialKitError as error:
                raise SpatialKitError(
                    f"Without {rows_named(samples.labels[codes == code])}, the model fails. Use "
                    f"more folds or blocks, or a simpler model.\n{error}"
                ) from error

    prediction, troubled, notes = np.empty(len(codes)), {}, []
    for code, (values, messages) in enumerate(work.run(one, range(len(names)), "Cross-validating")):
        prediction[codes == code] = values
        # Cutting a fold out of W often leaves islands, and a lack of predictions is told below.
        if told := [m for m in messages if "no neighbour" not in m and "no estimate" not in m]:
            troubled[code] = told[0]
    if troubled:
        first = next(iter(troubled.values()))
        notes.append(f"{len(troubled):,} of the {len(names):,} fits warned. The first: {first}")
    if (lacking := np.isnan(prediction)).any():
        notes.append(
            f"{count(int(lacking.sum()), 'sample has', 'samples have')} no prediction "
            f"({rows_named(samples.labels[lacking])}), as the window cannot support a regression. "
            "The scores leave them out, and so look too good. Use a wider or adaptive bandwidth."
        )
    for note in notes:
        warn(note)
    return prediction[samples.rows], notes
