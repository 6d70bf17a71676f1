"""The scale of a skewed state: its own, a root or a log."""

import numpy as np
from scipy.special import logsumexp

from .pilot import Bins, models, precisions
from .sample import spread, standardise


def candidates(x):
    """Return the state on each scale, with the slope of the way back at the median.

    The state's own scale is first, and the log is last.
    """
    shares = np.array([0.025, 0.5, 0.975])
    lower, middle, upper = x[(shares * x.size).astype(int)]
    if middle in (lower, upper):
        lower, middle, upper = np.quantile(np.unique(x), shares)
    short, long = sorted([middle - lower, upper - middle])
    if not long > 2.5 * short > 0:
        return [(x, 1)]
    origin = (lower * upper - middle**2) / (lower + upper - 2 * middle)
    direction = np.sign(middle - origin)
    distance = direction * (x - origin)
    held = np.maximum(distance, short**2 / (10 * (long - short)))
    root = np.sqrt(held) + (distance - held) / (2 * np.sqrt(held))
    log = np.log(held) + (distance - held) / held
    at_median = direction * (np.median(x) - origin)
    at_median = max(at_median, short**2 / (10 * (long - short)))
    return [
        (x, 1),
        (standardise(direction * root), spread(root) * 2 * np.sqrt(at_median)),
        (standardise(direction * log), spread(log) * at_median),
    ]


def choose_scale(sample):
    """Return the candidate with the largest marginal likelihood."""
    scales = candidates(sample.x)
    if len(scales) == 1:
        return scales[0]
    log, _ = scales[-1]
    rows = slice(int(0.025 * sample.x.size), int(0.975 * sample.x.size))
    y = sample.y[rows]
    precision = precisions(log[rows], y, np.interp(sample.plain, sample.x, log))

    def evidence(scale):
        x, _ = scale
        bins = Bins(x[rows], y, precision, np.interp(sample.plain, sample.x, x), y.size)
        return logsumexp(models(bins, y.size)[0])

    return max(scales, key=evidence)
