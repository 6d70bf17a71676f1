"""Strictly exogenous, predetermined and endogenous variables: which lags are valid instruments."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.options import MAX_ORDER
from sdcp_sm.data.sample import Variables
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.lagged_response import lag_orders
from sdcp_sm.shared.ties import TIE

#: Each is the first lag of such a variable that is uncorrelated with the differenced error.
EXOGENOUS, PREDETERMINED, ENDOGENOUS = 0, 1, 2
#: A regressor that correlates so with a lag is that lag but for its units and rounding.
_LINEAR = 0.9999


@dataclass(frozen=True)
class TimedVariable:
    """A regressor or the state. Its instruments are made of `source`, `offset` periods earlier.

    The source is the variable itself, or the response if the variable stands for one of its lags.
    """

    name: str
    argument: str
    source: Column
    offset: int
    first_lag: int


def _equal(a: Floats, b: Floats) -> bool:
    """Return whether two columns agree, up to rounding error, wherever both are known."""
    known = np.isfinite(a) & np.isfinite(b)
    a, b = a[known], b[known]
    return bool(a.size and np.ptp(b) and np.abs(a - b).max() <= TIE * np.abs(b - b.mean()).mean())


def _response_lags(variables: Variables, columns: list[Column]) -> list[int]:
    """Return which lag of the response each column is a monotone function of, or 0."""
    entity, clock = variables.entity, variables.timeline.clock
    if entity is None or clock is None:
        return [0] * len(columns)
    rows = np.flatnonzero(entity.codes >= 0)
    starts = np.where(np.diff(entity.codes, prepend=-2) != 0, np.arange(clock.size), 0)
    ages = (clock - clock[np.maximum.accumulate(starts)])[rows]
    *values, response = (column.values[rows] for column in [*columns, variables.endog])
    return lag_orders(values, response, entity.codes[rows], ages, MAX_ORDER).tolist()


def _linear(variables: Variables, column: Column, lag: int) -> bool:
    """Return whether a column is, once differenced, all but a multiple of a lag of the response."""
    a = column.values - variables.shifted(column, 1)
    b = variables.shifted(variables.endog, lag) - variables.shifted(variables.endog, lag + 1)
    known = np.isfinite(a) & np.isfinite(b)
    a, b = a[known], b[known]
    return bool(abs(a @ b) >= _LINEAR * np.linalg.norm(a) * np.linalg.norm(b))


def _ingredients(variables: Variables, column: Column) -> set[str]:
    """Return a column's name and, in a formula, its factors and the data that they read."""
    names, formula = {column.name}, variables.formula
    if formula is None:
        return names
    if column.argument == "state" and formula.state:
        factors = {formula.state.name: formula.state}
    else:
        factors = {
            name: factor
            for name, factor in formula.factors.items()
            if re.search(rf"(^|:){re.escape(name)}($|[:\[])", column.name)
        }
    return names | {*factors} | {str(formula.sources[u]) for f in factors.values() for u in f.uses}


def _squeezed(names: Iterable[Any]) -> set[str]:
    """Return names without the spaces, which a formula sets in its own way."""
    return {str(name).replace(" ", "") for name in names}


def _named(argument: str, given: Any, columns: list[Column], parts: list[set[str]]) -> list[bool]:
    """Return which of the columns a list of names covers."""
    listed = isinstance(given, Iterable) and not isinstance(given, str)
    names = [] if given is None else list(given) if listed else [given]
    if any(isinstance(name, bool | float | np.bool_ | np.ndarray) for name in names):
        raise TypeError(f"`{argument}` must be the names of variables, not their values.")
    known = [_squeezed(each) for each in parts]
    for name in names:
        if not any(_squeezed([name]) & each for each in known):
            raise ValueError(
                f"`{argument}` names {name!r}, which is neither a regressor nor the state; choose "
                f"from {list(dict.fromkeys(column.name for column in columns))}. The lagged "
                "response is always instrumented."
            )
    return [bool(_squeezed(names) & each) for each in known]


def read_exogeneity(
    variables: Variables, endogenous: Any, predetermined: Any
) -> list[TimedVariable]:
    """Return the lagged response, the other regressors, and last the state.

    A term that is made from a named column shares its kind. A monotone function of a lag of the
    response is predetermined. The response's own lags instrument it if it is linear, or if it is
    the state, of which only the ranks are used. Any other term of a formula that reads the response
    is endogenous unless it is named otherwise.
    """
    endog, formula = variables.endog, variables.formula
    columns = [*variables.exog, *([variables.state] if variables.state else [])]
    parts = [_ingredients(variables, column) for column in columns]
    late = _named("endogenous", endogenous, columns, parts)
    early = _named("predetermined", predetermined, columns, parts)
    response = {str(formula.sources[name]) for name in formula.endog.uses} if formula else set()
    timed = [TimedVariable(f"{endog.name}.L1", "exog", endog, 1, PREDETERMINED)]
    for j, lag in enumerate(_response_lags(variables, columns)):
        column, derived = columns[j], bool(response) and response <= parts[j]
        own = bool(lag) and (column is variables.state or _linear(variables, column, lag))
        first = PREDETERMINED if early[j] or lag else EXOGENOUS
        first = ENDOGENOUS if late[j] or (derived and not early[j] and not own) else first
        source, offset = (endog, lag) if own else (column, 0)
        timed.append(TimedVariable(column.name, column.argument, source, offset, first))
    if variables.state is None:
        return [*timed, replace(timed[0], argument="state")]
    for j, each in enumerate(timed[:-1]):
        if each.offset == timed[-1].offset and _equal(each.source.values, timed[-1].source.values):
            timed[j] = replace(each, first_lag=max(each.first_lag, timed[-1].first_lag))
            timed[-1] = replace(timed[j], name=timed[-1].name, argument="state")
    return timed
