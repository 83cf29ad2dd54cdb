"""Bias and coverage of the estimators: python benchmarks/monte_carlo.py [--draws 1000]

Writes docs/monte-carlo.md below its marker. Each draw has its own seed, so --jobs changes nothing,
and --only renews some sections just as a whole run would.
"""

import argparse
import os
import re
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PYTHONWARNINGS", "ignore")  # some designs are here because they warn

import geopandas as gpd
import monte_carlo_causes as causes
import monte_carlo_counts as counts
import monte_carlo_local as local
import monte_carlo_panels as panels
import monte_carlo_probit as probit
import monte_carlo_varying as varying
import numpy as np
import pandas as pd
from joblib import parallel_config

import spatialkit as sk
from spatialkit.core.errors import collecting

PAGE = Path(__file__).resolve().parent.parent / "docs" / "monte-carlo.md"
MARKER = "<!-- Written by benchmarks/monte_carlo.py -->"
W, PERIODS, DRAWS = sk.weights.lattice(10, 10), 30, 1000
SDM = {"x": 1.0, "W.x": 0.5, "spatial_lag": 0.3}
SAC = {"x": 1.0, "spatial_lag": 0.3, "spatial_error": 0.3}
TIME = {"time_lag": 0.4, "space_time_lag": 0.1}
UNIT, TWOWAY, NONE = {"effects": "unit"}, {"effects": "twoway"}, {"effects": "none"}
RANDOM, KKP, DYNAMIC = {"effects": "random"}, {"effects": "kkp"}, {"dynamic": True}
ITERATED, SHORT = {**DYNAMIC, "correction": "iterated"}, {"periods": 10}
UNEQUAL = {**UNIT, "periods": 5, "sigma": np.where(np.arange(W.n) < 25, 3, 0.5)}

# The truth, how it is simulated, and how it is fitted.
DESIGNS = {
    "SDM, unit effects, transformed": (SDM, UNIT, UNIT),
    "SDM, time effects, transformed": (SDM, {"effects": "time"}, {"effects": "time"}),
    "SDM, two-way effects, transformed": (SDM, TWOWAY, TWOWAY),
    "SDM, two-way effects, bias-corrected": (SDM, TWOWAY, {**TWOWAY, "correction": "bias"}),
    "SAC, two-way effects, bias-corrected": (SAC, TWOWAY, {**TWOWAY, "correction": "bias"}),
    "SAC, random effects": (SAC, RANDOM, RANDOM),
    "SAC, KKP effects": (SAC, KKP, KKP),
    "SLX, random effects, GLS": ({"x": 1.0, "W.x": 0.5}, RANDOM, {**RANDOM, "method": "gls"}),
    "SDM, within 2SLS": (SDM, UNIT, {**UNIT, "method": "gmm"}),
    "SDM, error-component 2SLS": (SDM, RANDOM, {**RANDOM, "method": "gmm"}),
    "SAC, two-way effects, moments": (SAC, TWOWAY, {**TWOWAY, "method": "gmm"}),
    "SAC, KKP moments": (SAC, KKP, {**KKP, "method": "gmm"}),
    "Dynamic SDM, no effects": (SDM | TIME, NONE, NONE | DYNAMIC),
    "Dynamic SDM, unit effects": (SDM | TIME, UNIT, UNIT | DYNAMIC),
    "Dynamic SDM, time effects": (SDM | TIME, {"effects": "time"}, {"effects": "time"} | DYNAMIC),
    "Dynamic SDM, two-way effects": (SDM | TIME, TWOWAY, TWOWAY | DYNAMIC),
    "Dynamic SDM, two-way, skewed errors": (
        SDM | TIME,
        {**TWOWAY, "errors": "skewed"},
        TWOWAY | DYNAMIC,
    ),
    "Dynamic SAC, two-way effects": (SAC | TIME, TWOWAY, TWOWAY | DYNAMIC),
    "SDM, one factor, averages": (SDM, {**UNIT, "factors": 1}, {"factors": "averages"}),
    "Dynamic SDM, one factor, averages": (
        SDM | TIME,
        {**UNIT, "factors": 1},
        {"factors": "averages"} | DYNAMIC,
    ),
    "Dynamic SDM, one factor, averages of x too": (
        SDM | TIME,
        {**UNIT, "factors": 1},
        {"factors": "averages", "average_x": ["x"]} | DYNAMIC,
    ),
    "SDM, two principal components": (SDM, {**NONE, "factors": 2}, {**NONE, "factors": 2}),
    "Dynamic SDM, two principal components": (
        SDM | TIME,
        {**NONE, "factors": 2},
        {**NONE, "factors": 2} | DYNAMIC,
    ),
    "SDM, one factor, averages and time effects": (
        SDM,
        {**UNIT, "factors": 1},
        {**TWOWAY, "factors": "averages"},
    ),
    "Dynamic SDM, one factor, averages of x too, time effects, iterated": (
        SDM | TIME,
        {**UNIT, "factors": 1},
        {**TWOWAY, "factors": "averages", "average_x": ["x"]} | ITERATED,
    ),
    "Dynamic SDM, two-way effects, T = 10": (SDM | TIME, TWOWAY | SHORT, TWOWAY | DYNAMIC),
    "Dynamic SDM, two-way effects, T = 10, iterated": (
        SDM | TIME,
        TWOWAY | SHORT,
        TWOWAY | ITERATED,
    ),
    "SAC, unequal variances, T = 5, robust ML": (SAC, UNEQUAL, {"cov": "robust"}),
    "SAC, unequal variances, T = 5, robust GMM": (SAC, UNEQUAL, {"cov": "robust", "method": "gmm"}),
}
HAUSMAN = "Size of Hausman's test, T = 5"
# The number of places and of periods, the coefficient of W.x, γ, and the options of sk.slx_decay.
DECAYS = {
    "SLX, estimated power of distance, N = 200, T = 1": (200, 1, 2.0, 2.0, {}),
    "SLX, estimated power of distance, N = 200, T = 1, weak spillover": (200, 1, 0.3, 2.0, {}),
    "SLX, estimated exponential decay, spectral, two-way effects, T = 10": (
        100,
        10,
        2.0,
        1.0,
        {"decay": "exponential", "normalize": "spectral", "unit": "unit", "time": "time", **TWOWAY},
    ),
}


