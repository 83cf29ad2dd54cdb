"""The designs of monte_carlo.py for irregular panels, short dynamic ones, and their tests."""

from functools import partial

import numpy as np
import pandas as pd
from monte_carlo_causes import ERROR, LAG, LARGE, SMALL, X, multiplier

import spatialkit as sk
from spatialkit.core.errors import collecting

PERIODS, ABSENT, BURN_IN = 5, 0.2, 30
PAST = {"time_lag": 0.4, "space_time_lag": 0.1}
QUEEN = sk.weights.lattice(10, 10, "queen")
CHANGING = {t: (SMALL, QUEEN)[t % 2] for t in range(PERIODS)}
SIZES = np.exp(np.random.default_rng(0).normal(size=SMALL.n))


def everyone(rng, periods: int) -> np.ndarray:
    return np.ones((periods, SMALL.n), dtype=bool)


def gaps(rng, periods: int) -> np.ndarray:
    return rng.random((periods, SMALL.n)) > ABSENT


def attrition(rng, periods: int) -> np.ndarray:
    """A unit that leaves stays away."""
    return np.logical_and.accumulate(np.vstack([everyone(rng, 1), gaps(rng, periods - 1)]), axis=0)


def static(truth, rng, present=everyone, effects="unit", w=SMALL, periods=PERIODS, sizes=1.0):
    """Absent units do not exist. Fixed effects are part of x too."""
    unit = rng.normal(size=SMALL.n)
    time = rng.normal(size=periods) * effects.endswith("twoway")
    parts, sizes = [], np.broadcast_to(sizes, SMALL.n)
    for t, here in enumerate(present(rng, periods)):
        links = (w[t] if isinstance(w, dict) else w).sparse.toarray()[here][:, here] > 0
        lag, eye = links / links.sum(axis=1, keepdims=True).clip(1), np.eye(here.sum())
        level, (x, e) = unit[here] + time[t], rng.normal(size=(2, here.sum()))
        x += level / 2 * (not effects.startswith("random"))
        u = np.linalg.solve(eye - truth.get("spatial_error", 0) * lag, e / np.sqrt(sizes[here]))
        y = np.linalg.solve(eye - truth.get("spatial_lag", 0) * lag, truth["x"] * x + level + u)
        columns = {"unit": SMALL.ids[here], "time": t, "x": x, "y": y, "size": sizes[here]}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def unobserved(truth, rng, level=0.0) -> pd.DataFrame:
    """Every unit acts on its neighbours, but some rows are lost afterwards."""
    data = static(truth, rng)
    return data.assign(y=data["y"] + level)[gaps(rng, PERIODS).ravel()]


def dynamic(truth, rng, w=LARGE, periods=PERIODS + 1) -> pd.DataFrame:
    unit, y, parts = rng.normal(size=w.n), np.zeros(w.n), []
    spread, lag = multiplier(w, truth["spatial_lag"]), w.sparse
    for t in range(-BURN_IN, periods):
        x, e = rng.normal(size=(2, w.n)) + np.outer([0.5, 1], unit)
        y = spread @ (truth["time_lag"] * y + truth["space_time_lag"] * (lag @ y) + x + e)
        if t >= 0:
            parts.append(pd.DataFrame({"unit": w.ids, "time": t, "x": x, "y": y}))
    return pd.concat(parts, ignore_index=True)


def panel(model, w=SMALL, **options):
    keys = {"unit": "unit", "time": "time", "missing": "rows"}
    return partial(sk.panel, "y ~ x", w=w, model=model, **keys, **options)


def with_and_without(model, **options):
    return {
        "default": panel(model, **options),
        "uncorrected": panel(model, correction="none", **options),
    }


def past(method, w=LARGE, **options):
    return panel("sar", w, method=f"{method}_gmm", dynamic=True, **options)


TRUTHS = {"sar": X | LAG, "sem": X | ERROR, "sac": X | LAG | ERROR}
SHAPES = {"gaps": gaps, "attrition": attrition}

