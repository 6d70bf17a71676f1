"""The reader behind every argument that takes dates: timestamps, periods, dates or text."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import (
    Entities,
    as_periods,
    from_ordinals,
    in_order,
    periods_of,
    starts,
    time_key,
)
from sdcp_sm.data.calendar.text import ISO_MONTH, first_unreadable, looks_like_dates, text_readings
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.sorting import spaced

DATED = pd.DatetimeIndex | pd.PeriodIndex
CONVERT = "Convert them with pandas.to_datetime, whose `dayfirst` or `format` settles it."
TOOK_FIRST = f", and the first was taken. {CONVERT}"
_FISCAL = (pd.offsets.QuarterEnd, pd.offsets.YearEnd)
#: Fewer dates than this may be evenly spaced by chance.
_SHOW_A_STEP = 8
#: One reading of text is plainly right if it fills this many times the share of its periods that
#: any other does.
_PLAINLY = 1.5
#: New text is read together with so many of the model's own labels.
_EXAMPLES = 50


def as_index(values: Any) -> pd.Index:
    """Return a column as an index, with categories as their values."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return pd.Index(np.asarray(values), name=getattr(values, "name", None))
    return values if isinstance(values, pd.Index) else pd.Index(values, tupleize_cols=False)


def is_text(values: pd.Index) -> bool:
    """Return whether the values that are not missing are text, and there are some."""
    return pd.api.types.infer_dtype(values, skipna=True) == "string" and bool(values.notna().any())


def readings(values: pd.Index, in_utc: bool = False) -> list[pd.Index]:
    """Return an index for each way to read the values as dates: none, if they are no dates."""
    values = as_index(values)
    if isinstance(values, DATED):
        return [values]
    if values.dtype.kind not in "MOU" or values.nlevels > 1:
        return []
    if is_text(values):
        return text_readings(values, in_utc) if looks_like_dates(values.dropna()) else []
    values = values.astype(object)
    present = values.dropna()
    kind = pd.api.types.infer_dtype(present)
    if kind == "period":
        return [pd.PeriodIndex(values.where(values.notna(), pd.NaT), freq=present[0].freq)]
    if kind not in ("datetime64", "datetime", "date"):
        return []
    zones = {str(getattr(date, "tzinfo", None)) for date in present}
    if len(zones) > 1:
        return text_readings(values.map(str, na_action="ignore"), in_utc)
    if zones != {"None"}:
        return [pd.to_datetime(values, utc=True).tz_convert(present[0].tzinfo)]
    # Nanoseconds, the default of pandas 2, start in 1677.
    stamps = np.full(len(values), "NaT", "datetime64[us]")
    stamps[values.notna()] = np.array(list(present), "datetime64[us]")
    return [pd.DatetimeIndex(stamps, name=values.name)]


def likeliest(keys: list[Any], entity: Entities | None = None) -> tuple[int | None, bool]:
    """Return which reading of a whole column to take, and whether that is beyond doubt.

    02/01 and 03/01 are in order as days and as months, but only one reading leaves no gaps. None
    is taken where nothing decides, and the readings would sort the rows differently.
    """
    if len(keys) == 1:
        return 0, True
    ordered = [j for j, key in enumerate(keys) if in_order(key, entity, either_way=True)]
    filled = {}
    for j in ordered or range(len(keys)):
        periods = periods_of(keys[j])
        filled[j] = periods.coverage if periods.step else 0.0
    best, *others = sorted(filled, key=lambda j: -filled[j])
    if filled[best] > max([0.5, *(_PLAINLY * filled[j] for j in others)]):
        return best, True
    ranks = [np.argsort(keys[j], kind="stable") for j in filled]
    alike = all(np.array_equal(ranks[0], other) for other in ranks[1:])
    return (best if ordered or alike else None), False


def ambiguity(text: pd.Index, found: list[pd.Index], where: str, taken: int = 0) -> str:
    """Return a sentence, without its stop, that names a label with two readings."""
    one = found[taken]
    other = found[taken - 1]
    row = int(((one.astype(str) != other.astype(str)) & text.notna()).argmax())
    first, second = (str(dates[row]).removesuffix(" 00:00:00") for dates in (one, other))
    return (
        f"The dates as text in {where} can be read in several ways: {text[row]!r} may be {first} "
        f"or {second}"
    )


