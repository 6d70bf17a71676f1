"""Several fits in one table: summary_col, maketables and stargazer."""

import html
import pickle
import re
import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from statsmodels.iolib.summary2 import summary_col

from sdcp_sm import (
    ChangePointModel,
    DataWarning,
    DynamicPanelThreshold,
    ThresholdAR,
    ThresholdRegression,
)
from sdcp_sm.report import escape
from sdcp_sm.report.import_hook import when_imported

ODD = "a_b & <i>5%"


@pytest.fixture(scope="module")
def data():
    firm, year = np.divmod(np.arange(480), 8)
    q, x, e, u = np.random.default_rng(0).standard_normal((4, 480))
    y = x + (q > 0) * (3 + x) + e
    return pd.DataFrame({"y": y, "x": x, "q": q, "u": u, "firm": firm, "year": year})


@pytest.fixture(scope="module")
def fits(data):
    panel, draws = {"state": "q", "entity": "firm"}, {"reps": 199, "rng": 0}
    flat = ChangePointModel.from_formula("u ~ 1", data, state="q")
    jump = ChangePointModel.from_formula("y ~ x", data, state="q", groups="firm", absorb="year")
    within = ThresholdRegression.from_formula(
        "y ~ x", data, entity_effects=True, regime_intercept=True, **panel
    )
    return {
        "none": flat.fit(**draws),
        "ols": smf.ols("y ~ x", data).fit(),
        "jump": jump.fit(**draws),
        "cutoff": flat.fit(grid=[0.3], **draws),
        "within": within.fit(),
        "dynamic": DynamicPanelThreshold.from_formula("y ~ x", data, time="year", **panel).fit(),
    }


@pytest.fixture(scope="module")
def odd(data):
    """A fit whose response, regressor and clusters have markup in their names."""
    y, x, firm = (data[name].rename(ODD + name) for name in ("y", "x", "firm"))
    return ThresholdRegression(y, x, state=data["q"], groups=firm, absorb=firm).fit()


def stars(p):
    return "*" * sum(p < level for level in (0.1, 0.05, 0.01))


def html_rows(page):
    rows = (re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.S) for row in page.split("<tr"))
    return [[html.unescape(re.sub("<.*?>", "", cell)).strip() for cell in row] for row in rows]


def test_summary_col_needs_no_info_dict(fits):
    summary = summary_col(list(fits.values()), model_names=list(fits), stars=True)
    table = summary.tables[0]
    assert table.loc["Observations"].tolist() == ["480", "", "480", "480", "480", "360"]
    assert table.loc["Fixed effects"].tolist() == ["", "", "year", "", "firm", "firm"]
    assert table.loc["Clusters"].tolist() == ["", "", "firm (60)", "", "firm (60)", "firm (60)"]
    assert table.loc["Change points", ["none", "cutoff"]].tolist() == ["none", "none"]
    place = float(table.loc["Change points", "jump"])
    assert place == approx(fits["jump"].change_points[0], abs=1e-3)
    for name in ("within", "dynamic"):
        assert float(table.loc["Thresholds", name]) == approx(fits[name].thresholds[0], abs=1e-4)
    assert table.loc["jump 1", "cutoff"] == f"{fits['cutoff'].scan['jump'][0]:.4f}"
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "firm (60)" in text
        assert "nan" not in text


def test_our_rows_serve_as_an_info_dict_for_any_fit(fits):
    rows = fits["within"].default_model_infos
    table = summary_col([fits["ols"], fits["within"], fits["none"]], info_dict=rows).tables[0]
    assert table.loc["Observations"].tolist() == ["480"] * 3
    assert table.loc["Covariance"].tolist() == ["nonrobust", "cluster-crv3", "HC"]


def test_the_rows_that_we_add_to_summary_col_hold_no_markup(data):
    firm = data["firm"].rename(r"<i>\input{a}^")
    summary = summary_col([ThresholdRegression(data["y"], state=data["q"], groups=firm).fit()])
    assert "<i>" not in summary.as_html()
    assert r"\input" not in summary.as_latex()


def test_a_jump_s_controls_and_both_clusterings_are_named(data, fits):
    many = data.assign(shift=np.arange(480) % 31)
    model = ChangePointModel.from_formula("y ~ C(year)", many, state="q", groups=["firm", "shift"])
    table = summary_col([fits["none"], fits["jump"], model.fit(reps=99, rng=0)]).tables[0]
    assert table.loc["Controls"].tolist() == ["", "x", "7 regressors"]
    assert table.loc["Clusters"].iloc[2] == "firm (60), shift (31)"


def test_a_tiny_p_value_is_not_rounded_up(data):
    fit = ChangePointModel(data["u"] + 4 * (data["q"] > 0), state=data["q"]).fit(bootstrap="gumbel")
    assert 0 < fit.pvalue < 5e-5
    cell = summary_col([fit]).tables[0].loc["P-value"].item()
    assert float(cell) == approx(fit.pvalue, rel=0.05, abs=0)


