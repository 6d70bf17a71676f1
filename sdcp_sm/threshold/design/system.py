"""Several series on one timeline, read through the one input path."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas, has_name, named_column, own_index
from sdcp_sm.data.columns.numeric import Column, read_columns
from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.data.time.time_index import Timeline
from sdcp_sm.numerics.arrays import Floats, Ints


def placed(variables: Variables) -> slice:
    """Return the rows that have a time. The others are sorted last, and are no part of a series."""
    unplaced = variables.timeline.unplaced
    return slice(len(variables.index) - (0 if unplaced is None else int(unplaced.sum())))


def periods(variables: Variables) -> Ints:
    """Return each `placed` row's period in a single series, counted from 0."""
    clock = variables.timeline.clock
    return (np.arange(len(variables.index)) if clock is None else clock - clock[0])[
        placed(variables)
    ]


def latest(variables: Variables, column: Column, count: int) -> Floats:
    """Return a variable in the last `count` periods, with NaN for one that is absent."""
    places, out = periods(variables), np.full(count, np.nan)
    places = places - places[-1] + count - 1
    out[places[places >= 0]] = column.values[placed(variables)][places >= 0]
    return out


def position(labels: pd.Index, key: Any, argument: str) -> int:
    """Return which series `key` names. A number is a position, unless the names are numbers."""
    names = list(labels)
    if not isinstance(key, bool) and (np.isscalar(key) or isinstance(key, tuple)):
        if key in names:
            return names.index(key)
        numbered = any(isinstance(name, Integral) for name in names)
        if isinstance(key, Integral) and not numbered and 0 <= int(key) < len(names):
            return int(key)
    raise ValueError(f"`{argument}` must name one of the series, {names}, not {key!r:.60}.")


def without_time(endog: Any, time: Any, usual: str | None = None) -> tuple[Any, Any]:
    """Take the column that `time` names, or else the `usual` one, out of a frame of series."""
    frame, name = as_pandas(endog, "endog"), usual if time is None else time
    if not (isinstance(frame, pd.DataFrame) and has_name(frame, name)):
        return endog, time
    values = named_column(frame, name, "time", "endog")
    if own_index(endog) is None:
        return endog.drop(name), values
    return frame.drop(columns=name, errors="ignore"), values


def match_series(endog: Any, known: list[Column]) -> list[Column]:
    """Read new rows of the `known` series: by name from a frame of several, else by position."""
    columns = read_columns(endog, "endog", "y")
    if len(known) > 1 or len(columns) != 1:
        columns = match_columns(endog, "endog", known)
    if not columns[0].values.size:
        raise ValueError("`endog` has no rows.")
    return [replace(new, name=old.name) for new, old in zip(columns, known, strict=True)]


def read_system(
    series: list[Column],
    state: Any,
    exog: Any,
    missing: str,
    time: Any,
    like: Timeline | None = None,
    *,
    common: Any = None,
) -> tuple[Variables, list[Column]]:
    """Check the series with their other variables, and put all in time order.

    The `endog` of the variables is the first series.
    """
    exog = None if isinstance(exog, list) and not exog else exog
    shared = [] if common is None else read_columns(common, "common", "z")
    variables = read_variables(
        series[0],
        state,
        exog,
        common=[*shared, *series[1:]] or None,
        missing=missing,
        time=time,
        like=like,
    )
    if variables.entity is not None:
        raise ValueError(
            f"`endog` is a panel, with the entities {variables.entity.name}. Pass the rows of one "
            "entity, with a column for each series."
        )
    if state is not None and variables.state is None:
        # It repeats the first series, and must be taken as it would if it repeated another.
        variables = replace(variables, state=replace(variables.endog, argument="state"))
    count = len(variables.exog) - len(series) + 1
    others = variables.exog[count:]
    return replace(variables, exog=variables.exog[:count]), [variables.endog, *others]
