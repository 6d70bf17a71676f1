"""Find the time, and the entities of a panel, in an index or among the columns of a frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import Labels, combined, encode
from sdcp_sm.data.time.dates import TimeField, time_field
from sdcp_sm.numerics.arrays import Ints

_KINDS = ("year", "date", "count", "part")
#: A column is tried on this many rows first.
_HEAD = 2000


@dataclass(frozen=True)
class Times:
    """The time of each row, from one field or from several, such as a year and a month.

    `keys` sort like the times, in one array for each way to read them. `column` says that they
    are no part of the index.
    """

    fields: Sequence[TimeField]
    keys: list[Any]
    column: bool = False

    @property
    def where(self) -> str:
        """The place of the times, for a message."""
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
    def missing(self) -> bool:
        """Whether any row lacks its time."""
        return any(field.values.hasnans for field in self.fields)


def repeats(key: Any, entity: Labels | None) -> int:
    """Count the rows that have the time and the entity of an earlier row."""
    if entity is not None:
        key = (encode(key)[0] * len(entity.levels) + entity.codes)[entity.codes >= 0]
    if (key[1:] > key[:-1]).all():
        return 0
    ordered = np.sort(key)
    return int((ordered[1:] == ordered[:-1]).sum())


def in_order(key: Any, entity: Labels | None) -> bool:
    """Return whether time never runs backwards within an entity."""
    if entity is None:
        return bool((key[1:] >= key[:-1]).all())
    rows = np.argsort(entity.codes, kind="stable")
    key, codes = key[rows], entity.codes[rows]
    return bool(((key[1:] >= key[:-1]) | (codes[1:] != codes[:-1]) | (codes[1:] < 0)).all())


def _within(outer: Any, inner: Any) -> Ints:
    """Return a key that sorts by `outer`, then by `inner`.

    A fiscal year starts at a later month than the first. That is taken to be so where the rows
    run in order, and the months turn over within every year.
    """
    (outer, _), (inner, parts) = encode(outer), encode(inner)
    count, turns = len(parts), np.flatnonzero(np.diff(outer) == 1) + 1
    if turns.size > 1 and count > 2 and (np.diff(inner) % count == 1).all():
        inner = (inner - inner[turns[0]]) % count
    return outer * count + inner


def _joined(fields: Sequence[TimeField], entity: Labels | None, column: bool) -> Times:
    """Refine the coarsest field by the finer ones, until they tell the rows apart."""
    first, *finer = sorted(fields, key=lambda field: (_KINDS.index(field.kind), field.rank))
    times = coarsest = Times([first], first.keys, column)
    for field in finer:
        if not times.keys or not repeats(times.keys[0], entity):
            return times
        if field.keys:
            keys = [_within(outer, inner) for outer in times.keys for inner in field.keys]
            times = Times([*times.fields, field], keys, column)
        elif in_order(times.keys[0], entity):
            # Parts that cannot be read, such as seasons by name, are taken as they come.
            place = pd.Series(times.keys[0]).groupby(_cells(times.keys[0], entity)).cumcount()
            times = Times(times.fields, [_within(times.keys[0], place.to_numpy())], column)
    told = not times.keys or not repeats(times.keys[0], entity)
    return times if told or not column or not in_order(first.keys[0], entity) else coarsest


def _cells(key: Any, entity: Labels | None) -> list[Any]:
    return [key] if entity is None else [key, entity.codes]


def _level(index: pd.MultiIndex, j: int) -> Labels:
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
        parts = [part for j in rest if 1 < len((part := _level(index, j)).levels) < len(index)]
        implied = combined(parts, "entity") if parts else None
    times = _joined(found, implied, column=False)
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
    return not field.vague or even or in_order(key, entity) or in_order(-key, entity)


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
            yield _joined([field, *parts], entity, column=True)
        elif _counts_time(field, entity):
            yield Times([field], field.keys, column=True)


def _tells_apart(column: pd.Series, key: Any) -> bool:
    try:
        codes, levels = encode(column)
    except TypeError:
        return False
    units = Labels(codes, levels, "", "entity")
    return codes.min() >= 0 and not repeats(key, units)


def unit_column(frame: pd.DataFrame, times: Times) -> Any | None:
    """Return the name of a column that tells apart the rows of one date, as a panel's units do."""
    taken, key = [field.name for field in times.fields], times.keys[0]
    for name, column in frame.items():
        head = column.iloc[:_HEAD]
        if name in taken or (head.dtype.kind == "f" and not head.equals(head.round())):
            continue
        if head.dtype == np.float16 or not _tells_apart(head, key[:_HEAD]):
            continue
        if column.nunique() <= len(frame) / 2 and _tells_apart(column, key):
            return name
    return None
