"""The one model object that serves fitting, kriging and simulation."""

from __future__ import annotations

import dataclasses
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialkit.core import display
from spatialkit.core.arrays import Matrix, Vector
from spatialkit.core.distance import distance, offsets
from spatialkit.core.errors import SpatialKitError, check_choice, check_number
from spatialkit.geostat import families
from spatialkit.inputs.door import public

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOO_SMOOTH = (
    "A Gaussian model with no nugget says that the field is perfectly smooth. The map can swing "
    "far beyond the data between close samples, with variances that are too small. Add a small "
    "nugget, or use family='matern'."
)


@dataclass(frozen=True)
class Provenance:
    """What a model was fitted to."""

    name: str
    unit: str
    table: pd.DataFrame
    weighting: str
    sse: float
    notes: tuple[str, ...]


@public
@dataclass(frozen=True, repr=False)
class VariogramModel(display.Summarised):
    """γ(h) = nugget + measurement_error + partial_sill · shape(h) for h > 0, and γ(0) = 0.

    With u = h / range, as in gstat, the shape of each ``family`` is

    - "spherical": 1.5u − 0.5u³ up to u = 1, then 1
    - "exponential": 1 − exp(−u)
    - "gaussian": 1 − exp(−u²)
    - "circular": (2/π)·(u·√(1 − u²) + arcsin u) up to u = 1, then 1
    - "matern": 1 − 2^(1−ν)/Γ(ν) · u^ν · K_ν(u), where ν is ``smoothness``
    - "linear": h, so that ``partial_sill`` is a slope; with a range, min(u, 1)
    - "power": h^range, so that ``range`` is an exponent between 0 and 2
    - "nugget": 0

    Parameters
    ----------
    family, smoothness
        The shape, from the list above.
    nugget
        Real variation over very short distances, which kriging reproduces at the samples.
    partial_sill, range
        The height and the width of the shape.
    measurement_error
        The variance of noise in the readings, which kriging filters out.
    angle, ratio
        ``range`` holds in the direction ``angle`` (degrees clockwise from north), and ``ratio``
        times ``range`` at right angles to it.
    nested
        Further structures. ``a + b`` nests two models: b's structure joins ``nested``.

    References
    ----------
    Pebesma (2004). Multivariable geostatistics in S: the gstat package.

    Examples
    --------
    >>> import spatialkit as sk
    >>> model = sk.VariogramModel("spherical", nugget=0.1, partial_sill=0.5, range=900)
    >>> round(model.semivariance(450), 3), model.sill
    (0.444, 0.6)
    """

    family: str
    _: KW_ONLY
    nugget: float = 0.0
    partial_sill: float = 0.0
    range: float = 0.0
    smoothness: float = 0.5
    measurement_error: float = 0.0
    angle: float = 0.0
    ratio: float = 1.0
    nested: tuple[VariogramModel, ...] = ()
    _origin: Provenance | None = field(default=None, init=False, compare=False)
    # Of the distances that it was fitted to. Unlike the rest of its origin, copies keep it.
    _unit: str = field(default="map units", init=False, compare=False)

    def __post_init__(self) -> None:
        check_choice("family", self.family, families.FAMILIES)
        for name in ("nugget", "partial_sill", "range", "measurement_error"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), at_least=0))
        for name in ("smoothness", "ratio"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), above=0))
        object.__setattr__(self, "angle", check_number("angle", self.angle) % 180)
        if problem := self._problem():
            raise SpatialKitError(problem)

    def _problem(self) -> str:
        if self.family == "nugget" and (self.partial_sill or self.range):
            return "The 'nugget' family has no partial sill and no range. Give nugget= alone."
        if self.family == "power" and not 0 < self.range < 2:
            return (
                "In the power family, range= is the exponent, as in gstat, and must lie between "
                f"0 and 2; got {self.range:g}."
            )
        if self.family not in ("nugget", "linear") and not self.range:
            return f"The {self.family} family needs a range= above 0, in the units of distance."
        if self.ratio > 1:
            return (
                f"ratio is the shortest range over the longest, so at most 1; got {self.ratio:g}. "
                "Give the longest range as range=, and its direction as angle=."
            )
        if self.family != "matern" and self.smoothness != 0.5:
            return "smoothness= belongs to family='matern'."
        if self.smoothness > families.MAX_SMOOTHNESS:
            return f"Past a smoothness of {families.MAX_SMOOTHNESS}, use family='gaussian'."
        if not isinstance(self.nested, tuple) or not all(
            isinstance(part, VariogramModel) and not (jump(part) or part.nested)
            for part in self.nested
        ):
            return "Nest models by adding them: first + second."
        return ""

    def replace(self, **changes: Any) -> VariogramModel:
        """A copy with some parameters changed, as in ``model.replace(nugget=0.1)``."""
        copy = dataclasses.replace(self, **changes)
        is_slope = "partial_sill" in changes and np.isinf(self.practical_range)
        if not (is_slope or changes.keys() & {"range", "nested"}):
            object.__setattr__(copy, "_unit", self._unit)
        return copy

    def __add__(self, other: VariogramModel) -> VariogramModel:
        if not isinstance(other, VariogramModel):
            return NotImplemented
        parts = [
            part.replace(nugget=0, measurement_error=0, nested=())
            for part in (*structures(self), *structures(other))
        ]
        first, *rest = [part for part in parts if part.family != "nugget"] or parts[:1]
        total = first.replace(
            nugget=self.nugget + other.nugget,
            measurement_error=self.measurement_error + other.measurement_error,
            nested=tuple(rest),
        )
        units = [model._unit for model in (self, other) if model.family != "nugget"]  # noqa: SLF001
        if len(known := set(units) - {"map units"}) > 1:
            raise SpatialKitError(
                f"These models were fitted to distances in {' and in '.join(units)}. Convert one "
                "with model.replace(range=...)."
            )
        object.__setattr__(total, "_unit", known.pop() if known else "map units")
        return total

    @property
    def sill(self) -> float:
        """The total sill, which is the variance of a reading. Infinite for unbounded models."""
        if np.isinf(self.practical_range):
            return np.inf
        return jump(self) + sum(part.partial_sill for part in structures(self))

    @property
    def practical_range(self) -> float:
        """Where the sill is reached, or 95% of the partial sill if it is only approached."""
        reaches = [
            families.practical_range(part.family, part.range, part.smoothness)
            for part in structures(self)
            if part.partial_sill
        ]
        return max(reaches, default=0.0)

    @property
    def sse(self) -> float:
        """The weighted sum of squared errors of a fitted model, and otherwise NaN."""
        return np.nan if self._origin is None else self._origin.sse

    def semivariance(self, h: ArrayLike, *, direction: float | None = None) -> Vector | float:
        """γ at the distances ``h``, in a ``direction`` that defaults to ``angle``."""
        lengths = np.array(h, dtype=float, ndmin=1)
        if not (lengths >= 0).all():
            raise SpatialKitError("Distances must be 0 or more, and not missing.")
        towards = self.angle if direction is None else check_number("direction", direction)
        lag = None if is_isotropic(self) else families.lag_vectors(lengths, towards)
        gamma = _rise(self, lengths, lag) + jump(self) * (lengths > 0)
        return gamma if np.ndim(h) else float(gamma[0])

    def covariance(self, h: ArrayLike, *, direction: float | None = None) -> Vector | float:
        """C(h) = sill − γ(h)."""
        if np.isinf(self.sill):
            raise SpatialKitError(
                f"A {family_label(self)} model has no sill, and so no covariance. "
                "Use .semivariance()."
            )
        return self.sill - self.semivariance(h, direction=direction)

    def to_frame(self) -> pd.DataFrame:
        """The parameters, with a row for each structure."""
        names = ["nugget", "partial_sill", "range", "smoothness"]
        names += ["measurement_error", "angle", "ratio"]
        rows = [[getattr(part, name) for name in names] for part in structures(self)]
        index = pd.Index([part.family for part in structures(self)], name="family")
        return pd.DataFrame(rows, index, names)

    def _length(self, value: float) -> str:
        return f"{float(f'{value:.5g}'):,.12g} {self._origin.unit if self._origin else ''}".strip()

    def _notes(self) -> tuple[str, ...]:
        return self._origin.notes if self._origin else (TOO_SMOOTH,) * is_too_smooth(self)

    def summary(self) -> display.Text:
        unused = [] if "matern" in family_label(self) else ["smoothness"]
        unused += [] if self.measurement_error else ["measurement_error"]
        unused += ["angle", "ratio"] if is_isotropic(self) else []
        facts = {"Total sill": "none: γ rises without limit"}
        if np.isfinite(self.sill):
            facts["Total sill"] = display.number(self.sill)
            facts["Practical range"] = self._length(self.practical_range)
        if "power" in family_label(self):
            facts["Convention"] = "the range of the power family is its exponent, as in gstat"
        if not is_isotropic(self):
            facts["Direction"] = "the range holds along the angle, clockwise from north"
        title = "Variogram model"
        if origin := self._origin:
            title += f" of {origin.name}"
            facts["Fit"] = f"least squares, {origin.weighting}; SSE {origin.sse:.4g}"
        return display.report(title, self.to_frame().drop(columns=unused), facts, self._notes())

    def explain(self) -> display.Text:
        """What the parameters say about the field."""
        if np.isinf(self.sill):
            reach = (
                "Differences keep growing with distance, so the field has no sill and no range. "
                "A trend across the map looks the same."
            )
        elif self.practical_range:
            roughly = self._length(float(f"{self.practical_range:.2g}"))
            reach = (
                f"Places more than about {roughly} apart are all but unrelated: "
                "there the model levels off at the total sill, "
                f"{display.number(self.sill)}. Of that variance, {jump(self) / self.sill:.0%} is "
                "noise, or variation over distances too short to see, which no map can predict."
            )
        else:
            reach = "Near places are no more alike than distant ones: this is a pure nugget."
        direction = (
            f"Likeness reaches furthest along {self.angle:.0f}° from north, and {self.ratio:.0%} "
            "as far across it."
        )
        return display.paragraphs(reach, direction if self.ratio < 1 else "", *self._notes())

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The curve with its nugget, sills and practical range, over the bins it was fitted to."""
        from spatialkit.plots.geostat_charts import variogram_chart

        if origin := self._origin:
            return variogram_chart(origin.table, self, origin.name, origin.unit, ax)
        return variogram_chart(None, self, "", "", ax)


def structures(model: VariogramModel) -> tuple[VariogramModel, ...]:
    return (model, *model.nested)


def family_label(model: VariogramModel) -> str:
    return " + ".join(part.family for part in structures(model))


def jump(model: VariogramModel) -> float:
    """γ just past the origin."""
    return model.nugget + model.measurement_error


def is_isotropic(model: VariogramModel) -> bool:
    return all(part.ratio == 1 for part in structures(model))


def is_too_smooth(model: VariogramModel) -> bool:
    smooth = all(part.family == "gaussian" for part in structures(model))
    return smooth and jump(model) <= 1e-9 * model.sill


def _rise(model: VariogramModel, h: Vector, lag: tuple[Vector, Vector] | None) -> Vector:
    """γ without its jump at the origin. Anisotropy needs the lag's east and north parts."""
    terms = []
    for part in structures(model):
        length = h
        if lag is not None and part.ratio < 1:
            length = families.stretched(*lag, part.angle, part.ratio)
        terms.append(families.shape(part.family, length, part.range, part.smoothness))
        terms[-1] *= part.partial_sill
    return sum(terms[1:], terms[0])


