"""Evaluate the expressions of a formula on the rows of a frame."""

import ast
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import guess_categorical

from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.frames import as_pandas, own_index
from sdcp_sm.data.columns.numeric import as_floats, widened
from sdcp_sm.data.formula.coding import is_boxed
from sdcp_sm.data.time.time_index import Timeline
from sdcp_sm.numerics.arrays import Bools

_WINDOWS = ("rolling", "ewm", "expanding")
_SHIFTS = ("shift", "diff", "pct_change", "ffill", "bfill", "cumsum", "cumprod", "cummax", "cummin")
_LAGGING = re.compile(rf"\.\s*({'|'.join(_WINDOWS + _SHIFTS)}|roll|interpolate)\s*\(")
_GROUPED = r"\.groupby\([^()]*(\([^()]*\)[^()]*)*\)(\[[^][]*\])?"
_BY_ENTITY, _BY_GROUP, _WIDE, _LOGICAL = "_by_entity_", "_by_group_", "_wide_", "_logical_"
_EXACT_INTEGERS = 2**53


def lags_anything(code: str) -> bool:
    """Return whether an expression reads other rows by their place in time."""
    return bool(_LAGGING.search(code))


def lags_across_groups(code: str) -> bool:
    """Return whether an expression has a lag that is not taken within a ``groupby``."""
    return lags_anything(re.sub(rf"{_GROUPED}\.\w+", "", code))


def plain(values: Any) -> Any:
    """Return numbers in 64 bits, and nullable or Arrow columns in types that patsy can read."""
    if isinstance(values, pd.DataFrame):
        return pd.concat([plain(column) for _, column in values.items()], axis=1)
    if isinstance(values, pd.Series):
        return _plain_series(values)
    if isinstance(values, np.ndarray) and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, widened(np.ma.getdata(values)))
    if isinstance(values, np.ndarray):
        return widened(values) if values.dtype.kind == "f" else np.array(_as_wide(values, np.int64))
    return values


def _plain_series(values: pd.Series) -> pd.Series:
    kind = values.dtype.kind
    if isinstance(values.dtype, pd.CategoricalDtype | pd.PeriodDtype) or kind in "mM":
        return values.copy()
    if kind in "biu" and not values.hasnans:
        return values.astype(bool if kind == "b" else f"{kind}8" if _large(values) else np.int64)
    if kind in "bf" or (kind in "iu" and not _large(values.dropna())):
        return pd.Series(as_floats(values, "data"), values.index, name=values.name)
    return values.astype(object).where(values.notna(), np.nan)


def _large(integers: Any) -> bool:
    """Return whether floats would merge some of these integers."""
    return bool(integers.size) and max(int(integers.max()), -int(integers.min())) > _EXACT_INTEGERS


def _as_wide(values: Any, dtype: Any) -> Any:
    """Return integers in a type in which they do not wrap round, and anything else as it is."""
    if isinstance(values, pd.DataFrame):
        return pd.concat([_as_wide(column, dtype) for _, column in values.items()], axis=1)
    arrays = pd.Series | pd.Index | np.ndarray
    if isinstance(values, arrays) and values.dtype.kind in "iu" and not _large(values):
        return values.astype(dtype)
    return values


def take(values: Any, rows: Any) -> Any:
    """Return some rows of a variable."""
    return values.iloc[rows] if isinstance(values, pd.Series | pd.DataFrame) else values[rows]


class _ByEntity:
    """Stands in for a sorted Series, so that its lags cross no entity and bridge no gap."""

    def __init__(self, values: pd.Series, line: Timeline, then: Callable[[Any], Any] | None = None):
        self.values, self.line, self.then = values, line, then

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            def step(grouped: Any) -> Any:
                return getattr(self.then(grouped) if self.then else grouped, name)(*args, **kwargs)

            if name in _WINDOWS:
                return _ByEntity(self.values, self.line, step)
            return _on_every_period(self.values, self.line, step)

        return call


