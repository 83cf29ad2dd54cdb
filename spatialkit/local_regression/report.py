"""A local regression in a table and in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialkit.core import display
from spatialkit.core.arrays import Vector
from spatialkit.core.display import number
from spatialkit.core.errors import count, listing
from spatialkit.linalg.dense import least_squares
from spatialkit.local_regression import diagnostics
from spatialkit.local_regression.search import CRITERIA
from spatialkit.local_regression.smoother import aicc
from spatialkit.local_regression.solution import Solution
from spatialkit.models.report.entries import COLUMNS, NUMBERS, Entry, Outcome

_HIGH_VIF = 10


def title(multiscale: bool) -> str:
    return f"{'Multiscale g' if multiscale else 'G'}eographically weighted regression"


def global_fit(fit: Solution) -> tuple[Vector, float]:
    """The coefficients and the AICc of least squares."""
    x, y = fit.x, fit.problem.design.y
    slopes = least_squares(x, y)
    return slopes, float(aicc(((y - x @ slopes) ** 2).sum(), np.array(len(slopes)), len(y)))


def r2(fit: Solution) -> float:
    y = fit.problem.design.y
    return float(1 - fit.rss / (len(y) * y.var()))


def kernel_label(fit: Solution) -> str:
    windows = fit.problem.windows
    kind, places = "adaptive" if windows.adaptive else "fixed", windows.places
    return f"{kind} {windows.kernel}; {places.metric.replace('_', '-')} distances"


def notes(fit: Solution) -> list[str]:
    problem, found = fit.problem, [*fit.problem.notes, *fit.warnings]
    if fit.centres.any():
        found.append("The regressors were centred, so the intercept is the outcome at their means.")
    for name, curve in fit.curves.items():
        chosen = fit.bandwidths[problem.design.names.index(name) if name else 0]
        narrower, whose = curve["aicc"][curve.index < chosen], f" of {name}" * bool(name)
        if narrower.isna().all():
            found.append(
                f"The bandwidth{whose} is the narrowest that "
                + ("every window can support" if len(narrower) else "was tried")
                + ", so the data may want a narrower one. Look at .plot('bandwidth')."
            )
    high = diagnostics.inflation(fit) > _HIGH_VIF
    if high.any():
        names = np.array(problem.design.names[problem.has_intercept :])[high.any(axis=0)]
        found.append(
            f"In {count(int(high.any(axis=1).sum()), 'window')} a variance inflation factor is "
            f"over {_HIGH_VIF} ({listing(names)}). There the slopes can trade off against each "
            "other, and draw patterns that are not real. See .collinearity()."
        )
    return found


def summary(fit: Solution, adjust: str, alpha: float) -> display.Text:
    design, settings, windows = fit.problem.design, fit.problem.settings, fit.problem.windows
    slopes, plain = global_fit(fit)
    low, middle, high = np.quantile(fit.params, [0, 0.5, 1], axis=0)
    shares = (diagnostics.pvalues(fit, adjust) <= alpha).mean(axis=0)
    table = pd.DataFrame(
        {"global": slopes, "lowest": low, "median": middle, "highest": high}, list(design.names)
    ).assign(significant=[f"{share:.0%}" for share in shares])
    how = f"chosen by {CRITERIA[settings.criterion]}" if fit.curves else "as given"
    widths = f"{windows.label(fit.bandwidths[0])}, {how}"
    if settings.multiscale:
        table["bandwidth"] = [f"{bandwidth:,.6g}" for bandwidth in fit.bandwidths]
        held = [name for name in design.names if name not in fit.curves]
        widths = f"in {'neighbours' if windows.adaptive else windows.places.unit}, {how}"
        widths += f", but given for {listing(held)}" * bool(held and fit.curves)
    rule = "not adjusted" if adjust == "none" else f"adjusted by {diagnostics.RULES[adjust]}"
    facts = {
        "Places": f"{windows.n:,}",
        "Kernel": kernel_label(fit),
        "Bandwidth": widths,
        "Parameters": f"{fit.trace:,.2f} in effect, the trace of the hat matrix",
        "AICc": f"{fit.aicc:,.2f}, against {plain:,.2f} for least squares",
        "R²": number(r2(fit)),
        "Significant": f"share of places, by two-sided t tests at level {alpha:g}, {rule}",
    }
    return display.report(
        f"{title(settings.multiscale)} of {design.outcome}", table, facts, notes(fit)
    )


def explain(fit: Solution, adjust: str) -> display.Text:
    design, (slopes, plain) = fit.problem.design, global_fit(fit)
    gain, significant = plain - fit.aicc, diagnostics.pvalues(fit, adjust) <= 0.05
    verdict = (
        f"Its AICc is {gain:,.1f} below that of one regression for the whole map, so something "
        "differs between places, if only the intercept."
        if gain > 4
        else f"Its AICc is {fit.aicc:,.1f}, against {plain:,.1f} for one regression for the whole "
        "map. That is no clear gain, so the patterns in its maps may be noise."
    )
    terms = [
        f"The {'intercept' if name == 'Intercept' else f'slope of {name}'} runs from "
        f"{number(local.min(), 3)} to {number(local.max(), 3)} (global: {number(slope, 3)}), and "
        f"differs from zero in {count(int(shown.sum()), 'place')}."
        for name, local, slope, shown in zip(
            design.names, fit.params.T, slopes, significant.T, strict=True
        )
    ]
    return display.paragraphs(
        f"This fits {design.outcome} around each of {len(design.y):,} places, with "
        f"{fit.trace:,.1f} parameters in effect. {verdict}",
        " ".join(terms[fit.problem.has_intercept :] or terms),
        "Those counts allow for the number of tests. They do not show that a slope varies: "
        "windows overlap, so even noise gives smooth maps. Ask .variation_test(). A missing "
        "variable, a curve fitted as a line, or correlated errors can also pass for a varying "
        "slope, and the standard errors assume independent errors of one variance.",
        *notes(fit),
    )


def entry(fit: Solution) -> Entry:
    """The likelihood counts tr S parameters and the variance, as mgwr's does."""
    design, n, k = fit.problem.design, len(fit.params), fit.trace + 1
    medians = {"term": design.names, "estimate": np.median(fit.params, axis=0)}
    llf = -n / 2 * (np.log(2 * np.pi * fit.rss / n) + 1)
    measures = {
        "observations": n,
        "log-likelihood": llf,
        "AIC": 2 * k - 2 * llf,
        "BIC": k * np.log(n) - 2 * llf,
        "pseudo-R²": r2(fit),
        "sigma_e": np.sqrt(fit.rss / fit.df),
        "effective parameters": fit.trace,
    }
    sample = Outcome.of(NUMBERS, design)
    shown = (
        "the medians of the local coefficients, which have no standard error. AIC flatters a "
        f"local fit: its AICc is {fit.aicc:,.2f}, against {global_fit(fit)[1]:,.2f} for least "
        "squares."
    )
    return Entry(
        "MGWR" if fit.problem.settings.multiscale else "GWR",
        pd.DataFrame(medians).assign(section="coefficients").reindex(columns=COLUMNS),
        measures,
        (shown, *notes(fit)),
        sample,
        sample.obstacle,
        "To set a local fit against global ones, also use sk.cross_validate with blocks=.",
    )
