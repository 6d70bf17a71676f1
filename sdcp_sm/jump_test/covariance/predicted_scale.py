"""The errors' scale as their past predicts it, for generalised least squares.

The model is ``E(|e_t| | past) = g(x_t) s_t``. The part ``g`` belongs to the state, and may jump.
The other is ``s_t = 1 - c + c m_t``, where ``m_t`` is an exponentially weighted mean of the earlier
``|e| / g`` in the same entity. A weight that depends on the past alone keeps the errors a
martingale difference, so a wrong ``s`` costs power but no validity.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.skedastic import working_variances
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import Floats, Ints

# A long sample's parameters are chosen on so many stretches, of so many rows.
_STRETCHES = 20
_STRETCH_ROWS = 1_000
# So many rows back, the slowest decay leaves less than rounding error.
_LONGEST_MEMORY = 2_000


@dataclass(frozen=True)
class PredictedScale:
    """The scale ``s_t`` in time order, with mean one, and the `decay` and `share` behind it.

    `gain` is the share by which the weights lower the standard error of a local mean or median.
    """

    values: Floats
    decay: float
    share: float
    gain: float


def _past_means(sizes: Floats, decay: float, starts: Ints) -> Floats:
    """Return ``m_t - 1``, for `sizes` of mean one. Each entity begins at one of the `starts`.

    The starting value counts as two rows, so the mean soon follows an entity's own level.
    """
    sums = lfilter([0, 1], [1, -decay], sizes - 1)
    means = sums * (1 - decay)
    # Only the first rows of an entity feel its start.
    counts = np.minimum(np.diff(starts, append=sizes.size), _LONGEST_MEMORY)
    start = np.repeat(starts, counts)
    age = np.arange(start.size) - np.repeat(np.cumsum(counts) - counts, counts)
    remaining = (decay ** np.arange(counts.max()))[age]
    own = sums[start + age] - sums[start] * remaining
    means[start + age] = own / ((1 - remaining) / (1 - decay) + 2 * remaining)
    return np.asarray(means)


def _best_fit(sizes: Floats, starts: Ints) -> tuple[Floats, float, float]:
    """Return ``s``, its decay and its share, by Laplace's quasi-likelihood.

    With ``LR`` the likelihood ratio against a constant, over the dispersion of ``sizes / s``, the
    share is multiplied by ``(1 - CLUSTERING_EVIDENCE / LR)+``. So it fades with the evidence.
    """
    deviations = [_past_means(sizes, decay, starts) for decay in constants.SCALE_DECAYS]
    shares = np.array(constants.SCALE_SHARES)
    scales = 1 + shares[:, None] * np.array(deviations)[:, None]
    deviances = np.log(scales).mean(axis=2) + np.log((sizes / scales).mean(axis=2))
    decay, share = divmod(int(deviances.argmin()), shares.size)
    standardised = sizes / scales[decay, share]
    dispersion = standardised.var() / standardised.mean() ** 2 + NOISE_FLOOR
    ratio = 2 * sizes.size * (np.log(sizes.mean()) - deviances.min()) / dispersion
    faded = shares[share] * (1 - constants.CLUSTERING_EVIDENCE / max(ratio, NOISE_FLOOR))
    faded = max(float(faded), 0.0)
    return 1 + faded * deviations[decay], constants.SCALE_DECAYS[decay], faded


def _stretches(nobs: int) -> Ints:
    """Return the positions in time of all the rows or, of many, of evenly spaced stretches."""
    if nobs <= _STRETCHES * _STRETCH_ROWS:
        return np.arange(nobs)
    firsts = np.linspace(0, nobs - _STRETCH_ROWS, _STRETCHES).astype(int)
    return np.unique(firsts[:, None] + np.arange(_STRETCH_ROWS))


def _in_time_order(
    data: StandardisedSample, residuals: Floats, entity: Ints | None, times: Ints
) -> tuple[Floats, Ints, Ints]:
    """Return the absolute residuals at some `times`, their bins, and where each run starts.

    The bins of the state are about equal, and keep ties together.
    """
    nobs = data.state.size
    place = np.full(nobs, -1, dtype=np.int32)
    place[times] = np.arange(times.size)
    place = place[data.order]
    rows = np.flatnonzero(place >= 0)
    count = int(np.clip(nobs // constants.SCALE_BIN_ROWS, 1, constants.MOST_SCALE_BINS))
    state = data.state[rows]
    twice_ranks = data.state.searchsorted(state) + data.state.searchsorted(state, "right")
    sizes = np.empty(times.size)
    sizes[place[rows]] = np.maximum(np.abs(residuals[rows]), NOISE_FLOOR)
    bins = np.empty(times.size, dtype=np.intp)
    bins[place[rows]] = twice_ranks * count // (2 * nobs)
    follows = np.diff(times) == 1
    if entity is not None:
        follows &= np.diff(entity[times]) == 0
    return sizes, bins, np.flatnonzero(np.append(True, ~follows))


def _bin_means(values: Floats, bins: Ints) -> Floats:
    return np.asarray(np.bincount(bins, values) / np.bincount(bins).clip(min=1))


def _net_of_state(sizes: Floats, scale: Floats, bins: Ints) -> Floats:
    """Return ``|e| / g`` with mean one, where ``g`` is the mean of ``|e| / s`` in each bin."""
    relative = sizes / _bin_means(sizes / scale, bins)[bins]
    return np.asarray(relative / relative.mean())


def _gain(sizes: Floats, scale: Floats, bins: Ints, median: bool) -> float:
    """Return one less the weighted estimate's standard error over the plain one's, in a usual bin.

    For a mean, under weights ``1 / s**2``, both are the sandwich's. For a median, under ``1 / s``,
    the ratio is ``mean(1 / s) / mean(1 / s**2)**0.5``, as the errors' density is as ``1 / s``.
    """
    weights = scale**-2
    if median:
        ratios = _bin_means(1 / scale, bins)[bins] / np.sqrt(_bin_means(weights, bins)[bins])
        return float(1 - np.median(ratios))
    weights /= _bin_means(weights, bins)[bins]
    plain = _bin_means(sizes**2, bins)
    weighted = _bin_means((weights * sizes) ** 2, bins)
    return float(1 - np.sqrt(np.median(weighted[plain > 0] / plain[plain > 0])))


def predicted_scale(
    data: StandardisedSample, residuals: Floats, entity: Ints | None
) -> PredictedScale | None:
    """Fit ``g`` and ``s`` in turn to the sorted `residuals`; None if their past predicts nothing.

    `entity` has the entities of the rows in time order. Since ``g`` comes first, a volatility that
    follows a persistent state is left to the state.
    """
    variances = working_variances(data)
    if variances is not None:
        residuals = residuals / np.sqrt(variances)
    times = _stretches(residuals.size)
    sizes, bins, starts = _in_time_order(data, residuals, entity, times)
    scale: Floats = np.ones(sizes.size)
    for _ in range(constants.SCALE_ROUNDS):
        scale, decay, share = _best_fit(_net_of_state(sizes, scale, bins), starts)
        if not share:
            return None
    gain = _gain(sizes, scale, bins, median=data.excess is not None)
    if times.size < residuals.size:
        sizes, bins, starts = _in_time_order(data, residuals, entity, np.arange(residuals.size))
        scale = np.ones(sizes.size)
        for _ in range(constants.SCALE_ROUNDS):
            scale = 1 + share * _past_means(_net_of_state(sizes, scale, bins), decay, starts)
    return PredictedScale(scale / scale.mean(), decay, share, gain)
