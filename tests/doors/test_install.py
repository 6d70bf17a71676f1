"""The installed package runs its example from outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def python(*arguments, **options):
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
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
