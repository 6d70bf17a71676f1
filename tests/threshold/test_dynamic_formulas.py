"""The dynamic panel against a plain form of each formula, and that against Stata's xthenreg."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sdcp_sm import DynamicPanelThreshold
from sdcp_sm.threshold.dynamic.inference import linearity
from tests.benchmarks.dynamic_panel import model, normal_margin, panel, row
from tests.conftest import ROOT

INVEST = ROOT.parent / "shared" / "data" / "hansen1999_invest.csv"


class Plain:
    """GMM on arrays of (entity, period), with zeros for the equations that a gap removes."""

    def __init__(self, y, xs, q, instruments, kink=False):
        self.x, self.q, self.kink = np.stack([back(y, 1), *xs], -1), q[..., None], kink
        level = y + self.x.sum(-1) + q
        self.used = ~np.isnan(level - back(level, 1))
        self.dy = self.difference(y[..., None])[..., 0]
        self.z = np.nan_to_num(np.stack(instruments, -1)) * self.used[..., None]

    def difference(self, values):
        return np.where(self.used[..., None], values - back(values, 1), 0.0)

    def dx(self, c):
        above = self.q > c
        change = [(self.q - c) * above] if self.kink else [above, self.x * above]
        return self.difference(np.concatenate([self.x, *change], -1))

    def scores(self, b, c):
        return np.einsum("itl,it->il", self.z, self.dy - self.dx(c) @ b)

    def jacobian(self, c):
        return np.tensordot(self.z, self.dx(c), ((0, 1), (0, 1)))

    def first_weight(self):
        periods = self.dy.shape[1]
        h = 2 * np.eye(periods) - np.eye(periods, k=1) - np.eye(periods, k=-1)
        return np.linalg.inv(np.tensordot(self.z, h @ self.z, ((0, 1), (0, 1))))

    def weight(self, b, c, centred=False):
        g = self.scores(b, c)
        g = g - centred * g.mean(axis=0)
        return np.linalg.inv(g.T @ g)

    def step(self, w, grid):
        m, fits = np.tensordot(self.dy, self.z, 2), []
        for c in grid:
            a = self.jacobian(c)
            b = np.linalg.solve(a.T @ w @ a, a.T @ w @ m)
            fits.append(((m - a @ b) @ w @ (m - a @ b), b, c))
        return min(fits, key=lambda fit: fit[0])

    def two_step(self, grid, centred=False):
        return self.step(self.weight(*self.step(self.first_weight(), grid)[1:], centred), grid)

    def updated(self, b, c):
        g = self.scores(b, c).sum(axis=0)
        return g @ self.weight(b, c) @ g


def back(values, lag):
    return np.concatenate([np.full_like(values[:, :lag], np.nan), values[:, : -lag or None]], 1)


def wide(frame, entity, time, names):
    return (frame.pivot(index=entity, columns=time, values=name).to_numpy() for name in names)


def by_regime(width):
    """The map from slopes, a shift and changes of slope to the order of `params`."""
    out = np.eye(2 * width + 1)
    out[width + 1 :, :width] = np.eye(width)
    return out


#: Runs of xthenreg, as recorded by the Python port pyxtdpthresh: the threshold, the lag, cf, q and
#: debt, then the changes.
STATA = {
    "jump": [
        0.1188003, 0.0826042, -0.0201851, -0.0011456, 1.0702910,
        -0.0553918, 0.1923490, 0.1580037, 0.0009999, -1.0983516,
    ],
    "kink": [0.2854647, 0.1816947, 0.0198258, -0.0016550, -0.3410271, 0.3655657],
}  # fmt: skip


@pytest.mark.parametrize("shape", STATA)
def test_stata_differs_only_by_centring_its_weight(shape):
    if not INVEST.exists():
        pytest.skip("../shared/data/hansen1999_invest.csv is absent")
    data = pd.read_csv(INVEST).query("year <= 1980")
    y, *xs = wide(data, "firm", "year", ["inv", "cf", "q", "debt"])
    instruments = [
        np.outer(values, np.arange(8) == t)
        for t in range(2, 8)
        for values in [np.ones(len(y)), *(v[:, s] for v in (y, *xs) for s in range(t - 1))]
    ]
    plain = Plain(y, xs, xs[-1], instruments, shape == "kink")
    grid = np.linspace(*np.quantile(data["debt"], [0.2, 0.8], method="averaged_inverted_cdf"), 50)
    _, b, c = plain.two_step(grid, centred=True)
    assert_allclose([c, *b], STATA[shape], atol=1e-7)

    fit = DynamicPanelThreshold.from_formula(
        "inv ~ cf + q + debt", data, state="debt", entity="firm", time="year", shape=shape,
        endogenous=["cf", "q", "debt"], grid=grid, collapse=False, instrument_degree=0,
    ).fit("two-step")  # fmt: skip
    j, b, c = plain.two_step(grid)
    assert (fit.n_instruments, fit.nobs) == (90, 565 * 6)
    assert_allclose(fit.thresholds, STATA[shape][0], atol=1e-7)
    assert_allclose(
        fit.params, by_regime(4) @ b if shape == "jump" else [b[3], b[3:].sum(), *b[:3]]
    )
    assert_allclose(fit.test_overidentification()[["statistic", "df"]], [j, 90 - b.size - 1])


@cache
def gapped():
    """A panel with gaps, an endogenous state, and the default instruments written out."""
    frame = panel(np.random.default_rng(0), entities=200, persistence=0.8, q_error=0.5, rough=True)
    y, x, q = wide(frame, "id", "t", "yxq")
    used = Plain(y, [x], q, [y]).used
    rows = used | np.roll(used, -1, axis=1)
    cy, cx, cq = (v - v[rows].mean() for v in (y, x, q))
    states, earlier = np.sort(q[rows]), back(q, 2)
    rank = (
        sum(np.searchsorted(states, earlier, side) for side in ("left", "right")) / rows.sum() - 1
    )
    powers = [np.polynomial.Legendre.basis(k)(rank) + 0 * earlier for k in (1, 2, 3)]
    instruments = [np.ones_like(y), cx, back(cx, 1)]
    instruments += [back(v, lag) for v in (cy, cq) for lag in range(2, 8)]
    instruments += [p * v for p in powers for v in (1, back(cy, 2), cx, back(cx, 1))]
    return frame, Plain(y, [x], q, instruments)


def test_the_search_with_gaps():
    (frame, plain), grid = gapped(), np.linspace(-0.8, 0.8, 21)
    fit, (j, b, c) = model(frame, endogenous="q", grid=grid).fit("two-step"), plain.two_step(grid)
    assert (fit.n_instruments, fit.nobs) == (plain.z.shape[-1], plain.used.sum())
    assert_allclose([*fit.thresholds, *fit.params], [c, *by_regime(2) @ b])
    assert_allclose(fit.test_overidentification(), [j, stats.chi2.sf(j, 21), 21])
    assert_allclose(fit.resid, (plain.dy - plain.dx(c) @ b).T[plain.used.T], atol=1e-9)
    assert_allclose(fit.fittedvalues + fit.resid, frame.loc[fit.resid.index, "y"])
    assert fit.regimes.equals((frame.loc[fit.resid.index, "q"] > c).astype(fit.regimes.dtype))


def slopes(function, at, step=1e-4):
    moves = step * np.eye(at.size)
    return np.transpose([(function(at + d) - function(at - d)) / (2 * step) for d in moves])


def test_windmeijer_and_arellano_bond():
    frame, plain = gapped()
    fit = model(frame, endogenous="q", thresholds=0).fit("two-step")
    a, w1 = plain.jacobian(0), plain.first_weight()
    b1 = plain.step(w1, [0])[1]
    w2, g = plain.weight(b1, 0), plain.scores(b1, 0)
    f = slopes(lambda b: plain.step(plain.weight(b, 0), [0])[1], b1)
    solve1, solve2 = (np.linalg.solve(a.T @ w @ a, a.T @ w) for w in (w1, w2))
    v1, v2 = solve1 @ g.T @ g @ solve1.T, np.linalg.inv(a.T @ w2 @ a)
    v = v2 + f @ v2 + v2 @ f.T + f @ v1 @ f.T
    assert_allclose(fit.cov_params(), by_regime(2) @ v @ by_regime(2).T, rtol=1e-4)

    e = plain.dy - plain.dx(0) @ plain.step(w2, [0])[1]
    for order in (1, 2):
        lagged = np.nan_to_num(back(e, order))
        u, d = (e * lagged).sum(axis=1), np.tensordot(lagged, plain.dx(0), 2)
        variance = u @ u - 2 * d @ (solve2 + f @ solve1) @ g.T @ u + d @ v @ d
        found = fit.test_serial_correlation(order)["statistic"]
        assert_allclose(found, u.sum() / np.sqrt(variance), rtol=1e-4)


def test_continuous_updating():
    frame, plain = gapped()
    built = model(frame, endogenous="q", thresholds=0)
    w = plain.weight(plain.step(plain.first_weight(), [0])[1], 0)
    start, a = plain.step(w, [0])[1], plain.jacobian(0)
    penalty = a.T @ w @ a / len(w)
    b = optimize.minimize(
        lambda b: plain.updated(b, 0) + (b - start) @ penalty @ (b - start), start
    ).x
    fit = built.fit()
    assert_allclose(fit.params, by_regime(2) @ b, atol=1e-4)
    assert_allclose(fit.test_overidentification()["statistic"], plain.updated(b, 0), rtol=1e-4)

    # Newey and Windmeijer's variance, which the penalty hardly moves.
    hessian = slopes(lambda at: slopes(lambda v: plain.updated(v, 0) / 2, at, 1e-3), b, 1e-3)
    g, w = plain.scores(b, 0), plain.weight(b, 0)
    d = np.einsum("i,itl,itp->lp", 1 - g @ w @ g.sum(axis=0), plain.z, plain.dx(0))
    half = by_regime(2) @ np.linalg.inv(hessian)
    assert_allclose(fit.bse, np.sqrt(np.diag(half @ d.T @ w @ d @ half.T)), rtol=0.05)


def test_the_likelihood_ratio_is_an_eigenvalue():
    rng = np.random.default_rng(0)
    s, t = rng.standard_normal(12), rng.standard_normal((5, 12, 3))
    vectors, values, _ = np.linalg.svd(t, full_matrices=False)
    found = linearity._likelihood_ratios(s, vectors.transpose(0, 2, 1), values**-2)
    stacks = (np.c_[s, each] for each in t)
    assert_allclose(found, [s @ s - np.linalg.eigvalsh(m.T @ m)[0] for m in stacks])


def test_a_kink_error_is_the_sandwich_in_a_large_sample():
    frame = panel(np.random.default_rng(0), 2.0, entities=4000, periods=5, kink=True)
    fit = model(frame, shape="kink").fit()
    assert_allclose(1.96 * fit.threshold_bse, normal_margin(fit), rtol=0.15)
    assert_allclose(np.ptp(fit.threshold_conf_int()), 2 * normal_margin(fit), rtol=0.15)
    known = model(frame, shape="kink", thresholds=fit.thresholds).fit()
    assert (fit.bse[:2] > 1.1 * known.bse[:2]).all()


@pytest.mark.slow
@pytest.mark.parametrize("design", ["exogenous state", "both endogenous"])
def test_bias_coverage_size_and_power(design):
    bias, params, threshold, _, _, size, power, *_ = map(float, row(design, 60, 1, "cue")[2:])
    assert abs(bias) < 0.05
    assert min(params, threshold) > 0.84
    assert size < 0.13
    assert power > 0.8
