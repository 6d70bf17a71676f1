r"""Absorbed fixed effects, as the search and the jackknife need them.

The rest of the engine sees the effects as further orthonormal regressors, too many to store. Those
of the largest set are ``D``: group ``i`` has the column with the loading
:math:`l_t = \sqrt{w_t / W_i}` on its own rows, where :math:`W_i` is the sum of their weights. The
other sets, net of ``D``, have the projection ``P``; see :mod:`~sdcp_sm.shared.absorption`.

Arrays hold one variable to a row, and one observation to a column.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.absorption import Absorption, CholeskySolver
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import EXACT_LEVERAGE, KNOT_WORK, MAX_WORK, MIN_KNOTS

_BATCH_ENTRIES = 1 << 19


class FixedEffects(Absorption):
    """Sets of fixed effects, on rows in order of the state."""

    @property
    def several(self) -> bool:
        """Whether there is more than one set."""
        return self.solver is not None

    @property
    def iterative(self) -> bool:
        """Whether the sets are too large to be factored, so that leverage is approximate."""
        return self.several and not isinstance(self.solver, CholeskySolver)

    def reversed(self) -> "FixedEffects":
        """Return the effects for the observations in reverse order."""
        return self.reordered(slice(None, None, -1))

    def _nested(self, *clusterings: GroupIndex) -> list[GroupIndex]:
        return [each for each in self.sets if any(map(each.within, clusterings))]

    def rank_beside(self, *clusterings: GroupIndex) -> int:
        """Count the effects beyond the largest set that is nested in one of the clusterings."""
        return self.rank - max((each.size for each in self._nested(*clusterings)), default=0)

    def shrinkage(self, *clusterings: GroupIndex) -> Floats:
        """Return the share of each error's variance that the effects of `rank_beside` leave."""
        left = 1 - np.minimum(self.leverage, EXACT_LEVERAGE)
        if not (nested := self._nested(*clusterings)):
            return left
        within = Absorption.of([max(nested, key=lambda each: each.size)], self.root_weights)
        return left / (1 - np.minimum(within.leverage, EXACT_LEVERAGE))

    def left_out(self, rows: Floats, clusters: GroupIndex) -> Floats:
        """Return demeaned variables net of the effects that are fitted outside each row's cluster.

        This is ``(I - H_g)^- x_g``, for the cluster's block of the effects' projection. A group
        that lies wholly in the cluster stays as it is.
        """
        if len(self._nested(clusters)) == len(self.sets):
            return rows
        if not self.several:
            cells, loadings = self.groups.intersection(clusters), self.swept.data
            share = cells.sums(self.leverage)
            growth = 1 / np.where(share < EXACT_LEVERAGE, 1 - share, np.inf)
            means = cells.sums(rows * loadings) * growth
            return rows + loadings * means.take(cells.codes, axis=-1)
        out = rows.copy()
        for members, factor in self._cluster_factors(clusters):
            vectors, roots, _ = np.linalg.svd(factor, full_matrices=False)
            growth = roots**2 / np.where(roots**2 < EXACT_LEVERAGE, 1 - roots**2, np.inf)
            out[..., members] += rows[..., members] @ vectors * growth @ vectors.T
        return out

    def _cluster_factors(self, clusters: GroupIndex) -> Iterator[tuple[Ints, Floats]]:
        """Yield each cluster's rows, and ``U`` such that its block ``H_g`` is ``U U'``."""
        rows = clusters.counts
        widths = self.rank - self.groups.size + np.minimum(rows, self.groups.size)
        work = 20.0 * (rows * widths * np.minimum(rows, widths).astype(float)).sum()
        if not isinstance(self.solver, CholeskySolver) or work > MAX_WORK:
            raise ValueError('`absorb` has too many effects for "cluster-crv3". Use "cluster".')
        basis, columns = np.ascontiguousarray(self.solver.whitener.T), self.overlap.T.tocsr()
        for members in np.split(np.argsort(clusters.codes, kind="stable"), np.cumsum(rows)[:-1]):
            groups = np.unique(self.groups.codes[members])
            swept = (self.groups.codes[members, None] == groups) * self.swept.data[members, None]
            rest = self.others[:, members].T @ basis - swept @ (columns[groups] @ basis)
            yield members, np.hstack([swept, rest])

    def knots(self, x: Floats, cuts: Ints) -> Ints:
        """Choose among sorted `cuts` those at which `further_increments` is exact."""
        cuts, count = distinct(cuts), MIN_KNOTS
        if isinstance(self.solver, CholeskySolver):
            work = 2 * self.overlap.nnz + 10 * self.groups.size + self.solver.whitener.size / 5
            count = max(count, int(KNOT_WORK / (len(x) * work)))
        return cuts[spaced(cuts.size, count)]

    def increments(self, x: Floats) -> Floats:
        """Return ``z`` such that running sums of ``x z'``, made symmetric, are ``A' (I - D D') A``.

        ``A`` is `x` up to a cut, and zero after it. A row adds ``l x`` to its group's sum ``a``,
        which raises ``a a'`` by the symmetric part of ``l x (2 a + l x)'``.
        """
        loaded = x * self.swept.data
        return x - self.swept.data * (2 * self.groups.earlier_sums(loaded) + loaded)

    def further_increments(self, x: Floats, cuts: Ints) -> Floats:
        """Return the same for ``A' P A``, by the trapezoid rule.

        The rows ``X`` between two `knots`, with ``A_0`` and ``A_1`` at them, add
        ``X' P (A_0 + A_1)``. That is exact at the knots, and between them within ``X' X / 4``.
        """
        knots, out = self.knots(x, cuts), np.zeros(x.shape)
        for row, values in zip(out, x, strict=True):
            row[: knots[-1]] = self._trapezoids(values, knots)
        return out

    def _trapezoids(self, values: Floats, knots: Ints) -> Floats:
        """Return ``P (A_0 + A_1)`` for one variable, at each row up to the last knot."""
        assert self.solver is not None
        step, edges = max(8, _BATCH_ENTRIES // self.groups.size), np.append(0, knots)
        out, before = np.empty(knots[-1]), np.zeros((self.overlap.shape[0], 1))
        levels = self.others.indices.reshape(values.size, -1).T
        loadings = self.others.data.reshape(values.size, -1).T
        for first in range(0, knots.size, step):
            bounds = edges[first : first + step + 1]
            rows, count = slice(bounds[0], bounds[-1]), bounds.size - 1
            cells, codes = np.repeat(np.arange(count), np.diff(bounds)), self.groups.codes[rows]
            sums = _table(codes, cells, self.swept.data[rows] * values[rows], self.groups.size)
            right = _table(levels[:, rows], cells, loadings[:, rows] * values[rows], len(before))
            lengths = np.full(count, np.linalg.norm(values))
            own = self.solver.solve(right - self.overlap @ sums, lengths)
            after = before + np.cumsum(own, axis=1)
            both, before = 2 * after - own, after[:, -1:]
            out[rows] = (loadings[:, rows] * both[levels[:, rows], cells]).sum(axis=0)
            out[rows] -= self.swept.data[rows] * (self.overlap.T @ both)[codes, cells]
        return out

    def cell_sums(self, x: Floats, ends: Ints) -> Any:
        """Return ``D' x`` in cells of rows, sparse: by variable and effect down, by cell across."""
        return sparse.vstack([self.swept @ _by_cell(row, ends) for row in x], format="csr")

    def cell_factor(self, x: Floats, ends: Ints) -> Floats:
        """Return the same for an orthonormal basis of ``P``: by variable, basis vector and cell."""
        if self.solver is None:
            return np.empty((len(x), 0, ends.size))
        cells = sparse.hstack([_by_cell(row, ends) for row in x], format="csc")
        swept, others = self.swept @ cells, self.others @ cells
        lengths, parts = np.linalg.norm(x, axis=1).repeat(ends.size), []
        step = max(8, _BATCH_ENTRIES // (self.groups.size if self.iterative else others.shape[0]))
        for first in range(0, lengths.size, step):
            batch = slice(first, first + step)
            right = (others[:, batch] - self.overlap @ swept[:, batch]).toarray()
            if isinstance(self.solver, CholeskySolver):
                parts.append(self.solver.operator @ right)
                continue
            gamma = self.solver.solve(right, lengths[batch])
            parts.append(others.T @ gamma - swept.T @ (self.overlap.T @ gamma))
        factor = np.hstack(parts)
        if self.iterative:  # These are the cells' cross-products, of which any root will do.
            values, vectors = np.linalg.eigh(factor)
            factor = (vectors * np.sqrt(values.clip(min=0))).T
        return factor.reshape(len(factor), len(x), ends.size).swapaxes(0, 1)


def distinct(values: Ints) -> Ints:
    """Return sorted values without their repeats, many times faster than NumPy's `unique`."""
    return values[np.append(True, values[1:] != values[:-1])]


def _table(codes: Ints, cells: Ints, values: Floats, size: int) -> Floats:
    """Sum values by their code, down, and by their sorted cell, across."""
    count = cells[-1] + 1
    places = (codes.astype(np.intp) * count + cells).ravel()
    return np.asarray(np.bincount(places, values.ravel(), size * count), float).reshape(size, count)


def _by_cell(values: Floats, ends: Ints) -> Any:
    """Return a sparse column for each cell of rows, which holds the variable on those rows."""
    parts = values[: ends[-1]], np.arange(ends[-1]), np.append(0, ends)
    return sparse.csc_matrix(parts, (values.size, ends.size))
