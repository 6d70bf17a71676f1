"""Dates as a numeric variable: days, or periods, since the earliest, and the way back."""

import datetime as dt
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas
from sdcp_sm.numerics.arrays import Floats

_DAY = np.timedelta64(86_400_000_000, "us")
_KINDS = ("datetime64", "datetime", "date", "period")
#: The mean length of a period is taken over this many, which span whole leap cycles.
_CYCLE = 1_680


def as_dates(values: Any) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """Return dates or periods of any type as an index, and None for anything else."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = np.asarray(values, dtype=object)
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return values
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind not in "MO" or np.ndim(values) != 1:
        return None
    index = pd.Index(values)
    if kind == "M" and isinstance(index, pd.DatetimeIndex):
        return index
    index = index.astype(object)
    if (found := pd.api.types.infer_dtype(present := index.dropna())) not in _KINDS:
        return None
    if found == "period":
        return pd.PeriodIndex(index.where(index.notna(), pd.NaT), freq=present[0].freq)
    if (zone := getattr(present[0], "tzinfo", None)) is not None:
        return pd.DatetimeIndex(pd.to_datetime(index, utc=True)).tz_convert(zone)
    # Nanoseconds, the default of pandas 2, start in 1677.
    stamps = np.full(len(index), "NaT", "datetime64[us]")
    stamps[index.notna()] = np.array(list(present), "datetime64[us]")
    return pd.DatetimeIndex(stamps, name=index.name)


def _starts(ordinals: Any, freq: Any) -> Any:
    """Return the first moment of each period."""
    periods = pd.arrays.PeriodArray(np.asarray(ordinals, np.int64), dtype=pd.PeriodDtype(freq))
    return periods.asfreq("us", "start").asi8.astype("datetime64[us]")


@dataclass(frozen=True)
class StateDates:
    """The scale of a state that holds dates: days, or periods, since `origin`.

    Attributes
    ----------
    origin : Timestamp or Period
        The earliest date, which has the number 0.
    whole_days : bool
        Whether the user's dates were ``datetime.date`` objects.
    """

    origin: Any
    whole_days: bool = False

    @classmethod
    def of(cls, values: Any) -> "tuple[StateDates, Floats] | None":
        """Return the scale and the numbers of a column, or None if it holds no dates."""
        dates = as_dates(values)
        if dates is None or dates.isna().all():
            return None
        first = pd.Series(values).iloc[int(dates.notna().argmax())]
        scale = cls(dates.min(), type(first) is dt.date)
        return scale, scale._counted(dates)

    @property
    def _periodic(self) -> bool:
        return isinstance(self.origin, pd.Period)

    @property
    def unit(self) -> str:
        """What the numbers count."""
        return "periods" if self._periodic else "days"

    @property
    def _length(self) -> Any:
        """The mean length of one unit."""
        if not self._periodic:
            return _DAY
        first, last = _starts(self.origin.ordinal + np.array([0, _CYCLE]), self.origin.freq)
        return (last - first) / _CYCLE

    def _counted(self, dates: Any) -> Floats:
        if self._periodic:
            return np.where(dates.isna(), np.nan, dates.asi8.astype(float) - self.origin.ordinal)
        stamps = dates if dates.tz is None else dates.tz_convert(None)
        return np.asarray((stamps.to_numpy() - self._start) / _DAY, dtype=float)

    @property
    def _start(self) -> Any:
        return self.origin.to_datetime64()

    def to_numbers(self, dates: Any, argument: str) -> Floats:
        """Read one date or several, of any type or as text, onto the state's scale."""
        given = as_pandas(dates, argument)
        given = given if pd.api.types.is_list_like(given) else [given]
        found = as_dates(given)
        if found is None:
            found = as_dates(pd.Index([self._read(date, argument) for date in given], dtype=object))
        if found is None:
            return np.full(len(given), np.nan)
        if self._periodic:
            if isinstance(found, pd.PeriodIndex):
                return self._counted(found.asfreq(self.origin.freq, "start"))
            return self._counted(found.tz_localize(None).to_period(self.origin.freq))
        if isinstance(found, pd.PeriodIndex):
            found = pd.DatetimeIndex(_starts(found.asi8, found.freq)).where(found.notna())
        if found.tz is None or self.origin.tz is None:
            found = found.tz_localize(None).tz_localize(self.origin.tz)
        return self._counted(found)

    def _read(self, date: Any, argument: str) -> Any:
        try:
            if not pd.isna(date) and not isinstance(
                date, str | dt.date | np.datetime64 | pd.Period
            ):
                raise TypeError
            if self._periodic:
                return pd.Period(date, self.origin.freq)
            stamp = pd.Timestamp(date.start_time if isinstance(date, pd.Period) else date)
            return stamp.tz_localize(self.origin.tz) if stamp.tz is None else stamp
        except (TypeError, ValueError):
            raise TypeError(
                f"The state holds dates, so `{argument}` must hold dates too, such as "
                f"{str(self.origin)!r}, and not {date!r}."
            ) from None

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
        return pd.TimedeltaIndex(_times(np.atleast_1d(widths), self._length))

    def to_stamps(self, numbers: Any) -> Any:
        """Return local times that rise evenly with the numbers, as an axis needs them."""
        numbers = np.atleast_1d(np.asarray(numbers, dtype=float))
        if not self._periodic:
            return self._moments(numbers).tz_localize(None).to_numpy()
        whole = np.floor(np.where(np.isfinite(numbers), numbers, 0))
        start, end = (_starts(self.origin.ordinal + whole + j, self.origin.freq) for j in (0, 1))
        return start + _times(numbers - whole, end - start)

    def _moments(self, numbers: Floats) -> pd.DatetimeIndex:
        stamps = pd.DatetimeIndex(self._start + _times(numbers, _DAY))
        zone = self.origin.tz
        return stamps if zone is None else stamps.tz_localize("UTC").tz_convert(zone)

    def to_dates(self, numbers: Any, rounding: Literal["up", "down"] = "up") -> pd.Index:
        """Return dates of the user's own type. Periods and whole days are rounded as asked."""
        numbers = np.atleast_1d(np.asarray(numbers, dtype=float))
        if not (self._periodic or self.whole_days):
            return self._moments(numbers)
        whole = (np.ceil if rounding == "up" else np.floor)(numbers.round(6))
        if self.whole_days:
            return pd.Index(self._moments(whole).date, dtype=object)
        finite = np.isfinite(whole)
        ordinals = self.origin.ordinal + np.where(finite, whole, 0).astype(np.int64)
        periods = pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(self.origin.freq))
        return pd.PeriodIndex(periods).where(finite)


def _times(numbers: Any, length: Any) -> Any:
    """Return multiples of a duration, to the microsecond, with NaT for what is not finite."""
    ticks = np.rint(numbers * np.asarray(length).astype(np.int64))
    finite = np.isfinite(ticks)
    durations = np.where(finite, ticks, 0).astype(np.int64).astype("timedelta64[us]")
    return np.where(finite, durations, np.timedelta64("NaT", "us"))
