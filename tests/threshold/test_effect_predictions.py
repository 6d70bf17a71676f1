"""A prediction's variance with fixed effects is the sandwich of the regression with dummies."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sdcp_sm import DataWarning
from sdcp_sm.shared import absorption
from sdcp_sm.threshold.inference import effects_variance
from tests.threshold.panels import dummies, firms, model, split

pytestmark = pytest.mark.filterwarnings("ignore:There are only")

D = split(firms(20, 16)).sort_values(["firm", "year"], ignore_index=True)
D = D.assign(y=D.y + D.e * (D.firm % 4), a=D.index % 31, b=D.index % 37)
NEW = D.iloc[::7].assign(x=3.0, year=lambda d: d.year.to_numpy()[::-1])
SETS = [["firm"], ["firm", "year"], ["market", "firm", "year"]]


def regression(sets, d=D):
    """Return WLS with dummies, and the regressors of the new rows."""
    both = pd.concat([d, NEW])
    x = np.column_stack([split(both)[["lo", "hi", "z"]], dummies(both, sets)])
    x = x[:, np.abs(np.diag(np.linalg.qr(x[: len(d)], mode="r"))) > 1e-8]
    return sm.WLS(d.y.to_numpy(), x[: len(d)], d.w.to_numpy()), x[len(d) :]


def fit(sets, cov_type, d=D, cov_kwds=None, **options):
    options |= {"absorb": sets, "weights": "w", "thresholds": 0.4}
    return model(d, **options).fit(cov_type, cov_kwds=cov_kwds)


def assert_proportional(ours, x, covariance):
    """The finite-sample factor is that of the coefficients."""
    factor = ours.bse["z"] ** 2 / covariance[2, 2]
    assert 0.7 < factor < 1.3
    assert_allclose(ours.get_prediction(NEW).se_mean ** 2, factor * (x @ covariance * x).sum(1))


@pytest.mark.parametrize("sets", SETS)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC3"])
def test_independent_errors(sets, cov_type):
    (wls, x), ours = regression(sets), fit(sets, cov_type)
    theirs = wls.fit(cov_type=cov_type)
    assert_allclose(ours.get_prediction().se_mean, theirs.get_prediction().se_mean)
    assert_allclose(ours.get_prediction(NEW).se_mean, theirs.get_prediction(x, weights=1).se_mean)


@pytest.mark.parametrize("sets", SETS)
def test_clusters_that_cross_the_effects(sets):
    wls, x = regression(sets)
    theirs = wls.fit(cov_type="cluster", cov_kwds={"groups": D.a.to_numpy()})
    assert_proportional(fit(sets, "cluster", groups="a"), x, theirs.cov_params())
    refits = [np.linalg.pinv(wls.wexog[D.a != g]) @ wls.wendog[D.a != g] for g in range(31)]
    changes = np.array(refits) - theirs.params
    assert_proportional(fit(sets, "cluster-crv3", groups="a"), x, changes.T @ changes)


@pytest.mark.parametrize(
    ("sets", "cov_type"),
    [(SETS[0], "HAC"), (SETS[2], "HAC"), (["firm", "market"], "driscoll-kraay")],
)
def test_serial_correlation(sets, cov_type):
    (wls, x), year, firm = regression(sets), D.year.to_numpy(), D.firm.to_numpy()
    kernel = (1 - np.abs(year[:, None] - year) / 4).clip(min=0)
    kernel *= (firm[:, None] == firm) | (cov_type != "HAC")
    scores = np.linalg.pinv(wls.wexog) * wls.fit().wresid
    ours = fit(sets, cov_type, cov_kwds={"maxlags": 3}, entity="firm", time="year")
    with pytest.warns(DataWarning, match="too few periods"):
        assert_proportional(ours, x, scores @ kernel @ scores.T)


def test_long_entities_have_the_degrees_of_freedom_of_their_kernel():
    d = firms(3, 100)
    ours = model(d, absorb="firm", entity="firm", time="year", thresholds=0.4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = ours.fit("HAC", cov_kwds={"maxlags": 3}).get_prediction()
    years = d.year[d.firm == 0].to_numpy()
    kernel = (1 - np.abs(years[:, None] - years) / 4).clip(min=0)
    assert_allclose(found.df[d.firm == 0], years.size**2 / kernel.sum() - 1)


def test_two_way_clusters():
    (wls, x), ours = regression(["firm"]), fit(["firm"], "cluster", groups=["a", "b"])
    scores, a, b = np.linalg.pinv(wls.wexog) * wls.fit().wresid, D.a.to_numpy(), D.b.to_numpy()
    assert_proportional(ours, x, scores @ ((a[:, None] == a) | (b[:, None] == b)) @ scores.T)


def test_draws_stand_in_for_many_dummies(monkeypatch):
    exact = fit(SETS[2], "HC1").get_prediction().se_mean
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    assert_allclose(fit(SETS[2], "HC1").get_prediction().se_mean, exact, rtol=0.2)
    monkeypatch.setattr(effects_variance, "DRAWS", 10_000)
    assert_allclose(fit(SETS[2], "HC1").get_prediction().se_mean, exact, rtol=0.03)


@pytest.mark.parametrize(
    ("sets", "cov_type", "words"),
    [
        (["firm"], None, "firm rests on one cluster"),
        (["year", "firm"], "cluster", "of firm rests on one cluster"),
        (["firm", "year"], "driscoll-kraay", "of year rests on one period"),
    ],
)
def test_a_nested_effect_has_no_variance(sets, cov_type, words):
    ours = fit(sets, cov_type, entity="firm", time="year")
    with pytest.warns(DataWarning, match=f"{words}.*HAC"):
        table = ours.get_prediction().summary_frame()
    assert_allclose(table.pop("mean"), ours.fittedvalues)
    assert table.isna().all(axis=None)
    assert np.ptp(ours.plot().axes[0].collections[0].get_paths()[0].vertices[:, 1]) > 0


def test_only_the_nested_levels_lack_one():
    ours = fit(["firm"], None, D.assign(a=D.a.where(D.firm > 2, 99)), groups="a")
    with pytest.warns(DataWarning, match=f"NaN for {(D.firm <= 2).sum()} predictions"):
        found = ours.get_prediction()
    assert (np.isnan(found.se_mean) == (D.firm <= 2)).all()
    assert (found.df < 16).all()
