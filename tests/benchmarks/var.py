"""Size, coverage and speed of the threshold VAR: ``python -m tests.benchmarks.var``.

Name some of "size", "intervals", "bands" and "speed" to run only those. Times are CPU seconds.
"""

import argparse
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm import ThresholdRegression, ThresholdVAR
from tests.benchmarks.pages import publish, table

BURN = 100


@dataclass(frozen=True)
class System:
    """A VAR(1) whose constant, matrix and error scale change where the state is above zero.

    `order` is what is fitted. The errors have correlation 0.5. An outside state is an AR(1).
    """

    n: int = 200
    m: int = 2
    order: int = 1
    root: float = 0.5
    change: float = 0.0
    shift: float = 0.0
    upper_sd: float = 1.0
    errors: str = "normal"
    outside: float | None = None
    window: int = 1

    def matrix(self, upper):
        lower = self.root * np.eye(self.m) + 0.2 * (1 - self.root) * np.eye(self.m, k=-1)
        return lower - upper * self.change * np.eye(self.m)

    @property
    def factor(self):
        return np.linalg.cholesky(0.5 + 0.5 * np.eye(self.m))

    def step(self, last, upper, errors):
        """Return the next values, with the series on the last axis."""
        upper = upper[..., None]
        above = last @ self.matrix(1).T - self.shift + self.upper_sd * errors
        return np.where(upper, above, last @ self.matrix(0).T + errors)

    def simulate(self, count, rng):
        """Return `count` samples of the series, and of the outside state."""
        y, s = np.zeros((count, self.n + BURN, self.m)), np.zeros((count, self.n + BURN))
        variance, e = np.ones((count, 1)), np.ones((count, self.m))
        for t in range(self.window, self.n + BURN):
            z = rng.standard_normal((count, self.m)) @ self.factor.T
            if self.errors == "t(5)":
                z /= np.sqrt(rng.chisquare(5, (count, 1)) / 3)
            elif self.errors == "GARCH":
                variance = 0.05 + 0.15 * e[:, :1] ** 2 + 0.8 * variance
            e = (
                z
                * np.sqrt(variance)
                * (0.5 if self.errors == "break" and t > BURN + self.n / 2 else 1)
            )
            s[:, t] = (self.outside or 0) * s[:, t - 1] + rng.standard_normal(count)
            state = y[..., 0] if self.outside is None else s
            y[:, t] = self.step(y[:, t - 1], state[:, t - self.window : t].mean(axis=1) > 0, e)
        return zip(y[:, BURN:], s[:, BURN:], strict=True)

    def fits(self, count, rng, **options):
        for y, s in self.simulate(count, rng):
            state = None if self.outside is None else s
            yield ThresholdVAR(y, self.order, state=state, window=self.window, **options).fit()

    def true_responses(self, regime, steps, rng, paths=100_000):
        """Return the response to one standard deviation of the first shock, by step and series."""
        samples = list(replace(self, n=steps + 2).simulate(paths // 4, rng))
        y, s = (np.array(each) for each in zip(*samples, strict=True))
        inside = ((y[:, 0, 0] if self.outside is None else s[:, 0]) > 0) == regime
        pair, s, out = np.array([y[inside, 0]] * 2), s[inside], []
        for step in range(steps + 1):
            z = np.array([rng.standard_normal(pair.shape[1:])] * 2)
            z[1, :, 0] += step == 0
            upper = (pair[..., 0] if self.outside is None else s[:, step]) > 0
            pair = self.step(pair, upper, z @ self.factor.T)
            out.append((pair[1] - pair[0]).mean(axis=0))
        return np.array(out)


LARGE = System(m=3, order=4)
TWO = System(change=0.6, shift=1.0)
#: The system, and the regimes that are fitted.
TESTS = {
    "2 series, 1 lag": (System(), 2),
    "100 rows, 2 lags": (System(n=100, order=2), 2),
    "3 series, 4 lags": (LARGE, 2),
    "moving-average state": (System(window=4), 2),
    "persistent, root 0.95": (System(root=0.95), 2),
    "persistent, root 0.99": (System(root=0.99), 2),
    "root 0.95, 3 series, 2 lags": (System(root=0.95, m=3, order=2), 2),
    "random walks": (System(root=1.0), 2),
    "t(5) errors": (System(errors="t(5)"), 2),
    "GARCH errors": (System(errors="GARCH"), 2),
    "errors twice as large in one regime": (System(upper_sd=2), 2),
    "the same, 3 series, 4 lags": (replace(LARGE, upper_sd=2), 2),
    "errors halve in mid-sample, root 0.95": (System(errors="break", root=0.95), 2),
    "outside state": (System(outside=0.5), 2),
    "outside state and series with root 0.95": (System(outside=0.95, root=0.95), 2),
    "outside state that doubles the errors": (System(outside=0.9, upper_sd=2), 2),
    "two regimes against three": (TWO, 3),
    "power: own lags fall by 0.6": (System(change=0.6), 2),
    "power: the same, 3 series, 4 lags": (replace(LARGE, change=0.6), 2),
}
THRESHOLDS = {
    "2 series, 1 lag": TWO,
    "500 rows": replace(TWO, n=500),
    "half the change": System(change=0.3, shift=0.5),
    "half the change, 500 rows": System(n=500, change=0.3, shift=0.5),
    "3 series, 4 lags": replace(TWO, m=3, order=4),
    "errors twice as large in one regime": replace(TWO, upper_sd=2),
    "the same, 3 series, 2 lags": replace(TWO, m=3, order=2, upper_sd=2),
    "t(5) errors": replace(TWO, errors="t(5)"),
    "moving-average state": replace(TWO, window=4),
    "outside state": replace(TWO, outside=0.9),
}
BANDS = {
    "own state": TWO,
    "errors twice as large in one regime": replace(TWO, upper_sd=2),
    "outside state": replace(TWO, outside=0.9),
    "root 0.9 in one regime": replace(TWO, root=0.9, outside=0.5),
}


def size(share, rng):
    count = int(500 * share)
    for name, (system, regimes) in TESTS.items():
        fits = system.fits(count, rng, n_regimes=regimes)
        pvalues = np.array([fit.test_regimes(59, rng).pvalue for fit in fits])
        yield [name, count, f"{np.mean(pvalues <= 0.05):.3f}"]


def intervals(share, rng):
    count = int(500 * share)
    for name, system in THRESHOLDS.items():
        ends = np.array([fit.threshold_conf_int()[0] for fit in system.fits(count, rng)])
        covered = np.mean((ends[:, 0] <= 0) & (ends[:, 1] >= 0))
        yield [name, count, f"{covered:.3f}", f"{np.median(np.diff(ends)):.2f}"]


def bands(share, rng, steps=4):
    count = int(100 * share)
    for name, system in BANDS.items():
        truth = np.array([system.true_responses(regime, steps, rng).T for regime in (0, 1)])
        covered = []
        for fit in system.fits(count, rng):
            found = fit.impulse_response(steps, impulse=0, reps=4000, rng=rng)
            lower, upper = (
                found[end].to_numpy().reshape(truth.shape) for end in ("lower", "upper")
            )
            covered.append((lower <= truth) & (truth <= upper))
        shares = np.mean(covered, axis=0)
        by_step = (f"{each:.3f}" for each in shares.mean(axis=(0, 1))[[0, 1, steps]])
        yield [name, count, *by_step, f"{shares.min():.3f}"]


def speed(share, rng):
    for n, regimes in ((200, 2), (2_000, 2), (100_000, 2), (500, 3)):
        ((y, _),) = replace(TWO, n=n, m=3).simulate(1, rng)
        x = np.hstack([y[4 - lag : -lag] for lag in range(1, 5)])
        calls = (
            lambda y=y, r=regimes: ThresholdVAR(y, 4, n_regimes=r).fit(progress=False),
            lambda y=y, x=x, r=regimes: ThresholdRegression(
                y[4:, 0], x, state=x[:, 0], n_regimes=r
            ).fit(progress=False),
        )
        times = []
        while len(times) < 5 or np.sum(times) < 2 * share:
            times.append([seconds(call) for call in calls])
        ours, single = np.median(times, axis=0)
        yield [f"{n:,}", regimes, f"{ours:.3g} s", f"{single:.3g} s", f"{ours / single:.2f}"]


def seconds(call):
    started = time.process_time()
    call()
    return time.process_time() - started


STUDIES = {
    "size": (size, ["200 rows, unless stated", "samples", "rejected at 5 %"]),
    "intervals": (
        intervals,
        ["200 rows, unless stated", "samples", "95 % interval covers", "median length"],
    ),
    "bands": (
        bands,
        [
            "200 rows",
            "samples",
            "95 % band covers at step 0",
            "at step 1",
            "at step 4",
            "least of all",
        ],
    ),
    "speed": (speed, ["rows", "regimes", "`ThresholdVAR`", "`ThresholdRegression`", "ratio"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of samples")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--write", action="store_true", help="update the manual")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.studies:
        study, headers = STUDIES[name]
        rows = list(study(options.share, np.random.default_rng(options.seed)))
        page = "docs/performance.md" if name == "speed" else "docs/threshold_accuracy.md"
        publish(page, f"var {name}", table(headers, rows), options.write)


if __name__ == "__main__":
    main()
