"""The fast paths against the plain formulas."""

import numpy as np
import pytest
from scipy import integrate, stats

from sdcp_sm import ChangePointModel, Kernel
from sdcp_sm.jump_test.bandwidth import cross_validation
from sdcp_sm.jump_test.estimator.kernel import shape_of
from sdcp_sm.jump_test.estimator.weights import Estimator
from sdcp_sm.numerics import smoothing
from sdcp_sm.parts.gaussian import PolynomialJumps, general_jumps
from sdcp_sm.parts.registry import resolve
from sdcp_sm.shared.ties import sort_states
from sdcp_sm.simulation import paper_process
from tests import plain

LITERAL = {
    "method": "density-weighted",
    "variance": "nadaraya-watson",
    "bootstrap": "gaussian",
    "cov_type": "HC",
}
STATES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "far mean": lambda rng, n: rng.standard_normal(n) + 1e6,
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "ties": lambda rng, n: np.round(rng.standard_normal(n) * 7) / 7,
    "outlier": lambda rng, n: np.append(rng.standard_normal(n - 1), -1e12),
}
CALLABLES = {
    "cosine": lambda u: np.cos(np.pi * u / 2),
    "broken": lambda u: np.minimum(1, 3 * (1 - u)),
    "root": lambda u: np.sqrt(1 - u),
}


def sample(kind, n):
    rng = np.random.default_rng(n)
    x = STATES[kind](rng, n)
    center = np.round(np.median(x))
    return x, np.sin(x - center) + rng.standard_normal(n), center


def test_the_papers_kernel_has_the_stated_constants():
    kernel = resolve("kernel", "cui-yang-zhou")
    u, shape = np.linspace(-0.2, 1.2, 99), shape_of(kernel)
    np.testing.assert_allclose(kernel(u), plain.paper_kernel(u), atol=1e-12)
    assert integrate.quad(kernel, 0, 1, points=kernel.knots)[0] == pytest.approx(1)
    assert shape.moment(1) == pytest.approx(0, abs=1e-12)
    assert shape.roughness(0) == pytest.approx(6.557, abs=5e-4)
    assert shape.slope_roughness(0) / shape.roughness(0) == pytest.approx(44.41, abs=5e-3)
    assert shape.paper_faults() == []


@pytest.mark.parametrize("kind", STATES)
@pytest.mark.parametrize("n", [300, 3000])
def test_published_statistic(kind, n):
    x, y, center = sample(kind, n)
    grid, b, h = center + np.linspace(-1, 1, 201) + 1e-3, 0.83, 0.61
    fit = ChangePointModel(y, state=x).fit(
        grid=grid, bandwidth=b, variance_bandwidth=h, **LITERAL | {"bootstrap": "gumbel"}
    )
    expected = np.sqrt(n * b / (2 * plain.ROUGHNESS)) * plain.t_star(x, y, grid, b, h)
    np.testing.assert_allclose(fit.scan["statistic"], expected, rtol=1e-9, atol=1e-9)
    assert fit.statistic == pytest.approx(np.nanmax(np.abs(expected)), rel=1e-9)


