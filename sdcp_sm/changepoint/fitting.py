"""One fit: take the units out of the settings, run the test, and put them back in its record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdcp_sm.changepoint.error_description import describe
from sdcp_sm.changepoint.piecewise import PiecewiseFit
from sdcp_sm.changepoint.problem import ChangePointProblem
from sdcp_sm.changepoint.record import ChangePointRecord, ControlEstimates
from sdcp_sm.changepoint.settings import METHODS, Settings
from sdcp_sm.data.sample import Sample
from sdcp_sm.jump_test import pipeline
from sdcp_sm.jump_test.bandwidth.location import Location
from sdcp_sm.jump_test.bandwidth.state_scale import lognormal_origin
from sdcp_sm.jump_test.covariance.predicted_scale import PredictedScale, predicted_scale
from sdcp_sm.jump_test.detrending import tune_without_line
from sdcp_sm.jump_test.estimator.weights import Estimator
from sdcp_sm.jump_test.grid import default_interval, default_trim
from sdcp_sm.jump_test.median.pseudo_data import median_regression
from sdcp_sm.jump_test.regression import Regression
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.jump_test.season.terms import Season
from sdcp_sm.jump_test.targets import TARGETS
from sdcp_sm.numerics.arrays import Floats, Progress
from sdcp_sm.parts.wild import as_scheme
from sdcp_sm.shared.units import Units


def _refuse_conflicts(sample: Sample, settings: Settings) -> None:
    if settings.literal and (sample.weights is not None or settings.gls):
        raise ValueError(
            'The limit formula of variance="nadaraya-watson" has no place for '
            f"`{'gls' if settings.gls else 'weights'}`. Leave `variance` out."
        )
    if settings.curvature is not None and sample.absorbed:
        raise ValueError(
            "`curvature` cannot bound the bias that estimating the effects in `absorb` adds. Leave "
            "one of the two out."
        )
    if settings.target == "median" and sample.absorbed:
        raise ValueError(
            "Demeaning does not remove fixed effects from a median, and estimating many of them "
            'biases it. Leave out `absorb` or target="median"; a few effects can be controls.'
        )


@dataclass(frozen=True)
class _Stages:
    """The stages before the scan, and the interval in the state's units."""

    regression: Regression
    tuning: pipeline.Tuning
    interval: tuple[float, float]


def _before_scan(
    problem: ChangePointProblem, settings: Settings, stretch: float, report: Progress
) -> _Stages:
    """Remove the linear part, find the plain jumps, and model the errors."""
    period = _period(settings)
    regression = None if settings.target == "median" else problem.regression(period, report)
    data = problem.standardised(report) if regression is None else regression.data
    interval, ends = _interval(settings, data)
    plan = replace(_plan(settings, data, ends), stretch=stretch)
    if regression is None:
        regression = median_regression(data, problem.regressors, period, plan, report)
    report("bandwidth", 0.0)
    tune = tune_without_line if settings.subtracts_line else pipeline.tune
    return _Stages(regression, tune(regression.data, plan), interval)


def uses_gls(problem: ChangePointProblem, settings: Settings) -> bool:
    """Tell whether the errors' scale is to be predicted from their past."""
    if settings.gls is not None:
        return settings.gls
    default = settings.multiscale and settings.curvature is None and not settings.literal
    return default and problem.self_exciting and problem.sample.weights is None


def _predicted_scale(tuning: pipeline.Tuning, sample: Sample) -> PredictedScale | None:
    residuals = tuning.choice.mean_residuals()
    if tuning.data.excess is not None:
        residuals = residuals + tuning.data.excess
    return predicted_scale(tuning.data, residuals, sample.entity)


def fit_record(
    problem: ChangePointProblem,
    settings: Settings,
    rng: np.random.Generator,
    report: Progress,
    stretch: float = 1.0,
) -> ChangePointRecord:
    """Run the test on a problem. The default bandwidth is multiplied by `stretch`."""
    sample = problem.sample
    _refuse_conflicts(sample, settings)
    search = METHODS[settings.method].search
    power = TARGETS[settings.target].weight_power
    weighted = problem
    with np.errstate(under="ignore"):
        stages = _before_scan(problem, settings, stretch, report)
        gls = _predicted_scale(stages.tuning, sample) if uses_gls(problem, settings) else None
        scale = None if gls is None else gls.values
        if scale is not None and power:
            weighted = problem.weighted_by(scale**power)
            stages = _before_scan(weighted, settings, stretch, report)
        outcome = pipeline.run(
            stages.tuning, stages.regression.controls, scale, search, rng, report
        )
    regression = stages.regression
    interval = stages.interval
    plan = stages.tuning.plan
    data = outcome.data
    x_units = data.state_units
    scan = outcome.decision.scan
    found = outcome.found
    size = data.response_units.scale if plan.target.has_units else 1.0
    grid, points = (_states(at, x_units, settings, interval) for at in (scan.grid, found.points))
    locations = [
        Location(point, x_units.restore(at.lower), x_units.restore(at.upper), at.cumulative)
        for point, at in zip(points.tolist(), found.locations, strict=True)
    ]
    estimates = _control_estimates(outcome, data.response_units.scale)
    skewed = plan.multiscale and lognormal_origin(regression.data) is not None
    piecewise, mean_fit = _curves(problem, regression, outcome, points, estimates.params, skewed)
    scan = replace(
        scan,
        grid=grid,
        jump=scan.jump * size,
        bse=scan.bse * size,
        bias=scan.bias * size,
        unit_bias=scan.unit_bias * x_units.scale**2,
        window=x_units.restore(scan.window),
    )
    given, h = settings.bandwidth, outcome.variance_bandwidth
    return ChangePointRecord(
        problem=problem,
        settings=settings,
        interval=interval,
        bandwidth=given if isinstance(given, float) else outcome.bandwidth * x_units.scale,
        variance_bandwidth=h and (settings.variance_bandwidth or h * x_units.scale),
        errors=describe(
            outcome.choice, sample, settings.cov_type, outcome.short_of_clusters, problem.difference
        ),
        blind_spots=outcome.blind_spots,
        gls=gls,
        weights=weighted.sample.weights,
        decision=replace(outcome.decision, scan=scan),
        found=replace(
            found,
            locations=locations,
            jumps=found.jumps * size,
            bse=found.bse * size,
            bias=found.bias * size,
            window=x_units.restore(found.window),
        ),
        standard_locations=outcome.found.locations,
        outside=x_units.restore(outcome.clear_outside),
        controls=estimates.leading(len(sample.control_names)),
        piecewise=piecewise,
        mean_fit=mean_fit,
        state_scale=regression.data.state_units.scale,
        response_scale=data.response_units.scale,
        seed=int(rng.integers(2**63)),
    )


