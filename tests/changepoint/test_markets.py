"""Persistent series with clustered volatility: GLS, the tails, the drift and the notes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

from sdcp_sm import ChangePointModel, Multipliers, fit_many, search_states
from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.predicted_scale import _past_means
from sdcp_sm.simulation import paper_process

pytestmark = pytest.mark.filterwarnings("ignore::sdcp_sm.SdcpWarning")

DRAWS = {"reps": 199, "rng": 0}
rng = np.random.default_rng


def stormy(seed=0, nobs=900, jump=0.0, slope=0.5):
    """An autoregression whose errors have calm and wild eras."""
    scale = np.repeat(np.resize([0.3, 3.0, 0.5], nobs // 50), 50)
    x = [0.0]
    for shock in scale * rng(seed).standard_normal(nobs):
        x.append(slope * x[-1] + jump * (0.5 - (x[-1] >= 0)) + shock)
    return pd.Series(x[1:], name="y")


def bill_rate():
    return sm.datasets.macrodata.load_pandas().data["tbilrate"]


def text(res):
    return " ".join(str(res.summary()).split())


FEATURES = {
    "plain": ({}, {}),
    "lags": ({"lags": 3}, {}),
    "differences": ({"difference": True}, {}),
    "controls": ({"exog": rng(1).standard_normal(900)}, {}),
    "panel": ({"entity": np.arange(900) // 25}, {}),
    "effects": ({"absorb": np.arange(900) % 10}, {}),
    "weights": ({"weights": rng(1).uniform(0.5, 2, 900)}, {}),
    "HAC": ({}, {"cov_type": "HAC"}),
    "median": ({}, {"target": "median"}),
    "paper": ({}, {"method": "density-weighted"}),
    "plugin": ({}, {"bootstrap": Multipliers("normal", lambda g, size: g.standard_normal(size))}),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_gls_is_its_weights(feature):
    model, options = FEATURES[feature]
    y = stormy(jump=1.0)
    by_past = ChangePointModel(y, **model).fit(gls=True, **DRAWS, **options)
    assert by_past.weights.max() > 3 * by_past.weights.min()
    weights = by_past.weights.reindex(y.index, fill_value=1.0)
    given = ChangePointModel(y, **model | {"weights": weights}).fit(**DRAWS, **options)
    for name in ("statistic", "pvalue", "bandwidth", "params", "bse", "controls", "fittedvalues"):
        assert np.ravel(getattr(by_past, name)) == approx(np.ravel(getattr(given, name)), rel=1e-6)
    bands = [res.get_prediction([0.5]).conf_int() for res in (by_past, given)]
    assert bands[0] == approx(bands[1])


def test_when_gls_is_the_default():
    y = stormy()

    def weighted(model, **options):
        return "GLS" in text(ChangePointModel(y, **model).fit(**DRAWS, **options))

    assert weighted({})
    assert weighted({"state": y, "delay": 1})
    assert not weighted({}, gls=False)
    assert not weighted({}, bandwidth=1.0)
    assert not weighted({}, curvature=1.0)
    assert not weighted({}, method="density-weighted")
    assert not weighted({}, variance="nadaraya-watson")
    assert not weighted({"weights": np.ones(900)})
    assert not weighted({"state": rng(1).standard_normal(900)})
    assert weighted({"state": rng(1).standard_normal(900)}, gls=True)
    with pytest.raises(ValueError, match="`gls`"):
        ChangePointModel(y).fit(gls=True, variance="nadaraya-watson")
    with pytest.raises((TypeError, ValueError), match="gls"):
        ChangePointModel(y).fit(gls="yes")


def test_gls_shows_a_jump_that_wild_years_drown_and_says_what_it_gained():
    models = [ChangePointModel(stormy(seed, jump=0.5)) for seed in range(6)]
    ratios = [m.fit(**DRAWS).statistic / m.fit(gls=False, **DRAWS).statistic for m in models]
    assert np.median(ratios) > 1.3
    res = models[0].fit(**DRAWS)
    plain = models[0].fit(gls=False, bandwidth=res.bandwidth, grid=res.scan["state"], **DRAWS)
    gain = 1 - np.nanmedian(res.scan["bse"] / plain.scan["bse"])
    stated = float(text(res).split("standard errors about ")[1].split("% smaller")[0])
    assert stated == approx(100 * gain, abs=15)


def test_the_weights_fade_with_the_clustering():
    noise = rng(0).standard_normal(900)
    eras = np.repeat(np.resize([-1.0, 1.0], 18), 50)
    spreads = [
        np.log(ChangePointModel(noise * np.exp(strength * eras)).fit(**DRAWS).weights).std()
        for strength in np.linspace(0, 0.5, 11)
    ]
    assert spreads[0] == 0
    assert spreads[-1] > 0.5
    assert 0 < min(filter(None, spreads)) < 0.1
    assert np.all(np.diff(spreads) >= 0)


@pytest.mark.parametrize("decay", constants.SCALE_DECAYS)
def test_the_past_mean_has_its_plain_form_and_crosses_no_entity(decay):
    sizes = rng(0).exponential(size=30)
    expected = []
    for own in np.split(sizes, [12, 13]):
        for t in range(own.size):
            weights = np.append(2 * decay**t, decay ** np.arange(t)[::-1])
            expected.append(np.average(np.append(1.0, own[:t]), weights=weights))
    assert 1 + _past_means(sizes, decay, np.array([0, 12, 13])) == approx(expected)


def test_many_series_many_states_and_other_bandwidths_keep_gls():
    y = stormy(jump=0.5)
    for gls in (None, False):
        single = ChangePointModel(y).fit(gls=gls, **DRAWS)
        assert fit_many({"y": y}, gls=gls, **DRAWS)["statistic"].iloc[0] == approx(single.statistic)
        assert search_states(y, delays=1, gls=gls, **DRAWS).best.statistic == approx(
            single.statistic
        )
        nearby = single.bandwidth_sensitivity([1.001 * single.bandwidth])
        assert nearby["statistic"].iloc[0] == approx(single.statistic, rel=0.15)


def test_a_calm_era_is_no_jump_in_the_volatility():
    scale = np.repeat([0.1, 1], [150, 600])
    models = [ChangePointModel(scale * rng(seed).standard_normal(750)) for seed in range(20)]

    def rejections(gls):
        return sum(m.fit(target="volatility", gls=gls, **DRAWS).pvalue <= 0.05 for m in models)

    assert rejections(None) <= 5 < rejections(False)


def test_a_volatility_that_follows_a_persistent_state_keeps_its_ratio():
    x = [0.0]
    for shock in rng(0).standard_normal(6000):
        x.append(0.95 * x[-1] + shock * (3 if x[-1] > 0 else 1))
    res = ChangePointModel(x).fit(target="volatility", grid=[0.0], **DRAWS)
    assert np.exp(res.params.iloc[0]) == approx(3, rel=0.2)


@pytest.mark.parametrize("periods", [2, 3, 10])
def test_fixed_effects_do_not_shrink_a_ratio_of_volatilities(periods):
    firm = np.arange(12_000) // periods
    x, noise, effects = rng(0).standard_normal((3, 12_000))
    y = noise * np.where(x > 0, 3, 1) + effects[firm]
    res = ChangePointModel(y, state=x, absorb=firm).fit(target="volatility", grid=[0.0], **DRAWS)
    assert abs(res.params.iloc[0] - np.log(3)) < 2.5 * res.bse.iloc[0] < 0.5


def test_the_default_searches_the_tails():
    x, noise = rng(0).standard_normal((2, 800))
    model = ChangePointModel(x + 3 * (x > np.quantile(x, 0.94)) + noise, state=x)
    assert model.fit(**DRAWS).change_points == approx([np.quantile(x, 0.94)], abs=0.05)
    assert model.fit(**DRAWS).interval == approx(np.quantile(x, [0.025, 0.975]))
    assert model.fit("density-weighted", **DRAWS).interval == approx(np.quantile(x, [0.1, 0.9]))
    assert ChangePointModel(paper_process("F2", 1.0).simulate(800, 0)).fit(**DRAWS).pvalue <= 0.05


def test_a_tail_holds_clusters_enough():
    groups = np.arange(2000) // 5
    x, noise = rng(0).standard_normal((2, 2000))
    res = ChangePointModel(noise, state=x[groups], groups=groups).fit(**DRAWS)
    assert res.interval == approx(np.quantile(x[groups], [0.05, 0.95]))


@pytest.mark.parametrize("model", [{}, {"lags": 2}])
@pytest.mark.parametrize("options", [{}, {"bandwidth": 2.0}])
def test_the_papers_method_is_the_same_in_levels_and_differences(model, options):
    levels, changes = (
        ChangePointModel(bill_rate(), difference=difference, **model).fit(
            "density-weighted", **DRAWS, **options
        )
        for difference in (False, True)
    )
    assert levels.statistic == approx(changes.statistic, rel=1e-6)
    assert levels.pvalue == approx(changes.pvalue)
    assert levels.predict([4.0]) == approx(changes.predict([4.0]) + 4)


def test_a_persistent_series_is_drawn_as_its_drift():
    y = stormy(slope=0.98)
    levels, changes = (ChangePointModel(y, difference=d).fit(**DRAWS) for d in (False, True))
    drift, same = (res.plot_fit().axes[0] for res in (levels, changes))
    assert drift.get_ylabel() == "y - y.L1"
    assert drift.lines[0].get_ydata() == approx(same.lines[0].get_ydata(), abs=0.05)
    assert np.ptp(drift.get_ylim()) < np.ptp(y.diff().dropna()) / 3
    assert levels.plot_fit(drift=False).axes[0].get_ylabel() == "y"
    with pytest.raises(ValueError, match="drift"):
        ChangePointModel(y, state=np.arange(900)).fit(**DRAWS).plot_fit(drift=True)


@pytest.mark.parametrize("plot", ["plot_fit", "plot_statistic", "plot_shapes"])
def test_a_title_clears_the_legend(plot):
    figure = getattr(ChangePointModel(bill_rate()).fit(**DRAWS), plot)()
    (ax,) = figure.axes
    title = ax.set_title("The bill rate")
    figure.draw_without_rendering()
    assert title.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1
    assert title.get_window_extent().y1 <= figure.bbox.y1


def test_no_note_advises_differences_that_were_taken():
    walk = pd.Series(rng(0).standard_normal(300).cumsum())
    assert "differences" in text(ChangePointModel(walk).fit(**DRAWS))
    assert "differences" not in text(ChangePointModel(walk, difference=True).fit(**DRAWS))
    by_hand = ChangePointModel(walk.diff(), state=walk, delay=1, missing="drop")
    assert "differences" not in text(by_hand.fit(**DRAWS))


def test_no_note_prints_an_absurd_ratio():
    x, noise = rng(0).standard_normal((2, 400))
    res = ChangePointModel(noise**5, state=x).fit(target="volatility", **DRAWS)
    assert res.detectable_jump().max() > np.log(100)
    assert "e+" not in res.summary().extra_txt


def test_a_long_series_is_weighted_throughout():
    weights = ChangePointModel(stormy(nobs=45_000)).fit(**DRAWS).weights
    calm = weights.index % 150 == 45
    wild = weights.index % 150 == 95
    assert weights[calm].quantile(0.05) > 3 * weights[wild].quantile(0.95)


def test_a_panel_of_random_walks_keeps_its_size():
    def rejects(seed):
        walks = 2 * rng(seed).normal(size=(40, 1)) + rng([1, seed]).normal(0, 0.3, (40, 50)).cumsum(
            1
        )
        res = ChangePointModel(walks.ravel(), entity=np.arange(2000) // 50).fit(**DRAWS)
        return res.pvalue <= 0.05

    assert sum(map(rejects, range(40))) <= 5


def test_a_cycle_in_the_errors_is_serial_correlation():
    spots = sm.datasets.sunspots.load_pandas().data.query("YEAR <= 1988")
    assert (
        ChangePointModel(spots["SUNACTIVITY"], state=spots["YEAR"]).fit(**DRAWS).cov_type == "HAC"
    )
