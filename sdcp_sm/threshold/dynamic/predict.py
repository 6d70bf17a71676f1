"""One-step predictions of a dynamic panel: the last value, plus the change of the mean."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import read_frame
from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.prediction.origin import new_time


def _from_frame(old: Variables, new: dict[str, Any]) -> dict[str, Any]:
    """Evaluate the model's formula on the frame that stands in `endog`."""
    assert old.formula is not None
    if any(new[name] is not None for name in ("exog", "state", "common")):
        raise ValueError("The model has a formula, so pass one frame with all its variables.")
    frame = read_frame(new["endog"], "data")
    regressors = old.formula.new_exog(frame)
    out = dict(new, endog=old.formula.new_endog(frame))
    out["state"] = None if old.state is None else old.formula.new_state(frame)
    for argument in ("exog", "common"):
        names = [column.name for column in old.exog if column.argument == argument]
        out[argument] = regressors[names] if names else None
    if new["entity"] is None:
        out["entity"] = old.formula.new_entity(frame)
    if new["time"] is None and old.timeline.name in frame:
        out["time"] = frame[old.timeline.name]
    return out


def _read(old: Variables, new: dict[str, Any]) -> Variables:
    """Read new rows of the model's variables."""
    if old.formula is not None:
        new = _from_frame(old, new)
    if old.state is not None and new["state"] is None:
        raise ValueError(f"The new rows need their `state`, {old.state.name}.")
    given = {
        name: match_columns(new[name], name, [c for c in old.exog if c.argument == name]) or None
        for name in ("exog", "common")
    }
    variables = read_variables(
        new["endog"],
        None if old.state is None else new["state"],
        given["exog"],
        common=given["common"],
        entity=new["entity"],
        time=new_time(old, new["endog"], new["time"]),
        missing="drop",
        like=old.timeline,
    )
    if new["entity"] is None and variables.index.nlevels < 2:
        raise ValueError("The model is of a panel, so the new rows need their `entity`.")
    return variables


def one_step(record: DynamicRecord, new: dict[str, Any]) -> pd.Series:
    """Predict each new row from the two before it in its entity, which remove its effect."""
    old = record.variables
    variables = _read(old, new)
    design = record.design
    last = variables.shifted(variables.endog, 1)
    state = last if variables.state is None else variables.state.values
    controls = {f"{old.endog.name}.L1": last}
    controls |= {
        own.name: column.values for own, column in zip(old.exog, variables.exog, strict=True)
    }
    coefficients = np.zeros(design.terms.size)
    coefficients[record.reported_terms] = record.estimates
    rows = [1.0, *(controls[name] for name in design.data.names[1:])]
    mean = design.terms.mean(coefficients, rows, record.transition.weights(state))
    mean = np.where(np.isnan(state), np.nan, mean)
    change = mean - variables.shifted(replace(variables.endog, values=mean), 1)
    predicted = pd.Series(last + change, variables.index, name="fitted")
    back = variables.source_rows
    return predicted if back is None else predicted.iloc[np.argsort(back)]
