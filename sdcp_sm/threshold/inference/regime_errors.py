"""The covariance of the errors in each regime, of one series or of a system."""

from itertools import pairwise

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.estimation.least_squares import Estimate


def residual_df(fit: Estimate) -> Floats:
    """Return the rows of each regime, less its own coefficients and its share of the common."""
    counts = np.diff(fit.regime_bounds)
    regimes = fit.design.terms.regimes[~fit.omitted]
    own = np.bincount(regimes[regimes != COMMON], minlength=counts.size)
    return (counts - own) * (1 - np.sum(regimes == COMMON) / (counts - own).sum())


def regime_covariances(fit: Estimate, weights: Floats | float = 1.0) -> Floats:
    """Return ``E' W E / (n - k)`` for each regime, in the data's units."""
    e = np.atleast_2d(fit.residuals) * fit.design.data.response_scales[:, None]
    weighted = e * weights
    sums = [weighted[:, a:b] @ e[:, a:b].T for a, b in pairwise(fit.regime_bounds)]
    return np.array(sums) / residual_df(fit)[:, None, None]


def covariance_draw(fit: Estimate, rng: np.random.Generator) -> Floats:
    """Draw the regimes' covariances by the Bayesian bootstrap, which allows for heavy tails."""
    parts = np.split(rng.exponential(size=fit.design.data.nobs), fit.regime_bounds[1:-1])
    return regime_covariances(fit, np.concatenate([part / part.mean() for part in parts]))
