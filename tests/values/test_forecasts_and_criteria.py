"""Forecasts against the model's recursion, and information criteria against their formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from sdcp_sm import ThresholdAR, ThresholdRegression
from tests import plain


def plain_fit(series, order, delay, threshold):
    """Return each regime's OLS fit."""
    y, design, state = plain.lagged(series, order, delay)
    return [sm.OLS(y[rows], design[rows]).fit() for rows in (state <= threshold, state > threshold)]


@pytest.mark.parametrize("delay", [1, 2, 3, 4])
def test_a_forecast_takes_its_regime_from_the_delayed_value(real, delay):
    # The series ends as it falls through the threshold, so the delay decides the regime.
    series, threshold = real["sunspots"].to_numpy()[:-3], 50.0
    assert series[-2] <= threshold < series[-3] and series[-1] <= threshold
    regimes, path = plain_fit(series, 2, delay, threshold), list(series)
    # Up to `delay` steps ahead the regimes are known, and the mean follows the recursion.
    for _ in range(delay):
        path.append(regimes[int(path[-delay] > threshold)].params @ [1, path[-1], path[-2]])
    fit = ThresholdAR(series, 2, delay, thresholds=threshold).fit()
    mean = fit.forecast(delay, reps=40_000, rng=0)["mean"].to_numpy()
    assert mean[0] == approx(path[-delay], rel=1e-9)
    assert mean == approx(path[-delay:], abs=0.6)


@pytest.mark.parametrize("delay", [1, 3])
def test_a_forecast_takes_an_outside_state_with_its_delay(real, delay):
    y, state = real["unemp"].to_numpy(), real["tbilrate"].to_numpy().copy()
    state[-3:] = 9.0, 1.0, 1.0
    low = state[3 - delay : -delay] <= 5
    rows = low if state[-delay] <= 5 else ~low
    ols = sm.OLS(y[3:][rows], plain.lagged(y, 3, 1)[1][rows]).fit()
    fit = ThresholdAR(y, 3, delay, state=state, thresholds=5.0).fit()
    assert fit.forecast(rng=0)["mean"].iloc[0] == approx(ols.params @ [1, *y[:-4:-1]])


def test_a_forecast_interval_has_the_quantiles_of_its_regimes_residuals(real):
    series = real["sunspots"].to_numpy()[:-3]
    upper = plain_fit(series, 2, 3, 50.0)[1]
    row = ThresholdAR(series, 2, 3, thresholds=50.0).fit().forecast(alpha=0.2, rng=0).iloc[0]
    shares = [np.mean(upper.resid <= row[end] - row["mean"]) for end in row.index[1:]]
    assert shares == approx([0.5, 0.1, 0.9], abs=0.025)


@pytest.mark.parametrize(("thresholds", "estimated"), [(5.0, 0), (None, 1)])
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_information_criteria_are_those_of_statsmodels(real, thresholds, estimated):
    y, state = real["unemp"], real["tbilrate"]
    fit = ThresholdRegression(y, state=state, thresholds=thresholds).fit()
    low = state <= fit.thresholds[0]
    llf = sm.OLS(y, np.column_stack([low, ~low]) * 1.0).fit().llf
    count = 2 + estimated + 1  # The two means, the threshold and the variance.
    assert fit.llf == approx(llf)
    for name in ("aic", "bic", "hqic"):
        assert getattr(fit, name) == approx(getattr(sm.tools.eval_measures, name)(llf, 203, count))
