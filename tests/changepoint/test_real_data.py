"""Real series, and reference numbers from other software."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sdcp_sm import ChangePointModel, DataWarning, fit_many, tsay_test

# rdrobust 2.1.1, at a fixed bandwidth.
SENATE = [
    ("epanechnikov", 10, 7.438247370256491),
    ("epanechnikov", 20, 7.135492696073342),
    ("triangular", 10, 7.984687486946115),
    ("triangular", 20, 7.270356151139225),
    ("uniform", 10, 6.898794361096918),
    ("uniform", 20, 7.028278463016662),
]


@pytest.fixture(scope="module")
def senate():
    """US Senate elections (Cattaneo, Frandsen and Titiunik, 2015), as rdrobust ships them."""
    data = pytest.importorskip("rdrobust").rdrobust_RDsenate()
    return ChangePointModel(data["vote"], state=data["margin"], missing="drop")


@pytest.fixture(scope="module")
def germany(ecdc):
    cases = ecdc.query("countriesAndTerritories == 'Germany'")["cases"].sort_index()
    return ChangePointModel(np.log(cases["2020-04-28":"2020-09-30"]), difference=True)


@pytest.mark.parametrize(("kernel", "bandwidth", "jump"), SENATE)
def test_senate_jump(senate, kernel, bandwidth, jump):
    fit = senate.fit(grid=[0.0], kernel=kernel, bandwidth=bandwidth, rng=0)
    assert fit.scan["jump"][0] == pytest.approx(jump, rel=1e-8)
    assert fit.change_points == pytest.approx([0.0], abs=1e-9)
    assert fit.params.iloc[0] == pytest.approx(jump, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_senate_change_point(senate, seed):
    assert senate.fit(rng=seed).change_points == pytest.approx([0], abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_nile(seed):
    nile = sm.datasets.nile.load_pandas().data
    fit = ChangePointModel(nile["volume"], state=nile["year"]).fit(rng=seed)
    assert fit.change_points == pytest.approx([1898.5], abs=1)
    assert fit.params.iloc[0] < 0


@pytest.mark.parametrize("options", [{}, {"delay": 2}, {"delay": 2, "lags": 2}])
def test_sunspots_have_no_jump(real, options):
    assert ChangePointModel(real["sunspots"], **options).fit(rng=0).pvalue > 0.05


def test_sunspots_are_nonlinear(real):
    fit = ChangePointModel(real["sunspots"], delay=2, lags=2).fit(rng=0)
    assert fit.test_tsay().statistic == pytest.approx(tsay_test(real["sunspots"], 2, 2).statistic)
    assert fit.test_tsay().pvalue < 1e-15
    assert "nonlinear, with no jump" in fit.summary().extra_txt


def test_rounded_changes_in_unemployment(real):
    fit = ChangePointModel(real["unemp"].diff(), missing="drop").fit(rng=0)
    assert fit.pvalue > 0.05
    assert "The state has ties" in fit.summary().extra_txt


def test_covid_under_the_papers_settings(germany):
    options = {"interval": (5.7, 7.5), "bandwidth": 0.446, "alpha": 0.01, "rng": 0}
    published = germany.fit("density-weighted", variance_bandwidth=0.4, reps=10_000, **options)
    assert published.nobs == 155
    assert 0 < published.pvalue <= 1
    assert "at a pole" in published.summary().extra_txt
    assert germany.fit(**options).pvalue > 0.05
    chosen = germany.fit("density-weighted", interval=(5.7, 7.5), reps=99, rng=0)
    assert chosen.variance_bandwidth <= chosen.bandwidth


def test_the_papers_covid_change_points_are_poles(germany):
    poles = [6.838, 6.879, 7.095, 7.116]
    fit = germany.fit("density-weighted", grid=[6.3, *poles], bandwidth=0.446, reps=99, rng=0)
    assert fit.scan["statistic"].isna().tolist() == [False, True, True, True, True]


def test_ecdc_file_as_it_comes(ecdc):
    cases = ecdc.query("countriesAndTerritories == 'Spain'")["cases"]
    with np.errstate(all="ignore"):
        logs = np.log(cases)
    with pytest.raises(ValueError, match=rf"{(cases == 0).sum()} infinite"):
        ChangePointModel(logs, missing="drop")
    with pytest.warns(DataWarning, match="newest first"):
        fit = ChangePointModel(logs.where(cases > 0), missing="drop").fit(rng=0)
    assert fit.resid.index.is_monotonic_increasing
    with pytest.warns(DataWarning, match="newest first"):
        ChangePointModel(pd.Series(cases.to_numpy(), cases.index.strftime("%d/%m/%Y")))
    with pytest.raises(ValueError, match="duplicates"):
        ChangePointModel(ecdc["cases"])
    with pytest.warns(DataWarning, match="4 series"):
        table = fit_many(ecdc, by="countriesAndTerritories", endog="cases", rng=0)
    assert table["pvalue"].between(0, 1).all()
