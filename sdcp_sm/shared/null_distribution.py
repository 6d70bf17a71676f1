"""The null distribution of a supremum statistic, simulated or in closed form."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from sdcp_sm.numerics.arrays import Floats


@runtime_checkable
class NullDistribution(Protocol):
    """What the test needs of a law. SciPy's frozen distributions have it."""

    def sf(self, x: Any, /) -> Any:
        """Return the probability of a value at least as large as `x`."""

    def isf(self, q: Any, /) -> Any:
        """Return the value beyond which the probability is at most `q`."""


@dataclass(frozen=True)
class Simulated:
    """The distribution of sorted bootstrap draws, with the observed value counted as one of them.

    A test with only the `share` ``w`` of the level counts each draw ``1 / w`` times. The least
    p-value is then still ``1 / (reps + 1)``.
    """

    draws: Floats
    share: float = 1.0

    def _pvalue(self, exceeding: Any) -> Any:
        return (1 + exceeding / self.share) / (self.draws.size + 1)

    def sf(self, x: float, /) -> float:
        """Return ``(1 + #{draws >= x} / share) / (reps + 1)``."""
        return float(self._pvalue(self.draws.size - np.searchsorted(self.draws, x)))

    def isf(self, q: float, /) -> float:
        """Return the value that `x` must exceed for ``sf(x) <= q``."""
        reps = self.draws.size
        rank = np.count_nonzero(self._pvalue(np.arange(reps)) <= q)
        return float(self.draws[reps - rank]) if rank else np.inf


@dataclass(frozen=True)
class _Adjusted:
    """A closed form, with its values multiplied by a `factor` and its tail divided by a `share`."""

    null: NullDistribution
    factor: float = 1.0
    share: float = 1.0

    def sf(self, x: float, /) -> float:
        with np.errstate(all="ignore"):
            return float(self.null.sf(x / self.factor)) / self.share

    def isf(self, q: float, /) -> float:
        return float(self.null.isf(q * self.share) * self.factor)


def scaled(null: NullDistribution, factor: float) -> NullDistribution:
    """Return the distribution of a statistic times a positive `factor`."""
    if isinstance(null, Simulated):
        return replace(null, draws=factor * null.draws)
    return _Adjusted(null, factor=factor)


def weighted(null: NullDistribution, share: float) -> NullDistribution:
    """Return p-values and critical values for a test that has only a `share` of the level."""
    if isinstance(null, Simulated):
        return replace(null, share=share)
    return _Adjusted(null, share=share)


@dataclass(frozen=True)
class _ScaleMixture:
    """A law in closed form, whose values are divided by one of some equally likely `scales`."""

    law: NullDistribution
    scales: Floats

    def sf(self, x: float, /) -> float:
        return float(np.mean(self.law.sf(x * self.scales)))

    def isf(self, q: float, /) -> float:
        ends = np.sort(float(self.law.isf(q)) / self.scales[[0, -1]])
        return float(brentq(lambda x: self.sf(x) - q, *ends, xtol=1e-13))


def studentised(law: NullDistribution, dof: float, rng: np.random.Generator) -> NullDistribution:
    """Return the law of ``X / sqrt(chi2(dof) / dof)``, for a variance that is itself estimated."""
    if dof > 1e6:
        return law
    count = law.draws.size if isinstance(law, Simulated) else 500
    scales = np.sqrt(chdtri(dof, (np.arange(count) + 0.5) / count) / dof)
    if isinstance(law, Simulated):
        return Simulated(np.sort(law.draws / rng.permutation(scales)))
    return _ScaleMixture(law, scales)


def pvalue(law: NullDistribution, statistic: float) -> float:
    """Return a p-value in (0, 1]. A statistic that is not finite is refused, never rejected."""
    if not np.isfinite(statistic):
        raise ValueError("The test statistic is not finite, so it has no p-value.")
    return float(np.clip(law.sf(statistic), np.finfo(float).tiny, 1.0))
