"""The estimation problem of a threshold VAR: its series, their lags, and the state."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas
from sdcp_sm.data.columns.numeric import Column, read_column, read_columns
from sdcp_sm.data.options import choice
from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.design import Design, Specification
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.system import read_system, without_time
from sdcp_sm.threshold.prediction.process import Feedback
from sdcp_sm.threshold.prediction.state_dependence import nearest_lag
from sdcp_sm.threshold.var.feedback import state_filter


def position(labels: pd.Index, key: Any, argument: str) -> int:
    """Return which series `key` names. A number is a position, unless the names are numbers."""
    names = list(labels)
    if not isinstance(key, bool) and (np.isscalar(key) or isinstance(key, tuple)):
        if key in names:
            return names.index(key)
        numbered = any(isinstance(name, Integral) for name in names)
        if isinstance(key, Integral) and not numbered and 0 <= int(key) < len(names):
            return int(key)
    raise ValueError(f"`{argument}` must name one of the series, {names}, not {key!r:.60}.")


def _read_series(endog: Any) -> tuple[list[Column], pd.Index]:
    """Return the series, and their labels as the user has them."""
    series, frame = read_columns(endog, "endog", "y"), as_pandas(endog, "endog")
    if not series:
        raise ValueError("`endog` has no columns. Pass one for each series.")
    name, count = Counter(column.name for column in series).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} series of `endog` are named {name!r}; give each its own name.")
    own = isinstance(frame, pd.DataFrame) and frame.columns.nlevels == 1
    return series, pd.Index(list(frame.columns) if own else [column.name for column in series])


@dataclass(frozen=True)
class SystemVariables:
    """The checked inputs, in time order.

    The state's variable is that of `variables`, or else the series at position `own_state`.
    """

    variables: Variables
    series: list[Column]
    labels: pd.Index
    own_state: int

    @classmethod
    def read(cls, endog: Any, state: Any, exog: Any, missing: str, time: Any) -> "SystemVariables":
        """Read the arguments of a model."""
        choice("missing", missing, ("raise", "drop"))
        endog, time = without_time(endog, time)
        series, labels = _read_series(endog)
        if state is None or np.isscalar(state) or (isinstance(state, tuple) and state in labels):
            own = 0 if state is None else position(labels, state, "state")
            return cls(*read_system(series, None, exog, missing, time), labels, own)
        state = read_column(state, "state", "state")
        if missing == "raise" and np.isnan(state.values).any():
            # A moving average of a series starts late, though no value of the data is missing.
            with held_warnings():
                read_system(series, None, exog, missing, time)
                lenient = cls(*read_system(series, state, exog, "drop", time), labels, 0)
            if (found := lenient.filter) and not np.isnan(
                lenient.source.values[len(found[0]) - 1 :]
            ).any():
                missing = "drop"
        return cls(*read_system(series, state, exog, missing, time), labels, 0)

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

    @cached_property
    def least_delay(self) -> int:
        """The shortest delay at which the state holds no current or later value of the series."""
        if self.variables.state is None:
            return 1
        lag = nearest_lag(self.variables, self.series)
        return 0 if lag is None else max(1 - lag, 0)

    @property
    def source_name(self) -> str:
        """The name of `source`, unless it is that of a series with other values."""
        name, values = self.source.name, self.source.values
        namesakes = (column.values for column in self.series if column.name == name)
        other = any(not np.array_equal(each, values, equal_nan=True) for each in namesakes)
        return "state" if other else name


class SystemSample(Sample):
    """A sample whose `response` has a column for each series."""

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.response)


@dataclass(frozen=True)
class SystemProblem:
    """The inputs, the options and the lags. The state is a mean over `window` periods."""

    inputs: SystemVariables
    spec: Specification
    order: int
    delay: int
    window: int

    @property
    def n_series(self) -> int:
        """The number of equations."""
        return len(self.inputs.series)

    @property
    def n_controls(self) -> int:
        """The regressors of one equation in one regime, besides the constant."""
        return self.order * self.n_series + len(self.inputs.variables.exog)

    @cached_property
    def feedback(self) -> Feedback | None:
        """How the past of the series sets the regime, unless the state comes from outside."""
        if (found := self.inputs.filter) is None:
            return None
        kernel = np.append(np.zeros(self.delay), np.full(self.window, 1 / self.window))
        weights = np.apply_along_axis(np.convolve, 0, found[0], kernel)
        if weights[0].any():
            raise ValueError(
                "`delay` must be at least 1, not 0: the state depends on the current values of the "
                "series, which the regime is to explain."
            )
        return Feedback(weights[1:], found[1])

    @cached_property
    def state(self) -> Column:
        """The state before its delay."""
        variables = self.inputs.variables
        source = replace(self.inputs.source, name=self.inputs.source_name)
        if self.window == 1:
            return source
        total = sum(
            (variables.shifted(source, lag) for lag in range(1, self.window)), source.values
        )
        return replace(source, values=total / self.window, name=f"{source.name}.MA{self.window}")

    @cached_property
    def sample(self) -> Sample:
        """The complete rows after lagging, with a column of responses for each series."""
        variables, series, k = self.inputs.variables, self.inputs.series, self.n_controls
        self.spec.require_size(len(variables.index), k + self.n_series - 1)
        lags = [
            replace(column, values=variables.shifted(column, lag), name=f"{column.name}.L{lag}")
            for lag in range(1, self.order + 1)
            for column in series
        ]
        # As regressors, the other responses share in the deletion of incomplete rows.
        stacked = replace(variables, state=self.state, exog=[*lags, *variables.exog, *series[1:]])
        skip = max(self.order, self.delay + self.window - 1)
        sample = stacked.sample(self.delay, (), least=2, hold_back=skip)
        return replace(
            SystemSample(**vars(sample)),
            response=np.column_stack([sample.response, sample.controls[:, k:]]),
            controls=sample.controls[:, :k],
            control_names=sample.control_names[:k],
        )

    def design(self, sample: Sample | None = None) -> Design:
        """Arrange the rows, or those of `sample`, and refuse a model that they cannot determine."""
        spec = replace(self.spec, orders=(self.order * self.n_series,))
        design = Design.of(sample or self.sample, spec)
        self._require_rows(design)
        try:
            _ = design.data.orthonormal
        except ValueError:
            raise self._collinear(design) from None
        return design

    def _require_rows(self, design: Design) -> None:
        """Refuse regimes that are too small for their coefficients and their covariance."""
        spec, n, m, k = self.spec, design.data.nobs, self.n_series, self.n_controls + 1
        if spec.thresholds is not None:
            counts = np.diff(design.regime_bounds(spec.thresholds))
            short, mend = counts.min() < k + m, "Move the `thresholds`, lower"
            have = f"regime {counts.argmin()} has {counts.min()}"
        else:
            short, mend = n < spec.n_regimes * (k + m) + spec.estimated, "Lower"
            have = f"`endog` is too short, with {n} rows for {spec.n_regimes} regime"
            have += "s" * (spec.n_regimes > 1)
        if short:
            raise ValueError(
                f"Too many coefficients for the rows of a regime: each equation has {k}, from "
                f"{self.order} lags of {m} series, so a regime needs at least {k + m} rows, and "
                f"{have}. {mend} `order`, or use fewer series or regimes."
            )

    def _collinear(self, design: Design) -> ValueError:
        """Say which variable the others determine."""
        data, names = design.data, [column.name for column in self.inputs.series]
        kept = Projection.of(np.vstack([data.rows[0], data.responses])).kept[1:]
        if not kept.all():
            return ValueError(
                f"The series are collinear: {names[kept.argmin()]!r} is constant, or a linear "
                "function of the series before it, so the residual covariance is singular. Leave "
                "it out."
            )
        first = int(Projection.of(data.rows).kept.argmin())
        if first < data.width:
            return ValueError(
                f"The regressors are collinear: {data.names[first]!r} is constant or a linear "
                "function of the others. Leave it or its series out, or lower `order`. The model "
                "adds its own constant."
            )
        return ValueError(
            f"The series are collinear: {names[first - data.width]!r} is an exact linear function "
            "of the regressors and the series before it, as a trend or a lagged copy is, so the "
            "residual covariance is singular. Leave it out, or pass a trend in `exog`."
        )
