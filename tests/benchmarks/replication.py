"""Regenerate the simulations of docs/replication.md: ``python -m tests.benchmarks.replication``."""

import argparse
import zlib
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure

import sdcp_sm
from sdcp_sm.simulation import monte_carlo, paper_process
from tests.benchmarks import designs, paper
from tests.benchmarks.pages import ROOT, publish, table

PUBLISHED = {"method": "density-weighted", "reps": 299}
#: By column: the series in a cell, and the options of the study.
COLUMNS = {
    "default": (2000, {}),
    "published": (1000, PUBLISHED),
    "Tsay": (2000, {"procedure": lambda x, rng: sdcp_sm.tsay_test(x)}),
    "TAR": (2000, {"procedure": lambda x, rng: sdcp_sm.ThresholdAR(x).fit()}),
}
METHODS = ("published", "default")
ARGUMENTS = argparse.Namespace(seed=20261220, share=1.0, jobs=-1, write=False)


def run(label, process, nobs, n_series, **options):
    """Run one cell. Its seed comes from its label, so methods meet the same series."""
    seed = np.random.SeedSequence([ARGUMENTS.seed, nobs, zlib.crc32(label.encode())])
    n_series = max(2, round(n_series * ARGUMENTS.share))
    return monte_carlo(process, nobs, n_series, n_jobs=ARGUMENTS.jobs, rng=seed, **options)


@cache
def cell(column, name, parameter, nobs):
    n_series, options = COLUMNS[column]
    return run(model(name, parameter), paper_process(name, parameter), nobs, n_series, **options)


def model(name, parameter):
    return name if parameter is None else f"{name} ({parameter:g})"


def rate(study, alpha=0.05):
    p = study.rejection_rate(alpha)
    return f"{p:.3f} ({np.sqrt(p * (1 - p) / study.runs['pvalue'].count()):.3f})"


def figure(study, name):
    estimate, error, _ = study.summary().loc[name]
    digits = {"MAD": 4, "MSE": 5}.get(name[:3], 3)
    return "none" if np.isnan(error) else f"{estimate:.{digits}f} ({error:.{digits}f})"


def size():
    yield ["model", "n", *(f"{c}, {a}" for a in ("5 %", "10 %") for c in ("paper", *METHODS))]
    for key, levels in paper.SIZE.items():
        for j, nobs in enumerate(paper.LENGTHS):
            row = [model(*key), nobs]
            for alpha, printed in zip((0.05, 0.1), levels, strict=True):
                row += [f"{printed[j]:.3f}", *(rate(cell(m, *key, nobs), alpha) for m in METHODS)]
            yield row


def adcf():
    yield ["model", "lag", "paper", "ours"]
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
    yield ["case", "n", "figure", "paper", *METHODS]
    names = ["right count", "MADE 1", "MSE 1", "MADE 2", "MSE 2"]
    for (case, nobs), figures in paper.LOCATION.items():
        for name, printed in zip(names, figures, strict=False):
            ours = (figure(cell(m, case, None, nobs), name) for m in METHODS)
            yield [case[-1], nobs, name, f"{printed:.4f}", *ours]


def power():
    yield ["kappa_2", "level", "paper", *METHODS, "paper's Tsay", "our Tsay"]
    for kappa, (theirs, tsay) in paper.POWER.items():
        for j, alpha in enumerate((0.05, 0.1)):
            *ours, f = (rate(cell(c, "table4", kappa, 800), alpha) for c in (*METHODS, "Tsay"))
            yield [kappa, f"{100 * alpha:g} %", f"{theirs[j]:.3f}", *ours, f"{tsay[j]:.3f}", f]


def threshold():
    yield ["n", "figure", "paper", *METHODS, "paper's TAR", "our TAR"]
    for nobs, (theirs, tar) in paper.THRESHOLD.items():
        studies = [cell(column, "table5", None, nobs) for column in (*METHODS, "TAR")]
        yield [nobs, "right count", "", *(figure(s, "right count") for s in studies[:2]), "", ""]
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
    styles = [("s-", "#D55E00"), ("s:", "#D55E00"), ("o-", "#0072B2"), ("o:", "#0072B2")]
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


def place():
    quantiles = (0.5, 0.4, 0.3, 0.2)
    yield ["quantile of the state", *quantiles]
    studies = (
        run("place", designs.WHITE_NOISE, 800, 1000, procedure=designs.off_centre(q))
        for q in quantiles
    )
    yield ["power", *map(rate, studies)]


def _reading(x, rng, width=None, c=None, stretch=1.0, **options):
    """Fit with an interval of `width` sd each way, and ``b = c sd n**-0.2`` or a stretched CV."""
    fit, sd = partial(sdcp_sm.ChangePointModel(x).fit, rng=rng, progress=False), x.std()
    options = (
        PUBLISHED | {"interval": width and (x.mean() - width * sd, x.mean() + width * sd)} | options
    )
    if stretch != 1:
        chosen = fit(**options | {"reps": 19})
        options |= {
            "bandwidth": stretch * chosen.bandwidth,
            "variance_bandwidth": chosen.variance_bandwidth,
        }
    return fit(**{"bandwidth": c and c * sd * x.size**-0.2} | options)


def readings():
    tried = {
        "as shipped": {},
        "interval: mean ± 1 sd": {"width": 1},
        "interval: mean ± 0.5 sd": {"width": 0.5},
        "a grid of 20 points": {"grid": 20},
        "the kernel as printed (1.715 b)": {"stretch": 1.715},
        "b = 1.5 sd n^-1/5": {"c": 1.5},
        "b = 3 sd n^-1/5": {"c": 3},
        "sandwich variance, wild bootstrap": {"variance": "sandwich", "bootstrap": "wild"},
    }
    nulls, jumps = [("A", 0.2), ("A", 0.8), ("B", None), ("E", None)], (0.3, -0.1)
    keys = [*nulls, *(("table4", kappa) for kappa in jumps)]
    yield ["reading", *(model(*key) for key in keys)]
    printed = [*(paper.SIZE[key][0][2] for key in nulls), *(paper.POWER[k][0][0] for k in jumps)]
    yield ["the paper", *(f"{value:.3f}" for value in printed)]
    for name, options in tried.items():
        how = partial(_reading, **options)
        yield [
            name,
            *(rate(run(model(*k), paper_process(*k), 800, 200, procedure=how)) for k in keys),
        ]


SECTIONS = [
    size,
    adcf,
    power,
    location,
    threshold,
    coverage,
    hard,
    several,
    place,
    curves,
    readings,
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
        headers, *rows = sections[name]()
        publish("docs/replication.md", name, table(headers, rows), ARGUMENTS.write)
        if name == "curves" and ARGUMENTS.write:
            draw_curves(headers, rows)


if __name__ == "__main__":
    main()
