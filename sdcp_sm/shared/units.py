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


def robust_units(values: Floats, name: str) -> Units:
    """Centre on the median and scale by ``min(sd, IQR / 1.349)``.

    Where a mass point leaves no interquartile range, the median distance of the other values
    from it stands in.
    """
    least, most = float(values.min()), float(values.max())
    if 0 < (size := max(most, -least)) < 1e-150:
        raise ValueError(f"{name} has values of size {size:.3g}, too small to use; rescale it.")
    stride = values.size // _QUANTILE_ROWS * 2 + 1
    low, center, high = _quartiles(values[::stride])
    farthest, rounding = max(most - center, center - least), 16 * np.finfo(float).eps * abs(center)
    if farthest <= rounding:
        raise ValueError(f"{name} is constant, up to rounding error; there is nothing to test.")
    sd = float(values.std())
    spread = (high - low) / 1.349
    if spread <= max(rounding, min(TIE * sd, 1e-14)):
        distance = np.abs(values - center)
        spread = np.median(distance[distance > max(rounding, spread)])
    scale = float(min(sd, spread))
    if not farthest < _LARGEST * scale:
        raise ValueError(
            f"{name} has a value more than {_LARGEST:.0e} times its spread from its median; "
            "remove it or transform the series."
        )
    return Units(float(center), scale)
