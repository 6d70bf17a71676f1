"""Joint grid search for several thresholds, for a partial structural-change model.

Where the regimes share coefficients or differ in their regressors, the sum of squares is no sum
over regimes. But the regressors of any tuple of thresholds are combinations of the ``A`` of
:mod:`~sdcp_sm.threshold.estimation.scan`, so one table of their cross-products gives the sum of
squares of every tuple.
"""

import math
from functools import reduce

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.numerics.batched_linalg import cholesky, diagonals, products_at, quadratic_forms
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.threshold.design.constants import (
    JOINT_MATRIX_ENTRIES,
    JOINT_STARTS,
    JOINT_SUM_ENTRIES,
    JOINT_TABLE_ENTRIES,
)
from sdcp_sm.threshold.design.design import Candidates, Design
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.estimation.wilks import residual_size, shares_left, whitened

_BATCH_ENTRIES = 1 << 18


def _selection(design: Design) -> Ints:
    """Return as many candidates as the limits allow."""
    k, count = max(design.switching.size, 2), design.spec.n_regimes - 1
    size = int(
        max(
            min(math.sqrt(JOINT_TABLE_ENTRIES) / k, JOINT_SUM_ENTRIES / (k * design.n_effects + 1)),
            8,
        )
    )
    while math.comb(size, count) * (count * k) ** 2 > JOINT_MATRIX_ENTRIES:
        size = int(0.95 * size)
    return spaced(design.candidates.size, size)


def _tuples(cuts: Ints, count: int, min_size: int) -> Ints:
    """List the increasing tuples of positions whose cuts are at least `min_size` apart."""
    # Each position must leave room for those after it, or dead ends could outnumber the tuples.
    ends = [cuts.size]
    for _ in range(count - 1):
        last = cuts[ends[0] - 1] - min_size if ends[0] else -1
        ends.insert(0, int(np.searchsorted(cuts, last, "right")))
    out: Ints = np.arange(ends[0])[None]
    for end in ends[1:]:
        sizes = end - np.searchsorted(cuts, cuts[out[-1]] + min_size)
        following = np.arange(sizes.sum()) + np.repeat(end - np.cumsum(sizes), sizes)
        out = np.vstack([np.repeat(out, sizes, axis=1), following])
    return out


def _effect_sums(scan: ThresholdScan) -> Floats:
    """Return ``D' A``, by regressor, fixed effect and candidate."""
    effects, k, m = scan.base.effects, len(scan.x), scan.cuts.size
    if effects is None:
        return np.empty((k, 0, m))
    swept = effects.cell_sums(scan.x, scan.cuts).toarray().reshape(k, -1, m)
    return np.concatenate([swept, effects.cell_factor(scan.x, scan.cuts)], axis=1).cumsum(axis=2)


def _table(scan: ThresholdScan) -> tuple[Floats, Floats]:
    """Return ``A(a)' A(b)`` net of the base, for all pairs, and the sizes that judge a pivot."""
    k, m = len(scan.x), scan.cuts.size
    raw = products_at(scan.x, scan.x, scan.cuts)
    overlap = products_at(scan.x, np.vstack([scan.base.basis, scan.residuals]), scan.cuts)[:, :-1]
    known = np.concatenate([overlap, _effect_sums(scan)], axis=1).swapaxes(0, 1).reshape(-1, k * m)
    table = raw[..., np.minimum.outer(np.arange(m), np.arange(m))]
    table -= (known.T @ known).reshape(k, m, k, m).swapaxes(1, 2)
    table = scan.added(scan.added(table.swapaxes(0, 1)).transpose(1, 0, 3, 2)).swapaxes(2, 3)
    return table.reshape(*table.shape[:2], -1), diagonals(scan.added_twice(raw))


def _combinations(design: Design, shared: Ints) -> Floats:
    """Express the switching terms, less the `shared` ones of the last regime, in the ``A``."""
    terms, last = design.terms, design.spec.n_regimes - 1
    steps = np.eye(last + 1) - np.eye(last + 1, k=-1)
    return np.array(
        [
            np.kron(steps[regime], design.switching == column)
            for column, regime in zip(terms.columns, terms.regimes, strict=True)
            if regime != COMMON and not (regime == last and column in shared)
        ]
    )


