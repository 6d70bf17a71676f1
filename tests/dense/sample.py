"""Sorted rows, their gaps, and the interval that is searched."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Sample:
    """Standardised rows, sorted by the state, with the interval and the plain jumps' places."""

    x: np.ndarray
    y: np.ndarray
    interval: np.ndarray
    plain: np.ndarray


def sorting_order(y, x):
    """Sort by the state, with tied rows dealt in an order that does not depend on the data's."""
    _, point, rows = np.unique(x, return_inverse=True, return_counts=True)
    in_ties = rows[point] > 1
    falling = in_ties.any() and np.cov(x[in_ties], y[in_ties])[0, 1] < 0
    order = np.lexsort([-y if falling else y, x])
    tied = in_ties[order]
    order[tied] = order[tied][np.random.default_rng(0).permutation(tied.sum())]
    return order[np.argsort(x[order], kind="stable")]


def spread(values):
    lower, upper = np.quantile(values, [0.25, 0.75])
    deviation = np.std(values)
    return min(deviation, (upper - lower) / 1.349) if upper > lower else deviation


def standardise(values):
    return (values - np.median(values)) / spread(values)


def gaps(x):
    """Return the midpoints between neighbouring distinct states."""
    states = np.unique(x)
    return (states[:-1] + states[1:]) / 2


def inside(places, interval):
    return (interval[0] <= places) & (places <= interval[1])


def same_gap(x, places, others):
    """Return whether each place splits the rows as one of the others does."""
    return np.isin(np.searchsorted(x, places), np.searchsorted(x, others))


def default_interval(x, y):
    rows = list(zip(x, y, strict=True))
    needed = 0
    for ordered in (rows, rows[::-1]):
        distinct = list(dict.fromkeys(ordered))
        needed = max(needed, ordered.index(distinct[20]) if len(distinct) > 20 else x.size)
    trim = np.clip(needed / x.size, 0.01, 0.1)
    interval = np.quantile(x, [trim, 1 - trim])
    if inside(gaps(x), interval).sum() < 3:
        return np.quantile(np.unique(x), [trim, 1 - trim])
    return interval


def thinned_gaps(x, interval, count):
    """Return `count` of the interval's gaps, evenly in rank, or all if they are no more."""
    places = gaps(x)[inside(gaps(x), interval)]
    if places.size <= count:
        return places
    positions = np.searchsorted(x, places)
    span = positions[-1] - positions[0] + 1
    odd = 2 * np.arange(count) + 1
    if places.size < 0.99 * span:
        return places[odd * places.size // (2 * count)]
    return np.unique(places[np.searchsorted(positions, positions[0] + odd * span // (2 * count))])
