"""Size, power and coverage with dates as the state, under the default covariance.

``python -m tests.benchmarks.breaks``. Every cell has seeds of its own, spawned from ``--seed``.
"""

import argparse
import zlib

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sdcp_sm import ThresholdRegression
from tests.benchmarks.pages import publish, table
from tests.benchmarks.threshold import share_of

REPS = 199
BURN_IN = 100
#: After a kink the mean takes so many periods to move by the size of the break.
KINK_PERIODS = 20
#: The errors' moving-average and autoregressive polynomials, the rows, and what breaks.
DESIGNS = {
    "independent": ([1], [1], 200, "mean"),
    "AR(0.5)": ([1], [1, -0.5], 200, "mean"),
    "AR(0.5), a regressor": ([1], [1, -0.5], 200, "slope"),
    "AR(0.5), 80 rows": ([1], [1, -0.5], 80, "mean"),
    "AR(0.5), a kink": ([1], [1, -0.5], 200, "trend"),
    "AR(0.8)": ([1], [1, -0.8], 200, "mean"),
    "MA(0.8)": ([1, 0.8], [1], 200, "mean"),
}


def trial(design, shift):
    """Return a function that fits one series, whose break is `shift` innovations in size."""
    moving, autoregressive, n, what = design
    dates = pd.period_range("2000-01", periods=n, freq="M")

    def run(rng):
        e = lfilter(moving, autoregressive, rng.standard_normal(n + BURN_IN))[BURN_IN:]
        last = rng.integers(0.3 * n, 0.7 * n)
        step = shift * (np.arange(n) > last)
        x = None
        if what == "slope":
            x = lfilter([0.75**0.5], [1, -0.5], rng.standard_normal(n + BURN_IN))[BURN_IN:]
            step = (1 + step) * x
        if what == "trend":
            step = step * (np.arange(n) - last) / KINK_PERIODS
        shape = "kink" if what == "trend" else "jump"
        fit = ThresholdRegression(step + e, x, state=dates, shape=shape).fit()
        lower, upper = fit.threshold_conf_int()[0]
        rejects = fit.test_regimes(REPS, rng).pvalue <= 0.05
        return rejects, lower <= dates[last] <= upper, (upper - lower).n

    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--write", action="store_true", help="update docs/threshold_accuracy.md")
    arguments = parser.parse_args()
    rows = []
    for name, design in DESIGNS.items():
        seed = [arguments.seed, zlib.crc32(name.encode())]
        size = share_of(trial(design, 0), arguments.series, [*seed, 0])[0]
        rows.append([name, f"{size:.3f}"])
        for shift in (1, 2):
            power, coverage, width = share_of(
                trial(design, shift), arguments.series // 2, [*seed, shift]
            )
            rows[-1] += [f"{power:.2f}", f"{coverage:.3f} ({width:.0f})"]
    headers = ["errors", "size", "power, 1", "coverage, 1", "power, 2", "coverage, 2"]
    publish("docs/threshold_accuracy.md", "breaks", table(headers, rows), arguments.write)


if __name__ == "__main__":
    main()
