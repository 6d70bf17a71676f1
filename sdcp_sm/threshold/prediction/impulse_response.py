r"""Generalised impulse responses of one series, or of a system, by simulation.

.. math:: GI(h) = E[y_{t+h} \mid e_t + \delta, \omega] - E[y_{t+h} \mid e_t, \omega],

averaged over observed histories :math:`\omega` and over the errors. Each path is run with and
without the shock :math:`\delta`, on the same random numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.numeric import read_numbers
from sdcp_sm.data.options import MAX_REPS, RandomState, as_generator, choice, integer, number
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import (
    BAND_DRAWS,
    BAND_PATH_DIVISOR,
    LOST_HISTORIES,
    MAX_STEPS,
    STEP_OVERHEAD,
)
from sdcp_sm.threshold.design.limits import require_paths
from sdcp_sm.threshold.design.state_dependence import moved_by_series
from sdcp_sm.threshold.prediction.forecast import explosive, warn_if_explosive, warn_undetermined
from sdcp_sm.threshold.prediction.process import FittedProcess, Parameters

# Drawn parameters may be explosive. Their paths stop here, which leaves the quantiles as they are.
_FAR = 1e150
#: The regime of responses that start from every row.
ALL = "all"
_TREATMENTS = {
    "simulated": "The state responds to the shock, so paths may change regime.",
    "observed": "The state follows its observed path after each start, whatever the shock.",
    "fixed": "Each path stays in the regime in which it starts.",
    "given": "The state follows the given path, whatever the shock.",
}


def is_listed(value: Any) -> bool:
    """Tell several values from one."""
    return np.iterable(value) and not isinstance(value, str)


def _default_treatment(process: FittedProcess) -> str:
    """Return what the state does unless told. Warn if a shock should move it, and cannot."""
    if process.feedback is not None:
        return "simulated"
    regimes = process.estimate.design.spec.n_regimes > 1
    if regimes and moved_by_series(process.variables, process.series, process.delay):
        warn(
            "The series all but determine the state, as they do a moving average or a dummy for "
            "their sign, yet it is taken as an outside series: these responses leave out every "
            "change of regime that the shock causes. The state responds if it is one of the "
            "series, with any `window`, or the unrounded values of a finite linear filter. "
            'state="observed" accepts it as it is.',
            DataWarning,
        )
    return "observed"


@dataclass(frozen=True)
class Experiment:
    """The horizon, the regimes in which the shocks come, their sizes, and the series that they hit.

    The state is "simulated", "observed", "fixed", or "given" as a `path` from the shock's period.
    With `difference`, the response of the first regime is taken from that of each of the others.
    """

    steps: int
    regimes: list[int | str]
    shocks: Floats
    treatment: str
    path: Floats | None
    impulses: Sequence[int] = (0,)
    cumulative: bool = False
    difference: bool = False

    @classmethod
    def read(
        cls, process: FittedProcess, steps: int, regime: Any, shock: Any, state: Any
    ) -> "Experiment":
        """Check the options. With `regime` None, each is taken in turn."""
        steps, count = integer("steps", steps, 0, MAX_STEPS), process.estimate.design.spec.n_regimes
        listed = range(count) if regime is None else regime if is_listed(regime) else [regime]
        regimes: list[int | str] = [
            ALL if isinstance(each, str) and each == ALL else integer("regime", each, 0, count - 1)
            for each in listed
        ]
        shocks = read_numbers(shock, "shock")
        if not (len(regimes) and shocks.size):
            raise ValueError("`regime` and `shock` must not be empty.")
        if state is None or isinstance(state, str):
            given = ("observed", "fixed")
            named = _default_treatment(process) if state is None else choice("state", state, given)
            return cls(steps, regimes, shocks, named, None)
        path, needed = read_numbers(state, "state"), max(steps + 1 - process.delay, 0)
        if not is_listed(state):
            path = np.repeat(path, needed)
        if path.size < needed:
            raise ValueError(
                f"`state` needs {needed} values, from the period of the shock on, and has "
                f"{path.size}."
            )
        return cls(steps, regimes, shocks, "given", path)

    @property
    def regime_labels(self) -> list[int | str]:
        """The regimes, or their differences."""
        if not self.difference:
            return self.regimes
        return [f"{each} - {self.regimes[0]}" for each in self.regimes[1:]]

    @property
    def note(self) -> str:
        """A sentence on what the state does after the shock."""
        return _TREATMENTS[self.treatment]


@dataclass(frozen=True)
class ShockSimulation:
    """The rows at which the paths start, a row of them for each draw, and a seed for the errors."""

    process: FittedProcess
    experiment: Experiment
    starts: Ints
    seed: int

    @cached_property
    def _pool(self) -> Floats:
        """The residuals of each regime, sorted by their first effect on the state.

        Two paths in different regimes then get like errors, which takes noise out of their gap.
        """
        process, feedback = self.process, self.process.feedback
        weights = np.eye(len(process.series)) if feedback is None else feedback.weights
        first = weights[weights.any(axis=1).argmax()]
        parts = np.split(process.innovations, process.estimate.regime_bounds[1:-1], axis=1)
        return np.hstack([part[:, np.argsort(first @ part)] for part in parts])

    def _errors(self, regime: Ints, uniforms: Floats) -> Floats:
        """Take a quantile of the residuals of each path's regime."""
        bounds = np.array(self.process.estimate.regime_bounds)
        rows = bounds[regime] + (uniforms * np.diff(bounds)[regime]).astype(int)
        errors = np.moveaxis(self._pool.take(rows, axis=1), 0, -2)
        # With their mean removed, equal regimes give the linear response without any noise.
        errors -= errors.mean(axis=-1, keepdims=True)
        return errors

    def _state(self, step: int, recent: list[Floats]) -> Floats:
        """Return the state that sets each path's regime."""
        process, treatment, path = self.process, self.experiment.treatment, self.experiment.path
        if treatment == "simulated" and process.feedback is not None:
            return process.feedback.state(recent)
        if path is None:
            return process.sample.state[self.starts + step * (treatment == "observed")]
        time, last = process.sample.time[self.starts], step - process.delay
        periods = range(last, last - process.window, -1)
        parts = (process.source.values[time + t] if t < 0 else path[t] for t in periods)
        return sum(parts, np.zeros(time.shape)) / process.window

    def responses(
        self, shock: float, impulse: int, at: Parameters, report: Callable[[float], None]
    ) -> Floats:
        """Return the mean response by step, draw of the parameters `at`, and series.

        It is NaN where paths overflow, and infinite where their mean is not identified.
        """
        process, steps, rng = self.process, self.experiment.steps, np.random.default_rng(self.seed)
        time, out = process.sample.time[self.starts], []
        exog = process.outside_regressors
        recent = [
            np.stack([column.values[time - lag] for column in process.series], axis=1)
            for lag in range(1, process.memory + 1)
        ]
        for step in range(steps + 1):
            report(step / (steps + 1))
            others = [column.values[time + step] for column in exog]
            with np.errstate(all="ignore"):
                state = self._state(step, recent)
                regime = at.regimes(state, process.estimate.transition)
                paths = process.mean(recent, others, state, at)
                paths = paths + self._errors(regime, rng.random(time.shape))
                if not step:
                    impact = at.impacts[np.arange(len(time))[:, None], regime, :, impulse]
                    paths = np.stack([paths, paths + shock * impact.swapaxes(1, 2)])
                elif paths.ndim < 4:
                    paths = np.stack([paths, paths])
                far = ~(np.abs(paths).max(axis=(0, 2, 3)) < _FAR)
                paths[:, far] = np.nan_to_num(paths[:, far], nan=_FAR).clip(-_FAR, _FAR)
            out.append(np.where(far[:, None], np.nan, (paths[1] - paths[0]).mean(axis=-1)))
            if process.undetermined_at(state):
                out[-1][:] = np.inf
            recent = [paths, *recent][: process.memory]
        return np.cumsum(out, axis=0) if self.experiment.cumulative else np.array(out)


