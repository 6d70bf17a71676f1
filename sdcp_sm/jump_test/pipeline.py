"""The whole test, from a sorted sample to its change points."""

from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.bins import local_precision
from sdcp_sm.jump_test.bandwidth.cross_validation import cross_validated
from sdcp_sm.jump_test.bandwidth.curvature import honest_bandwidth
from sdcp_sm.jump_test.bandwidth.error_selection import SelectedErrorModel, choose_errors
from sdcp_sm.jump_test.bandwidth.state_scale import BoxCoxUnits, on_smoothest_scale
from sdcp_sm.jump_test.controls.absorbed import lost_dof_factor
from sdcp_sm.jump_test.controls.absorbed_volatility import unmixed
from sdcp_sm.jump_test.controls.robinson import Coefficients, Controls
from sdcp_sm.jump_test.estimator.weights import windows
from sdcp_sm.jump_test.grid import default_count, midpoint_grid, splits_within
from sdcp_sm.jump_test.inference.decision import Decision, decide
from sdcp_sm.jump_test.inference.jumps import JumpEstimates
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.multiscale.plain_jumps import PlainJump, find_plain_jumps, with_breaks
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.blind_spots import Finding
from sdcp_sm.jump_test.scan.bootstrap import bootstrap
from sdcp_sm.jump_test.scan.context import ScanContext, inputs_of
from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.jump_test.scan.joint_null import JointNull
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.jump_test.scan.scanner import Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Progress
from sdcp_sm.shared.null_distribution import scaled, studentised


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What the test found, in standardised units.

    `data` is the sample with its plain jumps, on the scale of the state that was chosen.
    `tested` is the sample that was scanned, and `choice` the model of its errors. `mean` is that
    model for the response itself. `breaks` are where the fitted curve jumps: the change points,
    steps beyond the interval, and plain jumps past `max_change_points`. `clear_outside` holds the
    steps beyond the interval that would pass the test.
    """

    data: StandardisedSample
    tested: StandardisedSample
    choice: SelectedErrorModel
    mean: SelectedErrorModel
    coefficients: Coefficients | None
    decision: Decision
    found: JumpEstimates
    breaks: Floats
    clear_outside: Floats
    bandwidth: float
    variance_bandwidth: float | None
    short_of_clusters: bool
    blind_spots: list[Finding]


def _bandwidth(plan: Plan, choice: SelectedErrorModel, progress: Progress) -> float:
    points = choice.errors.points
    if not isinstance(plan.bandwidth, str):
        return plan.bandwidth
    if plan.curvature is not None:
        return (
            honest_bandwidth(points, plan.interval, plan.estimator, plan.curvature) * plan.stretch
        )
    if plan.bandwidth == "cv":
        return cross_validated(points, plan.interval, plan.ranges, progress)
    return plan.stretch * plan.target.widening * choice.pilot.bandwidth


def _small_sample_factor(scanner: Scanner, grid: Floats) -> float:
    """Return what the null draws are multiplied by, since the data chose the bandwidth.

    It is ``1 + SELECTION_COST / m``, with ``m`` rows on a side of the median window. Draws that are
    studentised with ``nu`` degrees of freedom have been widened by about ``3 / nu`` already.
    """
    plan = scanner.plan
    if plan.bandwidth != "pilot" or plan.curvature is not None:
        return 1.0
    bounds = windows(scanner.errors.points.state, grid, scanner.bandwidth)
    thinner_sides = np.diff(bounds, axis=0).min(axis=0)
    rows = max(float(np.median(thinner_sides)), MIN_SIDE)
    return 1 + max(constants.SELECTION_COST / rows - 3 / scanner.errors.model_dof, 0.0)


def _studentising_factor(context: ScanContext) -> float:
    inputs = inputs_of(context)
    return inputs.errors.studentising_factor(inputs.weights, inputs.residuals)


def _rescaled(data: StandardisedSample, plan: Plan) -> tuple[StandardisedSample, Plan]:
    """Put the sample, the interval and any given grid on the smoothest scale of the state."""
    data = on_smoothest_scale(data)
    if not isinstance(units := data.state_units, BoxCoxUnits):
        return data, plan
    low, high = units.from_linear(np.array(plan.interval)).tolist()
    grid = units.from_linear(plan.grid) if isinstance(plan.grid, np.ndarray) else plan.grid
    return data, replace(plan, interval=(low, high), grid=grid)


def _breaks_on_grid(data: StandardisedSample, plan: Plan) -> StandardisedSample:
    """Move each plain jump to a point of the user's grid that lies in the same gap."""
    if not isinstance(grid := plan.grid, np.ndarray):
        return data
    splits, gaps = (np.searchsorted(data.state, points) for points in (data.breaks, grid))
    at = np.searchsorted(gaps, splits).clip(max=grid.size - 1)
    return replace(data, breaks=np.where(gaps[at] == splits, grid[at], data.breaks)).sharing_splits(
        data
    )


def _grid(data: StandardisedSample, plan: Plan, bandwidth: float) -> Floats:
    if isinstance(plan.grid, np.ndarray):
        return plan.grid
    return midpoint_grid(data, plan.interval, plan.grid or default_count(plan.interval, bandwidth))


def _gaps_tested(data: StandardisedSample, plan: Plan) -> int:
    """Count the gaps between distinct states at which a short window could reject."""
    if not plan.multiscale:
        return 0
    if isinstance(plan.grid, np.ndarray):
        return min(plan.grid.size, data.splits.size)
    return splits_within(data, plan.interval).size


