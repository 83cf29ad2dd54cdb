"""Splitting a design by regime, and refusing regimes that cannot bear it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialkit.core import limits
from spatialkit.core.arrays import Matrix
from spatialkit.core.errors import SpatialKitError, count, listing, nearest_hint
from spatialkit.inputs.checks import check_present
from spatialkit.inputs.tables import has_field
from spatialkit.inputs.terms import named
from spatialkit.inputs.values import column
from spatialkit.linalg.dense import independent
from spatialkit.models.specify.dependence import Dependence
from spatialkit.models.specify.design import Design, check_names
from spatialkit.models.specify.identification import check_rank
from spatialkit.models.specify.options import Options
from spatialkit.models.specify.regimes import COMMON, GIVEN_REGIMES, LEVEL, Part, Regimes

_FEW_GROUPS = 15


def with_regimes_column(data: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    """They join the data, so that they follow its rows when some are dropped."""
    if options.regimes is None:
        return data, options
    labels = column(options.regimes, data, exact=True)
    name = "regime" if labels.name is None else str(labels.name)
    # New rows are read by this name, and data["core"] == 0 has that of a column which it is not.
    if has_field(data, name) and not column(name, data, exact=True).equals(labels):
        name = "the given groups"
    return data.assign(**{GIVEN_REGIMES: labels.array}), replace(options, regimes=name)


def _lagged_columns(design: Design, wanted: str) -> set[int]:
    """Those of "W.x", which are several if x is a category."""
    names = [named(wanted, design.names)]
    for lag in design.lags:
        columns = design.terms.positions(str(wanted).removeprefix(f"{lag.name}.")) or []
        names += [f"{lag.name}.{design.terms.names[j]}" for j in columns]
    return {j for j, name in enumerate(design.names) if name in names}


def _varying(design: Design, options: Options) -> set[int]:
    """A term of the formula takes its spatial lags with it."""
    level = {LEVEL} if design.terms.first else set()
    if options.varying is None:
        return {*range(len(design.names)), *level}
    origins, chosen = design.origins, set[int]()
    for name in [options.varying] if isinstance(options.varying, str) else options.varying:
        if name == "Intercept" and level:
            chosen |= level
        elif (columns := design.terms.positions(name)) is not None:
            chosen |= {i for i, j in enumerate(origins) if j in columns}
        elif lagged := _lagged_columns(design, name):
            chosen |= lagged
        else:
            raise SpatialKitError(
                f"varying names {name!r}, which is not a term of the formula."
                f"{nearest_hint(name, design.names)} It has {listing(design.names, 12)}. For a "
                "spatial parameter, use separate='spatial'. Time lags are common to all regimes."
            )
    return chosen


def by_regime(design: Design, options: Options) -> Design:
    """``design.within`` must be set, as fixed effects may absorb the regimes' intercepts."""
    if options.regimes is None:
        return design
    name = str(options.regimes)
    given = column(GIVEN_REGIMES, design.data, exact=True).set_axis(design.rows.labels)
    check_present(given, name, "Every row needs a regime. Or pass missing='drop'.")
    codes, found = pd.factorize(given, sort=True)
    labels, varying = (
        pd.Index(found.tolist(), name=name, tupleize_cols=False),
        _varying(design, options),
    )
    if len(labels) < 2:
        raise SpatialKitError(f"regimes= needs at least 2 regimes, and {name!r} has one value.")
    if (small := np.bincount(codes) <= len(varying)).any():
        raise SpatialKitError(
            f"{count(int(small.sum()), 'regime')} of {name!r} cannot support "
            f"{count(len(varying), 'coefficient')} each, for lack of rows: "
            f"{listing(labels[small])}. Merge regimes, or name fewer terms in varying=."
        )
    cells = len(codes) * (len(labels) * max(len(varying), 1) + len(design.names))
    limits.DESIGN.check(cells, f"A model of {len(labels):,} regimes", "Merge some.")
    if options.separate:
        limits.REGIMES.check(len(labels), "separate=", "Merge regimes, or leave it out.")
    parts, every = list[Part](), range(len(labels))
    if LEVEL in varying:
        dummies = design.within(1.0 * (codes[:, None] == every[1:]))
        parts += [Part(LEVEL, r + 1) for r in (independent(dummies) if dummies.any() else ())]
    for j in range(len(design.names)):
        parts += [Part(j, r) for r in (every if j in varying else [COMMON])]
    if not options.separate and all(part.regime == COMMON for part in parts):
        raise SpatialKitError(
            "Nothing is left to vary by regime. Name a term in varying=, or use separate=. Unit "
            "effects already give each regime its own intercept."
        )
    plain = design.x[:, : len(design.terms.names)]
    regimes = Regimes(name, labels, codes, design.names, plain, tuple(parts))
    check_names(regimes.names)
    _check_borders(design, regimes, options)
    outside = design.outside
    if varying & set(design.endogenous):
        outside = {
            own: z * (codes == r)
            for instrument, z in outside.items()
            for r, own in enumerate(regimes.named(instrument))
        }
    x = regimes.split(design.x, codes)
    _check_within_regimes(design, regimes, x)
    return replace(
        design,
        x=x,
        names=regimes.names,
        endogenous=[i for i, part in enumerate(parts) if part.source in design.endogenous],
        outside=outside,
        regimes=regimes,
    )


