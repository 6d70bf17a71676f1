"""The methods, each a named choice of parts, and the checked arguments of a fit."""

import math
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from sdcp_sm.data.columns.numeric import read_numbers
from sdcp_sm.data.options import MAX_GRID, MAX_REPS, choice, flag, integer, number
from sdcp_sm.jump_test.bandwidth.cross_validation import PAPER_RANGES, Ranges
from sdcp_sm.jump_test.bandwidth.error_selection import COV_TYPES
from sdcp_sm.jump_test.constants import MAX_PERIOD, TRIM_RANGE
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.inference.peak_and_exclude import PeakAndExclude
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.inference.split_and_rescan import SplitAndRescan
from sdcp_sm.jump_test.scan.context import BootstrapScheme, VarianceEstimator
from sdcp_sm.jump_test.targets import TARGETS
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.parts.registry import ARGUMENTS, BUILT_IN, origin, resolve
from sdcp_sm.parts.variance import asymptotic
from sdcp_sm.shared.multipliers import Multipliers


@dataclass(frozen=True)
class Method:
    """Whose method it is, the degree of its one-sided fits, its parts and its way of searching."""

    title: str
    degree: int
    kernel: str
    variance: str
    bootstrap: str
    bandwidth: str
    search: type[Search]
    ranges: Ranges
    #: The share left out at each end; None to leave that to the number of rows.
    trim: float | None


