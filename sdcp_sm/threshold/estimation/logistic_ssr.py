"""The concentrated sum of squares of a logistic transition, over thresholds and speeds.

The transition adds the regressors ``A = x G(s)``, and takes ``u' M^- u`` off the sum of squares as
in :mod:`~sdcp_sm.threshold.estimation.scan`. Rows are summed in cells of the state first, so that a
point of the surface costs the same for any sample. Up to 1,000 distinct states each has a cell of
its own, and the surface is exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.batched_linalg import diagonals, products_between
from sdcp_sm.numerics.sorting import thin
from sdcp_sm.threshold.design.constants import LOGISTIC_CELLS
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation.scan import net_moments
from sdcp_sm.threshold.estimation.search import merged

_BATCH_ENTRIES = 1 << 16


def _cell_ends(design: Design, focus: Floats) -> Ints:
    """Cut the rows into cells, which shrink to single states at each `focus`."""
    splits, state = design.data.splits, design.data.state
    steps = np.unique(np.geomspace(1, splits.size, 100).astype(int))
    middle = np.searchsorted(splits, design.at(focus).cuts)
    near = np.add.outer(middle, np.r_[-steps, 0, steps]).clip(0, splits.size - 1)
    # Cells of equal width keep the tails of the state, where rows are few, from being lumped.
    even = np.searchsorted(state, np.linspace(state[0], state[-1], 200), "right")
    return np.unique(np.r_[thin(splits, LOGISTIC_CELLS), splits[near.ravel()], even, state.size])


@dataclass(frozen=True)
class LogisticSSR:
    """The cells' mean states, and their sums of ``x x'`` and of ``x`` times the base."""

    states: Floats
    squares: Floats
    crosses: Floats
    effects: Any
    further_effects: Floats | None
    base_ssr: float
    upper: bool

    @classmethod
    def of(
        cls, design: Design, transition: Transition, j: int, focus: Floats, free: Floats | None
    ) -> "LogisticSSR":
        """Set up the surface of transition `j`. The rows `free` are further regressors."""
        remaining, x, upper = merged(design, transition, j)
        base = design.project(remaining if free is None else np.vstack([remaining, free]))
        residuals, ends = base.residuals(design.data.response), _cell_ends(design, focus)
        state, starts = design.data.state, np.append(0, ends[:-1])
        offsets = state - np.repeat(state[starts], ends - starts)
        return cls(
            states=state[starts] + np.add.reduceat(offsets, starts) / (ends - starts),
            squares=products_between(x, x, ends),
            crosses=products_between(x, np.vstack([base.basis, residuals]), ends),
            effects=design.effects and design.effects.cell_sums(x, ends),
            further_effects=design.effects.cell_factor(x, ends) if design.effects else None,
            base_ssr=float(residuals @ residuals),
            upper=upper,
        )

    def _gains(self, thresholds: Floats, speeds: Floats) -> Floats:
        with np.errstate(over="ignore"):
            g = (self.states[:, None] - thresholds) * (speeds / (2 if self.upper else -2))
        g = 0.5 + 0.5 * np.tanh(g, out=g)
        gram = np.tensordot(self.squares, g * g, 1)
        sizes = diagonals(gram).copy()
        if self.further_effects is not None:
            swept = (self.effects @ g).reshape(len(gram), -1, g.shape[1])
            for sums in (swept, self.further_effects @ g):
                gram -= np.einsum("inm,jnm->ijm", sums, sums)
        return net_moments(gram, np.tensordot(self.crosses, g, 1), sizes).gain

    def ssr(self, thresholds: Floats, log_speeds: Floats) -> Floats:
        """Return the sum of squares at each point. The arguments broadcast."""
        thresholds, log_speeds = np.broadcast_arrays(thresholds, log_speeds)
        c, speeds = thresholds.ravel(), np.exp(log_speeds.ravel())
        step = max(32, _BATCH_ENTRIES // self.states.size)
        gains = [self._gains(c[i : i + step], speeds[i : i + step]) for i in range(0, c.size, step)]
        return np.maximum(self.base_ssr - np.concatenate(gains), 0.0).reshape(thresholds.shape)