def true_values(name: str) -> pd.Series:
    """The parameters, and the effects from their N × N formulas."""
    truth = DESIGNS[name][0]
    w, eye, values = W.sparse.toarray(), np.eye(W.n), dict(truth)
    short = eye - truth.get("spatial_lag", 0) * w
    horizons = {"": short}
    if "time_lag" in truth:
        horizons = {
            "short ": short,
            "long ": short - truth["time_lag"] * eye - truth["space_time_lag"] * w,
        }
    for horizon, matrix in horizons.items():
        derivative = np.linalg.solve(matrix, truth["x"] * eye + truth.get("W.x", 0) * w)
        values[f"{horizon}direct"] = np.trace(derivative) / W.n
        values[f"{horizon}indirect"] = derivative.sum() / W.n - values[f"{horizon}direct"]
    return pd.Series(values)


def estimates(fit) -> pd.DataFrame:
    effects = fit.impacts()
    prefix = effects["horizon"] + " " if "horizon" in effects else ""
    return pd.concat([fit.tidy(), effects.set_axis(prefix + effects["effect"])])


def simulate(truth, periods, seed, sigma=None, **options) -> pd.DataFrame:
    if sigma is None:
        return sk.simulate.panel(W, periods, truth, **options, seed=seed)
    parts = [sk.simulate.regression(W, truth, sigma=sigma, seed=seed) for _ in range(periods)]
    return pd.concat(pd.DataFrame(p).assign(unit=W.ids, time=t) for t, p in enumerate(parts))


def one_draw(name: str, target: pd.Series, seed: np.random.Generator) -> pd.Series:
    truth, simulated, options = DESIGNS[name]
    simulated = {"periods": PERIODS} | simulated
    data = simulate(truth, simulated.pop("periods") + ("dynamic" in options), seed, **simulated)
    model = "sac" if "spatial_error" in truth else "sdm" if "spatial_lag" in truth else "slx"
    options = {"unit": "unit", "time": "time", "model": model, **options}
    fits = {"corrected": sk.panel("y ~ x", data, W, **options)}
    if fits["corrected"].correction not in ("none", "iterated") and "cov" not in options:
        fits["direct"] = sk.panel("y ~ x", data, W, **options | {"correction": "none"})
    rows = {}
    for kind, fit in fits.items():
        table = estimates(fit).reindex(target.index)
        rows[kind, "bias"] = table["estimate"] - target
        rows[kind, "cover"] = 100.0 * target.between(table["ci_lower"], table["ci_upper"])
    return pd.concat(rows)


