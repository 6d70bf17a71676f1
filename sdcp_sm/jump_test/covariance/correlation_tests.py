"""Residual tests for intraclass correlation at tied states, and for serial correlation."""

from functools import cache

import numpy as np
from scipy import special
from scipy.ndimage import uniform_filter1d

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import NOISE_FLOOR, variance_span
from sdcp_sm.numerics.arrays import Floats, Ints

_ALL = slice(None)


def _middle(values: Floats) -> float:
    return float(np.partition(values, values.size // 2)[values.size // 2])


def standardised(residuals: Floats, rows: Ints | slice = _ALL) -> Floats:
    """Divide residuals, in order of the state, by their local root mean square, at some `rows`."""
    span, own = variance_span(residuals.size), residuals[rows].clip(-1e4, 1e4)
    squares = residuals**2
    np.minimum(squares, 1e8, out=squares)
    if isinstance(rows, slice) or rows.size * span > 8 * residuals.size or span > residuals.size:
        local = uniform_filter1d(squares, span, output=squares)[rows].clip(min=0)
    else:
        # The few rows that tie by chance in a long sample need only their own windows.
        padded = np.pad(squares, (span // 2, span // 2 + 1), "symmetric")
        local = np.add.reduceat(padded, np.add.outer(rows, [0, span]).ravel())[::2] / span
    own[np.sqrt(local, out=local) <= NOISE_FLOOR] = 0.0
    local += NOISE_FLOOR
    return np.divide(own, local, out=own)


def without_outliers(response: Floats) -> Floats:
    """Pull isolated wild values in towards the running median; return `response` itself if none.

    A smoother spreads an outlier over its neighbours' residuals, which then look correlated.
    """
    changes = np.diff(response)
    np.abs(changes, out=changes)
    moved = changes[:: changes.size // 10_000 + 1]
    moved = moved[moved > NOISE_FLOOR]
    limit = constants.OUTLIER * _middle(moved) if moved.size else np.inf
    if not changes.max() > limit:
        return response
    # To be so far from the median of seven, a value must be as far from one of the next three.
    far = np.append(changes > limit, False)
    for lag in (2, 3):
        far[:-lag] |= np.abs(response[lag:] - response[:-lag]) > limit
    far[-3:] = True
    rows, last = np.flatnonzero(far), response.size - 1
    mirrored = last - np.abs(last - np.abs(rows[:, None] + np.arange(-3, 4)))
    middle = np.sort(response[mirrored], axis=1)[:, 3]
    pulled = response.copy()
    pulled[rows] = response[rows].clip(middle - limit, middle + limit)
    return response if np.array_equal(pulled[rows], response[rows]) else pulled


def ties_pvalue(residuals: Floats, ties: Ints, nested: Ints | None = None) -> float:
    """Test that rows at one state have uncorrelated errors, against positive correlation.

    Over the states ``g`` with ``m_g > 1`` rows, let ``T = sum_g sum_(i != j) r_i r_j / m_g`` and
    ``E = sum_g sum_i r_i**2 / m_g``. Then ``1 + T / E`` is an analysis-of-variance ratio. It is
    referred to a chi-square law with the variance that ``T`` has under random signs, so the errors
    may have any variance. Pairs within one cell of `nested` are left out.
    """
    sizes, squares = np.bincount(ties), residuals**2
    share = np.where(sizes > 1, 1 / np.maximum(sizes, 1), 0.0)[ties]

    def pair_sum(values: Floats) -> float:
        own = values if nested is None else np.bincount(nested, values)
        return float(np.sum(np.bincount(ties, values) ** 2) - own @ own)

    expected, variance = share @ squares, 2 * pair_sum(share * squares)
    if not variance > 1e-12 * expected**2:
        return 1.0
    dof = 2 * expected**2 / variance
    ratio = 1 + pair_sum(np.sqrt(share) * residuals) / expected
    return float(special.chdtrc(dof, max(float(ratio), 0.0) * dof))


def serial_pvalue(residuals: Floats, lost: float) -> float:
    """Test that consecutive errors are uncorrelated, against positive correlation.

    The statistic is ``(sum_t r_t r_(t-1) + lost mean(r**2)) / sqrt(sum_t r_t**2 r_(t-1)**2)``. The
    second term undoes the negative correlation that a smoother with `lost` degrees of freedom
    leaves. Absent periods hold zeros.
    """
    products = residuals[1:] * residuals[:-1]
    if not products.any():
        return 1.0
    correction = lost * (residuals @ residuals) / int(np.count_nonzero(residuals))
    return float(special.ndtr(-(products.sum() + correction) / np.sqrt(products @ products)))


def default_weights(u: Floats) -> Floats:
    """Return the shape of the default jump weights on even states, ``u`` bandwidths away."""
    return np.sign(u) * (1 - u**2) * (8 - 15 * np.abs(u))


@cache
def _weight_autocorrelation() -> tuple[Floats, Floats]:
    """Return the autocorrelation of the default jump weights, by distance in bandwidths."""
    weights = default_weights(np.arange(-0.995, 1, 0.01))
    products = np.correlate(weights, weights, "full")[weights.size - 1 :]
    return 0.01 * np.arange(weights.size), products / products[0]


def persistence(steps: Floats, bandwidth: float) -> float:
    """Return the correlation of a jump's weights in consecutive periods, from the state's `steps`.

    A first autocorrelation ``rho`` of the errors multiplies the jump's variance by about
    ``1 + 2 rho persistence``. It is near 1 with time as the state, and 0 where the state is brisk.
    """
    sampled = np.abs(steps[:: steps.size // 20_000 + 1]) / bandwidth
    return float(np.interp(sampled, *_weight_autocorrelation()).mean()) if steps.size else 0.0


def evenly_spaced(state: Floats) -> bool:
    """Tell whether most gaps between sorted states are alike, as those between dates are."""
    gaps = np.diff(state[:2000])
    usual = _middle(gaps)
    return bool(np.count_nonzero(np.abs(gaps - usual) < 0.2 * usual) > 0.7 * gaps.size)
