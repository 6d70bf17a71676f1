"""The labels of the periods that follow some data."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import (
    BUSINESS_DAY,
    Periods,
    from_ordinals,
    open_days,
    periods_of,
    spelling,
    starts,
    time_key,
)
from sdcp_sm.data.calendar.reader import converted
from sdcp_sm.exceptions import DataWarning, warn

#: Times that fill less than this share of their periods may well skip the next one too.
_MOST = 0.9


def _frequency(dates: pd.DatetimeIndex, periods: Periods) -> Any | None:
    """Return the step of dates: the one that pandas finds in their longest unbroken run."""
    if periods.step == BUSINESS_DAY:
        return pd.offsets.CustomBusinessDay(weekmask=open_days(time_key(dates)))
    ends = np.r_[0, np.flatnonzero(np.diff(periods.numbers) > 1) + 1, len(dates)]
    longest = np.diff(ends).argmax()
    run = dates[ends[longest] : ends[longest + 1]]
    months = np.diff(run.year * 12 + run.month)
    if months.any() and dates.day.nunique() == 1 and 1 < dates.day[0] <= 28:
        return pd.DateOffset(months=int(months.min()))
    with suppress(pd.errors.OutOfBoundsDatetime):
        run = run.as_unit("ns")  # pandas 2.0 misreads the step in any other unit.
    return pd.DatetimeIndex(run, freq="infer").freq


def _open_hours(dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex | None:
    """Continue dates by their times of day, and the days of the week that they fall on."""
    local = dates.tz_localize(None)
    days = local.normalize()
    times = np.unique(local - days)
    if not 2 <= times.size <= len(dates) / 2:
        return None
    weekmask = open_days(local.to_numpy())
    coming = pd.bdate_range(days[-1], periods=steps // times.size + 2, freq="C", weekmask=weekmask)
    stamps = pd.DatetimeIndex(np.add.outer(coming.to_numpy(), times).ravel())
    return converted(stamps[stamps > local[-1]][:steps], dates)


def _dates_ahead(dates: pd.DatetimeIndex, periods: Periods, steps: int) -> pd.Index | None:
    if dates.freq is None and periods.closures:
        within_hours = _open_hours(dates, steps)
        if within_hours is not None:
            return within_hours
    frequency = dates.freq or _frequency(dates, periods)
    if frequency is None:
        return None
    coming = pd.date_range(dates[-1], periods=steps + 1, freq=frequency, unit=dates.unit)
    return coming[1:] if coming[0] == dates[-1] else None


def _numbers_ahead(numbers: Any, periods: Periods, steps: int) -> Any:
    """Continue numbers or durations by their mean step."""
    span = numbers[-1] - numbers[0]
    count = periods.numbers[-1] - periods.numbers[0]
    step = span / count if numbers.dtype.kind == "f" else span // count
    return numbers[-1] + step * np.arange(1, steps + 1)


def _ahead(labels: pd.Index, periods: Periods, steps: int) -> Any | None:
    if isinstance(labels, pd.DatetimeIndex):
        return _dates_ahead(labels, periods, steps)
    if isinstance(labels, pd.PeriodIndex):
        if not periods.closures:
            return from_ordinals(_numbers_ahead(labels.asi8, periods, steps), labels.freq)
        dates = _dates_ahead(pd.DatetimeIndex(starts(labels)), periods, steps)
        return None if dates is None else dates.to_period(labels.freq)
    if labels.dtype.kind == "m":
        return _numbers_ahead(labels.to_numpy(), periods, steps)
    key = time_key(labels)
    packed = spelling(key)
    if packed is None:
        return _numbers_ahead(key, periods, steps)
    if packed.dates is None:
        return None  # Which years have a 53rd week depends on how weeks are counted.
    dates = _dates_ahead(pd.DatetimeIndex(packed.dates), periods, steps)
    return None if dates is None else packed.spelt(dates).astype(key.dtype)


def next_labels(labels: pd.Index, steps: int) -> tuple[pd.Index | None, bool]:
    """Return the labels that continue rising times, if any do, and whether they are certain.

    They are not where the times skip many periods, or close on holidays that no frequency lists.
    """
    countable = labels.dtype.kind in "iufmM" or isinstance(labels, pd.PeriodIndex)
    if not countable or len(labels) < 2 or labels.hasnans:
        return None, False
    key = time_key(labels)
    if not (key[1:] > key[:-1]).all():
        return None, False
    periods = periods_of(key)
    declared = isinstance(labels, pd.DatetimeIndex) and labels.freq is not None
    if periods.step is None and not declared:
        return None, False
    try:
        coming = _ahead(labels, periods, steps)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        coming = None
    if coming is None:
        return None, False
    complete = periods.coverage >= (1 if periods.step == BUSINESS_DAY else _MOST)
    return pd.Index(coming, name=labels.name), declared or complete


def following(labels: pd.Index, steps: int) -> pd.Index:
    """Continue an index by `steps` labels. One without a regular step continues by position."""
    coming, certain = next_labels(labels, steps)
    if coming is None:
        warn(
            "The index has no regular step, so the forecasts are labelled by position. Give it a "
            "frequency, with asfreq or to_period, to get dates.",
            DataWarning,
        )
        return pd.RangeIndex(len(labels), len(labels) + steps)
    if not certain:
        warn(
            "The index has no regular step, as when it skips holidays. The forecasts are labelled "
            f"by its usual step, from {coming[0]}. An index whose `freq` lists the holidays, as "
            "pandas' CustomBusinessDay does, settles that.",
            DataWarning,
        )
    return coming
