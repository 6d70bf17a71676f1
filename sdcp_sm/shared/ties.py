"""Tied states: the one rule by which every model decides that two states are equal."""

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import sorted_with_order

#: States closer than this many spreads differ by rounding error alone, as 0.3 - 0.2 and 0.1 do.
TIE = 2e-9


def sort_states(state: Floats, tie: float = 0.0) -> tuple[Ints, Floats]:
    """Return the order that sorts `state`, with ties in time order, and the sorted values.

    Neighbours at most `tie` apart count as tied, and take the largest value among them.
    """
    order, ordered = sorted_with_order(state)
    if (close := np.diff(ordered) <= tie).any():
        rows = np.flatnonzero(np.append(close, False) | np.append(False, close))
        ends = ~np.append(close, False)[rows]
        group = np.cumsum(ends) - ends
        ordered[rows] = ordered[rows[ends]][group]
        if (close & (order[1:] < order[:-1])).any():
            offsets = group * np.int64(state.size)
            order[rows] = np.sort(offsets + order[rows]) - offsets
    return order, ordered
