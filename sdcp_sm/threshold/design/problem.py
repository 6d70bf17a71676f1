"""The estimation problem of a threshold model: its variables, lags and specification."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcp_sm.data.columns.labels import Labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.shared.absorption import singletons
from sdcp_sm.threshold.design.constants import LAG_ROWS, STATE_LAGS
from sdcp_sm.threshold.design.design import Design, Specification
from sdcp_sm.threshold.design.state_rule import StateRule, StateSource


@dataclass(frozen=True)
class ThresholdProblem:
    """The checked inputs. `delay` is None in a regression, where nothing is lagged.

    The state is a mean over `window` periods.

    A regressor whose `argument` is "state" repeats the state, and needs no values of its own
    in a prediction.
    """

    variables: Variables
    spec: Specification
    delay: int | None
    window: int = 1

    @classmethod
    def of(
        cls, variables: Variables, spec: Specification, delay: int | None, window: int = 1
    ) -> "ThresholdProblem":
        """Count the common regressors, and refuse a model that is too large."""
        count = sum(column.argument in ("common", "season") for column in variables.exog)
        problem = cls(variables, replace(spec, n_common=count), delay, window)
        problem.spec.require_size(len(variables.index), problem.order + len(variables.exog))
        return problem

    @property
    def order(self) -> int:
        """The longest lag among the regressors."""
        return max(self.spec.orders)

    @cached_property
    def response_lags(self) -> int:
        """How many regressors are lags of the response, as those of a regression may be too."""
        if self.delay is not None:
            return self.order
        sample = self.sample
        response = sample.response[:LAG_ROWS]
        controls = sample.controls[:LAG_ROWS]
        clock = sample.clock[:LAG_ROWS]
        found = np.zeros(controls.shape[1], dtype=bool)
        for lag in range(1, min(STATE_LAGS[-1], response.size // 2) + 1):
            paired = clock[lag:] - clock[:-lag] == lag
            earlier = response[:-lag][paired]
            if earlier.size and np.ptp(earlier):
                found |= (controls[lag:][paired] == earlier[:, None]).all(axis=0)
        return int(found.sum())

    @cached_property
    def inputs(self) -> StateSource:
        """The variables, as those of a system of one series."""
        return StateSource(self.variables, [self.variables.endog], 0)

    @cached_property
    def rule(self) -> StateRule:
        """How the state follows from its variable."""
        return StateRule(self.inputs, self.delay or 0, self.window)

    @property
    def search_width(self) -> int:
        """The columns that a search for thresholds carries along."""
        return 1 + self.order + len(self.variables.exog) - self.spec.n_common

    def variant(self, order: int, delay: int, n_regimes: int) -> "ThresholdProblem":
        """Return another model for the same inputs. A regression stays without a delay."""
        spec = replace(self.spec, orders=(order,), n_regimes=n_regimes)
        return replace(self, spec=spec, delay=None if self.delay is None else delay)

    def design_on(self, sample: Sample) -> Design:
        """Arrange some of the rows."""
        return Design.of(sample, self.spec)

    def columns(self, argument: str) -> list[Column]:
        """Return the variables that came in as "state", "exog" or "common"."""
        if argument == "state":
            return [] if self.variables.state is None else [self.variables.state]
        return [column for column in self.variables.exog if column.argument == argument]

    @cached_property
    def complete(self) -> Sample:
        """The complete rows after lagging, singletons among them."""
        spec = self.spec
        least = spec.terms(self.order + len(self.variables.exog)).size + spec.n_regimes + 4
        lags = range(1, self.order + 1)
        variables = self.variables
        if self.window > 1:
            variables = replace(variables, state=self.rule.column)
        return variables.sample(self.rule.delay, lags, least=least, hold_back=self.rule.memory)

    @cached_property
    def sample(self) -> Sample:
        """The rows that are fitted. A fixed effect uses up its only row, which is left out."""
        sample = self.complete
        if not (sets := self.spec.effect_labels(sample)):
            return sample
        kept = ~singletons([labels.codes for labels in sets])
        if not kept.any():
            raise ValueError(
                "`endog` is too short for `entity_effects` or `absorb`: each row is the only one "
                "of its entity or level, once other such rows are dropped."
            )
        return sample if kept.all() else sample.at(sample.time[kept])

    @property
    def listed(self) -> Sample:
        """The rows of the fitted values. Under entity effects alone, a singleton is among them."""
        return self.sample if self.spec.absorb else self.complete

    @property
    def n_singletons(self) -> int:
        """The rows that were left out as the only one of a fixed effect."""
        return self.complete.nobs - self.sample.nobs

    @cached_property
    def effect_labels(self) -> list[Labels]:
        """The sets of fixed effects, on the rows that are fitted."""
        return self.spec.effect_labels(self.sample)

    @cached_property
    def design(self) -> Design:
        """Those rows in order of the state."""
        return self.design_on(self.sample)

    @cached_property
    def used(self) -> list[int]:
        """The controls that the design has: all but the absorbed ones, and a kink's state."""
        return [self.sample.control_names.index(name) for name in self.design.data.names[1:]]
