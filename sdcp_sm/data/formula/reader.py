"""Read a formula and a frame. Rows with gaps are kept, since they are dropped after lagging."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sdcp_sm.data.columns.frames import as_pandas, own_index, read_frame
from sdcp_sm.data.columns.labels import Labels, read_labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.formula.coding import Factor, Term
from sdcp_sm.data.formula.design_info import Formula, column_labels, explained
from sdcp_sm.data.formula.expressions import Expression, Rows, lags_anything
from sdcp_sm.data.formula.scope import Scope, caller_names
from sdcp_sm.data.time.timeline import Timeline, read_timeline
from sdcp_sm.numerics.arrays import Ints


@dataclass(frozen=True, kw_only=True)
class Response(Column):
    """A formula's left-hand side. It carries to the model what else the frame has told.

    `positions` are those of the rows in `data`, if a subset was taken.
    """

    formula: Formula
    positions: Ints | None
    shifted: bool


@dataclass(frozen=True)
class Inputs:
    """The arguments of a model, as a formula gives them."""

    endog: Response
    exog: list[Column] | None
    common: list[Column] | None
    state: Column | None
    groups: Labels | None
    entity: Labels | None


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
    """Return the columns that `groups` or `entity` names, or None if it holds the labels."""
    if isinstance(given, list):
        return given if 0 < len(given) < min(len(frame), frame.shape[1] + 9) else None
    named = np.isscalar(given) or (isinstance(given, tuple) and len(given) != len(frame))
    return [given] if named else None


def _labels(frame: pd.DataFrame, given: Any, argument: str) -> Labels | None:
    names = _label_names(frame, given)
    labels = column_labels(frame, names, argument) if names else read_labels(given, argument)
    if labels is None:
        return None
    if labels.codes.size != len(frame):
        raise ValueError(
            f"`data` and `{argument}` have different lengths, {len(frame)} and {labels.codes.size}."
        )
    if labels.index is not None and not labels.index.equals(frame.index):
        raise ValueError(f"`data` and `{argument}` have different indexes. Align them first.")
    return labels.take(slice(None))


def _timeline(frame: pd.DataFrame, rows: Ints | None, entity: Labels | None) -> Timeline:
    """Return the order of the rows, with a caution if a subset makes neighbours of distant ones."""
    whole = read_timeline(frame.index, entity, frame)
    if rows is None:
        return whole
    line = read_timeline(frame.index[rows], entity and entity.take(rows), frame.iloc[rows])
    if whole.refusal or line.caution:
        return line
    places = rows if whole.order is None else np.argsort(whole.order)[rows]
    places = places if line.order is None else places[line.order]
    steps = np.abs(np.diff(places if whole.clock is None else whole.clock[places]))
    if (steps[slice(None) if line.clock is None else np.diff(line.clock) == 1] == 1).all():
        return line
    caution = (
        "`subset` leaves out rows within the series, and the rest were lagged as if they were "
        'consecutive. To lag by period, set those rows to NaN and pass missing="drop".'
    )
    return replace(line, caution=caution)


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
    for name, factor in values.items():
        same = factor.levels is None and np.array_equal(
            factor.values, state.values[:, None], equal_nan=True
        )
        if (same and not delayed) or (name == state.name and (name,) in formula.terms):
            formula.terms[name,] = None


def _require_shared_levels(values: Mapping[str, Factor]) -> None:
    for name, factor in values.items():
        count, size = len(factor.levels_in(slice(None))) if factor.levels else 0, len(factor.values)
        if count > max(0.9 * size, 10):
            raise ValueError(
                f"`{name}` is read as {count:,} categories in {size:,} rows. If it holds numbers, "
                "convert it with pandas.to_numeric."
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


def read_formula(
    formula: str,
    data: Any,
    *,
    state: str | None = None,
    common: str | None = None,
    groups: Any = None,
    entity: Any = None,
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
    groups, entity : label, list of labels or array_like, optional
        Columns or index levels of `data`, or a label for each of its rows.
    subset, eval_env : optional
        As in statsmodels.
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
    if not isinstance(formula, str) or not all(isinstance(x, str | None) for x in (state, common)):
        raise TypeError("`formula` and `state` must be text, as in 'y ~ z' and state='x'.")
    frame, names = read_frame(data, "data"), caller_names(eval_env, depth + 1)
    if not len(frame):
        raise ValueError("`data` has no rows.")
    positions = _subset(frame, subset)
    labels = [_labels(frame, groups, "groups"), _labels(frame, entity, "entity")]
    line = _timeline(frame, positions, labels[1])
    labels = labels if positions is None else [item and item.take(positions) for item in labels]
    if shifted := lags_anything(f"{formula} {state} {common}"):
        line.before_lagging(quiet=True)
    with explained(frame):
        parsed = _parse(formula, state, common, Scope(frame, names))
        own_state = parsed.state is None or parsed.state.code == parsed.endog.code
        parsed.sort, parsed.entity = lagged or shifted or own_state, _label_names(frame, entity)
        rows = replace(parsed.rows, timeline=line)
        parsed.rows = rows = rows if positions is None else rows.take(positions)
        endog = parsed.single(parsed.endog, "endog", rows)
        levels = parsed.single(parsed.state, "state", rows) if parsed.state else None
        values = parsed.factor_values(rows)
        _require_shared_levels(values)
        if levels is not None and not keep_state:
            _without_state(parsed, values, levels, delayed or own_state)
        parsed = parsed.with_levels(values, slice(None))
        columns = parsed.columns(values, rows.index)
    return Inputs(
        Response(**vars(endog), formula=parsed, positions=positions, shifted=shifted),
        [column for column in columns if column.argument == "exog"] or None,
        [column for column in columns if column.argument == "common"] or None,
        levels,
        *labels,
    )
