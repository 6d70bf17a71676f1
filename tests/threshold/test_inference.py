"""Covariances, intervals and tests, against statsmodels and plain forms."""

from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import expit

from sdcp_sm import DataWarning, ThresholdAR, ThresholdRegression, hansen_test, tsay_test
from sdcp_sm.data.sample import read_variables
from sdcp_sm.threshold.inference import bootstrap
from sdcp_sm.threshold.inference.error_model import Independent
from sdcp_sm.threshold.inference.intervals import jump_critical
from sdcp_sm.threshold.inference.linearity import linearity_test
from tests.benchmarks import threshold as study
from tests.plain import lagged, ssr, tsay
from tests.threshold import plain
from tests.threshold.marks import few_clusters

N = 150


@pytest.fixture(scope="module")
def d():
    rng = np.random.default_rng(0)
    s, x, z, e = rng.standard_normal((4, N))
    firm, e = np.sort(rng.integers(0, 20, N)), e * np.exp(0.3 * s)
    y, both = x + z + expit(3 * s) * (2 + x) + 0.4 * e, sm.add_constant(x)
    return SimpleNamespace(s=s, x=x, z=z, e=e, y=y, both=both, firm=firm, region=np.arange(N) % 12)


def regression(d, y=None, **options):
    return ThresholdRegression(d.y if y is None else y, d.x, state=d.s, common=d.z, **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"])
@few_clusters
def test_covariance_is_that_of_statsmodels(d, cov_type):
    hac = {"maxlags": 3} if cov_type == "HAC" else None
    fit = regression(d, groups=d.firm).fit(cov_type, cov_kwds=hac)
    design, clustered = np.c_[plain.jump(d.both, d.s, fit.thresholds), d.z], cov_type == "cluster"
    kwds = {"groups": d.firm} if clustered else hac
    ols = sm.OLS(d.y, design).fit(cov_type=cov_type, cov_kwds=kwds, use_t=clustered)
    assert fit.cov_params().to_numpy() == approx(ols.cov_params(), abs=1e-12)
    assert fit.pvalues.to_numpy() == approx(ols.pvalues)
    assert fit.conf_int(0.1).to_numpy() == approx(ols.conf_int(0.1))
    r = np.array([[0, 1, 0, -1, 0], [0, 0, 0, 0, 1.0]])
    for ours in fit.t_test("x1[0] = x1[1], z1 = 1"), fit.t_test((r, [0, 1])):
        assert ours.pvalue == approx(ols.t_test((r, [0, 1])).pvalue)
        assert ours.conf_int() == approx(ols.t_test((r, [0, 1])).conf_int())
    assert fit.wald_test(r[:1]).pvalue == approx(float(ols.t_test(r[:1]).pvalue))
    wald = ols.wald_test(r, use_f=False, scalar=True).statistic
    assert fit.wald_test(r).statistic == approx(wald * (18 / 38 if clustered else 1))
    assert "coef" in str(fit.t_test(r)) and "test" in str(fit.wald_test(r))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "cluster"])
@few_clusters
def test_entity_effects_are_dummies(d, cov_type):
    fit = regression(d, entity=d.firm, groups=d.region, entity_effects=True).fit(cov_type)
    design = np.c_[plain.jump(d.x[:, None], d.s, fit.thresholds), d.z, plain.dummies(d.firm)]
    kwds = {"groups": d.region} if cov_type == "cluster" else None
    ols = sm.OLS(d.y, design).fit(cov_type=cov_type, cov_kwds=kwds)
    assert fit.bse.to_numpy() == approx(ols.bse[:3])
    assert fit.bic == approx(ols.bic + 2 * np.log(N))


@pytest.mark.parametrize("common", [False, True])
@few_clusters
def test_the_cluster_jackknife_leaves_out_each_cluster(d, common):
    options = {"state": d.s, "common": d.z if common else None, "groups": d.firm}
    fit = ThresholdRegression(d.y, d.x, **options).fit("cluster-crv3")
    x = np.c_[plain.jump(d.both, d.s, fit.thresholds), d.z][:, : fit.params.size]
    without = [sm.OLS(d.y[d.firm != g], x[d.firm != g]).fit().params for g in range(20)]
    changes, factor = np.array(without) - fit.params.to_numpy(), 19 / 20
    assert fit.cov_params().to_numpy() == approx(factor * changes.T @ changes)


@few_clusters
def test_entities_are_the_default_clusters_and_bound_hac(d):
    model = regression(d, entity=d.firm, entity_effects=True)
    fit, within = model.fit("cluster"), plain.annihilator(plain.dummies(d.firm))
    design = within @ np.c_[plain.jump(d.x[:, None], d.s, fit.thresholds), d.z]
    ols = sm.OLS(within @ d.y, design).fit(cov_type="cluster", cov_kwds={"groups": d.firm})
    assert (fit.cov_type, fit.bse.to_numpy()) == ("cluster", approx(ols.bse))
    expected = plain.sandwich(design, ols.resid, plain.bartlett(np.arange(N), d.firm, 2))
    assert model.fit("HAC", cov_kwds={"maxlags": 2}).cov_params().to_numpy() == approx(expected)


