"""The time, names and entities mean what the user says, and what is not identified is NaN."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sdcp_sm import DataWarning, ThresholdAR, ThresholdRegression, hansen_test, tsay_test
from sdcp_sm.data.sample import read_variables
from sdcp_sm.threshold.design.design import Design, Specification
from sdcp_sm.threshold.estimation.search import best_thresholds
from tests.threshold import plain


@pytest.fixture
def gappy(tar):
    """A monthly series with absent months, as a shuffled frame and on a full index."""
    whole = pd.Series(tar[:200], pd.date_range("2000", periods=200, freq="MS"), name="y")
    whole.iloc[[20, 21, 90, 150]] = np.nan
    rows = whole.dropna().rename_axis("when").reset_index().sample(frac=1, random_state=0)
    return rows, whole


def test_time_orders_the_rows_and_no_lag_bridges_a_gap(gappy):
    rows, whole = gappy

    def numbers(y, **options):
        fit = ThresholdAR(y, 2, **options).fit("HAC")
        tests = hansen_test(y, reps=19, rng=0, **options), tsay_test(y, **options)
        criteria = ThresholdAR.select(y, 2, **options).criteria["bic"]
        return [fit.nobs, *fit.bse, *(test.pvalue for test in tests), *criteria]

    assert numbers(rows.y, time=rows.when) == approx(numbers(whole, missing="drop"))


def test_forecasts_and_predictions_follow_the_time(gappy):
    rows, whole = gappy
    early, late = rows[rows.when < "2015"], rows[rows.when >= "2015"]
    fit = ThresholdAR(early.y, 2, time=early.when).fit()
    known = ThresholdAR(whole[:"2014"], 2, missing="drop").fit()
    ahead, expected = fit.forecast(3, rng=0), known.forecast(3, rng=0)
    assert list(ahead.index) == list(expected.index) and ahead.to_numpy() == approx(expected)
    predicted = fit.predict(late.y, time=late.when).sort_index().to_numpy()
    assert predicted == approx(known.predict(whole["2015":]).to_numpy())
    assert "The time is when" in fit.summary().extra_txt
    assert fit.plot_forecast(3, rng=0).axes[0].get_xlabel() == "when"
    with pytest.raises(ValueError, match="need their `time`"):
        fit.predict(late.y)
    cut = rows[rows.when <= whole.index[151]]
    with pytest.raises(ValueError, match="last 2 values"):
        ThresholdAR(cut.y, 2, time=cut.when).fit().forecast()


def test_hac_with_more_lags_than_any_entity_has_rows():
    s, x, y = np.random.default_rng(0).standard_normal((3, 120))
    entity, time = np.divmod(np.arange(120), 6)
    model = ThresholdRegression(y, x, state=s, entity=entity, time=time, thresholds=0)
    fit, design = model.fit("HAC", cov_kwds={"maxlags": 119}), plain.jump(np.c_[x**0, x], s, [0])
    expected = plain.sandwich(design, fit.resid.to_numpy(), plain.bartlett(time, entity, 119))
    assert fit.cov_params().to_numpy() == approx(expected)
    s, y = np.random.default_rng(0).standard_normal((2, 50_000))
    model = ThresholdRegression(y, state=s, entity=np.arange(50_000) // 10, thresholds=0)
    assert model.fit("HAC", cov_kwds={"maxlags": 49_999}).bse.to_numpy() == approx(0.0063, 0.05)


def test_endless_simulations_are_refused(tar):
    with pytest.raises(ValueError, match="too large"):
        ThresholdAR(tar, 100, thresholds=np.median(tar)).fit().forecast(10**5)
    with pytest.raises(ValueError, match="number of shocks"):
        ThresholdAR(tar).fit().impulse_response(0, shock=np.arange(10**6), reps=1)


def test_a_number_in_a_restriction_is_a_number():
    s, x, z, u = np.random.default_rng(0).normal(size=(4, 400))
    y, frame = np.abs(s) + 3 * x + 0.1 * u, pd.DataFrame(np.c_[x, z])
    fit = ThresholdRegression(y, frame, state=pd.Series(s, name="s"), shape="kink").fit()
    assert fit.t_test("s[1] = 1").pvalue == approx(0.499, abs=1e-3)
    assert fit.t_test("`1` = 0").pvalue == approx(fit.pvalues["1"])


def test_predict_takes_no_other_label_for_the_entity():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(40), range(2000, 2005)], names=["firm", "year"])
    d = pd.DataFrame(rng.normal(size=(200, 3)), index, ["x", "q", "y"])
    d["ind"] = (index.get_level_values(0) + 5) % 12
    options = {"state": "q", "entity_effects": True}
    fit = ThresholdRegression.from_formula("y ~ x", d, entity=d["ind"], **options).fit("HC1")
    assert fit.predict(d.head(16)).to_numpy() == approx(fit.fittedvalues.head(16).to_numpy())
    for entity in (d["ind"].to_numpy(), d["ind"].rename("firm")):
        fit = ThresholdRegression.from_formula("y ~ x", d, entity=entity, **options).fit("HC1")
        with pytest.raises(ValueError, match="need their `entity`"):
            fit.predict(d.head(16))


@pytest.mark.parametrize(
    "doses", [[0, 10, 20, 40, 80], [0, 0.01, 20, 40, 80], [0, -10, -20, -40, -80]]
)
def test_a_kink_beside_a_single_state_is_not_identified(doses):
    x = np.repeat(doses, 6) * 1.0
    y = 6 * (x != 0) + 0.1 * np.tile([-1, 1], 15) + 0.01 * x
    with pytest.warns(DataWarning, match="Not identified, and so NaN: threshold 1"):
        fit = ThresholdRegression(y, state=x, shape="kink").fit()
    free = int(doses[1] < 0)
    assert np.isnan([fit.thresholds[0], fit.params.iloc[free], fit.bse.iloc[free]]).all()
    lower, upper = fit.threshold_conf_int()[0]
    assert lower <= min(doses[:2]) and max(doses[:2]) <= upper
    assert fit.params.iloc[1 - free] == approx(0.01)
    assert fit.predict(state=x).to_numpy() == approx(fit.fittedvalues.to_numpy())
    with pytest.warns(DataWarning, match="1 predictions are NaN"):
        assert fit.predict(state=[doses[1] / 2, doses[2] * 1.5]).isna().tolist() == [True, False]


def test_three_states_do_not_identify_a_logistic():
    x = np.repeat([0, 1, 2.0], 10)
    with pytest.warns(DataWarning, match="Not identified"):
        fit = ThresholdRegression(x**2 + np.tile([-0.1, 0.1], 15), state=x, shape="logistic").fit()
    assert np.isnan([*fit.params, *fit.thresholds, *fit.speeds]).all()
    assert fit.fittedvalues.to_numpy() == approx(x**2, abs=1e-6)


@pytest.mark.parametrize("origin", [0.7, 1e9])
def test_an_exact_line_has_no_kink_and_no_test(origin):
    x = np.arange(40.0)
    with pytest.warns(DataWarning, match="Not identified"):
        fit = ThresholdRegression(0.1 * x + origin, state=x, shape="kink").fit()
    assert np.isnan(fit.thresholds[0]) and fit.params.iloc[:2].to_numpy() == approx(0.1)
    with pytest.warns(DataWarning, match="fits exactly"):
        assert np.isnan(
            [fit.test_regimes(19, 0).pvalue, fit.t_test("state[0] = state[1]").pvalue]
        ).all()


def test_several_responses_minimise_the_determinant():
    s, x, *y = np.random.default_rng(0).standard_normal((4, 60))
    y = np.transpose(y) * [1, 50] + (s > 0.3)[:, None]
    sample = read_variables(y[:, 0], s, x, missing="raise").sample(0, (), least=9)
    design = Design.of(type(sample)(**vars(sample) | {"response": y}), Specification())

    def determinant(cuts):
        return np.linalg.det(y.T @ plain.annihilator(plain.jump(np.c_[x**0, x], s, cuts)) @ y)

    expected = min(plain.allowed(s, 1, 9), key=determinant)
    assert best_thresholds(design).transition.thresholds == approx(expected)
