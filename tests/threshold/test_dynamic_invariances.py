"""The dynamic panel against every change in the table of invariances."""

from functools import cache

import numpy as np
import pytest

from sdcp_sm import DynamicPanelThreshold
from tests.benchmarks.dynamic_panel import panel
from tests.invariances import calls, tables
from tests.invariances.test_invariances import CHANGES, assert_same, original


def short_panel():
    """A panel with holes and ties."""
    raw = panel(np.random.default_rng(0), entities=95, periods=7, persistence=0.8, rough=True)
    frame = raw.rename(columns={"q": "s", "id": "e", "t": "d"}).round(1).reset_index(drop=True)
    return frame.assign(w=np.random.default_rng(1).integers(1, 4, len(frame)))


def dynamic(table, options, fitting):
    """Call the model as `tests.invariances.calls` calls the others."""
    names = {"x": "x1", "s": "state"} if table.form == "arrays" else table.names
    kinds = {
        key: [names.get(role, role) for role in options[key]]
        for key in {"endogenous", "predetermined"} & {*options}
    }
    model = calls.build(DynamicPanelThreshold, table, calls.to_units(table, options) | kinds)
    fit = model.fit(**fitting, **calls.DRAWS)
    tests = [fit.test_overidentification()["statistic"], fit.test_serial_correlation()["statistic"]]
    return calls.of_threshold_fit(table, options, fit) | {"tests": tests}


PANEL = {"state": "s", "exog": "x", "entity": "e", "time": "d"}
CASES = {
    "dynamic": (dynamic, short_panel, PANEL | {"common": "w"}, {}),
    "dynamic endogenous": (
        dynamic,
        short_panel,
        PANEL | {"endogenous": "s", "predetermined": "x", "collapse": False, "instrument_lags": 1},
        {"method": "two-step"},
    ),
    "dynamic kink": (dynamic, short_panel, PANEL | {"shape": "kink", "instrument_degree": 2}, {}),
    "dynamic given": (dynamic, short_panel, PANEL | {"thresholds": 0.1}, {}),
}


@cache
def expected(name):
    call, data, options, fitting = CASES[name]
    return call(original(data), options, fitting)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", CASES)
def test_a_change_moves_nothing(name, change):
    (call, data, options, fitting), apply = CASES[name], CHANGES[change][0]
    table = apply(original(data))
    assert_same(call(table, options, fitting), expected(name), expected(name))


def test_the_origins_of_the_response_and_a_regressor_move_no_slope():
    call, data, options, fitting = CASES["dynamic endogenous"]
    table = tables.Table(data().eval("y = y + 50").eval("x = x - 20"))
    before = expected("dynamic endogenous")
    assert_same(call(table, options, fitting), before, before.keys() - {"fitted"})
