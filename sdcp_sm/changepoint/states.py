"""Search several states and delays, with p-values that allow for the whole search."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.fitting import fit_record
from sdcp_sm.changepoint.model import (
    ChangePointModel,
    check_settings,
    doubts,
    in_state_units,
    reported,
)
from sdcp_sm.changepoint.problem import ChangePointProblem
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.results import ChangePointResults
from sdcp_sm.changepoint.settings import Settings
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.numeric import read_column, read_columns
from sdcp_sm.data.options import MAX_ORDER, RandomState, as_generator, child_seeds, flag, integer
from sdcp_sm.data.sample import Variables, read_lags, read_variables
from sdcp_sm.exceptions import DataWarning, PluginError, held_warnings, warn, warn_of_tasks
from sdcp_sm.jump_test.inference.familywise import SharedSigns, step_down
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext
from sdcp_sm.numerics.arrays import Floats, silent
from sdcp_sm.parts.wild import as_scheme
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.report.tables import probability
from sdcp_sm.shared.absorption import singletons

_MOST_CANDIDATES = 1_000
_COLUMNS = [
    "state", "delay", "pvalue", "pvalue_adjusted", "statistic", "critical_value", "change_points",
    "jumps", "nobs", "cov_type", "error",
]  # fmt: skip


class StateSearch(pd.DataFrame):  # type: ignore[misc]
    """The table that :func:`~sdcp_sm.search_states` returns, with the fits behind it.

    Attributes
    ----------
    results : list of ChangePointResults
        The fit of each row, on the common sample; None where there is none.
    best : ChangePointResults
        That of the first row.
    """

    _metadata: ClassVar[list[str]] = ["results", "best", "_tested"]
    #: The state, delay and adjusted p-value of each fit, whatever is done to the table.
    _tested: list[tuple[tuple[str, int], float]]
    results: list[ChangePointResults | None]
    best: ChangePointResults

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the jumps of every state as numbers.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals.

        Returns
        -------
        DataFrame
            The rows of each fit's own ``summary_frame``, by ``state``, ``delay`` and ``jump``.
            Their p-values allow for the search along one state. The further column
            ``pvalue_adjusted`` is that of the state's test, and allows for the other states too.
        """
        keys = [key for key, _ in self._tested]
        frames = [
            fit.summary_frame(alpha).assign(pvalue_adjusted=adjusted)
            for fit, (_, adjusted) in zip(filter(None, self.results), self._tested, strict=True)
        ]
        return pd.concat(frames, keys=keys, names=["state", "delay", "jump"])


@dataclass(frozen=True)
class _Candidate:
    """One state at one delay, with its fit or the reason why it has none."""

    variables: Variables
    delay: int
    problem: ChangePointProblem | None = None
    record: ChangePointRecord | None = None
    draws: Floats | None = None
    error: str | None = None

    @property
    def name(self) -> str:
        return (self.variables.state or self.variables.endog).name

    @property
    def dates(self) -> StateDates | None:
        return (self.variables.state or self.variables.endog).dates


def _delays(delays: Any, outside: bool) -> Sequence[int]:
    if delays is None:
        return [0] if outside else range(1, 5)
    if not isinstance(delays, Iterable) or getattr(delays, "shape", None) == ():
        return range(integer("delays", delays, 0, MAX_ORDER) + 1)
    found: set[int] = set()
    for count, delay in enumerate(delays):
        found.add(integer("delays", delay, 0))
        if count > _MOST_CANDIDATES:
            raise ValueError(f"`delays` may make at most {_MOST_CANDIDATES:,} states.")
    return sorted(found)


def _candidates(endog: Any, candidates: Any, delays: Any, **reading: Any) -> list[_Candidate]:
    """Read the series beside each state. Every one goes through the model's own input path."""
    columns = [] if candidates is None else read_columns(candidates, "candidates", "x", dates=True)
    wanted = _delays(delays, bool(columns))
    if len(wanted) * len(columns) + np.count_nonzero(wanted) > _MOST_CANDIDATES:
        raise ValueError(f"`candidates` and `delays` may make at most {_MOST_CANDIDATES:,} states.")
    if len({column.name for column in columns}) < len(columns):
        raise ValueError("`candidates` has two columns of one name; rename one.")
    reading["lagged"] |= any(wanted)
    series = read_column(endog, "endog", "y")
    if series.index is None and columns and series.values.size == columns[0].values.size:
        # The series' own lags follow the candidates' index, as theirs do.
        series = replace(series, index=columns[0].index)
    states = [None] * any(wanted) + [replace(column, argument="state") for column in columns]
    reading["date_state"] = True
    with held_warnings() as notices:
        read = [read_variables(series, state, reserved=(), **reading) for state in states]
    if not all(read[0].timeline.agrees(v.timeline, series.values.size) for v in read):
        raise ValueError("`candidates` has dates that are not in time order; pass `time=`.")
    for notice in dict.fromkeys(notices):
        warn(*notice)
    own = next((variables for variables in read if variables.state is None), None)
    found = [_Candidate(own, delay) for delay in wanted if own and delay]
    found += [_Candidate(v, delay) for v in read if v.state is not None for delay in wanted]
    if not found:
        raise ValueError("There is no state to try: give `candidates`, or `delays` of 1 or more.")
    return found


