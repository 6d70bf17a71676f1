"""Recognise an outside state that the series all but determine, so that a shock would move it.

A rounded or exponentially weighted average is nearly a linear filter, and so is annual growth
beside quarterly. A centred average also holds their future. A dummy for a fall, or a measure of
volatility, is a nonlinear function of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linprog

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import r_factor
from sdcp_sm.threshold.design.constants import (
    EXACT_STATE,
    NEAR_STATE,
    NEAR_STATE_LAGS,
    NEAR_STATE_ROWS,
    SPLIT_CROSSINGS,
    SPLIT_LAGS,
)
from sdcp_sm.threshold.design.system import latest, periods


def nearest_lag(variables: Variables, series: list[Column]) -> int | None:
    """Return the shortest lag of the series in the state's variable, if they all but determine it.

    A lead is a negative lag. The variable is regressed on its own past, and then the series enter,
    oldest first, until they have explained nearly all of its innovation.
    """
    if variables.state is None or variables.entity is not None:
        return None
    m, count = len(series), min(int(periods(variables)[-1]) + 1, NEAR_STATE_ROWS)
    values = np.array([latest(variables, column, count) for column in (variables.state, *series)])
    for lags in NEAR_STATE_LAGS:
        width = lags + 1 + lags // 2
        least = 2 * (1 + lags + m * width)
        if count - width < least:
            continue
        windows = sliding_window_view(values, width, axis=1).transpose(1, 2, 0)
        windows = windows[np.isfinite(windows).all(axis=(1, 2))]
        if (n := len(windows)) >= least:
            break
    else:
        return None
    own, others = windows[:, : lags + 1, 0], windows[..., 1:].reshape(n, -1)
    columns = np.column_stack([own[:, :-1], others, own[:, -1]])
    squares = r_factor(columns - columns.mean(axis=0))[:, -1] ** 2
    used = lags + m * np.arange(width + 1)
    variances = np.cumsum(squares[::-1])[::-1][used] / (n - 1 - used)
    deterministic = variances[0] <= EXACT_STATE**2 * own[:, -1].var()
    if deterministic or not variances[-1] < NEAR_STATE * variances[0]:
        return None
    # The looser bound keeps a lead that explains a little by chance from counting.
    return lags + 1 - int(np.argmax(variances < 2 * NEAR_STATE * variances[0]))


def _split_by_series(variables: Variables, series: list[Column], first_lag: int) -> bool:
    """Tell whether some linear filter of the series splits the state exactly at its median.

    One does if the state is any monotone function of it, as a dummy for a recession is.
    """
    assert variables.state is not None
    state = variables.state.values[-NEAR_STATE_ROWS:]
    for lags in SPLIT_LAGS:
        pairs = product(range(first_lag, lags + 1), series)
        terms = np.array([variables.shifted(c, lag)[-NEAR_STATE_ROWS:] for lag, c in pairs])
        complete = np.isfinite(terms).all(axis=0) & np.isfinite(state)
        if complete.sum() < 10 * (len(terms) + 1):
            continue
        middle = np.median(state[complete])
        above = state[complete] > middle
        above = above if above.any() else state[complete] == middle
        if np.count_nonzero(np.diff(above)) < max(len(terms) + 1, SPLIT_CROSSINGS):
            continue
        terms = terms[:, complete] - terms[:, complete].mean(axis=1, keepdims=True)
        terms /= np.abs(terms).max(axis=1, keepdims=True).clip(min=1e-300)
        rows = np.column_stack([np.ones(above.size), terms.T]) * np.where(above, -1, 1)[:, None]
        found = linprog(np.zeros(rows.shape[1]), rows, -np.ones(above.size), bounds=(None, None))
        return bool(found.status == 0)
    return False


def _in_sizes(
    variables: Variables, series: list[Column]
) -> Iterator[tuple[Variables, list[Column]]]:
    """Yield the variables in which a measure of volatility would be a linear filter."""
    assert variables.state is not None
    squared = replace(variables, state=replace(variables.state, values=variables.state.values**2))
    for column in series:
        for values in (column.values, column.values - variables.shifted(column, 1)):
            squares = [replace(column, values=values), replace(column, values=values**2)]
            yield variables, [replace(column, values=np.abs(values))]
            yield variables, squares
            yield squared, squares


def moved_by_series(variables: Variables, series: list[Column], delay: int) -> bool:
    """Tell whether the series all but determine an outside state, linearly or not.

    Without a delay, the series of the same period may as well follow from the state.
    """
    if variables.state is None or variables.entity is not None:
        return False
    if nearest_lag(variables, series) is not None:
        return True
    if _split_by_series(variables, series, first_lag=int(not delay)):
        return True
    with np.errstate(over="ignore"):
        return any(nearest_lag(*each) is not None for each in _in_sizes(variables, series))
