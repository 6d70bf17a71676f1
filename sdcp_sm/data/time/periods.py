"""The sampling frequency of a time variable, and the number of each row's period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.numerics.arrays import Bools, Floats, Ints

#: Steps of one period differ by up to this share: months do, and weeks that end before a holiday.
_SLACK = 0.25
#: Times are regular if no more than this share of their steps are odd, as after a change of
#: fiscal year.
_ODD = 0.1
_UNITS = {
    "year": 365.2425, "quarter": 91.3106, "month": 30.4369, "week": 7, "day": 1, "hour": 1 / 24,
    "minute": 1 / 1_440, "second": 1 / 86_400,
}  # fmt: skip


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
    def days(self) -> Any | None:
        """The dates, if the parts are months and days."""
        return as_days(self.years, *np.divmod(self.parts, 100)) if self.base == 10_000 else None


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
        if base < 10_000 or found.days is not None:
            return found
    return None


def _unpacked(key: Any) -> tuple[Any, str | None]:
    """Return the dates or the periods that some numbers spell, and the length of such a period."""
    if (found := spelling(key)) is None:
        return key, None
    if (days := found.days) is not None:
        return days, None
    return within_cycles(found.years, found.parts, found.length), f"1/{found.length} of a year"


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


def _business_days(distinct: Any) -> Ints | None:
    """Return the numbers of daily dates in a week that leaves out a weekend, if theirs does."""
    days = distinct.astype("datetime64[D]")
    open_on = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0
    if not 5 <= open_on.sum() < 7 or (days[1:] == days[:-1]).any():
        return None
    return np.busday_count(days[0], days, weekmask=open_on).astype(np.int64)


def _dated(key: Any, distinct: Any, rank: Ints, same: Bools) -> Periods:
    """Count periods by the steps within entities, which may each date a period differently."""
    days = (distinct - distinct[0]) / np.timedelta64(1, "D")
    moves = np.diff(days[rank])
    gaps = moves[same & (moves > 0)]
    gaps = gaps if gaps.size else np.diff(days)
    if (step := _step(gaps, np.quantile(gaps, _ODD, method="lower"))) is None:
        return Periods(rank, None)
    if abs(step - 1) < _SLACK and (numbers := _business_days(distinct)) is not None:
        return Periods(numbers[rank], "one business day", closures=True)
    if np.diff(days).min() > (1 - _SLACK) * step:
        numbers = _counted(np.diff(days), step)[rank]
    else:
        starts = np.maximum.accumulate(np.where(np.append(False, same), 0, np.arange(key.size)))
        running = _counted(np.where(same, moves, 0), step)
        numbers = running - running[starts] + (days[rank][starts] / step + _SLACK).astype(np.int64)
    return Periods(numbers, _in_words(step), closures=step < 1 - _SLACK)


def periods_of(key: Any) -> Periods:
    """Return the periods of the distinct dates or numbers in `key`, in rising order."""
    distinct = np.unique(key)
    return count_periods(distinct, np.ones(distinct.size - 1, bool))


def count_periods(key: Any, same: Bools) -> Periods:
    """Return the periods of dates or numbers that are sorted by entity and then by time.

    `same` says whether each row but the first has the entity of the row before. One period is the
    shortest step between numbers, and the usual short step between dates.
    """
    key, words = (key, None) if key.dtype.kind == "M" else _unpacked(key)
    rising = (key[1:] > key[:-1]).all()
    distinct, rank = (key, np.arange(key.size)) if rising else np.unique(key, return_inverse=True)
    if distinct.size < 2:
        return Periods(rank, None)
    if key.dtype.kind == "M":
        if rising and ((gaps := np.diff(key)) == gaps[0]).all():
            return Periods(rank, _in_words(gaps[0] / np.timedelta64(1, "D")))
        return _dated(key, distinct, rank, same)
    gaps = np.diff(distinct).astype(float)
    if (step := _step(gaps, gaps.min())) is None:
        return Periods(rank, None)
    return Periods(_counted(gaps, step)[rank], words if words and step == 1 else f"{step:.3g}")
