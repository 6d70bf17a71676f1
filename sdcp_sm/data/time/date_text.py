"""Parsing of dates in text, in every format that fits all of them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.time.periods import parts_in_year, within_cycles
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
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|of|fy|z|utc|gmt)\b")
_UNIT = r"(?:q|qtr|quarter|m|w|wk|week|h|s)"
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
    "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y%m%d",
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


def _words(label: str) -> str:
    """Return a label's numbers and words, with one space between them and months cut short."""
    words = _FILLER.sub("", " ".join(re.findall(r"\d+|[^\W\d_]+", label.lower()))).split()
    return " ".join(word[:3] if re.fullmatch(MONTH_NAME, word) else word for word in words)


def _centuries(years: Ints) -> Iterator[Ints]:
    """Yield two-digit years as the shortest span that holds them, and as a run over a century."""
    seen = np.unique(years)
    gaps = np.diff(seen, prepend=seen[-1] - 100)
    first = seen[gaps.argmax()]
    yield (years - first) % 100 + first + (1900 if first > 49 else 2000)
    if seen.size == 100:
        yield 1900 + years + 100 * np.cumsum(np.diff(years, prepend=years[0]) == -99)


def _years(years: Any, short: bool) -> list[Ints]:
    years = years.astype(np.int64)
    return list(_centuries(years % 100)) if short else [years]


def _parsed(text: pd.Index, form: str) -> pd.DatetimeIndex | None:
    dates = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce", utc=True))
    return None if dates.hasnans else dates.tz_localize(None)


def readings(text: pd.Index) -> list[Any]:
    """Return dates, or numbers of periods: one array for each way to read all the labels.

    ``01/02/2020`` may be day first or month first. No label may be missing.
    """
    codes, labels = pd.factorize(text)
    if _ISO.match(labels[0]) and (dates := _parsed(labels, "ISO8601")) is not None:
        return [dates.to_numpy()[codes]]
    words, found = pd.Index([_words(label) for label in labels], dtype=object), []
    probes = _probes(words)
    for pattern in _YEAR_AND_PART:
        if all(re.fullmatch(pattern, probe) for probe in probes):
            parts = words.str.extract(f"^{pattern}$")
            if parts["year"].notna().all():
                years, part = (np.nan_to_num(parts[c].to_numpy(float)) for c in ("year", "part"))
                short = bool(years.max() < 100)
                named = {"q": 4, "qtr": 4, "quarter": 4, "m": 12}
                units = [named[word] for word in probes[0].split() if word in named]
                length = max([*units, parts_in_year(part) or 0]) or None
                found += [
                    within_cycles(y, part[codes], length) for y in _years(years[codes], short)
                ]
    for form in () if found else _FORMATS:
        if form.count(" ") != probes[0].count(" ") or _parsed(probes, form) is None:
            continue
        if (dates := _parsed(words, form)) is not None:
            stamps = dates.to_numpy("datetime64[us]")
            within = (stamps - stamps.astype("datetime64[Y]"))[codes]
            for years in _years(dates.year.to_numpy()[codes], "%y" in form):
                found.append((years - 1970).astype("datetime64[Y]") + within)
    return found
