"""A live map of any variable, with linked charts."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialkit.core.arrays import Matrix, Positions, Vector
from spatialkit.core.display import number
from spatialkit.core.errors import SpatialKitError, count
from spatialkit.explore.controls import Control, Option
from spatialkit.explore.explorer import Explorer, new_figure
from spatialkit.explore.live.places import Places
from spatialkit.explore.live.views import HistogramView
from spatialkit.explore.unit_lines import padded_range
from spatialkit.inputs import panels
from spatialkit.inputs.checks import as_floats, finite
from spatialkit.inputs.door import public
from spatialkit.inputs.ids import match, unit_ids
from spatialkit.inputs.periods import in_time_order
from spatialkit.inputs.places import geometry_of, unit_shapes
from spatialkit.inputs.tables import check_frame, has_field
from spatialkit.inputs.values import VariableLike, column, name_of
from spatialkit.plots import style
from spatialkit.plots.charts import MoranScatter, dot_style, fitted_line
from spatialkit.plots.choropleths import CLASS_SCHEMES, Coloring, coloring_of
from spatialkit.plots.layer import Layer, height_over_width
from spatialkit.weights.algebra import without_diagonal
from spatialkit.weights.graph import Graph
from spatialkit.weights.weights import WeightsLike, as_graph


def _layout(
    data: gpd.GeoDataFrame, w: Graph | None, id: Hashable, time: Hashable
) -> tuple[gpd.GeoSeries, pd.Index, Positions]:
    """The map, the periods, and for each period and place its row, or −1."""
    labels = unit_ids(data, id) if w is None else w.roster.identify(data)[0]
    periods, along = pd.Index([""]), np.zeros(len(data), np.intp)
    if time is not None:
        if id is None:
            raise SpatialKitError("A panel needs id=, the column that identifies the places.")
        times = panels.keys(data, id, time)[1]
        periods = in_time_order(times, strict=False)
        along = periods.get_indexer(times)
    shapes = unit_shapes(data, id)
    is_stacked = id is None and shapes[shapes.geom_type != "Point"].duplicated().any()
    if time is None and (labels.has_duplicates or is_stacked):
        raise SpatialKitError(
            "Several rows describe one place. If the data are a panel, pass id= and time=, or "
            "select one period."
        )
    if w is not None:
        shapes = shapes.iloc[match(w.ids, shapes.index)].set_axis(w.ids)
    rows = np.full((len(periods), len(shapes)), -1)
    rows[along, shapes.index.get_indexer(labels)] = np.arange(len(data))
    return shapes, periods, rows


def _by_period(values: pd.Series, rows: Positions) -> Matrix:
    finite(values.dropna(), name_of(values))
    if values.isna().all():
        raise SpatialKitError(f"{name_of(values)!r} has no values to draw.")
    return np.r_[as_floats(values, name_of(values)), np.nan][rows]


def _chart_axes(figure: Figure, n: int) -> list[Axes]:
    """In a row under the map."""
    width = min(1 / n, 0.5)
    lefts = (1 - n * width) / 2 + width * np.arange(n)
    height = figure.get_figheight()
    return [figure.add_axes((x + 0.075, 0.5 / height, width - 0.095, 1.75 / height)) for x in lefts]


class _Charts:
    """The histogram, and any Moran scatter and scatter plot. Their axes hold all periods."""

    def __init__(
        self,
        figure: Figure,
        places: Places,
        name: str,
        y: Matrix,
        w: Graph | None,
        x: tuple[str, Matrix] | None,
    ) -> None:
        self._name, self._y, self._w, self._x, self._places = name, y, w, x, places
        axes = iter(_chart_axes(figure, 1 + (w is not None) + (x is not None)))
        edges = np.histogram_bin_edges(y[np.isfinite(y)], 24)
        self._histogram = places.add(HistogramView(ax := next(axes), edges))
        tallest = max(np.histogram(row[np.isfinite(row)], edges)[0].max() for row in y)
        style.chart(ax, "", name, "places").set(xlim=padded_range(edges), ylim=(0, 1.05 * tallest))
        if w is not None:
            self._moran = MoranScatter(next(axes), name, name, w.n)
            places.scatter(self._moran.dots)
            self._moran.ax.set_ylabel("spatial lag")
            self._standard = np.array([self._standardised(row, w) for row in y])
            limits = (
                padded_range(np.r_[v[np.isfinite(v)], -1, 1]) for v in self._standard.swapaxes(0, 1)
            )
            self._moran.ax.set(xlim=next(limits), ylim=next(limits))
        if x is not None:
            self._ax = ax = style.chart(next(axes), "", x[0], name)
            self._dots = places.scatter(ax.scatter([], [], **dot_style(y.shape[1])))
            (self._line,) = ax.plot([], [], color=style.VERMILION, linewidth=2)
            ax.set(xlim=padded_range(x[1][np.isfinite(x[1])]), ylim=padded_range(edges))

    @staticmethod
    def _standardised(y: Vector, w: Graph) -> Matrix:
        """z and Wz among the places that have a value, with W cut to them and normalised again."""
        known, both = np.flatnonzero(np.isfinite(y)), np.full((2, len(y)), np.nan)
        if len(known) > 1 and y[known].std():
            z = (y[known] - y[known].mean()) / y[known].std()
            links = without_diagonal(w.raw[known][:, known])
            both[:, known] = z, Graph(links, w.ids[known], w.normalization, w.origin).matrix @ z
        return both

    def show(self, t: int) -> str:
        y, said = self._y[t], ""
        self._histogram.show(y)
        if self._w is not None:
            z, lag = self._standard[t]
            slope = np.nanmean(z * lag) if np.isfinite(z).any() else np.nan
            shown = number(slope, 2) or "undefined"
            self._moran.show(z, lag, f"Moran scatter, slope {shown}")
            said += f" The slope of its Moran scatter is {shown}."
        if self._x is not None:
            name, x = self._x[0], self._x[1][t]
            self._dots.set_offsets(np.column_stack([x, y]))
            known = np.isfinite(x + y)
            ends = fitted_line(x[known], y[known]) if known.any() else (np.zeros(0), np.zeros(0))
            self._line.set_data(*ends)
            slope = np.diff(ends[1])[0] / np.diff(ends[0])[0] if np.diff(ends[0]).any() else np.nan
            style.titled(self._ax, f"slope {number(slope, 3) or 'undefined'}")
            self._places.values[name] = x
        return said


@public
def map(
    y: VariableLike,
    data: gpd.GeoDataFrame,
    w: WeightsLike | None = None,
    id: Hashable = None,
    *,
    time: Hashable = None,
    x: VariableLike | None = None,
) -> Explorer:
    """A live map of ``y``, linked to its histogram: hover, click, drag to select, and zoom.

    What you select in any view shows in all, and ``explorer.selected`` gives its ids.

    Parameters
    ----------
    y
        A column name, an expression, a Series or an array. Categories get a map alone.
    data
        A GeoDataFrame with one row for each place, or for each place and period.
    w
        Weights, to outline each place's neighbours and to add the Moran scatter.
    id
        The column that identifies the places. The default is that of ``w``, else the index.
    time
        For a panel, its column of periods. Classes and axes are the same in all of them.
    x
        Another variable, for a scatter plot of ``y`` against it.

    Returns
    -------
    Explorer
        With the controls ``scheme`` and ``classes``, and for a panel ``period``.

    References
    ----------
    Anselin, Syabri and Kho (2006). GeoDa: an introduction to spatial data analysis.

    Examples
    --------
    >>> import spatialkit as sk
    >>> columbus = sk.datasets.load("columbus")
    >>> explorer = sk.explore.map("crime", columbus, sk.weights.contiguity(columbus, id="id"))
    >>> explorer.select(columbus.query("crime > 60")["id"]).selected
    [11, 25, 29, 30]
    """
    check_frame(data, empty=False)
    if geometry_of(data) is None:
        raise SpatialKitError("A map needs a GeoDataFrame. Put the table on one with sk.join.")
    graph = None if w is None else as_graph(w, data)
    if graph is not None and id is None and has_field(data, graph.ids.name):
        id = graph.ids.name
    if graph is not None and id not in (None, graph.ids.name):
        raise SpatialKitError(f"The weights were not built with id={id!r}. Build them with it.")
    shapes, periods, rows = _layout(data, graph, id, time)
    values, other = column(y, data), None if x is None else column(x, data)
    name, is_numeric = name_of(values), values.dtype.kind in "iuf"
    places = Places(shapes.index, data)
    places.neighbors = None if graph is None else without_diagonal(graph.raw)

    tall = float(np.clip(7 * height_over_width(shapes), 2.2, 3.8))
    height = tall + 0.4 + 2.6 * is_numeric
    figure = new_figure(9.2, round(height, 1))
    box = (0.01, 1 - (tall + 0.35) / height, 0.78, tall / height)
    layer, charts = places.map(Layer(shapes, figure.add_axes(box))), None
    if is_numeric:
        second = None if other is None else (name_of(other), _by_period(other, rows))
        charts = _Charts(figure, places, name, _by_period(values, rows), graph, second)
    elif other is not None:
        raise SpatialKitError(f"x= needs numbers in y, and {name!r} holds categories.")
    cells = values.reset_index(drop=True).reindex(rows.ravel())
    labels = periods.tolist() if periods.dtype.kind in "if" else periods.astype(str).tolist()

    @cache
    def colored(scheme: str, classes: int) -> Coloring:
        return coloring_of(cells, scheme, classes)

    def draw(scheme: str = "quantiles", classes: int = 5, period: Option = "") -> str:
        t, n = labels.index(period) if time is not None else 0, len(shapes)
        coloring, now = colored(scheme, classes), cells.iloc[t * n : (t + 1) * n]
        layer.paint(coloring.colors[t * n : (t + 1) * n])
        coloring.explain(layer)
        title = name if time is None else f"{name}, {period}"
        style.titled(layer.ax, title)
        places.values = {name: now.to_numpy()}
        said = f"{title}: {count(int(now.count()), 'place')}"
        said += f", and {now.isna().sum():,} without a value." if now.hasnans else "."
        pattern = "" if charts is None else charts.show(t)
        if charts is None or not now.count():
            return said
        low, middle, high = (number(value, 3) for value in now.quantile([0, 0.5, 1]))
        return f"{said} It runs from {low} to {high}, with a median of {middle}.{pattern}"

    controls = [
        Control("scheme", "Class scheme", CLASS_SCHEMES, "quantiles", menu=True),
        Control("classes", "Classes", range(2, 10), 5),
    ] * is_numeric
    if time is not None:
        controls.append(Control("period", "Period", labels, labels[0]))
    return Explorer("Map", figure, controls, draw, places=places)