def _ssr(design: Design, selected: Candidates, tuples: Ints, report: Progress) -> Floats:
    """Return the sum of squares of each tuple."""
    data, terms = design.data, design.terms
    shared = reduce(np.intersect1d, map(terms.of, range(design.spec.n_regimes)))
    line = data.rows[shared] * (
        design.standardise(data.state) if design.spec.shape == "kink" else 1
    )
    base = design.project(np.vstack([line, data.rows[terms.of(COMMON)]]))
    ends = Candidates(
        np.append(selected.values, data.state[-1]), np.append(selected.cuts, data.nobs)
    )
    scan = ThresholdScan.of(design, base, data.rows[design.switching], ends)
    table, sizes = _table(scan)
    m = len(data.responses)
    residuals = base.residuals(data.responses)
    scores = scan.scores(whitened(residuals) if m > 1 else residuals)
    total = residual_size(residuals)
    alike = design.spec.equal_orders and not design.spec.flat
    mix = None if alike else _combinations(design, shared)
    if mix is not None:
        tuples = np.vstack([tuples, np.full(tuples.shape[1], selected.size)])
    width, out = len(tuples) * len(table), np.empty(tuples.shape[1])
    step = max(1, _BATCH_ENTRIES // width**2)
    for done in range(0, out.size, step):
        report("thresholds", done / out.size)
        batch = tuples[:, done : done + step]
        grams = table.take(batch[:, None] * ends.size + batch, axis=2).transpose(2, 0, 3, 1, 4)
        grams = grams.reshape(width, width, -1)
        size = sizes[:, batch].swapaxes(0, 1).reshape(width, -1)
        u = scores[:, :, batch].transpose(2, 0, 1, 3).reshape(width, m, -1)
        if m > 1:
            out[done : done + step] = total * shares_left(cholesky(grams, size), u, m)[0]
            continue
        u = u[:, 0]
        if mix is not None:
            grams, u, size = mix @ np.tensordot(mix, grams, 1), mix @ u, np.abs(mix) @ size
        out[done : done + step] = scan.ssr - quadratic_forms(cholesky(grams, size), u)
    return np.maximum(out, 0.0)


def _packed(design: Design) -> Ints:
    """Return one feasible tuple, as near to regimes of equal size as the candidates allow."""
    cuts, regimes, n = design.candidates.cuts, design.spec.n_regimes, design.data.nobs
    for share in (1, 0):
        path, cut = [], 0
        for j in range(1, regimes):
            path.append(
                int(
                    np.searchsorted(
                        cuts, max(cut + design.min_regime_size, share * j * n // regimes)
                    )
                )
            )
            cut = cuts[path[-1]] if path[-1] < cuts.size else n
        if cut < n:
            return np.array(path)
    raise design.infeasible_error()


def best_tuples(design: Design, report: Progress) -> tuple[list[Ints], Ints, Floats]:
    """Try every tuple from a selection of the candidates.

    Returns the best tuple, with a few others far from it if candidates were left out; the
    selection; and for each threshold and each selected candidate the least sum of squares.
    """
    selection, count = _selection(design), design.spec.n_regimes - 1
    tuples = _tuples(design.candidates.cuts[selection], count, design.min_regime_size)
    profiles = np.full((count, selection.size), np.inf)
    if not tuples.size:
        return [_packed(design)], selection, profiles
    ssr, starts = _ssr(design, design.candidates[selection], tuples, report), []
    for profile, positions in zip(profiles, tuples, strict=True):
        np.minimum.at(profile, positions, ssr)
    for _ in range(1 if selection.size == design.candidates.size else JOINT_STARTS):
        if ssr.size:
            best = tuples[:, ssr.argmin()]
            starts.append(selection[best])
            far = np.abs(tuples - best[:, None]).max(axis=0) > 2
            tuples, ssr = tuples[:, far], ssr[far]
    return starts, selection, profiles
