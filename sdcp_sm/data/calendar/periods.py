"""The sampling frequency of a time variable, and the number of each row's period."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sdcp_sm.numerics.arrays import Bools, Floats, Ints

#: Steps of one period differ by up to this share: months do, and weeks that end before a holiday.
_SLACK = 0.25
#: Times are regular if no more than this share of their steps are odd, as after a change of
#: fiscal year.
_ODD = 0.1
BUSINESS_DAY = "one business day"
_UNITS = {
    "year": 365.2425, "quarter": 91.3106, "month": 30.4369, "week": 7, "day": 1, "hour": 1 / 24,
    "minute": 1 / 1_440, "second": 1 / 86_400,
}  # fmt: skip


class Entities(Protocol):
    """The units of a panel."""

    @property
    def codes(self) -> Ints:
        """Each row's unit, or -1."""


@dataclass(frozen=True)
class Periods:
    """The number of each row's period, and the length of one, in words.

    Times without a regular `step` are numbered by rank. With `closures`, as in trading days and
    hours, a period that no row has is more likely closed than missing.
    """

    numbers: Ints
    step: str | None
    closures: bool = False

    @property
    def coverage(self) -> float:
        """The share of the periods from first to last that some row has."""
        return pd.unique(self.numbers).size / (int(np.ptp(self.numbers)) + 1)


def from_ordinals(ordinals: Any, freq: Any) -> pd.PeriodIndex:
    """Return the periods that pandas numbers so."""
    dtype = pd.PeriodDtype(freq)
    return pd.PeriodIndex(pd.arrays.PeriodArray(np.asarray(ordinals, np.int64), dtype=dtype))


def starts(periods: pd.PeriodIndex) -> Any:
    """Return the first moment of each period, also before 1677."""
    return periods.asfreq("us", "start").asi8.astype("datetime64[us]")


def as_periods(stamps: Any, like: pd.PeriodIndex, later: int = 0) -> pd.PeriodIndex:
    """Return the periods that hold some moments, or `later` ones, in the steps of `like`.

    pandas lets a period of 15 minutes start at any minute. These start where those of `like` do.
    """
    known = like.dropna().asi8
    step = np.gcd.reduce(known - known[0], initial=like.freq.n)
    ordinals = from_ordinals(stamps.astype("datetime64[us]").astype(np.int64), "us")
    counts = (ordinals.asfreq(like.freq, "start").asi8 - known[0]) // step + later
    return from_ordinals(known[0] + counts * step, like.freq).where(~np.isnat(stamps))


def is_daily(dates: pd.DatetimeIndex) -> bool:
    """Return whether no day has two different times."""
    local = dates.tz_localize(None)
    return bool(local.normalize().nunique() == local.nunique())


def time_key(times: pd.Index) -> Any:
    """Return dates, periods or durations as ``datetime64``, and numbers as an array.

    Days are local, but the hours of a day run on evenly when the clocks change.
    """
    if isinstance(times, pd.PeriodIndex):
        finest = isinstance(times.freq, pd.offsets.Nano)
        return times.asi8.astype("datetime64[ns]") if finest else starts(times)
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz is None or is_daily(times)
        return (times.tz_localize(None) if local else times.tz_convert(None)).to_numpy()
    if times.dtype.kind == "m":
        return np.datetime64(0, "s") + pd.TimedeltaIndex(times).to_numpy()
    whole = times.dtype.kind in "iu" and not times.hasnans
    return times.to_numpy(np.int64) if whole else times.to_numpy(float, na_value=np.nan)


def in_order(key: Any, entity: Entities | None, either_way: bool = False) -> bool:
    """Return whether each entity's rows run oldest first or, `either_way`, all newest first."""
    codes = np.zeros(key.size, np.int64) if entity is None else entity.codes
    rows = np.argsort(codes, kind="stable")
    key = key[rows]
    codes = codes[rows]
    apart = (codes[1:] != codes[:-1]) | (codes[1:] < 0)
    newest_first = either_way and ((key[1:] <= key[:-1]) | apart).all()
    return bool(newest_first or ((key[1:] >= key[:-1]) | apart).all())


