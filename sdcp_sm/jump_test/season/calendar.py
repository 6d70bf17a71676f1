"""The cycles of the calendar, for a state that holds dates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.season.terms import Dummies, Harmonics
from sdcp_sm.numerics.arrays import Floats, Ints

#: A function that turns states into local times, as ``datetime64``.
LocalTimes = Callable[[Floats], Any]

_DAY, _WEEK, _MONTH, _YEAR = 1.0, 7.0, 30.4, 365.0
_SECONDS_IN_DAY = 86_400
# The phases, each with the days in its cycle. Of two that divide a sample alike, the first is used.
_PHASES = {
    "hour": _DAY,
    "time of day": _DAY,
    "weekday": _WEEK,
    "hour and weekend": _WEEK,
    "time of day and weekend": _WEEK,
    "hour and weekday": _WEEK,
    "time of day and weekday": _WEEK,
    "quarter": _YEAR,
    "month": _YEAR,
    "day of month": _MONTH,
    "days left in month": _MONTH,
    "week of year": _YEAR,
    "date": _YEAR,
    "day of year": _YEAR,
}


class _Fields:
    """The calendar's fields of some local times, each named as its phase is."""

    def __init__(self, times: Any) -> None:
        self._seconds = (times + np.timedelta64(500, "ms")).astype("datetime64[s]")
        self._days = self._seconds.astype("datetime64[D]")
        self._months = self._days.astype("datetime64[M]")
        self._years = self._months.astype("datetime64[Y]")

    def phase(self, name: str) -> Ints:
        """Return a field, or two crossed."""
        first, _, second = (part.replace(" ", "_") for part in name.partition(" and "))
        phase = getattr(self, first)
        return phase + _SECONDS_IN_DAY * getattr(self, second) if second else phase

    @cached_property
    def time_of_day(self) -> Ints:
        return (self._seconds - self._days).astype(np.int64)

    @cached_property
    def hour(self) -> Ints:
        return self.time_of_day // 3600

    @cached_property
    def weekday(self) -> Ints:
        # The epoch was a Thursday.
        return (self._days.astype(np.int64) + 3) % 7

    @cached_property
    def weekend(self) -> Ints:
        return self.weekday // 5

    @cached_property
    def month(self) -> Ints:
        return self._months.astype(np.int64) % 12

    @cached_property
    def quarter(self) -> Ints:
        return self.month // 3

    @cached_property
    def day_of_month(self) -> Ints:
        return (self._days - self._months).astype(np.int64)

    @cached_property
    def days_left_in_month(self) -> Ints:
        return ((self._months + 1) - self._days).astype(np.int64)

    @cached_property
    def day_of_year(self) -> Ints:
        return (self._days - self._years).astype(np.int64)

    @cached_property
    def week_of_year(self) -> Ints:
        return np.minimum(self.day_of_year // 7, 51)

    @cached_property
    def date(self) -> Ints:
        return 31 * self.month + self.day_of_month

    def fraction(self, cycle: str) -> Floats:
        """Return the share of the "day" or the "year" that has passed."""
        of_day = self.time_of_day / _SECONDS_IN_DAY
        if cycle == "day":
            return of_day
        days = (self._years + 1) - self._years.astype("datetime64[D]")
        return (self.day_of_year + of_day) / days.astype(np.int64)


def _phase(local_times: LocalTimes, name: str, state: Floats) -> Ints:
    return _Fields(local_times(state)).phase(name)


def _fraction(local_times: LocalTimes, cycle: str, state: Floats) -> Floats:
    return _Fields(local_times(state)).fraction(cycle)


@dataclass(frozen=True)
class Phases:
    """A term of dummies, and the position in its levels of each state of a sample."""

    term: Dummies
    codes: Ints


class Calendar:
    """The calendar's terms that come round `cycles` times in some distinct, sorted states."""

    def __init__(self, local_times: LocalTimes, state: Floats, cycles: int) -> None:
        self._cycles = cycles
        times = local_times(state)
        self._local_times = local_times
        self._fields = _Fields(times)
        self._gaps = np.diff(times) / np.timedelta64(1, "D")
        self._usual_gap = float(np.median(self._gaps))

    def _repeats(self, days: float) -> bool:
        """Tell whether a cycle of so many days holds several states, and comes round enough."""
        span = self._gaps.sum() + self._usual_gap
        return bool(1.5 * self._usual_gap < days <= span / self._cycles)

    @cached_property
    def phases(self) -> list[Phases]:
        """Each different way in which the calendar divides the states."""
        found: list[Phases] = []
        for name, days in _PHASES.items():
            first_field = name.partition(" and ")[0]
            if not (self._repeats(days) and self._repeats(_PHASES[first_field])):
                continue
            levels, codes = np.unique(self._fields.phase(name), return_inverse=True)
            if levels.size > 1 and not any(_alike(codes, levels.size, old) for old in found):
                phase = partial(_phase, self._local_times, name)
                found.append(Phases(Dummies(name, phase, levels), codes))
        return found

    def harmonics(self) -> list[tuple[Harmonics, int]]:
        """Return the harmonics of the day and of the year, each with the states in a cycle."""
        found = []
        for cycle, days in (("day", _DAY), ("year", _YEAR)):
            if self._repeats(days):
                states = round(days / self._usual_gap)
                fraction = partial(_fraction, self._local_times, cycle)
                count = min(states // 2, constants.MOST_HARMONICS)
                found.append((Harmonics(cycle, fraction, count), states))
        return found

    def with_period(self, period: float) -> Dummies | None:
        """Return the dummies that have `period` levels, and move on by one at most states.

        A year has no whole number of weeks, so a period of 52 is not the week of the year.
        """
        for phases in self.phases:
            if phases.term.name == "week of year":
                continue
            steps = np.diff(phases.codes) % period
            if phases.term.levels.size == period and np.mean(steps == 1) > 0.5:
                return phases.term
        return None


def _alike(codes: Ints, count: int, other: Phases) -> bool:
    """Tell whether two phases divide the states in the same way."""
    if count != other.term.levels.size:
        return False
    translation = np.empty(count, dtype=int)
    translation[codes] = other.codes
    return np.array_equal(translation[codes], other.codes)
