"""A variance estimator from differences between neighbouring states."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcp_sm

__all__ = ["nearest_neighbours"]


def nearest_neighbours(
    neighbours: int = 3, name: str = "nearest-neighbour"
) -> sdcp_sm.VarianceEstimator:
    """Estimate each error's variance from the responses at the nearest states.

    Parameters
    ----------
    neighbours : int, default 3
        How many neighbours each observation is compared with.
    name : str, default "nearest-neighbour"
        The estimator's name.

    Returns
    -------
    VarianceEstimator
        The estimator.

    Notes
    -----
    With ``J`` neighbours, ``sigma_i**2 = J / (J + 1) * (y_i - their mean)**2``. No neighbour is
    taken across a change point already found, and an unknown jump touches only about ``J``
    observations, where it inflates a smoother's residuals over a whole bandwidth.
    """
    if isinstance(neighbours, bool) or not isinstance(neighbours, int) or neighbours < 1:
        raise ValueError(f"`neighbours` must be a positive integer, not {neighbours!r}.")

    def function(scan: sdcp_sm.ScanContext) -> NDArray[Any]:
        walls = np.searchsorted(scan.state, scan.breaks)
        segments = zip(np.split(scan.state, walls), np.split(scan.response, walls), strict=True)
        return scan.jump_variance(np.concatenate([_squares(x, y, neighbours) for x, y in segments]))

    return sdcp_sm.VarianceEstimator(name, function)


def _squares(x: NDArray[Any], y: NDArray[Any], neighbours: int) -> NDArray[Any]:
    """Grow a run of sorted rows about each row, always towards the nearer state."""
    count = min(neighbours, x.size - 1)
    if count < 1:
        return np.zeros(x.size)
    padded, total = np.concatenate([[-np.inf], x, [np.inf]]), np.zeros(x.size)
    below, above = np.arange(x.size), np.arange(x.size) + 2
    for step in range(count):
        # Equal distances go left and right in turn, and rounding error has no say.
        left = (x - padded[below]) - (padded[above] - x) < (-1) ** step * 1e-8
        total += y[np.where(left, below, above) - 1]
        below, above = below - left, above + ~left
    return np.asarray(count / (count + 1) * (y - total / count) ** 2)


@sdcp_sm.hookimpl
def sdcp_variance_estimators() -> list[sdcp_sm.VarianceEstimator]:
    """Return the estimator with three neighbours."""
    return [nearest_neighbours()]
