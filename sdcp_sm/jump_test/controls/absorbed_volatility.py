"""The volatility under fixed effects, which mix each row's error with those of its group.

A row with leverage ``h`` and standard deviation ``sigma`` has a rescaled residual of variance

    V = (1 - h) sigma**2 + h * (the mean of sigma**2 over the other rows of its group),

so a jump in the absolute residuals is too small. The test is run instead on the pseudo-observations
of a Gauss-Newton step, ``sigma + (|residual| - sqrt(V)) / (d sqrt(V) / d sigma)``. Their mean is
the row's own ``sigma``, and their noise gives the standard error that goes with it.
"""

from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.error_selection import SelectedErrorModel
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.smoothing import local_linear
from sdcp_sm.shared.absorption import Absorption


def _fitted(data: StandardisedSample, interval: tuple[float, float]) -> Floats:
    """Return the pilot's fit at each row, held within the range that a step can start from."""
    choice = SelectedErrorModel.under(ErrorModel(data), interval)
    x = data.state
    fit = local_linear(
        x, data.response, x, choice.pilot.bandwidth, choice.clear_breaks, data.weights
    )
    return np.maximum(fit, constants.LEAST_VOLATILITY * np.abs(data.response).mean())


def unmixed(
    sizes: StandardisedSample, effects: Absorption, interval: tuple[float, float]
) -> StandardisedSample:
    """Return the pseudo-observations, given the absolute residuals' `sizes`.

    With several sets of effects, the group is that in the set with the most levels.
    """
    groups = max(effects.sets, key=lambda each: each.size).codes
    others = np.maximum(np.bincount(groups)[groups] - 1, 1)
    leverage = np.minimum(effects.leverage, 0.9)
    pseudo = sizes
    for _ in range(constants.UNMIXING_STEPS):
        sigma = _fitted(pseudo, interval)
        of_others = (np.bincount(groups, sigma**2)[groups] - sigma**2) / others
        expected = np.sqrt((1 - leverage) * sigma**2 + leverage * of_others)
        derivative = (1 - leverage) * sigma / expected
        response = sigma + (sizes.response - expected) / derivative
        pseudo = replace(sizes, response=response).sharing_splits(sizes)
    return pseudo
