"""Dates as a numeric variable: days, or periods, since the earliest, and the way back."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import as_periods, is_daily, starts
from sdcp_sm.data.calendar.reader import Dates, as_index, converted, is_text, readings
from sdcp_sm.data.calendar.text import as_numbers
from sdcp_sm.data.columns.frames import as_pandas
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats

_DAY = np.timedelta64(86_400_000_000, "us")
#: The mean length of a period is taken over this many, which span whole leap cycles.
_CYCLE = 1_680
#: A state this near to the start of a period, in periods, is on it.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class StateDates:
    """The scale of a state that holds dates: the time since the earliest, in days or periods.

    A period stands at its start, and counts with the mean length of its kind.
    """

    dates: Dates

    @classmethod
    def of(cls, values: Any, argument: str = "state") -> "tuple[StateDates, Floats] | None":
        """Return the scale and the numbers of a column, or None if it holds no dates."""
        if values.dtype.kind not in "MOU" or as_numbers(as_index(values)) is not None:
            return None
        dates = Dates.read(values, argument)
        if dates is None:
            return None
        if is_text(dates.values) and getattr(dates.index, "tz", None) is dt.UTC:
            offsets = dates.values.dropna().str[-6:]
            if offsets.str.fullmatch(r"[+-]\d\d:\d\d").all() and offsets.nunique() > 1:
                warn(
                    f"The times in `{argument}` have several offsets, such as {offsets.min()} and "
                    f"{offsets.max()}, and name no zone, so hours and weekdays are those of UTC. "
                    "For local ones, use pandas.to_datetime(..., utc=True) and tz_convert.",
                    DataWarning,
                )
        scale = cls(dates)
        return scale, scale._counted(dates.index)

    @cached_property
    def origin(self) -> Any:
        """The earliest date, which has the number 0."""
        return self.dates.index.min()

    @cached_property
    def whole_days(self) -> bool:
        """Whether the user's dates were ``datetime.date`` objects."""
        return type(self.dates.values.dropna()[0]) is dt.date

    @property
    def _periodic(self) -> bool:
        return isinstance(self.dates.index, pd.PeriodIndex)

    @property
    def unit(self) -> str:
        """What the numbers count."""
        return "periods" if self._periodic else "days"

    @cached_property
    def _length(self) -> Any:
        """The mean length of one unit."""
        if not self._periodic:
            return _DAY
        first, last = starts(pd.PeriodIndex([self.origin, self.origin + _CYCLE]))
        return (last - first) / _CYCLE

    @cached_property
    def _local(self) -> bool:
        """Whether time is counted on the local clock, so that every day is as long."""
        return self._periodic or self.origin.tz is None or is_daily(self.dates.index)

    def _stamps(self, dates: pd.Index) -> Any:
        if self._periodic:
            return starts(dates)
        return (dates.tz_localize(None) if self._local else dates.tz_convert(None)).to_numpy()

    @cached_property
    def _start(self) -> Any:
        return self._stamps(self.dates.index.dropna()).min()

    def _counted(self, dates: pd.Index) -> Floats:
        return np.asarray((self._stamps(dates) - self._start) / self._length, dtype=float)

    def read(self, dates: Any, argument: str) -> pd.Index:
        """Read one date or several, of any type or as text, into the type of the state's own."""
        given = as_pandas(dates, argument)
        values = as_index(given if pd.api.types.is_list_like(given) else [given])
        own = self.dates.index
        if not values.notna().any():
            return pd.Index([pd.NaT] * len(values), dtype=own.dtype)
        found = self.dates.read_new(values, argument)
        if found is None and len(values) > 1:
            first, *others = (self.read([value], argument) for value in values)
            return first.append(others)
        if found is None and isinstance(values[0], str):
            with suppress(ValueError, IndexError):
                found = readings(pd.Index([pd.Timestamp(values[0])], dtype=object))[0]
        if found is None:
            raise TypeError(
                f"The state holds dates, so `{argument}` must hold dates too, such as "
                f"{str(self.origin)!r}, and not {values.tolist()[0]!r}."
            )
        if isinstance(found, pd.PeriodIndex) and not self._periodic:
            return self._within(found)
        return converted(found, own)

    def _within(self, periods: pd.PeriodIndex) -> pd.Index:
        """Return the date that stands for each period: the state's own, if it has one to each."""
        own = self.dates.index.dropna().unique()
        theirs = converted(own, periods)
        first_days = converted(periods, own)
        if not theirs.is_unique:
            return first_days
        at_ends = (converted(own + _DAY, periods) != theirs).all()
        usual = converted(periods + 1, own) - pd.DateOffset(days=1) if at_ends else first_days
        places = theirs.get_indexer(periods)
        return own[places].where(places >= 0, usual)

    def to_numbers(self, dates: Any, argument: str) -> Floats:
        """Read one date or several, of any type or as text, onto the state's scale."""
        return self._counted(self.read(dates, argument))

    def to_width(self, width: Any, argument: str) -> float:
        """Read a duration onto the state's scale. A number is on it already."""
        if isinstance(width, Real) and not isinstance(width, np.timedelta64):
            return float(width)
        try:
            if isinstance(width, pd.DateOffset):
                start = pd.Timestamp("2000") + width
                width = (start + 4 * width - start) / 4
            return float(pd.Timedelta(width).as_unit("us").to_timedelta64() / self._length)
        except (TypeError, ValueError):
            raise TypeError(
                f"`{argument}` must be a duration or a number of {self.unit}, not {width!r}."
            ) from None

    def to_timedeltas(self, widths: Any) -> pd.TimedeltaIndex:
        """Return widths as durations. A period counts with its mean length."""
        return pd.TimedeltaIndex(self._durations(widths))

    def _durations(self, numbers: Any) -> Any:
        """Return numbers as durations, to the microsecond, with NaT for what is not finite."""
        ticks = np.rint(np.atleast_1d(numbers).astype(float) * self._length.astype(np.int64))
        finite = np.isfinite(ticks)
        durations = np.where(finite, ticks, 0).astype(np.int64).astype("timedelta64[us]")
        return np.where(finite, durations, np.timedelta64("NaT", "us"))

    def to_stamps(self, numbers: Any) -> Any:
        """Return the local times of some numbers, as an axis and the seasons need them."""
        stamps = self._start + self._durations(numbers)
        return stamps if self._local else self.to_dates(numbers).tz_localize(None).to_numpy()

    def to_dates(self, numbers: Any, rounding: Literal["up", "down"] = "up") -> pd.Index:
        """Return dates of the user's own type. Periods and whole days are rounded as asked."""
        own = self.dates.index
        numbers = np.atleast_1d(np.asarray(numbers, dtype=float))
        if not (self._periodic or self.whole_days):
            stamps = self._start + self._durations(numbers)
            return converted(pd.DatetimeIndex(stamps, tz=None if self._local else "UTC"), own)
        if self.whole_days:
            whole = np.ceil(numbers - _ROUNDING) if rounding == "up" else numbers + _ROUNDING
            return pd.Index(pd.DatetimeIndex(self.to_stamps(whole)).date, dtype=object)
        if rounding == "down":
            return as_periods(self.to_stamps(numbers + _ROUNDING), own)
        return as_periods(self.to_stamps(numbers - _ROUNDING), own, later=1)
