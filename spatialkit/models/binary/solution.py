"""A fitted probit, and the probabilities that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from spatialkit.core.arrays import Sparse, Vector
from spatialkit.core.errors import (
    SpatialKitError,
    check_choice,
    check_number,
    listing,
    warn,
)
from spatialkit.inputs.ids import row_ids
from spatialkit.models.binary.propagation import Normal, precision
from spatialkit.models.binary.search import estimate_of
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.interpret import prediction, spillovers
from spatialkit.models.specify.problem import Problem


def latent_spread(w: Sparse, rho: float) -> Vector:
    """σ: the standard deviation of each element of (I − ρW)⁻¹ε."""
    root = sparse.csr_array(sparse.eye_array(w.shape[0]) - rho * w)
    return np.sqrt(Normal.of(precision(root), sparse.csr_array(w.shape)).variances)


@dataclass(frozen=True, eq=False, kw_only=True)
class BinarySolution(Solution):
    """The linear model is that of z, so ``reduced_form`` is its mean. See ``Profile.cavity``."""

    cavity: Vector

    @property
    def n_parameters(self) -> int:
        """The variance of ε is one, and is not estimated."""
        return len(self.estimate.params)

    @property
    def label(self) -> str:
        return "probit" if self.options.model == "ols" else f"{self.options.model.upper()} probit"

    @property
    def strength(self) -> float:
        """ρ or λ, whichever the model has."""
        return self.point.rho + self.point.lam

    @cached_property
    def sigma(self) -> Vector:
        operator = self.matrices.lag or self.matrices.error
        return self.design.ones if operator is None else latent_spread(operator.w, self.strength)

    @property
    def probability(self) -> Vector:
        return special.ndtr(self.reduced_form / self.sigma)

    @property
    def pseudo_r2(self) -> float:
        """McFadden's: against one probability for all units, and no dependence."""
        y = self.design.y
        null = -len(y) * special.entr([y.mean(), 1 - y.mean()]).sum()
        return float(1 - self.estimate.llf / null)


def solve(problem: Problem) -> BinarySolution:
    design = problem.design
    if (odd := ~np.isin(design.y, (0, 1))).any():
        values = [f"{value:g}" for value in np.unique(design.y[odd])]
        raise SpatialKitError(
            f"A probit needs an outcome of 0 and 1, or True and False, but {design.outcome!r} has "
            f"{', '.join(values[:4])}{' and more' * (len(values) > 4)}, in "
            f"{listing(design.rows.labels[odd], 4)}. Say what counts as yes, as in "
            f"'I({design.outcome} >= {design.y.max():g}) ~ ...'."
        )
    if not design.names:
        raise SpatialKitError("A probit needs an intercept or a regressor. Write 'y ~ 1'.")
    estimate, profile = estimate_of(problem)
    w = problem.matrices.w
    islands = w.island_sentence if w and problem.options.model != "ols" else ""
    for message in filter(None, (islands, *estimate.warnings)):
        warn(message)
    problem = replace(problem, notes=tuple(dict.fromkeys(filter(None, (*problem.notes, islands)))))
    return BinarySolution(**vars(problem), estimate=estimate, cavity=profile.cavity)


def predict(fit: BinarySolution, data: pd.DataFrame | None, kind: str, w: object) -> pd.Series:
    check_choice("kind", kind, ("probability", "conditional", "latent"))
    if kind == "conditional":
        if data is not None or w is not None:
            raise SpatialKitError(
                "kind='conditional' rests on the outcomes that were observed, so it is for the "
                "sample only. Leave out data= and w=, or use kind='probability'."
            )
        return fit.design.rows.column(special.ndtr(fit.cavity), "prediction")
    mean = prediction.predict(fit, data, "reduced_form", w)
    if kind == "latent":
        return mean
    return pd.Series(special.ndtr(mean / _sigma_of(fit, data, w)), mean.index, name=mean.name)


def _sigma_of(fit: BinarySolution, data: pd.DataFrame | None, w: object) -> Vector:
    """In the order of the caller's rows. It depends on the map, even with a spatial error."""
    own = fit.matrices.w
    if data is None:
        return fit.design.rows.column(fit.sigma, "sigma").to_numpy()
    if own is None or not fit.matrices.operators:
        return np.ones(len(data))
    if w is None:
        graph, sigma, units = own, fit.sigma, prediction.units_of(data, own, fit.design.data)
    else:
        graph, units = prediction.larger_matrices(fit, own, w)[0], row_ids(data, own.ids.name)
        graph.roster.vouch(data, units)
        sigma = latent_spread(graph.matrix, fit.strength)
    if not (known := units.isin(graph.ids)).all():
        raise SpatialKitError(
            f"The weights lack {listing(units[~known])}, and a probability depends on a unit's "
            "neighbours. Pass w= with weights on the new units, and on the old ones if they touch."
        )
    return sigma[graph.ids.get_indexer(units)]


def shock(fit: BinarySolution, variable: str, unit: object, size: float) -> spillovers.Shock:
    """The whole change in each probability, which is not proportional to the size."""
    (own, passed), size = spillovers.first_round(fit, variable), check_number("size", size)
    w = spillovers.weights_of(fit)
    struck, steps, place = spillovers.struck_units(w, unit)
    moved = fit.reduced_form + fit.spread(size * (own + passed) @ struck)
    effect = special.ndtr(moved / fit.sigma) - fit.probability
    table = pd.DataFrame({"effect": effect, "steps": steps}, w.ids)
    outcome = f"the probability of {fit.design.outcome}"
    title = f"Change in {outcome} if {variable} changes by {size:g} in {place}"
    return spillovers.Shock(title, outcome, fit.by_id(table), w)