def _check_within_regimes(design: Design, regimes: Regimes, x: Matrix) -> None:
    within = design.within
    if not 0 < x.shape[1] < within.rank or not within(design.x).any(axis=0).all():
        return  # the usual checks say these things better
    if not design.x.size or len(independent(within(design.x))) == len(design.names):
        try:
            check_rank(within(x), regimes.names)
        except SpatialKitError as error:
            raise SpatialKitError(
                f"Split by {regimes.name!r}, a term has no variation of its own in some regime. "
                "Keep it common to all, by leaving it out of varying=.\n"
                + str(error).split("\n")[0].removesuffix(" Drop it from the formula.")
            ) from None


def _check_borders(design: Design, regimes: Regimes, options: Options) -> None:
    """One matrix serves all the periods of a regular panel, so it must know its regimes."""
    table = regimes.codes.reshape(-1, design.within.n)
    if not np.ptp(table, axis=0).any():
        return
    moving = listing(design.rows.unit_ids[np.ptp(table, axis=0) > 0], 4)
    if "spatial" in options.separate:
        raise SpatialKitError(
            f"separate='spatial' needs each unit to stay in its regime, but {moving} change. Fit "
            "each span of periods by itself."
        )
    first_lag = len(design.terms.names)
    if np.ptp(table, axis=1).any() and any(
        source >= first_lag and regime != COMMON for source, regime in regimes.parts
    ):
        raise SpatialKitError(
            f"Lagged regressors can vary by groups of units or of periods, but {moving} change "
            "their regime while others do not. Keep the terms of lag_x out of varying=."
        )


def checked_groups(dependence: Dependence | None, design: Design) -> Dependence | None:
    """A regime's scores sum to zero, so its errors rest on the groups within it."""
    regimes = design.regimes
    if dependence is None or regimes is None or np.isinf(dependence.df) or not regimes.varying:
        return dependence
    groups = pd.Series(dependence.groups).groupby(regimes.codes).nunique().to_numpy()
    if (groups < 2).any():
        raise SpatialKitError(
            f"The regimes {listing(regimes.labels[groups < 2])} each lie within one cluster or "
            "period, so their standard errors would be zero. Use smaller clusters, or cov='robust'."
        )
    few = (
        f"The regimes {listing(regimes.labels[groups < _FEW_GROUPS])} span fewer than "
        f"{_FEW_GROUPS} clusters or periods each, so their standard errors tend to be too small, "
        "and Chow tests reject too often."
    )
    return replace(
        dependence, warnings=dependence.warnings + (few,) * bool(groups.min() < _FEW_GROUPS)
    )
