"""Recognise a control that is itself a step in the state, and so would absorb a jump."""

import numpy as np
from scipy.linalg import LinAlgError, eigh

from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats

# A step is this many times all the change over this many distinct states on each side of it.
_DOMINANCE, _NEIGHBOURS = 3.0, 4


def _step_place(data: SortedSample, values: Floats) -> float | None:
    """Return where `values` step, if they are a function of the state with few other moves."""
    changes, splits, size = np.abs(np.diff(values)), data.splits, np.ptp(values)
    between = changes[splits - 1]
    if np.delete(changes, splits - 1).max(initial=0) > 0.01 * size or splits.size < 3:
        return None
    gaps, around = np.diff(data.state)[splits - 1], np.ones(2 * _NEIGHBOURS + 1)
    around[_NEIGHBOURS] = 0.0
    nearby, width = (np.convolve(v, around)[_NEIGHBOURS:-_NEIGHBOURS] for v in (between, gaps))
    steps = (between > _DOMINANCE * nearby * np.maximum(gaps / width, 1)) & (between > 1e-3 * size)
    steps[[0, -1]] = False
    if not steps.any() or between[~steps].sum() > 4 * size:
        return None
    return float(data.midpoints(splits[[np.argmax(between * steps)]])[0])


def find_step(data: SortedSample, controls: Floats) -> tuple[int, float] | None:
    """Return a control that steps with the state, alone or combined with others, and where.

    The combinations tried are those that change least from one state to the next, for their
    variance: the generalised eigenvectors of the two matrices.
    """
    totals, ends = controls.sum(axis=1), controls[:, [0, -1]]
    squares, lagged = controls @ controls.T, controls[:, 1:] @ controls[:, :-1].T
    gram = squares - np.outer(totals, totals) / data.state.size
    changes = 2 * squares - lagged - lagged.T - ends @ ends.T
    # A function of the state with a few steps changes far less than noise, for which this is 2.
    slow = np.diag(changes) < 0.8 * np.diag(gram)
    candidates = list(np.eye(len(controls))[slow])
    try:
        ratios, vectors = eigh(changes, gram)
        candidates += list(vectors.T[ratios < 0.8][:5])
    except LinAlgError:
        pass
    for combination in candidates:
        if (place := _step_place(data, combination @ controls)) is not None:
            return int(np.argmax(combination**2 * np.diag(gram))), place
    return None