def gamma_between(
    model: VariogramModel, a: Matrix, b: Matrix, metric: str, nugget_at_zero: bool = False
) -> Matrix:
    """γ of the error-free field between points. No point shares its nugget with a block."""
    h = distance(a, b, metric)
    gamma = _rise(model, h, None if is_isotropic(model) else offsets(a, b, metric))
    if model.nugget:
        gamma += model.nugget
        if not nugget_at_zero:
            gamma[h == 0] = 0
    return gamma


def check_model(model: object, metric: str, unit: str) -> VariogramModel:
    """A model that can give a valid covariance on these distances."""
    if not isinstance(model, VariogramModel):
        raise SpatialKitError(
            f"model must be a VariogramModel; got {type(model).__name__}. Fit one with "
            "sk.variogram(formula, data).fit('spherical'), and check the order of the arguments."
        )
    if not model.sill:
        raise SpatialKitError("The model has no variance. Give it a partial_sill= or a nugget=.")
    # Private, because a public field would be one of the model's parameters.
    fitted = model._unit  # noqa: SLF001
    if len({fitted, unit} - {"map units"}) > 1:
        raise SpatialKitError(
            f"The model was fitted to distances in {fitted}, but these are in {unit}. "
            "Fit it on the same CRS and metric, or convert it with model.replace(range=...)."
        )
    kinds = {part.family for part in structures(model)} - {"exponential", "linear", "nugget"}
    if metric == "manhattan" and (kinds or not is_isotropic(model)):
        raise SpatialKitError(
            "With Manhattan distances this model can give negative variances. Use an isotropic "
            "exponential or linear model, or another metric."
        )
    return model
