"""Screen many series at once."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests, multitest_alias

from sdcp_sm.changepoint.fitting import fit_record
from sdcp_sm.changepoint.model import (
    IN_STATE_UNITS,
    check_settings,
    doubts,
    in_state_units,
    reported,
)
from sdcp_sm.changepoint.problem import ChangePointProblem
from sdcp_sm.changepoint.settings import Settings
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.columns.frames import read_frame
from sdcp_sm.data.options import RandomState, child_seeds, choice, flag, integer
from sdcp_sm.data.sample import read_lags, read_variables
from sdcp_sm.data.series import OneSeries, Roles, split
from sdcp_sm.exceptions import DataWarning, SdcpWarning, held_warnings, warn, warn_of_tasks
from sdcp_sm.numerics.arrays import silent
from sdcp_sm.report.progress import spread

_COLUMNS = (
    "nobs", "start", "end", "statistic", "pvalue", "pvalue_adjusted", "reject", "n_change_points",
    "change_points", "jumps", "bandwidth", "error",
)  # fmt: skip
_LAGGING = ("delay", "lags", "difference")


def _lags_anything(options: dict[str, Any], outside: bool) -> bool:
    return not outside or any(options[name] for name in _LAGGING)


def _dated_options(options: dict[str, Any], scale: StateDates) -> dict[str, Any]:
    """Return the options in the state's units, with text read as the whole column was."""
    dated = {name: options[name] for name in IN_STATE_UNITS if options.get(name) is not None}
    for name in ("interval", "grid"):
        if name in dated and not isinstance(dated[name], Real):
            dated[name] = scale.read(dated[name], name)
    return dated


def _fit_one(
    series: OneSeries,
    options: dict[str, Any],
    settings: Settings,
    dated: dict[str, Any],
    seed: np.random.SeedSequence,
) -> dict[str, Any]:
    """Fit one series. The `dated` options are dates, which each series puts on its own scale."""
    outside = series.state is not None
    try:
        with held_warnings() as notices:
            lagged, delayed = _lags_anything(options, outside), outside and bool(options["delay"])
            parts, span = series.trimmed(delayed)
            variables = read_variables(
                **parts, missing=options["missing"], lagged=lagged, reserved=(), date_state=True
            )
            problem = ChangePointProblem.of(variables, *(options[name] for name in _LAGGING))
            if (dates := problem.sample.state_dates) is not None:
                settings = check_settings(**settings.arguments | in_state_units(dated, dates))
            record = fit_record(problem, settings, np.random.default_rng(seed), silent)
    except Exception as error:
        return {"change_points": (), "jumps": (), "error": f"{type(error).__name__}: {error}"}
    return span | {
        "nobs": record.sample.nobs,
        "statistic": record.statistic,
        "pvalue": record.pvalue,
        "n_change_points": record.change_points.size,
        "change_points": reported(record.change_points, dates),
        "jumps": tuple(record.found.jumps.tolist()),
        "bandwidth": dates.to_timedeltas(record.bandwidth)[0] if dates else record.bandwidth,
        "error": None,
        "time": record.sample.time_name,
        "notices": notices + [(text, DataWarning) for text in doubts(record)],
    }