def within_cycles(cycles: Any, parts: Any, length: int | None = None) -> Ints:
    """Count on through the numbered parts of cycles, such as the months of years."""
    cycles, parts = np.asarray(cycles, np.int64), np.asarray(parts, np.int64)
    seen = np.unique(parts)
    step = max(int(np.gcd.reduce(np.diff(seen))), 1) if seen.size > 1 else 1
    length = length or -(-max(int(seen[-1]) + int(seen[0] == 0), 1) // step) * step
    if length not in (53, 366):
        return cycles * length + parts
    # Only some years have a 53rd week, or a 366th day.
    longer = np.unique(cycles[parts == seen[-1]])
    return cycles * (length - 1) + np.searchsorted(longer, cycles) + parts


def parts_in_year(parts: Any) -> int | None:
    """Return the length of a year in the quarters, months or weeks that some parts must be.

    The data need not hold the last of them, as when every fourth quarter is left out.
    """
    highest = parts.max()
    return (
        None
        if not 2 < highest <= 52 or parts.min() < 1
        else next(length for length in (4, 12, 52) if highest <= length)
    )


def as_days(years: Any, months: Any, days: Any) -> Any | None:
    """Return the dates that years, months and days make, or None if one does not exist."""
    years, months, days = (np.asarray(part, np.int64) for part in (years, months, days))
    first = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    dates = first.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    valid = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == first)
    return dates if valid.all() else None


