"""The likelihood-ratio test, and the check that one fit is a special case of another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from spatialkit.core.arrays import Matrix, Positions, Vector
from spatialkit.core.errors import SpatialKitError
from spatialkit.linalg.dense import basis
from spatialkit.linalg.operator import Operator
from spatialkit.linalg.stacked import lagged
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer import decay
from spatialkit.models.infer.hypotheses import Test
from spatialkit.models.specify.design import Design
from spatialkit.models.specify.dummies import KINDS
from spatialkit.models.specify.switches import EFFECTS, RELATIVES


def _relative_weights(design: Design) -> Vector:
    weights = design.given_weights
    return np.ones(len(design.y)) if weights is None else weights / weights.mean()


def same_sample(a: Solution, b: Solution) -> Positions | None:
    """The rows of ``a`` in the order of those of ``b``, if the two explain the same numbers."""
    first, second = a.design, b.design
    if len(first.y) != len(second.y) or a.n_periods != b.n_periods:
        return None
    mine, theirs = _relative_weights(first), _relative_weights(second)
    candidates = [np.arange(len(first.y))]
    if first.rows.labels.is_unique and first.rows.labels.nlevels == second.rows.labels.nlevels:
        candidates.insert(0, first.rows.labels.get_indexer(second.rows.labels))
    if first.data.index.is_unique:
        candidates.append(first.data.index.get_indexer(second.data.index))
    return next(
        (
            rows
            for rows in candidates
            if rows.min() >= 0
            and np.array_equal(first.y[rows], second.y)
            and np.allclose(mine[rows], theirs)
        ),
        None,
    )


def same_matrix(small: Operator | None, large: Operator | None, rows: Positions) -> bool:
    """Whether ``large`` has the process of ``small``, which is trivially so if there is none."""
    if small is None or large is None:
        return small is None
    size = max(small.n, large.n)  # an irregular panel's matrix spans all periods
    a, b = (sparse.csr_array(sparse.block_diag([op.w] * (size // op.n))) for op in (small, large))
    return bool(abs(a[rows[:size]][:, rows[:size]] - b).max() <= 1e-12 * b.max())


def _spans(large: Solution, columns: Matrix) -> bool:
    within = large.design.within
    q, left = basis(within(large.design.x)), within(columns)
    return bool(
        (
            np.linalg.norm(left - q @ (q.T @ left), axis=0)
            <= 1e-8 * np.linalg.norm(columns, axis=0)
        ).all()
    )


def _keeps_its_form(small: Solution, large: Solution, rows: Positions) -> bool:
    """Whether ``large`` has the kind of filter, and the separate parameters, that ``small`` has."""
    models = small.options.model, large.options.model
    if small.matrices.axes and models[0] != models[1] and set(models) & set(RELATIVES):
        return False
    own = [name for name in ("variance", "spatial") if name in small.options.separate]
    if not own:
        return True
    mine, theirs = small.design.regimes, large.design.regimes
    if mine is None or theirs is None or any(name not in large.options.separate for name in own):
        return False
    return len({*zip(mine.codes[rows], theirs.codes, strict=True)}) == len(theirs.labels)


def _is_special_case(small: Solution, large: Solution, rows: Positions) -> bool:
    if not _keeps_its_form(small, large, rows):
        return False
    a, b, x = small.matrices, large.matrices, small.design.x[rows]
    if same_matrix(a.lag, b.lag, rows) and same_matrix(a.error, b.error, rows):
        return _spans(large, x)
    # Multiplying out the filter turns an error model into a Durbin model with θ = −ρβ.
    if a.lag is None and b.lag is not None and same_matrix(a.error, b.lag, rows):
        uneven = small.design.within.across is not None and not b.lag.rows_sum_to_one
        if (
            uneven
            or small.options.effects == "random"
            or (small.is_irregular and small.options.effects != "none")
        ):
            raise SpatialKitError(
                f"With these effects {small.options.model.upper()} is not a special case of "
                f"{large.options.model.upper()}: multiplying out the filter changes the effects "
                "too. In a balanced panel with one W it is one with effects='kkp' or 'unit', or "
                "time effects and rows that sum to one."
            )
        lags, own = lagged(b.lag.w, x), small.design.regimes
        if own is not None and "spatial" in small.options.separate:
            lags = np.hstack([lags * (own.codes[rows, None] == r) for r in range(len(own.labels))])
        return _spans(large, np.hstack([x, lags]))
    return False


def needs_wald(small: Solution, large: Solution) -> str | None:
    """The one spatial parameter that ``small`` lacks, if no likelihood ratio can test it."""
    lacking = [name for name in large.matrices.axes if name not in small.matrices.axes]
    is_shifted = large.is_irregular and large.options.correction == "transform"
    return lacking[0] if is_shifted and len(lacking) == len(small.matrices.axes) == 1 else None


def _nested_effects(small: Solution, large: Solution) -> int:
    """How many variances the null puts at zero. It raises if the effects forbid one."""
    mine, theirs = small.options, large.options
    transformed = [options.correction == "transform" for options in (mine, theirs)]
    effects_match = mine.effects == theirs.effects or (
        mine.is_random
        and theirs.is_random
        and mine.kinds == theirs.kinds
        and not (small.matrices.error and large.matrices.error)
    )
    if (
        len({frozenset(() if s.averages is None else s.averages.columns) for s in (small, large)})
        > 1
    ):
        raise SpatialKitError(
            "The fits use different averages as factors, so they are not nested. Give both "
            "the same factors=, average_x= and dynamic=, or use .wald() on the larger one."
        )
    same = (
        effects_match
        and mine.factors == theirs.factors
        and small.design.within.rank == large.design.within.rank
    )
    if same and transformed[0] == transformed[1]:
        if lacking := needs_wald(small, large):
            raise SpatialKitError(
                "With fixed effects in an irregular panel, the likelihood of both spatial "
                "parameters peaks away from the corrected estimates, so this test would have the "
                f"wrong size. Use .wald({lacking!r}) on the larger fit."
            )
        return 0
    if any(transformed):
        raise SpatialKitError(
            "A transformed likelihood is that of fewer observations, so it cannot be set "
            "against this other one. Fit both with correction='none', or see .effects_tests()."
        )
    inside = {"none": EFFECTS, "unit": ("unit", "twoway"), "time": ("time", "twoway")}
    inside |= dict.fromkeys(("random", "random_time"), ("random_twoway",))
    if mine.factors or theirs.factors or theirs.effects not in inside.get(mine.effects, ()):
        raise SpatialKitError(
            "These effects or factors are not nested in a way that an LR test allows. "
            "See sk.hausman for fixed against random, and .factor_criteria() for factors."
        )
    return theirs.is_random * (len(KINDS[theirs.kinds]) - mine.is_random)


def likelihood_ratio(first: Solution, second: Solution) -> Test:
    decay.refuse("sk.lr_test", first, second)
    for fit in (first, second):
        fit.refuse_posterior("sk.lr_test")
        if np.isnan(fit.estimate.llf):
            raise SpatialKitError(
                "A fit by moments has no likelihood. Use method='ml', or fit.wald()."
            )
    small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
    rows, df = same_sample(small, large), large.n_parameters - small.n_parameters
    if rows is None:
        raise SpatialKitError(
            f"The fits are to different samples or outcomes ({len(small.design.y):,} values of "
            f"{small.design.outcome}, {len(large.design.y):,} of {large.design.outcome}), so their "
            "likelihoods cannot be compared. Fit both to the same rows."
        )
    if not df or not _is_special_case(small, large, rows):
        raise SpatialKitError(
            f"These {small.label} and {large.label} fits are not nested: neither is the other with "
            "parameters fixed. Their regressors, weights or spatial terms differ both ways. "
            "Compare their AIC with sk.compare, or test each against a model with both."
        )
    on_boundary = _nested_effects(small, large)
    statistic = 2 * (large.estimate.llf - small.estimate.llf)
    if statistic < -1e-6:
        raise SpatialKitError(
            "The larger model has the lower likelihood, so it is not at its highest maximum. "
            "Fit it again without start=."
        )
    null = f"{small.title} will do in place of {large.title}"
    test = Test.chi_square("Likelihood-ratio test", null, max(statistic, 0), df)
    if not on_boundary:
        return test
    # Each variance is estimated at zero half the time.
    zeros, statistic = np.arange(on_boundary + 1), test.statistic
    tails = np.where(
        df > zeros, special.chdtrc(np.maximum(df - zeros, 1), statistic), statistic == 0
    )
    mix = "an even mix" if on_boundary == 1 else "a mix"
    return replace(
        test,
        pvalue=float(special.comb(on_boundary, zeros) @ tails / 2**on_boundary),
        distribution=f"{mix} of " + " and ".join(f"chi-square({df - i})" for i in zeros[::-1]),
        notes=(
            "A variance cannot be negative, so the null lies on a boundary. The p-value "
            "allows for it.",
        ),
    )
