"""Sort a sample by its state, once, and take the units out of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.ties import TIE, sort_states
from sdcp_sm.shared.units import Units, robust_units


@dataclass(frozen=True, kw_only=True)
class SortedSample:
    """A response in increasing order of the state."""

    state: Floats
    response: Floats

    @cached_property
    def splits(self) -> Ints:
        """Each position whose state is larger than the one before it."""
        return np.flatnonzero(np.append(False, self.state[1:] > self.state[:-1]))

    @cached_property
    def tie_labels(self) -> Ints:
        """The rank of each row's state among the distinct states."""
        return np.repeat(
            np.arange(self.splits.size + 1), np.diff(self.splits, prepend=0, append=self.state.size)
        )

    @cached_property
    def tied_rows(self) -> Ints:
        """The rows that share their state with another."""
        same = self.state[1:] == self.state[:-1]
        return np.flatnonzero(np.append(same, False) | np.append(False, same))

    def sharing_splits(self, other: "SortedSample") -> Self:
        """Take the splits of `other`, which has the same states, and so spare their memory."""
        vars(self)["splits"] = other.splits
        return self

    def rows_within(self, low: float, high: float) -> tuple[int, int]:
        """Return the first position with a state in ``[low, high]``, and the one after the last."""
        return int(self.state.searchsorted(low)), int(self.state.searchsorted(high, "right"))

    def midpoints(self, splits: Ints) -> Floats:
        """Return the states halfway across the given splits."""
        return (self.state[splits - 1] + self.state[splits]) / 2


@dataclass(frozen=True)
class Layout:
    """Where each row comes from, in time order.

    `time` is its position after sorting by date, and `rows` that in the user's data. `clock` counts
    periods, and leaps from one entity to the next. `groups` numbers the clusters.
    """

    time: Ints
    rows: Ints
    clock: Ints
    groups: Ints | None = None


@dataclass(frozen=True, kw_only=True)
class StandardisedSample(SortedSample):
    """A standardised sample in increasing order of the state, and the way back."""

    order: Ints
    layout: Layout
    state_units: Units
    response_units: Units

    @classmethod
    def of(cls, state: Floats, response: Floats, layout: Layout) -> "StandardisedSample":
        """Sort and standardise a sample that is given in time order."""
        x_units = robust_units(state, "The state")
        y_units = robust_units(response, "The response")
        order, x = sort_states(x_units.remove(state), TIE)
        return cls(
            state=x,
            response=y_units.remove(response[order]),
            order=order,
            layout=layout,
            state_units=x_units,
            response_units=y_units,
        )

    def in_time_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undo the sort."""
        out = np.empty_like(values)
        out[self.order] = values
        return out
