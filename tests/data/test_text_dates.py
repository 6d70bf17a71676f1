"""Dates as text mean what the same timestamps do."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sdcp_sm import ChangePointModel, DataWarning, ThresholdAR

NOISE = np.random.default_rng(0).standard_normal((2, 440))
MONTH_ENDS = pd.date_range("2010-01-31", periods=130, freq=pd.offsets.MonthEnd())


def test_a_month_means_the_states_own_date_in_it():
    y = 0.3 * NOISE[0, :130] + 2 * (np.arange(130) >= 65)
    text, stamps = (
        ChangePointModel(y, state=state).fit(interval=("2012-01", "2015-06"), reps=99, rng=0)
        for state in (MONTH_ENDS.astype(str), MONTH_ENDS)
    )
    assert text.statistic == approx(stamps.statistic)
    assert text.predict(["2015-06"]) == approx(stamps.predict(["2015-06-30"]))


def test_two_digit_years_end_before_2050():
    quarters = pd.date_range("1947-03-31", "2019-12-31", freq=pd.offsets.QuarterEnd())
    y = 0.3 * NOISE[0, : quarters.size] + 2 * (quarters.year >= 1984)
    res = ChangePointModel(y, state=quarters.strftime("%d/%m/%y")).fit(reps=99, rng=0)
    assert list(res.change_points.year) == [1984]


def test_a_forecast_skips_the_few_hours_that_the_data_never_have():
    hours = pd.date_range("2020-01-01", periods=480, freq=pd.offsets.Hour())
    y = pd.Series(NOISE[0], hours[hours.hour < 22])
    assert list(ThresholdAR(y).fit().forecast(2, rng=0).index.hour) == [0, 1]


def test_future_rows_that_skip_numbered_periods_warn():
    months = MONTH_ENDS.year * 100 + MONTH_ENDS.month
    x = pd.DataFrame({"x": NOISE[1, :130]}, months)
    y = pd.Series(NOISE[0, :120], months[:120])
    res = ThresholdAR(y, exog=x.iloc[:120], time=months[:120], thresholds=[0.0]).fit()
    res.forecast(2, exog=x.iloc[120:], rng=0)
    with pytest.warns(DataWarning, match="starts at 202003"):
        res.forecast(2, exog=x.iloc[122:], rng=0)
