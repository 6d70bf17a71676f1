"""Information criteria for the order, the delay and the number of regimes, on the same rows."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.report.progress import progress_bar
from sdcp_sm.report.tables import Report, Table
from sdcp_sm.threshold.design.constants import FIT_OVERHEAD
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.limits import require_comparison, search_work
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.estimation.least_squares import estimate

_MOST_ROWS = 20


def best_model(values: pd.Series) -> Any:
    """Return the first model whose criterion is the least, up to rounding error.

    Linear models that differ only in the delay tie.
    """
    return values.index[np.isclose(values, values.min(), rtol=1e-11, atol=1e-9).argmax()]


class Selectable:
    """How a model prints, with the criteria of its rivals if it was selected among them."""

    criteria: pd.DataFrame | None

    def _choice(self: Any) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("order", "delay", "n_regimes")}

    def summary_frame(self) -> pd.DataFrame:
        """Return the comparison behind a model that :meth:`select` made.

        Returns
        -------
        DataFrame
            The ``criteria`` of each model tried, and whether it is the one ``selected``.
        """
        if (table := self.criteria) is None:
            raise ValueError("This model was not made by select(). Its estimates come from fit().")
        own = tuple(self._choice()[name] for name in table.index.names)
        return table.assign(selected=[key == own for key in table.index])

    def _comparison(self) -> Summary:
        frame = self.summary_frame()
        selected = frame.pop("selected")
        best = [name for name in frame if selected[best_model(frame[name])]]
        # Of many models, those that come near the top by any criterion.
        near = frame.rank(method="first").min(axis=1).where(~selected, 0)
        shown = near.rank(method="first") <= _MOST_ROWS
        rows = [
            [
                *map(str, key),
                *(f"{value:.2f}" for value in values),
                "selected" * bool(selected[key]),
            ]
            for key, *values in frame[shown].itertuples()
        ]
        names = [name.removeprefix("n_") for name in frame.index.names]
        headers = [*names, *map(str.upper, frame), ""]
        note = "All models are fitted to the same rows."
        note += f" The selected one has the least {', '.join(best).upper()}." * bool(best)
        note += f" The best {len(rows)} of {len(frame)} are shown." * (len(rows) < len(frame))
        return Report([Table("Model Selection", rows, "r" * len(headers), headers)], [note])

    def __repr__(self) -> str:
        choice = ", ".join(f"{name}={value}" for name, value in self._choice().items())
        selected = "" if self.criteria is None else f", selected among {len(self.criteria)}"
        return f"<{type(self).__name__}: {choice}{selected}>"

    def __str__(self) -> str:
        return repr(self) if self.criteria is None else str(self._comparison())

    def _repr_html_(self) -> str | None:
        return None if self.criteria is None else str(self._comparison().as_html())


def _require_work(largest: ThresholdProblem, n_delays: int, regimes: range) -> None:
    """Refuse a comparison that is too large."""
    spec, nobs = largest.spec, len(largest.variables.index)
    others, work = 1 + len(largest.variables.exog) - spec.n_common, 0.0
    for order, count in product(range(1, largest.order + 1), regimes):
        # More than two regimes take a search over pairs of up to 1,500 candidates.
        rows = nobs * (count - 1) + min(nobs, 1500) ** 2 // 4 * (count > 2)
        work += search_work(rows, order + others) + FIT_OVERHEAD[spec.shape] * count
    require_comparison(n_delays * work)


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
