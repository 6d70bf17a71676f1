"""Numeric variables as float64 columns, with NaN for missing values."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.reader import readings
from sdcp_sm.data.calendar.text import as_numbers
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.frames import as_pandas, own_index
from sdcp_sm.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Column:
    """A copy of one variable, with its name and, if it came from pandas, its index.

    `dates` is the scale of a state that held dates. `of_state` computes a season's regressor,
    whose `argument` is "season", from the state.
    """

    values: Floats
    name: str
    argument: str
    index: pd.Index | None = None
    dates: StateDates | None = None
    of_state: Callable[[Floats], Floats] | None = None

    def refuse(self, rows: Bools, kind: str, mend: str) -> None:
        """Raise, with the count and the first label, if any of `rows` is set."""
        if count := int(rows.sum()):
            first = int(rows.argmax())
            where = f"position {first}" if self.index is None else f"label {self.index[first]}"
            raise ValueError(
                f"`{self.argument}` ({self.name}) has {count} {kind} value{'s' * (count > 1)}, "
                f"the first at {where}. {mend}"
            )


def widened(values: Any) -> Floats:
    """Return a numeric array as float64, and a short float as the decimal that it stands for.

    The float32 nearest to 2.3 is 2.29999995, which lies on the other side of a cutoff at 2.3.
    """
    with np.errstate(all="ignore"):
        exact = np.array(values, dtype=float)
        if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
            return exact
        out, digits = exact, np.finfo(values.dtype).precision
        magnitude = np.floor(np.log10(np.abs(exact)))
        for places in (digits - magnitude, digits - 1 - magnitude):
            up, down = 10 ** places.clip(0, 22), 10 ** (-places).clip(0, 22)
            decimal = np.rint(exact * up / down) * down / up
            out = np.where(decimal.astype(values.dtype) == values, decimal, out)
    return out


def _is_date(text: str) -> bool:
    label = pd.Index([text])
    return as_numbers(label) is None and bool(readings(label))


def _from_objects(values: Any, argument: str) -> Floats:
    out = np.full(len(values), np.nan)
    for i, value in enumerate(values):
        if value is None or value is pd.NA or value is np.ma.masked:
            continue
        if isinstance(value, str) and _is_date(value):
            raise dates_refused(argument)
        if not isinstance(value, Real | Decimal | np.bool_) or isinstance(value, np.timedelta64):
            kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
            raise TypeError(
                f"`{argument}` must be numeric, but holds {kind}: {value!r}. Convert it to real "
                "numbers first, for instance with pandas.to_numeric."
            )
        try:
            out[i] = widened(value) if isinstance(value, np.float32 | np.float16) else float(value)
        except OverflowError:
            out[i] = np.inf
    return out


def as_floats(values: Any, argument: str) -> Floats:
    """Convert a Series or a one-dimensional array."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories().cat
        return np.append(as_floats(pd.Series(used.categories), argument), np.nan)[used.codes]
    kind = values.dtype.kind
    if kind in "mM":
        raise dates_refused(argument)
    if isinstance(values, pd.Series):
        if kind in "biuf":
            stored = getattr(values.dtype, "numpy_dtype", getattr(values.dtype, "subtype", None))
            if isinstance(values.dtype, np.dtype):
                return widened(values.to_numpy())
            return widened(values.to_numpy(stored if kind == "f" else float, na_value=np.nan))
        return _from_objects(values.to_numpy(dtype=object), argument)
    if kind in "biuf":
        out = widened(np.ma.getdata(values))
        out[np.ma.getmask(values)] = np.nan
        return out
    return _from_objects(values, argument)


def _as_array(data: Any, argument: str) -> Any:
    if isinstance(data, str | bytes | Mapping | Set):
        raise TypeError(
            f"`{argument}` must be a sequence of numbers, such as a Series or an array, not "
            f"{'text' if isinstance(data, str | bytes) else 'a ' + type(data).__name__}."
        )
    if isinstance(data, np.ma.MaskedArray):
        return data
    if isinstance(data, list | tuple) and data and isinstance(data[0], np.ndarray):
        # NumPy would widen the rows' short floats on its own terms.
        data = [list(row) if isinstance(row, np.ndarray) and row.ndim else row for row in data]
    array = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    if array.ndim == 0:
        raise TypeError(f"`{argument}` must be a sequence of numbers, not {data!r}.")
    return array


