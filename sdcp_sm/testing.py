"""Contract checks for plugin authors to call from pytest. Each raises AssertionError."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal, stats

from sdcp_sm.changepoint.model import ChangePointModel
from sdcp_sm.changepoint.results import ChangePointResults
from sdcp_sm.data.options import RandomState, as_generator, choice, flag, integer
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.jump_test.bandwidth.error_selection import COV_TYPES, choose_errors
from sdcp_sm.jump_test.estimator.kernel import Kernel, shape_of
from sdcp_sm.jump_test.estimator.weights import Estimator
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import Layout, StandardisedSample
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext, VarianceEstimator
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints, silent
from sdcp_sm.parts.registry import BUILT_IN, resolve
from sdcp_sm.parts.variance import sandwich
from sdcp_sm.parts.wild import wild
from sdcp_sm.shared.contract import blame
from sdcp_sm.simulation import paper_process

__all__ = ["check_bootstrap_scheme", "check_kernel", "check_variance_estimator"]

_NOBS, _REPS, _LEVEL = 300, 199, 0.2
_UNSEEDED = "one seed gives two results; take all randomness from the generator passed in"


@contextmanager
def _checking(name: str) -> Iterator[None]:
    try:
        yield
    except (AssertionError, ValueError) as error:
        raise AssertionError(f"{name!r} breaks its contract: {error}") from error


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _null_data(cov_type: str, rng: np.random.Generator) -> tuple[Floats, Floats, Ints | None]:
    """Draw a response, a state and any groups, with a linear mean and errors of the given kind."""
    noise, groups = rng.standard_normal(_NOBS + 1), None
    if cov_type == "HC":
        series = signal.lfilter([1], [1, -0.5], noise)
        return series[1:], series[:-1], None
    if cov_type == "HAC":
        state, errors = np.linspace(-2, 2, _NOBS), signal.lfilter([1], [1, -0.5], noise)[1:]
    else:
        groups = np.arange(_NOBS) // 3
        centres, effects = rng.standard_normal((2, _NOBS // 3))[:, groups]
        state, errors = centres + 0.02 * rng.standard_normal(_NOBS), effects + 0.5 * noise[1:]
    return 0.5 * state + errors, state, groups


def _fit(
    response: Floats, state: Floats, groups: Ints | None, **options: Any
) -> ChangePointResults:
    options = {"reps": _REPS, "rng": 0, "progress": False} | options
    with held_warnings():
        return ChangePointModel(response, state=state, groups=groups).fit(**options)


def _numbers(fit: ChangePointResults) -> list[float]:
    return [fit.statistic, fit.critical_value, *fit.tvalues]


def check_kernel(kernel: Kernel | str, *, published: bool = False) -> None:
    """Check that a kernel is finite, acts point by point, fills [0, 1] and can be fitted with.

    Parameters
    ----------
    kernel : Kernel or str
        The kernel, or its registered name.
    published : bool, default False
        Also check the paper's condition (e), which ``method="density-weighted"`` needs.

    Examples
    --------
    >>> check_kernel(Kernel("tricube", lambda u: (1 - u**3) ** 3))
    """
    part, published = resolve("kernel", kernel), flag("published", published)
    with _checking(part.name):
        u = np.linspace(0, 1, 10_001)
        values = part(u)
        height = np.abs(values).max()
        again = np.concatenate([part(u[:3_000]), part(u[:2_999:-1])[::-1]])
        _require(
            np.allclose(values, again, rtol=0, atol=1e-12 * height),
            "its value at a point depends on the other points, or on chance",
        )
        _require(
            values[u < 0.1].any() and values[u > 0.9].any(),
            "its support does not fill [0, 1], so the bandwidth would not mean what it says",
        )
        _require(height < 100 * np.abs(values).mean(), "it is not bounded")
        faults = shape_of(part).paper_faults() if published else []
        _require(not faults, f"condition (e) asks that {'; '.join(faults)}")
        method = "density-weighted" if published else "local-linear"
        series = paper_process("case1").simulate(800, 0)
        _fit(series[1:], series[:-1], None, method=method, kernel=part, bootstrap="wild")


def _check_part(options: dict[str, Any], n_series: int, rng: RandomState) -> None:
    """Check shapes, seeding, the data's units and the size."""
    generator = as_generator(rng)
    y, x, groups = _null_data(options["cov_type"], generator)
    y = y + 5 * (x > 0)
    first = _numbers(_fit(y, x, groups, **options))
    _require(first == _numbers(_fit(y, x, groups, **options)), _UNSEEDED)
    moved = _numbers(_fit(1e4 * y + 1e6, 1e4 * x + 1e6, groups, **options))
    _require(np.allclose(first[:2], moved[:2], rtol=1e-4), "the data's units change the test")
    _fit(y, x, groups, grid=7, reps=_REPS + 2, **options)

    options = options | {"alpha": _LEVEL, "max_change_points": 1, "rng": generator}
    fits = (_fit(*_null_data(options["cov_type"], generator), **options) for _ in range(n_series))
    size = np.mean([fit.pvalue <= _LEVEL for fit in fits])
    # A part is allowed to err a little, and further on the safe side than on the other.
    low, high = stats.binom.ppf([1e-3, 1 - 1e-3], n_series, [0.4 * _LEVEL, 1.2 * _LEVEL]) / n_series
    _require(low <= size <= high, f"its size on a linear mean is {size:.3f} at the level {_LEVEL}")


