"""Columns of numbers, notes in LaTeX, and how tests, selections and searches print."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sdcp_sm
from sdcp_sm import ChangePointModel, DataWarning, ThresholdAR, ThresholdRegression, search_states
from sdcp_sm.report.notation import Notation, total
from sdcp_sm.report.notes import Note
from sdcp_sm.report.tables import Report
from sdcp_sm.threshold.dynamic.summary import _listed
from tests.conftest import ROOT

NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(e[-+]\d+)?")


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1, 3e4, 1e9, 1e20])
def test_a_column_has_one_count_of_decimals_and_loses_no_digit(unit):
    q, x, e = np.random.default_rng(0).standard_normal((3, 300))
    y = unit * (500 + x + 9 * (q > -0.6) + 30 * (q > 0.6) + e)
    state, x = unit * q, 1e3 * x
    jumps = ChangePointModel(y, x, state=state).fit(reps=99, rng=0)
    spread = ChangePointModel(unit * e * (1 + 9 * (q > 0)), state=state)
    regimes = ThresholdRegression(y, x, state=state, n_regimes=3).fit()
    smooth = ThresholdRegression(unit * (np.tanh(q) + e / 9), state=state, shape="logistic").fit()
    for fit in (jumps, spread.fit(target="volatility", reps=99, rng=0), regimes, smooth):
        for table in fit.summary().tables[1:]:
            for column in zip(*table.data[1:], strict=True):
                numbers = filter(None, map(NUMBER.fullmatch, column))
                assert len({(len(n[1] or ""), bool(n[2])) for n in numbers}) <= 1, column
    for fit, tables in ((jumps, slice(2, 3)), (regimes, slice(2, None))):
        printed = [row[1:3] for table in fit.summary().tables[tables] for row in table.data[1:]]
        coef, error = np.array(printed, dtype=float).T
        assert (np.abs(coef - fit.params) < 0.005 * fit.bse).all()
        assert error == approx(fit.bse.to_numpy(), rel=0.005, abs=0)
    ssr = re.search(r"SSR: +(\S+)", regimes.summary().as_text())[1]
    assert float(ssr) == approx(regimes.ssr, rel=1e-6, abs=0)


def test_notation():
    assert [total(v) for v in (113952.34, 1234567891.2, 1.2345678e-9)] == [
        "113952.3",
        "1234567891",
        "1.234568e-09",
    ]
    values = [1234.5, -0.012346, 0, np.nan, np.inf]
    assert [*map(Notation.of(values), values)] == ["1234.50000", "-0.01235", "0.00000", "", "inf"]
    assert Notation.of([2.0], errors=[1e-16])(2.0) == "2.000"
    assert Notation.of([])(0.0) == "0.000"


def facts():
    """Yield the literal text of every note's fact in the package, with X for what is filled in."""
    for path in (ROOT / "sdcp_sm").rglob("*.py"):
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source if "Note(" in source else "")):
            found = []
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Note":
                found = node.args[:1]
            elif isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "fact":
                found = [node.value]
            for fact in found:
                parts = fact.values if isinstance(fact, ast.JoinedStr) else [fact]
                yield "".join(p.value if isinstance(p, ast.Constant) else "X" for p in parts)


def test_no_fact_has_any_code():
    classes = [getattr(sdcp_sm, name) for name in sdcp_sm.__all__]
    names = {name for each in (sdcp_sm, *classes) for name in dir(each) if "_" in name.strip("_")}
    code = re.compile(rf"`|\w\(\)|[a-z]=|\b({'|'.join(names)})\b")
    texts = list(facts())
    assert len(texts) > 80
    assert not [text for text in texts if code.search(text)]


def test_only_latex_leaves_out_advice_and_only_ours(noise):
    groups = pd.Series(np.arange(400) // 4, name="test_site")
    summary = ChangePointModel(noise, state=np.sin(np.arange(400)), groups=groups).fit().summary()
    assert r"clustered by test\_site" in summary.as_latex()
    summary = Report([], [Note("Weak.", "See plot().")])
    summary.extra_txt += "\nSee my_code()."
    assert "plot()" in summary.as_text()
    assert "plot" not in summary.as_latex()
    assert r"See my\_code()." in summary.as_latex()


def test_the_state_is_never_cut_from_a_list():
    years = [f"C(year)[T.{year}]" for year in range(20)]
    assert _listed([*years, "g[T.a]", "q"], "q") == "C(year), g[T.a], q"
    assert _listed([*"abcdefghij", "q"], "q") == "a, b, c, d, e, f, g, h, q and 2 more"


def test_tests_print_as_tables(tar):
    for test in (sdcp_sm.tsay_test(tar), sdcp_sm.hansen_test(tar, reps=99, rng=0)):
        values = {name: value for name, value in vars(test).items() if value is not None}
        assert test.summary_frame().iloc[0].to_dict() == approx(values)
        for text in (str(test), repr(test), test._repr_html_(), test.summary().as_latex()):
            assert f"{test.statistic:.3f}" in text
            assert str(test.statistic) not in text


def test_a_selection_prints_its_rivals(tar):
    best = ThresholdAR.select(tar, 5, ic="aic")
    frame = best.summary_frame()
    assert frame.index[frame.pop("selected")].tolist() == [best.criteria["aic"].idxmin()]
    pd.testing.assert_frame_equal(frame, best.criteria)
    (row,) = (line.split() for line in str(best).splitlines() if line.endswith("  selected"))
    assert row[:2] == [str(best.order), str(best.delay)]
    assert "The best 20 of 25" in best._repr_html_()
    assert ThresholdAR(tar)._repr_html_() is None
    assert str(ThresholdAR(tar)) == "<ThresholdAR: order=1, delay=1, n_regimes=2>"
    with pytest.raises(ValueError, match="select"):
        ThresholdAR(tar).summary_frame()


def panel():
    r = np.random.default_rng(0)
    firm = np.arange(600) // 4
    level, (a, b, e) = r.standard_normal(150)[firm], r.standard_normal((3, 600))
    y = 3 * (a > 0) + 9 * level + e
    return pd.DataFrame({"y": y, "a": a, "b": b, "level": level, "firm": firm})


def test_a_search_of_states_absorbs_effects_and_has_a_frame():
    d = panel()
    # The first firm has rows for each state, but only one for both.
    d.loc[0, "a"] = d.loc[[1, 2], "b"] = np.nan
    options = {"reps": 99, "rng": 0}
    found = search_states(d["y"], d[["a", "b"]], absorb=d["firm"], missing="drop", **options)
    rest = d[4:]
    alone = ChangePointModel(rest["y"], state=rest["a"], absorb=rest["firm"]).fit(**options)
    assert found["nobs"].tolist() == [596, 596]
    frame = found.summary_frame()
    assert frame.loc[("a", 0), "coef"].tolist() == approx(alone.params.tolist())
    assert frame.loc[("a", 0), "std err"].tolist() == approx(alone.bse.tolist())
    assert frame["pvalue_adjusted"].iloc[0] == found["pvalue_adjusted"][0]


def test_a_search_of_states_says_what_the_effects_absorb():
    d = panel()
    with pytest.warns(DataWarning, match="absorb them: level"):
        search_states(d["y"], d[["a"]], exog=d["level"], absorb=d["firm"], reps=99, rng=0)
