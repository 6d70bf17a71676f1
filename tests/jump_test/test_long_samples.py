"""The short cuts for long samples, against the plain computation."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import median_filter

from sdcp_sm import ChangePointModel
from sdcp_sm.data.columns.labels import encode
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.jump_test.bandwidth import location
from sdcp_sm.jump_test.bandwidth.pilot import Pilot
from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors, Exchangeable
from sdcp_sm.jump_test.covariance.correlation_tests import standardised, without_outliers
from sdcp_sm.jump_test.covariance.error_model import ErrorModel, Points
from sdcp_sm.jump_test.estimator import weights as weights_module
from sdcp_sm.jump_test.estimator.weights import Estimator, JumpWeights
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics import binned_smoothing
from sdcp_sm.numerics.arrays import NO_BREAKS
from sdcp_sm.numerics.cluster_products import ClusterProducts
from sdcp_sm.numerics.sorting import order_within_runs, sorted_with_order, stable_order
from sdcp_sm.parts.kernels import sdcp_kernels

N = 40_000
BREAKS = np.array([0.2505])
STATES = {
    "normal": lambda rng: rng.standard_normal(N),
    "heavy tails": lambda rng: rng.standard_t(1.5, N),
    "rounded": lambda rng: rng.standard_normal(N).round(2),
    "a mass point": lambda rng: rng.standard_normal(N) * (rng.random(N) < 0.7),
}
CLUSTERS = {
    "none": lambda x, rng: None,
    "pairs": lambda x, rng: rng.permutation(N) // 2,
    "fifty": lambda x, rng: rng.integers(0, 50, N),
    "uneven": lambda x, rng: (rng.random(N) ** 4 * 150).astype(int),
    "runs": lambda x, rng: np.arange(N) // 400,
    "by state": lambda x, rng: np.unique(x, return_inverse=True)[1],
}


def both_ways(monkeypatch, compute):
    fast = compute()
    for module in (binned_smoothing, location):
        monkeypatch.setattr(module, "LONG", np.inf)
    return fast, compute()


@pytest.mark.parametrize("clusters", CLUSTERS)
@pytest.mark.parametrize(
    ("states", "weighted"),
    [("normal", True), *(pytest.param(name, False, marks=pytest.mark.slow) for name in STATES)],
)
def test_binned_residuals(states, weighted, clusters, monkeypatch):
    rng = np.random.default_rng(0)
    x = np.sort(STATES[states](rng))
    groups, (noise, effects) = CLUSTERS[clusters](x, rng), rng.standard_normal((2, N))
    y = 20 * x + np.sin(x) + 5 * (x > BREAKS[0]) + noise
    y += 0 if groups is None else effects[groups]
    weights = rng.lognormal(-0.5, 1, N) if weighted else None
    data = SortedSample(state=x, response=y, weights=weights)
    errors = ErrorModel(data) if groups is None else ClusteredErrors(data, groups, noise)
    fast, exact = both_ways(monkeypatch, lambda: errors.residuals_of(y, 0.8, BREAKS))
    # A run of neighbours has the most leverage, and so the most that is approximated.
    bound = 0.01 if clusters == "runs" else 0.002
    assert np.std(fast - exact) < bound
    assert np.abs(fast - exact).max() < 12 * bound


def test_bins_fit_a_line_exactly():
    x = np.sort(np.random.default_rng(1).standard_normal(N))
    y = 3 * x + (x > BREAKS[0]) * (2 - x)
    fit = binned_smoothing.binned_fit(x, y, 0.8, BREAKS, None)
    np.testing.assert_allclose(fit.leaving_rows_out(lambda rows: 0 * y[rows]), 0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "runs"), [(1, False), (4, False), (800, False), (200, True)])
def test_a_fit_hardly_moves(size, runs, monkeypatch):
    x, noise, effects = np.random.default_rng(size).standard_normal((3, N))
    x, groups = np.sort(x) if runs else x, np.arange(N) // size
    y = np.sin(x) + 3 * (x > 0.4) + noise + effects[groups]

    def fit():
        with held_warnings():
            return ChangePointModel(y, state=x, groups=groups if size > 1 else None).fit(rng=0)

    fast, exact = both_ways(monkeypatch, fit)
    np.testing.assert_allclose(fast.change_points, exact.change_points, rtol=1e-9)
    np.testing.assert_allclose(fast.params, exact.params, rtol=1e-5)
    np.testing.assert_allclose(fast.scan["bse"], exact.scan["bse"], rtol=0.01 if runs else 0.001)


@pytest.mark.parametrize("jump", [0, 0.5, 50])
@pytest.mark.parametrize(("digits", "shared"), [(2, 0), (12, 0), (12, 0.7)])
def test_screening_leaves_the_location_alone(jump, digits, shared, monkeypatch):
    rng = np.random.default_rng(2)
    x, groups = np.sort(rng.uniform(-1, 1, N)).round(digits), np.arange(N) // 100
    y = np.abs(x) + jump * (x > 0.1) + rng.standard_normal(N)
    correlation = Exchangeable(groups, np.full(N, shared)) if shared else None
    points, precision = Points(state=x, response=y, correlation=correlation), rng.uniform(1, 2, N)

    def place():
        pilot = Pilot(points, precision, (-1, 1), 1.0, NO_BREAKS, NO_BREAKS)
        return location.locate(pilot, 0.0, 1.0, NO_BREAKS, location.ANYWHERE)

    fast, exact = both_ways(monkeypatch, place)
    assert (fast.point, fast.kink) == pytest.approx((exact.point, exact.kink))
    np.testing.assert_allclose(fast.lower, exact.lower)
    np.testing.assert_allclose(fast.cumulative, exact.cumulative, atol=1e-5)


@pytest.mark.parametrize("clusters", [30, 150, 1500])
def test_cluster_products(clusters):
    rng = np.random.default_rng(3)
    groups, edges = (rng.random(2000) ** 2 * clusters).astype(int), np.array([7, 90, 91, 800, 1990])
    values, sums = rng.standard_normal(1983), np.zeros((4, clusters))
    np.add.at(sums, (np.repeat(range(4), np.diff(edges)), groups[7:1990]), values)
    np.testing.assert_allclose(ClusterProducts(groups).products(values, edges), sums @ sums.T)


@pytest.mark.parametrize("kernel", sdcp_kernels(), ids=lambda kernel: kernel.name)
def test_cluster_sums_over_cells(kernel, monkeypatch):
    monkeypatch.setattr(JumpWeights, "affordable", lambda *_: False)
    rng = np.random.default_rng(4)
    x, values = np.sort(rng.standard_normal(N)), rng.standard_normal(N)
    groups = rng.integers(0, 7, N)
    weights = JumpWeights(x, np.linspace(-1, 1, 20), 0.7, Estimator(kernel, 0), BREAKS)
    plain = [np.bincount(groups[at], w * values[at]) for at, w in map(weights.at, range(20))]
    np.testing.assert_allclose(weights.cluster_sums(values, groups, 7), plain, atol=1e-10)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("kernel", sdcp_kernels()[:2], ids=lambda kernel: kernel.name)
def test_one_block_or_many(kernel, degree, monkeypatch):
    rng = np.random.default_rng(5)
    x, given = np.sort(rng.standard_t(2, 500)).round(2), rng.uniform(0.5, 2, 500)

    def matrix():
        grid, estimator = np.linspace(-9, 9, 60), Estimator(kernel, degree)
        return JumpWeights(x, grid, 0.7, estimator, BREAKS, row_weights=given).matrix(np.ones(500))

    one = matrix()
    monkeypatch.setattr(weights_module, "_ONE_BLOCK", 0)
    assert one.any()
    np.testing.assert_allclose(one, matrix(), atol=1e-11)


@pytest.mark.parametrize("scale", [1, 1e-11, 1e-15, 0])
def test_packed_sort(scale):
    rng = np.random.default_rng(6)
    values = rng.choice([-3.0, -0.0, 0.0, 1e-300, 1.0], 9000) + scale * rng.standard_normal(9000)
    order, ordered = sorted_with_order(values)
    np.testing.assert_array_equal(np.sort(order), np.arange(values.size))
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(ordered, values[order])


@pytest.mark.parametrize("step", [1, 2**52, 2**53, 2**59])
def test_stable_order(step):
    keys = np.random.default_rng(7).integers(0, 2 if step < 2**59 else 9, 1000) * step
    np.testing.assert_array_equal(stable_order(keys), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("step", [1, 2**48, 2**59])
def test_order_within_runs(step):
    keys, runs = np.random.default_rng(7).integers(0, 9, (2, 1000))
    runs.sort()
    np.testing.assert_array_equal(order_within_runs(runs, keys * step), np.lexsort([keys, runs]))


@pytest.mark.slow
def test_clusters_of_one_state(monkeypatch):
    """Binned, by their means, and as any other clusters."""
    x, noise = np.random.default_rng(9).standard_normal((2, 2 * N))
    x, groups = np.sort(x[:N]).repeat(2), np.arange(2 * N) // 2
    errors = ClusteredErrors(SortedSample(state=x, response=x + noise), groups, noise)
    fast, exact = both_ways(monkeypatch, lambda: errors.residuals_of(x + noise, 0.8, BREAKS))
    errors.tied = False
    np.testing.assert_allclose(fast, exact, atol=0.002)
    np.testing.assert_allclose(exact, errors.residuals_of(x + noise, 0.8, BREAKS), atol=1e-6)


def test_a_few_rows_are_standardised_as_all_are():
    residuals, rows = np.random.default_rng(10).standard_t(2, 5000), np.array([0, 3, 4, 900, 4999])
    np.testing.assert_allclose(standardised(residuals, rows), standardised(residuals)[rows])


def test_outliers_are_pulled_to_the_running_median():
    y = np.random.default_rng(8).standard_cauchy(3000)
    y[[0, -1]], y[100:106] = 1e3, [15, 30, 45, 46, 30, 15]
    limit, middle = 8 * np.median(np.abs(np.diff(y))), median_filter(y, 7, mode="mirror")
    np.testing.assert_allclose(without_outliers(y), y.clip(middle - limit, middle + limit))


@pytest.mark.parametrize("labels", [[5, -2, 5, 0], [1, 0, 2], [2**63 - 1, -(2**63)], [2**63 - 1]])
def test_integer_labels(labels):
    (codes, levels), plain = encode(pd.Series(labels)), pd.factorize(pd.Series(labels), sort=True)
    np.testing.assert_array_equal(codes, plain[0])
    pd.testing.assert_index_equal(levels, plain[1])
