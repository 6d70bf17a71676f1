"""Robust standardisation: the median as the centre, and ``min(sd, IQR / 1.349)`` as the spread."""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.ties import TIE

# Fourth powers of standardised values must stay finite.
_LARGEST = 1e50
# The quartiles of a longer series come from evenly spaced rows.
_QUANTILE_ROWS = 1 << 18


@dataclass(frozen=True)
class Units:
    """The map between a variable's own units and standardised ones."""

    center: float
    scale: float

    def remove(self, values: Floats) -> Floats:
        """Go from the variable's own units to standardised ones."""
        with np.errstate(over="ignore"):
            return (values - self.center) / self.scale

    def restore(self, values: Floats) -> Floats:
        """Go from standardised units to the variable's own."""
        return values * self.scale + self.center


def _quartiles(values: Floats) -> Floats:
    ordered, positions = np.sort(values), np.array([0.25, 0.5, 0.75]) * (values.size - 1)
    below = positions.astype(int)
    gaps = ordered.take(below + 1, mode="clip") - ordered[below]
    return np.asarray(ordered[below] + (positions - below) * gaps)


def weighted_median(values: Floats, weights: Floats) -> float:
    """Return the value that minimises ``sum_i w_i |v_i - m|``, or the middle of those that do."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    ends = np.searchsorted(below, below[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
    return float(values[order[ends]].mean())


def _center_and_spread(values: Floats, sd: float) -> tuple[float, float]:
    """Return the median and ``min(sd, IQR / 1.349)``. The spread is 0 if only rounding varies."""
    low, center, high = _quartiles(values[:: values.size // _QUANTILE_ROWS * 2 + 1])
    spread, rounding = (high - low) / 1.349, 16 * np.finfo(float).eps * abs(center)
    if spread <= max(rounding, min(TIE * sd, 1e-14)):
        distance = np.abs(values - center)
        distance = distance[distance > max(rounding, spread)]
        spread = np.median(distance) if distance.size else spread * (spread > rounding)
    return float(center), float(min(sd, spread))


def tie_tolerance(state: Floats) -> float:
    """Return the distance, in the state's own units, within which two states are tied."""
    size = float(np.abs(state).max()) or 1.0
    spread = _center_and_spread(state, float((state / size).std()) * size)[1]
    return TIE * spread if spread else float(np.ptp(state))


def robust_units(values: Floats, name: str) -> Units:
    """Centre on the median and scale by ``min(sd, IQR / 1.349)``.

    Where a mass point leaves no interquartile range, the median distance of the other values
    from it stands in.
    """
    least, most = float(values.min()), float(values.max())
    if 0 < (size := max(most, -least)) < 1e-150:
        raise ValueError(f"{name} has values of size {size:.3g}, too small to use; rescale it.")
    center, scale = _center_and_spread(values, float(values.std()))
    farthest = max(most - center, center - least)
    if farthest <= 16 * np.finfo(float).eps * abs(center):
        raise ValueError(f"{name} is constant, up to rounding error; there is nothing to test.")
    if not farthest < _LARGEST * scale:
        raise ValueError(
            f"{name} has a value more than {_LARGEST:.0e} times its spread from its median; "
            "remove it or transform the series."
        )
    return Units(center, scale)
