"""From a formula, a map and settings to all that a local regression needs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.distance import EARTH_RADIUS_KM, ON_THE_GLOBE
from spatialkit.core.errors import (
    SpatialKitError,
    check_choice,
    check_number,
    count,
    listing,
    nearest_hint,
    warn,
)
from spatialkit.inputs import formulas
from spatialkit.inputs.ids import match, sorted_order, unit_ids
from spatialkit.inputs.panels import Rows
from spatialkit.inputs.places import locate, shapes_by_row
from spatialkit.inputs.tables import check_frame
from spatialkit.inputs.terms import named
from spatialkit.local_regression.search import CRITERIA
from spatialkit.local_regression.windows import KERNELS, Windows
from spatialkit.models.specify.design import Design, design_of
from spatialkit.models.specify.identification import check_estimable
from spatialkit.models.specify.missing import without_missing
from spatialkit.weights.weights import Weights

BandwidthLike: TypeAlias = float | Sequence[float | None] | Mapping[str, float] | pd.Series | None


@dataclass(frozen=True)
class Settings:
    bandwidth: BandwidthLike = None
    kernel: str = "bisquare"
    adaptive: bool = True
    multiscale: bool = False
    id: Hashable = None
    criterion: str = "aicc"
    metric: str | None = None
    missing: str = "raise"

    def check(self) -> None:
        if isinstance(self.bandwidth, Weights):
            raise SpatialKitError(
                "sk.gwr takes no weights: its kernel comes from the distances between the places. "
                "Call sk.gwr(formula, data)."
            )
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("missing", self.missing, ("raise", "drop"))
        for name, value in (("adaptive", self.adaptive), ("multiscale", self.multiscale)):
            if not isinstance(value, bool | np.bool_):
                raise SpatialKitError(f"{name} must be True or False; got {value!r}.")


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows run from west to east, so that a seed ignores the caller's order.

    ``given`` has the bandwidth of each term, or None where it is to be chosen.
    """

    design: Design
    shapes: gpd.GeoSeries
    windows: Windows
    settings: Settings
    given: tuple[float | None, ...]
    notes: tuple[str, ...]

    @property
    def has_intercept(self) -> bool:
        return self.design.names[0] == "Intercept"


def problem_of(formula: str, data: gpd.GeoDataFrame, settings: Settings) -> Problem:
    settings.check()
    formulas.check_formula(formula)
    check_frame(data, empty=False)
    if formulas.instrumented(formula):
        raise SpatialKitError("Instruments, as in [x ~ z], are for sk.regress and sk.panel.")
    units, notes = data.index.copy(), tuple[str, ...]()
    if settings.id is not None:
        units = unit_ids(data, settings.id)
        match(units.unique(), units)
    if settings.missing == "drop":
        data, units, _, notes = without_missing(formula, data, units, None)
    shapes = shapes_by_row(data).set_axis(units)
    if (repeated := shapes[shapes.geom_type != "Point"].duplicated()).any():
        raise SpatialKitError(
            f"Several rows describe one area: {listing(repeated.index[repeated])}. "
            "If the data are a panel, select one period."
        )
    places = locate(shapes, settings.metric)
    if not np.ptp(places.xy, axis=0).any():
        raise SpatialKitError("All rows lie on one spot, so nothing can vary by place.")
    order = np.lexsort((np.argsort(sorted_order(units)), *places.xy.T[::-1]))
    design = design_of(formula, data, Rows(data.index, units, order), {})
    if not design.names:
        raise SpatialKitError("The formula has no terms. For a local mean, write 'y ~ 1'.")
    check_estimable(design.x, design.y, design.names, len(design.y))
    _check_size(len(design.y), len(design.names), settings.multiscale)
    windows = Windows(replace(places, xy=places.xy[order]), settings.kernel, settings.adaptive)
    given = _bandwidths(settings, design.names, windows)
    # The caller's list or dict may change later.
    kept = {name: b for name, b in zip(design.names, given, strict=True) if b is not None}
    settings = replace(settings, bandwidth=kept if settings.multiscale else given[0])
    return Problem(design, shapes.iloc[order], windows, settings, given, notes)


def _check_size(n: int, k: int, multiscale: bool) -> None:
    request = f"A local regression with {count(k, 'term')} at {n:,} places"
    instead = "Use fewer terms, or part of the map."
    limits.LOCAL_FITS.check(n, request, "Use part of the map, or a random sample of the places.")
    limits.LOCAL_MOMENTS.check(max(n, 20_000) * k * k, request, instead)
    if multiscale:
        limits.MULTISCALE.check(n * n * (k + 5), request, f"{instead} Or set multiscale=False.")


def term_position(wanted: object, names: Sequence[str]) -> int:
    if (name := named(wanted, names)) is None:
        raise SpatialKitError(
            f"{wanted!r} is not a term of the formula.{nearest_hint(wanted, names)} "
            f"Its terms are {listing(names, 12)}."
        )
    return names.index(name)


def _bandwidths(
    settings: Settings, names: Sequence[str], windows: Windows
) -> tuple[float | None, ...]:
    given = settings.bandwidth
    values: list[object] = [given] * len(names)
    if isinstance(given, Mapping | pd.Series | list | tuple | np.ndarray) and np.iterable(given):
        if not settings.multiscale:
            raise SpatialKitError("A bandwidth for each term needs multiscale=True.")
        if isinstance(given, Mapping | pd.Series):
            by_position = {term_position(name, names): value for name, value in given.items()}
            values = [by_position.get(j) for j in range(len(names))]
        elif len(values := list(given)) != len(names):
            raise SpatialKitError(
                f"bandwidth has {count(len(values), 'value')} for the terms {listing(names, 12)}. "
                "Give one for each, or a dict with those that are to be held."
            )
    return tuple(None if value is None else _bandwidth(value, windows) for value in values)


def _bandwidth(value: object, windows: Windows) -> float:
    number = check_number("bandwidth", value, above=0)
    if windows.adaptive and not (number % 1 == 0 and 2 <= number <= windows.n):
        raise SpatialKitError(
            f"An adaptive bandwidth is a whole number of neighbours, from 2 to {windows.n:,}; got "
            f"{value!r}. For a distance in {windows.places.unit}, pass adaptive=False."
        )
    in_km = not windows.adaptive and windows.places.metric in ON_THE_GLOBE
    if in_km and number > np.pi * EARTH_RADIUS_KM:
        warn(
            f"A bandwidth of {windows.label(number)} reaches around the Earth, so this fit is "
            "hardly local. With longitude and latitude, distances are in kilometres."
        )
    return number
