"""Recognise a control that is itself a step in the state, and so would absorb a jump."""

import numpy as np
from scipy.linalg import LinAlgError, eigh

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints


def comes_back(levels: Floats, steps: Ints) -> bool:
    """Tell whether a function of the state steps twice the same way from about the same level.

    `levels` are its values at the distinct states, and it steps after each of the `steps`. The
    dummy of a holiday or a month does. It has one effect each time, so it cannot absorb a jump.
    """
    sizes = levels[steps + 1] - levels[steps]
    for same_way in (steps[sizes > 0], steps[sizes < 0]):
        starts = levels[same_way]
        heights = np.abs(levels[same_way + 1] - starts)
        order = np.argsort(starts)
        if (np.diff(starts[order]) < heights[order][1:] / 2).any():
            return True
    return False


def _step_place(data: SortedSample, values: Floats) -> float | None:
    """Return where `values` step, if they are a function of the state with few other moves."""
    changes, splits, size = np.abs(np.diff(values)), data.splits, np.ptp(values)
    between = changes[splits - 1]
    if np.delete(changes, splits - 1).max(initial=0) > 0.01 * size or splits.size < 3:
        return None
    gaps, around = np.diff(data.state)[splits - 1], np.ones(2 * constants.STEP_NEIGHBOURS + 1)
    around[constants.STEP_NEIGHBOURS] = 0.0
    nearby, width = (
        np.convolve(v, around)[constants.STEP_NEIGHBOURS : -constants.STEP_NEIGHBOURS]
        for v in (between, gaps)
    )
    steps = (between > constants.STEP_DOMINANCE * nearby * np.maximum(gaps / width, 1)) & (
        between > 1e-3 * size
    )
    steps[[0, -1]] = False
    if not steps.any() or between[~steps].sum() > 4 * size:
        return None
    if comes_back(values[np.append(0, splits)], np.flatnonzero(steps)):
        return None
    return float(data.midpoints(splits[[np.argmax(between * steps)]])[0])


def find_step(data: SortedSample, controls: Floats) -> tuple[int, float] | None:
    """Return a control that steps with the state, alone or combined with others, and where.

    The combinations tried are those that change least from one state to the next, for their
    variance: the generalised eigenvectors of the two matrices.
    """
    controls = controls - controls.mean(axis=1, keepdims=True)
    controls /= np.abs(controls).max(axis=1, keepdims=True) + 1e-300
    ends = controls[:, [0, -1]]
    gram = controls @ controls.T
    lagged = controls[:, 1:] @ controls[:, :-1].T
    changes = 2 * gram - lagged - lagged.T - ends @ ends.T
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
