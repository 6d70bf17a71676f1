"""The grid bootstrap of the GMM distance, which gives the threshold's interval.

A draw gives each entity's score a random sign, and holds the regressors and the weight fixed.
"""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.null_distribution import Simulated
from sdcp_sm.shared.signs import cluster_multipliers
from sdcp_sm.threshold.dynamic.constants import (
    BOOTSTRAP_CANDIDATES,
    NULL_THRESHOLDS,
    PLAUSIBLE_DISTANCE,
)
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations
from sdcp_sm.threshold.dynamic.gmm import TwoStepGMM
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions


@dataclass(frozen=True)
class GridBootstrap:
    """The law of the GMM distance at the true threshold, if that is each of the `nulls`."""

    nulls: Ints
    laws: list[Simulated]

    @classmethod
    def of(cls, fit: TwoStepGMM, draws: BootstrapOptions, report: Progress) -> "GridBootstrap":
        """Draw from the fit at each null. The noise is raised by Windmeijer's correction."""
        identified = np.flatnonzero(np.isfinite(fit.distances))
        plausible = np.flatnonzero(fit.distances <= PLAUSIBLE_DISTANCE * fit.inflation)
        nulls = plausible[spaced(plausible.size, NULL_THRESHOLDS)]
        parts = [each[spaced(each.size, BOOTSTRAP_CANDIDATES)] for each in (identified, plausible)]
        tried = np.unique(np.concatenate([nulls, *parts]))
        directions, places = fit.second.directions[..., tried], np.searchsorted(tried, nulls)
        bases = (directions[..., place] for place in places)
        means = [(basis @ fit.second.remainder) @ basis @ directions for basis in bases]
        scores = np.sqrt(fit.inflation) * fit.root @ fit.scores
        found: list[list[Floats]] = [[] for _ in nulls]
        entities = fit.equations.entities.size
        for count in draws.batches(max(entities, directions[:, 0].size), report, min_batch=16):
            noise = cluster_multipliers(draws.rng, count, entities) @ scores.T @ directions
            for distances, place, mean in zip(found, places, means, strict=True):
                drawn = noise + mean[:, None]
                explained = np.einsum("kbm,kbm->bm", drawn, drawn)
                distances.append(explained.max(axis=1) - explained[:, place])
        return cls(nulls, [Simulated(np.sort(np.concatenate(each))) for each in found])

    def critical_values(self, alpha: float, size: int) -> Floats:
        """Return the critical value of each of `size` candidates."""
        values = np.array([law.isf(alpha) for law in self.laws])
        if np.isinf(values).any():
            raise ValueError(
                f"{self.laws[0].draws.size} bootstrap draws are too few for `alpha` {alpha:g}; "
                "raise `reps` in fit."
            )
        return np.interp(np.arange(size), self.nulls, values)


def spanned(equations: DifferencedEquations, accepted: Ints) -> tuple[float, float]:
    """Return the ends of the accepted candidates, out to where the rejected ones begin."""
    found, state = equations.candidates, equations.levels.data.state
    first, last = accepted[0], accepted[-1]
    lower, upper = found.values[max(first - 1, 0)], found.values[min(last + 1, found.size - 1)]
    if not equations.kink:
        # A jump's fit is the same for every threshold short of the next state.
        lower = state[found.cuts[first - 1]] if first else lower
        upper = max(upper, state[found.cuts[last]])
    return float(lower), float(upper)