def fit_many(
    frame: Any,
    *,
    by: Any = None,
    endog: Any = None,
    time: Any = None,
    state: Any = None,
    exog: Any = None,
    groups: Any = None,
    entity: Any = None,
    weights: Any = None,
    absorb: Any = None,
    delay: int | None = None,
    lags: Any = None,
    difference: bool = False,
    missing: str = "raise",
    adjust: str = "fdr_bh",
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: RandomState = None,
    **options: Any,
) -> pd.DataFrame:
    """Test each column of a wide frame, or each group of a long one, for change points.

    Parameters
    ----------
    frame : DataFrame
        The data. Missing values before a series starts and after it ends are cut off.
    by : label or list of labels, optional
        The columns or index levels that tell the series of a long frame apart.
    endog : label or list of labels, optional
        The columns to test; with `by`, one. The default is those that have no other role.
    time : label, list of labels or array_like, optional
        The dates or period numbers. Lags follow them, and bridge no gap. By default they are
        guessed from the index, or else from the columns.
    state : label, optional
        The column that holds an outside state: numbers or dates.
    exog : label or list of labels, optional
        The columns that hold linear controls.
    groups, entity : label or list of labels, optional
        The columns or index levels that label the clusters, and the units of a panel, within
        each series. Two `groups` give two-way clustering.
    weights : label or array_like, optional
        A non-negative weight for each row.
    absorb : label or list of labels, optional
        The columns or index levels that label sets of fixed effects, within each series.
    delay, lags, difference, missing
        As in :class:`ChangePointModel`.
    adjust : str, default "fdr_bh"
        A method of :func:`statsmodels.stats.multitest.multipletests`, such as ``"holm"``.
    n_jobs : int, optional
        joblib's number of workers; -1 for every core. It does not change the numbers.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.
    rng : int or Generator, optional
        The source of randomness.
    **options
        Arguments of :meth:`ChangePointModel.fit`, such as `alpha` and `reps`.

    Returns
    -------
    DataFrame
        A row for each series: ``nobs``, ``start``, ``end``, ``statistic``, ``pvalue``,
        ``pvalue_adjusted``, ``reject``, ``n_change_points``, ``change_points``, ``jumps``,
        ``bandwidth`` and ``error``. ``reject`` follows the adjusted p-value, and the change
        points the series' own. A series that cannot be fitted has its reason in ``error``, and
        does not count in the adjustment. ``attrs["time"]`` names what was taken as the time.

    Examples
    --------
    >>> import pandas as pd
    >>> series = {name: paper_process(name).simulate(500, rng=0) for name in ("B", "case1")}
    >>> fit_many(pd.DataFrame(series), rng=0)["reject"].to_dict()
    {'B': False, 'case1': True}
    """
    choice("adjust", adjust, multitest_alias)
    model = {
        "delay": None if delay is None else integer("delay", delay, int(state is None)),
        "lags": read_lags(lags),
        "difference": flag("difference", difference),
        "missing": choice("missing", missing, ("raise", "drop")),
    }
    labelling = {"groups": groups, "entity": entity, "weights": weights, "absorb": absorb}
    roles = Roles(by=by, endog=endog, time=time, state=state, exog=exog, **labelling)
    frame = read_frame(frame, "frame")
    found = next((StateDates.of(column) for column in roles.columns(frame, "state")), None)
    scale = None if found is None else found[0]
    dated = {} if scale is None else _dated_options(options, scale)
    settings = check_settings(**in_state_units(options | dated, scale))
    labels, series = split(frame, roles, _lags_anything(model, state is not None), scale)
    if not series:
        raise ValueError("`frame` has no series to test.")
    seeds = child_seeds(rng, len(series))
    tasks = [(one, model, settings, dated, seed) for one, seed in zip(series, seeds, strict=True)]
    rows = spread(_fit_one, tasks, "series", n_jobs, progress)
    warn_of_tasks([row.get("notices", []) for row in rows], "series")
    table = pd.DataFrame(rows, labels, list(_COLUMNS))
    table = table.astype({"nobs": "Int64", "n_change_points": "Int64", "pvalue": float})
    table = _adjusted(table, settings, adjust)
    table.attrs["time"] = next((row["time"] for row in rows if row.get("time")), None)
    return table


def _adjusted(table: pd.DataFrame, settings: Settings, adjust: str) -> pd.DataFrame:
    p = table["pvalue"].to_numpy()
    fitted, adjusted = ~np.isnan(p), np.full(p.size, np.nan)
    if fitted.any():
        with np.errstate(divide="ignore"):
            adjusted[fitted] = multipletests(p[fitted], settings.alpha, adjust)[1]
    reject = adjusted <= settings.alpha
    if ((p == 1 / (settings.reps + 1)) & ~reject).any():
        warn(
            f"Some p-values are as small as {settings.reps} draws allow, yet not significant once "
            f"adjusted. Raise `reps` to {int(2 * fitted.sum() / settings.alpha):,} or more.",
            SdcpWarning,
        )
    return table.assign(pvalue_adjusted=adjusted, reject=reject)