def test_hac_counts_the_periods_that_are_missing(d):
    kept = np.arange(N) % 7 != 3
    fit = regression(d, np.where(kept, d.y, np.nan), missing="drop").fit(
        "HAC", cov_kwds={"maxlags": 4}
    )
    design = np.c_[plain.jump(d.both, d.s, fit.thresholds), d.z][kept]
    pairs = plain.bartlett(np.flatnonzero(kept), np.zeros(kept.sum()), 4)
    assert fit.cov_params().to_numpy() == approx(
        plain.sandwich(design, fit.resid.to_numpy(), pairs)
    )


def test_hac_lags_grow_with_the_persistence():
    def lags(errors):
        w = study.world(np.random.default_rng(0), errors, 2000)
        rows = ThresholdRegression(w.e, state=w.s).fit("HAC").summary().tables[0].data
        return next(int(row[3]) for row in rows if row[2] == "HAC lags:")

    assert lags("constant variance") == 7 and 14 <= lags("serial") <= 20


def test_errors_allow_for_the_logistic_transition(d):
    fit = regression(d, shape="logistic").fit("HC0")

    def mean(p):
        return np.c_[plain.logistic(d.both, d.s, p[5], p[6]), d.z] @ p[:5]

    at = np.r_[fit.params, fit.thresholds, fit.speeds]
    jacobian = np.transpose([(mean(at + h) - mean(at - h)) / 2e-6 for h in 1e-6 * np.eye(7)])
    expected = np.sqrt(np.diag(plain.sandwich(jacobian, d.y - mean(at), np.eye(N))))
    assert np.r_[fit.bse, fit.threshold_bse] == approx(expected[:6], rel=1e-6)
    assert float(fit.summary().tables[1].data[2][2]) == approx(expected[6], rel=1e-3)


def test_errors_allow_for_the_kinks(d):
    y = np.clip(d.s, -0.5, 0.6) + 0.1 * d.e
    fit = ThresholdRegression(y, state=d.s, shape="kink", n_regimes=3).fit("nonrobust")

    def mean(p):
        return p[3] + plain.kink(d.s, p[4:]) @ np.diff(p[:3], prepend=0) - p[0] * p[4]

    at = np.r_[fit.params, fit.thresholds]
    jacobian = np.transpose([(mean(at + h) - mean(at)) / 1e-8 for h in 1e-8 * np.eye(6)])
    expected = np.diag(np.linalg.inv(jacobian.T @ jacobian)) * fit.ssr / (N - 6)
    assert np.r_[fit.bse, fit.threshold_bse] == approx(np.sqrt(expected), rel=1e-5)


def test_logistic_intervals_end_where_the_profile_is_critical(d):
    fit = regression(d, shape="logistic").fit("nonrobust")

    def ratio(c, speed):
        return N * (ssr(d.y, np.c_[plain.logistic(d.both, d.s, c, speed), d.z]) / fit.ssr - 1)

    for speed in fit.speed_conf_int()[0]:
        least = minimize_scalar(lambda c, v=speed: ratio(c, v), bounds=(-1, 1), method="bounded")
        assert least.fun == approx(3.84, abs=0.1)
    for c in fit.threshold_conf_int()[0]:
        least = minimize_scalar(lambda v, c=c: ratio(c, v), bounds=(1, 9), method="bounded")
        assert 3.75 < least.fun < 4.6


@pytest.mark.parametrize("common", [False, True])
def test_the_other_threshold_is_profiled_out(d, common):
    y, s, z = (d.e + 0.8 * (d.s > 0))[:50], d.s[:50], d.z[:50, None][:, : int(common)]
    fit = ThresholdRegression(y, state=s, common=z if common else None, n_regimes=3).fit(
        "nonrobust"
    )
    inside = [
        cuts
        for cuts in plain.allowed(s, 2, 8)
        if 50 * (ssr(y, np.c_[plain.jump(np.ones((50, 1)), s, cuts), z]) / fit.ssr - 1) <= 7.3523
    ]
    expected = [[min(cuts), s[s > max(cuts)].min()] for cuts in zip(*inside, strict=True)]
    assert fit.threshold_conf_int() == approx(np.array(expected))


def test_critical_value_for_unequal_sides():
    assert jump_critical(0.05) == approx(7.35, abs=0.005)  # Hansen (2000), Table I
    sides = np.random.default_rng(0).exponential(2, (400_000, 2)) * [0.2, 1.8]
    assert jump_critical(0.05, 0.2, 1.8) == approx(np.quantile(sides.max(axis=1), 0.95), rel=0.01)


