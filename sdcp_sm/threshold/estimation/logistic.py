"""Nonlinear least squares for the logistic smooth transition regression.

Given the thresholds and the speeds the model is linear, so only those are searched. The surface has
local minima, the more the steeper the transition. So a grid that grows finer with the speed gives
several starts, the best jump gives more, a pattern search descends from them all, and Gauss-Newton
steps finish the best.

The search stops at a transition about as narrow as the gap between neighbouring states. A narrower
one is a jump in which one row takes whatever weight fits it best, which lowers the sum of squares
and says nothing of the mean. So the one faster transition that is tried is the jump itself.
"""

import numpy as np
from scipy.optimize import least_squares

from sdcp_sm.numerics.arrays import Floats, Progress, silent
from sdcp_sm.threshold.design.constants import (
    JUMP_SPEED,
    LOGISTIC_ROUNDS,
    LOGISTIC_STARTS,
    MIN_SPEED,
    PATTERN_STEPS,
)
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.transitions import Logistic
from sdcp_sm.threshold.estimation.logistic_ssr import LogisticSSR

_GRID_SPEEDS = np.array([MIN_SPEED, *2.0 ** np.arange(-1, 9)])
_STENCIL = np.array([[0, -1, -1, -1, 0, 0, 1, 1, 1], [0, -1, 0, 1, -1, 1, -1, 0, 1]])


def jump_limit(design: Design, threshold: float) -> tuple[float, float]:
    """Return the threshold and the log speed at which the logistic is the jump at `threshold`."""
    state, cut = design.data.state, design.regime_bounds(np.array([threshold]))[1]
    low, high = state[max(cut - 1, 0)], state[min(cut, state.size - 1)]
    gap = max(high - low, 1e-12 * design.state_sd)
    return float(low + (high - low) / 2), max(np.log(JUMP_SPEED / gap), speed_range(design)[1] + 1)


