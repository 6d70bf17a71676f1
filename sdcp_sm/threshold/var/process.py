"""A threshold VAR as a process: its mean, draws of its parameters, and its stability."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.batched_linalg import cholesky
from sdcp_sm.threshold.design.constants import (
    BAND_DRAWS,
    EXACT_LEVERAGE,
    EXPLOSIVE_RANGES,
    EXPLOSIVE_SHARE,
    STABILITY_PATHS,
    STABILITY_STEPS,
)
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate_at, regressions
from sdcp_sm.threshold.prediction.process import FittedProcess, Parameters
from sdcp_sm.threshold.var.record import SystemRecord, eta_squared, regime_covariances, residual_df


def _threshold_draws(record: SystemRecord, rng: np.random.Generator) -> Floats:
    """Draw each threshold among its candidates, with the weights ``exp(-LR / (2 eta**2))``."""
    draws = np.tile(record.thresholds, (BAND_DRAWS, 1))
    for j in range(record.design.spec.estimated):
        profile = record.profiles[j]
        scale = max(*eta_squared(record.estimate, j), np.finfo(float).eps)
        weights = np.exp(-profile.ratios / (2 * scale))
        draws[:, j] = rng.choice(profile.values, BAND_DRAWS, p=weights / weights.sum())
    return draws


def _refit(record: SystemRecord, thresholds: Floats) -> Estimate:
    """Fit at drawn thresholds. Where they leave a regime too few rows, the estimates stand."""
    design = record.design
    if np.diff(design.regime_bounds(thresholds)).min() >= design.min_regime_size:
        with suppress(ValueError):
            return estimate_at(design, thresholds)
    return record.estimate


def _coefficient_draws(fit: Estimate, count: int, rng: np.random.Generator) -> Floats:
    """Draw the coefficients, by draw and equation, from the normal law with HC2 covariance."""
    changes = np.zeros((count, *fit.scaled_params.shape))
    for rows, which, matrix in regressions(fit.design, fit.transition):
        base = fit.design.project(matrix)
        e = fit.residuals[:, rows] / np.sqrt(1 - np.minimum(base.leverage, EXACT_LEVERAGE))
        for change in changes:
            change[:, which] = base.coefficients(e * rng.standard_normal(e.shape[1])).T
    equations = enumerate(fit.equations)
    return np.stack([q.coefficients + changes[:, i] @ q.to_units.T for i, q in equations], axis=1)


def _covariance_draw(fit: Estimate, rng: np.random.Generator) -> Floats:
    """Draw the regimes' covariances by the Bayesian bootstrap, which allows for heavy tails."""
    parts = np.split(rng.exponential(size=fit.design.data.nobs), fit.regime_bounds[1:-1])
    return regime_covariances(fit, np.concatenate([part / part.mean() for part in parts]))


