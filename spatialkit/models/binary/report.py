"""A probit as a table, in sentences, and as a column of a comparison."""

from __future__ import annotations

import pandas as pd

from spatialkit.core import display
from spatialkit.core.display import number
from spatialkit.models.binary import effects
from spatialkit.models.binary.solution import BinarySolution
from spatialkit.models.infer.goodness import aic, bic
from spatialkit.models.infer.intervals import coefficients
from spatialkit.models.interpret.impacts import Request, cautions
from spatialkit.models.report.entries import COLUMNS, Entry, Outcome
from spatialkit.models.report.explanation import (
    ASSOCIATIONS,
    effect_sentences,
    spatial_parameter,
    spills,
)
from spatialkit.models.report.summary import notes_of

_SCALE = "Coefficients are on the latent scale. For effects on the probability, use .impacts()."


def summary(fit: BinarySolution, alpha: float) -> display.Text:
    design, estimate = fit.design, fit.estimate
    yeses = f"{design.y.sum():,.0f} ({design.y.mean():.1%})"
    facts = {
        "Formula": design.formula,
        "Observations": f"{len(design.y):,}, of which {yeses} are yes",
        **fit.matrices.labels(),
        "Method": f"{estimate.method}; ε has variance 1",
        "Inference": f"{estimate.cov_label}; two-sided; {100 * (1 - alpha):g}% intervals",
        "Likelihood": f"log-likelihood {estimate.llf:.3f}, AIC {aic(fit):.2f}, BIC {bic(fit):.2f}",
        "Fit": f"McFadden's pseudo-R² {fit.pseudo_r2:z.4f}",
    }
    heading = fit.options.switches.title.replace(" model", " probit")
    heading = f"{'Probit' if fit.options.model == 'ols' else heading} of {design.outcome}"
    table = coefficients(fit, alpha).rename_axis(None)
    return display.report(heading, table, facts, [*notes_of(fit), _SCALE])


def explain(fit: BinarySolution) -> display.Text:
    propensity = f"the propensity for {fit.design.outcome}"
    return display.paragraphs(
        *(spatial_parameter(fit, name, propensity) for name in fit.matrices.axes),
        "The coefficients act on a latent propensity that has no unit. The effects below are on "
        "the probability of a yes, averaged over the places. They are largest where it is near "
        "one half." + " This model has no spillovers." * (not spills(fit)),
        *_effects(fit),
        *cautions(fit),
        *notes_of(fit),
        ASSOCIATIONS,
    )


def _effects(fit: BinarySolution) -> list[str]:
    changes = effects.changes_of(fit, "factor")

    def opening(variable: str, direct: str) -> str:
        change = f"Being in {variable}" if "[T." in variable else f"Going from 0 to 1 in {variable}"
        if changes[variable].start is None:
            change = f"Each unit of a small rise in {variable}"
        return f"{change} goes with a change of {direct} in the same place."

    return effect_sentences(fit, effects.impacts(fit, Request()), opening, _points)


def _points(effect: float) -> str:
    return f"{number(100 * effect, 2)} percentage points"


def entry(fit: BinarySolution, with_impacts: bool) -> Entry:
    parts = [coefficients(fit).reset_index().assign(section="coefficients")]
    if with_impacts and len(table := effects.reported_impacts(fit, Request())):
        parts.append(table.assign(term=table["variable"], section=table["effect"] + " effects"))
    measures = {
        "observations": len(fit.design.y),
        "log-likelihood": fit.estimate.llf,
        "AIC": aic(fit),
        "BIC": bic(fit),
        "pseudo-R²": fit.pseudo_r2,
    }
    sample = Outcome.of("yes or no", fit.design)
    return Entry(
        fit.label,
        pd.concat([part[COLUMNS] for part in parts], ignore_index=True),
        measures,
        fit.estimate.warnings,
        sample,
        sample.obstacle,
        "Compare effects on the probability, not a probit's coefficients: each model has a latent "
        "scale of its own. A probit's pseudo-R² is McFadden's.",
    )
