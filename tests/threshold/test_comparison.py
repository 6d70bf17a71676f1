"""The parametric models on a change-point fit's own sample."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx

from sdcp_sm import ChangePointModel, DataWarning, ThresholdRegression
from sdcp_sm.changepoint import comparison
from sdcp_sm.changepoint.report.subplots import draw_shapes
from sdcp_sm.data.sample import read_variables
from sdcp_sm.threshold.inference.linearity import linearity_test
from tests.threshold import studies

X, Z, E = np.random.default_rng(0).uniform(-1, 1, (3, 800))
Y = X + (X >= 0) + Z + 0.5 * E


def shapes(*args, **options):
    record = ChangePointModel(*args, **options).fit(rng=0)._record
    fits = comparison.fit_shapes(record)
    return record, fits, comparison.shapes_table(record, fits)


def test_shapes_are_the_threshold_regressions():
    (record, fits, table), ax = shapes(Y, state=X, exog=Z), pyplot.figure().add_subplot()
    assert list(table.index) == ["linear", "kink", "logistic", "jump"]
    for name, row in table.iterrows():
        options = {"n_regimes": 1} if name == "linear" else {"shape": name}
        fit = ThresholdRegression(Y, X, state=X, common=Z, **options).fit()
        assert (row["ssr"], row["bic"]) == approx((fit.ssr, fit.bic))
    assert table["bic"].idxmin() == "jump" and table.loc["logistic", "speed"] == np.inf
    draw_shapes(record, fits, ax, None)
    assert ax.get_legend_handles_labels()[1][-1] == "jump, least BIC"
    x, y = ax.lines[-1].get_data()
    assert y == approx(x + 1 + Z.mean(), abs=0.06)


def test_shapes_reach_a_change_point_in_the_tail():
    table = shapes(X + 3 * (X > 0.76) + 0.3 * E, state=X)[2]
    assert table.loc["jump", "threshold"] == approx(0.76, abs=0.01)


def test_a_shape_that_cannot_be_fitted_is_named():
    record = ChangePointModel(Y, state=np.round(X, 1)).fit(rng=0)._record
    with pytest.warns(DataWarning, match="shape cannot be fitted"):
        table = comparison.shapes_table(record, comparison.fit_shapes(record, 0.499))
    assert table["ssr"].notna().tolist() == [True, False, False, False]


@pytest.mark.parametrize("delay", [0, 2])
def test_a_threshold_autoregression_keeps_the_slope_of_the_state(delay):
    state = pd.Series(np.roll(X, -delay), name="x")
    fit = ChangePointModel(Y - Z, state=state, delay=delay).fit(rng=0).to_threshold_ar()
    assert fit.params.to_numpy() == approx([0, 1, 1, 1], abs=0.1)
    ahead = fit.forecast(delay + 1, state=[0.5], rng=0)
    assert ahead["mean"].iloc[-1] == approx(1.5, abs=0.05)
    assert fit.predict(Y - Z, state=state).dropna().to_numpy() == approx(
        fit.fittedvalues.to_numpy()
    )


def test_a_panel_becomes_a_threshold_autoregression(tar):
    index = pd.MultiIndex.from_product([range(30), range(1980, 2000)], names=["firm", "year"])
    result = ChangePointModel(pd.Series(tar, index)).fit(rng=0)
    fit = result.to_threshold_ar()
    assert (fit.nobs, fit.cov_type) == (570, "cluster-crv3") and fit.regimes.equals(result.regimes)


def test_a_linear_mean_with_a_rivers_variance_is_not_called_nonlinear():
    flow, rng = studies.read("ice_river.csv")["flow_jok"].to_numpy(), np.random.default_rng(0)
    residuals = flow[1:] - np.polyval(np.polyfit(flow[:-1], flow[1:], 1), flow[:-1])

    def pvalue():
        y = 0.9 * flow[:-1] + residuals * rng.standard_normal(residuals.size)
        return linearity_test(
            read_variables(y, flow[:-1], missing="raise").sample(0, (), least=9)
        ).pvalue

    assert np.mean([pvalue() <= 0.05 for _ in range(200)]) < 0.09


def test_the_sunspots_are_nonlinear(real):
    record = ChangePointModel(real["sunspots"], delay=2, lags=2).fit(rng=0)._record
    assert max(comparison.linearity(record, hac).pvalue for hac in (False, True)) < 0.05
