"""A fitted count model as a record, and its tables and sentences."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spatialkit.core import display
from spatialkit.core.arrays import Vector
from spatialkit.core.errors import check_fraction, listing
from spatialkit.counts.estimation import Estimate
from spatialkit.counts.places import Units, per_phrase, readable_per

EFFECTS = {
    "none": "no spatial term",
    "slx": "lagged regressors",
    "icar": "an intrinsic CAR effect",
    "bym2": "a BYM2 effect",
}
FAMILIES = {"poisson": "Poisson", "negative_binomial": "Negative binomial"}


@dataclass(frozen=True, eq=False)
class CountModel:
    """Arrays are in the order of ``units.ids``. ``facts`` state the conventions."""

    formula: str
    model: str
    family: str
    outcome: str
    names: tuple[str, ...]
    y: Vector
    exposure: Vector
    units: Units
    estimate: Estimate
    facts: Mapping[str, str]
    notes: tuple[str, ...]
    shared_columns: Sequence[Hashable]
    ranges: Vector  # of the regressors

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.estimate.warnings + self.notes

    @property
    def is_bayesian(self) -> bool:
        return self.model in ("icar", "bym2")

    @property
    def overall(self) -> float:
        return float(self.y.sum() / self.exposure.sum())

    @property
    def title(self) -> str:
        return f"{FAMILIES[self.family]} model of {self.outcome}, with {EFFECTS[self.model]}"

    @property
    def measures(self) -> dict[str, float]:
        n, llf, (waic, effective, looic) = len(self.y), self.estimate.llf, self.estimate.criteria
        k = len(self.names) + len(self.estimate.variances)
        return {
            "observations": n,
            "log-likelihood": llf,
            "AIC": 2 * k - 2 * llf,
            "BIC": k * np.log(n) - 2 * llf,
            "WAIC": waic,
            "effective parameters": effective,
            "LOOIC": looic,
        }


def parameters(fit: CountModel, alpha: float) -> pd.DataFrame:
    alpha, estimate = check_fraction("alpha", alpha), fit.estimate
    beta = estimate.beta
    columns = {
        "estimate": beta.weights @ beta.centre,
        "std_error": np.sqrt(np.diag(estimate.covariance)),
        "pvalue": 2 * np.minimum(beta.above(0), beta.below(0)),
        "ci_lower": beta.quantile(alpha / 2),
        "ci_upper": beta.quantile(1 - alpha / 2),
    }
    table = pd.DataFrame(columns, pd.Index(fit.names, name="term"))
    for name, values in estimate.variances.items():
        mean, tails = estimate.mass @ values, [alpha / 2, 1 - alpha / 2]
        if fit.is_bayesian:
            error = np.sqrt(estimate.mass @ (values - mean) ** 2)
            ends = np.quantile(values, tails, weights=estimate.mass, method="inverted_cdf")
        else:
            error = mean * estimate.log_error
            ends = mean * np.exp(np.minimum(special.ndtri(tails) * estimate.log_error, 700))
        table.loc[name] = np.r_[mean, error, np.nan, ends]
    return table


def rate_ratios(fit: CountModel, alpha: float) -> pd.DataFrame:
    table = parameters(fit, alpha).loc[[name for name in fit.names if name != "Intercept"]]
    logs = table[["estimate", "ci_lower", "ci_upper"]].rename(columns={"estimate": "rate_ratio"})
    with np.errstate(over="ignore"):
        return logs.apply(np.exp)


def summary(fit: CountModel, alpha: float) -> display.Text:
    table, measures = parameters(fit, alpha), fit.measures
    kind = "credible" if fit.is_bayesian else "Wald"
    facts = {
        "Units": f"{len(fit.y):,}, with {fit.y.sum():,.0f} events; {np.sum(fit.y == 0):,} had none",
        **fit.facts,
        "Intervals": f"{100 * (1 - alpha):g}%, {kind}",
    }
    if fit.is_bayesian:
        table = table.drop(columns="pvalue").rename(columns={"estimate": "mean", "std_error": "sd"})
    else:
        facts["Log-likelihood"] = f"{fit.estimate.llf:.2f} (AIC {measures['AIC']:.2f})"
    facts["WAIC"] = f"{measures['WAIC']:.1f} ({measures['effective parameters']:.1f} parameters)"
    facts["LOOIC"] = f"{measures['LOOIC']:.1f}"
    return display.report(fit.title, table, facts, fit.cautions)


def _ratio_sentence(name: str, logs: Vector, span: float) -> str:
    """The rise is a power of ten, if one unit would give a ratio of 1.00 or an absurd one."""
    size = np.abs(logs).max()
    is_readable = 0.005 <= size <= 10 or not 0 < size < np.inf or "[" in name
    rise = 1 if is_readable else 10 ** np.ceil(np.log10(0.05 / size))
    rise = min(rise, 10 ** np.floor(np.log10(max(span, 1))))  # a dummy cannot rise by 100
    digits = 3 if rise * size >= 0.05 else 5
    with np.errstate(over="ignore"):
        ratio, low, high = np.exp(rise * logs)
    return (
        f"A rise of {'one' if rise == 1 else f'{rise:,.10g}'} in {name} multiplies the rate by "
        f"{ratio:.{digits}g} (95% interval {low:.{digits}g} to {high:.{digits}g}"
        f"{', which includes no change' * bool(low <= 1 <= high)})."
    )


def explain(fit: CountModel) -> display.Text:
    table, ratios, per = parameters(fit, 0.05), rate_ratios(fit, 0.05), readable_per(fit.overall)
    logs = table.loc[ratios.index[:8], ["estimate", "ci_lower", "ci_upper"]]
    ranges = dict(zip(fit.names, fit.ranges, strict=True))
    sentences = [
        _ratio_sentence(str(name), row.to_numpy(), ranges[str(name)])
        for name, row in logs.iterrows()
    ]
    if fit.shared_columns:
        sentences.append(
            f"Several terms use {listing(fit.shared_columns)}. Each ratio holds the other terms "
            "fixed, so none is the whole effect."
        )
    if len(ratios) > 8:
        sentences.append("rate_ratios() has the other terms.")
    raw, rate = per * fit.y / fit.exposure, per * fit.estimate.rate
    spans = (
        f"The raw rates run from {raw.min():.3g} to {raw.max():.3g}{per_phrase(per)}, and the "
        f"model's from {rate.min():.3g} to {rate.max():.3g}."
    )
    if not fit.is_bayesian:
        caution = (
            "The intervals take the units as independent, and those of the rates are for the "
            "regression line alone. model='bym2' lets each unit differ from it."
        )
        return display.paragraphs(" ".join(sentences), spans, caution, *fit.cautions)
    chance = fit.estimate.log_rate.above(np.log(fit.overall))
    spans += (
        f" In {np.sum(chance > 0.95):,} of {len(chance):,} units, the probability that the rate "
        f"exceeds the overall {per * fit.overall:.3g} is above 95%."
    )
    sigma = float(fit.estimate.mass @ fit.estimate.variances["sigma"])
    left = (
        f"Beyond the formula, a unit's log rate typically differs by {sigma:.2f} (sigma), a "
        f"factor of {np.exp(sigma):.2f}."
    )
    if "spatial_share" in fit.estimate.variances:
        share, low, high = table[["estimate", "ci_lower", "ci_upper"]].T["spatial_share"]
        left += f" {share:.0%} of that variance is shared with neighbours ({low:.0%} to {high:.0%})"
        left += ": the data say little about this split." if high - low > 0.6 else "."
    caution = "Smoothing can flatten a real peak in a small place." + bool(len(ratios)) * (
        " A rate ratio compares places, not people. It can also shift when a regressor has the "
        "same pattern as the spatial effect, so compare it with model='none'."
    )
    return display.paragraphs(" ".join(sentences), spans, left, caution, *fit.cautions)
