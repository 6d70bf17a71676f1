r"""The fixed-regressor wild bootstrap of the sup-F and sup-LM statistics (Hansen 1996).

With ``u``, ``M`` and ``A`` as in :mod:`~sdcp_sm.threshold.estimation.scan`,

.. math::

    F(c) = n \frac{u' M^- u}{S_0 - u' M^- u}, \qquad LM(c) = u' V^- u,

where ``V`` estimates the variance of ``u`` from the residuals ``e`` and from ``A`` net of the
model's regressors. A draw keeps the regressors, takes ``e`` times random multipliers as the
response, and computes the largest statistic again; ``V`` stays as it is.

No multipliers reproduce a two-way clustered ``V``. There they follow the clustering with fewer
clusters, and each candidate's ``u`` is mapped linearly to one whose variance is ``V``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from sdcp_sm.data.options import MAX_REPS, RandomState, as_generator, choice, integer
from sdcp_sm.numerics.arrays import Bools, Floats, Ints, Progress
from sdcp_sm.numerics.batched_linalg import (
    cholesky,
    diagonals,
    forward,
    products_at,
    products_between,
    quadratic_forms,
)
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.parts.registry import resolve_multipliers
from sdcp_sm.shared.multipliers import Multipliers, draw_multipliers
from sdcp_sm.shared.null_distribution import Simulated, pvalue
from sdcp_sm.shared.signs import cluster_multipliers
from sdcp_sm.shared.two_way import recolouring
from sdcp_sm.threshold.design.constants import (
    DIRECT_CANDIDATES,
    DIRECT_WORK,
    EXACT_LEVERAGE,
    LONG_SAMPLE,
    MIN_EFFECTIVE_ROWS,
    MOMENT_ENTRIES,
    SEARCHED_DATE,
    SELECTED_CANDIDATES,
    SIEVE_SPREAD,
)
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.estimation.scan import Moments, ThresholdScan
from sdcp_sm.threshold.inference.error_model import (
    AlongTime,
    ErrorCovariance,
    Independent,
    TwoWayClustered,
    clusterings,
    combined,
    jackknife_residuals,
    one_way_variances,
)
from sdcp_sm.threshold.inference.panel_draws import MultiplierLayout, PanelDraws
from sdcp_sm.threshold.inference.sieve import Sieve

_BATCH_ENTRIES = 1 << 17
# -zeta(1/2) / sqrt(2 pi): a Brownian path's maximum exceeds that of its steps by this many of them.
_OVERSHOOT = 0.5826


@dataclass(frozen=True)
class BootstrapOptions:
    """The options of a bootstrap test. Without `multipliers`, each test has its own."""

    statistic: str
    reps: int
    rng: np.random.Generator
    multipliers: Multipliers | None = None

    @classmethod
    def read(
        cls, statistic: str, reps: int, rng: RandomState, bootstrap: object = None
    ) -> "BootstrapOptions":
        """Check them."""
        choice("statistic", statistic, ("F", "LM"))
        reps = integer("reps", reps, 1, MAX_REPS)
        return cls(statistic, reps, as_generator(rng), resolve_multipliers(bootstrap))

    @property
    def name(self) -> str | None:
        """The name of the user's multipliers."""
        return None if self.multipliers is None else self.multipliers.name

    def for_rows(self, count: int, nobs: int) -> Floats:
        """Return `count` rows with a multiplier for each of `nobs` independent observations."""
        return Independent(nobs).multipliers(self.rng, count, self.multipliers)

    def for_clusters(self, count: int, clusters: int) -> Floats:
        """Return `count` rows with a multiplier for each cluster."""
        if self.multipliers is None:
            return cluster_multipliers(self.rng, count, clusters)
        return draw_multipliers(self.multipliers, self.rng, count, clusters)

    def batches(self, entries: int, report: Progress, min_batch: int = 1) -> Iterator[int]:
        """Yield the sizes of the batches, for draws of so many entries each."""
        step = max(min_batch, _BATCH_ENTRIES // entries)
        for done in range(0, self.reps, step):
            report("bootstrap", done / self.reps)
            yield min(step, self.reps - done)


def f_statistic(nobs: int, restricted: float, ssr: float) -> float:
    """Return ``n (S0 - S1) / S1``, which is finite even for an exact fit."""
    if restricted <= ssr:
        return 0.0
    return nobs * (1 / max(ssr / restricted, float(np.finfo(float).eps)) - 1)


def _uncorrelated_scores(scan: ThresholdScan, errors: ErrorCovariance) -> bool:
    """Tell whether the variance of a sum over rows is the sum of their variances."""
    return isinstance(errors, Independent) and scan.base.effects is None


def _selection(scan: ThresholdScan, errors: ErrorCovariance, statistic: str) -> Ints:
    """Return the candidates at which the draws are made."""
    (k, n), m = scan.x.shape, scan.cuts.size
    count = (
        m
        if n <= LONG_SAMPLE and m * k * k <= MOMENT_ENTRIES
        else min(SELECTED_CANDIDATES, MOMENT_ENTRIES // k**2)
    )
    if isinstance(errors, TwoWayClustered) or (
        statistic == "LM" and not _uncorrelated_scores(scan, errors)
    ):
        count = min(
            count, DIRECT_CANDIDATES, int(DIRECT_WORK / (n * k * (k + len(scan.base.basis))))
        )
    return spaced(m, max(count, 20))


def _direct_variances(
    scan: ThresholdScan, moments: Moments, errors: ErrorCovariance
) -> list[Floats]:
    """Return the one-way variances of ``u``, by candidate, from a pass over the rows for each."""
    adds, step, batches = moments.factor[1].T, max(1, _BATCH_ENTRIES // scan.x.size), []
    for first in range(0, scan.cuts.size, step):
        added = np.array([scan.columns(j) for j in range(scan.cuts.size)[first : first + step]])
        net = scan.base.residuals(added.reshape(-1, added.shape[2])).reshape(added.shape)
        net *= scan.residuals
        batches.append(one_way_variances(errors, net))
    return [
        np.concatenate(each) * adds[:, None] * adds[..., None]
        for each in zip(*batches, strict=True)
    ]


def score_variance(
    scan: ThresholdScan, moments: Moments, errors: ErrorCovariance
) -> tuple[tuple[Floats, Bools], Floats | None]:
    """Return the Cholesky factors of ``V`` and, for two-way clusters, the maps of the draws."""
    e, overlap, maps = scan.residuals, moments.overlap, None
    if _uncorrelated_scores(scan, errors):
        xe, qe = scan.x * e, scan.base.basis * e
        raw = scan.added_twice(products_at(xe, xe, scan.cuts))
        cross = scan.added(products_at(xe, qe, scan.cuts)) - (qe @ qe.T) @ overlap / 2
        shared = np.einsum("ipm,jpm->ijm", cross, overlap)
        variance = raw - shared - shared.swapaxes(0, 1)
    else:
        parts = _direct_variances(scan, moments, errors)
        stack = combined(parts)
        if isinstance(errors, TwoWayClustered):
            maps = recolouring(parts[0], stack)
        variance = stack.transpose(1, 2, 0)
    # A regressor that adds nothing has a variance of pure rounding error.
    adds = moments.factor[1]
    sizes = np.maximum(diagonals(variance), moments.sizes * np.mean(e * e))
    return cholesky(variance * adds * adds[:, None], sizes), maps


def _restored_residuals(scan: ThresholdScan, errors: ErrorCovariance, statistic: str) -> Floats:
    """Return the residuals that the draws multiply."""
    e, effects = scan.residuals, scan.base.effects
    # Hansen's normal multipliers go with the plain residuals, and so does the V of the LM.
    if statistic == "F" and not (isinstance(errors, Independent) and errors.normal):
        e = jackknife_residuals(errors, scan.base, e)
    if effects and effects.rank_beside(*clusterings(errors)):
        # Demeaning shrank the residuals, and would shrink the draws a second time.
        e = e / np.sqrt(effects.shrinkage(*clusterings(errors)))
    return e


def _panel_draws(
    scan: ThresholdScan,
    errors: ErrorCovariance,
    overlap: Floats,
    draws: BootstrapOptions,
    report: Progress,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield batches of ``u`` and ``S_0`` that have the law of `_row_draws`, at less cost."""
    multipliers = MultiplierLayout.of(errors, scan.residuals.size)
    if draws.multipliers is not None:
        multipliers = multipliers.drawn_from(draws.multipliers)
    if multipliers.units.size == scan.residuals.size and multipliers.blocks.few:
        # A long series has neither sums to take beforehand nor blocks to deal.
        yield from _row_draws(scan, errors, draws, report)
        return
    e = _restored_residuals(scan, errors, draws.statistic)
    maps = PanelDraws.of(scan, multipliers, e, draws.reps)
    done = 0
    for u, ssr in maps.batches(overlap, draws.reps, draws.rng):
        report("bootstrap", done / draws.reps)
        done += ssr.size
        yield u, ssr


def _row_draws(
    scan: ThresholdScan, errors: ErrorCovariance, draws: BootstrapOptions, report: Progress
) -> Iterator[tuple[Floats, Floats]]:
    """Yield batches of ``u`` and ``S_0``, with a multiplier for each row."""
    e = _restored_residuals(scan, errors, draws.statistic)
    min_batch = min(32, max(1, 4_000_000 // e.size)) if 4 * scan.cuts.size < e.size else 1
    for size in draws.batches(scan.x.size, report, min_batch):
        drawn = scan.base.residuals(errors.multipliers(draws.rng, size, draws.multipliers) * e)
        yield scan.scores(drawn), np.einsum("bn,bn->b", drawn, drawn)


def _sieve_draws(
    scan: ThresholdScan, best: int, errors: AlongTime, draws: BootstrapOptions, report: Progress
) -> Iterator[tuple[Floats, Floats]]:
    """Yield batches of ``u`` and ``S_0``, with a multiplier for each innovation of the errors.

    The residuals are those with the `best` candidate added: a break that was left in them would
    pass for persistence, and hide itself. The draws take turns among plausible autoregressions,
    as Student's t allows for an estimated variance.
    """
    order = errors.in_time
    wider = Projection.of(np.vstack([scan.base.basis, scan.columns(best)]), scan.base.effects)
    residuals = wider.residuals(scan.residuals)
    # A slow regressor counts by its autocorrelation, and the search for the date adds to that.
    basis = wider.basis[:, order]
    trends = max(float(np.sum(basis[:, 1:] * basis[:, :-1])), 0.0) + SEARCHED_DATE * (
        scan.cuts.size > 1
    )
    sieve = Sieve.of(residuals[order], trends)
    restored = residuals / np.sqrt(1 - np.minimum(wider.leverage, EXACT_LEVERAGE))
    innovations = sieve.innovations(restored[order])
    turns = cycle(sieve.plausible(SIEVE_SPREAD))
    for size in draws.batches(scan.x.size, report):
        drawn = np.empty((size, order.size))
        for row, multipliers in zip(drawn, draws.for_rows(size, order.size), strict=True):
            row[order] = next(turns).errors(multipliers * innovations)
        left = scan.base.residuals(drawn)
        yield scan.scores(left), np.einsum("bn,bn->b", left, left)


def _cell_draws(
    scan: ThresholdScan, overlap: Floats, draws: BootstrapOptions, report: Progress
) -> Iterator[tuple[Floats, Floats]]:
    """Yield batches of ``u`` and ``S_0``, at a cost that does not grow with the rows.

    With normal multipliers the sum of the scores between two candidates is normal, with the sum
    of their outer products as its variance, and is drawn at once. ``S_0`` is a scaled chi-square.
    """
    k, e = len(scan.x), scan.residuals
    scores = np.vstack([scan.x, scan.base.basis]) * e
    norms = np.sqrt(np.einsum("kn,kn->k", scores, scores))[:, None] + 1e-300
    scores /= norms
    cells = products_between(scores, scores, np.append(scan.cuts, e.size))
    values, vectors = np.linalg.eigh(cells.transpose(2, 0, 1))
    roots = (norms * vectors * np.sqrt(values.clip(min=0))[:, None])[
        ..., values.max(axis=0) > 1e-12
    ]
    df = _effective_rows(e)
    for size in draws.batches(roots[..., 0].size, report, 16):
        sums = roots @ draws.rng.standard_normal((len(roots), roots.shape[2], size))
        np.cumsum(sums, axis=0, out=sums)
        u = scan.added(sums[:-1, :k].transpose(1, 2, 0)) - sums[-1, k:].T @ overlap
        yield u, scan.ssr * draws.rng.chisquare(df - len(sums[-1, k:]), size) / df


def _effective_rows(residuals: Floats) -> float:
    squares = residuals**2 / (np.mean(residuals**2) + 1e-300)
    return float(squares.size**2 / (squares @ squares + 1e-300))


def _continuity_correction(scan: ThresholdScan, lower: Floats, selection: Ints) -> Floats:
    """Return how far the root of ``u' M^- u`` peaks above a selected candidate, on average.

    Near a candidate the root moves as a random walk, with variance ``tr(M^- W) / k`` over a cell
    whose scores have variance ``W``. The shortfall from looking once in ``m`` steps is
    ``0.5826 (1 - 1 / sqrt(m))`` standard deviations of the cell.
    """
    scores = scan.x * scan.residuals
    cells = products_between(scores, scores, scan.cuts)
    cells[..., 0] = cells[..., 1]
    whitened = forward(lower, forward(lower, cells).swapaxes(0, 1))
    steps = np.diff(selection, prepend=-selection[1])
    return _OVERSHOOT * np.sqrt(diagonals(whitened).mean(axis=0).clip(min=0)) * (1 - steps**-0.5)


def _null_distribution(
    scan: ThresholdScan, errors: ErrorCovariance, draws: BootstrapOptions, report: Progress
) -> tuple[Simulated, Ints, Floats]:
    """Return the law of the largest statistic, the candidates used, and the sample's forms."""
    n, selection = scan.residuals.size, _selection(scan, errors, draws.statistic)
    part, lm = scan.only(selection), draws.statistic == "LM"
    moments = part.all_moments()
    factor, maps = moments.factor, None
    if lm or isinstance(errors, TwoWayClustered):
        robust, maps = score_variance(part, moments, errors)
        factor = robust if lm else factor
    rough = not lm and selection.size < scan.cuts.size and scan.kinks is None
    shift = _continuity_correction(part, factor[0], selection) if rough else None
    if isinstance(errors, AlongTime):
        batches = _sieve_draws(part, int(moments.gain.argmax()), errors, draws, report)
    elif n > LONG_SAMPLE and not _uncorrelated_scores(scan, errors):
        batches = _panel_draws(part, errors, moments.overlap, draws, report)
    elif (
        n > LONG_SAMPLE
        and draws.multipliers is None
        and _effective_rows(scan.residuals) > MIN_EFFECTIVE_ROWS
    ):
        batches = _cell_draws(part, moments.overlap, draws, report)
    else:
        batches = _row_draws(part, errors, draws, report)
    null = []
    for u, ssr in batches:
        if maps is not None:
            u = (maps @ u.transpose(2, 0, 1)).transpose(1, 2, 0)
        forms = quadratic_forms(factor, u)
        top = forms.max(axis=1) if shift is None else (np.sqrt(forms) + shift).max(axis=1) ** 2
        null.append(top if lm else n * top / np.maximum(ssr - top, 1e-30 * scan.ssr + 1e-300))
    # A draw that repeats the sample must count, whatever rounding makes of it.
    law = Simulated(np.sort(np.concatenate(null)) * (1 + 1e-10))
    return law, selection, quadratic_forms(factor, moments.score.copy())


def sup_test(
    scan: ThresholdScan,
    errors: ErrorCovariance,
    draws: BootstrapOptions,
    f: float | None,
    report: Progress,
) -> tuple[float, float, int | None]:
    """Return the largest statistic, its p-value, and the candidate at which it is reached.

    `f` is the largest F, if the caller has it already. The caller then has its place too.
    """
    law, selection, forms = _null_distribution(scan, errors, draws, report)
    if draws.statistic == "LM":
        return float(forms.max()), pvalue(law, forms.max()), int(selection[forms.argmax()])
    if f is not None:
        return f, pvalue(law, f), None
    gains = forms if selection.size == scan.cuts.size and scan.exact else scan.gains(report)
    f = f_statistic(scan.residuals.size, scan.ssr, scan.ssr - float(gains.max()))
    return f, pvalue(law, f), int(gains.argmax())
