"""Collinearity with the fixed effects: which regressors they absorb, wholly or in part."""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.absorption import Absorption
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import COLLINEAR
from sdcp_sm.threshold.design.effects import FixedEffects
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.sorted_regression import SortedRegression


@dataclass(frozen=True)
class AbsorbedTerms:
    """The columns that are `dropped`, and those that are `relative`. The constant is column 0.

    A switching regressor that the effects absorb is relative: only the differences between its
    regimes are identified, so it has no coefficient in the first. They are not identified either
    if it and the state are both constant within the levels of one set.
    """

    dropped: list[int]
    relative: list[int]

    @classmethod
    def of(cls, data: SortedRegression, effects: FixedEffects, n_switching: int) -> "AbsorbedTerms":
        """Examine the constant, `n_switching` regressors after it, and the common ones."""
        redundant = np.append(True, ~Projection.of(data.regressors[1:], effects).kept)
        if redundant[1:].any():
            _refuse_repeats(data)
        fixed = [Absorption.of([each], data.root_weights) for each in _fixing_state(data, effects)]
        columns = np.flatnonzero(redundant).tolist()
        dropped = [
            j for j in columns if j > n_switching or any(_spans(e, data.rows[j]) for e in fixed)
        ]
        return cls(dropped, [j for j in columns if j not in dropped])


def _spans(effects: Absorption, values: Floats) -> bool:
    left = effects.demean(values)
    return bool(left @ left <= COLLINEAR * (values @ values))


def _fixing_state(data: SortedRegression, effects: FixedEffects) -> list[GroupIndex]:
    """Return the sets within whose levels the state is constant."""
    states = GroupIndex(np.cumsum(np.append(False, np.diff(data.state) > 0)))
    return [each for each in effects.sets if each.within(states)]


def _refuse_repeats(data: SortedRegression) -> None:
    """Refuse a regressor that the others determine without any effects, unless it is a dummy.

    A formula codes a dummy for every cell of two categories, even an empty one.
    """
    redundant = ~Projection.of(data.regressors).kept
    for j in np.flatnonzero(redundant):
        redundant[j] = np.unique(np.round(data.rows[j] / data.root_weights, 9)).size > 2
    data.require_rank(redundant)


def require_kink(data: SortedRegression, effects: FixedEffects, flat: bool) -> None:
    """Refuse a kink whose slopes the effects absorb."""
    if _fixing_state(data, effects):
        raise ValueError(
            "The fixed effects absorb the slopes of the kink: `state` is constant within the "
            "levels of one set. Leave that set out of `absorb`, or `entity_effects`."
        )
    centred = data.state - data.state[data.nobs // 2]
    if not flat and _spans(effects, data.root_weights * centred / np.abs(centred).max()):
        raise ValueError(
            "The fixed effects absorb `state`, as firm and year effects do a firm's age, so only "
            "the changes of its slope are identified. Pass flat=0 to measure the slopes from that "
            "of the first regime."
        )
