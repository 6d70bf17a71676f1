"""The columns and index levels that say something of time, by their type or their name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import time_key
from sdcp_sm.data.calendar.reader import as_index, is_text, readings
from sdcp_sm.data.calendar.text import MONTH_NAME, MONTHS, looks_like_dates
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


@dataclass(frozen=True)
class TimeField:
    """An index level or a column that says something of time.

    `kind` is "date" for dates, "year" and "count" for numbers that are named as years or as
    time, and "part" for months, quarters and the like, whose `rank` grows as they get shorter.
    `keys` has an array of dates or numbers for each way to read the values, and is empty if they
    cannot be read. `readings` has the same as dates, periods or numbers, where they are such.
    """

    name: Any
    values: pd.Index
    kind: Literal["date", "year", "count", "part"]
    keys: list[Any]
    rank: int = 0
    text: bool = False
    readings: Sequence[pd.Index] = ()

    def take(self, rows: Ints) -> "TimeField":
        """Return the field of some rows."""
        keys = [key[rows] for key in self.keys]
        found = [index[rows] for index in self.readings]
        return replace(self, values=self.values[rows], keys=keys, readings=found)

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


def date_field(name: Any, values: pd.Index, found: list[pd.Index]) -> TimeField:
    """Return the field of some dates, given their readings."""
    keys = [time_key(index) for index in found]
    return TimeField(name, values, "date", keys, text=is_text(values), readings=found)


def _text_field(name: Any, values: pd.Index, rank: int | None) -> TimeField | None:
    text = values.dropna()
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
        return date_field(name, values, readings(values))
    if rank is not None and text[0].isdecimal() and text.str.isdecimal().all():
        return TimeField(name, values, "part", [values.astype(float).to_numpy()], rank)
    return None if rank is None else TimeField(name, values, "part", [], rank)


def time_field(name: Any, values: pd.Index) -> TimeField | None:
    """Return what the values say of time, by their type or their name; None if nothing."""
    values = as_index(values)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if values.dtype.kind == "m" or kind in ("timedelta64", "timedelta"):
        return date_field(name, values, [pd.TimedeltaIndex(values)])
    if values.dtype.kind == "M" or kind in ("datetime64", "datetime", "date", "period"):
        return date_field(name, values, readings(values))
    word = str(name).strip().lower()
    rank = next((j for j, names in enumerate(_PARTS) if re.fullmatch(names, word)), None)
    if kind == "time":
        return TimeField(name, values, "part", [pd.factorize(values, sort=True)[0]], len(_PARTS))
    if kind == "string":
        return None if values.isna().all() else _text_field(name, values, rank)
    year, count = _YEAR_NAME.fullmatch(word), _COUNT_NAME.fullmatch(word)
    numeric = kind in ("integer", "floating", "mixed-integer-float", "decimal")
    if not numeric or not (year or count or rank is not None):
        return None
    key = time_key(values)
    beyond = word in _COUNTERS and bool((key > list(_PARTS.values())[rank or 0]).any())
    role: Any = "year" if year else "count" if count or beyond else "part"
    return TimeField(name, values, role, [key], rank or 0, readings=[values])