def _on_common_rows(
    found: list[_Candidate], lags: Sequence[int], difference: bool
) -> list[_Candidate]:
    """Lag each candidate, and keep the rows that all of them have."""

    def lagged(candidate: _Candidate) -> _Candidate:
        try:
            problem = ChangePointProblem.of(candidate.variables, candidate.delay, lags, difference)
        except ValueError as error:
            return replace(candidate, error=str(error))
        return replace(candidate, problem=problem)

    with held_warnings() as notices:
        found = [lagged(candidate) for candidate in found]
    if not (problems := [c.problem for c in found if c.problem]):
        return found
    counts = np.bincount(np.concatenate([problem.sample.time for problem in problems]))
    common = np.flatnonzero(counts == len(problems))
    found = [replace(c, problem=c.problem and c.problem.at(common)) for c in found]
    if not problems[0].sample.absorbed:
        return found
    for notice in dict.fromkeys(notices):
        warn(*notice)
    return [replace(c, problem=c.problem and _without_singletons(c.problem)) for c in found]


def _without_singletons(problem: ChangePointProblem) -> ChangePointProblem:
    """Drop the rows that the common sample leaves alone in their fixed effect."""
    alone = singletons([labels.codes for labels in problem.sample.absorbed])
    count = problem.n_singletons + int(alone.sum())
    return replace(problem.at(problem.sample.time[~alone]), n_singletons=count)


def _fitted(candidate: _Candidate, settings: Settings, signs: SharedSigns, seed: Any) -> _Candidate:
    """Fit one candidate, and draw its statistic under the signs that all of them share."""
    if candidate.problem is None:
        return candidate
    own = as_scheme(settings.bootstrap)
    draws: list[Floats | None] = []

    def both(scan: ScanContext, reps: int, rng: np.random.Generator) -> Any:
        if not draws:
            # On a copy, lest this pass for the scheme's own use of the fit's scores.
            draws.append(signs.sup(copy(scan)))
        return own.function(scan, reps, rng)

    watched = replace(settings, bootstrap=BootstrapScheme(own.name, both))
    try:
        record = fit_record(candidate.problem, watched, np.random.default_rng(seed), silent)
    except PluginError:
        raise
    except ValueError as error:
        return replace(candidate, error=str(error))
    return replace(candidate, record=replace(record, settings=settings), draws=draws[0])


def _row(candidate: _Candidate, adjusted: float) -> dict[str, Any]:
    row = {"state": candidate.name, "delay": candidate.delay, "error": candidate.error}
    if (record := candidate.record) is None:
        return row | {"change_points": (), "jumps": ()}
    return row | {
        **{name: getattr(record, name) for name in ("pvalue", "statistic", "critical_value")},
        "pvalue_adjusted": adjusted,
        "change_points": reported(record.change_points, candidate.dates),
        "jumps": tuple(record.found.jumps.tolist()),
        "nobs": record.sample.nobs,
        "cov_type": record.errors.cov_type,
    }


def _result(
    candidate: _Candidate, record: ChangePointRecord, adjusted: float, tried: int
) -> ChangePointResults:
    remark = (
        f"This state is one of {tried} that were searched. The p-values above do not allow for "
        f"that; the test's, adjusted for the whole search, is {probability(adjusted)}."
    )
    problem = record.problem
    with held_warnings():
        model = ChangePointModel(
            candidate.variables,
            delay=problem.delay,
            lags=problem.lags,
            difference=problem.difference,
        )
    return ChangePointResults(model, replace(record, remarks=(remark,) * (tried > 1)))


