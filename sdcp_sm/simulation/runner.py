"""Monte Carlo studies of size, power and location."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.model import ChangePointModel, check_settings
from sdcp_sm.changepoint.settings import Settings
from sdcp_sm.data.options import (
    MAX_SERIES,
    MAX_SIMULATED,
    RandomState,
    child_seed,
    integer,
    number,
    seed_entropy,
)
from sdcp_sm.exceptions import SdcpWarning, held_warnings, warn, warn_of_tasks
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.parts.registry import TravellingParts
from sdcp_sm.report.progress import spread
from sdcp_sm.simulation.processes import Process

Procedure = Callable[[Floats, np.random.Generator], Any]

_SERIES_PER_TASK, _ROWS_PER_TASK = 10, 100_000
#: Longer series take seconds each, so the bar does not wait for the first.
_SLOW_ROWS = 1_000_000


@dataclass(frozen=True)
class MonteCarloResults:
    """The result of :func:`monte_carlo`.

    Attributes
    ----------
    runs : DataFrame
        A row for each series: ``pvalue``, ``n_change_points`` and ``error``. Where the count is
        right, for each true change point j: ``deviation j``, and whether the 95 % intervals hold
        the truth, ``location covered j`` and ``jump covered j``.
    process : Process
        What was simulated.
    alpha : float
        The level of the test.
    """

    runs: pd.DataFrame
    process: Process
    alpha: float

    def rejection_rate(self, alpha: float | None = None) -> float:
        """Return the share of the fitted series that reject: the size, or the power.

        Parameters
        ----------
        alpha : float, optional
            The level. The default is the study's.

        Returns
        -------
        float
            The rate.
        """
        level = self.alpha if alpha is None else number("alpha", alpha, 0, 1)
        return float((self.runs["pvalue"].dropna() <= level).mean())

    def summary(self) -> pd.DataFrame:
        """Summarise the study.

        Returns
        -------
        DataFrame
            The ``estimate`` of each figure, its Monte Carlo ``std err``, and the ``series``
            behind it. MADE, MSE and coverage are over the series with the right count.
        """
        runs, count = self.runs, len(self.process.change_points)
        figures = {
            "rejection rate": runs["pvalue"].dropna() <= self.alpha,
            "right count": runs["n_change_points"].dropna() == count,
        }
        for j in range(1, count + 1):
            figures[f"MADE {j}"] = runs[f"deviation {j}"].abs()
            figures[f"MSE {j}"] = runs[f"deviation {j}"] ** 2
            for kind in ("location", "jump"):
                figures[f"{kind} coverage {j}"] = runs[f"{kind} covered {j}"]
        figures["failed"] = runs["error"].notna()
        values = {name: column.dropna().astype(float) for name, column in figures.items()}
        rows = {name: (v.mean(), v.sem(), v.size) for name, v in values.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "std err", "series"])

    def summary_frame(self) -> pd.DataFrame:
        """Return the table of :meth:`summary`, under the name that all results share.

        Returns
        -------
        DataFrame
            ``estimate``, ``std err`` and ``series``.
        """
        return self.summary()

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()


def _score(fit: Any, process: Process) -> dict[str, Any]:
    row = {"pvalue": getattr(fit, "pvalue", np.nan)}
    points = getattr(fit, "change_points", getattr(fit, "thresholds", None))
    truth = np.array(process.change_points)
    if points is None:
        return row
    row["n_change_points"] = len(points)
    if truth.size and len(points) == truth.size:
        columns = {"deviation": points - truth}
        if hasattr(fit, "change_point_conf_int"):
            intervals = {"location": fit.change_point_conf_int(), "jump": fit.conf_int().to_numpy()}
            for (kind, bounds), value in zip(
                intervals.items(), (truth, process.jumps), strict=True
            ):
                columns[f"{kind} covered"] = 1.0 * (
                    (bounds[:, 0] <= value) & (value <= bounds[:, 1])
                )
        row |= {
            f"{name} {j}": v for name, column in columns.items() for j, v in enumerate(column, 1)
        }
    return row


@dataclass(frozen=True)
class _Study:
    """All that a worker needs to run any of the series."""

    process: Process
    nobs: int
    how: Settings | Procedure
    entropy: list[int]
    parts: TravellingParts

    def run(self, which: range) -> list[dict[str, Any]]:
        with self.parts.available():
            return [self._one(np.random.default_rng(child_seed(self.entropy, j))) for j in which]

    def _one(self, rng: np.random.Generator) -> dict[str, Any]:
        series, how = self.process.simulate(self.nobs, rng), self.how
        with held_warnings() as notices:
            try:
                fit = (
                    how(series, rng)
                    if callable(how)
                    else ChangePointModel(series).fit(**how.arguments, rng=rng, progress=False)
                )
            except ValueError as error:
                return {"error": str(error)}
            return _score(fit, self.process) | ({"notices": notices} if notices else {})


def _runs(rows: list[dict[str, Any]], process: Process) -> pd.DataFrame:
    """Tabulate the series' scores, and pass on their errors and warnings."""
    scores = [
        f"{name} {j + 1}"
        for j in range(len(process.change_points))
        for name in ("deviation", "location covered", "jump covered")
    ]
    runs = pd.DataFrame(rows, columns=["pvalue", "n_change_points", *scores, "error"])
    if (errors := runs["error"].dropna()).size == len(runs):
        raise ValueError(f"No series could be fitted. {errors.iloc[0]}")
    if errors.size:
        message = f"{errors.size} of {len(runs)} series could not be fitted. {errors.iloc[0]}"
        warn(message, SdcpWarning)
    warn_of_tasks([row.get("notices", []) for row in rows], "series")
    return runs


