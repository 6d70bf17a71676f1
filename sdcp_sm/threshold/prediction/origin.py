"""The forecast origin: the last periods of a series, and the labels of those that follow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.ahead import following
from sdcp_sm.data.calendar.reader import DATED, readings
from sdcp_sm.data.columns.frames import own_index
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.new_rows import match_columns, read_new_rows
from sdcp_sm.data.sample import Variables
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.system import (
    latest,
    match_series,
    periods,
    placed,
    read_system,
    without_time,
)


def time_labels(variables: Variables) -> pd.Index:
    """Return the `placed` rows' times if the user gave them, and otherwise their index."""
    return variables.time_labels()[placed(variables)]


def labels_ahead(variables: Variables, steps: int) -> pd.Index:
    """Return the labels of the next periods."""
    return following(time_labels(variables), steps)


def continues(old: Variables, new: Variables) -> bool:
    """Tell whether a new series starts in the period after the last of the old one."""
    if old.entity is not None or new.entity is not None or not len(new.index):
        return False
    if new.timeline.since is not None:
        return new.timeline.since == 1
    with held_warnings():
        return bool(labels_ahead(old, 1).get_indexer(time_labels(new)[:1])[0] == 0)


def new_time(old: Variables, endog: Any, time: Any) -> Any:
    """Return the time of new rows. If the model was given one, so must they be."""
    line, index = old.timeline, own_index(endog)
    if time is not None or not (line.given and old.lagged):
        return time
    if index is not None and line.name in index.names:
        return index.get_level_values(line.name)
    if index is None or not (isinstance(line.dates, DATED) and readings(index)):
        raise ValueError("The model was given `time`, so the new rows need their `time` too.")
    return index


@dataclass(frozen=True)
class History:
    """Observed series with their other variables, and the rows `before`, which they carry on."""

    variables: Variables
    series: list[Column]
    before: "History | None" = None

    def columns(self, argument: str) -> list[Column]:
        """Return the variables that came in as "endog", "state", "exog" or "common"."""
        if argument == "state":
            return [] if self.variables.state is None else [self.variables.state]
        others = [column for column in self.variables.exog if column.argument == argument]
        return self.series if argument == "endog" else others

    def other(self, endog: Any, time: Any, given: dict[str, list[Column]]) -> "History":
        """Read other rows of the same series. The other variables are `given` on those rows."""
        old = self.variables
        endog, time = without_time(endog, time, old.timeline.name if old.timeline.given else None)
        series = match_series(endog, self.series)
        regressors = [
            replace(new, name=known.name)
            for argument in ("exog", "common")
            for new, known in zip(given.get(argument, []), self.columns(argument), strict=True)
        ]
        state, time = next(iter(given["state"]), None), new_time(old, endog, time)
        variables, series = read_system(series, state, regressors, "drop", time, old.timeline)
        return History(variables, series, self if continues(old, variables) else None)

    def latest(self, argument: str, count: int) -> Floats:
        """Return a row for each of the last `count` periods, with NaN for one that is absent."""
        columns = self.columns(argument)
        out = np.transpose([latest(self.variables, column, count) for column in columns])
        if self.before is not None and (early := count - 1 - periods(self.variables)[-1]) > 0:
            out[:early] = self.before.latest(argument, early)
        return out

    def lagged(self, argument: str, lag: int) -> Floats:
        """Return a row for each variable, with its values `lag` periods earlier."""
        out = np.array([self.variables.shifted(column, lag) for column in self.columns(argument)])
        if self.before is not None and lag:
            places = periods(self.variables)
            early = np.flatnonzero(places < lag)
            out[:, early] = self.before.latest(argument, lag)[places[early]].T
        return out

    def labels_ahead(self, steps: int) -> pd.Index:
        """Return the labels of the next periods. A few new rows alone would not show their step."""
        if self.before is None:
            return labels_ahead(self.variables, steps)
        return self.before.labels_ahead(int(periods(self.variables)[-1]) + 1 + steps)[-steps:]

    def ahead(self, data: Any, argument: str, count: int) -> Floats:
        """Read the next `count` rows of the state, or of some regressors."""
        columns = self.columns(argument)
        if data is None and not (columns and count):
            return np.empty((count, len(columns)))
        variables, own = self.variables, own_index(data)
        rows, line = placed(variables), variables.timeline
        if own is not None and isinstance(line.dates, DATED) and readings(own):
            index = variables.time_labels(as_written=True)[rows]
        elif line.given and line.dates is not None and own is not None and own.name == line.name:
            index = time_labels(variables).rename("time")  # Read it as one.
        else:
            index = variables.index[rows]
        columns = [replace(column, values=column.values[rows], index=index) for column in columns]
        values = read_new_rows(data, argument, columns, ordered=True, count=count)
        if len(values) < count:
            raise ValueError(f"`{argument}` needs {count} future rows, and has {len(values)}.")
        return values

    def moved(
        self, endog: Any, time: Any, given: dict[str, Any], counts: dict[str, int]
    ) -> tuple["History", dict[str, Any]]:
        """Take `endog` as the new origin. Return it, and what is left of the `given` variables.

        Each of those has the rows of `endog` and then `counts` more, or only the latter.
        """
        past: dict[str, list[Column]] = {}
        if not hasattr(endog, "__len__"):
            raise TypeError(f"`endog` must hold the rows up to the origin, not {endog!r:.40}.")
        size, index, rest = len(endog), own_index(endog), dict(given)
        for argument, data in given.items():
            known = self.columns(argument)
            past[argument] = [replace(c, values=np.full(size, np.nan), index=index) for c in known]
            if data is None:
                continue
            columns, own = match_columns(data, argument, known), own_index(data)
            rows: Any = slice(size)
            if index is not None and own is not None:
                if not own.is_unique or (rows := own.get_indexer(index)).min(initial=0) < 0:
                    continue
            elif (length := columns[0].values.size) >= size + counts[argument]:
                rest[argument] = np.column_stack([column.values[size:] for column in columns])
            elif length == counts[argument]:
                continue
            else:
                raise ValueError(
                    f"`{argument}` has {length} rows. With a new `endog` it needs the {size} rows "
                    f"of that and then {counts[argument]} more."
                )
            past[argument] = [replace(c, values=c.values[rows], index=index) for c in columns]
        return self.other(endog, time, past), rest
