"""A line in the state, subtracted for the paper's method. That changes no jump.

The paper's kernel removes a slope only on average over the states, so what is left of a steep one
passes for a jump. A persistent series has a slope near 1, and its changes have one near 0.
"""

from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.grid import default_interval
from sdcp_sm.jump_test.pipeline import Tuning, tune
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats


def _without_line(data: StandardisedSample, breaks: Floats) -> StandardisedSample:
    """Subtract the least-squares slope that the regimes share, among the central states."""
    rows = slice(*data.rows_within(*default_interval(data, constants.LINE_TRIM)))
    x = data.state[rows]
    weights = data.weighted(np.ones(data.state.size))[rows]
    regime = np.unique(np.searchsorted(breaks, x), return_inverse=True)[1]
    centred = x - (np.bincount(regime, weights * x) / np.bincount(regime, weights))[regime]
    spread = weights @ centred**2
    slope = float(weights @ (centred * data.response[rows]) / spread) if spread > 1e-12 else 0.0
    net = replace(data, response=data.response - slope * data.state, slope=data.slope + slope)
    return net.sharing_splits(data)


def tune_without_line(data: StandardisedSample, plan: Plan) -> Tuning:
    """Tune the test on the response less a line. A line across a jump would take up part of it."""
    data = _without_line(data, NO_BREAKS)
    tuning = tune(data, plan)
    steps = tuning.choice.clear_breaks
    return tune(_without_line(data, steps), plan) if steps.size else tuning
