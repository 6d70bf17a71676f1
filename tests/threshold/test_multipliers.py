"""`bootstrap=` governs the draws of every test of regimes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sdcp_sm
from sdcp_sm import DynamicPanelThreshold, Multipliers, ThresholdAR, ThresholdVAR, hansen_test
from sdcp_sm.threshold.inference import bootstrap
from tests.threshold.panels import firms, model

pytestmark = pytest.mark.filterwarnings("ignore:There are only")

D = firms(40, 8)
Y = np.random.default_rng(0).standard_normal((150, 2))
PANEL = {"entity": "firm", "time": "year"}
TWO = {"absorb": ["firm", "year"]}
#: The options of a regression, its `cov_type`, and the multipliers of one draw, if that is plain.
REGRESSIONS = {
    "rows": ({}, "HC1", len(D)),
    "clusters": (PANEL, "cluster", 40),
    "few clusters": ({"groups": "market"}, None, 6),
    "two-way": ({"groups": ["firm", "year"]}, None, 8),
    "HAC": (PANEL, "HAC", None),
    "Driscoll-Kraay": (PANEL, "driscoll-kraay", None),
    "effects by row": (TWO, "HC1", len(D)),
    "effects by cluster": (PANEL | TWO, None, 40),
    "weighted kink": (PANEL | TWO | {"weights": "w", "shape": "kink"}, None, 40),
}
NORMAL = Multipliers("normal", lambda rng, size: rng.standard_normal(size))


class Spy:
    """Skewed multipliers for the check of their moments, and then `later` ones, counted."""

    def __init__(self, later=None):
        self.later = later
        self.sizes = []
        self.part = Multipliers("spy", self.draw)

    def draw(self, rng, size):
        self.sizes.append(size)
        if self.later is None or len(self.sizes) == 1:
            return rng.exponential(size=size) - 1
        return np.full(size, self.later)

    @property
    def count(self):
        return sum(self.sizes[1:])


def null_draws(fit, part, monkeypatch, **options):
    laws = []
    monkeypatch.setattr(bootstrap, "pvalue", lambda law, value: laws.append(law.draws))
    fit.test_regimes(960, 0, bootstrap=part, **options)
    return laws[0]


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("case", REGRESSIONS)
def test_the_part_is_the_only_source_of_chance(case, long, monkeypatch):
    """Equal multipliers give equal draws, and a quadratic form grows with their square."""
    options, cov_type, units = REGRESSIONS[case]
    fit = model(D, grid=10, **options).fit(cov_type)
    if long:
        monkeypatch.setattr(bootstrap, "LONG_SAMPLE", 0)
        monkeypatch.setattr(bootstrap, "MIN_EFFECTIVE_ROWS", 0)
    spy = Spy(1.0)
    ones = null_draws(fit, spy.part, monkeypatch, statistic="LM")
    twos = null_draws(fit, Spy(2.0).part, monkeypatch, statistic="LM")
    assert_allclose(ones, ones[0])
    assert_allclose(twos, 4 * ones)
    assert units is None or spy.count == 960 * units


@pytest.mark.parametrize("case", ["clusters", "two-way", "effects by cluster", "Driscoll-Kraay"])
def test_a_long_panel_has_the_draws_of_a_short_one(case, monkeypatch):
    options, cov_type, _ = REGRESSIONS[case]
    fit = model(D, grid=10, **options).fit(cov_type)
    short = null_draws(fit, Spy().part, monkeypatch)
    monkeypatch.setattr(bootstrap, "LONG_SAMPLE", 0)
    assert_allclose(null_draws(fit, Spy().part, monkeypatch), short, rtol=1e-6)


def dynamic_panel():
    return DynamicPanelThreshold.from_formula("y ~ x", D, state="q", instrument_lags=1, **PANEL)


TESTS = {
    "hansen_test": lambda **k: hansen_test(Y[:, 0], **k),
    "AR": lambda **k: ThresholdAR(Y[:, 0]).fit().test_regimes(**k),
    "known thresholds": lambda **k: ThresholdAR(Y[:, 0], thresholds=[0, 1]).fit().test_regimes(**k),
    "VAR": lambda **k: ThresholdVAR(Y).fit().test_regimes(**k),
    "dynamic panel": lambda **k: dynamic_panel().fit().test_regimes(**k),
}


@pytest.mark.parametrize("name", TESTS)
def test_every_test_uses_and_names_them(name):
    spy = Spy()
    rng = np.random.default_rng(0)
    test = TESTS[name](reps=99, rng=rng, bootstrap=spy.part)
    replay = np.random.default_rng(0)
    replay.exponential(size=spy.count)
    assert spy.count and rng.random() == replay.random()
    assert test.bootstrap == "spy"
    assert "multipliers" in str(test) and "spy" in str(test) and "spy" in repr(test)
    default = TESTS[name](reps=99, rng=0)
    assert default.statistic == pytest.approx(test.statistic)
    assert "bootstrap" not in default.summary_frame()


@pytest.mark.parametrize("name", TESTS)
def test_what_is_no_law_of_multipliers_is_refused(name):
    scheme = sdcp_sm.BootstrapScheme("whole", lambda scan, reps, rng: np.ones(reps))
    with pytest.raises(ValueError, match="serves the jump test alone"):
        TESTS[name](bootstrap=scheme)
    with pytest.raises(sdcp_sm.PluginError, match="variance"):
        TESTS[name](bootstrap=Multipliers("wide", lambda rng, size: rng.normal(0, 2, size)))


def test_normal_multipliers_are_those_of_hansen_test():
    own = hansen_test(Y[:, 0], reps=499, rng=0)
    assert hansen_test(Y[:, 0], reps=499, rng=0, bootstrap=NORMAL).pvalue == own.pvalue


@pytest.mark.parametrize("name", ["mammen", "webb"])
def test_registered_names(name):
    pytest.importorskip("sdcp_sm_bootstraps")
    single = ThresholdAR(Y[:, 0]).fit().test_regimes(199, 0, bootstrap=name)
    system = ThresholdVAR(Y[:, 0]).fit().test_regimes(199, 0, recursive=False, bootstrap=name)
    assert single.bootstrap == name
    assert single.pvalue == pytest.approx(system.pvalue)
