r"""Transition functions: the threshold, the kink and the logistic smooth transition.

Every model is

.. math:: m(x, s) = \sum_p \beta_p \, x_{c(p)} \, w_{r(p)}(s),

where term ``p`` multiplies regressor ``c(p)`` by the weight of regime ``r(p)`` at the state ``s``.
A common term has weight one. The shapes differ only in their weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.special import expit

from sdcp_sm.numerics.arrays import Floats, Ints

SHAPES = ("jump", "kink", "logistic")
#: The regime of a term that does not switch.
COMMON = -1


@dataclass(frozen=True)
class Transition:
    """A jump: regime ``j`` has weight one where ``c[j-1] < s <= c[j]``, and zero elsewhere.

    The other shapes derive from this one. Thresholds and speeds may have further axes, which
    broadcast against the state. A state at most `tie` above a threshold is equal to it.
    """

    thresholds: Floats
    speeds: Floats = field(default_factory=lambda: np.empty(0))
    tie: float = 0.0

    def regimes(self, state: Floats) -> Ints:
        """Return the regime of each state."""
        return np.searchsorted(self.thresholds + self.tie, state)

    def _above(self, state: Floats) -> list[Any]:
        return [1.0 * (state > threshold + self.tie) for threshold in self.thresholds]

    def weights(self, state: Floats) -> list[Floats]:
        """Return the weight of each regime."""
        steps: list[Any] = [np.ones_like(state), *self._above(state), 0.0]
        return [a - b for a, b in pairwise(steps)]

    @property
    def parameters(self) -> Floats:
        """The parameters in which the mean is smooth."""
        return np.empty(0)

    def at(self, parameters: Floats) -> Self:
        """Return the transition with other `parameters`."""
        return self

    def derivatives(self, state: Floats) -> Iterator[dict[int, Floats]]:
        """Yield, for each of `parameters`, the derivatives of the weights that depend on it."""
        yield from ()

    def moved(self, j: int, threshold: float) -> Self:
        """Return the transition with threshold `j` elsewhere."""
        thresholds = self.thresholds.copy()
        thresholds[j] = threshold
        return replace(self, thresholds=thresholds)


class Kink(Transition):
    """A kink: the weight of a regime is the stretch of it that lies between ``c[0]`` and ``s``.

    With one threshold the weights are ``min(s - c, 0)`` and ``max(s - c, 0)``. They multiply the
    constant, so that their coefficients are the slopes.
    """

    def weights(self, state: Floats) -> list[Floats]:
        """Return the weight of each regime."""
        if not len(self.thresholds):
            return [state]
        ends = [*self.thresholds, np.inf]
        upper = [np.minimum(np.maximum(state, a), b) - a for a, b in pairwise(ends)]
        return [np.minimum(state - ends[0], 0.0), *upper]

    @property
    def parameters(self) -> Floats:
        """The thresholds."""
        return self.thresholds

    def at(self, parameters: Floats) -> Self:
        """Return the transition with other `parameters`."""
        return replace(self, thresholds=np.sort(parameters, axis=0))

    def derivatives(self, state: Floats) -> Iterator[dict[int, Floats]]:
        """Yield, for each of `parameters`, the derivatives of the weights that depend on it."""
        for j, above in enumerate(self._above(state)):
            yield {j: above - (j == 0), j + 1: -above}


class Logistic(Transition):
    """A smooth step: regime ``j`` has weight ``G[j-1] - G[j]``.

    ``G[j] = 1 / (1 + exp(-speed[j] (s - c[j])))``, with 1 before the first and 0 after the last.
    """

    def _above(self, state: Floats) -> list[Any]:
        with np.errstate(over="ignore"):
            pairs = zip(self.thresholds, self.speeds, strict=True)
            return [expit(speed * (state - threshold)) for threshold, speed in pairs]

    @property
    def parameters(self) -> Floats:
        """The thresholds, then the logarithms of the speeds."""
        return np.concatenate([self.thresholds, np.log(self.speeds)])

    def at(self, parameters: Floats) -> Self:
        """Return the transition with other `parameters`."""
        thresholds, logs = np.split(parameters, 2)
        return replace(self, thresholds=thresholds, speeds=np.exp(np.minimum(logs, 700)))

    def derivatives(self, state: Floats) -> Iterator[dict[int, Floats]]:
        """Yield, for each of `parameters`, the derivatives of the weights that depend on it."""
        slopes = [g * (1 - g) * v for g, v in zip(self._above(state), self.speeds, strict=True)]
        for j, slope in enumerate(slopes):
            yield {j: slope, j + 1: -slope}
        for j, slope in enumerate(slopes):
            change = slope * (state - self.thresholds[j])
            yield {j: -change, j + 1: change}


@dataclass(frozen=True)
class Terms:
    """For each coefficient, its regressor, with 0 for the constant, and its regime."""

    columns: Ints
    regimes: Ints

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.columns.size

    def of(self, regime: int) -> Ints:
        """Return the regressors of one regime."""
        return self.columns[self.regimes == regime]

    def matrix(self, rows: Floats, weights: Sequence[Floats]) -> Floats:
        """Return the design matrix, with a row for each term."""
        out = rows[self.columns]
        for regime, weight in enumerate(weights):
            out[self.regimes == regime] *= weight
        return out

    def part(self, regime: int, coefficients: Floats, rows: Sequence[Any] | Floats) -> Any:
        """Return the sum of one regime's regressors times their coefficients."""
        terms = np.flatnonzero(self.regimes == regime)
        return sum((coefficients[p] * rows[self.columns[p]] for p in terms), 0.0)

    def gradient(
        self, coefficients: Floats, rows: Floats, transition: Transition, state: Floats
    ) -> Floats:
        """Return the derivative of the mean in each smooth parameter of the transition."""
        derivatives = [
            sum(w * self.part(j, coefficients, rows) for j, w in changes.items())
            for changes in transition.derivatives(state)
        ]
        return np.reshape(derivatives, (len(derivatives), state.size))

    def mean(
        self, coefficients: Floats, rows: Sequence[Any] | Floats, weights: Sequence[Floats]
    ) -> Floats:
        """Return ``m(x, s)``. Further axes of the coefficients broadcast against the rows."""
        parts = (weight * self.part(j, coefficients, rows) for j, weight in enumerate(weights))
        return sum(parts, self.part(COMMON, coefficients, rows))
