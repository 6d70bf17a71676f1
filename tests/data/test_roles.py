"""Weights, two-way clusters, fixed effects, dated states, and names that must not be misread."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sdcp_sm import (
    ChangePointModel,
    DataWarning,
    ThresholdAR,
    ThresholdRegression,
    fit_many,
    search_states,
)
from sdcp_sm.data.columns.dates import StateDates
from tests.data.samples import assert_same_numbers, formula_sample, sample


@pytest.fixture
def frame():
    rng, rows = np.random.default_rng(0), np.arange(200)
    frame = pd.DataFrame(rng.standard_normal((200, 3)), columns=["y", "x", "z"])
    return frame.assign(firm=rows // 5, wave=rows % 5, ind=rows // 50, w=rng.lognormal(size=200))


def test_a_weight_of_zero_drops_its_row_after_lagging(frame):
    frame.loc[[5, 9], "w"], frame.loc[9, "z"] = 0, np.nan
    kept = frame.index.drop([0, 5, 9])
    for scale in (1, 1e306, 1e-300):
        got = sample(frame["y"], exog=frame["z"], weights=scale * frame["w"])
        np.testing.assert_array_equal(got.state, frame["y"][kept - 1])
        np.testing.assert_allclose(got.weights, frame["w"][kept] / frame["w"][kept].mean())
        assert (got.weights_name, got.weightless, got.dropped) == ("w", 2, 0)
    part = got.at(got.time[:50])
    assert part.weights.mean() == pytest.approx(1)
    np.testing.assert_allclose(part.weights * part.weights_scale, 1e-300 * frame["w"][kept[:50]])


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "negative"), (np.inf, "infinite"), (0, "all zero")]
)
def test_bad_weights(frame, value, message):
    frame["w"] = np.where(frame.index == 3, value, frame["w"] * bool(value))
    for call in (
        lambda: ChangePointModel(frame["y"], weights=frame["w"], missing="drop"),
        lambda: ChangePointModel.from_formula("y ~ 1", frame, state="x", weights="w"),
        lambda: search_states(frame["y"], weights=frame["w"].to_numpy()),
        lambda: fit_many(frame, endog="y", state="x", weights="w"),
    ):
        with pytest.raises(ValueError, match=f"`weights`.*{message}"):
            call()


def test_missing_weights(frame):
    weights = frame["w"].mask(frame.index == 3)
    with pytest.raises(ValueError, match=r"`weights`.*1 missing"):
        sample(frame["y"], frame["x"], weights=weights)
    assert sample(frame["y"], frame["x"], weights=weights, missing="drop").dropped == 1


def test_two_way_clusters_in_every_form(frame):
    two = frame[["firm", "ind"]]
    values = [
        two,
        two.to_numpy(),
        two.to_numpy().tolist(),
        (two["firm"], two["ind"].to_numpy()),
        pl.DataFrame(two.to_dict("list")),
        pd.MultiIndex.from_frame(two),
    ]
    names = [["firm", "ind"], ("firm", "ind"), ["firm", two["ind"]]]
    samples = [sample(frame["y"], frame["x"], groups=groups) for groups in values]
    samples += [formula_sample("y ~ 1", frame, state="x", groups=g) for g in values + names]
    for got in samples:
        np.testing.assert_array_equal(np.c_[got.groups, got.second_groups], two)
    assert samples[0].clustered_by == samples[-1].clustered_by == "firm and ind"
    assert formula_sample("y ~ 1", frame, state="x", groups=["firm"]).second_groups is None


def test_sets_of_fixed_effects(frame):
    keep = frame["ind"] > 0
    for absorb in ("firm + ind:wave", ["firm", "ind:wave"], [frame["firm"], ("ind", "wave")]):
        got = formula_sample("y ~ 1", frame, state="x", absorb=absorb, subset=keep)
        firm, cells = got.absorbed
        assert (firm.name, cells.name, len(cells.levels)) == ("firm", "ind:wave", 15)
        rows = frame[keep].iloc[got.rows - 50]
        assert list(cells.levels[cells.codes]) == list(zip(rows["ind"], rows["wave"], strict=True))
    assert list(cells.read_from(frame.tail(1)).levels) == [(3, 4)]


DATES = {
    "stamps": pd.date_range("2020-03-01", periods=200),
    "zone": pd.date_range("2020-03-01", periods=200, tz="Europe/Berlin"),
    "periods": pd.period_range("1600Q1", periods=200, freq="Q"),
    "objects": pd.Index([dt.date(1600, 1, 1) + dt.timedelta(7 * j) for j in range(200)]),
}


@pytest.mark.parametrize("kind", DATES)
def test_dates_as_the_state(frame, kind):
    dates = DATES[kind].rename("day")
    scale, numbers = StateDates.of(dates)
    assert list(scale.to_dates(numbers)) == list(dates)
    np.testing.assert_allclose(scale.to_numbers([str(dates[3]), dates[9]], "x"), numbers[[3, 9]])
    assert scale.to_width(scale.to_timedeltas(2.5)[0], "x") == pytest.approx(2.5)
    assert (np.diff(scale.to_stamps([0, 0.5, 1])) > np.timedelta64(0)).all()
    assert pd.isna(scale.to_dates([np.nan, np.inf])).all()
    with pytest.raises(TypeError, match="`interval` must hold dates"):
        scale.to_numbers((1990, 2000), "interval")

    data = frame[["y"]].assign(y=frame["y"] + 9 * (frame.index >= 120), day=dates)
    expected = ChangePointModel(data["y"], state=numbers).fit(reps=99, rng=0)
    for model in (
        ChangePointModel(data["y"].to_numpy()[::-1], state=dates[::-1]),
        ChangePointModel.from_formula("y ~ day", data, state="day"),
        ChangePointModel.from_formula("y ~ 1", data.set_index("day"), state="day"),
    ):
        fit = model.fit(reps=99, rng=0)
        assert fit.statistic == pytest.approx(expected.statistic)
        np.testing.assert_allclose(fit.predict(dates[50:60]), expected.predict(numbers[50:60]))
    np.testing.assert_allclose(fit.predict(data[50:60]), expected.predict(numbers[50:60]))

    width = scale.to_timedeltas(numbers[30])[0]
    options = {"interval": dates[[60, 160]], "bandwidth": width, "reps": 99, "rng": 0}
    table = fit_many(data, state="day", **options)
    assert abs(table["bandwidth"].iloc[0] - width) < pd.Timedelta("1s")
    for found in (table, search_states(data["y"], data[["day"]], **options)):
        (point,) = found["change_points"].iloc[0]
        assert dates[119] < point <= dates[120]


def test_dates_are_no_response_or_regressor(frame):
    data = frame.assign(day=DATES["stamps"])
    for formula in ("day ~ x", "y ~ day"):
        with pytest.raises(TypeError, match="`day` must be numeric"):
            ChangePointModel.from_formula(formula, data, state="z")


def test_an_array_is_matched_by_position(frame):
    exog = frame[["x", "z"]].set_axis(["x2", "x1"], axis=1)
    fit = ThresholdRegression(frame["y"], exog, state=frame["w"]).fit()
    for new in (exog.to_numpy(), exog[["x1", "x2"]]):
        np.testing.assert_allclose(fit.predict(new, state=frame["w"]), fit.fittedvalues)


def test_a_frame_of_one_regressor_is_not_the_state(frame):
    data = frame.eval("y = y + 5 * z").set_index(pd.Index(np.arange(1600, 1800), name="year"))
    fit = ChangePointModel.from_formula("y ~ z", data, state="year").fit(reps=19, rng=0)
    np.testing.assert_allclose(fit.predict(data[["z"]]), fit.fittedvalues)
    with pytest.raises(ValueError, match="need a column 'year'"):
        fit.predict(data[["z"]].reset_index(drop=True))


def test_numbers_that_stray_text_made_categories(frame):
    frame["firm"] = frame["firm"].astype(str)
    with pytest.warns(DataWarning, match="`firm` holds numbers as text"):
        formula_sample("y ~ firm", frame, state="x")
    frame.loc[[5, 77], "firm"] = "?"
    with pytest.warns(DataWarning, match=r"`firm` holds numbers and the text '\?'"):
        formula_sample("y ~ 1", frame, state="x", common="firm")
    assert len(formula_sample("y ~ C(firm)", frame, state="x").control_names) == 40


def test_a_caret_is_no_power(frame):
    for term in ("I(ind^2)", "I(x^2)", "np.log(1 + firm^ind)"):
        with pytest.raises(ValueError, match=r"write a power with `\*\*`"):
            formula_sample(f"y ~ {term}", frame, state="z")
    got = formula_sample("y ~ I(1.0 * ((x > 0) ^ (z > 0)))", frame, state="z")
    np.testing.assert_array_equal(got.controls[:, 0], frame["x"] * frame["z"] < 0)


def test_common_as_a_list(frame):
    got = formula_sample(
        "y ~ 1", frame.rename(columns={"z": "a b"}), state="w", common=["x", "a b"]
    )
    np.testing.assert_array_equal(got.controls, frame[["x", "z"]])


def test_an_arrow_record_batch(frame):
    batch = pytest.importorskip("pyarrow").RecordBatch.from_pandas(frame)
    expected = formula_sample("y ~ z", frame, state="x")
    assert_same_numbers(formula_sample("y ~ z", batch, state="x"), expected)
    assert_same_numbers(sample(batch["y"], batch["x"], batch.select(["z"])), expected)


def test_seasonal_dummies_for_a_long_forecast(noise):
    dummies = np.eye(4)[np.arange(216) % 4, 1:]
    fit = ThresholdAR(noise[:96], common=dummies[:96]).fit()
    whole, future = (fit.forecast(120, common=x, reps=9, rng=0) for x in (dummies, dummies[96:]))
    pd.testing.assert_frame_equal(whole, future)


@pytest.mark.parametrize("delays", [range(1200), range(10**12)])
def test_too_many_delays(noise, delays):
    with pytest.raises(ValueError, match="at most 1,000 states"):
        search_states(noise, delays=delays)
