r"""High-dimensional fixed effects: the projection off several sets of dummies.

The set with the most levels, ``D``, is swept out by its group means. The dummies ``B`` of the
others then have the normal equations

.. math:: C \gamma = B' (I - D D') x, \qquad C = B' B - B' D D' B,

which are factored once if they are few, and solved by conjugate gradients otherwise. Every dummy
is multiplied by the roots of the weights, and scaled to length one.

Arrays hold one variable to a row, and one observation to a column.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.groups import GroupIndex

#: Up to this many levels beside the largest set, ``C`` is factored: 18 MB, and a fraction of a
#: second. Beyond it memory grows with the rows alone.
DIRECT_LEVELS = 1500
# A dummy is redundant when the others leave less than this share of its sum of squares.
_REDUNDANT = 1e-10
# Conjugate gradients stop at this residual, relative to the variable's length.
_TOLERANCE = 1e-13
# With fewer entries than this share, sparse products are the faster.
_SPARSE = 0.1
_BATCH_ENTRIES = 1 << 19


def singletons(sets: Sequence[Ints]) -> Bools:
    """Mark the rows that are alone in a level of some set, or are once such rows are gone."""
    rows = np.arange(sets[0].size)
    while rows.size:
        alone = np.logical_or.reduce([np.bincount(c[rows])[c[rows]] == 1 for c in sets])
        if not alone.any():
            break
        rows = rows[~alone]
    return np.bincount(rows, minlength=sets[0].size) == 0


def _dummies(groups: GroupIndex, root_weights: Floats) -> Any:
    """Return the weighted dummies of one set, of length one, with a row for each level."""
    loadings = root_weights / np.sqrt(groups.sums(root_weights**2))[groups.codes]
    n = loadings.size
    return sparse.csc_matrix((loadings, groups.codes, np.arange(n + 1)), (groups.size, n))


@dataclass(frozen=True)
class CholeskySolver:
    """``C^- = W' W`` for the `whitener` ``W``, and a basis of the `null` space of ``C``."""

    whitener: Floats
    null: Floats

    @classmethod
    def of(cls, gram: Any, overlap: Any) -> "CholeskySolver":
        """Factor ``C``, given ``B' B`` and ``B' D``."""
        if overlap.nnz > _SPARSE * np.prod(overlap.shape):
            overlap = overlap.toarray()
        matrix, size = sparse.csr_matrix(overlap @ overlap.T).toarray(), gram.shape[0]
        np.subtract(gram.toarray(), matrix, out=matrix)
        if matrix.diagonal().max() <= _REDUNDANT:
            return cls(np.empty((0, size)), np.eye(size))
        factor, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=_REDUNDANT, overwrite_a=True)
        inverse, back = np.triu(lapack.dtrtri(factor[:rank, :rank])[0]), np.argsort(pivots)
        whitener = np.zeros((size, rank))
        whitener[pivots[:rank] - 1] = inverse
        null = np.vstack([-inverse @ factor[:rank, rank:], np.eye(size - rank)])[back]
        return cls(whitener.T, null)

    @cached_property
    def operator(self) -> Any:
        """``W``, sparse where the levels fall into many unconnected blocks, as by industry."""
        few = np.count_nonzero(self.whitener) < _SPARSE * self.whitener.size
        return sparse.csr_matrix(self.whitener) if few else self.whitener

    def solve(self, right: Floats, lengths: Floats) -> Floats:
        """Return ``C^- r`` for each column."""
        return self.operator.T @ (self.operator @ right)


@dataclass(frozen=True)
class ConjugateGradientSolver:
    """``C``, as ``B' B`` and ``B' D``, with its diagonal as the preconditioner."""

    gram: Any
    overlap: Any

    @cached_property
    def inverse_diagonal(self) -> Floats:
        """One over the diagonal of ``C``, or zero for a dummy that ``D`` spans."""
        left = 1 - np.asarray(self.overlap.power(2).sum(axis=1)).ravel()
        return 1 / np.where(left > _REDUNDANT, left, np.inf)

    def solve(self, right: Floats, lengths: Floats) -> Floats:
        """Return ``C^- r`` for each column, given the `lengths` of the variables behind them."""
        out, scale = np.zeros_like(right), self.inverse_diagonal[:, None]
        active, residual = np.arange(right.shape[1]), right * (scale > 0)
        direction, before = np.zeros_like(right), np.ones(active.size)
        for _ in range(1000 + 10 * len(right)):
            going = np.linalg.norm(residual, axis=0) > _TOLERANCE * lengths[active]
            if not going.any():
                return out
            active, residual, direction = active[going], residual[:, going], direction[:, going]
            size = np.einsum("lb,lb->b", residual * scale, residual)
            direction, before = residual * scale + direction * (size / before[going]), size
            image = self.gram @ direction - self.overlap @ (self.overlap.T @ direction)
            step = size / np.einsum("lb,lb->b", direction, image)
            out[:, active] += step * direction
            residual = residual - step * image
        raise ValueError(
            "The fixed effects of `absorb` could not be solved for: too few rows connect their "
            "levels, or the weights differ too much. Absorb fewer or coarser sets."
        )


