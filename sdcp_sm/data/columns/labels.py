"""Categorical identifiers as integer codes: clusters, entities and fixed effects."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas, has_name, named_column, own_index, split_columns
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Ints


@dataclass(frozen=True)
class Labels:
    """Each row's position among the sorted `levels`, with -1 for a missing label.

    `columns` names the columns or index levels that the labels came from, where that is known.
    """

    codes: Ints
    levels: pd.Index
    name: str
    argument: str
    index: pd.Index | None = None
    columns: tuple[Any, ...] = ()

    def read_from(self, frame: pd.DataFrame) -> "Labels":
        """Return the labels that the same columns give the rows of another frame."""
        if not self.columns:
            raise ValueError(f"`{self.argument}` had no name, so pass its labels for the new rows.")
        return column_labels(frame, self.columns, self.argument)

    def take(self, rows: Any) -> "Labels":
        """Return the labels of some rows, without the levels that none of them has."""
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if not used.all():
            codes = np.append(np.cumsum(used, dtype=np.int64) - 1, -1)[codes]
        return replace(self, codes=codes, levels=self.levels[used], index=None)


def _dense_integers(values: Any) -> tuple[Ints, pd.Index] | None:
    """Encode integers from a short range by counting them, which is faster than hashing."""
    dtype = getattr(values, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype == np.int64 and len(values)):
        return None
    array = np.asarray(values)
    if int(array.max()) - (least := int(array.min())) > 4 * array.size:
        return None
    offsets = array - least
    used = np.bincount(offsets) > 0
    codes = offsets if used.all() else (np.cumsum(used, dtype=np.int64) - 1)[offsets]
    return codes, pd.Index(np.flatnonzero(used) + least, dtype=np.int64)


def encode(values: Any) -> tuple[Ints, pd.Index]:
    """Return codes and levels. The levels are sorted, so the rows' order does not matter."""
    if (dense := _dense_integers(values)) is not None:
        return dense
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:
        codes, levels = pd.factorize(values)
        keys = [(type(level).__name__, repr(level)) for level in levels]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        codes, levels = np.append(np.argsort(order), -1)[codes], levels[order]
    return codes.astype(np.int64, copy=False), pd.Index(levels, tupleize_cols=False)


def combined(parts: Sequence[Labels], argument: str) -> Labels:
    """Return one label for each combination of several, missing where any of them is."""
    first, *others = parts
    if not others:
        return replace(first, argument=argument)
    codes = first.codes
    for part in others:
        codes = encode(codes * len(part.levels) + part.codes)[0]
    present = np.flatnonzero(np.logical_and.reduce([part.codes >= 0 for part in parts]))
    _, rows, dense = np.unique(codes[present], return_index=True, return_inverse=True)
    codes = np.full(codes.size, -1, dtype=np.int64)
    codes[present] = dense
    levels = pd.MultiIndex.from_arrays([part.levels[part.codes[present[rows]]] for part in parts])
    name = ", ".join(part.name for part in parts)
    columns = tuple(column for part in parts for column in part.columns)
    columns = columns if all(part.columns for part in parts) else ()
    return Labels(codes, levels.to_flat_index(), name, argument, first.index, columns)


def _one_column(data: Any, argument: str) -> pd.Series:
    if isinstance(data, str | bytes | Mapping | Set) or not hasattr(data, "__len__"):
        raise TypeError(
            f"`{argument}` must hold a label for each row, not {data!r:.40}. A column's name can "
            "be given to from_formula and fit_many."
        )
    if isinstance(data, pd.MultiIndex):
        data = data.to_flat_index()
    if isinstance(data, list | tuple):
        return pd.Series(data, dtype=object)
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    shape = np.shape(data)
    if len(shape) == 2 and shape[1] == 1:
        data = data.iloc[:, 0] if isinstance(data, pd.DataFrame) else np.asarray(data)[:, 0]
    elif len(shape) != 1:
        raise ValueError(
            f"`{argument}` must be a single column of labels, but has the shape {shape}. For a "
            "label that several columns make together, use groupby(columns).ngroup()."
        )
    return pd.Series(data)


