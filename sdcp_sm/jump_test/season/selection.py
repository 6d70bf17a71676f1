"""The terms of a season: those of a given period, or those that the data show.

Terms are added one at a time, the one with most evidence first. The candidates are the calendar's
cycles, if the states are dates, and the periodogram's best period, if they are evenly spaced.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import FEWEST_ROWS
from sdcp_sm.jump_test.multiscale.plain_jumps import find_plain_jumps, state_means
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.jump_test.season.calendar import Calendar, LocalTimes
from sdcp_sm.jump_test.season.evidence import Gain, NullRegression, lagged_means
from sdcp_sm.jump_test.season.lattice import Lattice
from sdcp_sm.jump_test.season.periodogram import best_periods
from sdcp_sm.jump_test.season.terms import Dummies, Growth, Harmonics, Term, columns_of
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats
from sdcp_sm.numerics.sorting import median
from sdcp_sm.numerics.splines import broken_splines

# With fewer cycles, some phase has one state, and its dummy would absorb a jump there.
_CYCLES_IF_GIVEN = 2


def _distinct(data: SortedSample, state: Floats) -> Floats:
    return state if data.splits.size + 1 == state.size else state[np.append(0, data.splits)]


def _of_period(lattice: Lattice, period: float) -> Dummies | Harmonics:
    """Return the term that fits any pattern of a period: dummies, unless it is no whole number."""
    name = f"period {period:.5g}"
    if period % 1:
        return Harmonics(name, partial(lattice.fraction, period), int(period) // 2)
    levels = np.unique(lattice.steps % int(period))
    return Dummies(name, partial(lattice.phase, int(period)), levels)


def given_terms(
    data: SortedSample, state: Floats, local_times: LocalTimes | None, period: float
) -> list[Term]:
    """Return the term of a `period`: the calendar's with so many levels, or else one in steps.

    `state` holds the sorted states in the user's units.
    """
    distinct = _distinct(data, state)
    if local_times is not None and (
        term := Calendar(local_times, distinct, _CYCLES_IF_GIVEN).with_period(period)
    ):
        return [term]
    lattice = Lattice.of(distinct)
    if lattice is None or _CYCLES_IF_GIVEN * period > lattice.length:
        raise ValueError(
            f"`season`={period:g} needs states that span at least two cycles, and that are evenly "
            f"spaced or are dates with {period:g} to a day, a week, a month or a year."
        )
    return [_of_period(lattice, period)]


@dataclass(frozen=True)
class _Candidate:
    """A term with its gain, and its period if it is counted in steps."""

    gain: Gain
    term: Dummies | Harmonics
    period: float | None = None


@dataclass(frozen=True, kw_only=True)
class _Series:
    """The means at the latest distinct states, and the regressors that every model of them has."""

    state: Floats
    response: Floats
    weight: Floats
    controls: Floats
    lattice: Lattice | None
    calendar: Calendar | None

    @cached_property
    def _trend(self) -> Floats:
        return broken_splines(self.state, NO_BREAKS)

    def coefficients(self, columns: Floats) -> Floats:
        """Return those of the controls and the `columns`, beside the trend."""
        roots = np.sqrt(self.weight)
        design = np.vstack([self.controls, columns, self._trend]) * roots
        gram = design @ design.T
        gram += 1e-10 * np.diag(np.diag(gram) + 1e-300)
        params = np.linalg.solve(gram, design @ (self.response * roots))
        return params[: len(self.controls) + len(columns)]

    def net(self, terms: Sequence[Term]) -> Floats:
        """Return the response less the controls and the `terms`."""
        if not (terms or self.controls.size):
            return self.response
        columns = columns_of(terms, self.state)
        return self.response - self.coefficients(columns) @ np.vstack([self.controls, columns])

    def changes(self, response: Floats) -> tuple[Floats, Floats]:
        """Return the standardised changes, with the few largest pulled in, and their sd.

        A cliff or a wild value would otherwise drown a season. A season's own edges are many.
        """
        sd = np.sqrt(1 / self.weight[1:] + 1 / self.weight[:-1])
        changes = np.diff(response) / sd
        centre = median(changes)
        sizes = np.sort(np.abs(changes - centre))
        limit = max(constants.OUTLIER * sizes[sizes.size // 2], sizes[-1 - constants.MOST_CLIFFS])
        return changes.clip(centre - limit, centre + limit), sd

    def null(self, response: Floats) -> NullRegression:
        """Regress a response on the trend, the controls and its own past."""
        changes, sd = self.changes(response)
        level = np.append(0.0, np.cumsum(changes * sd))
        regressors = np.vstack([self._trend, self.controls, lagged_means(level)])
        return NullRegression.of(level, regressors, self.weight)

    def periods(self, response: Floats, earlier: Sequence[float]) -> list[float]:
        """Return the periodogram's best periods besides the `earlier` ones."""
        if self.lattice is None:
            return []
        steps = self.lattice.steps[-self.state.size :]
        return best_periods(steps, self.changes(response)[0], earlier)

    @property
    def _most_coefficients(self) -> int:
        return self.state.size // constants.FEWEST_CYCLES

    def _harmonics(self, null: NullRegression, term: Harmonics) -> _Candidate:
        gain = null.for_leading(term.columns(self.state)[: self._most_coefficients], 2)
        return _Candidate(gain, replace(term, count=gain.dof // 2))

    def _of_calendar(self, null: NullRegression, calendar: Calendar) -> Iterator[_Candidate]:
        for phases in calendar.phases:
            if phases.term.size <= self._most_coefficients:
                yield _Candidate(null.for_dummies(phases.codes[-self.state.size :]), phases.term)
        for harmonics, states in calendar.harmonics():
            smooth = self._harmonics(null, harmonics)
            dummies = calendar.with_period(states) if states <= constants.FEW_PHASES else None
            yield replace(smooth, term=dummies or smooth.term)

    def _of_lattice(self, null: NullRegression, period: float) -> _Candidate:
        """Return a period's dummies or, if it is long and they add nothing, its harmonics."""
        assert self.lattice is not None
        term = _of_period(self.lattice, period)
        if isinstance(term, Harmonics):
            return replace(self._harmonics(null, term), period=period)
        fraction = partial(self.lattice.fraction, period)
        count = min(int(period) // 2, constants.MOST_HARMONICS)
        smooth = self._harmonics(null, Harmonics(term.name, fraction, count))
        term = (self.calendar.with_period(period) if self.calendar else None) or term
        full = null.for_dummies(np.searchsorted(term.levels, term.phase(self.state)))
        added = Gain(full.ratio - smooth.gain.ratio, full.dof - smooth.gain.dof)
        if period > constants.FEW_PHASES and not added.passes_aic:
            return replace(smooth, period=period)
        return _Candidate(max(full, smooth.gain, key=lambda gain: gain.evidence), term, period)

    def best(self, response: Floats, periods: Sequence[float]) -> _Candidate | None:
        """Return the term with most evidence, if that suffices. The calendar wins a tie."""
        if not (periods or self.calendar):
            return None
        null = self.null(response)
        found = [] if self.calendar is None else list(self._of_calendar(null, self.calendar))
        found += [self._of_lattice(null, period) for period in periods]
        found = [each for each in found if each.gain.sufficient]
        return max(found, key=lambda each: round(each.gain.evidence, 3), default=None)

    def growth(self, terms: Sequence[Dummies | Harmonics]) -> list[Growth]:
        """Return a term for a change in the season's size, if there is evidence for it."""
        columns = columns_of(terms, self.state)
        pattern = self.coefficients(columns)[len(self.controls) :]
        pattern /= np.std(pattern @ columns) + 1e-300
        span = (float(self.state[0]), float(self.state[-1]))
        term = Growth(tuple(terms), pattern, float(np.mean(pattern @ columns)), span)
        gain = self.null(self.net(terms)).for_leading(term.columns(self.state), 1)
        return [term] if gain.sufficient else []


def _steps_to_keep(
    series: _Series, response: Floats, found: _Candidate, earlier: Sequence[float]
) -> Floats | None:
    """Return the plain jumps as a step function, if the term `found` may not stand for them.

    Jumps that make up the series' trend are a staircase, though a line and a sawtooth fit them as
    well. On states that are not dates, a few jumps are also simpler than a long period, unless that
    is a multiple of an `earlier` one, as a week is of a day.
    """
    jumps = find_plain_jumps(SortedSample(state=series.state, response=response))
    sizes = np.array([jump.jump for jump in jumps])
    climb = sizes.sum()
    rise = response[-1] - response[0]
    staircase = abs(rise - climb) < abs(climb) / 2 and 2 * abs(climb) > np.abs(sizes).sum()
    simpler = (
        series.calendar is None
        and found.period is not None
        and 0 < sizes.size < found.period
        and not any(found.period % period == 0 for period in earlier)
    )
    if not (staircase or simpler):
        return None
    return np.cumsum(np.bincount([jump.split for jump in jumps], sizes, response.size))


def _series(
    data: SortedSample, state: Floats, controls: Floats, local_times: LocalTimes | None
) -> _Series | None:
    """Return the means at the distinct states, if those can have a season."""
    distinct = _distinct(data, state)
    lattice = Lattice.of(distinct)
    if distinct.size < FEWEST_ROWS or (lattice is None and local_times is None):
        return None
    means = state_means(data)
    if distinct.size < state.size:
        starts = np.append(0, data.splits)
        mass = np.add.reduceat(data.weighted(np.ones(state.size)), starts)
        controls = np.add.reduceat(data.weighted(controls), starts, axis=1) / mass
    latest = slice(-constants.SEASON_STATES, None)
    return _Series(
        state=distinct[latest],
        response=means.response[latest],
        weight=means.weight[latest] / means.weight[latest].mean(),
        controls=controls[:, latest] - controls[:, latest].mean(axis=1, keepdims=True),
        lattice=lattice,
        calendar=None
        if local_times is None
        else Calendar(local_times, distinct, constants.FEWEST_CYCLES),
    )


def found_terms(
    data: SortedSample, state: Floats, controls: Floats, local_times: LocalTimes | None
) -> list[Term]:
    """Return the terms that the data show beside the sorted `controls`, the largest first.

    `state` holds the sorted states in the user's units.
    """
    if (series := _series(data, state, controls, local_times)) is None:
        return []
    terms: list[Dummies | Harmonics] = []
    growth: list[Growth] = []
    fitted: list[float] = []
    proposed: list[float] = []
    while len(terms) < constants.MOST_SEASONAL_TERMS:
        response = series.net([*terms, *growth])
        proposed = sorted({*proposed, *series.periods(response, fitted)})
        found = series.best(response, proposed)
        steps = None if found is None else _steps_to_keep(series, response, found, fitted)
        if steps is not None:
            found = series.best(response - steps, series.periods(response - steps, fitted))
        if found is None or any(_repeats(found.term, term) for term in terms):
            break
        terms.append(found.term)
        growth = series.growth(terms)
        fitted += [] if found.period is None else [found.period]
    return [*sorted(terms, key=lambda term: -term.size), *growth]


def _repeats(term: Dummies | Harmonics, earlier: Dummies | Harmonics) -> bool:
    return term.name == earlier.name and term.size <= earlier.size
