"""Speed and memory, as ratios in one run: ``python -m tests.benchmarks.speed``."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import sdcp_sm
from sdcp_sm.simulation import paper_process
from tests import plain
from tests.benchmarks.pages import publish, table

RUNS, MILLION, GROUP_SIZES = 3, 10**6, (2, 10, 50, 1000, 20_000)
HEADERS = ["what", "n", "ours", "the other", "ratio (range)"]


@cache
def series(nobs, seed=0):
    return paper_process("table4", -0.3).simulate(nobs, rng=nobs + seed)


def fit(x, **options):
    return sdcp_sm.ChangePointModel(x).fit(rng=0, progress=False, **options)


def regression(y, state, cov_type=None, **model):
    model = sdcp_sm.ChangePointModel(y, state=state, **model)
    return model.fit(cov_type=cov_type, rng=0, progress=False)


def sup_f(x):
    import tsecon

    return tsecon.setar_test(x, 1, n_boot=2000)


def seconds(call):
    """The median CPU time of as many calls as fill a quarter of a second."""
    times = []
    while sum(times) < 0.25:
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return float(np.median(times))


def in_turn(*calls):
    """Return each call's time in each run. A run times them all, one after the other."""
    return np.array([[seconds(call) for call in calls] for _ in range(RUNS)]).T


def median_and_range(ratios, unit=""):
    low, middle, high = np.quantile(ratios, [0, 0.5, 1])
    digits = 2 if middle < 5 else 1 if middle < 100 else 0
    return f"{middle:.{digits}f}{unit} ({low:.{digits}f} to {high:.{digits}f})"


def timed(name, nobs, ours, theirs, faster=False):
    times = [f"{np.median(each):.3g} s" for each in (ours, theirs)]
    ratios, unit = (theirs / ours, " times faster") if faster else (ours / theirs, " times")
    return [name, f"{nobs:,}", *times, median_and_range(ratios, unit)]


def race(name, nobs, ours, theirs, faster=False):
    return timed(name, nobs, *in_turn(ours, theirs), faster)


def memory(name, nobs, ours, theirs):
    return [name, f"{nobs:,}", f"{ours:.0f} MB", f"{theirs:.0f} MB", f"{ours / theirs:.2f} times"]


