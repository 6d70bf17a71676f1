from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from sdcp_sm_bootstraps import dependent_wild, sdcp_multipliers

import sdcp_sm
from sdcp_sm.testing import parametrize_with_checks


# On top of a two-way variance, multipliers that are correlated count the dependence twice.
@parametrize_with_checks("sdcp-sm-bootstraps", expected_failures={"dependent-wild": ["two_way"]})
def test_parts(part, check):
    check(part)


def multipliers(scheme, time):
    scan = SimpleNamespace(
        state=time,
        time=time,
        nobs=time.size,
        n_units=time.size,
        multiplier_sup=lambda draw, reps: draw(reps),
    )
    return scheme.function(scan, 100_000, np.random.default_rng(0))


def test_mammens_moments():
    draws = sdcp_multipliers()[0].function(np.random.default_rng(0), 500_000)
    assert [np.mean(draws**k) for k in (1, 2, 3)] == pytest.approx([0, 1, 1], abs=0.015)


def test_webbs_six_points():
    draws = sdcp_multipliers()[1].function(np.random.default_rng(0), 500_000)
    assert np.unique(draws).size == 6
    assert [np.mean(draws**k) for k in (1, 2, 4)] == pytest.approx([0, 1, 7 / 6], abs=0.01)


@pytest.mark.parametrize("name", ["mammen", "webb"])
def test_the_multipliers_serve_the_threshold_models(name):
    y = sdcp_sm.simulation.paper_process("table5").simulate(300, 0)
    assert sdcp_sm.hansen_test(y, bootstrap=name, reps=199, rng=0).pvalue < 0.05


def test_correlation_follows_time_and_its_gaps():
    time = np.array([7, 3, 30, 4, 9])
    expected = np.maximum(1 - np.abs(time[:, None] - time) / 8, 0)
    np.testing.assert_allclose(np.cov(multipliers(dependent_wild(8), time).T), expected, atol=0.02)


def test_correlated_errors_raise_the_critical_value():
    errors = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(2000))
    model = sdcp_sm.ChangePointModel(errors, state=np.arange(2000))
    wild, dependent = (
        model.fit(bandwidth=500, bootstrap=name, cov_type="HC", rng=0)
        for name in ("wild", "dependent-wild")
    )
    assert dependent.critical_value > 1.4 * wild.critical_value


def test_bad_length():
    with pytest.raises(ValueError, match="length"):
        dependent_wild(0)