def test_tied_states_are_named_as_the_clusters(data):
    state = data["q"].round(1)
    fit = ChangePointModel(data["u"], state=state).fit(cov_type="cluster", reps=99, rng=0)
    assert summary_col([fit]).tables[0].loc["Clusters"].item() == f"q ({state.nunique()})"


def test_the_fit_s_statistics_are_those_of_least_squares_with_dummies(data):
    options = {"state": "q", "thresholds": [0], "absorb": "year"}
    ours = ThresholdRegression.from_formula("y ~ x", data, regime_intercept=True, **options).fit()
    theirs = smf.ols("y ~ x * I(q > 0) + C(year)", data).fit()
    assert ours.rsquared_adj == approx(theirs.rsquared_adj)
    expected = {"df_resid": theirs.df_resid, "rmse": theirs.scale**0.5, "ll": theirs.llf}
    assert {key: ours.__maketables_stat__(key) for key in expected} == approx(expected)
    assert ours.__maketables_stat__("Thresholds").endswith("(given)")


def test_summary_frames_agree_with_the_attributes(fits):
    for fit in (fit for name, fit in fits.items() if name != "ols"):
        frame = fit.summary_frame(0.1)
        assert list(frame.columns[[0, 1, 4, 5]]) == ["coef", "std err", "[0.05", "0.95]"]
        assert list(frame.index) == list(fit.params.index)
        parts = [fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(0.1)]
        assert frame.to_numpy() == approx(np.column_stack(parts).astype(float))
    assert fits["none"].summary_frame().empty


@pytest.mark.parametrize("target", ["mean", "median", "volatility"])
def test_a_known_cutoff_has_its_estimate_and_no_change_point(data, target):
    fit = ChangePointModel(data["u"], state=data["q"]).fit(grid=[0.3], target=target, rng=0)
    assert fit.change_points.size == fit.change_point_conf_int().size == fit.regimes.max() == 0
    ((coef, error, _, p, lower, upper),) = fit.summary_frame().to_numpy()
    assert (coef, error, p) == approx((fit.scan["jump"][0], fit.scan["bse"][0], fit.pvalue))
    assert lower < 0 < upper == approx(coef + fit.critical_value * error)
    assert fit.cov_params().to_numpy() == approx(error**2)
    assert "Jump at the Cutoff" in fit.summary().as_text()


def test_the_median_is_named_and_summarised_by_medians(data):
    y = data["y"].mask(data.index == 7, -999.0)
    fit = ChangePointModel(y, state=data["q"]).fit(target="median", reps=199, rng=0)
    assert summary_col([fit]).tables[0].loc["Jump in"].item() == "median"
    header, _, _, regimes, tests = fit.summary().tables
    assert header.title.endswith(": Median")
    assert regimes.data[0][-2:] == ["median response", "residual MAD"]
    expected = pd.DataFrame({"y": y, "e": fit.resid.abs()}).groupby(fit.regimes).median()
    printed = np.array([row[-2:] for row in regimes.data[1:]], dtype=float)
    assert printed == approx(expected.to_numpy(), abs=1e-3)
    assert [row[0] for row in tests.data[2:]] == ["Robust F"]


def test_a_fit_can_be_pickled_after_it_was_in_a_table(fits):
    before = summary_col([fits["jump"]]).as_text()
    assert summary_col([pickle.loads(pickle.dumps(fits["jump"]))]).as_text() == before


def test_maketables(fits):
    maketables = pytest.importorskip("maketables")
    table = maketables.ETable(list(fits.values()))
    cells = table.df.droplevel(0).set_axis(list(fits), axis=1)
    for name in ("jump", "cutoff", "within", "dynamic"):
        for label, (coef, error, _, p, *_) in fits[name].summary_frame().iterrows():
            cell = cells.loc[re.sub(r"\[(\d)\]", r" (regime \1)", label), name]
            assert cell == f"{coef:.3f}{stars(p)} \n ({error:.3f})"
    assert cells.loc["Observations"].tolist() == ["480"] * 5 + ["360"]
    assert cells.loc["firm"].tolist() == list("----xx")
    assert cells.loc["S.E. type", ["none", "jump"]].tolist() == ["HC", "by: firm"]
    for text in (table.make(type="tex"), table.make(type="gt").as_raw_html()):
        assert "x (regime 0)" in text
        assert "Thresholds" in text
        assert "x=0" not in text
    assert "none" in maketables.ETable([fits["none"]]).make(type="tex")
    bounds = maketables.ETable([fits["within"]], coef_fmt="ci90l:.5f", labels={"x (regime 0)": "L"})
    assert bounds.df.loc["coef", "L"].item() == f"{fits['within'].conf_int(0.1)[0]['x[0]']:.5f}"