def _by_group(grouped: Any, line: Timeline) -> Any:
    """Let a ``groupby`` of the entities follow a time that the user named, and leave any other."""
    if not line.given or line.entity is None or not isinstance(grouped.obj, pd.Series):
        return grouped
    codes = line.entity.codes if line.order is None else line.entity.codes[line.order]
    groups = pd.factorize(grouped.ngroup().fillna(-1))[0]
    same = np.array_equal(groups, pd.factorize(codes)[0])
    return _ByEntity(grouped.obj, line) if same else grouped


def _on_every_period(values: pd.Series, line: Timeline, step: Callable[[Any], Any]) -> pd.Series:
    """Apply `step` to each entity's values, with NaN for the periods that it lacks."""
    assert line.clock is not None
    steps = np.diff(line.clock, prepend=-len(values) - 1)
    starts = steps > len(values)
    slots = np.cumsum(np.where(starts, 1, steps)) - 1
    if slots[-1] > 100 * len(values):
        raise ValueError("the rows fill too few of the periods to be lagged; see `time=`")
    padded = pd.Series(values.array, slots).reindex(np.arange(slots[-1] + 1))
    before = np.searchsorted(slots, padded.index, "right") - 1
    if isinstance(line.dates, pd.DatetimeIndex):
        padded.index = (line.dates if line.order is None else line.dates[line.order])[before]
    result = step(padded.groupby(np.cumsum(starts)[before]))
    return result.iloc[slots].set_axis(values.index)


class _OverGaps:
    """Shows one of patsy's transforms only complete rows: a single NaN spoils a mean or a knot."""

    def __init__(self, inner: Any) -> None:
        self.inner, self.memorize_finish = inner, inner.memorize_finish

    @staticmethod
    def _complete(args: tuple[Any, ...]) -> tuple[Any, list[Any]]:
        by_row = [np.ndim(a) > 0 and np.shape(a)[:1] == np.shape(args[0])[:1] for a in args]
        gaps = [
            np.asarray(pd.isna(a)).reshape(len(a), -1).any(axis=1) for a in compress(args, by_row)
        ]
        if not np.any(gaps):
            return None, list(args)
        rows = np.flatnonzero(~np.any(gaps, axis=0))
        return rows, [take(a, rows) if cut else a for a, cut in zip(args, by_row, strict=True)]

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        self.inner.memorize_chunk(*self._complete(args)[1], **kwargs)

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        rows, complete = self._complete(args)
        values = self.inner.transform(*complete, **kwargs)
        if rows is None:
            return values
        whole = np.full((len(args[0]), *np.shape(values)[1:]), np.nan)
        whole[rows] = values
        return pd.Series(whole, args[0].index) if isinstance(values, pd.Series) else whole


class _KeepWithinEntities(ast.NodeTransformer):
    """Rewrite ``z.shift(1)`` as ``_by_entity_(z).shift(1)``, unless it is grouped already."""

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        method = node.func
        if not isinstance(method, ast.Attribute) or not lags_anything(f".{method.attr}("):
            return node
        owner = ast.unparse(method.value)
        if re.search(f"{_GROUPED}$", owner):
            method.value = _call(_BY_GROUP, method.value)
            return node
        if owner in ("np", "numpy") or method.attr not in _WINDOWS + _SHIFTS:
            raise ValueError(
                f"`{ast.unparse(node)}` would run from one entity into the next, or over a gap. "
                "Use a method of the column, such as shift, diff or cumsum."
            )
        method.value = _call(_BY_ENTITY, method.value)
        return node


