"""Put rows in order, by entity and then by time, and say which of them may be lagged."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import Labels, encode
from sdcp_sm.data.time.date_text import looks_like_dates
from sdcp_sm.data.time.source import Times, from_columns, from_index, in_order, repeats, unit_column
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Ints

#: Where this share of the rows repeat a date, they are taken for several series.
_STACKED = 0.25
_FEW = 10
_PANEL = "If they hold several series, pass `entity`, or use fit_many with `by`."


@dataclass(frozen=True)
class Timeline:
    """The order of the rows in time.

    Attributes
    ----------
    order : ndarray or None
        The positions that sort the rows, or None if they are in order.
    entity : Labels or None
        The entities of a panel, in the order given.
    clock : ndarray or None
        For the sorted rows of a panel, a number that rises by one with each period, and by more
        than any lag from one entity to the next.
    period : ndarray or None
        For the rows of a dated panel in the order given, the rank of the date among all dates.
    dates : Index or None
        The time of each row in the order given, if one level or column holds it.
    dated : bool
        Whether the data give every row of an entity a time of its own.
    refusal, caution : str or None
        Why the rows cannot be lagged, and what a user who lags them must be told.
    """

    order: Ints | None = None
    entity: Labels | None = None
    clock: Ints | None = None
    period: Ints | None = None
    dates: pd.Index | None = None
    dated: bool = False
    refusal: str | None = None
    caution: str | None = None

    def before_lagging(self, quiet: bool = False) -> None:
        """Refuse rows whose order is unclear, and warn of any doubt or change."""
        if self.refusal:
            raise ValueError(self.refusal)
        if self.caution and not quiet:
            warn(self.caution, DataWarning)


def _moved(order: Ints) -> Ints | None:
    return None if (order[1:] > order[:-1]).all() else order


def _undated(entity: Labels | None, refusal: str | None, caution: str | None = None) -> Timeline:
    """Take each entity's rows as they come. A row of unknown entity ends every run it lies in."""
    if entity is None:
        return Timeline(refusal=refusal, caution=caution)
    size, unknown = entity.codes.size, entity.codes < 0
    order = np.argsort(np.where(unknown, size, entity.codes), kind="stable")
    starts = (np.diff(entity.codes[order]) != 0) | (np.diff(np.cumsum(unknown)[order]) != 0)
    clock = np.arange(size, dtype=np.int64) + (size + 1) * np.append(
        0, np.cumsum(starts, dtype=np.int64)
    )
    return Timeline(_moved(order), entity, clock, refusal=refusal, caution=caution)


def _panel(key: Any, entity: Labels, times: Times) -> Timeline:
    """Count time in the periods that any entity has."""
    size, period = key.size, encode(key)[0]
    runs = np.where(entity.codes < 0, size + np.arange(size), entity.codes)
    clock = runs.astype(np.int64) * (2 * size + 1) + period
    order = np.argsort(clock, kind="stable")
    clock = clock[order]
    if not (same := np.flatnonzero(np.diff(clock) == 0)).size:
        return Timeline(_moved(order), entity, clock, period, dated=True)
    coarse = times.column and same.size >= _STACKED * size and in_order(key, entity)
    if coarse:
        caution = f"The dates in {times.where} have {same.size:,} duplicates within entities"
        return _undated(entity, None, f"{caution}; the rows were lagged as they stand.")
    row = order[same[0]]
    refusal = (
        f"The dates in {times.where} have duplicates within an entity, the first at "
        f"{times.fields[0].values[row]} for {entity.levels[entity.codes[row]]}, so the rows cannot "
        "be lagged. Each entity needs one row for a period."
    )
    line = _undated(replace(entity, codes=entity.codes[order]), refusal)
    return replace(line, order=_moved(order), entity=entity)


def _repeated(key: Any, times: Times, frame: pd.DataFrame | None) -> Timeline:
    """Judge dates that do not tell the rows of one series apart."""
    count, where = repeats(key, None), times.where
    numbers = times.column and (times.fields[0].kind != "date" or times.doubtful)
    unit = unit_column(frame, times) if frame is not None and times.column else None
    advice = _PANEL if unit is None else f"For a panel, pass entity={unit!r}."
    # A column called `time` or `period` may as well hold the hour, or a stage of an experiment.
    doubtful = numbers and unit is None and times.doubtful
    if numbers and unit is None and key.size - count < (_FEW if doubtful else 2):
        return Timeline()
    if not in_order(key, None) and not doubtful:
        refusal = (
            f"The dates in {where} are not in time order and some are duplicates, so the rows "
            f"cannot be lagged. {advice} If they are one series, sort them yourself."
        )
        return Timeline(None if times.column else np.argsort(key, kind="stable"), refusal=refusal)
    fact = f"The dates in {where} have {count:,} duplicate{'s' * (count > 1)}"
    if count < _STACKED * key.size or (numbers and unit is None):
        return Timeline(caution=f"{fact}; the rows were lagged as they stand. {advice}")
    return Timeline(
        refusal=f"{fact}, as when several series are stacked, so the rows cannot be lagged. "
        f"{advice} If they are one series in time order, leave the dates out."
    )


