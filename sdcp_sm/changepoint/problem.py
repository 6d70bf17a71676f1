"""What a model hands to its fits: the lagged sample, and the work that they all share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.jump_test.minimums import FEWEST_ROWS
from sdcp_sm.jump_test.regression import Regression, Regressors, regress
from sdcp_sm.jump_test.sample import Layout, StandardisedSample
from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.shared.absorption import Absorption, singletons
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.lagged_response import lag_within_effects


def _least(controls: int) -> int:
    return FEWEST_ROWS + 2 * controls


@dataclass(frozen=True)
class ChangePointProblem:
    """The checked inputs, how they were lagged, and the sample that this left."""

    variables: Variables
    sample: Sample
    delay: int
    lags: tuple[int, ...]
    difference: bool
    #: With fixed effects: the rows that were alone in a level, and the controls that they absorb.
    n_singletons: int = 0
    absorbed_controls: tuple[str, ...] = ()
    _regressions: dict[float | None, Regression] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, variables: Variables, delay: object, lags: Sequence[int], difference: bool
    ) -> "ChangePointProblem":
        """Lag the variables. The lag that is the state is left to the mean."""
        delay = variables.checked_delay(delay)
        lags = tuple(lag for lag in lags if lag != delay or variables.state is not None)
        variables = variables.without_empty_levels(delay, lags, difference)
        least = _least(len(lags) + len(variables.exog))
        sample = variables.sample(delay, lags, least=least, difference=difference)
        problem = cls(variables, sample, delay, lags, difference)
        return _within_effects(problem, least) if sample.absorbed else problem

    def at(self, time: Ints) -> "ChangePointProblem":
        """Return the problem on the rows at the given positions in time."""
        if time.size < (least := _least(len(self.sample.control_names))):
            raise ValueError(
                f"Only {time.size} rows are complete for every state, and at least {least} are "
                "needed. Use fewer `delays`, or leave out the `candidates` with many gaps."
            )
        return replace(self, sample=self.sample.at(time))

    @property
    def self_exciting(self) -> bool:
        """Whether the state is a lag of the series itself."""
        state = self.variables.state
        if state is None:
            return True
        endog = self.variables.endog.values
        return self.delay > 0 and np.array_equal(state.values, endog, equal_nan=True)

    def weighted_by(self, factors: Floats) -> "ChangePointProblem":
        """Return the problem with each row's weight multiplied by its factor."""
        weights = factors if self.sample.weights is None else factors * self.sample.weights
        return replace(self, sample=replace(self.sample, weights=weights / weights.mean()))

    def standardised(self, progress: Progress) -> StandardisedSample:
        """Return the sample in spreads, sorted by the state."""
        sample = self.sample
        progress("sorting", 0.0)
        layout = Layout(sample.time, sample.rows, sample.clock, sample.groups, sample.second_groups)
        layout = replace(layout, self_exciting=self.self_exciting)
        return StandardisedSample.of(
            sample.state, sample.response, layout, sample.controls, sample.weights
        )

    @property
    def regressors(self) -> Regressors:
        """The controls and the effects, and what a season needs."""
        sample = self.sample
        dates = sample.state_dates
        return Regressors(
            state=sample.state,
            controls=sample.controls,
            names=sample.control_names,
            effects=[labels.codes for labels in sample.absorbed],
            local_times=None if dates is None else dates.to_stamps,
            show="{:.6g}".format if dates is None else lambda at: str(dates.to_dates(at)[0]),
        )

    def regression(self, period: float | None, progress: Progress) -> Regression:
        """Return the sorted sample less its linear part, with the season of a `period`.

        The latest is kept, since fits often differ only in other settings.
        """
        if (found := self._regressions.get(period)) is None:
            found = regress(self.standardised(progress), self.regressors, period, progress)
            self._regressions.clear()
            self._regressions[period] = found
        return found


def _within_effects(problem: ChangePointProblem, least: int) -> ChangePointProblem:
    """Drop the singletons, and the controls that the effects absorb."""
    alone = singletons([labels.codes for labels in problem.sample.absorbed])
    if (left := int(np.count_nonzero(~alone))) < least:
        raise ValueError(
            f"Only {left} rows share their level of each set in `absorb` with another row, and "
            f"at least {least} are needed."
        )
    sample = problem.sample.at(problem.sample.time[~alone])
    effects = Absorption.of([GroupIndex(labels.codes) for labels in sample.absorbed])
    values = np.vstack([sample.controls.T, sample.response])
    values -= values.mean(axis=1, keepdims=True)
    *kept, varies = np.abs(effects.demean(values)).max(axis=1) > 1e-9 * np.abs(values).max(axis=1)
    if not varies:
        raise ValueError("The effects in `absorb` determine the response; nothing is left.")
    variables, sets = [*sample.controls.T, sample.state], [each.codes for each in sample.absorbed]
    if found := lag_within_effects(variables, sample.response, sets, sample.period):
        warn(
            f"{[*sample.control_names, sample.state_name][found[0]]} is a lag of the response, and "
            "with entity effects it is correlated with the demeaned errors (Nickell's bias, of "
            "order 1 / T). See DynamicPanelThreshold.",
            DataWarning,
        )
    names = tuple(compress(sample.control_names, np.logical_not(kept)))
    if names:
        warn(f"Dropped, since the fixed effects absorb them: {', '.join(names)}.", DataWarning)
    controls = sample.controls[:, np.flatnonzero(kept)]
    sample = replace(
        sample, controls=controls, control_names=[*compress(sample.control_names, kept)]
    )
    return replace(problem, sample=sample, n_singletons=int(alone.sum()), absorbed_controls=names)