def read_labels(data: Any, argument: str) -> Labels | None:
    """Read one label for each row."""
    if data is None or isinstance(data, Labels):
        return data
    series = _one_column(as_pandas(data, argument), argument)
    if series.dtype == np.float16:
        series = series.astype(float)
    try:
        codes, levels = encode(series)
    except TypeError as error:
        raise TypeError(
            f"`{argument}` must hold labels, such as text or integers: {error}"
        ) from None
    name = argument if series.name is None else str(series.name)
    columns = () if series.name is None else (series.name,)
    return Labels(codes, levels, name, argument, own_index(data), columns)


def column_labels(frame: pd.DataFrame, names: Sequence[Any], argument: str) -> Labels:
    """Return the labels in a column of `frame`, or those that several make together."""
    parts = [read_labels(named_column(frame, name, argument, "data"), argument) for name in names]
    return combined([part for part in parts if part is not None], argument)


def _items(given: Any, argument: str, size: int, frame: pd.DataFrame | None) -> list[Any]:
    if isinstance(given, list | tuple) and all(isinstance(item, Labels) for item in given):
        return list(given)
    return [] if given is None else split_columns(given, argument, size, frame)


def _labels(item: Any, argument: str, frame: pd.DataFrame | None) -> Labels:
    if frame is not None and (np.isscalar(item) or has_name(frame, item)):
        return column_labels(frame, [item], argument)
    if (labels := read_labels(item, argument)) is None:
        raise TypeError(f"`{argument}` must hold a label for each row, not None.")
    return labels


def read_groups(given: Any, size: int, frame: pd.DataFrame | None = None) -> list[Labels]:
    """Read the clusters: none, one set, the two of two-way clustering, or the cells of more."""
    items = _items(given, "groups", size, frame)
    sets = [_labels(item, "groups", frame) for item in items]
    if len(sets) > 2:
        if len({labels.codes.size for labels in sets}) > 1:
            raise ValueError("The columns of `groups` have different lengths.")
        warn(
            f"`groups` has {len(sets)} columns, so the clusters are the cells that they make "
            "together. This is not three-way clustering: errors in different cells are taken as "
            "independent. Two columns give two-way clustering.",
            DataWarning,
        )
        return [combined(sets, "groups")]
    if len(sets) == 2 and sets[0].name == sets[1].name == "groups":
        return [replace(labels, name=f"groups[{j}]") for j, labels in enumerate(sets)]
    return sets


def _effects(item: Any, frame: pd.DataFrame | None) -> list[Labels]:
    """Read one item of `absorb`: labels, a name, or terms such as ``"firm + industry:year"``."""
    if frame is None or has_name(frame, item):
        return [_labels(item, "absorb", frame)]
    if isinstance(item, str):
        terms = [[name.strip() for name in re.split("[:^]", term)] for term in item.split("+")]
        terms = [[re.sub(r"^C\((.*)\)$", r"\1", name) for name in term] for term in terms]
    elif isinstance(item, tuple) and len(item) != len(frame):
        terms = [list(item)]
    else:
        return [_labels(item, "absorb", frame)]
    return [replace(column_labels(frame, t, "absorb"), name=":".join(map(str, t))) for t in terms]


def read_absorbed(given: Any, size: int, frame: pd.DataFrame | None = None) -> list[Labels]:
    """Read the sets of fixed effects."""
    items = _items(given, "absorb", size, frame)
    sets = [labels for item in items for labels in _effects(item, frame)]
    names = [labels.name for labels in sets]
    return [
        replace(labels, name=f"{labels.name}[{j}]") if names.count(labels.name) > 1 else labels
        for j, labels in enumerate(sets)
    ]
