"""Turn labels of any hashable type, such as groups and entities, into integer codes."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import as_pandas, own_index
from sdcp_sm.numerics.arrays import Ints


@dataclass(frozen=True)
class Labels:
    """Each row's position among the sorted `levels`, with -1 for a missing label."""

    codes: Ints
    levels: pd.Index
    name: str
    argument: str
    index: pd.Index | None = None

    def take(self, rows: Any) -> "Labels":
        """Return the labels of some rows, without the levels that none of them has."""
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if not used.all():
            codes = np.append(np.cumsum(used, dtype=np.int64) - 1, -1)[codes]
        return replace(self, codes=codes, levels=self.levels[used], index=None)


def encode(values: Any) -> tuple[Ints, pd.Index]:
    """Return codes and levels. The levels are sorted, so the rows' order does not matter."""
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
    return Labels(codes, levels.to_flat_index(), name, argument, first.index)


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
    return Labels(codes, levels, name, argument, own_index(data))
