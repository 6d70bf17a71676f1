"""The time index of a series or a panel: the order of the rows, and the gaps between them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import at_frequency, count_periods, in_order
from sdcp_sm.data.columns.labels import Labels, encode
from sdcp_sm.data.time.source import Times
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Ints

#: A guessed time sets a panel's periods if it has rows in more than this share of them.
_MOST = 2 / 3
PANEL = "If they hold several series, pass `entity`, or use fit_many with `by`."


@dataclass(frozen=True)
class Timeline:
    """The order of the rows in time.

    Attributes
    ----------
    order : ndarray or None
        The positions that sort the rows, or None if they are in order.
    entity : Labels or None
        The entities of a panel, in the order given.
    clock : ndarray or None
        For the sorted rows, a number that rises by one with each period, and by more than any lag
        from one entity to the next. None for one series without gaps.
    period : ndarray or None
        The number of each row's period, in the order given.
    dates : Index or None
        The time of each row in the order given, if one level or column holds it.
    dated : bool
        Whether the data give every row of an entity a time of its own.
    name, step : str or None
        What was taken as the time, and the length of a period if lags follow the periods.
    given : bool
        Whether the user named the time.
    unplaced : ndarray or None
        The rows that lack the time that the user named, in the order given.
    refusal, caution : str or None
        Why the rows cannot be lagged, and what a user who lags them must be told.
    doubt : str or None
        Why their order is unclear, which matters to HAC errors too.
    times : Times or None
        What the periods were counted from.
    since : int or None
        For new rows of a single series, the periods from the model's last row to their first.
    """

    order: Ints | None = None
    entity: Labels | None = None
    clock: Ints | None = None
    period: Ints | None = None
    dates: pd.Index | None = None
    dated: bool = False
    name: str | None = None
    step: str | None = None
    given: bool = False
    unplaced: Bools | None = None
    refusal: str | None = None
    caution: str | None = None
    doubt: str | None = None
    times: Times | None = None
    since: int | None = None

    def before_lagging(self, quiet: bool = False) -> None:
        """Refuse rows whose order is unclear, and warn of any doubt or change."""
        if self.refusal:
            raise ValueError(self.refusal)
        if self.caution and not quiet:
            warn(self.caution, DataWarning)

    def refused(self, fact: str, advice: str) -> "Timeline":
        """Return the timeline with a fact that rules lags out."""
        refusal = f"{fact}, so the rows cannot be lagged. {advice}"
        return replace(self.doubted(fact, advice), refusal=refusal, caution=None)

    def doubted(self, fact: str, advice: str, done: str = "lagged as they stand") -> "Timeline":
        """Return the timeline with a fact that puts lags and HAC errors in doubt."""
        return replace(
            self,
            caution=f"{fact}; the rows were {done}. {advice}",
            doubt=f"{fact}, and serially correlated errors depend on the time order. {advice}",
        )

    def follows(self, size: int) -> Bools:
        """Return whether each sorted row but the first comes one period after the row before."""
        return np.ones(size - 1, bool) if self.clock is None else np.diff(self.clock) == 1

    def agrees(self, other: "Timeline", size: int) -> bool:
        """Return whether another timeline gives every row the same lag."""
        mine, theirs = (np.arange(size) if x.order is None else x.order for x in (self, other))
        same = np.array_equal(mine, theirs)
        return same and np.array_equal(self.follows(size), other.follows(size))


def _moved(order: Ints) -> Ints | None:
    return None if (order[1:] > order[:-1]).all() else order


def undated(entity: Labels | None) -> Timeline:
    """Take each entity's rows as they come. A row of unknown entity ends every run it lies in."""
    if entity is None:
        return Timeline()
    size, unknown = entity.codes.size, entity.codes < 0
    order = np.argsort(np.where(unknown, size, entity.codes), kind="stable")
    starts = (np.diff(entity.codes[order]) != 0) | (np.diff(np.cumsum(unknown)[order]) != 0)
    clock = np.arange(size, dtype=np.int64) + (size + 1) * np.append(
        0, np.cumsum(starts, dtype=np.int64)
    )
    return Timeline(_moved(order), entity, clock)


def by_time(times: Times, entity: Labels | None) -> Timeline:
    """Sort the rows by entity and time, and count the periods. Rows that lack either come last.

    A time that was only guessed makes no gap in a single series, nor in a panel that is closed
    at weekends or observed at uneven steps.
    """
    key = times.keys[0]
    size = key.size
    runs = np.zeros(size, np.int64) if entity is None else entity.codes
    placed = (runs >= 0) & times.known
    if not (count := int(placed.sum())):
        return undated(entity)
    runs = np.where(placed, runs, size + np.arange(size))
    ready = entity is None and count == size and in_order(key, None)
    order = np.arange(size) if ready else np.lexsort((key, runs))
    same, ordered = np.diff(runs[order]) == 0, key[order[:count]]
    periods = count_periods(ordered, same[: count - 1])
    if times.freq is not None and isinstance(times.dates, pd.DatetimeIndex):
        periods = at_frequency(periods, times.dates[order[:count]], times.freq)
    follow = times.given or (
        entity is not None and not periods.closures and periods.coverage > _MOST
    )
    numbers = np.pad(periods.numbers, (0, size - count))
    moves = counted = np.diff(numbers)
    if not follow:
        ranks = np.arange(count) if entity is None else encode(periods.numbers)[0]
        counted = np.diff(np.pad(ranks, (0, size - count)))
    steps = np.where(same, counted.clip(1, size), 2 * size + 1)
    period = np.empty(size, np.int64)
    period[order] = numbers
    line = Timeline(
        order=_moved(order),
        entity=entity,
        clock=None if entity is None and (steps == 1).all() else np.append(0, np.cumsum(steps)),
        period=period,
        dates=times.dates,
        dated=not (same & (moves == 0)).any(),
        name=times.name,
        step=periods.step if follow else None,
        given=times.given,
        times=times,
    )
    if not line.dated:
        return _with_duplicates(line, times, order[:-1][same & (moves == 0)])
    bridged = int((same & (steps == 1) & (moves > 1)).sum())
    if bridged and not periods.closures:
        fact = f"The dates in {times.where} have {bridged:,} gap{'s' * (bridged > 1)}"
        return line.doubted(fact, "Pass them as `time=`, and no lag will bridge a gap.")
    if times.given and periods.step is None and same.any():
        advice = "To say where the gaps are, pass the number of each row's period as `time=`."
        fact = f"The dates in {times.where} have no regular step"
        return line.doubted(fact, advice, "lagged with each date as one period")
    return line


def _with_duplicates(line: Timeline, times: Times, rows: Ints) -> Timeline:
    """Refuse to lag rows that share their period, and name the first."""
    first = ", ".join(str(field.values[rows[0]]) for field in times.fields)
    if line.entity is None:
        return line.refused(
            f"The dates in {times.where} have {rows.size:,} duplicate{'s' * (rows.size > 1)}, the "
            f"first at {first}",
            f"{PANEL} Otherwise `time=` must give each row a period of its own.",
        )
    return line.refused(
        f"The dates in {times.where} have duplicates within an entity, the first at {first} for "
        f"{line.entity.levels[line.entity.codes[rows[0]]]}",
        "Each entity needs one row for a period; `time=` names the periods.",
    )
