"""The first-differenced equations of a dynamic panel, and their moments at every threshold."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.numerics.batched_linalg import cholesky
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.shared.groups import GroupIndex, first_appearance
from sdcp_sm.threshold.design.constants import MOMENT_ENTRIES
from sdcp_sm.threshold.design.design import Candidates, Design, Specification
from sdcp_sm.threshold.design.limits import require_size
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.dynamic.constants import MIN_CANDIDATES
from sdcp_sm.threshold.dynamic.exogeneity import TimedVariable
from sdcp_sm.threshold.dynamic.instruments import InstrumentOptions, InstrumentSet, differencing
from sdcp_sm.threshold.dynamic.mixed_rows import MixedRows

_Rows = TypeVar("_Rows", Floats, MixedRows)

_TOO_FEW_PERIODS = (
    "Too few periods: no entity has three in a row. The lag takes one period and the first "
    "difference another."
)


@dataclass(frozen=True)
class MomentConditions:
    """The instruments' products with the response, the linear regressors and their changes.

    `changes` has the axes (regressor, instrument, candidate), and sums over the upper regime.
    """

    response: Floats
    linear: Floats
    changes: Floats

    def weighted(self, root: Floats) -> "MomentConditions":
        """Return the moments in which the weight matrix ``root' root`` is the identity."""
        return MomentConditions(root @ self.response, root @ self.linear, root @ self.changes)

    def at(self, candidate: int) -> Floats:
        """Return ``Z'X`` at one candidate."""
        return np.hstack([self.linear, self.changes[..., candidate].T])


def _level_rows(variables: Variables) -> tuple[Sample, int]:
    """Return the rows that enter a difference, and how many other complete rows there are."""
    if variables.entity is None:
        raise ValueError("The model needs a panel: pass `entity`, with several labels.")
    if np.isnan(
        variables.shifted(variables.endog, 2) + variables.shifted(variables.endog, 1)
    ).all():
        raise ValueError(_TOO_FEW_PERIODS)
    require_size(len(variables.index), len(variables.exog) + 1)
    sample = variables.sample(int(variables.state is None), [1], least=2)
    used = sample.follows | np.append(sample.follows[1:], False)
    if not used.any():
        raise ValueError(_TOO_FEW_PERIODS)
    return sample.at(sample.time[used]), int((~used).sum())


