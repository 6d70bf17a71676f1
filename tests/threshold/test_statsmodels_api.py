"""What threshold results share with those of statsmodels' regressions."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import expit

from sdcp_sm import ThresholdAR
from tests.threshold.panels import firms, model, split

D = split(firms())
X = np.column_stack([D.q <= 0.4, D.lo, D.q > 0.4, D.hi, D.z])


@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_they_equal_those_of_wls(cov_type):
    options = {"cov_kwds": {"groups": D.firm}, "use_t": True} if cov_type == "cluster" else {}
    theirs = sm.WLS(D.y.to_numpy(), X, D.w).fit(cov_type=cov_type, **options)
    fit = model(D, thresholds=0.4, weights="w", groups="firm").fit(cov_type)
    assert_allclose([fit.rsquared, fit.df_resid], [theirs.rsquared, theirs.df_resid])
    a, b = fit.f_test("const[0] = const[1], z = 1"), theirs.f_test("x1 = x3, x5 = 1")
    assert_allclose([a.fvalue, a.pvalue, a.df_denom], [b.fvalue, b.pvalue, b.df_denom])
    table = theirs.summary2(alpha=0.1).tables[1]
    assert list(fit.summary_frame(0.1)) == ["coef", "std err", *table.columns[2:]]
    assert_allclose(fit.summary_frame(0.1), table)
    a, b = fit.get_prediction().summary_frame(0.1), theirs.get_prediction().summary_frame(0.1)
    assert list(a) == list(b)
    # With clusters, statsmodels' intervals for the mean have n - k degrees of freedom, not G - 1.
    same = 2 if options else 6
    assert_allclose(a.iloc[:, :same], b.iloc[:, :same])
    assert_allclose(fit.get_prediction().se_obs, theirs.get_prediction().se_obs)


def test_a_prediction_is_a_t_test_of_its_row():
    fit = model(D, groups="firm").fit()
    new = D.iloc[:4].assign(q=[0.1, 0.9, 0.1, np.nan])
    found = fit.get_prediction(new).conf_int()
    rows = [[1, new.x[0], 0, 0, new.z[0]], [0, 0, 1, new.x[1], new.z[1]]]
    assert_allclose(found[:2], [fit.t_test([row]).conf_int()[0] for row in rows])
    assert np.isnan(found[3]).all()


def test_a_logistic_prediction_allows_for_its_transition():
    d = D.assign(y=D.z + D.x * expit(12 * (D.q - 0.5)) + 0.1 * D.e)
    fit = model(d, shape="logistic").fit("nonrobust")

    def mean(p):
        g = expit(p[6] * (d.q - p[5]))
        return ((p[0] + p[1] * d.x) * (1 - g) + (p[2] + p[3] * d.x) * g + p[4] * d.z).to_numpy()

    jacobian = approx_fprime(np.r_[fit.params, fit.thresholds, fit.speeds], mean, 1e-7)
    leverage = (np.linalg.qr(jacobian)[0] ** 2).sum(axis=1)
    assert_allclose(fit.get_prediction(d).se_mean ** 2, leverage * fit.ssr / fit.df_resid, 1e-4)


def test_an_autoregression_has_them_too():
    y = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    fit = ThresholdAR(y[:280], 2, 2).fit()
    found = fit.get_prediction(y[280:]).summary_frame()
    assert_allclose(found["mean"], fit.predict(y[280:]))
    assert_allclose(fit.get_prediction(y[:280]).se_obs[2:], fit.get_prediction().se_obs)
    assert y[280:].between(found.obs_ci_lower, found.obs_ci_upper).mean() > 0.75
    assert fit.df_resid == 278 - 7


def test_the_band_is_the_prediction_at_the_means():
    fit = model(D, thresholds=0.4).fit()
    band = fit.plot(0.1).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    at = D[["x", "z"]].mean().to_frame().T.assign(q=0.2)
    assert_allclose([band.min(), band.max()], fit.get_prediction(at).conf_int(alpha=0.1)[0])
