"""The labels and the rows that come after the data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sdcp_sm import DataWarning, ThresholdAR
from sdcp_sm.data.calendar.ahead import following
from sdcp_sm.data.new_rows import read_new_rows
from sdcp_sm.data.sample import read_variables

WEEKDAYS = pd.bdate_range(end="2021-03-10", periods=103)
REGULAR = {
    "months": pd.period_range("1985-01", periods=103, freq="M"),
    "quarters as months": pd.period_range("1985-01", periods=309, freq="M")[::3],
    "two months": pd.period_range("1985-01", periods=103, freq="2M"),
    "weeks as days": pd.period_range("2021-01-04", periods=721, freq="D")[::7],
    "trading days": WEEKDAYS.to_period("D"),
    "early": pd.period_range("1500", periods=515, freq="Y")[::5],
    "weekdays": pd.DatetimeIndex(WEEKDAYS.to_numpy()),
    "zone": pd.date_range("2021-01-01", periods=103, tz="Europe/Paris"),
    "durations": pd.to_timedelta(np.arange(103), "D"),
    "years": pd.Index(np.arange(1900, 2003), name="year"),
    "fractions": pd.Index(1900 + np.arange(103) / 12, name="time"),
}
INDEXES = REGULAR | {
    "objects": pd.Index(WEEKDAYS.date),
    "irregular": pd.to_datetime(np.arange(103) ** 2, unit="D"),
    "text": WEEKDAYS.strftime("%d/%m/%Y"),
    "levels": pd.MultiIndex.from_product([range(1900, 1926), range(4)], names=["year", "q"])[:103],
    "positions": pd.RangeIndex(103),
    "later positions": pd.RangeIndex(50, 153),
}
Z = np.random.default_rng(0).standard_normal((103, 2))


def future(frame, given, count=3):
    known = read_variables(Z[:100, 0], exog=frame.iloc[:100], missing="raise").exog
    return read_new_rows(given, "exog", known, ordered=True, count=count)


@pytest.mark.parametrize("name", REGULAR)
def test_labels_follow_the_step(name):
    index = REGULAR[name]
    labels = following(index[:100], 3)
    assert list(labels) == (
        pytest.approx(index[100:]) if name == "fractions" else list(index[100:])
    )
    assert labels.name == index.name


def test_holidays_get_a_warning():
    with pytest.warns(DataWarning, match="holidays"):
        labels = following(REGULAR["trading days"][:100].delete([20, 50, 70]), 3)
    assert labels.equals(REGULAR["trading days"][100:])


@pytest.mark.parametrize("name", INDEXES)
def test_future_rows_are_those_after_the_data(name):
    frame = pd.DataFrame(Z, INDEXES[name], ["a", "b"])
    whole = [frame, frame.iloc[90:], Z, pl.DataFrame({"b": Z[:, 1], "a": Z[:, 0]})]
    ahead = [
        frame.iloc[100:],
        frame.iloc[100:][["b", "a"]],
        frame.iloc[100:].reset_index(drop=True),
        Z[100:],
    ]
    for given in whole + ahead + [frame[::-1]] * ("positions" not in name):
        np.testing.assert_array_equal(future(frame, given), Z[100:])


@pytest.mark.parametrize("name", REGULAR)
def test_other_dates_are_refused(name):
    frame = pd.DataFrame(Z, REGULAR[name], ["a", "b"])
    for given in (frame.iloc[:3], frame.iloc[:100], frame.iloc[101:], frame.iloc[[100, 102]]):
        with pytest.raises(ValueError, match="`exog` lacks a row for"):
            future(frame, given, count=2)


def test_dates_in_another_form():
    frame = pd.DataFrame(Z, REGULAR["months"], ["a", "b"])
    np.testing.assert_array_equal(future(frame, frame.to_timestamp()), Z[100:])
    np.testing.assert_array_equal(future(frame.to_timestamp(), frame), Z[100:])
    with pytest.raises(ValueError, match="cannot be set beside"):
        future(frame, frame.set_axis(REGULAR["years"]))


def test_frames_are_matched_by_name():
    frame = pd.DataFrame(Z, columns=["a", "b"])
    with pytest.raises(ValueError, match="the model's columns"):
        future(frame, pl.DataFrame({"c": Z[:3, 0], "d": Z[:3, 1]}))


def test_a_forecast_given_the_whole_series(noise):
    frame = pd.DataFrame(Z, REGULAR["months"], ["x", "z"])
    past = frame.iloc[:100]
    fit = ThresholdAR(pd.Series(noise[:100], past.index), state=past["x"], exog=past["z"]).fit()
    pd.testing.assert_frame_equal(
        fit.forecast(3, state=frame["x"], exog=frame["z"], reps=99, rng=0),
        fit.forecast(3, state=Z[100:, 0], exog=Z[100:, 1], reps=99, rng=0),
    )
