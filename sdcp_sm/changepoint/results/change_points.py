"""The results of the state-domain change-point test."""

import copy
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report import notes, summary
from sdcp_sm.changepoint.report.estimates import unrejected_cutoff
from sdcp_sm.changepoint.report.plots import ChangePointPlots
from sdcp_sm.changepoint.results.checks import RobustnessChecks
from sdcp_sm.changepoint.results.fitted import FittedCurve
from sdcp_sm.changepoint.results.jumps import JumpInference
from sdcp_sm.data.options import number
from sdcp_sm.numerics.arrays import Floats


class ChangePointResults(JumpInference, FittedCurve, RobustnessChecks, ChangePointPlots):
    """The result of :meth:`ChangePointModel.fit <sdcp_sm.ChangePointModel.fit>`.

    Attributes
    ----------
    statistic : float
        The largest absolute ``statistic`` in `scan` among those that pass their own critical
        values or, if none does, among all. A short window's critical value is the higher.
    pvalue : float
        At most `alpha` exactly when there is a change point.
    critical_value : float
        What `statistic` must exceed for that.
    change_points : ndarray
        Sorted, and maybe empty. A state equal to one is in the regime above it. If the state holds
        dates this is an index of dates; so is every other state, and every width is a duration.
    bandwidth : float
        The width of the kernel scan's one-sided windows, in the state's units. Where a skewed
        state was transformed it holds at the median. The summary has each jump's own window.
    variance_bandwidth : float or None
        The paper's ``h``, if the variance estimator used it.
    interval : (float, float)
        The states that were searched.
    nobs : int
        The rows used.
    method : str
        The method's name.
    alpha : float
        The level of the test.
    cov_type : str
        The model of the errors that was used: ``"HC"``, ``"cluster"`` or ``"HAC"``.
    target : str
        What was tested: ``"mean"``, ``"median"`` or ``"volatility"``.
    model : ChangePointModel
        A shallow copy of the model.

    Notes
    -----
    A result can be pickled to pass it between processes of one version, but not to keep it.

    Examples
    --------
    >>> nile = sm.datasets.nile.load_pandas().data
    >>> res = ChangePointModel(nile["volume"], state=nile["year"]).fit(rng=0)
    >>> res.change_points, res.pvalue < 0.01, res.cov_type
    (array([1898.5]), True, 'HAC')
    >>> res.regimes.value_counts().sort_index().tolist()
    [28, 72]
    """

    def __init__(self, model: Any, record: ChangePointRecord) -> None:
        self._record = record
        self.method, self.alpha = record.settings.method, record.settings.alpha
        self.cov_type, self.target = record.errors.cov_type, record.settings.target
        self.interval, self.nobs = record.interval, record.sample.nobs
        self.statistic, self.pvalue = record.statistic, record.pvalue
        self.critical_value = record.critical_value
        self.bandwidth, self.variance_bandwidth = record.bandwidth, record.variance_bandwidth
        self.change_points: Any = record.states(record.change_points)
        if record.sample.state_dates is not None:
            low, high = np.array(record.interval)[:, None]
            self.interval = record.states(low)[0], record.states(high, "down")[0]
            self.bandwidth = record.distances(np.array([record.bandwidth]))[0]
        # summary_col reads the names of the parameters from the model, and ours vary by fit.
        self.model = copy.copy(model)
        names = ["jump 1"] if unrejected_cutoff(record) else record.jump_names
        self.model.data = SimpleNamespace(param_names=names)

    def transition_width(self, alpha: float = 0.05) -> Floats:
        """Bound the stretch of the state over which each change happens, from above.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ndarray
            A width for each change point, in the state's units; infinite if the data set no bound.

        Notes
        -----
        The mean near a change point is taken as two lines joined by a straight ramp. The bound is
        the widest ramp that a likelihood-ratio test accepts, and at least the gap between the two
        observed states around the change point.

        Examples
        --------
        >>> x, e = np.random.default_rng(0).standard_normal((2, 800))
        >>> res = ChangePointModel(3 * (x >= 0) + e, state=x).fit(rng=0)
        >>> bool(res.transition_width()[0] < 0.2)
        True
        """
        return self._record.distances(self._record.widths(number("alpha", alpha, 0, 1)))

    def change_point_conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence intervals for the change points, given that there are that many.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ndarray
            A row of (lower, upper) for each change point.
        """
        record = self._record
        bounds = record.change_point_conf_int(number("alpha", alpha, 0, 1))
        if record.sample.state_dates is None:
            return bounds
        ends = record.states(bounds[:, 0], "down"), record.states(bounds[:, 1])
        return np.column_stack([np.asarray(dates, dtype=object) for dates in ends])

    @property
    def scan(self) -> pd.DataFrame:
        """``state``, ``jump``, ``bse`` and their ratio ``statistic``; NaN where untestable.

        The rows are those of the kernel scan, whose windows stop at plain jumps and sharp kinks. At
        a jump that a short window shows better, the row is that window's. With `curvature`, the
        column ``bias`` has the worst bias, which ``statistic`` leaves out.
        """
        record, scan = self._record, self._record.scan
        columns = {"state": record.states(scan.grid), "jump": scan.jump, "bse": scan.bse}
        bounded = {} if self._record.settings.curvature is None else {"bias": scan.bias}
        return pd.DataFrame(columns | {"statistic": scan.statistic} | bounded)

    @property
    def controls(self) -> pd.DataFrame:
        """``params``, robust ``bse``, ``tvalues`` and ``pvalues`` of the lags and regressors."""
        return self._record.control_table().drop(columns=["lower", "upper"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the test, the change points and what to mind in reading them.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the confidence intervals. The test keeps its own level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Tables that print as text, HTML, LaTeX and CSV.

        Examples
        --------
        >>> nile = sm.datasets.nile.load_pandas().data
        >>> res = ChangePointModel(nile["volume"], state=nile["year"]).fit(rng=0)
        >>> "toprule" in res.summary().as_latex()
        True
        """
        return summary.change_point_summary(self._record, number("alpha", alpha, 0, 1))

    def __repr__(self) -> str:
        return f"<ChangePointResults: {notes.verdict(self._record)}>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