def _usable(process: FittedProcess, experiment: Experiment) -> Bools:
    """Mark the rows whose past, and whose outside variables ahead, are observed."""
    variables, sample, steps = process.variables, process.sample, experiment.steps
    usable = np.ones(sample.nobs, dtype=bool)
    past = list(product(process.series, range(process.order + 1, process.memory + 1)))
    if experiment.path is not None:
        past += product([process.source], range(1, process.state_memory + 1))
    for column, lag in past:
        usable &= np.isfinite(variables.shifted(column, lag)[sample.time])
    if experiment.treatment == "observed" or variables.exog:
        ahead = np.append(sample.clock, np.full(steps, -1))[steps:]
        usable &= ahead - sample.clock == steps
    return usable


def _histories(process: FittedProcess, usable: Bools, steps: int, regime: int | str) -> Ints:
    """Return the `usable` rows of a regime."""
    regimes = process.estimate.transition.regimes(process.sample.state)
    inside = np.ones_like(usable) if regime == ALL else regimes == regime
    usable, where = usable & inside, "" if regime == ALL else f" of regime {regime}"
    if not usable.any():
        raise ValueError(
            f"No row{where} has its lags, and {steps} following periods of the outside state and "
            "the regressors, observed. Lower `steps`."
        )
    if usable.sum() < (1 - LOST_HISTORIES) * inside.sum():
        warn(
            f"The response starts from only {usable.sum()} of the {inside.sum()} rows{where}: the "
            f"others lack their lags, or {steps} following periods of the outside state and the "
            "regressors. Lower `steps` to average over more of them.",
            DataWarning,
        )
    return np.flatnonzero(usable)


def _restarted(
    process: FittedProcess, usable: Bools, starts: Ints, bounds: Floats, rng: np.random.Generator
) -> Ints:
    """Start each draw from the rows that lie between its own two `bounds` of the state."""
    data = process.estimate.design.data
    kept = usable[data.order]
    rows, ends = data.order[kept], np.searchsorted(data.state[kept], bounds + data.tie, "right")
    first, count = ends[:, :1], np.diff(ends)
    spread = (np.arange(starts.shape[1]) + rng.random(starts.shape)) / starts.shape[1]
    return np.where(count > 0, rows.take(first + (spread * count).astype(int), mode="clip"), starts)


