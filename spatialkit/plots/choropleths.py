"""Maps of a variable."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex

from spatialkit.core import limits
from spatialkit.core.arrays import Mask, Vector
from spatialkit.core.errors import SpatialKitError, check_choice, check_number, listing, warn
from spatialkit.inputs.checks import as_floats, check_categories, finite
from spatialkit.inputs.door import public
from spatialkit.inputs.expressions import evaluate
from spatialkit.inputs.ids import as_ids
from spatialkit.inputs.periods import in_time_order
from spatialkit.inputs.places import geometry_of
from spatialkit.inputs.tables import field, has_field, stored
from spatialkit.inputs.values import VariableLike, column, name_of
from spatialkit.plots import style
from spatialkit.plots.layer import Layer, explain_missing, map_axes, small_maps
from spatialkit.plots.natural_breaks import natural_breaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scheme: TypeAlias = str | Sequence[float] | Vector  # a name, or the breaks between classes
CLASS_SCHEMES = ("quantiles", "equal_interval", "natural_breaks", "standard_deviation")


@public
def choropleth(
    y: VariableLike,
    data: gpd.GeoDataFrame,
    *,
    scheme: Scheme = "quantiles",
    k: int = 5,
    center: float | None = None,
    cmap: str | None = None,
    legend: bool = True,
    title: str | None = None,
    ax: Axes | None = None,
    time: Hashable = None,
    periods: Sequence[Hashable] | None = None,
) -> Any:
    """Colour polygons or points by a variable.

    Categories get a colour each, and missing values are hatched.

    Parameters
    ----------
    y
        A column name, an expression, a Series or an array.
    data
        A GeoDataFrame with one row for each place, or for each place and period.
    scheme, k
        How the ``k`` classes are set: "quantiles" (as many units in each), "equal_interval",
        "natural_breaks" (the least variance within them) or "standard_deviation" (each that wide,
        centred on the mean, less any beyond the data). It can also be "continuous", or a list of
        the breaks between classes. A value on a break belongs to the lower class.
    center
        Gives a continuous scale that diverges from this value, such as 0 for residuals.
    cmap
        The name of a Matplotlib colour map.
    legend
        Whether to show a legend or a colour bar.
    title
        The default is the name of the variable.
    ax
        The Axes to draw on. The default is a new figure.
    time, periods
        For a panel, its column of periods, and those to show if not all. Each gets a map, and
        they share one scale.

    Returns
    -------
    Axes
        Those that hold the map, or with ``time`` an array of them.

    Examples
    --------
    >>> import spatialkit as sk
    >>> ax = sk.plots.choropleth("crime", sk.datasets.load("columbus"), scheme=[20, 40])
    >>> [label.get_text() for label in ax.get_legend().get_texts()]
    ['up to 20', '20 to 40', 'over 40']
    """
    shapes = geometry_of(data)
    if shapes is None or not isinstance(data, pd.DataFrame):
        raise SpatialKitError(f"A map needs a GeoDataFrame as data; got {type(data).__name__}.")
    values = column(y, data)
    name = name_of(values)
    if _holds_truths(y, data, values):
        values = values.map({0: False, 1: True})
    if cmap is not None and cmap not in colormaps:
        raise SpatialKitError(f"cmap={cmap!r} is not one of Matplotlib's; try 'viridis'.")
    if time is None and periods is not None:
        raise SpatialKitError("periods= needs time=, the column that holds them.")
    rows = {"": np.ones(len(data), bool)} if time is None else _rows_by_period(data, time, periods)
    if any(
        shapes[chosen & (shapes.geom_type != "Point")].duplicated().any()
        for chosen in rows.values()
    ):
        raise SpatialKitError(
            "Several rows have the same shape, and would hide each other. "
            "If the data are a panel, pass time= with its column of periods, or select one period."
        )
    if any(shapes[chosen].duplicated().mean() >= 0.5 for chosen in rows.values()):
        warn(
            "Half or more of the points lie on top of others, and only the last ones show. "
            "If the data are a panel, pass time= with its column of periods, or select one period."
        )
    if center is not None and not isinstance(scheme, str):
        warn("center= gives a continuous scale, so the breaks in scheme= are not used.")
    shown = np.any(list(rows.values()), axis=0)
    coloring = coloring_of(values[shown], scheme, k, center, cmap)
    title = name if title is None else title
    if time is None:
        layer = Layer(shapes, map_axes(shapes, ax))
        coloring.paint(layer, legend)
        return style.titled(layer.ax, title)
    if ax is not None:
        raise SpatialKitError("With time= there are several maps, so leave out ax=.")
    maps = small_maps(shapes[shown], len(rows), title)
    for one, (period, chosen) in zip(maps, rows.items(), strict=True):
        layer = Layer(shapes[chosen], style.titled(one, period))
        layer.paint(coloring.colors[chosen[shown]])
        if legend and coloring.scale is not None:
            explain_missing(layer)
    if legend:
        coloring.explain(layer, list(maps))
    return maps


def _rows_by_period(
    data: pd.DataFrame, time: Hashable, wanted: Sequence[Hashable] | None
) -> dict[str, Mask]:
    times = field(data, time)
    as_ids(times, time)
    known = in_time_order(times, strict=False)
    asked = known if wanted is None else pd.Index(np.atleast_1d(np.array(wanted, object)))
    if not len(asked) or ((found := known.get_indexer(asked)) < 0).any():
        raise SpatialKitError(f"periods= must be among {listing(known)}; got {listing(asked)}.")
    limits.MAPS.check(len(found), f"A map for each {time}", "Choose some with periods=[...].")
    codes = known.get_indexer(times)
    return {str(known.astype(str)[i]): codes == i for i in found.tolist()}


@dataclass(frozen=True)
class Coloring:
    """A colour for each value, and either the ``key`` of its classes or a continuous ``scale``."""

    colors: np.ndarray
    key: dict[str, str] | None = None
    scale: ScalarMappable | None = None

    def paint(self, layer: Layer, legend: bool = True) -> None:
        layer.paint(self.colors)
        if legend:
            self.explain(layer)

    def explain(self, layer: Layer, others: list[Axes] | None = None) -> None:
        if self.scale is not None:
            layer.ax.figure.colorbar(self.scale, ax=others or layer.ax, shrink=0.7)
            explain_missing(layer)
        elif self.key is not None:
            layer.legend(self.key, for_figure=others is not None)


def coloring_of(
    values: pd.Series,
    scheme: Scheme = "quantiles",
    k: int = 5,
    center: float | None = None,
    cmap: str | None = None,
) -> Coloring:
    name = name_of(values)
    if values.isna().all():
        raise SpatialKitError(f"{name!r} has no values to draw.")
    if values.dtype.kind not in "iuf":
        check_categories(values, name, "use .astype('category')")
        codes, key = _categories(values, cmap)
    else:
        finite(values.dropna(), name)
        numbers = as_floats(values, name)
        if center is not None or (isinstance(scheme, str) and scheme == "continuous"):
            return continuous(numbers, center, cmap)
        codes, key = classes(numbers, scheme, limits.CLASSES.whole("k", k), cmap)
    return Coloring(
        class_colors(codes, key), key | ({"missing": style.MISSING} if (codes < 0).any() else {})
    )


def _holds_truths(y: VariableLike, data: pd.DataFrame, values: pd.Series) -> bool:
    """True and False become 1 and 0 where some are missing, but should keep their names."""
    if values.dtype.kind != "f" or not values.hasnans or not values.dropna().isin([0, 1]).all():
        return False
    if isinstance(y, str):
        y = stored(data, y) if has_field(data, y) else evaluate(y, data)
    return pd.api.types.infer_dtype(y) == "boolean"


def continuous(values: Vector, center: float | None = None, cmap: str | None = None) -> Coloring:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if center is not None:
        center = check_number("center", center)
        reach = max(high - center, center - low) or 1
        low, high = center - reach, center + reach
    colors = colormaps[cmap or (style.SEQUENTIAL if center is None else style.DIVERGING)]
    scale = ScalarMappable(Normalize(low, high), colors.with_extremes(bad=style.MISSING))
    return Coloring(scale.to_rgba(values), scale=scale)


def classes(
    values: Vector, scheme: Scheme = "quantiles", k: int = 5, cmap: str | None = None
) -> tuple[np.ndarray, dict[str, str]]:
    """The class of each value (−1 if missing), and the label and colour of each class."""
    known = values[~np.isnan(values)]
    breaks = np.unique(_breaks(known, scheme, k))
    if isinstance(scheme, str):
        breaks = breaks[(breaks >= known.min()) & (breaks < known.max())]
    codes = np.where(np.isnan(values), -1, np.searchsorted(breaks, values))
    edges = _readable([known.min(), *breaks, known.max()])
    if not isinstance(scheme, str) and all(float(f"{edge:.8g}") == edge for edge in breaks):
        edges[1:-1] = [f"{edge:,.10g}" for edge in breaks]  # round numbers, as they were given
    labels = [low if low == high else f"{low} to {high}" for low, high in pairwise(edges)]
    if not isinstance(scheme, str):
        labels[0], labels[-1] = f"up to {edges[1]}", f"over {edges[-2]}"
    return codes, dict(zip(labels, _ramp(cmap or style.SEQUENTIAL, len(labels)), strict=True))


def _breaks(values: Vector, scheme: Scheme, k: int) -> Vector | list[float]:
    if not isinstance(scheme, str):
        if not np.size(scheme):
            raise SpatialKitError("scheme needs at least one break.")
        return [check_number("Each break", value) for value in np.ravel(scheme)]
    check_choice("scheme", scheme, (*CLASS_SCHEMES, "continuous"))
    if scheme == "quantiles":
        return np.quantile(values, np.arange(1, k) / k)
    if scheme == "equal_interval":
        return np.linspace(values.min(), values.max(), k + 1)[1:-1]
    if scheme == "standard_deviation":
        deviation = values.std(ddof=1) if len(values) > 1 else 0
        return values.mean() + deviation * (np.arange(1, k) - k / 2)
    return natural_breaks(values, k)


def _readable(edges: list[float]) -> list[str]:
    """The fewest decimals that give three digits and keep different edges different."""
    size = np.median(np.abs(edges)) or max(map(abs, edges)) or 1
    decimals = max(0, 2 - int(np.floor(np.log10(size))))
    while len({f"{edge:z.{decimals}f}" for edge in edges}) < len(set(edges)):
        decimals += 1
    return [f"{edge:z,.{decimals}f}" for edge in edges]


def _ramp(cmap: str, k: int) -> list[str]:
    return [to_hex(color) for color in colormaps[cmap](np.linspace(0, 1, k))]


def _categories(values: pd.Series, cmap: str | None) -> tuple[np.ndarray, dict[str, str]]:
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > 30:
        raise SpatialKitError(
            f"{name_of(values)!r} has {len(levels):,} categories, too many to tell apart by "
            "colour. If they are numbers stored as text, convert them with pd.to_numeric."
        )
    few = cmap is None and len(levels) <= len(style.CATEGORIES)
    colors = style.CATEGORIES if few else _ramp(cmap or style.SEQUENTIAL, len(levels))
    return codes, dict(zip(map(str, levels), colors, strict=False))


def class_colors(codes: np.ndarray, colors: dict[str, str]) -> np.ndarray:
    return np.array([*colors.values(), style.MISSING])[codes]
