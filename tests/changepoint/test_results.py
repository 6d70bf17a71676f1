"""The fitted result: inference, fits, controls, formulas and diagnostics."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sdcp_sm
from sdcp_sm import ChangePointModel, DataWarning
from sdcp_sm.diagnostics import adcf
from sdcp_sm.simulation import paper_process
from tests import plain


@pytest.mark.parametrize("method", ["local-linear", "density-weighted"])
def test_one_seed_gives_one_result_and_no_global_state_is_used(noise, method):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    seeds = (1, np.random.default_rng(1), 2)
    a, b, c = (ChangePointModel(noise).fit(method, reps=199, rng=rng) for rng in seeds)
    assert (a.pvalue, a.critical_value) == pytest.approx((b.pvalue, b.critical_value))
    assert a.critical_value != pytest.approx(c.critical_value)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("method", "kernel", "variance", "bootstrap"),
    list(
        product(
            ["local-linear", "density-weighted"],
            ["cui-yang-zhou", "epanechnikov", "uniform"],
            ["sandwich", "nadaraya-watson"],
            ["wild", "gaussian", "gumbel"],
        )
    ),
)
def test_parts_mix(method, kernel, variance, bootstrap):
    x, e = np.random.default_rng(0).standard_normal((2, 3000))
    fit = ChangePointModel(e + 2 * (x >= 0), state=x).fit(
        method, kernel=kernel, variance=variance, bootstrap=bootstrap, bandwidth=0.5, reps=99, rng=0
    )
    assert np.abs(fit.change_points).min() < 0.1
    assert 2.3 < fit.critical_value < 9


def test_the_fit_is_local_linear_within_each_regime(dated):
    fit = ChangePointModel(dated).fit(rng=0)
    x, y, (point,) = dated.to_numpy()[:-1], dated.to_numpy()[1:], fit.change_points
    expected = [
        plain.line_weights(
            x - at, plain.epanechnikov((x - at) / fit.bandwidth) * ((x >= point) == (at >= point))
        )
        @ y
        for at in x
    ]
    np.testing.assert_allclose(fit.fittedvalues, expected, atol=1e-8)
    np.testing.assert_allclose(fit.predict(x), expected, atol=1e-8)
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, y, atol=1e-12)
    np.testing.assert_array_equal(fit.regimes, x >= point)
    assert np.diff(fit.predict([point - 1e-9, point + 1e-9])) == pytest.approx(fit.params, abs=1e-6)
    assert fit.predict(dated).index.equals(dated.index)
    with pytest.warns(DataWarning, match="1 of the states"):
        assert np.isnan(fit.predict([0, 1e99])).tolist() == [False, True]
    with pytest.raises(ValueError, match="missing"):
        fit.predict([np.nan])


def test_a_result_without_change_points(noise):
    fit = ChangePointModel(noise).fit(rng=0)
    assert fit.change_points.shape == fit.params.shape == fit.pvalues.shape == (0,)
    assert fit.conf_int().shape == fit.change_point_conf_int().shape == (0, 2)
    assert list(fit.scan) == ["state", "jump", "bse", "statistic"]
    assert fit.interval == pytest.approx(
        np.quantile(noise[:-1], [20 / fit.nobs, 1 - 20 / fit.nobs])
    )
    assert (fit.regimes == 0).all()


def test_intervals_agree_with_pvalues():
    process, signs = paper_process("table4", 0.2), set()
    for seed in range(30):
        fit = ChangePointModel(process.simulate(500, seed)).fit(alpha=0.5, reps=499, rng=seed)
        for alpha in (0.01, 0.05, 0.2):
            excluded = fit.conf_int(alpha).prod(axis=1) > 0
            assert excluded.equals(fit.pvalues <= alpha)
            signs |= set(excluded)
        assert (fit.pvalues >= fit.pvalue).all()
    assert signs == {True, False}


def test_max_change_points_keeps_the_strongest():
    model = ChangePointModel(paper_process("case2").simulate(800, 0))
    both, one = model.fit(rng=0), model.fit(max_change_points=1, rng=0)
    assert both.change_points == pytest.approx([-0.3, 0], abs=0.02)
    assert one.change_points == pytest.approx([both.change_points[both.tvalues.abs().argmax()]])


def test_a_jump_outside_the_interval_is_noted_not_reported():
    fit = ChangePointModel(paper_process("table5").simulate(3000, 0)).fit(interval=(-1, 0.1), rng=0)
    assert fit.change_points.size == 0
    assert "outside the interval, near 0.25" in fit.summary().extra_txt


def test_pickle_with_a_lambda_kernel(tar):
    fit = ChangePointModel(tar).fit(kernel=sdcp_sm.Kernel("k", lambda u: 1 - u**3), rng=0)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary().as_text() == fit.summary().as_text()
    pd.testing.assert_frame_equal(copy.bandwidth_sensitivity([1]), fit.bandwidth_sensitivity([1]))


def test_a_jump_does_not_bias_a_control_that_jumps_with_it():
    x, u, e = np.random.default_rng(0).standard_normal((3, 20_000))
    z = 2.0 * (x >= 0) + x + 0.3 * u
    y = np.sin(x) + 3.0 * (x >= 0) + 0.5 * z + 0.3 * e
    fit = ChangePointModel(y, pd.DataFrame({"z": z}), state=x).fit(rng=0)
    assert fit.controls.loc["z", "params"] == pytest.approx(0.5, abs=0.025)
    assert fit.controls.loc["z", "bse"] == pytest.approx(20_000**-0.5, rel=0.1)
    assert fit.params.to_numpy() == pytest.approx([3], abs=0.15)
    np.testing.assert_allclose(fit.predict(x, z), fit.fittedvalues, atol=1e-8)
    assert "Linear Controls" in fit.summary().as_text()


def test_lags_leave_the_states_own_lag_to_mu():
    x = lfilter([1], [1, -0.5, 0.3, -0.2], np.random.default_rng(0).standard_normal(10_000))
    controls = ChangePointModel(x, delay=2, lags=3).fit(rng=0).controls
    assert controls["params"].to_dict() == pytest.approx({"y.L1": 0.5, "y.L3": 0.2}, abs=0.03)


@pytest.mark.parametrize("make", [np.ones_like, lambda x: 2 * x + 1])
def test_a_redundant_control_is_named(noise, make):
    with pytest.raises(ValueError, match="control 'x1'"):
        ChangePointModel(noise[::-1], make(noise), state=noise).fit()


def test_from_formula(dated):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": np.exp(dated), "z": rng.random(600), "the x": rng.random(600)})
    frame["g"] = pd.array(rng.choice(["a", "b"], 600), dtype="string")
    frame["z"] = frame["z"].mask(np.arange(600) == 50).astype("Float64")
    exog = pd.DataFrame({"g[T.b]": frame["g"] == "b", "z": frame["z"]})

    def twice(v):
        return 2 * v

    for state, levels in (
        ("the x", frame["the x"]),
        ("twice(z) ** 2", 4 * frame["z"] ** 2),
        (None, None),
    ):
        options = {"lags": 1, "missing": "drop"}
        model = ChangePointModel.from_formula("np.log(y) ~ z + g", frame, state=state, **options)
        expected = ChangePointModel(dated, exog, state=levels, **options).fit(rng=0)
        assert model.fit(rng=0).statistic == pytest.approx(expected.statistic)
        assert model.exog_names[-2:] == list(exog)
    assert ChangePointModel.from_formula("y ~ z", frame.dropna(), state="z").exog_names == []
    assert ChangePointModel.from_formula("y ~ 1", frame, state="y").delay == 1
    with pytest.raises(ValueError, match=r"1 missing.*2001-02-20"):
        ChangePointModel.from_formula("y ~ z", frame)
    with pytest.raises(ValueError, match="`state` on the columns"):
        ChangePointModel.from_formula("y ~ 1", frame, state="nope")
    with pytest.raises(ValueError, match="left-hand side"):
        ChangePointModel.from_formula("z + g", frame)


def test_a_formula_that_lags_sees_sorted_dates(dated):
    with pytest.warns(DataWarning, match="newest first"):
        model = ChangePointModel.from_formula(
            "rate ~ 1", dated[::-1].to_frame(), state="rate.shift(1)", missing="drop"
        )
    assert model.fit(rng=0).statistic == pytest.approx(ChangePointModel(dated).fit(rng=0).statistic)


@pytest.mark.parametrize("change", [np.asarray, np.round, lambda x: 1 / x])
@pytest.mark.parametrize("n", [12, 257, 600])
@pytest.mark.slow  # Importing dcor compiles it, which takes a minute.
def test_adcf_matches_dcor(tar, change, n):
    dcor, x = pytest.importorskip("dcor"), change(tar[:n])
    expected = [dcor.distance_correlation(x[k:], x[: n - k], method="naive") for k in range(5)]
    np.testing.assert_allclose(adcf(x, 4), expected, rtol=1e-9)


def test_spells(dated):
    dated.iloc[100] = np.nan
    fit = ChangePointModel(dated, missing="drop").fit(rng=0)
    spells = fit.spells()
    np.testing.assert_array_equal(np.repeat(spells["regime"], spells["length"]), fit.regimes)
    assert ((spells["end"] - spells["start"]).dt.days + 1 == spells["length"]).all()


@pytest.mark.slow
def test_a_detectable_jump_is_found_about_as_often_as_promised():
    rng = np.random.default_rng(0)
    x, options = (
        rng.standard_normal(800),
        {"grid": np.linspace(-1, 1, 21), "bandwidth": 0.8, "reps": 499, "rng": 0},
    )
    sizes = [
        ChangePointModel(e, state=x).fit(**options).detectable_jump()[0.0]
        for e in rng.standard_normal((10, 800))
    ]
    noises = rng.standard_normal((200, 800))
    found = [
        ChangePointModel(e + np.mean(sizes) * (x >= 0), state=x).fit(**options).pvalue <= 0.05
        for e in noises
    ]
    assert 0.7 < np.mean(found) < 0.92


def test_bandwidth_sensitivity(tar):
    model = ChangePointModel(tar)
    fit = model.fit(rng=0)
    table = fit.bandwidth_sensitivity()
    (own,) = table["pvalue"][np.isclose(table.index, fit.bandwidth)]
    assert own == pytest.approx(fit.pvalue)
    table = fit.bandwidth_sensitivity([1e-4, 0.5])
    assert "Widen" in table["error"].iloc[0]
    assert table.loc[0.5, "statistic"] == pytest.approx(model.fit(bandwidth=0.5).statistic)
