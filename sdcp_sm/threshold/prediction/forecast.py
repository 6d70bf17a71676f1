"""Bootstrap forecasts of one series, or of a system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.options import MAX_REPS, RandomState, as_generator, choice, integer
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import EXPLOSIVE_RANGES, MAX_STEPS
from sdcp_sm.threshold.design.limits import require_paths
from sdcp_sm.threshold.prediction.origin import History
from sdcp_sm.threshold.prediction.process import FittedProcess

#: The columns of a forecast.
STATISTICS = ["mean", "median", "lower", "upper"]


@dataclass(frozen=True)
class Future:
    """Where to start, how far to look, and the regressors of those periods.

    `states` sets the regime of each, unless the simulated series do.
    """

    origin: History
    steps: int
    states: Floats | None
    regressors: Floats

    @classmethod
    def read(
        cls, process: FittedProcess, steps: int, given: dict[str, Any], endog: Any, time: Any
    ) -> "Future":
        """Check the origin, and the "state", "exog" and "common" that are `given` beyond it."""
        steps = integer("steps", steps, 1, MAX_STEPS)
        if process.variables.entity is not None:
            raise ValueError(
                "A panel has no one series to continue. `predict` gives one-step predictions for "
                "new rows of each entity."
            )
        fixed = isinstance(given["state"], str) and choice("state", given["state"], ["fixed"])
        outside = process.feedback is None or given["state"] is not None
        counts = dict.fromkeys(given, steps) | {"state": max(steps - process.delay, 0)}
        origin, given = History(process.variables, process.series), dict(given)
        if fixed:
            given["state"] = None
        if endog is not None:
            origin, given = origin.moved(endog, time, given, counts)
        elif time is not None:
            raise ValueError("`time` dates the rows of a new `endog`, so pass that too.")
        known = [origin.ahead(given[name], name, steps) for name in given if name != "state"]
        if not outside:
            return cls(origin, steps, None, np.hstack(known))
        if process.variables.state is None:
            raise ValueError("The state is a series of the model, so leave `state` out.")
        if fixed:
            future = np.repeat(_latest(origin, "state", 1), counts["state"])
        elif given["state"] is None and counts["state"]:
            raise ValueError(
                f"`state` must have the model's columns, {[process.variables.state.name]}: it "
                f"comes from outside, so a forecast needs its next {counts['state']} values. "
                'Or pass state="fixed", to hold it at its last value.'
            )
        else:
            future = origin.ahead(given["state"], "state", counts["state"])
        path = np.append(_latest(origin, "state", process.state_memory), future)
        states = np.convolve(path, np.ones(process.window), "valid") / process.window
        return cls(origin, steps, states, np.hstack(known))


def _latest(origin: History, argument: str, count: int) -> Floats:
    values = origin.latest(argument, count)
    if np.isnan(values).any():
        mend = " With a new `endog`, `state` starts with the values of its rows."
        raise ValueError(
            f"A forecast needs the last {count} values of `{argument}`, and some are missing. End "
            f"the series at its last complete stretch.{mend * (argument == 'state')}"
        )
    return values


def explosive(step: int) -> ValueError:
    """Return the error for paths that overflow."""
    return ValueError(f"The fitted model is explosive: paths overflow at step {step}.")


def warn_if_explosive(distances: Floats, ranges: Floats) -> None:
    """Warn of results whose `distances` from where they belong dwarf the `ranges` of the data."""
    if (np.abs(distances) > EXPLOSIVE_RANGES * ranges).any():
        warn(
            f"The simulated paths are explosive: they stray over {EXPLOSIVE_RANGES} times the "
            "range of the data, so trust only short horizons. Difference any trending series.",
            DataWarning,
        )


def warn_undetermined(step: int) -> None:
    """Say why a simulation has NaN."""
    warn(
        f"The simulation is NaN at step {step}, and at any step that depends on it: it reaches "
        "states at which the mean depends on a threshold or a slope that the data do not identify.",
        DataWarning,
    )


def simulate_ahead(
    process: FittedProcess, future: Future, levels: Sequence[float], reps: int, rng: RandomState
) -> list[pd.DataFrame]:
    """Run paths on from the origin. Return for each series each step's mean, then its quantiles."""
    steps = future.steps
    feedback = process.feedback
    memory = process.memory if future.states is None else process.order
    reps, generator = integer("reps", reps, 1, MAX_REPS), as_generator(rng)
    held = min(steps, memory) * len(process.series)
    require_paths(steps, reps, held, process.n_terms, "`steps` or `reps`")
    # A known value is one number; only the simulated ones differ by path.
    recent = skeleton = list(_latest(future.origin, "endog", memory)[::-1, :, None])
    bounds, pool, rows = np.array(process.estimate.regime_bounds), process.innovations, []
    unknown = np.zeros(steps, dtype=bool)
    with progress_bar() as report, np.errstate(all="ignore"):
        for step, others in enumerate(future.regressors):
            report("forecast", step / steps)
            if future.states is not None:
                state = future.states[step : step + 1]
            elif feedback is not None:
                state = feedback.state(recent)
            unknown[step] = process.undetermined_at(state)
            regime = np.broadcast_to(process.estimate.transition.regimes(state), reps)
            mean = process.mean(recent, list(others), state)
            paths = mean + pool[:, generator.integers(bounds[regime], bounds[regime + 1])]
            if not np.abs(paths).max() < 1e300 / reps:
                raise explosive(step + 1)
            if process.linear:
                mean = process.mean(skeleton, list(others), state[:1])
                skeleton = [mean, *skeleton][:memory]
            # The errors average zero, so leaving them out of the mean only removes noise.
            rows.append([mean.mean(axis=1), *np.quantile(paths, levels, axis=1)])
            recent = [paths, *recent][:memory]
    observed = process.sample.response
    warn_if_explosive(np.array(rows) - observed.mean(axis=0), np.ptp(observed, axis=0))
    if unknown.any():
        warn_undetermined(int(unknown.argmax()) + 1)
        unknown = np.maximum.accumulate(unknown) if memory else unknown
    tables = np.where(unknown[:, None], np.nan, np.moveaxis(np.array(rows), 2, 0))
    labels = future.origin.labels_ahead(steps)
    return [pd.DataFrame(table, labels) for table in tables]
