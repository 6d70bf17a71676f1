"""The time of new rows, in the periods of a model's own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import periods_of
from sdcp_sm.data.calendar.reader import DATED, Dates, as_index, comparable
from sdcp_sm.data.columns.labels import Labels, encode
from sdcp_sm.data.time.fields import date_field
from sdcp_sm.data.time.given import readable
from sdcp_sm.data.time.source import Times
from sdcp_sm.data.time.time_index import Timeline, by_time
from sdcp_sm.data.time.timeline import read_timeline


def read_like(old: Times, new: Times, argument: str = "time") -> Times:
    """Return new times with their text read as a model's was."""
    if not (new.text and new.dates is not None and isinstance(old.dates, DATED)):
        return new
    field = new.fields[0]
    dates = Dates(as_index(old.labels), old.dates).read_new(field.values, argument)
    if dates is None:
        return new
    field = date_field(field.name, field.values, [dates])
    return replace(new, fields=[field], keys=field.keys)


def new_timeline(
    old: Timeline,
    index: pd.Index | None,
    entity: Labels | None,
    frame: pd.DataFrame | None,
    time: Times | None,
) -> Timeline:
    """Find the order of new rows, and count their periods as in a model's timeline."""
    if old.times is None:
        return read_timeline(index, entity, frame, time)
    if time is None:
        guess = read_timeline(index, entity, frame)
        if guess.times is None or not guess.times.text or not guess.dated:
            return _in_periods_of(old, guess)
        entity = guess.entity
        time = guess.times
    return _in_periods_of(old, read_timeline(index, entity, frame, read_like(old.times, time)))


def _together(old: Times, new: Times) -> Times | None:
    """Return the times of the model's rows and then of the new ones, if they have one reading."""
    if isinstance(old.dates, DATED) and isinstance(new.dates, DATED):
        pairs = [comparable(old.dates, new.dates)]
    elif len(old.fields) == len(new.fields):
        pairs = [(a.values, b.values) for a, b in zip(old.fields, new.fields, strict=True)]
    else:
        return None
    times = readable([a.append(b).rename(a.name) for a, b in pairs])
    return replace(times, freq=old.freq) if times is not None and len(times.keys) == 1 else None


def _in_periods_of(old: Timeline, new: Timeline) -> Timeline:
    """Count the periods of new rows in the step of a model's data.

    Their own step says nothing: rows for 2003 and 2008 are not neighbours to an annual model. Where
    the model's lags bridge gaps, so do theirs, with the same warning.
    """
    if old.times is None or new.times is None or not (old.dated and new.dated):
        return new
    if (times := _together(old.times, new.times)) is None:
        return new
    start, size, where = old.times.known.size, new.times.known.size, new.times.where
    before = np.zeros(start, np.int64) if old.entity is None else old.entity.codes
    after = np.zeros(size, np.int64) if new.entity is None else new.entity.codes
    codes = np.append(before, np.where(after < 0, -1, after + before.max() + 1))
    both = by_time(times, Labels(codes, encode(codes)[1], "entity", "entity"))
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
    differ = (moves > steps if old.step is None else moves != steps) & (steps <= size)
    if not differ.any():
        return new
    if old.step is None:
        if new.doubt or periods_of(times.keys[0][times.known]).closures:
            return new
        fact = f"The dates in {where} have gaps, in the step of the model's data"
        return new.doubted(fact, "Give the model `time=`, and no lag will bridge a gap.")
    # A gap that is longer than the rows are many ends the run, as another entity would.
    steps = np.where(differ, np.where(moves > size, 2 * size + 1, moves), steps)
    clock = np.append(0, np.cumsum(steps))
    return replace(new, clock=clock, step=old.step, caution=None, doubt=None)
