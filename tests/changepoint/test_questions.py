"""The volatility, the width of a change, the search over states, and the curve's intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from sdcp_sm import ChangePointModel, DataWarning, search_states
from sdcp_sm.jump_test.inference.transition_width import _Ramps
from sdcp_sm.simulation import paper_process
from tests import plain
from tests.benchmarks.dependent import clusters

PIPELINES = [
    {},
    {"cov_type": "HAC"},
    {"cov_type": "cluster"},
    {"method": "density-weighted"},
    {"variance": "nadaraya-watson", "kernel": "triangular", "bootstrap": "observed-states"},
]


@pytest.fixture
def frame():
    x, z, e = np.random.default_rng(0).standard_normal((3, 2000))
    kind = np.array(["a", "b"])[np.arange(2000) % 2]
    return pd.DataFrame({"x": x, "z": z, "kind": kind, "e": e, "y": x + 3 * (x >= 0) + 2 * z + e})


def model(y, frame, options, **more):
    groups = np.arange(2000) % 200 if options.get("cov_type") == "cluster" else None
    return ChangePointModel(y, state=frame["x"], groups=groups, **more)


@pytest.mark.parametrize("options", PIPELINES)
def test_volatility_on_every_pipeline(frame, options):
    y = 100 * (frame["x"] + np.where(frame["x"] >= 0.3, 4, 1) * frame["e"])
    fit = model(y, frame, options).fit(target="volatility", rng=0, **options)
    assert fit.change_points == pytest.approx([0.3], abs=0.05)
    assert fit.params.iloc[0] == pytest.approx(np.log(4), abs=0.5)
    assert fit.predict([-0.5, 1.0]) == pytest.approx([100, 400], rel=0.25)
    assert f"{np.exp(fit.params.iloc[0]):.3f}" in fit.summary().tables[2].as_text()
    assert (fit.resid / fit.fittedvalues).std() == pytest.approx(1, abs=0.15)


def test_a_jump_in_the_mean_is_none_in_the_volatility(frame):
    fit = ChangePointModel(frame["y"], frame["z"], state=frame["x"]).fit(target="volatility", rng=0)
    assert "no volatility change point" in repr(fit)
    assert "ratio of standard deviations" in fit.summary().extra_txt
    assert fit.controls["params"].iloc[0] == pytest.approx(2, abs=0.1)
    assert fit.plot_fit().axes[0].get_ylabel() == "sd of y"


def test_bad_targets(frame):
    with pytest.raises(ValueError, match="Unknown `target`"):
        ChangePointModel(frame["y"]).fit(target="variance")
    with pytest.raises(ValueError, match="no volatility"):
        ChangePointModel(2 * frame["x"], state=frame["x"]).fit(target="volatility")


def test_a_ramps_ssr_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    x, y, weight = np.sort(rng.uniform(-1, 1, 80)), rng.standard_normal(80), rng.uniform(1, 2, 80)
    left, right = np.array([-0.5, -0.1, 0.2]), np.array([0.3, -0.0999, 0.7])
    for a, b, ours in zip(left, right, _Ramps(x, y, weight).ssr(left, right), strict=True):
        terms = np.column_stack([x**0, x, np.maximum(x - a, 0), np.maximum(x - b, 0)])
        root = np.sqrt(weight)
        assert ours == pytest.approx(plain.ssr(y * root, terms * root[:, None]), rel=1e-7)


@pytest.mark.parametrize("options", PIPELINES)
def test_width_on_every_pipeline(frame, options):
    def bounds(width, alpha=0.05):
        y = 4 * np.clip(frame["x"] / width + 0.5, 0, 1) + frame["e"]
        fit = model(y, frame, options).fit(max_change_points=1, rng=0, **options)
        return fit.transition_width(alpha)[0]

    assert bounds(1e-9) < 0.03
    assert 0.1 <= bounds(0.1) <= bounds(0.1, 0.001) < 0.2


def test_width_is_in_the_states_units_and_at_least_a_gap(frame):
    level = (10 * frame["x"]).round()
    fit = ChangePointModel(8 * (level >= 0) + frame["e"], state=1000 * level).fit(rng=0)
    assert 999 < fit.transition_width()[0] < 2000
    assert "max width" in fit.summary().tables[1].as_text()
    assert ChangePointModel(frame["e"], state=level).fit(rng=0).transition_width().shape == (0,)


def test_the_interval_is_the_local_quadratic_fits(frame):
    x, y, at = frame["x"][:400].to_numpy(), frame["e"][:400].to_numpy(), 0.4
    fit = ChangePointModel(y, state=x).fit(bandwidth=1.2, rng=0)
    root = np.sqrt(plain.epanechnikov((x - at) / 1.2))
    weights = np.linalg.pinv(np.vander(x - at, 3) * root[:, None])[2] * root
    se = np.sqrt(weights**2 @ plain.loo_residuals(x, y, 1.2) ** 2)
    prediction = fit.get_prediction([at])
    assert prediction.predicted_mean == pytest.approx(fit.predict([at]))
    assert prediction.se_mean == pytest.approx([se], rel=1e-4)
    assert prediction.conf_int().mean() == pytest.approx(weights @ y, abs=1e-5)


def test_bands_follow_the_clusters():
    y, x, groups, _ = clusters(np.random.default_rng(0), np.full(200, 9), 1.0)
    fits = (
        ChangePointModel(y, state=x, groups=groups).fit(
            cov_type=c, bandwidth=1.0, max_change_points=1, alpha=0.001, rng=0
        )
        for c in ("cluster", "HC")
    )
    robust, naive = (fit.get_prediction([-1.2, 1.2]).se_mean for fit in fits)
    assert robust / naive == pytest.approx([3, 3], rel=0.3)


def test_predictions_from_a_formulas_frame(frame):
    frame["level"] = np.exp(frame["x"])
    fit = ChangePointModel.from_formula(
        "y ~ center(z) + C(kind)", frame, state="np.log(level)"
    ).fit(rng=0)
    rows = frame.loc[[9, 4, 700], ["level", "z", "kind"]]
    table = fit.get_prediction(rows).summary_frame()
    assert list(table) == ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    pd.testing.assert_series_equal(table["mean"], fit.fittedvalues[rows.index], check_names=False)
    pd.testing.assert_frame_equal(table, fit.get_prediction().summary_frame().loc[rows.index])
    pd.testing.assert_series_equal(fit.predict(rows), table["mean"], check_names=False)
    far = fit.get_prediction(rows.assign(z=100)).se_mean
    assert far == pytest.approx(100 * fit.controls["bse"]["center(z)"], rel=0.05)
    with pytest.warns(DataWarning, match="outside the data"):
        assert np.isnan(fit.get_prediction([50.0]).conf_int()).all()


def test_cov_params():
    fit = ChangePointModel(paper_process("case2").simulate(800, 0)).fit(rng=0)
    covariance = fit.cov_params()
    np.testing.assert_allclose(np.diag(covariance), fit.bse**2)
    # The two jumps share the short regime between them, at opposite ends of one fitted line.
    assert 0 < covariance.iloc[0, 1] < fit.bse.prod()
    np.testing.assert_allclose(covariance, covariance.T, rtol=1e-12)


def test_many_rows_are_drawn_as_binned_means_with_a_band():
    x, e = np.random.default_rng(0).standard_normal((2, 20_000))
    ax = ChangePointModel(2 * (x >= 0) + e, state=x).fit(rng=0).plot_fit().axes[0]
    at, means = ax.lines[0].get_data()
    assert at.size == 80
    np.testing.assert_allclose(means, 2 * (at >= 0), atol=0.25)
    assert "95% pointwise band" in ax.get_legend_handles_labels()[1]


def test_search_finds_the_state_and_its_delay(frame):
    candidates = frame[["z", "x"]][:600]
    y = (2.0 * (frame["x"].shift(2) >= 0) + frame["e"])[:600].rename("y")
    table = search_states(y, candidates, delays=[0, 1, 2], rng=0)
    assert len(table) == 8
    assert (table["state"][0], table["delay"][0], set(table["nobs"])) == ("x", 2, {598})
    direct = ChangePointModel(y, state=candidates["x"], delay=2).fit(rng=0)
    assert table.best.statistic == pytest.approx(direct.statistic)
    assert "one of 8 that were searched" in table.best.summary().extra_txt
    assert [fit.pvalue for fit in table.results] == list(table["pvalue"])
    pd.testing.assert_frame_equal(table, search_states(y, candidates, delays=2, rng=0))
    assert pickle.loads(pickle.dumps(table)).best.nobs == 598


@pytest.mark.parametrize("options", [*PIPELINES, {"target": "volatility"}])
def test_the_adjustment_lies_between_none_and_holms(frame, options):
    groups = np.arange(300) % 60 if options.get("cov_type") == "cluster" else None
    candidates = frame[["x", "z"]][:300].assign(near=frame["x"] + 0.05 * frame["z"])
    table = search_states(frame["e"][:300], candidates, groups=groups, reps=299, rng=0, **options)
    holm = multipletests(table["pvalue"], method="holm")[1]
    assert (table["pvalue"] <= table["pvalue_adjusted"]).all()
    assert (table["pvalue_adjusted"] <= holm + 1e-12).all()
    assert table["pvalue_adjusted"].is_monotonic_increasing


def test_copies_of_one_state_cost_nothing(frame):
    x, y = frame["x"][:400], frame["e"][:400]
    table = search_states(y, pd.DataFrame({"a": x, "b": 2 * x, "c": x + 1}), rng=0)
    assert table["pvalue_adjusted"][0] == pytest.approx(table["pvalue"][0], rel=0.02)


def test_a_state_that_cannot_be_tested_is_named(frame):
    with pytest.warns(DataWarning, match="1 of 2 states"):
        table = search_states(frame["y"], frame[["x"]].assign(flat=1.0), rng=0)
    assert "constant" in table["error"][1]
    assert table.results[1] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delays": [0]}, "no state to try"),
        ({"delays": [-1]}, "`delays`"),
        ({"delays": range(1, 10**9)}, "at most 1,000"),
        ({"candidates": np.ones(7)}, "different lengths"),
        ({"candidates": ["a"] * 400}, "`candidates` must be numeric"),
        ({"bandwith": 1}, "Unknown option"),
    ],
)
def test_bad_searches(noise, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        search_states(noise, **options)
