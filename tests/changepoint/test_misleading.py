"""Ordinary input that must not give a plausible wrong answer, or hide the right one."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from sdcp_sm import ChangePointModel
from sdcp_sm.simulation import paper_process


def table(seed=0, n=800):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, n), rng.standard_normal(n)
    return pd.DataFrame({"x": x, "z": z, "y": x + (x >= 0) + 0.3 * rng.standard_normal(n)})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(
    "terms",
    [
        "x + I(x >= 0) + z",
        "I((x >= 0.9) * 5)",
        "I((x >= 0.3) * x)",
        "I((x >= 0.3) * (1 + x**2))",
        "I(z + (x >= 0)) + z",
        "C(np.floor(2 * x))",
        "I(abs(x) < 0.25)",
    ],
)
def test_a_step_in_the_state_is_refused_as_a_control(terms, rounded, seed):
    frame = table(seed).round({"x": 2}) if rounded else table(seed)
    with pytest.raises(ValueError, match="determined by the state: it steps at"):
        ChangePointModel.from_formula(f"y ~ {terms}", frame, state="x").fit(rng=0)


@pytest.mark.parametrize(
    "terms",
    ["I(z * (x >= 0))", "I(x + 0.2 * z >= 0)", "I(z > 2.5)", "I(x**2)", "I(np.maximum(x, 0.4))"],
)
def test_other_controls_that_go_with_the_state_are_kept(terms):
    fit = ChangePointModel.from_formula(f"y ~ {terms}", table(), state="x").fit(rng=0)
    assert np.isfinite(fit.controls["bse"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 2, 4])
def test_a_rare_dummy_has_a_valid_error(rows):
    pvalues = []
    for seed in range(60):
        x, y = np.random.default_rng(seed).standard_normal((2, 150))
        model = ChangePointModel(y, np.arange(150) < rows, state=x)
        pvalues.append(model.fit(reps=19, cov_type="HC", rng=0).controls["pvalues"].iloc[0])
    assert np.mean(np.array(pvalues) < 0.05) <= 0.12


def test_a_dummy_for_one_cluster_has_no_error():
    frame, groups = table(), np.arange(800) // 20
    fit = ChangePointModel(frame["y"], groups == 3, state=frame["x"], groups=groups).fit(rng=0)
    assert fit.controls["bse"].isna().all()
    assert "single cluster" in fit.summary().extra_txt


def test_a_changing_variance_is_not_called_nonlinear():
    def fit(seed):
        x, e = np.random.default_rng(seed).standard_normal((2, 400))
        return ChangePointModel(x + np.exp(1.2 * x) * e, state=x).fit(reps=19, rng=0)

    fits = [fit(seed) for seed in range(30)]
    assert sum(fit.test_tsay().pvalue < 0.05 for fit in fits) >= 6
    assert sum("nonlinear," in fit.summary().extra_txt for fit in fits) <= 3


def test_an_insignificant_cutoff_is_still_shown():
    frame = table()
    fit = ChangePointModel(frame["z"], state=frame["x"]).fit(grid=[0.25], rng=0)
    jump, bse = fit.scan.loc[0, ["jump", "bse"]]
    name, *shown = (str(cell) for cell in fit.summary().tables[1].data[1])
    expected = [
        jump,
        bse,
        jump / bse,
        fit.pvalue,
        *(jump + np.array([-1, 1]) * fit.critical_value * bse),
    ]
    assert name.startswith("at 0.25")
    assert [float(cell) for cell in shown] == pytest.approx(expected, abs=1e-3)


def test_a_clear_jump_outside_the_interval_leads_the_report():
    frame = table()
    fit = ChangePointModel(frame["z"] + 4 * (frame["x"] > 0.9), state=frame["x"]).fit(
        rng=0, trim=0.1
    )
    place = repr(fit).split("but a clear jump outside the interval, near ")[1]
    assert float(place[:-1]) == pytest.approx(0.9, abs=0.01)
    assert "outside the interval" in fit.summary().extra_txt.split(". ")[0]


def test_each_method_is_credited_for_what_it_is(tar):
    ours, theirs = (
        ChangePointModel(tar).fit(m, rng=0) for m in ("local-linear", "density-weighted")
    )
    assert "Cui" not in ours.summary().as_text()
    assert "Cui-Yang-Zhou" in theirs.summary().as_text()
    assert ours.compare_threshold(reps=19).loc["Cui-Yang-Zhou", "method"] == "local-linear"


def test_nonlinear_without_a_jump_points_to_the_shapes():
    frame = table()
    fit = ChangePointModel(3 * frame["x"].abs() + frame["z"], state=frame["x"]).fit(rng=0)
    assert "compare_shapes()" in fit.summary().extra_txt
    assert fit.compare_shapes()["bic"].idxmin() == "kink"
    assert "kink, least BIC" in fit.plot_shapes().axes[0].get_legend_handles_labels()[1]


def test_plots_take_old_periods_and_names_as_typed(tar):
    series = pd.Series(tar, pd.period_range("1500", periods=tar.size, freq="M"), name="a<=b")
    figure = ChangePointModel(series).fit(rng=0).plot()
    figure.canvas.draw()
    assert all("a<=b" in text for text in figure.axes[2].get_legend_handles_labels()[1])


def test_summaries_in_threads_leave_the_warning_filters_alone():
    fits = [ChangePointModel(paper_process("table5").simulate(200, j)).fit(rng=0) for j in range(4)]
    fits[0].summary()
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda fit: fit.summary(), fits * 8))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
