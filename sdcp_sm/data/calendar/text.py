"""Parsing of dates in text, in every format that fits all of them."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import from_ordinals, is_daily, parts_in_year, within_cycles
from sdcp_sm.numerics.arrays import Ints

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH_NAME = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR = r"(?:1\d|2[01])\d\d"
_DATE_LIKE = re.compile(
    rf"(?<!\d)(?:1[5-9]|20)\d\d(?:[01]\d(?:[0-3]\d)?)?(?!\d)|^{_YEAR}(?:$|[-/:. ]?[qm]\d|-\d\d)"
    rf"|(?<![a-z]){MONTH_NAME}\W*\d|\d\W*{MONTH_NAME}(?![a-z])|^\d\d?([-/.])\d\d?\1\d\d(?!\d)"
    r"|^(?:q[1-4]\W+\d\d|[1-4]q\d\d|\d\d\W?q[1-4]|\d\dm[01]\d|[01]?\d/\d\d)$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
ISO_MONTH = re.compile(r"\d{4}-\d\d")
_OFFSET = r"(?<=:\d\d)(\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_PACKED = rf"{_YEAR}(?:0[1-9]|1[0-2])(?:[0-3]\d)?"
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|of|fy|z|utc|gmt)\b")
#: The words for a part of a year, and how many such parts it has.
_UNITS = {"q": 4, "qtr": 4, "quarter": 4, "m": 12, "w": 52, "wk": 52, "week": 52, "h": 2, "s": 2}
_UNIT = f"(?:{'|'.join(_UNITS)})"
_FREQUENCIES = {1: "Y", 2: "6M", 4: "Q", 12: "M"}
#: A year, and perhaps a numbered part of it. pandas reads few of the spellings.
_YEAR_AND_PART = (
    rf"(?P<year>{_YEAR})(?: (?:{_UNIT} )?(?P<part>\d\d?)(?: {_UNIT})?)?",
    rf"(?P<year>{_YEAR})(?P<part>0[1-9]|1[0-2])",
    rf"(?:{_UNIT} )?(?P<part>\d\d?) (?:{_UNIT} )?(?P<year>{_YEAR})",
    rf"(?P<year>\d\d) {_UNIT} (?P<part>\d\d?)",
    r"q (?P<part>[1-4]) (?P<year>\d\d)",
    r"(?P<part>[1-4]) q (?P<year>\d\d)",
)
_DAYS = (
    "%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%y %m %d", "%Y%m%d",
    "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%y %b %d",
)  # fmt: skip
_CLOCKS = ("", " %H", " %H %M", " %H %M %S", " %H %M %S %f", " %I %M %p", " %I %M %S %p")
_FORMATS = (
    *(day + clock for day in _DAYS for clock in _CLOCKS),
    "%b %Y", "%Y %b", "%b %y", "%y %b", "%m %y", "%b %d", "%d %b",
)  # fmt: skip
_PROBES = 9


def _probes(text: pd.Index) -> pd.Index:
    return text[np.linspace(0, len(text) - 1, min(_PROBES, len(text))).astype(int)]


def looks_like_dates(text: pd.Index) -> bool:
    """Return whether most of a few labels, taken from first to last, resemble dates."""
    found = [bool(_DATE_LIKE.search(str(label).strip().lower())) for label in _probes(text)]
    return 2 * sum(found) > len(found)


def as_numbers(values: pd.Index) -> pd.Index | None:
    """Return text as the numbers that all of it spells, unless those are dates such as 20201231."""
    text = values.dropna()
    if pd.api.types.infer_dtype(text) != "string" or text.str.fullmatch(_PACKED).all():
        return None
    numbers = pd.Index(pd.to_numeric(values, errors="coerce"))
    return numbers if numbers.notna().sum() == len(text) else None


def _words(label: str) -> str:
    """Return a label's numbers and words, with one space between them and months cut short."""
    words = _FILLER.sub("", " ".join(re.findall(r"\d+|[^\W\d_]+", label.lower()))).split()
    return " ".join(word[:3] if re.fullmatch(MONTH_NAME, word) else word for word in words)


def _full_years(years: Ints, short: bool) -> Iterator[Ints]:
    """Yield two-digit years as the shortest span that holds them, and as a run over a century.

    The span is the latest one that ends before 2050.
    """
    if not short:
        yield years
        return
    years = years % 100
    seen = np.unique(years)
    gaps = np.diff(seen, prepend=seen[-1] - 100)
    first = seen[gaps.argmax()]
    run = (years - first) % 100 + first
    yield run + (1900 if run.max() > 49 else 2000)
    if seen.size == 100:
        yield 1900 + years + 100 * np.cumsum(np.diff(years, prepend=years[0]) == -99)


def _parsed(text: pd.Index, form: str) -> pd.DatetimeIndex | None:
    dates = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce", utc=True))
    return None if dates.hasnans else dates.tz_localize(None)


