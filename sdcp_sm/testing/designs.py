"""Designs with normal errors of a known covariance, and the scans that a part sees of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sdcp_sm.jump_test.bandwidth.error_selection import choose_errors
from sdcp_sm.jump_test.estimator.weights import Estimator
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import Layout, StandardisedSample
from sdcp_sm.jump_test.scan.context import ScanContext
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints, silent
from sdcp_sm.parts.registry import BUILT_IN, resolve

#: The series of each design over which a part is compared with the truth.
SERIES = 10

_NOBS = 900
_ROWS = np.arange(_NOBS)
_BANDWIDTH = 0.5
_GRID = np.linspace(-1.1, 1.1, 60)


@dataclass(frozen=True)
class Draw:
    """States, and errors that are `loadings` times independent standard normals."""

    state: Floats
    loadings: Floats
    weights: Floats | None = None
    groups: Ints | None = None
    second_groups: Ints | None = None


@dataclass(frozen=True)
class Design:
    """A kind of data, the `cov_type` that it needs, and advice for a part that fails on it."""

    description: str
    draw: Callable[[np.random.Generator], Draw]
    cov_type: str
    advice: str


def _dummies(labels: Ints) -> Floats:
    return np.asarray(labels[:, None] == np.arange(labels.max() + 1), dtype=float)


def _independent(rng: np.random.Generator) -> Draw:
    return Draw(rng.uniform(-2, 2, _NOBS), np.eye(_NOBS))


def _heteroskedastic(rng: np.random.Generator) -> Draw:
    state = rng.uniform(-2, 2, _NOBS)
    return Draw(state, np.diag(np.exp(0.6 * state)))


def _precisions(rng: np.random.Generator) -> Draw:
    weights = rng.lognormal(0, 0.8, _NOBS)
    return Draw(rng.uniform(-2, 2, _NOBS), np.diag(weights**-0.5), weights / weights.mean())


def _survey_weights(rng: np.random.Generator) -> Draw:
    weights = rng.lognormal(0, 0.7, _NOBS)
    return replace(_independent(rng), weights=weights / weights.mean())


def _clusters(rng: np.random.Generator) -> Draw:
    groups = _ROWS // 3
    state = rng.uniform(-2, 2, _NOBS)[groups] + 0.02 * rng.standard_normal(_NOBS)
    return Draw(state, np.hstack([_dummies(groups), 0.5 * np.eye(_NOBS)]), groups=groups)


def _two_way(rng: np.random.Generator) -> Draw:
    """Two clusterings that cross, each of five rows with nearly one state."""
    state = np.sort(rng.uniform(-2, 2, _NOBS))
    first = _ROWS // 5
    second = _ROWS // 25 * 5 + _ROWS % 5
    loadings = np.hstack([_dummies(first), _dummies(second), 0.3 * np.eye(_NOBS)])
    return Draw(state, loadings, groups=first, second_groups=second)


def _serial(rng: np.random.Generator) -> Draw:
    lags = _ROWS[:, None] - _ROWS
    return Draw(np.linspace(-2, 2, _NOBS), np.tril(0.5 ** np.abs(lags)))


_FOLLOW = "`scan.jump_variance`, `scan.jump_covariance` and `scan.multiplier_sup` follow them"
DESIGNS = {
    "independent": Design(
        "independent errors about a sloping mean",
        _independent,
        "HC",
        "Measure the noise by `scan.residuals`, and not by `scan.response`",
    ),
    "heteroskedastic": Design(
        "errors whose variance follows the state",
        _heteroskedastic,
        "HC",
        "Do not pool the residuals over the whole sample",
    ),
    "precisions": Design(
        "weights that are precisions",
        _precisions,
        "HC",
        "Pool squared residuals only once they are divided by `scan.relative_variances`",
    ),
    "survey_weights": Design(
        "survey weights",
        _survey_weights,
        "HC",
        "The weights are in `scan.weights()` already, and need not be precisions",
    ),
    "clusters": Design(
        "clustered errors", _clusters, "cluster", f"The clusters are in `scan.groups`; {_FOLLOW}"
    ),
    "two_way": Design(
        "two-way clusters",
        _two_way,
        "cluster",
        f"The other clusters are in `scan.second_groups`; {_FOLLOW}",
    ),
    "serial": Design(
        "serial errors", _serial, "HAC", f"Their coefficients are `scan.autoregression`; {_FOLLOW}"
    ),
}
#: The design that stands for each `cov_type`.
OF_COV_TYPE = {"HC": "independent", "cluster": "clusters", "HAC": "serial"}


@dataclass(frozen=True)
class KnownScan:
    """A scan as a variance estimator and as a scheme see it, and its jumps' true covariance."""

    for_variance: ScanContext
    for_scheme: ScanContext
    covariance: Floats


def _scanner(data: StandardisedSample, cov_type: str) -> Scanner:
    plan = Plan(
        estimator=Estimator(resolve("kernel", f"{BUILT_IN}:epanechnikov"), 1),
        variance=resolve("variance", f"{BUILT_IN}:sandwich"),
        bootstrap=resolve("bootstrap", f"{BUILT_IN}:wild"),
        alpha=0.05,
        interval=(_GRID[0], _GRID[-1]),
        bandwidth=_BANDWIDTH,
        reps=1,
        max_change_points=1,
    )
    return Scanner(
        data=data,
        errors=choose_errors(data, plan.interval, cov_type).errors,
        controls=None,
        plan=plan,
        bandwidth=_BANDWIDTH,
        side=MIN_SIDE,
        progress=silent,
    )


@cache
def known_scan(name: str, seed: int = 0, scale: float = 1.0) -> KnownScan:
    """Scan one series of a design, with its standardised response multiplied by `scale`."""
    rng = np.random.default_rng(seed)
    draw = DESIGNS[name].draw(rng)
    response = 2 * draw.state + draw.loadings @ rng.standard_normal(draw.loadings.shape[1])
    layout = Layout(_ROWS, _ROWS, _ROWS, draw.groups, draw.second_groups)
    data = StandardisedSample.of(draw.state, response, layout, weights=draw.weights)
    scanner = _scanner(replace(data, response=scale * data.response), DESIGNS[name].cov_type)
    inputs = scanner.inputs(_GRID, NO_BREAKS, scanner.residuals(NO_BREAKS))
    testable = inputs.scores.variance > 0
    for_variance = ScanContext(inputs, testable)
    for_scheme = ScanContext(inputs, testable, np.sqrt(inputs.scores.variance))
    jumps = for_variance.jump(draw.loadings[data.order].T) * scale / data.response_units.scale
    return KnownScan(for_variance, for_scheme, jumps.T @ jumps)
