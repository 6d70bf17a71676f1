from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from sdcp_sm_bootstraps import dependent_wild, sdcp_bootstrap_schemes

import sdcp_sm
from sdcp_sm.testing import check_bootstrap_scheme


@pytest.mark.parametrize("name", ["mammen", "webb", "dependent-wild"])
def test_contract_by_entry_point(name):
    check_bootstrap_scheme(name, n_series=100)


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
    draws = multipliers(sdcp_bootstrap_schemes()[0], np.arange(5))
    assert [np.mean(draws**k) for k in (1, 2, 3)] == pytest.approx([0, 1, 1], abs=0.015)


def test_webbs_six_points():
    draws = multipliers(sdcp_bootstrap_schemes()[1], np.arange(5))
    assert np.unique(draws).size == 6
    assert [np.mean(draws**k) for k in (1, 2, 4)] == pytest.approx([0, 1, 7 / 6], abs=0.01)


def test_webb_on_a_long_series_has_the_built_in_limit():
    model = sdcp_sm.ChangePointModel(np.random.default_rng(0).standard_normal(20_000))
    webb, wild = (model.fit(bootstrap=name, rng=0) for name in ("webb", "wild"))
    assert webb.critical_value == pytest.approx(wild.critical_value)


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
