"""Out-of-sample and one-step-ahead prediction, at the estimated coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import own_index
from sdcp_sm.data.columns.labels import Labels, read_labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.data.time.timeline import read_timeline
from sdcp_sm.exceptions import DataWarning, held_warnings, warn
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.prediction.origin import labels_ahead, latest, periods, time_labels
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


def _index_entity(index: pd.Index, name: str | None) -> Labels | None:
    if name in index.names:
        return read_labels(index.get_level_values(name), "entity")
    return read_timeline(index).entity


def _same_labels(a: Labels | None, b: Labels) -> bool:
    return a is not None and np.array_equal(a.codes, b.codes) and a.levels.equals(b.levels)


def _new_entity(variables: Variables, index: pd.Index) -> Labels:
    """Read the entities from the new rows' index, unless the model's own index held others."""
    own = variables.entity
    assert own is not None
    elsewhere = own.name in index.names and own.name not in variables.index.names
    trusted = elsewhere or _same_labels(_index_entity(variables.index, own.name), own)
    if not trusted or (labels := _index_entity(index, own.name)) is None:
        raise ValueError("The model has entity effects, so the new rows need their `entity`.")
    return labels


def _effects(record: ThresholdRecord, entity: Any, index: pd.Index) -> Floats:
    """Return the constant of each new row's entity."""
    variables, known = record.problem.variables, record.sample.entity_labels
    assert known is not None
    labels = read_labels(entity, "entity") or _new_entity(variables, index)
    if labels.codes.size != len(index) or not (labels.index is None or labels.index.equals(index)):
        raise ValueError("`entity` differs from the other new variables in length or index.")
    positions = known.get_indexer(labels.levels)
    if len(lacking := labels.levels[positions < 0]):
        if len(unseen := lacking[~lacking.isin(record.problem.singletons)]):
            raise ValueError(
                f"`entity` {unseen[0]} was not in the sample, so its effect is unknown."
            )
        warn(
            f"Predictions are NaN for the entities that had one row and were dropped from the fit: "
            f"{len(lacking)}, such as {lacking[0]}.",
            DataWarning,
        )
    effects = np.append(record.effects, np.nan)[positions]
    return np.append(effects, np.nan)[labels.codes]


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
    mean = record.prediction(controls, levels)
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
        return bool(labels_ahead(old, 1).get_indexer(time_labels(new)[:1])[0] == 0)


def _new_time(old: Variables, new: dict[str, Any]) -> Any:
    """Return the time of new rows. If the model was given one, so must they be."""
    line, index = old.timeline, own_index(new["endog"])
    if new["time"] is not None or not (line.given and old.lagged):
        return new["time"]
    if index is not None and line.name in index.names:
        return index.get_level_values(line.name)
    dated = pd.DatetimeIndex | pd.PeriodIndex
    if not (isinstance(index, dated) and isinstance(line.dates, dated)):
        raise ValueError("The model was given `time`, so the new rows need their `time` too.")
    return index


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
        time=_new_time(old, new),
        missing="drop",
        lagged=old.lagged,
    )
    labelled = new["entity"] is not None or variables.index.nlevels > 1
    if old.entity is not None and old.lagged and not labelled:
        raise ValueError("The model is of a panel, so the new rows need their `entity`.")
    continues = _continues(old, variables)

    def lagged(column: Column, before: Column, lag: int) -> Floats:
        values = variables.shifted(column, lag)
        if continues and lag:
            early = periods(variables) < lag
            values[early] = latest(old, before, lag)[periods(variables)[early]]
        return values

    state = lagged(variables.state or variables.endog, old.state or old.endog, problem.delay or 0)
    controls = [lagged(variables.endog, old.endog, lag + 1) for lag in range(problem.order)]
    controls += regressors(problem, state, [column.values for column in variables.exog])
    mean = record.prediction(controls, state)
    series = variables.labelled(replace(variables.endog, values=mean, name="fitted"))
    back = variables.source_rows
    return series if back is None else series.iloc[np.argsort(back)]
