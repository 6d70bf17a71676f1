"""Out-of-sample and one-step-ahead prediction, at the estimated coefficients."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import has_name, own_index, read_frame
from sdcp_sm.data.columns.labels import Labels, read_absorbed, read_labels
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.data.time.timeline import read_timeline
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.design.system import latest, periods
from sdcp_sm.threshold.prediction.origin import (
    continues,
    new_time,
)
from sdcp_sm.threshold.record import ThresholdRecord


@dataclass(frozen=True)
class PredictedRows:
    """The variables of the rows to predict, and the `order` in which to return them.

    `levels` has each row's level in each set of fixed effects, or -1 if it has none. `lone` is
    then the effect of an entity that had one row, or else NaN.
    """

    controls: list[Floats]
    state: Floats
    index: pd.Index
    levels: list[Ints] = field(default_factory=list)
    order: Ints | None = None
    lone: Floats | float = np.nan

    def series(self, values: Floats, name: str) -> pd.Series:
        """Label one value for each row."""
        series = pd.Series(values, self.index, name=name)
        return series if self.order is None else series.iloc[self.order]


def predicted(record: ThresholdRecord, rows: PredictedRows) -> pd.Series:
    """Return the mean, with any fixed effects."""
    mean = record.prediction(rows.controls, rows.state)
    for effects, levels in zip(record.effects, rows.levels, strict=True):
        mean += np.where(levels < 0, rows.lone, effects[levels])
    return rows.series(mean, "fitted")


def _new_state(problem: ThresholdProblem, state: Any) -> list[Column]:
    """Read new values of an outside state, whatever their name."""
    known = problem.columns("state")
    if known and known[0].dates is not None and state is not None:
        numbers = known[0].dates.to_numbers(state, "state")
        index = own_index(state)
        state = numbers if index is None else pd.Series(numbers, index)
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


def _new_absorbed(variables: Variables, new: dict[str, Any], index: pd.Index) -> list[Labels]:
    """Read the new rows' labels in the absorbed sets: those given, or else those named."""
    known = variables.absorbed
    frame = (
        pd.DataFrame(index=index) if variables.formula is None else read_frame(new["exog"], "data")
    )
    if new["absorb"] is None:
        for labels in known:
            if not labels.columns or not all(has_name(frame, name) for name in labels.columns):
                raise ValueError(
                    f"The model absorbs {labels.name}, so the new rows need it: as a column of a "
                    "formula's frame, or in `absorb`."
                )
        return [labels.read_from(frame) for labels in known]
    given = read_absorbed(new["absorb"], len(index), None if variables.formula is None else frame)
    if len(given) != len(known):
        raise ValueError(f"`absorb` has {len(given)} sets of labels, and the model {len(known)}.")
    named = {labels.name: labels for labels in given}
    return [named[each.name] for each in known] if set(named) == {s.name for s in known} else given


def _positions(new: Labels, fitted: Labels, complete: Labels, index: pd.Index, quiet: bool) -> Ints:
    """Return each new row's place among the `fitted` levels, or -1 if it has none."""
    argument = fitted.argument
    if new.codes.size != len(index) or not (new.index is None or new.index.equals(index)):
        raise ValueError(f"`{argument}` differs from the other new variables in length or index.")
    positions = fitted.levels.get_indexer(new.levels)
    if len(lacking := new.levels[positions < 0]):
        which = "entities" if argument == "entity" else f"levels of {fitted.name}"
        if len(unseen := lacking[~lacking.isin(complete.levels)]):
            where = f" of {fitted.name}" * (argument != "entity")
            raise ValueError(
                f"`{argument}` {unseen[0]}{where} was not in the sample, so its effect is unknown."
            )
        if not quiet:
            warn(
                f"Predictions are NaN for the {which} that had one row and were dropped from the "
                f"fit: {len(lacking)}, such as {lacking[0]}.",
                DataWarning,
            )
    return np.append(positions, -1)[new.codes]


def _lone_effects(record: ThresholdRecord, entity: Labels) -> Floats:
    """Return what the mean leaves of each new row's entity, in the first row that it had."""
    rows = record.problem.complete
    assert rows.entity is not None and rows.entity_labels is not None
    first = np.unique(rows.entity, return_index=True)[1]
    effects = rows.response[first] - record.prediction([*rows.controls[first].T], rows.state[first])
    return np.append(effects[rows.entity_labels.get_indexer(entity.levels)], np.nan)[entity.codes]


