"""Information criteria for the order, the delay and the number of regimes, on the same rows."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import FIT_OVERHEAD
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.limits import require_size, search_work
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.estimation.least_squares import estimate


def _require_work(largest: ThresholdProblem, n_delays: int, regimes: range) -> None:
    """Refuse a comparison that is too large."""
    spec, nobs = largest.spec, len(largest.variables.index)
    others, work = 1 + len(largest.variables.exog) - spec.n_common, 0.0
    for order, count in product(range(1, largest.order + 1), regimes):
        # More than two regimes take a search over pairs of up to 1,500 candidates.
        rows = nobs * (count - 1) + min(nobs, 1500) ** 2 // 4 * (count > 2)
        work += search_work(rows, order + others) + FIT_OVERHEAD[spec.shape] * count
    require_size(0, 0, n_delays * work)


def criteria(
    largest: ThresholdProblem, delays: range, regimes: range, progress: bool | None
) -> pd.DataFrame:
    """Fit each order up to that of `largest`, with each delay and each number of regimes."""
    _require_work(largest, len(delays), regimes)
    times = largest.lagged(delays[-1]).time
    for delay in delays:
        times = np.intersect1d(times, replace(largest, delay=delay).sample.time, assume_unique=True)
    keys = list(product(range(1, largest.order + 1), delays, regimes))
    rows: list[dict[str, float]] = []
    with progress_bar(progress) as report:
        for order, delay, count in keys:
            spec = replace(largest.spec, orders=(order,), n_regimes=count)
            design = Design.of(
                ThresholdProblem(largest.variables, spec, delay).sample.at(times), spec
            )
            fit = estimate(design, lambda *_: report("models", len(rows) / len(keys)))
            rows.append(fit.criteria)
    return pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(keys, names=["order", "delay", "n_regimes"])
    )
