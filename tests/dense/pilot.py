"""The Bayesian pilot, which weighs curvature against breaks to choose the bandwidth."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.special import logsumexp, softmax

from .sample import gaps, inside, thinned_gaps

ROUGHNESS = np.logspace(0, 14, 43)


def winsorise(y):
    q = max(2, y.size // 1000)
    lower, upper = np.sort(y)[[q, -1 - q]]
    margin = (upper - lower) / 4
    return np.clip(y, lower - margin, upper + margin) if margin > 0 else y


def precisions(x, y, plain):
    span = x[2:] - x[:-2]
    a = np.divide(x[2:] - x[1:-1], span, out=np.full(span.size, 0.5), where=span > 0)
    squares = (a * y[:-2] + (1 - a) * y[2:] - y[1:-1]) ** 2 / (a**2 + (1 - a) ** 2 + 1)
    regime = np.searchsorted(plain, x)
    counts = (regime[:-2] == regime[2:]).astype(float)
    half = int(2 * np.sqrt(x.size) + 11) // 2

    def smooth(values):
        padded = np.pad(values, half, mode="symmetric")
        return np.convolve(padded, np.full(2 * half + 1, 1 / (2 * half + 1)), mode="valid")

    variance = smooth(smooth(squares * counts)) / smooth(smooth(counts))
    variance = np.maximum(variance, variance.mean() / 100)
    return 1 / np.pad(variance, 1, mode="edge")


def least_bandwidth(x, interval):
    def reach(distances):
        rows = np.sort(distances[distances > 0])
        return max(rows[:15][-1], np.unique(rows)[:3][-1])

    needed = [max(reach(x - a), reach(a - x)) for a in thinned_gaps(x, interval, 64)]
    return 1.05 * np.quantile(needed, 0.75)


class Bins:
    """Precision-weighted means of runs of rows, and the edges at which a break may lie."""

    def __init__(self, x, y, precision, plain, nobs):
        count = np.clip(int(7 * nobs ** (1 / 3)), 64, 200)
        at_gaps = np.searchsorted(x, gaps(x))
        wanted = np.arange(1, count) * x.size // count
        edges = at_gaps[np.searchsorted(at_gaps, wanted).clip(max=at_gaps.size - 1)]
        at_plain = np.searchsorted(x, plain[inside(plain, x[[0, -1]])])
        edges = np.union1d(edges, at_plain)

        member = np.searchsorted(edges, np.arange(x.size), side="right")
        self.precision = np.bincount(member, precision)
        self.x = np.bincount(member, precision * x) / self.precision
        self.y = np.bincount(member, precision * y) / self.precision
        self.regime = np.searchsorted(plain, self.x)

        bins_below = np.arange(1, edges.size + 1)
        free = (bins_below >= 2) & (bins_below <= self.x.size - 2)
        free &= (np.abs(edges[:, None] - [0, *at_plain, x.size]) >= 10).all(axis=1)
        row_variance = np.bincount(member) / self.precision
        self.rows_below = edges[free]
        self.places = ((x[edges - 1] + x[edges]) / 2)[free]
        self.prior_variance = (2.5**2 * (row_variance[:-1] + row_variance[1:]) / 2)[free]

    def contrasts(self):
        """Return contrasts free of the regimes' lines, and their variances at each roughness.

        The contrasts are independent whatever the roughness, and have unit variance at none.
        """
        root = np.sqrt(self.precision)[:, None]
        constants = self.regime[:, None] == np.unique(self.regime)
        lines = np.hstack([constants, constants * self.x[:, None]])
        free = root * null_space((root * lines).T)
        wiener = np.abs(self.x[:, None] - self.x) ** 3 / 12 / self.precision.sum()
        eigenvalues, eigenvectors = np.linalg.eigh(free.T @ wiener @ free)
        return (free @ eigenvectors).T, 1 + ROUGHNESS[:, None] * eigenvalues.clip(0)


def explain(gram, regressor, prior_precision):
    """Return the cross-products that are left once a regressor's coefficient is fitted."""
    own = gram[:, regressor]
    return gram - own[:, :, None] * own[:, None, :] / (
        own[:, regressor, None, None] + prior_precision
    )


def models(bins, nobs):
    """Return each model's log posterior weight at each roughness, and the breaks as added."""
    prior = ROUGHNESS**-0.8 * (1 + ROUGHNESS / nobs) ** -1.7
    prior[0] /= 2
    contrasts, variances = bins.contrasts()
    distance = bins.x[:, None] - bins.places
    columns = contrasts @ np.column_stack([bins.y, distance > 0, distance.clip(0)])
    # At each roughness, the generalised cross-products of the response, steps and hinges.
    gram = columns.T @ (columns / variances[:, :, None])
    step = 1 + np.arange(bins.places.size)
    hinge = step + bins.places.size

    fixed = np.log(prior / prior.sum()) - (np.log(variances).sum(axis=1) + gram[:, 0, 0]) / 2
    weights = [fixed]
    breaks = []
    allowed = np.arange(bins.places.size)
    while allowed.size and len(breaks) < min(12, len(contrasts) // 2):
        s = step[allowed]
        h = hinge[allowed]
        v = bins.prior_variance[allowed]
        hinge_precision = gram[:, h, h] + 1 / v
        step_precision = gram[:, s, s] - gram[:, s, h] ** 2 / hinge_precision
        step_precision = step_precision.clip(1e-12)
        step_score = gram[:, s, 0] - gram[:, s, h] * gram[:, h, 0] / hinge_precision
        hinge_gain = gram[:, h, 0] ** 2 / hinge_precision - np.log(v * hinge_precision)
        step_gain = step_score**2 / step_precision - np.log1p(v * step_precision)
        joint = fixed[:, None] + np.log(0.027 / bins.places.size) + (hinge_gain + step_gain) / 2
        weights.append(logsumexp(joint, axis=1))

        best = logsumexp(joint, axis=0).argmax()
        breaks.append(bins.places[allowed[best]])
        fixed = joint[:, best]
        gram = explain(explain(gram, h[best], 1 / v[best]), s[best], 1e-12)
        allowed = allowed[np.abs(bins.rows_below[allowed] - bins.rows_below[allowed[best]]) >= 8]
        if len(breaks) - logsumexp(weights, axis=1).argmax() >= 2:
            break
    return np.array(weights), breaks


@dataclass
class Pilot:
    y: np.ndarray
    precision: np.ndarray
    bandwidth: float
    steps: list[float]


def fit_pilot(sample):
    y = winsorise(sample.y)
    precision = precisions(sample.x, y, sample.plain)
    least = least_bandwidth(sample.x, sample.interval)
    read = inside(sample.x, sample.interval + max(3, least) * np.array([-1, 1]))
    bins = Bins(sample.x[read], y[read], precision[read], sample.plain, y.size)
    if not bins.places.size:
        return Pilot(y, precision, max(1.035, least), [])
    weights, breaks = models(bins, y.size)
    expectation = 1.035 * softmax(weights).sum(axis=0) @ ROUGHNESS**-0.25
    steps = sorted(breaks[: logsumexp(weights, axis=1).argmax()])
    return Pilot(y, precision, max(expectation, least), steps)
