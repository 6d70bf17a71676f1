"""Split a wide or a long frame into the series that are to be fitted one by one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.frames import has_name, named_column
from sdcp_sm.data.columns.labels import Labels, combined, read_absorbed, read_groups, read_labels
from sdcp_sm.data.columns.numeric import Column, checked_weights
from sdcp_sm.data.formula.reader import aligned, frame_weights
from sdcp_sm.data.time.given import readable, time_columns
from sdcp_sm.data.time.source import Times, from_columns, from_index, repeats
from sdcp_sm.data.time.time_index import by_time
from sdcp_sm.data.time.timeline import read_timeline, unnamed_periods
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools


@dataclass(frozen=True)
class Roles:
    """The names of the columns that play each part."""

    by: Any = None
    endog: Any = None
    time: Any = None
    state: Any = None
    exog: Any = None
    groups: Any = None
    entity: Any = None
    weights: Any = None
    absorb: Any = None

    def names(self, role: str) -> list[Any]:
        """Return the columns of one role. The state has at most one."""
        given = getattr(self, role)
        several = isinstance(given, list) and role != "state"
        return [] if given is None else list(given) if several else [given]

    def columns(self, frame: pd.DataFrame, role: str) -> list[pd.Series]:
        """Return the columns, or index levels, of one role."""
        return [named_column(frame, name, role, "frame") for name in self.names(role)]

    def labels(self, frame: pd.DataFrame, *roles: str) -> Labels | None:
        """Return the labels that the columns of some roles make together."""
        parts = [read_labels(c, role) for role in roles for c in self.columns(frame, role)]
        return combined([part for part in parts if part], roles[0]) if parts else None


@dataclass(frozen=True)
class OneSeries:
    """A series with its other variables, under the names of a model's arguments."""

    endog: pd.Series
    exog: pd.DataFrame | None
    state: pd.Series | None
    groups: list[Labels]
    entity: Labels | None
    time: Times | None
    weights: Column | None
    absorb: list[Labels] | None

    def take(self, rows: Any) -> "OneSeries":
        """Return some rows."""
        exog, state = (None if x is None else x.iloc[rows] for x in (self.exog, self.state))
        return OneSeries(
            self.endog.iloc[rows],
            exog,
            state,
            [labels.take(rows) for labels in self.groups],
            entity=self.entity and self.entity.take(rows),
            time=self.time and self.time.take(rows),
            weights=self.weights and replace(self.weights, values=self.weights.values[rows]),
            absorb=self.absorb and [labels.take(rows) for labels in self.absorb],
        )

    def trimmed(self, delayed: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the arguments without each entity's missing ends, and the start and end.

        A `delayed` outside state is still read from the rows before the start.
        """
        line = read_timeline(self.endog.index, self.entity, time=self.time)
        order = np.arange(len(self.endog)) if line.order is None else line.order
        entity = np.zeros(order.size) if line.entity is None else line.entity.codes[order]
        started, unfinished = _values_around(np.asarray(self.endog.notna())[order], entity)
        rows = order[started & unfinished]
        labels = self.endog.index if self.time is None else self.time.labels
        if line.entity is not None and line.period is not None:
            labels = labels if line.times is None or line.dates is None else line.times.labels
            rows = rows[np.argsort(line.period[rows], kind="stable")]
        span = {"start": labels[rows[0]], "end": labels[rows[-1]]} if rows.size else {}
        kept = np.sort(order[unfinished] if delayed else rows)
        parts = vars(self.take(kept)) | ({} if rows.size else {"time": None})
        excluded = ~np.isin(kept, rows) if kept.size > rows.size else None
        return parts | {"excluded": excluded}, span


def _values_around(present: Bools, runs: Any) -> tuple[Bools, Bools]:
    """Return the rows whose run has a value at or before them, and at or after them."""
    places = np.arange(present.size)
    before = np.maximum.accumulate(np.where(present, places, 0))
    after = np.minimum.accumulate(np.where(present, places, present.size - 1)[::-1])[::-1]
    return present[before] & (runs[before] == runs), present[after] & (runs[after] == runs)


def _found_time(frame: pd.DataFrame, roles: Roles, lagged: bool) -> Times | None:
    """Return the columns that tell the time, where the index does not."""
    units = roles.labels(frame, "by", "entity")
    if from_index(frame.index, units)[0] is not None:
        return None
    taken = [*roles.names("by"), *roles.names("entity"), *roles.names("endog")]
    others = frame.loc[:, [name not in taken for name in frame]]
    if not (found := list(from_columns(others, units))):
        if (
            lagged
            and len(frame)
            and (caution := unnamed_periods(frame.index, others, units).caution)
        ):
            warn(caution, DataWarning)
        return None
    dates = [times for times in found if times.fields[0].kind == "date"]
    numbers = [times for times in found if times.fields[0].kind != "date"]
    if len(legible := [times for times in dates if times.keys and not times.doubtful]) > 1:
        names = [times.fields[0].name for times in legible]
        raise ValueError(f"`time` must say which of {names} orders the rows: pass `time=`.")
    distinct = [times for times in numbers if not repeats(times.keys[0], units)]
    years = [times for times in numbers if times.fields[0].kind == "year"]
    years = [times for times in years if times.fields[0].values.nunique() > 1]
    if not (chosen := legible or sorted(distinct, key=lambda t: t.doubtful) or dates or years):
        return None
    first, *rivals = [*legible, *(times for times in distinct if not times.doubtful)] or chosen[:1]
    for rival in rivals if lagged else ():
        one, other = (by_time(times, units) for times in (first, rival))
        if not one.agrees(other, len(frame)):
            warn(
                f"The time could be {first.where} or {rival.where}, which disagree on it; the "
                "first was taken. Pass `time=` to say what the time is.",
                DataWarning,
            )
    # Each series is sorted by them, as it would be by its index.
    return replace(chosen[0], column=False)


def _timing(frame: pd.DataFrame, roles: Roles, lagged: bool) -> tuple[pd.Index, Times | None]:
    """Return the index of every series, and their time if the index does not tell it."""
    by = [name for name in roles.names("by") if name in frame.index.names and name not in frame]
    numbered = pd.RangeIndex(len(frame))
    index = frame.index.droplevel(by) if len(by) < frame.index.nlevels else numbered
    if roles.time is None:
        return index, _found_time(frame, roles, lagged)
    columns = time_columns(roles.time, len(frame), frame.index, frame)
    if (times := readable(columns)) is None:
        warn(
            f"`time` ({columns[0].name}) holds neither dates nor numbers, so the rows were taken "
            "as oldest first. Convert it with pandas.to_datetime.",
            DataWarning,
        )
        return columns[0], None
    return index, times


def split(
    frame: pd.DataFrame, roles: Roles, lagged: bool, dates: StateDates | None = None
) -> tuple[pd.Index, list[OneSeries]]:
    """Return the label and the data of each series. `dates` are the state's, read as a whole."""
    keys, (index, times) = roles.columns(frame, "by"), _timing(frame, roles, lagged)
    groups = [aligned(frame, labels) for labels in read_groups(roles.groups, len(frame), frame)]
    absorbed = [aligned(frame, labels) for labels in read_absorbed(roles.absorb, len(frame), frame)]
    taken = [name for role in ("by", "state", "exog", "entity") for name in roles.names(role)]
    taken += [name for name in (roles.time, roles.weights) if has_name(frame, name)]
    taken += [name for labels in groups + absorbed for name in labels.columns]
    taken += [field.name for field in times.fields] if times else []
    regressors, states = roles.columns(frame, "exog"), roles.columns(frame, "state")
    entity, weights = roles.labels(frame, "entity"), frame_weights(frame, roles.weights)
    weights = weights and checked_weights(weights, "drop", None)
    taken += [weights.name] if weights else []
    free = [j for j, name in enumerate(frame.columns) if name not in taken]
    wanted = roles.columns(frame, "endog") or [frame.iloc[:, j] for j in free]
    exog = pd.concat([z.set_axis(index) for z in regressors], axis=1) if regressors else None
    state = states[0].set_axis(index) if states else None
    if state is not None and dates is not None and not dates.whole_days:
        state = pd.Series(dates.dates.index, index, name=state.name)
    shared = (
        exog,
        state,
        groups,
        entity and entity.take(slice(None)),
        times,
        weights,
        absorbed or None,
    )
    series = [OneSeries(y.set_axis(index), *shared) for y in wanted]
    if not keys:
        named = [frame.columns.get_loc(y.name) for y in wanted] if roles.names("endog") else free
        return frame.columns[named], series
    if len(series) != 1:
        raise ValueError(f"With `by`, `endog` must name one of {[y.name for y in wanted]}.")
    table = pd.concat([key.reset_index(drop=True) for key in keys], axis=1)
    codes = table.groupby(list(table), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    rows = list(pd.Series(codes).groupby(codes).indices.values())
    labels = table.iloc[[part[0] for part in rows]].set_index(list(table)).index
    return labels, [series[0].take(part) for part in rows]
