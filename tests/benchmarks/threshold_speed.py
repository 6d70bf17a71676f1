"""Speed and memory of the threshold models: ``python -m tests.benchmarks.threshold_speed``.

Times are CPU seconds.
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd

import sdcp_sm
from tests.benchmarks.pages import publish, table
from tests.benchmarks.speed import HEADERS, memory, race
from tests.threshold import studies

SHAPES = ("jump", "kink", "logistic")


def investment_race():
    """One threshold, 400 candidates and 300 draws, with errors and the threshold's interval."""
    from pyxthreg.estimator import ThresholdPanel

    data = studies.investment_data()
    wide = data.assign(q2=data.q**2, q3=data.q**3, qd=data.q * data.debt)
    common = ["q", "q2", "q3", "debt", "qd"]

    def ours():
        fit = studies.investment(data, grid=400).fit()
        return fit.bse, fit.threshold_conf_int(), fit.test_regimes(300, 0)

    def theirs():
        model = ThresholdPanel(wide, "inv", "cf", "debt", common, "firm", "year")
        model.fit(thnum=1, trim=0.01, grid=400, bs=300, nobslog=True, n_jobs=1)

    theirs()  # It is compiled at the first call.
    return ours, theirs


def panel_fit(nobs, shape):
    """Return a call that fits and summarises a panel of ten periods."""
    rng = np.random.default_rng(0)
    s, x, z, e = rng.standard_normal((4, nobs))
    y, entity = x * np.tanh(3 * s) + np.abs(s) + z + e, np.arange(nobs) // 10
    options = {"state": s, "common": z, "entity": entity, "entity_effects": True, "shape": shape}
    return lambda: sdcp_sm.ThresholdRegression(y, x, **options).fit(progress=False).summary()


#: The entities and periods of a million rows, and the effects, of `regime_test_ratios`.
PANELS = ((500_000, 2), (100_000, 10), (10_000, 100), (1_000, 1_000))
EFFECTS = {
    "entity effects": {"entity_effects": True},
    "firm and year": {"absorb": ["firm", "year"]},
}


def regime_test_seconds(data, options):
    """Return the times of a whole default fit, and of its default `test_regimes`."""
    started = time.process_time()
    fit = sdcp_sm.ThresholdRegression.from_formula(
        "y ~ x", data, state="q", common="z", entity="firm", **options
    ).fit(progress=False)
    fitted = time.process_time()
    fit.test_regimes(progress=False)
    return fitted - started, time.process_time() - fitted


def regime_test_ratios(runs=3):
    """Yield each panel's median times, and the median and range of the test's over the fit's."""
    for firms, years in PANELS:
        noise = np.random.default_rng(0).standard_normal((firms * years, 4))
        data = pd.DataFrame(noise, columns=["q", "x", "z", "e"])
        data["firm"], data["year"] = np.divmod(np.arange(len(data)), years)
        data["y"] = data.x * (1 + 0.5 * (data.q > 0.3)) + data.z + np.sin(data.firm) + data.e
        for name, options in EFFECTS.items():
            times = np.array([regime_test_seconds(data, options) for _ in range(runs)])
            low, middle, high = np.quantile(times[:, 1] / times[:, 0], [0, 0.5, 1])
            seconds = [f"{each:.2f} s" for each in np.median(times, axis=0)]
            ratio = f"{middle:.1f} ({low:.1f} to {high:.1f})"
            yield [f"{firms:,} by {years:,}", name, *seconds, ratio]


def megabytes(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def cpu_seconds(run):
    times = []
    while sum(times) < 2:
        started = time.process_time()
        run()
        times.append(time.process_time() - started)
    return float(np.median(times))


def fits():
    if (studies.DATA / "hansen1999_invest.csv").exists():
        name = "investment panel with 300 draws, against pyxthreg"
        yield race(name, 7910, *investment_race(), faster=True)
    for shape in SHAPES:
        peaks = (megabytes(panel_fit(nobs, shape)) for nobs in (10**6, 10**5))
        yield memory(
            f"memory of a panel with a {shape}, against a tenth of the size", 10**6, *peaks
        )
    for shape in SHAPES:
        took = f"{cpu_seconds(panel_fit(10**6, shape)):.3g} s"
        yield [f"fit and summary of a panel with a {shape}", "1,000,000", took, "", ""]


TABLES = {
    "fits": ("threshold speed", fits, HEADERS),
    "test": (
        "regime test",
        regime_test_ratios,
        ["entities by periods", "effects", "fit", "`test_regimes`", "ratio"],
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES, help="measure one table")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    for key in [arguments.only] if arguments.only else TABLES:
        marker, lines, headers = TABLES[key]
        publish("docs/performance.md", marker, table(headers, list(lines())), arguments.write)


if __name__ == "__main__":
    main()
