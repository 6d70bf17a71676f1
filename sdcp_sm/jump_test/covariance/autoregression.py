"""Yule-Walker estimation of the errors' autoregression, from the residuals of a smoother."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter, lfiltic

from sdcp_sm.numerics.arrays import Bools, Floats

_MOST_LAGS = 12


@dataclass(frozen=True)
class Autoregression:
    """The process ``a_t = phi_1 a_(t-1) + ... + phi_p a_(t-p) + e_t``, fitted to `nobs` values.

    `leading` holds its autocorrelations at lags 0 to ``p``.
    """

    leading: Floats
    nobs: int

    @cached_property
    def coefficients(self) -> Floats:
        """The ``phi_j``, from the Yule-Walker equations."""
        return np.linalg.solve(toeplitz(self.leading[:-1]), self.leading[1:])

    @property
    def polynomial(self) -> Floats:
        """``(1, -phi_1, ..., -phi_p)``."""
        return np.append(1.0, -self.coefficients)

    @property
    def innovation_variance(self) -> float:
        """``Var(e) / Var(a)``."""
        return float(self.polynomial @ self.leading)

    @property
    def long_run_variance(self) -> float:
        """The sum of all autocorrelations, ``Var(e) / (Var(a) phi(1)**2)``."""
        return float(self.innovation_variance / self.polynomial.sum() ** 2)

    @property
    def dof(self) -> float:
        """``2 / Var(log long-run variance)``, by the delta method on the sum of the ``phi_j``."""
        ones = np.ones(self.coefficients.size)
        precision = ones @ np.linalg.solve(toeplitz(self.leading[:-1]), ones)
        return float(self.nobs / (2 * precision * self.long_run_variance))

    @cached_property
    def autocorrelations(self) -> Floats:
        """The autocorrelations from lag 0, for as long as they matter."""
        root = np.abs(np.roots(self.polynomial)).max(initial=0.1)
        more = int(min(np.log(1e-4) / np.log(min(root, 1 - 1e-9)), 4 * self.nobs)) + 2
        start = lfiltic([1.0], self.polynomial, self.leading[:0:-1])
        return np.append(self.leading, lfilter([1.0], self.polynomial, np.zeros(more), zi=start)[0])


def _sample_autocorrelations(values: Floats, present: Bools, lags: int) -> Floats:
    """Return the mean products over the pairs that are present, as a positive definite sequence."""
    count = np.count_nonzero(present)
    products = np.array([values[k:] @ values[: values.size - k] for k in range(lags + 1)])
    if products[0] <= 0:
        return np.eye(lags + 1)[0]
    pairs = [np.count_nonzero(present[k:] & present[: values.size - k]) for k in range(lags + 1)]
    # Without gaps these are the usual autocorrelations, with `count` as the divisor.
    filled = products / products[0] * (count - np.arange(lags + 1)) / np.maximum(pairs, 1)
    least = np.linalg.eigvalsh(toeplitz(filled))[0]
    if least < 1e-6:
        filled[1:] /= 1 + 1e-6 - least
    return filled


def _unsmoothed(sample: Floats, nobs: int, lost: float) -> Autoregression:
    """Put back what a smoother with `lost` degrees of freedom took from the autocovariances.

    Each falls short by about ``lost / nobs`` times the long-run variance, which is itself a
    function of them. A few rounds of that equation are enough, and stay clear of a unit root.
    """
    model = Autoregression(sample, nobs)
    shortfall = 0.0
    for _ in range(3):
        shortfall = min(lost / nobs * model.long_run_variance * (1 + shortfall), 1.0)
        model = Autoregression((sample + shortfall) / (1 + shortfall), nobs)
    return model


def fit_autoregression(values: Floats, present: Bools, lost: float) -> Autoregression:
    """Fit an autoregression to residuals in time order, which are zero where not `present`.

    The order is at least one, and minimises Akaike's criterion.
    """
    nobs = max(int(np.count_nonzero(present)), 3)
    lags = int(np.clip(nobs ** (1 / 3) / 1.5, 1, _MOST_LAGS))
    sample = _sample_autocorrelations(values, present, lags)
    models = [_unsmoothed(sample[: order + 1], nobs, lost) for order in range(1, lags + 1)]
    # The orders are compared on one sequence, with the first order's correction.
    shortfall = (models[0].leading[1] - sample[1]) / (1 - models[0].leading[1])
    pivots = np.diag(np.linalg.cholesky(toeplitz(sample + shortfall)))[1:]
    criterion = nobs * np.log(pivots**2) + 2 * np.arange(lags)
    return models[int(criterion.argmin())]
