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
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.threshold.design.constants import BAND_DRAWS
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.prediction.predict import regressors
from sdcp_sm.threshold.record import ThresholdRecord


@dataclass(frozen=True)
class Feedback:
    """A state that the series determine: ``offset + sum(weights[l] @ y[t - 1 - l])``."""

    weights: Floats
    offset: float = 0.0

    def state(self, recent: Sequence[Floats]) -> Floats:
        """Return the state, given the series at lag 1, 2 and so on."""
        terms = zip(*np.nonzero(self.weights), strict=True)
        parts = (self.weights[j, i] * recent[j][..., i, :] for j, i in terms)
        return sum(parts, np.array(self.offset))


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
    """The series, their lags, and the rule by which they go on.

    The regime follows the mean of `window` values of `source`, the last of them `delay` periods
    back. That variable comes from outside unless there is `feedback`.
    """

    variables: Variables
    series: list[Column]
    source: Column
    sample: Sample
    estimate: Estimate
    order: int
    delay: int
    window: int
    feedback: Feedback | None

    @property
    def memory(self) -> int:
        """The longest lag of the series that the model reads."""
        return max(self.order, 0 if self.feedback is None else len(self.feedback.weights))

    @property
    def state_memory(self) -> int:
        """The longest lag of the state's variable that the model reads."""
        return self.delay + self.window - 1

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

    @abstractmethod
    def parameters(self, rng: np.random.Generator | None) -> Parameters:
        """Return the estimates or, with a generator, `BAND_DRAWS` draws of the parameters."""


@dataclass(frozen=True)
class SeriesProcess(FittedProcess):
    """One series, with a transition of any shape."""

    record: ThresholdRecord

    @classmethod
    def of(cls, record: ThresholdRecord) -> "SeriesProcess":
        """Read a fit."""
        problem, variables = record.problem, record.problem.variables
        delay = problem.delay or 0
        feedback = None if variables.state else Feedback(np.eye(delay, 1)[::-1])
        source, fit = variables.state or variables.endog, record.estimate
        data = variables, [variables.endog], source, record.sample, fit
        return cls(
            *data, order=problem.order, delay=delay, window=1, feedback=feedback, record=record
        )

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
        impacts = np.ones((values.shape[1], fit.design.spec.n_regimes, 1, 1))
        return Parameters(coefficients, fit.transition.at(smooth), impacts)
