"""The sample, standardised and sorted by its state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sdcp_sm.jump_test.fixed_effects import SeriesDemeaning
from sdcp_sm.numerics.arrays import NO_BREAKS, Bools, Floats, Ints
from sdcp_sm.numerics.sorting import order_within_runs, stable_order
from sdcp_sm.shared.groups import first_appearance
from sdcp_sm.shared.ties import TIE, sort_states
from sdcp_sm.shared.units import Units, robust_units


def _in_runs(same: Bools) -> Ints:
    """Return the positions that are the `same` as the one before or the one after."""
    return np.flatnonzero(np.append(same, False) | np.append(False, same))


def _tied_rows(state: Floats) -> Ints:
    return _in_runs(state[1:] == state[:-1])


def _rounded(values: Floats) -> Floats:
    """Return values on a fine lattice, so that rounding error does not order equal ones."""
    low, high = values.min(), values.max()
    return np.floor((values - low) / ((high - low) or 1.0) * 1e11 + np.euler_gamma)


def _cluster_keys(groups: Ints | None, *variables: Floats) -> list[Floats]:
    """Return each row's cluster means, which tell clusters apart whatever their labels."""
    if groups is None:
        return []
    counts = np.bincount(groups).clip(min=1)
    return [(np.bincount(groups, values) / counts)[groups] for values in variables]


def _control_key(controls: Floats | None, response: Floats) -> list[Floats]:
    """Return the controls' least-squares fit, which does not depend on their order or coding."""
    if controls is None or not controls.size:
        return []
    centred = controls - controls.mean(axis=0)
    centred /= np.abs(centred).max(axis=0) + 1e-300
    return [centred @ np.linalg.lstsq(centred.T @ centred, response @ centred, 1e-12)[0]]


def _canonical_order(x: Floats, y: Floats, keys: Callable[[], list[Floats]] | None) -> Ints:
    """Order the rows at each tied state by their values alone, and yet as if at random.

    They are sorted by the response, whichever its sign, and by any `keys`, and then dealt by a
    fixed permutation. So no result depends on the order in which they came, and a difference
    between neighbours still measures the noise.
    """
    y = _rounded(y if (x - x.mean()) @ y >= 0 else -y)
    ties = np.append(0, np.cumsum(x[1:] > x[:-1]))

    by_value = order_within_runs(ties, y.astype(np.int64))
    ordered = y[by_value]
    if (same := (ordered[1:] == ordered[:-1]) & (x[1:] == x[:-1])).any():
        if keys is None:
            by_value = np.argsort(y)
            by_value = by_value[stable_order(ties[by_value])]
        else:
            at = _in_runs(same)
            rows = by_value[at]
            by_value[at] = rows[np.lexsort([*(_rounded(k)[rows] for k in keys()), y[rows], x[at]])]
    turns: Ints = np.empty(x.size, np.int32) if x.size < 2**31 else np.empty(x.size, np.int64)
    turns[np.random.default_rng(0).permutation(x.size)] = np.arange(x.size)
    return by_value[order_within_runs(ties, turns)]


