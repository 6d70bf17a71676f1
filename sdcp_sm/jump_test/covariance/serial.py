"""The prewhitened HAC covariance: an autoregression whose innovations may have any variance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve, lfilter

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.autoregression import Autoregression
from sdcp_sm.jump_test.covariance.error_model import Correlation, ErrorModel, Points
from sdcp_sm.jump_test.covariance.scores import DenseScores, RowScores, Scores
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import spaced

# Up to this many periods times grid points, every score is kept.
_DENSE_ENTRIES = 1 << 22
# Beyond it, the variance is computed at as many grid points as this many filtered values allow.
_FILTERED_ENTRIES = 1 << 23
# The pilot's covariance joins neighbouring periods, so as to have no more than this many.
_BLOCKS = 2048


@dataclass(frozen=True)
class Stationary(Correlation):
    """``R[k, l] = autocorrelations[|periods[k] - periods[l]|]``."""

    periods: Ints
    autocorrelations: Floats

    def diagonal(self, rows: slice, offset: int) -> Floats:
        """Return ``R[k, k + offset]`` for the points in `rows`."""
        lags = np.abs(self.periods[rows][offset:] - self.periods[rows][:-offset])
        return np.append(self.autocorrelations, 0.0).take(lags, mode="clip")

    def covariance(self, first: int, loadings: Floats, sizes: Ints) -> Floats:
        """Return ``A R A'``, the covariance of some weighted sums of neighbouring points.

        In a long series ``R`` is averaged over blocks of periods, and what that takes off its
        diagonal stays as uncorrelated noise within each block.
        """
        periods = self.periods[first : first + loadings.size]
        periods = periods - periods.min()
        width = int(periods.max()) // _BLOCKS + 1
        count = int(periods.max()) // width + 1
        cells = np.repeat(np.arange(sizes.size) * count, sizes) + periods // width
        sums = np.bincount(cells, loadings, sizes.size * count).reshape(-1, count)
        acf = np.append(self.autocorrelations[:0:-1], self.autocorrelations)
        triangle = (width - np.abs(np.arange(1 - width, width))) / width**2
        averaged = fftconvolve(acf, triangle)
        middle = averaged.size // 2
        kernel = averaged[middle % width :: width]
        between = fftconvolve(sums, kernel[None], "same", axes=1) @ sums.T
        squares = np.add.reduceat(loadings**2, np.cumsum(sizes) - sizes)
        within = np.diag(squares) - sums @ sums.T / width
        return np.asarray(between + (1 - averaged[middle]) * within)


@dataclass(frozen=True)
class SeriesLayout:
    """The period of each point of a sample. `base` says what the points are: rows, or ties."""

    base: ErrorModel
    periods: Ints

    @cached_property
    def length(self) -> int:
        """The number of periods, gaps included."""
        return int(self.periods.max()) + 1

    @cached_property
    def scales(self) -> Floats | float:
        """Each point's standard deviation, relative to a single row's."""
        variances = self.base.points.variances
        return 1.0 if variances is None or self.base.groups is None else np.sqrt(variances)

    def point_sums(self, values: Floats) -> Floats:
        """Add up `values`, along their last axis, over the rows of each point."""
        if self.base.groups is None:
            return values
        return np.add.reduceat(values, np.append(0, self.base.data.splits), axis=-1)

    def point_residuals(self, residuals: Floats) -> Floats:
        """Return each point's mean residual, on the scale of a single row."""
        if self.base.groups is None:
            return residuals
        data = self.base.data
        totals = np.bincount(self.base.groups, data.weights)
        return self.point_sums(data.weighted(residuals)) / (totals * self.scales)

    def spread(self, values: Floats) -> Floats:
        """Lay the points' `values`, along their last axis, out in time, with zeros in the gaps."""
        out = np.zeros((*values.shape[:-1], self.length), values.dtype)
        out[..., self.periods] = values
        return out


