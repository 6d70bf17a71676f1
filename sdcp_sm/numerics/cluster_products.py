"""Cross-products of clusters' sums over bins, ``sum_g s_g s_g'``, without a table of all sums."""

from itertools import pairwise

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import stable_order

# Up to this size, a cluster has fewer pairs of rows than its row of a table would cost.
_SMALL = 16
_BLOCK = 1 << 16


class ClusterProducts:
    """The rows of some clusters, arranged for :meth:`products`."""

    def __init__(self, groups: Ints) -> None:
        sizes = np.bincount(groups)
        large = sizes > _SMALL
        self._count = int(np.count_nonzero(large))
        #: Each row's column in the table of the large clusters. The small ones share a spare one.
        self._columns = groups
        #: For each size of a small cluster, blocks of rows with a column for each cluster.
        self._small: list[Ints] = []
        if large.all():
            return
        if self._count:
            self._columns = np.where(large, np.cumsum(large) - 1, self._count)[groups]
        classes = np.minimum(sizes, _SMALL + 1)
        rows, done = stable_order((classes * sizes.size + np.arange(sizes.size))[groups]), 0
        for size, count in enumerate(np.bincount(classes)[1 : _SMALL + 1].tolist(), 1):
            table, step = rows[done : done + size * count].reshape(count, size), _BLOCK // size
            self._small += [table[j : j + step].T.copy() for j in range(0, count, step)]
            done += size * count

    def products(self, values: Floats, edges: Ints) -> Floats:
        """Return ``sum_g s_g s_g'``, with ``s_g`` a cluster's sums of `values` between `edges`.

        The `values` are those of the rows from the first edge to the last.
        """
        bins, first = edges.size - 1, edges[0]
        out = np.zeros((bins, bins))
        if self._count:
            sums = np.empty((bins, self._count + 1))
            for j, (start, stop) in enumerate(pairwise(edges)):
                part = values[start - first : stop - first]
                sums[j] = np.bincount(self._columns[start:stop], part, self._count + 1)
            out += sums[:, :-1] @ sums[:, :-1].T
        if self._small:
            margins = first, self._columns.size - edges[-1]
            labels = np.repeat(np.arange(bins, dtype=np.min_scalar_type(bins)), np.diff(edges))
            labels, values = np.pad(labels, margins), np.pad(values, margins)
            pairs, own = np.zeros(bins * bins), np.zeros(bins)
            for rows in self._small:
                at, terms = labels.take(rows).astype(np.intp), values.take(rows)
                own += np.bincount(at.ravel(), terms.ravel() ** 2, bins)
                scaled = at * bins
                for lag in range(1, len(rows)):
                    cells, both = scaled[lag:] + at[:-lag], terms[lag:] * terms[:-lag]
                    pairs += np.bincount(cells.ravel(), both.ravel(), bins * bins)
            out += pairs.reshape(bins, bins) + pairs.reshape(bins, bins).T + np.diag(own)
        return out
