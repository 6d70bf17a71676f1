"""Our tables do what any SimpleTable does, and keep text as text."""

import copy
import csv
import io
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.iolib.table import SimpleTable

from sdcp_sm.report.notes import Note
from sdcp_sm.report.regimes import regime_names
from sdcp_sm.report.tables import Report, Table

FORMATS = ("as_text", "as_csv", "as_html", "as_latex_tabular")


@pytest.fixture
def table():
    return Table("Title", [["<b>;x_1", "1.5"], ["=z", "-2.0"]], "lr", ["", "coef"])


def parsed(text, **options):
    return list(csv.reader(io.StringIO(text), **options))


def test_a_table_of_statsmodels_in_our_summary(table, noise):
    theirs = sm.OLS(noise, np.ones(400)).fit().summary()
    ours = Report([table], [Note("A note.")])
    ours.tables += theirs.tables
    for name in ("as_text", "as_csv", "as_html", "as_latex"):
        assert all(word in getattr(ours, name)() for word in ("Durbin-Watson", "Title", "A note."))
    theirs.tables.append(table)
    for name in ("as_text", "as_csv", "as_html", "as_latex"):
        assert "1.5" in getattr(theirs, name)()


def test_a_table_can_grow(table):
    table.extend_right(SimpleTable([[0.25], [7]], ["more"], data_fmts=["%.3f"]))
    table.insert_stubs(0, ["a", "b"])
    table.extend(SimpleTable([["c", "short"]]))
    table.insert_header_row(0, ["top"])
    assert parsed(table.as_csv())[1:] == [
        ["top", "", "", ""],
        ["", "", "coef", "more"],
        ["a", "<b>;x_1", "1.5", "0.250"],
        ["b", "'=z", "-2.0", "7.000"],
        ["c", "short", "", ""],
    ]
    assert all("0.250" in getattr(table, name)() for name in FORMATS)
    assert r"\begin{tabular}{llrr}" in table.as_latex_tabular()
    assert table.as_html().count("<th ") == 8


@pytest.mark.parametrize("name", FORMATS)
def test_no_title_and_copies(table, name):
    for twin in (copy.deepcopy(table), pickle.loads(pickle.dumps(table))):
        assert getattr(twin, name)() == getattr(table, name)()
    table.title = None
    assert "None" not in getattr(table, name)()
    assert "coef" in getattr(table, name)()


@pytest.mark.parametrize("options", [{}, {"colwidths": 0}])
@pytest.mark.parametrize("separator", ";\t")
def test_another_separator(table, separator, options):
    rows = parsed(table.as_csv(colsep=separator, **options), delimiter=separator)
    assert [[cell.strip() for cell in row] for row in rows[-2:]] == [
        ["<b>;x_1", "1.5"],
        ["'=z", "-2.0"],
    ]


def test_formatting_options(table):
    assert " | " in table.as_text(colsep=" | ")
    assert "~~~" in table.as_text(table_dec_above="~")
    assert "<td>&lt;b&gt;;x_1</td>" in table.as_html(row_pre="<tr class='a'>")
    latex = table.as_latex_tabular(table_dec_above=r"\hline")
    assert r"\hline" in latex
    assert r"\textless{}b\textgreater{};x\_1" in latex


def test_only_our_own_signs_are_typeset():
    rows = [[name] for name in ("I(a <= b)", *regime_names("a>=b", ["-1", "2"]))]
    table = pickle.loads(pickle.dumps(Table("", rows, "l")))
    assert table.as_latex_tabular(center=False).splitlines()[2:6] == [
        r"I(a \textless{}= b) \\",
        r"a\textgreater{}=b \textless{} $-$1 \\",
        r"$-$1 $\le$ a\textgreater{}=b \textless{} 2 \\",
        r"a\textgreater{}=b $\ge$ 2 \\",
    ]
    assert "-1 <= a>=b < 2" in table.as_text()
