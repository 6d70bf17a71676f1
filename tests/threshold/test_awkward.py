"""Inputs that invite a plausible wrong answer, bad options, and the limits on size."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sdcp_sm import DataWarning, ThresholdAR, ThresholdRegression, hansen_test
from sdcp_sm.exceptions import held_warnings
from tests.threshold.marks import few_clusters

S, X, E = np.random.default_rng(0).standard_normal((3, 400))
Y = X + 2 * (S > 0) + 0.3 * E
MODELS = [
    lambda y, x=None, **options: ThresholdAR(y, 0, 0, exog=x, **options),
    ThresholdRegression,
]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("common", [None, X])
def test_a_dummy_seen_in_one_regime_does_not_move_the_threshold(model, common):
    dummy = pd.Series((S < -0.5) & (np.arange(400) % 3 == 0), name="strike")
    y = Y - X + dummy
    with pytest.warns(DataWarning, match=r"strike\[1\].*`common`"):
        fit = model(y, dummy, state=S, common=common).fit()
    assert fit.thresholds == approx([0], abs=0.02)
    assert fit.ssr == approx(
        model(y, state=S, common=np.c_[dummy, X][:, : 1 + (common is not None)]).fit().ssr
    )
    assert fit.params.isna().sum() == fit.bse.isna().sum() == 1
    assert fit.params["strike[0]"] == approx(1, abs=0.15) and "strike[1]" in fit.summary().extra_txt
    assert fit.test_regimes(99, 0, statistic="LM").pvalue == approx(0.01)
    test = hansen_test(y, 0, 0, state=S, exog=dummy, reps=9, rng=0)
    assert test.threshold == approx(fit.thresholds[0])
    with pytest.raises(ValueError, match=r"strike\[1\]"):
        fit.t_test("strike[0] = strike[1]")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("cov_type", ["HC1", "HC3", "HAC"])
def test_a_dummy_for_one_row(model, cov_type):
    dummy = pd.Series(np.arange(400) == 77, name="crash")
    with pytest.raises(ValueError, match=r"'crash'.*`common`"):
        model(Y, dummy, state=S).fit()
    # Its row has no residual, and its error is that of one observation.
    assert model(Y, X, state=S, common=dummy).fit(cov_type).bse["crash"] == approx(0.3, abs=0.03)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", ["jump", "kink", "logistic"])
def test_a_threshold_beyond_the_trimming_is_noted(model, shape):
    edge = np.quantile(S, 0.93)
    y = 0.2 * E + 4 * (np.maximum(S - edge, 0) if shape == "kink" else edge < S)
    notes = [model(y, state=S, shape=shape, trim=t).fit().summary().extra_txt for t in (0.15, 0.02)]
    assert "the least size of a regime" in notes[0] and "limit" not in notes[1]


@pytest.mark.parametrize("model", MODELS)
def test_float32_rows_at_the_threshold_stay_below_it(model):
    state = np.round(2.2 + S, 1)
    fits = [model(Y, state=s, thresholds=2.2).fit() for s in (state, state.astype("float32"))]
    assert fits[0].regimes.equals(fits[1].regimes)


def test_a_lagged_outside_state_is_noted():
    assert "delay=0" in ThresholdAR(Y, 0, state=S).fit().summary().extra_txt
    assert "delay=0" not in ThresholdAR(Y, 0, 0, state=S).fit().summary().extra_txt


@pytest.mark.parametrize("model", MODELS)
@few_clusters
def test_nothing_lagged_needs_no_order(model):
    index = pd.MultiIndex.from_product([range(20), range(2000, 2020)], names=["firm", "year"])
    data = pd.DataFrame({"y": Y, "s": S}, index).sample(frac=1, random_state=0)
    fit = model(data.y, state=data.s).fit()
    assert fit.ssr == approx(model(Y, state=S).fit().ssr) and fit.resid.index.equals(data.index)


def test_a_kink_in_a_sum_of_lags():
    level = pd.Series(np.cumsum(E))
    with pytest.warns(DataWarning, match="y.L2"):
        fit = ThresholdAR(level.diff(), 2, state=level.diff(2), shape="kink", missing="drop").fit()
    assert fit.bse.notna().sum() == 4


def test_results_share_no_memory_with_the_fit():
    fit = ThresholdRegression(Y, X, state=S).fit()
    before = fit.summary().as_text()
    for values in fit.thresholds, fit.params, fit.resid, fit.bse:
        values[:] = 0
    assert fit.summary().as_text() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "smooth"}, "Unknown `shape`"),
        ({"entity_effects": True}, "needs a panel"),
        ({"entity_effects": True, "entity": S > 0, "exog": None}, "`exog` is needed"),
        ({"entity_effects": True, "entity": S > 0, "exog": S > 0}, "constant within entities"),
        ({"entity_effects": True, "entity": np.arange(400)}, "too short"),
        ({"common": 2 * X}, "'z1' is constant or a linear"),
        ({"state": Y}, "other than `endog`"),
        ({"grid": [9.0]}, "of the `grid`"),
        ({"grid": [0], "thresholds": 0}, "not both"),
        ({"groups": np.zeros(400)}, "one label"),
        ({"thresholds": 9, "shape": "logistic"}, "Regime 1 has 0 rows"),
        ({"n_regimes": 7, "common": E}, "Lower `trim`"),
    ],
)
def test_bad_regressions(options, message):
    with pytest.raises(ValueError, match=message):
        ThresholdRegression(Y, **{"exog": X, "state": S} | options).fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ThresholdAR(Y, (1, 2), n_regimes=3), "one order for each"),
        (lambda: ThresholdAR(Y, (1, 2, 1), thresholds=0), "one order for each"),
        (lambda: ThresholdAR(Y, (1, 2), shape="kink"), "one number"),
        (lambda: ThresholdAR(Y).fit("cluster"), "needs `groups`"),
        (lambda: ThresholdAR(Y).fit(cov_kwds={"maxlags": 2}), "`cov_kwds`"),
        (lambda: ThresholdAR(Y).fit().speed_conf_int(), "logistic"),
        (lambda: ThresholdAR(Y).fit().t_test("y.L2[0] = 0"), "Cannot read `r_matrix`"),
        (lambda: ThresholdAR(Y).fit().test_regimes(statistic="Wald"), "Unknown `statistic`"),
        (lambda: ThresholdAR(Y).fit().impulse_response(regime=2), "`regime`"),
        (lambda: ThresholdAR(Y, state=S).fit().impulse_response(500), "Lower `steps`"),
        (lambda: ThresholdAR(Y, n_regimes=1).fit().test_regimes(), "one regime"),
        (lambda: ThresholdAR.select(Y, max_regimes=3, thresholds=0), "`max_regimes`"),
        (
            lambda: ThresholdRegression.from_formula("y ~ x - 1", {"y": Y, "x": X}, state="x"),
            "constant",
        ),
        (lambda: ThresholdAR.select(Y, 100), "search is too large"),
        (lambda: hansen_test(np.tile(Y, 1000), 100), "search is too large"),
        (lambda: ThresholdAR(np.tile(Y, 2000), 100), "model is too large"),
        (lambda: ThresholdAR(Y).fit().forecast(100_000, reps=10**6), "simulation is too large"),
        (lambda: ThresholdAR(Y, 1, 100).fit().forecast(200, reps=10**6), "simulation is too large"),
        (lambda: ThresholdAR(Y).fit().impulse_response(100_000), "simulation is too large"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_long_delay_does_not_fill_every_path():
    fit = ThresholdAR(np.tile(Y, 3), 1, 600).fit()
    assert peak_megabytes(lambda: fit.forecast(1, reps=10**5, rng=0)) < 20


def test_a_high_order_does_not_keep_every_matrix():
    y = np.random.default_rng(0).standard_normal(6000)
    assert peak_megabytes(lambda: hansen_test(y, 40, reps=9, rng=0, progress=False)) < 200


STATES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "few values": lambda rng, n: rng.integers(0, rng.integers(2, 6), n),
    "mass point": lambda rng, n: np.maximum(rng.standard_normal(n), 0),
    "outlier": lambda rng, n: np.r_[1e12, rng.standard_normal(n - 1)],
    "tiny": lambda rng, n: 1e-100 * rng.standard_normal(n),
    "huge": lambda rng, n: 1e100 * rng.standard_normal(n),
    "far": lambda rng, n: 1e9 + rng.integers(0, 99, n),
}


@settings(max_examples=80)
@given(
    st.integers(0, 999),
    st.sampled_from(list(STATES)),
    st.sampled_from(["jump", "kink", "logistic"]),
    st.sampled_from([15, 30, 60]),
    st.sampled_from([0.0, 1.0]),
    st.sampled_from(["HC1", "cluster", "HAC"]),
)
def test_any_sample_gives_a_clear_error_or_a_sound_fit(seed, kind, shape, n, noise, cov_type):
    rng = np.random.default_rng(seed)
    s, (x, e) = STATES[kind](rng, n), rng.standard_normal((2, n))
    options = {"entity": np.arange(n) % 5, "entity_effects": seed % 3 == 0, "shape": shape}
    y, count = x * (s > np.median(s)) + noise * e, 2 + (seed % 4 == 0)
    with held_warnings() as notices:
        try:
            model = ThresholdRegression(
                y, np.c_[x, s][:, : 1 + seed % 2], state=s, n_regimes=count, **options
            )
            fit = model.fit(cov_type)
            test = fit.test_regimes(19, 0, statistic="F" if seed % 5 else "LM")
        except ValueError as error:
            assert type(error) is ValueError and "`" in str(error), error
            return
    explained = any("NaN" in text for text, _ in notices)
    assert 0 < test.pvalue <= 1 or (np.isnan(test.pvalue) and explained)
    assert explained or not np.isnan(fit.thresholds).any()
    assert "nan" not in fit.summary().as_text()
    lower, upper = fit.threshold_conf_int().T
    assert not ((lower > fit.thresholds) | (fit.thresholds > upper) | np.isnan(lower + upper)).any()
