"""Programs written against a release keep working. released.json describes commit db2e1e6."""

import ast
import json
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.doors import interface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))
# Defaults that became None, which follows the fit. docs/upgrade.md has each.
FOLLOW_THE_FIT = {
    ("sdcp_sm.ChangePointModel.fit", "trim KEYWORD_ONLY 0.1"): "trim KEYWORD_ONLY None",
    (
        "sdcp_sm.ThresholdAR.fit",
        "cov_type POSITIONAL_OR_KEYWORD 'HC1'",
    ): "cov_type POSITIONAL_OR_KEYWORD None",
    (
        "sdcp_sm.ThresholdARResults.threshold_conf_int",
        "robust KEYWORD_ONLY False",
    ): "robust KEYWORD_ONLY None",
}


@pytest.fixture(scope="module")
def labels():
    return interface.labels()


def breaks(old, new):
    """List the ways in which a call that fitted `old` may not fit `new`."""
    positional = [[p for p in each if "POSITIONAL" in p] for each in (old, new)]
    faults = [f"lost or changed: {p}" for p in old if p not in new]
    if positional[1][: len(positional[0])] != positional[0]:
        faults.append("the positions moved")
    required = (p for p in new if p not in old and len(p.split()) == 2 and "VAR_" not in p)
    return faults + [f"newly required: {p}" for p in required]


def test_names_and_signatures():
    now = interface.signatures()
    assert not set(RELEASED["signatures"]) - set(now)
    released = {
        name: [FOLLOW_THE_FIT.get((name, p), p) for p in old or []]
        for name, old in RELEASED["signatures"].items()
    }
    faults = {name: breaks(old, now[name]) for name, old in released.items() if old}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize("name", RELEASED["labels"])
def test_attributes_and_labels(labels, name):
    old = RELEASED["labels"][name]
    assert [label for label in labels[name] if label in old] == old


@pytest.mark.parametrize(
    "changed",
    [
        lambda b=1, a=0: 0,
        lambda a=0, b=2: 0,
        lambda a=0, *, b=1: 0,
        lambda a=0, c=0, b=1: 0,
        lambda a=0, b=1, *, c: 0,
    ],
)
def test_a_break_is_noticed(changed):
    old = interface.signature(lambda a=0, b=1: 0)
    assert breaks(old, interface.signature(changed))
    assert not breaks(old, interface.signature(lambda a=0, b=1, c=2, *, d=3: 0))


def test_no_call_has_seven_positional_arguments():
    long = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "sdcp_sm").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and len(node.args) >= 7
    ]
    assert not long
