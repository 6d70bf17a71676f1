"""Read the states and controls at which a change-point fit is to be evaluated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.frames import as_pandas, own_index
from sdcp_sm.data.columns.numeric import Column, read_column
from sdcp_sm.data.sample import read_new_rows
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats


@dataclass(frozen=True)
class NewRows:
    """States, and the controls less their means in the sample; None holds them at those means."""

    state: Floats
    controls: Floats | None = None
    index: pd.Index | None = None
    #: The sum of each row's fixed effects.
    effects: Floats | float = 0.0


def _by_formula(record: ChangePointRecord, frame: pd.DataFrame) -> tuple[Any, pd.DataFrame | None]:
    """Evaluate a formula's state and regressors.

    A frame without any of the regressors holds them at their means. A lone column that the
    formula does not know is the state as it stands.
    """
    formula, variables = record.problem.variables.formula, record.problem.variables
    assert formula is not None
    regressors = formula.regressor_columns if variables.exog else []
    if frame.shape[1] > 1 or any(name in regressors for name in frame.columns):
        return formula.new_state(frame), formula.new_exog(frame) if variables.exog else None
    try:
        return formula.new_state(frame), None
    except ValueError:
        return frame, None


def _read_state(state: Any, dates: StateDates | None) -> Column:
    """Read new states, which are dates if the model's were."""
    if dates is None:
        return read_column([state] if np.isscalar(state) else state, "state", "state")
    values = as_pandas(state, "state")
    values = values.squeeze(axis=1) if isinstance(values, pd.DataFrame) else values
    return Column(dates.to_numbers(values, "state"), "state", "state", own_index(state))


def _effects(record: ChangePointRecord, frame: pd.DataFrame | None) -> Floats | float:
    """Return the fixed effects of a frame's rows, if it has their labels, or of the sample's."""
    sets, demeaning = record.sample.absorbed, record.piecewise.data.demeaning
    if demeaning is None:
        return 0.0
    codes = [labels.codes for labels in sets]
    if frame is not None:
        present = {*frame.columns, *frame.index.names}
        if not any(name in present for labels in sets for name in labels.columns):
            return 0.0
        read = [labels.read_from(frame) for labels in sets]
        pairs = zip(sets, read, strict=True)
        codes = [np.append(old.levels.get_indexer(new.levels), -1)[new.codes] for old, new in pairs]
        if np.min(codes) < 0 or not demeaning.effects.identified(codes).all():
            raise ValueError(
                "Some new rows have a level of `absorb`, or a combination of levels, whose effect "
                "the sample does not determine."
            )
    return np.sum([values[at] for values, at in zip(record.effects, codes, strict=True)], axis=0)


def read_rows(record: ChangePointRecord, state: Any, controls: Any) -> NewRows:
    """Check the user's states and controls, or a frame that a formula turns into them."""
    sample, names = record.sample, record.sample.control_names
    if state is None and controls is None:
        positions = sample.series(np.arange(sample.nobs), "")
        rows, centred = positions.to_numpy(), sample.controls - sample.controls.mean(axis=0)
        effects = np.broadcast_to(_effects(record, None), sample.nobs)[rows]
        return NewRows(sample.state[rows], centred[rows], positions.index, effects)
    frame, columns = as_pandas(state, "state"), slice(None)
    effects: Floats | float = 0.0
    if record.problem.variables.formula is not None and isinstance(frame, pd.DataFrame):
        (state, regressors), effects = _by_formula(record, frame), _effects(record, frame)
        if regressors is not None:
            regressors = regressors.drop(
                columns=list(record.problem.absorbed_controls), errors="ignore"
            )
            regressors = regressors if regressors.shape[1] else None
        if controls is None and regressors is not None:
            controls, columns = regressors, slice(len(record.problem.lags), None)
    column = _read_state(state, sample.state_dates)
    column.refuse(~np.isfinite(column.values), "missing or infinite", "Pass finite states.")
    if controls is None:
        return NewRows(column.values, None, column.index, effects)
    known = [Column(NO_BREAKS, name, "controls") for name in names[columns]]
    values, index = read_new_rows(controls, "controls", known), getattr(controls, "index", None)
    labelled = isinstance(index, pd.Index) and column.index is not None
    if len(values) != column.values.size or (labelled and not pd.Index(index).equals(column.index)):
        raise ValueError("`state` and `controls` have different lengths or indexes.")
    centred = np.zeros((len(values), len(names)))
    centred[:, columns] = values - sample.controls[:, columns].mean(axis=0)
    return NewRows(column.values, centred, column.index, effects)
