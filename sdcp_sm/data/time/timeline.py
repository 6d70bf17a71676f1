"""Read the time variable: the one that the user names, or else a guess from the index or frame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import Labels, encode
from sdcp_sm.data.time.date_text import looks_like_dates
from sdcp_sm.data.time.given import implied_entity
from sdcp_sm.data.time.periods import periods_of
from sdcp_sm.data.time.source import (
    Times,
    from_columns,
    from_index,
    in_order,
    period_columns,
    repeats,
    unit_column,
)
from sdcp_sm.data.time.time_index import PANEL, Timeline, by_time, undated

#: Where this share of the rows repeat a date, they are taken for several series.
_STACKED = 0.25
_FEW = 10
_NAME_IT = "Pass `time=` to say what the time is."


def _reading(times: Times, entity: Labels | None) -> Any | None:
    """Return the one way to read the times: that in which they are in order, or the only one."""
    if len(times.keys) == 1:
        return times.keys[0]
    ordered = [key for key in times.keys if in_order(key, entity)]
    first, *others = ordered or times.keys
    ranks = encode(first)[0]
    alike = [key for key in others if np.array_equal(ranks, encode(key)[0])]
    if not ordered and len(alike) < len(others):
        return None
    # 02/01 and 03/01 are in order as days and as months, but only one reading leaves no gaps.
    return max([first, *alike], key=lambda key: (p := periods_of(key)).coverage * bool(p.step))


def _unsorted_text(line: Timeline, times: Times) -> Timeline:
    first = next(field.values[0] for field in times.fields if field.text)
    return line.refused(
        f"There are dates as text in {times.where}, starting with {first!r}, and they are not in "
        "time order",
        "Convert them with pandas.to_datetime (mind `dayfirst`), and pass them as `time=`.",
    )


def _repeated(line: Timeline, key: Any, times: Times, frame: pd.DataFrame | None) -> Timeline:
    """Judge guessed dates that do not tell the rows of an entity apart."""
    entity = line.entity
    count, ordered = repeats(key, entity), in_order(key, entity)
    fact = f"The dates in {times.where} have {count:,} duplicate{'s' * (count > 1)}"
    stacked = count >= _STACKED * key.size
    if entity is not None:
        coarse = times.column and stacked and ordered
        return undated(entity).doubted(f"{fact} within entities", _NAME_IT) if coarse else line
    unit = unit_column(frame, times) if frame is not None and times.column else None
    advice = PANEL if unit is None else f"For a panel, pass entity={unit!r}."
    advice += " If they are one series, `time=` must give each row a period of its own."
    numbers = times.column and unit is None and (times.fields[0].kind != "date" or times.doubtful)
    # A column called `time` or `period` may as well hold the hour, or a stage of an experiment.
    doubtful = numbers and times.doubtful
    if numbers and key.size - count < (_FEW if doubtful else 2):
        return Timeline()
    line = Timeline() if doubtful or (stacked and times.column) else line
    if not ordered and not doubtful:
        fact = f"The dates in {times.where} are not in time order and some are duplicates"
        return line.refused(fact, advice)
    if not stacked or numbers:
        return replace(line, refusal=None).doubted(fact, advice)
    return line.refused(f"{fact}, as when several series are stacked", advice)


def _resorted(line: Timeline, key: Any, times: Times) -> Timeline:
    """Judge a single series that its guessed dates put in another order."""
    if times.column and times.fields[0].kind == "date":
        refusal = (
            f"The dates in {times.where} of `data` are not in time order, so its rows cannot be "
            f"lagged. Pass time={times.fields[0].name!r} (`time=` sorts them), or sort by date."
        )
        return replace(line, refusal=refusal)
    if times.text:
        return replace(line, refusal=_unsorted_text(line, times).refusal)
    how = "run newest first" if in_order(key[::-1], None) else "are not in time order"
    caution = (
        f"The dates{f' in {times.where}' * times.column} {how}; the rows were sorted by date "
        "before lagging. Pass `time=` to confirm that order, or to give another."
    )
    return replace(line, caution=f"{caution} {line.caution or ''}".strip())


def _guessed(times: Times, entity: Labels | None, frame: pd.DataFrame | None) -> Timeline:
    """Return the order that some dates give, with what is doubtful in taking them as the time."""
    missing = f"There are missing dates in {times.where}, and the time order is unknown"
    advice = "Fill them in, or pass them as `time=` with missing='drop'."
    if not times.keys and times.known.all():
        return undated(entity).doubted(
            f"The labels in {times.where}, such as {times.fields[0].values[0]!r}, look like dates "
            "but cannot all be read, so their order was not checked",
            "Convert them with pandas.to_datetime, or pass `time=`.",
            "taken as oldest first",
        )
    if not times.keys:
        return undated(entity).refused(missing, advice)
    key = _reading(times, entity)
    if not (known := times.known).all():
        if times.column and in_order(times.keys[0][known], entity and entity.take(known)):
            return undated(entity).doubted(missing, advice)
        line, units = undated(entity), entity and entity.take(known)
        if key is not None and repeats(key[known], units) + (~known).sum() < _STACKED * known.size:
            line = by_time(key, times, entity)
        return replace(line, dated=False, dates=None).refused(missing, advice)
    if key is None:
        return _unsorted_text(undated(entity), times)
    if not (line := by_time(key, times, entity)).dated:
        return _repeated(line, key, times, frame)
    return line if entity is not None or line.order is None else _resorted(line, key, times)


def _by_columns(frame: pd.DataFrame, entity: Labels | None) -> Timeline | None:
    """Choose among the columns that may hold the time, and speak up where they disagree."""
    found: list[tuple[Times, Timeline]] = []
    for times in sorted(from_columns(frame, entity), key=lambda times: times.doubtful):
        if times.doubtful and any(line.dated and not other.doubtful for other, line in found):
            break
        found.append((times, _guessed(times, entity, frame)))
    if not (dated := [(times, line) for times, line in found if line.dated]):
        told = [(times, line) for times, line in found if line.refusal or line.caution]
        told.sort(key=lambda pair: (pair[0].doubtful, bool(pair[1].refusal)))
        return told[0][1] if told else None

    def merit(pair: tuple[Times, Timeline]) -> tuple[bool, ...]:
        times, line = pair
        ordered = any(in_order(key, entity) for key in times.keys)
        return ordered, not line.doubt and (entity is None or bool(line.step)), _numbered(times)

    times, line = best = max(dated, key=merit)
    if not (rivals := [t.where for t, other in dated if not line.agrees(other, len(frame))]):
        return line
    fact = f"The time could be {' or '.join([times.where, *rivals])}, which disagree on it"
    if merit(best)[0]:
        return line.doubted(fact, _NAME_IT, f"lagged by {times.where}")
    return line.refused(f"{fact}, and the rows are not in time order", _NAME_IT)


def _numbered(times: Times) -> bool:
    """Return whether the times number the periods, which dates only fall in."""
    return times.fields[0].kind != "date"


def _unrecognised(index: pd.Index, entity: Labels | None, frame: pd.DataFrame | None) -> Timeline:
    """Take the rows as they come, and say so if something in the data may be a time after all."""
    line = undated(entity)
    if entity is None and index.nlevels > 1 and index.get_level_values(-1).has_duplicates:
        return line.doubted(
            f"No level of the index, {list(index.names)}, is known to be time",
            "For a panel, pass that level as `time=`.",
            "lagged as one series",
        )
    numbers = entity is None and index.dtype.kind in "iuf" and not index.is_monotonic_increasing
    if numbers and looks_like_dates(index) and index.max() < 1.5 * index.min():
        return line.doubted(
            f"The labels of the index, such as {index[0]}, look like dates that are not in time "
            "order",
            "To have them sorted, pass them as `time=`.",
        )
    return unnamed_periods(index, frame, entity)


def unnamed_periods(index: pd.Index, frame: pd.DataFrame | None, entity: Labels | None) -> Timeline:
    """Take the rows as they come, in doubt if some numbers would give other lags as the time."""
    line = undated(entity)
    for times in period_columns(index, frame, entity):
        if not line.agrees(by_time(times.keys[0], replace(times, given=True), entity), len(index)):
            fact = f"The numbers in {times.where} look like periods that have gaps or are unsorted"
            return line.doubted(fact, "If they are the time, pass them as `time=`.")
    return line


def _staggered(index: pd.MultiIndex, key: Any, times: Times, single: Timeline) -> Timeline | None:
    """Return the panel in an index, where each entity reports on days that no other does.

    The index's other levels may as well be parts of its time. They are entities if its time needs
    no parts, or if more rows follow one another as a panel than as a `single` series.
    """
    own, entity = from_index(index, None)
    if own is None or entity is None or (single.step and single.clock is None):
        return None
    panel = by_time(key, times, entity)
    runs = [line.follows(key.size).sum() * bool(line.step) for line in (panel, single)]
    return panel if runs[0] > runs[1] or (own.keys and not repeats(own.keys[0], None)) else None


def _given(times: Times, index: pd.Index | None, entity: Labels | None) -> Timeline:
    if (key := _reading(times, entity)) is None:
        raise ValueError(
            f"`time` holds dates as text, such as {times.fields[0].values[0]!r}, that can be read "
            "in several ways. Convert them with pandas.to_datetime (mind `dayfirst`)."
        )
    if entity is None and index is not None:
        entity = implied_entity(index, key)
    known, line = times.known, by_time(key, times, entity)
    if entity is None and isinstance(index, pd.MultiIndex):
        line = _staggered(index, key, times, line) or line
    return replace(line, unplaced=None if known.all() else ~known)


def read_timeline(
    index: pd.Index | None,
    entity: Labels | None = None,
    frame: pd.DataFrame | None = None,
    time: Times | None = None,
) -> Timeline:
    """Find the order of the rows: from `time`, or else their index, or the columns of `frame`."""
    if entity is not None and len(entity.levels) < 2 and (entity.codes >= 0).all():
        entity = None
    if time is not None:
        return _given(time, index, entity) if time.given else _guessed(time, entity, None)
    if index is None or not len(index):
        return undated(entity if entity is not None and entity.codes.size else None)
    times, entity = from_index(index, entity)
    line = None if times is None else _guessed(times, entity, None)
    if frame is not None and (line is None or not line.dated):
        other = _by_columns(frame, entity)
        line = other if line is None or (other is not None and other.dated) else line
    return line or _unrecognised(index, entity, frame)
