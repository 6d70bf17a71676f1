"""The threshold VAR, and forecasts from a new origin, against the changes that must not matter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sdcp_sm import ThresholdAR, ThresholdVAR
from tests.invariances import calls
from tests.invariances.tables import Table, quarters
from tests.invariances.test_invariances import CHANGES, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::sdcp_sm.SdcpWarning")

#: The model's arguments, with roles for columns. The series are y and x.
CASES = {
    "own state": {"order": 2},
    "moving average, dated": {"window": 3, "time": "d"},
    "outside, dated": {"state": "s", "exog": "w", "time": "d", "delay": 0},
    "common": {"state": "s", "common": "w", "time": "d"},
    "three": {"n_regimes": 3, "trim": 0.25},
    "given": {"state": "s", "thresholds": 5.0},
    "select": {"max_order": 2},
}
ROWS = ["shuffle", "sort", "units", "origin", "names", "integer names", "rounding error"]
FORMS = ["arrays", "polars"]


def fitted(table, options, series="yx"):
    arguments = calls.by_value(table, calls.to_units(table, options))
    make = ThresholdVAR.select if "max_order" in options else ThresholdVAR
    return make(calls.values(table, series), **arguments).fit(), arguments


def numbers(table, options):
    fit, arguments = fitted(table, options)
    name, given = fit.params.columns[0], {k: arguments[k] for k in ("time",) if k in arguments}
    out = {
        "thresholds": calls.places(table, options, fit.thresholds),
        "fitted": calls.by_row(table, fit.fittedvalues[name]) / table.y_unit,
        "tvalues": fit.tvalues[~fit.params.index.str.startswith("const")].to_numpy(),
    }
    test = fit.test_regimes(9, 0)
    out |= {"statistic": test.statistic, "pvalue": test.pvalue}
    if "thresholds" not in options:
        out["interval"] = calls.places(table, options, fit.threshold_conf_int())
    if "state" not in options:
        ahead = fit.forecast(2, endog=calls.values(table, "yx"), **given, **calls.DRAWS)
        out["forecast"] = ahead.xs(name, axis=1, level=1).to_numpy() / table.y_unit
    out["Ljung-Box"] = fit.test_serial_correlation(3).loc[name, "Ljung-Box"].to_numpy()
    if "time" in options:
        gaps = fit.impulse_response(1, impulse=name, difference=True, **calls.DRAWS)
        out["differences"] = gaps.loc["1 - 0", name].to_numpy() / table.y_unit
        responses = fit.impulse_response(2, impulse=name, regime=0, **calls.DRAWS)
        out["responses"] = responses.loc[name].to_numpy() / table.y_unit
    return out


@cache
def original():
    return Table(quarters(), "pandas")


@cache
def expected(name):
    return numbers(original(), CASES[name])


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (name, change)
        for change in ROWS + FORMS
        for name, options in CASES.items()
        if CHANGES[change][1](calls.autoregression, options)
    ],
)
def test_a_change_moves_nothing(name, change):
    after = numbers(CHANGES[change][0](original()), CASES[name])
    assert_same(after, expected(name), after)


@pytest.mark.parametrize("name", CASES)
def test_the_order_of_the_series_moves_no_estimate(name):
    options = CASES[name]
    arguments = {"state": "y"} | calls.by_value(original(), options)
    make = ThresholdVAR.select if "max_order" in options else ThresholdVAR
    a, b = (make(original().frame[list(order)], **arguments).fit() for order in ("yx", "xy"))
    np.testing.assert_allclose(a.thresholds, b.thresholds)
    np.testing.assert_allclose(a.params, b.params.loc[a.params.index, a.params.columns])
    assert a.test_regimes(9, 0).pvalue == pytest.approx(b.test_regimes(9, 0).pvalue)


@pytest.mark.parametrize("form", ["pandas", *FORMS])
@pytest.mark.parametrize("name", CASES)
def test_a_prediction_for_the_own_rows_is_the_fit(name, form):
    table = replace(original(), form=form)
    fit, arguments = fitted(table, CASES[name])
    given = {key: arguments[key] for key in ("state", "exog", "common", "time") if key in arguments}
    predicted = fit.predict(calls.values(table, "yx"), **given)
    np.testing.assert_allclose(predicted.loc[fit.resid.index], fit.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("change", ["shuffle", "units", "names", *FORMS])
def test_a_new_origin_of_one_series(change):
    def forecast(table):
        given = calls.by_value(table, {"state": "s", "time": "d"})
        fit = ThresholdAR(calls.values(table, "y"), 2, 2, **given).fit()
        moved = fit.forecast(2, endog=calls.values(table, "y"), **given, **calls.DRAWS)
        np.testing.assert_allclose(moved, fit.forecast(2, **calls.DRAWS))
        return moved / table.y_unit

    np.testing.assert_allclose(forecast(CHANGES[change][0](original())), forecast(original()))
