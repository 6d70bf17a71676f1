"""A Bartlett factor for the fixed-regressor bootstrap, estimated by a recursive one.

Fixed regressors keep whatever ties the errors' variance to the state. But they lose the dependence
of later lags on earlier errors, which raises the statistic when the series are persistent. A
recursive bootstrap has the opposite merits. So samples are generated from the null model, and the
factor is the ratio of their own statistics to those of their fixed-regressor draws.

Least squares understates persistence, so the null model is first corrected for its bias, as in
Kilian's (1998) bootstrap after the bootstrap.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.numerics.batched_linalg import cholesky, diagonals
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.threshold.design.constants import (
    BARTLETT_CANDIDATES,
    BARTLETT_DRAWS,
    BARTLETT_INNER_DRAWS,
    BARTLETT_ROWS,
    EXACT_LEVERAGE,
    RUNAWAY,
)
from sdcp_sm.threshold.design.design import Candidates
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.estimation.wilks import f_statistics, whitened
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.prediction.stability import largest_roots
from sdcp_sm.threshold.var.problem import SystemProblem

_BATCH_ENTRIES = 1 << 21


def _earlier_rows(problem: SystemProblem, time: Ints, lags: int) -> Ints:
    """Return, by row and lag, which of the rows at `time` lies so far back; or -1 if none does."""
    variables = problem.inputs.variables
    numbers = np.full(len(variables.index), np.nan)
    numbers[time] = np.arange(time.size)
    column = replace(variables.endog, values=numbers)
    found = [variables.shifted(column, lag)[time] for lag in range(1, lags + 1)]
    return np.nan_to_num(found, nan=-1).astype(int).T


def _lag_scales(problem: SystemProblem, null: Estimate) -> Floats:
    """Return what turns a standardised response into each of its standardised lags."""
    data, own = null.design.data, problem.order * problem.n_series
    return np.tile(data.response_scales, problem.order) / data.scales[1 : 1 + own]


def _generate(problem: SystemProblem, null: Estimate, signs: Floats) -> tuple[Floats, Floats]:
    """Run the null model over the last rows, with their residuals times each row of `signs`.

    Returns the standardised variables by draw, variable and row, and the states by draw and row.
    A lag outside these rows keeps its observed value, and so does an outside state.
    """
    data, (count, n), m = null.design.data, signs.shape, problem.n_series
    rows, errors = (data.in_sample_order(each)[:, -n:] for each in (data.rows, null.residuals))
    k, own = data.width, problem.order * m
    weights = np.zeros((0, m)) if problem.rule.feedback is None else problem.rule.feedback.weights
    back = _earlier_rows(problem, null.design.sample.time[-n:], max(problem.order, len(weights)))
    weights = (weights * data.response_scales).ravel()
    ratios = _lag_scales(problem, null)[:, None]
    out = np.repeat(rows.T[..., None], count, axis=2)
    states = np.repeat(data.in_sample_order(data.state)[-n:, None], count, axis=1)
    # How far each draw is from the observed series. The last row stands for a lag that is absent.
    gaps, each = np.zeros((n + 1, m, count)), np.arange(count)
    by_regime = null.scaled_params[:, null.design.layout].swapaxes(0, 1)
    for t, values in enumerate(out):
        lagged = gaps[back[t]].reshape(-1, count)
        values[1 : 1 + own] += ratios * lagged[:own]
        states[t] += weights @ lagged[: weights.size]
        mean = (by_regime @ values[:k])[null.transition.regimes(states[t]), :, each].T
        values[k:] = (mean + errors[:, t, None] * signs[:, t]).clip(-RUNAWAY, RUNAWAY)
        gaps[t] = values[k:] - rows[k:, t, None]
    return out.T, states.T


def _samples(
    problem: SystemProblem, null: Estimate, n: int, count: int, draws: BootstrapOptions
) -> Iterator[tuple[Floats, Floats]]:
    """Yield batches of `count` samples in all, of `n` rows, without any that exploded."""
    step = _BATCH_ENTRIES // (n * len(null.design.data.rows)) + 1
    for done in range(0, count, step):
        rows, states = _generate(problem, null, draws.for_rows(min(step, count - done), n))
        if (kept := np.abs(rows).max(axis=(1, 2)) < RUNAWAY).any():
            yield rows[kept], states[kept]


def _matrices(null: Estimate, rows: Floats, states: Floats) -> Floats:
    """Return the null model's design matrix in each sample, with a row for each term."""
    terms = null.design.terms
    weights = np.stack([*null.transition.weights(states), np.ones_like(states)], axis=1)
    # The last of the weights is that of the common terms.
    return rows[:, terms.columns] * weights[:, terms.regimes]


