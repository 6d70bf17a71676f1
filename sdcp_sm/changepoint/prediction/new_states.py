"""Read the states and controls at which a change-point fit is to be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.frames import as_pandas, own_index
from sdcp_sm.data.columns.labels import Labels, read_absorbed
from sdcp_sm.data.columns.numeric import Column, read_column
from sdcp_sm.data.sample import read_new_rows
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints


@dataclass(frozen=True)
class NewRows:
    """States, and the controls less their means in the sample; None holds them at those means."""

    state: Floats
    controls: Floats | None = None
    index: pd.Index | None = None
    #: Each row's level in each set of fixed effects, and the sum of its effects.
    levels: Sequence[Ints] = ()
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


def _new_labels(
    known: list[Labels], frame: pd.DataFrame | None, absorb: Any, size: int
) -> list[Labels]:
    """Read the new rows' labels in each absorbed set: those given, or else those in the frame."""
    if absorb is not None:
        if len(given := read_absorbed(absorb, size, frame)) != len(known):
            raise ValueError(
                f"`absorb` has {len(given)} sets of labels, and the model {len(known)}."
            )
        named = {labels.name: labels for labels in given}
        return [named[s.name] for s in known] if set(named) == {s.name for s in known} else given
    if frame is None:
        return []
    if not all(labels.columns for labels in known):
        warn(
            "The model's `absorb` was not read from columns, so these predictions leave the "
            "effects out. Pass the new rows' labels as `absorb` to add them.",
            DataWarning,
        )
        return []
    present = {*frame.columns, *frame.index.names}
    if not any(name in present for labels in known for name in labels.columns):
        return []
    return [labels.read_from(frame) for labels in known]


def _levels(record: ChangePointRecord, new: list[Labels], state: Column) -> list[Ints]:
    """Return each new row's place among the sample's levels, in each set."""
    if not new or (demeaning := record.piecewise.data.demeaning) is None:
        return []
    for labels in new:
        labelled = labels.index is not None and state.index is not None
        if labels.codes.size != state.values.size or (
            labelled and not pd.Index(labels.index).equals(state.index)
        ):
            raise ValueError("`state` and `absorb` have different lengths or indexes.")
    pairs = zip(record.sample.absorbed, new, strict=True)
    codes = [np.append(old.levels.get_indexer(own.levels), -1)[own.codes] for old, own in pairs]
    if np.min(codes) < 0 or not demeaning.effects.identified(codes).all():
        raise ValueError(
            "Some new rows have a level of `absorb`, or a combination of levels, whose effect "
            "the sample does not determine."
        )
    return codes


def _effects(record: ChangePointRecord, levels: Sequence[Ints]) -> Floats | float:
    return sum((record.effects[j][at] for j, at in enumerate(levels)), np.float64(0.0))


def read_rows(record: ChangePointRecord, state: Any, controls: Any, absorb: Any = None) -> NewRows:
    """Check the user's states, controls and labels, or a frame that a formula turns into them."""
    sample, names = record.sample, record.sample.control_names
    if absorb is not None and (state is None or not sample.absorbed):
        raise ValueError("`absorb` needs new states, and a model that absorbs effects.")
    if state is None and controls is None:
        positions = sample.series(np.arange(sample.nobs), "")
        rows, centred = positions.to_numpy(), sample.controls - sample.controls.mean(axis=0)
        own = [] if record.is_volatility else [labels.codes[rows] for labels in sample.absorbed]
        return NewRows(
            sample.state[rows], centred[rows], positions.index, own, _effects(record, own)
        )
    frame, columns = as_pandas(state, "state"), slice(None)
    if record.problem.variables.formula is None or not isinstance(frame, pd.DataFrame):
        frame = None
    else:
        state, regressors = _by_formula(record, frame)
        if regressors is not None:
            regressors = regressors.drop(
                columns=list(record.problem.absorbed_controls), errors="ignore"
            )
            regressors = regressors if regressors.shape[1] else None
        if controls is None and regressors is not None:
            controls, columns = regressors, slice(len(record.problem.lags), None)
    column = _read_state(state, sample.state_dates)
    column.refuse(~np.isfinite(column.values), "missing or infinite", "Pass finite states.")
    levels = _levels(
        record, _new_labels(sample.absorbed, frame, absorb, column.values.size), column
    )
    effects = _effects(record, levels)
    if controls is None:
        return NewRows(column.values, None, column.index, levels, effects)
    known = [Column(NO_BREAKS, name, "controls") for name in names[columns]]
    values, index = read_new_rows(controls, "controls", known), getattr(controls, "index", None)
    labelled = isinstance(index, pd.Index) and column.index is not None
    if len(values) != column.values.size or (labelled and not pd.Index(index).equals(column.index)):
        raise ValueError("`state` and `controls` have different lengths or indexes.")
    centred = np.zeros((len(values), len(names)))
    centred[:, columns] = values - sample.controls[:, columns].mean(axis=0)
    return NewRows(column.values, centred, column.index, levels, effects)
