"""Out-of-sample regressors and states, for predictions and forecasts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.ahead import next_labels
from sdcp_sm.data.calendar.reader import DATED, comparable
from sdcp_sm.data.columns.frames import as_pandas
from sdcp_sm.data.columns.numeric import Column, read_columns
from sdcp_sm.data.time.horizon import read_like
from sdcp_sm.data.time.timeline import read_timeline
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats, Ints


def match_columns(data: Any, argument: str, known: list[Column]) -> list[Column]:
    """Read columns in the order of `known`: by name from a frame, and otherwise by position."""
    columns = [] if data is None else read_columns(data, argument, "x")
    names, given = [column.name for column in known], [column.name for column in columns]
    named = isinstance(as_pandas(data, argument), pd.DataFrame)
    if named and sorted(given) == sorted(names):
        return [columns[given.index(name)] for name in names]
    if len(given) != len(names) or (given != names and named):
        raise ValueError(f"`{argument}` must have the model's columns, {names}, not {given}.")
    return columns


def _after(old: pd.Index, new: pd.Index, argument: str) -> Ints:
    """Return the positions of the `new` dates that lie after all the `old`, in time order."""
    if old.dtype == new.dtype or (old.dtype.kind in "iuf" and new.dtype.kind in "iuf"):
        later = np.flatnonzero(~new.isin(old))
        line = read_timeline(old.append(new[later]).set_names(old.names))
        if line.dated:
            order = np.arange(len(old) + later.size) if line.order is None else line.order
            return later[order[np.flatnonzero(order < len(old))[-1] + 1 :] - len(old)]
    raise ValueError(
        f"The dates of `{argument}`, such as {new[0]!r}, cannot be set beside the model's, which "
        f"end with {old[-1]!r}. Give them in the same form, or pass the future rows as an array."
    )


def _by_date(old: pd.Index, new: pd.Index, argument: str, count: int | None) -> Ints:
    """Return the rows for the periods that follow the model's, as far as none is absent."""
    if isinstance(old, DATED) and isinstance(new, DATED):
        old, new = comparable(old, new)
    rows = _after(old, new, argument)
    wanted, certain = next_labels(old, rows.size + 1)
    lacking = "later dates"
    if wanted is not None and certain:
        same = np.asarray(new[rows] == wanted[:-1])
        if wanted.dtype.kind == "f":
            same = np.abs(new[rows] - wanted[:-1]) < (old[-1] - old[-2]) / 100
        rows = rows[: np.append(same, False).argmin()]
        lacking = f"a row for {wanted[rows.size]}"
    if rows.size < (1 if count is None else count):
        raise ValueError(
            f"`{argument}` lacks {lacking}. Its future rows are taken by date, and the model's "
            f"data end at {old[-1]}."
        )
    return rows


def _cycles(past: Floats) -> bool:
    """Return whether some rows are whole cycles of a season, which the future then repeats."""
    lengths = [length for length in range(1, len(past) // 2 + 1) if not len(past) % length]
    return any(np.array_equal(past[length:], past[:-length]) for length in lengths)


def _block_end(values: Floats, past: Floats) -> int | None:
    """Return where the first run of rows that equals `past` ends."""
    text, block = (np.where(np.isnan(x), np.nan, x + 0.0).tobytes() for x in (values, past))
    width, at = len(block) // len(past), text.find(block)
    while at > 0 and at % width:
        at = text.find(block, at + 1)
    return None if at < 0 else at // width + len(past)


def _labelled_end(values: Floats, index: pd.Index, past: Floats, known: Column) -> int | None:
    """Return where the model's rows end, if `values` has them all under their own labels."""
    if known.index is None or not index.is_unique or index.nlevels != known.index.nlevels:
        return None
    places = index.get_indexer(known.index)
    if places.min() < 0 or not np.array_equal(values[places], past, equal_nan=True):
        return None
    if (np.diff(places) < 0).any() and places.max() >= places.size:
        raise ValueError(
            f"`{known.argument}` repeats the model's rows, and not in time order, so its future "
            "rows cannot be told. Index it by time, or pass the future rows alone, oldest first."
        )
    return int(places.max()) + 1


def _past_rows(
    values: Floats, index: pd.Index | None, known: list[Column], count: int | None
) -> int:
    """Count the leading rows that go up to the end of the model's data, as a whole series does."""
    past, old = np.column_stack([column.values for column in known]), known[0].index
    ends = [len(past)]
    if index is not None and old is not None and index.is_unique and old[-1] in index:
        ends.insert(0, int(index.get_indexer(old[-1:])[0]) + 1)
    for end in ends:
        size = min(end, len(past))
        if np.array_equal(values[end - size : end], past[-size:], equal_nan=True):
            break
    else:
        labels = pd.RangeIndex(len(values)) if index is None else index
        end = _labelled_end(values, labels, past, known[0]) or _block_end(values, past) or 0
    return 0 if len(values) - end < (count or 1) and _cycles(values[:end]) else end


def _future(columns: list[Column], known: list[Column], count: int | None) -> Ints:
    """Return the positions of the rows that come after the model's data, in time order."""
    new, old = columns[0].index, known[0].index
    rows: Ints = np.arange(columns[0].values.size)
    line = read_timeline(new)
    if not rows.size or not known[0].values.size:
        return rows
    before = read_timeline(old)
    if new is not None and old is not None and before.dated:
        if before.times is not None and line.times is not None and line.times.text:
            line = read_timeline(new, time=read_like(before.times, line.times, columns[0].argument))
        # Plain numbers continue numbered periods, unless they only count the new rows.
        numbered = old.dtype.kind in "iuf" and new.dtype.kind in "iuf" and new[0] != 0
        if line.dated or (numbered and new.is_unique and new.max() >= old[0]):
            alone = before.dates is not None and line.dates is not None
            old, new = (before.dates, line.dates) if alone else (old, new)
            return _by_date(old, new, columns[0].argument, count)
    line.before_lagging()
    rows = rows if line.order is None else line.order
    values = np.column_stack([column.values[rows] for column in columns])
    rows = rows[_past_rows(values, None if new is None else new[rows], known, count) :]
    if new is not None and old is not None and rows.size and _skips(old, new[rows[0]]):
        warn(
            f"The rows of `{columns[0].argument}` are taken as the next periods, but their index "
            f"starts at {new[rows[0]]}, and the model's ends at {old[-1]}.",
            DataWarning,
        )
    return rows


def _skips(old: pd.Index, label: Any) -> bool:
    """Tell whether a number lies beyond a rising index by a step that the index never takes."""
    if old.dtype.kind not in "iu" or not isinstance(label, int | np.integer):
        return False
    steps = np.diff(old.to_numpy(np.int64))
    return bool(steps.size and steps.min() > 0 and label > old[-1] and label - old[-1] not in steps)


def read_new_rows(
    data: Any, argument: str, known: list[Column], ordered: bool = False, count: int | None = None
) -> Floats:
    """Read further values of a model's variables, as finite columns in the order of `known`.

    Columns are matched by name where they have the known names. With `ordered`, the rows are
    those that follow the model's data, in time order, and at most `count` of them.
    """
    columns = match_columns(data, argument, known)
    if not columns:
        return np.empty((0, 0))
    if ordered:
        rows, index = _future(columns, known, count)[:count], columns[0].index
        index = None if index is None else index[rows]
        columns = [replace(c, values=c.values[rows], index=index) for c in columns]
    for column in columns:
        column.refuse(~np.isfinite(column.values), "missing or infinite", "Pass finite numbers.")
    return np.column_stack([column.values for column in columns])
