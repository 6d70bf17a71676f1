"""Forecasts and predictions continue the time that the model was given."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sdcp_sm import ThresholdAR

MACRO = sm.datasets.macrodata.load_pandas().data
D = MACRO[["year", "quarter"]].astype(int).assign(y=MACRO.infl, x=MACRO.unemp)
D = D.assign(date=pd.date_range("1959", periods=203, freq="QS"), t=np.arange(203) + 1000)
D["packed"] = 10 * D.year + D.quarter
EARLY, LATE, DRAWS = D[:190], D[190:], {"rng": 0, "reps": 200}


@pytest.mark.parametrize("time", ["t", "date"])
def test_a_row_without_a_time_is_not_the_origin(time):
    gap = EARLY.drop(85)
    without = ThresholdAR(gap.y, exog=gap.x, time=gap[time], missing="drop").fit()
    masked = EARLY[time].mask(EARLY.index == 85)
    fit = ThresholdAR(EARLY.y, exog=EARLY.x, time=masked, missing="drop").fit()
    a, b = (each.forecast(3, exog=LATE.x, **DRAWS) for each in (fit, without))
    assert_allclose(a, b)
    assert list(a.index) == list(LATE[time][:3])
    drawn = fit.plot_forecast(3, exog=LATE.x, **DRAWS).axes[0].lines[0].get_ydata()
    assert drawn[-1] == pytest.approx(EARLY.y.iloc[-1])


def test_future_regressors_are_taken_by_their_numbered_time():
    fit, x = ThresholdAR(EARLY.y, exog=EARLY.x, time=EARLY.t).fit(), D.set_index("t").x
    expected = fit.forecast(3, exog=LATE.x.to_numpy(), **DRAWS)
    assert_allclose(fit.forecast(3, exog=x.iloc[185:], **DRAWS), expected)
    with pytest.raises(ValueError, match="1190"):
        fit.forecast(3, exog=x.iloc[195:], **DRAWS)


@pytest.mark.parametrize("time", ["date", "packed", ["year", "quarter"]])
def test_new_rows_have_the_models_step(time):
    fit = ThresholdAR(EARLY.y, time=EARLY[time]).fit()
    expected = ThresholdAR(EARLY.y).fit().predict(LATE.y)
    assert_allclose(fit.predict(LATE.y, time=LATE[time]), expected)
    sparse = fit.predict(LATE.y[::2], time=LATE[time][::2])
    assert sparse.notna().tolist() == [True] + [False] * 6
    later = D[195:].set_axis(range(190, 198))
    assert np.isnan(fit.predict(later.y, time=later[time]).iloc[0])


@pytest.mark.parametrize(("time", "gap"), [("packed", 100), ("date", 187)])
def test_labels_continue_across_a_gap(time, gap):
    d = EARLY.drop(gap)
    ahead = ThresholdAR(d.y, time=d[time], missing="drop").fit().forecast(3, **DRAWS).index
    assert list(ahead) == list(LATE[time][:3])


def test_the_summary_says_when_hac_takes_the_rows_as_they_come():
    fit = ThresholdAR(EARLY.y.to_numpy(), 0, 0, state=EARLY.x.to_numpy()).fit("HAC")
    assert "taken as consecutive periods" in fit.summary().extra_txt
