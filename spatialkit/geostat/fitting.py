"""Weighted least squares for variogram models, with no start values.

Given its ranges, a model is linear in the nugget and the partial sills, and non-negative least
squares finds those exactly. The few other parameters are searched on a grid and then polished.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize

from spatialkit.core.arrays import Vector
from spatialkit.core.errors import SpatialKitError, check_choice, check_number
from spatialkit.geostat import families
from spatialkit.geostat.model import (
    TOO_SMOOTH,
    Provenance,
    VariogramModel,
    is_too_smooth,
    jump,
    structures,
)

WEIGHTINGS = {
    "gstat": "weighted by pairs / distance²",
    "pairs": "weighted by pairs",
    "equal": "unweighted",
}
CAUTIONS = {
    "pure nugget": (
        "The fit is all, or nearly all, nugget: the bins show next to no spatial structure. "
        "Kriging will give a map that is flat at the mean or trend, except at the samples."
    ),
    "no sill": (
        "The range or exponent is on its upper bound, because the variogram does not level off. "
        "Sill and range mean little, and far from the samples the map and its variance are not "
        "to be trusted. Put a trend in the formula, or raise cutoff=."
    ),
    "too smooth": TOO_SMOOTH,
    "no nugget": (
        "The nugget is on its bound of 0, so the map will follow every sample closely, noise "
        "included, with small variances nearby. If the readings are noisy, hold nugget= at a "
        "known value, or try another family."
    ),
    "smoothness on bound": (
        "The smoothness is on a bound of its search (0.1 to 5), so the bins do not settle how "
        "smooth the map should be. Hold smoothness= at 0.5, 1.5 or 2.5."
    ),
    "ratio on bound": (
        "The ratio of ranges is on its bound of 0.05, which will draw the map in streaks. A "
        "trend or stripes are the likelier cause: put them in the formula."
    ),
    "unused structure": (
        "One of the nested structures has a partial sill of 0, and does nothing to the map. "
        "Leave it out."
    ),
}


@dataclass(frozen=True)
class _Free:
    """A parameter to search for, on a log scale unless it is the angle."""

    name: str
    low: float
    high: float
    starts: int

    def value(self, position: float) -> float:
        if self.name == "angle":
            return 180 * position
        return float(self.low * (self.high / self.low) ** position)


class _Problem:
    def __init__(
        self, table: pd.DataFrame, kinds: list[str], held: Mapping[str, float], weighting: str
    ) -> None:
        self.kinds, self.held = kinds, held
        self.h, self.gamma, pairs = table[["distance", "semivariance", "pairs"]].to_numpy().T
        weights = {"gstat": pairs / self.h**2, "pairs": pairs, "equal": np.ones_like(pairs)}
        self.root = np.sqrt(weights[weighting])
        self.lag, self.directions = None, 0
        if "direction" in table:
            self.lag = families.lag_vectors(self.h, table["direction"].to_numpy())
            self.directions = table["direction"].nunique()
        self.free = [free for free in self._candidates() if free.name.rstrip("012") not in held]

    def _candidates(self) -> list[_Free]:
        starts = 60 if len(self.kinds) == 1 and self.directions < 3 else 24 // len(self.kinds)
        free = [
            _Free(f"range{k}", 0.02, 1.99, starts)
            if kind == "power"
            else _Free(f"range{k}", self.h.min() / 10, self.h.max() * 10, starts)
            for k, kind in enumerate(self.kinds)
            if kind not in ("linear", "nugget")
        ]
        if "matern" in self.kinds:
            free.append(_Free("smoothness", 0.1, 5, 4))
        if self.directions >= 3 and self.held.get("ratio") != 1:
            free.append(_Free("angle", 0, 180, 6))
        if self.directions >= 3 or (self.directions == 2 and "angle" in self.held):
            free.append(_Free("ratio", 0.05, 1, 4))
        return free

    def _structures(self, position: Vector) -> list[dict[str, float]]:
        values = {free.name: free.value(p) for free, p in zip(self.free, position, strict=True)}
        values |= self.held
        return [
            {
                "range": values.get(f"range{k}", values.get("range", 0)),
                "smoothness": values["smoothness"] if kind == "matern" else 0.5,
                "angle": values.get("angle", 0),
                "ratio": values.get("ratio", 1),
            }
            for k, kind in enumerate(self.kinds)
        ]

    def sills(self, position: Vector, flat: bool = False) -> tuple[Vector, float]:
        """The best nugget and partial sills here, and Σ w·(γ̂ − γ)²."""
        columns = [np.ones_like(self.h)]
        for kind, part in zip(self.kinds, self._structures(position), strict=True):
            h = self.h
            if self.lag is not None:
                h = families.stretched(*self.lag, part["angle"], part["ratio"])
            columns.append(families.shape(kind, h, part["range"], part["smoothness"]))
        design = np.column_stack(columns) * self.root[:, None]
        names = ["nugget", *["partial_sill"] * len(self.kinds)]
        sills = np.array([self.held.get(name, 0.0) for name in names])
        free = np.array([name not in self.held for name in names]) & design.any(axis=0)
        free[1:] &= not flat
        rest = (self.gamma - self.held.get("measurement_error", 0)) * self.root - design @ sills
        if free.any():
            norms, size = np.linalg.norm(design[:, free], axis=0), np.linalg.norm(rest) or 1
            sills[free] = optimize.nnls(design[:, free] / norms, rest / size)[0] * size / norms
        return sills, float(np.sum((rest - design[:, free] @ sills[free]) ** 2))

    def search(self) -> Vector:
        if not self.free:
            return np.empty(0)
        scale = np.sum((self.gamma * self.root) ** 2)

        def loss(position: Vector) -> float:
            return float(self.sills(position)[1] / scale)

        axes = [(np.arange(free.starts) + 0.5) / free.starts for free in self.free]
        starts = sorted(map(np.array, product(*axes)), key=loss)[: 2 * len(self.free) - 1]
        bounds = [(-1, 2) if free.name == "angle" else (0, 1) for free in self.free]
        steps = np.vstack([np.zeros(len(axes)), np.diag([0.4 / len(axis) for axis in axes])])
        polished = [
            optimize.minimize(
                loss,
                start,
                method="Nelder-Mead",
                bounds=bounds,
                options={
                    "xatol": 1e-8,
                    "fatol": 1e-14,
                    "maxfev": 3000,
                    "initial_simplex": start + steps,
                },
            )
            for start in starts
        ]
        return min(polished, key=lambda result: result.fun).x

    def solve(self) -> tuple[VariogramModel, float, list[str]]:
        position = self.search()
        sills, sse = self.sills(position)
        # A structure that is over before the first bin is a nugget by another name.
        flat_sills, flat_sse = self.sills(position, flat=True)
        if flat_sse <= sse * (1 + 1e-6) + 1e-20 * np.sum((self.gamma * self.root) ** 2):
            sills, sse = flat_sills, flat_sse
        error = self.held.get("measurement_error", 0)
        model = VariogramModel("nugget", nugget=sills[0], measurement_error=error)
        for kind, sill, part in zip(self.kinds, sills[1:], self._structures(position), strict=True):
            model += VariogramModel(kind, partial_sill=sill, nested=(), **part)
        return model, sse, self._cautions(model, position)

    def _cautions(self, model: VariogramModel, position: Vector) -> list[str]:
        first, last = map(model.semivariance, (self.h.min(), self.h.max()))
        if last - first <= 0.05 * last:
            return [] if self.kinds == ["nugget"] else ["pure nugget"]
        names = [free.name.rstrip("012") for free in self.free]
        top = {name for name, p in zip(names, position, strict=True) if p > 1 - 1e-4}
        bottom = {name for name, p in zip(names, position, strict=True) if p < 1e-4}
        no_nugget = not jump(model) and "nugget" not in self.held
        found = {
            "no sill": "range" in top,
            "too smooth": is_too_smooth(model),
            "no nugget": no_nugget and not is_too_smooth(model),
            "smoothness on bound": "smoothness" in top | bottom,
            "ratio on bound": "ratio" in bottom,
            "unused structure": not all(part.partial_sill for part in structures(model)),
        }
        return [name for name, is_so in found.items() if is_so]


def fit(
    table: pd.DataFrame,
    family: str,
    held: Mapping[str, float | None],
    weighting: str,
    name: str,
    unit: str,
) -> tuple[VariogramModel, list[str]]:
    """The best model of a family, such as "spherical" or "gaussian + linear", and its cautions."""
    check_choice("weighting", weighting, WEIGHTINGS)
    kinds = [kind.strip() for kind in str(family).split("+")]
    for kind in kinds:
        check_choice("family", kind, families.FAMILIES)
    kinds = [kind for kind in kinds if kind != "nugget"] or ["nugget"]
    given = {key: check_number(key, value) for key, value in held.items() if value is not None}
    _check_held(kinds, given, "direction" in table)
    problem = _Problem(table[table["distance"] > 0], kinds, given, weighting)
    unknowns = len(problem.free) + ("nugget" not in given)
    unknowns += 0 if "partial_sill" in given or kinds == ["nugget"] else len(kinds)
    if len(problem.h) < max(unknowns, 1) or not problem.gamma.any():
        raise SpatialKitError(
            f"Fitting {unknowns} parameters needs at least as many bins with pairs that differ; "
            f"there are {np.count_nonzero(problem.gamma)}. Raise bins= or cutoff=."
        )
    model, sse, cautions = problem.solve()
    notes = tuple(CAUTIONS[caution] for caution in cautions)
    origin = Provenance(name, unit, table, WEIGHTINGS[weighting], sse, notes)
    object.__setattr__(model, "_origin", origin)
    object.__setattr__(model, "_unit", unit)
    return model, cautions


def _check_held(kinds: list[str], held: Mapping[str, float], directional: bool) -> None:
    if len(kinds) > 3 or (len(kinds) > 1 and {"range", "partial_sill"} & set(held)):
        raise SpatialKitError(
            "A nested fit takes up to three structures, and cannot hold range= or partial_sill=. "
            "Build such a model yourself, as the sum of VariogramModels."
        )
    if not directional and {"angle", "ratio"} & set(held):
        raise SpatialKitError(
            "angle= and ratio= need a directional variogram: sk.variogram(..., directions=4)."
        )
    # The model has the last word on which values are allowed.
    kind = "matern" if "matern" in kinds else kinds[0]
    VariogramModel(kind, nested=(), **{"range": float(kind != "nugget"), **held})
