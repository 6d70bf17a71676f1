"""The forecast origin: the last periods of a series, and the labels of those that follow."""

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Variables
from sdcp_sm.data.time.dates import following
from sdcp_sm.data.time.horizon import across_gaps
from sdcp_sm.numerics.arrays import Floats, Ints


def placed(variables: Variables) -> slice:
    """Return the rows that have a time. The others are sorted last, and are no part of a series."""
    unplaced = variables.timeline.unplaced
    return slice(len(variables.index) - (0 if unplaced is None else int(unplaced.sum())))


def periods(variables: Variables) -> Ints:
    """Return each `placed` row's period in a single series, counted from 0."""
    clock = variables.timeline.clock
    return (np.arange(len(variables.index)) if clock is None else clock - clock[0])[
        placed(variables)
    ]


def latest(variables: Variables, column: Column, count: int) -> Floats:
    """Return a variable in the last `count` periods, with NaN for one that is absent."""
    places, out = periods(variables), np.full(count, np.nan)
    places = places - places[-1] + count - 1
    out[places[places >= 0]] = column.values[placed(variables)][places >= 0]
    return out


def time_labels(variables: Variables) -> pd.Index:
    """Return the `placed` rows' times if the user gave them, and otherwise their index."""
    line = variables.timeline
    if not line.given or line.dates is None:
        return variables.index[placed(variables)]
    return (line.dates if line.order is None else line.dates[line.order])[placed(variables)]


def labels_ahead(variables: Variables, steps: int) -> pd.Index:
    """Return the labels of the next periods, in the step of the rows since the last gap."""
    labels, gaps = time_labels(variables), np.flatnonzero(np.diff(periods(variables)) > 1)
    if variables.timeline.given and (ahead := across_gaps(labels, steps)) is not None:
        return ahead
    if gaps.size and labels.dtype.kind in "iuf" and len(labels) > 1:
        step = (labels[-1] - labels[-2]) / np.diff(periods(variables))[-1]
        numbers = labels[-1] + step * np.arange(1, steps + 1)
        return pd.Index(numbers.astype(labels.dtype), name=labels.name)
    # A calendar's step shows only in three dates or more.
    return following(
        labels[gaps[-1] + 1 :] if gaps.size and gaps[-1] + 3 < len(labels) else labels, steps
    )
