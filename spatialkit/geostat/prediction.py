"""An interpolated map."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import special

from spatialkit.core import display
from spatialkit.core.arrays import Vector
from spatialkit.core.errors import SpatialKitError, check_choice, check_fraction, count, listing
from spatialkit.geostat.predictors import Method
from spatialkit.geostat.samples import Samples
from spatialkit.geostat.tabular import Tabular
from spatialkit.geostat.targets import Targets
from spatialkit.inputs.door import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The factor that makes each a natural logarithm, and what was added to the variable first.
_LOGS = {"log": (1.0, 0), "log10": (np.log(10), 0), "log2": (np.log(2), 0), "log1p": (1.0, 1)}
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}


def _parsed(name: str) -> ast.expr | None:
    try:
        return ast.parse(re.sub(r"`[^`]*`", "x", name), mode="eval").body
    except (SyntaxError, ValueError):
        return None


def logarithm_in(name: str) -> str | None:
    """The word "log" for "log(zinc)", but nothing for "log(zinc) / log(lead)"."""
    call = _parsed(name)
    if not isinstance(call, ast.Call) or len(call.args) != 1:
        return None
    function = ast.unparse(call.func).removeprefix("np.")
    return function if function in _LOGS else None


def _number(node: ast.expr) -> float:
    """The value of plain arithmetic, or NaN. The text may be a column's name, so it is not run."""
    match node:
        case ast.Constant(int(value) | float(value)):
            return float(value)
        case ast.UnaryOp(ast.USub(), operand):
            return -_number(operand)
        case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
            return float(_ARITHMETIC[type(operator)](_number(left), _number(right)))
    return np.nan


def _constant_in(node: ast.expr) -> float:
    """The sum of the terms without a variable: 0.5 in "rain + 1/2".

    In "100 - share" the difference itself is the variable.
    """
    match node:
        case ast.BinOp(left, ast.Sub(), right) if _has_variable(right) and not _has_variable(left):
            return 0
        case ast.BinOp(ast.UnaryOp(ast.USub(), left), ast.Add(), _) if _has_variable(left):
            return 0
        case ast.BinOp(left, ast.Add(), right):
            return _constant_in(left) + _constant_in(right)
        case ast.BinOp(left, ast.Sub(), right):
            return _constant_in(left) - _constant_in(right)
    return 0 if _has_variable(node) or np.isnan(value := _number(node)) else value


def _has_variable(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Name) for part in ast.walk(node))


def _added_in(name: str) -> float:
    """0.5 for "log(rain + 0.5)"."""
    match _parsed(name):
        case ast.Call(args=[inside]):
            return _constant_in(inside)
    return 0


