"""Tied states: the one rule by which every model decides that two states are equal."""

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints

#: States closer than this many spreads differ by rounding error alone, as 0.3 - 0.2 and 0.1 do.
TIE = 2e-9


def sort_states(state: Floats, tie: float = 0.0) -> tuple[Ints, Floats]:
    """Return the order that sorts `state`, with ties in time order, and the sorted values.

    Neighbours at most `tie` apart count as tied, and take the largest value among them.
    """
    n = state.size
    order = np.argsort(state)
    ordered = state[order]
    tied = np.flatnonzero(np.diff(ordered) <= tie)
    if tied.size:
        member = np.zeros(n, dtype=bool)
        member[tied] = member[tied + 1] = True
        rows = np.flatnonzero(member)
        last = tied[np.append(np.diff(tied) > 1, True)] + 1
        group = np.searchsorted(last, rows)
        ordered[rows] = ordered[last][group]
        order[rows] = np.sort(group * n + order[rows]) % n
    return order, ordered
