"""Algebra on many small matrices at once, and running sums of cross-products.

A stack of matrices keeps the stack on the last axis, so that each step is one vector operation.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints

# A column is redundant when the others leave less than this share of its sum of squares.
_REDUNDANT = 1e-12
_CHUNK_ENTRIES = 1 << 19
# From this size on, LAPACK on one matrix at a time beats vector operations on the stack.
_LARGE = 24


def cholesky(grams: Floats, sizes: Floats | None = None) -> tuple[Floats, Bools]:
    """Factor a stack of symmetric matrices as ``L L'``, and tell which pivots are positive.

    A pivot is judged against `sizes`, by default the diagonal. A redundant column is skipped:
    its column of ``L`` is that of the identity.
    """
    floor = _REDUNDANT * np.abs(diagonals(grams) if sizes is None else sizes) + 1e-300
    if len(grams) >= _LARGE:
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(grams.transpose(2, 0, 1)).transpose(1, 2, 0)
            if (sound := diagonals(lower) ** 2 > floor).all():
                return lower, sound
    lower, sound = np.zeros_like(grams), np.empty(grams.shape[1:], dtype=bool)
    for j in range(len(grams)):
        column = grams[j:, j] - np.einsum("ikm,km->im", lower[j:, :j], lower[j, :j])
        sound[j] = column[0] > floor[j]
        lower[j:, j] = column * (sound[j] / np.sqrt(np.where(sound[j], column[0], 1.0)))
        lower[j, j] += ~sound[j]
    return lower, sound


def diagonals(grams: Floats) -> Floats:
    """Return the diagonal of each matrix of a stack."""
    return np.einsum("iim->im", grams)


def forward(lower: Floats, right: Floats) -> Floats:
    """Solve a stack of lower-triangular systems, overwriting `right`."""
    for j in range(len(lower)):
        if j:
            right[j] -= np.einsum("im,i...m->...m", lower[j, :j], right[:j])
        right[j] /= lower[j, j]
    return right


def quadratic_forms(factor: tuple[Floats, Bools], vectors: Floats) -> Floats:
    """Return ``u' M^- u`` from the :func:`cholesky` of each ``M``, overwriting the vectors."""
    lower, sound = factor
    z = forward(lower, vectors)
    if not sound.all():
        z *= sound if z.ndim == 2 else sound[:, None]
    return np.einsum("k...,k...->...", z, z)


def running_products(a: Floats, b: Floats, counts: Ints) -> Iterator[tuple[slice, Floats]]:
    """Yield ``a[:, :c] @ b[:, :c].T`` for sorted positive counts, a few counts at a time.

    Each item is a slice of `counts` and its stack. Memory does not grow with the sample.
    """
    step = max(1, _CHUNK_ENTRIES // (len(a) * len(b)))
    total: Floats = np.zeros((len(a), len(b)))
    done = taken = 0
    while taken < counts.size:
        start = int(counts[taken]) - 1
        if start > done:
            total, done = total + a[:, done:start] @ b[:, done:start].T, start
        part = slice(taken, int(np.searchsorted(counts, done + step, "right")))
        end = int(counts[part.stop - 1])
        sums = a[:, None, done:end] * b[:, done:end]
        np.cumsum(sums, axis=2, out=sums)
        sums += total[..., None]
        yield part, sums.take(counts[part] - done - 1, axis=2)
        total, done, taken = sums[..., -1], end, part.stop


def products_at(a: Floats, b: Floats, counts: Ints) -> Floats:
    """Return the whole stack of :func:`running_products`."""
    return np.concatenate([stack for _, stack in running_products(a, b, counts)], axis=2)


def products_between(a: Floats, b: Floats, ends: Ints) -> Floats:
    """Return the cross-products within each cell of columns, given where the cells end."""
    return np.diff(products_at(a, b, ends), axis=2, prepend=0.0)
