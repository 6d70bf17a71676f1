r"""Tests on one equation's residuals, which pair rows by their periods.

On an unbroken series they are statsmodels' ``acorr_ljungbox`` and ``het_arch``. Those take the rows
as consecutive, where a pair here never spans a gap or two entities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.projection import Projection


@dataclass(frozen=True)
class TimedValues:
    """Values by entity and time, with the `clock` of a sample.

    Residuals that sum to zero in each of some `groups` are negatively correlated there, by one over
    the group's rows. That much is added back.
    """

    values: Floats
    clock: Ints
    groups: GroupIndex | None = None

    @cached_property
    def _unbroken(self) -> bool:
        return bool((np.diff(self.clock) == 1).all())

    def _pairs(self, lag: int) -> tuple[Ints, Ints]:
        """Return the rows that have one `lag` periods earlier, and those earlier rows."""
        rows = np.arange(self.clock.size)
        if self._unbroken:
            return rows[lag:], rows[:-lag]
        earlier = np.searchsorted(self.clock, self.clock - lag)
        later = np.flatnonzero(self.clock[earlier] == self.clock - lag)
        return later, earlier[later]

    def _standardised(self) -> Floats:
        centred = self.values - self.values.mean()
        centred = centred / (np.abs(centred).max() or 1.0)
        return centred / (np.sqrt(np.mean(centred**2)) or 1.0)

    def _products(self, e: Floats, lag: int) -> Floats:
        later, earlier = self._pairs(lag)
        products = e[later] * e[earlier]
        if self.groups is None:
            return products
        codes = self.groups.codes
        counts = self.groups.counts
        shared = self.groups.sums(e**2) / np.maximum(counts * (counts - 1), 1)
        return products + shared[codes[later]] * (codes[later] == codes[earlier])

    def autocorrelations(self, lags: int) -> tuple[Floats, Ints]:
        """Return the autocorrelation at lags 1 to `lags`, and the pairs behind each."""
        e = self._standardised()
        sums = [(p.sum(), p.size) for p in (self._products(e, lag + 1) for lag in range(lags))]
        totals, counts = np.transpose(sums)
        return totals / e.size, counts.astype(int)

    def ljung_box(self, lags: int) -> Floats:
        r"""Return :math:`n (n + 2) \sum_k r_k^2 / n_k` up to each lag, for :math:`n_k` pairs."""
        n = self.values.size
        correlations, counts = self.autocorrelations(lags)
        return n * (n + 2) * np.cumsum(correlations**2 / np.where(counts, counts, np.nan))

    def arch_lm(self, lags: int) -> float:
        """Return Engle's ``n R^2``, from the squares on their own first `lags` lags."""
        squares = (self.values / np.abs(self.values).max()) ** 2
        rows = np.full((lags + 1, squares.size), np.nan)
        rows[0] = 1.0
        for lag in range(1, lags + 1):
            later, earlier = self._pairs(lag)
            rows[lag, later] = squares[earlier]
        complete = ~np.isnan(rows).any(axis=0)
        target = squares[complete]
        if target.size <= lags + 1 or not np.ptp(target):
            return np.nan
        left = Projection.of(rows[:, complete]).residuals(target)
        return float(target.size * (1 - np.mean(left**2) / target.var()))

    def robust_portmanteau(self, lags: int) -> tuple[float, int, float]:
        r"""Return a p-value that holds under heteroskedasticity, and the largest autocorrelation.

        The statistic is :math:`\sum_k (\sum_t e_t e_{t-k})^2 / \sum_t e_t^2 e_{t-k}^2`. The result
        is its p-value, then the lag of that autocorrelation, then its value.
        """
        e = self._standardised()
        statistic = 0.0
        correlations = np.zeros(lags)
        tested = 0
        for lag in range(1, lags + 1):
            products = self._products(e, lag)
            if products.any():
                statistic += products.sum() ** 2 / (products @ products)
                correlations[lag - 1] = np.clip(products.mean(), -1, 1)
                tested += 1
        largest = int(np.abs(correlations).argmax())
        pvalue = float(stats.chi2.sf(statistic, tested)) if tested else 1.0
        return pvalue, largest + 1, float(correlations[largest])