def _rescaled(variables: Iterable[Floats], size: int) -> MixedRows:
    """Return variables less their medians, which leaves a dummy sparse, and at most 1 in size."""
    centred = (values - np.median(values[:: size // 1000 + 1]) for values in variables)
    return MixedRows.of((values / (np.abs(values).max() or 1) for values in centred), size)


def _redundant(rows: MixedRows, operator: Any) -> Bools:
    """Return which variables are, once differenced, a linear function of those before them."""
    differences = rows.mapped(operator)
    size = operator.shape[1]
    squares = np.diag(rows.cross(rows)) - (rows @ np.ones(size)) ** 2 / size
    return ~cholesky(differences.cross(differences)[..., None], squares[:, None])[1][:, 0]


def _without_absorbed(sample: Sample, n_common: int) -> tuple[Sample, list[str]]:
    """Drop the common regressors that differencing removes, and name them."""
    redundant = _redundant(_rescaled(sample.controls.T, sample.nobs), differencing(sample.follows))
    if not redundant.any():
        return sample, []
    names = np.array(sample.control_names)
    if redundant[: names.size - n_common].any():
        raise ValueError(
            f"The regressor {str(names[redundant.argmax()])!r} is constant within entities, or a "
            "linear function of the others once differenced; leave it out. The model adds the "
            "entity effects and the first lag of the response by itself."
        )
    kept = {"controls": sample.controls[:, ~redundant], "control_names": names[~redundant].tolist()}
    return replace(sample, **kept), names[redundant].tolist()


@dataclass(frozen=True)
class DifferencedEquations:
    r"""The model as :math:`y = X \beta + U(c) \delta`, with its instruments.

    The arrays hold the rows in levels, standardised and in order of the state. The instruments do
    the differencing. `absorbed` names what it removes, and `isolated` counts the rows that have no
    neighbour to be differenced with.
    """

    levels: Design
    instruments: MixedRows
    timed: list[TimedVariable]
    options: InstrumentOptions
    absorbed: list[str]
    isolated: int

    @classmethod
    def of(
        cls,
        variables: Variables,
        spec: Specification,
        timed: list[TimedVariable],
        options: InstrumentOptions,
    ) -> "DifferencedEquations":
        """Lag the variables, and build the instruments."""
        n_common = sum(column.argument == "common" for column in variables.exog)
        sample, isolated = _level_rows(variables)
        sample, absorbed = _without_absorbed(sample, n_common)
        timed = [each for each in timed[:-1] if each.name not in absorbed] + timed[-1:]
        levels = Design.of(sample, replace(spec, n_common=n_common - len(absorbed)))
        if spec.shape == "kink":
            rows = _rescaled([*levels.sample.controls.T, sample.state], sample.nobs)
            if _redundant(rows, differencing(sample.follows))[-1]:
                raise ValueError(
                    "A kink needs a `state` that varies within entities, apart from the "
                    f"regressors; {sample.state_name} does not. For the lagged response, pass the "
                    "response itself."
                )
        instruments = InstrumentSet(variables, levels, timed, options).in_levels()
        return cls(levels, instruments, timed, options, absorbed, isolated)

    @property
    def sample(self) -> Sample:
        """The rows in levels, by entity and time."""
        return self.levels.sample

    @cached_property
    def differenced(self) -> Sample:
        """The later row of each difference."""
        return self.sample.at(self.sample.time[self.sample.follows])

    @property
    def kink(self) -> bool:
        """Whether the mean is continuous."""
        return self.levels.spec.shape == "kink"

    @cached_property
    def entities(self) -> GroupIndex:
        """The entities, numbered by their states, so that no draw depends on their labels."""
        assert self.sample.entity is not None
        return GroupIndex(first_appearance(self.sample.entity[self.levels.data.order])[0])

    @cached_property
    def linear(self) -> MixedRows:
        """``X``: the regressors, and in a kink the state after them."""
        data = self.levels.data
        state = [self._state] if self.kink else []
        return MixedRows.of([*data.regressors[1:], *state], data.nobs)

    @cached_property
    def _state(self) -> Floats:
        return self.levels.standardise(self.levels.data.state)

    @cached_property
    def _differencing(self) -> Any:
        return differencing(self.sample.follows, self.levels.data.order)

    @cached_property
    def shifts(self) -> bool:
        """Whether the upper regime has a level of its own, which no other term absorbs."""
        if self.kink:
            return False
        data, cuts = self.levels.data, self._all_candidates.cuts
        steps = (np.arange(data.nobs) >= cut for cut in cuts[spaced(cuts.size, MIN_CANDIDATES)])
        stacks = (self.linear.stacked(1.0 * step[None]) for step in steps)
        return not all(_redundant(rows, self._differencing)[-1] for rows in stacks)

    @cached_property
    def _switching(self) -> Floats:
        """The regressors that change in a jump. With no shift of level, their origin matters."""
        data, which = self.levels.data, self.levels.switching
        if self.shifts:
            return data.rows[which]
        return data.rows[which[1:]] + (data.centers / data.scales)[which[1:], None]

    @cached_property
    def _all_candidates(self) -> Candidates:
        levels, given = self.levels, self.levels.spec.thresholds
        found = levels.candidates if given is None else levels.at(given)
        if given is not None and not 0 < found.cuts[0] < levels.data.nobs:
            raise ValueError("`thresholds` leaves one regime without rows.")
        if not found.size:
            raise ValueError(
                f"No threshold{'' if levels.spec.grid is None else ' of the `grid`'} leaves "
                f"{levels.min_regime_size} rows in each regime. The state may have too few "
                "distinct values. Lower `trim`."
            )
        # A kink's even grid may meet an observed state, and that is one candidate.
        return found[np.diff(found.values, prepend=-np.inf) > levels.data.tie]

    @cached_property
    def candidates(self) -> Candidates:
        """The thresholds to try: all, or as many as memory allows if no grid was given."""
        found, width = self._all_candidates, 2 if self.kink else len(self._switching)
        room = max(MOMENT_ENTRIES // (width * len(self.instruments)), MIN_CANDIDATES)
        return found[spaced(found.size, room)] if self.levels.spec.grid is None else found

    @cached_property
    def moments(self) -> MomentConditions:
        """The moments at every candidate."""
        return self.moments_of(self.instruments, self.candidates)

    def moments_of(self, z: MixedRows, found: Candidates) -> MomentConditions:
        """Return the moments of any instruments, from running sums along the state."""
        data = self.levels.data
        rows = np.vstack([data.rows[0], self._state]) if self.kink else self._switching
        cells = np.searchsorted(found.cuts, np.arange(data.nobs), "right")
        sums = np.array([z.sums(row, cells, found.size + 1) for row in rows])
        above = np.cumsum(sums[..., :0:-1], axis=2)[..., ::-1].copy()
        if self.kink:
            above = above[1:] - self.levels.standardise(found.values) * above[:1]
        return MomentConditions(z @ data.response, z.cross(self.linear), above)

    def regressors(self, candidate: int) -> MixedRows:
        """Return ``X`` and then ``U`` at one candidate."""
        found = self.candidates
        above = np.arange(self.levels.data.nobs) >= found.cuts[candidate]
        rows = self._state[None] if self.kink else self._switching
        origin = self.levels.standardise(found.values[candidate]) if self.kink else 0.0
        return self.linear.stacked((rows - origin) * above)

    def by_entity(self, rows: MixedRows, weights: Floats) -> Floats:
        """Return each variable's weighted sums, with a column for each entity."""
        return rows.sums(weights, self.entities.codes, self.entities.size)

    def scores(self, residuals: Floats) -> Floats:
        """Return ``Z_i' De_i``, with a column for each entity."""
        return self.by_entity(self.instruments, residuals)

    def difference(self, values: _Rows) -> _Rows:
        """Take first differences along the last axis, and return them by entity and time."""
        if isinstance(values, MixedRows):
            return values.mapped(self._differencing)
        return np.asarray((self._differencing @ values.T).T)

    @cached_property
    def reported(self) -> Bools:
        """Which terms of the design in levels survive differencing."""
        terms = self.levels.terms
        if self.kink:
            return np.asarray((terms.columns > 0) | (terms.regimes != COMMON))
        return np.asarray((terms.columns > 0) | ((terms.regimes == 1) & self.shifts))

    @cached_property
    def labels(self) -> list[str]:
        """The coefficients' names."""
        return [
            label for label, kept in zip(self.levels.labels, self.reported, strict=True) if kept
        ]

    @cached_property
    def to_units(self) -> Floats:
        r"""The map from :math:`(\beta, \delta)` to each regime's coefficients, in data units."""
        levels, data, width = self.levels, self.levels.data, len(self.linear)
        columns, regimes = levels.terms.columns[self.reported], levels.terms.regimes[self.reported]
        out = np.zeros((columns.size, columns.size))
        for row, column, regime in zip(out, columns, regimes, strict=True):
            if column:
                row[column - 1] = 1 / data.scales[column]
                if regime == 1:
                    row[width + column - (not self.shifts)] = 1 / data.scales[column]
            elif self.kink:
                row[width - 1 : width + regime] = 1 / levels.state_sd
            else:
                row[width:] = -(data.centers / data.scales)[levels.switching]
                row[width] = 1.0
        return out * data.response_units.scale
