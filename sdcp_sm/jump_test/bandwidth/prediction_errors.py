"""Leave-one-out prediction errors of a piecewise local-linear fit, at many bandwidths."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.smoothing import residuals_and_leverage
from sdcp_sm.numerics.window_sums import move_anchor, power_terms

# The powers of the state, alone and times the response, that a local-linear fit needs.
_ORDERS = (5, 4)
# Up to this many points, and this size of their running sums, the sums can simply be subtracted.
_SHORT, _MILD = 4096, 1e7


def _running_sums(x: Floats, y: Floats, unit: float) -> Floats | None:
    """Return the running sums of the powers of ``x / unit``, unless digits would be lost."""
    if x.size > _SHORT or max(-x[0], x[-1]) > _MILD**0.25 * unit:
        return None
    totals = np.pad(power_terms(x / unit, y, _ORDERS).cumsum(axis=1), ((0, 0), (1, 0)))
    return totals if np.abs(totals).max() < _MILD else None


def _fits(x: Floats, y: Floats, ladder: Floats, breaks: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the residuals and the leverage at each bandwidth; in a short sample, from one pass."""
    if (totals := _running_sums(x, y, ladder[0])) is None:
        yield from (residuals_and_leverage(x, y, bandwidth, breaks) for bandwidth in ladder)
        return
    walls = np.concatenate([[0], np.searchsorted(x, breaks), [x.size]])
    segment, reach = np.searchsorted(breaks, x, "right"), ladder[:, None]
    sums = totals[:, np.minimum(np.searchsorted(x, x + reach, "right"), walls[segment + 1])]
    sums -= totals[:, np.maximum(np.searchsorted(x, x - reach), walls[segment])]
    move_anchor(sums, -x / ladder[0], _ORDERS)
    shrink = (ladder[0] / reach) ** 2
    (s0, s1, s2), (t0, t1) = sums[:3] - shrink * sums[2:5], sums[5:7] - shrink * sums[7:]
    mean = s1 / s0
    spread = s2 - s1 * mean
    tilt = np.divide(
        mean, spread, out=np.zeros(mean.shape), where=shrink * spread > 1e-7 * (s0 + 1)
    )
    yield from zip(y - t0 / s0 + tilt * (t1 - mean * t0), 1 / s0 + tilt * mean, strict=True)


def prediction_errors(
    x: Floats, y: Floats, ladder: Floats, breaks: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield ``y_i - m_(-i)(x_i)`` and the leverage, for each of the increasing bandwidths.

    The fit ``m`` is local linear, with Epanechnikov's kernel and no window across a break, so the
    error is ``residual / (1 - leverage)``. The overall mean predicts a point that its own fit
    passes through, and no prediction leaves the range of the response.
    """
    mean, least, most = y.mean(), y - y.max(), y - y.min()
    for residuals, leverage in _fits(x, y, ladder, breaks):
        errors = np.divide(residuals, 1 - leverage, out=y - mean, where=leverage < 1 - 1e-6)
        yield errors.clip(least, most), leverage
