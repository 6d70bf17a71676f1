"""Published threshold studies. Each figure is least squares, and agrees with the program named."""

import numpy as np
import pytest
from pytest import approx

from sdcp_sm import ThresholdAR, ThresholdRegression, hansen_test
from tests.threshold import plain, studies


def close(values):
    return approx(values, rel=1e-7)


def test_growth():
    """Durlauf and Johnson's countries in Hansen (2000); thrreg."""
    data = studies.read("durlauf_johnson.csv")

    def model(**options):
        return ThresholdRegression.from_formula(studies.GROWTH, data, state="GDP1960", **options)

    fit = model(trim=7 / 96).fit("HC0")
    assert (*fit.thresholds, (fit.regimes == 0).sum()) == close((863, 18))
    assert (model(n_regimes=1).fit().ssr, fit.ssr) == close((9.622743165, 8.024881003))
    below = [4.3120283, -0.65697104, 0.22774171, -0.29486954, 0.0180607]
    above = [3.6630685, -0.32339152, 0.49575, -0.487694, 0.35694065]
    assert fit.params.tolist() == approx(below + above, rel=1e-7, abs=1e-8)
    assert fit.bse.tolist()[:5] == close(
        [1.6267994, 0.21761579, 0.071603906, 0.33677597, 0.096855976]
    )
    # The last candidate inside is 1794, and every threshold short of the next state fits as well.
    assert data["GDP1960"][data["GDP1960"] > 1794].min() == close(1842)
    assert fit.threshold_conf_int(robust=False)[0] == close([594, 1842])
    assert fit.threshold_conf_int()[0] == close([594, 1842])
    inputs = {"state": data["GDP1960"], "exog": data.iloc[:, 1:5]}
    for test in (
        model().fit().test_regimes(5000, 0, statistic="LM"),
        hansen_test(data["GDPGwth"], 0, 0, statistic="LM", reps=5000, rng=0, **inputs),
    ):
        assert (test.statistic, test.threshold) == close((12.601835, 833))
        assert test.pvalue == approx(0.14, abs=0.02)
    # The published p-value has normal multipliers, and rejects 8 % of linear samples of this size.
    x = np.column_stack([np.ones(96), inputs["exog"]])
    original = plain.hansens_lm_pvalue(data["GDPGwth"].to_numpy(), x, data["GDP1960"].to_numpy())
    assert original == approx(0.09, abs=0.02)


def test_investment_panel():
    """Hansen (1999); pyxthreg 0.0.3."""
    data = studies.investment_data()
    assert studies.investment(data, n_regimes=1).fit().ssr == close(17.86109873)
    one = studies.investment(data, thresholds=0.01552).fit()
    common = [0.010553414, -0.0002028258, 1.0782535e-06, -0.022950199, 0.00073953463]
    assert (one.nobs, one.ssr) == (7910, close(17.78168992))
    assert one.params.tolist() == close([0.055250454, 0.086264919, *common])
    two = studies.investment(data, thresholds=[0.01552, 0.54046]).fit()
    assert two.ssr == close(17.72549767)
    assert two.params.tolist()[:3] == close([0.05926282, 0.093010978, 0.038671878])
    for known in (one, two):
        found = studies.investment(data, n_regimes=known.model.n_regimes).fit()
        assert found.ssr <= known.ssr
        assert found.thresholds == approx(known.thresholds, abs=0.01)


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_hansens_own_investment_thresholds():
    """His 0.0157 and 0.5362 come from a variant of the within estimator. Ours are next to them."""
    fit = studies.investment(studies.investment_data(), n_regimes=3).fit("nonrobust")
    lower, upper = fit.threshold_conf_int().T
    assert fit.thresholds == approx([0.0157, 0.5362], rel=0.01)
    assert (lower <= [0.0157, 0.5362]).all() and (upper >= [0.0157, 0.5362]).all()


@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_the_investment_threshold_is_not_significant_by_the_sup_f():
    """pyxthreg, with a normal multiplier for each row, has about 0.08."""
    fit = studies.investment(studies.investment_data(), grid=400).fit("HC1")
    assert fit.test_regimes(999, 0).pvalue == approx(0.08, abs=0.05)