def _with_room(scanner: Scanner, grid: Floats) -> Scanner:
    """Return the scanner or, if no grid point has clusters enough, one that asks for only two."""
    for candidate in (scanner, replace(scanner, side=2)):
        if candidate.filled(grid, NO_BREAKS).any():
            return candidate
    raise ValueError(
        f"No candidate change point has {MIN_SIDE} observations, at two or more distinct "
        "states, within a bandwidth on each side. Widen `interval` or `bandwidth`, or use a "
        "longer or less coarsely rounded series."
    )


@dataclass(frozen=True)
class Tuning:
    """A sample with its `plain` jumps and on its chosen scale, and the model of its errors."""

    plain: list[PlainJump]
    data: StandardisedSample
    choice: SelectedErrorModel
    plan: Plan


def tune(data: StandardisedSample, plan: Plan) -> Tuning:
    """Find the plain jumps, and choose the state's scale and the error covariance."""
    plain = find_plain_jumps(data, data.clusterings) if plan.multiscale else []
    data = with_breaks(data, plain)
    if plan.multiscale and plan.curvature is None:
        data, plan = _rescaled(data, plan)
    data = _breaks_on_grid(data, plan)
    choice = choose_errors(data, plan.interval, plan.cov_type)
    if data.placing is not None:
        points, (shifts, dispersion) = choice.pilot.points, data.placing
        points = replace(points, response=points.response + choice.errors.at_points(shifts))
        pilot = replace(choice.pilot, points=points, precision=local_precision(points), placed={})
        choice = replace(choice, pilot=replace(pilot, dispersion=dispersion))
    return Tuning(plain, data, choice, plan)


def run(
    tuning: Tuning,
    controls: Controls | None,
    scale: Floats | None,
    method: type[Search],
    rng: np.random.Generator,
    progress: Progress,
) -> Outcome:
    """Choose the bandwidth, test, and find any change points.

    `scale` is what the past predicts of the errors' size, in time order, for the volatility.
    """
    plain = tuning.plain
    data = tuning.data
    mean = tuning.choice
    plan = tuning.plan
    choice = mean
    coefficients = (
        controls.coefficients(mean.errors, mean.mean_residuals, lost_dof_factor(data, mean.errors))
        if controls
        else None
    )
    tested = plan.target.tested(data, mean.mean_residuals, scale)
    if tested is not data:
        plain = []
        if data.demeaning is not None:
            tested = unmixed(tested, data.demeaning.effects, plan.interval)
        elif plan.multiscale:
            plain = plan.target.plain_jumps(tested)
        tested = _breaks_on_grid(with_breaks(tested, plain), plan)
        choice = choose_errors(tested, plan.interval, plan.cov_type)
    bandwidth = _bandwidth(plan, choice, progress)
    grid = _grid(tested, plan, bandwidth)
    scanner = Scanner(
        data=tested,
        errors=choice.errors,
        controls=coefficients if tested is data else None,
        plan=plan,
        bandwidth=bandwidth,
        side=choice.errors.points.side,
        progress=progress,
    )
    search = method(_with_room(scanner, grid), choice.pilot, plain)
    scan, context = search.first_scan(grid)
    if not (scan.testable.any() or np.isin(search.short.grid, scan.grid).any()):
        raise ValueError(_nothing_testable(scan, plan))
    raw, blind_spots = bootstrap(plan.bootstrap, context, plan.reps, rng)
    allowance = _small_sample_factor(scanner, grid) * _studentising_factor(context)
    del context
    kernel = scaled(studentised(raw, choice.errors.model_dof, rng), allowance)
    null = JointNull.of(kernel, tested.splits.size + 1, _gaps_tested(tested, plan))
    if not np.isfinite(null.kernel.isf(plan.alpha)):
        raise ValueError(
            f"With `reps`={plan.reps} no p-value can be as small as `alpha`={plan.alpha:g}; raise "
            f"`reps` to at least {1 / plan.alpha:,.0f}."
        )
    decision = decide(scan, search.short, null, plan.alpha)
    found = search.find(decision) if decision.pvalue <= plan.alpha else JumpEstimates()
    critical = null.kernel.isf(plan.alpha)
    unlisted = tested.breaks if found.jumps.size == plan.max_change_points else NO_BREAKS
    return Outcome(
        data=data,
        tested=tested,
        choice=choice,
        mean=mean,
        coefficients=coefficients,
        decision=decision,
        found=found,
        breaks=np.unique(np.concatenate([found.points, search.outside, unlisted])),
        clear_outside=search.outside[search.outside_ratios > critical],
        bandwidth=bandwidth,
        variance_bandwidth=search.scanner.used_variance_bandwidth,
        short_of_clusters=search.scanner is not scanner,
        blind_spots=search.scanner.blind_spots + blind_spots,
    )


def _nothing_testable(scan: ScanEstimates, plan: Plan) -> str:
    if (scan.poles | scan.sparse).all():
        return (
            "The one-sided weights are at a pole, or rest on too few states, at every candidate "
            "change point. Widen `bandwidth` or `interval`, or choose a non-negative `kernel`."
        )
    return (
        f"The variance estimator {plan.variance.name!r} gives a standard error of zero at every "
        "candidate change point, as happens when the response is constant or an exact linear "
        "function of the state there. Nothing can be tested in this `interval`."
    )
