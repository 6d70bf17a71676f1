"""Fast stable sorts, and evenly spaced selections among the positions of a sorted sample."""

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints

# NumPy sorts values several times as fast as it sorts their positions. From this many on, it pays
# to carry each position in the low bits of its value.
_PACKED = 1 << 12


def stable_order(keys: Ints) -> Ints:
    """Return the order that sorts non-negative integers, with equal ones as they came."""
    bits = keys.size.bit_length()
    if int(keys.max(initial=0)) >> (63 - bits):
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64, copy=False) << bits
    packed |= np.arange(keys.size)
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def order_within_runs(runs: Ints, keys: Ints) -> Ints:
    """Return the order that sorts non-negative `keys` stably, within each run of equal `runs`.

    The runs are numbered in order, from 0.
    """
    sizes = np.bincount(runs)
    low, middle = int(sizes.max() - 1).bit_length(), int(keys.max()).bit_length()
    if sizes.size >> max(63 - low - middle, 0):
        order = stable_order(keys)
        return order[stable_order(runs[order])]
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    packed = runs.astype(np.int64, copy=False) << middle
    packed |= keys
    packed <<= low
    packed += np.arange(keys.size)
    packed -= starts
    packed.sort()
    packed &= (1 << low) - 1
    packed += starts
    return packed


def sorted_with_order(values: Floats) -> tuple[Ints, Floats]:
    """Return an order that sorts finite `values`, and the sorted values."""
    if values.size < _PACKED:
        order = np.argsort(values)
        return order, values[order]
    # With a negative number's other bits flipped, doubles and their integers have the same order.
    bits, integers = values.size.bit_length(), np.ascontiguousarray(values, float).view(np.int64)
    keys = integers >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= integers
    keys &= -1 << bits
    keys |= np.arange(values.size)
    keys.sort()
    order = keys & ((1 << bits) - 1)
    ordered = values.take(order)
    if (wrong := np.flatnonzero(ordered[1:] < ordered[:-1])).size:
        # Each run of values that differ only in those low bits is still as it came.
        runs = np.unique(keys[wrong] >> bits) << bits
        starts, stops = keys.searchsorted(runs), keys.searchsorted(runs + (1 << bits))
        sizes = stops - starts
        rows = np.repeat(stops - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        again = rows[np.argsort(ordered[rows])]
        order[rows], ordered[rows] = order[again], ordered[again]
    return order, ordered


def median(values: Floats) -> Floats:
    """Return the median along the last axis, without the overhead of ``np.median``."""
    ordered, size = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., size // 2] + ordered[..., (size - 1) // 2]) / 2)


def spaced(size: int, count: int) -> Ints:
    """Return at most `count` evenly spaced positions among `size`, the two ends among them."""
    return np.linspace(0, size - 1, min(count, size)).round().astype(int)


def thin(splits: Ints, count: int) -> Ints:
    """Keep at most `count` splits, evenly by rank."""
    if splits.size <= count:
        return splits
    marks, rows = 2 * np.arange(count, dtype=np.int64) + 1, splits[-1] - splits[0] + 1
    if splits.size < 0.99 * rows:
        return splits[marks * splits.size // (2 * count)]
    # Counted by rows, the choice does not shift when rounding makes or breaks a chance tie.
    return np.unique(splits[np.searchsorted(splits, splits[0] + marks * rows // (2 * count))])
