"""One reader for every argument that takes dates, and one calendar for the forecasts."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdcp_sm import (
    ChangePointModel,
    DataWarning,
    ThresholdAR,
    ThresholdVAR,
    fit_many,
)
from sdcp_sm.data.calendar.ahead import following
from sdcp_sm.data.columns.dates import StateDates
from tests.data.samples import assert_same_numbers, formula_sample, sample

DRAWS = {"reps": 19, "rng": 0}
Y, X = np.random.default_rng(0).standard_normal((2, 124))
DAYS = pd.bdate_range(end="2021-06-04", periods=124)
MONTHS = pd.date_range("1995", periods=124, freq="MS")
QUARTERS = MONTHS[0].to_period("Q") + np.arange(124)
WEEKS = pd.period_range("2019-06-03", periods=124, freq="W")
LONDON = DAYS.tz_localize("Europe/London")
HOURS = pd.date_range("2021-03-26", periods=124, freq="60min", tz="Europe/Paris")
#: Dates, and another way to write them.
SPELLINGS = {
    "ISO": (DAYS, DAYS.strftime("%Y-%m-%d")),
    "day first": (DAYS, DAYS.strftime("%d/%m/%Y")),
    "month first": (DAYS, DAYS.strftime("%m/%d/%Y")),
    "short years": (DAYS, DAYS.strftime("%d.%m.%y")),
    "Stata": (DAYS, DAYS.strftime("%d%b%Y").str.lower()),
    "digits": (DAYS, DAYS.strftime("%Y%m%d")),
    "date objects": (DAYS, pd.Index(DAYS.date)),
    "days": (DAYS, DAYS.to_period("D")),
    "categories": (DAYS, pd.CategoricalIndex(DAYS.strftime("%d/%m/%Y"))),
    "zone": (DAYS, LONDON),
    "summer time": (DAYS, LONDON.astype(str)),
    "months": (MONTHS, MONTHS.to_period("M")),
    "ISO months": (MONTHS, MONTHS.strftime("%Y-%m")),
    "named months": (MONTHS, MONTHS.strftime("%b %Y")),
    "first days, day first": (MONTHS, MONTHS.strftime("%d/%m/%Y")),
    "first days, month first": (MONTHS, MONTHS.strftime("%m/%d/%Y")),
    "quarters": (pd.PeriodIndex(QUARTERS).to_timestamp(), pd.PeriodIndex(QUARTERS).astype(str)),
    "weeks": (WEEKS.to_timestamp(), WEEKS.astype(str)),
    "ISO weeks": (WEEKS.to_timestamp(), WEEKS.to_timestamp().strftime("%G-W%V")),
    "one offset": (HOURS[:40].tz_localize(None), HOURS[:40].astype(str)),
}
LONG = [name for name, (dates, _) in SPELLINGS.items() if len(dates) == 124]


def stamps(labels):
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp().tolist()
    return pd.DatetimeIndex(labels).tz_localize(None).tolist()


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_state_and_its_new_dates(name):
    dates, written = SPELLINGS[name]
    order = np.random.default_rng(0).permutation(len(dates))
    scale, numbers = StateDates.of(pd.Series(written[order]))
    days = scale.to_timedeltas(numbers) / pd.Timedelta(days=1)
    assert_allclose(days, (dates[order] - dates[0]) / pd.Timedelta(days=1), atol=1e-9)
    for rounding in ("up", "down"):
        assert stamps(scale.to_dates(numbers, rounding)) == dates[order].tolist()
    for new in (dates[order], written[order]):
        for rows in (slice(None), slice(1), slice(5, 7)):
            assert_allclose(scale.to_numbers(list(new[rows]), "grid"), numbers[rows], atol=1e-9)


@pytest.mark.parametrize("name", LONG)
@pytest.mark.parametrize("place", ["time", "index"])
def test_forecasts_and_new_rows(name, place):
    dates, written = SPELLINGS[name]
    x = pd.Series(X, written)
    if place == "time":
        fit = ThresholdAR(Y[:120], exog=X[:120], thresholds=0, time=written[:120]).fit()
    else:
        fit = ThresholdAR(pd.Series(Y, written)[:120], exog=x[:120], thresholds=0).fit()
    plain = ThresholdAR(Y[:120], exog=X[:120], thresholds=0).fit()
    expected = plain.forecast(3, exog=X[120:], **DRAWS)
    for future in (x, x[120:], x[::-1], x.set_axis(dates)):
        found = fit.forecast(3, exog=future, **DRAWS)
        assert stamps(found.index) == dates[120:123].tolist()
        assert_allclose(found, expected)
    whole = plain.predict(Y, exog=X)[120:]
    for labels in (written, dates):
        new = pd.Series(Y, labels)[120:]
        assert_allclose(fit.predict(new, exog=X[120:]), whole)
        assert_allclose(fit.predict(Y[120:], exog=X[120:], time=labels[120:]), whole)


def test_a_file_as_read_csv_leaves_it():
    frame = pd.DataFrame({"date": DAYS, "y": Y + 5 * (DAYS >= "2021-03-01"), "x": X})
    text = pd.read_csv(io.StringIO(frame.to_csv(index=False, date_format="%d/%m/%Y")))
    expected = ChangePointModel(frame["y"], state=DAYS).fit(grid=[DAYS[58]], **DRAWS)
    cut = text["date"][58]
    fit = ChangePointModel.from_formula("y ~ 1", text, state="date").fit(grid=cut, **DRAWS)
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict(text[58:60]), expected.fittedvalues[58:60])
    table = fit_many(text, endog="y", state="date", grid=[cut], **DRAWS)
    assert table.loc["y", "change_points"] == (DAYS[58],)
    system = ThresholdVAR(text, time="date", thresholds=2).fit()
    assert system.forecast(1, **DRAWS).index[0] == pd.Timestamp("2021-06-07")


def test_a_list_is_read_one_way():
    scale, _ = StateDates.of(pd.Series(pd.date_range("2020", periods=366)))
    assert scale.to_numbers(["11/02/2020", "13/02/2020"], "grid").tolist() == [41, 43]
    assert scale.to_numbers(["2020-03", "2020-04"], "grid").tolist() == [60, 91]
    assert scale.to_numbers(["2020", DAYS[0], "March 3rd 2020"], "grid")[::2].tolist() == [0, 62]
    with pytest.warns(DataWarning, match="`grid`.*'01/02/2020' may be 2020-01-02 or.*`dayfirst`"):
        assert scale.to_numbers(["01/01/2020", "01/02/2020"], "grid").tolist() == [0, 1]


def test_ambiguous_text_beside_timestamps():
    scale, numbers = StateDates.of(pd.Series(MONTHS))
    text = MONTHS.strftime("%d/%m/%Y")
    assert_allclose(scale.to_numbers(text, "state"), numbers)
    with pytest.warns(DataWarning, match="may be 1995-03-01 or 1995-01-03"):
        assert scale.to_numbers(text[2], "grid") == numbers[2]


def test_text_names_a_quarter_of_the_states_own_fiscal_year():
    quarters = pd.period_range("2000Q1", periods=9, freq="Q-JUN")
    scale, numbers = StateDates.of(pd.Series(quarters))
    assert_allclose(scale.to_numbers(quarters.astype(str), "grid"), numbers)


def test_a_period_stands_for_the_states_own_date_in_it():
    ends = MONTHS + pd.offsets.MonthEnd(0)
    scale, _ = StateDates.of(pd.Series(ends[:-1]))
    for months in (ends.to_period("M"), ends.strftime("%Y-%m")):
        assert stamps(scale.to_dates(scale.to_numbers(months, "state"))) == ends.tolist()


def test_periods_of_several_units():
    periods = pd.period_range("2000-01-01 00:05", periods=9, freq="15min")
    scale, numbers = StateDates.of(pd.Series(periods))
    assert numbers.tolist() == list(range(9))
    assert scale.to_dates([2.5])[0] == periods[3]
    assert scale.to_dates([2.5], "down")[0] == periods[2]


@pytest.mark.parametrize("argument", ["state", "time"])
def test_messages_name_the_value_and_the_remedy(argument):
    spoilt = DAYS.strftime("%d/%m/%Y").where(np.arange(124) != 70, "31/02/2021")
    with pytest.raises(ValueError, match=f"`{argument}`.*'31/02/2021' is no date.*`format`"):
        ChangePointModel(Y, **{argument: spoilt})
    either = [f"{day}/{month}/2020" for month in range(1, 13) for day in range(1, 13)][:124]
    with pytest.warns(DataWarning, match=f"`{argument}`.*'2/1/2020' may be.*`dayfirst`"):
        ChangePointModel(Y, **{argument: either})
    with pytest.raises(ValueError, match=f"`{argument}`.*may be.*`dayfirst`"):
        ChangePointModel(Y, **{argument: np.random.default_rng(0).permutation(either)})


def test_hours_whose_offset_changes_run_on_evenly():
    assert_same_numbers(sample(Y, time=HOURS.astype(str)), sample(Y))
    with pytest.warns(DataWarning, match="several offsets"):
        scale, numbers = StateDates.of(pd.Series(HOURS.astype(str)))
    assert_allclose(numbers, np.arange(124) / 24)
    assert_allclose(scale.to_numbers(HOURS[[0, 99]].astype(str), "state"), numbers[[0, 99]])


@pytest.mark.parametrize(
    "numbers",
    [
        DAYS.strftime("%Y%m%d").astype(int),
        MONTHS.year * 100 + MONTHS.month,
        MONTHS.year + MONTHS.month / 100,
        MONTHS.year * 10 + MONTHS.quarter,
    ],
)
def test_dates_written_as_numbers_are_pointed_out(numbers):
    with pytest.warns(DataWarning, match="looks like dates written as numbers"):
        ChangePointModel(Y, state=numbers)
    ChangePointModel(Y, state=numbers[0] + np.arange(124))


FIRM, YEAR = np.divmod(np.arange(124), 4)
MONTH = np.where(FIRM % 3, 12, 6)


@pytest.mark.parametrize(
    "time",
    [
        (2000 + YEAR) * 100 + MONTH,
        (2000 + YEAR) * 10 + MONTH // 3,
        2000 + YEAR + MONTH / 12,
        [f"{2000 + year}-{month:02}" for year, month in zip(YEAR, MONTH, strict=True)],
        pd.Period("2000-01") + 12 * YEAR + MONTH,
        pd.DataFrame({"year": 2000 + YEAR, "month": MONTH}),
    ],
)
def test_staggered_fiscal_years(time):
    assert_same_numbers(sample(Y, entity=FIRM, time=time), sample(Y, entity=FIRM))


@pytest.mark.filterwarnings("ignore:.*no regular step")
@pytest.mark.parametrize("argument", ["groups", "absorb"])
def test_lags_across_clusters_or_effects_are_pointed_out(argument):
    frame = pd.DataFrame({"y": Y, "x": X, "firm": FIRM})
    options = {"state": "x", "missing": "drop", argument: "firm"}
    reported = pd.Timestamp("2000") + pd.to_timedelta(365 * YEAR + FIRM * (FIRM + 3) // 3, "D")
    for time in (None, reported):
        with pytest.warns(DataWarning, match=rf"`{argument}` \(firm\).*`entity`"):
            formula_sample("y ~ x.shift(1)", frame, time=time, **options)
    with pytest.warns(DataWarning, match="`entity`"):
        sample(Y, **{argument: FIRM})
    formula_sample("y ~ x.groupby(firm).shift(1)", frame, **options)
    formula_sample("y ~ x.shift(1)", frame, entity="firm", **options)
    sample(Y, time=DAYS.delete(9).insert(123, pd.Timestamp("2021-06-07")), **{argument: YEAR})


TRADING = pd.date_range("2021-01-04", "2021-01-19", freq="30min")
TRADING = TRADING[(TRADING.day_of_week < 5) & (TRADING.hour >= 9) & (TRADING.hour < 16)]
CLOSING = {
    "weekdays": pd.bdate_range(end="2022-10-19", periods=60),
    "weekdays as periods": pd.bdate_range(end="2022-10-19", periods=60).to_period("D"),
    "a week from Sunday": pd.bdate_range(
        end="2022-10-18", periods=60, freq="C", weekmask="1111001"
    ),
    "trading hours": TRADING[: 10 * 14 + 3],
}


@pytest.mark.parametrize("name", CLOSING)
def test_forecasts_skip_the_closed_days_and_hours(name):
    labels = CLOSING[name]
    with pytest.warns(DataWarning, match="holidays.*`freq`"):
        assert following(labels[:-3].delete([20, -5]), 3).tolist() == labels[-3:].tolist()


def test_a_frequency_that_the_index_has():
    holidays = pd.to_datetime(["2021-01-18", "2021-02-15", "2021-07-05"])
    days = pd.bdate_range(end="2021-07-06", periods=125, freq="C", holidays=holidays)
    for model in (ThresholdAR(pd.Series(Y, days[:-1])), ThresholdAR(Y, time=days[:-1])):
        fit = model.fit()
        assert fit.nobs == 123
        new = pd.Series(Y, list(days[:-1]))
        assert_allclose(fit.predict(new)[1:], fit.fittedvalues)
        assert fit.forecast(1, **DRAWS).index[0] == days[-1]


def test_months_of_which_each_year_has_only_a_few():
    winters = MONTHS[MONTHS.month <= 3]
    for time in (winters, winters + pd.offsets.MonthEnd(0), winters.strftime("%Ym%m")):
        assert sample(Y[: winters.size], time=time).nobs == (winters.month > 1).sum()


def test_the_middle_of_each_month():
    dates = MONTHS + pd.Timedelta(days=14)
    assert following(dates[:-3], 3).tolist() == dates[-3:].tolist()


def test_dates_in_text_where_numbers_are_needed():
    with pytest.raises(TypeError, match="`exog` must be numeric, but holds dates"):
        sample(Y, exog=DAYS.astype(str))
