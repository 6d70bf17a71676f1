"""The pilot's likelihood, against a dense Gaussian one, and what the rule must not depend on."""

import numpy as np
import pytest

from sdcp_sm import ChangePointModel
from sdcp_sm.jump_test.bandwidth import pilot
from sdcp_sm.jump_test.bandwidth.bins import Bins


@pytest.mark.parametrize("correlated", [False, True])
def test_likelihood_with_no_one_and_two_breaks(correlated):
    rng = np.random.default_rng(0)
    x, sd = np.sort(rng.uniform(-2, 2, 30)), rng.uniform(0.1, 0.3, 30)
    noise = np.outer(sd, sd) * (0.5 * correlated) ** np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    y, places = np.sin(x) + (x > 0) + sd * rng.standard_normal(30), (x[4:25] + x[5:26]) / 2
    bins = Bins(np.arange(31), x, y, noise if correlated else sd**2, np.ones(30))
    fast, row = pilot._Likelihood(bins, places, np.empty(0)), 9
    curve = pilot.ROUGHNESS[row] / np.linalg.inv(noise).sum() * np.abs(x[:, None] - x) ** 3 / 12
    contrasts = np.linalg.svd(np.vander(x, 2))[0][:, 2:]
    prior = pilot.constants.BREAK_SIZE**2

    def dense(breaks):
        """Hinges have their normal prior. Steps are fitted freely, and pay an Occam factor."""
        hinges = np.maximum(x[:, None] - places[breaks], 0)
        steps = contrasts.T @ (x[:, None] > places[breaks])
        covariance = contrasts.T @ (noise + curve + prior * hinges @ hinges.T) @ contrasts
        z, inverse = contrasts.T @ y, np.linalg.inv(covariance)
        gram, score = steps.T @ inverse @ steps, steps.T @ inverse @ z
        left = z @ inverse @ z - score @ np.linalg.solve(gram, score)
        occam = np.linalg.slogdet(np.eye(len(breaks)) + prior * gram)[1]
        return -(left + np.linalg.slogdet(covariance)[1] + occam) / 2

    none, first = fast.log_likelihood[row], fast.trial()
    for place in (0, 7, 20):
        gain = first[row, place] - none
        assert gain == pytest.approx(dense([place]) - dense([]), abs=1e-5)
    fast.add(7, first)
    gain = fast.trial()[row, 16] - none
    assert gain == pytest.approx(dense([7, 16]) - dense([]), abs=0.02)


def test_the_bandwidth_does_not_depend_on_where_the_interval_has_its_middle():
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    model = ChangePointModel(0.4 * (x > 0.3) + noise, state=x)
    intervals = (-0.9, 0.4), (-0.2, 0.8), (0.2, 0.9)
    first, *others = (model.fit(interval=ends, reps=19).bandwidth for ends in intervals)
    assert others == pytest.approx([first, first])


@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize("size", [10, 1000])
def test_a_huge_jump_inside_a_bin_leaves_the_window_wide(n, size):
    x, noise = np.random.default_rng(n).standard_normal((2, n))
    fit = ChangePointModel(size * (x >= 0.3333) + noise, state=x).fit(rng=0)
    assert fit.change_points == pytest.approx([(x[x < 0.3333].max() + x[x >= 0.3333].min()) / 2])
    assert (fit.cov_type, fit.bandwidth > 0.3) == ("HC", True)
