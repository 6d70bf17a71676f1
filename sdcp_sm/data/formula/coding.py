"""The design matrix of a formula: dummy coding and interactions, by patsy's rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.labels import encode
from sdcp_sm.data.columns.numeric import as_floats, dates_refused
from sdcp_sm.numerics.arrays import Bools, Floats

#: A product of factors, by their names.
Term = tuple[str, ...]

#: The most numbers that the columns of a formula may hold.
MAX_CELLS = 100_000_000


@dataclass(frozen=True)
class Factor:
    """A factor's values: a matrix of numbers, or codes into `levels` with -1 where missing.

    `dates` is the scale of numbers that stand for dates.
    """

    values: Any
    levels: list[Any] | None = None
    contrast: Any = None
    dates: StateDates | None = None

    @property
    def gaps(self) -> Bools:
        """The rows that lack a value."""
        return np.isnan(self.values).any(axis=1) if self.levels is None else self.values < 0

    def levels_in(self, rows: Any) -> list[Any]:
        """Return the levels that some of the given rows have."""
        assert self.levels is not None
        counts = np.bincount(self.values[rows] + 1, minlength=len(self.levels) + 1)[1:]
        return [level for level, count in zip(self.levels, counts, strict=True) if count]

    def recoded(self, levels: list[Any]) -> "Factor":
        """Return the factor on other levels. A value that is none of them becomes missing."""
        places = {level: j for j, level in enumerate(levels)}
        codes = np.array([*(places.get(level, -1) for level in self.levels or ()), -1])
        return Factor(codes[self.values], levels, self.contrast)


def as_in_model(factor: Factor, name: str, categories: bool) -> Factor:
    """Return new rows as `categories` or as numbers. Booleans with gaps are read as numbers."""
    if (factor.levels is not None) == categories:
        return factor
    if factor.levels is None and factor.values.shape[1] == 1:
        return _categories(factor.values[:, 0], name, None, None)
    if factor.levels is not None and all(isinstance(level, Real) for level in factor.levels):
        return Factor(np.array([*factor.levels, np.nan], float)[factor.values, None])
    was = "categories" if categories else "numbers"
    raise ValueError(f"`{name}` held {was} in the model's data, but not in the new rows.")


def _categories(values: Any, name: str, contrast: Any, levels: Any) -> Factor:
    if np.ndim(values) != 1:
        raise ValueError(f"`{name}` must be one column of categories.")
    codes, found = encode(pd.Series(values))
    factor = Factor(codes, found.tolist(), contrast)
    if levels is None:
        return factor
    if unknown := [level for level in found.tolist() if level not in list(levels)]:
        raise ValueError(f"`{name}` has the value {unknown[0]!r}, which is none of its levels.")
    return factor.recoded(list(levels))


def is_boxed(values: Any) -> bool:
    """Return whether the values came from patsy's ``C``."""
    return isinstance(values, type(patsy.builtins.C(())))


def read_factor(
    values: Any, name: str, size: int, numeric: bool = False, dates: StateDates | None = None
) -> Factor:
    """Read what an expression gave. Text, booleans and categoricals are categories."""
    boxed = is_boxed(values)
    contrast, levels = (values.contrast, values.levels) if boxed else (None, None)
    values = values.data if boxed else values
    if isinstance(values, list | tuple):
        values = np.asarray(values) if np.ndim(values) > 1 else pd.Series(values)
    if np.ndim(values) not in (1, 2) or len(values) != size:
        raise ValueError(f"`{name}` must have a value for each of the {size} rows of `data`.")
    if boxed and numeric:
        raise ValueError(f"`{name}` must be one numeric variable.")
    table = pd.DataFrame(values) if np.ndim(values) == 2 else pd.Series(values).to_frame()
    kind = table.dtypes.iloc[0].kind
    datable = not boxed and table.shape[1] == 1 and (numeric or kind == "M")
    if datable and dates is not None:
        return Factor(dates.to_numbers(table.iloc[:, 0], name)[:, None], dates=dates)
    if datable and (found := StateDates.of(table.iloc[:, 0], name)):
        return Factor(found[1][:, None], dates=found[0])
    numbers = kind in "iufcmM" or pd.api.types.infer_dtype(table.iloc[:, 0]) == "decimal"
    if boxed or not (numeric or numbers or np.ndim(values) == 2):
        return _categories(values, name, contrast, levels)
    return Factor(np.column_stack([as_floats(column, name) for _, column in table.items()]))


def _for_patsy(factor: Factor) -> Any:
    """Return one row, from which patsy learns a factor's width or its levels."""
    if factor.levels is None:
        return np.zeros((1, factor.values.shape[1]))
    levels = pd.Index(factor.levels, dtype=object, tupleize_cols=False)
    return patsy.builtins.C(pd.Categorical.from_codes([0], levels), factor.contrast)


def _products(subterm: Any, factors: Mapping[str, Factor]) -> Iterator[Floats]:
    """Yield the columns of one of patsy's subterms, with its first factor moving fastest."""
    blocks = []
    for lookup in reversed(subterm.factors):
        values = factors[lookup.name()].values
        contrast = subterm.contrast_matrices.get(lookup)
        blocks.append(values.T if contrast is None else contrast.matrix.T.take(values, axis=1))
    return (reduce(np.multiply, columns[::-1]) for columns in product(*blocks))


def _require_room(terms: Sequence[Term], factors: Mapping[str, Factor], size: int) -> None:
    for term in terms:
        widths = [len(f.levels or ()) or f.values.shape[-1] for f in map(factors.__getitem__, term)]
        width = np.prod(widths, dtype=float)
        if width * max(size, width) > MAX_CELLS:
            raise ValueError(
                f"The term `{':'.join(term)}` makes about {width:,.0f} columns of {size:,} rows; "
                f"the limit is {MAX_CELLS:,} numbers. Is a numeric column held as text?"
            )


def code_terms(
    terms: Sequence[Term], factors: Mapping[str, Factor], size: int
) -> list[tuple[Term, str, Floats]]:
    """Return the term, name and values of each column, as coded beside an intercept."""
    if not terms:
        return []
    used = {name: factors[name] for term in terms for name in term}
    for name, factor in used.items():
        if factor.dates is not None:
            raise dates_refused(name)
        if factor.levels == []:
            raise ValueError(f"`{name}` has no value in the rows that are otherwise complete.")
    _require_room(terms, used, size)
    lookups = {patsy.Term([patsy.LookupFactor(name) for name in term]): term for term in terms}
    data = {name: _for_patsy(factor) for name, factor in used.items()}
    design = patsy.dmatrix(patsy.ModelDesc([], [patsy.INTERCEPT, *lookups]), data).design_info
    names = iter(design.column_names[1:])
    columns = []
    for lookup, subterms in list(design.term_codings.items())[1:]:
        term = lookups[lookup]
        gaps = np.logical_or.reduce([used[name].gaps for name in term])
        with np.errstate(all="ignore"):
            for values in chain.from_iterable(_products(each, used) for each in subterms):
                column = np.where(gaps, np.nan, values) if gaps.any() else values
                columns.append((term, next(names), column))
    return columns
