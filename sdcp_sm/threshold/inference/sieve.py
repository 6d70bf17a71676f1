r"""An autoregression for errors that are serially correlated (Bühlmann's sieve).

Along time as the state, a test of regimes and a threshold's interval rest on the errors' long-run
variance. Bartlett's kernel understates that by a quarter in a sample of 200, where

.. math:: e_t = \sum_{i=1}^p \phi_i e_{t-i} + v_t

does not. It is fitted by Burg's method, which keeps it stationary, at the order that Akaike's
criterion chooses, and at least one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri
from statsmodels.tsa.stattools import levinson_durbin_pacf, pacf_burg

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.constants import MAX_AUTOCORRELATION, SIEVE_LAGS, SIEVE_ROWS_PER_LAG


@dataclass(frozen=True)
class Sieve:
    """The partial autocorrelations of `nobs` errors."""

    partials: Floats
    nobs: int

    @classmethod
    def of(cls, residuals: Floats, trends: float) -> "Sieve":
        """Fit residuals in time order, from a fit with so many constants and other `trends`.

        Those lower a partial autocorrelation ``r`` by about ``trends (1 + r) / n``, and the first
        by a further ``2 r / n``. That is undone.
        """
        n = residuals.size
        most = int(np.clip(n // SIEVE_ROWS_PER_LAG, 1, SIEVE_LAGS))
        with np.errstate(all="ignore"):
            partials, _ = pacf_burg(residuals / np.abs(residuals).max(), most, demean=False)
        partials = np.nan_to_num(partials[1:])
        partials[0] += 2 * partials[0] / n
        partials += trends * (1 + partials) / n
        partials = partials.clip(-MAX_AUTOCORRELATION, MAX_AUTOCORRELATION)
        criterion = np.cumsum(n * np.log1p(-(partials**2)) + 2)
        return cls(partials[: criterion.argmin() + 1], n)

    @cached_property
    def polynomial(self) -> Floats:
        """``1, -phi_1, ..., -phi_p``."""
        coefficients, _ = levinson_durbin_pacf(np.append(1.0, self.partials))
        return np.append(1.0, -coefficients)

    def plausible(self, count: int) -> list["Sieve"]:
        r"""Return equally likely sieves, whose long-run variances spread as the estimate's does.

        The log of the long-run variance over the variance is :math:`2 \sum_k \tanh^{-1} \pi_k`, and
        each term's estimate has the variance :math:`1 / n (1 - \pi_k^2)`. The first takes it all.
        """
        spread = np.sqrt(np.sum(1 / (1 - self.partials**2)) / self.nobs)
        shifts = spread * ndtri((np.arange(count) + 0.5) / count)
        firsts = np.tanh(np.arctanh(self.partials[0]) + shifts)
        return [Sieve(np.append(first, self.partials[1:]), self.nobs) for first in firsts]

    def innovations(self, errors: Floats) -> Floats:
        """Return ``v``."""
        return np.asarray(lfilter(self.polynomial, 1.0, errors))

    def errors(self, innovations: Floats) -> Floats:
        """Return ``e`` for each row of ``v``."""
        return np.asarray(lfilter([1.0], self.polynomial, innovations))


def long_run_ratio(scores: Floats, trends: int) -> float:
    """Return the long-run variance of scores in time order, over their variance."""
    if not scores.any():
        return 1.0
    sieve = Sieve.of(scores, trends)
    shrinkage = np.sum(sieve.innovations(scores) ** 2) / np.sum(scores**2)
    return float(shrinkage / sieve.polynomial.sum() ** 2)
