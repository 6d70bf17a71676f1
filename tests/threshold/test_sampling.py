"""Weights, two-way clusters and the small-sample corrections, against other packages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_series_equal
from pytest import approx
from scipy import stats

from sdcp_sm import DataWarning, ThresholdRegression, hansen_test
from tests.benchmarks import threshold as study
from tests.plain import ssr
from tests.threshold import plain
from tests.threshold.marks import few_clusters


@pytest.fixture(scope="module")
def d():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((300, 4)), columns=["s", "x", "z", "e"])
    frame["firm"], frame["year"] = np.sort(rng.integers(0, 32, 300)), rng.integers(0, 30, 300)
    frame["x"] += rng.normal(size=32)[frame.firm]
    frame["e"] += rng.normal(size=32)[frame.firm] + rng.normal(size=30)[frame.year]
    frame["w"], frame["count"] = rng.lognormal(size=300), rng.integers(0, 4, 300)
    return frame.eval("y = x * (1 + (s > 0)) + z + 3 * abs(s) + 0.5 * e")


def model(d, **options):
    return ThresholdRegression.from_formula("y ~ x", d, state="s", common="z", **options)


def matrix(d, threshold=0.0):
    return np.c_[plain.jump(sm.add_constant(d.x.to_numpy()), d.s.to_numpy(), [threshold]), d.z]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC3", "cluster", "HAC"])
def test_weights_are_those_of_wls(d, cov_type):
    hac = {"maxlags": 3} if cov_type == "HAC" else None
    rows = d.drop(columns="year")
    fit = model(rows, weights="w", groups="firm", thresholds=0).fit(cov_type, cov_kwds=hac)
    kwds = {"groups": d.firm} if cov_type == "cluster" else hac
    wls = sm.WLS(d.y, matrix(d), d.w / d.w.mean()).fit(cov_type=cov_type, cov_kwds=kwds)
    assert fit.params.to_numpy() == approx(wls.params.to_numpy())
    assert fit.cov_params().to_numpy() == approx(wls.cov_params().to_numpy(), abs=1e-12)
    assert (fit.ssr, fit.llf, *fit.resid) == approx((wls.ssr, wls.llf, *wls.resid))


@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize(("shape", "n_regimes"), [("jump", 3), ("kink", 2), ("logistic", 2)])
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_integer_weights_are_repeated_rows(d, shape, n_regimes, effects):
    options = {"shape": shape, "n_regimes": n_regimes, "entity_effects": effects, "entity": "firm"}
    options |= {"trim": 0.02, "grid": np.arange(-4, 5) / 5 if shape == "jump" else None}
    fit = model(d, weights="count", **options).fit("nonrobust")
    rows = d.loc[d.index.repeat(d["count"])].reset_index(drop=True)
    repeated = model(rows, **options).fit("nonrobust")
    assert [*fit.thresholds, *fit.params] == approx([*repeated.thresholds, *repeated.params], 1e-4)
    assert fit.predict(d.loc[fit.resid.index]).to_numpy() == approx(fit.fittedvalues.to_numpy())


def test_the_weighted_test_is_the_plain_one(d):
    root, grid = np.sqrt(d.w.to_numpy()), np.arange(-4, 5) / 5
    y, base = d.y.to_numpy() * root, np.c_[np.ones(300), d.x, d.z] * root[:, None]
    f = max(300 * (ssr(y, base) / ssr(y, matrix(d, c) * root[:, None]) - 1) for c in grid)
    fit = model(d, weights="w", grid=grid).fit()
    assert fit.test_regimes(9, 0).statistic == approx(f)
    assert "Weights:" in fit.summary().as_text()
    assert_series_equal(model(d, weights=np.full(300, 7)).fit().pvalues, model(d).fit().pvalues)


@pytest.mark.parametrize("cov_type", [None, "cluster"])
def test_two_way_errors_are_those_of_statsmodels(d, cov_type):
    fit = model(d, groups=["firm", "year"], thresholds=0).fit(cov_type)
    kwds = {"groups": d[["firm", "year"]].to_numpy()}
    ols = sm.OLS(d.y, matrix(d)).fit(cov_type="cluster", cov_kwds=kwds, use_t=True)
    assert fit.cov_params().to_numpy() == approx(ols.cov_params().to_numpy())
    assert (fit.pvalues.to_numpy() == approx(ols.pvalues.to_numpy())) == (cov_type is not None)
    assert "clustered by firm and year" in " ".join(fit.summary().extra_txt.split())


@pytest.mark.parametrize("statistic", ["F", "LM"])
def test_a_second_clustering_of_single_rows_adds_little(d, statistic):
    one, two = (
        hansen_test(d.e, 0, 0, state=d.s, groups=g, statistic=statistic, reps=999, rng=0)
        for g in (np.arange(300) // 3, np.c_[np.arange(300) // 3, np.arange(300)])
    )
    assert two.pvalue == approx(one.pvalue, abs=0.1)


@few_clusters
def test_a_negative_two_way_variance_is_replaced(d):
    options = {"state": "s", "common": "C(year)", "groups": ["year", "half"], "thresholds": 0}
    with pytest.warns(DataWarning, match="is not positive"):
        fit = ThresholdRegression.from_formula("y ~ x", d.eval("half = firm % 2"), **options).fit()
    assert (fit.bse > 0).all()


@few_clusters
@pytest.mark.parametrize("weighted", [False, True])
def test_the_jackknife_estimates_the_entity_effects_anew(d, weighted):
    d = d.assign(era=d.year % 4, w=d.w if weighted else 1.0)
    options = {"entity": "firm", "entity_effects": True, "groups": "era", "weights": "w"}
    fit = model(d, thresholds=0, **options).fit("cluster-crv3")
    x = np.c_[matrix(d)[:, [1, 3, 4]], plain.dummies(d.firm.to_numpy())]
    kept = [(d.era != g).to_numpy() for g in range(4)]
    fits = [
        np.linalg.pinv(x[k] * np.sqrt(d.w[k].to_numpy())[:, None]) @ (d.y * np.sqrt(d.w))[k]
        for k in kept
    ]
    changes = np.array(fits)[:, :3] - fit.params.to_numpy()
    assert fit.cov_params().to_numpy() == approx(0.75 * changes.T @ changes)


def test_the_default_is_the_jackknife_with_satterthwaites_degrees_of_freedom(d):
    clustered = model(d, groups="firm", thresholds=0)
    fit, textbook = clustered.fit(), clustered.fit("cluster-crv3")
    shares = np.linalg.pinv(matrix(d)) ** 2 @ plain.dummies(d.firm.to_numpy())
    df = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1) - 1
    assert fit.bse.to_numpy() == approx(textbook.bse.to_numpy())
    assert fit.pvalues.to_numpy() == approx(2 * stats.t.sf(fit.tvalues.abs(), df), rel=1e-8, abs=0)
    assert fit.t_test(np.eye(5)).conf_int() == approx(fit.conf_int().to_numpy())
    assert "coef" in str(fit.t_test(np.eye(5)))
    assert fit.wald_test("z = 1").pvalue == approx(fit.t_test("z = 1").pvalue)
    assert_series_equal(clustered.fit(cov_kwds={"small_sample": False}).pvalues, textbook.pvalues)


def test_a_kinks_error_reaches_the_end_of_its_interval(d):
    fit = model(d, groups="firm", shape="kink").fit()
    reach = np.abs(fit.threshold_conf_int()[0] - fit.thresholds).max()
    assert fit.threshold_bse[0] * stats.t.isf(0.025, 31) == approx(reach)


def test_entities_of_one_row_are_dropped(d):
    single = d.iloc[:200].assign(firm=100 + np.arange(200), s=2 + d.s)
    both, options = pd.concat([d, single], ignore_index=True), {"entity_effects": True}
    fit, alone = (model(rows, entity="firm", **options).fit() for rows in (both, d))
    assert (fit.nobs, *fit.thresholds, *fit.pvalues) == approx(
        (300, *alone.thresholds, *alone.pvalues)
    )
    assert "only row of their entity: 200" in fit.summary().extra_txt
    assert fit.predict(both)[300:].to_numpy() == approx(single.y.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["survey weights", "two-way"])
def test_size(errors):
    rates = study.share_of(study.design_tests(errors), 100, 0)
    assert (rates[:4] < 0.12).all() and (rates[4:] > 0.88).all()
