"""Leave-out residuals of a long sample, from a local-linear fit to the means of narrow bins.

A bin is 1/256 of a bandwidth wide. A line is fitted exactly, and any other fit moves by a small
share of its own error. Rows with a large leverage, as in the tails, are computed without bins.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.numerics.smoothing import kernel_moments, line_coefficients, squared_weights

#: Up to this many rows, nothing is binned.
LONG = 1 << 15
_BINS, _ROWS_PER_BIN = 256, 4
# A row or cluster with less leverage than the first counts as a single row. One with more than the
# second is left out without bins.
_SLIGHT, _HEAVY = 1 / 256, 1 / 4
# What leaving a cluster out changes is computed on this many cells a bandwidth, up to so many.
_CELLS, _MOST_CELLS = 16, 1024

#: Returns the residuals of a fit to the given rows alone.
Exact = Callable[[Ints | slice], Floats]


def _edges(x: Floats, width: float, walls: Ints) -> Ints:
    """Cut sorted values into bins of one width, and at the `walls`."""
    bins = x / width
    np.rint(bins, out=bins)
    cuts = np.flatnonzero(bins[1:] != bins[:-1]) + 1
    return np.union1d(cuts, [0, *walls, x.size])


@dataclass(frozen=True)
class BinMeans:
    """The weighted means of the rows between `edges`, and their total weights."""

    edges: Ints
    state: Floats
    response: Floats
    mass: Floats

    @classmethod
    def of(
        cls, x: Floats, y: Floats, bandwidth: float, breaks: Floats, weights: Floats | None
    ) -> "BinMeans | None":
        """Bin a sample, with no bin across a break. None if it is short, or bins would not pay."""
        if x.size <= LONG:
            return None
        edges = _edges(x, bandwidth / _BINS, np.searchsorted(x, breaks))
        if _ROWS_PER_BIN * edges.size > x.size:
            return None
        starts = edges[:-1]
        mass = np.diff(edges) * 1.0 if weights is None else np.add.reduceat(weights, starts)
        state, response = (
            np.add.reduceat(v if weights is None else v * weights, starts) / mass for v in (x, y)
        )
        return cls(edges, state.clip(x[starts], x[edges[1:] - 1]), response, mass)


class BinnedFit:
    """The local-linear fit at each bin's mean, and the residuals that follow from it.

    Each method approximates ``smoothing.loo_residuals``, and calls `exact` for the rows that it
    cannot serve.
    """

    def __init__(
        self,
        bins: BinMeans,
        x: Floats,
        y: Floats,
        bandwidth: float,
        breaks: Floats,
        weights: Floats | None,
        *,
        precision_ratios: Floats | None,
    ) -> None:
        self._precision_ratios = precision_ratios
        self._bins, self._x, self._y, self._weights = bins, x, y, weights
        self._bandwidth, self._breaks, self._sizes = bandwidth, breaks, np.diff(bins.edges)
        s, t = kernel_moments(bins.state, bins.response, bandwidth, breaks, bins.mass)
        a, b = line_coefficients(s[0], s[1], s[2])
        centre = s[1] / s[0]
        variance = s[2] / s[0] - centre**2
        # A window whose states span few bins has lost its slope to them.
        sound = variance > (4 / _BINS) ** 2
        #: The bins whose windows have rows enough.
        self._dense = sound & (a * bins.mass <= _SLIGHT * self._sizes)
        slope = (t[1] - centre * t[0]) / (s[0] * np.where(sound, variance, np.inf))
        self._value, self._slope = a * t[0] + b * t[1], slope / bandwidth
        self._leverage, self._squares = a, squared_weights(s, a, b)

    def _rows(self, values: Floats) -> Floats:
        return np.repeat(values, self._sizes)

    def _largest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self._bins.edges[:-1])

    @cached_property
    def _raw(self) -> Floats:
        """The response less the fit that uses every row."""
        fit = self._rows(self._bins.state)
        fit -= self._x
        fit *= self._rows(self._slope)
        fit -= self._rows(self._value)
        fit += self._y
        return fit

    def _factors(
        self, mass: Floats | float, leverage: Floats, squares: Floats, ratios: Floats | float = 1.0
    ) -> Floats:
        """Return ``1 / (1 - h)`` for ``h = mass * leverage``, over the studentising divisor."""
        left = np.maximum(1 - mass * leverage, 1 - _HEAVY)
        others = (squares - mass * leverage**2).clip(min=0)
        return np.asarray(1 / np.sqrt(left**2 + ratios * mass * others))

    def _ratios_at(self, rows: Ints | slice) -> Floats | float:
        return 1.0 if self._precision_ratios is None else self._precision_ratios[rows]

    def _without_own_row(self) -> Floats:
        if self._weights is None:
            return self._raw * self._rows(self._factors(1.0, self._leverage, self._squares))
        leverage = self._rows(self._leverage)
        squares = self._rows(self._squares)
        ratios = self._ratios_at(slice(None))
        return self._raw * self._factors(self._weights, leverage, squares, ratios)

    def _within_reach(self, chosen: Bools) -> Bools:
        """Tell which bins can have a row in the window of a row of the `chosen` bins."""
        state, reach = self._bins.state, self._bandwidth * (1 + 2 / _BINS)
        at = state[chosen]
        return np.searchsorted(at, state + reach, "right") > np.searchsorted(at, state - reach)

    def _mended(self, residuals: Floats, served: Bools, exact: Exact) -> Floats:
        """Replace the residuals of the bins that are not `served` by exact ones."""
        if not (wanted := ~(served & self._dense)).any():
            return residuals
        if (read := self._within_reach(wanted)).all():
            return exact(slice(None))
        rows = np.flatnonzero(np.repeat(read, self._sizes))
        kept = np.repeat(wanted[read], self._sizes[read])
        residuals[rows[kept]] = exact(rows)[kept]
        return residuals

    def leaving_rows_out(self, exact: Exact) -> Floats:
        """Return ``(y_i - fit_i) / (1 - h_i)``, studentised, with ``h`` the leverage."""
        mass = 1.0 if self._weights is None else self._largest(self._weights)
        return self._mended(self._without_own_row(), mass * self._leverage <= _HEAVY, exact)

    def leaving_ties_out(self, groups: Ints, first_rows: Ints, exact: Exact) -> Floats:
        """Return the residuals for clusters that have one state each, and these first rows."""
        raw, weights = self._raw, self._weights
        mass = np.bincount(groups, weights) * 1.0
        means = np.bincount(groups, raw if weights is None else raw * weights) / mass
        bins = np.repeat(np.arange(self._sizes.size), self._sizes)[first_rows]
        leverage = self._leverage[bins]
        share = np.minimum(mass * leverage, _HEAVY)
        residuals = raw + (means * share / (1 - share))[groups]
        factors = self._factors(mass, leverage, self._squares[bins], self._ratios_at(first_rows))
        residuals *= (factors * (1 - share))[groups]
        served = self._dense.copy()
        served[bins[share >= _HEAVY]] = False
        return self._mended(residuals, served, exact)

    def leaving_clusters_out(self, groups: Ints, masses: Floats, exact: Exact) -> Floats:
        """Return the residuals for any clusters, which have the total weights `masses`."""
        read = self._within_reach(self._dense)
        walls = np.searchsorted(self._bins.state, self._breaks)
        cuts = _edges(self._bins.state, self._bandwidth / _CELLS, walls)
        # A run of cells that no served window reaches is one cell, which nothing reads.
        used = np.logical_or.reduceat(read, cuts[:-1])
        kept = np.append(True, used[1:] | used[:-1])
        cuts, used = np.append(cuts[:-1][kept], cuts[-1]), used[kept]
        if used.size > _MOST_CELLS or used.size * masses.size > groups.size:
            slight = self._largest(masses[groups]) * self._leverage <= _SLIGHT
            return self._mended(self._without_own_row(), slight, exact)
        residuals, share = self._jackknife(groups, masses.size, cuts, used)
        return self._mended(residuals, np.repeat(share <= _HEAVY, np.diff(cuts)), exact)

    def _jackknife(
        self, groups: Ints, count: int, cuts: Ints, used: Bools
    ) -> tuple[Floats, Floats]:
        """Smooth the raw residuals' sums by cell, with and without each cluster.

        The difference is what the cluster adds to the fit. Also return each cell's largest leverage
        of a cluster.
        """
        bins, raw, weights = self._bins, self._raw, self._weights
        state = np.add.reduceat(bins.state * bins.mass, cuts[:-1])
        state /= np.add.reduceat(bins.mass, cuts[:-1])
        index = np.repeat(np.arange(state.size) * count, np.diff(bins.edges[cuts]))
        index += groups
        mass, sums = (
            np.bincount(index, v, state.size * count).reshape(-1, count) * 1.0
            for v in (weights, raw if weights is None else raw * weights)
        )
        u = ((state - state[:, None]) / self._bandwidth).clip(-1, 1)
        regime = np.searchsorted(self._breaks, state, "right")
        kernel = (1 - u**2) * (regime == regime[:, None]) * used
        moments = np.array([kernel, kernel * u, kernel * u**2])
        own, own_sums = moments @ mass, moments[:2] @ sums
        s, t = own.sum(axis=2, keepdims=True), own_sums.sum(axis=2, keepdims=True)
        a, b = line_coefficients(*s)
        share, full = (a * own[0] + b * own[1]).max(axis=1), a * t[0] + b * t[1]
        a, b = line_coefficients(*(s - own))
        change = a * (t[0] - own_sums[0]) + b * (t[1] - own_sums[1]) - full
        residuals = raw - change.ravel()[index]
        q = (moments * kernel) @ (mass.sum(axis=1, keepdims=True) - mass)
        squares = np.maximum(a * (a * q[0] + 2 * b * q[1]) + b * b * q[2], 0.0)
        residuals /= np.sqrt(1 + self._ratios_at(slice(None)) * (own[0] * squares).ravel()[index])
        return residuals, share


def binned_fit(
    x: Floats,
    y: Floats,
    bandwidth: float,
    breaks: Floats,
    weights: Floats | None,
    precision_ratios: Floats | None = None,
) -> BinnedFit | None:
    """Fit a long sample's bins; None if it is short, or bins would not pay."""
    bins = BinMeans.of(x, y, bandwidth, breaks, weights)
    if bins is None:
        return None
    return BinnedFit(bins, x, y, bandwidth, breaks, weights, precision_ratios=precision_ratios)
