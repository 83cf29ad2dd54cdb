"""Indirect standardisation: the events that each unit's mix of people would lead one to expect."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import special

from spatialkit.core.arrays import Vector
from spatialkit.core.errors import SpatialKitError, check_fraction, listing, warn
from spatialkit.counts.places import Units
from spatialkit.counts.rate_results import Ratios, spread
from spatialkit.inputs.checks import check_present, finite
from spatialkit.inputs.counts import as_counts, as_exposure
from spatialkit.inputs.door import public
from spatialkit.inputs.ids import unit_ids
from spatialkit.inputs.tables import check_frame, field
from spatialkit.inputs.values import VariableLike, column, name_of
from spatialkit.readers.layout import TOTAL

_FILL = "Fill these in, or drop all the rows of those units."
_EMPTY = "Check those rows, or merge the stratum with the next."
_ALL = re.compile(r"(?i)all([ _](?!other).*)?|both([ _]sexes)?|persons|overall|_?T|tot|total.*")


@public
def standardized_ratios(
    events: VariableLike,
    population: VariableLike,
    data: pd.DataFrame,
    *,
    unit: Hashable,
    strata: Hashable | list[Hashable],
    reference: Mapping[Hashable, float] | pd.Series | None = None,
    alpha: float = 0.05,
) -> Ratios:
    """Observed over expected events, such as a standardised mortality ratio (SMR).

    expected_i = Σ_s population_is · rate_s, over strata such as groups of age and sex.

    Parameters
    ----------
    events, population
        As in ``rates``. A stratum may be empty in some units.
    data
        A long table, with a row for each unit and stratum. Rows that repeat a pair are added up.
    unit, strata
        The column of ids, and the column or list of columns that define the strata.
    reference
        The rate per head in each stratum, such as the nation's. With several columns the keys are
        tuples. The default is each stratum's rate over all the units.
    alpha
        The exact Poisson intervals cover at least 1 − alpha, taking ``expected`` as known.

    Returns
    -------
    Ratios
        Its ``table`` has ``events``, ``population``, ``expected``, ``ratio``, ``ci_lower`` and
        ``ci_upper``. Pass ``expected`` to ``rates`` or ``poisson`` to smooth the ratios.

    References
    ----------
    Waller and Gotway (2004). Applied Spatial Statistics for Public Health Data.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialkit as sk
    >>> towns = pd.DataFrame({"town": list("AABB"), "age": ["young", "old"] * 2})
    >>> towns["people"], towns["deaths"] = [900, 100, 100, 900], [9, 10, 1, 90]
    >>> result = sk.standardized_ratios("deaths", "people", towns, unit="town", strata="age")
    >>> result.table["ratio"].round(2).to_dict()  # B is only older
    {'A': 1.0, 'B': 1.0}
    """
    check_frame(data, empty=False)
    alpha, labels = check_fraction("alpha", alpha), unit_ids(data, unit)
    names = strata if isinstance(strata, list) else [strata]
    stratum, groups = _strata(data, names, unit, labels)
    given, at_risk = (column(v, data).set_axis(labels) for v in (events, population))
    check_present(given, name_of(given), _FILL)
    y, name = as_counts(given, name_of(given), strict=False), str(at_risk.name or "population")
    size = finite(at_risk, name, _FILL)
    _check_no_total(groups, stratum, size)
    as_exposure(at_risk[(y > 0) | (size != 0)], name, _EMPTY)  # a row with no event may be empty
    if reference is None:
        totals = np.bincount(stratum, size)
        standard = np.bincount(stratum, y) / np.where(totals > 0, totals, 1)
    else:
        standard = _reference(reference, groups)

    first = ~labels.duplicated()
    units, _ = Units.of(data[first], labels[first], None)
    place = units.ids.get_indexer(labels)
    observed, expected = (
        np.bincount(place, v).astype(float) for v in (y, size * standard[stratum])
    )
    if not expected.all():
        raise SpatialKitError(
            f"No event is expected in {listing(units.ids[expected == 0])}, so there is no ratio. "
            "Drop units with no population, or merge strata whose rate is zero."
        )
    if reference is not None and not 1 / 50 < observed.sum() / expected.sum() < 50:
        warn(
            f"The reference rates give {expected.sum():,.4g} events, where {observed.sum():,.0f} "
            "were observed. They must be per head: divide rates per 100,000 by 100,000."
        )
    table = units.table(
        events=observed,
        population=np.bincount(place, size).astype(float),
        expected=expected,
        ratio=observed / expected,
        ci_lower=np.where(observed > 0, special.gammaincinv(observed, alpha / 2), 0) / expected,
        ci_upper=special.gammaincinv(observed + 1, 1 - alpha / 2) / expected,
    )
    facts = {
        "Units": f"{len(table):,}",
        "Strata": f"{len(groups):,}, by {listing(names)}",
        "Reference": "the rates of all these units" if reference is None else "the given rates",
        "Events": f"{observed.sum():,.0f} observed, {expected.sum():,.1f} expected",
        "Intervals": f"{100 * (1 - alpha):g}%, exact Poisson",
    }
    explanation = (
        "A ratio of 1.2 means 20% more events than the reference rates would give in that unit's "
        "own mix of strata.",
        f"The interval lies above 1 in {(table['ci_lower'] > 1).sum():,} of {len(table):,} units, "
        f"and below it in {(table['ci_upper'] < 1).sum():,}. Chance alone would give up to "
        f"{alpha * len(table):,.1f} in all.",
        "Ratios are noisy where few events are expected. To smooth them, pass the column "
        "'expected' to sk.poisson as the exposure.",
    )
    title, overview = f"Standardised ratio of {name_of(given)}", table[["expected", "ratio"]]
    return Ratios(title, table, units, spread(overview), facts, (), explanation)


def _strata(
    data: pd.DataFrame, names: list[Hashable], unit: Hashable, labels: pd.Index
) -> tuple[np.ndarray, pd.Index]:
    if not names or unit in names:
        raise SpatialKitError("strata= needs a column other than unit=, such as the age group.")
    columns = [field(data, name) for name in names]
    for name, values in zip(names, columns, strict=True):
        check_present(pd.Series(values, labels), str(name), "Give those rows a stratum.")
    keys = columns[0] if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)
    groups = keys.unique()
    return groups.get_indexer(keys), groups


def _check_no_total(groups: pd.Index, stratum: np.ndarray, size: Vector) -> None:
    """A stratum named like a total, and about as large as all the others together."""
    people = np.bincount(stratum, size)
    for level in map(groups.get_level_values, range(groups.nlevels)):
        for label in level.unique():
            named = any(words.fullmatch(str(label).strip()) for words in (TOTAL, _ALL))
            own, rest = people[level == label].sum(), people[level != label].sum()
            if named and 0 < 0.95 * rest <= own:
                raise SpatialKitError(
                    f"The stratum {label!r} looks like the total of the others, which would count "
                    "everyone twice. Drop its rows, or rename it if it is a group of its own."
                )


def _reference(reference: object, groups: pd.Index) -> Vector:
    if not isinstance(reference, Mapping | pd.Series):
        raise SpatialKitError("reference must be a dict or a Series, of each stratum's rate.")
    known = dict(reference.items())
    if len(known) < len(reference):
        raise SpatialKitError("reference names a stratum more than once. Give one rate for each.")
    if absent := [group for group in groups if group not in known]:
        raise SpatialKitError(
            f"reference has no rate for {listing(absent)}. Its strata are {listing(known)}."
        )
    standard = finite(pd.Series([known[g] for g in groups], groups.to_flat_index()), "reference")
    if (standard < 0).any():
        raise SpatialKitError(f"reference is negative for {listing(groups[standard < 0])}.")
    return standard
