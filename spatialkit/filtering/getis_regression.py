"""The Getis filter of a whole regression, and the function that serves both uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialkit.autocorrelation.sample import prepare
from spatialkit.core import display
from spatialkit.core.arrays import Vector
from spatialkit.core.errors import SpatialKitError, check_choice, listing, nearest_hint, warn
from spatialkit.filtering import getis
from spatialkit.filtering.regression import FilteredRegression, change, noted
from spatialkit.inputs import formulas
from spatialkit.inputs.door import public
from spatialkit.inputs.expressions import Expression
from spatialkit.inputs.tables import check_frame, has_field
from spatialkit.inputs.terms import Terms, named
from spatialkit.inputs.values import VariableLike
from spatialkit.models.fit import Fit, solution_of
from spatialkit.models.regress import regress
from spatialkit.weights.weights import WeightsLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILTERED = (
    "The outcome is filtered, so R² and AIC cannot be compared with those of other models. "
    "Standard errors treat the filtered values as if they were data."
)


@public
def getis_filter(
    y: VariableLike,
    w: WeightsLike,
    data: pd.DataFrame | None = None,
    *,
    unfiltered: str | Sequence[str] = (),
    cov: str = "observed",
) -> getis.GetisFilter | GetisRegression:
    """Remove positive autocorrelation from amounts: y_i becomes y_i · E[Gi] / Gi (Getis 1995).

    That is y_i times the mean of all other units, over the weighted mean of its neighbours.
    Values must not be negative. An island keeps its value.

    Parameters
    ----------
    y
        A column name, an expression, a Series or an array. Given a formula such as "y ~ x1 +
        log(x2)", the outcome and each variable are filtered, after any transformation and before
        any interaction, and the regression is fitted to the results.
    w
        Spatial weights, or a libpysal Graph or W.
    data
        The table that holds ``y``. Its rows are matched to the weights by id.
    unfiltered
        Variables of the formula that stay as they are. Categories and 0/1 dummies always do.
    cov
        For a formula, as in ``sk.regress``.

    Returns
    -------
    GetisFilter or GetisRegression
        For a variable, its ``filtered`` and ``spatial`` parts. For a formula, the filtered ``fit``
        and the plain ``ols``. Both have Moran's ``tests`` before and after.

    References
    ----------
    Getis (1995). Spatial filtering in a regression framework: examples using data on urban crime,
        regional inequality, and government expenditures.

    Examples
    --------
    >>> import spatialkit as sk
    >>> columbus = sk.datasets.load("columbus")
    >>> w = sk.weights.contiguity(columbus, id="id")
    >>> result = sk.getis_filter("crime", w, columbus)
    >>> result.tests["moran"].round(2).to_dict()
    {'observed': 0.5, 'filtered': -0.18}
    """
    if isinstance(y, str) and _is_formula(y, data):
        kept = [unfiltered] if isinstance(unfiltered, str) else list(unfiltered)
        return _filter_regression(y, w, data, kept, cov)
    if len(unfiltered) or cov != "observed":
        raise SpatialKitError("unfiltered= and cov= apply only to a formula, such as 'y ~ x'.")
    rows = y if data is None else data
    sample = prepare(y, w, data)
    index = rows.index.copy() if isinstance(rows, pd.Series | pd.DataFrame) else None
    return getis.filter_variable(sample, index)


def _is_formula(y: str, data: pd.DataFrame | None) -> bool:
    return formulas.is_formula(y) and not (isinstance(data, pd.DataFrame) and has_field(data, y))


def _filter_regression(
    formula: str, w: WeightsLike, data: pd.DataFrame | None, kept: list[str], cov: str
) -> GetisRegression:
    if data is None:
        raise SpatialKitError(f"{formula!r} is a formula, so pass data= as well.")
    check_frame(data)
    base = prepare(np.zeros(len(data)), w, data)
    ols = regress(formula, data, base.w, "ols", cov=cov)
    outcome, tests, extended = solution_of(ols).design.outcome, {}, data.copy()
    variables = _to_filter(solution_of(ols).design.terms, kept)
    for name, values in {outcome: solution_of(ols).design.y, **variables}.items():
        sample = replace(base, name=name, values=pd.Series(values, base.w.ids))
        fix = "" if name == outcome else f" Or keep it as it is, with unfiltered=[{name!r}]."
        result = getis.filtered(sample, fix)
        tests[name] = getis.tested(sample, result)
        label = f"filtered {name}" if name == outcome else name
        extended[_bare(label)] = result[base.caller_order]
    fit = regress(_rewritten(ols, list(variables)), extended, base.w, "ols", cov=cov)
    residuals = getis.before_and_after(ols.moran(), fit.moran())
    notes = getis.cautions(f"the residuals of {outcome}", residuals)
    for note in notes:
        warn(note)
    table = pd.concat([*tests.values(), residuals], keys=[*tests, "(residuals)"])
    notes = (*notes, *base.matching, *getis.island_notes(base), _FILTERED)
    if variables:
        caution = (
            f"This fit's coefficients are for filtered values of {listing(variables)}, and data= "
            "is not filtered. Put each one's sk.getis_filter(...).filtered in a column of its name."
        )
        fit = Fit(replace(solution_of(fit), on_new_data=caution))
    return GetisRegression(
        noted(fit, _FILTERED), ols, notes, table.rename_axis(["variable", "values"])
    )


def _bare(name: str) -> str:
    return name.replace("`", "")


def _to_filter(terms: Terms, kept: list[str]) -> dict[str, Vector]:
    """The factors of the right-hand side that are amounts, with their values."""
    factors = {factor.name: factor for factor in terms.factors.values()}
    for name in kept:
        if named(name, factors) is None:
            raise SpatialKitError(
                f"unfiltered names {name!r}, which is not a variable on the right of the formula."
                f"{nearest_hint(name, factors)} Those are {listing(factors, 12)}."
            )
    left = {*(named(name, factors) for name in kept), *terms.categories}
    found = {name: _values(factor, terms) for name, factor in factors.items() if name not in left}
    chosen = {name: values for name, values in found.items() if not np.isin(values, (0, 1)).all()}
    for name in (name for name in factors if name not in chosen):
        # Filtered columns take the place of the originals, which would change this one too.
        if shared := [c for c in factors[name].columns.values() if str(c) in chosen]:
            raise SpatialKitError(
                f"{name!r} stays as it is, but is made from {listing(shared)}, which is filtered. "
                "Compute it as a column of its own first."
            )
    return chosen


def _values(factor: Expression, terms: Terms) -> Vector:
    values = factor.values(terms.data, terms.state)
    if np.shape(values) != (len(terms.data),):
        raise SpatialKitError(
            f"{factor.name!r} gives a basis of columns, and not an amount that the Getis filter "
            f"could take. Keep it as it is with unfiltered=[{factor.name!r}], or use sk.mem_filter."
        )
    return np.asarray(values, dtype=float)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{_bare(name)}`"


def _rewritten(ols: Fit, variables: list[str]) -> str:
    """The formula on the filtered columns. Terms keep their names, so that tables line up."""

    def written(factor: Expression | str) -> str:
        if isinstance(factor, str):
            return factor
        is_column = factor.is_column or factor.name in variables
        return _quoted(factor.name) if is_column else f"{{{factor.name}}}"

    terms = [":".join(map(written, product)) for product in solution_of(ols).design.terms.products]
    right = (terms[1:] or terms) if terms[:1] == ["1"] else ["0", *terms]
    return f"{_quoted(f'filtered {solution_of(ols).design.outcome}')} ~ {' + '.join(right)}"


@public
@dataclass(frozen=True, eq=False, repr=False)
class GetisRegression(FilteredRegression):
    """The result of ``sk.getis_filter`` for a formula."""

    _tests: pd.DataFrame

    @property
    def tests(self) -> pd.DataFrame:
        """Moran's test of each filtered variable and of the residuals, before and after."""
        return self._tests.copy()

    @property
    def _variables(self) -> str:
        return ", ".join(self._tests.index.get_level_values(0)[:-2:2])

    @property
    def _change(self) -> str:
        return change(self._tests.iloc[-2], self._tests.iloc[-1])

    def summary(self) -> display.Text:
        facts = {
            "Filtered": self._variables,
            "Convention": getis.CONVENTION,
            "Residual I": self._change,
        }
        return self._report("Getis-filtered", self._fit.tidy(), facts)

    def explain(self) -> display.Text:
        """What the filter did, and what to be careful about."""
        return display.paragraphs(
            f"These were each filtered by themselves: {self._variables}. Moran's I of the "
            f"residuals is {self._change}.",
            "The coefficients now relate how far a place stands out from its neighbours in the "
            "outcome to how far it does in each regressor. What whole regions share is gone, "
            "and so is any spillover.",
            *self._notes,
        )

    def plot(self, kind: str = "moran", *, ax: Axes | None = None) -> Axes:
        """Each variable's "moran" before and after, or a map of the "residuals"."""
        from spatialkit.plots.filtering import moran_chart

        check_choice("kind", kind, ("moran", "residuals"))
        if kind == "residuals":
            return self._fit.plot("residuals", ax=ax)
        return moran_chart(self._tests["moran"], ax)
