"""Which samples are left out together: none, random ones, given groups, or blocks of the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix, Positions, Seed, generator
from spatialkit.core.distance import PointIndex, offsets
from spatialkit.core.errors import SpatialKitError, check_whole
from spatialkit.geostat.samples import Samples
from spatialkit.inputs.checks import check_present
from spatialkit.inputs.values import VariableLike, column

_NEARBY = (
    "These errors hold for places as near to the samples as the samples are to each other. For "
    "places farther off, leave out whole regions with blocks=, or clusters with folds=."
)


@dataclass(frozen=True)
class Folds:
    """``names`` has each sample's fold, and ``meaning`` says for which places the errors hold."""

    names: np.ndarray
    scheme: str
    meaning: str = _NEARBY

    @property
    def codes(self) -> Positions:
        return pd.factorize(self.names)[0]


def folds_of(
    folds: int | VariableLike | None,
    blocks: int | None,
    data: pd.DataFrame,
    samples: Samples,
    seed: Seed,
) -> Folds:
    n = len(samples)
    if blocks is not None:
        if folds is not None:
            raise SpatialKitError("Each block is a fold, so pass either blocks= or folds=.")
        return _blocks(samples, limits.REFITS.whole("blocks", blocks, 2))
    if folds is None:
        found = Folds(np.arange(n), "one sample at a time")
    elif np.isscalar(folds) and not isinstance(folds, str):
        if (k := check_whole("folds", folds, 2)) > n:
            raise SpatialKitError(f"{n:,} samples cannot make {k:,} folds. Use fewer.")
        found = Folds(generator(seed).permutation(n) % k + 1, f"{k} random folds in turn")
    else:
        groups = column(folds, data, exact=True)
        check_present(groups, str(groups.name or "folds"), "Give every sample a fold.")
        found = Folds(
            groups.to_numpy()[samples.rows],
            f"{groups.nunique()} given folds in turn",
            "These errors hold for new groups that are as far from the samples as the folds are "
            "from each other.",
        )
    if len(pd.unique(found.names)) < 2:
        raise SpatialKitError("There is one fold or sample only, so nothing to predict it from.")
    return found


def check_one_fold_to_a_spot(
    folds: int | VariableLike | None, data: pd.DataFrame, samples: Samples
) -> None:
    if folds is None or (np.isscalar(folds) and not isinstance(folds, str)):
        return
    codes = folds_of(folds, None, data, samples, None).codes
    if ((np.diff(codes) != 0) & (np.diff(samples.places()) == 0)).any():
        raise SpatialKitError(
            "Some samples on one spot are in different folds, and duplicates='average' would mix "
            "what is left out with what is kept. Give each spot one fold, or give the model a "
            "measurement_error= and leave out duplicates=."
        )


def _blocks(samples: Samples, k: int) -> Folds:
    """Samples on one spot stay together."""
    spots, spot = np.unique(samples.xy, axis=0, return_inverse=True)
    if k > len(spots):
        raise SpatialKitError(f"{len(spots):,} places cannot make {k:,} blocks. Use fewer.")
    flat = np.column_stack(offsets(spots[len(spots) // 2], spots, samples.metric))
    numbers = np.empty(len(spots), int)
    for number, rows in enumerate(_cut(flat, np.arange(len(spots)), k), 1):
        numbers[rows] = number
    names, gaps = numbers[spot.ravel()], []
    for number in range(1, k + 1):
        rest = PointIndex(samples.xy[names != number], samples.metric)
        gaps.append(rest.nearest(1, np.arange(len(rest.xy)), samples.xy[names == number])[2])
    gap = f"{float(f'{np.median(np.concatenate(gaps)):.3g}'):,.10g} {samples.unit}"
    return Folds(
        names,
        f"{k} spatial blocks in turn; the median distance to the nearest sample left in is {gap}",
        f"These errors hold for places about {gap} from the nearest sample. Between the samples "
        "they will usually be smaller: for that, leave out one at a time.",
    )


def _cut(xy: Matrix, rows: Positions, k: int) -> list[Positions]:
    """k compact groups of nearly equal size, by cutting across the longer side."""
    if k == 1:
        return [rows]
    rows = rows[np.argsort(xy[rows, np.ptp(xy[rows], axis=0).argmax()], kind="stable")]
    first = round(len(rows) * (k // 2) / k)
    return _cut(xy, rows[:first], k // 2) + _cut(xy, rows[first:], k - k // 2)
