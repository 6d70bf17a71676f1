from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import HealthCheck, settings

import sdcp_sm
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.simulation import paper_process

ROOT = Path(__file__).parents[1]
ECDC = ROOT.parent / "shared" / "data" / "ecdc_cases.csv"

matplotlib.use("agg")
settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def context(model, **options):
    """Return the scan of a fit, as its bootstrap scheme sees it."""
    seen = []
    spy = sdcp_sm.BootstrapScheme(
        "spy", lambda scan, reps, rng: seen.append(scan) or np.full(reps, 1e6)
    )
    with held_warnings():
        model.fit(bootstrap=spy, **options)
    return seen[0]


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "error::sdcp_sm.SdcpWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def register():
    """Register plugins for one test."""
    plugins = []
    yield lambda plugin: (plugins.append(plugin), sdcp_sm.register(plugin))
    for plugin in plugins:
        sdcp_sm.unregister(plugin)


@pytest.fixture
def tar():
    """A series whose mean jumps by -1.25 at 0.25."""
    return paper_process("table4", -0.5).simulate(600, rng=0)


@pytest.fixture
def dated(tar):
    return pd.Series(tar, pd.date_range("2001-01-01", periods=tar.size), name="rate")


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal(400)


@pytest.fixture(scope="session")
def real():
    macro = sm.datasets.macrodata.load_pandas().data
    spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    return {"sunspots": spots, "tbilrate": macro["tbilrate"], "unemp": macro["unemp"]}


@pytest.fixture(scope="session")
def ecdc():
    """Daily cases from the European Centre for Disease Prevention and Control, as published."""
    if not ECDC.exists():
        pytest.skip("../shared/data/ecdc_cases.csv is absent")
    frame = pd.read_csv(ECDC)
    return frame.set_index(pd.to_datetime(frame["dateRep"], dayfirst=True))