def traced_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes(x):
    """The peak resident size of a new process that imports the package and fits."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "x.npy"), x)
        command = [sys.executable, "-m", __spec__.name, "--peak", path]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def own_peak():
    status = Path("/proc/self/status")
    if status.exists():  # Linux hands a parent's ru_maxrss on to its child.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def cross_section(nobs, size=None, constant=False):
    """Return a fit of a line with a jump. Groups of `size` share an error, or the state too."""
    state, errors, effects = np.random.default_rng(0).standard_normal((3, nobs))
    groups = None if size is None else np.arange(nobs) // size
    if groups is not None:
        state, errors = state[groups] if constant else state, 0.8 * errors + 0.6 * effects[groups]
    return partial(regression, 0.5 * state + (state >= 0.25) + errors, state, groups=groups)


def headline():
    # The work in a short series depends on what is found in it, so there are ten.
    short, long = [series(800, seed) for seed in range(10)], series(MILLION)
    times = in_turn(lambda: [fit(x) for x in short], lambda: [sup_f(x) for x in short])
    yield timed("fit, against `tsecon.setar_test`", 800, *times / len(short), faster=True)
    yield race("fit, against `np.argsort`", MILLION, lambda: fit(long), lambda: np.argsort(long))


def groups():
    ungrouped = cross_section(MILLION)
    for size in GROUP_SIZES:
        calls = (cross_section(MILLION, size, constant) for constant in (False, True))
        base, *times = in_turn(ungrouped, *calls)
        yield [f"{size:,}", *(median_and_range(each / base) for each in times)]


def rivals():
    import tsecon
    from statsmodels.nonparametric.kernel_regression import KernelReg

    for x in (series(10**4), series(10**5)):
        *ours, theirs = in_turn(*(partial(call, x) for call in (fit, sdcp_sm.hansen_test, sup_f)))
        for name, times in zip(("fit", "`hansen_test`"), ours, strict=True):
            yield timed(f"{name}, against `tsecon.setar_test`", x.size, times, theirs, True)
    x = series(10**4)
    calls = lambda: sdcp_sm.ThresholdAR(x).fit(), lambda: tsecon.setar(x, 1)
    yield race("`ThresholdAR.fit`, against `tsecon.setar`", x.size, *calls)
    x = series(800)
    calls = partial(fit, x), lambda: KernelReg(x[1:], x[:-1], "c", bw="cv_ls")
    yield race("fit, against `KernelReg`'s bandwidth search", x.size, *calls, True)
    literal = {"method": "density-weighted", "variance": "nadaraya-watson", "bootstrap": "gaussian"}
    grid = fit(x, **literal).scan["state"].to_numpy()
    dense = partial(plain.published_test, x, grid, 2000, np.random.default_rng(0))
    name = "the paper's literal formulas, against dense NumPy"
    yield race(name, x.size, partial(fit, x, **literal), dense, True)


def report(x):
    from matplotlib import pyplot

    result = fit(x)
    result.summary().as_text()
    result.plot().canvas.draw()
    pyplot.close("all")


def cosine(x):
    return fit(x, kernel=sdcp_sm.Kernel("cosine", lambda u: np.cos(np.pi * u / 2)))


def options():
    for x in (series(800), series(10**5)):
        calls = partial(cosine, x), partial(fit, x)
        yield race("a new callable kernel, against the built-in", x.size, *calls)
    x, ungrouped, dates = series(MILLION), cross_section(MILLION), np.arange(MILLION) / MILLION
    noise = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(MILLION))
    cases = {
        "`lags=12`, against no lags": (
            lambda: sdcp_sm.ChangePointModel(x, lags=12).fit(rng=0, progress=False),
            partial(fit, x),
        ),
        '`cov_type="HAC"`, against the plain fit': (partial(ungrouped, "HAC"), ungrouped),
        "serial errors found, with time as the state, against the plain fit": (
            partial(regression, dates + (dates >= 0.4) + noise, dates),
            ungrouped,
        ),
        "fit, `summary()` and `plot()`, against the fit": (partial(report, x), partial(fit, x)),
        "`tsay_test` at order 2, against `np.argsort`": (
            partial(sdcp_sm.tsay_test, x, 2),
            partial(np.argsort, x),
        ),
    }
    for name, calls in cases.items():
        yield race(name, MILLION, *calls)


def scaling():
    calls = [partial(fit, series(nobs)) for nobs in (10 * MILLION, MILLION)]
    yield race("fit, against a tenth of the size", 10 * MILLION, *calls)
    peaks = list(map(traced_megabytes, calls))
    yield memory("memory allocated, against a tenth of the size", 10 * MILLION, *peaks)
    resident = process_megabytes(series(MILLION))
    yield memory("peak of the process, against the memory allocated", MILLION, resident, peaks[1])
    for name, size, cov_type in (("groups of 10", 10, None), ('`cov_type="HAC"`', None, "HAC")):
        fits = (partial(cross_section(nobs, size), cov_type) for nobs in (MILLION, MILLION // 4))
        peaks = map(traced_megabytes, fits)
        yield memory(f"{name}: memory, against a quarter of the size", MILLION, *peaks)


TABLES = {
    "headline": (headline, HEADERS),
    "groups": (groups, ["rows in a group", "the state varies within it", "the state is constant"]),
    "rivals": (rivals, HEADERS),
    "options": (options, HEADERS),
    "scaling": (scaling, HEADERS),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--peak", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peak:
        fit(np.load(arguments.peak))
        print(own_peak())
        return
    sdcp_sm.report.progress.PATIENCE = float("inf")
    warnings.simplefilter("ignore")
    fit(series(800))  # The first fit loads the plugins.
    for name in arguments.only:
        rows, headers = TABLES[name]
        publish("docs/performance.md", name, table(headers, list(rows())), arguments.write)


if __name__ == "__main__":
    main()
