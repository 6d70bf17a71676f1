"""Time beyond the sample: new rows in a model's periods, and the labels of a forecast horizon."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import Labels, encode
from sdcp_sm.data.time.dates import next_labels, time_field
from sdcp_sm.data.time.given import readable
from sdcp_sm.data.time.periods import periods_of, spelling
from sdcp_sm.data.time.source import Times
from sdcp_sm.data.time.time_index import Timeline, by_time
from sdcp_sm.numerics.arrays import Ints

#: Times that fill less than this share of their periods may well skip the next one too.
_MOST = 0.9


def _comparable(old: pd.Index, new: pd.Index) -> bool:
    if isinstance(old, pd.DatetimeIndex) and isinstance(new, pd.DatetimeIndex):
        return str(old.tz) == str(new.tz)
    if old.dtype.kind in "iuf" and new.dtype.kind in "iuf":
        return True
    return bool(old.dtype == new.dtype and old.inferred_type == new.inferred_type)


def _together(old: Times, new: Times) -> Times | None:
    """Return the times of the model's rows and then of the new ones, if they have one reading."""
    pairs = list(zip(old.fields, new.fields, strict=False))
    if len(old.fields) != len(new.fields) or not all(
        _comparable(a.values, b.values) for a, b in pairs
    ):
        return None
    times = readable([pd.Series(a.values.append(b.values), name=a.name) for a, b in pairs])
    return times if times is not None and len(times.keys) == 1 else None


def _entities(line: Timeline, size: int) -> Ints:
    return np.zeros(size, np.int64) if line.entity is None else line.entity.codes


def in_periods_of(old: Timeline, new: Timeline) -> Timeline:
    """Count the periods of new rows in the step of a model's data.

    Their own step says nothing: rows for 2003 and 2008 are not neighbours to an annual model. Where
    the model's lags bridge gaps, so do theirs, with the same warning.
    """
    if old.times is None or new.times is None or not (old.dated and new.dated):
        return new
    if (times := _together(old.times, new.times)) is None:
        return new
    start, size, where = old.times.known.size, new.times.known.size, new.times.where
    before, after = _entities(old, start), _entities(new, size)
    codes = np.append(before, np.where(after < 0, -1, after + before.max() + 1))
    both = by_time(times.keys[0], times, Labels(codes, encode(codes)[1], "entity", "entity"))
    if both.period is None or both.step is None or not both.dated:
        return new
    # The months of a fiscal year are read by their run, which the new rows may break.
    past = both.period[:start] if old.order is None else both.period[old.order]
    if (np.diff(past)[old.follows(start)] < 1).any():
        return new
    period = both.period[start:]
    if old.entity is None and new.entity is None and new.times.known.any():
        last = both.period[:start][old.times.known].max()
        new = replace(new, since=int(period[new.times.known].min() - last))
    moves = np.diff(period if new.order is None else period[new.order])
    steps = np.ones(size - 1, np.int64) if new.clock is None else np.diff(new.clock)
    if not (longer := (moves > steps) & (steps <= size)).any():
        return new
    if old.step is None:
        if new.doubt or periods_of(times.keys[0][times.known]).closures:
            return new
        fact = f"The dates in {where} have gaps, in the step of the model's data"
        return new.doubted(fact, "Give the model `time=`, and no lag will bridge a gap.")
    # A gap that is longer than the rows are many ends the run, as another entity would.
    steps = np.where(longer, np.where(moves > size, 2 * size + 1, moves), steps)
    clock = np.append(0, np.cumsum(steps))
    return replace(new, clock=clock, step=old.step, caution=None, doubt=None)


def _numbers_ahead(values: Any, ahead: Ints) -> Any | None:
    """Continue numbers by their shortest step, and through the calendar if they spell dates."""
    if (found := spelling(values)) is None:
        return values[-1] + np.diff(values).min() * ahead
    if (days := found.days) is not None:
        dates = across_gaps(pd.DatetimeIndex(days.astype("datetime64[s]")), ahead.size)
        return None if dates is None else dates.strftime("%Y%m%d").astype(np.int64)
    if found.length > 12:
        return None  # Which years have a 53rd week depends on how weeks are counted.
    counts = found.years * found.length + found.parts - 1
    years, parts = np.divmod(counts[-1] + np.diff(counts).min() * ahead, found.length)
    digits = years * found.base + parts + 1
    return digits if found.scale == 1 else digits / found.scale


def across_gaps(labels: pd.Index, steps: int) -> pd.Index | None:
    """Continue rising times that may have gaps, or spell dates as 199912 does.

    None is returned where the next times are not certain, as when markets close on holidays.
    """
    if len(labels) < 2 or labels.nlevels > 1 or labels.hasnans:
        return None
    field = time_field("time", labels)
    if field is None or field.text or field.kind == "part" or not field.keys:
        return None
    key = field.keys[0]
    if not (key[1:] > key[:-1]).all() or (periods := periods_of(key)).step is None:
        return None
    breaks = np.flatnonzero(np.diff(periods.numbers) > 1) + 1
    if breaks.size and (periods.closures or periods.coverage < _MOST):
        return None
    if field.kind == "count":
        numbers = _numbers_ahead(key, np.arange(1, steps + 1))
        return None if numbers is None else pd.Index(np.asarray(numbers), name=labels.name)
    # The longest unbroken run shows the calendar's step, and is continued through the later rows.
    bounds = np.r_[0, breaks, key.size]
    first, last = bounds[np.diff(bounds).argmax() :][:2]
    behind = int(periods.numbers[-1] - periods.numbers[last - 1])
    coming, regular = next_labels(labels[first:last], behind + steps)
    if coming is None or not regular or (behind and coming[behind - 1] != labels[-1]):
        return None
    return coming[behind:]
