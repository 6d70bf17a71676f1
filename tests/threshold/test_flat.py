"""Kinks with a flat regime: plateaus and hockey sticks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from sdcp_sm import ThresholdRegression
from tests.threshold import plain

S, E = np.random.default_rng(0).normal(size=(2, 120))


def columns(thresholds, flat):
    ends = [-np.inf, *thresholds, np.inf]
    slopes = [S.clip(ends[j], ends[j + 1]) for j in range(len(ends) - 1) if j not in flat]
    return np.column_stack([np.ones(S.size), *slopes])


@pytest.mark.parametrize("flat", [[0], [1], [0, 2], [2]])
@pytest.mark.parametrize("effects", [False, True])
def test_the_search_is_least_squares(flat, effects):
    labels = [np.arange(120) // 10, np.arange(120) % 5]
    extra = np.hstack([plain.dummies(each) for each in labels]) if effects else np.empty((120, 0))
    for count in range(max(max(flat), 1), 3):
        y = columns([-0.4, 0.5][:count], flat).sum(axis=1) + 0.2 * E
        options = {"n_regimes": count + 1, "flat": flat, "absorb": labels if effects else None}
        fit = ThresholdRegression(y, state=S, shape="kink", trim=0.25, **options).fit()

        def ssr(at, y=y):
            return plain.ssr(y, np.hstack([columns(at, flat), extra]))

        assert fit.ssr == pytest.approx(ssr(fit.thresholds))
        assert fit.ssr <= min(map(ssr, list(plain.allowed(S, count, 30))[:: count**2])) + 1e-9


@pytest.mark.parametrize("flat", [0, 1])
def test_it_equals_nonlinear_least_squares(flat):
    def mean(s, slope, level, c):
        return level + slope * (np.minimum if flat else np.maximum)(s - c, 0)

    s = np.round(2 * S) / 2  # The kink lies between two states, where the sum of squares is smooth.
    y = mean(s, 2, 5, 0.2) + 0.1 * E
    fit = ThresholdRegression(y, state=s, shape="kink", flat=flat).fit("nonrobust")
    best, covariance = curve_fit(mean, s, y, [2, 5, 0.2], xtol=1e-13, ftol=1e-13)
    assert list(fit.params.index) == [f"state[{1 - flat}]", "const"]
    assert_allclose([*fit.params, *fit.thresholds], best, rtol=1e-6)
    assert_allclose([*fit.bse, *fit.threshold_bse], np.sqrt(np.diag(covariance)), rtol=1e-4)
    far = fit.get_prediction(state=[4 * flat - 2])
    assert_allclose([*far.predicted_mean, *far.se_mean], [best[1], fit.bse["const"]])
    robust = fit.model.fit()
    assert_allclose(robust.bse, fit.bse, rtol=0.3)
    assert robust.threshold_conf_int()[0, 0] < 0.2 < robust.threshold_conf_int()[0, 1]
    assert f"held at zero in regime {flat}" in robust.summary().extra_txt
    assert robust.test_regimes(99, 0).pvalue <= 0.01


def test_a_straight_line_has_no_plateau():
    fit = ThresholdRegression(S + E, state=S, shape="kink", flat=1).fit()
    free = ThresholdRegression(S + E, state=S, shape="kink").fit()
    assert fit.test_regimes(99, 0).pvalue == pytest.approx(free.test_regimes(99, 0).pvalue)


@pytest.mark.parametrize(
    "options",
    [
        {"flat": 0, "shape": "jump"},
        {"flat": 2},
        {"flat": -1},
        {"flat": 0.5},
        {"flat": True},
        {"flat": "upper"},
        {"flat": [0, 1]},
        {"flat": [1, 2], "n_regimes": 3},
        {"flat": 0, "n_regimes": 1},
    ],
)
def test_bad_input(options):
    with pytest.raises((ValueError, TypeError), match="`flat`"):
        ThresholdRegression(E, state=S, **{"shape": "kink"} | options)
