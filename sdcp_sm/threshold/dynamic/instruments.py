r"""Arellano and Bond's instruments, and their products with polynomials in the state.

Lagged levels alone say little about where the slopes change, and nothing if the state is
independent of them. A term :math:`v_t 1(q_t > c)` is therefore also instrumented by
:math:`v_t P_k(q_t)`, with :math:`P_k` the Legendre polynomials in the rank of the state, and with
each factor that is not strictly exogenous moved back to its first valid lag.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.options import flag, integer
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.units import tie_tolerance
from sdcp_sm.threshold.design.constants import MAX_ENTRIES
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.dynamic.constants import MAX_INSTRUMENT_DEGREE, NULL_EIGENVALUE
from sdcp_sm.threshold.dynamic.exogeneity import EXOGENOUS, TimedVariable


@dataclass(frozen=True)
class InstrumentOptions:
    """The lags of each variable, whether the periods share a column, and the highest power."""

    lags: int | None
    collapse: bool
    degree: int

    @classmethod
    def read(cls, lags: int | None, collapse: bool, degree: int) -> "InstrumentOptions":
        """Check them."""
        return cls(
            None if lags is None else integer("instrument_lags", lags, 1),
            flag("collapse", collapse),
            integer("instrument_degree", degree, 0, MAX_INSTRUMENT_DEGREE),
        )

    @property
    def how_to_limit(self) -> str:
        """Advice for a model with too many instruments."""
        collapse = ", or pass collapse=True" * (not self.collapse)
        return f"Lower `instrument_lags` (to 2, say) or `instrument_degree`{collapse}."


def inverse_root(gram: Floats) -> Floats:
    """Return ``R`` with ``R gram R' = I``, with a row for each dimension that `gram` has."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > NULL_EIGENVALUE * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)


