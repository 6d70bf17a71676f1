r"""Generalised impulse responses of a threshold autoregression, by simulation.

.. math:: GI(h) = E[y_{t+h} \mid e_t + \delta, \omega] - E[y_{t+h} \mid e_t, \omega],

averaged over observed histories :math:`\omega` and over the errors. Each path is run with and
without the shock :math:`\delta`, on the same random numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.numeric import read_numbers
from sdcp_sm.data.options import MAX_REPS, RandomState, as_generator, integer, number
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import (
    BAND_DRAWS,
    BAND_PATH_DIVISOR,
    MAX_STEPS,
    STEP_OVERHEAD,
)
from sdcp_sm.threshold.design.limits import require_paths
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.prediction.forecast import explosive, innovations, warn_undetermined
from sdcp_sm.threshold.record import ThresholdRecord

# Drawn parameters may be explosive. Their paths stop here, which leaves the quantiles as they are.
_FAR = 1e150


@dataclass(frozen=True)
class ShockSimulation:
    """A horizon, the rows at which the paths start, and a seed for their errors."""

    record: ThresholdRecord
    steps: int
    starts: Ints
    seed: int

    @cached_property
    def _pool(self) -> Floats:
        parts = np.split(innovations(self.record), self.record.estimate.regime_bounds[1:-1])
        return np.concatenate([np.sort(part) for part in parts])

    def _errors(self, state: Floats, uniforms: Floats) -> Floats:
        """Take a quantile of the residuals of each path's regime."""
        bounds = np.array(self.record.estimate.regime_bounds)
        regime = self.record.regimes(state)
        errors = self._pool[bounds[regime] + (uniforms * np.diff(bounds)[regime]).astype(int)]
        # With their mean removed, equal regimes give the linear response without any noise.
        return errors - errors.mean(axis=-1, keepdims=True)

    def responses(
        self, shock: float, at: tuple[Floats, Transition], report: Callable[[float], None]
    ) -> Floats:
        """Return the mean response by step, `at` parameters with a row for each row of `starts`.

        It is NaN where paths overflow, and infinite where their mean is not identified.
        """
        record, problem, rng = self.record, self.record.problem, np.random.default_rng(self.seed)
        variables, time = problem.variables, record.sample.time[self.starts]
        outside, delay = variables.state is not None, problem.delay or 0
        out = []
        recent = [variables.endog.values[time - lag] for lag in range(1, problem.memory + 1)]
        for step in range(self.steps + 1):
            report(step / (self.steps + 1))
            state = record.sample.state[self.starts + step] if outside else recent[delay - 1]
            others = [column.values[time + step] for column in variables.exog]
            with np.errstate(all="ignore"):
                paths = record.mean([*recent[: problem.order], *others], state, at)
                paths = paths + self._errors(state, rng.random(time.shape))
                paths = paths + np.array([0.0, shock * (step == 0)])[:, None, None]
                paths = np.nan_to_num(paths, nan=_FAR).clip(-_FAR, _FAR)
            mean = (paths[1] - paths[0]).mean(axis=-1)
            out.append(np.where(np.abs(paths).max(axis=(0, 2)) < _FAR, mean, np.nan))
            if record.undetermined_at(state).any():
                out[-1][:] = np.inf
            recent = [paths, *recent][: problem.memory]
        return np.array(out)


def _histories(record: ThresholdRecord, steps: int, regime: int | None) -> Ints:
    """Return the rows of a regime whose past, and whose outside variables ahead, are observed."""
    problem, sample = record.problem, record.sample
    usable = record.regimes(sample.state) == regime
    usable |= regime is None
    for lag in range(problem.order + 1, problem.memory + 1):
        usable &= np.isfinite(problem.variables.shifted(problem.variables.endog, lag)[sample.time])
    if problem.variables.state is not None or problem.variables.exog:
        ahead = np.append(sample.clock, np.full(steps, -1))[steps:]
        usable &= ahead - sample.clock == steps
    if not usable.any():
        where = "" if regime is None else f" of regime {regime}"
        raise ValueError(
            f"No row{where} has its lags, and {steps} following periods of the outside state and "
            "the regressors, observed. Lower `steps`."
        )
    return np.flatnonzero(usable)


