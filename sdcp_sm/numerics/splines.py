"""A regression-spline basis that may jump and bend at given breaks."""

import numpy as np
from scipy.interpolate import BSpline

from sdcp_sm.numerics.arrays import Floats

_MOST_KNOTS = 10


def broken_splines(x: Floats, breaks: Floats) -> Floats:
    """Return cubic B-splines, and a step and a hinge at each break: a function to a row.

    The states are sorted. There are ``1.5 n**0.2`` knots, at their quantiles.
    """
    count = min(round(1.5 * x.size**0.2), _MOST_KNOTS)
    inner = np.unique(x[np.linspace(0, x.size - 1, count + 2).astype(int)])[1:-1]
    knots = np.concatenate([[x[0]] * 4, inner, [x[-1]] * 4])
    splines = BSpline.design_matrix(x, knots, 3).toarray().T
    beyond = x - breaks[:, None]
    return np.vstack([splines, beyond >= 0, beyond.clip(min=0)])
