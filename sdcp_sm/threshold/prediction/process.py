"""A fitted model as a stochastic process: what forecasts and impulse responses simulate.

Simulated values have the series on their last axis but one, and the paths on the last. A single
series is a system of one.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.design.constants import BAND_DRAWS
from sdcp_sm.threshold.design.state_rule import Feedback
from sdcp_sm.threshold.design.transitions import COMMON, Transition
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.regime_errors import covariance_draw, regime_covariances
from sdcp_sm.threshold.prediction.predict import regressors
from sdcp_sm.threshold.record import ThresholdRecord


@dataclass(frozen=True)
class Parameters:
    """The estimates, or draws around them.

    ``impacts[draw, regime, :, i]`` is how a shock of size one to series ``i`` moves the series at
    once. `cuts` has a row of thresholds for each draw, if the draws move the regimes' bounds.
    """

    coefficients: Floats
    transition: Transition
    impacts: Floats
    cuts: Floats | None = None

    def regimes(self, state: Floats, estimated: Transition) -> Ints:
        """Return the regime of each path of each draw."""
        if self.cuts is None:
            return estimated.regimes(state)
        above = (state > cut[:, None] + estimated.tie for cut in self.cuts.T)
        return sum(above, np.zeros(state.shape, dtype=int))


@dataclass(frozen=True)
class FittedProcess(ABC):
    """The series of a fit, their lags, and the rule by which they go on.

    The regime follows the mean of `window` values of `source`, the last of them `delay` periods
    back. That variable comes from outside unless there is `feedback`. With `unit_shocks`, a shock
    of size one moves its own series by one, and otherwise by a standard deviation.
    """

    record: LeastSquaresRecord
    unit_shocks: bool = True

    @property
    def variables(self) -> Variables:
        """The checked inputs."""
        return self.record.rule.inputs.variables

    @property
    def series(self) -> list[Column]:
        """The series that the model explains."""
        return self.record.rule.inputs.series

    @property
    def source(self) -> Column:
        """The state's variable."""
        return self.record.rule.inputs.source

    @property
    def sample(self) -> Sample:
        """The rows that were fitted."""
        return self.record.sample

    @property
    def estimate(self) -> Estimate:
        """The fit."""
        return self.record.estimate

    @property
    def order(self) -> int:
        """The lags of the series among the regressors."""
        return self.record.response_lags

    @property
    def delay(self) -> int:
        """The shortest lag of the state's variable that the model reads."""
        return self.record.rule.delay

    @property
    def window(self) -> int:
        """The number of its lags that are averaged."""
        return self.record.rule.window

    @property
    def state_memory(self) -> int:
        """The longest of those lags."""
        return self.record.rule.memory

    @property
    def feedback(self) -> Feedback | None:
        """How the past of the series sets the regime, if it does."""
        return self.record.rule.feedback

    @property
    def outside_regressors(self) -> list[Column]:
        """The regressors that are neither lags nor functions of the state."""
        return [column for column in self.variables.exog if column.argument in ("exog", "common")]

    @property
    def memory(self) -> int:
        """The longest lag of the series that the model reads."""
        return max(self.order, 0 if self.feedback is None else len(self.feedback.weights))

    @property
    def n_terms(self) -> int:
        """The number of coefficients in all equations."""
        return self.estimate.design.terms.size * len(self.series)

    @property
    def linear(self) -> bool:
        """Whether the mean of a forecast is to be the path without errors."""
        return False

    @property
    def has_bands(self) -> bool:
        """Whether the covariance of the parameters is identified."""
        return True

    @cached_property
    def innovations(self) -> Floats:
        """The residuals in order of the state, centred in each regime: a row for each series."""
        fit, data = self.estimate, self.estimate.design.data
        residuals = fit.residuals * data.response_scales[:, None] / data.root_weights
        parts = np.split(residuals, fit.regime_bounds[1:-1], axis=1)
        return np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])

    def undetermined_at(self, state: Floats) -> bool:
        """Tell whether the mean at any of these states depends on what is not identified."""
        return False

    @abstractmethod
    def mean(
        self,
        recent: Sequence[Floats],
        others: Sequence[Any],
        state: Floats,
        at: Parameters | None = None,
    ) -> Floats:
        """Return the next mean, given the series at lag 1, 2 and so on, and the other regressors.

        With parameters `at`, the last axis but two runs over their draws.
        """

    @property
    def singular(self) -> Bools:
        """By series and regime, whether the series has no shock of its own."""
        return np.zeros((len(self.series), self.record.thresholds.size + 1), dtype=bool)

    @abstractmethod
    def lag_coefficients(self) -> Floats:
        """Return the coefficients of the series' lags: by equation, regime, and lag and series."""

    @abstractmethod
    def parameters(self, rng: np.random.Generator | None) -> Parameters:
        """Return the estimates or, with a generator, `BAND_DRAWS` draws of the parameters."""


