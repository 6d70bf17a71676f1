"""Summaries and plots."""

import csv
import io
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.signal import lfilter
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from sdcp_sm import ChangePointModel, ThresholdAR
from sdcp_sm.diagnostics import plot_adcf
from sdcp_sm.report.tables import figure

NAMES = ["a_b % & $x$ <i>", "=SUM(A1,B1)", r"[\frac{#^~}$", 'Δπ, "é"']


def fits(tar, name):
    series = pd.Series(tar, name=name).rename_axis(name)
    return ChangePointModel(series, lags=2).fit(rng=0), ThresholdAR(series).fit()


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(tar, name):
    for fit in fits(tar, name):
        summary = fit.summary()
        assert isinstance(summary, Summary)
        assert name in summary.as_text()
        for html in (summary.as_html(), summary.tables[0].as_html(), fit._repr_html_()):
            page = ElementTree.fromstring(f"<div>{html}</div>")
            assert name in ["".join(cell.itertext()) for cell in page.iter("td")]
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert "'" * name.startswith("=") + name in cells
        assert not any(cell.startswith("=") for cell in cells)
    drawn = fits(tar, name)[0].plot()
    drawn.canvas.draw()
    assert drawn.axes[2].get_ylabel().replace(r"\$", "$") == name


def test_latex_escapes(tar):
    text = fits(tar, NAMES[0])[0].summary().as_latex()
    assert r"a\_b \% \& \$x\$ \textless{}i\textgreater{}" in text
    assert NAMES[0] not in text


def test_a_regime_s_title_is_typeset(tar):
    text = ThresholdAR(tar).fit().summary().as_latex()
    assert r"\makebox[0pt]{\textbf{Regime 0: y.L1 $\le$ " in text


def pdflatex(body, folder):
    """Return whether a document that uses booktabs compiles."""
    source = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (folder / "t.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


def test_latex_compiles(tar, tmp_path):
    # A small installation may lack booktabs, or the fonts of the symbols that names hold.
    if not shutil.which("pdflatex") or not pdflatex(r"\$ \textless{} \textdegree{}", tmp_path):
        pytest.skip("pdflatex, booktabs or the standard fonts are not installed")
    body = "\n\\clearpage\n".join(f.summary().as_latex() for n in NAMES for f in fits(tar, n))
    assert pdflatex(body, tmp_path)


def test_summary_col(tar, noise):
    model = ChangePointModel(tar)
    results = [
        ChangePointModel(noise).fit(rng=0),
        model.fit(rng=0),
        model.fit(interval=(-1, -0.5), rng=0),
    ]
    table = summary_col(results, stars=True, model_names=list("abc")).tables[0]
    assert table.loc["jump 1"].tolist() == ["", f"{results[1].params.iloc[0]:.4f}***", ""]
    assert table.loc["Change points", "a"] == "none"
    assert "none" in summary_col(results[:1]).as_latex()
    assert "y.L1[1]" in summary_col([results[1], ThresholdAR(tar).fit()]).as_text()


def test_notes(noise, tar):
    def notes(series, **options):
        return ChangePointModel(series).fit(reps=199, rng=0, **options).summary().extra_txt

    assert "a smaller one may be missed" in notes(noise)
    for warning in ("serially", "unit root", "unreliable", "ties", "outlier"):
        assert warning not in notes(tar) + notes(noise)
    assert "at lag 2, portmanteau" in notes(lfilter([1], [1, 0, -0.6], noise))
    assert "does not use" in notes(tar, variance_bandwidth=1)
    assert "unit root" in notes(noise.cumsum())
    assert "unreliable" in notes(tar, method="density-weighted", variance="nadaraya-watson")
    assert "condition (e)" in notes(tar, method="density-weighted", kernel="uniform")


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-8, 0), (1e12, 0), (1, 1e6), (1e-8, 1e-2)])
def test_printed_change_points_keep_their_digits(tar, scale, shift):
    fit = ChangePointModel(scale * tar + shift).fit(rng=0)
    printed = float(fit.summary().tables[1].data[1][1])
    assert printed == pytest.approx(fit.change_points[0], abs=1e-3 * scale)


def test_figure_never_shows_nan():
    assert [figure(v) for v in (np.nan, 0.0, 12345.678, -0.00123456)] == [
        "",
        "0.000",
        "12346",
        "-0.001235",
    ]


def test_plots(dated):
    style = dict(matplotlib.rcParams)
    fit = ChangePointModel(dated).fit(rng=0)
    top, middle, bottom = fit.plot().axes
    np.testing.assert_array_equal(top.lines[0].get_ydata(), fit.scan["statistic"].abs())
    assert top.lines[1].get_ydata()[0] == pytest.approx(fit.critical_value)
    assert (middle.get_xlabel(), middle.get_ylabel()) == ("rate.L1", "rate")
    assert [len(line.get_xdata()) for line in bottom.lines[1:]] == list(np.bincount(fit.regimes))
    panels = [fit.plot_statistic, fit.plot_fit, fit.plot_regimes, fit.plot_sensitivity]
    for draw in [*panels, lambda ax: plot_adcf(dated, 5, rng=0, ax=ax)]:
        own, ax = pyplot.subplots()
        assert draw(ax=ax) is own
        assert ax.lines
    assert dict(matplotlib.rcParams) == style


def test_a_long_series_draws_a_bounded_number_of_points():
    fit = ChangePointModel(np.random.default_rng(0).standard_normal(100_000)).fit(rng=0)
    assert max(len(line.get_xdata()) for ax in fit.plot().axes for line in ax.lines) <= 5000


def test_import_and_summary_do_not_load_pyplot():
    code = (
        "import sys, numpy, sdcp_sm;"
        "sdcp_sm.ChangePointModel(numpy.random.default_rng(0).random(99)).fit().summary();"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
