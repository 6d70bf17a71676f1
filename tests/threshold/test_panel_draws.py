"""The bootstrap of a long panel has the law of the one that is made row by row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import hadamard

from sdcp_sm.shared import absorption
from sdcp_sm.threshold.inference import bootstrap, panel_draws
from tests.threshold.panels import firms, model

pytestmark = pytest.mark.filterwarnings("ignore:There are only")

D = firms(130, 6)
PANEL = {"entity": "firm", "time": "year"}
TWO = {"absorb": ["firm", "year"]}
#: The model's options, its `cov_type`, and the hands of a thousand draws.
CASES = {
    "pooled": (PANEL, None, 4),
    "entity effects": (PANEL | {"entity_effects": True}, None, 4),
    "weighted kink": (PANEL | TWO | {"weights": "w", "shape": "kink"}, None, 4),
    "logistic": (PANEL | TWO | {"shape": "logistic"}, None, 4),
    "three sets": (PANEL | {"absorb": ["firm", "cell", "market"], "n_regimes": 3}, None, 4),
    "no clusters": (TWO | {"regime_intercept": True}, "HC1", 4),
    "crossed clusters": (TWO | {"groups": "market"}, None, 1),
    "two-way": (TWO | {"groups": ["firm", "year"]}, None, 1),
    "HAC": (PANEL | TWO, "HAC", 4),
    "Driscoll-Kraay": (PANEL | TWO, "driscoll-kraay", 1),
}


@pytest.mark.parametrize("case", [*CASES, "iterative"])
def test_each_draw_is_a_regression_on_the_rows(case, monkeypatch):
    if case == "iterative":
        monkeypatch.setattr(absorption, "DIRECT_LEVELS", 0)
    options, cov_type, hands = CASES.get(case, CASES["three sets"])
    made, checked = panel_draws.PanelDraws.of, []

    def check(scan, multipliers, residuals, reps):
        maps = made(scan, multipliers, residuals, reps)
        w = multipliers.draw(np.random.default_rng(0), 2)
        hand, count = panel_draws._hands(scan, multipliers.blocks, reps)
        rows = hadamard(count)[:, None, hand] * w.T[:, multipliers.units.codes] * residuals
        left = scan.base.residuals(rows.reshape(2 * count, -1))
        u, ssr = maps.at(scan.all_moments().overlap, w)
        assert_allclose(u, scan.scores(left), atol=1e-7)
        assert_allclose(ssr, (left**2).sum(axis=1))
        checked.append(count)
        return maps

    monkeypatch.setattr(bootstrap, "LONG_SAMPLE", 0)
    monkeypatch.setattr(panel_draws.PanelDraws, "of", check)
    result = model(D, grid=20, **options).fit(cov_type).test_regimes(999, 0)
    assert checked == [hands]
    assert result.pvalue * 1000 == pytest.approx(round(result.pvalue * 1000))


@pytest.mark.parametrize("statistic", ["F", "LM"])
@pytest.mark.parametrize(
    "case", ["entity effects", "no clusters", "two-way", "HAC", "Driscoll-Kraay"]
)
def test_the_null_distribution_is_the_same(case, statistic, monkeypatch):
    (options, cov_type, _), laws = CASES[case], []
    fit = model(D, grid=20, **options).fit(cov_type)
    monkeypatch.setattr(bootstrap, "pvalue", lambda law, value: laws.append(law.draws))
    for seed, rows in enumerate([10**6, 0]):
        monkeypatch.setattr(bootstrap, "LONG_SAMPLE", rows)
        fit.test_regimes(1999, seed, statistic=statistic)
    assert laws[0].size == laws[1].size == 1999
    assert stats.ks_2samp(*laws).pvalue > 1e-4