def unreadable(text: pd.Index, where: str) -> str:
    """Return a sentence, without its stop, that names the label at which reading fails."""
    return (
        f"The labels in {where} look like dates, but {first_unreadable(text)!r} is no date, or is "
        "written unlike the others"
    )


@dataclass(frozen=True, eq=False)
class Dates:
    """A column of dates: its `values` as the user wrote them, and the `index` that they spell."""

    values: pd.Index
    index: pd.Index

    @classmethod
    def read(cls, column: Any, argument: str) -> "Dates | None":
        """Read a whole column. Return None if it holds no dates."""
        values = as_index(column)
        found = [index for index in readings(values) if isinstance(index, DATED)]
        if not found and is_text(values) and looks_like_dates(values.dropna()):
            raise ValueError(f"{unreadable(values, f'`{argument}`')}. {CONVERT}")
        if not found or not values.notna().any():
            return None
        best, certain = likeliest([time_key(index)[values.notna()] for index in found])
        if not certain:
            fact = ambiguity(values, found, f"`{argument}`", best or 0)
            if best is None:
                raise ValueError(f"{fact}. {CONVERT}")
            warn(fact + TOOK_FIRST, DataWarning)
        return cls(values, found[best or 0])

    def read_new(self, column: Any, argument: str) -> pd.Index | None:
        """Read further dates, of any type. Text is read as the column's own was, if it can be.

        Any other ambiguous text gets a warning, unless there is enough of it to show its step.
        """
        values = as_index(column)
        zoned = getattr(self.index, "tz", None) is not None
        if is_text(values) and is_text(self.values):
            rows = np.flatnonzero(self.values.notna())
            rows = rows[spaced(rows.size, _EXAMPLES)]
            for both in readings(self.values[rows].append(values), zoned):
                if both[: rows.size].astype(object).equals(self.index[rows].astype(object)):
                    return both[rows.size :]
        found = [index for index in readings(values, zoned) if isinstance(index, DATED)]
        if not found or not is_text(values):
            return found[0] if found else None
        best, certain = likeliest([time_key(index)[values.notna()] for index in found])
        if best is None or not certain or values.nunique() < _SHOW_A_STEP:
            # Without a step, it is the reading that the column's own dates have, or else pandas'.
            best = int(np.argmax([converted(d, self.index).isin(self.index).all() for d in found]))
            if ISO_MONTH.fullmatch(values.dropna()[0]):
                best = 0
            elif found[1:]:
                warn(ambiguity(values, found, f"`{argument}`", best) + TOOK_FIRST, DataWarning)
        dates = found[best]
        own = getattr(self.index, "freq", None)
        if isinstance(self.index, pd.PeriodIndex) and isinstance(own, _FISCAL):
            # "2020Q1" names a quarter of the column's own year, wherever that ends.
            return from_ordinals(dates.asi8, own) if type(dates.freq) is type(own) else dates
        return dates


def converted(dates: pd.Index, like: pd.Index) -> pd.Index:
    """Return dates as periods of the frequency of `like`, or as timestamps in its time zone.

    A period becomes its start. Where only one of the two has a zone, both are local times.
    """
    if isinstance(dates, pd.PeriodIndex):
        dates = pd.DatetimeIndex(starts(dates))
    if isinstance(like, pd.PeriodIndex):
        return as_periods(dates.tz_localize(None).to_numpy(), like)
    if dates.tz is not None and like.tz is not None:
        return dates.tz_convert(like.tz)
    summer = np.ones(len(dates), bool)
    return dates.tz_localize(None).tz_localize(like.tz, summer, "shift_forward")


def comparable(old: pd.Index, new: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return two indexes of dates in one type: as periods, if either has one for each old date."""
    if isinstance(new, pd.PeriodIndex) and not isinstance(old, pd.PeriodIndex):
        periods = converted(old, new)
        if periods.nunique() == old.nunique():
            return periods, new
    new = converted(new, old)
    if isinstance(old, pd.DatetimeIndex) and old.unit != new.unit:
        return old.as_unit("us"), new.as_unit("us")
    return old, new
