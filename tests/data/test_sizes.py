"""The limits admit real use and refuse the rest, and a long panel's dummies stay sparse."""

import numpy as np
import pandas as pd
import pytest

from sdcp_sm import DynamicPanelThreshold, ThresholdVAR
from sdcp_sm.threshold.design.limits import require_draws, require_paths
from sdcp_sm.threshold.dynamic import mixed_rows
from sdcp_sm.threshold.prediction import impulse_response


class AdmittedError(Exception):
    """The call has passed its limit."""


@pytest.mark.parametrize(("series", "order", "steps"), [(4, 4, 40), (3, 12, 60), (8, 12, 60)])
def test_textbook_impulse_responses_are_admitted(monkeypatch, series, order, steps):
    def check(*arguments):
        require_paths(*arguments)
        raise AdmittedError

    monkeypatch.setattr(impulse_response, "require_paths", check)
    data = np.random.default_rng(0).standard_normal((700, series))
    with pytest.raises(AdmittedError):
        ThresholdVAR(data, order, thresholds=0).fit().impulse_response(steps)


def test_a_million_draws_of_a_system_are_refused():
    fit = ThresholdVAR(np.random.default_rng(0).standard_normal((300, 2))).fit()
    with pytest.raises(ValueError, match="`reps` is 1,000,000"):
        fit.test_regimes(10**6)
    require_draws(100_000, 8 * 97 * 700)


@pytest.mark.parametrize("options", [{}, {"shape": "kink"}, {"collapse": False}])
def test_sparse_dummies_give_the_numbers_of_dense_ones(monkeypatch, options):
    q, x, y = np.random.default_rng(0).standard_normal((3, 24, 150))
    for year in range(1, 24):
        y[year] += 0.5 * y[year - 1] + x[year] * (q[year] > 0) + np.abs(q[year]) + np.sin(year)
    year, firm = np.indices(y.shape)
    columns = {"y": y, "x": x, "q": q, "year": year, "firm": firm}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})[7:]
    options = options | {"state": "q", "entity": "firm", "time": "year", "common": "C(year)"}

    def numbers():
        fit = DynamicPanelThreshold.from_formula("y ~ x", data, instrument_lags=1, **options).fit()
        return [*fit.params, *fit.bse, *fit.thresholds, fit.test_regimes(9, rng=0).statistic]

    found = numbers()
    monkeypatch.setattr(mixed_rows, "SPARSE_SHARE", 0)
    np.testing.assert_allclose(found, numbers(), rtol=1e-6)
