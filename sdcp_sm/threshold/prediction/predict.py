"""Out-of-sample and one-step-ahead prediction, at the estimated coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.labels import read_labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.data.time.dates import following
from sdcp_sm.data.time.timeline import read_timeline
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.record import ThresholdRecord


def _new_state(problem: ThresholdProblem, state: Any) -> list[Column]:
    """Read new values of an outside state, whatever their name."""
    known = problem.columns("state")
    if isinstance(state, pd.Series):
        state = state.rename(known[0].name if known else None)
    return match_columns([state] if np.isscalar(state) else state, "state", known)


def _shared_index(columns: list[Column]) -> pd.Index:
    """Return the index of new rows, on which all their variables must agree."""
    first, indexes = columns[0], [c.index for c in columns if c.index is not None]
    for column in columns:
        column.refuse(np.isinf(column.values), "infinite", "Pass finite numbers, or NaN.")
        labelled = column.index is not None and not column.index.equals(indexes[0])
        if column.values.size != first.values.size or labelled:
            raise ValueError(
                f"`{column.argument}` differs from the other new variables in length or index."
            )
    return indexes[0] if indexes else pd.RangeIndex(first.values.size)


def _effects(record: ThresholdRecord, entity: Any, index: pd.Index) -> Floats:
    """Return the constant of each new row's entity."""
    labels, known = read_labels(entity, "entity"), record.sample.entity_labels
    assert known is not None
    if labels is None and record.sample.entity_name in index.names:
        labels = read_labels(index.get_level_values(record.sample.entity_name), "entity")
    if (labels := labels or read_timeline(index).entity) is None:
        raise ValueError("The model has entity effects, so the new rows need their `entity`.")
    if labels.codes.size != len(index) or not (labels.index is None or labels.index.equals(index)):
        raise ValueError("`entity` differs from the other new variables in length or index.")
    positions = known.get_indexer(labels.levels)
    if (positions < 0).any():
        unseen = labels.levels[positions.argmin()]
        raise ValueError(f"`entity` {unseen} was not in the sample, so its effect is unknown.")
    return np.append(record.effects[positions], np.nan)[labels.codes]


def predict_rows(
    record: ThresholdRecord, exog: Any, state: Any, common: Any, entity: Any
) -> pd.Series:
    """Predict a regression from new variables, or from a frame if it came from a formula."""
    problem, formula = record.problem, record.problem.variables.formula
    if formula is not None:
        if exog is None or state is not None or common is not None:
            raise ValueError("The model has a formula, so pass one frame with all its variables.")
        entity = (
            formula.new_entity(exog) if entity is None and problem.spec.entity_effects else entity
        )
        columns = _new_state(problem, formula.new_state(exog))
        if problem.variables.exog:
            columns += match_columns(formula.new_exog(exog), "exog", problem.variables.exog)
    else:
        columns = _new_state(problem, state) + match_columns(exog, "exog", problem.columns("exog"))
        columns += match_columns(common, "common", problem.columns("common"))
    index, (levels, *controls) = _shared_index(columns), [column.values for column in columns]
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.where(np.isnan(levels), np.nan, record.mean(controls, levels))
    if problem.spec.entity_effects:
        mean += _effects(record, entity, index)
    return pd.Series(mean, index, name="fitted")


def regressors(problem: ThresholdProblem, state: Any, given: list[Any]) -> list[Any]:
    """Return the regressors besides the lags: those `given`, and any that repeats the state."""
    rest = iter(given)
    return [state if c.argument == "state" else next(rest) for c in problem.variables.exog]


def _continues(old: Variables, new: Variables) -> bool:
    """Tell whether a new series starts in the period after the last of the old one."""
    if old.entity is not None or new.entity is not None or not len(new.index):
        return False
    with held_warnings():
        return bool(following(old.index, 1).get_indexer(new.index[:1])[0] == 0)


def one_step(record: ThresholdRecord, new: dict[str, Any]) -> pd.Series:
    """Predict each value of a new series from the observed values before it."""
    problem, old = record.problem, record.problem.variables
    given = {
        name: match_columns(new[name], name, problem.columns(name)) for name in ("exog", "common")
    }
    variables = read_variables(
        new["endog"],
        next(iter(_new_state(problem, new["state"])), None),
        given["exog"] or None,
        common=given["common"] or None,
        entity=new["entity"],
        missing="drop",
        lagged=old.lagged,
    )
    labelled = new["entity"] is not None or variables.index.nlevels > 1
    if old.entity is not None and old.lagged and not labelled:
        raise ValueError("The model is of a panel, so the new rows need their `entity`.")
    continues, size = _continues(old, variables), len(variables.index)

    def lagged(column: Column, before: Column, lag: int) -> Floats:
        if continues:
            return np.append(before.values[before.values.size - lag :], column.values)[:size]
        return variables.shifted(column, lag)

    state = lagged(variables.state or variables.endog, old.state or old.endog, problem.delay or 0)
    controls = [lagged(variables.endog, old.endog, lag + 1) for lag in range(problem.order)]
    controls += regressors(problem, state, [column.values for column in variables.exog])
    mean = np.where(np.isnan(state), np.nan, record.mean(controls, state))
    series = variables.labelled(replace(variables.endog, values=mean, name="fitted"))
    back = variables.source_rows
    return series if back is None else series.iloc[np.argsort(back)]