def _table(found: list[_Candidate]) -> StateSearch:
    """Rank the fits by p-value and, among equals, by statistic over critical value."""
    fits = [(c, c.record) for c in found if c.record]
    failed = [c for c in found if not c.record]
    if not fits:
        raise ValueError(f"No state could be tested. {failed[0].error}")
    if failed:
        warn(f"{len(failed)} of {len(found)} states could not be tested; see `error`.", DataWarning)
    warn_of_tasks([[(text, DataWarning) for text in doubts(r)] for _, r in fits], "states")
    fits.sort(key=lambda fit: (fit[1].pvalue, -fit[1].statistic / fit[1].critical_value))
    adjusted = step_down(np.array([r.pvalue for _, r in fits]), [c.draws for c, _ in fits]).tolist()
    rows = [_row(c, p) for (c, _), p in zip(fits, adjusted, strict=True)]
    frame = pd.DataFrame([*rows, *(_row(c, np.nan) for c in failed)], columns=_COLUMNS)
    table = StateSearch(frame.astype({"nobs": pd.Int64Dtype()}))
    results = [_result(c, r, p, len(fits)) for (c, r), p in zip(fits, adjusted, strict=True)]
    table.results, table.best = [*results, *[None] * len(failed)], results[0]
    tested = [((c.name, c.delay), p) for (c, _), p in zip(fits, adjusted, strict=True)]
    table._tested = tested  # noqa: SLF001
    table.attrs["time"] = fits[0][1].sample.time_name
    return table


def search_states(
    endog: Any,
    candidates: Any = None,
    *,
    delays: Any = None,
    exog: Any = None,
    lags: Any = None,
    difference: bool = False,
    missing: str = "raise",
    groups: Any = None,
    entity: Any = None,
    time: Any = None,
    weights: Any = None,
    absorb: Any = None,
    rng: RandomState = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find which variable, at which delay, makes a series jump.

    Parameters
    ----------
    endog : array_like
        The series.
    candidates : array_like or DataFrame, optional
        Outside states, one to a column: numbers or dates.
    delays : int or sequence of int, optional
        The delays to try, or the longest. Each is tried with every candidate and, from 1 up, with
        `endog` itself. The default is 1 to 4 without `candidates`, and 0 with them. They may make
        at most 1,000 states in all.
    exog, lags, difference, missing, groups, entity, time, weights, absorb
        As in :class:`ChangePointModel`.
    rng : int or Generator, optional
        The source of randomness.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.
    **options
        Arguments of :meth:`ChangePointModel.fit`, the same for every state.

    Returns
    -------
    DataFrame
        A row for each state and delay, the best first: ``state``, ``delay``, ``pvalue``,
        ``pvalue_adjusted``, ``statistic``, ``critical_value``, ``change_points``, ``jumps``,
        ``nobs``, ``cov_type`` and ``error``. Its attribute ``best`` is the first row's full result,
        and ``results`` has every row's. All are fitted to the rows that every state has.

    Notes
    -----
    ``pvalue_adjusted`` holds the chance of any false finding to its level. It is the step-down
    minimum-p adjustment, with the dependence between the states taken from one set of random signs
    that all share. It never exceeds Holm's, which it becomes above 5,000 rows.

    References
    ----------
    Westfall, P. H. and Young, S. S. (1993). *Resampling-Based Multiple Testing: Examples and
    Methods for p-Value Adjustment*. Wiley.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> y = np.zeros(600)
    >>> for t in range(3, 600):
    ...     y[t] = 1 - 2 * (y[t - 3] >= 0) + rng.standard_normal()
    >>> table = search_states(y, delays=4, rng=0)
    >>> int(table["delay"][0]), table.best.pvalue < 0.01
    (3, True)
    """
    generator = as_generator(rng)
    lags, difference = read_lags(lags), flag("difference", difference)
    reading = {"exog": exog, "missing": missing, "groups": groups, "entity": entity}
    reading |= {"time": time, "weights": weights, "absorb": absorb}
    found = _candidates(endog, candidates, delays, lagged=bool(lags) or difference, **reading)
    scales = dict.fromkeys(candidate.dates for candidate in found)
    settings = {dates: check_settings(**in_state_units(options, dates)) for dates in scales}
    found = _on_common_rows(found, lags, difference)
    seeds, fitted = child_seeds(generator, len(found)), []
    signs = SharedSigns(settings[found[0].dates].reps, generator)
    with progress_bar(progress) as report:
        for done, (candidate, seed) in enumerate(zip(found, seeds, strict=True)):
            report("states", done / len(found))
            fitted.append(_fitted(candidate, settings[candidate.dates], signs, seed))
    return _table(fitted)
