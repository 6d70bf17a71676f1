"""Seasons are found, follow the calendar, and are not seen where there are none."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from sdcp_sm import ChangePointModel, DataWarning
from sdcp_sm.jump_test.season.lattice import Lattice
from tests.changepoint.test_plain_jumps import fit, monthly

rng = np.random.default_rng


def names(res):
    return sorted(term.name for term in res._record.mean_fit.season.terms)


def test_a_season_is_removed_named_and_predicted():
    y, _ = monthly()
    res = fit(y)
    assert res.change_points == approx([149.5], abs=2)
    assert "period 12" in str(res.summary())
    assert res.resid.std() == approx(1, abs=0.15)
    assert res.predict(np.arange(240)) == approx(res.fittedvalues.to_numpy())
    lower, upper = res.get_prediction().conf_int().T
    assert np.median(upper - lower) < 1.5
    assert fit(y, season=False).pvalue > 0.05
    assert fit(y, bandwidth=50.0).pvalue > 0.05
    assert fit(y, bandwidth=50.0, season=12).change_points == approx([149.5], abs=2)


def test_a_week_within_a_year():
    t = np.arange(365 * 6)
    y = 3 * (t % 7 > 4) + 4 * rng(0).standard_normal(365)[t % 365] + rng(1).standard_normal(t.size)
    assert sorted(s.name for s in fit(y)._record.mean_fit.season.terms) == [
        "period 365",
        "period 7",
    ]


@pytest.mark.parametrize("season", [1, -3, "12", True, 200])
def test_a_bad_season_is_refused(season):
    with pytest.raises((TypeError, ValueError), match="season"):
        fit(monthly()[0], season=season)


def test_a_year_of_weeks_is_a_season_and_no_jump():
    t = np.arange(780)
    y = 30 * np.exp(-(((t % 52.18 - 26) / 3) ** 2) / 2) + rng(0).standard_normal(780)
    res = fit(y)
    (season,) = res._record.mean_fit.season.terms
    assert float(season.name.split()[1]) == approx(52.18, abs=0.02)
    assert not res.change_points.size


def test_yearly_raises_are_jumps_and_no_season():
    t = np.arange(240)
    assert fit(20 * (t // 12) + rng(0).standard_normal(240), trim=0).change_points.size == 19


def test_a_season_in_an_unbalanced_panel():
    t = np.repeat(np.arange(140), rng(0).poisson(8, 140) + 1)
    y = 8 * rng(1).standard_normal(7)[t % 7] + 6 * (t >= 80) + rng(2).standard_normal(t.size)
    assert fit(y, t).change_points == approx([79.5])


def days(start, count, freq, **options):
    return pd.date_range(start, periods=count, freq=freq, **options)


#: By the term's name: dates, and the phase that the pattern follows.
CALENDARS = {
    "weekday": (days("2020", 600, "B").delete([40, 41, 300]), lambda d: d.day_of_week),
    "month": (days("2004", 160, "WOM-1FRI"), lambda d: d.month),
    "quarter": (days("1980", 120, "QS"), lambda d: d.quarter),
    "hour": (days("2021-03-15", 700, pd.offsets.Hour(), tz="Europe/Oslo"), lambda d: d.hour),
    "day of month": (days("2019", 700, "D"), lambda d: d.day),
    "days left in month": (days("2019", 700, "D"), lambda d: d.days_in_month - d.day),
    "hour and weekend": (
        days("2021-02-01", 1344, pd.offsets.Hour()),
        lambda d: 1 * ((d.hour >= 8) & (d.hour < 18) & (d.day_of_week < 5)),
    ),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_pattern_of_the_calendar_is_named_and_hides_no_shift(name):
    dates, phase = CALENDARS[name]
    at = dates.size * 3 // 5
    pattern = 12 * np.sin(2.0 * np.arange(32))[phase(dates)]
    res = fit(pattern + 5 * (dates >= dates[at]) + rng(1).standard_normal(dates.size), dates)
    assert names(res) == [name]
    assert f"{name} (" in " ".join(str(res.summary()).split())
    assert dates.searchsorted(res.change_points) == approx([at], abs=2)
    assert res.resid.std() == approx(1, abs=0.2)


@pytest.mark.parametrize(("name", "period"), [("weekday", 5), ("month", 12), ("hour", 24)])
def test_a_given_period_follows_the_calendar(name, period):
    dates, _ = CALENDARS[name]
    assert names(fit(rng(0).standard_normal(dates.size), dates, season=period)) == [name]


def test_a_smooth_year_in_daily_data_takes_few_coefficients():
    dates = days("2012", 1800, "D")
    y = 6 * np.sin(2 * np.pi * dates.day_of_year / 365.25) + rng(0).standard_normal(1800)
    res = fit(y + 1.5 * (np.arange(1800) >= 1000), dates)
    assert names(res) == ["year"]
    assert res._record.mean_fit.season.size <= 4
    assert dates.searchsorted(res.change_points) == approx([1000], abs=15)


def test_a_sharp_cycle_that_drifts_against_the_calendar():
    dates = days("2012", 468, "W")
    res = fit(10.0 * (np.arange(468) % 52 // 13 == 2) + rng(0).standard_normal(468), dates)
    assert "period 52" in names(res)
    assert not res.change_points.size


@pytest.mark.parametrize("period", [4, 7, 24, 52])
def test_a_growing_season_is_recovered_beside_a_trend_and_gaps(period):
    t = np.delete(np.arange(1500.0), rng(0).choice(np.arange(1, 1499), 30))
    pattern = 3 * stats.zscore(rng(period).standard_normal(period))
    mean = pattern[t.astype(int) % period] * (1 + 0.6 * (t / 1499 - 0.5)) + 0.05 * t
    res = fit(mean + 0.3 * rng(1).standard_normal(t.size), t)
    assert names(res) == ["growing", f"period {period}"]
    assert np.std(res.fittedvalues - mean) < 0.12


@pytest.mark.parametrize("wild", ["cliff", "typo"])
def test_a_cliff_or_a_typo_hides_no_season(wild):
    t = np.arange(240)
    y = 2 * np.cos(t * np.pi / 6) + rng(0).standard_normal(240)
    assert names(fit(y + 300 * (t >= 100 if wild == "cliff" else t == 100))) == ["period 12"]


@pytest.mark.parametrize("state", [np.arange(300), days("1990", 300, "MS"), days("2020", 300, "D")])
def test_no_season_is_found_in_noise_a_walk_a_curve_or_wild_values(state):
    t, noise = np.arange(300.0), rng(0).standard_normal((6, 300))
    curves = noise + 500 * np.sin(t / 50) + np.abs(t - 99)
    series = [*noise, *np.cumsum(noise, axis=1), *curves, *rng(1).standard_t(1.5, (6, 300))]
    assert sum(bool(names(fit(y, state))) for y in series) <= 1


def test_months_are_a_lattice_and_random_states_are_not():
    months = np.arange("2000-01", "2005-01", dtype="M8[M]").astype("M8[D]").astype(float)
    assert Lattice.of(np.delete(months, 7)).steps.tolist() == [*range(7), *range(8, 60)]
    assert Lattice.of(np.sort(rng(0).uniform(size=60))) is None


def test_a_control_that_follows_the_season_gets_none_of_it():
    y, dates = monthly()
    pattern = np.tile(y.reshape(-1, 12).mean(axis=0), 20)
    row = fit(y, dates, exog=pattern + rng(2).standard_normal(240)).controls.iloc[0]
    assert abs(row["params"]) < 3 * row["bse"] < 0.3


def test_a_phase_that_the_data_lack_is_predicted_with_a_warning():
    dates, _ = CALENDARS["weekday"]
    res = fit(3.0 * dates.day_of_week + rng(0).standard_normal(dates.size), dates)
    with pytest.warns(DataWarning, match="1 of the states have a phase"):
        friday, saturday = res.predict(["2021-01-08", "2021-01-09"])
    assert [friday, saturday] == approx([12, 6], abs=0.5)


def test_a_month_has_its_own_season_on_any_of_its_days():
    y, dates = monthly()
    res = fit(y, dates + pd.offsets.MonthEnd(0))
    december = np.asarray(res.predict(pd.PeriodIndex(["2005-12"], freq="M")))
    assert december == approx([res.fittedvalues.iloc[71]], abs=0.1)
    days = pickle.loads(pickle.dumps(res)).predict(["2005-12-01", "2005-12-31"])
    assert days[0] == approx(december[0], abs=0.1)
    assert days[1] == approx(december[0])


def test_a_holiday_is_a_control_and_a_single_step_is_not():
    dates = pd.date_range("2017-06", "2021-06")
    closed = 1.0 * ((dates.month == 12) & (dates.day >= 22))
    after = 1.0 * (dates >= "2020-06-15")
    y = 2 * after - 8 * closed + rng(0).standard_normal(dates.size)
    res = fit(y, dates, exog=closed)
    assert dates.searchsorted(res.change_points) == approx([after.argmax()], abs=5)
    assert res.controls["params"].iloc[0] == approx(-8, abs=0.6)
    with pytest.raises(ValueError, match="steps at 2020-06-14 12:00"):
        ChangePointModel(y, after, state=dates).fit()
