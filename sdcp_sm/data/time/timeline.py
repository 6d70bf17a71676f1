"""Read the time variable: the one that the user names, or else a guess from the index or frame."""

from dataclasses import replace

import pandas as pd

from sdcp_sm.data.calendar.periods import in_order
from sdcp_sm.data.calendar.reader import CONVERT, TOOK_FIRST, ambiguity, likeliest, unreadable
from sdcp_sm.data.calendar.text import looks_like_dates
from sdcp_sm.data.columns.labels import Labels
from sdcp_sm.data.time.given import implied_entity
from sdcp_sm.data.time.source import (
    Times,
    from_columns,
    from_index,
    period_columns,
    repeats,
    unit_column,
)
from sdcp_sm.data.time.time_index import PANEL, Timeline, by_time, undated

#: Where this share of the rows repeat a date, they are taken for several series.
_STACKED = 0.25
_FEW = 10
_NAME_IT = "Pass `time=` to say what the time is."


def _reading(times: Times, entity: Labels | None) -> tuple[Times | None, str | None]:
    """Return the times in their likeliest reading, if they have one, and any doubt about it."""
    if len(times.keys) == 1:
        return times, None
    known = times.known
    best, certain = likeliest([key[known] for key in times.keys], entity and entity.take(known))
    text = next(field for field in times.fields if len(field.keys) > 1)
    doubt = ambiguity(text.values, [*text.readings], times.where, (best or 0) % len(text.keys))
    return None if best is None else times.reading(best), None if certain else doubt


def _repeated(line: Timeline, times: Times, frame: pd.DataFrame | None) -> Timeline:
    """Judge guessed dates that do not tell the rows of an entity apart."""
    entity = line.entity
    key = times.keys[0]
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


def _resorted(line: Timeline, times: Times) -> Timeline:
    """Judge a single series that its guessed dates put in another order."""
    if times.column and times.fields[0].kind == "date":
        refusal = (
            f"The dates in {times.where} of `data` are not in time order, so its rows cannot be "
            f"lagged. Pass time={times.fields[0].name!r} (`time=` sorts them), or sort by date."
        )
        return replace(line, refusal=refusal)
    how = "run newest first" if in_order(times.keys[0][::-1], None) else "are not in time order"
    caution = (
        f"The dates{f' in {times.where}' * times.column} {how}; the rows were sorted by date "
        "before lagging. Pass `time=` to confirm that order, or to give another."
    )
    return replace(line, caution=f"{caution} {line.caution or ''}".strip())


def _guessed(times: Times, entity: Labels | None, frame: pd.DataFrame | None) -> Timeline:
    """Return the order that some dates give, with what is doubtful in taking them as the time."""
    missing = f"There are missing dates in {times.where}, and the time order is unknown"
    advice = "Fill them in, or pass them as `time=` with missing='drop'."
    known = times.known
    if not times.keys and times.text and known.all():
        fact = f"{unreadable(times.fields[0].values, times.where)}, so their order was not checked"
        return undated(entity).doubted(fact, f"{CONVERT} {_NAME_IT}", "taken as oldest first")
    if not times.keys:
        return undated(entity).refused(missing, advice)
    read, doubt = _reading(times, entity)
    if not known.all():
        units = entity and entity.take(known)
        key = (read or times).keys[0][known]
        if times.column and in_order(key, units):
            return undated(entity).doubted(missing, advice)
        line = undated(entity)
        if read is not None and repeats(key, units) + (~known).sum() < _STACKED * known.size:
            line = by_time(read, entity)
        return replace(line, dated=False, dates=None).refused(missing, advice)
    if read is None:
        return undated(entity).refused(f"{doubt}, and they are not in time order", CONVERT)
    line = _in_doubt(by_time(read, entity), doubt)
    if not line.dated:
        return _repeated(line, read, frame)
    return line if entity is not None or line.order is None else _resorted(line, read)


def _in_doubt(line: Timeline, doubt: str | None) -> Timeline:
    """Add the doubt about a reading. It leaves the order alone, so matters only to lags."""
    if doubt is None:
        return line
    caution = f"{doubt}{TOOK_FIRST} {line.caution or ''}"
    return replace(line, caution=caution.strip())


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
        if not line.agrees(by_time(replace(times, given=True), entity), len(index)):
            fact = f"The numbers in {times.where} look like periods that have gaps or are unsorted"
            return line.doubted(fact, "If they are the time, pass them as `time=`.")
    return line


def _follow_better(panel: Timeline, single: Timeline, size: int) -> bool:
    """Return whether more rows follow one another as a panel than as a single series."""
    as_panel, as_single = (line.follows(size).sum() if line.step else 0 for line in (panel, single))
    return bool(as_panel > as_single)


def _staggered(index: pd.MultiIndex, times: Times, single: Timeline) -> Timeline | None:
    """Return the panel in an index, where each entity reports on days that no other does.

    The index's other levels may as well be parts of its time. They are entities if its time needs
    no parts, or if more rows follow one another as a panel than as a `single` series.
    """
    own, entity = from_index(index, None)
    if own is None or entity is None or (single.step and single.clock is None):
        return None
    panel = by_time(times, entity)
    whole = own.keys and not repeats(own.keys[0], None)
    return panel if whole or _follow_better(panel, single, len(index)) else None


def _given(times: Times, index: pd.Index | None, entity: Labels | None) -> Timeline:
    read, doubt = _reading(times, entity)
    if read is None:
        raise ValueError(f"{doubt}. {CONVERT}")
    if entity is None and index is not None:
        entity = implied_entity(index, read.keys[0])
    line = by_time(read, entity)
    if entity is None and isinstance(index, pd.MultiIndex):
        line = _staggered(index, read, line) or line
    return replace(_in_doubt(line, doubt), unplaced=None if read.known.all() else ~read.known)


def crossed_labels(line: Timeline, sets: list[Labels]) -> Labels | None:
    """Return the clusters or effects that may be the entities of rows taken as one series."""
    if line.entity is not None or (line.caution and not line.dated):
        return None
    for labels in sets:
        size = labels.codes.size
        if not 1 < len(labels.levels) <= size / 2:
            continue
        if line.times is None or not line.dated:
            return labels
        times = replace(line.times, given=True)
        times = times if line.order is None else times.take(line.order)
        if _follow_better(by_time(times, labels), by_time(times, None), size):
            return labels
    return None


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
