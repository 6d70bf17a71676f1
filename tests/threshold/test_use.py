"""Using a fitted model: predictions, forecasts, impulse responses, tables and figures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.signal import lfilter
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tsa.arima_process import arma2ma

from sdcp_sm import ThresholdAR, ThresholdRegression
from sdcp_sm.simulation import paper_process
from tests.plain import lagged
from tests.threshold import plain
from tests.threshold.marks import few_clusters

SHAPES = ["jump", "kink", "logistic"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    index = pd.period_range("1990-01", periods=300, freq="M")
    d = pd.DataFrame(rng.standard_normal((300, 4)), index, ["s", "x", "z", "e"])
    d["g"], d["firm"] = rng.choice(list("abc"), 300), rng.integers(0, 15, 300).astype(str)
    return d.assign(y=d.x * (d.s > 0) + d.s.abs() + d.z + (d.g == "b") + 0.3 * d.e)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("effects", [False, True])
@few_clusters
def test_a_formula_is_applied_to_new_rows(frame, shape, effects):
    data = frame.reset_index(drop=True)
    options = {"entity": "firm", "entity_effects": True} if effects else {}
    fit = ThresholdRegression.from_formula(
        "y ~ center(x) + np.exp(s)", data, state="2 * s", common="z + C(g)", shape=shape, **options
    ).fit()
    new = data[data.g == "b"].iloc[::-1].drop(columns="y")
    pd.testing.assert_series_equal(fit.predict(new), fit.fittedvalues[new.index])
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).predict(new), fit.predict(new))
    assert fit.predict(new.assign(s=np.nan)).isna().all()
    assert (fit.predict() + fit.resid).to_numpy() == approx(data.y.to_numpy())


def test_a_formula_sees_the_callers_names(frame):
    def twice(values):
        return 2 * values

    ours = ThresholdRegression.from_formula("y ~ twice(x)", frame, state="s").fit()
    arrays = ThresholdRegression(frame.y, twice(frame.x), state=frame.s).fit()
    assert ours.params.to_numpy() == approx(arrays.params.to_numpy())


@few_clusters
def test_predict_from_arrays(frame):
    inputs = {"state": frame.s, "common": frame.z, "entity": frame.firm.to_numpy()}
    data = {name: np.asarray(values) for name, values in inputs.items()}
    exog = frame[["x", "e"]].reset_index(drop=True)
    fit = ThresholdRegression(frame.y.to_numpy(), exog, entity_effects=True, **data).fit()
    assert fit.predict(exog[["e", "x"]], **data).to_numpy() == approx(fit.fittedvalues.to_numpy())
    for changes, message in [
        ({"entity": None}, "need their `entity`"),
        ({"entity": ["new"] * 300}, "new was not in the sample"),
        ({"common": None}, "`common` must have"),
        ({"state": frame.s}, "length or index"),
        ({"state": np.full(300, np.inf)}, "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(exog, **data | changes)


@pytest.mark.parametrize("shape", SHAPES)
def test_one_step_predictions_over_held_out_data(frame, shape):
    def inputs(rows):
        return {"state": rows.s, "exog": rows.x, "common": rows.z}

    early, late = frame[:250], frame[250:]
    fit = ThresholdAR(early.y, 2, 3, shape=shape, **inputs(early)).fit()
    whole = fit.predict(frame.y, **inputs(frame))
    pd.testing.assert_series_equal(whole[3:250], fit.fittedvalues)
    pd.testing.assert_series_equal(fit.predict(late.y, **inputs(late)), whole[250:])
    pd.testing.assert_series_equal(fit.predict(late.y[:1], **inputs(late[:1])), whole[250:251])
    apart = fit.predict(late.y[1:], **inputs(late[1:]))
    assert apart.isna().sum() == 3 and apart[3:].to_numpy() == approx(whole[254:].to_numpy())
    ahead = fit.forecast(2, rng=0, **inputs(frame))
    assert ahead["mean"].iloc[0] == approx(whole.iloc[250])
    pd.testing.assert_frame_equal(ahead, fit.forecast(2, rng=0, **inputs(late)))


def test_one_step_predictions_by_hand(tar):
    fit = ThresholdAR(tar[:400], (2, 1)).fit()
    _, x, s = lagged(tar[400:], 2, 1)
    beta = fit.params.to_numpy()
    expected = np.where(s <= fit.thresholds[0], x @ beta[:3], x[:, :2] @ beta[3:])
    assert fit.predict(tar[400:]).to_numpy()[2:] == approx(expected)


@few_clusters
def test_a_panel_autoregression(tar):
    index = pd.MultiIndex.from_product([range(20), range(1990, 2020)], names=["firm", "year"])
    series = pd.Series(tar, index).sample(frac=1, random_state=0)
    fit = ThresholdAR(series).fit()
    before = series.sort_index().groupby("firm").shift().dropna()
    same = ThresholdRegression(series[before.index], before, state=before).fit()
    assert (fit.nobs, fit.cov_type) == (580, "cluster-crv3")
    assert np.r_[fit.params, fit.bse] == approx(np.r_[same.params, same.bse])
    assert fit.predict(series).dropna().to_numpy() == approx(fit.fittedvalues.to_numpy())
    assert fit.impulse_response(2, reps=100, rng=0).notna().all(axis=None)
    with pytest.raises(ValueError, match="panel"):
        fit.forecast()
    with pytest.raises(ValueError, match="need their `entity`"):
        fit.predict(tar)


@pytest.mark.parametrize("shape", ["jump", "kink"])
def test_equal_regimes_give_the_linear_response(shape):
    """A regressor that takes up the regimes' difference leaves them exactly equal."""
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.6, 0.3], rng.standard_normal(300) * rng.uniform(0.2, 2, 300))
    _, x, s = lagged(y, 2, 1)
    split = np.c_[x, x * (s > 0)[:, None]]
    errors, noise = y[2:] - x @ [0, 0.6, -0.3], plain.annihilator(split) @ (y[2:] * (1 + s))
    z = np.r_[0, 0, errors - noise * (noise @ errors) / (noise @ noise)]
    fit = ThresholdAR(y, 2, thresholds=0, common=z, shape=shape).fit()
    table = fit.impulse_response(8, shock=[-2, 0.5], regime=[0, 1], reps=400, rng=0)
    for (_, shock), part in table.groupby(level=["regime", "shock"]):
        expected = shock * arma2ma([1, -0.6, 0.3], [1], 9)
        assert part["response"].to_numpy() == approx(expected, abs=1e-9)


