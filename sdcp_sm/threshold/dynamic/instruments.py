r"""Arellano and Bond's instruments, and their products with polynomials in the state.

Lagged levels alone say little about where the slopes change, and nothing if the state is
independent of them. A term :math:`v_t 1(q_t > c)` is therefore also instrumented by
:math:`v_t P_k(q_t)`, with :math:`P_k` the Legendre polynomials in the rank of the state, and with
each factor that is not strictly exogenous moved back to its first valid lag.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.options import flag, integer
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.units import tie_tolerance
from sdcp_sm.threshold.design.constants import MAX_ENTRIES
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.dynamic.constants import MAX_INSTRUMENT_DEGREE, NULL_EIGENVALUE, SPARSE_SHARE
from sdcp_sm.threshold.dynamic.exogeneity import EXOGENOUS, TimedVariable
from sdcp_sm.threshold.dynamic.mixed_rows import MixedRows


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


def differencing(follows: Bools, order: Ints | None = None) -> Any:
    """Return the sparse ``D`` that takes first differences, of rows that were put in an `order`."""
    later = np.flatnonzero(follows)
    pairs: Ints = np.column_stack([later - 1, later]).ravel()
    if order is not None:
        places = np.empty_like(order)
        places[order] = np.arange(order.size)
        pairs = places[pairs]
    parts = np.tile([-1.0, 1.0], later.size), pairs, 2 * np.arange(later.size + 1)
    return sparse.csr_matrix(parts, (later.size, follows.size))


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

    def _lags(self, values: Floats, lags: Sequence[int]) -> Iterator[Floats]:
        """Yield some rising lags of a variable at each equation, with NaN where there is none."""
        clock = self.variables.timeline.clock
        assert clock is not None
        # Each row gets a slot for its period. A gap is cut to a length that no lag can cross.
        slots = np.cumsum(np.diff(clock, prepend=-lags[-1] - 1).clip(max=lags[-1] + 1))
        spread = np.full(slots[-1] + 1, np.nan)
        spread[slots] = np.where(np.isfinite(values), values, np.nan)
        own = slots[self._rows]
        return (spread[own - lag] for lag in lags)

    def _standardised(self, source: Column) -> Floats:
        """Return a variable. It is centred, so that the zero for a missing lag has no origin."""
        used = source.values[self.design.sample.time]
        center = used.mean()
        return np.asarray((source.values - center) / (np.abs(used - center).mean() or 1))

    def _latest(self, variable: TimedVariable, lag: int) -> Floats:
        """Return a variable at `lag`, or at its first valid lag if that is earlier."""
        lag = variable.offset + max(lag, variable.first_lag)
        return np.nan_to_num(next(self._lags(self._standardised(variable.source), [lag])))

    def _change(self, source: Column) -> Floats:
        """Return the first difference of a variable, with a largest size of one."""
        change = np.diff(source.values)[self._rows - 1]
        change /= max(change.max(), -change.min()) or 1
        return change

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
        values = next(self._lags(state.source.values, [state.offset + max(lag, state.first_lag)]))
        # A search for values in rising order is many times faster.
        order = np.argsort(values)
        counts = np.empty(values.size)
        counts[order] = np.searchsorted(states, values[order] - tie)
        counts[order] += np.searchsorted(states, values[order] + tie, "right")
        ranks = counts / states.size - 1
        return np.asarray(legvander(ranks, self.options.degree).T[1:] * ~np.isnan(values))

    def _lagged_levels(self) -> Iterator[Floats]:
        """Yield each valid lag of the variables that are not exogenous, once."""
        seen: set[tuple[int, int]] = set()
        longest = int(self._ages.max())
        for variable in self.timed:
            if variable.first_lag == EXOGENOUS:
                continue
            valid = range(variable.offset + variable.first_lag, longest + 1)[: self.options.lags]
            lags = [lag for lag in valid if (id(variable.source), lag) not in seen]
            seen.update((id(variable.source), lag) for lag in lags)
            if lags:
                yield from self._lags(self._standardised(variable.source), lags)

    def _pooled(self) -> Iterator[Floats]:
        """Yield the instruments that have one column for all periods."""
        *regressors, state = self.timed
        kink = self.design.spec.shape == "kink"
        for variable in [*regressors, *[state] * kink]:
            if variable.first_lag == EXOGENOUS and variable.argument == "common":
                yield self._change(variable.source)
            elif variable.first_lag == EXOGENOUS:
                yield from (self._latest(variable, lag) for lag in (0, 1))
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

    def _require_entities(self, count: int, qualifier: str) -> None:
        sample, advice = self.design.sample, self.options.how_to_limit
        assert sample.entity is not None
        if count >= (entities := int(sample.entity.max()) + 1):
            raise ValueError(
                f"Too many instruments: {qualifier}{count:,} for {entities:,} entities. GMM needs "
                f"more entities than instruments, and is best with many more. {advice}"
            )

    def _require_room(self, count: int) -> None:
        nobs = self.design.sample.nobs
        if count * nobs > MAX_ENTRIES:
            raise ValueError(
                f"The model is too large: {nobs:,} rows times over {count:,} instruments exceeds "
                f"{MAX_ENTRIES:,}. {self.options.how_to_limit}"
            )

    def _by_block(self, values: Floats) -> list[Floats]:
        """Return an instrument's column for each block in which it has a value."""
        missing = np.isnan(values)
        filled = np.where(missing, 0.0, values)
        if self.options.collapse:
            return [] if missing.all() else [filled]
        return [filled * (self._blocks == block) for block in np.unique(self._blocks[~missing])]

    def _columns(self) -> Iterator[Floats]:
        """Yield the columns of ``Z``, which have a value for each equation."""
        count = 0
        for values in self._lagged_levels():
            columns = self._by_block(values)
            count += len(columns)
            self._require_entities(count, "over ")
            self._require_room(count)
            yield from columns
        yield from self._by_block(np.ones(self._rows.size))
        for values in self._pooled():
            if np.count_nonzero(values != 0) >= SPARSE_SHARE * values.size:
                count += 1
                self._require_room(count)
            yield values

    def in_levels(self) -> MixedRows:
        """Return an orthonormal basis of ``D'Z``, where ``D`` takes first differences.

        Then ``Z'De`` is a sum over the rows in levels, here in order of the state, and Arellano and
        Bond's first-step weight, the inverse of ``Z'DD'Z``, is the identity.
        """
        operator = differencing(self.design.sample.follows, self.design.data.order)
        levels = MixedRows.of((operator.T @ z for z in self._columns()), self.design.sample.nobs)
        gram = levels.cross(levels)
        squares = np.diag(gram)
        scales = np.where(squares > NULL_EIGENVALUE, squares, np.inf) ** -0.5
        root = inverse_root(gram * scales * scales[:, None]) * scales
        self._require_entities(len(root), "")
        return levels.combined(root)
