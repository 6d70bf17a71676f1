"""Recognise a state that the series themselves determine, such as a moving average or a spread.

Taken for an outside series, such a state would not respond to a shock.
"""

import numpy as np

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.threshold.design.constants import EXACT_STATE, MAX_ENTRIES, STATE_LAGS
from sdcp_sm.threshold.design.projection import Projection

# A long sample is tried on so many rows first, which rules out nearly every outside state.
_TRIAL_ROWS = 5000


def _exact_fit(state: Floats, terms: Floats) -> tuple[Floats, float] | None:
    """Return the weights and the offset that give `state` from the rows `terms`, if any do."""
    spread, centred = state.std(), terms - terms.mean(axis=1, keepdims=True)
    target, kept = state - state.mean(), np.ones(len(terms), dtype=bool)
    weights = np.zeros(len(terms))
    # The second pass leaves out the terms whose weight was rounding error.
    for _ in range(2):
        base = Projection.of(centred[kept])
        if not base.residuals(target).std() < EXACT_STATE * spread:
            return None
        weights[:] = 0.0
        weights[kept] = base.coefficients(target)
        kept = np.abs(weights) * centred.std(axis=1) > 100 * EXACT_STATE * spread
    offset = float((state - weights @ terms).mean())
    return weights, offset if abs(offset) > 1e-12 * spread else 0.0


def state_filter(variables: Variables, series: list[Column]) -> tuple[Floats, float] | None:
    """Return ``w`` and ``a`` such that the state is ``a + sum(w[l] @ y[t - l])`` on every row."""
    assert variables.state is not None
    state = variables.state.values
    for lags in STATE_LAGS:
        if (lags + 1) * len(series) * state.size > MAX_ENTRIES:
            break
        terms = np.array([variables.shifted(c, lag) for lag in range(lags + 1) for c in series])
        complete = np.isfinite(terms).all(axis=0) & np.isfinite(state)
        if complete.sum() < 2 * (len(terms) + 1):
            break
        rows = np.flatnonzero(complete)
        trial = rows[spaced(rows.size, _TRIAL_ROWS)]
        telling = trial.size < rows.size and np.ptp(state[trial]) > 0
        if telling and _exact_fit(state[trial], terms[:, trial]) is None:
            continue
        found = _exact_fit(state[rows], terms[:, rows])
        if found is not None:
            weights = found[0].reshape(lags + 1, -1)
            return weights[: np.flatnonzero(weights.any(axis=1))[-1] + 1], found[1]
    return None


def filter_text(weights: Floats, offset: float, names: list[str]) -> str:
    """Write a `state_filter` as a formula."""
    terms = [f"{offset:.4g}"] * bool(offset)
    for lag, i in zip(*np.nonzero(weights), strict=True):
        size, sign = f"{abs(weights[lag, i]):.4g}", "-" if weights[lag, i] < 0 else "+"
        terms.append(f"{sign} {f'{size} ' * (size != '1')}{names[i]}{f'.L{lag}' * bool(lag)}")
    return " ".join(terms).removeprefix("+ ")