def speed_range(design: Design) -> Floats:
    """Return the least and the greatest log speed of a smooth transition."""
    state, n = design.data.state, design.data.nobs
    scale = min((state[3 * n // 4] - state[n // 4]) / 1.349 or np.inf, design.state_sd)
    return np.log([MIN_SPEED / design.state_sd, max(2 * n, 200) / scale])


def box(design: Design, transition: Logistic, j: int) -> Floats:
    """Return the least and the greatest threshold `j` in row 0, and log speed in row 1."""
    spec, ends = design.spec, [transition.thresholds[j]]
    feasible = design.candidates[design.feasible(transition.thresholds, j)]
    if spec.thresholds is None and feasible.size:
        last = design.data.just_below(design.data.state[feasible.cuts[-1]])
        if isinstance(spec.grid, np.ndarray):
            last = spec.grid[spec.grid <= last][-1]
        ends += [feasible.values[0], last]
    return np.array([[min(ends), max(ends)], speed_range(design)])


def threshold_grid(design: Design, ends: Floats, count: int) -> Floats:
    """Return thresholds between two ends: half of them evenly by rank, half evenly in value."""
    (low, high), (first, last) = ends, design.at(ends).cuts - 1
    by_rank = design.data.state[np.linspace(first, last, count // 2).astype(int)]
    return np.union1d(by_rank.clip(low, high), np.linspace(low, high, count // 2 + 1))


def _grid_starts(design: Design, surface: LogisticSSR, bounds: Floats) -> Floats:
    """Return the best two local minima at each speed of the grid, as columns, the best first."""
    points, width = [], np.ptp(bounds[0]) / design.state_sd
    for speed in _GRID_SPEEDS:
        grid = threshold_grid(design, bounds[0], int(np.clip(2 * speed * width, 12, 160)))
        log_speed = np.log(speed / design.state_sd)
        ssr = np.pad(surface.ssr(grid, log_speed), 1, constant_values=np.inf)
        minima = np.flatnonzero((ssr[1:-1] <= ssr[:-2]) & (ssr[1:-1] <= ssr[2:]))
        points += sorted((ssr[i + 1], grid[i], log_speed) for i in minima)[:2]
    return np.array(sorted(points)[:LOGISTIC_STARTS]).T[1:]


def _pattern_search(surface: LogisticSSR, points: Floats, bounds: Floats) -> Floats:
    """From each column of `points`, step to the best of eight neighbours, or halve the step."""
    steps, each = np.full(points.shape[1], 0.5), np.arange(points.shape[1])
    for _ in range(PATTERN_STEPS):
        units = np.array([np.minimum(np.exp(-points[1]), np.ptp(bounds[0]) / 4), 1 + 0 * steps])
        trials = points[..., None] + (steps * units)[..., None] * _STENCIL[:, None]
        trials = trials.clip(bounds[:, :1, None], bounds[:, 1:, None])
        ssr = surface.ssr(*trials)
        best = ssr.argmin(axis=1)
        points, steps = trials[:, each, best], np.where(best == 0, steps / 2, steps)
    return points[:, ssr.min(axis=1).argmin()]


def _ssr(design: Design, transition: Logistic) -> float:
    residuals = design.project(design.matrix(transition)).residuals(design.data.response)
    return float(residuals @ residuals)


def _gauss_newton(design: Design, start: Logistic, bounds: Floats) -> Logistic:
    """Minimise over the transition's parameters, with the coefficients concentrated out."""
    y, origin = design.data.response, start.parameters
    units = np.r_[np.minimum(1 / start.speeds, design.state_sd), np.ones(start.speeds.size)]
    low, high = (bounds.T - origin) / units
    free, norm = np.flatnonzero(high - low > 1e-9), np.sqrt(_ssr(design, start))
    slopes: dict[bytes, Floats] = {}

    def transition(step: Floats) -> Logistic:
        moved = origin + units * np.bincount(free, step, origin.size)
        return start.at(moved.clip(*bounds.T))

    def residuals(step: Floats) -> Floats:
        trial = transition(step)
        base = design.project(design.matrix(trial))
        gradient = design.gradient(trial, base.coefficients(y))[free] * units[free, None]
        slopes.clear()
        slopes[step.tobytes()] = -base.residuals(gradient).T / norm
        return base.residuals(y) / norm

    def jacobian(step: Floats) -> Floats:
        if step.tobytes() not in slopes:
            residuals(step)
        return slopes[step.tobytes()]

    if not free.size or not norm > 1e-12 * np.linalg.norm(y):
        return start
    limits = np.minimum(low[free], 0), np.maximum(high[free], 0)
    with np.errstate(all="ignore"):
        end = least_squares(
            residuals, np.zeros(free.size), jacobian, limits, "dogbox", ftol=1e-14, xtol=1e-10,
            gtol=1e-12, max_nfev=60,
        )  # fmt: skip
    return transition(end.x) if 2 * end.cost < 1 else start


def _joint_bounds(design: Design, transition: Logistic) -> Floats:
    """Return bounds within which all the parameters can move at once. A jump stays as it is."""
    count = transition.thresholds.size
    boxes = np.array([box(design, transition, j) for j in range(count)])
    if design.spec.thresholds is None:
        # Two neighbours share the rows that the regime between them has to spare.
        cuts, state = design.regime_bounds(transition.thresholds), design.data.state
        for j in range(1, count):
            spare = (cuts[j + 1] - cuts[j] - design.min_regime_size) // 2
            last = design.data.just_below(state[cuts[j] + spare])
            boxes[j - 1, 0, 1] = max(last, transition.thresholds[j - 1])
            boxes[j, 0, 0] = min(state[cuts[j + 1] - spare - 1], transition.thresholds[j])
    bounds, parameters = np.vstack([boxes[:, 0], boxes[:, 1]]), transition.parameters
    jumps = np.tile(parameters[count:] > boxes[:, 1, 1] + 0.5, 2)
    return np.where(jumps[:, None], parameters[:, None], bounds)


def _move(design: Design, transition: Logistic, j: int, jump: float) -> Logistic:
    """Move transition `j` to the best smooth one, if that gains; then let all of them settle."""
    bounds, count = box(design, transition, j), transition.thresholds.size
    surface = LogisticSSR.of(design, transition, j, np.array([jump]), None)
    steep = [(jump_limit(design, jump)[0], bounds[1, 1] - fall) for fall in (0.0, 1.5, 3.0)]
    own = np.transpose([*steep, transition.parameters[j::count]]).clip(*bounds.T[..., None])
    starts = np.hstack([_grid_starts(design, surface, bounds), own])
    parameters = transition.parameters
    parameters[j::count] = _pattern_search(surface, starts, bounds)
    moved = transition.at(parameters)
    moved = _gauss_newton(design, moved, _joint_bounds(design, moved))
    return min(transition, moved, key=lambda trial: _ssr(design, trial))


def best_logistic(design: Design, jumps: Floats, report: Progress = silent) -> Logistic:
    """Find the best transition, starting from the thresholds of the best jump."""
    middles, log_speeds = np.transpose([jump_limit(design, jump) for jump in jumps])
    inside = np.equal(design.at(middles).cuts, design.at(jumps).cuts)
    transition = Logistic(
        np.where(inside & bool(design.spec.estimated), middles, jumps),
        np.exp(log_speeds),
        design.data.tie,
    )
    min_ssr = np.inf
    for turn in range(1 if jumps.size == 1 else LOGISTIC_ROUNDS):
        for j, jump in enumerate(jumps):
            report("transitions", (turn + j / jumps.size) / LOGISTIC_ROUNDS)
            transition = _move(design, transition, j, jump)
        before, min_ssr = min_ssr, _ssr(design, transition)
        if min_ssr > before * (1 - 1e-9):
            break
    return transition
