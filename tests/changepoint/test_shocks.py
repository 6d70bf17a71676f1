"""A shock is no shift, and the short windows and the kernel scan are joined by one rule."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from sdcp_sm import BootstrapScheme, VarianceEstimator
from sdcp_sm.shared.null_distribution import Simulated, weighted
from tests.changepoint.test_plain_jumps import fit, walk

rng = np.random.default_rng
T = np.arange(600)


def autoregression(seed, shock=0.0):
    errors = rng(seed).standard_t(4, 600) + shock * (T == 300)
    return signal.lfilter([1], [1, -0.8], errors)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_shock_that_dies_away_is_no_jump_and_a_shift_of_its_size_is(direction):
    shocked = [fit(autoregression(seed, 12), direction * T) for seed in range(8)]
    shifted = [fit(autoregression(seed) + 12 * (T >= 300), direction * T) for seed in range(8)]
    assert sum(res.change_points.size for res in shocked) <= 1
    assert all(direction * 299.5 in res.change_points.round(1) for res in shifted)


def test_in_a_random_walk_a_step_is_judged_by_the_tails_of_the_others():
    def found(steps):
        return fit(np.cumsum(np.where(T == 300, 10, steps))).change_points.size

    assert sum(found(rng(seed).standard_normal(600)) for seed in range(6)) == 6
    assert sum(found(rng(seed).standard_t(3, 600)) for seed in range(6)) <= 1


def test_typos_do_not_make_the_tails_heavy():
    y = walk()
    y[[50, 120, 222, 420]] += [30, 70, -50, 100]
    assert fit(y).change_points == approx([299.5])


def test_the_scale_of_a_variance_cancels_beside_a_short_window():
    def scaled(factor):
        return VarianceEstimator("scaled", lambda s: factor * s.jump_variance(s.residuals**2))

    fits = [fit(walk(size=7), variance=scaled(factor)) for factor in (0.01, 1, 100)]
    assert [res.pvalue for res in fits] == approx([fits[1].pvalue] * 3)
    assert [res.change_points.tolist() for res in fits] == [[approx(299.5)]] * 3


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("size", [0, 6, 7, 8, 30])
def test_statistic_pvalue_and_plot_agree(size, alpha):
    res = fit(walk(size=size), alpha=alpha)
    rejects = res.pvalue <= alpha
    assert (res.statistic > res.critical_value) == rejects == bool(res.change_points.size)
    assert res.statistic == approx(res.scan["statistic"].abs().max())
    heights = [np.asarray(line.get_ydata(), float) for line in res.plot_statistic().axes[0].lines]
    for value in (res.statistic, res.critical_value):
        assert any(np.isclose(line, value).any() for line in heights)


def test_a_short_windows_critical_value_is_bonferronis():
    res = fit(walk(size=9), bootstrap=BootstrapScheme("strict", lambda *_: stats.halfnorm(0, 50)))
    (dof,) = res._record.found.placebo_dof
    assert res.critical_value == approx(stats.t.isf(0.05 * 0.1 / 500 / 2, dof))


@pytest.mark.parametrize("null", [Simulated(np.arange(999.0)), stats.uniform(0, 999)])
def test_a_share_of_the_level_raises_the_critical_value(null):
    shared = weighted(null, 0.5)
    critical = shared.isf(0.1)
    assert critical == approx(null.isf(0.05), abs=1)
    assert shared.sf(critical + 1e-6) <= 0.1 < shared.sf(critical - 1e-6)
