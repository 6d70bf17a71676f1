"""An upper confidence bound on the stretch of the state over which a change happens.

Near a change point the mean is taken as two lines, joined by a straight ramp from ``l`` to ``r``. A
jump is the limit ``r - l -> 0``. The bound is the largest width that a likelihood ratio does not
reject.
"""

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.location import Location, design_effect
from sdcp_sm.jump_test.bandwidth.pilot import Pilot
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.likelihood_ratio import hansen_quantile

# Widths tried in a window, and places tried for each.
_WIDTHS, _PLACES = 120, 31


class _Ramps:
    """Weighted least squares for any ramp, in constant time. The state is centred on the change."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        y = y - weight @ y / weight.sum()
        terms, middle = weight * np.array([x**0, x, x * x, y, x * y]), np.searchsorted(x, 0.0)
        # Summed outwards from the centre, a narrow ramp's sums lose no digits.
        below = -np.cumsum(terms[:, :middle][:, ::-1], axis=1)[:, ::-1]
        self.totals = np.hstack([below, np.zeros((5, 1)), np.cumsum(terms[:, middle:], axis=1)])
        self.x, self.total_squares = x, float(weight @ y**2)

    def _about(self, first: Ints, last: Ints, origin: Floats) -> tuple[Floats, ...]:
        """Return the sums of 1, d, d**2, y and d y over some rows, with ``d = x - origin``."""
        n, sx, sxx, sy, sxy = self.totals[:, last] - self.totals[:, first]
        return n, sx - origin * n, sxx - origin * (2 * sx - origin * n), sy, sxy - origin * sy

    def ssr(self, left: Floats, right: Floats) -> Floats:
        """Return the SSR of ramps from `left` to `right`; infinity without rows on both sides.

        With the outer slopes profiled out, the levels ``A`` at `left` and ``B`` at `right` solve
        two normal equations.
        """
        start, stop = np.searchsorted(self.x, left), np.searchsorted(self.x, right)
        n, d, dd, y, dy = self._about(start, stop, left)
        t, tt, ty = d / (right - left), dd / (right - left) ** 2, dy / (right - left)
        gram, cross, score, explained = [n - 2 * t + tt, tt], t - tt, [y - ty, ty], 0 * y
        sides = (0 * start, start, left), (stop, 0 * stop + self.x.size, right)
        for j, side in enumerate(sides):
            n, d, dd, y, dy = self._about(*side)
            dd = dd + 1e-12 * (n + 1)
            gram[j], score[j] = gram[j] + n - d * d / dd, score[j] + y - d * dy / dd
            explained = explained + dy * dy / dd
        ridge = 1e-12 * (self.totals[0, -1] - self.totals[0, 0])
        first = np.maximum(gram[0], 0) + ridge
        second = np.maximum(gram[1] - cross**2 / first, 0) + ridge
        explained += score[0] ** 2 / first + (score[1] - cross * score[0] / first) ** 2 / second
        room = (start >= 2) & (stop <= self.x.size - 2)
        return np.where(room, np.maximum(self.total_squares - explained, 0.0), np.inf)


def _bound(pilot: Pilot, place: Location, window: tuple[float, float], critical: float) -> float:
    """Return the least width beyond all that the data in `window` accept; infinity if none is."""
    points, at = pilot.points, place.point
    rows = slice(*np.searchsorted(points.state, window))
    x = points.state[rows] - at
    if x.size < 8 or not x[0] < 0 < x[-1]:
        return np.inf
    ramps = _Ramps(x, points.response[rows], pilot.precision[rows])
    lower, upper = place.lower - at, place.upper - at
    gap = float(x[np.searchsorted(x, 0.0)] - x[np.searchsorted(x, 0.0) - 1])
    widths = np.geomspace(gap, max(x[-1] - x[0], gap), _WIDTHS)[:, None]
    likely = np.searchsorted(place.cumulative, np.linspace(1e-4, 1 - 1e-4, _PLACES))
    splits = (lower[likely] + upper[likely]) / 2
    centres = np.hstack([widths * np.linspace(-0.5, 0.5, _PLACES), splits + 0 * widths])
    profile = ramps.ssr(centres - widths / 2, centres + widths / 2).min(axis=1)
    best = min(profile.min(), ramps.ssr(lower[likely], upper[likely]).min())
    if not np.isfinite(best):
        return np.inf
    ratios, effect = (profile - best) / max(best / (x.size - 6), 1e-6), 1.0
    for _ in range(1 if points.correlation is None else 3):
        accepted = np.flatnonzero(ratios <= critical * effect)
        beyond = accepted[-1] + 1 if accepted.size else 0
        if beyond == _WIDTHS or not np.isfinite(ratios[beyond]):
            return np.inf
        width = max(float(widths[beyond, 0]), gap)
        first, last = np.searchsorted(points.state, [at - width / 2, at + width / 2]).tolist()
        effect = design_effect(pilot, first, last)
    return width


def transition_width(
    pilot: Pilot, place: Location, others: Floats, bandwidth: float, alpha: float
) -> float:
    """Return the bound for the change point at `place`, between its neighbours in `others`.

    The likelihood ratio is referred to ``-2 log(1 - sqrt(1 - alpha))``, its quantile for a
    threshold (Hansen, 2000). That exceeds the chi-square's, and so leaves room for a ramp having
    been found because it looked sharp. The window doubles until the bound fills at most half of it.
    """
    at, state = place.point, pilot.points.state
    low = others[others < at].max(initial=state[0])
    high = others[others > at].min(initial=np.nextafter(state[-1], np.inf))
    critical, half = hansen_quantile(alpha), constants.LOCATION_WINDOW * bandwidth
    while True:
        width = _bound(pilot, place, (max(at - half, low), min(at + half, high)), critical)
        if width <= half or (at - half <= low and at + half >= high):
            return width
        half *= 2
