"""The model's linear part: controls, a season and fixed effects, estimated together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.jump_test.controls.absorbed import without_effects
from sdcp_sm.jump_test.controls.robinson import Controls, partial_out
from sdcp_sm.jump_test.controls.step_controls import find_step
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.season.calendar import LocalTimes
from sdcp_sm.jump_test.season.selection import found_terms, given_terms
from sdcp_sm.jump_test.season.terms import Season
from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.shared.absorption import Absorption
from sdcp_sm.shared.groups import GroupIndex


@dataclass(frozen=True, kw_only=True)
class Regressors:
    """What stands beside the curve, in the user's units and in time order.

    `controls` has a column for each of the `names`, and `effects` the codes of each absorbed set.
    `local_times` is given if the states are dates. `show` writes a state for a message.
    """

    state: Floats
    controls: Floats
    names: list[str]
    effects: list[Ints]
    local_times: LocalTimes | None
    show: Callable[[float], str]

    def refuse_steps(self, data: StandardisedSample) -> None:
        """Refuse a control that would absorb a jump."""
        if not self.names or (step := find_step(data, self.controls.T[:, data.order])) is None:
            return
        control, place = step
        raise ValueError(
            f"The control {self.names[control]!r} is determined by the state: it steps at "
            f"{self.show(float(data.state_units.restore(np.array(place))))}, and would absorb any "
            "jump there. Leave it out, and give that state as `grid` to estimate its jump."
        )

    def season(self, data: StandardisedSample, period: float | None) -> Season:
        """Return the season of a `period`: none for 0, and for None any that `data` shows."""
        if period == 0:
            return Season()
        state = self.state[data.order]
        if period is not None:
            return Season.of(given_terms(data, state, self.local_times, period))
        controls = self.controls.T[:, data.order]
        return Season.of(found_terms(data, state, controls, self.local_times))

    def with_season(self, season: Season) -> tuple["Regressors", Season]:
        """Add those of the season's regressors that the controls and the effects do not span."""
        if not season.terms:
            return self, season
        columns = season.columns(self.state)
        both = np.vstack([self.controls.T, columns])
        if self.effects:
            both = Absorption.of([GroupIndex(codes) for codes in self.effects]).demean(both)
        season = season.beside(both[len(self.names) :], both[: len(self.names)])
        controls = np.hstack([self.controls, season.columns(self.state).T])
        return replace(self, controls=controls, names=[*self.names, *season.labels]), season


@dataclass(frozen=True)
class Regression:
    """A sample net of the linear part. The `season`'s regressors are the last of the `controls`."""

    data: StandardisedSample
    controls: Controls | None
    season: Season


def _within(
    data: StandardisedSample, regressors: Regressors, progress: Progress
) -> tuple[StandardisedSample, Regressors]:
    """Remove any fixed effects from the response and the controls."""
    if not regressors.effects:
        return data, regressors
    progress("fixed effects", 0.0)
    data, controls = without_effects(data, regressors.effects, regressors.controls)
    return data, replace(regressors, controls=controls)


def regress(
    data: StandardisedSample, regressors: Regressors, period: float | None, progress: Progress
) -> Regression:
    """Choose the season of a `period`, and remove the linear part by least squares."""
    within, net = _within(data, regressors, progress)
    net.refuse_steps(within)
    regressors, season = regressors.with_season(net.season(within, period))
    if season.terms:
        within, net = _within(data, regressors, progress)
    if not net.names:
        return Regression(within, None, season)
    return Regression(*partial_out(within, net.controls, net.names, progress), season)
