"""However dated rows are labelled, shuffled or stacked: the sorted data's result, or a message."""

import re

import numpy as np
import pandas as pd
import pytest

from sdcp_sm import ChangePointModel, DataWarning
from sdcp_sm.exceptions import held_warnings
from tests.data.samples import assert_same_numbers, formula_sample, sample


def text(freq, form):
    def labels(start, size):
        periods = pd.period_range("1950-01-01", periods=start + size, freq=freq)[start:]
        return pd.Index([form.format(p=p, d=p.to_timestamp(), y=p.year % 100) for p in periods])

    return labels


def days(start, size):
    return pd.date_range("2001-01-01", periods=start + size)[start:]


def levels(names, change=lambda month: month):
    def labels(start, size):
        months = np.arange(start, start + size)
        parts = [1950 + months // 12, [change(month) for month in months % 12 + 1]]
        return pd.MultiIndex.from_arrays(parts, names=names)

    return labels


LABELS = {
    "dates": days,
    "zone": lambda *a: days(*a).tz_localize("Asia/Tokyo"),
    "periods": lambda *a: days(*a).to_period(),
    "objects": lambda *a: pd.Index(days(*a).date),
    "categories": lambda *a: pd.CategoricalIndex(days(*a)),
    "durations": lambda *a: days(*a) - pd.Timestamp("2000"),
    "year": lambda start, size: pd.Index(1500 + start + np.arange(size), name="Year"),
    "fyear": lambda start, size: pd.Index(1500 + start + np.arange(size), "Int16", name="fyear"),
    "fractions": lambda start, size: pd.Index(1950 + (start + np.arange(size)) / 12, name="time"),
    "t": lambda start, size: pd.Index(start + np.arange(size), name="t"),
    "month": lambda start, size: pd.Index(start + np.arange(size), name="month"),
    "yyyymmdd": lambda *a: days(*a).strftime("%Y%m%d").astype(int).rename("date"),
    "year and month": levels(["year", "month"]),
    "year and name": levels(["yr", "mon"], lambda month: f"{pd.Timestamp(2000, month, 1):%B}"),
    **{
        form: text(freq, form)
        for freq, forms in {
            "M": "{d:%Y}M{d:%m}|{d:%Y}m{p.month}|{d:%b-%y}|{d:%B %Y}|{d:%Y-%m}|{d:%m/%Y}|{d:%Y%m}|"
            "{d:%Y:%m}|{d:%Y %b}|{d:%b%Y}|{d:%d-%b-%Y}|{d:%y-%b}|{d:%d/%m/%Y}|{d:%m/%y}",
            "Q": "{p.year}q{p.quarter}|Q{p.quarter} {p.year}|{p.year}-Q{p.quarter}|"
            "{p.quarter}Q{y:02}|{p.year}:{p.quarter}|Q{p.quarter}-{y:02}|{p.year} Qtr {p.quarter}",
            "D": "{d:%Y-%m-%d}|{d:%d.%m.%Y}|{p.month}/{p.day}/{y:02}|{d:%d%b%Y}|{d:%b %d, %Y}|"
            "{d:%A, %d %B %Y}|{d:%Y%m%d}|{d:%Y/%m/%d}|{d:%d-%b-%y}| {d:%d-%m-%Y} |{d:%Y年%m月%d日}",
            "W": "{d:%G}-W{d:%V}|{d:%G}w{p.week}",
            "min": "{d:%m/%d/%Y %I:%M %p}|{d:%Y-%m-%dT%H:%M:%S}+01:00|{d:%d/%m/%Y %H:%M}",
            "Y": "{p.year}|FY{p.year}",
        }.items()
        for form in forms.split("|")
    },
}
CAUSE = re.compile("time order|newest first|duplicate|look like dates")


def outcome(read):
    """Return the sample, or None, and all that the user was told."""
    with held_warnings() as notices:
        try:
            return read(), " ".join(text for text, _ in notices)
        except ValueError as error:
            return None, str(error)


def readers(y, entity=None):
    """Ways to hand over a series with its dates: in the index, and in columns."""
    names = [name or "when" for name in y.index.names]
    frame = y.rename("y").rename_axis(names).reset_index()
    yield lambda: sample(y, entity=entity)
    if entity is None:
        yield lambda: formula_sample("y ~ 1", frame)
        return
    frame["unit"] = entity
    yield lambda: formula_sample("y ~ 1", frame, entity="unit")
    yield lambda: sample(frame.set_index([*names, "unit"])["y"])


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(LABELS)))
def test_one_series_in_any_order(seed, kind):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(60, 120))
    y = pd.Series(rng.standard_normal(size), LABELS[kind](int(rng.integers(40)), size))
    expected, rows = sample(y.to_numpy()), np.arange(size)
    for read in readers(y):
        got, told = outcome(read)
        assert_same_numbers(got, expected)
        assert got.dated or "年" in kind
        assert not told or "年" in kind
    swapped = np.r_[rows[:30], 31, 30, rows[32:]]
    for order in (rows[::-1], rng.permutation(size), np.roll(rows, 17), swapped):
        for read in readers(y.iloc[order]):
            got, told = outcome(read)
            assert CAUSE.search(told)
            if got is not None and "look like" not in told:
                assert_same_numbers(got, expected)