def _parameters(
    record: ThresholdRecord, rng: np.random.Generator | None
) -> tuple[Floats, Transition]:
    """Return the estimates or, with a generator, draws from their normal law, down axis 1."""
    fit = record.estimate
    values = np.append(fit.coefficients, fit.transition.parameters)[:, None]
    if rng is not None:
        sd = np.sqrt(np.diag(record.joint_covariance).clip(min=1e-300))[:, None]
        variances, axes = np.linalg.eigh(record.joint_covariance / sd / sd.T)
        half = rng.standard_normal((values.size, BAND_DRAWS // 2))
        root = (axes * np.sqrt(variances.clip(min=0))) @ axes.T
        values = values + sd * (root @ np.hstack([half, -half]))
    coefficients, smooth = np.split(values[..., None], [fit.coefficients.size])
    return coefficients, fit.transition.at(smooth)


def _regimes(record: ThresholdRecord, regime: Any) -> list[int | None]:
    if regime is None:
        return [None]
    listed = list(regime) if np.iterable(regime) and not isinstance(regime, str) else [regime]
    return [integer("regime", each, 0, record.thresholds.size) for each in listed]


def impulse_responses(
    record: ThresholdRecord,
    steps: int,
    cases: tuple[Any, Any],
    alpha: float,
    reps: int,
    rng: RandomState,
) -> pd.DataFrame:
    """Return the response and its band, for `cases` of a regime, or several, and of a shock."""
    steps, reps = integer("steps", steps, 0, MAX_STEPS), integer("reps", reps, 1, MAX_REPS)
    regimes, shocks = _regimes(record, cases[0]), read_numbers(cases[1], "shock")
    if not (len(regimes) and shocks.size):
        raise ValueError("`regime` and `shock` must not be empty.")
    alpha, generator, each = (
        number("alpha", alpha, 0, 1),
        as_generator(rng),
        -(-reps // BAND_PATH_DIVISOR),
    )
    paths = 2 * (reps + BAND_DRAWS * each)
    # Each case is run twice, for the response and for its band, and has a table of its own.
    total, held = (steps + 2) * len(regimes) * shocks.size, record.problem.memory + 4
    lower = "`steps`, `reps` or the number of shocks"
    require_paths(total, paths + STEP_OVERHEAD, held, record.design.terms.size, lower)
    estimates, draws = _parameters(record, None), _parameters(record, generator)
    frames: list[pd.DataFrame] = []
    with progress_bar() as bar:

        def report(share: float) -> None:
            bar("responses", (len(frames) + share) / (len(regimes) * shocks.size))

        for regime in regimes:
            rows, seed = _histories(record, steps, regime), int(generator.integers(2**63))
            starts = np.resize(generator.permutation(rows), reps + BAND_DRAWS * each)
            point = ShockSimulation(record, steps, starts[None, :reps], seed)
            band = ShockSimulation(record, steps, starts[reps:].reshape(BAND_DRAWS, each), seed)
            for shock in shocks:
                response = point.responses(shock, estimates, lambda _: report(0))[:, 0]
                if np.isnan(response).any():
                    raise explosive(int(np.isnan(response).argmax()))
                drawn = band.responses(shock, draws, report)
                frame = _frame(response, np.where(np.isinf(drawn), np.nan, drawn), alpha)
                if (unknown := np.isinf(response) | np.isinf(drawn[:, 0])).any():
                    warn_undetermined(int(unknown.argmax()))
                    frame.iloc[unknown.argmax() :] = np.nan
                if record.in_one_cluster.any():
                    frame[["lower", "upper"]] = np.nan
                frames.append(frame)
    index = pd.MultiIndex.from_product([regimes, shocks, range(steps + 1)])
    table = pd.concat(frames).set_axis(index.set_names(["regime", "shock", "step"]))
    return table.droplevel([j for j, case in enumerate(cases) if not np.iterable(case)])


def _frame(response: Floats, draws: Floats, alpha: float) -> pd.DataFrame:
    """Take the band from the draws. One that overflowed counts as beyond either end."""
    lower = np.quantile(np.nan_to_num(draws, nan=-_FAR), alpha / 2, axis=1)
    upper = np.quantile(np.nan_to_num(draws, nan=_FAR), 1 - alpha / 2, axis=1)
    return pd.DataFrame({"response": response, "lower": lower, "upper": upper})
