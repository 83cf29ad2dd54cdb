"""The right-hand side of a formula, with the coding that it learned from the data."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec

from spatialkit.core.arrays import Matrix
from spatialkit.core.errors import SpatialKitError, listing
from spatialkit.inputs import expressions
from spatialkit.inputs.checks import check_present, finite
from spatialkit.inputs.expressions import Expression, teaching_errors
from spatialkit.inputs.storage import plain
from spatialkit.inputs.tables import columns_hint, has_field


def named(wanted: object, names: Collection[str]) -> str | None:
    """That name, or else the only one that differs in spaces, backticks and order of factors."""

    def key(name: str) -> frozenset[str]:
        return frozenset(re.sub(r"[\s`]", "", name).split(":"))

    for spelling in (str(wanted), str(wanted).strip("`")):
        if spelling in names:
            return spelling
    close = [name for name in names if key(name) == key(str(wanted))]
    return close[0] if len(close) == 1 else None


def factor_values(factor: Expression, used: pd.DataFrame, state: dict[str, Any]) -> Any:
    """A factor as formulaic takes it: a plain Series, or what a function such as C() made."""
    expressions.check_no_stray_words(factor, used)
    values = factor.values(used.reset_index(drop=True), state)
    if isinstance(values, pd.Series | np.ndarray | pd.Categorical | list) and np.ndim(values) == 1:
        if not isinstance(values, FactorValues):
            series = pd.Series(values)
            in_order = series.sort_index() if len(series) == len(used) else series
            values = expressions.without_unused(plain(in_order))
            if values.dtype.kind == "i":  # their products would wrap around
                values = values.astype(float)
        if len(values) != len(used):
            raise SpatialKitError(f"{factor.name!r} does not give one value for each row.")
    if is_categorical(values):  # a missing category would pass as the base
        raw = pd.Series(getattr(values, "__wrapped__", values)).set_axis(used.index)
        check_present(raw, factor.name, "Give every row a category.")
    return values


def is_categorical(values: object) -> bool:
    if isinstance(values, FactorValues):
        return bool(values.__formulaic_metadata__.kind.value == "categorical")
    return isinstance(values, pd.Series) and values.dtype.name in ("object", "category")


def materialized(spec: ModelSpec, values: dict[str, Any], rows: int) -> Any:
    return spec.get_model_matrix(pd.DataFrame(index=range(rows)), context=values)


def checked(built: pd.DataFrame, names: list[str], used: pd.DataFrame) -> Matrix:
    """Finite floats. Else the error names the column at fault, or failing that the term."""
    if all(dtype.kind in "biuf" for dtype in built.dtypes):
        matrix = np.array(built, dtype=float, order="C")
        if np.isfinite(matrix).all():
            return matrix
    for name, values in used.select_dtypes("number").items():
        finite(values, str(name))
    fix = "The log or root of a negative number does this. Change the term, or drop the rows."
    columns = (built.iloc[:, j].set_axis(used.index) for j in range(len(names)))
    return np.column_stack([finite(c, name, fix) for c, name in zip(columns, names, strict=True)])


@dataclass(frozen=True)
class Terms:
    """``factors`` are keyed by the stand-ins in ``spec``. ``data`` has the fitted rows."""

    source: str
    spec: ModelSpec
    factors: dict[str, Expression]
    state: dict[str, Any]
    data: pd.DataFrame
    first: int = 0  # 1 leaves the intercept out, where fixed effects take its place

    def _shown(self, text: str) -> str:
        def name(found: re.Match[str]) -> str:
            return self.factors[found[0]].name if found[0] in self.factors else found[0]

        return re.sub(r"(?:^|(?<=:))_f\d+_", name, text)

    @cached_property
    def _all_names(self) -> list[str]:
        return [self._shown(name) for name in self.spec.column_names]

    @property
    def names(self) -> list[str]:
        return self._all_names[self.first :]

    @property
    def columns(self) -> list[Hashable]:
        """Those of the data that the terms use."""
        return list(dict.fromkeys(c for f in self.factors.values() for c in f.columns.values()))

    @property
    def products(self) -> list[list[Expression | str]]:
        """The factors of each term. A constant, such as the intercept's 1, stays text."""
        return [[self.factors.get(f.expr, f.expr) for f in t.factors] for t in self.spec.terms]

    @property
    def shared_columns(self) -> list[Hashable]:
        """Those of the data that more than one term uses."""
        uses = [
            {c for factor in term if not isinstance(factor, str) for c in factor.columns.values()}
            for term in self.products
        ]
        return [name for name in self.columns if sum(name in used for used in uses) > 1]

    @property
    def categories(self) -> list[str]:
        """The names of the factors that are categories."""
        return [factor.name for key, factor in self.factors.items() if self._levels(key)]

    def _levels(self, key: str) -> list[Hashable]:
        return list(self.spec.encoder_state.get(key, (None, {}))[1].get("categories", ()))

    def positions(self, wanted: object) -> list[int] | None:
        """The columns of a term, or one column by its own name."""
        groups = {name: [j] for j, name in enumerate(self.names)} | {
            self._shown(":".join(f.expr for f in term.factors)): [
                j - self.first for j in columns if j >= self.first
            ]
            for term, columns in self.spec.term_indices.items()
        }
        name = named(wanted, groups)
        return None if name is None else groups[name]

    def matrix(self, data: pd.DataFrame, fix: str = "") -> Matrix:
        """The same columns for other rows."""
        if absent := [name for name in self.columns if not has_field(data, name)]:
            raise SpatialKitError(
                f"{listing(absent)} in {self.source.strip()!r} is not a column of the data."
                f"{columns_hint(absent[0], data)}"
            )
        used = expressions.used_columns(list(self.factors.values()), data)
        expressions.check_needed(list(self.factors.values()), used, fix)
        for name in used:
            used[name] = _coded_like(self.data[name], used[name]).array
        with teaching_errors(self.source, data):
            built = self._built(used)
            if not all(factor.is_column for factor in self.factors.values()):
                built = self._on_the_old_scale(used.reset_index(drop=True), built)
        return checked(built, self._all_names, used)[:, self.first :]

    def _values(self, used: pd.DataFrame) -> dict[str, Any]:
        return {key: factor_values(f, used, self.state) for key, f in self.factors.items()}

    def _built(self, used: pd.DataFrame) -> pd.DataFrame:
        values = self._values(used)
        for key, factor in self.factors.items():
            if levels := self._levels(key):
                seen = pd.Series(getattr(values[key], "__wrapped__", values[key])).unique()
                if unseen := [level for level in seen if level not in levels]:
                    raise SpatialKitError(
                        f"The new rows have categories outside those that {factor.name!r} was "
                        f"fitted on: {listing(unseen)}. These have no coefficient. Drop the rows, "
                        "or give them a known category."
                    )
        return pd.DataFrame(materialized(self.spec, values, len(used)))

    def _on_the_old_scale(self, used: pd.DataFrame, built: pd.DataFrame) -> pd.DataFrame:
        """A term such as x / x.max() depends on the other rows, so the fitted ones join in."""
        fitted, n = self.data[used.columns], len(self.data)
        fitted = fitted.astype(used.select_dtypes("category").dtypes.to_dict())
        old = self._built(fitted)
        both = self._built(pd.concat([fitted, used], ignore_index=True))
        result = both.iloc[n:].reset_index(drop=True)
        for name in old.columns:
            keys = [key for key in self.factors if key in name]
            inputs = list({c for key in keys for c in self.factors[key].columns.values()})
            if used[inputs].equals(fitted[inputs]) and _same(built[name], old[name]):
                result[name] = built[name]
            elif not _same(both[name].iloc[:n], old[name]):
                raise SpatialKitError(
                    f"{self._shown(name)!r} depends on all the rows at once, and would mean "
                    "something else for the new ones. Use center(x) or scale(x), which remember "
                    "the fitted data, or compute the column yourself for both tables."
                )
        return result

    def slopes(self) -> Iterator[tuple[str, Matrix | None]]:
        """For each variable, how every column of every row changes when it rises by one.

        A variable is a factor of the formula. Columns are linear in each factor, so the
        difference between setting it to 1 and to 0 is the exact derivative. A category is
        compared with its base. A basis such as poly(x, 2) has no single slope, and gives None.
        """
        return ((name, slope) for name, slope, _ in self.changes())

    def changes(self) -> Iterator[tuple[str, Matrix | None, Matrix | None]]:
        """The slopes, and for a category or a 0/1 variable also the columns at its base."""
        with np.errstate(all="ignore"):
            values = self._values(self.data)

        def holding(key: str, value: object) -> Matrix:
            held: Any = pd.Series([value] * len(self.data), dtype=object if levels else float)
            if levels and isinstance(values[key], FactorValues):  # C() carries its contrasts
                held = FactorValues(held, values[key].__formulaic_metadata__)
            built = materialized(self.spec, values | {key: held}, len(self.data))
            return np.asarray(built, dtype=float)[:, self.first :]

        joined = ":".join(self.spec.column_names[self.first :])
        keys = dict.fromkeys(f.expr for term in self.spec.terms for f in term.factors)
        for key in (key for key in keys if key in self.factors):
            name = self.factors[key].name
            if levels := self._levels(key):
                base, *others = sorted(levels, key=lambda level: f"{key}[T.{level}]" in joined)
                reference = holding(key, base)
                for level in others:
                    yield f"{name}[T.{level}]", holding(key, level) - reference, reference
            elif np.shape(values[key]) == (len(self.data),):
                zero, is_step = holding(key, 0.0), np.isin(values[key], (0, 1)).all()
                yield name, holding(key, 1.0) - zero, zero if is_step else None
            else:
                yield name, None, None