@pytest.mark.parametrize(("seed", "kind"), [x for x in enumerate(LABELS) if "年" not in x[1]])
def test_stacked_series_in_any_order(seed, kind):
    rng = np.random.default_rng(seed)
    dates, wide = LABELS[kind](int(rng.integers(40)), 60), rng.standard_normal((60, 3))
    wide[rng.integers(60, size=6), np.arange(6) % 2] = np.nan
    pairs = np.c_[wide[1:].ravel("F"), wide[:-1].ravel("F")]
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    when, unit = np.nonzero(~np.isnan(wide))
    for order in (
        np.arange(unit.size),
        np.argsort(unit, kind="stable"),
        rng.permutation(unit.size),
    ):
        y = pd.Series(wide[when, unit], dates[when]).iloc[order]
        for read in readers(y, unit[order]):
            got, told = outcome(read)
            if got is None:
                assert "dates as text" in told
            else:
                np.testing.assert_array_equal(np.c_[got.response, got.state], pairs)
        for read in readers(y):
            assert CAUSE.search(outcome(read)[1])


@pytest.mark.parametrize(
    "labels",
    [
        [f"{month} {year}" for year in range(1990, 2000) for month in ("janv.", "févr.", "août")],
        [*pd.period_range("1990", periods=29, freq="M").astype(str), "Total"],
        [f"{year}/{year + 1}" for year in range(1990, 1960, -1)],
    ],
)
def test_dates_that_cannot_be_read(noise, labels):
    y = pd.Series(noise[:30], labels)
    with pytest.warns(DataWarning, match="look like dates"):
        sample(y)
    assert not sample(y, noise[30:60]).dated


def test_a_few_repeated_dates_get_a_warning(noise):
    with pytest.warns(DataWarning, match="1 duplicate;"):
        got = sample(pd.Series(noise, days(0, 399).insert(7, pd.Timestamp("2001-01-08"))))
    assert_same_numbers(got, sample(noise))


def test_columns_that_are_not_the_time(noise):
    rng, expected = np.random.default_rng(0), sample(noise)
    frame = pd.DataFrame({"y": noise, "month": np.arange(400) % 12 + 1, "period": noise > 0})
    frame = frame.assign(time=rng.exponential(size=400), t=rng.normal(size=400), day="Mon")
    frame["years"] = rng.integers(40, size=400)
    fiscal = frame.assign(year=1950 + np.arange(400) // 12, month=(np.arange(400) + 6) % 12 + 1)
    born = frame.assign(born=rng.permutation(days(0, 400)), date=days(0, 400))
    seasons = frame[["y"]].assign(year=np.arange(400) // 2, season=["wet", "dry"] * 200)
    for data in (frame, frame.assign(year=2020, month=1), fiscal, seasons):
        assert_same_numbers(formula_sample("y ~ 1", data), expected)
    with pytest.warns(DataWarning, match="column 'date' or column 'born'.*`time=`"):
        assert_same_numbers(formula_sample("y ~ 1", born), expected)


def test_a_panel_in_a_frame_is_pointed_out(noise):
    frame = pd.DataFrame({"y": noise, "year": np.arange(400) // 4, "id": np.arange(400) % 4})
    with pytest.raises(ValueError, match="entity='id'"):
        ChangePointModel.from_formula("y ~ 1", frame)
    with pytest.warns(DataWarning, match="lagged as they stand"):
        ChangePointModel.from_formula("y ~ 1", frame.drop(columns="id"))


def test_where_nothing_is_lagged_the_dates_still_give_the_order(noise):
    frame = pd.DataFrame({"y": noise, "x": noise[::-1], "when": text("M", "{d:%b %Y}")(0, 400)})
    mixed = frame.sample(frac=1, random_state=0)
    got = formula_sample("y ~ 1", mixed, state="x")
    assert (got.dated, got.lagged, got.follows[1:].all()) == (True, False, True)
    np.testing.assert_array_equal(got.response, noise)
    pd.testing.assert_series_equal(got.series(got.response, "y"), mixed["y"])


def test_a_row_counter_does_not_outweigh_the_years(noise):
    frame = pd.DataFrame({"y": noise[::-1], "t": range(400), "year": range(2000, 1600, -1)})
    with pytest.warns(DataWarning, match="'year' run newest first"):
        got = formula_sample("y ~ 1", frame.assign(id=(frame["t"] + 1000).astype(str)))
    assert_same_numbers(got, sample(noise))


def test_numbers_that_look_like_dates(noise):
    for labels in (range(2000, 1600, -1), days(0, 400)[::-1].strftime("%Y%m%d").astype(int)):
        with pytest.warns(DataWarning, match="look like dates that are not in time order"):
            sample(pd.Series(noise, labels))
    assert_same_numbers(sample(pd.Series(noise, range(2000, 0, -5))), sample(noise))
