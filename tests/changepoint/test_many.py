"""Many series at once, and work that is spread over workers."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import sdcp_sm
from sdcp_sm import ChangePointModel, DataWarning, SdcpWarning, fit_many
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.simulation import Process, monte_carlo


@pytest.fixture
def wide(dated):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((600, 3)), dated.index, ["late", "early", "gap"])
    frame.iloc[:100, 0] = frame.iloc[-50:, 1] = frame.iloc[300, 2] = np.nan
    return frame.assign(jump=dated, flat=1.0, text="a", empty=np.nan)


def test_wide(wide):
    table = fit_many(wide, adjust="holm", rng=0)
    assert list(table.index) == list(wide)
    assert table["nobs"].dropna().to_dict() == {"late": 499, "early": 549, "jump": 599}
    assert table.loc["late", "start"] == wide.index[100]
    assert table.loc["late", "statistic"] == pytest.approx(
        ChangePointModel(wide["late"].dropna()).fit().statistic
    )
    assert list(table.index[table["reject"]]) == ["jump"]
    assert table.loc["jump", "change_points"] == pytest.approx((0.25,), abs=0.05)
    expected = multipletests(table["pvalue"].dropna(), method="holm")[1]
    np.testing.assert_allclose(table["pvalue_adjusted"].dropna(), expected)
    for name, reason in {
        "gap": "missing",
        "flat": "constant",
        "text": "text",
        "empty": "short",
    }.items():
        assert reason in table.loc[name, "error"]
    assert fit_many(wide, missing="drop", rng=0).loc["gap", "nobs"] == 597


def test_long_equals_wide(wide):
    wide = wide.iloc[:, :4]
    long, expected = wide.rename_axis("day").reset_index().melt("day"), fit_many(wide, rng=0)
    for table in (
        fit_many(long, by="variable", time="day", rng=0),
        fit_many(long.set_index(["variable", "day"]), by="variable", rng=0),
    ):
        pd.testing.assert_frame_equal(table.iloc[:, :-1], expected.iloc[:, :-1], check_names=False)
    long.loc[long["variable"] == "jump", "variable"] = None
    assert fit_many(long, by="variable", time="day", rng=0)["reject"].sum() == 1


def test_a_shared_state(noise):
    frame = pd.DataFrame({"x": noise, "y": noise[::-1] + 3 * (noise > 0)})
    table = fit_many(frame, state="x", rng=0)
    assert table["change_points"].to_dict() == {"y": pytest.approx((0,), abs=0.05)}


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "nope"},
        {"adjust": "nope"},
        {"by": "nope"},
        {"nope": 1},
        {"n_jobs": 0},
        {"delay": -1},
    ],
)
def test_a_bad_option_fails_at_once(wide, options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}`"):
        fit_many(wide, **options)


def test_too_few_draws_for_the_adjustment(wide):
    with pytest.warns(SdcpWarning, match="Raise `reps`"):
        fit_many(wide, reps=19, rng=0)


def test_progress_bars(wide, tar, capsys, monkeypatch):
    fit_many(wide, progress=True)
    assert "series" in capsys.readouterr().err
    monkeypatch.setattr("sdcp_sm.report.progress.PATIENCE", 0)
    ChangePointModel(tar).fit()
    assert "bootstrap" in capsys.readouterr().err
    ChangePointModel(tar).fit(progress=False)
    assert capsys.readouterr().err == ""


@pytest.fixture(
    params=[
        "loky",
        "threading",
        pytest.param("multiprocessing", marks=pytest.mark.slow),
        pytest.param("dask", marks=pytest.mark.slow),
    ]
)
def backend(request):
    if request.param != "dask":
        yield request.param
        return
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster):
        yield "dask"


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_workers_give_the_serial_numbers(wide, backend, register):
    @sdcp_sm.hookimpl
    def sdcp_kernels():
        return [sdcp_sm.Kernel("only-here", lambda u: np.cos(np.pi * u / 2))]

    def both(n_jobs):
        options = {"kernel": "only-here", "n_jobs": n_jobs, "reps": 499, "rng": 0}
        process = Process(lambda x: 0.5 * x - (x >= 0), change_points=[0])
        studies = [monte_carlo(process, nobs, 12, **options).runs for nobs in (300, 3000)]

        def by_name(x, rng):
            return ChangePointModel(x).fit(kernel="only-here", reps=99, rng=rng)

        own = monte_carlo(process, 200, 12, procedure=by_name, n_jobs=n_jobs, rng=0)
        return [fit_many(wide, **options), *studies, own.runs]

    register(sdcp_kernels)
    with joblib.parallel_config(backend):
        spread = both(2)
    for ours, serial in zip(spread, both(1), strict=True):
        pd.testing.assert_frame_equal(ours, serial, rtol=1e-9)


def test_a_panel_in_each_column(tar):
    index = pd.MultiIndex.from_product([range(6), range(1900, 2000)], names=["firm", "year"])
    panel = pd.DataFrame({"y": tar, "region": np.arange(600) // 10}, index)
    panel.iloc[[0, 100, 101, 399], 0] = np.nan
    kept = panel.dropna()
    expected = ChangePointModel(kept["y"], groups=kept["region"]).fit(rng=0)
    flat = panel.reset_index().sample(frac=1, random_state=0)
    for table in (
        fit_many(panel, groups="region", rng=0),
        fit_many(flat, entity="firm", groups="region", rng=0),
        fit_many(flat.rename(columns={"year": "k"}), entity="firm", groups="region", time="k"),
        fit_many(flat.assign(set="y"), by="set", entity="firm", groups="region", rng=0),
    ):
        assert list(table.index) == ["y"]
        assert table.loc["y", ["nobs", "start", "end"]].tolist() == [590, 1900, 1999]
        assert table.loc["y", "statistic"] == pytest.approx(expected.statistic)


def test_years_in_a_column_order_the_rows(tar):
    frame = pd.DataFrame({"year": np.arange(2400) // 4 + 1400, "quarter": np.arange(2400) % 4 + 1})
    expected = ChangePointModel(tar).fit(reps=99).statistic
    for dates in (frame[:600], frame.iloc[::4, :1]):
        with pytest.warns(DataWarning, match="In 1 of 1 series.*newest first"):
            table = fit_many(dates.assign(y=tar)[::-1].reset_index(drop=True), rng=0)
        assert table["statistic"].to_dict() == {"y": pytest.approx(expected)}
    assert list(fit_many(frame.iloc[::4, :1].assign(y=tar), state="year", rng=0).index) == ["y"]


def test_stacked_series_are_not_lagged_as_one(wide):
    long = wide.iloc[100:300, :2].rename_axis("day").reset_index().melt("day").sort_values("day")
    assert "several series" in fit_many(long, endog="value").loc["value", "error"]


def test_threads_leave_the_warning_filters_alone(wide):
    before, backwards = list(warnings.filters), wide[::-1].iloc[:, [0, 1, 3] * 4]
    with joblib.parallel_config("threading"), held_warnings() as notices:
        fit_many(backwards, n_jobs=4, reps=499, rng=0)
    assert warnings.filters == before
    assert [text[:18] for text, _ in notices if "newest" in text] == ["In 12 of 12 series"]
