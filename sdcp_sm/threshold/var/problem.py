"""The estimation problem of a threshold VAR: its series, their lags, and the state."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas
from sdcp_sm.data.columns.numeric import Column, read_column, read_columns
from sdcp_sm.data.options import choice
from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.threshold.design.design import Design, Specification
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.state_rule import StateRule, StateSource
from sdcp_sm.threshold.design.system import position, read_system, without_time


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
class SystemVariables(StateSource):
    """The inputs of a system, with the `labels` of its series as the user has them."""

    labels: pd.Index

    @classmethod
    def read(
        cls, endog: Any, state: Any, exog: Any, missing: str, time: Any, common: Any = None
    ) -> "SystemVariables":
        """Read the arguments of a model."""
        choice("missing", missing, ("raise", "drop"))
        endog, time = without_time(endog, time)
        series, labels = _read_series(endog)

        def read(state: Column | None, missing: str, own: int = 0) -> "SystemVariables":
            return cls(*read_system(series, state, exog, missing, time, common=common), own, labels)

        if state is None or np.isscalar(state) or (isinstance(state, tuple) and state in labels):
            return read(None, missing, 0 if state is None else position(labels, state, "state"))
        state = read_column(state, "state", "state")
        if missing == "raise" and np.isnan(state.values).any():
            with held_warnings():
                read(None, missing)
                if read(state, "drop").only_starts_late:
                    missing = "drop"
        return read(state, missing)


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
    def rule(self) -> StateRule:
        """How the state follows from its variable."""
        return StateRule(self.inputs, self.delay, self.window)

    @property
    def search_width(self) -> int:
        """The columns that a search for thresholds carries along."""
        return (self.order + 1) * self.n_series

    def variant(self, order: int, delay: int, n_regimes: int) -> "SystemProblem":
        """Return another model for the same inputs."""
        return replace(self, order=order, delay=delay, spec=replace(self.spec, n_regimes=n_regimes))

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
        stacked = replace(
            variables, state=self.rule.column, exog=[*lags, *variables.exog, *series[1:]]
        )
        skip = max(self.order, self.rule.memory)
        sample = stacked.sample(self.delay, (), least=2, hold_back=skip)
        return replace(
            SystemSample(**vars(sample)),
            response=np.column_stack([sample.response, sample.controls[:, k:]]),
            controls=sample.controls[:, :k],
            control_names=sample.control_names[:k],
        )

    def design_on(self, sample: Sample) -> Design:
        """Arrange some of the rows, and refuse a model that they cannot determine."""
        n_common = sum(column.argument == "common" for column in self.inputs.variables.exog)
        spec = replace(self.spec, orders=(self.order * self.n_series,), n_common=n_common)
        design = Design.of(sample, spec)
        self._require_rows(design)
        try:
            _ = design.data.orthonormal
        except ValueError:
            raise self._collinear(design) from None
        return design

    def _require_rows(self, design: Design) -> None:
        """Refuse regimes that are too small for their coefficients and their covariance."""
        spec, n, m, k = self.spec, design.data.nobs, self.n_series, design.switching.size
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