@dataclass(frozen=True)
class Spelling:
    """Numbers that spell a date: ``number * scale = year * base + part``."""

    scale: int
    base: int
    years: Ints
    parts: Ints

    @property
    def length(self) -> int:
        """The number of parts in a year."""
        return parts_in_year(self.parts) or int(self.parts.max())

    @property
    def dates(self) -> Any | None:
        """The days that they spell, or the first days of their periods. Weeks have none."""
        if self.base == 10_000:
            days = as_days(self.years, *np.divmod(self.parts, 100))
        elif 12 % self.length == 0:
            days = as_days(self.years, (self.parts - 1) * (12 // self.length) + 1, 1)
        else:
            return None
        return None if days is None else days.astype("datetime64[s]")

    def spelt(self, dates: pd.DatetimeIndex) -> Floats:
        """Return other dates in the same spelling."""
        if self.base == 10_000:
            parts = dates.month * 100 + dates.day
        else:
            parts = (dates.month - 1) * self.length // 12 + 1
        return np.asarray((dates.year * self.base + parts) / self.scale)


def spelling(key: Any) -> Spelling | None:
    """Read numbers that spell a date: 19991231, 199912, 19994, 1999.12 or 1999.4."""
    for scale, base, most in (
        (1, 10_000, 1231),
        (1, 100, 53),
        (1, 10, 4),
        (10, 10, 4),
        (100, 100, 12),
    ):
        if not 1_000 * base <= float(key.min()) * scale <= float(key.max()) * scale < 3_000 * base:
            continue
        digits = np.rint(key * scale).astype(np.int64)
        years, parts = np.divmod(digits, base)
        if np.abs(digits - key * scale).max() > 0.02 or parts.min() < 1 or parts.max() > most:
            continue
        found = Spelling(scale, base, years, parts)
        if base < 10_000 or found.dates is not None:
            return found
    return None


def _step(gaps: Floats, shortest: float) -> float | None:
    """Return the length of one period, if nearly all gaps are whole numbers of it."""
    step = float(gaps[np.abs(gaps / shortest - 1) <= _SLACK].mean())
    odd = np.abs(gaps / step - np.rint(gaps / step)) > _SLACK
    return step if odd.mean() <= _ODD else None


def _counted(gaps: Floats, step: float) -> Ints:
    """Return the running count of periods. A step that is too long for one period is a gap."""
    periods = np.ceil(np.minimum(gaps / step, 2.0**40) - _SLACK).clip(gaps > 0)
    return np.append(0, np.cumsum(periods.astype(np.int64)))


def _in_words(days: float) -> str:
    for unit, length in _UNITS.items():
        if (count := round(days / length)) and abs(days / length / count - 1) < 0.02:
            return f"one {unit}" if count == 1 else f"{count} {unit}s"
    return str(pd.Timedelta(days=days))


def open_days(dates: Any) -> list[bool]:
    """Return which days of the week, from Monday on, some dates fall on."""
    weekdays = (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7
    return (np.bincount(weekdays, minlength=7) > 0).tolist()


def _business_days(distinct: Any) -> Ints | None:
    """Return the numbers of daily dates in a week that leaves out a weekend, if theirs does."""
    days = distinct.astype("datetime64[D]")
    open_on = open_days(days)
    if not 5 <= sum(open_on) < 7 or (days[1:] == days[:-1]).any():
        return None
    return np.busday_count(days[0], days, weekmask=open_on).astype(np.int64)


def _elapsed_days(dates: Any) -> Floats:
    """Return the days since the first date. Whole months all count with their mean length."""
    for shifted in (dates, dates + np.timedelta64(1, "D")):
        months = shifted.astype("datetime64[M]")
        if (months == shifted).all():
            return (months - months[0]).astype(float) * _UNITS["month"]
    return (dates - dates[0]) / np.timedelta64(1, "D")


def at_frequency(periods: Periods, dates: pd.DatetimeIndex, freq: Any) -> Periods:
    """Count dates again by the frequency of the user's index, to which a holiday is no gap."""
    if isinstance(freq, pd.offsets.Tick) or (periods.step and periods.coverage == 1):
        return periods
    forwards = freq if freq.n > 0 else -freq
    numbers = pd.date_range(dates.min(), dates.max(), freq=forwards).get_indexer(dates)
    return periods if numbers.min() < 0 else Periods(numbers, periods.step or forwards.freqstr)


def periods_of(key: Any) -> Periods:
    """Return the periods of the distinct dates or numbers in `key`, in rising order."""
    distinct = np.unique(key)
    return count_periods(distinct, np.ones(distinct.size - 1, bool))


def count_periods(key: Any, same: Bools) -> Periods:
    """Return the periods of dates or numbers that are sorted by entity and then by time.

    `same` says whether each row but the first has the entity of the row before. One period is the
    shortest step between numbers, and the usual short step between dates. Steps are taken within
    entities, which may each date a period differently.
    """
    packed = None if key.dtype.kind == "M" else spelling(key)
    if packed is not None:
        key = packed.dates
        key = within_cycles(packed.years, packed.parts, packed.length) if key is None else key
    rising = (key[1:] > key[:-1]).all()
    distinct, rank = (key, np.arange(key.size)) if rising else np.unique(key, return_inverse=True)
    if distinct.size < 2:
        return Periods(rank, None)
    dated = key.dtype.kind == "M"
    places = _elapsed_days(distinct) if dated else (distinct - distinct[0]).astype(float)
    moves = np.diff(places[rank])
    gaps = moves[same & (moves > 0)]
    gaps = gaps if gaps.size else np.diff(places)
    step = _step(gaps, float(np.quantile(gaps, _ODD if dated else 0, method="lower")))
    if step is None:
        return Periods(rank, None)
    if dated and abs(step - 1) < _SLACK:
        numbers = _business_days(distinct)
        if numbers is not None:
            return Periods(numbers[rank], BUSINESS_DAY, closures=True)
    if np.diff(places).min() > (1 - _SLACK) * step:
        numbers = _counted(np.diff(places), step)[rank]
    else:
        first = np.maximum.accumulate(np.where(np.append(False, same), 0, np.arange(key.size)))
        running = _counted(np.where(same, moves, 0), step)
        numbers = running - running[first] + (places[rank][first] / step + _SLACK).astype(np.int64)
    if dated:
        return Periods(numbers, _in_words(step), closures=step < 1 - _SLACK)
    return Periods(numbers, f"{step:.3g}" if packed is None else _in_words(7 * step))
