"""The pilot fit, refitted with its bins aligned to any large jumps.

The pilot's breaks lie between bins. A jump inside a bin leaves a misfit which, where the noise is
small, passes for a very rough mean. So large jumps are placed among the points themselves, and the
pilot is fitted again with a bin edge at each.
"""

from dataclasses import replace

import numpy as np

from sdcp_sm.jump_test.bandwidth.bins import bin_count, local_precision, winsorised
from sdcp_sm.jump_test.bandwidth.location import ANYWHERE, locate
from sdcp_sm.jump_test.bandwidth.pilot import Pilot, pilot_on
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.numerics.arrays import NO_BREAKS

# A misfit matters when it adds this much to the sum of squared standardised errors.
_MISFIT = 10.0


def _better_place(pilot: Pilot, step: float) -> float | None:
    """Return the exact place of a step, if having it at the bin's edge leaves a misfit."""
    x, y = pilot.points.state, pilot.points.response
    edge, rows = int(np.searchsorted(x, step)), max(x.size // bin_count(x.size), 5)
    before, after = slice(max(edge - 2 * rows, 0), edge), slice(edge, edge + 2 * rows)
    size = (y[after].mean() - y[before].mean()) ** 2 * pilot.precision[edge]
    if size * rows < 4 * _MISFIT:
        return None
    reach = 2 * max(x[after][-1] - step, step - x[before][0])
    place = locate(pilot, step, reach, pilot.points.breaks, ANYWHERE).point
    misplaced = abs(int(np.searchsorted(x, place)) - edge)
    return place if size * misplaced**2 / rows > _MISFIT else None


def fit_pilot(points: Points, interval: tuple[float, float]) -> Pilot:
    """Fit the pilot to the states in and around the interval."""
    points = replace(points, response=winsorised(points.response)).sharing_splits(points)
    precision = local_precision(points)
    pilot = pilot_on(points, precision, interval, NO_BREAKS)
    cuts = [place for step in pilot.steps if (place := _better_place(pilot, step)) is not None]
    return pilot_on(points, precision, interval, np.array(cuts)) if cuts else pilot
