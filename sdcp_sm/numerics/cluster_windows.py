"""Sums of powers over the part of each row's window that lies in the row's own cluster."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import comb

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.window_sums import move_anchor, power_terms

_CHUNK = 4096


def _shift_matrix(offset: float, orders: tuple[int, int]) -> Floats:
    """Return the binomial map from sums of ``t**k`` to sums of ``(t + offset)**k``."""
    grids = (np.ogrid[:order, :order] for order in orders)
    return np.asarray(block_diag(*(comb(k, j) * offset ** np.maximum(k - j, 0) for k, j in grids)))


def _window_sums(z: Floats, values: Floats, labels: Ints, weights: Floats | None) -> Floats:
    """Sum over ``|z_j - z_i| <= 1`` within each run of equal labels, where `z` is sorted.

    The line is cut into cells of width one, and powers are taken within a cell, so they stay below
    one. A window is its own cell, the end of the cell before, and the start of the cell after.
    """
    cells, orders = np.floor(z), ORDERS
    t, steps = z - cells, np.diff(cells, prepend=cells[0])
    steps[(steps > 1) | (np.diff(labels, prepend=labels[0]) != 0)] = 3.0
    line = np.cumsum(steps) + t
    starts = np.concatenate([[0], np.flatnonzero(steps), [z.size]])
    own = np.cumsum(steps > 0)
    totals = np.zeros((sum(orders), z.size + 1))
    terms = power_terms(t, values, orders)
    np.cumsum(terms if weights is None else terms * weights, axis=1, out=totals[:, 1:])
    first, last = starts[own], starts[own + 1]
    low = np.minimum(np.searchsorted(line, line - 1), first)
    high = np.maximum(np.searchsorted(line, line + 1, "right"), last)
    before, after = totals.take(first, axis=1), totals.take(last, axis=1)
    sums = after - before
    sums += _SHIFTS[-1] @ (before - totals.take(low, axis=1))
    sums += _SHIFTS[1] @ (totals.take(high, axis=1) - after)
    move_anchor(sums, -t, orders)
    return sums


#: The numbers of plain powers, and of powers times a value, that a leave-out residual needs.
ORDERS = (7, 4)
_SHIFTS = {offset: _shift_matrix(float(offset), ORDERS) for offset in (-1, 1)}


def within_cluster_sums(
    z: Floats, values: Floats, labels: Ints, by_label: Ints, weights: Floats | None = None
) -> Floats:
    """Return the sums of ``u**k`` and ``values * u**k`` over each row's own cluster.

    Here ``u = z_j - z_i``, and only ``|u| <= 1`` counts. `by_label` puts equal `labels` together,
    each in increasing order of `z`. The result has a row for each row, and ``sum(ORDERS)`` columns.
    """
    out, grouped = np.empty((z.size, sum(ORDERS))), labels[by_label]
    walls = np.append(np.flatnonzero(np.diff(grouped)) + 1, z.size)
    done = 0
    while done < z.size:
        stop = int(walls.take(np.searchsorted(walls, done + _CHUNK), mode="clip"))
        rows = by_label[done:stop]
        out[rows] = _window_sums(
            z[rows], values[rows], grouped[done:stop], None if weights is None else weights[rows]
        ).T
        done = stop
    return out