def test_debt_and_growth():
    """Hansen (2017); threshkit."""
    data = studies.read("rr_us_debt_growth.csv")
    data = data.assign(debt=data["debt_gdp"].shift(), before=data["growth"].shift()).dropna()

    def model(**options):
        return ThresholdRegression.from_formula(
            "growth ~ before", data, state="debt", shape="kink", trim=0.05, **options
        )

    fit = model(grid=np.arange(100, 701) / 10).fit()
    assert (fit.nobs, *fit.thresholds) == close((218, 43.8))
    assert (model(n_regimes=1).fit().ssr, fit.ssr) == close((3835.3025371, 3738.2731677))
    assert fit.test_regimes(99, 0).statistic == close(5.65833517)
    expected = [0.033493501, -0.067152292, 0.27860411, 3.7821759]
    assert fit.params[["debt[0]", "debt[1]", "before", "const"]].tolist() == close(expected)
    assert fit.threshold_bse == approx([12.0553], abs=5e-5)
    assert model().fit().ssr <= fit.ssr


def test_unemployment():
    """Hansen (1997); fadtwo."""
    rate = studies.read("hansen1997_unemployment.csv")["rate"]
    inputs = {"state": rate.diff(12), "missing": "drop"}
    fit = ThresholdAR(rate.diff(), 12, 1, **inputs).fit()
    assert (fit.nobs, (fit.regimes == 0).sum()) == (424, 307)
    assert (*fit.thresholds, fit.ssr) == close((0.3020401561, 11.17814755))
    assert ThresholdAR(rate.diff(), 12, 1, n_regimes=1, **inputs).fit().ssr == close(12.77248793)
    for test in fit.test_regimes(19, 0), hansen_test(rate.diff(), 12, 1, reps=19, rng=0, **inputs):
        assert (test.statistic, test.threshold) == close((60.47516527, 0.3020401561))


def test_industrial_production():
    """Hansen (1999), Testing for linearity; tsDyn."""
    y = studies.read("iipus.csv")["value"]
    one, two, three = (ThresholdAR(y, 16, 6, trim=0.1, n_regimes=k).fit() for k in (1, 2, 3))
    assert (two.nobs, *two.thresholds) == (437, close(0.3482623806))
    assert (one.ssr, two.ssr, three.ssr) == close((361.5572628, 310.2555701, 293.4970600))
    assert three.thresholds == close([0.069922975, 1.618688062])
    first, second = two.test_regimes(300, 0), three.test_regimes(300, 0)
    assert first.statistic == close(72.25926576)
    assert first.pvalue < 0.05 and second.pvalue > 0.5
    pair = np.array([y[(y - value).abs().idxmin()] for value in (-2.5251032, 0.3482624)])
    sequential = ThresholdAR(y, 16, 6, thresholds=pair).fit()
    assert sequential.ssr == close(293.7491376)
    assert 437 * (sequential.ssr / three.ssr - 1) == approx(0.38, abs=0.005)
    for robust in (False, True):
        lower, upper = three.threshold_conf_int(robust=robust).T
        assert ((lower <= pair) & (pair <= upper)).all()


def test_tongs_lynx_model():
    fit = ThresholdAR(studies.lynx(), (7, 2), 2, thresholds=3.116).fit()
    below = [0.54581436, 1.0320409, -0.17298994, 0.17065064, -0.43106031, 0.33243561, -0.28414815]
    assert fit.params.tolist() == approx(
        [*below, 0.20951077, 2.345151, 1.5326688, -1.2755769], rel=1e-7, abs=1e-8
    )
    assert (fit.regimes.index[0], (fit.regimes == 0).sum()) == (1828, 61)


def test_logistic_lynx_model():
    """tsDyn's lstar stops a little short, at 4.337643."""
    fit = ThresholdAR(studies.lynx(), 2, 2, shape="logistic").fit()
    assert (fit.nobs, fit.ssr) == (112, close(4.3376409))
    assert fit.speeds == approx([11.0765], abs=5e-4)
    assert fit.thresholds == approx([3.33964], abs=5e-6)
    assert "in effect a jump" not in fit.summary().as_text()


@pytest.mark.parametrize("statistic", ["F", "LM"])
def test_river_flow_needs_the_lm_statistic(statistic):
    data = studies.read("ice_river.csv")
    inputs = {"state": data["temp"], "exog": data[["temp", "prec"]], "statistic": statistic}
    test = hansen_test(data["flow_jok"], 4, 0, reps=999, rng=0, **inputs)
    if statistic == "F":
        assert (test.statistic, test.pvalue) == (approx(231, abs=0.5), approx(0.13, abs=0.04))
    else:
        assert test.pvalue <= 0.01
