"""Kriging and IDW as two kinds of weighted average, which share the search and the tiling."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Positions, Vector
from spatialkit.core.distance import PointIndex, compact_order, distance
from spatialkit.core.errors import SpatialKitError
from spatialkit.geostat import equations
from spatialkit.geostat.equations import CACHE, Solution
from spatialkit.geostat.model import (
    VariogramModel,
    family_label,
)
from spatialkit.geostat.neighborhoods import Neighborhood, batches
from spatialkit.geostat.pairs import Work
from spatialkit.geostat.samples import Samples, trend_basis
from spatialkit.geostat.targets import Targets

_SCREENING = "Pass neighbors=32 or so: nearer samples screen off the rest."
_TILE = 4_096  # targets in one piece of work


@dataclass(frozen=True)
class Method:
    """Kriging with a ``model`` and perhaps the trend's known coefficients, or else IDW."""

    neighborhood: Neighborhood
    model: VariogramModel | None = None
    known: Vector | None = None
    power: float = 2.0

    def title(self, samples: Samples) -> str:
        if self.model is None:
            return "Inverse distance weighting"
        kind = "Universal" if samples.has_trend else "Ordinary"
        return f"{kind if self.known is None else 'Simple'} kriging"

    def facts(self, samples: Samples) -> dict[str, str]:
        if self.model is None:
            facts = {"Weights": f"1 / distance^{self.power:g}"}
        else:
            facts = {"Model": _in_words(self.model), "Trend": samples.trend_label}
        if self.known is not None:
            facts["Trend"] += f", known: {', '.join(f'{value:g}' for value in self.known)}"
        return facts | {
            "Samples": f"{len(samples):,}; each prediction uses "
            + self.neighborhood.label(samples.unit),
            "Distances": samples.distances,
        }

    def predictor(
        self, samples: Samples, values: Matrix | None = None, whole: Samples | None = None
    ) -> Predictor:
        """``values`` has a column for each variable to predict in place of the samples' own.

        If the samples are a part of a ``whole``, they need not determine all of its trend.
        """
        values = samples.values[:, None] if values is None else values
        if self.model is None:
            return InverseDistance(self, samples, values)
        return Kriging(self, samples, values, self.model, whole or samples)


def _in_words(model: VariogramModel) -> str:
    usual = {"smoothness": 0.5, "ratio": 1}
    return " + ".join(
        f"{family} ("
        + ", ".join(
            f"{str(name).replace('_', ' ')} {value:.4g}"
            for name, value in row.items()
            if value != usual.get(str(name), 0)
        )
        + ")"
        for family, row in model.to_frame().iterrows()
    )


