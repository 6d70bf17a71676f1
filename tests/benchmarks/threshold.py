"""Size, coverage and choice of shape for the threshold models.

``python -m tests.benchmarks.threshold``. Every cell has seeds of its own, spawned from ``--seed``.
"""

import argparse
import sys
import time
import zlib
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from sdcp_sm import ChangePointModel, ThresholdAR, ThresholdRegression, hansen_test, tsay_test
from sdcp_sm.data.sample import read_variables
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.threshold.inference.linearity import linearity_test
from tests.benchmarks.pages import publish, table

SHAPES = ("jump", "kink", "logistic")
THRESHOLD, SPEED, REPS = 0.3, 4.0, 199


def world(rng, errors, n=400):
    """A state `s`, a regressor `x` and errors `e`, with the model's and the fit's options."""
    s, x, e = rng.standard_normal((3, n))
    model, fit = {}, {}
    if errors == "heteroskedastic":
        e *= 0.8 * np.exp(0.4 * s + 0.3 * x)
    elif errors == "variance by regime":
        e *= np.where(s > THRESHOLD, 1.5, 0.5)
    elif errors in ("clustered", "panel"):
        weights = np.linspace(1, 4, 50)
        groups = np.sort(rng.choice(50, n, p=weights / weights.sum()))
        shared = rng.standard_normal((4, 50))[:, groups]
        s, x, e = (np.array([s, x, e]) + shared[:3]) / np.sqrt(2)
        e = (e + 0.5 * shared[3] * x) * 0.8 * np.exp(0.2 * s)
        model = {"groups": groups}
        if errors == "panel":
            e, model = e + 2 * shared[0], {"entity": groups, "entity_effects": True}
    elif errors.startswith("two-way"):
        firm, year = np.divmod(np.arange(1500), 30)
        s, x, e = rng.standard_normal((3, 1500))
        if errors == "two-way":
            shared = rng.standard_normal((4, 50))[:, firm] + rng.standard_normal((4, 30))[:, year]
            s, x, e = (np.array([s, x, e]) + shared[:3]) / np.sqrt(3)
            e = e + 0.3 * shared[3] * x
        model = {"groups": np.c_[firm, year]}
    elif errors.endswith("weights"):
        model = {"weights": rng.lognormal(size=n)}
        e /= np.sqrt(model["weights"]) if errors == "precision weights" else 1
    elif errors == "10 clusters":
        groups = np.arange(n) % 10
        s, x, e = (np.array([s, x, e]) + rng.standard_normal((3, 10))[:, groups] / 2) / 1.12
        model = {"groups": groups}
    elif errors == "serial":
        s, x, e = lfilter([np.sqrt(0.75)], [1, -0.5], [s, x, e])
        fit = {"cov_type": "HAC"}
    return SimpleNamespace(s=s, x=x, e=e, model=model, fit=fit)


def effect(shape, w, at=THRESHOLD):
    """What the upper regime adds. Beside entity effects no constant can switch."""
    if shape == "kink":
        return 2 * np.maximum(w.s - at, 0)
    weight = w.s > at if shape == "jump" else expit(SPEED * (w.s - at))
    return weight * (w.x + ("entity" not in w.model))


def fitted(w, mean, **options):
    model = ThresholdRegression(w.x + mean + w.e, w.x, state=w.s, **w.model, **options)
    return model.fit(progress=False, **w.fit)


def both(fit, rng):
    return [fit.test_regimes(REPS, rng, statistic=name).pvalue <= 0.05 for name in ("F", "LM")]


def one_against_two(shape, errors):
    def run(rng):
        # The logistic test does not use the fitted transition, so any threshold serves.
        known = {"thresholds": 0.0} if shape == "logistic" else {}
        return both(fitted(world(rng, errors), 0, shape=shape, **known), rng)

    return run


def two_against_three(shape, errors, size):
    def run(rng):
        w = world(rng, errors, 200 if errors == "heteroskedastic" else 300)
        return both(fitted(w, size * effect(shape, w), shape=shape, n_regimes=3), rng)

    return run


def arch_series(rng, n=300):
    y = rng.standard_normal(n + 50)
    for t in range(1, y.size):
        y[t] = 0.4 * y[t - 1] + y[t] * np.sqrt(0.5 + 0.3 * y[t - 1] ** 2)
    return y[50:]


def autoregression(shape):
    known = {"thresholds": 0.0} if shape == "logistic" else {}
    return lambda rng: both(ThresholdAR(arch_series(rng), shape=shape, **known).fit(), rng)


def hansen(errors, n=400):
    def run(rng):
        w = world(rng, errors, n)
        inputs = {"state": w.s, "exog": w.x, "reps": REPS, "rng": rng, **w.model}
        return [
            hansen_test(w.x + w.e, 0, 0, statistic=name, **inputs).pvalue <= 0.05
            for name in ("F", "LM")
        ]

    return run


def size_rows(rate):
    yield ["test", "errors", "F", "LM"]
    for shape in SHAPES:
        for errors in ("heteroskedastic", "clustered", "panel", "serial"):
            yield [f"1 against 2, {shape}", errors, *rate(one_against_two(shape, errors))]
        yield [f"1 against 2, {shape}", "ARCH autoregression", *rate(autoregression(shape))]
    for shape, size, share in (
        ("jump", 2, 2),
        ("jump", 0.7, 2),
        ("kink", 1, 2),
        ("logistic", 3, 4),
    ):
        for errors in ("heteroskedastic", "clustered"):
            name = f"2 against 3, {'small ' * (size < 1)}{shape}"
            yield [name, errors, *rate(two_against_three(shape, errors, size), share)]
    for errors in ("heteroskedastic", "clustered"):
        yield ["`hansen_test`, outside state", errors, *rate(hansen(errors))]
    yield [
        "`hansen_test`, 25,000 rows",
        "heteroskedastic",
        *rate(hansen("heteroskedastic", 25_000), 2),
    ]


