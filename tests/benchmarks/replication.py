"""Regenerate the simulations of docs/replication.md: ``python -m tests.benchmarks.replication``."""

import argparse
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import sdcp_sm
from sdcp_sm.simulation import paper_process
from tests.benchmarks import dependent, designs, paper, questions
from tests.benchmarks.cells import ARGUMENTS, rate, run, share, tool, trials
from tests.benchmarks.median import median
from tests.benchmarks.pages import ROOT, publish, table

#: By column: the series in a cell, and the options of the study.
COLUMNS = {
    "default": (2000, {}),
    "Tsay": (2000, {"procedure": lambda x, rng: sdcp_sm.tsay_test(x)}),
    "TAR": (2000, {"procedure": lambda x, rng: sdcp_sm.ThresholdAR(x).fit()}),
}
METHODS = ("default",)


@cache
def cell(column, name, parameter, nobs):
    n_series, options = COLUMNS[column]
    n_series //= 4 if name in ("F1", "F2") else 1
    return run(model(name, parameter), paper_process(name, parameter), nobs, n_series, **options)


def model(name, parameter):
    return name if parameter is None else f"{name} ({parameter:g})"


def figure(study, name):
    estimate, error, _ = study.summary().loc[name]
    digits = {"MAD": 4, "MSE": 5}.get(name[:3], 3)
    return "none" if np.isnan(error) else f"{estimate:.{digits}f} ({error:.{digits}f})"


def size():
    yield ["model", "n", *(f"{c}, {a}" for a in ("5 %", "10 %") for c in ("printed", *METHODS))]
    for key, levels in paper.SIZE.items():
        for j, nobs in enumerate(paper.LENGTHS):
            row = [model(*key), nobs]
            for alpha, printed in zip((0.05, 0.1), levels, strict=True):
                row += [f"{printed[j]:.3f}", *(rate(cell(m, *key, nobs), alpha) for m in METHODS)]
            yield row


def adcf():
    yield ["model", "lag", "printed", "ours"]
    for (name, parameter, lag), printed in paper.ADCF.items():
        series = (
            paper_process(name, parameter).simulate(800, [ARGUMENTS.seed, j]) for j in range(100)
        )
        values = [sdcp_sm.diagnostics.adcf(x, lag)[lag] for x in series]
        yield [
            model(name, parameter),
            lag,
            f"{printed:.3f}",
            f"{np.mean(values):.3f} ({np.std(values) / 10:.3f})",
        ]


def location():
    yield ["case", "n", "figure", "printed", *METHODS]
    names = ["right count", "MADE 1", "MSE 1", "MADE 2", "MSE 2"]
    for (case, nobs), figures in paper.LOCATION.items():
        for name, printed in zip(names, figures, strict=False):
            ours = (figure(cell(m, case, None, nobs), name) for m in METHODS)
            yield [case[-1], nobs, name, f"{printed:.4f}", *ours]


def power():
    yield ["kappa_2", "level", "printed", *METHODS, "printed Tsay", "our Tsay"]
    for kappa, (theirs, tsay) in paper.POWER.items():
        for j, alpha in enumerate((0.05, 0.1)):
            *ours, f = (rate(cell(c, "table4", kappa, 800), alpha) for c in (*METHODS, "Tsay"))
            yield [kappa, f"{100 * alpha:g} %", f"{theirs[j]:.3f}", *ours, f"{tsay[j]:.3f}", f]


def threshold():
    yield ["n", "figure", "printed", *METHODS, "printed TAR", "our TAR"]
    for nobs, (theirs, tar) in paper.THRESHOLD.items():
        studies = [cell(column, "table5", None, nobs) for column in (*METHODS, "TAR")]
        yield [nobs, "right count", "", *(figure(s, "right count") for s in studies[:1]), "", ""]
        for j, name in enumerate(("MADE", "MSE")):
            *ours, fit = (figure(study, f"{name} 1") for study in studies)
            yield [nobs, name, f"{theirs[j]:.4f}", *ours, f"{tar[j]:.4f}", fit]


def coverage():
    yield ["process", "n", "location", "jump"]
    for name in ("case1", "table5"):
        for nobs in paper.LENGTHS:
            study = cell("default", name, None, nobs)
            yield [name, nobs, *(figure(study, f"{k} coverage 1") for k in ("location", "jump"))]


