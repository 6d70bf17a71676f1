"""Several series on one timeline, read through the one input path."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas, has_name, named_column, own_index
from sdcp_sm.data.columns.numeric import Column, read_columns
from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.data.time.time_index import Timeline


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
) -> tuple[Variables, list[Column]]:
    """Check the series with their other variables, and put all in time order.

    The `endog` of the variables is the first series.
    """
    exog = None if isinstance(exog, list) and not exog else exog
    variables = read_variables(
        series[0], state, exog, common=series[1:] or None, missing=missing, time=time, like=like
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