def _contexts(cov_type: str, scale: float) -> tuple[ScanContext, ScanContext]:
    """Return what a variance estimator and a bootstrap scheme see, with the response scaled."""
    seen: list[ScanContext] = []

    def spy(scan: ScanContext) -> Floats:
        seen.append(scan)
        return sandwich(scan)

    (y, x, groups), rows = _null_data(cov_type, as_generator(0)), np.arange(_NOBS)
    data = StandardisedSample.of(x, y, Layout(rows, rows, rows, groups))
    data = replace(data, response=scale * data.response)
    plan = Plan(
        estimator=Estimator(resolve("kernel", f"{BUILT_IN}:epanechnikov"), 1),
        variance=VarianceEstimator("spy", spy),
        bootstrap=BootstrapScheme("wild", wild),
        alpha=_LEVEL,
        interval=(-1.2, 1.2),
        bandwidth=0.8,
        reps=_REPS,
        max_change_points=1,
    )
    errors = choose_errors(data, plan.interval, cov_type).errors
    scanner = Scanner(
        data=data,
        errors=errors,
        controls=None,
        plan=plan,
        bandwidth=0.8,
        side=MIN_SIDE,
        progress=silent,
    )
    grid = np.linspace(*plan.interval, 128)
    _, for_bootstrap = scanner.scan(grid, NO_BREAKS, scanner.residuals(NO_BREAKS))
    return seen[0], for_bootstrap


def check_variance_estimator(
    estimator: VarianceEstimator | str,
    *,
    n_series: int = 200,
    rng: RandomState = 0,
    cov_type: str = "HC",
) -> None:
    """Check a variance estimator's shapes, units and repeatability, and the size that it gives.

    Parameters
    ----------
    estimator : VarianceEstimator or str
        The estimator, or its registered name.
    n_series : int, default 200
        The series in the size simulation. The default finds only gross faults.
    rng : int or Generator, default 0
        The source of the series.
    cov_type : {"HC", "cluster", "HAC"}
        The errors to check under: uncorrelated, in clusters of three with nearly one state each, or
        an AR(1) with time as the state.

    Examples
    --------
    >>> def squares(scan):
    ...     return scan.jump_variance(scan.residuals**2)
    >>> check_variance_estimator(VarianceEstimator("squares", squares), n_series=20)
    """
    part = resolve("variance", estimator)
    choice("cov_type", cov_type, COV_TYPES)
    integer("n_series", n_series, 20)
    with _checking(part.name):
        _check_part({"variance": part, "cov_type": cov_type}, n_series, rng)
        scan, larger = _contexts(cov_type, 1.0)[0], _contexts(cov_type, 4.0)[0]
        plain, scaled = np.asarray(part.function(scan)), np.asarray(part.function(larger))
        _require(
            np.allclose(16 * plain, scaled, rtol=1e-6, atol=0),
            "its units are not the response's, squared",
        )
        # The wild bootstrap divides by the same errors, so the size misses a constant factor.
        ratio = np.median(plain / scan.jump_variance(scan.residuals**2))
        _require(0.6 < ratio < 1.6, f"it is {ratio:.2g} times the variance of the jump")


def check_bootstrap_scheme(
    scheme: BootstrapScheme | str,
    *,
    n_series: int = 200,
    rng: RandomState = 0,
    cov_type: str = "HC",
) -> None:
    """Check a bootstrap scheme's shapes, units and seeding, and the size that it gives.

    Parameters
    ----------
    scheme : BootstrapScheme or str
        The scheme, or its registered name.
    n_series : int, default 200
        The series in the size simulation. The default finds only gross faults.
    rng : int or Generator, default 0
        The source of the series.
    cov_type : {"HC", "cluster", "HAC"}
        The errors to check under: uncorrelated, in clusters of three with nearly one state each, or
        an AR(1) with time as the state.

    Examples
    --------
    >>> def normal(scan, reps, rng):
    ...     return scan.normal_sup(scan.jump_covariance(), reps, rng)
    >>> check_bootstrap_scheme(BootstrapScheme("normal", normal), n_series=20, cov_type="cluster")
    """
    part = resolve("bootstrap", scheme)
    choice("cov_type", cov_type, COV_TYPES)
    integer("n_series", n_series, 20)
    with _checking(part.name):
        with blame("It"):
            laws: list[Any] = [
                part.function(_contexts(cov_type, scale)[1], _REPS, as_generator(seed))
                for scale, seed in ((1.0, 0), (1.0, 0), (4.0, 0), (1.0, 1))
            ]
        plain, again, scaled, other = (
            law.isf(_LEVEL) if hasattr(law, "isf") else law for law in laws
        )
        _require(np.array_equal(plain, again), _UNSEEDED)
        _require(np.allclose(plain, scaled, rtol=1e-4), "its draws have units; divide by scan.bse")
        closed_form = hasattr(laws[0], "isf")
        _require(closed_form or not np.array_equal(plain, other), "two seeds give the same draws")
        _check_part({"bootstrap": part, "cov_type": cov_type}, n_series, rng)