class _WidenOperands(ast.NodeTransformer):
    """Rewrite ``a * b`` as ``_wide_(a) * _wide_(b)``: ``index.year`` and the like are short."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        self.generic_visit(node)
        check = _LOGICAL if isinstance(node.op, ast.BitXor) else _WIDE
        node.left, node.right = (_call(check, side) for side in (node.left, node.right))
        return node


def _logical(values: Any) -> Any:
    """Let only booleans and dummies into ``^``, which is a power in R and Stata."""
    if not np.isin(values, (0, 1)).all():
        raise ValueError("in Python `^` is an exclusive or; write a power with `**`")
    return values


def _call(name: str, argument: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), [argument], [])


@dataclass(frozen=True)
class Rows:
    """The variables that have a value for each row, by name, in the order of `index`.

    `excluded` marks the rows outside a subset, where those are kept to supply lags.
    """

    variables: Mapping[str, Any]
    index: pd.Index
    timeline: Timeline
    excluded: Bools | None = None

    def take(self, rows: Any) -> "Rows":
        """Return some of the rows."""
        variables = {name: take(values, rows) for name, values in self.variables.items()}
        return Rows(variables, self.index[rows], self.timeline)


@dataclass
class Expression:
    """One factor of a formula. Transforms such as ``center`` keep what the first rows taught them.

    `name` is the text as typed, `code` what is run, and `uses` the row variables in it.
    `memory` holds the transforms, for each type in which integers were evaluated.
    """

    name: str
    code: str
    uses: list[str]
    names: Mapping[str, Any]
    memory: dict[type, Any] = field(default_factory=dict)
    #: The scale of a state that held dates, on which those of new rows are read.
    dates: StateDates | None = None

    def evaluate(self, rows: Rows) -> Any:
        """Return the values. Arithmetic is done in floats, and categories keep their integers."""
        if self.code in self.uses:
            return rows.variables[self.code]
        rows = replace(rows, variables={name: rows.variables[name] for name in self.uses})
        # Indexing and bitwise operators fail in floats.
        with suppress(patsy.PatsyError):
            values = self._run(rows, float)
            if not _categorical(values) or np.asarray(_unboxed(values)).dtype.kind == "b":
                return values
        return self._run(rows, np.int64)

    def _factor(self, line: Timeline) -> Any:
        tree = _WidenOperands().visit(ast.parse(self.code, mode="eval"))
        if line.clock is not None:
            tree = _KeepWithinEntities().visit(tree)
        return patsy.EvalFactor(ast.unparse(tree))

    def _run(self, rows: Rows, integers: type) -> Any:
        data = {name: _as_wide(values, integers) for name, values in rows.variables.items()}
        data[_BY_ENTITY] = lambda values: _ByEntity(values, rows.timeline)
        data[_BY_GROUP] = lambda grouped: _by_group(grouped, rows.timeline)
        data[_LOGICAL] = _logical
        data[_WIDE] = lambda values: _as_wide(values, integers)
        factor, state = self._factor(rows.timeline), dict[str, Any]()
        passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([dict(self.names)]))
        state["transforms"] = {name: _OverGaps(t) for name, t in state["transforms"].items()}
        with np.errstate(all="ignore"):
            for which in range(0 if integers in self.memory else passes):
                factor.memorize_chunk(state, which, data)
                factor.memorize_finish(state, which)
            state["transforms"] = self.memory.setdefault(integers, state["transforms"])
            return self._checked(factor.eval(state, data), rows.index)

    def _checked(self, values: Any, index: pd.Index) -> Any:
        own = own_index(_unboxed(values))
        if own is None:
            return as_pandas(values, self.name)
        # Some functions number the rows afresh.
        renumbered = self.uses and own.equals(pd.RangeIndex(len(index))) and not _shuffles(index)
        if not (own.equals(index) or renumbered):
            raise ValueError(
                f"`{self.name}` and `data` have different indexes. Make it a column of `data`."
            )
        return values


def _unboxed(values: Any) -> Any:
    """Return what ``C(...)`` was given."""
    return values.data if is_boxed(values) else values


def _categorical(values: Any) -> bool:
    return is_boxed(values) or bool(guess_categorical(values))


def _shuffles(index: pd.Index) -> bool:
    """Return whether an index holds the numbers from 0, so that sorting it would give a range."""
    return index.dtype.kind in "iu" and index.sort_values().equals(pd.RangeIndex(len(index)))