def _levels(
    record: ThresholdRecord, new: dict[str, Any], index: pd.Index
) -> tuple[list[Ints], Floats | float]:
    """Return each new row's level in each set of fixed effects, and its effect as a singleton."""
    problem, variables, effects = record.problem, record.problem.variables, record.design.effects
    if new["absorb"] is not None and not variables.absorbed:
        raise ValueError("The model absorbs no effects, so leave `absorb` out.")
    if effects is None:
        return [], np.nan
    given = _new_absorbed(variables, new, index) if variables.absorbed else []
    if problem.spec.entity_effects:
        entity = new["entity"]
        if entity is None and variables.formula is not None:
            entity = variables.formula.new_entity(new["exog"])
        own = read_labels(entity, "entity") or _new_entity(variables, index)
        if len(given) == len(effects.sets):  # `absorb` has the entities too.
            del given[[s.name for s in variables.absorbed].index(problem.effect_labels[0].name)]
        given.insert(0, own)
    sets = zip(
        given, problem.effect_labels, problem.spec.effect_labels(problem.complete), strict=True
    )
    kept = problem.listed.nobs > problem.sample.nobs
    levels = [_positions(*each, index, quiet=kept) for each in sets]
    lone = _lone_effects(record, given[0]) if kept else np.nan
    known = np.min(levels, axis=0) >= 0
    if effects.several and (apart := known & ~effects.identified(levels)).any():
        warn(
            f"{apart.sum()} predictions are NaN: no rows of the sample connect their levels in "
            "`absorb`, so the sum of their effects is not identified.",
            DataWarning,
        )
        known &= ~apart
    return [np.where(known, each, -1) for each in levels], lone


def regression_rows(record: ThresholdRecord, new: dict[str, Any]) -> PredictedRows:
    """Read a regression's new variables, or a frame if it came from a formula."""
    problem, formula = record.problem, record.problem.variables.formula
    exog, state, common = new["exog"], new["state"], new["common"]
    if formula is not None:
        if exog is None or state is not None or common is not None:
            raise ValueError("The model has a formula, so pass one frame with all its variables.")
        columns = _new_state(problem, formula.new_state(exog))
        if problem.variables.exog:
            columns += match_columns(formula.new_exog(exog), "exog", problem.variables.exog)
    else:
        columns = _new_state(problem, state) + match_columns(exog, "exog", problem.columns("exog"))
        columns += match_columns(common, "common", problem.columns("common"))
    index, (states, *controls) = _shared_index(columns), [column.values for column in columns]
    levels, lone = _levels(record, new, index)
    return PredictedRows(controls, states, index, levels, lone=lone)


def regressors(problem: ThresholdProblem, state: Any, given: list[Any]) -> list[Any]:
    """Return the regressors besides the lags: those `given`, and those of the state."""
    rest = iter(given)

    def values(column: Column) -> Any:
        if column.of_state is not None:
            return column.of_state(state)
        return state if column.argument == "state" else next(rest)

    return [values(column) for column in problem.variables.exog]


def one_step(record: ThresholdRecord, new: dict[str, Any]) -> PredictedRows:
    """Give each value of a new series the observed values before it."""
    problem, old = record.problem, record.problem.variables
    given = {
        name: match_columns(new[name], name, problem.columns(name)) for name in ("exog", "common")
    }
    rule = problem.rule
    feedback = rule.feedback if new["state"] is None and old.state is not None else None
    variables = read_variables(
        new["endog"],
        None if feedback else next(iter(_new_state(problem, new["state"])), None),
        given["exog"] or None,
        common=given["common"] or None,
        entity=new["entity"],
        time=new_time(old, new["endog"], new["time"]),
        missing="drop",
        lagged=old.lagged,
        like=old.timeline,
    )
    labelled = new["entity"] is not None or variables.index.nlevels > 1
    if old.entity is not None and old.lagged and not labelled:
        raise ValueError("The model is of a panel, so the new rows need their `entity`.")
    carried_on = continues(old, variables)

    def lagged(column: Column, before: Column, lag: int) -> Floats:
        values = variables.shifted(column, lag)
        if carried_on and lag:
            early = np.flatnonzero(periods(variables) < lag)
            values[early] = latest(old, before, lag)[periods(variables)[early]]
        return values

    if feedback is None:
        sources = variables.state or variables.endog, old.state or old.endog
        state = np.mean([lagged(*sources, lag) for lag in range(rule.delay, rule.memory + 1)], 0)
    else:
        lags = range(1, len(feedback.weights) + 1)
        state = feedback.state([lagged(variables.endog, old.endog, lag)[None] for lag in lags])
    controls = [lagged(variables.endog, old.endog, lag + 1) for lag in range(problem.order)]
    controls += regressors(problem, state, [column.values for column in variables.exog])
    back = variables.source_rows
    return PredictedRows(
        controls, state, variables.index, [], None if back is None else np.argsort(back)
    )
