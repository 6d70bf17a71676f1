"""The local scale of the errors, and their sparsity at the median. Rows are sorted by the state."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special
from scipy.ndimage import median_filter, uniform_filter1d

from sdcp_sm.jump_test.minimums import MIN_SIDE, variance_span
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints

#: The rows of the shortest running median. It passes over four wild values in a row.
SHORTEST_RUN = 9


def by_regime(smooth: Callable[[Floats], Floats], values: Floats, splits: Ints) -> Floats:
    """Apply a smoother between the splits."""
    return np.concatenate([smooth(part) for part in np.split(values, splits) if part.size])


def by_state(data: SortedSample, values: Floats) -> Floats:
    """Average over the rows at each state, which makes a running statistic a function of it."""
    if not data.tied_rows.size:
        return values
    labels = data.tie_labels
    return (np.bincount(labels, values) / np.bincount(labels))[labels]


def running_median(values: Floats, width: int) -> Floats:
    """Return the running median of an odd number of values, reflected at the ends."""
    padded = np.pad(values, width // 2, mode="symmetric")
    return np.asarray(median_filter(padded, width)[width // 2 :][: values.size])


def _moving_average(values: Floats, width: int) -> Floats:
    """Average over a triangular window. A running sum can leave a trace below zero."""
    return np.asarray(uniform_filter1d(uniform_filter1d(values, width), width)).clip(min=0)


def local_scale(sizes: Floats, splits: Ints, least: float) -> Floats:
    """Solve ``sigma(x) = E[min(|e|, 2 sigma(x)) | x]``, an M-scale, for `sizes` ``|e|``.

    It starts from running medians. Where the errors vanish it is `least`.
    """
    average = partial(_moving_average, width=variance_span(sizes.size))
    start = by_regime(partial(running_median, width=SHORTEST_RUN), sizes, splits)
    scale = by_regime(average, start, splits) + least
    for _ in range(2):
        scale = by_regime(average, np.minimum(sizes, 2 * scale), splits) + least
    return scale


def scale_by_controls(sizes: Floats, controls: Floats) -> Floats:
    """Return ``g(z) = exp(a'z + b'|z|)``, the controls' factor in the scale of standardised errors.

    It solves the same equation by Fisher scoring, with a ridge of `MIN_SIDE` rows. The controls are
    in spreads about their medians, and are winsorised at three.
    """
    factor, z = np.ones(sizes.size), controls.clip(-3, 3)
    terms = np.vstack([z, np.abs(z)])
    terms -= terms.mean(axis=1, keepdims=True)
    gram = terms @ terms.T + MIN_SIDE * np.eye(len(terms))
    for _ in range(4 * bool(len(terms))):
        clipped = np.minimum(sizes / factor, 2)
        factor *= np.exp(np.linalg.solve(gram, terms @ (clipped / (clipped.mean() or 1.0))) @ terms)
    return factor


def sparsity(errors: Floats, smoothing: Floats, weights: Floats | None) -> Floats:
    """Estimate ``1 / (2 f(0 | x))`` for standardised errors, as ``q / P(|e| < q | x)``.

    The quantile ``q`` of ``|e|`` follows Bofinger's rule. The indicator is ramped over `smoothing`
    each way, so that a response on a lattice counts as spread evenly between its values.
    """
    sizes, mass = np.abs(errors), np.ones(errors.size) if weights is None else weights
    share = 2 * (4.5 * (2 * np.pi) ** -2 / sizes.size) ** 0.2
    reach = np.maximum(max(np.quantile(sizes, share), special.ndtri(0.5 + share / 2)), smoothing)
    within = (((reach - sizes) / smoothing).clip(-1, 1) + 1) / 2
    width = 4 * variance_span(sizes.size)
    local = _moving_average(mass * within, width) / _moving_average(mass, width)
    return reach / np.maximum(local, share / 2)