@public
@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Tabular):
    """``table`` has the ``prediction``, and for kriging its ``variance``, indexed like ``at``."""

    _samples: Samples
    _method: Method
    _shapes: gpd.GeoSeries
    _targets: Targets
    _table: pd.DataFrame
    _lagrange: Vector
    _notes: tuple[str, ...]

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """The table with the geometry of ``at``."""
        return gpd.GeoDataFrame(self.table, geometry=self._shapes.array.copy())

    def _variance(self) -> Vector:
        if "variance" not in self._table:
            raise SpatialKitError(
                "IDW has no model of its errors, and so no variance. Use sk.krige, or measure "
                "the typical error with sk.cross_validate."
            )
        return self._table["variance"].to_numpy()

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """``lower`` and ``upper`` limits, if the errors are normal and the model is right."""
        margin = special.ndtri(0.5 + check_fraction("level", level) / 2) * np.sqrt(self._variance())
        centre = self._table["prediction"]
        return pd.DataFrame({"lower": centre - margin, "upper": centre + margin})

    def back_transform(self, log: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """From a kriged logarithm to the variable itself, which is taken to be lognormal.

        exp(ŷ) is the ``median``, and too low on average. The unbiased ``prediction`` is
        exp(ŷ + σ²/2 + μ'f), where σ² is the kriging variance and μ'f the Lagrange term, which is
        0 in simple kriging (Cressie 1993). ``lower`` and ``upper`` are the interval's limits.
        A constant that was added or subtracted, as in log(rain + 1), is undone too.

        If the formula does not show the logarithm, name it: "log", "log10", "log2" or "log1p".
        """
        variance, seen = self._variance(), logarithm_in(self._samples.name)
        if (log := log or seen) is None:
            raise SpatialKitError(
                f"{self._samples.name!r} does not look like a logarithm. If it is one, say which: "
                "back_transform('log'), 'log10', 'log2' or 'log1p'."
            )
        check_choice("log", log, _LOGS)
        if seen not in (None, log):
            raise SpatialKitError(f"The formula has {seen}, not {log}. Leave the argument out.")
        if not self._targets.are_points:
            raise SpatialKitError(
                "A block's mean logarithm does not determine its mean. Krige points within the "
                "block, back-transform those, and average them."
            )
        factor, shift = _LOGS[log]
        logs = self.interval(level) * factor
        logs.insert(0, "median", self._table["prediction"].to_numpy() * factor)
        correction = factor**2 * (variance / 2 + self._lagrange)
        logs.insert(0, "prediction", logs["median"].to_numpy() + correction)
        return np.exp(logs) - shift - (_added_in(self._samples.name) if seen else 0)

    def _row(self, label: Hashable) -> int:
        index = self._table.index
        rows = index.get_indexer_for(pd.Index([label])) if isinstance(label, Hashable) else []
        if len(rows) != 1 or rows[0] < 0:
            raise SpatialKitError(
                f"{label!r} is not the label of exactly one row of `at`, whose labels are "
                f"{listing(index, 4)}."
            )
        return int(rows[0])

    def _weights(self, row: int) -> tuple[Samples, Vector]:
        if np.isnan(self._table["prediction"].iloc[row]):
            raise SpatialKitError("This place has no prediction, and so no weights.")
        near, weights = self._method.predictor(self._samples).weights(self._targets[[row]])
        return self._samples.take(near), weights

    def weights(self, label: Hashable) -> pd.Series:
        """The weight of each sample behind the prediction at one row of ``at``.

        It is indexed like the data. Simple kriging applies it to departures from the known mean.
        """
        used, weights = self._weights(self._row(label))
        return used.labelled({"weight": weights})["weight"]

    def _scale(self) -> str:
        if not logarithm_in(self._samples.name):
            return ""
        if self._method.model is None or not self._targets.are_points:
            return "logarithmic; undoing the log gives a geometric mean, which is below the mean"
        return "logarithmic; .back_transform() returns to the original units without bias"

    def summary(self) -> display.Text:
        described = self._table.describe().T.rename(columns={"50%": "median"})
        described = described[["min", "median", "mean", "max"]]
        facts = {"Predicted": f"{len(self._table):,} {self._targets.label}"}
        facts |= self._method.facts(self._samples)
        if self._scale():
            facts["Scale"] = self._scale()
        title = f"{self._method.title(self._samples)} of {self._samples.name}"
        return display.report(title, described, facts, self._notes)

    def explain(self) -> display.Text:
        """What the map says, and what to be careful about."""
        if self._table["prediction"].isna().all():
            return display.paragraphs(*self._notes)

        def span(values: pd.Series) -> str:
            return f"from {display.number(values.min())} to {display.number(values.max())}"

        finding = (
            f"The predictions of {self._samples.name} run {span(self._table['prediction'])}, and "
            f"the samples {span(pd.Series(self._samples.values))}. Each is a weighted average, so "
            "the map is smoother than the truth. Do not count the area above a limit on it: use "
            "sk.simulate.field for that."
        )
        known, wanted = self._samples.trend, self._targets.trend
        low, high, margin = known.min(axis=0), known.max(axis=0), np.ptp(known, axis=0) / 2 + 1e-9
        if beyond := int(((wanted < low - margin) | (wanted > high + margin)).any(axis=1).sum()):
            finding += (
                f" At {count(beyond, 'place')} the trend is extrapolated far beyond the samples, "
                "and there the prediction rests on its form alone."
            )
        errors = "IDW gives no measure of its error. Choose the power with sk.cross_validate."
        if self._method.model is not None:
            errors = (
                f"Standard errors run {span(self._table['variance'] ** 0.5)}. They depend on the "
                "model and on where the samples lie, not on the values nearby, and they take the "
                "model as known. Check them with sk.cross_validate."
            )
        scale = f"The scale is {self._scale()}." if self._scale() else ""
        return display.paragraphs(finding, errors, scale, *self._notes)

    def plot(
        self, kind: str = "prediction", *, label: Hashable = None, ax: Axes | None = None
    ) -> Axes:
        """Map the "prediction", "variance" or "std_error", or the "weights" behind ``label``."""
        from spatialkit.plots.geostat_maps import ERRORS, Surface
        from spatialkit.plots.style import SEQUENTIAL

        check_choice("kind", kind, ("prediction", "variance", "std_error", "weights"))
        if (kind == "weights") != (label is not None):
            raise SpatialKitError("Use kind='weights' and label=, a row of `at`, together.")
        name, values = self._samples.name, self._table["prediction"].to_numpy()
        if errors := kind in ("variance", "std_error"):
            values = self._variance() ** (1 if kind == "variance" else 0.5)
            name = f"{'variance' if kind == 'variance' else 'standard error'} of {name}"
        row = None if label is None else self._row(label)
        surface = Surface(self._shapes, ax, name, ERRORS if errors else SEQUENTIAL)
        # With the samples in the scale, maps of one variable can be compared.
        surface.scale(values if errors else np.r_[values, self._samples.values])
        surface.add_samples(self._samples.xy, self._samples.crs)
        if row is not None:
            used, weights = self._weights(row)
            surface.show_weights(row, used.xy, weights, used.crs)
        return surface.paint(values, self._method.title(self._samples), faded=row is not None)
