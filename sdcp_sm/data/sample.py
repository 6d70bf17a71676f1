"""The model's variables: read, validated and sorted by entity and time."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import spelling
from sdcp_sm.data.columns.frames import own_index
from sdcp_sm.data.columns.labels import Labels, read_absorbed, read_groups, read_labels
from sdcp_sm.data.columns.numeric import (
    Column,
    checked_weights,
    dates_refused,
    read_column,
    read_columns,
    read_weights,
)
from sdcp_sm.data.formula.expressions import lags_across_groups, lags_anything
from sdcp_sm.data.formula.reader import Response
from sdcp_sm.data.lagging import Sample, Variables, sorted_columns
from sdcp_sm.data.new_rows import read_new_rows
from sdcp_sm.data.options import MAX_LAGS, MAX_ORDER, choice, integer
from sdcp_sm.data.time.given import read_time
from sdcp_sm.data.time.horizon import new_timeline
from sdcp_sm.data.time.time_index import Timeline
from sdcp_sm.data.time.timeline import crossed_labels, read_timeline
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools

__all__ = ["Sample", "Variables", "read_lags", "read_new_rows", "read_variables"]

#: So many distinct numbers do not all spell dates by chance.
_PACKED_DATES = 12


def read_lags(lags: object) -> Sequence[int]:
    """Read `lags`: a count p for lags 1 to p, or the lags themselves."""
    if (
        isinstance(lags, Iterable)
        and not isinstance(lags, str)
        and getattr(lags, "shape", None) != ()
    ):
        listed = list(islice(lags, MAX_LAGS + 1))
        if len(listed) > MAX_LAGS:
            raise ValueError(f"`lags` may list at most {MAX_LAGS} lags.")
        return sorted({integer("lags", lag, 1) for lag in listed})
    return range(1, 1 + (0 if lags is None else integer("lags", lags, 0, MAX_ORDER)))


def _common_index(columns: list[Column], labels: list[Labels]) -> pd.Index | None:
    size, index, owner = columns[0].values.size, None, ""
    inputs: list[Column | Labels] = [*columns, *labels]
    for item in inputs:
        length = (item.values if isinstance(item, Column) else item.codes).size
        if length != size:
            raise ValueError(
                f"`endog` and `{item.argument}` have different lengths, {size} and {length}. "
                "Align them on one index first."
            )
        if index is None:
            index, owner = item.index, item.argument
        elif item.index is not None and not item.index.equals(index):
            raise ValueError(
                f"`{owner}` and `{item.argument}` have different indexes. Align them first, for "
                "instance as columns of one DataFrame."
            )
    return index


def _checked(
    column: Column, index: pd.Index | None, missing: str, excluded: Bools | None
) -> Column:
    """Refuse unusable values. In an excluded row, they only cost the lags that would read them."""
    values, column = column.values, replace(column, index=index)
    if values.size and values.min() >= -1e150 and values.max() <= 1e150:
        return column
    used = True if excluded is None else ~excluded
    mend = "Infinity, as from the log of zero, is never dropped unasked: replace it with NaN "
    column.refuse(np.isinf(values) & used, "infinite", mend + 'and pass missing="drop".')
    if missing == "raise":
        mend = 'Fill the gaps, or pass missing="drop".'
        column.refuse(np.isnan(values) & used, "missing (NaN)", mend)
    extreme = np.abs(values) > 1e150
    column.refuse(extreme & used, "extreme (over 1e150)", "Rescale the series.")
    return replace(column, values=np.where(extreme, np.nan, values)) if extreme.any() else column


def _check_labels(
    labels: list[Labels], line: Timeline, index: pd.Index | None, excluded: Bools | None
) -> None:
    gaps = [(item.name, item.argument, item.codes < 0) for item in labels]
    gaps += [] if line.unplaced is None else [(str(line.name), "time", line.unplaced)]
    for name, argument, rows in gaps:
        Column(np.empty(0), name, argument, index).refuse(
            rows if excluded is None else rows & ~excluded,
            "missing",
            'Label every row, or pass missing="drop".',
        )


def _timeline(
    time: Any, index: pd.Index | None, entity: Labels | None, columns: list[Column], like: Timeline
) -> Timeline:
    """Return the order of the rows. A state that holds dates is the time, if nothing else is."""
    size, state = columns[0].values.size, columns[-1]
    line = new_timeline(like, index, entity, None, read_time(time, size, index))
    if line.name is not None or state.dates is None:
        return line
    dates = state.dates.to_dates(state.values).rename(state.name)
    by_state = read_timeline(dates, line.entity)
    return by_state if by_state.dated else line


def _check_names(exog: list[Column], reserved: Collection[str]) -> None:
    for column in exog:
        if column.name in reserved:
            raise ValueError(
                f"`{column.argument}` has a column named {column.name!r}, the name of the model's "
                "own constant. Leave it out if it is constant, and otherwise rename it."
            )


def _same(a: Column, b: Column) -> bool:
    """Return whether two columns are equal. The first rows nearly always settle it."""
    return all(np.array_equal(a.values[:n], b.values[:n], equal_nan=True) for n in (99, None))


def _warn_of_packed_dates(state: Column) -> None:
    """Point out a state such as 20200131, whose numbers leap at the end of each month or year."""
    values = state.values[~np.isnan(state.values)]
    if not values.size or spelling(values) is None:
        return
    distinct = np.unique(values)
    steps = np.diff(distinct)
    if distinct.size >= _PACKED_DATES and steps.max() > 5 * steps.min():
        before, after = distinct[steps.argmax() :][:2]
        warn(
            f"`state` ({state.name}) looks like dates written as numbers, and was taken as "
            f"numbers: it leaps from {before:.10g} to {after:.10g}, so a trend may pass for a "
            "jump. Convert it with pandas.to_datetime and its `format`, such as '%Y%m%d'.",
            DataWarning,
        )


def _warn_of_crossed_labels(variables: Variables) -> None:
    """Point out lags that run from one cluster, or one level of an effect, into the next."""
    sets = [*variables.absorbed, *filter(None, (variables.groups, variables.second_groups))]
    labels = crossed_labels(variables.timeline, sets)
    if labels is not None:
        warn(
            f"The rows were lagged as one series, across the labels of `{labels.argument}` "
            f"({labels.name}). If those are the units of a panel, pass them as `entity` too. If "
            "the rows are one series, number its periods in `time=`.",
            DataWarning,
        )


def _as_lagged(variables: Variables, lagged: bool) -> Variables:
    """Check that the rows may be lagged. Outputs keep an order that a warning announced."""
    shifts = "" if variables.formula is None else variables.formula.code
    if variables.lagged or not (lagged or lags_anything(shifts)):
        return variables
    variables.timeline.before_lagging()
    if lagged or lags_across_groups(shifts):
        _warn_of_crossed_labels(variables)
    quietly = variables.entity is not None or variables.timeline.given
    back = variables.source_rows if quietly else None
    return replace(variables, lagged=True, source_rows=back)


def read_variables(
    endog: Any,
    state: Any = None,
    exog: Any = None,
    *,
    missing: str,
    lagged: bool = True,
    groups: Any = None,
    entity: Any = None,
    common: Any = None,
    reserved: Collection[str] = ("const",),
    time: Any = None,
    weights: Any = None,
    absorb: Any = None,
    date_state: bool = False,
    excluded: Bools | None = None,
    like: Timeline | None = None,
) -> Variables:
    """Read and check the inputs of any entry point, and put them in order.

    No regressor may have a `reserved` name. `endog` may be variables that were read before.
    With `date_state` the state may hold dates. `excluded` rows only supply lags. New rows for a
    fitted model count their periods `like` its timeline.
    """
    choice("missing", missing, ("raise", "drop"))
    if isinstance(endog, Variables):
        _check_names(endog.exog, reserved)
        return _as_lagged(endog, lagged)
    columns = [read_column(endog, "endog", "y")]
    columns += [] if state is None else [read_column(state, "state", "state", date_state)]
    if columns[-1].dates and not date_state:
        raise dates_refused("state")
    if date_state and state is not None and not columns[-1].dates:
        _warn_of_packed_dates(columns[-1])
    regressors = [] if exog is None else read_columns(exog, "exog", "x")
    regressors += [] if common is None else read_columns(common, "common", "z")
    _check_names(regressors, reserved)
    size, source = columns[0].values.size, endog if isinstance(endog, Response) else None
    clusters, absorbed = read_groups(groups, size), read_absorbed(absorb, size)
    entity, weights = read_labels(entity, "entity"), read_weights(weights)
    numbers = columns + regressors + ([weights] if weights else [])
    index = _common_index(numbers, clusters + absorbed + ([entity] if entity else []))
    if index is None and (labelled := own_index(time)) is not None and len(labelled) == size:
        index = labelled
    excluded = source.excluded if source else excluded
    if weights is not None:
        weights = checked_weights(replace(weights, index=index), missing, excluded)
        excluded = (weights.values == 0) | (False if excluded is None else excluded)
    columns, regressors = (
        [_checked(column, index, missing, excluded) for column in part]
        for part in (columns, regressors)
    )
    if source:
        line = source.formula.rows.timeline
    else:
        line = _timeline(time, index, entity, columns, like or Timeline())
    if missing == "raise":
        labels = clusters + absorbed + ([line.entity] if line.entity else [])
        _check_labels(labels, line, index, excluded)
    if state is not None and not columns[1].dates and _same(*columns):
        columns, lagged = columns[:1], True
    order = slice(None) if line.order is None else line.order
    index = (pd.RangeIndex(columns[0].values.size) if index is None else index)[order]
    first, *outside = sorted_columns(columns, line.order, index)
    variables = Variables(
        endog=first,
        state=next(iter(outside), None),
        exog=sorted_columns(regressors, line.order, index),
        index=index,
        source_rows=line.order,
        timeline=line,
        groups=clusters[0].take(order) if clusters else None,
        second_groups=clusters[1].take(order) if clusters[1:] else None,
        absorbed=[labels.take(order) for labels in absorbed],
        weights=weights and sorted_columns([weights], line.order, index)[0],
        excluded=None if excluded is None else excluded[order],
        entity=line.entity and line.entity.take(order),
        rows=line.order if source is None or source.positions is None else source.positions[order],
        formula=source.formula if source else None,
    )
    return _as_lagged(variables, lagged).without_empty_levels()
