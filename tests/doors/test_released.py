"""Programs written against a release keep working. released.json describes commit db2e1e6."""

import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sdcp_sm import ChangePointModel, DataWarning, ThresholdRegression, fit_many
from tests.conftest import ROOT
from tests.doors import interface

DRAWS = {"reps": 39, "rng": 0}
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


def firms():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((400, 3)), columns=["y", "x", "q"])
    return data.assign(firm=np.arange(400) // 8, a=rng.integers(2, size=400), b=data["x"].gt(0) * 1)


@pytest.mark.parametrize(
    "errors",
    [
        lambda d, g: ThresholdRegression.from_formula("y ~ x", d, state="q", groups=g).fit().bse,
        lambda d, g: (
            ChangePointModel.from_formula("y ~ 1", d, state="q", groups=g).fit(**DRAWS).scan["bse"]
        ),
        lambda d, g: fit_many(d, endog="y", state="q", groups=g, **DRAWS)["statistic"],
    ],
)
def test_three_groups_cluster_on_their_cells(errors):
    data = firms().assign(cell=lambda d: d.groupby(["firm", "a", "b"]).ngroup())
    with pytest.warns(DataWarning, match="not three-way"):
        found = errors(data, ["firm", "a", "b"])
    np.testing.assert_allclose(found, errors(data, "cell"))


@pytest.mark.parametrize("term", ["I(a ^ b)", "I(a ^ b ^ 0)", "I(1 * ((x > 0) ^ a))"])
def test_an_exclusive_or_of_dummies(term):
    data = firms().assign(either=lambda d: 1 * (d["a"] != d["b"]))
    found, expected = (
        ThresholdRegression.from_formula(f"y ~ {each}", data, state="q", thresholds=0).fit()
        for each in (term, "either")
    )
    np.testing.assert_allclose(found.predict(data), expected.fittedvalues)


@pytest.mark.parametrize("term", ["I(a ^ 2)", "I(firm ^ a)", "I(x ^ a)"])
def test_a_caret_as_a_power_is_refused(term):
    with pytest.raises(ValueError, match="write a power with"):
        ThresholdRegression.from_formula(f"y ~ {term}", firms(), state="q")


def test_a_singleton_keeps_its_row():
    data = firms().assign(firm=lambda d: d["firm"].mask(d.index == 5, 999))[::-1]
    options = {"state": "q", "entity": "firm", "entity_effects": True}
    fit, without = (
        ThresholdRegression.from_formula("y ~ x", rows, **options).fit("HC1")
        for rows in (data, data.drop(index=5))
    )
    assert fit.nobs == 399
    np.testing.assert_allclose(fit.bse, without.bse)
    pd.testing.assert_series_equal(fit.resid, without.resid.reindex(data.index, fill_value=0.0))
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, data["y"])
    np.testing.assert_array_equal(fit.regimes, data["q"] > fit.thresholds[0])
    pd.testing.assert_series_equal(fit.predict(data), fit.fittedvalues)
    errors = fit.get_prediction(data).summary_frame()["mean_se"]
    assert errors.index[errors.isna()].tolist() == [5]
