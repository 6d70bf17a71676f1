"""Rademacher and Webb multipliers for the wild bootstrap, and fast draws of a supremum."""

from functools import cache

import numpy as np
from scipy.linalg import hadamard

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.groups import FEW_CLUSTERS

# The eight signs that each byte stands for.
_SIGNS = 2 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float32) - 1
_WEBB = np.outer([-1, 1], np.sqrt([0.5, 1.0, 1.5])).ravel()
# Each set of signs serves at most this many draws, and leaves at least this many sets and terms.
_MOST_SHARED, _FEWEST_SETS, _FEWEST_TERMS = 8, 240, 30


def random_signs(rng: np.random.Generator, count: int, size: int) -> Floats:
    """Return `count` rows of `size` independent signs."""
    picks = rng.integers(0, 256, -(-count * size // 8), np.uint8)
    return _SIGNS.take(picks, axis=0).ravel()[: count * size].reshape(count, size)


def sign_rows(rng: np.random.Generator, count: int, size: int) -> Floats:
    """Return the same, with each row drawn from whole bytes, so that it is alike in any batch."""
    return random_signs(rng, count, -(-size // 8) * 8)[:, :size]


def cluster_multipliers(rng: np.random.Generator, count: int, clusters: int) -> Floats:
    """Return `count` rows with a multiplier for each cluster.

    They are signs or, with few clusters, Webb's six points ``+-sqrt(1/2), +-1, +-sqrt(3/2)``,
    which give ``6**G`` distinct draws in place of ``2**G``.
    """
    if clusters >= FEW_CLUSTERS:
        return sign_rows(rng, count, clusters).astype(float)
    return _WEBB[(6 * rng.random((count, clusters))).astype(int)]


@cache
def _hadamard(order: int) -> Floats:
    return np.asarray(hadamard(order, np.float32))


def hand_count(terms: int, reps: int) -> int:
    """Return into how many hands the terms are dealt, and so how many draws share their signs."""
    room = min(_MOST_SHARED, reps // _FEWEST_SETS, terms // _FEWEST_TERMS)
    return 1 << max(room, 1).bit_length() - 1


def orthogonal_sup(loadings: Floats, reps: int, rng: np.random.Generator) -> Floats:
    """Draw ``max |signs @ loadings|``, where `loadings` has a row for each term.

    The terms are dealt into ``m`` hands, and one set of signs gives a partial sum for each. The
    rows of a Hadamard matrix then add the hands in ``m`` ways. Each is a draw with exactly the
    right law, and any two have orthogonal signs, so they are nearly independent.
    """
    terms, points = loadings.shape
    hands = hand_count(terms, reps)
    size = -(-terms // hands)
    dealt = np.zeros((size * hands, points), np.float32)
    dealt[:terms] = loadings
    by_hand = np.ascontiguousarray(dealt.reshape(size, hands, points).transpose(1, 2, 0))
    ways = _hadamard(hands)
    sets, batch, draws = -(-reps // hands), max(1, (1 << 16) // (hands * points)), []
    for done in range(0, sets, batch):
        count = min(batch, sets - done)
        partial = by_hand @ random_signs(rng, hands * size, count).reshape(hands, size, count)
        z = ways @ partial.reshape(hands, -1)
        draws.append(np.abs(z, out=z).reshape(hands, points, count).max(axis=1).T.ravel())
    return np.concatenate(draws)[:reps].astype(float)
