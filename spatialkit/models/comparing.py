"""The public functions that take fits: tables of several, and tests between or on them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from spatialkit.core.arrays import Seed
from spatialkit.core.errors import SpatialKitError
from spatialkit.inputs.door import public
from spatialkit.inputs.values import VariableLike
from spatialkit.models.fit import Fit, solution_of
from spatialkit.models.infer.cross_dependence import CDTest, TimeSeries, cross_dependence
from spatialkit.models.infer.hausman import hausman_test
from spatialkit.models.infer.hypotheses import Test
from spatialkit.models.infer.nesting import likelihood_ratio
from spatialkit.models.panel_fit import PanelFit
from spatialkit.models.probit_fit import ProbitFit, binary_solution_of
from spatialkit.models.report.comparison import Comparison, comparison_of, linear_entry
from spatialkit.models.report.entries import Comparable, Entry, entry_of
from spatialkit.weights.weights import WeightsLike, as_graph

Fitted: TypeAlias = Fit | Comparable


@public
def compare(
    *fits: Fitted | Sequence[Fitted] | Mapping[str, Fitted], impacts: bool = True, digits: int = 3
) -> Comparison:
    """Set fits side by side.

    Parameters
    ----------
    *fits
        As in ``compare(a, b)``, or ``compare({"name": a, ...})`` to label them. A GWR shows the
        medians of its coefficients.
    impacts
        False leaves out the direct, indirect and total effects.
    digits
        The decimals that are shown.

    Returns
    -------
    Comparison
        It shows as a table, and has ``to_frame``, ``tidy``, ``to_latex``, ``to_markdown`` and
        ``to_html``.

    Examples
    --------
    >>> import spatialkit as sk
    >>> data = sk.datasets.load("columbus")
    >>> w = sk.weights.contiguity(data, id="id")
    >>> fits = [sk.regress("crime ~ income", data, w, model) for model in ("ols", "sar")]
    >>> sk.compare(*fits).to_frame().loc[("fit", "AIC")].idxmin()
    'SAR'
    """
    given = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    if not given:
        raise SpatialKitError("Pass at least one fitted model.")
    if isinstance(given, Mapping):
        return comparison_of({str(n): _entry(fit, impacts) for n, fit in given.items()}, digits)
    entries = [_entry(fit, impacts) for fit in given]
    names = [entry.label for entry in entries]
    repeats = Counter(names)
    labels = [f"{name} ({i})" if repeats[name] > 1 else name for i, name in enumerate(names, 1)]
    return comparison_of(dict(zip(labels, entries, strict=True)), digits)


def _entry(fit: object, with_impacts: bool) -> Entry:
    if isinstance(fit, Comparable):
        return entry_of(fit, with_impacts)
    if not isinstance(fit, Fit):
        raise SpatialKitError(f"sk.compare takes a fitted model; got {type(fit).__name__}.")
    return linear_entry(solution_of(fit), with_impacts)


@public
def lr_test(first: Fit | ProbitFit, second: Fit | ProbitFit) -> Test:
    """The likelihood-ratio test of two nested fits.

    Parameters
    ----------
    first, second
        Maximum likelihood fits to the same outcome and rows, in either order. SEM counts as
        nested in SDM (the common-factor restriction). What is not nested is refused.

    Returns
    -------
    Test
        With ``statistic``, ``df``, ``pvalue`` and ``null``.

    Examples
    --------
    >>> import spatialkit as sk
    >>> data = sk.datasets.load("columbus")
    >>> w = sk.weights.contiguity(data, id="id")
    >>> fits = [sk.regress("crime ~ income + house_value", data, w, m) for m in ("ols", "sar")]
    >>> round(sk.lr_test(*fits).statistic, 2)
    9.41
    """
    for fit in (first, second):
        if not isinstance(fit, Fit | ProbitFit):
            raise SpatialKitError(
                "sk.lr_test takes a fitted model of sk.regress, sk.panel or sk.probit; got "
                f"{type(fit).__name__}. For count models use sk.compare, and for a GWR its "
                ".variation_test()."
            )
    if isinstance(first, ProbitFit) or isinstance(second, ProbitFit):
        return likelihood_ratio(binary_solution_of(first), binary_solution_of(second))
    return likelihood_ratio(solution_of(first), solution_of(second))


@public
def hausman(
    first: Fit, second: Fit, method: str = "contrast", *, params: Sequence[str] | None = None
) -> Test:
    """Are random effects unrelated to the regressors, as they must be?

    Parameters
    ----------
    first, second
        A fit with unit fixed effects and the same model with random effects, in either order.
    method
        "contrast" compares their estimates. "aligned" does so with both covariances taken at the
        random-effects estimates, which keeps its size in small panels. "regression" adds the unit
        means of the regressors to the random-effects model and tests those.
    params
        The parameters to contrast. The default is the slopes and ``spatial_lag``.

    Returns
    -------
    Test
        With ``statistic``, ``df``, ``pvalue`` and ``null``.

    References
    ----------
    Hausman (1978). Specification tests in econometrics.
    Mundlak (1978). On the pooling of time series and cross section data.

    Examples
    --------
    >>> import spatialkit as sk
    >>> w = sk.weights.lattice(10, 10)
    >>> data = sk.simulate.panel(w, 5, {"x": 1}, effects="unit", seed=1)  # related to x
    >>> keys = {"unit": "unit", "time": "time", "model": "ols"}
    >>> fits = [sk.panel("y ~ x", data, **keys, effects=e) for e in ("unit", "random")]
    >>> sk.hausman(*fits, "regression").pvalue < 0.001
    True
    """
    return hausman_test(solution_of(first), solution_of(second), method, params)


@public
def cd_test(
    y: PanelFit | VariableLike,
    data: pd.DataFrame | None = None,
    *,
    unit: Hashable = None,
    time: Hashable = None,
    w: WeightsLike | None = None,
    method: str = "pesaran",
    seed: Seed = None,
) -> CDTest:
    """Do the units move together over time?

    CD = √(T / pairs) · Σ r_ij, over the correlations of all pairs of units.

    Parameters
    ----------
    y
        A panel fit, for its filtered residuals, or a variable.
    data, unit, time
        For a variable: the long table, and its columns of ids and periods.
    w
        With weights, only pairs of neighbours count: the local test.
    method
        "pesaran" is biased after time effects or factors. "weighted" gives each unit a random
        sign, which removes the bias and much of the power; it pools 30 draws. "enhanced" restores
        power by adding the correlations that are too large for chance.
    seed
        For those signs.

    Returns
    -------
    CDTest
        With ``statistic``, ``pvalue`` and ``mean_correlation``.

    References
    ----------
    Pesaran (2015). Testing weak cross-sectional dependence in large panels.
    Juodis and Reese (2022). The incidental parameters problem in testing for remaining
        cross-section correlation.

    Examples
    --------
    >>> import spatialkit as sk
    >>> states = sk.datasets.load("cigarettes")
    >>> round(sk.cd_test("ln_sales", states, unit="state", time="year").statistic, 2)
    101.52
    """
    if isinstance(y, PanelFit):
        series = TimeSeries.of_residuals(solution_of(y))
    elif data is None or unit is None or time is None:
        raise SpatialKitError("Give a fit of sk.panel, or a variable with data=, unit= and time=.")
    else:
        series = TimeSeries.of_variable(y, data, unit, time)
    return cross_dependence(series, None if w is None else as_graph(w), method, seed)
