"""Two variance estimators: from differences between neighbouring states, and HC3."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

import sdcp_sm

__all__ = ["nearest_neighbours"]


def nearest_neighbours(
    neighbours: int = 3, span: int | None = None, name: str = "nearest-neighbour"
) -> sdcp_sm.VarianceEstimator:
    """Estimate each error's variance from the responses at the nearest states.

    Parameters
    ----------
    neighbours : int, default 3
        How many neighbours each observation is compared with.
    span : int, optional
        The rows, in order of the state, over which the variances are then averaged. The default
        is ``6 * sqrt(nobs)``. Without averaging, a run of errors with one sign makes both a large
        jump and small differences, and the test rejects too often.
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
    observations, where it inflates a smoother's residuals over a whole bandwidth. Under weights,
    each square is taken relative to the variances that the weights imply. A difference misses
    what neighbours share, so under correlated errors the variances are scaled up to the residuals'
    mean square.
    """
    for argument, value in (("neighbours", neighbours), ("span", 1 if span is None else span)):
        if isinstance(value, bool) or not isinstance(value, int) or value < 1:
            raise ValueError(f"`{argument}` must be a positive integer, not {value!r}.")

    def function(scan: sdcp_sm.ScanContext) -> NDArray[Any]:
        rows = span or int(6 * scan.nobs**0.5)
        columns = np.array([scan.state, scan.response, scan.relative_variances])
        segments = np.split(columns, np.searchsorted(scan.state, scan.breaks), axis=1)
        smoothed = [
            uniform_filter1d(_squares(x, y, variances, neighbours), rows)
            for x, y, variances in segments
            if x.size
        ]
        variances = np.concatenate(smoothed) * scan.relative_variances
        if scan.cov_type != "HC" and variances.any():
            variances *= max(np.mean(scan.residuals**2) / variances.mean(), 1.0)
        return scan.jump_variance(variances)

    return sdcp_sm.VarianceEstimator(name, function)


def _squares(
    x: NDArray[Any], y: NDArray[Any], variances: NDArray[Any], neighbours: int
) -> NDArray[Any]:
    """Grow a run of sorted rows about each row, always towards the nearer state."""
    count = min(neighbours, x.size - 1)
    if count < 1:
        return np.zeros(x.size)
    padded, total = np.concatenate([[-np.inf], x, [np.inf]]), np.zeros(x.size)
    below, above = np.arange(x.size), np.arange(x.size) + 2
    total_variance = np.zeros(x.size)
    for step in range(count):
        # Equal distances go left and right in turn, and rounding error has no say.
        left = (x - padded[below]) - (padded[above] - x) < (-1) ** step * 1e-8
        nearest = np.where(left, below, above) - 1
        total += y[nearest]
        total_variance += variances[nearest]
        below, above = below - left, above + ~left
    return np.asarray((y - total / count) ** 2 / (variances + total_variance / count**2))


def _hc3(scan: sdcp_sm.ScanContext) -> NDArray[Any]:
    """Return ``sum_i w_i(x)**2 (e_i / (1 - leverage_i))**2``. An isolated row counts as zero."""
    free = 1 - scan.leverage
    deleted = np.divide(scan.raw_residuals, free, out=np.zeros(scan.nobs), where=free > 1e-6)
    return scan.jump_variance(deleted**2)


@sdcp_sm.hookimpl
def sdcp_variance_estimators() -> list[sdcp_sm.VarianceEstimator]:
    """Return the estimator with three neighbours, and HC3."""
    return [nearest_neighbours(), sdcp_sm.VarianceEstimator("hc3", _hc3)]
