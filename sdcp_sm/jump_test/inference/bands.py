"""Robust bias-corrected pointwise confidence intervals for the piecewise curve.

At the test's bandwidth a local-linear fit has a bias as large as its standard error. So the
interval is that of the local-quadratic fit at the same bandwidth, which is the local-linear one
less its estimated bias (Calonico, Cattaneo and Farrell, 2018).
"""

from typing import NamedTuple

import numpy as np

from sdcp_sm.jump_test.controls.absorbed import lost_dof_factor
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.smoothing import local_quadratic
from sdcp_sm.numerics.sorting import spaced

# The design effect is computed at as many points as this many loadings allow, and interpolated.
_LOADINGS, _MOST_POINTS = 1 << 22, 200


class Band(NamedTuple):
    """The centre of each interval, its variance, and the degrees of freedom of that."""

    centre: Floats
    variance: Floats
    dof: Floats


def pointwise_band(
    errors: ErrorModel,
    at: Floats,
    bandwidth: float,
    breaks: Floats,
    data: StandardisedSample | None = None,
) -> Band:
    """Return ``sum_i l_i(x) y_i`` and ``sum_i l_i(x)**2 r_i**2``, times its design effect.

    The points `at` are sorted. Where a window is empty, all is NaN. Where the `data` had fixed
    effects removed, the design effect allows for their estimation.
    """
    x, y, residuals = errors.data.state, errors.data.response, errors.residuals(bandwidth, breaks)
    fit = local_quadratic(
        x, np.stack([y, residuals**2]), at, bandwidth, breaks, errors.data.weights
    )
    # A mean of m equally weighted squares has m degrees of freedom.
    dof = np.maximum(1 / np.maximum(fit.squared_weights, 1e-12), 1.0)
    usable = np.flatnonzero(fit.variance > 0)
    demeaning = None if data is None else data.demeaning
    if (errors.cov_type == "HC" and demeaning is None) or not usable.size:
        return Band(fit.mean, fit.variance, dof)
    count = int(np.clip(_LOADINGS // x.size, 5, _MOST_POINTS))
    anchors = usable[spaced(usable.size, count)]
    u = (x - at[anchors, None]) / bandwidth
    c, regime = fit.coefficients[:, anchors, None], np.searchsorted(breaks, x, "right")
    loadings = np.maximum(1 - u * u, 0.0) * (c[0] + u * (c[1] + u * c[2]))
    loadings = errors.data.weighted(loadings)
    loadings *= regime == np.searchsorted(breaks, at[anchors, None], "right")
    factor = 1.0
    if data is not None and demeaning is not None:
        loadings, factor = demeaning.adjoint(loadings), lost_dof_factor(data, errors)
    effect = factor * np.diag(errors.covariance(loadings, residuals)) / fit.variance[anchors]
    model_dof = [min(errors.dof(slice(None), row), 1e12) for row in loadings]
    variance = fit.variance * np.interp(at, at[anchors], effect)
    return Band(fit.mean, variance, np.minimum(dof, np.interp(at, at[anchors], model_dof)))
