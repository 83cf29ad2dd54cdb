"""Predictions from panels (Goldberger 1962; Elhorst 2010)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core.arrays import Mask, Sparse, Vector
from spatialkit.core.errors import SpatialKitError, check_choice, listing, warn
from spatialkit.inputs import formulas, panels
from spatialkit.inputs.panels import Rows
from spatialkit.inputs.time_terms import time_terms
from spatialkit.linalg.operator import Operator
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.interpret.filtered import moved
from spatialkit.models.interpret.prediction import KINDS, larger_matrices
from spatialkit.models.specify.design import Lag
from spatialkit.models.specify.stacks import Stack, source_of, stacked
from spatialkit.weights.graph import Graph
from spatialkit.weights.weights import as_graph

_EVERY_UNIT = "Give a row for every unit, or pass as w= the weights on these units alone."


def predict_panel(
    fit: Solution, data: pd.DataFrame | None, kind: str, given: object, new_effects: str
) -> pd.Series:
    check_choice("kind", kind, KINDS)
    check_choice("new_effects", new_effects, ("mean", "neighbors"))
    if data is None:
        return _predicted(fit, None, kind, given, new_effects)
    if fit.options.dynamic:
        raise SpatialKitError(
            "In a dynamic model each period builds on the last. Use .forecast(data)."
        )
    data = with_history(fit, data)
    if not (is_early := _only_supply_lags(fit, data)).any():
        return _predicted(fit, data, kind, given, new_effects)
    values = np.full(len(data), np.nan)
    values[~is_early] = _predicted(fit, data[~is_early], kind, given, new_effects)
    return pd.Series(values, data.index.copy(), name="prediction")


def _only_supply_lags(fit: Solution, data: pd.DataFrame) -> Mask:
    """The rows of periods that the fit left out too, as L() or D() had nothing before them."""
    if fit.history is None:
        return np.zeros(len(data), dtype=bool)
    known = fit.design.rows
    new, old = (
        panels.keys(d, known.unit_ids.name, known.period_ids.name)[1] for d in (data, fit.history)
    )
    is_complete = data.filter(fit.design.terms.columns).notna().all(axis=1).to_numpy()
    is_early = new.isin(old) & ~new.isin(known.period_ids) & ~new.isin(new[is_complete])
    if is_early.all():
        raise SpatialKitError(
            f"L() and D() have no earlier values for {listing(new.unique())}. Pass later periods, "
            "or add the rows of the periods before."
        )
    return np.asarray(is_early)


def _predicted(
    fit: Solution, data: pd.DataFrame | None, kind: str, given: object, new_effects: str
) -> pd.Series:
    design, lag = fit.design, fit.matrices.lag
    rows, trend, s = design.rows, fit.point.trend, fit.filters.s
    if data is not None:
        rows, w, lags = (_irregular if fit.is_irregular else _regular)(fit, data, given)
        if lag is not None and w is not None and w is not fit.matrices.w:
            lag = Operator(w.spectrum)
        trend = design.x_for(data.iloc[rows.order], lags) @ fit.beta
        s = s and moved(fit.filters, w, None, design.codes_of(data.iloc[rows.order])).s
    elif given is not None:
        raise SpatialKitError("w= is for new units. Pass their rows, and the others', as data.")
    if kind == "best_linear" and data is not None:
        links = _links(given) if new_effects == "neighbors" else None
        values = trend + _effects_for(fit, rows, links)
    elif kind == "best_linear":
        values = trend + fit.effects_by_row
    else:
        values = trend + _level(fit)
    if kind != "trend" and lag is not None:
        values = lag.solver(fit.point.rho)(values) if s is None else s.solve(values)
    return rows.column(values, "prediction")


def with_history(fit: Solution, data: pd.DataFrame) -> pd.DataFrame:
    """With the columns for L() and D(), which take from the fitted rows what these lack."""
    if fit.history is None:
        return data
    names: list[Hashable] = [fit.design.rows.unit_ids.name, fit.design.rows.period_ids.name]
    new, old = (pd.MultiIndex.from_arrays(panels.keys(d, *names)) for d in (data, fit.history))
    both = pd.concat([data, fit.history[~old.isin(new)]], ignore_index=True)
    keys = new.append(old[~old.isin(new)])
    for level, name in enumerate(names):  # they may have been in the index
        both[name] = keys.get_level_values(level)
    right = formulas.sides(fit.design.formula)[1]
    extended = time_terms(right, both, *names)[1].iloc[: len(data)]
    added = extended.columns.difference(both.columns)
    return data.assign(**{name: extended[name].infer_objects().array for name in added})


def _regular(
    fit: Solution, data: pd.DataFrame, given: object
) -> tuple[Rows, Graph | None, list[Lag]]:
    w, lags = fit.matrices.w, list(fit.design.lags)
    if given is not None and w is not None:
        w, _, lags = larger_matrices(fit, w, given)
    return (
        stack_like(fit, data, w.ids if w is not None and (fit.matrices.lag or lags) else None),
        w,
        lags,
    )


def _irregular(
    fit: Solution, data: pd.DataFrame, given: object
) -> tuple[Rows, Graph | None, list[Lag]]:
    """Each period uses the weights on its own rows, as in the fit."""
    known, w = fit.design.rows, fit.matrices.w
    rows = panels.ragged(data, known.unit_ids.name, known.period_ids.name)

    def again(used: Graph | None) -> Graph:
        assert isinstance(used, Stack)
        source = source_of(given) if given is not None and used is w else used.source
        new = stacked(source, rows, fit.options.missing != "raise", _EVERY_UNIT)
        if new.normalization != used.normalization:
            raise SpatialKitError(f"Give w= with normalize={used.normalization!r}, as in the fit.")
        return new

    lags = [replace(lag, w=again(lag.w)) for lag in fit.design.lags]
    return rows, again(w) if fit.matrices.lag else None, lags


def _level(fit: Solution) -> float:
    """The mean effect, which fixed effects took out of the intercept."""
    return 0.0 if fit.options.is_random else float(fit.design.shares @ fit.effects_by_row)


def stack_like(fit: Solution, data: pd.DataFrame, ids: pd.Index | None) -> Rows:
    known = fit.design.rows
    units, _ = panels.keys(data, known.unit_ids.name, known.period_ids.name)
    if ids is not None and units.isin(ids).any() and len(new := units[~units.isin(ids)].unique()):
        raise SpatialKitError(
            f"{listing(new)} are new units. Pass w= with weights on the old and new units together."
        )
    return panels.stack(data, known.unit_ids.name, known.period_ids.name, ids)


def _links(given: object) -> Graph:
    if given is None or (isinstance(given, Mapping) and "w" not in given):
        raise SpatialKitError("new_effects='neighbors' needs w= on the old and new units together.")
    return as_graph(given["w"] if isinstance(given, Mapping) else given)


def _borrowed(w: Graph, new: pd.Index, known: pd.Index) -> tuple[Sparse, Mask]:
    """Weights that average each new unit's neighbours in the sample, and who has none."""
    old = w.ids.get_indexer(known)
    links = w.raw[w.positions(new)][:, old.clip(0)] @ sparse.diags_array(1.0 * (old >= 0))
    sums = links.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ links), sums == 0


