"""A threshold VAR as a process: its mean, and draws of its parameters."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.numerics.batched_linalg import cholesky
from sdcp_sm.threshold.design.constants import (
    BAND_DRAWS,
    EXACT_LEVERAGE,
)
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate_at, regressions
from sdcp_sm.threshold.inference.regime_errors import covariance_draw, residual_df
from sdcp_sm.threshold.prediction.process import FittedProcess, Parameters
from sdcp_sm.threshold.var.record import SystemRecord, eta_squared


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


@dataclass(frozen=True)
class SystemProcess(FittedProcess):
    """Several series, with a jump between the regimes."""

    record: SystemRecord

    @property
    def singular(self) -> Bools:
        """By series and regime, whether the series has no shock of its own."""
        return self.record.singular

    def lag_coefficients(self) -> Floats:
        """Return the coefficients of the series' lags: by equation, regime, and lag and series."""
        by_regime = self.record.coefficients[:, self.record.design.layout]
        return by_regime[..., 1 : 1 + len(self.series) * self.order]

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
        first, *rest = (coefficients[..., terms] for terms in self.record.design.layout)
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
            covariances += [covariance_draw(fit, rng) for _ in range(count)]
            cuts += [fit.transition.thresholds] * count
        impacts = self.impacts(np.array(covariances))
        return Parameters(np.concatenate(coefficients), transition, impacts, np.array(cuts))
