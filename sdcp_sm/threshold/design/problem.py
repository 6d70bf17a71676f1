"""The estimation problem of a threshold model: its variables, lags and specification."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.threshold.design.design import Design, Specification


@dataclass(frozen=True)
class ThresholdProblem:
    """The checked inputs. `delay` is None in a regression, where nothing is lagged.

    A regressor whose `argument` is "state" repeats the state, and needs no values of its own
    in a prediction.
    """

    variables: Variables
    spec: Specification
    delay: int | None

    @classmethod
    def of(cls, variables: Variables, spec: Specification, delay: int | None) -> "ThresholdProblem":
        """Count the common regressors, and refuse a model that is too large."""
        count = sum(column.argument == "common" for column in variables.exog)
        problem = cls(variables, replace(spec, n_common=count), delay)
        problem.spec.require_size(len(variables.index), problem.order + len(variables.exog))
        return problem

    @property
    def order(self) -> int:
        """The longest lag among the regressors."""
        return max(self.spec.orders)

    @property
    def memory(self) -> int:
        """The longest lag of the response that the model reads."""
        return self.order if self.variables.state else max(self.order, self.delay or 0)

    def columns(self, argument: str) -> list[Column]:
        """Return the variables that came in as "state", "exog" or "common"."""
        if argument == "state":
            return [] if self.variables.state is None else [self.variables.state]
        return [column for column in self.variables.exog if column.argument == argument]

    def lagged(self, hold_back: int = 0) -> Sample:
        """Return the complete rows after lagging, less the first `hold_back`."""
        spec = self.spec
        least = spec.terms(self.order + len(self.variables.exog)).size + spec.n_regimes + 4
        lags = range(1, self.order + 1)
        return self.variables.sample(self.delay or 0, lags, least=least, hold_back=hold_back)

    @cached_property
    def _complete(self) -> Sample:
        return self.lagged()

    @cached_property
    def sample(self) -> Sample:
        """The rows that are fitted. An entity's effect uses up its only row, which is left out."""
        sample = self._complete
        if not self.spec.entity_effects or sample.entity is None:
            return sample
        kept = np.bincount(sample.entity)[sample.entity] > 1
        if not kept.any():
            raise ValueError("`endog` is too short for `entity_effects`: each entity has one row.")
        return sample if kept.all() else sample.at(sample.time[kept])

    @property
    def singletons(self) -> pd.Index:
        """The entities that were left out for having one row."""
        every = self._complete.entity_labels
        if every is None or self.sample is self._complete:
            return pd.Index([])
        return every[~every.isin(self.sample.entity_labels)]

    @cached_property
    def design(self) -> Design:
        """Those rows in order of the state."""
        return Design.of(self.sample, self.spec)

    @cached_property
    def used(self) -> list[int]:
        """The controls of the sample that the design has. A kink replaces the state among them."""
        return [self.sample.control_names.index(name) for name in self.design.data.names[1:]]