@dataclass(frozen=True)
class SystemProcess(FittedProcess):
    """Several series. With `unit_shocks`, a shock of size one moves its own series by one."""

    record: SystemRecord
    unit_shocks: bool = False

    @classmethod
    def of(cls, record: SystemRecord) -> "SystemProcess":
        """Read a fit."""
        problem, inputs = record.problem, record.problem.inputs
        data = inputs.variables, inputs.series, inputs.source, record.sample, record.estimate
        return cls(*data, problem.order, problem.delay, problem.window, problem.feedback, record)

    @property
    def linear(self) -> bool:
        """Whether the mean of a forecast is to be the path without errors."""
        return self.record.design.spec.n_regimes == 1

    @cached_property
    def innovations(self) -> Floats:
        """The centred residuals, scaled in a system to have each regime's ``E' E / (n - k)``.

        Its many coefficients leave the residuals much smaller than the errors. One series keeps
        the residuals of an autoregression.
        """
        fit, residuals = self.estimate, super().innovations
        if len(self.series) == 1:
            return residuals
        counts = np.diff(fit.regime_bounds)
        return residuals * np.repeat(np.sqrt(counts / residual_df(fit)), counts)

    def mean(
        self,
        recent: Sequence[Floats],
        others: Sequence[Any],
        state: Floats,
        at: Parameters | None = None,
    ) -> Floats:
        """Return the next mean."""
        m, lags, transition = len(self.series), recent[: self.order], self.estimate.transition
        regime = transition.regimes(state) if at is None else at.regimes(state, transition)
        rows: list[Any] = [1.0, *(lag[..., i, :] for lag in lags for i in range(m)), *others]
        x = np.stack(np.broadcast_arrays(*rows, state)[:-1], axis=-2)
        coefficients = self.record.coefficients if at is None else at.coefficients
        first, *rest = np.split(coefficients, transition.thresholds.size + 1, axis=-1)
        out = first @ x
        for j, each in enumerate(rest, 1):
            out = np.where((regime == j)[..., None, :], each @ x, out)
        return out

    def impacts(self, covariances: Floats) -> Floats:
        """Return the Cholesky factors of covariances by draw and regime, in the shocks' scale."""
        m, sizes = len(self.series), np.mean(self.record.residuals**2, axis=1)[:, None]
        lower, sound = cholesky(covariances.reshape(-1, m, m).transpose(1, 2, 0), sizes)
        lower = lower / np.einsum("iim->im", lower) if self.unit_shocks else lower * sound
        return lower.transpose(2, 0, 1).reshape(covariances.shape)

    def parameters(self, rng: np.random.Generator | None) -> Parameters:
        """Return the estimates, or draws: of the thresholds, and then of the rest given those."""
        record, transition = self.record, self.estimate.transition
        if rng is None:
            impacts = self.impacts(record.covariances[None])
            return Parameters(record.coefficients[None], transition, impacts)
        coefficients, covariances, cuts = [], [], []
        drawn = _threshold_draws(record, rng)
        for thresholds, count in zip(*np.unique(drawn, axis=0, return_counts=True), strict=True):
            fit = _refit(record, thresholds)
            coefficients.append(_coefficient_draws(fit, count, rng))
            covariances += [_covariance_draw(fit, rng) for _ in range(count)]
            cuts += [fit.transition.thresholds] * count
        impacts = self.impacts(np.array(covariances))
        return Parameters(np.concatenate(coefficients), transition, impacts, np.array(cuts))

    @cached_property
    def explosive_share(self) -> float:
        """The share of long paths that leave the data far behind.

        A regime with a root above one is harmless if paths leave it, so the roots cannot tell.
        Outside variables go round their observed values. The seed is fixed: this is no estimate.
        """
        sample, pool, rng = self.sample, self.innovations, np.random.default_rng(0)
        starts, bounds = (
            rng.integers(sample.nobs, size=STABILITY_PATHS),
            self.estimate.regime_bounds,
        )
        centre, reach = np.median(sample.response, axis=0), np.ptp(sample.response, axis=0)
        recent = [sample.response[(starts - lag).clip(min=0)].T for lag in range(self.memory)]
        exog, far = sample.controls[:, self.order * len(pool) :], np.zeros(starts.size, dtype=bool)
        for step in range(1, STABILITY_STEPS + 1):
            rows = (starts + step) % sample.nobs
            with np.errstate(all="ignore"):
                state = sample.state[rows] if self.feedback is None else self.feedback.state(recent)
                regime = self.estimate.transition.regimes(state)
                errors = pool[:, rng.integers(np.take(bounds, regime), np.take(bounds, regime + 1))]
                paths = self.mean(recent, list(exog[rows].T), state) + errors
                far |= ~(np.abs(paths.T - centre) <= EXPLOSIVE_RANGES * reach).all(axis=1)
            recent = [paths, *recent][: self.memory]
        return float(far.mean())

    def instability(self, held: Sequence[int] | None = None) -> str | None:
        """Say how the paths explode, if they do: left to the model, or `held` in some regimes."""
        roots = self.record.roots
        listed = ", ".join(f"{root:.3f}" for root in roots)
        if held is not None:
            if not (unstable := [j for j in held if roots[j] > 1]):
                return None
            why = f"Paths are held in regime {unstable[0]}, which is explosive by itself"
        elif self.explosive_share >= EXPLOSIVE_SHARE:
            why = (
                f"The fitted model is explosive: within {STABILITY_STEPS} periods, "
                f"{self.explosive_share:.1%} of simulated paths stray over {EXPLOSIVE_RANGES} "
                "times the range of the data"
            )
        else:
            return None
        return (
            f"{why} (the largest root of each regime: {listed}). Forecasts and impulse responses "
            "can grow without bound, so trust only short horizons. Difference any trending series, "
            "or lower `order`."
        )
