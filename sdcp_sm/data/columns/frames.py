"""Bring the frames and series of other libraries into pandas, with their types kept."""

from collections.abc import Hashable, Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals.dependencies import get_pyarrow, is_narwhals_dataframe, is_narwhals_series

_OWN = (pd.Series, pd.DataFrame, pd.Index, np.ndarray, list, tuple)


def _values(series: Any) -> Any:
    """Convert a narwhals Series. Its own `to_pandas` needs pyarrow, and rounds large integers."""
    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Categorical(series.to_list(), list(dtype.categories), ordered=True)
    if dtype == nw.Categorical:
        return pd.Categorical(series.to_list())
    if dtype == nw.Boolean or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        if not series.null_count():
            return series.to_numpy()
        masked = pd.arrays.BooleanArray if dtype == nw.Boolean else pd.arrays.IntegerArray
        filled = series.fill_null(False if dtype == nw.Boolean else 0)
        return masked(np.array(filled.to_numpy()), np.array(series.is_null().to_numpy()))
    if dtype == nw.Datetime and dtype.time_zone:
        universal = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.DatetimeIndex(universal.to_numpy(), tz="UTC").tz_convert(dtype.time_zone)
    if dtype.is_float() or dtype in (nw.Date, nw.Datetime, nw.Duration):
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)


def as_pandas(data: Any, argument: str) -> Any:
    """Return a frame or series of polars, Arrow and the like in pandas; anything else as it is."""
    if isinstance(data, _OWN):
        return data
    if type(data).__name__ in ("RecordBatch", "RecordBatchReader") and (arrow := get_pyarrow()):
        data = arrow.table(data)
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if is_narwhals_series(wrapped):
        return pd.Series(_values(wrapped), name=wrapped.name or None)
    if is_narwhals_dataframe(wrapped):
        return pd.DataFrame({name: _values(wrapped[name]) for name in wrapped.columns})
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(f"`{argument}` is a lazy frame; collect or compute it first.")
    return data


def own_index(data: Any) -> pd.Index | None:
    """Return the index of a pandas object. The rows of anything else have only positions."""
    return data.index if isinstance(data, pd.Series | pd.DataFrame) else None


def read_frame(data: Any, argument: str) -> pd.DataFrame:
    """Return a pandas DataFrame for any frame, a mapping of columns or a record array."""
    data = as_pandas(data, argument)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    if isinstance(data, np.ndarray) and (data.ndim == 2 or data.dtype.names):
        return pd.DataFrame(data)
    if hasattr(data, "columns"):
        return pd.DataFrame({name: np.asarray(data[name]) for name in data.columns})
    raise TypeError(f"`{argument}` must be a DataFrame, not a {type(data).__name__}.")


def _from_mapping(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    """Join columns. pandas aligns those with an index, so the others need them to agree."""
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if len(indexes) < len(data) and not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(f"The columns of `{argument}` have different indexes. Align them first.")
    columns = {}
    for name, column in data.items():
        converted = as_pandas(column, argument)
        columns[name] = column if converted is column else converted.array
    return pd.DataFrame(columns)


def _is_column(item: Any, size: int) -> bool:
    """Tell a column of values from one label or name, which may be a tuple."""
    return (
        hasattr(item, "__len__") and not isinstance(item, str | bytes | tuple) and len(item) == size
    )


def has_name(frame: pd.DataFrame | None, name: Any) -> bool:
    """Return whether a column of `frame`, or a level of its index, has this name."""
    if frame is None or not (np.isscalar(name) or isinstance(name, tuple)):
        return False
    known = [*frame.columns, *frame.index.names]
    return any(
        isinstance(other, tuple) == isinstance(name, tuple) and other == name for other in known
    )


def _as_column(values: Any) -> Any:
    """Return pandas' Series with their index, and other columns without one."""
    if isinstance(values, pd.Series):
        return values
    column = as_pandas(values, "data")
    if isinstance(column, pd.Series):
        return pd.Index(column, tupleize_cols=False)
    return pd.Index(column, tupleize_cols=False) if isinstance(column, range) else column


def split_columns(given: Any, argument: str, size: int, frame: pd.DataFrame | None) -> list[Any]:
    """Return the items of an argument that takes one column or several: names, or values."""
    if has_name(frame, given):
        return [given]
    if isinstance(given, list | tuple):
        few = frame is not None and 0 < len(given) < min(size, frame.shape[1] + 9)
        if few or any(_is_column(item, size) for item in given[:2]):
            return list(given)
        if given and all(isinstance(row, list) and len(row) == len(given[0]) > 1 for row in given):
            return [list(column) for column in zip(*given, strict=True)]
        return [given]
    table = as_pandas(given, argument)
    if isinstance(table, pd.MultiIndex):
        return [table.get_level_values(j) for j in range(table.nlevels)]
    if isinstance(table, pd.DataFrame):
        return [c if table is given else pd.Index(c, tupleize_cols=False) for _, c in table.items()]
    return list(table.T) if isinstance(table, np.ndarray) and table.ndim == 2 else [given]


def columns_of(given: Any, argument: str, size: int, frame: pd.DataFrame | None) -> list[Any]:
    """Return the values of an argument that takes one column or several, by name or as values."""
    columns = []
    for item in split_columns(given, argument, size, frame):
        if has_name(frame, item) or not hasattr(item, "__len__") or isinstance(item, str):
            if frame is None or not (frame.shape[1] or has_name(frame, item)):
                raise TypeError(
                    f"`{argument}` must hold a value for each row, not {item!r:.40}. A column's "
                    "name can be given to from_formula and fit_many."
                )
            item = named_column(frame, item, argument, "data")
        columns.append(_as_column(item))
    return columns


def named_column(frame: pd.DataFrame, name: Any, argument: str, owner: str) -> pd.Series:
    """Return the one column of `frame`, or else the level of its index, that has this name."""
    if isinstance(name, Hashable):
        if (count := list(frame.columns).count(name)) == 1:
            return pd.Series(frame[name])
        if not count and name is not None and list(frame.index.names).count(name) == 1:
            level = frame.index.get_level_values(list(frame.index.names).index(name))
            return pd.Series(level, frame.index)
    shown = repr(name) if isinstance(name, Hashable) else f"a {type(name).__name__}"
    raise ValueError(
        f"`{argument}` must name one column of `{owner}`, not {shown}; its columns start with "
        f"{list(frame.columns[:20])}."
    )
