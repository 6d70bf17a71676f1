"""Evenly spaced states, perhaps with gaps, on which a period can be counted in steps."""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import FEWEST_ROWS
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import median


def _steps(state: Floats, usual_gap: float) -> Floats | None:
    """Return the gaps as multiples of the usual one, if all are and most steps have a state."""
    gaps = np.diff(state) / usual_gap
    steps = gaps.round()
    even = (np.abs(gaps - steps) < constants.LATTICE_TOLERANCE * steps).all()
    return steps if even and steps.mean() <= constants.LATTICE_SPARSITY else None


@dataclass(frozen=True)
class Lattice:
    """Distinct states in increasing order, and the number of steps to each."""

    state: Floats
    steps: Ints

    @classmethod
    def of(cls, state: Floats) -> "Lattice | None":
        """Return the lattice, if every gap is near a multiple of the usual one, as for months."""
        if state.size < FEWEST_ROWS:
            return None
        usual_gap = float(median(np.diff(state[: constants.SEASON_STATES])))
        # Most states are no lattice, which their first few show.
        if _steps(state[:FEWEST_ROWS], usual_gap) is None:
            return None
        steps = _steps(state, usual_gap)
        return None if steps is None else cls(state, np.append(0, np.cumsum(steps)).astype(int))

    @property
    def length(self) -> int:
        """The number of steps that the states span, both ends included."""
        return int(self.steps[-1]) + 1

    def position(self, state: Floats) -> Floats:
        """Return the nearest step to any state, continuing at the mean spacing beyond the ends."""
        inside = state.clip(self.state[0], self.state[-1])
        beyond = (state - inside) * self.steps[-1] / (self.state[-1] - self.state[0])
        return np.round(np.interp(inside, self.state, self.steps) + beyond)

    def phase(self, period: int, state: Floats) -> Ints:
        """Return each state's step within a cycle of a whole period."""
        return (self.position(state) % period).astype(int)

    def fraction(self, period: float, state: Floats) -> Floats:
        """Return the share of a cycle that has passed at each state."""
        return self.position(state) % period / period
