"""The paper's bootstrap on the observed states: standard normal errors, and a noisy variance."""

import numpy as np

from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.smoothing import nadaraya_watson

# Above this many observations times grid points, the jumps are drawn from their joint normal law.
_MOST_ENTRIES = 1 << 19
_BATCH_ENTRIES = 1 << 17


def observed_states(scan: ScanContext, reps: int, rng: np.random.Generator) -> Floats:
    """Draw ``max |sum_i w_i(x) U_i| / sqrt(s**2(x) sum_i w_i(x)**2)``, for standard normal ``U``.

    Here ``s**2`` is the Nadaraya-Watson mean of the ``U_i**2`` at the variance bandwidth, so that
    the draws have the noise that ``sigma_n`` puts into the statistic. Like the paper's own, they do
    not depend on the response. Rows of one cluster at one state share their ``U``. Under
    weights, each ``w_i`` is multiplied by the root of its row's relative variance.
    """
    x, h, groups = scan.state, scan.variance_bandwidth, scan.groups
    if scan.nobs * scan.grid.size > _MOST_ENTRIES:
        return _long_series(scan, reps, rng)
    loadings = np.zeros((scan.grid.size, scan.nobs))
    for point, (rows, weights) in enumerate(scan.weights()):
        loadings[point, rows] = weights * np.sqrt(scan.relative_variances[rows])
    smoother = np.maximum(1 - ((x - scan.grid[:, None]) / h) ** 2, 0.0)
    if groups is not None:
        first = np.flatnonzero(np.append(True, (np.diff(x) != 0) | (np.diff(groups) != 0)))
        loadings, smoother = (np.add.reduceat(m, first, axis=1) for m in (loadings, smoother))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    mass = smoother.sum(axis=1, keepdims=True)
    smoother = np.divide(smoother, mass, out=np.full(smoother.shape, 1 / x.size), where=mass > 0)
    loadings, smoother = loadings.T.astype(np.float32), smoother.T.astype(np.float32)
    batch, out = max(1, _BATCH_ENTRIES // scan.nobs), np.empty(reps)
    for done in range(0, reps, batch):
        scan.report(done / reps)
        u = rng.standard_normal((min(batch, reps - done), len(loadings)), dtype=np.float32)
        out[done : done + batch] = ((u @ loadings) ** 2 / (u**2 @ smoother)).max(axis=1) ** 0.5
    return out


def _long_series(scan: ScanContext, reps: int, rng: np.random.Generator) -> Floats:
    """Draw the jumps from their normal law, and one chi-square for the variance of each draw."""
    covariance = scan.jump_covariance(scan.relative_variances)
    scale = scan.bse / np.sqrt(np.diag(covariance))
    draws = scan.normal_sup(covariance * np.outer(scale, scale), reps, rng)
    h = scan.variance_bandwidth
    density = nadaraya_watson(scan.state, scan.response, scan.grid, h)[1]
    # A kernel mean of squares has n h f(x) / int W**2 degrees of freedom, and int W**2 is 0.6.
    dof = max(float(np.median(density)) * scan.n_units * h / 0.6, 1.0)
    return np.asarray(draws / np.sqrt(rng.chisquare(dof, reps) / dof))


@hookimpl
def sdcp_bootstrap_schemes() -> list[BootstrapScheme]:
    """Return the bootstrap on the observed states."""
    return [BootstrapScheme("observed-states", observed_states)]
