"""The estimation problem of a threshold model: its variables, lags and specification."""

from dataclasses import dataclass, replace
from functools import cached_property

from sdcp_sm.data.columns.labels import Labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.shared.absorption import singletons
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
        count = sum(column.argument in ("common", "season") for column in variables.exog)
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
    def complete(self) -> Sample:
        """The complete rows, singletons among them."""
        return self.lagged()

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
        return Design.of(self.sample, self.spec)

    @cached_property
    def used(self) -> list[int]:
        """The controls that the design has: all but the absorbed ones, and a kink's state."""
        return [self.sample.control_names.index(name) for name in self.design.data.names[1:]]