def _effects_for(fit: Solution, rows: Rows, w: Graph | None) -> Vector:
    """A new period keeps the last one's common part. A new unit is an average one.

    Random effects of either are zero. With ``w``, a new unit is like its neighbours (Elhorst 2010).
    """
    if fit.options.effects == "kkp" and fit.matrices.error:
        fit.require_regular("The best linear prediction of other rows with effects='kkp'")
    known, total = fit.design.rows, fit.recovered.total()
    periods, units = (
        known.period_ids.get_indexer(rows.period_ids),
        known.unit_ids.get_indexer(rows.unit_ids),
    )
    if (periods < 0).any() and not fit.options.is_random and np.ptp(total, axis=0).any():
        warn(
            f"Time effects and factors are not known for {listing(rows.period_ids[periods < 0])}, "
            f"so they were held at their values of {known.period_ids[-1]}."
        )
    new = rows.unit_ids[units < 0]
    links, alone = sparse.csr_array((len(new), fit.n_units)), np.ones(len(new), dtype=bool)
    if w is not None and len(new):
        links, alone = _borrowed(w, new, known.unit_ids)
    if alone.any() and np.ptp(total, axis=1).any():
        warn(f"{listing(new[alone])} were not in the sample, and get the mean effect.")
    found, is_random = fit.recovered, fit.options.is_random
    total = np.vstack([total, found.unit if is_random else total[-1]])  # −1 picks this row
    average = np.r_[found.time, 0] if is_random else total.mean(axis=1)
    total = np.hstack([total, (links @ total.T).T + np.outer(average, alone)])
    units[units < 0] = fit.n_units + np.arange(len(new))
    return total[periods[rows.cells[1]], units[rows.cells[0]]]
