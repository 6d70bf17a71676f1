"""Westfall and Young's step-down control of the familywise error rate."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from sdcp_sm.jump_test.scan.context import ScanContext
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.signs import sign_rows

# Beyond these the signs would cost more than the fits.
_MOST_ROWS, _MOST_DRAWS = 5_000, 4_000


class SharedSigns:
    """Random signs, one for each period and draw, that several scans of the same rows share."""

    def __init__(self, reps: int, rng: np.random.Generator) -> None:
        self.reps, self._seed = min(reps, _MOST_DRAWS), int(rng.integers(2**63))

    def sup(self, scan: ScanContext) -> Floats | None:
        """Draw a scan's largest statistic. A cluster takes the sign of its earliest row."""
        if scan.nobs > _MOST_ROWS:
            return None
        rng, period = np.random.default_rng(self._seed), np.argsort(np.argsort(scan.time))
        if (groups := scan.groups) is not None:
            earliest = np.full(groups.max() + 1, scan.nobs)
            np.minimum.at(earliest, groups, period)
            period = earliest[groups]

        def signs(count: int) -> Floats:
            return sign_rows(rng, scan.nobs, count)[period].T

        return scan.multiplier_sup(signs, self.reps)


def step_down(pvalues: Floats, draws: Sequence[Floats | None]) -> Floats:
    """Adjust increasing p-values by Westfall and Young's step-down minimum-p method.

    Each test's draws are turned into p-values by their ranks. The adjusted p-value of test ``k`` is
    the chance that the least of those of tests ``k, k + 1, ...`` is at most ``pvalues[k]``. It lies
    between the raw value and Holm's, which is used where the draws are absent or too few.
    """
    adjusted = np.minimum(pvalues * np.arange(pvalues.size, 0, -1), 1.0)
    joint = [sample for sample in draws if sample is not None]
    if len(joint) == pvalues.size:
        reps = joint[0].size
        ranks = rankdata(-np.array(joint), "min", axis=1)
        least = np.minimum.accumulate(ranks[::-1], axis=0)[::-1]
        allowed = np.floor(pvalues * (reps + 1) + 1e-9)
        share = (least <= allowed[:, None]).sum(axis=1) / np.maximum(allowed, 1)
        adjusted = np.where(
            allowed >= 1, np.minimum(pvalues * np.maximum(share, 1), adjusted), adjusted
        )
    return np.maximum.accumulate(adjusted)