def _iso_dates(labels: pd.Index, in_utc: bool) -> pd.Index | None:
    """Read ISO 8601. Offsets that change name no zone: days are then local, and hours in UTC."""
    if re.fullmatch(f"{_ISO.pattern}/{_ISO.pattern}", labels[0]):  # A week, as pandas writes it.
        ends = _parsed(labels.str[-10:], "ISO8601")
        if ends is None:
            return None
        weeks = ends.to_period(pd.offsets.Week(weekday=ends[0].weekday()))
        return weeks if (weeks.astype(str) == labels).all() else None
    universal = _parsed(labels, "ISO8601")
    if universal is None or not re.search(_OFFSET, labels[0]):
        return universal
    local = _parsed(labels.str.replace(_OFFSET, r"\1", regex=True), "ISO8601")
    if local is None:
        return None
    if (local - universal).nunique() == 1:
        return universal.tz_localize("UTC").tz_convert(pd.Timestamp(labels[0]).tz)
    return local if is_daily(local) and not in_utc else universal.tz_localize("UTC")


def _periods(years: Ints, parts: Ints, length: int | None, iso: bool) -> pd.Index:
    """Return the parts of years as periods or, where the calendar has no such, as numbers."""
    if length in _FREQUENCIES and parts.min() >= 1 and parts.max() <= length:
        ordinals = (years - 1970) * length + parts - 1
        return from_ordinals(ordinals * (6 if length == 2 else 1), _FREQUENCIES[length])
    numbers = within_cycles(years, parts, length if parts.max() <= (length or 0) else None)
    mondays = _parsed(pd.Index(years * 1000 + parts * 10 + 1).astype(str), "%G%V%u")
    if mondays is None or parts.min() < 1 or length in _FREQUENCIES:
        return pd.Index(numbers)
    # Stata's years all have 52 weeks, so they are ISO weeks only while no year has more.
    weeks = mondays.to_period("W")
    same = weeks.nunique() == np.unique(numbers).size
    return weeks if same and (iso or np.ptp(weeks.asi8 - numbers) == 0) else pd.Index(numbers)


def _year_and_part(words: pd.Index, codes: Ints, iso: bool) -> Iterator[pd.Index]:
    """Yield the readings of a year with a part of it. ``1999:03`` may be a month or a quarter."""
    for pattern in _YEAR_AND_PART:
        if not all(re.fullmatch(pattern, probe) for probe in _probes(words)):
            continue
        found = words.str.extract(f"^{pattern}$")
        if found["year"].isna().any():
            continue
        years = found["year"].to_numpy(np.int64)[codes]
        parts = found["part"].fillna("1").to_numpy(np.int64)[codes]
        lengths: list[int | None] = [_UNITS[word] for word in words[0].split() if word in _UNITS]
        if not lengths:
            padded = found["part"].fillna("").str.len().min() == 2
            lengths = [12] if padded and parts.max() <= 12 else []
            if not lengths or (parts.max() <= 4 and np.ptp(parts)):
                halves = parts.min() >= 1 and parts.max() <= 2
                lengths.append(int(parts.max()) if halves else parts_in_year(parts))
        for full_years in _full_years(years, years.max() < 100):
            yield from (_periods(full_years, parts, length, iso) for length in lengths)


def _by_format(words: pd.Index, codes: Ints) -> Iterator[pd.Index]:
    """Yield the reading of each format that fits."""
    probes = _probes(words)
    for form in _FORMATS:
        if form.count(" ") != probes[0].count(" ") or _parsed(probes, form) is None:
            continue
        dates = _parsed(words, form)
        if dates is None:
            continue
        stamps = dates.to_numpy("datetime64[us]")[codes]
        months = dates.month.to_numpy(np.int64)[codes]
        within_month = stamps - stamps.astype("datetime64[M]")
        for years in _full_years(dates.year.to_numpy(np.int64)[codes], "%y" in form):
            ordinals = (years - 1970) * 12 + months - 1
            if "%d" in form:
                yield pd.DatetimeIndex(ordinals.astype("datetime64[M]") + within_month)
            else:
                yield from_ordinals(ordinals, "M")


def text_readings(text: pd.Index, in_utc: bool = False) -> list[pd.Index]:
    """Return an index for each different way to read all the labels, with pandas' way first.

    ``01/02/2020`` may be month first or day first.
    """
    present = text.notna()
    codes, labels = pd.factorize(text[present])
    labels = labels.str.strip()
    # pandas would read a month among days as its first day.
    dates = _iso_dates(labels, in_utc) if labels.str.match(_ISO.pattern).all() else None
    if dates is not None:
        found = [dates[codes]]
    else:
        words = pd.Index([_words(label) for label in labels], dtype=object)
        found = [*_year_and_part(words, codes, "-W" in labels[0])] or [*_by_format(words, codes)]
    rows = (np.cumsum(present) - 1).clip(0)
    different = [each for j, each in enumerate(found) if not any(map(each.equals, found[:j]))]
    return [each[rows].where(present).rename(text.name) for each in different]


def first_unreadable(text: pd.Index) -> Any:
    """Return the first label that has no reading in common with those before it."""
    labels = text.dropna().unique()
    counts = range(1, len(labels))
    return labels[bisect_left(counts, True, key=lambda n: not text_readings(labels[:n]))]
