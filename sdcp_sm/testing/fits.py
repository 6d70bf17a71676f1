"""Checks of a part in whole fits: its shapes, its seeding, the data's units and the size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import signal, stats

from sdcp_sm.changepoint.model import ChangePointModel
from sdcp_sm.changepoint.results import ChangePointResults
from sdcp_sm.data.options import RandomState, as_generator
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.numerics.arrays import Floats, Ints

UNSEEDED = "one seed gives two results; take all randomness from the generator passed in"

_NOBS = 300
_REPS = 199
_LEVEL = 0.2


@contextmanager
def checking(name: str) -> Iterator[None]:
    """Turn any fault inside into an AssertionError that names the part."""
    try:
        yield
    except (AssertionError, ValueError) as error:
        raise AssertionError(f"{name!r} breaks its contract: {error}") from error


def require(holds: object, fault: str) -> None:
    """Raise an AssertionError with the `fault`, unless a condition `holds`."""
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


def fit(response: Floats, state: Floats, groups: Ints | None, **options: Any) -> ChangePointResults:
    """Fit quickly, quietly and with a seed."""
    options = {"reps": _REPS, "rng": 0, "progress": False} | options
    with held_warnings():
        return ChangePointModel(response, state=state, groups=groups).fit(**options)


def _numbers(result: ChangePointResults) -> list[float]:
    return [result.statistic, result.critical_value, *result.tvalues]


def check_fits(options: dict[str, Any], rng: np.random.Generator) -> None:
    """Fit a series with a jump twice, in other units, and on a short grid."""
    y, x, groups = _null_data(options["cov_type"], rng)
    y = y + 5 * (x > 0)
    first = _numbers(fit(y, x, groups, **options))
    require(first == _numbers(fit(y, x, groups, **options)), UNSEEDED)
    moved = _numbers(fit(1e4 * y + 1e6, 1e4 * x + 1e6, groups, **options))
    require(np.allclose(first[:2], moved[:2], rtol=1e-4), "the data's units change the test")
    fit(y, x, groups, grid=7, reps=_REPS + 2, **options)


def check_size(options: dict[str, Any], n_series: int, rng: RandomState) -> None:
    """Count the rejections on a linear mean."""
    generator = as_generator(rng)
    options = options | {"alpha": _LEVEL, "max_change_points": 1, "rng": generator}
    results = (fit(*_null_data(options["cov_type"], generator), **options) for _ in range(n_series))
    size = np.mean([result.pvalue <= _LEVEL for result in results])
    # A part is allowed to err a little, and further on the safe side than on the other.
    low, high = stats.binom.ppf([1e-3, 1 - 1e-3], n_series, [0.4 * _LEVEL, 1.2 * _LEVEL]) / n_series
    require(low <= size <= high, f"its size on a linear mean is {size:.3f} at the level {_LEVEL}")
