"""Read a formula and a frame. Rows with gaps are kept, since they are dropped after lagging."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sdcp_sm.data.columns.frames import as_pandas, has_name, named_column, own_index, read_frame
from sdcp_sm.data.columns.labels import (
    Labels,
    column_labels,
    read_absorbed,
    read_groups,
    read_labels,
)
from sdcp_sm.data.columns.numeric import Column, read_weights
from sdcp_sm.data.formula.coding import Factor, Term
from sdcp_sm.data.formula.design_info import Formula, explained
from sdcp_sm.data.formula.expressions import Expression, Rows, lags_anything
from sdcp_sm.data.formula.scope import Scope, caller_names
from sdcp_sm.data.time.given import read_time
from sdcp_sm.data.time.source import Times
from sdcp_sm.data.time.time_index import Timeline
from sdcp_sm.data.time.timeline import read_timeline
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Ints

#: Text that spells more distinct numbers than this is unlikely to be meant as categories.
_FEW_LEVELS = 10
#: What a spreadsheet writes into a number: separators, currencies and per cent.
_NUMBER_MARKS = r"[\s,'$€£¥%]"


@dataclass(frozen=True, kw_only=True)
class Response(Column):
    """A formula's left-hand side. It carries to the model what else the frame has told.

    `positions` are those of the rows in `data`, if a subset was taken. Where it is taken
    after lagging, all rows are here, and `excluded` marks those outside it.
    """

    formula: Formula
    positions: Ints | None
    excluded: Bools | None


@dataclass(frozen=True)
class Inputs:
    """The arguments of a model, as a formula gives them."""

    endog: Response
    exog: list[Column] | None
    common: list[Column] | None
    state: Column | None
    groups: list[Labels] | None
    entity: Labels | None
    weights: Column | None
    absorb: list[Labels] | None


def _subset(frame: pd.DataFrame, subset: Any) -> Ints | None:
    """Return the positions of the rows that ``frame.loc[subset]`` has."""
    if subset is None:
        return None
    subset = subset(frame) if callable(subset) else subset
    if own_index(subset) is None and isinstance(mask := as_pandas(subset, "subset"), pd.Series):
        subset = mask.array
    if pd.api.types.is_list_like(subset) and len(subset) == len(frame) > 2:
        values = np.asarray(subset)
        if values.dtype.kind in "iuf" and np.isin(values, (0, 1)).all():
            raise ValueError("`subset` holds only 0 and 1, which are row labels; pass booleans.")
    try:
        positions = pd.Series(np.arange(len(frame)), frame.index).loc[subset]
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"`subset` must be a boolean for each row of `data`, or labels of its index: {error}"
        ) from None
    if not np.size(positions):
        raise ValueError("`subset` selects no rows.")
    return np.atleast_1d(np.asarray(positions))


def _label_names(frame: pd.DataFrame, given: Any) -> list[Any] | None:
    """Return the columns that `entity` names, or None if it holds the labels."""
    if isinstance(given, list):
        return given if 0 < len(given) < min(len(frame), frame.shape[1] + 9) else None
    named = np.isscalar(given) or (isinstance(given, tuple) and len(given) != len(frame))
    return [given] if named else None


def _require_rows_of(frame: pd.DataFrame, size: int, index: pd.Index | None, argument: str) -> None:
    if size != len(frame):
        raise ValueError(
            f"`data` and `{argument}` have different lengths, {len(frame)} and {size}."
        )
    if index is not None and not index.equals(frame.index):
        raise ValueError(f"`data` and `{argument}` have different indexes. Align them first.")


def aligned(frame: pd.DataFrame, labels: Labels) -> Labels:
    """Return labels that are checked to be those of the rows of `frame`."""
    _require_rows_of(frame, labels.codes.size, labels.index, labels.argument)
    return labels.take(slice(None))


def _entity(frame: pd.DataFrame, given: Any) -> Labels | None:
    names = _label_names(frame, given)
    labels = column_labels(frame, names, "entity") if names else read_labels(given, "entity")
    return labels and aligned(frame, labels)


def frame_weights(frame: pd.DataFrame, given: Any) -> Column | None:
    """Read weights that are a column of `frame`, or a number for each of its rows."""
    named = np.isscalar(given) or has_name(frame, given)
    weights = read_weights(named_column(frame, given, "weights", "data") if named else given)
    if weights is not None:
        _require_rows_of(frame, weights.values.size, weights.index, "weights")
    return weights and replace(weights, index=None)


def _timeline(
    frame: pd.DataFrame, rows: Ints | None, entity: Labels | None, time: Times | None, lags: bool
) -> tuple[Timeline, bool]:
    """Return the order of the rows, and whether it is that of all of them, for lags to use.

    The subset comes first where the whole cannot be lagged, as when it picks one of several stacked
    series. An unbroken run of undated rows may be such a series too.
    """
    if rows is None:
        return read_timeline(frame.index, entity, frame, time), False
    if lags and np.unique(rows).size == rows.size:
        whole = read_timeline(frame.index, entity, frame, time)
        if not whole.refusal and (whole.dated or (whole.entity and not whole.doubt)):
            return whole, True
        if (
            not (whole.refusal or whole.doubt)
            and (np.diff(rows) > 1).any()
            and (np.diff(rows) > 0).all()
        ):
            fact = "`subset` leaves out rows within a series that has no dates"
            advice = "Pass `time=` to confirm that, or `entity` if `data` holds several series."
            return whole.doubted(fact, advice, "lagged before it was taken"), True
    part = frame.iloc[rows]
    return read_timeline(
        part.index, entity and entity.take(rows), part, time and time.take(rows)
    ), False


def _common_text(common: Any, frame: pd.DataFrame) -> Any:
    """Return a list of columns or terms as a right-hand side."""
    if not isinstance(common, list | tuple | pd.Index):
        return common
    if not all(isinstance(item, str) or has_name(frame, item) for item in common):
        return common
    quoted = [has_name(frame, item) and not str(item).isidentifier() for item in common]
    terms = [f"Q({item!r})" if quote else item for item, quote in zip(common, quoted, strict=True)]
    return " + ".join(terms) or None


def _terms(termlist: list[Any]) -> list[Term]:
    return [tuple(factor.name() for factor in term.factors) for term in termlist if term.factors]


def _right_hand_sides(model: Any, common: str | None) -> dict[Term, str | None]:
    terms: dict[Term, str | None] = dict.fromkeys(_terms(model.rhs_termlist), "exog")
    if common is not None:
        other = patsy.ModelDesc.from_formula(common)
        if other.lhs_termlist:
            raise ValueError("`common` must be a right-hand side, as in 'z + C(year)'.")
        for term in _terms(other.rhs_termlist):
            if set(term) in map(set, terms):
                raise ValueError(f"`{':'.join(term)}` is both in `formula` and in `common`.")
            terms[term] = "common"
    return terms


def _without_state(
    formula: Formula, values: Mapping[str, Factor], state: Column, delayed: bool
) -> None:
    """Mark the state's own term, which is coded with the others and then left to the mean.

    An interaction with the state is then a set of contrasts, whether or not the state is listed.
    """
    used = slice(None) if formula.rows.excluded is None else ~formula.rows.excluded
    for name, factor in values.items():
        same = factor.levels is None and np.array_equal(
            factor.values[used], state.values[used, None], equal_nan=True
        )
        if (same and not delayed) or (name == state.name and (name,) in formula.terms):
            formula.terms[name,] = None
            if state.dates is not None and not any(name in t for t in formula.terms if t[1:]):
                del formula.terms[name,], formula.factors[name]


def _require_shared_levels(values: Mapping[str, Factor]) -> None:
    for name, factor in values.items():
        count, size = len(factor.levels_in(slice(None))) if factor.levels else 0, len(factor.values)
        if count > max(0.9 * size, 10):
            raise ValueError(
                f"`{name}` is read as {count:,} categories in {size:,} rows. If it holds numbers, "
                "convert it with pandas.to_numeric."
            )


def _warn_of_numbers_as_text(formula: Formula, values: Mapping[str, Factor]) -> None:
    """Point out a column of numbers that some stray text has turned into categories."""
    for name, factor in values.items():
        expression = formula.factors[name]
        if not factor.levels or expression.code not in expression.uses:
            continue
        dtype = getattr(formula.rows.variables[expression.code], "dtype", None)
        # Categories are meant as such, unless a few of their numbers have labels, as in Stata.
        if isinstance(dtype, pd.CategoricalDtype) and "mixed" not in dtype.categories.inferred_type:
            continue
        levels = pd.Series(factor.levels, dtype=object)
        digits = levels.astype(str).str.replace(_NUMBER_MARKS, "", regex=True)
        numeric = pd.to_numeric(digits, errors="coerce").notna().to_numpy()
        many = numeric.sum() > max(_FEW_LEVELS, levels.size / 2)
        mostly = numeric[factor.values[factor.values >= 0]].sum() > (factor.values >= 0).sum() / 2
        if ((stray := levels[~numeric].tolist()) and mostly) or many:
            text = (
                f"numbers and the text {', '.join(map(repr, stray[:3]))}"
                if stray
                else f"numbers as text or objects, such as {levels[0]!r}"
            )
            warn(
                f"`{name}` holds {text}, so it was read as {levels.size:,} categories. Convert it "
                "with pandas.to_numeric(..., errors='coerce'), or read a Stata file with "
                f"convert_categoricals=False. Write C({name}) to keep the categories.",
                DataWarning,
            )


def _warn_of_parts(formula: Formula) -> None:
    """Point out ``x | firm``. formulaic reads two parts there, and patsy one term."""
    for name in formula.factors:
        term = ast.parse(name.strip(), mode="eval").body
        if isinstance(term, ast.BinOp) and isinstance(term.op, ast.BitOr):
            warn(
                f"`{name}` was read as a bitwise or: formulas are always patsy's, and have one "
                f"part. Pass fixed effects as `absorb`, or write I({name}) to confirm it.",
                DataWarning,
            )


def _parse(formula: str, state: Any, common: str | None, scope: Scope) -> Formula:
    model = patsy.ModelDesc.from_formula(formula)
    left = _terms(model.lhs_termlist)
    if len(left) != 1 or len(left[0]) != 1:
        raise ValueError("The left-hand side of `formula` must be one numeric variable.")
    terms = _right_hand_sides(model, common)
    outside: Expression | None = None
    if state is not None and state in scope.frame.columns:
        outside = scope.column(state)
    elif state is not None:
        outside = scope.expression(patsy.EvalFactor(state).name())
    return Formula(
        text=formula,
        intercept=patsy.INTERCEPT in model.rhs_termlist,
        endog=scope.expression(left[0][0]),
        state=outside,
        factors={name: scope.expression(name) for term in terms for name in term},
        terms=terms,
        rows=Rows(scope.variables, scope.frame.index, Timeline()),
        sort=False,
        sources=scope.sources,
        entity=None,
    )


def _as_in(frame: pd.DataFrame, labels: Labels) -> Labels:
    """Return the labels, to be sought by name in new frames only if this frame holds them."""
    if labels.columns and all(has_name(frame, name) for name in labels.columns):
        found = labels.read_from(frame)
        if np.array_equal(found.codes, labels.codes) and found.levels.equals(labels.levels):
            return labels
    return replace(labels, columns=())


def read_formula(
    formula: str,
    data: Any,
    *,
    state: str | None = None,
    common: Any = None,
    groups: Any = None,
    entity: Any = None,
    time: Any = None,
    weights: Any = None,
    absorb: Any = None,
    subset: Any = None,
    eval_env: Any = None,
    keep_state: bool = False,
    lagged: bool = False,
    delayed: bool = False,
    depth: int = 1,
) -> Inputs:
    """Evaluate a formula, a state and labels on a frame.

    Parameters
    ----------
    formula, common, state : str
        The response with its regressors, a second right-hand side, and a column or expression.
    data : DataFrame
        The variables.
    groups, entity, time, weights, absorb : label, list of labels or array_like, optional
        Columns or index levels of `data`, or a value for each of its rows.
    subset, eval_env : optional
        As in statsmodels, but lags are taken before the subset.
    keep_state : bool
        Keep the state among the regressors, if it is listed.
    lagged, delayed : bool
        Whether the model will lag anything, and whether it will lag the state.
    depth : int
        How many calls above the caller the user's own code is.

    Returns
    -------
    Inputs
        What to hand to the model.
    """
    frame, names = read_frame(data, "data"), caller_names(eval_env, depth + 1)
    if not isinstance(formula, str) or not (
        isinstance(state, str | None) or has_name(frame, state)
    ):
        raise TypeError("`formula` and `state` must be text, as in 'y ~ z' and state='x'.")
    if not isinstance(common := _common_text(common, frame), str | None):
        raise TypeError("`common` must be text, as in 'z + C(year)', or a list of columns.")
    if not (size := len(frame)):
        raise ValueError("`data` has no rows.")
    positions, units = _subset(frame, subset), _entity(frame, entity)
    clusters = [aligned(frame, labels) for labels in read_groups(groups, size, frame)]
    absorbed = [_as_in(frame, aligned(frame, each)) for each in read_absorbed(absorb, size, frame)]
    weights, times = frame_weights(frame, weights), read_time(time, size, frame.index, frame)
    shifted = lags_anything(f"{formula} {state} {common}")
    lags = lagged or shifted or state is None or state == formula.split("~")[0].strip()
    line, whole = _timeline(frame, positions, units, times, lags)
    excluded = ~np.isin(np.arange(size), positions) if whole and positions is not None else None
    if (positions := None if whole else positions) is not None:
        clusters, absorbed = ([x.take(positions) for x in part] for part in (clusters, absorbed))
        units = units and units.take(positions)
        weights = weights and replace(weights, values=weights.values[positions])
    if shifted:
        line.before_lagging(quiet=True)
    with explained(frame, f"{formula} + {state} + {common}"):
        parsed = _parse(formula, state, common, Scope(frame, names))
        own_state = parsed.state is None or parsed.state.code == parsed.endog.code
        parsed.sort, parsed.entity = lagged or shifted or own_state, _label_names(frame, entity)
        if times is not None and all(field.name is not None for field in times.fields):
            parsed.time = [field.name for field in times.fields]
        rows = replace(parsed.rows, timeline=line, excluded=excluded)
        parsed.rows = rows = rows if positions is None else rows.take(positions)
        endog = parsed.single(parsed.endog, "endog", rows)
        levels = parsed.single(parsed.state, "state", rows) if parsed.state else None
        values = parsed.factor_values(rows)
        if levels is not None and not keep_state:
            _without_state(parsed, values, levels, delayed or own_state)
        values = {name: values[name] for name in parsed.factors}
        _require_shared_levels(values)
        _warn_of_numbers_as_text(parsed, values)
        _warn_of_parts(parsed)
        parsed = parsed.with_levels(values, slice(None) if excluded is None else ~excluded)
        columns = parsed.columns(values, rows.index)
    return Inputs(
        Response(**vars(endog), formula=parsed, positions=positions, excluded=excluded),
        [column for column in columns if column.argument == "exog"] or None,
        [column for column in columns if column.argument == "common"] or None,
        state=levels,
        groups=clusters or None,
        entity=units,
        weights=weights,
        absorb=absorbed or None,
    )
