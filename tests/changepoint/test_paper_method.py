"""The paper's method: its cross-validated bandwidth, and change points within one bandwidth."""

import numpy as np
import pytest

from sdcp_sm import ChangePointModel
from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth import cross_validation, prediction_errors
from sdcp_sm.simulation import monte_carlo, paper_process


def fit(y, x=None, groups=None, **options):
    model = ChangePointModel(y, state=x, groups=groups)
    return model.fit("density-weighted", **{"reps": 199, "rng": 0} | options)


def factor(y, x):
    """The chosen bandwidth before it is undersmoothed, in spreads times ``n**-0.2``."""
    spread = min(x.std(), np.subtract(*np.quantile(x, [0.75, 0.25])) / 1.349)
    return fit(y, x).bandwidth / spread * x.size**0.2 / cross_validation.undersmoothing(x.size)


def sample(seed, nobs=400):
    return np.random.default_rng(seed).standard_normal((2, nobs))


def refitted_errors(x, y, bandwidth, breaks):
    segment, errors = np.searchsorted(breaks, x), []
    for i in range(x.size):
        weights = np.maximum(1 - ((x - x[i]) / bandwidth) ** 2, 0) * (segment == segment[i])
        weights[i] = 0
        errors.append(y[i] - np.polyfit(x - x[i], y, 1, w=weights**0.5)[1])
    return errors


@pytest.mark.parametrize("short", [4096, 0], ids=["one pass", "window sums"])
@pytest.mark.parametrize("digits", [9, 1], ids=["distinct", "ties"])
def test_prediction_errors_are_those_of_refitting(monkeypatch, short, digits):
    monkeypatch.setattr(prediction_errors, "_SHORT", short)
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.uniform(-2, 2, 150).round(digits)), rng.standard_normal(150)
    ladder, breaks = np.array([0.55, 1.25]), np.array([-0.75, 0.45])
    found = prediction_errors.prediction_errors(x, y, ladder, breaks)
    for bandwidth, (errors, _) in zip(ladder, found, strict=True):
        np.testing.assert_allclose(errors, refitted_errors(x, y, bandwidth, breaks), atol=1e-8)


def test_the_bandwidth_follows_the_curve_over_a_range_that_holds_the_papers_choice():
    flat, curved = (
        np.median([factor(mean(x) + e, x) for x, e in map(sample, range(7))])
        for mean in (np.zeros_like, lambda x: 0.8 * np.sin(4 * x))
    )
    assert curved < 1.6 < 1.88 < 2.4 < flat


@pytest.mark.parametrize("nobs", [400, 5000])
def test_a_jump_does_not_drive_the_bandwidth_to_its_floor(nobs):
    samples = [sample(seed, nobs) for seed in range(3)]
    assert np.median([factor(4 * (x > 0.3) + e, x) for x, e in samples]) > 2.4


@pytest.mark.parametrize("options", [{}, {"bandwidth": 1.0}, {"target": "median"}])
def test_a_line_in_the_state_changes_nothing(options):
    x, e = sample(0)
    y = 2 * (x > 0.3) + e
    flat, steep = (fit(slope * x + y, x, **options) for slope in (0, 6))
    tolerance = 0.05 if "target" in options else 1e-8
    assert steep.statistic == pytest.approx(flat.statistic, rel=tolerance)
    assert steep.change_points == pytest.approx(flat.change_points, abs=tolerance)
    at = np.array([-1.0, 1.0])
    bands = [each.get_prediction(at).summary_frame() for each in (flat, steep)]
    for column in ("mean", "mean_ci_lower"):
        assert (bands[1] - bands[0])[column].to_numpy() == pytest.approx(6 * at, abs=tolerance)


@pytest.mark.parametrize(("nobs", "share"), [(100, 1), (200, 1), (3200, 0.5715)])
def test_only_long_series_are_undersmoothed(monkeypatch, nobs, share):
    x, e = sample(0, nobs)
    chosen = fit(e, x).bandwidth
    monkeypatch.setattr(constants, "SHORT", nobs)
    assert chosen == pytest.approx(share * fit(e, x).bandwidth, rel=1e-3)


