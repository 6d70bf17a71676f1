"""The estimation sample: lags within entities and periods, then listwise deletion."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.reader import as_index
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.labels import Labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.formula.design_info import Formula
from sdcp_sm.data.options import MAX_LAGGED, integer
from sdcp_sm.data.time.time_index import Timeline
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Floats, Ints

_HOLES = (
    "a series skips periods, or an entity lacks dates that others have, and no lag crosses such a "
    "hole. Pass the number of each row's period as `time=`; if a level of the index is no entity, "
    "drop it"
)


@dataclass(frozen=True)
class Sample:
    """The complete rows after lagging, by entity and then in time order.

    Attributes
    ----------
    controls : ndarray
        A column for each control.
    time, rows : ndarray
        Each row's position in the sorted variables, and in the user's data.
    clock : ndarray
        Rises by one with each period, and by more than any lag between entities.
    groups, entity : ndarray or None
        Codes from 0, with none unused. The groups are the entities unless others were given.
    dropped : int
        The rows lost to missing values and to holes in a panel.
    dated, lagged : bool
        Whether the data gave each row its time, and whether anything was lagged.
    dates : Index or None
        The time of each row, if one level of the index or one column holds it.
    period : ndarray or None
        The number of each row's period, common to all entities.
    time_name, time_step : str or None
        What was taken as the time, and the length of a period if lags follow the periods.
    time_given : bool
        Whether the user named the time.
    time_doubt : str or None
        The warning that is due wherever the order of the rows is used, as by HAC errors.
    weights : ndarray or None
        Positive, with mean one. Times `weights_scale`, they are the user's.
    weightless : int
        The complete rows that were left out for a weight of zero.
    second_groups : ndarray or None
        The codes of the second clustering, if there are two.
    absorbed : list of Labels
        The sets of fixed effects.
    state_dates : StateDates or None
        The scale of a state that held dates.
    """

    response: Floats
    state: Floats
    controls: Floats
    time: Ints
    index: pd.Index
    response_name: str
    state_name: str
    control_names: list[str]
    dropped: int
    output_order: Ints | None
    rows: Ints
    clock: Ints
    dated: bool = False
    lagged: bool = False
    groups: Ints | None = None
    groups_name: str | None = None
    entity: Ints | None = None
    entity_name: str | None = None
    entity_labels: pd.Index | None = None
    dates: pd.Index | None = None
    period: Ints | None = None
    time_name: str | None = None
    time_step: str | None = None
    time_given: bool = False
    time_doubt: str | None = None
    weights: Floats | None = None
    weights_name: str | None = None
    weights_scale: float = 1.0
    weightless: int = 0
    second_groups: Ints | None = None
    second_groups_name: str | None = None
    absorbed: list[Labels] = field(default_factory=list)
    state_dates: StateDates | None = None

    @property
    def clustered_by(self) -> str | None:
        """The name of the clusters, or of both sets."""
        return " and ".join(filter(None, (self.groups_name, self.second_groups_name))) or None

    @property
    def time_note(self) -> str | None:
        """A sentence on what was taken as the time, for a summary."""
        if self.time_name is None:
            note = "No time variable was found, so the rows were taken as consecutive periods."
            return note if self.lagged else None
        step = f", in steps of {self.time_step}" if self.time_step else ""
        if self.time_given:
            return (
                f"The time is {'as given' if self.time_name == 'time' else self.time_name}{step}."
            )
        return f"The time was taken to be {self.time_name}{step}; time= overrides that."

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self.response.size

    @property
    def follows(self) -> Bools:
        """Whether each row comes right after the one before it, in the same entity."""
        return np.append(False, np.diff(self.clock) == 1)

    def at(self, time: Ints) -> "Sample":
        """Return the rows at the given positions in time."""
        keep = np.isin(self.time, time)
        if keep.all():
            return self
        names = ("response", "state", "controls", "time", "index", "rows", "clock")
        changes = {name: getattr(self, name)[keep] for name in names}
        for name in ("dates", "period"):
            changes[name] = None if (values := getattr(self, name)) is None else values[keep]
        changes["absorbed"] = [labels.take(keep) for labels in self.absorbed]
        if self.weights is not None:
            changes["weights"], scale = _mean_one(self.weights[keep])
            changes["weights_scale"] = self.weights_scale * scale
        if self.output_order is not None:
            changes["output_order"] = (np.cumsum(keep) - 1)[
                self.output_order[keep[self.output_order]]
            ]
        for name in ("groups", "second_groups"):
            if (codes := getattr(self, name)) is not None:
                changes[name] = np.unique(codes[keep], return_inverse=True)[1]
        if self.entity is not None and self.entity_labels is not None:
            used, changes["entity"] = np.unique(self.entity[keep], return_inverse=True)
            changes["entity_labels"] = self.entity_labels[used]
        return replace(self, **changes)

    def series(self, values: Any, name: str) -> pd.Series:
        """Label one value for each row. Rows that were sorted without a warning go back."""
        series = pd.Series(values, self.index, name=name)
        return series if self.output_order is None else series.iloc[self.output_order]


@dataclass(frozen=True)
class Variables:
    """The checked inputs of a model, on one index, by entity and then in time order.

    Attributes
    ----------
    exog : list of Column
        The regressors, and after them those whose `argument` is "common".
    source_rows : ndarray or None
        The rows' places before sorting, if outputs are to go back to them.
    rows : ndarray or None
        The rows' positions in the user's data, if they are not simply the first, second and so on.
    excluded : ndarray or None
        The rows that only supply lags: those outside a subset, and those of weight zero.
    """

    endog: Column
    state: Column | None
    exog: list[Column]
    index: pd.Index
    source_rows: Ints | None
    timeline: Timeline = field(default_factory=Timeline)
    groups: Labels | None = None
    entity: Labels | None = None
    rows: Ints | None = None
    lagged: bool = False
    formula: Formula | None = None
    weights: Column | None = None
    second_groups: Labels | None = None
    absorbed: list[Labels] = field(default_factory=list)
    excluded: Bools | None = None

    def shifted(self, column: Column, lag: int) -> Floats:
        """Return each row's value `lag` periods earlier in its entity, or NaN if there is none."""
        size, clock = len(self.index), self.timeline.clock
        if not lag:
            return column.values
        out = np.full(size, np.nan)
        if lag >= size:
            return out
        out[lag:] = column.values[:-lag]
        if clock is not None:
            irregular = np.append(
                np.arange(lag), np.flatnonzero(clock[lag:] - clock[:-lag] != lag) + lag
            )
            wanted = clock[irregular] - lag
            found = np.searchsorted(clock, wanted)
            out[irregular] = np.where(clock[found] == wanted, column.values[found], np.nan)
        return out

    def _laggable(self, skip: int) -> slice | Ints:
        """Return the rows that lie at least `skip` periods after the start of their entity."""
        clock, size = self.timeline.clock, len(self.index)
        if clock is None or not skip:
            return slice(skip, size)
        codes = np.zeros(size, np.int64) if self.entity is None else self.entity.codes
        starts = np.where(np.diff(codes, prepend=-2) != 0, np.arange(size), 0)
        return np.flatnonzero((clock - clock[np.maximum.accumulate(starts)] >= skip) | (codes < 0))

    def _arrays(
        self, terms: list[tuple[Column, int]], rows: slice | Ints, difference: bool
    ) -> Iterator[Floats]:
        """Yield the response and the lagged terms on `rows`."""
        response = self.endog.values
        yield (response - self.shifted(self.endog, 1) if difference else response)[rows]
        yield from (self.shifted(column, lag)[rows] for column, lag in terms)

    def _gaps(self, terms: list[tuple[Column, int]], rows: slice | Ints, difference: bool) -> Bools:
        """Return which of `rows` are incomplete."""
        gaps = reduce(np.logical_or, map(np.isnan, self._arrays(terms, rows, difference)))
        for labels in (self.groups, self.second_groups, self.entity, *self.absorbed):
            if labels is not None:
                gaps |= labels.codes[rows] < 0
        if self.weights is not None:
            gaps |= np.isnan(self.weights.values[rows])
        if (unplaced := self.timeline.unplaced) is not None:
            order = self.timeline.order
            gaps |= (unplaced if order is None else unplaced[order])[rows]
        return gaps

    def _left_out(self, rows: slice | Ints) -> Bools:
        """Return which of `rows` only supply lags."""
        return (np.zeros(len(self.index), bool) if self.excluded is None else self.excluded)[rows]

    def _terms(self, delay: int, lags: Sequence[int]) -> list[tuple[Column, int]]:
        """Return the state and the controls, each with its lag."""
        if len(lags) * len(self.index) > MAX_LAGGED:
            raise ValueError(
                f"{len(lags)} lags of {len(self.index):,} rows are too many: the limit is "
                f"{MAX_LAGGED:,} numbers. Use fewer lags."
            )
        own = [(self.endog, lag) for lag in lags]
        return [(self.state or self.endog, delay), *own, *((column, 0) for column in self.exog)]

    def _mostly_holes(self, skip: int) -> bool:
        clock = self.timeline.clock
        if clock is None or not skip:
            return False
        steps = np.diff(clock)
        return bool(((steps > 1) & (steps <= clock.size)).sum() > (steps == 1).sum())

    def sample(
        self,
        delay: int,
        lags: Sequence[int],
        *,
        least: int,
        difference: bool = False,
        hold_back: int = 0,
    ) -> Sample:
        """Lag the variables, then drop incomplete rows, so that no pair spans a gap."""
        size, terms = len(self.index), self._terms(delay, lags)
        skip = min(max(delay, *lags, difference, hold_back), size)
        rows = self._laggable(skip)
        time, index = np.arange(size)[rows], self.index[rows]
        within = "" if self.entity is None else f" within each entity ({self.entity.name})"
        _require_rows(time.size, least, f"of its {size} rows are left after lagging{within}")
        gaps = self._gaps(terms, rows, difference)
        left_out = self._left_out(rows)
        weightless = 0 if self.weights is None else (self.weights.values[rows] == 0).sum()
        if (lost := gaps | left_out).any():
            gaps &= ~left_out
            rows = time = time[~lost]
            index = index[~lost]
            why = f", as {_HOLES}" * self._mostly_holes(skip)
            used = ", and in the subset with a weight above 0" * bool(left_out.any())
            which = f"of its {size} rows are complete after lagging{used}{why}"
            _require_rows(time.size, least, which)
            if why and gaps.any():
                warn(f"{gaps.sum():,} of {size:,} rows were dropped{why}.", DataWarning)
        arrays = self._arrays(terms, rows, difference)
        response = next(arrays)
        state = next(arrays)
        controls = np.empty((len(terms) - 1, time.size))
        for row, values in zip(controls, arrays, strict=True):
            row[:] = values
        _require_variation(self.endog, response, " once differenced" * difference)
        _require_variation(terms[0][0], state, "")
        return Sample(
            response=response,
            state=state,
            controls=controls.T,
            time=time,
            index=index,
            response_name=f"D.{self.endog.name}" if difference else self.endog.name,
            state_name=_lag_name(*terms[0]),
            control_names=_distinct([_lag_name(*term) for term in terms[1:]]),
            dropped=int(gaps.sum()),
            lagged=bool(skip) or self.lagged,
            weightless=int(weightless),
            state_dates=terms[0][0].dates,
            **self._placing(time),
            **self._weighting(time),
        )

    def _weighting(self, time: Ints) -> dict[str, Any]:
        """Return the fields of a sample that describe its weights."""
        if self.weights is None:
            return {}
        weights, scale = _mean_one(self.weights.values[time])
        return {"weights": weights, "weights_scale": scale, "weights_name": self.weights.name}

    def _placing(self, time: Ints) -> dict[str, Any]:
        """Return the fields of a sample that say where its rows belong."""
        entity = self.entity and self.entity.take(time)
        groups = self.groups.take(time) if self.groups else entity
        second = self.second_groups and self.second_groups.take(time)
        line = self.timeline
        run = slice(time[0], time[-1] + 1) if time[-1] - time[0] < time.size else time
        given = run if line.order is None else line.order[run]
        return {
            "dates": None if line.dates is None else line.dates[given],
            "output_order": None
            if self.source_rows is None
            else np.argsort(self.source_rows[time]),
            "rows": time if self.rows is None else self.rows[time],
            "clock": time if self.timeline.clock is None else self.timeline.clock[time],
            "dated": self.timeline.dated,
            "period": None if line.period is None else line.period[given],
            "time_name": line.name,
            "time_step": line.step,
            "time_given": line.given,
            "time_doubt": line.doubt,
            "second_groups": second and second.codes,
            "second_groups_name": second and second.name,
            "absorbed": [labels.take(time) for labels in self.absorbed],
            "groups": groups and groups.codes,
            "groups_name": groups and groups.name,
            "entity": entity and entity.codes,
            "entity_name": entity and entity.name,
            "entity_labels": entity and entity.levels,
        }

    def without_empty_levels(
        self, delay: int = 0, lags: Sequence[int] = (), difference: bool = False
    ) -> "Variables":
        """Code a formula's categories again, without those that no row of the sample has."""
        formula, size, order = self.formula, len(self.index), self.timeline.order
        if formula is None or not formula.levels:
            return self
        rows = self._laggable(min(max(delay, *lags, difference), size))
        gaps = self._gaps(self._terms(delay, lags), rows, difference)
        time = np.arange(size)[rows][~(gaps | self._left_out(rows))]
        if time.size in (0, size):
            return self
        values = formula.factor_values(formula.rows)
        narrower = formula.with_levels(values, time if order is None else order[time])
        if narrower.levels == formula.levels:
            return self
        if order is not None:
            values = {name: replace(f, values=f.values[order]) for name, f in values.items()}
        return replace(self, exog=narrower.columns(values, self.index), formula=narrower)

    def time_labels(self, as_written: bool = False) -> pd.Index:
        """Return the rows' times if they were given or are the index, and otherwise the index."""
        line = self.timeline
        if line.times is None or line.dates is None:
            return self.index
        if not (line.given or line.times.labels.dtype == as_index(self.index).dtype):
            return self.index
        labels = line.times.labels if as_written else line.dates
        return labels if line.order is None else labels[line.order]

    def checked_delay(self, delay: object) -> int:
        """Return the delay: by default 1 for the series' own state, and 0 for an outside one."""
        least = int(self.state is None)
        return least if delay is None else integer("delay", delay, least)

    def labelled(self, column: Column) -> pd.Series:
        """Return one of the variables, whole."""
        return pd.Series(column.values, self.index, name=column.name)


def _mean_one(weights: Floats) -> tuple[Floats, float]:
    """Return weights with mean one, and their mean. Their sum may overflow, so is never taken."""
    relative = weights / weights.max()
    return relative / relative.mean(), float(weights.max() * relative.mean())


def _lag_name(column: Column, lag: int) -> str:
    return f"{column.name}.L{lag}" if lag else column.name


def _distinct(names: list[str]) -> list[str]:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} regressors are named {name!r}; give each its own name.")
    return names


def _require_rows(count: int, least: int, which: str) -> None:
    if count < least:
        raise ValueError(
            f"`endog` is too short: {count} {which}. At least {least} observations are needed; "
            "use a longer series, or fewer lags."
        )


def _require_variation(column: Column, values: Floats, when: str) -> None:
    if values.min() == values.max():
        raise ValueError(
            f"`{column.argument}` ({column.name}) is constant over the rows used{when}; pass a "
            "series that varies."
        )


def sorted_columns(columns: list[Column], order: Ints | None, index: pd.Index) -> list[Column]:
    """Return columns in the given order, on the index that they then have."""
    rows = slice(None) if order is None else order
    return [replace(c, values=c.values[rows], index=index) for c in columns]
