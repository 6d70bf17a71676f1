"""Lag variables that are in order into the arrays that a model uses."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import Labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.formula.design_info import Formula
from sdcp_sm.data.options import MAX_LAGGED, integer
from sdcp_sm.data.time.timeline import Timeline
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Floats, Ints

_HOLES = (
    "an entity lacks dates that others have, and no lag crosses such a hole. If the entities "
    "date one period differently, convert the dates with to_period; if a level of the index is "
    "no entity, drop it"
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
        names = ("response", "state", "controls", "time", "index", "rows", "clock")
        changes = {name: getattr(self, name)[keep] for name in names}
        changes["dates"] = None if self.dates is None else self.dates[keep]
        if self.output_order is not None:
            changes["output_order"] = (np.cumsum(keep) - 1)[
                self.output_order[keep[self.output_order]]
            ]
        if self.groups is not None:
            changes["groups"] = np.unique(self.groups[keep], return_inverse=True)[1]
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
        if clock is None or self.entity is None or not skip:
            return slice(skip, size)
        codes = self.entity.codes
        starts = np.where(np.diff(codes, prepend=-2) != 0, np.arange(size), 0)
        return np.flatnonzero((clock - clock[np.maximum.accumulate(starts)] >= skip) | (codes < 0))

    def _arrays(
        self, terms: list[tuple[Column, int]], rows: slice | Ints, difference: bool
    ) -> tuple[list[Floats], Bools]:
        """Return the response and the lagged terms on `rows`, and which of those are incomplete."""

        def lagged(column: Column, lag: int) -> Floats:
            if isinstance(rows, slice):
                return column.values[rows.start - lag : rows.stop - lag]
            return self.shifted(column, lag)[rows]

        response = lagged(self.endog, 0)
        arrays = [response - lagged(self.endog, 1) if difference else response]
        arrays += [lagged(*term) for term in terms]
        gaps = np.isnan(arrays[0])
        for array in arrays[1:]:
            gaps |= np.isnan(array)
        for labels in (self.groups, self.entity):
            if labels is not None:
                gaps |= labels.codes[rows] < 0
        return arrays, gaps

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
        arrays, gaps = self._arrays(terms, rows, difference)
        if gaps.any():
            arrays, time, index = [array[~gaps] for array in arrays], time[~gaps], index[~gaps]
            why = f", as {_HOLES}" * self._mostly_holes(skip)
            _require_rows(time.size, least, f"of its {size} rows are complete after lagging{why}")
            if why:
                warn(f"{gaps.sum():,} of {size:,} rows were dropped{why}.", DataWarning)
        _require_variation(self.endog, arrays[0], " once differenced" * difference)
        _require_variation(terms[0][0], arrays[1], "")
        return Sample(
            response=arrays[0],
            state=arrays[1],
            controls=np.reshape(arrays[2:], (len(terms) - 1, time.size)).T,
            time=time,
            index=index,
            response_name=f"D.{self.endog.name}" if difference else self.endog.name,
            state_name=_lag_name(*terms[0]),
            control_names=_distinct([_lag_name(*term) for term in terms[1:]]),
            dropped=int(gaps.sum()),
            lagged=bool(skip) or self.lagged,
            **self._placing(time),
        )

    def _placing(self, time: Ints) -> dict[str, Any]:
        """Return the fields of a sample that say where its rows belong."""
        entity = self.entity and self.entity.take(time)
        groups = self.groups.take(time) if self.groups else entity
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
        time = np.arange(size)[rows][~self._arrays(self._terms(delay, lags), rows, difference)[1]]
        if time.size in (0, size):
            return self
        values = formula.factor_values(formula.rows)
        narrower = formula.with_levels(values, time if order is None else order[time])
        if narrower.levels == formula.levels:
            return self
        exog = sorted_columns(narrower.columns(values, formula.rows.index), order, self.index)
        return replace(self, exog=exog, formula=narrower)

    def checked_delay(self, delay: object) -> int:
        """Return the delay: by default 1 for the series' own state, and 0 for an outside one."""
        least = int(self.state is None)
        return least if delay is None else integer("delay", delay, least)

    def labelled(self, column: Column) -> pd.Series:
        """Return one of the variables, whole."""
        return pd.Series(column.values, self.index, name=column.name)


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
    return [Column(c.values[rows], c.name, c.argument, index) for c in columns]