def test_undersmoothing_leaves_room_for_coarse_states():
    x, e = sample(0, 5000)
    x = (2 * x).round()
    assert fit(x + 6 * (x > 0) + e, x).scan["statistic"].notna().any()


@pytest.mark.parametrize(("seed", "nobs"), [(1, 400), (3, 600)])
def test_a_large_jump_is_not_reported_as_its_side_lobes(seed, nobs):
    x, e = sample(seed, nobs)
    found = fit(10 * (x > 0.2) + e, x)
    np.testing.assert_allclose(found.change_points, [0.2], atol=0.06)
    np.testing.assert_allclose(found.params, [10], atol=1.5)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_max_change_points_keeps_the_strongest_of_the_whole_search(seed):
    x, e = sample(seed, 600)
    y = 2 * (x > 0) + 2 * (x > 0.35) + 0.4 * e
    every, one = fit(y, x), fit(y, x, max_change_points=1)
    strongest = (every.params / every.bse).abs().argmax()
    assert (every.params > 0).all()
    np.testing.assert_allclose(one.change_points, every.change_points[[strongest]])
    np.testing.assert_allclose(one.params, every.params.iloc[[strongest]])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_jump_beside_the_interval_is_named_and_not_echoed(seed):
    x, e = sample(seed)
    found = fit(6 * (x > 0.2) + e, x, interval=(-1, 0))
    assert found.pvalue > 0.05
    assert "a clear jump outside the interval" in repr(found)


@pytest.mark.parametrize("seed", [9, 12])
def test_a_volatility_change_point_is_placed_where_it_passes(seed):
    x, e = sample(seed)
    found = fit(e * (1 + 2 * (x > 0.2)), x, target="volatility")
    np.testing.assert_allclose(found.change_points, [0.2], atol=0.06)
    assert (found.pvalues <= 0.05).all()


@pytest.mark.parametrize("second", [-2.0, 2.0], ids=["up and down", "a staircase"])
def test_two_jumps_within_a_bandwidth_are_told_apart(second):
    x, e = sample(1, 600)
    y = 2 * (x > 0) + second * (x > 0.35) + 0.4 * e
    found = fit(y, x)
    assert found.bandwidth > 0.5
    np.testing.assert_allclose(found.change_points, [0, 0.35], atol=0.06)
    np.testing.assert_allclose(found.params, [2, second], atol=0.5)
    assert fit(y, x, max_change_points=1).change_points.size == 1
    # A bandwidth that is given has the search as printed.
    assert (np.diff(fit(y, x, bandwidth=found.bandwidth).change_points) > found.bandwidth).all()


def test_a_lone_jump_has_the_search_as_printed():
    x, e = sample(2)
    y = 3 * (x > 0.3) + e
    chosen = fit(y, x)
    given = fit(y, x, bandwidth=chosen.bandwidth)
    assert chosen.change_points.size == 1
    np.testing.assert_allclose(chosen.change_points, given.change_points)
    np.testing.assert_allclose(chosen.params, given.params)


def test_the_order_of_tied_rows_and_the_units_do_not_move_the_bandwidth():
    x, e = sample(3)
    x = x.round(1)
    y = np.sin(2 * x) + 3 * (x > 0.35) + e
    order = np.lexsort((y, x))
    first = fit(y, x, cov_type="HC")
    second = fit(7 - 1e3 * y[order], 50 + 3 * x[order], cov_type="HC")
    assert second.bandwidth == pytest.approx(3 * first.bandwidth)
    np.testing.assert_allclose(second.change_points, 50 + 3 * first.change_points)


def test_repeated_rows_in_clusters_leave_the_bandwidth_as_it_is():
    x, e = sample(4, 250)
    y, rows = np.sin(2 * x) + e, np.repeat(np.arange(250), 3)
    assert fit(y[rows], x[rows], rows).bandwidth == pytest.approx(fit(y, x).bandwidth, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("case1", 0.78), ("case2", 0.7), ("table5", 0.76)])
def test_short_series_are_counted_rightly(name, least):
    options = {"method": "density-weighted", "reps": 199, "rng": 0, "progress": False}
    figures = monte_carlo(paper_process(name), 200, 100, n_jobs=1, **options).summary()["estimate"]
    assert figures["right count"] >= least
    assert figures.filter(like="MADE").max() < 0.13
