"""Read the variables of any entry point: check them, and line them up in time."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import Labels, read_labels
from sdcp_sm.data.columns.numeric import Column, read_column, read_columns
from sdcp_sm.data.formula.reader import Response
from sdcp_sm.data.lagging import Sample, Variables, sorted_columns
from sdcp_sm.data.new_rows import read_new_rows
from sdcp_sm.data.options import MAX_LAGS, MAX_ORDER, choice, integer
from sdcp_sm.data.time.timeline import read_timeline

__all__ = ["Sample", "Variables", "read_lags", "read_new_rows", "read_variables"]


def read_lags(lags: object) -> Sequence[int]:
    """Read `lags`: a count p for lags 1 to p, or the lags themselves."""
    if (
        isinstance(lags, Iterable)
        and not isinstance(lags, str)
        and getattr(lags, "shape", None) != ()
    ):
        listed = list(islice(lags, MAX_LAGS + 1))
        if len(listed) > MAX_LAGS:
            raise ValueError(f"`lags` may list at most {MAX_LAGS} lags.")
        return sorted({integer("lags", lag, 1) for lag in listed})
    return range(1, 1 + (0 if lags is None else integer("lags", lags, 0, MAX_ORDER)))


def _common_index(columns: list[Column], labels: list[Labels]) -> pd.Index | None:
    size, index, owner = columns[0].values.size, None, ""
    inputs: list[Column | Labels] = [*columns, *labels]
    for item in inputs:
        length = (item.values if isinstance(item, Column) else item.codes).size
        if length != size:
            raise ValueError(
                f"`endog` and `{item.argument}` have different lengths, {size} and {length}. "
                "Align them on one index first."
            )
        if index is None:
            index, owner = item.index, item.argument
        elif item.index is not None and not item.index.equals(index):
            raise ValueError(
                f"`{owner}` and `{item.argument}` have different indexes. Align them first, for "
                "instance as columns of one DataFrame."
            )
    return index


def _check_values(column: Column, missing: str) -> None:
    mend = "Infinity, as from the log of zero, is never dropped unasked: replace it with NaN "
    column.refuse(np.isinf(column.values), "infinite", mend + 'and pass missing="drop".')
    if missing == "raise":
        mend = 'Fill the gaps, or pass missing="drop".'
        column.refuse(np.isnan(column.values), "missing (NaN)", mend)
    column.refuse(np.abs(column.values) > 1e150, "extreme (over 1e150)", "Rescale the series.")


def _check_labels(labels: Labels | None, index: pd.Index | None) -> None:
    if labels is not None:
        column = Column(np.empty(0), labels.name, labels.argument, index)
        column.refuse(labels.codes < 0, "missing", 'Label every row, or pass missing="drop".')


def _check_names(exog: list[Column], reserved: Collection[str]) -> None:
    for column in exog:
        if column.name in reserved:
            raise ValueError(
                f"`{column.argument}` has a column named {column.name!r}, the name of the model's "
                "own constant. Leave it out if it is constant, and otherwise rename it."
            )


def _same(a: Column, b: Column) -> bool:
    """Return whether two columns are equal. The first rows nearly always settle it."""
    return all(np.array_equal(a.values[:n], b.values[:n], equal_nan=True) for n in (99, None))


def _as_lagged(variables: Variables, lagged: bool) -> Variables:
    """Check that the rows may be lagged. A single series then stays in time order in outputs."""
    if not lagged or variables.lagged:
        return variables
    variables.timeline.before_lagging()
    back = None if variables.entity is None else variables.source_rows
    return replace(variables, lagged=True, source_rows=back)


def read_variables(
    endog: Any,
    state: Any = None,
    exog: Any = None,
    *,
    missing: str,
    lagged: bool = True,
    groups: Any = None,
    entity: Any = None,
    common: Any = None,
    reserved: Collection[str] = ("const",),
) -> Variables:
    """Read and check the inputs of any entry point, and put them in order.

    No regressor may have a `reserved` name. `endog` may be variables that were read before.
    """
    choice("missing", missing, ("raise", "drop"))
    if isinstance(endog, Variables):
        _check_names(endog.exog, reserved)
        return _as_lagged(endog, lagged)
    columns = [read_column(endog, "endog", "y")]
    columns += [] if state is None else [read_column(state, "state", "state")]
    regressors = [] if exog is None else read_columns(exog, "exog", "x")
    regressors += [] if common is None else read_columns(common, "common", "z")
    _check_names(regressors, reserved)
    groups, entity = read_labels(groups, "groups"), read_labels(entity, "entity")
    index = _common_index(columns + regressors, [item for item in (groups, entity) if item])
    for column in columns + regressors:
        _check_values(replace(column, index=index), missing)
    source = endog if isinstance(endog, Response) else None
    line = source.formula.rows.timeline if source else read_timeline(index, entity)
    for labels in (groups, line.entity) if missing == "raise" else ():
        _check_labels(labels, index)
    if state is not None and _same(*columns):
        columns, lagged = columns[:1], True
    order = slice(None) if line.order is None else line.order
    index = (pd.RangeIndex(columns[0].values.size) if index is None else index)[order]
    first, *outside = sorted_columns(columns, line.order, index)
    variables = Variables(
        endog=first,
        state=next(iter(outside), None),
        exog=sorted_columns(regressors, line.order, index),
        index=index,
        source_rows=line.order,
        timeline=line,
        groups=groups and groups.take(order),
        entity=line.entity and line.entity.take(order),
        rows=line.order if source is None or source.positions is None else source.positions[order],
        formula=source.formula if source else None,
    )
    return _as_lagged(variables, lagged or bool(source and source.shifted)).without_empty_levels()
