"""Bootstrap forecasts of a threshold autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.frames import own_index
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.new_rows import read_new_rows
from sdcp_sm.data.options import MAX_REPS, RandomState, as_generator, integer
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import MAX_STEPS
from sdcp_sm.threshold.design.limits import require_paths
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.prediction.origin import labels_ahead, latest, placed, time_labels
from sdcp_sm.threshold.prediction.predict import regressors
from sdcp_sm.threshold.record import ThresholdRecord


@dataclass(frozen=True)
class Future:
    """How far to look, and the outside state and regressors of those periods."""

    steps: int
    states: Floats | None
    regressors: Floats

    @classmethod
    def read(
        cls, problem: ThresholdProblem, steps: int, state: Any, exog: Any, common: Any
    ) -> "Future":
        """Check what the user knows of the periods ahead."""
        steps, delay = integer("steps", steps, 1, MAX_STEPS), problem.delay or 0
        if problem.variables.entity is not None:
            raise ValueError(
                "A panel has no one series to continue. `predict` gives one-step predictions for "
                "new rows of each entity."
            )
        known = [_ahead(problem, exog, "exog", steps), _ahead(problem, common, "common", steps)]
        states = _ahead(problem, state, "state", max(steps - delay, 0)).ravel()
        if (outside := problem.variables.state) is None:
            return cls(steps, None, np.hstack(known))
        return cls(steps, np.append(_latest(problem, outside, delay), states), np.hstack(known))


def _latest(problem: ThresholdProblem, column: Column, count: int) -> Floats:
    values = latest(problem.variables, column, count)
    if np.isnan(values).any():
        raise ValueError(
            f"A forecast needs the last {count} values of `{column.argument}`, and some are "
            "missing. End the series at its last complete stretch."
        )
    return values


def _ahead(problem: ThresholdProblem, data: Any, argument: str, count: int) -> Floats:
    columns = problem.columns(argument)
    if data is None and not (columns and count):
        return np.empty((count, len(columns)))
    variables, own, dated = problem.variables, own_index(data), pd.DatetimeIndex | pd.PeriodIndex
    times, rows, line = time_labels(variables), placed(variables), variables.timeline
    if line.given and line.dates is not None and own is not None and own.name == line.name:
        index = times if isinstance(times, dated) else times.rename("time")  # So it is read as one.
    else:
        index = (
            times if isinstance(times, dated) and isinstance(own, dated) else variables.index[rows]
        )
    columns = [replace(column, values=column.values[rows], index=index) for column in columns]
    values = read_new_rows(data, argument, columns, ordered=True, count=count)
    if len(values) < count:
        raise ValueError(f"`{argument}` needs {count} future rows, and has {len(values)}.")
    return values


def innovations(record: ThresholdRecord) -> Floats:
    """Return the residuals in order of the state, centred in each regime."""
    fit = record.estimate
    parts = np.split(record.design.data.restore_residuals(fit.residuals), fit.regime_bounds[1:-1])
    return np.concatenate([part - part.mean() for part in parts])


def explosive(step: int) -> ValueError:
    """Return the error for paths that overflow."""
    return ValueError(f"The fitted model is explosive: paths overflow at step {step}.")


def warn_undetermined(step: int) -> None:
    """Say why a simulation has NaN."""
    warn(
        f"The simulation is NaN at step {step}, and at any step that depends on it: it reaches "
        "states at which the mean depends on a threshold or a slope that the data do not identify.",
        DataWarning,
    )


def simulate_ahead(
    record: ThresholdRecord, future: Future, levels: Sequence[float], reps: int, rng: RandomState
) -> pd.DataFrame:
    """Run paths on from the end of the data; return each step's mean, then its quantiles."""
    problem, steps = record.problem, future.steps
    reps, generator = integer("reps", reps, 1, MAX_REPS), as_generator(rng)
    require_paths(
        steps, reps, min(steps, problem.memory), record.design.terms.size, "`steps` or `reps`"
    )
    # A known value is one number; only the simulated ones differ by path.
    recent: list[Any] = list(_latest(problem, problem.variables.endog, problem.memory)[::-1])
    bounds, pool, rows = np.array(record.estimate.regime_bounds), innovations(record), []
    unknown = np.zeros(steps, dtype=bool)
    with progress_bar() as report:
        for step in range(steps):
            report("forecast", step / steps)
            state = (
                recent[(problem.delay or 0) - 1] if future.states is None else future.states[step]
            )
            unknown[step] = record.undetermined_at(np.atleast_1d(state)).any()
            others = regressors(problem, state, list(future.regressors[step]))
            regime = np.broadcast_to(record.regimes(state), reps)
            with np.errstate(all="ignore"):
                mean = record.mean([*recent[: problem.order], *others], state)
                paths = mean + pool[generator.integers(bounds[regime], bounds[regime + 1])]
            if not np.abs(paths).max() < 1e300 / reps:
                raise explosive(step + 1)
            # The errors average zero, so leaving them out of the mean only removes noise.
            rows.append([np.mean(mean), *np.quantile(paths, levels)])
            recent = [paths, *recent][: problem.memory]
    if unknown.any():
        warn_undetermined(int(unknown.argmax()) + 1)
        unknown = np.maximum.accumulate(unknown) if problem.memory else unknown
    table = np.where(unknown[:, None], np.nan, rows)
    return pd.DataFrame(table, labels_ahead(problem.variables, steps))
