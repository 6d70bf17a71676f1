"""What goes in, for every entry point."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sdcp_sm
from sdcp_sm import ChangePointModel, DataWarning

ENTRY_POINTS = {
    "model": lambda x, **k: ChangePointModel(x, **k).fit(reps=99, rng=0).statistic,
    "tsay": lambda x, **k: sdcp_sm.tsay_test(x, **k).statistic,
    "hansen": lambda x, **k: sdcp_sm.hansen_test(x, reps=9, rng=0, **k).statistic,
    "threshold": lambda x, **k: sdcp_sm.ThresholdAR(x, **k).fit().tvalues.iloc[1],
    "adcf": lambda x, **k: sdcp_sm.diagnostics.adcf(x, 1, **k)[1],
}
CONTAINERS = {
    "list": list,
    "nested list": lambda x: x[:, None].tolist(),
    "column": lambda x: x[:, None],
    "frame": pd.DataFrame,
    "int": lambda x: pd.Series(x.astype(int)),
    "float32": lambda x: x.astype(np.float32),
    "nullable": lambda x: pd.Series(x, dtype="Int64"),
    "nullable array": lambda x: pd.array(x, dtype="Float64"),
    "arrow": lambda x: pd.Series(x, dtype="float64[pyarrow]"),
    "object": lambda x: pd.Series(x, dtype=object),
    "decimal": lambda x: [Decimal(v) for v in x],
    "categorical": lambda x: pd.Series(x, dtype="category"),
    "masked": np.ma.array,
    "polars": pl.Series,
    "polars frame": lambda x: pl.DataFrame({"x": x}),
}


@pytest.fixture(params=ENTRY_POINTS)
def run(request):
    return ENTRY_POINTS[request.param]


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(run, tar, container):
    x = np.round(tar * 1000)
    assert run(CONTAINERS[container](x)) == pytest.approx(run(x), rel=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e6), (1e-8, -1e-2)])
def test_units(run, tar, scale, shift):
    assert run(scale * tar + shift) == pytest.approx(run(tar), rel=1e-6)


def test_data_are_left_alone(run, tar):
    tar.flags.writeable = False
    series = pd.Series(tar.copy())
    assert run(tar) == pytest.approx(run(series), rel=1e-9)
    np.testing.assert_array_equal(series, tar)


def test_later_changes_to_the_data_do_not_reach_the_model(dated):
    model, expected = ChangePointModel(dated), ChangePointModel(dated).fit(rng=0).statistic
    dated.iloc[:] = 0
    assert model.fit(rng=0).statistic == pytest.approx(expected)


DATES = pd.date_range("2001-01-01", periods=600)
INDEXES = {
    "no freq": pd.DatetimeIndex(DATES.to_numpy()),
    "periods": DATES.to_period(),
    "zone": DATES.tz_localize("Asia/Tokyo"),
    "dates": pd.Index(DATES.date),
    "arrow": pd.Index(DATES, dtype="timestamp[ns][pyarrow]"),
    "years": pd.Index(np.arange(1400, 2000), name="Year"),
    "levels": pd.MultiIndex.from_product([["a"], DATES]),
}


@pytest.mark.parametrize("name", INDEXES)
@pytest.mark.parametrize("how", ["newest first", "not in time order"])
def test_dates_are_sorted_with_a_warning(run, tar, name, how):
    rows = np.arange(600)[::-1] if how == "newest first" else np.argsort(tar)
    with pytest.warns(DataWarning, match=how) as caught:
        found = run(pd.Series(tar, INDEXES[name]).iloc[rows])
    assert found == pytest.approx(run(tar), rel=1e-9)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "index",
    [
        *INDEXES.values(),
        DATES.strftime("%d/%m/%Y"),
        pd.Index([f"r{9 - j}" for j in range(600)]),
    ],
)
def test_index_is_kept(tar, index):
    series = pd.Series(tar, index)
    fit = ChangePointModel(series).fit(rng=0)
    for result in (fit, sdcp_sm.ThresholdAR(series).fit()):
        for output in (result.regimes, result.fittedvalues, result.resid):
            pd.testing.assert_index_equal(output.index, index[1:])
    assert fit.spells()["start"][0] == index[1]
    fit.plot().canvas.draw()


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DATES[:300].repeat(2)[::-1], "duplicates"),
        (DATES[:300].repeat(2), "several series"),
        ([f"{j % 12 + 1}/{j * 5 % 11 + 1}/{1700 + j * j % 499}" for j in range(600)], "may be"),
        (DATES.where(DATES[7] != DATES), "missing dates"),
    ],
)
def test_unclear_time_order_is_refused(run, tar, index, message):
    with pytest.raises(ValueError, match=message):
        run(pd.Series(tar, index))


def test_rows_keep_their_order_where_nothing_is_lagged(dated):
    frame = pd.DataFrame({"y": dated, "x": dated.shift()}).dropna()
    fits = [ChangePointModel(f["y"], state=f["x"]).fit(rng=0) for f in (frame, frame[::-1])]
    pd.testing.assert_series_equal(fits[1].resid, fits[0].resid[::-1], check_freq=False)
    pd.testing.assert_frame_equal(fits[1].spells(), fits[0].spells())


@pytest.mark.parametrize("kind", ["nan", "NA", "None", "masked", "polars"])
def test_missing_values(run, dated, kind):
    gaps = np.isin(np.arange(600), [9, 40])
    with_nan = dated.mask(gaps)
    x = {
        "nan": with_nan,
        "NA": with_nan.astype("Float64"),
        "None": [None if gap else v for gap, v in zip(gaps, dated, strict=True)],
        "masked": np.ma.array(dated.to_numpy(), mask=gaps),
        "polars": pl.Series(with_nan.to_numpy(), nan_to_null=True),
    }[kind]
    with pytest.raises(ValueError, match=r"2 missing.*(label 2001-01-10|position 9)"):
        run(x)
    assert run(x, missing="drop") == run(with_nan.to_numpy(), missing="drop")


def test_no_pair_spans_a_gap(dated):
    dated.iloc[[9, 40]] = np.nan
    pairs = pd.DataFrame({"y": dated.diff(), "x": dated.shift(2)}).dropna()
    fit = ChangePointModel(dated, delay=2, difference=True, missing="drop").fit(rng=0)
    assert fit.statistic == pytest.approx(
        ChangePointModel(pairs["y"], state=pairs["x"]).fit(rng=0).statistic
    )
    assert fit.resid.index.equals(pairs.index)
    assert "dropped for missing values, after lagging: 6" in fit.summary().extra_txt


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: np.append(x, -np.inf), "1 infinite value, the first at position 600"),
        (lambda x: x.astype(str), "text"),
        (lambda x: pd.Series(x).astype(str), "text"),
        (lambda x: "rate", "text"),
        (lambda x: x + 1j, "complex"),
        (lambda x: pd.Series(DATES), "dates"),
        (lambda x: np.column_stack([x, x]), "2 columns"),
        (lambda x: pd.DataFrame({"a": x, "b": x}), "2 columns"),
        (lambda x: x.reshape(2, 3, 100), "3 dimensions"),
        (lambda x: 0 * x + 3, "constant"),
        (lambda x: x[:4], "too short"),
        (lambda x: [], "too short"),
        (lambda x: None, "sequence of numbers"),
        (lambda x: set(x), "set"),
        (lambda x: x * 1e200, "extreme"),
    ],
)
def test_bad_series(run, tar, make, message):
    with pytest.raises((ValueError, TypeError), match=f"`endog`.*{message}"):
        run(make(tar), missing="drop")


@pytest.mark.parametrize("model", [ChangePointModel, sdcp_sm.ThresholdAR])
@pytest.mark.parametrize("argument", ["state", "exog"])
def test_variables_must_line_up(dated, model, argument):
    with pytest.raises(ValueError, match=f"`{argument}` have different indexes"):
        model(dated, **{argument: dated.shift(1, freq="D")})
    with pytest.raises(ValueError, match=f"`{argument}` have different lengths, 600 and 599"):
        model(dated, **{argument: dated.to_numpy()[1:]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cusum"}, "`method`.*'local-linear', 'density-weighted'"),
        ({"kernel": "normal"}, "`kernel`.*'biweight'"),
        ({"kernel": np.cos}, "`kernel`.*sdcp_sm.Kernel"),
        ({"variance": "hac"}, "`variance`.*'sandwich'"),
        ({"bootstrap": "block"}, "`bootstrap`.*'gumbel'"),
        ({"bandwidth": "silverman"}, "`bandwidth`.*'pilot', 'cv'"),
        ({"bandwidth": -1}, "`bandwidth`"),
        ({"bandwidth": np.nan}, "`bandwidth`"),
        ({"bandwidth": 1e-4}, "Widen `interval` or `bandwidth`"),
        ({"bandwidth": 1e30}, "`bandwidth`.*units"),
        ({"variance_bandwidth": 0}, "`variance_bandwidth`"),
        ({"alpha": 5}, "`alpha`"),
        ({"alpha": 1e-4}, "raise `reps`"),
        ({"trim": 0.5}, "`trim`"),
        ({"interval": (1, 0)}, "`interval`"),
        ({"interval": (0, np.inf)}, "`interval`"),
        ({"interval": (50, 60)}, "`interval` holds no data"),
        ({"grid": [50, 60]}, "`grid` holds no data"),
        ({"grid": [0, 2], "interval": (0, 1)}, "outside `interval`"),
        ({"grid": 10**9}, "`grid`.*5,000"),
        ({"grid": range(10**10)}, "`grid`.*5,000"),
        ({"grid": 2.5}, "`grid`"),
        ({"reps": 10**12}, "`reps`.*1,000,000"),
        ({"reps": True}, "`reps`"),
        ({"max_change_points": 0}, "`max_change_points`"),
        ({"rng": "seed"}, "`rng`"),
        ({"progress": "yes"}, "`progress`"),
    ],
)
def test_bad_fit_options(tar, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ChangePointModel(tar).fit(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"delay": 0},
        {"delay": 1.0},
        {"lags": -1},
        {"lags": [0]},
        {"difference": 1},
        {"missing": "none"},
    ],
)
def test_bad_model_options(tar, options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}`"):
        ChangePointModel(tar, **options)


def test_too_few_distinct_states(noise):
    with pytest.raises(ValueError, match="distinct"):
        ChangePointModel(noise > 0).fit()


def test_dates_in_a_column_are_not_lagged_out_of_order(dated):
    frame = dated.rename_axis("day").reset_index().assign(x=np.sin(np.arange(600)))
    backwards = frame[::-1].reset_index(drop=True)
    expected = ChangePointModel.from_formula("rate ~ 1", frame).fit(rng=0).statistic
    for data in (backwards, backwards.astype({"day": str})):
        for options in ({}, {"state": "rate"}, {"state": "x", "lags": [1]}):
            with pytest.raises(ValueError, match="column 'day'"):
                ChangePointModel.from_formula("rate ~ 1", data, **options)
        assert ChangePointModel.from_formula("rate ~ 1", data, state="x").delay == 0
        with pytest.warns(DataWarning, match="sorted"):
            table = sdcp_sm.fit_many(data, rng=0)
        assert table.loc["rate", "statistic"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="`time`"):
        sdcp_sm.fit_many(frame.assign(other=frame["day"]))
    with pytest.warns(DataWarning, match="newest first"):
        ChangePointModel(dated[::-1], state=dated[::-1])
