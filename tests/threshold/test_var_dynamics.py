"""Forecasts from any origin, and impulse responses, of a system and of one series."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdcp_sm import DataWarning, ThresholdAR, ThresholdVAR
from tests.threshold.test_var import MACRO, Y

FEW = {"reps": 40, "rng": 0}
UNEMP, POP = MACRO["unemp"], MACRO["pop"]
MODELS = pytest.mark.parametrize(("make", "y"), [(ThresholdVAR, Y), (ThresholdAR, Y["infl"])])


def matrices(fit):
    """Return the constants, the lag matrices and the Cholesky factors of a VAR(1), by regime."""
    params = fit.params.to_numpy().reshape(2, 4, 3)
    factors = np.linalg.cholesky(fit.sigma_u.to_numpy().reshape(2, 3, 3))
    return params[:, 0], params[:, 1:].swapaxes(1, 2), factors


def test_the_generalised_response_by_enumeration():
    """One step after the shock, the mean runs over every history and every residual."""
    fit = ThresholdVAR(Y).fit()
    (constants, lags, factors), low = matrices(fit), fit.regimes.to_numpy() == 0
    errors = fit.resid.to_numpy()[low] * np.sqrt(low.sum() / (low.sum() - 4))
    now = (fit.fittedvalues.to_numpy()[low, None] + errors).reshape(-1, 3)

    def ahead(y):
        j = (y[:, 0] > fit.thresholds[0]).astype(int)
        return (constants[j] + np.einsum("nij,nj->ni", lags[j], y)).mean(axis=0)

    found = fit.impulse_response(1, impulse="growth", regime=0, shock=[2, -2], reps=10_000, rng=0)
    for shock in (2, -2):
        impact, part = shock * factors[0, :, 0], found.loc[shock, "response"]
        assert_allclose(part.xs(0, level="step"), impact)
        assert_allclose(part.xs(1, level="step"), ahead(now + impact) - ahead(now), atol=0.06)
    assert np.abs(found.loc[2, "response"] + found.loc[-2, "response"]).max() > 0.2


@pytest.mark.filterwarnings("ignore:Paths are held")
def test_the_paths_of_an_outside_state():
    fit = ThresholdVAR(Y, state=UNEMP).fit()
    (_, lags, factors), regimes = matrices(fit), fit.regimes.to_numpy()
    impact = factors[0, :, 1] / factors[0, 1, 1]

    def at_step_two(state, reps=40):
        found = fit.impulse_response(2, impulse=1, regime=0, scale="unit", state=state, reps=reps)
        return found.xs(2, level="step")["response"], found.attrs["state"]

    assert_allclose(at_step_two("fixed")[0], lags[0] @ lags[0] @ impact)
    assert_allclose(at_step_two(99)[0], lags[1] @ lags[1] @ impact)
    assert_allclose(at_step_two([99, 0])[0], lags[0] @ lags[1] @ impact)
    starts = np.flatnonzero(regimes[:-2] == 0)
    response, note = at_step_two(None, starts.size)
    assert_allclose(
        response, (lags[regimes[starts + 2]] @ lags[regimes[starts + 1]]).mean(0) @ impact
    )
    assert "observed path" in note
    with pytest.raises(ValueError, match="`state` needs 2 values"):
        at_step_two([1.0])


def test_simulated_errors_have_the_covariance_of_their_regime():
    fit = ThresholdVAR(Y, 4).fit()
    parts = np.split(fit._process.innovations, [(fit.regimes == 0).sum()], axis=1)
    assert_allclose(np.vstack([np.cov(part, ddof=0) for part in parts]), fit.sigma_u)


def test_the_band_of_a_linear_system_is_the_delta_method():
    fit = ThresholdVAR(Y, n_regimes=1).fit("HC2")
    found = fit.impulse_response(1, impulse="tbilrate", scale="unit", **FEW).xs(1, level="step")
    assert_allclose((found["upper"] - found["lower"]) / 3.92, fit.bse.iloc[3], rtol=0.15)


def test_the_band_carries_the_threshold_and_the_covariance():
    searched = ThresholdVAR(Y).fit()
    known = ThresholdVAR(Y, thresholds=searched.thresholds).fit()
    assert len(np.unique(searched._process.parameters(np.random.default_rng(0)).cuts)) > 5
    impact = known.impulse_response(0, impulse="growth", **FEW)
    assert ((impact["lower"] < impact["response"]) & (impact["response"] < impact["upper"])).all()


def test_one_series_has_the_responses_of_the_autoregression():
    options = {"shock": 3, "regime": 0, "reps": 4000, "rng": 0}
    ours = ThresholdVAR(Y["infl"]).fit().impulse_response(3, scale="unit", **options)
    theirs = ThresholdAR(Y["infl"]).fit().impulse_response(3, **options)
    assert_allclose(ours["response"], theirs["response"], atol=0.1)


@MODELS
@pytest.mark.parametrize("end", [100, 151, 160])
@pytest.mark.parametrize("arrays", [False, True])
def test_a_forecast_from_a_new_origin_starts_with_the_prediction(make, y, end, arrays):
    form = np.asarray if arrays else lambda same: same
    fit = make(form(y[:150]), 2, 2, state=form(UNEMP[:150]), exog=form(POP[:150])).fit()
    others = {"state": form(UNEMP), "exog": form(POP)}
    ahead = fit.forecast(4, endog=form(y[:end]), **others, **FEW)
    predicted = fit.predict(form(y), **others)
    assert_allclose(ahead["mean"].iloc[0], predicted.iloc[end])
    assert ahead.index.equals(predicted.index[end : end + 4])
    past = {"endog": form(y[:end]), "state": form(UNEMP[: end + 2])}
    assert_allclose(fit.forecast(4, **past, exog=form(POP[end : end + 4]), **FEW), ahead)


@MODELS
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
def test_new_rows_carry_on_from_the_sample(make, y):
    fit = make(y[:150], 3).fit()
    pd.testing.assert_frame_equal(fit.forecast(3, endog=y[:150], **FEW), fit.forecast(3, **FEW))
    whole, new = (fit.forecast(3, endog=rows, **FEW) for rows in (y[:151], y[150:151]))
    pd.testing.assert_frame_equal(new, whole)
    assert_allclose(fit.predict(y[150:]), fit.predict(y)[150:])
    with pytest.raises(ValueError, match="needs the last 3 values of `endog`"):
        fit.forecast(endog=y[160:161])


@MODELS
def test_an_outside_state_needs_a_future(make, y):
    fit = make(y, state=UNEMP).fit()
    with pytest.raises(ValueError, match=r'next 2 values.*state="fixed"'):
        fit.forecast(3)
    held = fit.forecast(3, state=[UNEMP.iloc[-1]] * 2, **FEW)
    assert_allclose(fit.forecast(3, state="fixed", **FEW), held)
    with pytest.raises(ValueError, match="needs the 100 rows of that and then 2 more"):
        fit.forecast(3, endog=y[:100], state=np.ones(50))


def test_explosive_paths_are_named():
    y = np.random.default_rng(0).standard_normal((120, 2))
    for t in range(1, 120):
        y[t] += [1.05, 0.5] * y[t - 1]
    fit = ThresholdVAR(y).fit()
    assert "is explosive" in str(fit.summary())
    with pytest.warns(DataWarning, match="explosive"):
        fit.forecast(5, **FEW)
    with pytest.warns(DataWarning, match="explosive"):
        fit.impulse_response(2, **FEW)
    y[:, 0] += 1.5 ** np.minimum(np.arange(120), 40)
    with pytest.raises(ValueError, match="explosive: paths overflow"):
        ThresholdVAR(y[:40], n_regimes=1).fit().forecast(5000, reps=2)


def test_a_regime_that_paths_leave_is_no_explosion():
    fit = ThresholdVAR(Y, 2, window=4).fit()
    assert "is explosive" not in str(fit.summary())
    with pytest.warns(DataWarning, match="held in regime 0"):
        fit.impulse_response(1, impulse=0, state="fixed", **FEW)


def test_the_figures_draw_the_numbers():
    fit, options = ThresholdVAR(Y).fit(), {"impulse": "infl", "shock": [1, -2], **FEW}
    figure, table = fit.plot_impulse_response(3, **options), fit.impulse_response(3, **options)
    assert len(figure.axes) == 6
    assert_allclose(
        figure.axes[5].lines[-1].get_ydata(), table.loc[(1, -2, "tbilrate"), "response"]
    )
    single = ThresholdAR(Y["infl"]).fit()
    expected = single.impulse_response(3, regime=[0, 1], **FEW).loc[1, "response"]
    assert_allclose(single.plot_impulse_response(3, **FEW).axes[0].lines[-1].get_ydata(), expected)
    median = fit.plot_forecast(3, **FEW).axes[1].lines[-1].get_ydata()[1:]
    assert_allclose(median, fit.forecast(3, **FEW)["median", "infl"])
    assert [ax.get_ylabel() for ax in fit.plot().axes[1:]] == ["growth.L1", *Y]
    plt.close("all")
