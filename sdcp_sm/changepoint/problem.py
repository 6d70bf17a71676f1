"""What a model hands to its fits: the lagged sample, and the work that they all share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.jump_test.controls.robinson import Controls, partial_out
from sdcp_sm.jump_test.minimums import FEWEST_ROWS
from sdcp_sm.jump_test.sample import Layout, StandardisedSample
from sdcp_sm.numerics.arrays import Ints, Progress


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
    _prepared: list[tuple[StandardisedSample, Controls | None]] = field(
        default_factory=list, init=False
    )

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
        return cls(variables, sample, delay, lags, difference)

    def at(self, time: Ints) -> "ChangePointProblem":
        """Return the problem on the rows at the given positions in time."""
        if time.size < (least := _least(len(self.sample.control_names))):
            raise ValueError(
                f"Only {time.size} rows are complete for every state, and at least {least} are "
                "needed. Use fewer `delays`, or leave out the `candidates` with many gaps."
            )
        return replace(self, sample=self.sample.at(time))

    def prepared(self, progress: Progress) -> tuple[StandardisedSample, Controls | None]:
        """Return the sorted sample, with the controls' effect removed. It is made once."""
        if not self._prepared:
            sample, names = self.sample, self.sample.control_names
            progress("sorting", 0.0)
            layout = Layout(
                sample.time, sample.rows, sample.clock, sample.groups, sample.second_groups
            )
            data = StandardisedSample.of(
                sample.state, sample.response, layout, sample.controls, sample.weights
            )
            self._prepared.append(
                partial_out(data, sample.controls, names, progress) if names else (data, None)
            )
        return self._prepared[0]
