"""Run one cell of a table, on a seed that follows from its label, and format what it gives."""

import argparse
import importlib.util
import zlib
from functools import cache

import numpy as np
from joblib import Parallel, delayed

from sdcp_sm.exceptions import held_warnings
from sdcp_sm.simulation import monte_carlo
from tests.benchmarks.pages import ROOT

ARGUMENTS = argparse.Namespace(seed=20261221, share=1.0, jobs=-1, write=False)


@cache
def tool(name):
    """Load a set of designs from beside the project, or return None where there is none."""
    path = ROOT.parent / "shared" / "tools" / f"{name}.py"
    if not path.exists():
        return None
    spec = importlib.util.spec_from_file_location(name, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def _count(n_series):
    return max(2, round(n_series * ARGUMENTS.share))


def run(label, process, nobs, n_series, **options):
    """Simulate a process. Methods that share a label meet the same series."""
    seed = np.random.SeedSequence([ARGUMENTS.seed, nobs, zlib.crc32(label.encode())])
    with held_warnings():
        return monte_carlo(
            process,
            nobs,
            _count(n_series),
            n_jobs=ARGUMENTS.jobs,
            rng=seed,
            progress=False,
            **options,
        )


def _trial(function, entropy):
    with held_warnings():
        return function(np.random.default_rng(entropy))


def trials(label, function, n_series):
    """Return a column for each number that ``function(rng)`` gives."""
    start = [ARGUMENTS.seed, zlib.crc32(label.encode())]
    tasks = (delayed(_trial)(function, [*start, j]) for j in range(_count(n_series)))
    return np.array(Parallel(ARGUMENTS.jobs)(tasks), dtype=float).T


def share(flags):
    """The share of the flags that are set, among those that are not NaN, and its standard error."""
    flags = np.asarray(flags, dtype=float)
    flags = flags[~np.isnan(flags)]
    if not flags.size:
        return "none"
    return f"{flags.mean():.3f} ({flags.std() / np.sqrt(flags.size):.3f})"


def rate(study, alpha=0.05):
    return share(study.runs["pvalue"].dropna() <= alpha)


def covers(bounds, truth):
    """Whether a lone interval holds the truth; NaN unless there is exactly one."""
    bounds = np.asarray(bounds)
    return bounds[0, 0] <= truth <= bounds[0, 1] if len(bounds) == 1 else np.nan
