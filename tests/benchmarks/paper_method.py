"""Regenerate the tables of docs/paper.md: ``python -m tests.benchmarks.paper_method``."""

import argparse
from functools import cache

import numpy as np

from sdcp_sm import ChangePointModel
from sdcp_sm.simulation import Process, paper_process
from tests.benchmarks import designs, paper
from tests.benchmarks.cells import ARGUMENTS, rate, run
from tests.benchmarks.pages import publish, table

#: By process and length: each fit's bandwidth, in spreads of the state times ``n**-0.2``.
FACTORS = {}


def label(name, parameter=None):
    return name if parameter is None else f"{name} ({parameter:g})"


def simulate(name, process, nobs, n_series):
    """Run one cell in this process, so that the bandwidths can be collected."""
    factors = FACTORS[name, nobs] = []

    def procedure(series, rng):
        fit = ChangePointModel(series).fit("density-weighted", reps=299, rng=rng, progress=False)
        x = series[:-1]
        spread = min(x.std(), np.subtract(*np.quantile(x, [0.75, 0.25])) / 1.349)
        factors.append(fit.bandwidth / spread * x.size**0.2)
        return fit

    study = run(name, process, nobs, n_series, procedure=procedure)
    if failed := study.runs["error"].notna().sum():
        print(f"{name}, n = {nobs}: {failed} fits failed")
    return study


def series_count(name, parameter, nobs):
    """The sizes in long series get half as many, but for the steepest model's."""
    return 500 if nobs > 200 and (name, parameter) in set(paper.SIZE) - {("A", 0.8)} else 1000


@cache
def cell(name, parameter, nobs):
    process, count = paper_process(name, parameter), series_count(name, parameter, nobs)
    return simulate(label(name, parameter), process, nobs, count)


def figure(study, name):
    estimate, error, _ = study.summary().loc[name]
    digits = 4 if name.startswith("M") else 3
    return f"{estimate:.{digits}f} ({error:.{digits}f})"


def size():
    yield ["model", "n", "series", "printed, 5 %", "ours, 5 %", "printed, 10 %", "ours, 10 %"]
    for key, levels in paper.SIZE.items():
        for j, nobs in enumerate(paper.LENGTHS):
            study = cell(*key, nobs)
            row = [label(*key), nobs, len(study.runs)]
            for alpha, printed in zip((0.05, 0.1), levels, strict=True):
                row += [f"{printed[j]:.3f}", rate(study, alpha)]
            yield row


def location():
    yield ["process", "n", "series", "figure", "printed", "ours"]
    names = ["right count", "MADE 1", "MSE 1", "MADE 2", "MSE 2"]
    tables = paper.LOCATION | {("table5", n): (None, *v[0]) for n, v in paper.THRESHOLD.items()}
    for (process, nobs), figures in tables.items():
        for name, printed in zip(names, figures, strict=False):
            theirs = "" if printed is None else f"{printed:.4f}"
            study = cell(process, None, nobs)
            yield [process, nobs, len(study.runs), name, theirs, figure(study, name)]


def coverage():
    yield ["process", "n", "change point", "location", "jump"]
    for name, count in (("case1", 1), ("case2", 2), ("table5", 1)):
        for nobs in paper.LENGTHS:
            study = cell(name, None, nobs)
            for j in range(1, count + 1):
                covered = (figure(study, f"{kind} coverage {j}") for kind in ("location", "jump"))
                yield [name, nobs, j, *covered]


def power():
    yield ["kappa_2", "printed, 5 %", "ours, 5 %", "printed, 10 %", "ours, 10 %"]
    for kappa, ((five, ten), _) in paper.POWER.items():
        study = cell("table4", kappa, 800)
        yield [kappa, f"{five:.3f}", rate(study), f"{ten:.3f}", rate(study, 0.1)]


def bandwidths():
    yield ["process", "n", "10 %", "median", "90 %"]
    for key in (("A", 0.8), ("case1", None), ("case2", None), ("table5", None)):
        for nobs in (200, 800):
            cell(*key, nobs)
            quantiles = np.quantile(FACTORS[label(*key), nobs], [0.1, 0.5, 0.9])
            yield [label(*key), nobs, *(f"{value:.2f}" for value in quantiles)]


def hard():
    yield ["process", "size at 5 %"]
    nulls = designs.HARD_NULLS | designs.MORE_NULLS | {"AR(1) at 0.9": Process(lambda x: 0.9 * x)}
    chosen = ("t(3) errors", "rounded to 30 levels", "kink, 0.9", "AR(1) at 0.9", "AR(1) at 0.98")
    for name in (*chosen, "random walk", "sine, little noise"):
        yield [name, rate(simulate(name, nulls[name], 200, 500))]


def main():
    sections = {f.__name__: f for f in (location, size, power, bandwidths, coverage, hard)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--seed", type=int)
    parser.add_argument("--share", type=float, help="the share of the series to run")
    parser.add_argument("--write", action="store_true", help="update the page")
    ARGUMENTS.jobs = 1
    for name in parser.parse_args(namespace=ARGUMENTS).only:
        headers, *rows = sections[name]()
        publish("docs/paper.md", name, table(headers, rows), ARGUMENTS.write)


if __name__ == "__main__":
    main()
