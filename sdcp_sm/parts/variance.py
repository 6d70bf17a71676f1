"""The built-in variance estimators."""

import numpy as np

from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.estimator.kernel import shape_of
from sdcp_sm.jump_test.scan.context import ScanContext, VarianceEstimator
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.smoothing import nadaraya_watson


def sandwich(scan: ScanContext) -> Floats:
    """Return ``sum_i w_i(x)**2 r_i**2``."""
    return scan.sandwich


def _error_variance(scan: ScanContext) -> tuple[Floats, Floats]:
    """Return the paper's ``sigma_n**2`` and ``f_n`` on the grid, both at the bandwidth ``h``."""
    x = scan.state
    h = scan.variance_bandwidth
    if scan.row_weights is None:
        squares = (scan.response - nadaraya_watson(x, scan.response, x, h)[0]) ** 2
    else:
        precisions = 1 / scan.relative_variances
        totals = nadaraya_watson(x, precisions * scan.response, x, h)[0]
        mean = totals / nadaraya_watson(x, precisions, x, h)[0]
        squares = precisions * (scan.response - mean) ** 2
    return nadaraya_watson(x, squares, scan.grid, h)


def finite_sample(scan: ScanContext) -> Floats:
    """Return ``sigma_n**2(x) sum_i w_i(x)**2 v_i``, with ``v`` the relative variances."""
    variance = _error_variance(scan)[0] * scan.jump_variance(scan.relative_variances)
    return np.where(variance > 0, variance, 0.0)


def asymptotic(scan: ScanContext) -> Floats:
    """Return the paper's limit of that, ``2 lambda_K sigma_n**2(x) / (n b f_n(x))``."""
    sigma2, density = _error_variance(scan)
    roughness = shape_of(scan.kernel).roughness(scan.degree)
    variance = scan.design_effect * 2 * roughness * sigma2 / (scan.nobs * scan.bandwidth * density)
    return np.where(variance > 0, variance, 0.0)


@hookimpl
def sdcp_variance_estimators() -> list[VarianceEstimator]:
    """Return the built-in variance estimators."""
    return [
        VarianceEstimator("sandwich", sandwich),
        VarianceEstimator("nadaraya-watson", asymptotic),
        VarianceEstimator("finite-sample", finite_sample),
    ]
