"""Sort a sample by its state, once, and take the units out of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.core.common import Floats, Ints

# States closer than this many spreads differ by rounding error alone, as 0.3 - 0.2 and 0.1 do.
_TIE = 2e-9
# Fourth powers of standardised values must stay finite.
_LARGEST = 1e50
# The quartiles of a longer series come from evenly spaced rows.
_QUANTILE_ROWS = 1 << 18
_PACKED_FROM = 1 << 14


@dataclass(frozen=True)
class Units:
    """The map between a variable's own units and standardised ones."""

    center: float
    scale: float

    def remove(self, values: Floats) -> Floats:
        """Go from the variable's own units to standardised ones."""
        with np.errstate(over="ignore"):
            return (values - self.center) / self.scale

    def restore(self, values: Floats) -> Floats:
        """Go from standardised units to the variable's own."""
        return values * self.scale + self.center


def robust_units(values: Floats, name: str) -> Units:
    """Centre on the median and scale by ``min(sd, IQR / 1.349)``.

    Where a mass point leaves no interquartile range, the median distance of the other values
    from it stands in.
    """
    least, most = float(values.min()), float(values.max())
    if 0 < (size := max(most, -least)) < 1e-150:
        raise ValueError(f"{name} has values of size {size:.3g}, too small to use; rescale it.")
    stride = values.size // _QUANTILE_ROWS * 2 + 1
    low, center, high = np.quantile(values[::stride], [0.25, 0.5, 0.75])
    farthest, rounding = max(most - center, center - least), 16 * np.finfo(float).eps * abs(center)
    if farthest <= rounding:
        raise ValueError(f"{name} is constant, up to rounding error; there is nothing to test.")
    sd = float(values.std())
    spread = (high - low) / 1.349
    if spread <= max(rounding, min(_TIE * sd, 1e-14)):
        distance = np.abs(values - center)
        spread = np.median(distance[distance > max(rounding, spread)])
    scale = float(min(sd, spread))
    if not farthest < _LARGEST * scale:
        raise ValueError(
            f"{name} has a value more than {_LARGEST:.0e} times its spread from its median; "
            "remove it or transform the series."
        )
    return Units(float(center), scale)


def _sorted(values: Floats) -> tuple[Ints, Floats]:
    """Return an order that sorts `values`, and the result.

    Sorting integers that hold a value's leading bits and its position is several times faster
    than ``argsort``. The few values that those bits cannot tell apart are then sorted among
    themselves.
    """
    if values.size < _PACKED_FROM:
        return (order := np.argsort(values)), values[order]
    position = (1 << values.size.bit_length()) - 1
    keys = values.view(np.int64) >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= values.view(np.int64)
    keys &= ~position
    keys += np.arange(values.size)
    keys.sort()
    order = keys & position
    ordered = values.take(order)
    keys -= order
    alike = keys[1:] == keys[:-1]
    rows = np.flatnonzero(np.append(alike, False) | np.append(False, alike))
    again = rows[np.argsort(ordered[rows])]
    order[rows], ordered[rows] = order[again], ordered[again]
    return order, ordered


def sort_states(state: Floats, tie: float = 0.0) -> tuple[Ints, Floats]:
    """Return the order that sorts `state`, with ties in time order, and the sorted values.

    Neighbours at most `tie` apart count as tied, and take the largest value among them.
    """
    n = state.size
    order, ordered = _sorted(state)
    tied = np.flatnonzero(np.diff(ordered) <= tie)
    if tied.size:
        member = np.zeros(n, dtype=bool)
        member[tied] = member[tied + 1] = True
        rows = np.flatnonzero(member)
        last = tied[np.append(np.diff(tied) > 1, True)] + 1
        group = np.searchsorted(last, rows)
        ordered[rows] = ordered[last][group]
        order[rows] = np.sort(group * n + order[rows]) % n
    return order, ordered


@dataclass(frozen=True)
class Ordered:
    """A standardised sample in increasing order of the state."""

    state: Floats
    response: Floats
    order: Ints
    state_units: Units
    response_units: Units

    @classmethod
    def of(cls, state: Floats, response: Floats) -> "Ordered":
        """Sort and standardise a sample that is given in time order."""
        x_units = robust_units(state, "The state")
        y_units = robust_units(response, "The response")
        order, x = sort_states(x_units.remove(state), _TIE)
        return cls(x, y_units.remove(response[order]), order, x_units, y_units)

    @cached_property
    def splits(self) -> Ints:
        """Each position whose state is larger than the one before it."""
        return np.flatnonzero(self.state[1:] > self.state[:-1]) + 1

    def rows_within(self, low: float, high: float) -> tuple[int, int]:
        """Return the first position with a state in ``[low, high]``, and the one after the last."""
        return int(self.state.searchsorted(low)), int(self.state.searchsorted(high, "right"))

    def midpoints(self, splits: Ints) -> Floats:
        """Return the states halfway across the given splits."""
        return (self.state[splits - 1] + self.state[splits]) / 2

    def in_time_order(self, values: Floats) -> Floats:
        """Undo the sort."""
        out = np.empty_like(values)
        out[self.order] = values
        return out
