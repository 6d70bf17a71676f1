"""Screen many series at once."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests, multitest_alias

from sdcp_sm.changepoint.model import ChangePointModel, check_settings
from sdcp_sm.changepoint.settings import Settings
from sdcp_sm.data.columns.frames import read_frame
from sdcp_sm.data.options import RandomState, child_seeds, choice, flag, integer
from sdcp_sm.data.sample import read_lags
from sdcp_sm.data.series import OneSeries, Roles, split
from sdcp_sm.exceptions import SdcpWarning, held_warnings, warn, warn_of_tasks
from sdcp_sm.report.progress import spread

_COLUMNS = (
    "nobs", "start", "end", "statistic", "pvalue", "pvalue_adjusted", "reject", "n_change_points",
    "change_points", "jumps", "bandwidth", "error",
)  # fmt: skip


def _fit_one(
    series: OneSeries, options: dict[str, Any], settings: Settings, seed: np.random.SeedSequence
) -> dict[str, Any]:
    try:
        with held_warnings() as notices:
            series, span = series.trimmed()
            model = ChangePointModel(**vars(series), **options)
            fit = model.fit(**settings.arguments, rng=seed, progress=False)
    except Exception as error:
        return {"change_points": (), "jumps": (), "error": f"{type(error).__name__}: {error}"}
    return {
        **{name: getattr(fit, name) for name in ("nobs", "statistic", "pvalue", "bandwidth")},
        **span,
        "n_change_points": fit.change_points.size,
        "change_points": tuple(fit.change_points.tolist()),
        "jumps": tuple(fit.params.tolist()),
        "error": None,
        "notices": notices,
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
    time : label, optional
        The column of dates, if they are not in the index. One such column is found unasked, as
        is a numeric one with a name such as ``year``.
    state : label, optional
        The column that holds an outside state.
    exog : label or list of labels, optional
        The columns that hold linear controls.
    groups, entity : label or list of labels, optional
        The columns or index levels that label the clusters, and the units of a panel, within
        each series.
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
        does not count in the adjustment.

    Examples
    --------
    >>> import pandas as pd
    >>> series = {name: paper_process(name).simulate(500, rng=0) for name in ("B", "case1")}
    >>> fit_many(pd.DataFrame(series), rng=0)["reject"].to_dict()
    {'B': False, 'case1': True}
    """
    settings = check_settings(**options)
    choice("adjust", adjust, multitest_alias)
    model = {
        "delay": None if delay is None else integer("delay", delay, int(state is None)),
        "lags": read_lags(lags),
        "difference": flag("difference", difference),
        "missing": choice("missing", missing, ("raise", "drop")),
    }
    roles = Roles(
        by=by, endog=endog, time=time, state=state, exog=exog, groups=groups, entity=entity
    )
    labels, series = split(read_frame(frame, "frame"), roles)
    if not series:
        raise ValueError("`frame` has no series to test.")
    seeds = child_seeds(rng, len(series))
    tasks = [(one, model, settings, seed) for one, seed in zip(series, seeds, strict=True)]
    rows = spread(_fit_one, tasks, "series", n_jobs, progress)
    warn_of_tasks([row.get("notices", []) for row in rows], "series")
    table = pd.DataFrame(rows, labels, list(_COLUMNS))
    table = table.astype({"nobs": "Int64", "n_change_points": "Int64", "pvalue": float})
    return _adjusted(table, settings, adjust)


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
