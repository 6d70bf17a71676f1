"""Grid search and coordinate descent for the thresholds of a jump or a kink."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints, Progress, silent
from sdcp_sm.numerics.batched_linalg import diagonals
from sdcp_sm.threshold.design.constants import DESCENT_ROUNDS, MIN_KNOTS
from sdcp_sm.threshold.design.design import Candidates, Design
from sdcp_sm.threshold.design.effects import distinct
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation import dynamic_programming
from sdcp_sm.threshold.estimation.joint_search import best_tuples
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.estimation.wilks import system_ssr


@dataclass(frozen=True)
class SearchResult:
    """The best transition.

    With several thresholds, ``profiles[j]`` is the least sum of squares with threshold ``j`` at
    each of the candidates in `selection`, and the others free.
    """

    transition: Transition
    selection: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    profiles: Floats = field(default_factory=lambda: np.empty((0, 0)))


def first_minimum(values: Floats, scale: float) -> int:
    """Return where `values` is least, without letting rounding error choose among equals."""
    return int(np.argmax(values <= values.min() * (1 + 1e-12) + 1e-14 * scale))


def merged(design: Design, transition: Transition, j: int) -> tuple[Floats, Floats, bool]:
    """Take threshold `j` out of a model.

    Returns the regressors that remain, those that the threshold adds, and whether it adds them
    above it and not below, as it does when the upper regime has more terms.
    """
    terms, rows = design.terms, design.data.rows
    weights = transition.weights(design.data.state)
    upper = terms.of(j + 1).size > terms.of(j).size
    weights[j] = weights[j + 1] = weights[j] + weights[j + 1]
    kept = terms.regimes != j + upper
    remaining = replace(terms, columns=terms.columns[kept], regimes=terms.regimes[kept])
    added = rows[terms.of(j + upper)] * (weights[j] if design.spec.shape == "jump" else 1.0)
    return remaining.matrix(rows, weights), added, upper


def _scan(
    design: Design, transition: Transition, j: int, where: Candidates
) -> tuple[ThresholdScan, bool]:
    remaining, added, upper = merged(design, transition, j)
    scan, flat = ThresholdScan.of(design, design.project(remaining), added, where), design.spec.flat
    if flat:
        # The one slope beside a flat regime is not in the base, so it must end at its far side.
        ends = np.r_[-np.inf, transition.thresholds, np.inf]
        state = design.standardise(design.data.state.clip(ends[j], ends[j + 2]))
        scan = replace(scan, x=design.data.root_weights * state ** [[0], [1]])
    return scan, upper


def conditional_ssr(
    design: Design, transition: Transition, j: int, where: Candidates, report: Progress = silent
) -> Floats:
    """Return the sum of squares with threshold `j` at each of `where`, and the others fixed."""
    if design.spec.by_regime and design.spec.equal_orders:
        bounds = design.regime_bounds(transition.thresholds)
        return dynamic_programming.profile(design, bounds, j, where.cuts, report)
    scan, upper = _scan(design, transition, j, where)
    if len(design.data.responses) > 1:
        return system_ssr(scan, design.data.responses, report)
    return scan.ssr - (scan.reversed().gains(report)[::-1] if upper else scan.gains(report))


def _with_crossings(
    design: Design, transition: Transition, j: int, where: Candidates
) -> Candidates:
    """Add the best kinks between neighbouring states.

    Between two states, the best kink is where the two lines of the fit with a jump cross, if they
    cross there. Otherwise it is at one of the two states.
    """
    state, cuts = design.data.state, distinct(where.cuts)
    scan, upper = _scan(design, transition, j, where)
    scan = scan.reversed() if upper else scan
    if not scan.exact:
        # A crossing needs exact moments, and gains little on the states beside it: keep the best.
        best = np.argsort(scan.gains()[:: -1 if upper else 1])[-MIN_KNOTS:]
        where = where[np.sort(best)]
        cuts = distinct(where.cuts)
    scan = replace(scan, cuts=state.size - cuts[::-1] if upper else cuts, kinks=None)
    crossings = np.empty(cuts.size)
    for part, moments in scan.moments():
        (a, d), b, (u, v) = diagonals(moments.gram), moments.gram[0, 1], moments.score
        with np.errstate(all="ignore"):
            crossings[part] = (b * v - d * u) / (a * v - b * u) * design.state_sd
    crossings = crossings[:: -1 if upper else 1] + state[state.size // 2]
    inside = (crossings > state[cuts - 1]) & (crossings < design.data.just_below(state[cuts]))
    # Short of the state that would leave too few rows, the sum of squares may still be falling.
    edge = design.data.just_below(state[cuts[-1]])
    return design.at(np.union1d(where.values, np.append(crossings[inside], edge)))


def _best_move(
    design: Design, transition: Transition, j: int, report: Progress
) -> tuple[float, float]:
    """Return the best place of threshold `j` while the others stay, and its sum of squares."""
    where = design.candidates[design.feasible(transition.thresholds, j)]
    if design.spec.shape == "kink" and design.spec.grid is None:
        where = _with_crossings(design, transition, j, where)
    ssr = conditional_ssr(design, transition, j, where, report)
    if not np.isfinite(ssr).any():
        raise design.infeasible_error()
    best = first_minimum(ssr, ssr[np.isfinite(ssr)].max())
    return float(where.values[best]), float(ssr[best])


def _coordinate_descent(
    design: Design, start: Transition, moves: dict[Any, tuple[float, float]], report: Progress
) -> tuple[float, Transition]:
    """Move one threshold at a time to its best place, until none gains from moving.

    Descents from several starts soon meet, so they share the `moves` that they have made.
    """
    transition, count, min_ssr, settled = start, start.thresholds.size, np.inf, 0
    for turn in range(DESCENT_ROUNDS * count):
        j = turn % count
        if (others := (j, *np.delete(transition.thresholds, j))) not in moves:
            moves[others] = _best_move(design, transition, j, report)
        place, ssr = moves[others]
        settled = settled + 1 if ssr > min_ssr * (1 - 1e-12) else 1
        transition, min_ssr = transition.moved(j, place), ssr
        if settled == count:
            break
    return min_ssr, transition


def best_thresholds(design: Design, report: Progress = silent) -> SearchResult:
    """Search all the candidates for one threshold; for several, all tuples of a selection first."""
    spec, values = design.spec, design.candidates.values
    if spec.n_regimes * design.min_regime_size > design.data.nobs or not values.size:
        raise design.infeasible_error()
    if spec.n_regimes == 2:
        return SearchResult(
            _coordinate_descent(design, design.transition(values[[values.size // 2]]), {}, report)[
                1
            ]
        )
    if spec.by_regime and spec.equal_orders:
        best, selection, profiles = dynamic_programming.partition(design, report)
        starts = [best]
    else:
        starts, selection, profiles = best_tuples(design, report)
    moves: dict[Any, tuple[float, float]] = {}
    ends = [
        _coordinate_descent(design, design.transition(values[start]), moves, report)
        for start in starts
    ]
    return SearchResult(min(ends, key=lambda end: end[0])[1], selection, profiles)
