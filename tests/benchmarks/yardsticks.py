"""The default beside PELT on hard and real designs: ``python -m tests.benchmarks.yardsticks``.

The designs come from beside the project; without them nothing is run.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from scipy.stats import skew

from sdcp_sm import ChangePointModel
from sdcp_sm.exceptions import held_warnings
from tests.benchmarks.cells import share, tool
from tests.benchmarks.pages import publish, table

SERIES = 300
ROUNDS = 3
MARKETS = 1200
RANDOM = 2000


def default(y, x, reps=199):
    try:
        with held_warnings():
            return ChangePointModel(y, state=x).fit(reps=reps, rng=0, progress=False).change_points
    except ValueError:
        return np.empty(0)


def pelt(y, x, factor=1):
    """PELT for shifts of the mean, in its compiled form, with the manual's penalty times `factor`.

    That is ``sigma**2 log n``, here with a robust ``sigma`` from differences. Tied states are
    averaged, since a signal has one value a step.
    """
    import ruptures

    states, labels = np.unique(x, return_inverse=True)
    means = np.bincount(labels, y) / np.bincount(labels)
    changes = np.diff(means)
    sigma = np.median(np.abs(changes - np.median(changes))) / 0.954 or changes.std() / 2**0.5 or 1
    search = ruptures.KernelCPD("linear").fit(means / sigma)
    ends = np.array(search.predict(pen=factor * np.log(means.size))[:-1], dtype=int)
    return (states[ends - 1] + states[ends]) / 2


METHODS = {
    "default": default,
    "PELT": pelt,
    "PELT, three times the penalty": lambda y, x: pelt(y, x, 3),
}


def _hard(name, seed):
    designs = tool("hard_designs")
    (y, x, _), (jumped, _, places) = (designs.design(name, seed, jumps) for jumps in (False, True))
    scores = [(m(y, x).size, *designs.score(m(jumped, x), x, places)) for m in METHODS.values()]
    return [(null > 0, found, false > 0) for null, found, false in scores]


def _real(y, x, seed):
    designs = tool("real_designs")
    nulls = [designs.continuous(y, x, 2 * seed + draw) for draw in range(2)]
    steps = [designs.planted(y, x, height, seed) for height in (2, 4, 10)]

    def row(method):
        size = np.mean([method(null, x).size > 0 for null in nulls])
        found = [np.nan if s is None else designs.found(method(s[0], x), x, s[1]) for s in steps]
        return [size, size if abs(skew(x)) > 2 else np.nan, *found]

    return [row(method) for method in METHODS.values()]


def rows(seed, jobs):
    def means(tasks):
        return np.nanmean(np.array(Parallel(jobs)(tasks), dtype=float), axis=0).T

    for name in tool("hard_designs").FAMILIES:
        values = means(delayed(_hard)(name, seed + j) for j in range(SERIES))
        for label, row in zip(("size", "jumps found", "a false point"), values, strict=True):
            yield [f"{name}: {label}", *(f"{value:.3f}" for value in row)]
    pairs = enumerate(ROUNDS * list(tool("real_designs").pairs()))
    labels = ["size", "size, skewed states", *(f"steps of {h} sd found" for h in (2, 4, 10))]
    values = means(delayed(_real)(y, x, seed + j) for j, (_, y, x) in pairs)
    for label, row in zip(labels, values, strict=True):
        yield [f"real pairs: {label}", *(f"{value:.3f}" for value in row)]
    known = tool("known_jumps")
    detectors = METHODS | {"default": lambda y, x: default(y, x, 2000)}
    figures = [known.figures(*known.score(detect=method)) for method in detectors.values()]
    for label in figures[0]:
        name = label.replace("|", "\\|")
        yield [f"known jumps: {name}", *("{} of {}".format(*each[label]) for each in figures)]


def _innovations(seed):
    """Whether an autoregression and a random walk, both with heavy tails, show a shift."""
    rng = np.random.default_rng([5, seed])
    autoregression = lfilter([1], [1, -0.7], rng.standard_t(3, 800))
    walk = rng.standard_t(5, 800).cumsum()
    return [default(y, np.arange(800.0)).size > 0 for y in (autoregression, walk)]


def _market(seed):
    designs = tool("real_shocks")
    return designs.in_time(seed) | designs.in_state(seed)


def _dated(name, seed):
    return tool("dated_designs").measure(name, seed)


def _random(seeds, nobs, jump):
    return tool("random_designs").rejection_rate(seeds, nobs, jump)


def default_rows(seed, jobs):
    """The designs on which the default is run alone."""

    def over(count, function, *arguments):
        return Parallel(jobs)(delayed(function)(*arguments, seed + j) for j in range(count))

    for label, flags in pd.DataFrame(over(MARKETS, _market)).items():
        yield [f"market shocks: {label}", MARKETS, share(flags)]
    labels = ("AR(0.7) with t(3) errors", "a random walk with t(5) steps")
    for label, flags in zip(labels, np.transpose(over(2 * SERIES, _innovations)), strict=True):
        yield [f"{label}: size in time", 2 * SERIES, share(flags)]
    for name in tool("dated_designs").FAMILIES:
        size, right = np.transpose(over(SERIES, _dated, name))
        yield [f"dated, {name}: size", SERIES, share(size)]
        yield [f"dated, {name}: the shift and no other", SERIES, share(right)]
    for nobs, height in ((250, 1.5), (800, 1.0)):
        for label, jump in (("size", 0.0), (f"power at {height:g}", height)):
            seeds = (range(seed + j, seed + j + 1) for j in range(RANDOM))
            flags = Parallel(jobs)(delayed(_random)(each, nobs, jump) for each in seeds)
            yield [f"random designs, n = {nobs}: {label}", RANDOM, share(flags)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=20_000)
    parser.add_argument("--jobs", type=int, default=-1, help="joblib's n_jobs")
    parser.add_argument("--write", action="store_true", help="update docs/replication.md")
    arguments = parser.parse_args()
    if tool("hard_designs") is not None:
        text = table(["yardstick", *METHODS], list(rows(arguments.seed, arguments.jobs)))
        publish("docs/replication.md", "yardsticks", text, arguments.write)
        text = table(
            ["design", "series", "default"], list(default_rows(arguments.seed, arguments.jobs))
        )
        publish("docs/replication.md", "default_alone", text, arguments.write)


if __name__ == "__main__":
    main()
