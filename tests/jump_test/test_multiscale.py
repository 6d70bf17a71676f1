"""The short windows and the state's scale, against plain forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sdcp_sm.jump_test.inference.curve import with_enough_neighbours
from sdcp_sm.jump_test.multiscale.plain_jumps import find_plain_jumps, state_means
from sdcp_sm.jump_test.multiscale.short_windows import StateMeans, ladder
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.splits import TwoPhaseProfile

rng = np.random.default_rng


def fitted(design, y, weight):
    """The coefficients, their unit covariance and the sum of squares, by the normal equations."""
    inverse = np.linalg.inv(design.T @ (weight[:, None] * design))
    beta = inverse @ design.T @ (weight * y)
    return beta, inverse, weight @ (y - design @ beta) ** 2


def sides(x, at, degree):
    """A level, a step and, at degree 1, a slope and a hinge."""
    u, above = x - at, 1.0 * (x > at)
    return np.column_stack([u**0, above, u, u * above])[:, : 2 + 2 * degree]


@pytest.fixture
def means():
    x, y, weight = rng(0).uniform(0.2, 2, (3, 300))
    return StateMeans(np.cumsum(x), y, weight)


def test_each_window_is_a_least_squares_fit(means):
    windows = list(ladder(means))
    assert [(w.length, w.degree) for w in windows] == [
        (4, 1), (4, 0), (8, 1), (8, 0), (16, 1), (16, 0),
    ]  # fmt: skip
    for window in windows:
        k, place = window.length, 37
        x, y, w = (v[place : place + 2 * k] for v in (means.state, means.response, means.weight))
        beta, inverse, ssr = fitted(sides(x, (x[k - 1] + x[k]) / 2, window.degree), y, w)
        bend = abs(beta[-1]) * (x[k] - x[k - 1]) / 2 * window.degree
        assert window.jump[place] == approx(beta[1])
        assert window.loadings(means, place) @ y == approx(beta[1])
        assert window.size[place] == approx(max(abs(beta[1]) - bend, 0))
        assert window.unit[place] ** 2 == approx(inverse[1, 1])
        assert window.own[place] ** 2 == approx(inverse[1, 1] * ssr / (2 * k - beta.size), 1e-5)


def test_a_window_is_clear_unless_a_split_lies_inside_it(means):
    window, splits = next(ladder(means)), np.array([2, 50, 53, 299])
    starts = np.arange(window.jump.size)[:, None]
    assert (window.clear_of(splits) == ~((starts < splits) & (splits < starts + 8)).any(1)).all()


@pytest.mark.parametrize("walk", [False, True])
def test_the_placebo_error_is_the_spread_of_the_estimate(walk):
    noise = rng(1).standard_normal(6000)
    y = np.cumsum(noise) if walk else noise
    window = next(ladder(StateMeans(np.arange(6000.0), y, np.ones(6000))))
    errors, dof = window.placebo_error(np.arange(100, 5900, 50), np.ones(window.jump.size, bool))
    assert np.sqrt(np.mean(errors**2)) == approx(window.jump.std(), rel=0.06)
    assert 2 / np.var(np.log(errors**2)) == approx(dof, rel=0.45)


def test_two_phase_profile(means):
    x, y, w = (v[:40] for v in (means.state, means.response, means.weight))
    splits, rows = np.arange(3, 38), []
    for s in splits:
        beta, inverse, ssr = fitted(sides(x, (x[s - 1] + x[s]) / 2, 1), y, w)
        joined = (
            fitted(sides(x, at, 1)[:, [0, 2, 3]], y, w)[2] for at in np.linspace(x[s - 1], x[s], 9)
        )
        rows.append([ssr, min(joined), beta[3] ** 2 / inverse[3, 3]])
    ssr, joined, bend = np.transpose(rows)
    profile, variance = TwoPhaseProfile(x, y, w, splits), ssr.min() / 36
    assert profile.free == approx((ssr - ssr.min()) / variance, abs=1e-8)
    ours = profile.joined(np.arange(splits.size))
    assert ours[1] == approx(bend / variance)
    # The jump's variance is taken at the middle of the gap, and not at its better end.
    assert ours[0] == approx((joined - ssr.min()) / variance, rel=0.25, abs=0.3)


def found(y, x=None, groups=None):
    x = np.arange(float(len(y))) if x is None else x
    return find_plain_jumps(SortedSample(state=x, response=y), [] if groups is None else [groups])


def test_a_plain_jump_is_its_weights_times_the_response():
    x = np.repeat(np.arange(200.0), rng(0).integers(1, 4, 200))
    y = 9.0 * (x >= 120) + rng(1).standard_normal(x.size)
    (jump,) = found(y, x)
    assert jump.split == np.sum(x < 120)
    assert jump.weights @ y[jump.rows] == approx(jump.jump)
    assert abs(jump.jump) / jump.bse > stats.t.isf(0.005 / 200, jump.dof)


@pytest.mark.parametrize("length", [1, 2, 3, 4])
def test_a_patch_of_outliers_is_no_jump(length):
    y = rng(length).standard_normal(400)
    y[200 : 200 + length] += 50
    assert not found(y, np.sort(rng(0).uniform(size=400)))


def test_rare_events_are_no_jumps():
    assert not found(1.0 * (rng(0).uniform(size=8000) < 0.04), np.sort(rng(1).normal(size=8000)))


def test_the_edges_of_named_clusters_are_no_jumps():
    groups = np.arange(600) // 30
    y = 20 * rng(0).standard_normal(20)[groups] + rng(1).standard_normal(600)
    assert len(found(y)) > 10
    assert not found(y, groups=groups)


def test_a_long_series_is_screened_without_loss():
    splits = np.array([777, 30_001, 30_060, 99_000])
    y = np.cumsum(rng(0).standard_normal(100_000) + 20 * np.isin(np.arange(100_000), splits))
    assert [jump.split for jump in found(y)] == splits.tolist()


def test_tied_means_are_weighted_by_their_rows_unless_the_rows_share_errors():
    counts = np.tile([2, 40], 100)
    x = np.repeat(np.arange(200.0), counts)
    own, shared = rng(0).standard_normal(x.size), np.repeat(rng(1).standard_normal(200), counts)
    for y, low, high in ((own, 5, 20.01), (own + 3 * shared, 1, 1.2)):
        weight = state_means(SortedSample(state=x, response=y)).weight
        assert low < weight[1] / weight[0] < high


def test_the_curve_has_ten_neighbours_everywhere():
    x = np.append(np.linspace(0, 1, 200), 2.0 ** np.arange(1, 12))
    used = with_enough_neighbours(lambda at, h: np.full(at.size, np.log(h)), x, x, 0.2, x[:0])
    tenth = np.sort(np.abs(x - x[:, None]), axis=1)[:, 9]
    assert np.exp(used) == approx(np.maximum(1.25 * tenth, 0.2))