class AutoregressiveErrors(ErrorModel):
    """Errors with ``phi(B) a_t = e_t``, and uncorrelated innovations ``e_t``.

    A weighted sum of errors is one of innovations, ``sum_t w_t a_t = sum_t v_t e_t``, where
    ``v = phi(B**-1)**-1 w`` is the weights filtered backwards. So the scores are ``v_t(x) e_t``: a
    prewhitened sandwich, and with random signs a sieve wild bootstrap. No jump's variance falls
    below that for uncorrelated errors: an autoregression that is wrong can make it far too small.
    """

    cov_type = "HAC"

    def __init__(self, timeline: SeriesLayout, model: Autoregression, persistence: float) -> None:
        super().__init__(timeline.base.data)
        self.timeline, self.model, self.groups = timeline, model, timeline.base.groups
        # The long-run variance matters only as far as the weights persist from period to period.
        self.model_dof = max(model.dof / max(persistence, 0.01) ** 2, 2.0)

    @cached_property
    def points(self) -> Points:
        """The points, with the autoregression as their correlation."""
        correlation = Stationary(self.timeline.periods, self.model.autocorrelations)
        return replace(
            self.timeline.base.points, correlation=correlation, odds=constants.SERIAL_ODDS
        )

    def simpler(self) -> tuple[ErrorModel, str]:
        """Return the model without the autoregression."""
        return self.timeline.base, "serial correlation"

    def at_points(self, values: Floats) -> Floats:
        """Average the rows' values as `points` averages the response."""
        return self.timeline.base.at_points(values)

    def residuals(self, bandwidth: float, breaks: Floats) -> Floats:
        """Return the residuals of a fit that may jump at `breaks`."""
        return self.timeline.base.residuals(bandwidth, breaks)

    def residuals_of(self, response: Floats, bandwidth: float, breaks: Floats) -> Floats:
        """Return the same for any response."""
        return self.timeline.base.residuals_of(response, bandwidth, breaks)

    def _innovations(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return each point's innovation, and a squared innovation for every period.

        A point that lacks one of its lags has its residual, scaled down. A gap has the mean square
        of the points around it.
        """
        line, model = self.timeline, self.model
        values = line.point_residuals(residuals)
        present = line.spread(np.ones(values.size))
        lags = np.convolve(present, np.ones(model.polynomial.size))[line.periods]
        filtered = np.convolve(line.spread(values), model.polynomial)[line.periods]
        complete = lags > model.polynomial.size - 0.5
        innovations = np.where(complete, filtered, values * model.innovation_variance**0.5)
        squares, there = line.spread(innovations**2), np.flatnonzero(present)
        if there.size < line.length:
            nearby, gaps = uniform_filter1d(squares[there], 21), np.flatnonzero(present == 0)
            squares[gaps] = np.interp(gaps, there, nearby).clip(min=0)
        return innovations, squares

    def _backwards(self, loadings: Floats) -> Floats:
        """Filter loadings in time order, from the last period to the first."""
        return np.asarray(lfilter([1.0], self.model.polynomial, loadings[..., ::-1])[..., ::-1])

    def _filtered(self, loadings: Floats) -> Floats:
        """Return ``v`` for loadings on the rows."""
        line = self.timeline
        return self._backwards(line.spread(line.point_sums(loadings) * line.scales))

    def scores(self, weights: JumpWeights, residuals: Floats) -> Scores:
        """Return ``S_t(x) = v_t(x) e_t``."""
        line, (innovations, squares) = self.timeline, self._innovations(residuals)
        first_rows = None if self.groups is None else np.append(0, self.data.splits)
        small = weights.grid.size * line.length <= _DENSE_ENTRIES
        scores: Scores
        if small and (matrix := weights.matrix(np.ones(residuals.size))) is not None:
            v = self._filtered(matrix)
            scores = DenseScores(v[:, line.periods] * innovations, first_rows)
            scores = scores.with_variance(v**2 @ squares)
        else:
            if first_rows is not None:
                totals = line.point_sums(self.data.weighted(np.ones(residuals.size)))
                innovations = self.data.on_rows(first_rows, innovations * totals * line.scales)
            scores = RowScores(weights, innovations, np.ones(weights.grid.size))
            scores = scores.scaled(np.sqrt(self._variance_ratios(weights, scores, squares)))
        return scores.at_least(ErrorModel(self.data).scores(weights, residuals))

    def _variance_ratios(self, weights: JumpWeights, white: Scores, squares: Floats) -> Floats:
        """Return ``sum_t v_t**2 e_t**2`` over ``sum_t w_t**2 e_t**2`` along the grid.

        In a long series the ratio varies slowly, so it is computed at evenly spaced grid points,
        as many as the budget allows, and interpolated.
        """
        usable = np.flatnonzero(white.variance > 0)
        ratios: dict[int, float] = {}
        if not usable.size:
            return np.ones(white.variance.size)
        # Each round halves the gaps between the points that have been done.
        spent, count = 0, 2
        while len(ratios) < usable.size and (spent < _FILTERED_ENTRIES / 2 or count <= 5):
            for point in usable[spaced(usable.size, count)].tolist():
                if point not in ratios:
                    start, loadings = self._window_in_time(*weights.at(point))
                    variance = self._backwards(loadings) ** 2 @ squares[start:][: loadings.size]
                    ratios[point], spent = variance / white.variance[point], spent + loadings.size
            count = 2 * count - 1
        done = sorted(ratios)
        return np.interp(np.arange(white.variance.size), done, [ratios[point] for point in done])

    def _window_in_time(self, rows: slice, weights: Floats) -> tuple[int, Floats]:
        """Return a window's first period that matters, and its weights from there on."""
        line = self.timeline
        if self.groups is None:
            periods = line.periods[rows]
        else:
            periods = line.periods[self.groups[rows]]
            weights = weights * np.asarray(line.scales)[self.groups[rows]]
        start = max(int(periods.min()) - self.model.autocorrelations.size, 0)
        return start, np.asarray(np.bincount(periods - start, weights), dtype=float)

    def covariance(self, loadings: Floats, residuals: Floats) -> Floats:
        """Estimate the covariance of ``loadings @ errors``, as ``sum_t v_t v_t' e_t**2``."""
        v = self._filtered(loadings)
        own = (v * self._innovations(residuals)[1]) @ v.T
        if self.groups is None:
            return own
        # What varies within a period is not in its mean, which is all that the filter sees.
        means = self.timeline.point_residuals(residuals) * self.timeline.scales
        return own + self.timeline.base.covariance(loadings, residuals - means[self.groups])
