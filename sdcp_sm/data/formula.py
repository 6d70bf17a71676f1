"""Read a formula with patsy. Rows with gaps are kept, since they are dropped after lagging."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sdcp_sm.data.columns import read_frame
from sdcp_sm.data.dates import date_columns, time_order

_LAGGING = re.compile(r"\.(shift|diff|pct_change|rolling|ewm|expanding|cum\w+|ffill)\(")


def _plain(column: pd.Series) -> pd.Series:
    """Turn nullable and Arrow columns, which patsy cannot read, into NumPy ones."""
    if isinstance(column.dtype, np.dtype | pd.CategoricalDtype) or column.dtype.kind == "M":
        return column
    if column.dtype.kind in "biuf":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), name=column.name)
    return column.astype(object).where(column.notna(), np.nan)


def _require_time_order(frame: pd.DataFrame) -> None:
    """Refuse a frame that has dates in its columns only, and is in the order of none of them."""
    names = date_columns(frame)
    for name in names:
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if time_order(pd.Index(frame[name]), lagged=True) is None:
                return
    if names:
        raise ValueError(
            f"The dates in column {names[0]!r} of `data` are not in time order, so its rows cannot "
            "be lagged. Sort by that column, or make it the index."
        )


def read_formula(
    formula: str, data: Any, state: str | None, lagged: bool, depth: int
) -> tuple[pd.Series, pd.DataFrame | None, pd.Series | None]:
    """Return the left-hand side, the controls and the state, on the index of `data`.

    Names that are no columns are looked up `depth` calls above the caller.
    """
    if not isinstance(formula, str) or not isinstance(state, str | None):
        raise TypeError("`formula` and `state` must be text, as in 'y ~ z' and state='x'.")
    frame = read_frame(data, "data")
    if shifts := _LAGGING.search(f"{formula} {state}"):
        order = time_order(frame.index, lagged=True)
        frame = frame if order is None else frame.iloc[order]
    columns = {name: _plain(column.reset_index(drop=True)) for name, column in frame.items()}
    plain = pd.DataFrame(columns, pd.RangeIndex(len(frame)))
    names = patsy.EvalEnvironment.capture(depth + 1).with_outer_namespace({"np": np})

    def evaluate(terms: list[Any]) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            table = patsy.dmatrix(patsy.ModelDesc([], terms), plain, names, "drop", "dataframe")
        return pd.DataFrame(table.reindex(plain.index).set_axis(frame.index))

    def single(terms: list[Any], what: str) -> pd.Series:
        name = terms[0].name() if len(terms) == 1 else None
        if name in plain:
            return pd.Series(frame[name])
        if name is None or (table := evaluate(terms)).shape[1] != 1:
            raise ValueError(f"{what} must be one numeric variable.")
        return table.iloc[:, 0]

    try:
        model = patsy.ModelDesc.from_formula(formula)
        endog = single(model.lhs_termlist, "The left-hand side of `formula`")
        levels = None
        if state in plain:
            levels = pd.Series(frame[state])
        elif state is not None:
            term = patsy.Term([patsy.EvalFactor(state)])
            levels = single([term], "`state`")
        own = {"Intercept", None if levels is None else levels.name}
        terms = [term for term in model.rhs_termlist if term.name() not in own]
        exog = evaluate([patsy.INTERCEPT, *terms]).iloc[:, 1:] if terms else None
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"Cannot evaluate `formula` or `state` on the columns {list(frame.columns)}: {error}"
        ) from error
    if lagged or shifts or levels is None or levels.equals(endog):
        _require_time_order(frame)
    return endog, exog, levels