def test_the_band_of_a_linear_model_is_that_of_its_slope():
    y = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal(500))
    fit = ThresholdAR(y, n_regimes=1).fit()
    table = fit.impulse_response(3, reps=40, rng=0)
    assert table["response"].to_numpy() == approx(fit.params.iloc[1] ** np.arange(4))
    assert table.loc[1, ["lower", "upper"]].tolist() == approx(
        fit.conf_int().iloc[1].tolist(), abs=0.012
    )


@pytest.mark.parametrize(("regime", "shock"), [(0, 1.0), (1, -1.5)])
def test_responses_follow_the_process(regime, shock):
    process, rng = paper_process("table5"), np.random.default_rng(1)
    x = process.simulate(20_000, 0)
    fit, mu = ThresholdAR(x).fit(), np.vectorize(process.mu)
    starts = x[1:][fit.regimes == regime]
    paths, expected = np.array([starts, starts + shock]), []
    for _ in range(4):
        expected.append(np.diff(paths.mean(axis=1))[0])
        paths = mu(paths) + 0.75 * rng.standard_normal(starts.size)
    table = fit.impulse_response(3, shock=shock, regime=regime, rng=0)
    assert table["response"].to_numpy() == approx(expected, abs=0.03)
    assert (table["lower"] - 1e-9 <= table["response"]).all() and table.index.name == "step"


@pytest.mark.parametrize("shape", SHAPES)
def test_an_outside_state_follows_its_observed_path(shape):
    rng, state, y = np.random.default_rng(0), np.tile([-1.0, 1], 400), np.zeros(800)
    state *= rng.uniform(1, 1.1, 800)
    for t in range(1, 800):
        y[t] = (0.8 if state[t] > 0 else -0.4) * y[t - 1] + rng.standard_normal()
    fit = ThresholdAR(y, 1, 0, state=state, thresholds=0, shape=shape).fit()
    slopes = [fit.params["y.L1"]] * 2 if shape == "kink" else [0.8, -0.4]
    response = fit.impulse_response(2, regime=0, reps=400, rng=0)["response"]
    assert response.to_numpy() == approx(np.cumprod([1, *slopes]), abs=0.1)


def test_select_may_choose_the_number_of_regimes(noise):
    for series, count in ((noise, 1), (paper_process("table5").simulate(400, 0), 2)):
        model = ThresholdAR.select(series, 2, max_regimes=3)
        assert model.n_regimes == count == model.criteria["bic"].idxmin()[2]
        assert model.fit().thresholds.size == count - 1 and len(model.criteria) == 10


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n_regimes", [1, 2, 3])
@few_clusters
def test_summary_and_plot(frame, shape, n_regimes):
    name = "_<b>$x_1$ & y"
    fit = ThresholdRegression(
        frame.y, frame.x.rename(name + "!"), state=frame.s.rename(name), common=frame.z,
        shape=shape, n_regimes=n_regimes, groups=frame.firm, grid=30,
    ).fit()  # fmt: skip
    summary = fit.summary()
    assert (
        name in summary.as_text() and "P>|t|" in summary.as_text() and "nan" not in summary.as_csv()
    )
    assert "<b>" not in summary.as_html() and "$x_1$" not in summary.as_latex()
    assert summary.tables[-1].title == "Common to all regimes"
    assert f"{fit.params['z']:.4f}" in summary_col([fit]).as_text()
    figure = fit.plot()
    assert len(figure.axes) == 1 + (n_regimes > 1)
    if n_regimes > 1:
        values, ratios = figure.axes[0].lines[0].get_data()
        assert np.interp(fit.thresholds[0], values, ratios) == approx(0, abs=1e-6)
    assert len(figure.axes[-1].get_legend().texts) == n_regimes + 2


def test_the_plotted_fit_is_the_fit(tar):
    fit = ThresholdAR(tar).fit()
    ax = fit.plot().axes[1]
    x, y = ax.lines[1].get_data()
    assert y == approx(tar[1:][fit.regimes == 1]) and x.min() > fit.thresholds[0]
    x, y = ax.lines[2].get_data()
    assert y == approx(fit.params.iloc[0] + fit.params.iloc[1] * x)


@pytest.mark.parametrize(
    "index",
    [None, pd.period_range("1500Q1", periods=600, freq="Q"), pd.date_range("2001", periods=600)],
)
def test_fan_chart(tar, index):
    fit = ThresholdAR(pd.Series(tar, index)).fit()
    figure, table = fit.plot_forecast(5, reps=500, rng=0), fit.forecast(5, reps=500, rng=0)
    (ax,) = figure.axes
    assert ax.lines[1].get_ydata() == approx([tar[-1], *table["median"]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == approx(
        max(tar[-1], *table["upper"])
    )
    assert (
        np.diff(np.append(ax.lines[0].get_xdata(), ax.lines[1].get_xdata()[1:])).astype(float) > 0
    ).all()
