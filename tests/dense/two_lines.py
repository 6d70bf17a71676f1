"""Two lines at a split: likelihood ratios, sharp kinks, and the location of a break."""

from dataclasses import dataclass

import numpy as np

from .sample import gaps

HANSEN_99 = 10.59


@dataclass
class Line:
    """Fitted lines, one for each place. The variances are at unit noise."""

    level: np.ndarray
    slope: np.ndarray
    level_variance: np.ndarray
    slope_variance: np.ndarray
    ssr: np.ndarray


def fit_line(distance, y, weight, sloped=True):
    """Regress `y` on `distance` along the last axis. Points at one state get a constant."""
    total = weight.sum(axis=-1)
    centre = (weight * distance).sum(axis=-1) / total
    mean = (weight * y).sum(axis=-1) / total
    dx = distance - centre[:, None]
    dy = y - mean[:, None]
    sxx = (weight * dx**2).sum(axis=-1)
    varies = sloped & (sxx > 1e-24 * total)
    slope_variance = 1 / np.where(varies, sxx, np.inf)
    slope = (weight * dx * dy).sum(axis=-1) * slope_variance
    ssr = (weight * (dy - slope[:, None] * dx) ** 2).sum(axis=-1)
    level_variance = 1 / total + centre**2 * slope_variance
    return Line(mean - slope * centre, slope, level_variance, slope_variance, ssr)


def splits(x, y, weight, places):
    """Return the likelihood ratio of a split at each place, and the sharp kink or None."""
    distance = x - places[:, None]
    below = fit_line(distance, y, weight * (distance < 0))
    above = fit_line(distance, y, weight * (distance > 0))
    ssr = below.ssr + above.ssr
    variance = max(ssr.min() / (x.size - 4), 1e-30)
    ratio = (ssr - ssr.min()) / variance

    d = above.level - below.level
    c = above.slope - below.slope
    v_d = variance * (below.level_variance + above.level_variance)
    v_c = variance * (below.slope_variance + above.slope_variance)
    half_width = np.abs(distance).min(axis=1)
    meeting = ratio + np.maximum(np.abs(d) - np.abs(c) * half_width, 0) ** 2 / v_d
    best = ssr.argmin()
    sharp = c[best] ** 2 > 36 * v_c[best] and meeting.min() < HANSEN_99
    return ratio, places[meeting.argmin()] if sharp else None


@dataclass
class Location:
    """A break's estimate, the gaps tried with their probabilities, and any sharp kink."""

    place: float
    gaps: np.ndarray
    widths: np.ndarray
    probability: np.ndarray
    kink: float | None

    def cdf(self, place):
        """Return the probability of the gaps up to and including that of `place`."""
        return self.probability[self.gaps <= place].sum()

    def confidence_interval(self, level):
        ends = [self.gaps[0] - self.widths[0] / 2, *(self.gaps + self.widths / 2)]
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.interp(tails, [0, *self.probability.cumsum()], ends)
        own = np.abs(self.gaps - self.place).argmin()
        return np.array([min(lower, ends[own]), max(upper, ends[own + 1])])


def locate(x, y, precision, guess, bandwidth, others, interval=(-np.inf, np.inf)):
    """Locate a break near `guess`, between the `others`, and within `interval`."""
    start = max([guess - 1.25 * bandwidth, *(a for a in others if a < guess)])
    stop = min([guess + 1.25 * bandwidth, *(a for a in others if a > guess)])
    rows = (start <= x) & (x <= stop)
    places = gaps(x[rows])
    widths = np.diff(np.unique(x[rows]))

    lowest = max(guess - 0.75 * bandwidth, interval[0])
    highest = min(guess + 0.75 * bandwidth, interval[1])
    touches = (places + widths / 2 >= lowest) & (places - widths / 2 <= highest)
    below = np.searchsorted(x[rows], places)
    tried = touches & (below >= 5) & (rows.sum() - below >= 5)
    if not tried.any():
        return Location(guess, np.array([guess]), np.zeros(1), np.ones(1), None)

    ratio, kink = splits(x[rows], y[rows], precision[rows], places[tried])
    probability = widths[tried] * np.exp(-ratio / 2)
    probability /= probability.sum()
    median = places[tried][np.searchsorted(probability.cumsum(), 0.5)]
    return Location(np.clip(median, *interval), places[tried], widths[tried], probability, kink)