@dataclass(frozen=True, kw_only=True)
class SortedSample:
    """A response in increasing order of the state, and any `breaks` at which it plainly jumps.

    `weights`, if there are any, have mean one.
    """

    state: Floats
    response: Floats
    breaks: Floats = field(default_factory=lambda: NO_BREAKS)
    weights: Floats | None = None

    def on_rows(self, rows: Ints, totals: Floats) -> Floats:
        """Return values that are zero but at `rows`, where they are `totals` once weighted."""
        values = np.zeros(self.state.size)
        values[rows] = totals if self.weights is None else totals / self.weights[rows]
        return values

    def weighted(self, values: Floats) -> Floats:
        """Multiply each row's value by its weight."""
        return values if self.weights is None else values * self.weights

    @cached_property
    def splits(self) -> Ints:
        """Each position whose state is larger than the one before it."""
        return np.flatnonzero(np.append(False, self.state[1:] > self.state[:-1]))

    @cached_property
    def tie_labels(self) -> Ints:
        """The rank of each row's state among the distinct states."""
        labels = np.zeros(self.state.size, dtype=np.intp)
        np.greater(self.state[1:], self.state[:-1], out=labels[1:])
        return np.cumsum(labels, out=labels)

    @cached_property
    def tied_rows(self) -> Ints:
        """The rows that share their state with another."""
        return _tied_rows(self.state)

    @cached_property
    def ties(self) -> Ints:
        """For each of the `tied_rows`, the rank of its state among the states that are shared."""
        state = self.state[self.tied_rows]
        return np.cumsum(np.diff(state, prepend=state[:1]) > 0)

    def sharing_splits(self, other: "SortedSample") -> Self:
        """Take what `other` knows of its rows, which are the same, to spare time and memory."""
        vars(self)["splits"] = other.splits
        for name in ("tied_rows", "ties", "clusterings"):
            if name in vars(other) and hasattr(type(self), name):
                vars(self)[name] = vars(other)[name]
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
    periods, and leaps from one entity to the next. `groups` numbers the clusters, and
    `second_groups` those of a two-way clustering.
    """

    time: Ints
    rows: Ints
    clock: Ints
    groups: Ints | None = None
    second_groups: Ints | None = None
    #: Whether the state is a lag of the response.
    self_exciting: bool = False


@dataclass(frozen=True, kw_only=True)
class StandardisedSample(SortedSample):
    """A standardised sample in increasing order of the state, and the way back."""

    order: Ints
    layout: Layout
    state_units: Units
    response_units: Units
    #: The slope of a line in the state that was subtracted from the response.
    slope: float = 0.0
    #: The map that removed any fixed effects from the response.
    demeaning: SeriesDemeaning | None = None
    #: Where the response is a pseudo-observation, what the observed one exceeds it by.
    excess: Floats | None = None
    #: What is added to pseudo-observations to place change points, and the dispersion of the sums.
    placing: tuple[Floats, float] | None = None

    @classmethod
    def of(
        cls,
        state: Floats,
        response: Floats,
        layout: Layout,
        controls: Floats | None = None,
        weights: Floats | None = None,
    ) -> "StandardisedSample":
        """Sort and standardise a sample in time order. The `controls` only order tied rows."""
        x_units = robust_units(state, "The state")
        y_units = robust_units(response, "The response")
        order, x = sort_states(x_units.remove(state), TIE)
        y = y_units.remove(response[order])
        if (rows := _tied_rows(x)).size:
            clusterings = layout.groups, layout.second_groups

            def keys() -> list[Floats]:
                by_cluster = (_cluster_keys(g, state, response) for g in clusterings)
                found = [*chain(*by_cluster), *_control_key(controls, response)]
                found += [] if weights is None else [weights]
                # Equal rows of one cluster still differ in time, which is the last key to count.
                return [1.0 * order[rows], *(k[order[rows]] for k in found)]

            keyed = any(v is not None and v.size for v in (*clusterings, controls, weights))
            shuffled = rows[_canonical_order(x[rows], y[rows], keys if keyed else None)]
            order[rows], y[rows] = order[shuffled], y[shuffled]
        return cls(
            state=x,
            response=y,
            weights=None if weights is None else weights[order],
            order=order,
            layout=layout,
            state_units=x_units,
            response_units=y_units,
        )

    @cached_property
    def clusterings(self) -> list[Ints]:
        """The sorted rows' clusters, in each of the ways that the user gave."""
        layout = self.layout
        return [g[self.order] for g in (layout.groups, layout.second_groups) if g is not None]

    def periods(self, longest_gap: int) -> Ints:
        """Return the sorted rows' periods on one time axis, with no step over `longest_gap`.

        Entities follow each other as their lowest states do, so that their labels do not matter.
        """
        steps = np.diff(self.layout.clock, prepend=self.layout.clock[0] - longest_gap)
        time: Ints | slice = slice(None)
        if (starts := steps > max(steps.size, longest_gap)).any():
            ranks = first_appearance(np.cumsum(starts, dtype=np.intp)[self.order])[0]
            time = stable_order(self.in_time_order(ranks))
        periods = np.empty_like(steps)
        periods[time] = np.cumsum(np.minimum(steps[time], longest_gap)) - longest_gap
        return periods[self.order]

    def in_time_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undo the sort."""
        out = np.empty_like(values)
        out[self.order] = values
        return out
