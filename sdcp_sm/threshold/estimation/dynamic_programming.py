"""Least-squares thresholds by dynamic programming, for a pure structural-change model.

Each regime is a regression of its own on the same regressors. The sum of squares is then a sum
over regimes, which dynamic programming minimises exactly. The determinant of a system is no such
sum, so there every pair of thresholds is tried.
"""

from itertools import pairwise

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints, Progress, silent
from sdcp_sm.numerics.batched_linalg import cholesky, diagonals, products_at, running_products
from sdcp_sm.numerics.sorting import thin
from sdcp_sm.threshold.design.constants import EXACT_CANDIDATES, PARTITION_WORK
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.sorted_regression import generalised_ssr


def _residual_products(design: Design, grams: Floats) -> Floats:
    """Return ``E' E`` for a stack of cross-products of the regressors and the responses.

    A regressor that the others determine is left out, as is a dummy that a regime never sees, or a
    lag that sits at a floor there.
    """
    (lower, sound), k = cholesky(grams), design.data.width
    factor = lower[k:, k:] * sound[k:]
    return np.where(sound[0], np.einsum("ikm,jkm->ijm", factor, factor), np.nan)


def _ssr(design: Design, products: Floats) -> Floats:
    """Return the sum of squares for each ``E' E``, or infinity where that is NaN."""
    lower, sound = cholesky(np.nan_to_num(products))
    ssr = generalised_ssr(diagonals(lower) * sound) * design.data.linear_ssr
    return np.where(np.isnan(products[0, 0]), np.inf, ssr)


def profile(
    design: Design, bounds: list[int], j: int, cuts: Ints, report: Progress = silent
) -> Floats:
    """Return the sum of squares with the bound above regime `j` at each of `cuts`."""
    whole, first, last = design.data.orthonormal, bounds[j], bounds[j + 2]
    out = np.zeros((len(design.data.responses),) * 2 + (cuts.size,))
    for regime, (start, end) in enumerate(pairwise(bounds)):
        if regime not in (j, j + 1):
            rows = whole[:, start:end]
            out += _residual_products(design, (rows @ rows.T)[..., None])
    rows = whole[:, first:last]
    sides = (rows, cuts - first, out), (rows[:, ::-1], last - cuts[::-1], out[..., ::-1])
    for side, (ordered, counts, total) in enumerate(sides):
        for part, grams in running_products(ordered, ordered, counts):
            report("thresholds", (side + part.start / cuts.size) / 2)
            total[..., part] += _residual_products(design, grams)
    return _ssr(design, out)


def _segments(design: Design, ends: Ints, report: Progress) -> Floats:
    """Return the sum of squares of the rows from ``[0, *ends][i]`` to ``ends[j]``."""
    rows = design.data.orthonormal
    grams = np.pad(products_at(rows, rows, ends), ((0, 0), (0, 0), (1, 0)))
    starts, out = np.append(0, ends), np.full((ends.size + 1, ends.size), np.inf)
    for j, end in enumerate(ends):
        report("thresholds", (j / ends.size) ** 2)
        if count := np.searchsorted(starts, end - design.min_regime_size, "right"):
            segments = grams[..., j + 1, None] - grams[..., :count]
            out[:count, j] = _ssr(design, _residual_products(design, segments))
    return out


def _pairs(design: Design, cuts: Ints, report: Progress) -> Floats:
    """Return the generalised sum of squares of three regimes that end at each pair of `cuts`."""
    rows, out = design.data.orthonormal, np.full((cuts.size, cuts.size), np.inf)
    grams = products_at(rows, rows, cuts)
    below = _residual_products(design, grams)
    above = _residual_products(design, (rows @ rows.T)[..., None] - grams)
    for j, end in enumerate(cuts):
        report("thresholds", (j / cuts.size) ** 2)
        if count := np.searchsorted(cuts, end - design.min_regime_size, "right"):
            middle = _residual_products(design, grams[..., j, None] - grams[..., :count])
            out[:count, j] = _ssr(design, below[..., :count] + middle + above[..., j, None])
    return out


def _best_pair(design: Design, cuts: Ints, report: Progress) -> tuple[list[int], Floats]:
    """Return the best two of `cuts` for a system, and their profiles."""
    table = _pairs(design, cuts, report)
    profiles = np.array([table.min(axis=1), table.min(axis=0)])
    return list(divmod(int(table.argmin()), cuts.size)), profiles


def _best_path(design: Design, cuts: Ints, report: Progress) -> tuple[list[int], Floats]:
    """Return the best of `cuts` for one response, by Bellman's recursion, and their profiles."""
    table = _segments(design, np.append(cuts, design.data.nobs), report)
    inner = table[1:-1, :-1]
    below, above = [table[0, :-1]], [table[1:-1, -1]]
    for _ in range(design.spec.n_regimes - 2):
        below.append((below[-1][:, None] + inner).min(axis=0))
        above.insert(0, (inner + above[0]).min(axis=1))
    profiles = np.add(below, above)
    path = [profiles[-1].argmin()]
    for cost in below[-2::-1]:
        path.insert(0, (cost + inner[:, path[0]]).argmin())
    return path, profiles


def partition(design: Design, report: Progress) -> tuple[Ints, Ints, Floats]:
    """Find the best thresholds among a selection of the candidates.

    Returns their positions among the candidates, those of the selection, and for each threshold
    and each selected candidate the least sum of squares over the other thresholds.
    """
    cuts = design.candidates.cuts
    selected = thin(
        cuts, min(EXACT_CANDIDATES, int((PARTITION_WORK / design.data.width**3) ** 0.5))
    )
    best = _best_path if len(design.data.responses) == 1 else _best_pair
    path, profiles = best(design, selected, report)
    if not np.isfinite(profiles).any():
        raise design.infeasible_error()
    positions = np.searchsorted(cuts, selected)
    return positions[path], positions, profiles
