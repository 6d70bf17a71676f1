"""The registry, the parts' contracts, and the checks that authors run."""

import pickle
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import sdcp_sm
from sdcp_sm import (
    BootstrapScheme,
    ChangePointModel,
    Kernel,
    PluginError,
    PluginWarning,
    VarianceEstimator,
    testing,
)
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.parts.registry import TravellingParts, resolve

CELL = """
import numpy as np, sdcp_sm

class Mine:
    @sdcp_sm.hookimpl
    def sdcp_kernels(self):
        return [sdcp_sm.Kernel("mine", lambda u: 1 - u**3)]

sdcp_sm.register(Mine())
"""


def names():
    return list(sdcp_sm.list_parts()["name"])


def plugin(label, *kernels):
    return SimpleNamespace(__name__=label, sdcp_kernels=sdcp_sm.hookimpl(lambda: kernels))


def test_built_ins_are_listed():
    parts = sdcp_sm.list_parts().query("package == 'sdcp-sm'")
    assert parts.groupby("kind")["name"].apply(set).to_dict() == {
        "kernel": {"cui-yang-zhou", "epanechnikov", "triangular", "uniform", "biweight"},
        "variance": {"sandwich", "nadaraya-watson", "finite-sample"},
        "bootstrap": {"wild", "gaussian", "gumbel", "observed-states"},
    }
    assert set(parts["version"]) == {sdcp_sm.__version__}


def test_a_cell_run_twice_then_edited_then_undone(tar):
    cell = {}
    exec(CELL, cell)
    exec(CELL, cell)
    assert names().count("mine") == 1
    assert "'mine' comes from Mine" in ChangePointModel(tar).fit(kernel="mine").summary().extra_txt
    with pytest.warns(PluginWarning, match="replaces"):
        exec(CELL.replace("**3", "**4"), cell)
    for _ in range(2):
        sdcp_sm.unregister(cell["Mine"]())
    assert "mine" not in names()


def test_two_parts_with_one_name(register, tar):
    model = ChangePointModel(tar)
    default = model.fit(rng=0).statistic
    with pytest.warns(PluginWarning, match="'sdcp-sm' and 'rival'"):
        register(plugin("rival", Kernel("epanechnikov", np.ones_like)))
    with pytest.raises(ValueError, match="ambiguous"):
        model.fit(kernel="epanechnikov")
    rival, uniform = (model.fit(kernel=name) for name in ("rival:epanechnikov", "uniform"))
    assert rival.statistic == pytest.approx(uniform.statistic)
    assert model.fit(rng=0).statistic == pytest.approx(default)


