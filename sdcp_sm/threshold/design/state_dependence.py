"""Recognise an outside state that is nearly a linear filter of the series.

A rounded or exponentially weighted average is one, and so is annual growth beside quarterly. A
shock to the series would move it. A centred average also holds their future.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import r_factor
from sdcp_sm.threshold.design.constants import (
    EXACT_STATE,
    NEAR_STATE,
    NEAR_STATE_LAGS,
    NEAR_STATE_ROWS,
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
