"""The quantities behind a threshold model's intervals and tests, against their formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, special

from sdcp_sm import DataWarning, ThresholdAR, ThresholdRegression, hansen_test
from sdcp_sm.threshold.estimation.logistic import _joint_bounds
from sdcp_sm.threshold.estimation.search import conditional_ssr
from sdcp_sm.threshold.inference import bootstrap, intervals
from sdcp_sm.threshold.inference.error_model import Independent
from sdcp_sm.threshold.inference.satterthwaite import working_sd
from tests import plain
from tests.values.fits import firms, voters

N = 150
S, X, E = np.random.default_rng(0).standard_normal((3, N))


def kink_profile(fit, j):
    """Return the sums of squares as one of two thresholds moves, and the pairs that were tried."""
    own = fit._record.estimate
    where = own.design.candidates[own.design.feasible(fit.thresholds, j)]
    found = conditional_ssr(own.design, own.transition, j, where) * fit.ssr / own.scaled_ssr
    return found, [np.where(np.arange(2) == j, value, fit.thresholds) for value in where.values]


def test_hansens_variance_ratio_on_tied_states():
    frame = voters(1.0)[::4].sort_values("age")
    y, age, n = frame["y"].to_numpy(), frame["age"].to_numpy(), len(frame)
    fit = ThresholdRegression(y, state=age).fit()
    u = (np.arange(n) + 0.5 - np.sum(age <= fit.thresholds[0])) / (0.5 * n**0.8 + 5)
    kernel = [plain.epanechnikov(u[age == each]).mean() for each in age]
    squares = fit.resid.to_numpy() ** 2
    expected = np.average(squares, weights=kernel) / squares.mean()
    found = intervals.eta_squared(fit._record.estimate, 0, Independent(n))
    assert found == approx((expected, expected))


def test_the_working_model_of_weights_is_a_regression_of_logs():
    weights = np.exp(2 * X)
    fit = ThresholdRegression((S > 0) + E * weights**-0.25, state=S, weights=weights).fit()
    estimate = fit._record.estimate
    roots, sizes = estimate.design.data.root_weights, np.abs(estimate.residuals)
    power = np.polyfit(np.log(roots), np.log(sizes + 1e-3 * np.median(sizes)), 1)[0]
    assert 0.2 < power < 0.8
    assert working_sd(estimate) == approx(roots**power)


def test_a_logistic_fit_is_nonlinear_least_squares():
    s, y = S, 70 - 50 * special.expit(2 * S) + 8 * E
    fit = ThresholdRegression(y, state=s, shape="logistic").fit()

    def mean(s, low, high, threshold, speed):
        return low + (high - low) * special.expit(speed * (s - threshold))

    best = optimize.curve_fit(mean, s, y, [70, 20, 0, 2], xtol=1e-14, ftol=1e-14)[0]
    assert [*fit.params, *fit.thresholds, *fit.speeds] == approx(best, rel=1e-5)


@pytest.mark.parametrize("speed", [3, 30])
def test_logistic_profiles_are_least_at_the_estimate_and_give_the_interval(speed):
    y = 3 * special.expit(speed * S) + 0.1 * E
    fit = ThresholdRegression(y, state=S, shape="logistic").fit()
    estimates = fit.thresholds[0], np.log(fit.speeds[0])
    profiles = intervals.logistic_profiles(fit._record.estimate, 0)
    for profile, estimate in zip(profiles, estimates, strict=True):
        assert profile.values[profile.ratios.argmin()] == approx(estimate, abs=1e-9)

    def ratio(threshold):
        def ssr(log_speed):
            step = special.expit(np.exp(log_speed) * (S - threshold))
            return plain.ssr(y, sm.add_constant(step))

        around = estimates[1] + np.array([-1, 1])
        return N * (
            optimize.minimize_scalar(ssr, bounds=around, method="bounded").fun / fit.ssr - 1
        )

    critical = fit._record.threshold_interval(0, 0.05, False).critical
    ends = fit.threshold_conf_int(robust=False)[0]
    # The ends are interpolated in a profile that is itself minimised on a grid.
    assert [ratio(end) for end in ends] == approx([critical] * 2, rel=0.1)


def test_two_logistic_transitions_leave_the_middle_regime_its_rows():
    y = special.expit(6 * (S + 0.6)) + special.expit(6 * (S - 0.6)) + 0.05 * E
    fit = ThresholdRegression(y, state=S, shape="logistic", n_regimes=3, trim=0.2).fit()
    estimate = fit._record.estimate
    (_, highest), (lowest, _) = _joint_bounds(estimate.design, estimate.transition)[:2]
    assert np.sum((highest < S) & (lowest >= S)) in (30, 31)


@pytest.mark.parametrize(("flat", "j"), [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1)])
def test_the_profile_of_one_kink_among_two_with_a_flat_regime(flat, j):
    def design(thresholds):
        ends = [-np.inf, *thresholds, np.inf]
        return np.column_stack([S**0, *(S.clip(*ends[k : k + 2]) for k in range(3) if k != flat)])

    y = design([-0.5, 0.5]) @ [0, 2, -1] + 0.2 * E
    fit = ThresholdRegression(y, state=S, shape="kink", n_regimes=3, flat=flat).fit()
    found, trials = kink_profile(fit, j)
    assert found == approx([plain.ssr(y, design(trial)) for trial in trials])


@pytest.mark.parametrize("j", [0, 1])
def test_the_profile_of_a_kink_between_two_plateaus(j):
    y = 2 * S.clip(-0.5, 0.5) + 0.2 * E
    fit = ThresholdRegression(y, state=S, shape="kink", n_regimes=3, flat=[0, 2]).fit()
    found, trials = kink_profile(fit, j)
    assert found == approx([plain.ssr(y, sm.add_constant(S.clip(*trial))) for trial in trials])


def test_draws_by_cells_in_a_long_sample_have_the_law_of_draws_by_rows(monkeypatch):
    series = np.random.default_rng(1).standard_normal(600)
    assert bootstrap._effective_rows(series) == approx(np.sum(series**2) ** 2 / np.sum(series**4))
    by_rows = hansen_test(series, reps=3000, rng=0)
    monkeypatch.setattr(bootstrap, "LONG_SAMPLE", 0)
    monkeypatch.setattr(bootstrap, "MIN_EFFECTIVE_ROWS", 0)
    monkeypatch.delattr(bootstrap, "_row_draws")
    assert 0.05 < by_rows.pvalue < 0.95
    assert hansen_test(series, reps=3000, rng=0).pvalue == approx(by_rows.pvalue, abs=0.04)


@pytest.mark.filterwarnings("ignore::sdcp_sm.DataWarning")
def test_the_default_lags_are_fewer_than_an_entitys_periods():
    frame = firms().query("year > 1951")
    options = {"state": frame["capital"], "entity": frame["firm"], "time": frame["year"]}
    model = ThresholdRegression(frame["y"], **options)
    expected = model.fit("HAC", cov_kwds={"maxlags": 2}).bse.to_numpy()
    assert model.fit("HAC").bse.to_numpy() == approx(expected)


def test_rounding_error_far_from_zero_is_no_noise():
    with pytest.warns(DataWarning, match="exact"):
        fit = ThresholdRegression(1e12 + X * (1 + (S > 0)), X, state=S).fit()
        assert fit.tvalues.isna().all()


def test_each_regressor_needs_rows_of_its_own():
    # Eight coefficients, two regimes, and four rows to spare.
    with pytest.raises(ValueError, match="At least 14 observations"):
        ThresholdAR(E[:14], exog=np.c_[S, X][:14]).fit()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_effects_absorb_a_kinks_state_in_any_units(scale):
    firm, year = np.arange(N) // 10, np.arange(N) % 10
    age, weights = scale * (year + S[firm]), np.exp(X)
    with pytest.raises(ValueError, match="absorb `state`"):
        ThresholdRegression(E, state=age, shape="kink", absorb=[firm, year], weights=weights).fit()


@pytest.mark.filterwarnings("ignore::sdcp_sm.DataWarning")
def test_forecasts_go_on_in_single_steps_after_a_gap():
    time = np.delete(np.arange(200), np.arange(2, 200, 4))
    assert time[-2:].tolist() == [197, 199]
    fit = ThresholdAR(E, time=time, missing="drop").fit()
    assert fit.forecast(3, reps=10).index.tolist() == [200, 201, 202]


@pytest.mark.filterwarnings("ignore::sdcp_sm.DataWarning")
def test_three_dates_after_a_gap_show_the_calendar():
    months = pd.date_range("2000", periods=202, freq="MS")
    kept = np.flatnonzero(np.arange(200) % 4 != 0)
    fit = ThresholdAR(E, time=months[kept], missing="drop").fit()
    assert list(fit.forecast(2, reps=10).index) == list(months[200:])