def _bias_corrected(
    problem: SystemProblem, null: Estimate, n: int, draws: BootstrapOptions
) -> Estimate:
    """Take the bootstrap's bias out of the coefficients, as far as no root passes one."""
    refits, k = [], null.design.data.width
    for rows, states in _samples(problem, null, n, BARTLETT_DRAWS[0], draws):
        x = _matrices(null, rows, states)
        inverses = np.linalg.pinv(x @ x.swapaxes(1, 2), hermitian=True)
        refits.append(rows[:, k:] @ x.swapaxes(1, 2) @ inverses)
    if not refits:
        return null
    bias, scales = (
        np.concatenate(refits).mean(axis=0) - null.scaled_params,
        _lag_scales(problem, null),
    )

    def roots(params: Floats) -> Floats:
        return largest_roots(params[:, null.design.layout][..., 1 : 1 + scales.size] * scales)

    limit = np.maximum(roots(null.scaled_params), 1.0)
    trials = (null.scaled_params - share * bias for share in np.linspace(1, 0, 21))
    return replace(null, scaled_params=next(p for p in trials if (roots(p) <= limit).all()))


def _largest(
    null: Estimate, rows: Floats, states: Floats, cuts: Ints, draws: BootstrapOptions
) -> Floats:
    """Return a row with each sample's largest statistic, then rows of its fixed-regressor draws."""
    (count, n), k, order = states.shape, null.design.data.width, np.argsort(states, kind="stable")
    rows, states = np.take_along_axis(rows, order[:, None], 2), np.take_along_axis(states, order, 1)
    x = rows[:, null.design.switching]
    y = rows[:, k:]
    q = np.linalg.qr(_matrices(null, rows, states).swapaxes(1, 2))[0]
    e = y - y @ q @ q.swapaxes(1, 2)
    leverage = np.minimum(np.einsum("bnk,bnk->bn", q, q), EXACT_LEVERAGE)
    signs = draws.for_rows(count * BARTLETT_INNER_DRAWS, n).reshape(count, -1, 1, n)
    drawn = (signs * (e / (1 - leverage[:, None]))[:, None]).reshape(count, -1, n)
    sets = np.concatenate([e, drawn - drawn @ q @ q.swapaxes(1, 2)], axis=1)
    sets = whitened(sets.reshape(count, -1, *e.shape[1:])).reshape(sets.shape)
    right = np.concatenate([x.swapaxes(1, 2), q, sets.swapaxes(1, 2)], axis=2)
    sums = np.cumsum([x[..., a:b] @ right[:, a:b] for a, b in pairwise([0, *cuts])], axis=0)
    ends = [x.shape[1], x.shape[1] + q.shape[2]]
    raw, overlap, scores = np.split(sums.reshape(-1, *sums.shape[2:]), ends, axis=2)
    gram, raw, scores = (
        np.ascontiguousarray(each.transpose(1, 2, 0))
        for each in (raw - overlap @ overlap.swapaxes(1, 2), raw, scores)
    )
    values = f_statistics(cholesky(gram, diagonals(raw)), scores, e.shape[1], n)
    return values.reshape(-1, cuts.size, count).max(axis=1)


def bartlett_factor(
    problem: SystemProblem,
    null: Estimate,
    where: Candidates,
    draws: BootstrapOptions,
    report: Progress,
) -> float:
    """Return what to multiply the fixed-regressor draws by, which is at least one."""
    if not problem.order:
        return 1.0
    data = null.design.data
    n = min(data.nobs, max(BARTLETT_ROWS, 10 * null.design.terms.size))
    states = np.sort(data.in_sample_order(data.state)[-n:])
    values = where.values[spaced(where.size, BARTLETT_CANDIDATES)]
    cuts = np.searchsorted(states, values + data.tie, "right")
    total = int(np.clip(draws.reps, *BARTLETT_DRAWS))
    null = _bias_corrected(problem, null, n, draws)
    found: list[Floats] = []
    for rows, drawn in _samples(problem, null, n, total, draws):
        report("recursive bootstrap", len(found) * len(rows) / total)
        found.append(_largest(null, rows, drawn, cuts, draws))
    if not found:
        return 1.0
    logs = np.log(np.maximum(np.hstack(found), 1e-8))
    return max(1.0, float(np.exp(logs[0].mean() - logs[1:].mean())))