def hausman_draw(seed: np.random.Generator) -> pd.Series:
    rejected = {}
    for model, truth in {"sar": {"x": 1.0, "spatial_lag": 0.3}, "sdm": SDM}.items():
        data = sk.simulate.panel(W, 5, truth, **RANDOM, seed=seed)
        fit = partial(sk.panel, "y ~ x", data, W, unit="unit", time="time", model=model)
        fits = fit(**UNIT), fit(**RANDOM)
        for method in ("contrast", "aligned", "regression"):
            rejected[model, method] = 100.0 * (sk.hausman(*fits, method).pvalue < 0.05)
    return pd.Series(rejected)


def decay_draw(name: str, seed: np.random.Generator) -> pd.Series:
    n, periods, theta, gamma, options = DECAYS[name]
    xy = np.random.default_rng(0).uniform(0, np.sqrt(n), (n, 2))
    d = np.linalg.norm(xy[:, None] - xy, axis=-1) + np.diag(np.full(n, np.inf))
    w = np.exp(-gamma * d) if options.get("decay") == "exponential" else d**-gamma
    w /= np.linalg.eigvalsh(w)[-1] if "normalize" in options else w.sum(axis=1, keepdims=True)
    effects = (seed.normal(size=n) + seed.normal(size=(periods, 1))) * (periods > 1)
    x = seed.normal(size=(periods, n)) + effects / 2
    y = x + theta * x @ w.T + effects + seed.normal(size=x.shape)
    time, unit = np.divmod(np.arange(x.size), n)
    columns = {"unit": unit, "time": time, "x": x.ravel(), "y": y.ravel()}
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy[unit].T + 1000))
    target = pd.Series({"x": 1, "W.x": theta, "decay": gamma, "indirect": theta * w.sum() / n})
    with collecting() as warnings:
        table = estimates(sk.slx_decay("y ~ x", data, id="unit", **options)).reindex(target.index)
    rows = {
        "bias": table["estimate"] - target,
        "cover": 100.0 * target.between(table["ci_lower"], table["ci_upper"]),
        "warned": pd.Series({"fits": 100.0 * bool(warnings)}),
    }
    return pd.concat({("corrected", key): row for key, row in rows.items()})


def decay_section(name: str, means: pd.Series) -> list[str]:
    warned = means["corrected", "warned", "fits"]
    lines = table(name, means, ["x", "W.x", "decay", "indirect"], {"corrected": ""})
    return [*lines, f"{warned:.1f}% of the fits warn.", ""]


def hausman_section(name: str, means: pd.Series) -> list[str]:
    lines = [f"### {name}", "", f"| | {' | '.join(means['sar'].index)} |", "|---" * 4 + "|"]
    for model in ("sar", "sdm"):
        rates = [marked(rate, 5) for rate in means[model]]
        lines.append(f"| {model.upper()}, rejected at 5% | {' | '.join(rates)} |")
    return [*lines, ""]


def marked(rate: float, target: float) -> str:
    """Bold if it is about three simulation errors off."""
    return f"{rate:.1f}" if abs(rate - target) <= 2 else f"**{rate:.1f}**"


def table(name: str, means: pd.Series, columns: list[str], kinds: dict[str, str]) -> list[str]:
    lines = [f"### {name}", "", f"| | {' | '.join(columns)} |", "|---" * (len(columns) + 1) + "|"]
    for kind, suffix in kinds.items():
        bias, cover = means[kind]["bias"][columns], means[kind]["cover"][columns]
        rates = [marked(rate, 95) for rate in cover]
        lines.append(f"| Bias{suffix} | {' | '.join(f'{b:z.3f}' for b in bias)} |")
        lines.append(f"| Coverage{suffix} | {' | '.join(rates)} |")
    return [*lines, ""]


def section(name: str, means: pd.Series) -> list[str]:
    kinds = {"corrected": ""} | ({"direct": ", uncorrected"} if "direct" in means else {})
    return table(name, means, list(true_values(name).index), kinds)


def causes_section(name: str, means: pd.Series) -> list[str]:
    truth, _, fits = causes.DESIGNS[name]
    return table(name, means, list(truth), {kind: f", {kind}" for kind in fits})


