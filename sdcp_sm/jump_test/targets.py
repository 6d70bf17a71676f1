"""The target functional: the conditional mean, or the conditional standard deviation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.correlation_tests import standardised
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.plain_jumps import PlainJump, find_plain_jumps
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.shared.units import Units


class Mean:
    """The mean of the response. A jump is the right limit less the left."""

    #: Whether a jump is in the response's units.
    has_units = True
    #: What the pilot's bandwidth is multiplied by.
    widening = 1.0
    #: Whether the peak of the ratio can be trusted to lie at the jump.
    peaks_at_jump = True
    #: The power of the errors' scale that is a row's efficient weight.
    weight_power = -2

    def tested(
        self, data: StandardisedSample, residuals: Callable[[], Floats], scale: Floats | None
    ) -> StandardisedSample:
        """Return the sample to be tested, given the mean's `residuals` and their `scale`."""
        return data

    def plain_jumps(self, tested: StandardisedSample) -> list[PlainJump]:
        """Return the plain jumps of a tested sample, in the units in which jumps are reported."""
        return find_plain_jumps(tested, tested.clusterings)

    def scale(self, weights: JumpWeights, response: Floats) -> Floats | float:
        """Return what turns the difference of the two limits into the reported jump."""
        return 1.0

    def interval_factor(
        self, weights: JumpWeights, errors: ErrorModel, residuals: Floats
    ) -> Floats:
        """Return the error of each reported jump, over that which its test uses."""
        return np.ones(weights.grid.size)


class Volatility(Mean):
    """The errors' standard deviation, through the mean of the absolute residuals.

    A jump is ``log(right limit / left limit)``. That is also the log ratio of standard deviations,
    where the errors' law has one shape on both sides.
    """

    has_units = False
    widening = constants.VOLATILITY_WIDENING
    #: The standard error itself jumps, so a side lobe on the quiet side can outdo the jump.
    peaks_at_jump = False
    #: The residuals are divided by their scale instead.
    weight_power = 0

    def tested(
        self, data: StandardisedSample, residuals: Callable[[], Floats], scale: Floats | None
    ) -> StandardisedSample:
        """Return the absolute residuals, in units that make their mean a standard deviation.

        They are net of any `scale` that their past predicts, which is in time order.
        """
        errors = residuals()
        if data.demeaning is not None:  # An effect takes more of the errors of a small group.
            errors = errors / np.sqrt(np.maximum(1 - data.demeaning.effects.leverage, 0.01))
        if scale is not None:
            errors = errors / scale[data.order]
        size, shape = np.abs(errors), np.abs(standardised(errors))
        if not shape.any():
            raise ValueError("The response has no noise about its mean, so it has no volatility.")
        typical = float(np.median(size[size > NOISE_FLOOR]))
        to_sd = float(np.sqrt(np.mean(shape**2)) / shape.mean())
        units = Units(0.0, data.response_units.scale * typical * to_sd)
        return replace(
            data, response=size / typical, response_units=units, breaks=NO_BREAKS, demeaning=None
        )

    def plain_jumps(self, tested: StandardisedSample) -> list[PlainJump]:
        """Seek them in the log of the absolute residuals, whose jump is the log ratio itself."""
        sizes = tested.response
        least = np.quantile(sizes[sizes > NOISE_FLOOR], 0.01)
        return super().plain_jumps(replace(tested, response=np.log(np.maximum(sizes, least))))

    def _limits(self, weights: JumpWeights, response: Floats) -> tuple[Floats, Floats]:
        """Return the lower and the higher of the two one-sided limits."""
        gap = np.abs(weights.jump(response))
        lower = np.maximum(
            weights.midpoint(response) - gap / 2,
            constants.LEAST_VOLATILITY_RATIO * gap + NOISE_FLOOR,
        )
        return lower, lower + gap

    def scale(self, weights: JumpWeights, response: Floats) -> Floats:
        """Return ``log(higher / lower) / (higher - lower)``."""
        lower, higher = self._limits(weights, response)
        growth = np.maximum(higher / lower - 1, 1e-12)
        return np.log1p(growth) / (growth * lower)

    def interval_factor(
        self, weights: JumpWeights, errors: ErrorModel, residuals: Floats
    ) -> Floats:
        """Return the delta method's error of the log ratio, over the scaled difference's error.

        The first is the error of the jump in ``residuals / the limit on their side``.
        """
        x, y = errors.data.state, errors.data.response
        (lower, higher), rising = self._limits(weights, y), weights.jump(y) > 0
        left, right = np.where(rising, lower, higher), np.where(rising, higher, lower)
        delta = [
            errors.scores(weights, residuals / np.where(x < at, left[j], right[j])).variance[j]
            for j, at in enumerate(weights.grid)
        ]
        difference = errors.scores(weights, residuals).variance * self.scale(weights, y) ** 2
        return np.sqrt(np.divide(delta, difference, out=np.ones(left.size), where=difference > 0))


class Median(Mean):
    """The median of the response, as the mean of the pseudo-observations in `median`."""

    #: A sign is worth as much as the errors' density at zero.
    weight_power = -1


TARGETS = {"mean": Mean(), "median": Median(), "volatility": Volatility()}
