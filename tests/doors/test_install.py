"""The installed package runs its example from outside the checkout, and so does a plugin."""

import os
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT

OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def python(*arguments, **options):
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_example(route, tmp_path):
    pytest.importorskip("hatchling")
    if route == "wheel":
        python("-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    python("-m", "pip", "install", *OFFLINE, "--target", site, source)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import sdcp_sm; print(sdcp_sm.__file__)", **outside)
    assert (site / "sdcp_sm" / "py.typed").exists()
    assert "change point at 1898.5" in python("-m", "sdcp_sm", **outside)
    assert (tmp_path / "sdcp_example.png").read_bytes().startswith(b"\x89PNG")


def test_the_manuals_plugin_installs_and_passes_its_checks(tmp_path):
    pytest.importorskip("hatchling")
    page = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    folder = tmp_path / "my-parts"
    folder.mkdir()
    for name, text in re.findall(r":caption: (\S+)\n\n(.*?)```", page, re.DOTALL):
        (folder / name).write_text(text, "utf-8")
    site = tmp_path / "site"
    python("-m", "pip", "install", *OFFLINE, "--target", site, folder)
    (folder / "my_parts.py").unlink()
    paths = os.pathsep.join([str(site), str(ROOT)])
    inside = {"cwd": folder, "env": os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}}
    assert "29 passed" in python("-m", "pytest", "-q", **inside)
    printed = " ".join(python("use_my_parts.py", **inside).split())
    assert "The variance 'smoothed' comes from my-parts 0.1.0" in printed
    assert "uniform" in printed