def test_rubbish_is_named(register):
    with pytest.warns(PluginWarning, match="'junk'.*42"):
        register(plugin("junk", 42))
    with pytest.raises(TypeError, match="hookimpl"):
        register(SimpleNamespace(sdcp_kernels=list))
    with pytest.raises(TypeError, match="sdcp_kernel'"):
        register(SimpleNamespace(sdcp_kernel=sdcp_sm.hookimpl(lambda: [])))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Install packages with the given sources, and start from a registry that has not loaded."""

    def install(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
            (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
            package = name.replace("_", "-")
            (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
            (info / "entry_points.txt").write_text(f"[sdcp_sm]\n{name[:4]} = {name}\n")
            made.append(name)
        monkeypatch.syspath_prepend(tmp_path)

    made = []
    monkeypatch.setattr("sdcp_sm.parts.registry._sources", [])
    yield install
    for name in made:
        sys.modules.pop(name, None)


HOOK = "import sdcp_sm\n@sdcp_sm.hookimpl\ndef sdcp_kernels():\n    return {}\n"
GOOD = HOOK.format("[sdcp_sm.Kernel('good', lambda u: 1 - u)]")


@pytest.mark.parametrize(
    ("switch", "loaded", "skipped"),
    [
        ("", True, 2),
        ("1", False, 0),
        ("good,broken", False, 1),
        (" Good_One ", False, 2),
        ("good.one", False, 2),
    ],
)
def test_entry_points(installed, monkeypatch, switch, loaded, skipped):
    installed(
        good_one=GOOD,
        broken="import no_such_module",
        junk=HOOK.format("'rubbish'"),
        nothing=HOOK.format("None"),
    )
    monkeypatch.setenv("SDCP_SM_DISABLE_PLUGINS", switch)
    with held_warnings() as notices:
        assert ("good" in names()) == loaded
    assert [kind for _, kind in notices] == [PluginWarning] * skipped
    assert any("'junk'" in text for text, _ in notices) == (switch != "1")


def test_an_interrupted_load_starts_again(installed, tmp_path):
    once = tmp_path / "seen"
    slow = f"import os\nif not os.path.exists({str(once)!r}):\n    raise KeyboardInterrupt\n"
    installed(good_one=slow + GOOD)
    with pytest.raises(KeyboardInterrupt):
        names()
    once.touch()
    assert names().count("good") == names().count("uniform") == 1


def test_a_packages_name_has_many_spellings(installed):
    installed(good_one=GOOD)
    assert resolve("kernel", "Good_One:good").name == "good"
    sdcp_sm.unregister("good_one")
    assert "good" not in names()


def test_parts_travel_to_a_worker_and_do_not_stay(register, monkeypatch):
    lock = threading.Lock()
    register(mine := plugin("mine", Kernel("mine", lambda u: 1 - u)))
    register(plugin("stuck", Kernel("stuck", lambda u: 1 - u + lock.locked())))
    parts = pickle.loads(pickle.dumps(TravellingParts()))
    sdcp_sm.unregister(mine)
    monkeypatch.setattr("os.getpid", lambda: -1)
    with parts.available():
        assert names().count("mine") == 1
    assert "mine" not in names()


FAULTS = {
    "NaN": lambda size: np.full(size, np.nan),
    "shape": lambda size: np.ones(size + 1),
    "ZeroDivisionError": lambda size: 1 / 0,
    "negative|positive integral": lambda size: -np.ones(size),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("argument", ["kernel", "variance", "bootstrap"])
def test_a_faulty_part_is_named(tar, argument, fault):
    make = FAULTS[fault]
    part = {
        "kernel": Kernel("bad", lambda u: make(u.size)),
        "variance": VarianceEstimator("bad", lambda scan: make(scan.grid.size)),
        "bootstrap": BootstrapScheme("bad", lambda scan, reps, rng: make(reps)),
    }[argument]
    with pytest.raises(PluginError, match=f"'bad'.*({fault})"):
        ChangePointModel(tar).fit(**{argument: part})


def test_parts_get_time_order_and_cannot_write(tar):
    tar[5], seen = np.nan, []

    def spy(scan):
        seen.append(scan)
        scan.residuals[0] = 0

    with pytest.raises(PluginError, match="read-only"):
        ChangePointModel(tar, missing="drop").fit(variance=VarianceEstimator("spy", spy))
    assert (np.diff(tar[seen[0].time - 1]) > 0).all()
    assert not {5, 6} & set(seen[0].time)


def test_built_ins_pass_the_checks():
    for name in ("epanechnikov", "triangular", "uniform", "biweight"):
        assert testing.check_kernel(name) is None
    testing.check_kernel("cui-yang-zhou", published=True)
    testing.check_variance_estimator("sandwich", n_series=60)
    testing.check_bootstrap_scheme("wild", n_series=60)


@pytest.mark.parametrize(
    ("function", "published", "message"),
    [
        (lambda u: 1 / u, False, "infinite"),
        (lambda u: 1 / (u + 1e-9), False, "bounded"),
        (lambda u: np.maximum(0.5 - u, 0), False, "support"),
        (lambda u: u / u.sum(), False, "other points"),
        (lambda u: max(1 - u, 0), False, "failed"),
        (lambda u: u * (1 - u), True, r"int u K\(u\) du = 0"),
    ],
)
def test_check_kernel_fails(function, published, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_kernel(Kernel("bad", function), published=published)


def sandwich(scan):
    return scan.jump_variance(scan.residuals**2)


def normal(scan, reps, rng):
    return scan.multiplier_sup(lambda k: rng.standard_normal((k, scan.state.size)), reps)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda scan: sandwich(scan)[1:], "shape"),
        (lambda scan: np.sqrt(sandwich(scan)), "units"),
        (lambda scan: sandwich(scan) / 3, "times the variance"),
        (lambda scan: sandwich(scan) * np.random.default_rng().uniform(1, 1.1), "one seed"),
    ],
)
def test_check_variance_estimator_fails(function, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_variance_estimator(VarianceEstimator("bad", function), n_series=30)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda scan, reps, rng: normal(scan, 199, rng), "shape"),
        (lambda scan, reps, rng: normal(scan, reps, np.random.default_rng()), "one seed"),
        (lambda scan, reps, rng: normal(scan, reps, np.random.default_rng(0)), "two seeds"),
        (lambda scan, reps, rng: np.abs(rng.standard_normal(reps)), "size"),
        (lambda scan, reps, rng: 2 * normal(scan, reps, rng), "size"),
        (lambda scan, reps, rng: normal(scan, reps, rng) * scan.response.std(), "units"),
    ],
)
def test_check_bootstrap_scheme_fails(function, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_bootstrap_scheme(BootstrapScheme("bad", function), n_series=120)
