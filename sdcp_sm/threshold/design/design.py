"""The specification and the design matrix of a threshold regression."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdcp_sm.data.columns.labels import Labels
from sdcp_sm.data.columns.numeric import read_numbers
from sdcp_sm.data.options import choice, integer, number
from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.sorting import thin
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.units import tie_tolerance
from sdcp_sm.threshold.design.absorbed_terms import AbsorbedTerms, require_kink
from sdcp_sm.threshold.design.constants import KINK_GRID, MAX_REGIMES
from sdcp_sm.threshold.design.effects import FixedEffects
from sdcp_sm.threshold.design.limits import require_size, search_work
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.sorted_regression import SortedRegression
from sdcp_sm.threshold.design.transitions import COMMON, SHAPES, Kink, Logistic, Terms, Transition


@dataclass(frozen=True)
class Specification:
    """The options of a threshold model.

    The sample's controls are ``max(orders)`` lags, then the other switching regressors, then
    `n_common` that do not switch. `thresholds` are known ones, or None. The `flat` regimes of a
    kink have no slope.

    Fixed effects take the place of the constant. It switches only with `regime_intercept`, or with
    `categories` among the switching regressors, whose base level would otherwise be unable to.
    `Design.of` lists as `relative` the columns that have no coefficient in the first regime.
    """

    shape: str = "jump"
    n_regimes: int = 2
    trim: float = 0.15
    thresholds: Floats | None = None
    grid: Floats | int | None = None
    orders: tuple[int, ...] = (0,)
    n_common: int = 0
    entity_effects: bool = False
    absorb: bool = False
    regime_intercept: bool = False
    categories: bool = False
    relative: tuple[int, ...] = ()
    flat: tuple[int, ...] = ()

    @classmethod
    def read(
        cls, shape: str, n_regimes: int, trim: float, thresholds: Any, grid: Any = None
    ) -> "Specification":
        """Check the options that both models take."""
        choice("shape", shape, SHAPES)
        n_regimes = integer("n_regimes", n_regimes, 1, MAX_REGIMES)
        if thresholds is not None:
            thresholds = np.sort(read_numbers(thresholds, "thresholds"))
            count = thresholds.size + 1
            if count == 1 or n_regimes not in (2, count) or not np.diff(thresholds).all():
                raise ValueError("`thresholds` must hold n_regimes - 1 distinct numbers.")
            if grid is not None:
                raise ValueError("Pass known `thresholds` or a `grid` to search, not both.")
            n_regimes = count
        if np.isscalar(grid):
            grid = integer("grid", grid, 2)
        elif grid is not None:
            grid = np.unique(read_numbers(grid, "grid"))
        return cls(shape, n_regimes, number("trim", trim, 0, 0.5), thresholds, grid)

    def with_flat(self, flat: Any) -> "Specification":
        """Check and add the regimes in which a kink has no slope."""
        if flat is None:
            return self
        if self.shape != "kink":
            raise ValueError('`flat` sets slopes of the state to zero, so it needs shape="kink".')
        given = list(flat) if np.iterable(flat) and not isinstance(flat, str) else [flat]
        regimes = sorted({integer("flat", each, 0, self.n_regimes - 1) for each in given})
        if len(regimes) == self.n_regimes or (np.diff(regimes) == 1).any():
            raise ValueError(
                "Each regime in `flat` needs sloping neighbours: no threshold is identified "
                "between two flat regimes."
            )
        return replace(self, flat=tuple(regimes))

    @property
    def fixed_effects(self) -> bool:
        """Whether any effects take the place of the constant."""
        return self.entity_effects or self.absorb

    def effect_labels(self, sample: Sample) -> list[Labels]:
        """Return the sets of effects: the entities, unless `absorb` has them too, then the rest."""
        sets = sample.absorbed if self.absorb else []
        if not self.entity_effects or sample.entity is None:
            return sets
        own = Labels(sample.entity, sample.entity_labels, str(sample.entity_name), "entity")
        rest = [s for s in sets if s.name != own.name or not np.array_equal(s.codes, own.codes)]
        return [own, *(replace(s, name=f"{s.name}[1]") if s.name == own.name else s for s in rest)]

    @property
    def estimated(self) -> int:
        """The number of thresholds to estimate."""
        return (self.n_regimes - 1) * (self.thresholds is None)

    @property
    def equal_orders(self) -> bool:
        """Whether every regime has the same regressors."""
        return len(set(self.orders)) == 1

    @property
    def by_regime(self) -> bool:
        """Whether each regime is a regression of its own, on its own rows."""
        return self.shape == "jump" and not self.n_common and not self.fixed_effects

    def terms(self, n_controls: int) -> Terms:
        """List the coefficients: those of each regime in turn, then the common ones."""
        first, lags = int(self.fixed_effects), max(self.orders)
        end = 1 + n_controls - self.n_common
        if self.shape == "kink":
            pairs = [(0, j) for j in range(self.n_regimes) if j not in self.flat]
            pairs += [(column, COMMON) for column in range(first, 1 + n_controls)]
        else:
            orders = (lags,) * self.n_regimes if self.equal_orders else self.orders
            start = 0 if 0 in self.relative else first
            own = ([*range(start, 1 + order), *range(1 + lags, end)] for order in orders)
            pairs = [(column, j) for j, columns in enumerate(own) for column in columns]
            pairs = [(column, j) for column, j in pairs if j or column not in self.relative]
            pairs += [(column, COMMON) for column in range(end, 1 + n_controls)]
        return Terms(*np.array(pairs, dtype=int).reshape(-1, 2).T)

    def require_size(self, nobs: int, n_controls: int) -> None:
        """Refuse a model that is too large."""
        width = 1 if self.shape == "kink" else 1 + n_controls - self.n_common
        work = search_work(nobs, width) * self.estimated
        require_size(nobs, width if self.by_regime else self.terms(n_controls).size, work)


@dataclass(frozen=True)
class Candidates:
    """Thresholds in increasing order, and the number of rows at or below each."""

    values: Floats
    cuts: Ints

    @property
    def size(self) -> int:
        """Their number."""
        return self.values.size

    def __getitem__(self, which: Any) -> "Candidates":
        return Candidates(self.values[which], self.cuts[which])

    def between(self, first: int, last: int) -> slice:
        """Return where the cuts run from `first` to `last`."""
        return slice(*np.searchsorted(self.cuts, [first, last + 1]))


@dataclass(frozen=True)
class Design:
    """A sample sorted by its state, with the terms and the candidate thresholds of a model.

    `absorbed` names the regressors that were dropped, as collinear with the fixed effects.
    """

    sample: Sample
    spec: Specification
    data: SortedRegression
    effects: FixedEffects | None
    absorbed: tuple[str, ...] = ()

    @classmethod
    def of(cls, sample: Sample, spec: Specification) -> "Design":
        """Arrange a sample."""
        if spec.shape == "kink":
            sample = without_state(sample)
            spec = replace(spec, n_common=len(sample.control_names), orders=(0,))
        if not (sets := spec.effect_labels(sample)):
            return cls(sample, spec, SortedRegression.of(sample), None)
        # With no constant that switches, the origin of a switching regressor matters.
        data = SortedRegression.of(sample, range(1, 1 + len(sample.control_names) - spec.n_common))
        groups = [GroupIndex.of(labels.codes[data.order]) for labels in sets]
        effects = FixedEffects.of(groups, data.root_weights)
        if data.nobs <= effects.rank + data.width:
            raise ValueError(
                f"`endog` is too short: {data.nobs} rows are left for {effects.rank} fixed effects "
                "and the coefficients."
            )
        if spec.shape == "kink":
            require_kink(data, effects, bool(spec.flat))
        return cls(sample, spec, data, effects).without_absorbed()

    def without_absorbed(self) -> "Design":
        """Drop the terms that the fixed effects absorb."""
        assert self.effects is not None
        spec, data, count = self.spec, self.data, self.data.width - 1 - self.spec.n_common
        found = AbsorbedTerms.of(data, self.effects, count)
        shift = spec.shape != "kink" and (spec.regime_intercept or spec.categories)
        dropped = [j for j in found.dropped if j]
        relative = [j for j in found.relative if j or shift]
        absorbed = [data.names[j] for j in sorted(dropped + relative) if 0 < j <= count]
        rescued = spec.regime_intercept and relative and spec.n_regimes > 1
        if spec.shape != "kink" and len(absorbed) == count and not rescued:
            raise _all_absorbed(absorbed or ["const"], bool(found.relative))
        names = [data.names[j] for j in found.dropped if j or spec.regime_intercept]
        spec = replace(
            spec,
            n_common=spec.n_common - sum(j > count for j in dropped),
            relative=tuple(j - sum(i < j for i in dropped) for j in relative),
        )
        if not dropped:
            return replace(self, spec=spec, absorbed=tuple(names))
        sample = _without(self.sample, [j - 1 for j in dropped])
        return Design(sample, spec, data.without(dropped), self.effects, tuple(names))

    def changed(self, **options: Any) -> "Design":
        """Return the design of another model for the same rows and regressors."""
        return replace(self, spec=replace(self.spec, **options))

    def equation(self, i: int) -> "Design":
        """Return the design of one equation of a system."""
        sample = replace(self.sample, response=self.sample.response[:, i])
        return replace(self, sample=sample, data=self.data.equation(i))

    @property
    def response(self) -> Floats:
        """The arranged response. A system has a row for each equation."""
        return self.data.responses if self.sample.response.ndim > 1 else self.data.response

    @cached_property
    def terms(self) -> Terms:
        """The coefficients."""
        return self.spec.terms(self.data.width - 1)

    @cached_property
    def names(self) -> list[str]:
        """The regressor of each coefficient."""
        kink = self.spec.shape == "kink"
        return [
            self.sample.state_name if kink and regime != COMMON else self.data.names[column]
            for column, regime in zip(self.terms.columns, self.terms.regimes, strict=True)
        ]

    @property
    def labels(self) -> list[str]:
        """The coefficients' names: ``regressor[regime]``, or the regressor if it is common."""
        pairs = zip(self.names, self.terms.regimes, strict=True)
        return [name if regime == COMMON else f"{name}[{regime}]" for name, regime in pairs]

    @cached_property
    def switching(self) -> Ints:
        """The regressors that switch."""
        own = self.terms.columns[self.terms.regimes != COMMON]
        return np.union1d(own, np.array(self.spec.relative, dtype=int))

    @cached_property
    def layout(self) -> Ints:
        """A row for each regime, with the term of each regressor there. The orders are equal."""
        regimes = self.terms.regimes
        return np.array(
            [np.flatnonzero(np.isin(regimes, [j, COMMON])) for j in range(self.spec.n_regimes)]
        )

    @property
    def n_effects(self) -> int:
        """The number of fixed effects."""
        return 0 if self.effects is None else self.effects.rank

    @property
    def min_regime_size(self) -> int:
        """The rows that each regime must have: its share, and enough for its error covariance."""
        needed = self.switching.size + len(self.data.responses)
        return max(math.ceil(self.spec.trim * self.data.nobs - 1e-9), needed)

    @cached_property
    def state_sd(self) -> float:
        """The standard deviation of the state."""
        deviations = self.data.state - self.data.state[self.data.nobs // 2]
        largest = np.abs(deviations).max()
        return float(np.std(deviations / largest) * largest)

    def standardise(self, state: Floats) -> Floats:
        """Measure states from the median, in standard deviations."""
        return (state - self.data.state[self.data.nobs // 2]) / self.state_sd

    def at(self, values: Floats) -> Candidates:
        """Place sorted thresholds among the rows."""
        return Candidates(values, np.searchsorted(self.data.state, values + self.data.tie, "right"))

    @cached_property
    def candidates(self) -> Candidates:
        """The thresholds to try: those of the grid that leave enough rows on each side."""
        data, grid, kink = self.data, self.spec.grid, self.spec.shape == "kink"
        first, last = self.min_regime_size, data.nobs - self.min_regime_size
        if grid is None or isinstance(grid, int):
            cuts = data.splits[(data.splits >= first) & (data.splits <= last)]
            cuts = thin(cuts, grid or cuts.size)
            found = Candidates(data.state[cuts - 1], cuts)
            if not (kink and grid is None and cuts.size):
                return found
            even = np.linspace(found.values[0], data.state[cuts[-1]], KINK_GRID, endpoint=False)
            grid = np.union1d(found.values, even)
        found = self.at(grid)
        found = found[found.between(first, last)]
        return found if kink else found[np.unique(found.cuts, return_index=True)[1]]

    def regime_bounds(self, thresholds: Floats) -> list[int]:
        """Return the positions that bound the regimes, from 0 to ``nobs``."""
        return [0, *self.at(thresholds).cuts.tolist(), self.data.nobs]

    def feasible(self, thresholds: Floats, j: int) -> slice:
        """Return the candidates to which threshold `j` can move while the others stay."""
        bounds = self.regime_bounds(thresholds)
        return self.candidates.between(
            bounds[j] + self.min_regime_size, bounds[j + 2] - self.min_regime_size
        )

    def transition(self, thresholds: Floats) -> Transition:
        """Return the transition of this design's shape and rule for ties."""
        shape = {"jump": Transition, "kink": Kink, "logistic": Logistic}[self.spec.shape]
        return shape(thresholds, tie=self.data.tie)

    def matrix(self, transition: Transition) -> Floats:
        """Return the design matrix, with a row for each term."""
        return self.terms.matrix(self.data.rows, transition.weights(self.data.state))

    def gradient(self, transition: Transition, coefficients: Floats) -> Floats:
        """Return the derivative of the mean in each smooth parameter of the transition."""
        return self.terms.gradient(coefficients, self.data.rows, transition, self.data.state)

    def project(self, rows: Floats) -> Projection:
        """Return the projection on `rows` and the fixed effects."""
        return Projection.of(rows, self.effects)

    def infeasible_error(self) -> ValueError:
        """Return the error for a sample that cannot be cut."""
        where = "No thresholds" if self.spec.grid is None else "No thresholds of the `grid`"
        return ValueError(
            f"{where} give {self.spec.n_regimes} regimes of at least {self.min_regime_size} rows "
            "with every coefficient determined. The state may have too few distinct values, or one "
            "value may dwarf the rest. Lower `trim` or `order`."
        )


def _all_absorbed(names: list[str], differences: bool) -> ValueError:
    mend = "Absorb fewer sets, or choose regressors that vary within them."
    if differences:
        mend += " For only the differences between the regimes, pass regime_intercept=True."
    return ValueError(
        f"The fixed effects absorb every switching regressor ({', '.join(names)}): each is "
        f"constant within entities or the levels of `absorb`, or a sum of such terms. {mend}"
    )


def state_columns(sample: Sample) -> list[int]:
    """Return the controls that are the state itself."""
    tie, columns = tie_tolerance(sample.state), enumerate(sample.controls.T)
    return [j for j, values in columns if np.abs(values - sample.state).max() <= tie]


def without_state(sample: Sample) -> Sample:
    """Drop the state from the controls."""
    return _without(sample, state_columns(sample))


def _without(sample: Sample, columns: list[int]) -> Sample:
    names = [name for j, name in enumerate(sample.control_names) if j not in columns]
    return replace(sample, controls=np.delete(sample.controls, columns, 1), control_names=names)


def with_state(sample: Sample) -> Sample:
    """Make the state the first of the controls."""
    controls = np.vstack([sample.state, sample.controls.T]).T
    names = [sample.state_name, *sample.control_names]
    return replace(sample, controls=controls, control_names=names)
