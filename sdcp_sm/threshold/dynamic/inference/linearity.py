r"""The conditional likelihood-ratio test of linearity, as a supremum over the thresholds.

Let :math:`s` be the weighted moments of the linear model, and :math:`T(c)` the Jacobian of what a
threshold adds, made uncorrelated with :math:`s` and scaled by its own noise. As in Moreira's test,

.. math:: LR(c) = s's - \lambda_{\min}([s, T(c)]' [s, T(c)]).

With strong instruments this is the LM statistic. The bootstrap draws :math:`s` and holds
:math:`T` fixed, so the size holds however weak or many they are.
"""

from dataclasses import replace

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints, Progress
from sdcp_sm.numerics.sorting import spaced
from sdcp_sm.threshold.dynamic.constants import TEST_CANDIDATES
from sdcp_sm.threshold.dynamic.continuous_updating import UpdatedCriterion, continuously_updated
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations
from sdcp_sm.threshold.dynamic.gmm import CriterionScan, TwoStepGMM, efficient_weight
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.regime_test import HansenResult


def linear_fit(equations: DifferencedEquations) -> UpdatedCriterion:
    """Fit the model that has no threshold, by continuously updated GMM."""
    moments, x = equations.moments, equations.linear
    slopes = np.linalg.lstsq(moments.linear, moments.response, rcond=None)[0]
    root = efficient_weight(equations, equations.levels.data.response - slopes @ x)[0]
    slopes = np.linalg.lstsq(root @ moments.linear, root @ moments.response, rcond=None)[0]
    return continuously_updated(equations, x, slopes, root @ moments.linear)[0]


def _noise(null: UpdatedCriterion, rows: Floats) -> Floats:
    """Return the covariance, for one instrument, of some regressors' moments given the errors'."""
    each = np.array([(null.root @ null.equations.scores(row)).ravel() for row in rows])
    shared, count = each @ null.scores.ravel(), len(null.root)
    return np.asarray((each @ each.T - np.outer(shared, shared) / count) / count)


def _alternatives(null: UpdatedCriterion, tried: Ints) -> tuple[Floats, Floats, Floats]:
    """Return ``s``, the singular vectors of each ``T(c)``, and its inverse squared singular values.

    The candidates are on the first axis of the last two.
    """
    equations = null.equations
    weighted = equations.instruments * null.row_weights
    moments = equations.moments_of(weighted, equations.candidates[tried]).weighted(null.root)
    scan = CriterionScan.of(replace(moments, response=null.total))
    directions, noise = scan.directions.transpose(2, 0, 1), []
    for j, candidate in enumerate(tried):
        mix = np.linalg.lstsq(moments.at(j), directions[j].T, rcond=None)[0]
        noise.append(_noise(null, mix.T @ equations.regressors(candidate)))
    weakness, rotations = np.linalg.eigh(np.array(noise))
    return scan.remainder, rotations.transpose(0, 2, 1) @ directions, weakness.clip(min=0)


def _reaches(level: Floats, s: Floats, directions: Floats, weakness: Floats) -> np.ndarray:
    r"""Return whether :math:`LR(c)` is at least `level`, for each row of `s` and each candidate.

    The eigenvalue is the least root of :math:`s's - \lambda = \sum_j s_j^2 / (1 - \lambda w_j)`,
    with :math:`s_j` along the `directions` and :math:`w_j` their `weakness`.
    """
    bound = (s**2).sum(axis=1)[:, None] - level
    slack = 1 - bound[..., None] * weakness
    along = np.tensordot(s, directions, (1, 2))
    total = (along**2 / np.where(slack > 0, slack, np.inf)).sum(axis=2)
    return np.asarray((bound >= 0) & ((slack <= 0).any(axis=2) | (total >= level)))


def _likelihood_ratios(s: Floats, directions: Floats, weakness: Floats) -> Floats:
    """Return ``LR(c)`` at each candidate, by bisection."""
    ratios, step = np.zeros(len(directions)), float(s @ s)
    for _ in range(np.finfo(float).nmant):
        step /= 2
        ratios += step * _reaches(ratios + step, s[None], directions, weakness)[0]
    return ratios


def sup_lr_test(fit: TwoStepGMM, draws: BootstrapOptions, report: Progress) -> HansenResult:
    """Test the linear model. A draw gives each entity's moments one multiplier."""
    equations, identified = fit.equations, np.flatnonzero(np.isfinite(fit.first.criterion))
    null, tried = linear_fit(equations), identified[spaced(identified.size, TEST_CANDIDATES)]
    s, directions, weakness = _alternatives(null, tried)
    ratios, basis = _likelihood_ratios(s, directions, weakness), np.linalg.qr(null.jacobian)[0]
    scores, entities = null.scores - basis @ (basis.T @ null.scores), equations.entities.size
    beyond = 1
    for count in draws.batches(max(entities, weakness.size), report, min_batch=16):
        drawn = draws.for_clusters(count, entities) @ scores.T
        beyond += int(_reaches(ratios.max(), drawn, directions, weakness).any(axis=1).sum())
    threshold = float(equations.candidates.values[tried[ratios.argmax()]])
    pvalue, nobs = beyond / (draws.reps + 1), equations.differenced.nobs
    return HansenResult(float(ratios.max()), pvalue, threshold, nobs, draws.reps, draws.name)
