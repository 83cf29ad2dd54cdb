"""Predictions from a fitted model, for its own units and for new ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkit.core.arrays import Sparse, Vector
from spatialkit.core.errors import SpatialKitError, check_choice, listing, warn
from spatialkit.inputs.ids import like_rows, match, row_ids
from spatialkit.inputs.order import Fingerprint
from spatialkit.inputs.tables import check_frame
from spatialkit.linalg.solves import Inverse, gram
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.interpret.filtered import from_the_others, from_the_seen, moved
from spatialkit.models.specify.design import Lag
from spatialkit.models.specify.matrices import in_order_of
from spatialkit.weights.graph import Graph
from spatialkit.weights.weights import as_graph

KINDS = ("reduced_form", "trend", "best_linear")


def predict(fit: Solution, data: pd.DataFrame | None, kind: str, w: object) -> pd.Series:
    check_choice("kind", kind, KINDS)
    design, own = fit.design, fit.matrices.w
    if data is None:
        if w is not None:
            raise SpatialKitError("w= is for new units. Pass their rows as data.")
        return design.rows.column(_in_sample(fit, kind), "prediction")
    check_frame(data)
    if fit.on_new_data:
        warn(fit.on_new_data)
    borrows = design.lags or fit.matrices.lag or (kind == "best_linear" and fit.matrices.error)
    if own is None or not borrows:
        return pd.Series(design.x_for(data, ()) @ fit.beta, index=data.index, name="prediction")
    units = units_of(data, own, design.data) if w is None else row_ids(data, own.ids.name)
    if w is not None:
        return like_rows(
            _with_new_units(fit, data, units, kind, w), data.index, units, "prediction"
        )
    if kind == "best_linear" or not units.isin(own.ids).any():
        raise SpatialKitError(
            "To predict for new units, pass w= with weights on them, and on the old ones if they "
            "touch. For the best linear prediction of the sample's own units, leave out data."
        )
    order = match(own.ids, units)
    trend = design.x_for(data.iloc[order], design.lags) @ fit.beta
    s = moved(fit.filters, own, None, design.codes_of(data.iloc[order])).s
    values = trend if kind == "trend" else (fit.spread if s is None else s.solve)(trend)
    return like_rows(values[np.argsort(order)], data.index, units, "prediction")


def units_of(data: pd.DataFrame, w: Graph, fitted: pd.DataFrame) -> pd.Index:
    """Weights from elsewhere have no fingerprint, but the fitted rows give one."""
    fingerprint = w.origin.fingerprint or Fingerprint.of(fitted, w.ids)
    return replace(w.roster, fingerprint=fingerprint).identify(data)[0]


def _filters(fit: Solution, w: Graph | None, m: Graph | None, n: int) -> tuple[Sparse, Sparse]:
    """S, and the precision of y up to σ²: Q = (BS)'(BS)."""
    eye, point = sparse.eye_array(n, format="csr"), fit.point
    s = eye if w is None else eye - point.rho * w.matrix
    root = s if m is None else (eye - point.lam * m.matrix) @ s
    return s, gram(root)


def _in_sample(fit: Solution, kind: str) -> Vector:
    if kind == "trend":
        return fit.point.trend
    mean, y = fit.reduced_form, fit.design.y
    if kind == "reduced_form":
        return mean
    scaled = fit.standardised
    if fit.filters.names:
        return mean + from_the_others(fit.filters, y - mean, scaled.design.ones)
    _, q = _filters(fit, scaled.matrices.w, scaled.matrices.error_w, len(y))
    return y - q @ (scaled.design.ones * (y - mean)) / q.diagonal() / scaled.design.ones


def _with_new_units(
    fit: Solution, data: pd.DataFrame, units: pd.Index, kind: str, given: object
) -> Vector:
    design, old = fit.design, fit.matrices.w
    assert old is not None
    w, m, lags = larger_matrices(fit, old, given)
    w.roster.vouch(data, units)
    apart = w.ids.isin(units).all()  # another area, which no unit of the sample touches
    known = old.ids[:0] if apart else old.ids[~old.ids.isin(units)]
    order = match(w.ids, units if apart else known.append(units).rename(units.name))
    (x, codes), kept = design.plain, old.ids.get_indexer(known)
    x = np.vstack([x[kept], design.terms.matrix(data)])[order]
    codes = np.concatenate([codes[kept], design.codes_of(data)])[order]
    values, filters = design.completed(x, lags, codes) @ fit.beta, moved(fit.filters, w, m, codes)
    if kind != "trend" and fit.matrices.lag is not None:
        solve = Inverse(_filters(fit, w, None, w.n)[0]) if filters.s is None else filters.s.solve
        values = solve(values)
    if kind == "best_linear" and not (apart and not units.isin(old.ids).any()):
        if len(known) < old.n:
            raise SpatialKitError(
                f"{listing(units[units.isin(old.ids)])} were in the sample. Pass only new units."
            )
        seen, new = w.ids.get_indexer(old.ids), w.ids.get_indexer(units)
        if design.case_weights is not None:
            raise SpatialKitError(
                "kind='best_linear' for new units does not work with case_weights= or "
                "separate='variance'. Use 'reduced_form'."
            )
        if filters.names:
            gap = np.zeros(w.n)
            gap[seen] = design.y - values[seen]
            values[new] += from_the_seen(filters, gap, new)
        else:
            q = _filters(fit, w, m, w.n)[1]
            values[new] -= Inverse(q[new][:, new])(q[new][:, seen] @ (design.y - values[seen]))
    return values[w.ids.get_indexer(units)]


def larger_matrices(
    fit: Solution, old: Graph, given: object
) -> tuple[Graph, Graph | None, list[Lag]]:
    named = dict(given) if isinstance(given, Mapping) else {"w": given}

    def larger(name: str, used: Graph) -> Graph:
        key = name if name in named or used is not old else "w"
        if key not in named:
            raise SpatialKitError(
                f"This model has several matrices. Pass w= as a dict with {key!r} too."
            )
        new = as_graph(named[key]).numbered_like(used.ids)
        if new.normalization != used.normalization or new.normalization in ("spectral", "minmax"):
            new = _on_the_same_scale(new, used)
        return new

    w, error = larger("w", old), fit.matrices.error_w
    m = None if error is None else in_order_of(w, larger("error_w", error), "error_w", False)
    lags = [
        replace(lag, w=in_order_of(w, larger(lag.name, lag.w), lag.name, False))
        for lag in fit.design.lags
    ]
    return w, m, lags


def _on_the_same_scale(new: Graph, used: Graph) -> Graph:
    """A matrix that was divided by one number keeps that number, or ρ would change its meaning."""
    if used.normalization in ("spectral", "minmax"):
        factor = used.matrix.sum() / used.raw.sum()
        return replace(new, raw=new.raw * factor, normalization="none")
    raise SpatialKitError(
        f"The fit's weights have normalize={used.normalization!r} and the new ones "
        f"{new.normalization!r}. Normalise them alike, or the parameters change their meaning."
    )