@dataclass(frozen=True)
class SeriesProcess(FittedProcess):
    """One series, with a transition of any shape."""

    record: ThresholdRecord

    @property
    def has_bands(self) -> bool:
        """Whether the covariance of the parameters is identified."""
        return not self.record.in_one_cluster.any()

    def undetermined_at(self, state: Floats) -> bool:
        """Tell whether the mean at any of these states depends on what is not identified."""
        return bool(self.record.undetermined_at(state).any())

    def mean(
        self,
        recent: Sequence[Floats],
        others: Sequence[Any],
        state: Floats,
        at: Parameters | None = None,
    ) -> Floats:
        """Return the next mean."""
        lags = [values[..., 0, :] for values in recent[: self.order]]
        given = None if at is None else (at.coefficients, at.transition)
        others = regressors(self.record.problem, state, list(others))
        return self.record.mean([*lags, *others], state, given)[..., None, :]

    def lag_coefficients(self) -> Floats:
        """Return the coefficients of the lags. In a kink the state's slope adds to them."""
        design = self.record.design
        out = np.zeros((design.spec.n_regimes, self.memory))
        terms = zip(design.terms.columns, design.terms.regimes, self.record.estimates, strict=True)
        for column, regime, value in terms:
            rows = slice(None) if regime == COMMON else regime
            if design.spec.shape == "kink" and regime != COMMON:
                if self.feedback is not None:
                    out[rows, : len(self.feedback.weights)] += value * self.feedback.weights[:, 0]
            elif column and self.record.problem.used[column - 1] < self.order:
                out[rows, self.record.problem.used[column - 1]] += value
        return out[None]

    def _impacts(self, rng: np.random.Generator | None) -> Floats:
        """Return the size of a shock in each regime: one row, or one for each draw."""
        fit = self.estimate
        if self.unit_shocks:
            return np.ones((1 if rng is None else BAND_DRAWS, fit.design.spec.n_regimes, 1, 1))
        if rng is None:
            return np.sqrt(regime_covariances(fit))[None]
        return np.sqrt([covariance_draw(fit, rng) for _ in range(BAND_DRAWS)])

    def parameters(self, rng: np.random.Generator | None) -> Parameters:
        """Return the estimates or, with a generator, draws from their normal law, down axis 1."""
        fit = self.estimate
        values = np.append(fit.coefficients, fit.transition.parameters)[:, None]
        if rng is not None:
            covariance = self.record.joint_covariance
            sd = np.sqrt(np.diag(covariance).clip(min=1e-300))[:, None]
            variances, axes = np.linalg.eigh(covariance / sd / sd.T)
            half = rng.standard_normal((values.size, BAND_DRAWS // 2))
            root = (axes * np.sqrt(variances.clip(min=0))) @ axes.T
            values = values + sd * (root @ np.hstack([half, -half]))
        coefficients, smooth = np.split(values[..., None], [fit.coefficients.size])
        return Parameters(coefficients, fit.transition.at(smooth), self._impacts(rng))
