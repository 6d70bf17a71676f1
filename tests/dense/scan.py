"""The kernel scan: local-linear jumps, their sandwich errors, and the wild bootstrap."""

from dataclasses import dataclass

import numpy as np

from .sample import thinned_gaps

NO_NOISE = 1e-9


def local_linear(x, places, bandwidth, usable):
    """Return the weights of a local-linear fit at each place, on the rows usable there.

    Rows at one state give their mean, and no rows give zeros.
    """
    u = (x - places[:, None]) / bandwidth
    kernel = np.maximum(1 - u**2, 0) * usable
    share = kernel / np.maximum(kernel.sum(axis=1, keepdims=True), 1e-300)
    centre = (share * u).sum(axis=1, keepdims=True)
    variance = (share * (u - centre) ** 2).sum(axis=1, keepdims=True)
    return share * (1 - centre * (u - centre) / np.where(variance > 1e-24, variance, np.inf))


def residuals(x, y, bandwidth, breaks):
    """Return the standardised leave-one-out residuals of a fit between the breaks."""
    regime = np.searchsorted(np.sort(breaks), x, side="right")
    others = (regime[:, None] == regime) & ~np.eye(x.size, dtype=bool)
    weights = local_linear(x, x, bandwidth, others)
    return weights.any(axis=1) * (y - weights @ y) / np.sqrt(1 + (weights**2).sum(axis=1))


@dataclass
class Scan:
    """The jumps at some places. One that cannot be tested has the ratio 0."""

    places: np.ndarray
    tested: np.ndarray
    jumps: np.ndarray
    scores: np.ndarray

    @property
    def errors(self):
        return np.where(self.tested, np.sqrt((self.scores**2).sum(axis=1)), np.inf)

    @property
    def ratios(self):
        return np.abs(self.jumps) / self.errors

    @property
    def peak(self):
        return self.places[self.ratios.argmax()]


def scan(x, y, places, bandwidth, breaks, residual, least_rows=10):
    """Estimate the jump at each place, with windows that stop at the breaks."""
    places = np.asarray(places, dtype=float)
    start = np.array([max((a for a in breaks if a < at), default=-np.inf) for at in places])
    stop = np.array([min((a for a in breaks if a > at), default=np.inf) for at in places])
    near = np.abs(x - places[:, None]) < bandwidth
    below = near & (start[:, None] <= x) & (x < places[:, None])
    above = near & (places[:, None] <= x) & (x < stop[:, None])

    def enough(side):
        return np.array([rows.sum() >= least_rows and np.ptp(x[rows]) > 0 for rows in side], bool)

    weights = local_linear(x, places, bandwidth, above) - local_linear(x, places, bandwidth, below)
    scores = weights * residual
    tested = enough(below) & enough(above) & (np.linalg.norm(scores, axis=1) > NO_NOISE)
    return Scan(places, tested, weights @ y, scores)


def grid(x, interval, bandwidth):
    count = np.clip(int(16 * (interval[1] - interval[0]) / bandwidth), 128, 1000)
    return thinned_gaps(x, interval, count)


def wild_bootstrap(scanned, reps, rng):
    signs = rng.choice([-1, 1], (scanned.scores.shape[1], reps))
    return (np.abs(scanned.scores @ signs) / scanned.errors[:, None]).max(axis=0)


def inflation(x, places, bandwidth):
    """Return the factor on the draws that allows for the choice of the bandwidth."""
    distance = x - places[:, None]
    below = ((-bandwidth < distance) & (distance < 0)).sum(axis=1)
    above = ((distance >= 0) & (distance < bandwidth)).sum(axis=1)
    return 1 + 1.25 / max(np.median(np.minimum(below, above)), 10)
