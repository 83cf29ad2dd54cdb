"""Leaving out the units or the rows that lack a value."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from spatialkit.core.arrays import Mask
from spatialkit.core.errors import SpatialKitError, count, listing, warn
from spatialkit.inputs import formulas, panels
from spatialkit.inputs.periods import in_time_order
from spatialkit.models.specify.case_weights import GIVEN_WEIGHTS
from spatialkit.models.specify.regimes import GIVEN_REGIMES
from spatialkit.weights.graph import Graph


def _lacking(formula: str, data: pd.DataFrame) -> tuple[Mask, Mask]:
    """The rows that lack the outcome, and those that lack something else."""
    outcome, others = (
        formulas.columns_in(side, data, outcome=not position).isna().any(axis=1).to_numpy()
        for position, side in enumerate(formulas.sides(formula))
    )
    return outcome, others | data.filter([GIVEN_WEIGHTS, GIVEN_REGIMES]).isna().any(
        axis=1
    ).to_numpy()


def without_incomplete_rows(
    formula: str, data: pd.DataFrame, unit: Hashable, time: Hashable
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    lacking = np.logical_or(*_lacking(formula, data))
    if not lacking.any():
        return data, ()
    if lacking.all():
        raise SpatialKitError("Every row lacks some value of the formula, so none would be left.")
    pairs = pd.MultiIndex.from_arrays(panels.keys(data, unit, time))[lacking]
    return data[~lacking], (
        f"{count(len(pairs), 'row')} with missing values left out: {listing(pairs, 4)}.",
    )


def without_missing(
    formula: str, data: pd.DataFrame, units: pd.Index, w: Graph | None, also: Mask | bool = False
) -> tuple[pd.DataFrame, pd.Index, Graph | None, tuple[str, ...]]:
    """Leave out of a cross-section the rows that lack a value, and any in ``also``, and say so."""
    gone = np.logical_or(*_lacking(formula, data)) | also
    # Without weights a label may repeat, as after pd.concat, and still be another unit.
    return _without(data, units, w, gone if w is None else units.isin(units[gone]))


def _without(
    data: pd.DataFrame, units: pd.Index, w: Graph | None, gone: Mask
) -> tuple[pd.DataFrame, pd.Index, Graph | None, tuple[str, ...]]:
    lacking, keep = units[gone].unique(), ~gone
    if w is not None:
        lacking = lacking.append(w.ids[~w.ids.isin(units)])
    if not len(lacking):
        return data, units, w, ()
    if not keep.any():
        raise SpatialKitError("Every unit lacks some value of the formula, so none would be left.")
    note = f"{count(len(lacking), 'unit')} with missing values dropped: {listing(lacking)}."
    if w is not None:
        note += " The weights were cut to the rest"
        note += "." if w.normalization == "none" else ", and normalised again."
        w = w.subset(w.ids[~w.ids.isin(lacking)])
    warn(note)
    return data[keep], units[keep], w, (note,)


def without_incomplete(
    formula: str, data: pd.DataFrame, unit: Hashable, time: Hashable, w: Graph | None, dynamic: bool
) -> tuple[pd.DataFrame, pd.Index, Graph | None, tuple[str, ...]]:
    """The same for a panel, in which a unit may also lack a period."""
    units, times = panels.keys(data, unit, time)
    sizes = units.value_counts()
    first = dynamic and times == in_time_order(times, strict=True)[0]
    outcome, others = _lacking(formula, data)  # the first period of a dynamic model needs only y
    lacking = units[outcome | (others & np.logical_not(first))]
    is_short = units.isin(sizes.index[sizes < times.nunique()])
    return _without(data, units, w, units.isin(lacking) | is_short)
