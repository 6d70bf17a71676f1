"""Whether the paths of a fitted model explode.

A regime with a root above one is harmless if paths leave it, so the roots alone cannot tell.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.notes import Note
from sdcp_sm.threshold.design.constants import (
    EXPLOSIVE_RANGES,
    EXPLOSIVE_SHARE,
    STABILITY_PATHS,
    STABILITY_STEPS,
)
from sdcp_sm.threshold.prediction.process import FittedProcess


def largest_roots(lags: Floats) -> Floats:
    """Return each regime's spectral radius, from coefficients by equation, regime and lag."""
    size = lags.shape[2]
    companions = (np.vstack([each, np.eye(size)])[:size] for each in lags.swapaxes(0, 1))
    return np.array([np.abs(np.linalg.eigvals(each)).max(initial=0.0) for each in companions])


@dataclass(frozen=True)
class Stability:
    """The roots of each regime of a process, and how its long paths behave."""

    process: FittedProcess

    @cached_property
    def roots(self) -> Floats:
        """The largest modulus among the eigenvalues of each regime's companion matrix."""
        return largest_roots(self.process.lag_coefficients())

    @property
    def listed_roots(self) -> str:
        """The same, as text."""
        return ", ".join(f"{root:.3f}" for root in self.roots)

    @cached_property
    def explosive_share(self) -> float:
        """The share of long paths that leave the data far behind.

        Outside variables go round their observed values. The seed is fixed: this is no estimate.
        """
        process = self.process
        if np.abs(process.lag_coefficients()).sum(axis=2).max() < 1:
            return 0.0  # Every regime is a contraction in one and the same norm.
        sample = process.sample
        rng = np.random.default_rng(0)
        starts = rng.integers(sample.nobs, size=STABILITY_PATHS)
        bounds = np.array(process.estimate.regime_bounds)
        observed = sample.response.reshape(sample.nobs, -1)
        centre = np.median(observed, axis=0)
        reach = EXPLOSIVE_RANGES * np.ptp(observed, axis=0)
        recent = [observed[(starts - lag).clip(min=0)].T for lag in range(process.memory)]
        outside = [column.values[sample.time] for column in process.outside_regressors]
        feedback = process.feedback
        far = np.zeros(starts.size, dtype=bool)
        for step in range(1, STABILITY_STEPS + 1):
            rows = (starts + step) % sample.nobs
            with np.errstate(all="ignore"):
                state = sample.state[rows] if feedback is None else feedback.state(recent)
                regime = process.record.regimes(state)
                errors = process.innovations[:, rng.integers(bounds[regime], bounds[regime + 1])]
                paths = process.mean(recent, [values[rows] for values in outside], state) + errors
                far |= ~(np.abs(paths.T - centre) <= reach).all(axis=1)
            recent = [paths, *recent][: process.memory]
        return float(far.mean())

    def cautions(self, held: Sequence[int] | None = None) -> Iterator[Note]:
        """Say how the paths explode, if they do: left to the model, or `held` in some regimes."""
        if np.isnan(self.process.record.reported_thresholds).any():
            return  # Nor are the roots identified.
        if held is not None:
            unstable = [j for j in held if self.roots[j] > 1]
            if not unstable:
                return
            why = f"Paths are held in regime {unstable[0]}, which is explosive by itself"
        elif self.explosive_share >= EXPLOSIVE_SHARE:
            why = (
                f"The fitted model is explosive: within {STABILITY_STEPS} periods, "
                f"{self.explosive_share:.1%} of simulated paths stray over {EXPLOSIVE_RANGES} "
                "times the range of the data"
            )
        else:
            return
        yield Note(
            f"{why} (the largest root of each regime: {self.listed_roots}). Forecasts and impulse "
            "responses can grow without bound, so trust only short horizons.",
            "Difference any trending series, or lower `order`.",
        )
