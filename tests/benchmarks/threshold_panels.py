"""Panel threshold models: ``python -m tests.benchmarks.threshold_panels speed``, or another table.

Times are CPU seconds, the median of several runs.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sdcp_sm import ThresholdRegression
from tests.benchmarks.pages import publish, table
from tests.benchmarks.threshold_speed import megabytes


def large_panel(firms, movers=False, change=0.5):
    """Twenty years, and an industry for every 200 firms. Movers draw theirs anew each year."""
    rng, n = np.random.default_rng(0), 20 * firms
    d = pd.DataFrame(rng.standard_normal((n, 4)), columns=["q", "x", "z", "e"])
    d["firm"], year = np.divmod(np.arange(n), 20)
    d["cell"] = 20 * (rng.integers(firms // 200, size=n) if movers else d.firm // 200) + year
    d["y"] = d.x * (1 + change * (d.q > 0.3)) + d.z + np.sin(d.firm) + np.cos(d.cell) + d.e
    return d.assign(lo=d.x * (d.q <= 0.3), hi=d.x * (d.q > 0.3))


def whole_fit(d, **options):
    options |= {"state": "q", "common": "z", "absorb": ["firm", "cell"], "groups": "firm"}
    return lambda: ThresholdRegression.from_formula("y ~ x", d, **options).fit(progress=False).bse


def seconds(run, runs):
    times = []
    for _ in range(runs):
        started = time.process_time()
        run()
        times.append(time.process_time() - started)
    return float(np.median(times))


def speed(runs):
    import pyfixest

    cases = {
        "jump": ({}, {}),
        "jump, in data that have none": ({"change": 0}, {}),
        "jump, firms change industry": ({"movers": True}, {}),
        "two jumps": ({}, {"n_regimes": 3}),
        "kink": ({}, {"shape": "kink"}),
        "logistic": ({}, {"shape": "logistic"}),
    }
    for name, (data, options) in cases.items():
        d = large_panel(10_000, **data)

        def regression(d=d):
            return pyfixest.feols("y ~ lo + hi + z | firm + cell", d, vcov={"CRV1": "firm"})

        regression()  # It is compiled at the first call.
        ours, theirs = seconds(whole_fit(d, **options), runs), seconds(regression, runs)
        yield [name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}"]


def memory(runs):
    for firms in (2_000, 10_000, 50_000):
        peak = megabytes(whole_fit(large_panel(firms)))
        yield [f"{20 * firms:,}", f"{firms:,}", f"{firms // 10:,}", f"{peak:.0f} MB"]


def small_panel(rng, firms, years, shocks, change=0.0):
    """Half the variance of q, x and the error persists in a firm, or is a factor of the years."""
    firm, year = np.divmod(np.arange(firms * years), years)
    if shocks:
        factors = lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((3, years + 20)))[:, 20:]
        shared = factors[:, year] * rng.uniform(0, 1.7, firms)[firm]
    else:
        paths = lfilter([0.6], [1, -0.8], rng.standard_normal((3, firms, years + 20)))
        shared = paths[..., 20:].reshape(3, -1)
    q, x, e = (shared + rng.standard_normal((3, firm.size))) / 2**0.5
    y = x * (1 + change * (q > 0)) + np.sin(firm) + np.cos(year) + e
    d = pd.DataFrame({"y": y, "x": x, "q": q, "firm": firm, "year": year})
    return d[rng.uniform(size=len(d)) < 0.9]


def outcomes(seed, firms, years, cov_type):
    rng, options = np.random.default_rng(seed), {"state": "q", "entity": "firm", "time": "year"}
    null, jump = (
        ThresholdRegression.from_formula(
            "y ~ x", small_panel(rng, firms, years, bool(cov_type), change),
            absorb=["firm", "year"], **options,
        ).fit(cov_type)
        for change in (0.0, 0.6)
    )  # fmt: skip
    tests = [null.test_regimes(199, rng, statistic=each).pvalue <= 0.05 for each in ("F", "LM")]
    ((lower, upper),), slope = jump.threshold_conf_int(), jump.conf_int().loc["x[1]"]
    warned = "regime_intercept" in jump.summary().extra_txt
    return *tests, lower <= 0 <= upper, slope[0] <= 1.6 <= slope[1], warned


def size(series):
    for design in ((50, 10, None), (20, 20, "driscoll-kraay"), (15, 50, "driscoll-kraay")):
        count = series // 3 if design[2] else series
        rates = np.mean([outcomes(seed, *design) for seed in range(count)], axis=0)
        yield [f"{design[0]} by {design[1]}", design[2] or "default", *(f"{r:.3f}" for r in rates)]


TABLES = {
    "speed": (speed, 5, ["model", "whole fit", "one regression in pyfixest", "ratio"]),
    "memory": (memory, 1, ["rows", "firms", "industry-years", "peak memory"]),
    "size": (
        size,
        600,
        [
            "firms by years",
            "errors",
            "sup-F",
            "sup-LM",
            "threshold",
            "upper slope",
            "shift warning",
        ],
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--series", type=int, help="the runs or samples")
    parser.add_argument("--write", action="store_true", help="update the table in the docs")
    arguments = parser.parse_args()
    rows, series, headers = TABLES[arguments.table]
    warnings.simplefilter("ignore")
    text = table(headers, list(rows(arguments.series or series)))
    page = "docs/threshold_accuracy.md" if arguments.table == "size" else "docs/performance.md"
    publish(page, f"panel {arguments.table}", text, arguments.write)


if __name__ == "__main__":
    main()
