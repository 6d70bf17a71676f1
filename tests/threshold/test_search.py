"""The fitted transition is the global minimum, for every kind of model."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit

from sdcp_sm import ThresholdAR, ThresholdRegression
from sdcp_sm.numerics import batched_linalg
from tests.plain import lagged, ssr
from tests.threshold import plain
from tests.threshold.marks import few_clusters


@cache
def draw(seed, n, decimals=8):
    rng = np.random.default_rng(seed)
    s, x, z, e = rng.standard_normal((4, n))
    entity, s = rng.integers(0, 10, n), np.round(s, decimals)
    return 0.3 * entity + x * (s > 0) + np.abs(s - 0.4) + z + 0.5 * e, 2 + x, z, s, entity


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([1, 8]), st.booleans(), st.integers(2, 3))
def test_jump_with_common_regressors(seed, decimals, effects, n_regimes):
    y, x, z, s, entity = draw(seed, 40, decimals)
    sizes = np.bincount(entity)
    entity = np.where(sizes[entity] > 1, entity, sizes.argmax())
    switching = x[:, None] if effects else np.column_stack([np.ones(40), x])
    common = np.column_stack([z, plain.dummies(entity)]) if effects else z[:, None]

    def design(cuts):
        return np.hstack([plain.jump(switching, s, cuts), common])

    fit = ThresholdRegression(
        y, x, state=s, common=z, n_regimes=n_regimes, entity=entity, entity_effects=effects
    ).fit("HC0")
    least, cuts = plain.search(y, design, s, n_regimes - 1, 6)
    assert (fit.ssr, *fit.thresholds) == approx((least, *cuts), rel=1e-9)
    beta = np.linalg.lstsq(design(cuts), y, rcond=None)[0]
    assert fit.params.to_numpy() == approx(beta[: fit.params.size], rel=1e-7)
    assert fit.fittedvalues.to_numpy() == approx(design(cuts) @ beta)


def test_four_regimes_with_a_common_regressor():
    y, x, z, s, _ = draw(0, 32)
    both = np.column_stack([np.ones(32), x])
    least, cuts = plain.search(y, lambda c: np.c_[plain.jump(both, s, c), z], s, 3, 5)
    fit = ThresholdRegression(y, x, state=s, common=z, n_regimes=4).fit()
    assert (fit.ssr, *fit.thresholds) == approx((least, *cuts), rel=1e-9)


@pytest.mark.parametrize("orders", [(3, 1), (0, 2), (1, 3, 0), (2, 1, 2)])
@pytest.mark.parametrize("seasonal", [False, True])
def test_an_order_for_each_regime(orders, seasonal):
    series, season = draw(1, 53)[0], np.arange(53) % 2
    y, x, s = lagged(series, max(orders), 1)
    common = season[-y.size :, None][:, : int(seasonal)]

    def design(cuts):
        return np.hstack([plain.jump(x, s, cuts, [1 + order for order in orders]), common])

    fit = ThresholdAR(series, orders, common=season if seasonal else None).fit()
    least, cuts = plain.search(y, design, s, len(orders) - 1, 8)
    assert (fit.ssr, *fit.thresholds) == approx((least, *cuts), rel=1e-9)
    assert fit.params.to_numpy() == approx(np.linalg.lstsq(design(cuts), y, rcond=None)[0])
    assert fit.model.order == orders


@pytest.mark.parametrize("decimals", [0, 8])
@pytest.mark.parametrize("effects", [False, True])
@few_clusters
def test_a_kink_is_found_between_the_states(decimals, effects):
    y, x, _, s, entity = draw(2, 120, decimals)
    others = np.column_stack([x, plain.dummies(entity * effects)])
    options = {"entity": entity, "entity_effects": True} if effects else {}
    fit = ThresholdRegression(y, x, state=s, shape="kink", **options).fit()
    grid = [c for c in np.linspace(-2, 2, 1001) if 18 <= np.sum(s <= c) <= 102]
    least, place = min((ssr(y, np.c_[plain.kink(s, [c]), others]), c) for c in grid)
    assert fit.ssr == approx(ssr(y, np.c_[plain.kink(s, fit.thresholds), others]))
    assert least - 0.01 < fit.ssr <= least * (1 + 1e-12)
    assert fit.thresholds == approx([place], abs=0.005)


def test_two_kinks():
    _, _, z, s, _ = draw(3, 60)
    y = np.clip(s, -0.5, 0.6) + 0.1 * z
    fit = ThresholdRegression(y, state=s, shape="kink", n_regimes=3).fit()

    def objective(cuts):
        return ssr(y, np.c_[plain.kink(s, cuts), np.ones(60)])

    start = min(plain.allowed(s, 2, 9), key=objective)
    best = minimize(objective, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert fit.ssr == approx(best.fun, rel=1e-8)
    assert fit.params.to_numpy()[:3] == approx([0, 1, 0], abs=0.15)


def test_a_kink_in_an_autoregression_takes_the_place_of_its_lag(real):
    fit = ThresholdAR(real["sunspots"].rename("y"), 3, 2, shape="kink").fit()
    y, x, s = lagged(real["sunspots"], 3, 2)
    assert list(fit.params.index) == ["y.L2[0]", "y.L2[1]", "const", "y.L1", "y.L3"]
    assert fit.ssr == approx(ssr(y, np.c_[x, plain.kink(s, fit.thresholds)]))
    assert fit.predict(real["sunspots"]).dropna().to_numpy() == approx(fit.fittedvalues.to_numpy())


@pytest.mark.parametrize("seed", range(6))
@few_clusters
def test_logistic_beats_a_fine_grid(seed):
    """Two steps of different speed give the surface several local minima."""
    _, x, z, s, entity = draw(seed, 100)
    y = expit(3 * (s + 0.6)) - 0.8 * expit(30 * (s - 0.5)) * (x - 1) + 0.4 * z
    effects = seed % 2 == 1
    switching = x[:, None] if effects else np.column_stack([np.ones(100), x])
    within = plain.annihilator(plain.dummies(entity)) if effects else np.eye(100)
    options = {"entity": entity, "entity_effects": True} if effects else {}
    fit = ThresholdRegression(y, x, state=s, shape="logistic", **options).fit()

    def objective(c, speed):
        return ssr(within @ y, within @ plain.logistic(switching, s, c, speed))

    places = np.linspace(*np.sort(s)[[14, 84]], 70)
    grid = min(objective(c, v) for c in places for v in np.geomspace(0.2, 100, 16))
    assert fit.ssr == approx(objective(*fit.thresholds, *fit.speeds))
    assert fit.ssr <= min(
        grid, ThresholdRegression(y, x, state=s, **options).fit().ssr * (1 + 1e-9)
    )


@pytest.mark.parametrize("orders", [(2, 1), (1, 2)])
def test_logistic_with_two_orders(real, orders):
    fit = ThresholdAR(real["sunspots"], orders, 2, shape="logistic").fit()
    y, x, s = lagged(real["sunspots"], 2, 2)
    columns = [*range(1 + orders[0]), *range(3, 4 + orders[1])]

    def objective(c, speed):
        return ssr(y, plain.logistic(x, s, c, speed)[:, columns])

    assert fit.ssr == approx(objective(*fit.thresholds, *fit.speeds))
    assert fit.ssr <= min(objective(c, v) for c in range(12, 90, 3) for v in (0.02, 0.05, 0.2, 1))


def test_two_logistic_transitions_of_a_long_sample():
    _, _, e, s, _ = draw(0, 4000)
    y = 2 * expit(6 * (s + 0.6)) - 3 * expit(12 * (s - 0.5)) + 0.2 * e
    fit = ThresholdRegression(y, state=s, shape="logistic", n_regimes=3).fit()
    assert fit.params.to_numpy() == approx([0, 2, -1], abs=0.08)
    for ends, truth in (
        (fit.threshold_conf_int(0.001), [-0.6, 0.5]),
        (fit.speed_conf_int(0.001), [6, 12]),
    ):
        assert (ends[:, 0] < truth).all() and (truth < ends[:, 1]).all()
        assert (np.ptp(ends, axis=1) < 0.3 * np.abs(truth)).all()


def test_a_logistic_that_is_a_jump_says_so():
    _, _, e, s, _ = draw(0, 300)
    y = 2 * (s > 0.2) + 0.3 * e
    jump, fit = (ThresholdRegression(y, state=s, shape=name).fit() for name in ("jump", "logistic"))
    assert "in effect a jump" in fit.summary().extra_txt and "in effect a jump" in repr(fit)
    assert fit.speed_conf_int()[0, 1] == np.inf and np.isnan(fit.threshold_bse).all()
    assert fit.bse.to_numpy() == approx(jump.bse.to_numpy(), rel=0.02)
    lower, upper = fit.threshold_conf_int()[0]
    assert 0.15 < lower <= 0.2 <= upper < 0.25


def test_a_known_logistic_threshold_leaves_the_speed_to_estimate():
    _, _, e, s, _ = draw(0, 500)
    fit = ThresholdRegression(expit(3 * s) + 0.1 * e, state=s, shape="logistic", thresholds=0).fit()
    lower, upper = fit.speed_conf_int()[0]
    assert fit.thresholds == approx([0]) and 2 < lower < 3 < upper < 4
    assert [row[0] for row in fit.summary().tables[1].data[1:]] == ["speed 1"]


@pytest.mark.parametrize("shape", ["jump", "kink", "logistic"])
def test_units_do_not_matter(shape):
    y, x, z, s, _ = draw(4, 200)
    one = ThresholdRegression(y, x, state=s, common=z, shape=shape).fit()
    two = ThresholdRegression(
        1e-6 * y + 1, 1e8 * x, state=1e3 * s + 1e7, common=z - 1e5, shape=shape
    ).fit()
    assert two.ssr == approx(1e-12 * one.ssr, rel=1e-6)
    assert (two.threshold_conf_int() - 1e7) / 1e3 == approx(one.threshold_conf_int(), abs=1e-4)
    assert two.tvalues["z1"] == approx(one.tvalues["z1"], rel=1e-4)
    assert two.test_regimes(99, 0).statistic == approx(one.test_regimes(99, 0).statistic, rel=1e-5)


def test_a_grid():
    y, x, _, s, _ = draw(5, 200)
    grid, both = np.array([3, -0.5, 0.1, 0.7]), np.column_stack([np.ones(200), x])
    fit = ThresholdRegression(y, x, state=s, grid=grid).fit()
    assert (fit.ssr, *fit.thresholds) == approx(
        min((ssr(y, plain.jump(both, s, [c])), c) for c in grid[1:])
    )
    assert "1 of the 4 values of the grid" in fit.summary().extra_txt
    exact, coarse = (ThresholdRegression(y, x, state=s, grid=count).fit() for count in (None, 7))
    lower, upper = coarse.threshold_conf_int()[0]
    assert coarse.ssr > exact.ssr and lower <= exact.thresholds[0] <= upper


@pytest.mark.parametrize("options", [{}, {"common": True}, {"shape": "kink"}])
@few_clusters
def test_chunks_do_not_matter(monkeypatch, options):
    y, x, z, s, entity = draw(6, 300, 2)
    options = options | {"common": z, "entity": entity, "entity_effects": True} if options else {}
    whole = ThresholdRegression(y, x, state=s, **options).fit()
    monkeypatch.setattr(batched_linalg, "_CHUNK_ENTRIES", 50)
    monkeypatch.setattr(batched_linalg, "_LARGE", 1)
    parts = ThresholdRegression(y, x, state=s, **options).fit()
    assert parts.threshold_conf_int() == approx(whole.threshold_conf_int())
    assert parts.ssr == approx(whole.ssr)


def test_many_regimes_with_a_common_regressor():
    _, x, z, s, _ = draw(7, 1500)
    steps = np.quantile(s, np.arange(1, 6) / 6)
    y = 3 * (np.searchsorted(steps, s) % 2) + z + 0.2 * x
    fit = ThresholdRegression(y, state=s, common=z, n_regimes=6, trim=0.1).fit()
    assert fit.thresholds == approx(steps, abs=0.01)