def _period(settings: Settings) -> float | None:
    """Return the season's period: 0 for none, or None to seek one, as only the default does."""
    if settings.season is None and not settings.multiscale:
        return 0.0
    return settings.season


def _states(
    points: Floats, units: Units, settings: Settings, interval: tuple[float, float]
) -> Floats:
    """Restore the units of points in the interval; those of the user's grid exactly."""
    restored, grid = units.restore(points).clip(*interval), settings.grid
    if not isinstance(grid, np.ndarray):
        return restored
    if np.array_equal(units.remove(grid), points):
        return grid
    nearest = grid.take(np.searchsorted(units.remove(grid), points), mode="clip")
    return np.where(units.remove(nearest) == points, nearest, restored)


def _control_estimates(outcome: pipeline.Outcome, response_scale: float) -> ControlEstimates:
    if (found := outcome.coefficients) is None:
        return ControlEstimates(np.empty(0), np.empty(0), np.empty(0))
    units = response_scale / found.scales
    return ControlEstimates(found.params * units, found.bse * units, found.dof)


def _curves(
    problem: ChangePointProblem,
    regression: Regression,
    outcome: pipeline.Outcome,
    points: Floats,
    slopes: Floats,
    adaptive: bool,
) -> tuple[PiecewiseFit, PiecewiseFit]:
    """Return the fit of what was tested, and that of the mean."""
    tested = PiecewiseFit(
        sample=problem.sample,
        data=outcome.tested,
        choice=outcome.choice,
        points=points,
        breaks=outcome.breaks,
        bandwidth=outcome.bandwidth,
        controls=outcome.coefficients,
        slopes=slopes,
        season=regression.season,
        adaptive=adaptive,
    )
    if outcome.tested is outcome.data:
        return tested, tested
    mean = outcome.mean
    no_slopes = np.zeros(len(problem.sample.control_names))
    volatility = replace(tested, controls=None, slopes=no_slopes, season=Season())
    mean_fit = replace(
        tested,
        data=outcome.data,
        choice=mean,
        breaks=mean.clear_breaks,
        bandwidth=mean.pilot.bandwidth,
    )
    return volatility, mean_fit


def _interval(
    settings: Settings, data: StandardisedSample
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the interval in the state's units, and its part within the data, standardised."""
    units, grid, interval = data.state_units, settings.grid, settings.interval
    if isinstance(grid, np.ndarray):
        interval = interval or (float(grid[0]), float(grid[-1]))
    if interval is None:
        trim = default_trim(data) if settings.trim is None else settings.trim
        ends = np.array(default_interval(data, trim))
        low, high = units.restore(ends).tolist()
        interval = (low, high)
    else:
        ends = units.remove(np.array(interval)).clip(data.state[0], data.state[-1])
        if ends[0] == ends[1] and not data.state[0] < ends[0] < data.state[-1]:
            low, high = units.restore(data.state[[0, -1]])
            raise ValueError(
                f"The `{'interval' if settings.interval else 'grid'}` holds no data: the state "
                f"runs from {low:.6g} to {high:.6g}. Give it in the state's units."
            )
    return interval, (float(ends[0]), float(ends[1]))


def _plan(settings: Settings, data: StandardisedSample, interval: tuple[float, float]) -> Plan:
    """Return the settings in standardised units."""
    units, grid, curvature = data.state_units, settings.grid, settings.curvature

    def standardised(name: str) -> Any:
        value = getattr(settings, name)
        if isinstance(value, float) and not 1e-9 < (value := value / units.scale) < 1e9:
            raise ValueError(
                f"`{name}` is out of all proportion to the state, whose spread is "
                f"{units.scale:.3g}. Give it in the state's units."
            )
        return value

    if curvature is not None:
        curvature = min(curvature * units.scale / data.response_units.scale * units.scale, 1e100)
    return Plan(
        estimator=Estimator(settings.kernel, METHODS[settings.method].degree),
        variance=settings.variance,
        bootstrap=as_scheme(settings.bootstrap),
        alpha=settings.alpha,
        interval=interval,
        grid=units.remove(grid) if isinstance(grid, np.ndarray) else grid,
        bandwidth=standardised("bandwidth") or METHODS[settings.method].bandwidth,
        variance_bandwidth=standardised("variance_bandwidth"),
        ranges=settings.ranges,
        reps=settings.reps,
        max_change_points=settings.max_change_points,
        cov_type=settings.cov_type,
        target=TARGETS[settings.target],
        curvature=curvature,
    )