def curves():
    yield ["model", "jump", *(f"{m}, {a}" for m in METHODS for a in ("5 %", "10 %"))]
    for name, top in (("F1", 1.6), ("F2", 1.0)):
        for jump in (top * np.array([0, 0.1, 0.2, 0.3, 0.5, 0.75, 1])).round(2).tolist():
            rates = (rate(cell(m, name, jump, 800), a) for m in METHODS for a in (0.05, 0.1))
            yield [name, jump, *rates]


def draw_curves(headers, rows):
    drawn = Figure((7.5, 3.4), layout="constrained")
    styles = [("o-", "#0072B2"), ("o:", "#0072B2")]
    for ax, name in zip(drawn.subplots(1, 2, sharey=True), ("F1", "F2"), strict=True):
        values = [[float(str(v).split()[0]) for v in row[1:]] for row in rows if row[0] == name]
        jumps, *columns = zip(*values, strict=True)
        for rates, (style, colour) in zip(columns, styles, strict=True):
            ax.plot(jumps, rates, style, color=colour, markersize=3)
        ax.set(title=f"Model {name}, n = 800", xlabel="jump", ylim=(0, 1.02))
    drawn.axes[0].set_ylabel("rejection rate")
    drawn.legend(ax.lines, headers[2:], loc="outside lower center", ncols=4, frameon=False)
    drawn.savefig(ROOT / "docs" / "power.png", dpi=120)


def hard():
    yield ["process", "n = 200", "n = 800"]
    cases = {name: (p, None) for name, p in (designs.HARD_NULLS | designs.MORE_NULLS).items()}
    for name, (process, how) in (cases | designs.WITH_CONTROLS).items():
        n_series = 1000 if name in designs.MORE_NULLS else 2000
        yield [name, *(rate(run(name, process, n, n_series, procedure=how)) for n in (200, 800))]


def several():
    yield ["design", "n", "rejects", "right count", "worst MADE"]
    for name, process in designs.SEVERAL_JUMPS.items():
        for nobs in paper.LENGTHS:
            study = run(name, process, nobs, 1000)
            worst = study.summary()["estimate"].filter(like="MADE").fillna(0).idxmax()
            yield [name, nobs, rate(study), figure(study, "right count"), figure(study, worst)]


def _random_design(rng, design, nobs, case):
    y, x, _ = design(int(rng.integers(10**9, 2 * 10**9)), nobs, *case)
    return sdcp_sm.ChangePointModel(y, state=x).fit(rng=rng, max_change_points=1).pvalue <= 0.05


def random():
    """These designs come from beside the project; without them the table is left as it is."""
    if (module := tool("random_designs")) is None:
        return
    yield ["n", "jump", "size", "power, anywhere", "power, at the 15 % quantile"]
    for nobs, jump in ((250, 1.5), (800, 1.0)):
        how = partial(_random_design, design=module.design, nobs=nobs)
        cases = ((), (jump,), (jump, 0.15))
        counts = (4000 if nobs == 250 else 2000 for _ in cases)
        found = (
            trials(f"random {nobs} {c}", partial(how, case=c), k)
            for c, k in zip(cases, counts, strict=True)
        )
        yield [nobs, jump, *map(share, found)]


SECTIONS = [
    size,
    adcf,
    power,
    location,
    threshold,
    coverage,
    hard,
    several,
    random,
    curves,
    *dependent.SECTIONS,
    *questions.SECTIONS,
    median,
]


def main():
    sections = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--seed", type=int)
    parser.add_argument("--share", type=float, help="the share of the series to run")
    parser.add_argument("--jobs", type=int, help="joblib's n_jobs")
    parser.add_argument("--write", action="store_true", help="update the page and its figure")
    for name in parser.parse_args(namespace=ARGUMENTS).only:
        if not (lines := list(sections[name]())):
            continue
        headers, *rows = lines
        publish("docs/replication.md", name, table(headers, rows), ARGUMENTS.write)
        if name == "curves" and ARGUMENTS.write:
            draw_curves(headers, rows)


if __name__ == "__main__":
    main()
