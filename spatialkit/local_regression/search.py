"""The choice of a bandwidth: a scan of the whole range, and a closer look at its lowest dips."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialkit.core.arrays import Vector
from spatialkit.core.errors import SpatialKitError
from spatialkit.local_regression.smoother import Smoother
from spatialkit.local_regression.windows import Windows

CRITERIA = {"aicc": "AICc", "cv": "leave-one-out cross-validation"}
_EVERY_NUMBER = 300  # up to this many places, every number of neighbours is tried
_STEP, _CLOSER, _WHOLE_BRACKET, _DIPS = 1.25, 6, 40, 3
_RIVAL = 6  # a dip is followed while it is within this of the best, on the scale of AICc


def scan(windows: Windows, fewest: int) -> Vector:
    """Bandwidths in equal ratios, from windows of ``fewest`` places to the whole map."""
    low, high = float(min(fewest, windows.n)), float(windows.n)
    if not windows.adaptive:
        high = 2 * windows.span
        needed = windows.index.kth_distance(int(low) - 1)
        low = needed.max() if windows.kernel == "bisquare" else np.median(needed) / 4
        low = max(low, high / 1e4)
    return _spaced(windows, low, high, int(np.log(high / low) / np.log(_STEP)) + 2)


def _spaced(windows: Windows, low: float, high: float, size: int) -> Vector:
    found = np.geomspace(low, high, size)
    return np.unique(found.round()) if windows.adaptive else found


def curve(
    smoother: Smoother, y: Vector, criterion: str, fewest: int, taken: Vector | None = None
) -> pd.DataFrame:
    """The scores of each bandwidth that was tried, NaN where some window would fail."""
    windows, n = smoother.windows, smoother.n
    wanted, parts = scan(windows, fewest), []
    if windows.adaptive and n <= _EVERY_NUMBER:
        wanted = np.arange(wanted[0], n + 1)
    tried = np.empty(0)
    while len(wanted):
        parts.append(smoother.scores(y, wanted.tolist(), taken))
        tried = np.r_[tried, wanted]
        order = np.argsort(tried)
        scores = np.vstack(parts)[order]
        with np.errstate(divide="ignore"):
            loss = scores[:, 0] if criterion == "aicc" else n * np.log(scores[:, 1])
        wanted = _closer(windows, tried[order], np.where(np.isnan(loss), np.inf, loss))
        wanted = np.setdiff1d(wanted, tried)
    index = pd.Index(np.sort(tried).astype(int if windows.adaptive else float), name="bandwidth")
    return pd.DataFrame(scores, index, ["aicc", "cv", "effective_parameters"])


def _closer(windows: Windows, tried: Vector, loss: Vector) -> Vector:
    """More bandwidths on both sides of the lowest local minima."""
    padded = np.r_[np.inf, loss, np.inf]
    is_dip = (loss < padded[:-2]) & (loss <= padded[2:]) & (loss < loss.min() + _RIVAL)
    dips, found = np.flatnonzero(is_dip), [np.empty(0)]
    fine = 0.005 if windows.n > 1_000 else 0.0002
    for i in dips[np.argsort(loss[dips])][:_DIPS]:
        low, high = tried[max(i - 1, 0)], tried[min(i + 1, len(tried) - 1)]
        if high / low <= 1 + 2 * fine:
            continue
        if windows.adaptive and high - low <= _WHOLE_BRACKET and high <= _EVERY_NUMBER:
            found.append(np.arange(low, high))
        else:
            sides = [(a, b) for a, b in ((low, tried[i]), (tried[i], high)) if a < b]
            found += [_spaced(windows, a, b, _CLOSER // 2 + 2) for a, b in sides]
    return np.concatenate(found)


def best(scores: pd.DataFrame, criterion: str) -> float:
    loss = scores[criterion].to_numpy()
    if not (loss < np.inf).any():
        raise SpatialKitError(
            f"No bandwidth gives a finite {CRITERIA[criterion]} score: even the widest windows "
            "hold too few places, or a term rests on a single place. Drop terms, merge rare "
            "categories, or use kernel='gaussian'."
        )
    return float(scores.index[int(np.nanargmin(loss))])
