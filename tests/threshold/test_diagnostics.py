"""Residual diagnostics, against statsmodels, R and plain forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sdcp_sm import ThresholdAR, ThresholdRegression, ThresholdVAR
from tests.threshold import studies
from tests.threshold.panels import firms, model

SPOTS = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
E, S, X = np.random.default_rng(0).standard_normal((3, 300))


def test_one_regime_is_autoreg():
    ours = ThresholdAR(SPOTS, 2, n_regimes=1).fit()
    theirs = sm.tsa.AutoReg(SPOTS, 2).fit()
    table = ours.test_serial_correlation()
    # statsmodels 0.15 labels this table, but leaves it empty.
    for axis, expected in zip(table.axes, theirs.test_serial_correlation().axes, strict=True):
        pd.testing.assert_index_equal(axis, expected)
    expected = sm.stats.acorr_ljungbox(theirs.resid, 10, model_df=theirs.df_model)
    assert_allclose(table.iloc[:, :2], expected)
    assert ours.test_serial_correlation(5)["DF"].tolist() == [0, 0, 0, 1, 2]
    pd.testing.assert_frame_equal(
        ours.test_heteroskedasticity(4), theirs.test_heteroskedasticity(4)
    )
    pd.testing.assert_series_equal(ours.test_normality(), theirs.test_normality())
    titles = ([ax.get_title() for ax in fit.plot_diagnostics().axes] for fit in (ours, theirs))
    assert next(titles) == next(titles)


def test_the_lynx_as_in_r():
    fit = ThresholdAR(studies.lynx(), 2, 2).fit()
    assert fit.test_serial_correlation(12).loc[12, "Ljung-Box"] == pytest.approx(7.51020983)
    assert fit.test_heteroskedasticity(4).loc[4, "ARCH-LM"] == pytest.approx(4.30876341)
    assert fit.test_normality()["Jarque-Bera"] == pytest.approx(3.00424133)


def test_a_system_is_tested_equation_by_equation():
    fit = ThresholdVAR(pd.DataFrame({"a": E, "b": X})).fit()
    expected = sm.stats.acorr_ljungbox(fit.resid["b"], 6, model_df=2)
    assert_allclose(fit.test_serial_correlation(6).loc["b"].iloc[:, :2], expected)
    assert_allclose(fit.test_normality()["b"], sm.stats.jarque_bera(fit.resid["b"]))
    path = fit.plot_diagnostics(variable="b").axes[0].lines[0].get_ydata()
    assert_allclose(path, fit.resid["b"] / fit.resid["b"].std(ddof=0))


def test_no_pair_spans_a_gap_or_two_entities():
    d = firms(40, 8)
    fit = model(d, entity="firm", time="year", weights="w").fit()
    e = (fit.resid * np.sqrt(d.w)).set_axis(pd.MultiIndex.from_frame(d[["firm", "year"]]))
    wide = (e - e.mean()).unstack()
    products = (wide * wide.shift(axis=1)).to_numpy()
    r = np.nansum(products) / np.nansum(wide**2)
    expected = len(d) * (len(d) + 2) * r**2 / np.isfinite(products).sum()
    assert fit.test_serial_correlation(1).iloc[0, 0] == pytest.approx(expected)


def test_entity_effects_are_no_autocorrelation():
    d = firms(400, 5)
    fit = model(d, entity="firm", time="year", entity_effects=True, absorb="cell").fit()
    assert fit.test_serial_correlation(2)["LB P-value"].min() > 0.01
    assert "autocorrelated" not in str(fit.summary())


def test_a_summary_leads_with_clear_autocorrelation():
    seasonal = lfilter([1], [1, 0, 0, 0, -0.6], E)
    fits = [
        ThresholdRegression(seasonal, X, state=S).fit(),
        ThresholdAR(seasonal).fit(),
        ThresholdVAR(pd.DataFrame({"a": X, "b": seasonal})).fit(),
    ]
    for fit in fits:
        first = fit.summary().extra_txt.split("\n")[0]
        assert "are autocorrelated" in first and "at lag 4" in first
    assert "residuals of b" in first
    assert "autocorrelated" not in str(
        ThresholdAR(E * np.exp(np.sin(np.arange(300) / 9))).fit().summary()
    )


def test_bad_requests():
    fit = ThresholdAR(E).fit()
    for lags in (0, 299):
        with pytest.raises(ValueError, match="`lags`"):
            fit.test_serial_correlation(lags)
    with pytest.raises(ValueError, match="fits exactly"):
        ThresholdRegression(1.0 * (S > 0), state=S).fit().test_normality()
