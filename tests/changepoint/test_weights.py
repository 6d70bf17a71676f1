"""Weights and two-way clusters in the jump test, against least squares and rdrobust."""

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from sdcp_sm import BootstrapScheme, ChangePointModel
from tests.conftest import context

rng = np.random.default_rng


def sample(n=600, seed=0):
    x, e, z = rng(seed).standard_normal((3, n))
    w = rng(seed + 1).lognormal(size=n)
    return 0.5 * x + (1 + (w > 1)) * (x >= 0.2) + e, x, w, z


def wls(y, x, w, at, h, degree=1):
    kernel = np.maximum(1 - ((x - at) / h) ** 2, 0)
    return sm.WLS(y, np.vander(x - at, degree + 1, increasing=True), kernel * w).fit().params[0]


@pytest.mark.parametrize("n", [600, 400_000])
def test_the_jump_is_a_difference_of_weighted_fits(n):
    y, x, w, _ = sample(n)
    res = ChangePointModel(y, state=x, weights=w).fit(grid=[0.2], bandwidth=0.8, rng=0, reps=99)
    right, left = (wls(y, x, w * side, 0.2, 0.8) for side in (x >= 0.2, x < 0.2))
    assert res.scan["jump"].iloc[0] == approx(right - left, 1e-8)
    assert res.predict([0.5]) == approx(wls(y, x, w * (x >= 0.2), 0.5, 0.8))


def test_the_jump_is_rdrobusts():
    rdrobust = pytest.importorskip("rdrobust").rdrobust
    y, x, w, _ = sample(3000)
    model = ChangePointModel(y, state=x, weights=w)
    res = model.fit(grid=[0.2], bandwidth=0.8, kernel="triangular", rng=0)
    theirs = rdrobust(y, x, c=0.2, h=0.8, weights=w, vce="hc3")
    assert res.params.iloc[0] == approx(theirs.coef.iloc[0, 0])
    assert res.bse.iloc[0] == approx(theirs.se.iloc[0, 0], rel=0.06)


@pytest.mark.parametrize("clusters", [None, "drifting", "tied"])
def test_residuals_and_errors_have_their_plain_form(clusters):
    y, x, w, _ = sample(240)
    groups = np.arange(240) % (60 if clusters else 240)
    x = x[groups] if clusters == "tied" else x
    model = ChangePointModel(y, state=x, weights=w, groups=groups if clusters else None)
    scan = context(
        model, bandwidth=1.5, grid=[0.2], curvature=0, cov_type="cluster" if clusters else "HC"
    )
    x, y, w, groups = scan.state, scan.response, w[scan.rows], groups[scan.rows]
    for i in (100, 150):
        others = wls(y, x, w * (groups != groups[i]), x[i], scan.bandwidth)
        # These weights are no precisions, so the working variances are equal.
        own = groups == groups[i]
        kernel = np.maximum(1 - ((x - x[i]) / scan.bandwidth) ** 2, 0)
        roots = np.sqrt(kernel * w * ~own)
        loadings = np.linalg.pinv(np.vander(x - x[i], 2) * roots[:, None])[1] * roots
        ratio = np.average(w, weights=w) / np.average(w[own], weights=w[own])
        divisor = np.sqrt(1 + ratio * (kernel @ (w * own)) * np.sum(loadings**2 / w))
        assert scan.residuals[i] == approx((y[i] - others) / divisor, abs=1e-7)
    ((rows, weights),) = scan.weights()
    scores = weights * scan.residuals[rows]
    variance = np.sum(np.bincount(groups[rows], scores) ** 2)
    assert scan.bse**2 == approx(max(variance, scores @ scores * (clusters == "tied")))


def test_the_controls_are_weighted():
    y, x, w, z = sample(4000)
    y = y + z * np.where(w > 1, 2, 0)
    res = ChangePointModel(y, z, state=x, weights=w).fit(rng=0)
    ols = sm.WLS(y, np.column_stack([z, x**0, x, x >= 0.2]), w).fit(cov_type="HC1")
    assert res.controls["params"].iloc[0] == approx(ols.params[0], abs=0.02)
    assert res.controls["bse"].iloc[0] == approx(ols.bse[0], rel=0.05)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HAC"}, {"curvature": 1.0}])
