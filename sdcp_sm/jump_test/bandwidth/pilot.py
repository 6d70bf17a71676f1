"""Bandwidth selection by a Bayesian smoothing spline with breaks: the pilot fit.

The binned means are modelled as

    line + sqrt(roughness / P) * integrated Wiener process + breaks + errors,

where ``P`` is the precision of their overall mean, and a break at ``a`` adds a step ``1(x > a)``
and a hinge ``max(x - a, 0)``. Breaks keep a jump from passing for roughness; the curve keeps a
steep stretch from passing for a jump. Each roughness calls for a bandwidth, and the rule
takes the posterior mean. The pilot rejects nothing: only the scan does.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.bins import Bins, local_precision, make_bins, winsorised
from sdcp_sm.jump_test.bandwidth.bounds import narrowest
from sdcp_sm.jump_test.covariance.error_model import Points
from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints

#: The values over which the roughness is integrated.
ROUGHNESS: Floats = np.logspace(0, 14, 43)
# A bound on the work.
_MOST_BREAKS = 12


@dataclass(frozen=True)
class Pilot:
    """What the pilot found within the `span` of states, and the points and weights behind it.

    `steps` are the breaks of the most probable model. `likeliest` holds the best place
    for a single break, however improbable, if there is room for one.
    """

    points: Points
    precision: Floats
    span: tuple[float, float]
    bandwidth: float
    steps: Floats
    likeliest: Floats
    #: What a sum of squares is divided by to be a log-likelihood, if the errors are far from
    #: normal.
    dispersion: float = 1.0
    #: Change points that have been placed with this pilot, by the question asked.
    placed: dict[Any, Any] = field(default_factory=dict)


def _contrasts(bins: Bins, breaks: Floats) -> tuple[Floats, Floats]:
    """Return contrasts ``C`` of the bins, and their variances ``d`` under the curve.

    The contrasts are free of a line between each two known `breaks`,
    ``C' Cov(errors) C = I``, and ``C' G C / P = diag(d)``,
    where ``G = |x - x'|**3 / 12`` is the generalised covariance of an integrated Wiener process.
    """
    x, covariance = bins.state, bins.covariance
    if covariance.ndim == 1:
        whiten = np.diag(covariance**-0.5)
    else:
        # Near a unit root, a covariance that was cut off or averaged need not be positive definite.
        variances, axes = np.linalg.eigh(covariance)
        least = max(1e-9 * variances[-1], -variances[0])
        whiten = (axes / np.sqrt(np.maximum(variances, least))).T
    _, regime, counts = np.unique(
        np.searchsorted(breaks, x), return_inverse=True, return_counts=True
    )
    levels = regime[:, None] == np.arange(counts.size)
    lines = whiten @ np.hstack([levels, levels[:, counts > 1] * x[:, None]])
    total = float(np.sum(whiten.sum(axis=1) ** 2))
    contrasts = whiten.T @ np.linalg.qr(lines, "complete")[0][:, lines.shape[1] :]
    curve = np.abs(x[:, None] - x)
    values, vectors = np.linalg.eigh(
        contrasts.T @ (curve * curve * curve) @ contrasts / (12 * total)
    )
    return contrasts @ vectors, values.clip(min=0)


class _Likelihood:
    """The likelihood of the contrasts, given the breaks that have been added.

    The contrasts are independent with variances ``1 + roughness * d``, so every inner product is a
    weighted sum. Adding a break takes its two regressors out of all the products.
    """

    def __init__(self, bins: Bins, places: Floats, breaks: Floats) -> None:
        contrasts, curve_variances = _contrasts(bins, breaks)
        y, beyond = bins.response @ contrasts, bins.state - places[:, None]
        self.weight = 1 / (1 + ROUGHNESS[:, None] * curve_variances)
        self.log_likelihood = (np.log(self.weight).sum(axis=1) - self.weight @ y**2) / 2
        #: The step and the hinge at each place.
        self.regressors = np.stack([beyond > 0, beyond.clip(min=0)]) @ contrasts
        self.with_response = (self.weight * y) @ self.regressors.swapaxes(1, 2)
        self.norms = self.weight @ (self.regressors**2).swapaxes(1, 2)
        self.cross = self.weight @ (self.regressors[0] * self.regressors[1]).T
        beside = np.searchsorted(bins.state, places)
        variance = (bins.variance[beside - 1] + bins.variance[beside]) / 2
        self.prior_precision = 1 / (constants.BREAK_SIZE**2 * variance)
        self._removed: list[Floats] = []

    def trial(self) -> Floats:
        """Return the log-likelihood with one more break, by roughness (rows) and place (columns).

        Its two coefficients are integrated out.
        Each multiplies the likelihood by ``exp(z**2 / 2) / sqrt(1 + prior variance / se**2)``, with
        ``z`` its generalised least-squares ratio. The step is not shrunk towards zero, as a normal
        prior would have it, since a huge jump must still count as a jump.
        """
        prior = self.prior_precision
        hinge_norm = self.norms[1].clip(min=0) + prior
        overlap = self.cross / hinge_norm
        step_norm = np.maximum(self.norms[0] - overlap * self.cross, 1e-6 * prior)
        hinge = self.with_response[1] / hinge_norm
        step = (self.with_response[0] - overlap * self.with_response[1]) / step_norm
        hinge_factor = (hinge**2 * hinge_norm - np.log(hinge_norm / prior)) / 2
        step_factor = (step**2 * step_norm - np.log1p(step_norm / prior)) / 2
        return np.asarray(self.log_likelihood[:, None] + hinge_factor + step_factor)

    def add(self, place: int, trial: Floats) -> None:
        """Add the break at `place`, by one step of Gram and Schmidt for each regressor."""
        self.log_likelihood = trial[:, place]
        prior = self.prior_precision[place]
        for term, ridge in ((1, prior), (0, 1e-6 * prior)):
            weighted = self.weight * self.regressors[term, place]
            products = weighted @ self.regressors.swapaxes(1, 2)
            for earlier in self._removed:
                products -= earlier * earlier[term, :, place, None]
            length = np.sqrt(self.norms[term, :, place, None].clip(min=0) + ridge)
            # Cauchy and Schwarz's bound holds rounding error down when few bins are left free.
            bound = np.sqrt(self.norms.clip(min=0))
            products = np.minimum(np.maximum(products / length, -bound), bound)
            self.with_response -= products * (self.with_response[term, :, place, None] / length)
            self.norms -= products**2
            self.cross -= products[0] * products[1]
            self._removed.append(products)


class _Model(NamedTuple):
    """The model with breaks at `places`, the last of them integrated over the sample."""

    log_evidence: float
    bandwidth: float
    places: list[int]


def _normalised(log_weights: Floats) -> tuple[Floats, float]:
    """Return weights that sum to one, and the log of what they summed to."""
    top = log_weights.max()
    weights = np.exp(np.maximum(log_weights - top, -200.0))
    return weights / weights.sum(), float(top + np.log(weights.sum()))


def _log_prior(nobs: int) -> Floats:
    """Return the log prior of each roughness."""
    log_prior = -constants.ROUGHNESS_DECAY * np.log(ROUGHNESS)
    log_prior -= constants.FURTHER_DECAY * np.log1p(ROUGHNESS / nobs)
    log_prior[0] -= np.log(2)  # The trapezoidal rule.
    return log_prior


def _models(likelihood: _Likelihood, edges: Ints, points: Points) -> list[_Model]:
    """Add breaks one at a time. Two may be worth it only together, so look two beyond the best."""
    log_prior = _log_prior(points.state.size)
    widths = constants.WIDTH * ROUGHNESS**-0.25
    posterior, evidence = _normalised(likelihood.log_likelihood + log_prior)
    models = [_Model(evidence, float(posterior @ widths), [])]
    free = np.ones(edges.size, dtype=bool)
    while len(models) <= min(_MOST_BREAKS, likelihood.weight.shape[1] // 2) and free.any():
        trial = likelihood.trial()
        log_prior = log_prior + np.log(points.odds * constants.BREAK_ODDS / edges.size)
        allowed = np.where(free, log_prior[:, None], -np.inf)
        joint, evidence = _normalised(trial + allowed)
        by_place = joint.sum(axis=0)
        # Equal fits, as with few distinct states, must not be told apart by rounding error.
        place = int(np.argmax(by_place >= by_place.max() * (1 - 1e-6)))
        bandwidth = float(joint.sum(axis=1) @ widths)
        models.append(_Model(evidence, bandwidth, [*models[-1].places, place]))
        if len(models) - np.argmax([model.log_evidence for model in models]) > 2:
            break
        likelihood.add(place, trial)
        free &= np.abs(edges - edges[place]) >= max(points.side - 2, 1)
    return models


def _free_edges(points: Points, bins: Bins) -> Ints:
    """Return the edges that have room for a break, between the ends and the known breaks."""
    bounds = np.union1d(bins.edges[[0, -1]], np.searchsorted(points.state, points.breaks))
    edges = bins.edges[2:-2]
    above = np.searchsorted(bounds, edges)
    return edges[np.minimum(bounds[above] - edges, edges - bounds[above - 1]) >= points.side]


def log_evidence(points: Points, precision: Floats) -> float:
    """Return the log marginal likelihood of all the points, with or without further breaks."""
    bins = make_bins(points, precision, (points.state[0], points.state[-1]))
    if not (edges := _free_edges(points, bins)).size:
        return 0.0
    models = _models(_Likelihood(bins, points.midpoints(edges), points.breaks), edges, points)
    return _normalised(np.array([model.log_evidence for model in models]))[1]


def fit_pilot(points: Points, interval: tuple[float, float]) -> Pilot:
    """Fit the pilot to the states in and around the interval."""
    points = replace(points, response=winsorised(points.response)).sharing_splits(points)
    precision = local_precision(points)
    least = narrowest(points, interval)
    reach = max(constants.PILOT_REACH, least)
    low, high = points.state[[0, -1]].clip(interval[0] - reach, interval[1] + reach).tolist()
    bins = make_bins(points, precision, (low, high))
    edges = _free_edges(points, bins)
    if not edges.size:
        bandwidth = max(constants.WIDTH, least)
        return Pilot(points, precision, (low, high), bandwidth, NO_BREAKS, NO_BREAKS)
    places = points.midpoints(edges)
    models = _models(_Likelihood(bins, places, points.breaks), edges, points)
    posterior, _ = _normalised(np.array([model.log_evidence for model in models]))
    bandwidth = max(float(posterior @ [model.bandwidth for model in models]), least)
    best = models[posterior.argmax()]
    steps = places[sorted(best.places)]
    return Pilot(points, precision, (low, high), bandwidth, steps, places[models[-1].places[:1]])
