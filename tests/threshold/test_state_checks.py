"""Warnings of a state that is not what the model takes it for, and of simulations that mislead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sdcp_sm import DataWarning, ThresholdAR, ThresholdVAR, hansen_test
from tests.threshold.test_var import MACRO, Y

pytestmark = pytest.mark.filterwarnings("ignore:The fitted model is explosive")
FEW = {"reps": 40, "rng": 0}
GROWTH = Y["growth"]
NEAR_FILTERS = {
    "rounded": GROWTH.rolling(4).mean().round(1),
    "exponential": GROWTH.ewm(span=8).mean(),
    "annual": 100 * MACRO["realgdp"].pct_change(4),
    "level": np.log(MACRO["realgdp"]),
}


def autoregressions(*roots):
    rng = np.random.default_rng(0)
    return [lfilter([1], [1, -root], rng.standard_normal(200)) for root in roots]


@pytest.mark.parametrize("name", NEAR_FILTERS)
@pytest.mark.parametrize(("make", "y"), [(ThresholdVAR, Y), (ThresholdAR, GROWTH)])
def test_a_state_that_should_respond_to_the_shock(make, y, name):
    fit = make(y, state=NEAR_FILTERS[name], missing="drop").fit()
    with pytest.warns(DataWarning, match="all but determine the state"):
        default = fit.impulse_response(1, **FEW)
    assert_allclose(fit.impulse_response(1, state="observed", **FEW), default)


@pytest.mark.parametrize(
    "state",
    [MACRO["unemp"], MACRO["pop"], MACRO["quarter"], np.arange(len(Y)), 1 * (MACRO["unemp"] > 6)],
)
def test_a_state_from_outside_passes(state):
    ThresholdVAR(Y, state=state).fit().impulse_response(1, impulse=0, **FEW)


def test_a_centred_average_looks_ahead():
    options = {"state": GROWTH.rolling(7, center=True).mean(), "missing": "drop"}
    with pytest.warns(DataWarning, match="later values.*`delay` of at least 4"):
        assert "centred" in str(ThresholdVAR(Y, **options).fit().summary())
    ThresholdVAR(Y, delay=4, **options).fit()
    assert ThresholdVAR.select(Y, 1, **options).delay == 4


def test_selection_keeps_the_current_values_out_of_the_state():
    best = ThresholdVAR.select(Y, 2, state=NEAR_FILTERS["annual"], missing="drop")
    assert best.criteria.index.unique("delay").tolist() == [1, 2]


def test_a_state_that_shares_the_shocks_of_its_period():
    a, b, outside = autoregressions(0.5, 0.5, 0.5)
    y = np.column_stack([a, b])
    with pytest.warns(DataWarning, match="same period's residuals"):
        ThresholdVAR(y, 1, 0, state=outside + a).fit()
    ThresholdVAR(y, 1, 0, state=outside + a, exog=outside + a).fit()
    ThresholdVAR(y + 2 * (outside > 0)[:, None], 1, 0, state=outside).fit()


def test_a_state_is_not_labelled_as_a_series_that_it_is_not():
    assert "in state.L1" in repr(ThresholdVAR(Y, state=GROWTH.rolling(4).mean()).fit())
    assert "in infl.L1" in repr(ThresholdVAR(Y, state=Y["infl"]).fit())


@pytest.mark.parametrize(
    "test",
    [
        lambda y, state: hansen_test(y, state=state, **FEW),
        lambda y, state: ThresholdAR(y, state=state).fit().test_regimes(**FEW),
    ],
)
def test_two_persistent_series(test):
    walk, other, calm = autoregressions(1, 1, 0.5)
    with pytest.warns(DataWarning, match="near a unit root.*ThresholdVAR"):
        test(walk, other)
    for y, state in ((walk, None), (walk, calm), (calm, walk)):
        test(y, state)


def test_a_response_from_few_of_the_histories():
    fit = ThresholdVAR(Y, state=np.arange(len(Y)), thresholds=170).fit()
    with pytest.warns(DataWarning, match="only 10 of the 30 rows of regime 1"):
        fit.impulse_response(20, impulse=0, **FEW)


def test_an_explosive_autoregression():
    fit = ThresholdAR(autoregressions(1.05)[0], n_regimes=1).fit()
    fit.forecast(5, **FEW)
    fit.impulse_response(5, shock=1e9, **FEW)
    with pytest.warns(DataWarning, match="explosive"):
        fit.forecast(150, **FEW)
    with pytest.warns(DataWarning, match="explosive"):
        fit.impulse_response(150, shock=1e9, **FEW)