@pytest.mark.parametrize("kind", STATES)
@pytest.mark.parametrize("kernel", [*plain.KERNELS, *CALLABLES])
@pytest.mark.parametrize("n", [400, 30_000])
def test_local_linear_jump(kind, kernel, n):
    x, y, center = sample(kind, n)
    function = (plain.KERNELS | CALLABLES)[kernel]
    grid, part = center + np.linspace(-1, 1, 41), kernel
    if kernel in CALLABLES:
        part = Kernel(kernel, function)
    scan = ChangePointModel(y, state=x).fit(grid=grid, bandwidth=0.9, kernel=part, reps=19).scan
    scan = scan.dropna()
    expected = [plain.jump_weights(x, point, 0.9, function) @ y for point in scan["state"]]
    assert len(scan) > 10
    np.testing.assert_allclose(scan["jump"], expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("kind", STATES)
@pytest.mark.parametrize("n", [300, 4000])
def test_sandwich(kind, n):
    x, y, center = sample(kind, n)
    grid = center + np.linspace(-0.5, 0.5, 101)
    scan = ChangePointModel(y, state=x).fit(grid=grid, bandwidth=1.1, reps=19).scan
    squares = plain.loo_residuals(x, y, 1.1) ** 2
    expected = [np.sqrt(plain.jump_weights(x, point, 1.1) ** 2 @ squares) for point in grid]
    np.testing.assert_allclose(scan["bse"], expected, rtol=1e-8)


@pytest.mark.parametrize("kind", STATES)
def test_residuals_of_a_long_sample_with_a_break(kind):
    x, y, center = sample(kind, 60_000)
    order, breaks = np.argsort(x), np.array([center + 0.3])
    x, y, rows = x[order], y[order], np.arange(3000, 57_000, 1501)
    expected = plain.loo_residuals(x, y, 0.7, breaks, rows)[rows]
    np.testing.assert_allclose(
        smoothing.loo_residuals(x, y, 0.7, breaks)[rows], expected, atol=1e-8
    )


@pytest.mark.parametrize("kind", STATES)
def test_density_mean_and_cross_validation(kind):
    x, y, center = sample(kind, 700)
    order, at = np.argsort(x), center + np.linspace(-3, 3, 50)
    ours = smoothing.nadaraya_watson(x[order], y[order], at, 0.4)
    np.testing.assert_allclose(ours, plain.nadaraya_watson(x, y, at, 0.4), atol=1e-9)
    assert cross_validation.cv_score(x[order], y[order], 0.4) == pytest.approx(
        plain.cv(x, y, 0.4), 1e-9
    )


def test_cross_validated_bandwidths_minimise_the_papers_criteria():
    series = paper_process("D").simulate(500, 3)
    x, y = series[:-1], series[1:]
    fit = ChangePointModel(series).fit(**LITERAL | {"bootstrap": "gumbel"})
    b, h = fit.bandwidth, fit.variance_bandwidth
    squares = (y - plain.nadaraya_watson(x, y, x, b)[0]) ** 2
    assert h <= b * (1 + 1e-12)
    assert plain.cv(x, y, b) <= min(plain.cv(x, y, c) for c in np.linspace(0.3, 1.3, 30)) * 1.001
    assert (
        plain.cv(x, squares, h) <= min(plain.cv(x, squares, b * c) for c in (0.4, 0.7, 1)) * 1.001
    )


def test_gaussian_bootstrap_is_the_papers_on_the_standardised_state():
    series = 6.5 + 0.4 * paper_process("B").simulate(300, 1)
    x, grid, b = series[:-1], np.linspace(6.2, 6.9, 40), 0.25
    fit = ChangePointModel(series).fit(grid=grid, bandwidth=b, reps=99, rng=5, **LITERAL)
    normals = np.random.default_rng(5).standard_normal((300, 2**15 // 299))
    at, b = (grid[fit.scan["bse"].notna()] - x.mean()) / x.std(), b / x.std()
    draws = np.array([plain.pi_star(column, at, b) for column in normals.T[:99]])
    draws = np.sort(draws) * np.sqrt(299 * b / (2 * plain.ROUGHNESS))
    assert fit.critical_value == pytest.approx(draws[-5], rel=1e-9)
    fewest, most = (1 + np.sum(draws >= fit.statistic + slack) for slack in (1e-8, -1e-8))
    assert fewest - 1e-9 < 100 * fit.pvalue < most + 1e-9


@pytest.mark.parametrize("kernel", plain.KERNELS)
@pytest.mark.parametrize("degree", [0, 1])
def test_both_paths_of_the_gaussian_bootstrap_agree(kernel, degree):
    setting = np.linspace(-1.5, 1.5, 30), 0.6, Estimator(resolve("kernel", kernel), degree)
    normals = np.random.default_rng(0).standard_normal((250, 6))
    (fast, kept), (slow, usable) = (f(*setting)(normals) for f in (PolynomialJumps, general_jumps))
    np.testing.assert_array_equal(kept, usable)
    np.testing.assert_allclose(fast[kept], slow[kept], atol=1e-7)


def test_gumbel_uses_half_the_printed_constant():
    rng = np.random.default_rng(0)
    model = ChangePointModel(rng.standard_normal(20_000), state=rng.uniform(-1, 201, 20_000))
    options = {"interval": (0, 200), "variance_bandwidth": 1, "bootstrap": "gumbel"}
    fit = model.fit("density-weighted", bandwidth=1, **options)
    a = np.sqrt(2 * np.log(200))
    d = a + np.log(np.sqrt(44.41 / 2) / (np.sqrt(2) * np.pi)) / a
    assert fit.critical_value == pytest.approx(4.40, abs=0.005)
    assert fit.pvalue == pytest.approx(1 - np.exp(-2 * np.exp(-a * (fit.statistic - d))), rel=1e-3)
    with pytest.raises(ValueError, match="narrower than the interval"):
        model.fit("density-weighted", bandwidth=200, **options)


@pytest.mark.parametrize("n", [500, 2500])
def test_wild_critical_value(n):
    x, y, _ = sample("normal", n)
    grid = np.linspace(-1, 1, 60)
    loadings = np.array([plain.jump_weights(x, point, 0.8) for point in grid])
    loadings *= plain.loo_residuals(x, y, 0.8)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    draws = np.abs(loadings @ np.random.default_rng(0).choice([-1.0, 1.0], (n, 8000))).max(axis=0)
    fit = ChangePointModel(y, state=x).fit(grid=grid, bandwidth=0.8, reps=20_000, rng=1)
    assert np.mean(draws > fit.critical_value) == pytest.approx(0.05, abs=0.009)


def test_one_grid_point_has_the_normal_critical_value():
    x, y, _ = sample("normal", 5000)
    fit = ChangePointModel(y, state=x).fit(grid=[0.0], bandwidth=1, reps=100_000, rng=0)
    assert fit.critical_value == pytest.approx(stats.norm.isf(0.025), abs=0.02)


@pytest.mark.parametrize("kind", STATES)
def test_ties_keep_their_time_order(kind):
    x = np.append(sample(kind, 50_000)[0], [0.0, -0.0, 0.0, 5e-324, -5e-324])
    order, ordered = sort_states(x)
    np.testing.assert_array_equal(order, np.argsort(x, kind="stable"))
    np.testing.assert_array_equal(ordered, np.sort(x))


def test_finite_sample_variance_and_its_null_law():
    x, y, _ = sample("normal", 400)
    grid, b, h = np.linspace(-1, 1, 30), 0.7, 0.6
    fit = ChangePointModel(y, state=x).fit(
        "density-weighted", grid=grid, bandwidth=b, variance_bandwidth=h, reps=20_000, rng=0
    )
    kept = fit.scan["bse"].notna().to_numpy()
    weights = plain.density_weighted(x, np.eye(400), grid, b)[0][kept]
    central = (x >= np.quantile(x, 0.05)) & (x <= np.quantile(x, 0.95))
    y = y - np.polyfit(x[central], y[central], 1)[0] * x
    squares = (y - plain.nadaraya_watson(x, y, x, h)[0]) ** 2
    variance = plain.nadaraya_watson(x, squares, grid[kept], h)[0] * (weights**2).sum(axis=1)
    np.testing.assert_allclose(fit.scan["bse"][kept] ** 2, variance, rtol=1e-9)

    u, smoother = (
        np.random.default_rng(1).standard_normal((400, 8000)),
        plain.epanechnikov((x - grid[kept, None]) / h),
    )
    noise = smoother @ u**2 / smoother.sum(axis=1, keepdims=True)
    draws = np.abs(weights @ u) / np.sqrt(noise * (weights**2).sum(axis=1, keepdims=True))
    assert np.mean(draws.max(axis=0) > fit.critical_value) == pytest.approx(0.05, abs=0.009)


def test_several_columns_are_smoothed_as_each_is_alone():
    rng = np.random.default_rng(0)
    x, columns = np.sort(rng.standard_normal(20_000)), rng.standard_normal((3, 20_000))
    alone = [smoothing.loo_residuals(x, column, 0.9, np.array([0.3])) for column in columns]
    np.testing.assert_allclose(smoothing.loo_residuals(x, columns, 0.9, np.array([0.3])), alone)


def test_peak_and_exclude():
    fit = ChangePointModel(paper_process("case2").simulate(3000, 0)).fit(
        "density-weighted", bandwidth=0.2, reps=200, rng=0
    )
    left, expected = fit.scan.dropna(), []
    while len(left) and left["statistic"].abs().max() > fit.critical_value:
        expected.append(left["state"][left["statistic"].abs().idxmax()])
        left = left[(left["state"] - expected[-1]).abs() > 0.2]
    assert len(expected) >= 2
    np.testing.assert_allclose(fit.change_points, sorted(expected))
