"""Every public entry point, with its main options, against every change that must not matter.

A new entry point or argument gets a row in `CASES`.
"""

import inspect
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import sdcp_sm
from sdcp_sm import Multipliers
from tests.invariances import calls, tables
from tests.invariances.calls import (
    adcf,
    autoregression,
    change_point,
    hansen,
    many,
    regression,
    search,
    tsay,
)
from tests.invariances.tables import Table, firms, quarters, voters

pytestmark = pytest.mark.filterwarnings("ignore::sdcp_sm.SdcpWarning")

S, SX = {"state": "s"}, {"state": "s", "exog": "x"}
DATED, PANEL = {"time": "d"}, {"entity": "e", "time": "d"}
HAC, MEDIAN = {"cov_type": "HAC"}, {"target": "median"}
NORMAL = Multipliers("normal", lambda rng, size: rng.standard_normal(size))
ABSORB, WITHIN = SX | {"absorb": "eh"}, SX | {"entity": "e", "entity_effects": True}

#: The call, the data, the model's arguments with roles for columns, and the fit's arguments.
CASES = {
    "jump": (change_point, voters, S, {}),
    "jump controls": (change_point, voters, {"state": "s", "exog": "xk"}, {"cov_type": "HC"}),
    "jump clusters": (change_point, voters, S | {"groups": "g"}, {}),
    "jump two-way": (change_point, voters, S | {"groups": "gh"}, {}),
    "jump weights": (
        change_point,
        voters,
        S | {"weights": "w"},
        {"bandwidth": 9.5, "grid": [45.5]},
    ),
    "jump weights, controls": (change_point, voters, SX | {"weights": "w"}, {}),
    "jump volatility": (change_point, voters, S, {"target": "volatility"}),
    "jump median": (change_point, voters, S, MEDIAN),
    "jump median, controls": (change_point, voters, SX | {"groups": "g", "weights": "w"}, MEDIAN),
    "jump median, series": (change_point, firms, S | PANEL | {"delay": 1}, MEDIAN | HAC),
    "jump panel HAC": (change_point, firms, S | PANEL | {"delay": 1}, HAC),
    "jump absorb": (change_point, firms, ABSORB | {"groups": "e"}, {}),
    "jump season": (change_point, firms, S | DATED | {"entity": "e"}, {"season": False}),
    "jump gls": (change_point, tables.rates, DATED, {"gls": True}),
    "jump gls, controls": (change_point, tables.rates, SX | DATED, {"gls": True}),
    "jump gls, volatility": (change_point, tables.rates, DATED, {"target": "volatility"}),
    "jump trim": (change_point, voters, S, {"trim": 0.1}),
    "jump multipliers": (change_point, voters, S | {"groups": "g"}, {"bootstrap": NORMAL}),
    "jump curvature": (change_point, voters, S, {"curvature": 0.01}),
    "jump paper": (change_point, voters, S, {"method": "density-weighted"}),
    "jump series": (change_point, quarters, DATED | {"lags": 2}, {}),
    "jump HAC": (change_point, quarters, S | DATED, HAC),
    "jump panel": (change_point, firms, S | PANEL | {"delay": 1, "difference": True}, HAC),
    "search": (search, voters, S, {}),
    "search delays": (search, quarters, DATED | {"delays": 2}, {}),
    "search weights": (search, voters, S | {"weights": "w", "groups": "gh"}, {}),
    "search absorb": (search, firms, ABSORB | PANEL, {}),
    "many": (many, voters, SX | {"groups": "g"}, {}),
    "many panel": (many, firms, PANEL, {}),
    "many median": (many, voters, S, MEDIAN),
    "many absorb": (many, firms, ABSORB | PANEL, {}),
    "many weights": (many, voters, S | {"weights": "w", "groups": "gh"}, {}),
    "regression": (regression, voters, {"state": "s", "exog": "xk"}, {}),
    "regression kink": (regression, voters, SX | {"shape": "kink"}, {}),
    "regression logistic": (regression, quarters, SX | {"shape": "logistic"}, {}),
    "regression three": (regression, voters, S | {"common": "x", "n_regimes": 3}, {}),
    "regression given": (regression, voters, SX | {"thresholds": 45}, {"cov_type": "HC3"}),
    "regression clusters": (regression, voters, SX | {"groups": "g"}, {}),
    "regression two-way": (regression, voters, SX | {"groups": "gh"}, {}),
    "regression weights": (regression, voters, SX | {"weights": "w", "thresholds": 45.5}, {}),
    "regression effects": (regression, firms, WITHIN, {}),
    "regression HAC": (regression, firms, SX | PANEL, HAC),
    "regression absorb": (regression, firms, ABSORB | {"groups": "e"}, {}),
    "regression absorb, kink": (regression, firms, ABSORB | {"shape": "kink", "flat": 0}, {}),
    "regression absorb, weights": (
        regression,
        firms,
        ABSORB | {"weights": "w", "thresholds": 5.05},
        {},
    ),
    "regression shift": (regression, firms, WITHIN | {"exog": "xk", "regime_intercept": True}, {}),
    "regression flat": (regression, voters, SX | {"shape": "kink", "flat": 1}, {}),
    "regression Driscoll-Kraay": (
        regression,
        firms,
        WITHIN | DATED | {"absorb": "h"},
        {"cov_type": "driscoll-kraay"},
    ),
    "AR": (autoregression, quarters, {"order": 2}, {}),
    "AR window": (autoregression, quarters, DATED | {"window": 3}, {}),
    "AR outside": (autoregression, quarters, SX, {}),
    "AR select": (autoregression, quarters, {"max_order": 2}, {}),
    "AR dated": (autoregression, quarters, DATED, HAC),
    "AR panel": (autoregression, firms, PANEL, {}),
    "hansen": (hansen, quarters, {"order": 2}, {}),
    "hansen dated": (hansen, firms, S | PANEL, {"statistic": "LM"}),
    "tsay": (tsay, quarters, {"order": 2}, {}),
    "tsay dated": (tsay, firms, S | PANEL, {}),
    "adcf": (adcf, quarters, {}, {"nlags": 2}),
    "adcf dated": (adcf, quarters, DATED, {"nlags": 2}),
}