METHODS = {
    "local-linear": Method(
        title="Local-linear scan",
        degree=1,
        kernel="epanechnikov",
        variance="sandwich",
        bootstrap="wild",
        bandwidth="pilot",
        search=SplitAndRescan,
        ranges=Ranges(),
        trim=None,
    ),
    "density-weighted": Method(
        title="Cui-Yang-Zhou",
        degree=0,
        kernel="cui-yang-zhou",
        variance="finite-sample",
        bootstrap="observed-states",
        bandwidth="cv",
        search=PeakAndExclude,
        ranges=PAPER_RANGES,
        trim=TRIM_RANGE[1],
    ),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of ``fit``, checked as far as they can be without data."""

    method: str
    alpha: float
    interval: tuple[float, float] | None
    trim: float | None
    grid: Floats | int | None
    bandwidth: float | str | None
    variance_bandwidth: float | None
    kernel: Kernel
    variance: VarianceEstimator
    bootstrap: BootstrapScheme | Multipliers
    reps: int
    max_change_points: int
    cov_type: str | None
    target: str
    curvature: float | None
    season: float | None
    gls: bool | None
    origins: dict[str, str]

    @property
    def selector(self) -> str | None:
        """What chose the bandwidth; None if the user did."""
        if isinstance(self.bandwidth, float):
            return None
        own = METHODS[self.method].bandwidth if self.curvature is None else "curvature"
        return self.bandwidth or own

    @property
    def multiscale(self) -> bool:
        """Whether these are the default method and its own bandwidth."""
        return METHODS[self.method].degree == 1 and self.bandwidth in (None, "pilot")

    @property
    def literal(self) -> bool:
        """Whether the variance is the paper's limit formula, to the letter."""
        return self.variance.function is asymptotic

    @property
    def subtracts_line(self) -> bool:
        """Whether the response is tested net of a line in the state, which its kernel leaves."""
        is_level = self.target != "volatility"
        return METHODS[self.method].degree == 0 and is_level and not self.literal

    @property
    def ranges(self) -> Ranges:
        """Where cross-validation looks. The literal formulas leave it free."""
        return Ranges() if self.literal else METHODS[self.method].ranges

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of ``fit`` that give these settings, with the parts as objects."""
        return {name: getattr(self, name) for name in ARGUMENT_NAMES}

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle with any parts, lambdas among them, so that results can leave a worker."""
        from joblib import wrap_non_picklable_objects

        return _revive, (pickle.dumps(wrap_non_picklable_objects(vars(self), keep_wrapper=False)),)


ARGUMENT_NAMES = tuple(field.name for field in fields(Settings) if field.name != "origins")


def _revive(values: bytes) -> Settings:
    return Settings(**pickle.loads(values))


def _interval(interval: Any) -> tuple[float, float] | None:
    if interval is None:
        return None
    ends = read_numbers(interval, "interval")
    if ends.size != 2 or not ends[0] < ends[1]:
        raise ValueError(f"`interval` must be (lower, upper) with lower < upper, not {interval!r}.")
    return float(ends[0]), float(ends[1])


def _grid(grid: Any, interval: tuple[float, float] | None) -> Floats | int | None:
    if grid is None:
        return None
    if np.isscalar(grid):
        return integer("grid", grid, 1, MAX_GRID)
    if hasattr(grid, "__len__") and not 0 < len(grid) <= MAX_GRID:
        raise ValueError(f"`grid` must have from 1 to {MAX_GRID:,} points, not {len(grid):,}.")
    points = np.unique(read_numbers(grid, "grid"))
    if interval and (points[0] < interval[0] or points[-1] > interval[1]):
        raise ValueError(
            "`grid` has points outside `interval`; drop them, or leave `interval` out."
        )
    return points


def _bandwidth(name: str, value: object, selectors: Any) -> Any:
    if isinstance(value, str):
        return choice(name, value, selectors)
    return number(name, value, 0, math.inf)


def _part(argument: str, given: object, default: str) -> Any:
    return resolve(argument, f"{BUILT_IN}:{default}" if given is None else given)


def _curvature(given: Mapping[str, Any]) -> float | None:
    if (bound := given["curvature"]) is None:
        return None
    if isinstance(bound, bool) or not isinstance(bound, Real) or bound != 0:
        bound = number("curvature", bound, 0, math.inf)
    if METHODS[given["method"]].degree == 0:
        raise ValueError(
            "`curvature` needs the default method. Density-weighted means do not remove a slope "
            "exactly, so no bound on the second derivative bounds their bias."
        )
    if given["target"] != "mean":
        raise ValueError(
            "`curvature` bounds the second derivative of the mean; drop it or `target`."
        )
    if isinstance(given["bandwidth"], str):
        raise ValueError(
            "With `curvature` the bandwidth must not come from a fit of the mean. Leave "
            "`bandwidth` out, or give a number."
        )
    return float(bound)


def _trim(trim: object) -> float | None:
    if trim is None:
        return None
    if isinstance(trim, Real) and not isinstance(trim, bool) and trim == 0:
        return 0.0
    return number("trim", trim, 0, 0.5)


def _season(season: object) -> float | None:
    """Read `season`: None to detect one, 0 for none, and otherwise the period."""
    if season is None:
        return None
    if season is False or (not isinstance(season, bool) and season == 0):
        return 0
    return number("season", season, 2 - 1e-9, MAX_PERIOD)


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Check every argument of ``fit``, and look up the parts that they name."""

    def given_or(name: str, default: object) -> Any:
        return default if given[name] is None else given[name]

    own = METHODS[choice("method", given["method"], METHODS)]
    parts = {name: _part(name, given[name], getattr(own, name)) for name in ARGUMENTS.values()}
    h = _bandwidth("variance_bandwidth", given_or("variance_bandwidth", "cv"), ["cv"])
    interval, bandwidth, cov_type = (
        _interval(given["interval"]),
        given["bandwidth"],
        given["cov_type"],
    )
    return Settings(
        method=given["method"],
        alpha=number("alpha", given["alpha"], 0, 1),
        interval=interval,
        trim=_trim(given_or("trim", own.trim)),
        grid=_grid(given["grid"], interval),
        bandwidth=None
        if bandwidth is None
        else _bandwidth("bandwidth", bandwidth, ("pilot", "cv")),
        variance_bandwidth=None if h == "cv" else h,
        reps=integer("reps", given["reps"], 1, MAX_REPS),
        max_change_points=integer("max_change_points", given_or("max_change_points", MAX_GRID), 1),
        cov_type=None if cov_type is None else choice("cov_type", cov_type, COV_TYPES),
        target=choice("target", given["target"], TARGETS),
        curvature=_curvature(given),
        season=_season(given["season"]),
        gls=None if given["gls"] is None else flag("gls", given["gls"]),
        origins={name: origin(part) for name, part in parts.items()},
        **parts,
    )
