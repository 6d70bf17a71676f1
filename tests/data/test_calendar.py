"""Periods follow the calendar, and new rows follow the model's periods."""

import numpy as np
import pandas as pd
import pytest

from sdcp_sm import DataWarning, ThresholdAR, ThresholdRegression
from sdcp_sm.data.calendar.ahead import following
from sdcp_sm.data.sample import read_variables

FIRMS, PERIODS = 32, 30


def panel():
    x, q, y = np.random.default_rng(0).standard_normal((3, FIRMS * PERIODS))
    firm, n = np.divmod(np.arange(x.size), PERIODS)
    frame = pd.DataFrame({"firm": firm, "n": n, "x": x, "q": q, "y": y})
    return frame.assign(past=frame.groupby("firm")["x"].shift())


def fit(data, formula="y ~ x.shift(1)", **options):
    options = {"state": "q", "entity": "firm", "thresholds": 0, "missing": "drop"} | options
    return ThresholdRegression.from_formula(formula, data, **options).fit("HC1")


def assert_lags_follow_n(found, data):
    expected = fit(data[data.groupby("firm")["n"].diff() == 1], "y ~ past")
    assert found.nobs == expected.nobs
    np.testing.assert_allclose(found.params, expected.params)


@pytest.mark.parametrize(
    ("length", "absent", "spell"),
    [
        (4, 1, lambda d: d[["year", "part"]].rename(columns={"part": "quarter"})),
        (4, 1, lambda d: d["year"] * 10 + d["part"]),
        (4, 2, lambda d: d["year"].astype(str) + "Q" + d["part"].astype(str)),
        (12, 1, lambda d: d["year"] * 100 + d["part"]),
        (12, 3, lambda d: d["year"].astype(str) + "-" + d["part"].astype(str).str.zfill(2)),
        (12, 0, lambda d: d[["part", "year"]]),
        (12, 0, lambda d: d[["part", "year"]].set_axis(["month", "ano"], axis=1)),
    ],
)
def test_a_year_keeps_the_parts_that_no_row_has(length, absent, spell):
    data = panel().assign(year=lambda d: 2000 + d.n // length, part=lambda d: 1 + d.n % length)
    data = data[data["part"] <= length - absent]
    assert_lags_follow_n(fit(data, time=spell(data)), data)


def test_a_year_after_two_unnamed_parts_is_refused():
    data = panel().assign(dia=lambda d: d.n + 1, mes=1, ano=2000)
    with pytest.raises(ValueError, match="longest unit to the shortest"):
        fit(data, time=["dia", "mes", "ano"])


def test_a_panel_index_holds_where_no_two_rows_share_a_time():
    data = panel()
    dates = pd.to_datetime((2000 + data["n"]).astype(str)) + pd.to_timedelta(data["firm"], "D")
    indexed = data.set_index(["firm", dates.rename("reported")])
    assert_lags_follow_n(fit(indexed, entity=None, time="reported"), data)


def test_time_overrides_an_index_that_only_looks_like_a_panel():
    n = np.arange(120)
    index = pd.MultiIndex.from_arrays([2000 + n // 4, 1 + n % 4], names=["year", "trimestre"])
    assert ThresholdAR(pd.Series(np.sin(n * n), index), time=n).fit().nobs == 119


def test_a_lag_within_the_entities_own_groupby_bridges_no_gap():
    data, formula = panel().sample(800, random_state=0), "y ~ x.groupby(firm).shift(1)"
    assert_lags_follow_n(fit(data, formula, time="n"), data.sort_index())


@pytest.mark.parametrize(
    "spell",
    [lambda n: n.astype("category"), lambda n: 2000 + n / 4, lambda n: n.mask(n.index == 0)],
)
def test_unnamed_periods_with_gaps_are_pointed_out(spell):
    data = panel().query("index % 7 != 3")
    with pytest.warns(DataWarning, match="'n' look like periods"):
        fit(data.assign(n=spell(data["n"])))


@pytest.mark.parametrize("time", ["year", None])
@pytest.mark.parametrize("lag", [1, 2])
def test_new_rows_are_lagged_in_the_models_step(time, lag):
    data = panel().assign(year=lambda d: 2000 + d.n)
    found = fit(data, f"y ~ x.shift({lag})", time=time)
    for firms in (1, 2):
        rows = data[(data["firm"] < firms) & data["n"].isin([3, 5, 7])]
        known = (rows["n"] > 3) & (lag == 2)
        np.testing.assert_allclose(found.predict(rows), found.fittedvalues[rows.index].where(known))
    assert found.predict(data.iloc[[3, 8]]).isna().all()


QUARTERS = pd.period_range("1990Q1", periods=60, freq="Q")
TIMES = {
    "periods": QUARTERS,
    "dates": QUARTERS.to_timestamp(),
    "quarters": pd.Index(QUARTERS.year * 10 + QUARTERS.quarter),
    "months": pd.Index(QUARTERS.year * 100 + 3 * QUARTERS.quarter),
    "days": QUARTERS.to_timestamp().strftime("%Y%m%d").astype("int64"),
    "decimals": pd.Index(QUARTERS.year + QUARTERS.quarter / 10),
    "years": pd.Index(np.arange(1700, 2000, 5)),
}


@pytest.mark.parametrize("kind", TIMES)
def test_new_rows_know_how_long_after_the_model_they_start(kind):
    y, time = np.sin(np.arange(60.0) ** 2), TIMES[kind]
    old = read_variables(y[:50], time=time[:50], missing="raise").timeline
    new = read_variables(y[52::2], time=time[52::2], missing="raise", like=old)
    assert new.timeline.since == 3
    assert np.isnan(new.shifted(new.endog, 1)).all()
    np.testing.assert_array_equal(new.shifted(new.endog, 2)[1:], y[52:58:2])


@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("absent", [[], [20], [48]])
def test_times_are_continued_across_gaps(kind, absent):
    assert following(TIMES[kind][:50].delete(absent), 10).tolist() == TIMES[kind][50:].tolist()


SERIES = pd.DataFrame(np.random.default_rng(1).standard_normal((60, 2)), columns=["y", "x"])


def forecast(rows, exog):
    model = ThresholdAR(rows["y"], exog=rows["x"], time=TIMES["dates"][rows.index], thresholds=0)
    return model.fit().forecast(3, exog=exog, reps=20, rng=0)


@pytest.mark.parametrize("rows", [SERIES[:50].drop(20), SERIES[5:50]])
def test_a_forecast_finds_the_future_in_a_whole_series(rows):
    expected = forecast(rows, SERIES["x"].to_numpy()[50:])
    for whole in (SERIES["x"], SERIES["x"].to_numpy(), SERIES["x"].set_axis(TIMES["dates"])):
        pd.testing.assert_frame_equal(forecast(rows, whole), expected)


def test_a_forecast_finds_the_future_after_a_later_start():
    y, x = SERIES.to_numpy().T
    found = ThresholdAR(y[5:50], exog=x[5:50], thresholds=0).fit()
    pd.testing.assert_frame_equal(*(found.forecast(3, exog=z, reps=20, rng=0) for z in (x, x[50:])))


def test_a_forecast_refuses_a_future_that_it_cannot_place():
    with pytest.raises(ValueError, match="not in time order"):
        forecast(SERIES[:50][::-1], SERIES["x"][::-1])
    with pytest.raises(ValueError, match="lacks a row for 2002-07-01"):
        forecast(SERIES[:50].drop(20), SERIES["x"].set_axis(TIMES["dates"])[53:])


@pytest.mark.parametrize(
    "spell",
    [
        lambda k: [f"{i // 10},{i % 10}" for i in k],
        lambda k: [f"{i}%" for i in k],
        lambda k: [f"${i * 100:,}" for i in k],
        lambda k: np.where(np.arange(k.size) % 3, ".", k.astype(str)),
        lambda k: pd.Series(k, dtype=object),
    ],
)
def test_numbers_in_any_dress_are_not_silently_categories(spell):
    data = panel()
    data["z"] = spell(np.random.default_rng(1).integers(40, 70, len(data)))
    with pytest.warns(DataWarning, match="`z` holds numbers"):
        fit(data, "y ~ x", common="z")
