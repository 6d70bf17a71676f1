"""A lag of the response is known by its values, in any monotone form, and nothing else is."""

import numpy as np
import pytest

from sdcp_sm.shared.lagged_response import lag_orders, lag_within_effects

FORMS = {
    "itself": lambda lag: lag,
    "float32": lambda lag: lag.astype(np.float32),
    "rounded": lambda lag: lag.round(1),
    "other units": lambda lag: 3 - 100 * lag,
    "centred by entity": lambda lag: lag - lag.mean(axis=1, keepdims=True),
    "ranked by period": lambda lag: lag.argsort(axis=0).argsort(axis=0),
    "winsorised": lambda lag: lag.clip(*np.quantile(lag, [0.1, 0.9])),
    "exponential": lambda lag: np.exp(lag / lag.std()),
    "dummy": lambda lag: lag > np.median(lag),
}


def series(rho=0.5, spread=1.0, drift=0.0, shape=(200, 10), seed=0):
    """Return a response, and a persistent regressor that drives it."""
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((2, *shape))
    for t in range(1, shape[1]):
        x[:, t] += 0.9 * x[:, t - 1]
        y[:, t] += rho * y[:, t - 1] + 0.5 * x[:, t] + drift
    levels = spread * rng.standard_normal((shape[0], 1))
    return y + levels, x + levels


def orders(variables, y):
    entity, time = np.indices(y.shape).reshape(2, -1)
    flat = [np.broadcast_to(each, y.shape).ravel() for each in variables]
    return lag_orders(flat, y.ravel(), entity, time).tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rho", [-0.5, 0, 0.5, 1])
def test_each_form_of_each_lag(form, rho):
    y, _ = series(rho)
    assert orders([FORMS[form](y[:, 2 - k : -k]) for k in (1, 2)], y[:, 2:]) == [1, 2]


def test_a_response_that_never_falls_and_entities_that_never_cross():
    y, x = series(1, 1e6, 20)
    assert orders([y[:, :-1], x[:, 1:]], y[:, 1:]) == [1, 0]


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5, 1])
@pytest.mark.parametrize("spread", [0, 1000])
@pytest.mark.parametrize("shape", [(200, 5), (8, 8), (1, 300)])
def test_other_variables_are_not_lags(rho, spread, shape):
    y, x = series(rho, spread, shape=shape)
    y[:, 2] -= 50
    years = np.eye(shape[1])
    others = [x, y, np.exp(y / 1000), y[:, :1], np.arange(shape[1]), *years[:5]]
    assert not any(orders(others, y))


def test_shuffled_rows_with_gaps_and_missing_values():
    y, x = series()
    lag = np.c_[np.full(200, np.nan), y[:, :-1]]
    entity, year = np.indices(y.shape).reshape(2, -1)
    rows = np.random.default_rng(1).permutation(y.size)[:1400]
    variables, response = [x.ravel()[rows], 2 * lag.ravel()[rows]], y.ravel()[rows]
    found = lag_within_effects(variables, response, [year[rows], entity[rows]], None)
    assert found == pytest.approx((1, 7))
    assert lag_within_effects(variables, response, [year[rows]], year[rows]) is None


def test_gaps_that_the_data_do_not_show():
    y, _ = series()
    kept = np.random.default_rng(1).uniform(size=y[:, 1:].shape) > 0.1
    entity = np.indices(kept.shape)[0][kept]
    assert lag_orders([y[:, :-1][kept]], y[:, 1:][kept], entity).tolist() == [1]
