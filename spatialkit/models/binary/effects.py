"""Direct, indirect and total effects on the probability (LeSage and Pace 2009).

Unit i says yes with probability Φ(mᵢ/σᵢ), where m = (I − ρW)⁻¹Xβ and σᵢ is the standard deviation
of its z. So row i of the linear model's matrix of effects is multiplied by φ(mᵢ/σᵢ)/σᵢ. A category
or a 0/1 variable has no small changes, and gets the difference between two probabilities.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from spatialkit.core import limits
from spatialkit.core.arrays import Mask, Matrix
from spatialkit.core.errors import check_choice, warn
from spatialkit.core.parallel import progress
from spatialkit.linalg.dense import triangle
from spatialkit.linalg.diagonals import diagonals_of_solve
from spatialkit.models.binary.solution import BinarySolution, latent_spread
from spatialkit.models.infer.intervals import from_draws, inference
from spatialkit.models.interpret import impacts as linear
from spatialkit.models.interpret.posterior import blending
from spatialkit.models.specify.design import with_lags
from spatialkit.models.specify.slopes import column_changes

_CELLS = 2_000_000  # units × draws that are worked on at once
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Change:
    """In the formula's columns. A step has a ``start``: what takes each row to the base level."""

    slope: Matrix
    start: Matrix | None


def changes_of(fit: BinarySolution, by: str) -> dict[str, Change]:
    terms = fit.design.terms
    observed = fit.design.x[:, : len(terms.names)]
    found = terms.changes() if by == "factor" else column_changes(terms, None, two_valued=True)
    return {
        name: Change(slope, None if base is None else base - observed)
        for name, slope, base in found
        if slope is not None
    }


class _Reach:
    """At one value of ρ or λ: how columns move m/σ in the chosen rows, for each coefficient."""

    def __init__(self, fit: BinarySolution, value: float, chosen: Mask) -> None:
        design, lag, error = fit.design, fit.matrices.lag, fit.matrices.error
        n, operator = len(design.y), lag or error
        sigma = np.ones(n) if operator is None else latent_spread(operator.w, value)
        self._lags, self._chosen, self._sigma = design.lags, chosen, sigma[chosen, None]
        self._solve: Callable[[Matrix], Matrix] = np.asarray if lag is None else lag.solver(value)
        matrices = [sparse.eye_array(n, format="csr"), *(one.w.matrix for one in design.lags)]
        self._feedback = (
            np.array([a.diagonal() for a in matrices])
            if lag is None
            else diagonals_of_solve(lag.matrix(value), matrices)
        )
        self.index = self._scaled(self._solve(design.x))

    def _scaled(self, columns: Matrix) -> Matrix:
        return columns[self._chosen] / self._sigma

    def alone(self, change: Matrix) -> Matrix:
        """If each unit is the only one to change."""
        parts = [change, *(change[:, list(lag.columns)] for lag in self._lags)]
        pairs = zip(parts, self._feedback, strict=True)
        return self._scaled(np.hstack([part * own[:, None] for part, own in pairs]))

    def together(self, change: Matrix) -> Matrix:
        return self._scaled(self._solve(with_lags(change, self._lags)))


def _density(index: Matrix) -> Matrix:
    return np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)


def effects_at(
    fit: BinarySolution, changes: list[Change], chosen: Mask, value: float, betas: Matrix
) -> Matrix:
    """Rows of ``betas`` × variables × effects."""
    reach, n = _Reach(fit, value, chosen), chosen.sum()
    result, size = np.zeros((len(betas), len(changes), 3)), max(1, _CELLS // n)
    for v, change in enumerate(changes):
        for effect, moved in ((0, reach.alone), (2, reach.together)):
            slope = moved(change.slope)
            base = None if change.start is None else reach.index + moved(change.start)
            for rows in (slice(first, first + size) for first in range(0, len(betas), size)):
                beta = betas[rows].T
                if base is None:
                    each = _density(reach.index @ beta) * (slope @ beta)
                else:
                    each = special.ndtr((base + slope) @ beta) - special.ndtr(base @ beta)
                result[rows, v, effect] = each.mean(axis=0)
    result[..., 1] = result[..., 2] - result[..., 0]
    return result


def _delta_method(
    fit: BinarySolution, at: Callable[[float, Matrix], Matrix]
) -> tuple[Matrix, Matrix]:
    """Central differences, along directions that move Xβ orthogonally and by little.

    Steps in single coefficients would lose every digit where columns are nearly collinear.
    """
    beta, value, k, cov = fit.beta, fit.strength, len(fit.beta), fit.estimate.cov
    r = triangle(fit.design.x) / np.sqrt(len(fit.design.y))
    steps = _STEP * linalg.solve_triangular(r, np.eye(k)).T
    found = at(value, beta + np.vstack([np.zeros(k), steps, -steps]))
    gradient = (found[1 : k + 1] - found[k + 1 :]) / (2 * _STEP)
    turn = linalg.block_diag(r, np.eye(len(cov) - k))
    for axis in fit.matrices.axes.values():
        h = axis.step(value)
        slope = (at(value + h, beta[None]) - at(value - h, beta[None])) / (2 * h)
        gradient = np.vstack([gradient, slope])
    return found[0], np.sqrt(np.einsum("ive,ij,jve->ve", gradient, turn @ cov @ turn.T, gradient))


def _simulated(
    fit: BinarySolution, at: Callable[[float, Matrix], Matrix], sample: Matrix
) -> Matrix:
    if not fit.matrices.axes:
        return at(0.0, sample)
    (operator,) = fit.matrices.operators
    stable = linear.stable_draws(operator.axis, sample[:, -1])
    nodes, blend = blending(operator, sample[stable, -1])
    exact = [at(node, sample[stable, :-1]) for node in progress(nodes, "Impacts", len(nodes))]
    return np.einsum("dn,ndve->dve", blend, np.array(exact))


def impacts(fit: BinarySolution, request: linear.Request) -> pd.DataFrame:
    check_choice("by", request.by, ("factor", "column"))
    check_choice("method", request.method, ("delta", "simulation"))
    changes, chosen = changes_of(fit, request.by), linear.chosen_rows(fit, request.where)
    at = partial(effects_at, fit, list(changes.values()), chosen)
    effects, errors = _delta_method(fit, at)
    if request.method == "delta":
        columns = inference(effects.ravel(), errors.ravel(), np.inf, request.alpha)
    else:
        size, params = limits.DRAWS.whole("draws", request.draws, 20), fit.params.to_numpy()
        width = len(params) + 10 * effects.size
        limits.VALUES.check(size * width, f"draws={size:,} of this model", "Take fewer.")
        draws = linear.normal_draws(params, fit.estimate.cov, size, request.seed)
        sample = _simulated(fit, at, draws)
        columns = from_draws(effects.ravel(), sample.reshape(len(sample), -1), request.alpha)
    return linear.labelled(changes, columns)


def reported_impacts(fit: BinarySolution, request: linear.Request) -> pd.DataFrame:
    table = impacts(fit, request)
    for caution in linear.cautions(fit, request.by):
        warn(caution)
    return table