def monte_carlo(
    process: Process,
    nobs: int,
    n_series: int = 1000,
    *,
    procedure: Procedure | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: RandomState = None,
    **options: Any,
) -> MonteCarloResults:
    """Simulate a process many times, fit each series, and score the fits against the truth.

    Parameters
    ----------
    process : Process
        What to simulate.
    nobs : int
        The length of each series, at most ten million.
    n_series : int, default 1000
        How many series, at most a million.
    procedure : callable, optional
        ``procedure(series, rng)``, in place of a :class:`~sdcp_sm.ChangePointModel`. What it
        returns is scored by its ``pvalue``, and its ``change_points`` or ``thresholds``.
    n_jobs : int, optional
        joblib's number of workers; -1 for every core. It does not change the numbers.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.
    rng : int or Generator, optional
        The source of randomness.
    **options
        Arguments of :meth:`ChangePointModel.fit <sdcp_sm.ChangePointModel.fit>`. With a
        `procedure`, only `alpha`.

    Returns
    -------
    MonteCarloResults
        Every run, and a summary. Series that cannot be fitted are counted, with a warning.

    Examples
    --------
    >>> monte_carlo(paper_process("case1"), 500, n_series=10, rng=1).rejection_rate()
    1.0
    """
    if not isinstance(process, Process):
        raise TypeError("`process` must be a Process, as from paper_process('B').")
    if procedure is not None and (not callable(procedure) or set(options) - {"alpha"}):
        raise TypeError("`procedure` must be a function, and takes no options other than `alpha`.")
    settings, nobs = check_settings(**options), integer("nobs", nobs, 1, MAX_SIMULATED)
    series = range(integer("n_series", n_series, 1, MAX_SERIES))
    study = _Study(process, nobs, procedure or settings, seed_entropy(rng), TravellingParts())
    size = min(_SERIES_PER_TASK, math.ceil(_ROWS_PER_TASK / nobs))
    tasks = [(series[j : j + size],) for j in series[::size]]
    progress = True if progress is None and nobs > _SLOW_ROWS else progress
    rows = [row for part in spread(study.run, tasks, "series", n_jobs, progress) for row in part]
    return MonteCarloResults(_runs(rows, process), process, settings.alpha)
