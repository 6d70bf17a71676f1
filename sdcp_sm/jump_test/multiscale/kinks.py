"""Tell a kink from a jump, by the likelihood ratio of a continuous two-phase regression."""

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.numerics.splits import TwoPhaseProfile
from sdcp_sm.shared.likelihood_ratio import hansen_quantile


def kink_split(profile: TwoPhaseProfile, design_effect: float = 1.0) -> int | None:
    """Return the split of a sharp kink, if two lines that meet there fit as well as any two.

    A kink pins the split of two free lines down only loosely, and a little way off they show a
    jump that is significant and false.
    """
    limit = design_effect * hansen_quantile(0.01)
    bend = profile.joined(np.array([profile.free.argmin()]))[1][0]
    if not bend > design_effect * constants.SHARP**2:
        return None
    plausible = np.flatnonzero(profile.free < limit)
    joined = profile.joined(plausible)[0]
    return int(plausible[joined.argmin()]) if joined.min() < limit else None
