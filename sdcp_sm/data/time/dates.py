"""Time variables by type and name, and the dates of a forecast horizon."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.dates import as_dates
from sdcp_sm.data.columns.numeric import as_floats
from sdcp_sm.data.time.date_text import MONTH_NAME, MONTHS, looks_like_dates, readings
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Ints

_YEAR_NAME = re.compile(r"(?:(?:fiscal|calendar|survey|data|f)[_ .]?)?(?:years?|yr)|fy|yyyy")
_COUNT_NAME = re.compile(
    r"dates?|t|time|timestamp|period|wave|datetime|[qmw]date|yyyymm(?:dd)?|(?:year|yr)[_ .]?"
    r"(?:month|mon|mo|quarter|qtr|week)"
)
#: The parts of time, longest first: their names, and the highest number that each goes to.
_PARTS = {
    "half|semester": 2, "quarters?|qtr|q|season": 4, "months?|mon|mo|m": 12, "weeks?|wk": 53,
    "days?|doy": 366, "hours?|hr": 24, "minutes?": 60, "seconds?": 60,
}  # fmt: skip
#: Parts that are also counted on from the start of the data.
_COUNTERS = ("quarter", "month", "week", "day")
_QUARTER, _MONTH, _HOUR = 1, 2, 5
#: Periods are regular if this share of their steps are alike.
_REGULAR = 0.99
_DATE_KINDS = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


@dataclass(frozen=True)
class TimeField:
    """An index level or a column that says something of time.

    `kind` is "date" for dates, "year" and "count" for numbers that are named as years or as
    time, and "part" for months, quarters and the like, whose `rank` grows as they get shorter.
    `keys` has an array of dates or numbers for each way to read the values, and is empty if they
    cannot be read.
    """

    name: Any
    values: pd.Index
    kind: Literal["date", "year", "count", "part"]
    keys: list[Any]
    rank: int = 0
    text: bool = False

    @property
    def vague(self) -> bool:
        """Whether this may well be something else, such as a duration or an identifier."""
        word = str(self.name).strip().lower()
        if self.text:
            named = _YEAR_NAME.fullmatch(word) or _COUNT_NAME.fullmatch(word)
            return not named and (not self.keys or str(self.values[0]).isdecimal())
        if word == "years" and self.kind == "year":
            return bool((self.keys[0] < 1000).any())
        return self.kind == "count" and word in ("t", "time", "period", "wave", *_COUNTERS)

    @property
    def cycle(self) -> int | None:
        """How many of these parts make the next unit, where that is fixed."""
        if self.kind != "part" or str(self.name).strip().lower() == "season":
            return None
        return {_QUARTER: 4, _MONTH: 12, _HOUR: 24}.get(self.rank)

    def divides(self, other: "TimeField") -> bool:
        """Return whether these can be the parts of `other`: months of years, or hours of dates."""
        if self.kind not in ("part", "count") or (other.kind == "date" and self.rank < _HOUR):
            return False
        if not self.keys or self.rank >= len(_PARTS):
            return True
        highest = 366 if self.kind == "count" else list(_PARTS.values())[self.rank]
        return bool(np.isin(self.keys[0], np.arange(highest + 1)).all())


def _date_keys(values: pd.Index) -> list[Any]:
    if isinstance(values, pd.TimedeltaIndex):
        return [np.datetime64(0, "s") + values.to_numpy()]
    try:
        dates = as_dates(values)
        if isinstance(dates, pd.PeriodIndex):
            unit = {"D": "D", "M": "M", "h": "h", "H": "h"}.get(dates.freqstr)
            if unit is None:
                return [dates.asi8]
            return [dates.asi8.astype(f"datetime64[{unit}]").astype("datetime64[s]")]
        if dates is not None:
            # Weekdays are local, but the hours of a day run on evenly when the clocks change.
            local = dates.tz_localize(None)
            daily = dates.tz is None or local.normalize().nunique() == dates.nunique()
            return [(local if daily else dates.tz_convert(None)).to_numpy()]
        return [pd.factorize(values, sort=True)[0]]
    except (TypeError, ValueError):
        return []


def _text_field(name: Any, values: pd.Index, rank: int | None) -> TimeField | None:
    present = ~values.isna()
    text = values[present]
    for pattern, place in ((MONTH_NAME, _MONTH), (r"q[1-4]|[1-4]q", _QUARTER)):
        if re.fullmatch(pattern, text[0].lower()):
            codes, labels = pd.factorize(values)
            words = [label.lower() for label in labels]
            if all(re.fullmatch(pattern, word) for word in words):
                numbers = [
                    MONTHS.index(w[:3]) + 1 if place == _MONTH else int(w.strip("q")) for w in words
                ]
                return TimeField(name, values, "part", [np.array(numbers)[codes]], place)
    if looks_like_dates(text):
        rows = (np.cumsum(present) - 1).clip(0)
        return TimeField(name, values, "date", [key[rows] for key in readings(text)], text=True)
    if rank is not None and text[0].isdecimal() and text.str.isdecimal().all():
        return TimeField(name, values, "part", [values.astype(float).to_numpy()], rank)
    return None if rank is None else TimeField(name, values, "part", [], rank)


def time_field(name: Any, values: pd.Index) -> TimeField | None:
    """Return what the values say of time, by their type or their name; None if nothing."""
    if isinstance(values, pd.CategoricalIndex):
        values = pd.Index(np.asarray(values))
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if values.dtype.kind in "mM" or kind in _DATE_KINDS:
        return TimeField(name, values, "date", _date_keys(values))
    word = str(name).strip().lower()
    rank = next((j for j, names in enumerate(_PARTS) if re.fullmatch(names, word)), None)
    if kind == "time":
        return TimeField(name, values, "part", _date_keys(values), len(_PARTS))
    if kind == "string":
        return None if values.isna().all() else _text_field(name, values, rank)
    year, count = _YEAR_NAME.fullmatch(word), _COUNT_NAME.fullmatch(word)
    numeric = kind in ("integer", "floating", "mixed-integer-float", "decimal")
    if not numeric or not (year or count or rank is not None):
        return None
    whole = values.dtype.kind in "iu" and not values.hasnans
    key = values.to_numpy(np.int64) if whole else values.to_numpy(float, na_value=np.nan)
    beyond = word in _COUNTERS and bool((key > list(_PARTS.values())[rank or 0]).any())
    return TimeField(
        name, values, "year" if year else "count" if count or beyond else "part", [key], rank or 0
    )


def _next_periods(index: pd.PeriodIndex, ahead: Ints) -> tuple[pd.Index, bool]:
    """Continue periods by their commonest step, or by weekdays if they skip every weekend."""
    ordinals = index.asi8
    days = ordinals.astype("datetime64[D]")
    weekdays = (
        index.freqstr == "D" and np.median(np.diff(ordinals)) == 1 and np.is_busday(days).all()
    )
    gaps = np.busday_count(days[:-1], days[1:]) if weekdays else np.diff(ordinals)
    sizes, counts = np.unique(gaps, return_counts=True)
    step = max(int(sizes[counts.argmax()]), 1)
    if weekdays:
        coming = np.busday_offset(days[-1], step * ahead).astype(np.int64)
    else:
        coming = ordinals[-1] + step * ahead
    labels = pd.PeriodIndex(pd.arrays.PeriodArray(coming, dtype=index.dtype), name=index.name)
    return labels, bool((gaps == step).mean() >= _REGULAR)


def _next_dates(index: pd.Index, steps: int) -> pd.Index | None:
    try:
        dates = pd.DatetimeIndex(index)
        if freq := dates.freq or pd.DatetimeIndex(dates, freq="infer").freq:
            return pd.date_range(dates[-1], periods=steps + 1, freq=freq, name=index.name)[1:]
    except (ValueError, OverflowError):
        pass  # The dates lie beyond those that this pandas can hold.
    return None


def next_labels(index: pd.Index, steps: int) -> tuple[pd.Index | None, bool]:
    """Return the labels that continue an index, if any do, and whether its step is regular."""
    ahead = np.arange(1, steps + 1, dtype=np.int64)
    if len(index) < 2 or index.nlevels > 1 or index.hasnans:
        return None, False
    if isinstance(index, pd.PeriodIndex):
        return _next_periods(index, ahead)
    if index.dtype.kind == "M" or pd.api.types.infer_dtype(index) in ("date", "datetime"):
        labels = _next_dates(index, steps)
        return labels, labels is not None
    if index.dtype.kind in "iuf" or isinstance(index, pd.TimedeltaIndex):
        gaps = np.diff(
            index.asi8 if index.dtype.kind == "m" else as_floats(index.to_series(), "index")
        )
        if gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
            return pd.Index(index[-1] + (index[1] - index[0]) * ahead, name=index.name), True
    return None, False


def following(index: pd.Index, steps: int) -> pd.Index:
    """Continue an index by `steps` labels. One without a regular step continues by position."""
    labels, regular = next_labels(index, steps)
    if labels is None:
        warn(
            "The index has no regular step, so the forecasts are labelled by position. Give it a "
            "frequency, with asfreq or to_period, to get dates.",
            DataWarning,
        )
        return pd.RangeIndex(len(index), len(index) + steps)
    if not regular:
        warn(
            "The index has no regular step, as when it skips holidays. The forecasts are labelled "
            f"by its commonest step, from {labels[0]}.",
            DataWarning,
        )
    return labels
