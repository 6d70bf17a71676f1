"""Replace many observations by a few interpolation nodes, without changing any kernel sum.

Cut the sorted states wherever a window starts, ends or meets a knot of the kernel. Within a cell
every weight function ``g`` is smooth, so ``sum_i g(x_i) v_i = sum_j g(node_j) m_j``, where the
masses ``m_j`` come from the cell's power sums of ``v``. After one pass over the data, the work no
longer depends on their number.
"""

import numpy as np
from numpy.polynomial import chebyshev

from sdcp_sm.numerics.arrays import Floats, Ints

#: Interpolation nodes on [-1, 1]. Eight reproduce a smooth kernel on a short cell to 1e-10.
NODES: Floats = chebyshev.chebpts1(8)

_TO_MASSES = np.linalg.inv(np.vander(NODES, increasing=True))
_CHUNK = 1 << 16


class Cells:
    """The observations ``state[cuts[0]:cuts[-1]]``, in cells between sorted, distinct cuts."""

    def __init__(self, state: Floats, cuts: Ints) -> None:
        self.cuts = cuts
        first, last = state[cuts[:-1]], state[cuts[1:] - 1]
        middle, half = (first + last) / 2, (last - first) / 2
        self.nodes = (middle[:, None] + np.outer(half, NODES)).ravel()
        sizes = np.diff(cuts)
        self._local = state[cuts[0] : cuts[-1]] - np.repeat(middle, sizes)
        self._local /= np.repeat(np.where(half > 0, half, 1.0), sizes)

    def position(self, rows: Ints) -> Ints:
        """Translate positions among the observations, which must be cuts, to the nodes."""
        return np.searchsorted(self.cuts, rows) * NODES.size

    def masses(self, values: Floats) -> Floats:
        """Move `values`, whose last axis runs over the observations, on to the nodes."""
        cuts = self.cuts - self.cuts[0]
        values = values[..., self.cuts[0] : self.cuts[-1]]
        sums = np.zeros((*values.shape[:-1], cuts.size - 1, NODES.size))
        for start in range(0, cuts[-1], _CHUNK):
            stop = min(start + _CHUNK, cuts[-1])
            first, last = np.searchsorted(cuts, start, "right") - 1, np.searchsorted(cuts, stop)
            offsets = np.maximum(cuts[first:last] - start, 0)
            term = values[..., start:stop].astype(float)
            for power in range(NODES.size):
                if power:
                    term *= self._local[start:stop]
                sums[..., first:last, power] += np.add.reduceat(term, offsets, axis=-1)
        return (sums @ _TO_MASSES).reshape(*values.shape[:-1], -1)

    def sums_by_label(
        self, weights: Floats, nodes: slice, values: Floats, labels: Ints, count: int
    ) -> Floats:
        """Return ``sum_i g(x_i) values_i`` for each of `count` labels, over some whole cells.

        `weights` has a row for each function ``g``, with its values at those cells' `nodes`. Powers
        that no ``g`` has, as under a polynomial kernel, are not summed.
        """
        cuts = self.cuts[nodes.start // NODES.size : nodes.stop // NODES.size + 1]
        rows, cells = slice(cuts[0], cuts[-1]), cuts.size - 1
        coefficients = weights.reshape(len(weights), cells, NODES.size) @ _TO_MASSES.T
        sizes = np.abs(coefficients).max(axis=(0, 1))
        powers = 1 + int(np.flatnonzero(sizes > 1e-12 * sizes[0]).max(initial=0))
        index = np.repeat(np.arange(cells) * count, np.diff(cuts)) + labels[rows]
        sums, term = np.empty((powers, cells * count)), values[rows]
        for power in range(powers):
            if power:
                term = term * self._local[cuts[0] - self.cuts[0] : cuts[-1] - self.cuts[0]]
            sums[power] = np.bincount(index, term, cells * count)
        by_power = coefficients[..., :powers].swapaxes(1, 2).reshape(len(weights), -1)
        return np.asarray(by_power @ sums.reshape(-1, count))