class Predictor(ABC):
    def __init__(self, method: Method, samples: Samples, values: Matrix) -> None:
        self.method, self.samples, self.values = method, samples, values
        self.index = PointIndex(samples.xy, samples.metric)
        self.is_global = method.neighborhood.takes_all(len(samples))
        self._points, self._spots = np.asfortranarray(samples.xy), samples.places()

    @abstractmethod
    def _local(self, targets: Targets, near: Positions) -> Solution:
        """The weights of each target's row of neighbours."""

    @abstractmethod
    def _global(self, targets: Targets, weights: bool) -> Solution:
        """Predictions from all the samples, or their weights."""

    def _solved(
        self, targets: Targets, own: Positions | None
    ) -> Iterator[tuple[Positions, Positions, Solution]]:
        for rows, near in self.method.neighborhood.groups(self.index, self._spots, targets.xy, own):
            for part in batches(len(rows), self._batch(near.shape[1])):
                yield rows[part], near[part], self._local(targets[rows[part]], near[part])

    def _batch(self, k: int) -> int:
        return CACHE // k

    def _tile(self, targets: Targets, own: Positions | None) -> Solution:
        targets, on = targets.snapped(self.index)
        found = self._averaged(targets, own)
        return self._finished(found, targets, on if own is None else np.full(len(on), -1))

    def _finished(self, found: Solution, targets: Targets, on: Positions) -> Solution:
        return found

    def _averaged(self, targets: Targets, own: Positions | None) -> Solution:
        if self.is_global and own is None:
            return self._global(targets, weights=False)
        prediction = np.full((len(targets), self.values.shape[1]), np.nan)
        variance, lagrange = np.full((2, len(targets)), np.nan)
        for rows, near, found in self._solved(targets, own):
            prediction[rows] = np.einsum(
                "mk,mkv->mv", found.prediction, self.values.take(near, axis=0)
            )
            variance[rows], lagrange[rows] = found.variance, found.lagrange
        return Solution(prediction, variance, lagrange)

    def predict(self, targets: Targets, work: Work, own: Positions | None = None) -> Solution:
        """NaN where a target has too few neighbours. ``own`` is a sample for each to leave out."""
        size = min(_TILE, 2_000_000 // len(self.samples)) if self.is_global else _TILE
        # Targets that lie together share most of their neighbours, and so much of the work.
        order = compact_order(targets.xy)
        parts = [order[part] for part in batches(len(targets), size)]
        pieces = [(targets[rows], None if own is None else own[rows]) for rows in parts]
        tiles = [vars(t).values() for t in work.run(lambda p: self._tile(*p), pieces, "Predicting")]
        back = np.argsort(order)
        return Solution(*(np.concatenate(column)[back] for column in zip(*tiles, strict=True)))

    def weights(self, target: Targets) -> tuple[Positions, Vector]:
        """The samples behind the prediction at one target, and their weights."""
        target = target.snapped(self.index)[0]
        if self.is_global:
            return np.arange(len(self.samples)), self._global(target, weights=True).prediction[0]
        for _, near, found in self._solved(target, None):
            return near[0], found.prediction[0]
        return np.empty(0, np.intp), np.empty(0)

    def _around(self, near: Positions) -> Matrix:
        """The neighbours' coordinates, with x and y each in one stretch of memory."""
        return np.moveaxis(np.take(self._points.T, near, axis=1), 0, -1)


class InverseDistance(Predictor):
    def _shares(self, targets: Targets, around: Matrix) -> Solution:
        """λ_i = d_i^−p / Σ d_j^−p. On a sample all the weight is that sample's."""
        d = distance(targets.xy[:, None], around, self.samples.metric)
        nearest = d.min(axis=1, keepdims=True)
        # Relative to the nearest sample, so that no power overflows.
        closeness = np.divide(nearest, d, out=np.ones_like(d), where=d > 0)
        shares = np.where(closeness > 0, closeness**self.method.power, 0)
        nothing = np.full(len(d), np.nan)
        return Solution(shares / shares.sum(axis=1, keepdims=True), nothing, nothing)

    def _local(self, targets: Targets, near: Positions) -> Solution:
        return self._shares(targets, self._around(near))

    def _global(self, targets: Targets, weights: bool) -> Solution:
        parts = batches(len(targets), CACHE // len(self.samples))
        shares = np.vstack([self._shares(targets[part], self._points).prediction for part in parts])
        nothing = np.full(len(targets), np.nan)
        return Solution(shares if weights else shares @ self.values, nothing, nothing)


class Kriging(Predictor):
    def __init__(
        self,
        method: Method,
        samples: Samples,
        values: Matrix,
        model: VariogramModel,
        whole: Samples,
    ) -> None:
        self.model, self._readings = model, values
        if method.known is None:
            self._basis = trend_basis(whole)
        else:
            self._basis = np.empty((len(method.known), 0))
            values = values - (samples.trend @ method.known)[:, None]
        super().__init__(method, samples, values)
        self._trend = samples.trend @ self._basis
        columns = whole.trend @ self._basis
        if np.isinf(model.sill) and not np.allclose(columns @ columns.sum(axis=0), 1):
            raise SpatialKitError(
                f"A {family_label(model)} model has no sill, so the field has no fixed mean. "
                "Leave out mean=, and keep the intercept in the formula."
            )
        if self.is_global and whole is not samples:
            # The local solver can tell which targets a deficient trend still serves.
            self.is_global = np.linalg.matrix_rank(self._trend, 1e-10) == columns.shape[1]
        if self.is_global:
            check_global_size(len(samples))
            self.system = equations.GlobalSystem(
                model, samples.xy, self._trend, values, samples.metric
            )

    def _batch(self, k: int) -> int:
        limits.LOCAL_KRIGING.check(k, "Local kriging", _SCREENING)
        return equations.stack_size(k)

    def _local(self, targets: Targets, near: Positions) -> Solution:
        around, metric = self._around(near), self.samples.metric
        among = equations.gamma_among(self.model, self._points, near, metric)
        gamma, within = targets.semivariances(self.model, around, metric)
        trends = self._trend.take(near, axis=0), targets.trend @ self._basis
        return self._checked(equations.solve_local(self.model, among, gamma, within, trends), gamma)

    def _global(self, targets: Targets, weights: bool) -> Solution:
        gamma, within = np.empty((len(targets), len(self.samples))), np.empty(len(targets))
        for part in batches(len(targets), CACHE // len(self.samples)):
            gamma[part], within[part] = targets[part].semivariances(
                self.model, self._points, self.samples.metric
            )
        found = self.system.solve(gamma, within, targets.trend @ self._basis, weights)
        return self._checked(found, np.array([self.system.top]))

    @staticmethod
    def _checked(found: Solution, sizes: Matrix) -> Solution:
        """Rounding may take a variance just below 0. More than that is an invalid model."""
        if (found.variance < -1e-6 * sizes.max() - 1e-300).any() and sizes.any():
            equations.unstable()
        return replace(found, variance=np.maximum(found.variance, 0))

    def _finished(self, found: Solution, targets: Targets, on: Positions) -> Solution:
        if self.method.known is not None:
            found.prediction[:] += (targets.trend @ self.method.known)[:, None]
        if targets.are_points and not self.model.measurement_error:
            # On a sample the answer is known, and needs no rounding error.
            same = np.isclose(targets.trend, self.samples.trend[on], 1e-12, 0).all(axis=1)
            exact = (on >= 0) & same & np.isfinite(found.variance)
            found.prediction[exact] = self._readings[on[exact]]
            found.variance[exact] = found.lagrange[exact] = 0
        return found


def check_global_size(n: int) -> None:
    limits.GLOBAL_KRIGING.check(n, "Global kriging", _SCREENING)
