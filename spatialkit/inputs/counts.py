"""Counts of events, and the exposure in which they happened."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialkit.core.arrays import Vector
from spatialkit.core.errors import SpatialKitError, count, listing, warn
from spatialkit.inputs.checks import finite
from spatialkit.inputs.tables import rows_named

_MOST_EVENTS = 1e12
_ROUNDING = 1e-4  # a rate times its population is whole only to the digits that were stored
_MERGE = (
    "Merge empty units with a neighbour, or drop them and use w.subset() on the ids that remain."
)


def as_counts(values: pd.Series, name: str, strict: bool) -> Vector:
    """Fractions are refused if ``strict``, and otherwise pass with a warning."""
    numbers = finite(values, name)
    if (wrong := (numbers < 0) | (numbers > _MOST_EVENTS)).any():
        raise SpatialKitError(
            f"{name!r} cannot be a count: it is {listing(np.unique(numbers[wrong]), 3)} at "
            f"{rows_named(values.index[wrong])}. If that is a code for missing, drop those rows."
        )
    if not numbers.any():
        raise SpatialKitError(f"{name!r} is zero everywhere, so there is no rate to estimate.")
    fractional = np.abs(numbers - np.rint(numbers)) > _ROUNDING
    if not fractional.any():
        return np.rint(numbers)
    message = (
        f"{name!r} is not a whole number in {count(int(fractional.sum()), 'row')} "
        f"({rows_named(values.index[fractional])}), and the noise in a rate is judged from the "
        "number of events.\nGive the count, not a rate. For an average over 3 years, multiply "
        "both it and the population by 3."
    )
    if strict:
        raise SpatialKitError(message)
    warn(message)
    return numbers


def as_exposure(values: pd.Series, name: str, fix: str = _MERGE) -> Vector:
    numbers = finite(values, name)
    if (empty := numbers <= 0).any():
        raise SpatialKitError(
            f"{name!r} is zero or negative in {count(int(empty.sum()), 'row')} "
            f"({rows_named(values.index[empty])}), and a rate needs someone at risk.\nGive the "
            f"population itself, not its log. {fix}"
        )
    if (extreme := np.abs(np.log10(numbers)) > 30).any():
        raise SpatialKitError(
            f"{name!r} is {numbers[extreme][0]:.1g} at {rows_named(values.index[extreme])}, too "
            "extreme for an exposure. If that is a code for missing, drop those rows."
        )
    return numbers
