"""The bound on the curvature: its worst bias, its bandwidth, and what the summary says."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sdcp_sm import ChangePointModel
from tests import plain


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 1500)
    return x, 0.5 * rng.standard_normal(1500)


@pytest.mark.parametrize("kernel", ["epanechnikov", "uniform", "cui-yang-zhou"])
def test_the_worst_bias_is_a_linear_programs(kernel):
    """The program chooses the mean's values on a fine mesh, with bounded second differences."""
    rng, mesh = np.random.default_rng(0), np.linspace(-3, 3, 601)
    rows = rng.integers(0, 601, 300)
    x, at, bound = mesh[rows], 0.1, 2.5
    model = ChangePointModel(40 * rng.standard_normal(300), state=x)
    scan = model.fit(grid=[at], bandwidth=2.005, kernel=kernel, curvature=bound, reps=19).scan
    weights = np.bincount(rows, plain.jump_weights(x, at, 2.005, plain.KERNELS[kernel]), 601)
    second = np.diff(np.eye(601), 2, axis=0) / 0.01**2
    pinned = [(0, 0)] * 2 + [(None, None)] * 599
    best = linprog(-weights, np.vstack([second, -second]), np.full(1198, bound), bounds=pinned)
    assert scan["bias"][0] == pytest.approx(-best.fun, rel=1e-3)


def test_the_bandwidth_comes_from_the_bound_and_the_noise_alone(data):
    x, noise = data

    def bandwidth(y, bound):
        return ChangePointModel(y, state=x).fit(curvature=bound, reps=19).bandwidth

    flat = bandwidth(noise, 6)
    assert bandwidth(noise + 3 * x * x + (x > 0), 6) == pytest.approx(flat, rel=0.02)
    assert bandwidth(noise, 6 * 2**2.5) == pytest.approx(flat / 2, rel=0.1)
    assert bandwidth(2 * noise, 12) == pytest.approx(flat, rel=1e-9)
    assert bandwidth(noise, 0) > 1.9


def test_the_bound_is_in_the_datas_units(data):
    x, noise = data
    y = noise + (x > 0.2)
    fit = ChangePointModel(y, state=x).fit(curvature=6, rng=0)
    moved = ChangePointModel(50 * y, state=10 * x).fit(curvature=6 * 50 / 100, rng=0)
    assert moved.statistic == pytest.approx(fit.statistic, rel=1e-9)
    np.testing.assert_allclose(moved.conf_int(), 50 * fit.conf_int(), rtol=1e-8)


def test_the_finding_stands_up_to_the_largest_curvature(data, monkeypatch):
    # A numeric bandwidth has no short windows to share the level with.
    monkeypatch.setattr("sdcp_sm.jump_test.constants.SHORT_WINDOW_SHARE", 1e-12)
    x, noise = data
    model = ChangePointModel(noise + (x > 0.2), state=x)
    fit = model.fit(curvature=6, rng=0)
    largest = fit._record.breakdown_curvature
    below, above = (
        model.fit(curvature=k * largest, bandwidth=fit.bandwidth, rng=0) for k in (0.999, 1.001)
    )
    assert below.pvalue <= 0.05 < above.pvalue
    assert f"stands for a curvature of up to {largest:.4g}" in fit.summary().extra_txt
    plain_fit = model.fit(bandwidth=fit.bandwidth, rng=0)
    assert np.ptp(fit.conf_int().to_numpy()) > np.ptp(plain_fit.conf_int().to_numpy())


@pytest.mark.parametrize(
    "options",
    [
        {"curvature": -1},
        {"curvature": np.inf},
        {"curvature": "6"},
        {"curvature": 1, "method": "density-weighted"},
        {"curvature": 1, "bandwidth": "pilot"},
        {"curvature": 1, "target": "volatility"},
    ],
)
def test_bad_bounds(noise, options):
    with pytest.raises((ValueError, TypeError), match="`curvature`"):
        ChangePointModel(noise).fit(**options)
