"""Values arrive as they were meant, and names stay apart."""

import datetime
import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sdcp_sm import ChangePointModel, ThresholdAR
from sdcp_sm.data.columns.numeric import read_column, read_numbers, widened
from sdcp_sm.diagnostics import adcf
from sdcp_sm.diagnostics.distance import distance_correlation

SHORT = {
    "array": lambda x: x,
    "list": list,
    "rows": lambda x: list(x[:, None]),
    "masked": np.ma.array,
    "series": pd.Series,
    "index": pd.Index,
    "nullable": lambda x: pd.Series(x, dtype="Float32"),
    "arrow": lambda x: pd.Series(x, dtype="float32[pyarrow]"),
    "sparse": lambda x: pd.Series(pd.arrays.SparseArray(x)),
    "categorical": lambda x: pd.Series(x).astype("category"),
    "polars": pl.Series,
    "table": lambda x: pa.table({"x": x}),
}


@pytest.mark.parametrize("container", SHORT)
def test_float32_is_read_as_its_decimal(container):
    x = np.array([2.3, -2.2, 0, 0.001, 12345.67, 1e-7, 3e10, 16_777_216, np.nan])
    got = read_column(SHORT[container](x.astype(np.float32)), "state", "x")
    np.testing.assert_array_equal(got.values, x)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_widening_keeps_every_value_and_their_order(dtype):
    bits = np.random.default_rng(0).bytes(80_000)
    x = np.frombuffer(bits, dtype)
    x = np.unique(x[np.isfinite(x)])
    np.testing.assert_array_equal(widened(x).astype(dtype), x)
    assert (np.diff(widened(x)) > 0).all()
    assert read_numbers(dtype(2.3), "grid") == read_numbers([dtype(2.3)], "grid") == 2.3


@pytest.mark.parametrize("cutoff", [2.2, 2.3, np.float32(2.2), np.float32(2.3)])
def test_rows_at_a_cutoff_keep_their_side(noise, cutoff):
    x, exact = np.arange(400) % 50 / 10, round(float(cutoff), 1)
    y, short = (x >= exact) + 0.1 * noise, x.astype(np.float32)
    ours, theirs = (
        ChangePointModel(y, state=state).fit(grid=[at], reps=99, rng=0).params.tolist()
        for state, at in ((short, cutoff), (x, exact))
    )
    assert ours == theirs == [pytest.approx(1, abs=0.2)]
    fit = ThresholdAR(y, 0, 0, state=short, thresholds=cutoff).fit()
    np.testing.assert_array_equal(fit.regimes, x > exact)


@pytest.mark.parametrize(
    "value",
    [
        datetime.date(2020, 1, 1),
        datetime.datetime(2020, 1, 1),
        datetime.timedelta(1),
        datetime.time(1),
        "a",
    ],
)
@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_dates_and_text_are_no_regressors(noise, frame, value):
    with pytest.raises(TypeError, match="`exog` must be numeric"):
        ChangePointModel(noise, frame({"z": noise[::-1].copy(), "when": [value] * 400}))


def test_a_lazy_frame(noise):
    with pytest.raises(TypeError, match="`data` is a lazy frame"):
        ChangePointModel.from_formula("y ~ 1", pl.LazyFrame({"y": noise}))


def test_regressors_need_names_of_their_own(noise):
    def named(*names):
        return pd.DataFrame(np.random.default_rng(0).random((400, len(names))), columns=names)

    with pytest.raises(ValueError, match="named 'const'"):
        ThresholdAR(noise, exog=named("const"))
    for exog in (named("z", "z"), named("y.L2"), named(1, "1")):
        with pytest.raises(ValueError, match="2 regressors are named"):
            ChangePointModel(noise, exog, lags=2)


@pytest.mark.parametrize("lags", [range(1, 10**9), list(range(1, 3000)), itertools.count(1)])
def test_too_many_lags(noise, lags):
    with pytest.raises(ValueError, match="`lags` may list at most"):
        ChangePointModel(noise, lags=lags)
    with pytest.raises(ValueError, match="`lags` may list at most"):
        ChangePointModel.from_formula("y ~ 1", {"y": noise}, lags=lags)


def test_too_many_lagged_values():
    with pytest.raises(ValueError, match="400 lags of 300,000 rows"):
        ChangePointModel(np.arange(300_000.0), np.arange(300_000.0), delay=401, lags=range(1, 401))


def test_adcf_of_a_short_panel(noise):
    index = pd.MultiIndex.from_product([range(50), range(8)], names=["id", "year"])
    got, wide = adcf(pd.Series(noise, index)), noise.reshape(50, 8)
    expected = [
        distance_correlation(wide[:, k:].ravel(), wide[:, : 8 - k].ravel()) for k in range(4)
    ]
    np.testing.assert_allclose(got, expected)
