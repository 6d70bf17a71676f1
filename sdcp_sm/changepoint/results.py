"""The results of the state-domain change-point test."""

import copy
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.changepoint import comparison, diagnostics, prediction
from sdcp_sm.changepoint.prediction.new_states import read_rows
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report import notes, summary
from sdcp_sm.changepoint.report.plots import ChangePointPlots
from sdcp_sm.data.options import RandomState, number
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.tables import ratio
from sdcp_sm.threshold.models.ar_results import ThresholdARResults
from sdcp_sm.threshold.models.tsay import TsayResult


class ChangePointResults(ChangePointPlots):
    """The result of :meth:`ChangePointModel.fit <sdcp_sm.ChangePointModel.fit>`.

    Attributes
    ----------
    statistic : float
        The largest absolute ``statistic`` in `scan`.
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
        What was tested: ``"mean"`` or ``"volatility"``.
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
        self.model.data = SimpleNamespace(param_names=record.jump_names)

    def _by_jump(self, values: Floats) -> pd.Series:
        return pd.Series(values.copy(), pd.Index(self._record.jump_names, dtype=np.dtype(object)))

    @property
    def params(self) -> pd.Series:
        """The jump at each change point, right minus left; for the volatility, the log ratio."""
        return self._by_jump(self._record.found.jumps)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the jumps."""
        return self._by_jump(self._record.found.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The jumps over their standard errors."""
        # summary_col cannot format a table without rows unless one of its columns holds objects.
        ratios = self.params / self.bse
        return ratios if self.change_points.size else ratios.astype(np.dtype(object))

    @property
    def pvalues(self) -> pd.Series:
        """Each jump's p-value against the largest ratio that a search of the interval gives."""
        return self._record.jump_table()["pvalues"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the jumps, allowing for the search.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower bounds in column 0 and upper bounds in column 1. A weak jump's interval is
            longer towards zero, and holds zero exactly when its p-value is above `alpha`.
        """
        table = self._record.jump_table(number("alpha", alpha, 0, 1))
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the jumps, given their places.

        Returns
        -------
        DataFrame
            ``bse**2`` on the diagonal. Jumps are correlated where their windows share rows,
            clusters or controls.
        """
        found, names = self._record.found, self.params.index
        return pd.DataFrame(found.correlation * np.outer(found.bse, found.bse), names, names)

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
        a jump that a short window shows better, the row is that window's, and its ratio is divided
        by a factor that allows for the many short windows. With `curvature`, the column ``bias``
        has the worst bias, which ``statistic`` leaves out.
        """
        record, scan = self._record, self._record.scan
        columns = {"state": record.states(scan.grid), "jump": scan.jump, "bse": scan.bse}
        bounded = {} if self._record.settings.curvature is None else {"bias": scan.bias}
        return pd.DataFrame(columns | {"statistic": scan.statistic} | bounded)

    @property
    def controls(self) -> pd.DataFrame:
        """``params``, robust ``bse``, ``tvalues`` and ``pvalues`` of the lags and regressors."""
        return self._record.control_table().drop(columns=["lower", "upper"])

    @property
    def effects(self) -> dict[str, pd.Series]:
        """The fixed effects of `absorb`, about the curve: for each set, a Series by its levels."""
        pairs = zip(self._record.sample.absorbed, self._record.effects, strict=True)
        return {
            labels.name: pd.Series(values.copy(), labels.levels.rename(labels.name), name="effect")
            for labels, values in pairs
        }

    @property
    def regimes(self) -> pd.Series:
        """The regime of each row, from 0 upwards in the state."""
        return self._record.sample.series(self._record.piecewise.regimes, "regime")

    @property
    def fittedvalues(self) -> pd.Series:
        """The local-linear fit within each regime, plus controls and season; or the volatility."""
        record, sample = self._record, self._record.sample
        if record.is_volatility:
            return sample.series(record.piecewise.curve(sample.state), "fitted")
        return sample.series(sample.response - record.mean_fit.residuals, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The response less its fitted mean."""
        return self._record.sample.series(self._record.mean_fit.residuals.copy(), "resid")

    def predict(self, state: Any = None, controls: Any = None) -> Any:
        """Return the fitted mean, or standard deviation, of the response at given states.

        Parameters
        ----------
        state : array_like, optional
            The states. The default gives `fittedvalues`. For a model from a formula, also a frame
            of new rows: the state and the regressors are computed from it, and nothing is lagged.
            Fixed effects are added if the frame has their labels, and otherwise held at their mean.
        controls : array_like, optional
            A row for each state, with a column for each row of :attr:`controls`. The default is
            their means in the sample.

        Returns
        -------
        ndarray or Series
            A Series if `state` is from pandas. More than a bandwidth outside the range of the
            data the fit says nothing: the value is NaN, with a warning.
        """
        if state is None and controls is None:
            return self.fittedvalues
        rows = read_rows(self._record, state, controls)
        values = prediction.predicted(self._record, rows)
        return values if rows.index is None else pd.Series(values, rows.index, name="fitted")

    def get_prediction(self, state: Any = None, controls: Any = None) -> prediction.Prediction:
        """Return the fit at given states, with pointwise confidence intervals.

        Parameters
        ----------
        state : array_like or DataFrame, optional
            As in :meth:`predict`. The default is the sample's own rows.
        controls : array_like, optional
            As in :meth:`predict`.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int(alpha)`` and ``summary_frame(alpha)``.

        Notes
        -----
        The intervals allow for the smoothing bias and the fit's `cov_type`. They take the change
        points as known, so they do not hold within the interval of one.

        References
        ----------
        Calonico, S., Cattaneo, M. D. and Farrell, M. H. (2018). On the effect of bias estimation on
        coverage accuracy in nonparametric inference. *Journal of the American Statistical
        Association* 113, 767-779.

        Examples
        --------
        >>> nile = sm.datasets.nile.load_pandas().data
        >>> res = ChangePointModel(nile["volume"], state=nile["year"]).fit(rng=0)
        >>> res.get_prediction([1885, 1930]).summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        rows = read_rows(self._record, state, controls)
        return prediction.prediction(self._record, rows, prediction.predicted(self._record, rows))

    def spells(self) -> pd.DataFrame:
        """List the unbroken stretches of time spent in each regime.

        Returns
        -------
        DataFrame
            ``regime``, ``start``, ``end`` and ``length``. The labels are those of the response,
            `delay` periods after the state. A dropped row ends a spell. A panel also has the
            column ``entity``.
        """
        return diagnostics.spells(self._record)

    def detectable_jump(self, power: float = 0.8) -> pd.Series:
        """Return the smallest jump that the test would find, at each state of the grid.

        Parameters
        ----------
        power : float, default 0.8
            The chance of finding it, at this fit's bandwidth.

        Returns
        -------
        Series
            ``(critical_value + normal quantile of power) * bse``, in the units of `params`. With
            `curvature`, twice the worst bias is added.
        """
        sizes = self._record.detectable_jump(number("power", power, 0.05, 1))
        states = pd.Index(self._record.states(self._record.scan.grid), name="state", copy=True)
        return pd.Series(sizes, states, name="detectable jump")

    def bandwidth_sensitivity(self, bandwidths: Any = None) -> pd.DataFrame:
        """Repeat the test at other bandwidths.

        A fit with plain jumps, a season or a transformed state keeps those, and only the kernel
        scan's bandwidth changes.

        Parameters
        ----------
        bandwidths : array_like, optional
            In the state's units. The default is seven, from half to twice this fit's.

        Returns
        -------
        DataFrame
            By bandwidth: ``statistic``, ``critical_value``, ``pvalue``, ``change_points``, and
            ``error`` where there is no test. The least of these p-values is not a p-value.
        """
        return diagnostics.sensitivity(self._record, bandwidths)

    def test_tsay(self, start: int | None = None) -> TsayResult:
        """Run Tsay's test on this sample, with the state and the controls as regressors.

        Parameters
        ----------
        start : int, optional
            As in :func:`tsay_test`.

        Returns
        -------
        TsayResult
            The test of linearity.
        """
        return comparison.tsay(self._record, start)

    def compare_threshold(
        self, *, trim: float = 0.15, reps: int = 2000, rng: RandomState = None
    ) -> pd.DataFrame:
        """Set this test beside Tsay's and Hansen's, on the same sample.

        Parameters
        ----------
        trim, reps : optional
            As in :func:`hansen_test`.
        rng : int or Generator, optional
            For Hansen's bootstrap. The default follows from the fit's.

        Returns
        -------
        DataFrame
            Each test's ``null``, ``statistic``, ``pvalue``, ``threshold`` and ``method``. The
            row ``"Cui-Yang-Zhou"`` is this fit, whichever ``method`` it used, with its strongest
            change point. A test that cannot be run gives NaN, and a warning.

        Examples
        --------
        >>> spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
        >>> res = ChangePointModel(spots, delay=2, lags=2).fit(rng=0)
        >>> (res.compare_threshold()["pvalue"] < 0.05).tolist()
        [False, True, True]
        """
        record = self._record.with_clusters()
        table = comparison.table(record, trim, reps, record.seed if rng is None else rng)
        return table.assign(method=[self.method, "arranged autoregression", "sup-F"])

    def compare_shapes(self, *, trim: float | None = None) -> pd.DataFrame:
        """Fit a line, a kink, a logistic transition and a jump to this fit's own sample.

        Parameters
        ----------
        trim : float, optional
            The least share of the rows on each side of a threshold. The default is 0.15, or less
            if a change point lies further out.

        Returns
        -------
        DataFrame
            Rows ``"linear"``, ``"kink"``, ``"logistic"`` and ``"jump"``, with ``ssr``, ``bic``,
            ``aic``, ``n_params``, ``threshold`` and ``speed``. The controls keep one slope. The
            criteria take the errors as independent. :meth:`plot_shapes` draws the four. They are
            fitted to what was tested: the response less any season or, for the volatility, the
            scaled absolute residuals.

        Examples
        --------
        >>> x, e = np.random.default_rng(0).standard_normal((2, 800))
        >>> res = ChangePointModel(np.abs(x) + 0.5 * e, state=x).fit(rng=0)
        >>> res.compare_shapes()["bic"].idxmin()
        'kink'
        """
        return comparison.shapes_table(self._record, comparison.fit_shapes(self._record, trim))

    def to_threshold_ar(self, order: int | None = None) -> ThresholdARResults:
        """Fit a threshold autoregression that switches at the change points.

        Parameters
        ----------
        order : int, optional
            The default is the longest lag of `endog` in this model.

        Returns
        -------
        ThresholdARResults
            The fit, in levels, with this model's state, delay and regressors.
        """
        return comparison.threshold_ar(self._record, order)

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

    @property
    def default_model_infos(self) -> dict[str, Any]:
        """The rows that statsmodels' ``summary_col`` puts under the jumps."""
        return {
            "Change points": ChangePointResults._listed_change_points,
            "Largest ratio": lambda fit: ratio(fit.statistic),
            "Observations": lambda fit: str(fit.nobs),
            "P-value": lambda fit: f"{max(fit.pvalue, 1e-4):.4f}",
        }

    def _listed_change_points(self) -> str:
        return ", ".join(notes.state_figures(self._record, self._record.change_points)) or "none"

    def __repr__(self) -> str:
        return f"<ChangePointResults: {notes.verdict(self._record)}>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