# The truth, how it is simulated, and the fits to compare.
DESIGNS = {
    f"Irregular {model.upper()}, {words} effects, {shape}": (
        truth,
        partial(static, present=SHAPES[shape], effects=effects),
        with_and_without(model, effects=effects),
    )
    for model, truth in TRUTHS.items()
    for effects, words, shape in (("unit", "unit", "attrition"), ("twoway", "two-way", "gaps"))
} | {
    "Irregular SAC, unit effects, gaps, spatial_error = 0.7": (
        X | LAG | {"spatial_error": 0.7},
        partial(static, present=gaps),
        with_and_without("sac"),
    ),
    "Irregular SAR, unit effects, neighbours only unobserved": (
        X | LAG,
        unobserved,
        {"default": panel("sar")},
    ),
    "Irregular SAR, unit effects, neighbours only unobserved, y near 20": (
        X | LAG,
        partial(unobserved, level=20),
        {"default": panel("sar")},
    ),
    "Irregular SAC, two-way effects, changing weights": (
        TRUTHS["sac"],
        partial(static, effects="twoway", w=CHANGING),
        {"default": panel("sac", CHANGING, effects="twoway")},
    ),
    "Irregular SAC, random effects, gaps": (
        TRUTHS["sac"] | {"sigma_u": 1.0},
        partial(static, present=gaps, effects="random"),
        {"default": panel("sac", effects="random")},
    ),
    "Irregular SAR, two-way random effects, T = 10": (
        X | LAG | {"sigma_u": 1.0, "sigma_t": 1.0},
        partial(static, effects="random_twoway", periods=10),
        {"default": panel("sar", effects="random_twoway")},
    ),
    "Irregular SAR, unit effects, case weights": (
        X | LAG,
        partial(static, sizes=SIZES),
        {"weighted": panel("sar", case_weights="size"), "unweighted": panel("sar")},
    ),
    "Short dynamic SAR, N = 400": (
        X | LAG | PAST,
        dynamic,
        {
            "difference": past("difference"),
            "difference, collapsed": past("difference", collapse=True),
            "system": past("system"),
            "system, collapsed": past("system", collapse=True),
        },
    ),
}


def one_draw(name: str, rng: np.random.Generator) -> pd.Series:
    truth, simulate, fits = DESIGNS[name]
    data, target, rows = simulate(truth, rng), pd.Series(truth), {}
    for kind, estimator in fits.items():
        with collecting() as warnings:
            fit = estimator(data)
        table = pd.concat([fit.tidy(), fit.components()]) if "sigma_u" in truth else fit.tidy()
        table = table.loc[target.index]
        rows[kind, "bias"] = table["estimate"] - target
        rows[kind, "cover"] = 100.0 * target.between(table["ci_lower"], table["ci_upper"])
        warned = any(
            "no neighbour in their" not in warning for warning in warnings
        )  # islands aside
        rows[kind, "warned"] = pd.Series({"fits": 100.0 * warned})
        if "time_lag" in truth:
            rows[kind, "size"] = rejected(fit.diagnostics()).drop("ar1")
    return pd.concat(rows)


def rejected(tests: pd.DataFrame) -> pd.Series:
    return 100.0 * (tests["pvalue"] < 0.05)


def serial_draw(rng: np.random.Generator) -> pd.Series:
    """Each test meets data for which its own null holds."""
    sem, rows = X | ERROR, {}
    pooled = sk.simulate.panel(SMALL, PERIODS, X, effects="none", seed=rng)
    tests = panel("ols", effects="none")(pooled).serial_tests()
    rows["no effects, no spatial term"] = rejected(tests)
    tests = panel("sem")(static(sem, rng, effects="random")).serial_tests()
    rows["SEM, unit effects"] = rejected(tests).drop(["bsjk_joint", "bsjk_serial"])
    for model, shape in (("sar", "gaps"), ("sem", "attrition")):
        fit = panel(model)(static(TRUTHS[model], rng, SHAPES[shape]))
        rows[f"{model.upper()}, unit effects, {shape}"] = rejected(fit.serial_tests())
    return pd.concat(rows)


def forecast_draw(rng: np.random.Generator) -> pd.Series:
    """The share of all units whose coming outcomes lie in their intervals."""
    rows, ml = {}, panel("sar", dynamic=True)
    fits = {"ML, T = 20": (20, ml), "system GMM, T = 5": (5, past("system", SMALL, collapse=True))}
    for kind, (periods, fit) in fits.items():
        data = dynamic(X | LAG | PAST, rng, SMALL, periods + 6)
        seen, coming = data[data["time"] <= periods], data[data["time"] > periods]
        table = fit(seen).forecast_intervals(coming).join(coming.set_index(["unit", "time"]))
        inside = table["y"].between(table["ci_lower"], table["ci_upper"]).groupby("time").mean()
        rows[kind] = pd.Series({f"{h} ahead": 100 * inside[periods + h] for h in (1, 2, 5)})
    return pd.concat(rows)


# One draw, and the percentage that it should come to.
RATES = {
    "Size of the tests for serial correlation, T = 5": (serial_draw, 5),
    "Coverage of forecast intervals": (forecast_draw, 95),
}
