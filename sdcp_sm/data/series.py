"""Split a wide or a long frame into the series that are to be fitted one by one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import named_column
from sdcp_sm.data.columns.labels import Labels, combined, read_labels
from sdcp_sm.data.time.dates import time_field
from sdcp_sm.data.time.source import from_columns, from_index, repeats
from sdcp_sm.data.time.timeline import read_timeline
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
    groups: Labels | None
    entity: Labels | None

    def take(self, rows: Any) -> "OneSeries":
        """Return some rows."""
        numbers = (None if x is None else x.iloc[rows] for x in (self.exog, self.state))
        exog, state = numbers
        groups, entity = (x and x.take(rows) for x in (self.groups, self.entity))
        return OneSeries(self.endog.iloc[rows], exog, state, groups, entity)

    def trimmed(self) -> tuple["OneSeries", dict[str, Any]]:
        """Cut the missing values off both ends of each entity. Also return the start and end."""
        line = read_timeline(self.endog.index, self.entity)
        order = np.arange(len(self.endog)) if line.order is None else line.order
        entity = np.zeros(order.size) if line.entity is None else line.entity.codes[order]
        rows = order[_between_values(np.asarray(self.endog.notna())[order], entity)]
        labels = self.endog.index[rows]
        if line.entity is not None and line.period is not None:
            labels = self.endog.index if line.dates is None else line.dates
            labels = labels[rows[np.argsort(line.period[rows], kind="stable")]]
        span = {"start": labels[0], "end": labels[-1]} if rows.size else {}
        return self.take(np.sort(rows)), span


def _between_values(present: Bools, runs: Any) -> Bools:
    """Return the rows that have a value, or have one before and one after them in their run."""
    places = np.arange(present.size)
    before = np.maximum.accumulate(np.where(present, places, 0))
    after = np.minimum.accumulate(np.where(present, places, present.size - 1)[::-1])[::-1]
    return present[before] & present[after] & (runs[before] == runs[after])


def _found_time(frame: pd.DataFrame, roles: Roles) -> list[Any]:
    """Return the columns that tell the time, where the index does not."""
    units = roles.labels(frame, "by", "entity")
    if from_index(frame.index, units)[0] is not None:
        return []
    others = [
        name not in [*roles.names("by"), *roles.names("entity"), *roles.names("endog")]
        for name in frame
    ]
    found = list(from_columns(frame.loc[:, others], units))
    dates = [times for times in found if times.fields[0].kind == "date"]
    numbers = [times for times in found if times.fields[0].kind != "date"]
    if len(readable := [times for times in dates if times.keys and not times.doubtful]) > 1:
        names = [times.fields[0].name for times in readable]
        raise ValueError(f"`time` must say which of {names} orders the rows.")
    distinct = [times for times in numbers if not repeats(times.keys[0], units)]
    years = [times for times in numbers if times.fields[0].kind == "year"]
    years = [times for times in years if times.fields[0].values.nunique() > 1]
    chosen = readable or sorted(distinct, key=lambda times: times.doubtful) or dates or years
    return [field.name for field in chosen[0].fields] if chosen else []


def _time_index(columns: list[pd.Series]) -> pd.Index:
    """Return an index that is read as time, whatever the columns are called."""
    if len(columns) > 1:
        return pd.MultiIndex.from_arrays(columns)
    index = pd.Index(columns[0])
    field = time_field("time", index)
    if field is not None and (field.kind != "part" or index.is_unique):
        return index.rename("time") if field.kind == "count" else index
    if isinstance(index, pd.CategoricalIndex) and index.ordered and not index.hasnans:
        return pd.Index(index.codes, name="time")
    warn(
        f"`time` ({index.name}) holds neither dates nor numbers, so the rows were taken as oldest "
        "first. Convert it with pandas.to_datetime.",
        DataWarning,
    )
    return index


def _indexed(frame: pd.DataFrame, roles: Roles) -> tuple[pd.Index, list[Any]]:
    """Return the index of every series, and the columns that went into it."""
    names = roles.names("time") or _found_time(frame, roles)
    by = [name for name in roles.names("by") if name in frame.index.names and name not in frame]
    index = (
        frame.index.droplevel(by) if len(by) < frame.index.nlevels else pd.RangeIndex(len(frame))
    )
    if not names:
        return index, []
    time = _time_index([named_column(frame, name, "time", "frame") for name in names])
    units = [name for name in index.names if name is not None and name not in names]
    if index.nlevels > 1 and any(name in index.names for name in names) and units:
        levels = [time.get_level_values(j) for j in range(time.nlevels)]
        time = pd.MultiIndex.from_arrays([*map(index.get_level_values, units), *levels])
    return time, names


def split(frame: pd.DataFrame, roles: Roles) -> tuple[pd.Index, list[OneSeries]]:
    """Return the label and the data of each series."""
    keys, (index, timing) = roles.columns(frame, "by"), _indexed(frame, roles)
    parts = ("by", "state", "exog", "groups", "entity")
    taken = [*timing, *(name for role in parts for name in roles.names(role))]
    regressors, states = roles.columns(frame, "exog"), roles.columns(frame, "state")
    groups, entity = (roles.labels(frame, role) for role in ("groups", "entity"))
    groups, entity = (labels and labels.take(slice(None)) for labels in (groups, entity))
    free = [j for j, name in enumerate(frame.columns) if name not in taken]
    wanted = roles.columns(frame, "endog") or [frame.iloc[:, j] for j in free]
    exog = pd.concat([z.set_axis(index) for z in regressors], axis=1) if regressors else None
    state = states[0].set_axis(index) if states else None
    series = [OneSeries(y.set_axis(index), exog, state, groups, entity) for y in wanted]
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