def other_tests(errors, **options):
    def run(rng):
        w = world(rng, errors)
        w.fit |= options
        fit = fitted(w, 3.0 * (w.s > THRESHOLD), thresholds=THRESHOLD)
        sample = read_variables(w.s + w.x + w.e, w.s, w.x, missing="raise", **w.model)
        pvalues = [
            fit.t_test("x1[0] = x1[1]").pvalue,
            fit.wald_test("x1[0] = 1, x1[1] = 1").pvalue,
            linearity_test(sample.sample(0, (), least=10), hac=errors == "serial").pvalue,
            tsay_test(w.x + w.e, 0, 0, state=w.s, exog=w.x).pvalue,
        ]
        return np.array(pvalues) <= 0.05

    return run


def other_rows(rate):
    yield ["errors", "`t_test`", "`wald_test`", "robust linearity", "`tsay_test`"]
    for errors in ("constant variance", "heteroskedastic", "clustered", "serial"):
        yield [errors, *rate(other_tests(errors))]
    yield ["heteroskedastic, HC3", *rate(other_tests("heteroskedastic", cov_type="HC3"))]
    yield ["clustered, cluster", *rate(other_tests("clustered", cov_type="cluster"))]


def design_tests(errors):
    def run(rng):
        w = world(rng, errors)
        fit = fitted(w, 3.0 * (w.s > THRESHOLD), thresholds=THRESHOLD)
        tests = fit.t_test("x1[0] = x1[1]"), fit.wald_test("x1[0] = 1, x1[1] = 1")
        jump = fitted(w, 1.5 * effect("jump", w))
        (lower, upper), (low, high) = jump.threshold_conf_int()[0], jump.conf_int().loc["x1[1]"]
        rejections = [*both(fitted(w, 0), rng), *(test.pvalue <= 0.05 for test in tests)]
        return [*rejections, lower <= THRESHOLD <= upper, low <= 2.5 <= high]

    return run


def design_rows(rate):
    yield ["errors", "sup-F", "sup-LM", "`t_test`", "`wald_test`", "threshold", "upper slope"]
    for errors in ("survey weights", "precision weights", "10 clusters"):
        yield [errors, *rate(design_tests(errors))]
    for errors in ("two-way", "two-way, independent"):
        yield [errors, *rate(design_tests(errors), 2)]


def covers(shape, errors, size):
    def run(rng):
        w = world(rng, errors)
        fit = fitted(w, size * effect(shape, w), shape=shape)
        name, slope = ("state[1]", 2 * size) if shape == "kink" else ("x1[1]", 1 + size)
        pairs = [(fit.threshold_conf_int()[0], THRESHOLD), (fit.conf_int().loc[name], slope)]
        pairs += [(fit.speed_conf_int()[0], SPEED)] if shape == "logistic" else []
        return [lower <= value <= upper for (lower, upper), value in pairs]

    return run


def coverage_rows(rate):
    yield ["shape", "errors", "threshold", "upper slope", "speed"]
    for shape, size in (("jump", 0.5), ("jump", 1.5), ("kink", 0.4), ("kink", 1), ("logistic", 2)):
        for errors in (
            "constant variance",
            "heteroskedastic",
            "variance by regime",
            "clustered",
            "panel",
            "serial",
        ):
            rates = rate(covers(shape, errors, size), 2 if shape == "logistic" else 1)
            yield [f"{'small ' * (size < 1)}{shape}", errors, *rates, *[""] * (3 - len(rates))]


MEANS = {
    "linear": lambda s: 0.5 * s,
    "kink": lambda s: 0.6 * s - 1.2 * np.maximum(s - THRESHOLD, 0),
    "logistic": lambda s: 0.5 * s - 3 * expit(SPEED * (s - THRESHOLD)),
    "jump": lambda s: 0.5 * s - 1.5 * (s > THRESHOLD),
}


def chosen_shape(mean):
    def run(rng):
        s, e = rng.standard_normal((2, 800))
        bic = ChangePointModel(mean(s) + 0.5 * e, state=s).fit(rng=0).compare_shapes()["bic"]
        return bic.index == bic.idxmin()

    return run


def choice_rows(rate):
    yield ["true shape", *MEANS]
    for name, mean in MEANS.items():
        yield [name, *rate(chosen_shape(mean), 4)]


TABLES = {
    "size": size_rows,
    "other": other_rows,
    "designs": design_rows,
    "coverage": coverage_rows,
    "choice": choice_rows,
}


def share_of(run, series, seed):
    """The share of `series` samples in which each outcome of `run` holds."""
    seeds = np.random.SeedSequence(seed).spawn(series)
    with held_warnings():
        return np.mean([run(np.random.default_rng(each)) for each in seeds], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--series", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--write", action="store_true", help="update docs/threshold_accuracy.md")
    arguments = parser.parse_args()
    for name in arguments.tables or TABLES:
        rows = []

        def rate(run, fewer=1, name=name, rows=rows):
            seed = [arguments.seed, zlib.crc32(name.encode()), len(rows)]
            return [f"{share:.3f}" for share in share_of(run, arguments.series // fewer, seed)]

        for row in TABLES[name](rate):
            print(*row, f"{time.process_time():.0f} s", sep=" | ", file=sys.stderr)
            rows.append(row)
        publish("docs/threshold_accuracy.md", name, table(rows[0], rows[1:]), arguments.write)


if __name__ == "__main__":
    main()