def _band(response: Floats, draws: Floats, alpha: float) -> Floats:
    """Return the response and its band, by series and step.

    A draw that overflowed counts as beyond either end.
    """
    unknown = (np.isinf(response) | np.isinf(draws[:, 0])).any(axis=1)
    draws = np.where(np.isinf(draws), np.nan, draws)
    lower = np.quantile(np.nan_to_num(draws, nan=-_FAR), alpha / 2, axis=1)
    upper = np.quantile(np.nan_to_num(draws, nan=_FAR), 1 - alpha / 2, axis=1)
    out = np.array([response, lower, upper]).T
    if unknown.any():
        warn_undetermined(int(unknown.argmax()))
        out[:, unknown.argmax() :] = np.nan
    return out


def _less_first_regime(responses: list[Floats], cases: int) -> list[Floats]:
    """Take from each response that of the first regime, in the same case and the same draw."""
    out = []
    for j, later in enumerate(responses[cases:]):
        first = responses[j % cases]
        with np.errstate(invalid="ignore"):
            out.append(np.where(np.isinf(later) | np.isinf(first), np.inf, later - first))
    return out


def _check_growth(process: FittedProcess, experiment: Experiment, responses: Floats) -> None:
    """Warn of `responses`, by case, series and step, that dwarf both the data and their impact."""
    if experiment.cumulative:
        responses = np.diff(responses, prepend=0.0)
    relative = np.abs(responses) / np.ptp(process.sample.response, axis=0).reshape(-1, 1)
    warn_if_explosive(relative, relative[..., :1].max(axis=1, keepdims=True).clip(min=1.0))


def impulse_responses(
    process: FittedProcess,
    experiment: Experiment,
    alpha: float,
    reps: int,
    rng: RandomState,
) -> pd.DataFrame:
    """Return the response and its band, by regime, shock, impulse, series and step."""
    reps, alpha = integer("reps", reps, 1, MAX_REPS), number("alpha", alpha, 0, 1)
    generator, each, steps = as_generator(rng), -(-reps // BAND_PATH_DIVISOR), experiment.steps
    cases = list(product(experiment.shocks, experiment.impulses))
    count, paths = len(experiment.regimes) * len(cases), 2 * (reps + BAND_DRAWS * each)
    # Each case is run twice, for the response and for its band, and has a table of its own.
    held = (process.memory + 4) * len(process.series)
    lower = "`steps`, `reps` or the number of shocks"
    require_paths((steps + 2) * count, paths + STEP_OVERHEAD, held, process.n_terms, lower)
    estimates, draws = process.parameters(None), process.parameters(generator)
    usable = _usable(process, experiment)
    points: list[Floats] = []
    spreads: list[Floats] = []
    with progress_bar() as bar:

        def report(share: float) -> None:
            bar("responses", (len(points) + share) / count)

        for regime in experiment.regimes:
            rows, seed = _histories(process, usable, steps, regime), int(generator.integers(2**63))
            starts = np.resize(generator.permutation(rows), reps + BAND_DRAWS * each)
            point = ShockSimulation(process, experiment, starts[None, :reps], seed)
            starts = starts[reps:].reshape(BAND_DRAWS, each)
            if draws.cuts is not None and isinstance(regime, int):
                ends = np.pad(draws.cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
                starts = _restarted(
                    process, usable, starts, ends[:, regime : regime + 2], generator
                )
            band = ShockSimulation(process, experiment, starts, seed)
            for case in cases:
                response = point.responses(*case, estimates, lambda _: report(0))[:, 0]
                if (lost := np.isnan(response).any(axis=1)).any():
                    raise explosive(int(lost.argmax()))
                spreads.append(band.responses(*case, draws, report))
                points.append(response)
    if experiment.difference:
        points, spreads = (_less_first_regime(each, len(cases)) for each in (points, spreads))
    parts = [_band(*pair, alpha) for pair in zip(points, spreads, strict=True)]
    _check_growth(process, experiment, np.array(parts)[..., 0])
    values = np.reshape(parts, (-1, 3))
    if not process.has_bands:
        values[:, 1:] = np.nan
    table = pd.DataFrame(
        values, _index(experiment, list(process.record.series)), ["response", "lower", "upper"]
    )
    table.attrs["state"] = experiment.note
    return table


def _index(experiment: Experiment, names: Sequence[Any]) -> pd.MultiIndex:
    """Label the responses. Each level keeps its own order, so that the index counts as sorted."""
    labels = {
        "regime": experiment.regime_labels,
        "shock": experiment.shocks,
        "impulse": [names[i] for i in experiment.impulses],
        "series": names,
        "step": np.arange(experiment.steps + 1),
    }
    codes, levels = zip(*(pd.Index(each).factorize() for each in labels.values()), strict=True)
    grid = [each.ravel() for each in np.meshgrid(*codes, indexing="ij")]
    return pd.MultiIndex(levels, grid, names=list(labels))
