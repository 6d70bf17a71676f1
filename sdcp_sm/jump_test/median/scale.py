"""The local scale of the errors, and their sparsity at the median. Rows are sorted by the state."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special
from scipy.ndimage import maximum_filter1d, rank_filter, uniform_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import MIN_SIDE, variance_span
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints

#: The rows of the shortest running median. It passes over four wild values in a row.
SHORTEST_RUN = 9
#: The rows of a running quantile that tells a share of a tenth from one of a fifth.
LONG_RUN = 255
# Added to weights of mean one, so that a running sum of them is never lost in rounding error.
_LEAST_WEIGHT = 1e-9


def by_regime(smooth: Callable[[Floats], Floats], values: Floats, splits: Ints) -> Floats:
    """Apply a smoother between the splits."""
    return np.concatenate([smooth(part) for part in np.split(values, splits) if part.size])


def by_state(data: SortedSample, values: Floats) -> Floats:
    """Average over the rows at each state, which makes a running statistic a function of it."""
    if not data.tied_rows.size:
        return values
    labels = data.tie_labels
    return (np.bincount(labels, values) / np.bincount(labels))[labels]


def running_quantile(values: Floats, width: int, share: float) -> Floats:
    """Return a running quantile of an odd number of values, reflected at the ends."""
    padded = np.pad(values, width // 2, mode="symmetric")
    return np.asarray(rank_filter(padded, int(share * width), width)[width // 2 :][: values.size])


def running_median(values: Floats, width: int) -> Floats:
    """Return the running median of an odd number of values, reflected at the ends."""
    return running_quantile(values, width, 0.5)


def _moving_average(values: Floats, width: int) -> Floats:
    """Average over a triangular window. A running sum can leave a trace below zero."""
    return np.asarray(uniform_filter1d(uniform_filter1d(values, width), width)).clip(min=0)


def local_mean(values: Floats, width: int, splits: Ints, weights: Floats | None = None) -> Floats:
    """Return the weighted moving average of non-negative `values`, between the splits."""
    average = partial(_moving_average, width=width)
    if weights is None:
        return by_regime(average, values, splits)
    mass = weights + _LEAST_WEIGHT
    return by_regime(average, mass * values, splits) / by_regime(average, mass, splits)


def scale_ceiling(sizes: Floats) -> Floats:
    """Return a bound on the scale of errors with `sizes` ``|e|``, from a long running median.

    It holds until half of the rows are wild, whereas an average of short medians follows a fifth.
    """
    ceiling = constants.SCALE_CEILING * running_median(sizes, LONG_RUN)
    return np.asarray(maximum_filter1d(ceiling, variance_span(sizes.size)))


def local_scale(sizes: Floats, splits: Ints, least: float, weights: Floats | None = None) -> Floats:
    """Solve ``sigma(x) = E[min(|e|, 2 sigma(x)) | x]``, an M-scale, for `sizes` ``|e|``.

    It starts from running medians. Where the errors vanish it is `least`.
    """
    span = variance_span(sizes.size)
    start = by_regime(partial(running_median, width=SHORTEST_RUN), sizes, splits)
    start = np.minimum(local_mean(start, span, splits, weights), scale_ceiling(sizes))
    scale: Floats = start + least
    for _ in range(2):
        scale = local_mean(np.minimum(sizes, 2 * scale), span, splits, weights) + least
    return scale


def scale_by_controls(sizes: Floats, controls: Floats, weights: Floats | None) -> Floats:
    """Return ``g(z) = exp(a'z + b'|z|)``, the controls' factor in the scale of standardised errors.

    It solves the same equation by Fisher scoring, with a ridge of `MIN_SIDE` rows. The controls are
    in spreads about their medians, and are winsorised at three.
    """
    factor, z = np.ones(sizes.size), controls.clip(-3, 3)
    terms = np.vstack([z, np.abs(z)])
    mass = np.ones(sizes.size) if weights is None else weights
    terms -= (terms @ mass / mass.sum())[:, None]
    gram = (terms * mass) @ terms.T + MIN_SIDE * np.eye(len(terms))
    for _ in range(4 * bool(len(terms))):
        clipped = mass * np.minimum(sizes / factor, 2)
        factor *= np.exp(np.linalg.solve(gram, terms @ (clipped / (clipped.mean() or 1.0))) @ terms)
    return factor


def _quantile(values: Floats, share: float, weights: Floats | None) -> float:
    """Return a weighted quantile, which with equal weights is the usual one."""
    if weights is None:
        return float(np.quantile(values, share))
    order = np.argsort(values)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(middles[0] + share * np.ptp(middles), middles, values[order]))


def sparsity(errors: Floats, smoothing: Floats, weights: Floats | None) -> Floats:
    """Estimate ``1 / (2 f(0 | x))`` for standardised errors, as ``q / P(|e| < q | x)``.

    The quantile ``q`` of ``|e|`` follows Bofinger's rule. The indicator is ramped over `smoothing`
    each way, so that a response on a lattice counts as spread evenly between its values.
    """
    sizes = np.abs(errors)
    share = 2 * (4.5 * (2 * np.pi) ** -2 / sizes.size) ** 0.2
    least = special.ndtri(0.5 + share / 2)
    reach = np.maximum(max(_quantile(sizes, share, weights), least), smoothing)
    within = (((reach - sizes) / smoothing).clip(-1, 1) + 1) / 2
    local = local_mean(within, 4 * variance_span(sizes.size), np.empty(0, int), weights)
    return reach / np.maximum(local, share / 2)


def across_gaps(local: Floats, band: Floats) -> Floats:
    """Raise a `local` sparsity to that of the fit's `band`, wherever that is clearly larger.

    The two estimate one thing, unless the errors have a gap close to their median, as between two
    modes. A fit may then cross the gap by chance, which the density about the fit does not show.
    Nor does the band wherever the fit happens to lie deep in one mode, so the larger sparsity
    holds for the neighbours too.
    """
    span, (low, high) = variance_span(local.size), constants.GAP_RATIOS
    ratio = _moving_average(band / local, span)
    gapped = ((ratio - low) / (high - low)).clip(0, 1) * (band - local).clip(min=0)
    if not gapped.any():
        return local
    return local + _moving_average(maximum_filter1d(gapped, 4 * span), span)