def counts_section(name: str, means: pd.Series) -> list[str]:
    zeros = f"{means['fit', 'zeros', 'rates']:.0f}% of the counts are zero."
    return [*table(name, means, ["rates", "x", "sigma"], {"fit": ""}), zeros, ""]


def rates_table(rates: pd.Series, target: float) -> list[str]:
    columns = rates.index.unique(1)
    lines = [f"| | {' | '.join(columns)} |", "|---" * (len(columns) + 1) + "|"]
    for kind in rates.index.unique(0):
        row = rates[kind].reindex(columns)
        cells = ("" if np.isnan(rate) else marked(rate, target) for rate in row)
        lines.append(f"| {kind} | {' | '.join(cells)} |")
    return [*lines, ""]


def panels_section(name: str, means: pd.Series) -> list[str]:
    if name in panels.RATES:
        return [f"### {name}", "", *rates_table(means, panels.RATES[name][1])]
    truth, _, fits = panels.DESIGNS[name]
    kinds = {kind: f", {kind}" * (kind != "default") for kind in fits}
    lines = table(name, means, list(truth), kinds)
    if "time_lag" in truth:
        lines += ["Rejected at 5%:", "", *rates_table(means.xs("size", level=1), 5)]
    warned = means.xs("warned", level=1).mean()
    return lines + [f"{warned:.1f}% of the fits warn.", ""] * bool(warned)


def probit_section(name: str, means: pd.Series) -> list[str]:
    return table(name, means, probit.columns(name), {"probit": ""})


def varying_section(name: str, means: pd.Series) -> list[str]:
    truth, _, _, fits = varying.DESIGNS[name]
    lines = table(name, means, list(truth), {kind: f", {kind}" * (len(fits) > 1) for kind in fits})
    sizes = [f"{means[k]['chow']['joint']:.1f}% ({k})" for k in fits if "regimes" in fits[k]]
    return lines + [f"Chow's test at 5% rejects {' and '.join(sizes)}.", ""] * bool(sizes)


def studies() -> dict[str, tuple]:
    """For each section: its seed, one draw, and how its means are written."""
    found = {
        name: (seed, partial(one_draw, name, true_values(name)), section)
        for seed, name in enumerate(DESIGNS)
    }
    found[HAUSMAN] = len(DESIGNS), hausman_draw, hausman_section
    for seed, name in enumerate(causes.DESIGNS, 1000):
        found[name] = seed, partial(causes.one_draw, name), causes_section
    for seed, name in enumerate(DECAYS, 1000):
        found[name] = seed, partial(decay_draw, name), decay_section
    for seed, name in enumerate(probit.DESIGNS, 2400):
        found[name] = seed, partial(probit.one_draw, name), probit_section
    for seed, name in enumerate(panels.DESIGNS, 2000):
        found[name] = seed, partial(panels.one_draw, name), panels_section
    for seed, (name, (draw, _)) in enumerate(panels.RATES.items(), 2100):
        found[name] = seed, draw, panels_section
    for seed, name in enumerate(counts.DESIGNS, 3300):
        found[name] = seed, partial(counts.one_draw, name), counts_section
    for seed, name in enumerate(varying.DESIGNS, 1800):
        found[name] = seed, partial(varying.one_draw, name), varying_section
    for seed, name in enumerate(local.DESIGNS, 2600):
        found[name] = seed, partial(local.one_draw, name), local.section
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=DRAWS, help="with another number, it only prints"
    )
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", default="", help="a regular expression for the designs to run")
    args = parser.parse_args()
    old = PAGE.read_text(encoding="utf-8").split(MARKER)[1]
    sections = {part.split("\n")[0]: f"### {part}" for part in old.split("### ")[1:]}
    everything = studies()
    for name, (seed, draw, written) in everything.items():
        if re.search(args.only, name):
            with parallel_config("loky"):
                draws = sk.simulate.repeat(draw, args.draws, seed=seed, n_jobs=args.jobs)
            sections[name] = "\n".join(written(name, draws.mean()))
            print(sections[name], flush=True)
    if args.draws == DRAWS:
        head = PAGE.read_text(encoding="utf-8").split(MARKER)[0]
        parts = [sections[name].strip() for name in everything if name in sections]
        text = "\n\n".join([head + MARKER, f"{DRAWS:,} draws of each design.", *parts])
        PAGE.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