def _series(key: Any, times: Times, frame: pd.DataFrame | None) -> Timeline:
    if repeats(key, None):
        return _repeated(key, times, frame)
    if in_order(key, None):
        return Timeline(dated=True)
    line = Timeline(np.argsort(key, kind="stable"), dated=True)
    if times.column and times.fields[0].kind == "date":
        refusal = (
            f"The dates in {times.where} of `data` are not in time order, so its rows cannot be "
            "lagged. Sort by that column, or make it the index."
        )
        return replace(line, refusal=refusal)
    if times.text:
        return replace(line, refusal=_unsorted_text(times))
    how = "run newest first" if in_order(key[::-1], None) else "are not in time order"
    where = f" in {times.where}" * times.column
    return replace(
        line, caution=f"The dates{where} {how}; the rows were sorted by date before lagging."
    )


def _unsorted_text(times: Times) -> str:
    first = next(field.values[0] for field in times.fields if field.text)
    return (
        f"There are dates as text in {times.where}, starting with {first!r}, and they are not in "
        "time order. Convert them with pandas.to_datetime (mind `dayfirst`) and sort by date."
    )


def _reading(times: Times, entity: Labels | None) -> Any | None:
    """Return the one way to read the times: that in which they are in order, or the only one."""
    if len(times.keys) == 1:
        return times.keys[0]
    ordered = [key for key in times.keys if in_order(key, entity)]
    first, *others = (encode(key)[0] for key in ordered or times.keys)
    return first if ordered or all(np.array_equal(first, key) for key in others) else None


def _arranged(times: Times, entity: Labels | None, frame: pd.DataFrame | None) -> Timeline:
    if times.missing:
        refusal = f"There are missing dates in {times.where}, so the time order is unknown"
        if times.column and times.keys:
            known = np.logical_and.reduce([field.values.notna() for field in times.fields])
            if in_order(times.keys[0][known], entity and entity.take(known)):
                return _undated(entity, None, f"{refusal}; the rows were lagged as they stand.")
        return _undated(entity, f"{refusal}; drop them.")
    if not times.keys:
        caution = (
            f"The labels in {times.where}, such as {times.fields[0].values[0]!r}, look like dates "
            "but cannot all be read, so their order was not checked: the rows were taken as "
            "oldest first. Convert them with pandas.to_datetime."
        )
        return _undated(entity, None, caution)
    if (key := _reading(times, entity)) is None:
        return _undated(entity, _unsorted_text(times))
    line = _series(key, times, frame) if entity is None else _panel(key, entity, times)
    return replace(line, dates=times.fields[0].values if len(times.fields) == 1 else None)


def _by_columns(frame: pd.DataFrame, entity: Labels | None) -> Timeline | None:
    """Choose among the columns that may hold the time. One that is in order settles it."""
    found: list[tuple[Times, Timeline]] = []
    for times in sorted(from_columns(frame, entity), key=lambda times: times.doubtful):
        if times.doubtful and any(line.dated and not other.doubtful for other, line in found):
            break
        line = _arranged(times, entity, frame)
        if line.dated and any(in_order(key, entity) for key in times.keys):
            return line
        found.append((times, line))
    dated = [(times, line) for times, line in found if line.dated]
    if not dated:
        told = [(times, line) for times, line in found if line.refusal or line.caution]
        told.sort(key=lambda pair: (pair[0].doubtful, bool(pair[1].refusal)))
        return told[0][1] if told else None
    if len({None if line.order is None else line.order.tobytes() for _, line in dated}) > 1:
        places = " and ".join(times.where for times, _ in dated)
        refusal = f"The rows are not in time order, and {places} disagree on it."
        return _undated(entity, f"{refusal} Make the one that is the time the index.")
    return dated[0][1]


def read_timeline(
    index: pd.Index | None, entity: Labels | None = None, frame: pd.DataFrame | None = None
) -> Timeline:
    """Find the order of the rows from their index or, failing that, the columns of `frame`."""
    if entity is not None and len(entity.levels) < 2 and (entity.codes >= 0).all():
        entity = None
    if index is None or not len(index):
        return _undated(entity if entity is not None and entity.codes.size else None, None)
    times, entity = from_index(index, entity)
    line = None if times is None else _arranged(times, entity, None)
    if frame is not None and (line is None or not line.dated):
        other = _by_columns(frame, entity)
        line = other if line is None or (other is not None and other.dated) else line
    return line or _undated(entity, None, None if entity else _suspicion(index))


def _suspicion(index: pd.Index) -> str | None:
    """Say why an index that is not taken for the time may hold it all the same."""
    if index.nlevels > 1 and index.get_level_values(-1).has_duplicates:
        return (
            f"No level of the index, {list(index.names)}, is known to be time, so the rows were "
            "lagged as one series. For a panel, name that level 'time', or pass `entity`."
        )
    if index.dtype.kind not in "iuf" or index.is_monotonic_increasing:
        return None
    if looks_like_dates(index) and index.max() < 1.5 * index.min():
        return (
            f"The labels of the index, such as {index[0]}, look like dates that are not in time "
            "order. The rows were lagged as they stand; to have them sorted, name the index 'time'."
        )
    return None
