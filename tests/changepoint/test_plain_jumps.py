"""The default fit finds what anyone sees in a plot, invents nothing, and agrees with itself."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sdcp_sm import ChangePointModel, fit_many, search_states
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.jump_test.multiscale.plain_jumps import find_plain_jumps
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.simulation import paper_process

rng = np.random.default_rng


def fit(y, x=None, exog=None, groups=None, **options):
    x = np.arange(len(y)) if x is None else x
    with held_warnings():
        return ChangePointModel(y, exog, state=x, groups=groups).fit(rng=0, reps=399, **options)


def walk(seed=0, size=15):
    return np.cumsum(rng(seed).standard_normal(500)) + size * (np.arange(500) >= 300)


@pytest.mark.parametrize("height", [8, 100])
@pytest.mark.parametrize("levels", [[0, 1, 0, 1, 0], [0, 1, 2, 3, 4], [0, 1] * 8])
def test_shifts_in_a_row(levels, height):
    y = height * np.repeat(levels, 30) + rng(0).standard_normal(30 * len(levels))
    res = fit(y, trim=0.02)
    assert res.change_points == approx(np.arange(1, len(levels)) * 30 - 0.5)
    assert res.params.to_numpy() == approx(height * np.diff(levels), abs=2.5)
    assert "Season" not in str(res.summary())


@pytest.mark.parametrize(
    "options",
    [{}, {"curvature": 1e-3}, {"grid": [100, 299.2]}, {"bootstrap": "gumbel"}, {"cov_type": "HAC"}],
)
def test_a_cliff_in_a_random_walk(options):
    res = fit(walk(), **options)
    assert res.change_points == approx([299.5], abs=0.5)
    assert res.params.iloc[0] == approx(15, abs=4)
    assert 0.7 < res.bse.iloc[0] < 2.5
    assert "near a unit root" in " ".join(str(res.summary()).split())


def test_a_cliff_in_a_precise_curve_is_found_by_a_short_window():
    t = np.arange(300)
    res = fit(1000 * np.sin(t / 40) + 20 * (t >= 140) + rng(0).standard_normal(300))
    assert res.change_points == approx([139.5])
    assert "4 states" in str(res.summary())
    row = res.scan.set_index("state").iloc[res.scan["statistic"].abs().argmax()]
    assert [row["jump"], row["bse"]] == approx([res.params.iloc[0], res.bse.iloc[0]])
    assert res.critical_value < res.statistic < 1.001 * res.tvalues.iloc[0]


def test_controls_and_the_other_entry_points_find_it_too():
    z, t = rng(1).standard_normal(500), np.arange(500.0)
    assert fit(walk() + 4 * z, exog=z).change_points == approx([299.5])
    frame = pd.DataFrame({"y": walk(), "t": t, "z": z})
    with held_warnings():
        assert search_states(frame["y"], frame[["z", "t"]], rng=0)["change_points"][0] == (299.5,)
        assert fit_many(frame, endog="y", state="t", rng=0)["change_points"].iloc[0] == (299.5,)


def test_steps_in_the_mean_are_not_jumps_in_the_volatility():
    y = 30 * np.repeat([0, 1] * 4, 40) + rng(0).standard_normal(320)
    assert fit(y, target="volatility").pvalue > 0.05


@pytest.mark.parametrize("noise", [0.01, 0.1, 1.0])
def test_a_corner_is_no_jump(noise):
    t = np.arange(300)
    fits = [fit(np.abs(t - 140.3) + noise * rng(s).standard_normal(300)) for s in range(10)]
    assert sum(res.pvalue <= 0.05 for res in fits) <= 2


def test_a_logarithm_on_a_skewed_state_is_no_jump():
    states = rng(0).lognormal(0, 2, (10, 300))
    fits = [fit(np.log(x) + 0.3 * rng(s).standard_normal(300), x) for s, x in enumerate(states)]
    assert sum(res.pvalue <= 0.05 for res in fits) <= 2
    assert "log(x" in str(fits[0].summary())


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("mean", [np.log, np.sqrt, lambda x: 0.3 * x])
def test_a_skewed_state(mean, side):
    x = rng(2).lognormal(0, 1.8, 800)
    truth = mean(x) + 2 * (x > 2)
    res = fit(truth + 0.5 * rng(3).standard_normal(800), side * x)
    assert side * res.change_points == approx([(x[x < 2].max() + x[x > 2].min()) / 2])
    assert side * res.params.iloc[0] == approx(2, abs=0.6)
    assert 0 < res.transition_width()[0] < 0.5
    assert res.predict(side * x) == approx(res.fittedvalues.to_numpy())
    # The curve and its band stay with the data in the tail.
    lower, upper = res.get_prediction().conf_int().T
    assert np.abs(res.fittedvalues - truth).max() < 2.5
    assert np.quantile(upper - lower, 0.99) < 4
    assert np.ptp(res.plot_fit().axes[0].get_xlim()) < 1.5 * np.quantile(x, 0.95)


@pytest.mark.parametrize("order", ["drawn", "sorted"])
def test_tied_rows_in_any_order(order):
    x = rng(0).integers(0, 100, 5000)
    y = 0.01 * x + 0.7 * (x >= 50) + rng(1).standard_normal(5000)
    rows = np.lexsort([y, x]) if order == "sorted" else np.arange(5000)
    res = fit(y[rows], x[rows])
    assert (res.change_points.tolist(), res.cov_type) == ([49.5], "HC")


def monthly():
    t = np.arange(240)
    season = 6 * rng(5).standard_normal(12)[t % 12]
    y = 0.02 * t + season + 3 * (t >= 150) + rng(6).standard_normal(240)
    return y, pd.date_range("2000-01-01", periods=240, freq="MS")


@pytest.mark.parametrize("form", ["stamps", "zoned", "periods"])
def test_dates_as_the_state(form):
    y, dates = monthly()
    dates = {
        "stamps": dates,
        "zoned": dates.tz_localize("Europe/Oslo"),
        "periods": dates.to_period(),
    }[form]
    res = fit(y + 9 * (np.arange(240) >= 150), dates)
    (point,), ((lower, upper),) = res.change_points, res.change_point_conf_int()
    assert dates[149] == lower < point <= upper == dates[150]
    assert dates[0] < res.interval[0] < res.scan["state"].iloc[0] < res.interval[1]
    assert pd.Timedelta(days=300) < res.bandwidth < pd.Timedelta(days=3000)
    assert res.transition_width()[0] < pd.Timedelta(days=100)
    assert "2012-0" in repr(res)
    assert res.bandwidth_sensitivity([res.bandwidth * 1.1])["error"].tolist() == [""]
    assert res.compare_shapes().loc["jump", "threshold"] == dates[149]
    for ax in (*res.plot().axes[:2], *res.plot_shapes().axes):
        assert 10_000 < ax.get_xlim()[0] < 12_500  # Days since 1970.


@pytest.mark.parametrize("options", [{}, {"bandwidth": 0.6}])
def test_each_change_point_is_significant_by_its_own_ratio(options):
    listed = 0
    for seed in range(40):
        y = paper_process("table4", 0.0).simulate(300, seed)
        res = ChangePointModel(y).fit(rng=seed, reps=199, **options)
        assert (res.pvalue <= 0.05) == bool(res.change_points.size)
        assert (res.tvalues.abs() > res.critical_value).all()
        assert (res.pvalues <= 0.05).all()
        assert (res.conf_int().prod(axis=1) > 0).all()
        listed += res.change_points.size
    assert listed >= 10


def test_shapes_are_fitted_to_the_volatility_if_that_was_tested():
    x, e = rng(0).standard_normal((2, 1500))
    shapes = fit(5 * x + e * (1 + 2 * (x > 0.3)), x, target="volatility").compare_shapes()
    assert shapes.loc["jump", "threshold"] == approx(0.3, abs=0.05)
    assert shapes.loc["jump", "bic"] < shapes.loc["linear", "bic"] - 30


def test_a_narrow_bump_and_a_growing_price_seldom_jump():
    rejected = 0
    for seed in range(10):
        x, e = rng(seed).uniform(size=400), rng(seed).standard_normal(400)
        rejected += fit(10 * np.exp(-(((x - 0.5) / 0.03) ** 2) / 2) + 0.3 * e, x).pvalue <= 0.05
        rejected += fit(np.exp(np.cumsum(0.01 + 0.04 * e[:300]))).pvalue <= 0.05
    assert rejected <= 3


def test_dense_jumps_in_a_long_series():
    splits = np.cumsum(rng(0).integers(30, 50, 1000))
    t = np.arange(splits[-1])
    y = 20 * (np.searchsorted(splits, t, "right") % 2) + rng(1).standard_normal(t.size)
    data = SortedSample(state=1.0 * t, response=y)
    assert [jump.split for jump in find_plain_jumps(data)] == splits[:-1].tolist()


def test_close_jumps_in_a_short_series():
    t = np.arange(40)
    res = fit(100 * (t // 8 % 2) + rng(0).standard_normal(40))
    assert res.change_points == approx([7.5, 15.5, 23.5, 31.5])


SHIFTS = 100 * (np.arange(150) // 30 % 2) + rng(0).standard_normal(150)


def test_jumps_at_the_edges_of_clusters():
    assert fit(SHIFTS, groups=np.arange(150) // 10).change_points == approx(
        [29.5, 59.5, 89.5, 119.5]
    )


def test_a_grid_hides_no_plain_jump():
    assert fit(SHIFTS, grid=np.arange(22, 140, 5.0)).change_points == approx(
        [29.5, 59.5, 89.5, 119.5]
    )
    assert "a clear jump off the grid, near 29.5" in repr(fit(SHIFTS, grid=[45.0]))


def test_the_curve_jumps_at_plain_jumps_that_are_not_listed():
    res = fit(SHIFTS, max_change_points=1)
    assert res.change_points.size == 1
    assert res.resid.std() == approx(1, abs=0.15)


def test_other_bandwidths_keep_the_plain_jumps():
    assert (fit(walk()).bandwidth_sensitivity()["pvalue"].dropna() < 0.05).all()


def test_a_lag_does_not_take_a_cliff_up():
    t = np.arange(150)
    model = ChangePointModel(30 * (t > 80) + rng(3).standard_normal(150), state=t, lags=1)
    assert model.fit(rng=0).change_points == approx([80.5])


def test_repeated_shifts_of_volatility():
    t = np.arange(600)
    res = fit(rng(0).standard_normal(600) * 30.0 ** (t // 60 % 2), target="volatility", trim=0.05)
    assert res.change_points == approx(np.arange(1, 10) * 60 - 0.5, abs=4)
    assert res.params.abs().median() == approx(np.log(30), abs=0.7)


def test_a_cliff_among_uneven_states_has_its_own_gap_for_an_interval():
    for seed in range(25):
        x, e = np.random.default_rng(seed).standard_normal((2, 200))
        res = ChangePointModel(30 * (x >= 0.1) + e, state=x).fit(reps=99, rng=0)
        nearest = np.abs(res.change_points - 0.1).argmin()
        gap = [x[x < 0.1].max(), x[x >= 0.1].min()]
        np.testing.assert_allclose(res.change_point_conf_int()[nearest], gap, atol=1e-9)
