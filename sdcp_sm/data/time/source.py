"""Detection of the time variable and the panel identifier, in an index or a frame."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.periods import as_days, in_order, periods_of, within_cycles
from sdcp_sm.data.calendar.reader import DATED
from sdcp_sm.data.columns.labels import Labels, combined, encode
from sdcp_sm.data.time.fields import TimeField, time_field
from sdcp_sm.numerics.arrays import Bools, Ints

_KINDS = ("year", "date", "count", "part")
#: A column is tried on this many rows first.
_HEAD = 2000
#: A column without a name for time is no time unless it fills this share of the rows.
_KNOWN = 0.9


@dataclass(frozen=True)
class Times:
    """The time of each row, from one field or from several, such as a year and a month.

    `keys` sort like the times, in one array for each way to read them. `column` says that they
    are no part of the index, and `given` that the user named them. `freq` is pandas' frequency.
    """

    fields: Sequence[TimeField]
    keys: list[Any]
    column: bool = False
    given: bool = False
    freq: Any = None

    @property
    def name(self) -> str:
        """The name of the times, for a summary."""
        names = [str(field.name) for field in self.fields if field.name is not None]
        return " and ".join(names) or ("time" if self.given else "the index")

    @property
    def where(self) -> str:
        """The place of the times, for a message."""
        if self.given:
            return "`time`" if self.name == "time" else f"`time` ({self.name})"
        names = " and ".join(repr(field.name) for field in self.fields)
        return f"column {names}" if self.column else "the index"

    @property
    def text(self) -> bool:
        """Whether the dates are written as text."""
        return any(field.text for field in self.fields)

    @property
    def doubtful(self) -> bool:
        """Whether these may be no times at all."""
        return self.fields[0].vague or self.fields[0].kind == "part"

    @property
    def known(self) -> Bools:
        """Whether each row has its time."""
        return np.logical_and.reduce([field.values.notna() for field in self.fields])

    @property
    def labels(self) -> pd.Index:
        """The times as the user wrote them."""
        values = [field.values for field in self.fields]
        return pd.MultiIndex.from_arrays(values) if values[1:] else values[0]

    @property
    def dates(self) -> pd.Index | None:
        """The times as they were read, if one field holds them."""
        first, *others = self.fields
        # Weeks in text that the calendar does not have are only numbered.
        usable = first.readings and (isinstance(first.readings[0], DATED) or not first.text)
        return None if others else first.readings[0] if usable else first.values

    def take(self, rows: Ints) -> "Times":
        """Return the times of some rows."""
        fields = [field.take(rows) for field in self.fields]
        return replace(self, fields=fields, keys=[key[rows] for key in self.keys])

    def reading(self, which: int) -> "Times":
        """Return the times in one of the ways to read them."""
        first, *others = self.fields
        if len(first.readings) == len(self.keys):
            first = replace(first, keys=[first.keys[which]], readings=[first.readings[which]])
        return replace(self, fields=[first, *others], keys=[self.keys[which]])


def repeats(key: Any, entity: Labels | None) -> int:
    """Count the rows that have the time and the entity of an earlier row."""
    if entity is not None:
        key = (encode(key)[0] * len(entity.levels) + entity.codes)[entity.codes >= 0]
    if (key[1:] > key[:-1]).all():
        return 0
    ordered = np.sort(key)
    return int((ordered[1:] == ordered[:-1]).sum())


def _within(outer: Any, inner: Any, length: int | None = None) -> Ints:
    """Return the number of each row's period, from a cycle and the part of it.

    A fiscal year starts at a later month than the first. That is taken to be so where the rows
    run in order, and the months turn over within every year.
    """
    outer = periods_of(outer).numbers[np.unique(outer, return_inverse=True)[1]]
    ranks, parts = encode(inner)
    count, turns = len(parts), np.flatnonzero(np.diff(outer) == 1) + 1
    if turns.size > 1 and count > 2 and (np.diff(ranks) % count == 1).all() and ranks[turns[0]]:
        return outer * count + (ranks - ranks[turns[0]]) % count
    if not np.isin(parts, np.arange(length + 1 if length else 367)).all():
        return outer * count + ranks
    if length is None and parts[-1] > 12 and in_order(ranks[np.lexsort((ranks, outer))], None):
        return parts.to_numpy(np.int64)[ranks]  # The parts count on, from one cycle to the next.
    return within_cycles(outer, parts.to_numpy()[ranks], length)


def _calendar(fields: Sequence[TimeField]) -> list[Any] | None:
    """Return the dates that a year, a month and a day make, if those are the fields."""
    if len(fields) != 3 or any(field.values.hasnans or field.kind == "date" for field in fields):
        return None
    if (fields[1].kind == "part" and fields[1].cycle != 12) or fields[2].cycle:
        return None
    dates = as_days(*(field.keys[0] for field in fields))
    return None if dates is None else [dates]


def joined(
    fields: Sequence[TimeField], entity: Labels | None, column: bool, every: bool = False
) -> Times:
    """Refine the coarsest field by the finer ones: `every` one, or until the rows differ."""
    named = not every or all(field.kind != "count" for field in fields)
    rank = sorted(fields, key=lambda field: (_KINDS.index(field.kind), field.rank))
    first, *finer = rank if named else fields
    times = coarsest = Times([first], first.keys, column, freq=getattr(first.values, "freq", None))
    for field in finer:
        if not times.keys or not (every or repeats(times.keys[0], entity)):
            return times
        if field.keys:
            keys = _calendar([*times.fields, field]) or [
                _within(outer, inner, field.cycle) for outer in times.keys for inner in field.keys
            ]
            times = Times([*times.fields, field], keys, column)
        elif in_order(times.keys[0], entity):
            # Parts that cannot be read, such as seasons by name, are taken as they come.
            cells = [times.keys[0]] if entity is None else [times.keys[0], entity.codes]
            place = pd.Series(times.keys[0]).groupby(cells).cumcount()
            times = Times(
                times.fields, [_within(times.keys[0], place.fillna(0).to_numpy())], column
            )
    told = every or not times.keys or not repeats(times.keys[0], entity)
    return times if told or not column or not in_order(first.keys[0], entity) else coarsest


def level_labels(index: pd.MultiIndex, j: int) -> Labels:
    """Return the labels in one level of an index."""
    codes, levels = encode(index.levels[j])
    name = "entity" if index.names[j] is None else str(index.names[j])
    return Labels(np.append(codes, -1)[index.codes[j]], levels, name, "entity").take(slice(None))


def _unnamed_time(index: pd.MultiIndex, rest: list[int], entity: Labels | None) -> int | None:
    """Return the level that can only be time, though its name does not say so."""
    numeric = [j for j in rest if index.levels[j].dtype.kind in "iu"]
    if entity is not None:
        others = [j for j in rest if repeats(index.codes[j], entity) == 0]
        return others[0] if len(rest) == 2 and len(others) == 1 and others[0] in numeric else None
    years = [j for j in numeric if index.levels[j].min() >= 1800 and index.levels[j].max() <= 2100]
    return years[0] if len(numeric) == len(years) == 1 else None


def from_index(index: pd.Index, entity: Labels | None) -> tuple[Times | None, Labels | None]:
    """Return the times in an index, and the entities: those given, or its other levels."""
    levels = range(index.nlevels)
    fields = {j: time_field(index.names[j], index.get_level_values(j)) for j in levels}
    if any(field and not (field.text and field.vague) for field in fields.values()):
        fields = {j: None if f and f.text and f.vague else f for j, f in fields.items()}
    rest = [j for j in levels if fields[j] is None]
    timeless = all(field is None or field.kind == "part" for field in fields.values())
    if index.nlevels > 1 and timeless and (j := _unnamed_time(index, rest, entity)) is not None:
        fields[j] = time_field("year", index.get_level_values(j))
        rest.remove(j)
    found = [field for field in fields.values() if field is not None]
    if not found:
        return None, entity
    implied = entity
    if entity is None and rest:
        parts = [
            part for j in rest if 1 < len((part := level_labels(index, j)).levels) < len(index)
        ]
        implied = combined(parts, "entity") if parts else None
    times = joined(found, implied, column=False)
    # Months or days alone come round again, unless they count on from the start.
    counted = len(found) == 1 and times.keys and not repeats(times.keys[0], implied)
    return (times, implied) if counted or times.fields[0].kind != "part" else (None, entity)


def _counts_time(field: TimeField, entity: Labels | None) -> bool:
    """Tell a column that counts time from a duration or a reading that has such a name."""
    if not field.keys or field.values.hasnans or not np.isfinite(key := field.keys[0]).all():
        return False
    steps = np.diff(np.unique(key))
    even = steps.size > 1 and np.allclose(steps, steps[0])
    if field.kind != "count":
        return even and not repeats(key, entity)
    return not field.vague or even or in_order(key, entity, either_way=True)


def _describes_entities(field: TimeField, entity: Labels | None) -> bool:
    """Return whether a column stays the same within each entity, as a year of birth does."""
    if entity is None or len(entity.levels) == entity.codes.size:
        return False
    codes, of_entity = pd.factorize(field.values)[0], np.empty(len(entity.levels) + 1, np.int64)
    of_entity[entity.codes] = codes
    return bool(((of_entity[entity.codes] == codes) | (entity.codes < 0)).all())


def from_columns(frame: pd.DataFrame, entity: Labels | None) -> Iterator[Times]:
    """Yield each column, or set of columns, that may be the time of the rows."""
    fields = []
    for name, column in frame.items():
        if column.dtype != np.float16 and (field := time_field(name, pd.Index(column))):
            fields.append(field)
    fields = [
        field
        for field in fields
        if field.values.notna().any() and not _describes_entities(field, entity)
    ]
    for field in sorted(fields, key=lambda field: field.kind != "date"):
        if field.kind == "date" or (field.kind == "year" and not field.vague):
            parts = [part for part in fields if part.divides(field)]
            yield joined([field, *parts], entity, column=True)
        elif _counts_time(field, entity):
            yield Times([field], field.keys, column=True)


def look_like_years(key: Any) -> bool:
    """Return whether all the numbers that are not missing lie where calendar years do."""
    return not ((key < 1_500) | (key > 2_100)).any()


def period_columns(
    index: pd.Index, frame: pd.DataFrame | None, entity: Labels | None
) -> Iterator[Times]:
    """Yield numbers that behave as periods do, though their name does not say so.

    They differ within each entity, and are years or even parts of years, or else whole and few
    enough to be shared between entities.
    """
    levels = [(index.get_level_values(j), False) for j in range(index.nlevels)]
    columns = [] if frame is None else [(column, True) for _, column in frame.items()]
    for values, is_column in [*(levels if entity else ()), *columns]:
        dtype = values.dtype
        if (dtype.categories.dtype if dtype == "category" else dtype).kind not in "iuf":
            continue
        key = values.to_numpy(float, na_value=np.nan)
        known = np.flatnonzero(~np.isnan(key))
        if known.size > _KNOWN * key.size and _behave_as_periods(key, known, entity):
            yield Times([TimeField(values.name, pd.Index(key), "count", [key])], [key], is_column)


def _behave_as_periods(key: Any, known: Ints, entity: Labels | None) -> bool:
    head = key[known[:_HEAD]]
    whole = (head == head.round()).all()
    if not (whole or look_like_years(head)) or repeats(head, entity and entity.take(known[:_HEAD])):
        return False
    key, entity = key[known], entity and entity.take(known)
    shared = whole and entity is not None and np.unique(key).size <= key.size / 2
    if not (look_like_years(key) or shared) or not np.isfinite(key).all() or repeats(key, entity):
        return False
    return bool(whole or ((periods := periods_of(key)).step and periods.coverage > 0.5))


def unit_column(frame: pd.DataFrame, times: Times) -> Any | None:
    """Return the name of a column that tells apart the rows of one date, as a panel's units do."""
    taken = [field.name for field in times.fields]
    for name, column in frame.items():
        if name in taken or (column.dtype.kind == "f" and not column.equals(column.round())):
            continue
        with suppress(TypeError, NotImplementedError):
            units = Labels(*encode(column), "", "entity")
            few = len(units.levels) <= len(frame) / 2
            if few and units.codes.min() >= 0 and not repeats(times.keys[0], units):
                return name
    return None
