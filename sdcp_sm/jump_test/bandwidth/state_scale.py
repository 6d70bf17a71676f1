"""A Box-Cox scale for a skewed state, chosen by the pilot's marginal likelihood.

Whether the mean jumps does not depend on a monotone change of the state, but one bandwidth suits
the whole interval only on a scale on which the mean is about as smooth everywhere.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.bins import local_precision
from sdcp_sm.jump_test.bandwidth.pilot import log_evidence
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.sample import SortedSample, StandardisedSample
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.units import Units, robust_units

# Rows enough to choose between three scales.
_MOST_ROWS = 20_000


def _interpolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """Interpolate, and continue the first and the last piece."""
    first, last = (y[1] - y[0]) / (x[1] - x[0]), (y[-1] - y[-2]) / (x[-1] - x[-2])
    beyond = first * np.minimum(at - x[0], 0) + last * np.maximum(at - x[-1], 0)
    return np.asarray(np.interp(at, x, y) + beyond)


@dataclass(frozen=True)
class BoxCoxUnits(Units):
    """The map from a state's own units to a standardised Box-Cox transform of it.

    The transform has the `power` and the `origin`. It is linear between the distinct states, so a
    gap's midpoint stays its midpoint. `scale` is the slope of the way back at the median.
    """

    linear: Units
    power: float
    origin: float
    before: Floats
    after: Floats

    def remove(self, values: Floats) -> Floats:
        """Go from the variable's own units to the transformed ones."""
        return self.from_linear(self.linear.remove(values))

    def restore(self, values: Floats) -> Floats:
        """Go from the transformed units to the variable's own."""
        return self.linear.restore(self.to_linear(values))

    def from_linear(self, values: Floats) -> Floats:
        """Transform states that were only standardised."""
        return _interpolate(values, self.before, self.after)

    def to_linear(self, values: Floats) -> Floats:
        """Undo :meth:`from_linear`."""
        return _interpolate(values, self.after, self.before)


def _box_cox(data: StandardisedSample, origin: float, nearest: float, power: float) -> BoxCoxUnits:
    """Transform the distance from `origin`; within `nearest` of it, by a straight line."""
    distinct, side = data.state[np.append(0, data.splits)], -np.sign(origin)
    distance = side * (distinct - origin)
    values = special.boxcox(np.maximum(distance, nearest), power)
    values = side * (values + np.minimum(distance - nearest, 0) * nearest ** (power - 1))
    units, linear = robust_units(values[data.tie_labels], "The state"), data.state_units
    after = units.remove(values)
    # Distinct states must stay distinct, however the transform rounds.
    after = np.maximum.accumulate(after) + 1e-12 * np.arange(after.size)
    return BoxCoxUnits(
        center=linear.center,
        scale=linear.scale * units.scale * abs(origin) ** (1 - power),
        linear=linear,
        power=power,
        origin=float(linear.restore(np.array(origin))),
        before=distinct,
        after=after,
    )


def _on_scale(data: StandardisedSample, units: BoxCoxUnits) -> StandardisedSample:
    state, breaks = units.after[data.tie_labels], units.from_linear(data.breaks)
    return replace(data, state=state, breaks=breaks, state_units=units).sharing_splits(data)


def lognormal_origin(data: SortedSample) -> tuple[float, float] | None:
    """Return the origin of a three-parameter lognormal for the state, and a least distance from it.

    With ``L, M, U`` the 2.5, 50 and 97.5 % quantiles, the origin ``(L U - M**2) / (L + U - 2 M)``
    puts their logs evenly apart. The distance is a tenth of that from the origin to the nearer of
    ``L`` and ``U``. A state that is not skewed gives None.
    """
    x = data.state
    low, middle, high = x[
        (np.array([constants.SKEW_TAIL, 0.5, 1 - constants.SKEW_TAIL]) * x.size).astype(int)
    ]
    if middle in (low, high):  # A mass point at one end: let the distinct states speak.
        low, middle, high = np.quantile(
            x[np.append(0, data.splits)], [constants.SKEW_TAIL, 0.5, 1 - constants.SKEW_TAIL]
        )
    short, long = sorted([middle - low, high - middle])
    if not long > constants.SKEWED * short > 0:
        return None
    origin = middle + (middle - low) * (high - middle) / (2 * middle - low - high)
    return float(origin), float(short**2 / (long - short) / 10)


def on_smoothest_scale(data: StandardisedSample) -> StandardisedSample:
    """Return the sample on the state's own scale or, if that is skewed, on its root or its log."""
    if (shape := lognormal_origin(data)) is None:
        return data
    x, (origin, nearest) = data.state, shape
    candidates = [
        data,
        *(_on_scale(data, _box_cox(data, origin, nearest, p)) for p in constants.BOX_COX_POWERS),
    ]
    rows = slice(
        int(constants.SKEW_TAIL * x.size),
        int((1 - constants.SKEW_TAIL) * x.size),
        x.size // _MOST_ROWS + 1,
    )
    thinned = (
        SortedSample(
            state=each.state[rows],
            response=each.response[rows],
            breaks=each.breaks,
            weights=None if each.weights is None else each.weights[rows],
        )
        for each in candidates
    )
    points = [ErrorModel(each).points for each in thinned]
    if not points[0].splits.size:
        return data
    precision = local_precision(points[-1])
    evidence = [log_evidence(each, precision) for each in points]
    return candidates[int(np.argmax(evidence))]