def test_the_default_estimates_the_weighted_jump(options):
    y, x, w, _ = sample(6000)
    res = ChangePointModel(y, state=x, weights=w).fit(rng=0, **options)
    assert res.change_points == approx([0.2], abs=0.01)
    assert res.params.iloc[0] == approx(1 + w @ (w > 1) / w.sum(), abs=3 * res.bse.iloc[0])
    lower, upper = res.get_prediction([-0.5]).conf_int()[0]
    assert lower < -0.25 < upper < lower + 0.5
    assert "Weights" in str(res.summary())


def two_way(seed=0):
    r, firm, year = rng(seed), np.arange(2000) // 40, np.arange(2000) % 40
    x, e, z = (
        r.normal(size=50)[firm] + r.normal(size=40)[year] + r.normal(size=2000) / 3 for _ in "xez"
    )
    return x + z + e, x, z, np.column_stack([firm, year])


def test_two_way_errors_have_their_plain_form():
    y, x, _, groups = two_way()
    scan = context(ChangePointModel(y, state=x, groups=groups), bandwidth=2.0, grid=9)
    for (rows, weights), bse in zip(scan.weights(), scan.bse, strict=True):
        scores, labels = weights * scan.residuals[rows], groups[scan.rows][rows].T
        firm, year = (np.sum(np.bincount(g, scores) ** 2) for g in labels)
        assert bse**2 == approx(max(firm + year - scores @ scores, firm, year))


def test_two_way_errors_of_the_controls_are_statsmodels():
    y, x, z, groups = two_way()
    res = ChangePointModel(y, z, state=x, groups=groups).fit(rng=0)
    ols = sm.OLS(y, np.column_stack([z, x**0, x])).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )
    assert res.controls["bse"].iloc[0] == approx(ols.bse[0], rel=0.1)
    assert "50 and 40" in str(res.summary())
    swapped = ChangePointModel(y, z, state=x, groups=groups[:, ::-1]).fit(rng=0)
    assert swapped.statistic == approx(res.statistic)


@pytest.mark.filterwarnings("ignore:The bootstrap scheme:sdcp_sm.PluginWarning")
def test_a_scheme_with_signs_of_its_own_follows_the_clusters():
    def own(scan, reps, rng):
        signs = rng.choice([-1.0, 1.0], (reps, scan.nobs))
        return np.abs(scan.jump(signs * scan.residuals) / scan.bse).max(axis=1)

    groups, (x, e) = np.arange(1000) // 10, rng(0).standard_normal((2, 100))
    model = ChangePointModel(
        e[groups] + rng(1).normal(size=1000) / 2, state=x[groups], groups=groups
    )
    wild, old = model.fit(rng=0), model.fit(bootstrap=BootstrapScheme("own", own), rng=0)
    assert old.critical_value == approx(wild.critical_value, rel=0.12)


def stratified(seed, shared=0.0):
    """Rows with a high error are oversampled four to one, and weighted to undo it."""
    r = rng(seed)
    level = r.integers(200, size=4000)
    x = r.normal(size=200)[level]
    e = r.normal(size=4000) + shared * r.normal(size=200)[level]
    high = e + 0.5 * r.normal(size=4000) > 0
    kept = high | (r.random(4000) < 0.25)
    return x[kept], e[kept], np.where(high, 1.0, 4.0)[kept]


@pytest.mark.parametrize("state", ["tied", "time"])
def test_weights_that_depend_on_the_response_do_not_look_like_correlation(state):
    x, e, w = stratified(0)
    x = x if state == "tied" else np.linspace(-2, 2, x.size)
    res = ChangePointModel(x + 1.5 * (x >= 0) + e, state=x, weights=w).fit(rng=0)
    assert res.cov_type == "HC"
    assert res.change_points == approx([0], abs=0.1)


def test_a_shock_shared_by_ties_is_found_under_such_weights():
    x, e, w = stratified(0, shared=1.0)
    assert ChangePointModel(x + e, state=x, weights=w).fit(rng=0).cov_type == "cluster"
