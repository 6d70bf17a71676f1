"""Where a model's state comes from, and how the past of its series sets the regime."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.state_dependence import nearest_lag
from sdcp_sm.threshold.design.state_filter import state_filter


@dataclass(frozen=True)
class Feedback:
    """A state that the series determine: ``offset + sum(weights[l] @ y[t - 1 - l])``."""

    weights: Floats
    offset: float = 0.0

    def state(self, recent: Sequence[Floats]) -> Floats:
        """Return the state, given the series at lag 1, 2 and so on."""
        terms = zip(*np.nonzero(self.weights), strict=True)
        parts = (self.weights[j, i] * recent[j][..., i, :] for j, i in terms)
        return sum(parts, np.array(self.offset))


@dataclass(frozen=True)
class StateSource:
    """The checked inputs, in time order, and what the series tell of the state's variable.

    That variable is the state of `variables`, or else the series at position `own_state`.
    """

    variables: Variables
    series: list[Column]
    own_state: int

    @property
    def source(self) -> Column:
        """The state's variable, before any average or lag."""
        return self.variables.state or self.series[self.own_state]

    @cached_property
    def filter(self) -> tuple[Floats, float] | None:
        """The weights, by lag and series, and the offset that give `source`, if any do."""
        if self.variables.state is None:
            return np.eye(len(self.series))[[self.own_state]], 0.0
        return state_filter(self.variables, self.series)

    @property
    def only_starts_late(self) -> bool:
        """Whether the state lacks only the first values that a moving average must lack."""
        found = self.filter
        return found is not None and not np.isnan(self.source.values[len(found[0]) - 1 :]).any()

    @cached_property
    def least_delay(self) -> int:
        """The shortest delay at which the state holds no current or later value of the series."""
        if self.variables.state is None:
            return 1
        lag = nearest_lag(self.variables, self.series)
        if lag is None or (lag == 0 and self._is_regressor):
            return 0
        return max(1 - lag, 0)

    @property
    def _is_regressor(self) -> bool:
        """Whether the state is a regressor too, and so may be what moves the series."""
        values = self.source.values
        columns = self.variables.exog
        return any(np.array_equal(each.values, values, equal_nan=True) for each in columns)

    @property
    def source_name(self) -> str:
        """The name of `source`, unless it is that of a series with other values."""
        name, values = self.source.name, self.source.values
        namesakes = (column.values for column in self.series if column.name == name)
        other = any(not np.array_equal(each, values, equal_nan=True) for each in namesakes)
        return "state" if other else name


@dataclass(frozen=True)
class StateRule:
    """The state is the mean of `window` values of its variable, the last `delay` periods back."""

    inputs: StateSource
    delay: int
    window: int

    @property
    def memory(self) -> int:
        """The longest lag of the state's variable that the model reads."""
        return self.delay + self.window - 1

    @property
    def simultaneous(self) -> bool:
        """Whether the state is exactly a function of the series that it is to explain."""
        found = None if self.delay else self.inputs.filter
        return found is not None and bool(found[0][0].any())

    @cached_property
    def feedback(self) -> Feedback | None:
        """How the past of the series sets the regime, if it does."""
        found = self.inputs.filter
        if found is None or self.simultaneous:
            return None
        kernel = np.append(np.zeros(self.delay), np.full(self.window, 1 / self.window))
        weights = np.apply_along_axis(np.convolve, 0, found[0], kernel)
        return Feedback(weights[1:], found[1])

    @cached_property
    def column(self) -> Column:
        """The state before its delay."""
        variables = self.inputs.variables
        source = replace(self.inputs.source, name=self.inputs.source_name)
        if self.window == 1:
            return source
        earlier = (variables.shifted(source, lag) for lag in range(1, self.window))
        mean = sum(earlier, source.values) / self.window
        return replace(source, values=mean, name=f"{source.name}.MA{self.window}")