def unordered(call, options):
    """Whether the order of the rows carries no time."""
    lags = call in (autoregression, hansen, tsay, adcf) or "state" not in options
    return "time" in options or not lags


def takes_frames(call, options):
    return call in (change_point, regression, many)


def given(argument):
    return lambda call, options: argument in options


def always(call, options):
    return True


def form(name):
    return lambda table: replace(table, form=name)


#: Random draws go to the rows in their order, so only these may move with it.
DRAWN = ("pvalue", "pvalue_adjusted")

#: The change, the cases that it applies to, and the numbers that it may move.
CHANGES = {
    "shuffle": (tables.shuffled, unordered, DRAWN),
    "sort": (tables.sorted_by_state, unordered, DRAWN),
    "units": (tables.in_other_units, always, ()),
    "origin": (tables.from_another_origin, given("state"), ()),
    "names": (tables.with_other_names, always, ()),
    "integer names": (tables.with_integer_names, always, ()),
    "labels": (
        tables.relabelled,
        lambda _, o: {"groups", "entity", "absorb"} & {*o} or "k" in o.get("exog", ""),
        (),
    ),
    "unused columns": (tables.with_unused_columns, takes_frames, ()),
    "lone entities": (
        tables.with_lone_entities,
        lambda _, o: "entity_effects" in o or "e" in o.get("absorb", ""),
        ("nobs",),
    ),
    "rounding error": (tables.with_rounding_error, always, ()),
    "pandas": (form("pandas"), lambda call, _: call in (change_point, regression), ()),
    "arrays": (form("arrays"), always, ()),
    "polars": (form("polars"), always, ()),
}


def case(name, change):
    return pytest.param(name, change, id=f"{name} / {change}")


def cases(change, applies):
    return [case(name, change) for name, (call, _, o, _) in CASES.items() if applies(call, o)]


@cache
def original(data):
    return Table(data())


@cache
def expected(name):
    call, data, options, fitting = CASES[name]
    return call(original(data), options, fitting)


def assert_same(ours, theirs, keys):
    for key in keys:
        np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-5, atol=1e-7, err_msg=key)


@pytest.mark.parametrize(
    ("name", "change"), [c for change, row in CHANGES.items() for c in cases(change, row[1])]
)
def test_a_change_moves_nothing(name, change):
    (call, data, options, fitting), (apply, _, free) = CASES[name], CHANGES[change]
    before, after = expected(name), call(apply(original(data)), options, fitting)
    assert_same(after, before, [key for key in before if key not in free])


@pytest.mark.parametrize("dates", tables.DATE_FORMS)
@pytest.mark.parametrize(
    "name", [name for name, (_, data, o, _) in CASES.items() if data is quarters and "time" in o]
)
def test_the_form_of_the_time_moves_nothing(name, dates):
    call, data, options, fitting = CASES[name]
    table = tables.with_dates_as(tables.DATE_FORMS[dates])(original(data))
    assert_same(call(table, options, fitting), expected(name), expected(name))


@pytest.mark.parametrize("call", [calls.against_dates, calls.forecasts])
def test_the_form_of_a_state_and_of_new_dates_moves_nothing(call):
    before = call(original(quarters))
    for write in tables.DATE_FORMS.values():
        assert_same(call(tables.with_dates_as(write)(original(quarters))), before, before)


def predicts(call, options):
    return call in (regression, autoregression) or (
        call is change_point and "state" in options and {"delay", "lags"}.isdisjoint(options)
    )


@pytest.mark.parametrize(
    ("name", "change"),
    [
        c
        for kind in ("formula", "pandas", "arrays", "polars")
        for c in cases(f"predict from {kind}", predicts)
        if kind != "formula" or CASES[c.values[0]][0] is not autoregression
    ],
)
def test_a_prediction_for_the_own_rows_is_the_fit(name, change):
    call, data, options, fitting = CASES[name]
    table = replace(original(data), form=change.split()[-1])
    np.testing.assert_allclose(*calls.predicted(call, table, options, fitting), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        case(name, "repeated rows")
        for name in ("jump weights", "regression weights", "regression absorb, weights")
    ],
)
def test_integer_weights_are_repeated_rows(name, change):
    call, data, options, fitting = CASES[name]
    unweighted = {key: value for key, value in options.items() if key != "weights"}
    repeated = call(tables.with_repeated_rows(original(data)), unweighted, fitting)
    assert_same(expected(name), repeated, ["scan" if call is change_point else "fitted"])


def test_every_entry_point_has_a_case():
    covered = {
        "ChangePointModel",
        "DynamicPanelThreshold",  # Its cases are in tests/threshold/test_dynamic_invariances.py.
        "ThresholdAR",
        "ThresholdRegression",
        "ThresholdVAR",  # Its cases are in test_var_invariances.py.
        "fit_many",
        "search_states",
    }
    public = {name: getattr(sdcp_sm, name) for name in sdcp_sm.__all__}
    models = {name for name, item in public.items() if hasattr(item, "fit")}
    functions = {
        name
        for name, item in public.items()
        if inspect.isfunction(item) and "endog" in inspect.signature(item).parameters
    }
    assert models | functions == covered | {"hansen_test", "tsay_test"}