def test_maketables_keeps_names_as_text(odd, data):
    maketables = pytest.importorskip("maketables")
    table = maketables.ETable([odd])
    tex, page = table.make(type="tex"), table.make(type="gt").as_raw_html()
    assert ODD not in tex + page
    assert "\u2060" not in tex + page
    for text in (f"{ODD}y", f"{ODD}x (regime 0)", f"{ODD}firm", f"by: {ODD}firm"):
        assert escape.latex(text) in tex
        assert any(text in row for row in html_rows(page))
    levels = data.assign(my_kind=np.where(data["u"] > 0, "a_1", "b_2"), my_x=data["x"])
    fit = ThresholdRegression.from_formula("y ~ my_x * C(my_kind)", levels, state="q").fit()
    assert not re.search(r"(?<!\\)_", maketables.ETable([fit]).make(type="tex"))


def stargazer(fits):
    return pytest.importorskip("stargazer.stargazer").Stargazer(fits)


def test_stargazer(fits):
    table = stargazer(list(fits.values()))
    rows = html_rows(table.render_html())
    at = {row[0]: j for j, row in enumerate(rows) if row}
    for j, fit in enumerate(fits.values(), 1):
        for label in fit.params.index:
            assert rows[at[label]][j] == f"{fit.params[label]:.3f}{stars(fit.pvalues[label])}"
            assert rows[at[label] + 1][j] == f"({fit.bse[label]:.3f})"
    assert rows[at["Observations"]][1:] == ["480"] * 5 + ["360"]
    assert rows[at["Fixed effects"]][1:] == ["", "", "year", "", "firm", "firm"]
    assert rows[at["Residual Std. Error"]][5].endswith("(df=416)")
    table.show_confidence_intervals(True)
    table.rename_covariates({"x[0]": "Low"})
    tex = table.render_latex()
    assert "({:.3f} , {:.3f})".format(*fits["within"].conf_int().loc["x[0]"]) in tex
    assert " Low &" in tex
    assert "Change points & none" in stargazer([fits["none"]]).render_latex()
    assert "Covariance" not in stargazer([fits["ols"]]).render_latex()


def test_stargazer_keeps_names_as_text(odd):
    table = stargazer([odd])
    tex, page = table.render_latex(), table.render_html()
    assert tex == table.render_latex(escape=True)
    assert ODD not in tex + page
    for text in (f"{ODD}y", f"{ODD}x[0]", f"{ODD}firm (60)"):
        assert escape.latex(text) in tex
        assert html.escape(text) in page


def test_stargazer_gives_no_star_without_a_p_value(data):
    with pytest.warns(DataWarning, match="one cluster"):
        fit = ThresholdRegression(
            data["y"], state=data["q"], thresholds=[0], groups=data["firm"].where(data["q"] > 0, -1)
        ).fit()
    assert np.isnan(fit.pvalues["const[0]"])
    (row,) = (row for row in html_rows(stargazer([fit]).render_html()) if "const[0]" in row)
    assert "*" not in row[1]


def test_an_autoregression_joins_them(tar):
    assert "y.L1[1]" in stargazer([ThresholdAR(tar).fit()]).render_html()


def test_an_action_follows_the_import_or_runs_at_once(tmp_path, monkeypatch):
    (tmp_path / "watched_module.py").write_text("VALUE = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    seen = []
    for _ in range(2):
        when_imported("watched_module", lambda: seen.append(sys.modules["watched_module"].VALUE))
    assert not seen
    assert type(import_module("watched_module").__loader__).__name__ == "SourceFileLoader"
    assert seen == [1, 1]
    with pytest.warns(UserWarning, match="cannot register"):
        when_imported("watched_module", lambda: sys.modules.pop("watched_module").absent)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, -1])
def test_either_may_be_imported_first(step):
    pytest.importorskip("stargazer")
    pytest.importorskip("maketables")
    unused = "assert not {'stargazer', 'maketables'} & set(sys.modules)" if step > 0 else "pass"
    imports = [f"import sdcp_sm; {unused}", "import stargazer.translators, maketables"][::step]
    lines = [
        "import sys, numpy",
        *imports,
        "from stargazer.stargazer import Stargazer",
        "fit = sdcp_sm.ThresholdAR(numpy.random.default_rng(0).random(99)).fit()",
        "assert 'Thresholds' in Stargazer([fit]).render_html()",
        "assert 'y.L1 (regime 0)' in maketables.ETable([fit]).make(type='tex')",
    ]
    assert subprocess.run([sys.executable, "-c", "\n".join(lines)]).returncode == 0


def test_a_column_names_its_shape_and_weights(data):
    weighted = {"state": "q", "weights": "w"}
    data = data.assign(w=1 + data.u**2)
    fits = [
        ThresholdRegression.from_formula("y ~ x", data, shape="kink", **weighted).fit(),
        ThresholdRegression.from_formula("y ~ x", data, state="q").fit(),
        ChangePointModel.from_formula("y ~ x", data, **weighted).fit(reps=99, rng=0),
    ]
    table = summary_col(fits).tables[0]
    assert table.loc["Shape"].tolist() == ["kink", "", ""]
    assert table.loc["Weights"].tolist() == ["w", "", "w"]