def dates_refused(argument: str) -> TypeError:
    """Return the error for dates where numbers are needed."""
    return TypeError(
        f"`{argument}` must be numeric, but holds dates or durations. Convert them to numbers "
        "first, such as years, or move them to the index."
    )


def as_column(values: Any, name: str, argument: str, index: pd.Index | None, dates: bool) -> Column:
    """Convert a Series or a one-dimensional array, which may hold dates if `dates` is set."""
    if dates and (found := StateDates.of(values, argument)):
        return Column(found[1], name, argument, index, found[0])
    return Column(as_floats(values, argument), name, argument, index)


def read_columns(data: Any, argument: str, default: str, dates: bool = False) -> list[Column]:
    """Read one or more columns. Those without a name are called after `default`."""
    if isinstance(data, Column):
        return [data]
    if isinstance(data, list) and data and all(isinstance(item, Column) for item in data):
        return list(data)
    index, data = own_index(data), as_pandas(data, argument)
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        data = pd.Series(data)
    pairs: list[tuple[Any, Any]]
    if isinstance(data, pd.Series):
        pairs = [(data.name, data)]
    elif isinstance(data, pd.DataFrame):
        pairs = list(data.items())
    else:
        array = _as_array(data, argument)
        if array.ndim > 2:
            raise ValueError(f"`{argument}` has {array.ndim} dimensions; pass columns of numbers.")
        parts = [array] if array.ndim == 1 else list(array.T)
        unnamed = [None] * len(parts)
        names = getattr(data, "columns", None) or [getattr(data, "name", None), *unnamed[1:]]
        pairs = list(zip(names, parts, strict=False))
    numbered = len(pairs) > 1 or argument in ("exog", "common")
    return [
        as_column(
            values,
            f"{default}{j if numbered else ''}" if name is None or name == "" else str(name),
            argument,
            index,
            dates,
        )
        for j, (name, values) in enumerate(pairs, 1)
    ]


def read_column(data: Any, argument: str, default: str, dates: bool = False) -> Column:
    """Read exactly one column."""
    shape: Any = getattr(data, "shape", ())
    count = shape[1] if len(shape) == 2 else 1
    if count == 1:
        columns = read_columns(data, argument, default, dates)
        count = len(columns)
    if count != 1:
        raise ValueError(
            f"`{argument}` must be a single column, but has {count} columns. Select one, or use "
            "fit_many for several series."
        )
    return columns[0]


def read_weights(data: Any) -> Column | None:
    """Read a non-negative weight for each row. NaN is left to the rule for missing values."""
    if data is None:
        return None
    if isinstance(data, str):
        raise TypeError(
            f"`weights` must hold a number for each row, not {data!r:.40}. A column's name can be "
            "given to from_formula and fit_many."
        )
    return read_column(data, "weights", "weights")


def checked_weights(weights: Column, missing: str, excluded: Bools | None) -> Column:
    """Refuse weights that are none. A row that is excluded already needs no weight."""
    used = np.ones(weights.values.size, bool) if excluded is None else ~excluded
    values = np.where(used, weights.values, np.nan)
    weights.refuse(np.isinf(values), "infinite", "Weights must be finite.")
    weights.refuse(values < 0, "negative", "Weights must be zero or positive.")
    if missing == "raise":
        mend = 'Give those rows a weight, or pass missing="drop".'
        weights.refuse(np.isnan(values) & used, "missing (NaN)", mend)
    if not (values > 0).any():
        raise ValueError(f"`weights` ({weights.name}) are all zero or missing, so no row is left.")
    return replace(weights, values=values)


def read_numbers(data: Any, argument: str) -> Floats:
    """Read a setting that is one finite number or several."""
    column = read_column([data] if np.isscalar(data) else data, argument, argument)
    if not np.isfinite(column.values).all():
        raise ValueError(f"`{argument}` must hold finite numbers only.")
    return column.values