def _same(a: pd.Series, b: pd.Series) -> bool:
    a, b = a.astype(float), b.astype(float)
    return len(a) == len(b) and np.allclose(a, b, rtol=0, atol=1e-12 * np.abs(b).max())


def _coded_like(fitted: pd.Series, new: pd.Series) -> pd.Series:
    """New values in the type of the fitted ones, since the type decides what a term means."""
    was, now = (values.dtype.kind in "biuf" for values in (fitted, new))
    if was and not now:
        numbers = pd.to_numeric(new.astype(object), errors="coerce")
        if (numbers.isna() & new.notna()).any():
            raise SpatialKitError(
                f"{fitted.name!r} held numbers in the fitted data, but now has "
                f"{listing(new[numbers.isna()].unique(), 4)}."
            )
        return numbers
    if was and now and fitted.dtype != new.dtype:
        is_whole = np.isfinite(new).all() and (new.astype(fitted.dtype) == new).all()
        return new.astype(fitted.dtype) if is_whole else new
    if now and not was:
        levels = {str(level).removesuffix(".0"): level for level in fitted.unique()}
        written = new.astype(str).str.removesuffix(".0")
        _check_levels(fitted, sorted(set(written) - set(levels)))
        new = written.map(levels).astype(fitted.dtype)
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        return new.astype(fitted.dtype) if fitted.dtype == object else new
    # The fitted levels in the fitted order, or size > "medium" would change its meaning.
    new = new.astype(object)
    others = list(new[~new.isin(fitted.cat.categories)].unique())
    if fitted.cat.ordered:
        _check_levels(fitted, others)
    return new.astype(pd.CategoricalDtype([*fitted.cat.categories, *others], fitted.cat.ordered))


def _check_levels(fitted: pd.Series, unknown: Sequence[Hashable]) -> None:
    if unknown:
        raise SpatialKitError(
            f"{fitted.name!r} is a category with the levels {listing(fitted.unique())}, but the "
            f"new rows have {', '.join(map(str, unknown[:4]))}. These have no coefficient, as "
            "categories outside the fitted ones. Give them one of those levels."
        )