@dataclass(frozen=True)
class InstrumentSet:
    """The instruments of the differenced equations. `timed` ends with the state."""

    variables: Variables
    design: Design
    timed: list[TimedVariable]
    options: InstrumentOptions

    @cached_property
    def _rows(self) -> Ints:
        """The place of each equation among the variables."""
        return self.design.sample.time[self.design.sample.follows]

    @cached_property
    def _ages(self) -> Ints:
        """The periods from the first row of its entity to each equation."""
        entity, clock = self.variables.entity, self.variables.timeline.clock
        assert entity is not None and clock is not None
        starts = np.where(np.diff(entity.codes, prepend=-2) != 0, np.arange(clock.size), 0)
        return np.asarray(clock - clock[np.maximum.accumulate(starts)])[self._rows]

    @cached_property
    def _blocks(self) -> Ints:
        """The block of columns that each equation uses: its period's, or the only one."""
        sample = self.design.sample
        periods = self._ages if sample.period is None else sample.period[sample.follows]
        return np.unique(periods * (not self.options.collapse), return_inverse=True)[1]

    def _lagged(self, source: Column, lag: int) -> Floats:
        values = self.variables.shifted(source, lag)[self._rows]
        return np.where(np.isfinite(values), values, np.nan)

    def _standardised(self, source: Column, lag: int) -> Floats:
        """Return a lag. It is centred, so that the zero for a missing one has no origin."""
        used = source.values[self.design.sample.time]
        center = used.mean()
        return np.asarray(
            (self._lagged(source, lag) - center) / (np.abs(used - center).mean() or 1)
        )

    def _latest(self, variable: TimedVariable, lag: int) -> Floats:
        """Return a variable at `lag`, or at its first valid lag if that is earlier."""
        lag = variable.offset + max(lag, variable.first_lag)
        return np.nan_to_num(self._standardised(variable.source, lag))

    @cached_property
    def _states(self) -> tuple[Floats, float]:
        """The sorted states, in the units of their source, and the distance at which they tie."""
        state, data = self.timed[-1], self.design.data
        if not state.offset:
            return data.state, data.tie
        values = self.variables.shifted(state.source, state.offset)[self.design.sample.time]
        values = np.sort(values[np.isfinite(values)])
        return values, tie_tolerance(values)

    def _polynomials(self, lag: int) -> Floats:
        """Return the same of the polynomials in the state's rank."""
        state, (states, tie) = self.timed[-1], self._states
        values = self._lagged(state.source, state.offset + max(lag, state.first_lag))
        below = np.searchsorted(states, values - tie)
        ranks = (below + np.searchsorted(states, values + tie, "right")) / states.size - 1
        return np.asarray(legvander(ranks, self.options.degree).T[1:] * ~np.isnan(values))

    def _lagged_levels(self) -> Iterator[Floats]:
        """Yield each valid lag of the variables that are not exogenous, once."""
        seen, longest = set(), int(self._ages.max())
        for variable in self.timed:
            first = variable.offset + variable.first_lag
            lags = range(first, longest + 1) if variable.first_lag != EXOGENOUS else range(0)
            for lag in lags[: self.options.lags]:
                if (key := (id(variable.source), lag)) not in seen:
                    seen.add(key)
                    yield self._standardised(variable.source, lag)

    def _pooled(self) -> Iterator[Floats]:
        """Yield the instruments that have one column for all periods."""
        *regressors, state = self.timed
        kink = self.design.spec.shape == "kink"
        for variable in [*regressors, *[state] * kink]:
            if variable.first_lag == EXOGENOUS:
                now, before = self._latest(variable, 0), self._latest(variable, 1)
                yield from [now - before] if variable.argument == "common" else [now, before]
        powers = self._polynomials(0), self._polynomials(1)
        switching = [] if kink else [each for each in regressors if each.argument == "exog"]
        for factor in [None, *switching]:
            now, before = (
                powers[lag] * (1.0 if factor is None else self._latest(factor, lag))
                for lag in (0, 1)
            )
            exogenous = [state.first_lag == EXOGENOUS, not factor or factor.first_lag == EXOGENOUS]
            if all(exogenous):
                yield from now - before
            else:
                yield from now
                yield from () if np.array_equal(now, before) else before

    def _require_room(self, count: int, qualifier: str) -> None:
        sample, advice = self.design.sample, self.options.how_to_limit
        assert sample.entity is not None
        if count >= (entities := int(sample.entity.max()) + 1):
            raise ValueError(
                f"Too many instruments: {qualifier}{count:,} for {entities:,} entities. GMM needs "
                f"more entities than instruments, and is best with many more. {advice}"
            )
        if count * sample.nobs > MAX_ENTRIES:
            raise ValueError(
                f"The model is too large: {sample.nobs:,} rows times {qualifier}{count:,} "
                f"instruments exceeds {MAX_ENTRIES:,}. {advice}"
            )

    def _matrix(self) -> Floats:
        """Return ``Z'``, with a row for each instrument and a column for each equation."""
        columns: list[tuple[Floats, int | None]] = []
        for values in self._lagged_levels():
            filled = np.nan_to_num(values)
            columns += [(filled, block) for block in np.unique(self._blocks[~np.isnan(values)])]
            self._require_room(len(columns), "over ")
        ones = np.ones(self._rows.size)
        columns += [(ones, block) for block in range(self._blocks.max() + 1)]
        columns += [(values, None) for values in self._pooled()]
        return np.array(
            [v if block is None else v * (self._blocks == block) for v, block in columns]
        )

    def in_levels(self) -> Floats:
        """Return an orthonormal basis of ``D'Z``, where ``D`` takes first differences.

        Then ``Z'De`` is a sum over the rows in levels, here in order of the state, and Arellano and
        Bond's first-step weight, the inverse of ``Z'DD'Z``, is the identity.
        """
        matrix, later = self._matrix(), np.flatnonzero(self.design.sample.follows)
        levels = np.zeros((len(matrix), self.design.sample.nobs))
        levels[:, later] = matrix
        levels[:, later - 1] -= matrix
        squares = np.einsum("ln,ln->l", levels, levels)
        scales = np.where(squares > NULL_EIGENVALUE, squares, np.inf) ** -0.5
        root = inverse_root(levels @ levels.T * scales * scales[:, None]) * scales
        self._require_room(len(root), "")
        return np.asarray((levels.T @ root.T)[self.design.data.order].T)
