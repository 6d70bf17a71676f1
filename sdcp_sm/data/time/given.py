"""The `time` argument: dates or period numbers, as values or as the names of columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.reader import CONVERT, as_index, is_text, unreadable
from sdcp_sm.data.calendar.text import as_numbers, looks_like_dates
from sdcp_sm.data.columns.frames import columns_of, own_index
from sdcp_sm.data.columns.labels import Labels, combined
from sdcp_sm.data.time.fields import TimeField, time_field
from sdcp_sm.data.time.source import Times, joined, level_labels, look_like_years, repeats


def _field(values: pd.Index, alone: bool) -> TimeField | None:
    """Read one column by its values. Its name counts only beside others, as a year's month."""
    if values.isna().all():
        return None
    name = values.name
    numbers = as_numbers(as_index(values))
    plain = values if numbers is None else numbers
    for word in ("time",) if alone else (name, "time"):
        field = time_field(word, plain)
        if field is not None and field.keys and not np.isinf(field.keys[0]).any():
            cyclic = field.kind == "part" and alone and isinstance(values, pd.CategoricalIndex)
            if not (cyclic and values.ordered):
                return replace(field, name=name, values=values)
    if isinstance(values, pd.CategoricalIndex) and values.ordered:
        return TimeField(name, values, "count", [values.codes.astype(np.int64)])
    return None


def _year_first(fields: list[TimeField]) -> list[TimeField]:
    """Put the year before its part, where the names do not tell which is which."""
    years = [
        field.kind == "year" or (field.kind == "count" and look_like_years(field.keys[0]))
        for field in fields
    ]
    if years[0] or not any(years) or all(field.kind != "count" for field in fields):
        return fields
    if len(fields) > 2:
        raise ValueError(
            f"`time` must list its columns from the longest unit to the shortest, but "
            f"{fields[years.index(True)].name!r} holds years and is not the first."
        )
    return fields[::-1]


def readable(columns: list[pd.Index]) -> Times | None:
    """Return the times that some columns give together, or None if they give none."""
    fields = [_field(column, len(columns) == 1) for column in columns]
    if not fields or any(field is None for field in fields):
        return None
    times = joined(_year_first([field for field in fields if field]), None, column=True, every=True)
    return replace(times, given=True)


def time_columns(
    time: Any, size: int, index: pd.Index | None, frame: pd.DataFrame | None
) -> list[pd.Index]:
    """Return the columns of `time`. Names are those of columns of `frame`, or levels of `index`."""
    frame = pd.DataFrame(index=index) if frame is None and index is not None else frame
    columns = columns_of(time, "time", size, frame)
    for column in columns:
        labels = own_index(column)
        if len(column) != size:
            raise ValueError(
                f"`time` and the data have different lengths, {len(column)} and {size}."
            )
        if labels is not None and index is not None and not labels.equals(index):
            raise ValueError("`time` and the data have different indexes. Align them first.")
    return [_as_index(column, index) for column in columns]


def _as_index(column: Any, index: pd.Index | None) -> pd.Index:
    """Return a column as an index, with its own frequency or that of an equal `index`."""
    column = column if isinstance(column, pd.Index) else pd.Series(column)
    values = pd.Index(column.astype(float) if column.dtype == np.float16 else column)
    if isinstance(index, pd.DatetimeIndex) and index.freq and values.dtype == index.dtype:
        return index.rename(values.name) if index.equals(values) else values
    return values


def read_time(
    time: Any, size: int, index: pd.Index | None, frame: pd.DataFrame | None = None
) -> Times | None:
    """Read `time`, as values or by name."""
    if time is None or isinstance(time, Times):
        return time
    columns = time_columns(time, size, index, frame)
    times = readable(columns)
    if times is not None:
        return times
    for text in map(as_index, columns):
        if is_text(text) and looks_like_dates(text.dropna()) and _field(text, True) is None:
            raise ValueError(f"{unreadable(text, '`time`')}. {CONVERT}")
    raise ValueError(
        "`time` must hold a date or a finite period number for each row, but starts with "
        f"{[column[0] for column in columns if len(column)]}. Convert it with "
        "pandas.to_datetime, or to an ordered Categorical."
    )


def implied_entity(index: pd.Index, key: Any) -> Labels | None:
    """Return the entities of a panel's index: the levels that tell the rows of one time apart."""
    if not isinstance(index, pd.MultiIndex) or not (count := repeats(key, None)):
        return None
    parts = []
    for j, name in enumerate(index.names):
        part, field = level_labels(index, j), time_field(name, index.get_level_values(j))
        timeless = field is None or (field.text and field.vague)
        if timeless and len(part.levels) < len(index) and repeats(key, part) < count:
            parts.append(part)
    return combined(parts, "entity") if parts else None
