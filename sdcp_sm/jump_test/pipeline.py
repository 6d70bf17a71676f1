"""The whole test, from a sorted sample to its change points."""

from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.cross_validation import cross_validated
from sdcp_sm.jump_test.bandwidth.curvature import honest_bandwidth
from sdcp_sm.jump_test.bandwidth.error_selection import SelectedErrorModel, choose_errors
from sdcp_sm.jump_test.controls.robinson import Coefficients, Controls
from sdcp_sm.jump_test.grid import default_count, midpoint_grid
from sdcp_sm.jump_test.inference.jumps import JumpEstimates
from sdcp_sm.jump_test.inference.search import Search
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.jump_test.scan.plan import Plan
from sdcp_sm.jump_test.scan.scanner import ScanEstimates, Scanner
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Progress
from sdcp_sm.shared.null_distribution import Widened, pvalue, studentised


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What the test found, in standardised units.

    `tested` is the sample that was scanned, and `choice` the model of its errors. `mean` is that
    model for the response itself. `outside` holds the pilot's steps beyond the interval, and
    `clear_outside` those of them that would pass the test.
    """

    tested: StandardisedSample
    choice: SelectedErrorModel
    mean: SelectedErrorModel
    coefficients: Coefficients | None
    scan: ScanEstimates
    law: Widened
    pvalue: float
    found: JumpEstimates
    outside: Floats
    clear_outside: Floats
    bandwidth: float
    variance_bandwidth: float | None
    short_of_clusters: bool


def _bandwidth(plan: Plan, choice: SelectedErrorModel, progress: Progress) -> tuple[float, float]:
    """Return the bandwidth, and the factor by which the null law is widened for its choice."""
    points = choice.errors.points
    if not isinstance(plan.bandwidth, str):
        return plan.bandwidth, 1.0
    if plan.curvature is not None:
        return honest_bandwidth(points, plan.interval, plan.estimator, plan.curvature), 1.0
    if plan.bandwidth == "cv":
        return cross_validated(points, plan.interval, plan.ranges, progress), 1.0
    return plan.target.widening * choice.pilot.bandwidth, constants.ALLOWANCE


def _grid(data: StandardisedSample, plan: Plan, bandwidth: float) -> Floats:
    if isinstance(plan.grid, np.ndarray):
        return plan.grid
    return midpoint_grid(data, plan.interval, plan.grid or default_count(plan.interval, bandwidth))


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


def run(
    data: StandardisedSample,
    controls: Controls | None,
    plan: Plan,
    method: type[Search],
    rng: np.random.Generator,
    progress: Progress,
) -> Outcome:
    """Model the errors, choose the bandwidth, test, and find any change points."""
    progress("bandwidth", 0.0)
    choice = mean = choose_errors(data, plan.interval, plan.cov_type)
    coefficients = controls.coefficients(mean.errors, mean.mean_residuals) if controls else None
    tested = plan.target.tested(data, mean.mean_residuals)
    if tested is not data:
        choice = choose_errors(tested, plan.interval, plan.cov_type)
    bandwidth, allowance = _bandwidth(plan, choice, progress)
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
    search = method(_with_room(scanner, grid), choice.pilot)
    scan, context = search.first_scan(grid)
    if not scan.testable.any():
        raise ValueError(_nothing_testable(scan, plan))
    raw = search.scanner.law(context, rng)
    del context
    law = Widened(studentised(raw, choice.errors.model_dof, rng), allowance)
    if not np.isfinite(critical := law.isf(plan.alpha)):
        raise ValueError(
            f"With `reps`={plan.reps} no p-value can be as small as `alpha`={plan.alpha:g}; raise "
            f"`reps` to at least {1 / plan.alpha:,.0f}."
        )
    p = pvalue(law, scan.sup)
    return Outcome(
        tested=tested,
        choice=choice,
        mean=mean,
        coefficients=coefficients,
        scan=scan,
        law=law,
        pvalue=p,
        found=search.find(scan, law) if p <= plan.alpha else JumpEstimates(),
        outside=search.outside,
        clear_outside=search.outside[search.outside_ratios > critical],
        bandwidth=bandwidth,
        variance_bandwidth=search.scanner.used_variance_bandwidth,
        short_of_clusters=search.scanner is not scanner,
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