def test_the_interval_follows_the_covariance(real):
    model = ThresholdAR(real["tbilrate"])
    for cov_type, robust in (("HC1", True), ("nonrobust", False)):
        fit = model.fit(cov_type)
        assert fit.threshold_conf_int() == approx(fit.threshold_conf_int(robust=robust))
        printed = [float(cell) for cell in fit.summary().tables[1].data[1][2:]]
        assert printed == approx(fit.threshold_conf_int()[0])


@pytest.mark.parametrize("shape", ["jump", "kink"])
@pytest.mark.parametrize("errors", ["HC1", "cluster", "HAC", "panel"])
@few_clusters
def test_statistics_are_the_plain_ones(d, shape, errors):
    effects = errors == "panel"
    options = {"entity": d.firm, "entity_effects": True} if effects else {}
    model = regression(d, d.e, shape=shape, groups=d.region, grid=np.arange(-8, 9) / 10, **options)
    hac = {"maxlags": 2} if errors == "HAC" else None
    fit = model.fit("cluster" if effects else errors, cov_kwds=hac)
    x = d.x[:, None] if effects else d.both
    base = np.column_stack([x, d.z, *[d.s] * (shape == "kink"), *[plain.dummies(d.firm)] * effects])
    pairs = {"HC1": np.eye(N), "HAC": plain.bartlett(np.arange(N), np.zeros(N), 2)}.get(
        errors, 1.0 * (d.region[:, None] == d.region)
    )
    added = [
        (x if shape == "jump" else d.s[:, None] - c) * (d.s <= c)[:, None]
        for c in np.arange(-8, 9) / 10
    ]
    f = max(N * (ssr(d.e, base) / ssr(d.e, np.c_[base, a]) - 1) for a in added)
    assert fit.test_regimes(9, 0).statistic == approx(f)
    lm = max(plain.lm(d.e, base, a, pairs) for a in added)
    assert fit.test_regimes(9, 0, statistic="LM").statistic == approx(lm)


def test_the_bootstrap_is_the_plain_one(d):
    """The draws flip the errors of prediction without each row, in the order of the state."""
    order = np.argsort(d.s)[::3]
    y, x, s = d.e[order], d.both[order], d.s[order]
    m, cuts = plain.annihilator(x), list(plain.allowed(s, 1, 8))

    def sup_f(y):
        return ssr(y, x) / min(ssr(y, plain.jump(x, s, c)) for c in cuts)

    signs = Independent(50).multipliers(np.random.default_rng(1), 49)
    count = sum(sup_f(m @ y / np.diag(m) * each) >= sup_f(y) for each in signs)
    assert ThresholdRegression(y, x[:, 1], state=s).fit().test_regimes(49, 1).pvalue == approx(
        (1 + count) / 50
    )


def test_two_regimes_against_three(d):
    y, ones = d.e + 3 * (d.s > 0), np.ones((N, 1))
    two, three = (ThresholdRegression(y, state=d.s, n_regimes=k).fit() for k in (2, 3))
    nested = [cuts for cuts in plain.allowed(d.s, 2, 23) if two.thresholds[0] in cuts]
    least, cuts = min((ssr(y, plain.jump(ones, d.s, cuts)), cuts) for cuts in nested)
    test = three.test_regimes(199, 0)
    assert test.statistic == approx(N * (two.ssr / least - 1))
    assert sorted([test.threshold, *two.thresholds]) == approx(sorted(cuts))
    assert two.test_regimes(199, 0).pvalue == approx(0.005) and test.pvalue > 0.05
    stairs = ThresholdRegression(y + 3 * (d.s < -0.6), state=d.s, n_regimes=3).fit()
    assert stairs.test_regimes(199, 0).pvalue == approx(0.005)


def test_logistic_test_is_that_of_the_cubic_expansion(real):
    y, x, s = lagged(real["unemp"], 2, 1)
    s = (s - 6) / 2
    wide = np.hstack([x * s[:, None] ** power for power in range(4)])
    test = ThresholdAR(real["unemp"], 2, shape="logistic").fit().test_regimes(9, 0)
    assert test.statistic == approx(y.size * (ssr(y, x) / ssr(y, wide) - 1), rel=1e-6)


def test_known_thresholds_are_tested_where_they_stand(d):
    fit = regression(d, d.e, thresholds=0.2).fit()
    test, wald = fit.test_regimes(rng=0), fit.wald_test("const[0] = const[1], x1[0] = x1[1]")
    assert test.statistic == approx(N * (ssr(d.e, np.c_[d.both, d.z]) / fit.ssr - 1))
    assert test.pvalue == approx(wald.pvalue, abs=0.08)
    idle = regression(d, d.e + 5 * (d.s > 0.2), thresholds=[-0.5, 0.2]).fit().test_regimes(199, 0)
    assert idle.threshold == approx(-0.5) and idle.pvalue > 0.05


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_unequal_orders_are_tested_at_the_highest(real):
    ours, wide = (
        ThresholdAR(real["unemp"], order).fit().test_regimes(99, 0) for order in ((3, 1), 3)
    )
    assert astuple(ours) == approx(astuple(wide))


