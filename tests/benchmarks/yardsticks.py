"""The default beside PELT on hard and real designs: ``python -m tests.benchmarks.yardsticks``.

The designs come from beside the project; without them nothing is run.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import skew

from sdcp_sm import ChangePointModel
from sdcp_sm.exceptions import held_warnings
from tests.benchmarks.cells import tool
from tests.benchmarks.pages import publish, table

SERIES, ROUNDS = 300, 3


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=20_000)
    parser.add_argument("--jobs", type=int, default=-1, help="joblib's n_jobs")
    parser.add_argument("--write", action="store_true", help="update docs/replication.md")
    arguments = parser.parse_args()
    if tool("hard_designs") is not None:
        text = table(["yardstick", *METHODS], list(rows(arguments.seed, arguments.jobs)))
        publish("docs/replication.md", "yardsticks", text, arguments.write)


if __name__ == "__main__":
    main()