@dataclass(frozen=True)
class Absorption:
    """Sets of fixed effects, in a regression whose rows are multiplied by `root_weights`.

    `swept` is ``D'``, `others` is ``B'`` and `overlap` is ``B' D``. One set needs no `solver`.
    """

    sets: tuple[GroupIndex, ...]
    root_weights: Floats
    swept: Any
    others: Any
    overlap: Any
    solver: CholeskySolver | ConjugateGradientSolver | None

    @classmethod
    def of(cls, sets: Sequence[GroupIndex], root_weights: Floats | None = None) -> Self:
        """Prepare the projection."""
        roots = np.ones(sets[0].codes.size) if root_weights is None else root_weights
        swept, *rest = (_dummies(sets[j], roots) for j in _by_size(sets))
        if not rest:
            return cls(tuple(sets), roots, swept, None, None, None)
        others = sparse.vstack(rest, format="csc")
        gram, overlap = (others @ others.T).tocsr(), (others @ swept.T).tocsr()
        method = CholeskySolver.of if gram.shape[0] <= DIRECT_LEVELS else ConjugateGradientSolver
        return cls(tuple(sets), roots, swept, others, overlap, method(gram, overlap))

    def reordered(self, order: Ints | slice) -> Self:
        """Return the projection for the same observations in another order."""
        sets = tuple(GroupIndex(each.codes[order]) for each in self.sets)
        others = None if self.solver is None else self.others[:, order]
        roots, swept = self.root_weights[order], self.swept[:, order]
        return type(self)(sets, roots, swept, others, self.overlap, self.solver)

    @property
    def groups(self) -> GroupIndex:
        """The set with the most levels."""
        return self.sets[_by_size(self.sets)[0]]

    @cached_property
    def rank(self) -> int:
        """The number of effects that are estimated.

        With three or more sets and conjugate gradients it is an upper bound: each set loses a
        level for each connected component that it forms with one earlier set.
        """
        if isinstance(self.solver, CholeskySolver):
            return self.groups.size + len(self.solver.whitener)
        sets = [self.sets[j] for j in _by_size(self.sets)]
        return sum(
            each.size - max((_components(each, other) for other in sets[:j]), default=0)
            for j, each in enumerate(sets)
        )

    def nominal_rank(self, *clusterings: GroupIndex) -> int:
        """Count the effects as fixest does: one, and each set's levels less one.

        A set that is nested in one of the clusterings does not count.
        """
        counted = (each for each in self.sets if not any(map(each.within, clusterings)))
        return 1 + sum(each.size - 1 for each in counted)

    def coefficients(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of ``D`` and of ``B``, with a column for each variable."""
        assert self.solver is not None
        columns = np.ascontiguousarray(rows.T)
        sums, lengths = self.swept @ columns, np.sqrt(np.einsum("kn,kn->k", rows, rows))
        gamma = self.solver.solve(self.others @ columns - self.overlap @ sums, lengths)
        return sums - self.overlap.T @ gamma, gamma

    def demean(self, rows: Floats) -> Floats:
        """Return what the effects leave of one weighted variable, or of several."""
        if self.solver is None:
            means = (self.swept @ rows.T).T.take(self.groups.codes, axis=-1)
            means *= self.swept.data
            return np.subtract(rows, means, out=means)
        alpha, gamma = self.coefficients(np.atleast_2d(rows))
        fitted = self.swept.T @ alpha
        fitted += self.others.T @ gamma
        return np.subtract(rows, fitted.T.reshape(rows.shape), order="C")

    def estimates(self, values: Floats) -> list[Floats]:
        """Return each set's effects in one unweighted variable.

        Only their sums over the sets are identified. The first set carries the level, and each of
        the others has a weighted mean of zero over the rows.
        """
        weighted, order = self.root_weights * values, _by_size(self.sets)
        totals = [self.sets[j].sums(self.root_weights**2) for j in order]
        if self.solver is None:
            return [self.swept @ weighted / np.sqrt(totals[0])]
        gamma = self.coefficients(weighted[None])[1][:, 0]
        if isinstance(self.solver, CholeskySolver):
            # The shortest solution does not depend on the order of the levels.
            basis = np.linalg.qr(self.solver.null)[0]
            gamma -= basis @ (basis.T @ gamma)
        scaled = np.append(self.swept @ weighted - self.overlap.T @ gamma, gamma)
        parts = np.split(scaled, np.cumsum([each.size for each in totals])[:-1])
        effects = [part / np.sqrt(total) for part, total in zip(parts, totals, strict=True)]
        means = [np.average(e, weights=total) for e, total in zip(effects, totals, strict=True)]
        return [effects[j] - means[j] + sum(means) * (order[j] == 0) for j in np.argsort(order)]

    def at(self, codes: Sequence[Ints]) -> "Combinations":
        """Return the dummies of new rows of weight one, given their level in each set."""
        (first, *rest), weights = _by_size(self.sets), self.root_weights**2
        starts = np.cumsum([0, *(self.sets[j].size for j in rest)])
        shape = len(rest), codes[first].size
        levels = np.array([codes[j] for j in rest], np.intp).reshape(shape) + starts[:-1, None]
        values = np.array([self.sets[j].sums(weights)[codes[j]] ** -0.5 for j in rest])
        loadings = self.groups.sums(weights)[codes[first]] ** -0.5
        return Combinations(self, codes[first], loadings, levels, values.reshape(shape))

    def dual(self, right: Floats) -> Floats:
        """Return ``(I - D D') B C^- r``, with a row for each column ``r`` of `right`."""
        assert isinstance(self.solver, CholeskySolver)
        gamma = self.solver.operator.T @ (self.solver.operator @ right)
        return (self.others.T @ gamma - self.swept.T @ (self.overlap.T @ gamma)).T

    def identified(self, codes: Sequence[Ints]) -> Bools:
        """Tell for which combinations of levels, one from each set, the effects' sum is identified.

        It is not where no chain of rows connects the levels. Arbitrary effects are then estimated
        with another sum than they have.
        """
        rng = np.random.default_rng(0)
        true = [rng.standard_normal(each.size) for each in self.sets]
        values = np.sum([a[each.codes] for a, each in zip(true, self.sets, strict=True)], axis=0)
        errors = zip(true, self.estimates(values), codes, strict=True)
        return np.abs(np.sum([(a - b)[at] for a, b, at in errors], axis=0)) < 1e-6

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the projection on the effects."""
        if self.solver is None:
            return self.swept.data**2
        weights = self.root_weights**2
        swept, rest = (weights * each for each in self._variances([s.codes for s in self.sets]))
        if isinstance(self.solver, CholeskySolver):
            return swept + rest
        # The approximation must not reach one, where a residual is divided by what is left.
        return 1 - (1 - swept) * np.exp(-rest / np.maximum(1 - swept, _REDUNDANT))

    def variances(self, codes: Sequence[Ints]) -> Floats:
        """Return the variance of the effects' sum at combinations of levels, for unit errors.

        Like `leverage` it is approximate with conjugate gradients: ``C`` is taken as diagonal.
        """
        return np.add(*self._variances(codes))

    def _variances(self, codes: Sequence[Ints]) -> tuple[Floats, Floats]:
        """Return ``l^2`` and ``(b - l o)' C^- (b - l o)``, for a group's column `o` of ``B' D``."""
        at = self.at(codes)
        loadings, groups, levels, values = at.loadings, at.groups, at.levels, at.values
        if self.solver is None:
            return loadings**2, np.zeros(groups.size)
        columns = self.overlap.T.tocsr()
        if isinstance(self.solver, ConjugateGradientSolver):
            scale = self.solver.inverse_diagonal
            cross = np.array([np.asarray(columns[groups, each]).ravel() for each in levels])
            out = (scale[levels] * values * (values - 2 * loadings * cross)).sum(axis=0)
            return loadings**2, out + loadings**2 * (columns.power(2) @ scale)[groups]
        inverse = self.solver.whitener.T @ self.solver.whitener
        out = np.einsum("in,jn,ijn->n", values, values, inverse[levels[:, None], levels])
        step = max(1, _BATCH_ENTRIES // len(inverse))
        batches = groups // step
        for batch in np.unique(batches):
            block, rows = columns[batch * step : (batch + 1) * step], batches == batch
            solved, at = block @ inverse, groups[rows] % step
            squares = np.einsum("gl,gl->g", block.toarray(), solved)[at]
            cross = (values[:, rows] * solved[at, levels[:, rows]]).sum(axis=0)
            out[rows] += loadings[rows] * (loadings[rows] * squares - 2 * cross)
        return loadings**2, out


@dataclass(frozen=True)
class Combinations:
    """New rows: their `loadings` on `groups` of ``D``, and their `values` at `levels` of ``B``."""

    effects: Absorption
    groups: Ints
    loadings: Floats
    levels: Ints
    values: Floats

    def contrasts(self, gamma: Floats) -> Floats:
        """Return ``B gamma`` net of ``D`` at these rows, with a row for each column of `gamma`."""
        own = np.einsum("sn,snk->kn", self.values, gamma[self.levels])
        return own - self.loadings * (self.effects.overlap.T @ gamma)[self.groups].T

    def fitted(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the fit of weighted variables on ``D`` alone, and what the other sets add."""
        means = self.loadings * (self.effects.swept @ rows.T)[self.groups].T
        if self.effects.solver is None:
            return means, np.zeros_like(means)
        return means, self.contrasts(self.effects.coefficients(rows)[1])


def _by_size(sets: Sequence[GroupIndex]) -> list[int]:
    return sorted(range(len(sets)), key=lambda j: -sets[j].size)


def _components(a: GroupIndex, b: GroupIndex) -> int:
    """Count the connected components of the graph in which each row joins its two levels."""
    edges = np.ones(a.codes.size), (a.codes, a.size + b.codes)
    graph = sparse.csr_matrix(edges, (a.size + b.size,) * 2)
    return int(connected_components(graph, directed=False)[0])