@pytest.mark.parametrize("statistic", ["F", "LM"])
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_duplicated_rows_in_clusters_prove_nothing(d, statistic):
    y, s, rows = np.repeat(d.e, 6), np.repeat(d.s, 6), np.repeat(np.arange(N), 6)
    once = ThresholdRegression(d.e, state=d.s).fit().test_regimes(999, 0, statistic=statistic)
    model = ThresholdRegression(y, state=s, groups=rows)
    assert model.fit().test_regimes(999, 0, statistic=statistic).pvalue == approx(
        once.pvalue, abs=0.06
    )
    assert (
        model.fit("HC1").test_regimes(999, 0, statistic=statistic).pvalue < 0.02 < 0.2 < once.pvalue
    )
    alone = hansen_test(y, 0, 0, state=s, groups=rows, statistic=statistic, reps=999, rng=0)
    assert alone.pvalue == approx(once.pvalue, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["F", "LM"])
def test_a_long_sample_gets_the_same_pvalue_from_cells(monkeypatch, statistic):
    w = study.world(np.random.default_rng(2), "heteroskedastic", 4000)
    options = {"state": w.s, "exog": w.x, "reps": 20_000, "rng": 0, "statistic": statistic}
    exact = hansen_test(w.e, 0, 0, **options)
    monkeypatch.setattr(bootstrap, "LONG_SAMPLE", 1000)
    monkeypatch.setattr(bootstrap, "SELECTED_CANDIDATES", 200 if statistic == "F" else 2801)
    for rows in (0, np.inf):
        monkeypatch.setattr(bootstrap, "MIN_EFFECTIVE_ROWS", rows)
        quick = hansen_test(w.e, 0, 0, **options)
        assert quick.statistic == approx(exact.statistic)
        assert quick.pvalue == approx(exact.pvalue, abs=0.025)


def test_tests_take_a_state_and_regressors(d):
    y, x, s = d.y[1:], np.c_[np.ones(N - 1), d.y[:-1], d.x[1:]], d.s[:-1]
    assert tsay_test(d.y, state=d.s, exog=d.x).statistic == approx(tsay(y, x, s, 40))
    least, cuts = plain.search(y, lambda cuts: plain.jump(x, s, cuts), s, 1, 23)
    test = hansen_test(d.y, state=d.s, exog=d.x, reps=9, rng=0)
    assert (test.statistic, test.threshold) == approx((y.size * (ssr(y, x) / least - 1), *cuts))
    with pytest.raises(ValueError, match="`order` must be at least 1"):
        hansen_test(d.y, 0)


@pytest.mark.parametrize("grouped", [False, True])
def test_robust_linearity_is_the_plain_lm(d, grouped):
    variables = read_variables(
        d.y, d.s, d.x, groups=d.firm if grouped else None, missing="raise", lagged=False
    )
    test, units = linearity_test(variables.sample(0, (), least=9)), 20 if grouped else N
    added = np.vander(pd.Series(d.s).rank() / N, 5)[:, :4]
    pairs = 1.0 * (d.firm[:, None] == d.firm) if grouped else np.eye(N)
    lm = plain.lm(d.y, np.c_[d.both, d.s], added, pairs)
    assert test.pvalue == approx(stats.beta.sf(lm / units, 2, (units - 4) / 2), rel=1e-5)


def test_few_clusters_warn(d):
    with pytest.warns(DataWarning, match="only 4 clusters"):
        fit = regression(d, groups=d.firm % 4).fit()
    assert "So few clusters" in fit.summary().extra_txt
    with pytest.raises(ValueError, match="too few clusters"):
        fit.wald_test(np.eye(5))


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["heteroskedastic", "clustered"])
@pytest.mark.parametrize("shape", ["jump", "kink"])
def test_size(shape, errors):
    rates = study.share_of(study.one_against_two(shape, errors), 200, 0)
    assert ((rates > 0.01) & (rates < 0.1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "size"), [("jump", 0.5), ("kink", 1), ("logistic", 2)])
def test_coverage(shape, size):
    assert study.share_of(study.covers(shape, "variance by regime", size), 150, 0)[0] > 0.89


@pytest.mark.slow
@pytest.mark.parametrize("shape", study.MEANS)
def test_bic_picks_the_true_shape(shape):
    shares = study.share_of(study.chosen_shape(study.MEANS[shape]), 40, 0)
    assert shares[list(study.MEANS).index(shape)] >= 0.85
