"""A fit in plain sentences."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from spatialkit.core import display
from spatialkit.core.display import number, p_phrase
from spatialkit.models.estimate.solution import Solution
from spatialkit.models.infer.chow import chow_test
from spatialkit.models.infer.diagnostics import absorbs_autocorrelation, diagnostics, suggestion
from spatialkit.models.infer.first_stage import first_stage
from spatialkit.models.infer.intervals import coefficients
from spatialkit.models.interpret.impacts import Request, cautions, impacts, regime_impacts
from spatialkit.models.interpret.stability import stability_of
from spatialkit.models.report.posterior import sentences_of
from spatialkit.models.report.summary import notes_of
from spatialkit.models.specify.options import DEPENDENT
from spatialkit.models.specify.switches import ERROR, EXPONENT, MOVING_AVERAGE, SPACE_TIME_LAG

_MOST_VARIABLES = 6
ASSOCIATIONS = (
    "These are associations, given this formula and these weights. An omitted variable with "
    "a spatial pattern of its own looks just like a spillover."
)
_RANDOM = (
    "Random effects use differences between units too, and must be unrelated to the regressors "
    "(see sk.hausman)."
)
_EFFECTS_MEAN = {
    "none": (
        "With no effects, lasting differences between units and common shocks both end up in "
        "the estimates."
    ),
    "unit": (
        "Unit effects remove all that is constant in a unit, so the estimates come from changes "
        "over time. Shocks common to all units remain, and can pass for spatial dependence."
    ),
    "time": (
        "Time effects remove shocks common to all units. Lasting differences between units remain."
    ),
    "twoway": (
        "The effects remove all that is constant in a unit, and all that is common to a period."
    ),
    "random": _RANDOM,
    "kkp": _RANDOM,
    "random_time": (
        "Random period effects are shocks common to all units, and must be unrelated to the "
        "regressors. Lasting differences between units remain."
    ),
    "random_twoway": (
        "Random effects of units and of periods must both be unrelated to the regressors "
        "(see sk.hausman)."
    ),
}


def explain(fit: Solution) -> display.Text:
    has_first_stage = fit.design.endogenous and not fit.options.uses_past
    return display.paragraphs(
        *(spatial_parameter(fit, name, fit.design.outcome) for name in fit.spatial_names),
        *sentences_of(fit.estimate.posterior),
        *(_panel_context(fit) if fit.is_panel else ()),
        _how_to_read(fit),
        *_regimes(fit),
        *_effects(fit),
        *(caution for caution in cautions(fit) if caution not in notes_of(fit)),
        *(first_stage(fit).explain().split("\n\n") if has_first_stage else ()),
        *_readings(fit),
        *(n for n in notes_of(fit) if not (has_first_stage and "See .first_stage()" in n)),
        ASSOCIATIONS * (not fit.design.endogenous),
    )


def spatial_parameter(fit: Solution, name: str, outcome: str) -> str:
    row = coefficients(fit).T[name]
    found = f"{name} is {number(row['estimate'], 3)}"
    if pd.isna(row["pvalue"]):
        return f"{found}, with no valid standard error."
    found += f" (95% interval {number(row['ci_lower'], 3)} to {number(row['ci_upper'], 3)})"
    is_error = name.startswith((ERROR, MOVING_AVERAGE))
    subject = f"the unexplained part of {outcome}" if is_error else outcome
    if row["pvalue"] > 0.05:
        return f"{found}: no clear sign that {subject} depends on its neighbours."
    direction = "higher" if (row["estimate"] > 0) != (name == EXPONENT) else "lower"
    aside = {
        EXPONENT: " A negative exponent means that neighbours are alike.",
        MOVING_AVERAGE: " A shock reaches the neighbours, and stops there.",
    }.get(name, "")
    return (
        f"{found}: given the regressors, {subject} is {direction} where its neighbours' is high."
        + aside
    )


def _regimes(fit: Solution) -> list[str]:
    if fit.design.regimes is None:
        return []
    table, sentences = regime_impacts(fit, Request()), chow_test(fit).explain().split("\n\n")
    totals = table[table["effect"] == "total"].drop_duplicates(["regime", "variable"])
    kind = "short-run " * bool(fit.options.dynamic) + "total " * spills(fit)
    for variable, rows in list(totals.groupby("variable", sort=False))[:_MOST_VARIABLES]:
        each = (f"in {row['regime']}, {_size(row)}" for _, row in rows.iterrows())
        sentences.append(f"The {kind}effect of {variable} by regime: {'; '.join(each)}.")
    return [*sentences, "What follows is averaged over all regimes." * bool(len(totals))]


def _how_to_read(fit: Solution) -> str:
    if fit.matrices.lag is not None:
        return (
            "The coefficients are not marginal effects. A change in one place moves its "
            "neighbours, then theirs, and part of that comes back. The impacts count all of it."
        )
    if fit.options.dynamic:
        return (
            "The coefficients are the immediate effects only. The impacts follow them through time."
        )
    if fit.design.lags:
        return (
            "Spillovers in this model reach the neighbours, through the lagged regressors, "
            "and stop there."
        )
    return (
        "This model has no spillovers: a change in a regressor moves the outcome in "
        "that place only."
    )


def _panel_context(fit: Solution) -> list[str]:
    options, effects = fit.options, fit.options.effects
    if fit.fits_period_means:
        effects = {"none": "time", "unit": "twoway"}.get(effects, effects)
    sentences = (
        [_EFFECTS_MEAN[effects]]
        if not options.factors
        else [
            "Common factors take up shocks that hit all units at once, each with its own strength. "
            "What is left for the spatial parameters is dependence between neighbours "
            "in particular."
        ]
    )
    if options.is_random:
        effects_variance = np.nansum([fit.estimate.sigma2_u, fit.estimate.sigma2_t])
        share = effects_variance / (effects_variance + fit.estimate.sigma2)
        sentences[0] += f" They make up {share:.0%} of the error variance."
    if (
        options.correction == "none"
        and fit.design.within.removed
        and options.method == "ml"
        and np.isinf(fit.estimate.df_resid)
    ):
        sentences.append(
            "No correction was made for estimating the effects, so some bias of order 1/T or 1/N "
            "remains, and standard errors are too small. See correction='auto'."
        )
    if len(fit.design.y) < fit.n_units * fit.n_periods:
        sentences.append(
            "The panel is unbalanced. The estimates assume that rows are absent for reasons "
            "unrelated to the errors"
            + (
                ", and that an absent unit has no effect on its neighbours. If it exists and is "
                "only unobserved, spillovers are measured with error, and tend to look smaller."
                if spills(fit)
                else "."
            )
        )
    if options.dynamic and fit.process.is_stable:
        sentences.append(stability_of(fit).explain().split("\n")[0])
    return sentences


def spills(fit: Solution) -> bool:
    return bool(fit.matrices.lag or fit.design.lags or SPACE_TIME_LAG in fit.params)


def _effects(fit: Solution) -> list[str]:
    when = " and period" * bool(fit.options.dynamic)

    def opening(variable: str, direct: str) -> str:
        change = f"Being in {variable}" if "[T." in variable else f"A rise of one in {variable}"
        return (
            f"{change} goes with a change in {fit.design.outcome} of {direct} in the same "
            f"place{when}."
        )

    return effect_sentences(fit, impacts(fit, Request()), opening)


def _plain(effect: float) -> str:
    return number(effect, 3)


def effect_sentences(
    fit: Solution,
    table: pd.DataFrame,
    opening: Callable[[str, str], str],
    written: Callable[[float], str] = _plain,
) -> list[str]:
    """``opening`` makes a sentence of a variable and its direct effect."""
    sentences, groups = [], list(table.groupby("variable", sort=False))
    for variable, rows in groups[:_MOST_VARIABLES]:
        direct, indirect, total, *later = (_size(row, written) for _, row in rows.iterrows())
        sentence = opening(str(variable), direct)
        if spills(fit):
            sentence += (
                f" If all other places change too, that adds {indirect}, for a total of {total}."
            )
        if later:
            sentence += (
                f" In the long run the direct effect is {later[0]} and the total {later[2]}."
            )
        sentences.append(sentence)
    if len(groups) > _MOST_VARIABLES:
        sentences.append(f"See .impacts() for the other {len(groups) - _MOST_VARIABLES}.")
    return sentences


def _size(effect: pd.Series, written: Callable[[float], str] = _plain) -> str:
    doubt = " (not clearly different from zero)" if effect["pvalue"] > 0.05 else ""
    return written(effect["estimate"]) + doubt


def _readings(fit: Solution) -> list[str]:
    """What the tests say about this fit, in sentences."""
    if fit.estimate.tests:
        return _past_readings(fit)
    if fit.matrices.w is None or not fit.matrices.w.n_links:
        return ["No weights were given, so the residuals were not tested for spatial dependence."]
    tests = diagnostics(fit)
    p = tests["pvalue"]
    given = [name for name in p.dropna().index if "_given_" in name]
    name, label = (given[0], "LM test") if given else ("moran", "Moran's I")
    if not fit.matrices.axes and p.get("lm_sarma", 1) <= 0.05 < p["moran"]:
        name, label = "lm_sarma", "joint LM test"  # Moran's I can miss an omitted lag
    if np.isnan(p[name]):
        return []
    if p[name] > 0.05 and name == "moran" and absorbs_autocorrelation(fit):
        sentences = [
            f"Moran's I finds nothing in the residuals ({p_phrase(p[name])}), but that says "
            "little: the fitted spatial parameters absorb it even in a wrong model. Compare with "
            "other models and other weights."
        ]
    elif p[name] > 0.05:
        sentences = [
            f"The residuals show no clear spatial dependence ({label}, {p_phrase(p[name])})."
        ]
    elif fit.options.cov in DEPENDENT and fit.matrices.lag is None:
        sentences = [
            f"Neighbours' residuals are related ({label}, {p_phrase(p[name])}). These standard "
            "errors allow for that, within their reach, but not for an omitted spillover."
        ]
    else:
        advice = (
            _advice(tests)
            if "lm_lag" in p and not fit.matrices.axes
            else "Try a richer model, or other weights."
        )
        sentences = [
            f"Spatial dependence is left in the residuals ({label}, {p_phrase(p[name])}), so the "
            f"standard errors, and perhaps the estimates, are not to be trusted. {advice}"
        ]
    if p.get("breusch_pagan", 1) <= 0.05 and fit.dependence is None and not fit.options.is_random:
        fix = (
            "method='gmm' with cov='robust'"
            if fit.matrices.axes and not fit.is_panel
            else "cov='robust'"
        ) + ", in one of the eight usual models" * bool(fit.options.other_filters)
        if fit.estimate.posterior is not None:
            fix = "method='gmm' with cov='robust'"
        sentences.append(
            f"The error variance changes with the regressors (Breusch–Pagan, "
            f"{p_phrase(p['breusch_pagan'])}). Compare with {fix}."
        )
    return sentences


def _past_readings(fit: Solution) -> list[str]:
    readings = {
        "hansen": ("Hansen's test", "the instruments: some are not valid, or a term is missing"),
        "hansen_levels": ("Its difference", "the instruments for the levels. Use difference GMM"),
        "ar2": ("The AR(2) test", "errors without serial correlation, which these lags need"),
    }
    sentences = []
    for name, (test, subject) in readings.items():
        if name in fit.estimate.tests and (p := fit.estimate.tests[name].pvalue) >= 0:
            passed = f"does not reject {re.split('[:.,]', subject)[0]}"
            sentences.append(
                f"{test} ({p_phrase(p)}) {f'rejects {subject}' if p <= 0.05 else passed}."
            )
    caution = "These tests have little power with many instruments, and none shows they are strong."
    return [" ".join([*sentences, caution])]


def _advice(tests: pd.DataFrame) -> str:
    return {
        "sar": "The LM tests point to a spatial lag (model='sar').",
        "sem": "The LM tests point to a spatial error (model='sem').",
    }.get(
        suggestion(tests["pvalue"]),
        "The LM tests do not single out a lag or an error; model='sdm' covers both.",
    )
