"""One cross-validation for every method: the same folds, and the same scores."""

from __future__ import annotations

from typing import Literal

import geopandas as gpd
import numpy as np

from spatialkit.core.arrays import Seed
from spatialkit.core.errors import SpatialKitError
from spatialkit.counts.count_fit import CountFit
from spatialkit.geostat.interpolate import Mean, inverse_distance, kriging, unreached
from spatialkit.geostat.model import VariogramModel
from spatialkit.geostat.neighborhoods import Neighborhood
from spatialkit.geostat.pairs import Work
from spatialkit.geostat.samples import read_samples
from spatialkit.geostat.validation import held_out
from spatialkit.inputs.door import public
from spatialkit.inputs.formulas import check_formula, sides
from spatialkit.inputs.tables import check_frame
from spatialkit.inputs.values import VariableLike
from spatialkit.validation.folds import check_one_fold_to_a_spot, folds_of
from spatialkit.validation.refits import Refitted, refit_of, refitted
from spatialkit.validation.result import CrossValidation


@public
def cross_validate(
    formula: VariableLike,
    data: gpd.GeoDataFrame,
    model: VariogramModel | Refitted | Literal["idw", "ols", "gwr"],
    *,
    folds: int | VariableLike | None = None,
    blocks: int | None = None,
    power: float | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    min_neighbors: int = 1,
    mean: Mean = None,
    duplicates: str = "raise",
    metric: str | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CrossValidation:
    """Predict each sample from the others: by kriging, IDW, a regression or a GWR.

    Parameters
    ----------
    formula, data, neighbors, radius, min_neighbors, mean, duplicates, metric, n_jobs, progress
        As in ``krige``.
    model
        A VariogramModel, which is not refitted, or "idw". Or a result of ``regress``, ``probit`` or
        ``gwr`` for this formula and these data, which is fitted again without each fold, with its
        weights and options. "ols" and "gwr" stand for those with their defaults.
    folds, seed
        By default one sample is left out at a time. ``folds`` is a number of groups, drawn with
        ``seed``, to leave out in turn; or a column, Series or array that names each sample's group.
    blocks
        In place of ``folds``, a number of compact regions of equal counts to leave out in turn.
        This measures the error away from the samples, and is the same split for every model.
    power
        As in ``idw``, and 2 by default.

    Returns
    -------
    CrossValidation
        Its ``table`` has a row for each sample, and ``scores`` sums them up. A ``variance`` is that
        of the residual, so it includes any measurement error.

    References
    ----------
    Dubrule (1983). Cross validation of kriging in a unique neighborhood.
    Roberts et al. (2017). Cross-validation strategies for data with temporal, spatial,
        hierarchical, or phylogenetic structure.

    Examples
    --------
    >>> import spatialkit as sk
    >>> meuse = sk.datasets.load("meuse")
    >>> model = sk.variogram("log(zinc) ~ 1", meuse).fit("spherical")
    >>> round(sk.cross_validate("log(zinc) ~ 1", meuse, model).rmse, 3)
    0.392
    >>> round(sk.cross_validate("log(zinc) ~ 1", meuse, "idw").rmse, 3)
    0.514
    >>> round(sk.cross_validate("log(zinc) ~ sqrt(dist)", meuse, "ols", blocks=5).rmse, 2)
    0.45
    """
    work, variance, notes = Work(n_jobs, progress), None, list[str]()
    if isinstance(model, CountFit):
        raise SpatialKitError(
            "sk.cross_validate does not take a count model, which predicts no new units. Its "
            ".looic estimates the error of leaving one unit out, and sk.compare shows it."
        )
    if isinstance(model, Refitted) or (isinstance(model, str) and model in ("ols", "gwr")):
        given = {"power": power, "neighbors": neighbors, "radius": radius, "mean": mean}
        _refuse([name for name, value in given.items() if value is not None])
        _refuse(["min_neighbors"] * (min_neighbors != 1) + ["duplicates"] * (duplicates != "raise"))
        check_formula(formula)
        check_frame(data)
        refit = refit_of(str(formula), data, model, metric)
        samples = read_samples(f"{sides(str(formula))[0]} ~ 1", data, metric)
        split, title, facts = folds_of(folds, blocks, data, samples, seed), refit.title, refit.facts
        prediction, notes = refitted(refit, samples, split, work)
    else:
        samples = read_samples(formula, data, metric)
        neighborhood = Neighborhood(neighbors, radius, min_neighbors)
        if isinstance(model, str):
            if model != "idw" or mean is not None or duplicates != "raise":
                raise SpatialKitError(
                    "model is a VariogramModel, as from sk.variogram(...).fit(), a result of "
                    "sk.regress or sk.gwr, 'ols', 'gwr', or else 'idw', which takes neither mean= "
                    "nor duplicates=."
                )
            method = inverse_distance(samples, 2 if power is None else power, neighborhood)
        elif power is not None:
            raise SpatialKitError(
                "power= belongs to model='idw'. Kriging takes its weights from γ."
            )
        else:
            if duplicates == "average":
                check_one_fold_to_a_spot(folds, data, samples)
            samples, method, notes = kriging(samples, model, neighborhood, mean, duplicates)
        split = folds_of(folds, blocks, data, samples, seed)
        title, facts = method.title(samples), method.facts(samples)
        prediction, variances = held_out(samples, method, split.codes, work)
        variance = None if method.model is None else variances
        labelled = samples.labelled({"prediction": prediction})
        notes += unreached(labelled["prediction"].to_numpy(), labelled.index, samples, method)
    columns = {"observed": samples.values, "prediction": prediction}
    columns["residual"] = samples.values - prediction
    if variance is not None:
        columns |= {"variance": variance, "z": columns["residual"] / np.sqrt(variance)}
    if folds is not None or blocks is not None:
        columns["fold"] = split.names
    return CrossValidation(samples, title, facts, split, samples.labelled(columns), tuple(notes))


def _refuse(options: list[str]) -> None:
    if options:
        raise SpatialKitError(
            f"{options[0]}= is for kriging and IDW. A regression keeps the options that it was "
            "fitted with: pass a result of sk.regress or sk.gwr as the model."
        )
