"""`time=`: lags follow the periods, in any spelling and order, and guesses are named or doubted."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sdcp_sm import ChangePointModel, DataWarning, ThresholdRegression, fit_many, search_states
from tests.data.samples import assert_same_numbers, formula_sample, sample

N = 120
MONTHS = pd.period_range("1995-07", periods=N, freq="M")
QUARTERS = pd.period_range("1985Q3", periods=N, freq="Q")
DAYS = pd.bdate_range("2019-10-01", periods=N)
WEEKS = pd.date_range("2019-10-04", periods=N, freq="7D")
COUNT = np.arange(N)
TIMES = {
    "numbers": COUNT,
    "five years": 1400 + 5 * COUNT,
    "years as floats": 1900.0 + COUNT,
    "years as text": (1900 + COUNT).astype(str),
    "fiscal years as text": [f"FY{year}" for year in 1900 + COUNT],
    "fiscal years of 52 or 53 weeks": [
        pd.offsets.Week(weekday=5).rollback(pd.Timestamp(year, 1, 3)) for year in 1900 + COUNT
    ],
    "rounded fractions": (1950 + COUNT / 12).round(2),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyymm as text": MONTHS.strftime("%Y%m"),
    "yyyy.mm": MONTHS.year + MONTHS.month / 100,
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "yyyy.q": QUARTERS.year + QUARTERS.quarter / 10,
    "quarters as yyyymm": QUARTERS.year * 100 + 3 * QUARTERS.quarter,
    "yyyyww": WEEKS.strftime("%G%V").astype(int),
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(int),
    "quarters as text": [f"Q{p.quarter} {p.year}" for p in QUARTERS],
    "months as text": [f"{p.year}m{p.month}" for p in MONTHS],
    "months": MONTHS,
    "months, day first": MONTHS.strftime("01/%m/%Y"),
    "months, month first": MONTHS.strftime("%m/01/%Y"),
    "year and a counter": {"year": MONTHS.year, "t": COUNT + 1},
    "fiscal quarters": QUARTERS.asfreq("Q-JUN"),
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "last business days": [pd.offsets.BMonthEnd().rollforward(d) for d in MONTHS.to_timestamp()],
    "business days": DAYS,
    "business days as periods": DAYS.to_period("D"),
    "business days in Tokyo": DAYS.tz_localize("Asia/Tokyo"),
    "a week from Sunday": pd.bdate_range("2020", periods=N, freq="C", weekmask="1111001"),
    "date objects": DAYS.date,
    "weeks that end before holidays": WEEKS - pd.to_timedelta(1 * (COUNT % 17 == 3), "D"),
    "hours as the clocks change": pd.date_range("2020-10-23", periods=N, freq="60min", tz="CET"),
    "days as the clocks change": pd.date_range("2020-10-01", periods=N, tz="CET"),
    "durations": pd.to_timedelta(COUNT, "s"),
    "categorical": pd.Categorical(QUARTERS.astype(str)),
    "ordered categories": pd.Categorical.from_codes(COUNT, [f"w{j}x" for j in COUNT], ordered=True),
    "nullable": pd.array(COUNT, "Int16"),
    "year and quarter": {"year": QUARTERS.year, "quarter": QUARTERS.quarter},
    "ano and mes": {"ano": MONTHS.year, "mes": MONTHS.month},
    "year, month and day": {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
}


@pytest.mark.parametrize("kind", TIMES)
def test_lags_follow_the_periods(noise, kind):
    columns = TIMES[kind] if isinstance(TIMES[kind], dict) else {"when": TIMES[kind]}
    y, names = pd.Series(noise[:N]).mask(np.isin(COUNT, [20, 50, 51, 90])), list(columns)
    frame = pd.DataFrame({"y": y, **columns}).dropna().sample(frac=1, random_state=0)
    frame["date"] = pd.date_range("2000", periods=len(frame))
    expected = sample(y, lags=[2], missing="drop")
    for got in (
        formula_sample("y ~ 1", frame, time=names, lags=[2]),
        formula_sample("y ~ y.shift(2)", frame, time=names, missing="drop"),
        sample(frame["y"], lags=[2], time=frame[names]),
        sample(frame["y"].to_numpy(), lags=[2], time=[frame[name].array for name in names]),
    ):
        assert_same_numbers(got, expected)
        assert got.time_given
        np.testing.assert_array_equal(got.follows, expected.follows)
        in_users_order = frame["y"][frame["y"].isin(got.response)]
        np.testing.assert_array_equal(got.series(got.response, "y"), in_users_order)


def test_polars_columns(noise):
    frame = pl.DataFrame({"y": noise[:N], "d": list(DAYS.date), "q": list(QUARTERS.astype(str))})
    frame = frame.with_columns(pl.col("q").cast(pl.Categorical)).filter(COUNT != 7).reverse()
    expected = sample(np.where(COUNT == 7, np.nan, noise[:N]), missing="drop")
    for name in "dq":
        assert_same_numbers(formula_sample("y ~ 1", frame, time=name), expected)
        assert_same_numbers(sample(frame["y"], time=frame[name]), expected)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (COUNT[1:], "different lengths"),
        (pd.Series(COUNT)[::-1], "different indexes"),
        (["a", "b"] * 60, "a date or a finite period number"),
        (np.where(COUNT == 3, np.inf, COUNT), "a date or a finite period number"),
        (np.where(COUNT == 3, np.nan, COUNT), "1 missing"),
        (np.where(COUNT == 3, 2, COUNT), "1 duplicate, the first at 2"),
        ("year", "a value for each row"),
    ],
)
def test_bad_times(noise, time, message):
    with pytest.raises((TypeError, ValueError), match=f"`time`.*{message}"):
        ChangePointModel(pd.Series(noise[:N]), time=time)


def test_a_row_without_its_time_is_dropped(noise):
    got = sample(noise[:N], time=MONTHS.where(COUNT != 3), missing="drop")
    assert_same_numbers(got, sample(np.where(COUNT == 3, np.nan, noise[:N]), missing="drop"))


def test_times_without_a_step_are_doubted(noise):
    with pytest.warns(DataWarning, match="no regular step"):
        assert_same_numbers(sample(noise, time=np.cumsum(noise**2 + 0.1)), sample(noise))


def test_a_guess_is_named_and_its_gaps_are_pointed_out(noise):
    y = pd.Series(noise[:N], MONTHS.rename("month"))
    assert sample(y).time_note == "The time was taken to be month; time= overrides that."
    assert sample(y, time="month").time_note == "The time is month, in steps of one month."
    with pytest.warns(DataWarning, match="1 gap.*`time=`"):
        assert sample(y.drop(MONTHS[9])).nobs == N - 2
    assert sample(y.set_axis(DAYS).drop(DAYS[9])).nobs == N - 2


@pytest.fixture
def firms():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((400, 3)), columns=["y", "x", "q"])
    return frame.assign(firm=np.arange(400) // 10, year=2000 + np.arange(400) % 10)


def lagged_x(frame, **options):
    options |= {"state": "q", "entity": "firm", "missing": "drop"}
    return formula_sample("y ~ x.shift(1)", frame, **options)


def test_a_change_of_fiscal_year_end(firms):
    month = np.where((firms["firm"] == 7) & (firms["year"] >= 2005), 6, 12)
    dates = pd.to_datetime({"year": firms["year"], "month": month, "day": 28})
    both = firms.assign(datadate=dates).rename(columns={"year": "fyear"})
    for got in (lagged_x(both), lagged_x(both, time="datadate")):
        assert_same_numbers(got, lagged_x(firms))
    assert lagged_x(both).time_name == "fyear"


def test_a_time_under_another_name(firms):
    holes = firms.sample(320, random_state=1).sort_index()
    renamed = holes.rename(columns={"year": "ano"})
    with pytest.warns(DataWarning, match="'ano' look like periods.*`time=`"):
        lagged_x(renamed)
    with pytest.warns(DataWarning, match="'ano' look like periods.*`time=`"):
        fit_many(renamed, endog="y", entity="firm", reps=19)
    assert_same_numbers(lagged_x(renamed, time="ano"), lagged_x(holes))
    indexed = renamed.set_index(["ano", "firm"])["y"]
    assert_same_numbers(sample(indexed, time="ano"), formula_sample("y ~ 1", holes, entity="firm"))


def test_a_year_that_every_entity_lacks_is_a_gap(firms):
    assert lagged_x(firms[firms["year"] != 2005]).nobs == 40 * 7


def test_a_guess_keeps_the_lags_of_uneven_visits(firms):
    visits = firms.drop(columns="year").assign(time=np.tile([*range(0, 18, 2), 17], 40))
    with pytest.warns(DataWarning, match="gaps; the rows were lagged as they stand"):
        assert_same_numbers(lagged_x(visits), lagged_x(firms))


def test_lags_are_taken_before_the_subset(firms):
    keep = firms["year"] != 2005
    rows = firms.assign(before=firms.groupby("firm")["x"].shift())[keep].dropna()
    np.testing.assert_array_equal(lagged_x(firms, subset=keep).controls[:, 0], rows["before"])
    spoilt = firms.assign(x=firms["x"].where(keep), g=np.where(keep, firms["year"] % 2, 9))
    got = formula_sample("y ~ center(x) + C(g)", spoilt, entity="firm", subset=keep)
    assert (got.control_names, got.nobs, got.dropped) == (["C(g)[T.1]", "center(x)"], 320, 0)
    np.testing.assert_allclose(got.controls[:, 1], rows["x"] - firms["x"][keep].mean())


def test_a_subset_that_picks_one_of_several_series(firms):
    one = firms["firm"] == 3
    for frame in (firms, firms.drop(columns="year")):
        assert_same_numbers(formula_sample("y ~ 1", frame, subset=one), sample(firms["y"][one]))


@pytest.mark.parametrize("spoil", [lambda d: d.shift(), lambda d: pd.NaT])
def test_one_bad_date_does_not_undo_the_sorting(noise, spoil):
    frame = pd.DataFrame({"y": noise, "x": noise[::-1], "date": pd.date_range("2000", periods=400)})
    frame["date"] = frame["date"].mask(frame.index == 399, spoil(frame["date"]))
    got = formula_sample("y ~ 1", frame.sample(frac=1, random_state=0), state="x")
    np.testing.assert_array_equal(got.response[:398], noise[:398])
    assert "`time=`" in got.time_doubt


def test_serial_errors_on_stacked_series_are_doubted(firms):
    stacked = firms.set_index("year")
    with pytest.warns(DataWarning, match="duplicates.*`entity`"):
        ChangePointModel(stacked["y"], state=stacked["q"]).fit(cov_type="HAC", reps=19)


def test_a_search_takes_the_panel_from_its_candidates(firms):
    panel = firms.set_index(["firm", "year"])
    tables = [
        search_states(y, panel[["q"]], delays=[1], reps=19, rng=0)
        for y in (panel["y"], panel["y"].to_numpy())
    ]
    pd.testing.assert_frame_equal(*tables)
    assert list(tables[1]["nobs"]) == [360, 360]


def test_many_series_follow_the_periods(noise):
    frame = pd.DataFrame({"y": noise, "x": noise[::-1], "k": np.arange(400)})
    table = fit_many(frame.drop(index=99)[::-1], time="k", state="x", delay=1, reps=19)
    assert table.loc["y", ["nobs", "start", "end"]].tolist() == [397, 0, 399]
    assert table.attrs["time"] == "k"
    frame.loc[:2, "y"] = np.nan
    assert fit_many(frame, endog="y", state="x", delay=1, reps=19).loc["y", "nobs"] == 397


def test_new_rows_of_a_formula_are_lagged_by_its_time(firms):
    one = firms.assign(k=np.arange(400) + (np.arange(400) > 50)).drop(columns="year")[::-1]
    fit = ChangePointModel.from_formula("y ~ x.shift(1).fillna(0)", one, state="q", time="k").fit(
        reps=19, rng=0
    )
    np.testing.assert_allclose(fit.predict(one), fit.fittedvalues)


def test_a_threshold_regression_keeps_the_gap(firms):
    model = ThresholdRegression.from_formula(
        "y ~ x.shift(1)", firms, state="q", entity="firm", missing="drop", subset=firms.year != 2005
    )
    assert model.fit().nobs == 320
