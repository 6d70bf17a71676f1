"""The threshold vector autoregression."""

from typing import Any

from sdcp_sm.data.options import MAX_LAGS, MAX_ORDER, choice, integer
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.cautions import warn_of
from sdcp_sm.threshold.design.design import Specification
from sdcp_sm.threshold.estimation.least_squares import estimate
from sdcp_sm.threshold.inference.error_model import Independent
from sdcp_sm.threshold.selection import Selectable
from sdcp_sm.threshold.var.problem import SystemProblem, SystemVariables
from sdcp_sm.threshold.var.record import COV_TYPES, SystemRecord, cautions
from sdcp_sm.threshold.var.results import ThresholdVARResults

# The determinant is no sum over regimes, so the search tries every tuple of thresholds.
_MAX_SEARCHED = 3


class ThresholdVAR(Selectable):
    r"""A vector autoregression whose coefficients change when a state crosses a threshold.

    Parameters
    ----------
    endog : array_like
        A column for each series. Their order identifies the structural shocks, and changes
        nothing else.
    order : int, default 1
        The lags of every series in every regime.
    delay : int, default 1
        The lag of the state that sets the regime. It may be 0 for an outside `state` that no
        shock of the same period moves; the fit warns if the data say otherwise.
    state : label or array_like, optional
        The name or position of a series, by default the first; or the values of another
        variable. Values that are a linear function of the series and up to 24 of their lags, such
        as a spread or a moving average, are recognised as that, and respond to shocks.
    exog : array_like, optional
        Further regressors that switch, without a constant. They are not lagged.
    n_regimes : {2, 3, 1}
        The number of regimes. With 1 the model is a linear VAR.
    thresholds : float or sequence of float, optional
        Known thresholds, which fix the number of regimes. By default they are estimated.
    trim : float, default 0.15
        The least share of the rows in each regime, when thresholds are estimated. A regime also
        has at least as many rows as one equation has coefficients, plus one for each series.
    window : int, default 1
        Take as the state its moving average over so many periods, the last of them `delay` back.
    missing : {"raise", "drop"}
        Incomplete rows are dropped after lagging.
    time : array_like or label, optional
        A date or period number for each row, or the column of `endog` that holds them. It
        overrides any guess from the index, and no lag bridges a period that is absent.
    common : array_like, optional
        Regressors with one coefficient in each equation for all regimes, such as seasonal or
        event dummies.

    Attributes
    ----------
    criteria : DataFrame or None
        The criteria of every model tried, for a model made by :meth:`select`.

    Notes
    -----
    In regime :math:`j`, which holds where :math:`c_j < s_{t-d} \le c_{j+1}`,

    .. math::

        y_t = \nu_j + \sum_{i=1}^p A_{ji} y_{t-i} + B_j x_t + C z_t + e_t, \qquad
        \operatorname{Var}(e_t) = \Sigma_j.

    The thresholds minimise :math:`\log \det \sum_t \hat e_t \hat e_t'` over all observed states,
    so they do not depend on the units of the series. With three regimes all pairs are tried, or
    beyond 1,500 candidates a selection that is then refined.

    References
    ----------
    Tsay, R. S. (1998). Testing and modeling multivariate threshold models. *Journal of the
    American Statistical Association* 93, 1188-1202.

    Examples
    --------
    >>> macro = sm.datasets.macrodata.load_pandas().data
    >>> macro["growth"] = 400 * np.log(macro["realgdp"]).diff()
    >>> series = macro.loc[1:, ["growth", "infl", "tbilrate"]]
    >>> fit = ThresholdVAR(series, order=2, state="growth", window=4).fit()
    >>> fit.params.shape, len(fit.sigma_u)
    ((14, 3), 6)
    """

    _problem: SystemProblem
    _most_regimes = _MAX_SEARCHED

    def __init__(
        self,
        endog: Any,
        order: int = 1,
        delay: int = 1,
        *,
        state: Any = None,
        exog: Any = None,
        n_regimes: int = 2,
        thresholds: Any = None,
        trim: float = 0.15,
        window: int = 1,
        missing: str = "raise",
        time: Any = None,
        common: Any = None,
    ) -> None:
        spec = Specification.read("jump", n_regimes, trim, thresholds)
        if spec.estimated >= _MAX_SEARCHED:
            raise ValueError(
                f"`n_regimes` must be at most {_MAX_SEARCHED}, not {n_regimes}, unless the "
                "`thresholds` are given."
            )
        order = integer("order", order, 0, MAX_ORDER)
        delay = integer("delay", delay, 0, MAX_LAGS)
        window = integer("window", window, 1, MAX_LAGS)
        inputs = SystemVariables.read(endog, state, exog, missing, time, common)
        self._adopt(SystemProblem(inputs, spec, order, delay, window))

    def _adopt(self, problem: SystemProblem) -> None:
        if problem.rule.simultaneous:
            raise ValueError(
                "`delay` must be at least 1, not 0: the state depends on the current values of the "
                "series, which the regime is to explain."
            )
        self._problem = problem
        self._design = problem.design_on(problem.sample)
        self.order = problem.order
        self.delay = problem.delay
        self.window = problem.window
        self.n_regimes = problem.spec.n_regimes
        self.trim = problem.spec.trim

    @property
    def endog_names(self) -> list[str]:
        """The names of the series."""
        return [column.name for column in self._problem.inputs.series]

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients of each equation, regime by regime, then the common."""
        return self._design.labels

    def fit(
        self, cov_type: str | None = None, *, progress: bool | None = None
    ) -> ThresholdVARResults:
        """Estimate the thresholds, and then each regime's equations by least squares.

        Parameters
        ----------
        cov_type : str, optional
            "HC1" (or "HC"), "HC0", "HC2", "HC3" or "nonrobust", as in statsmodels' OLS on the rows
            of each regime. The default is "HC1", as in :class:`ThresholdAR`; for several series
            with one regime it is "nonrobust", as in statsmodels' VAR.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        ThresholdVARResults
            The fit.
        """
        if cov_type is None:
            cov_type = "nonrobust" if self.n_regimes == 1 < self._problem.n_series else "HC1"
        choice("cov_type", cov_type, COV_TYPES)
        with progress_bar(progress) as report:
            fit = estimate(self._design, report)
        cov_type = "HC1" if cov_type == "HC" else cov_type
        errors = Independent(fit.design.data.nobs)
        record = SystemRecord(problem=self._problem, estimate=fit, cov_type=cov_type, errors=errors)
        warn_of(cautions(record))
        return ThresholdVARResults(self, record)

    @classmethod
    def select(
        cls,
        endog: Any,
        max_order: int = 4,
        max_delay: int | None = None,
        *,
        ic: str = "bic",
        max_regimes: int | None = None,
        progress: bool | None = None,
        time: Any = None,
        **kwargs: Any,
    ) -> "ThresholdVAR":
        r"""Choose the order, the delay and, if asked, the number of regimes.

        Every candidate is fitted to the same rows.

        Parameters
        ----------
        endog : array_like
            A column for each series.
        max_order : int, default 4
            Orders from 1 to this are tried.
        max_delay : int, optional
            Delays from 1, or from 0 for an outside state, to this are tried, but none at which the
            state holds current or later values of the series. The default is `max_order`.
        ic : {"bic", "aic", "hqic"}
            The criterion.
        max_regimes : int, optional
            Try from one regime, the linear model, to so many. By default `n_regimes` is fixed.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.
        time : array_like or label, optional
            As in :class:`ThresholdVAR`.
        **kwargs
            The keyword arguments of :class:`ThresholdVAR`.

        Returns
        -------
        ThresholdVAR
            The best model, with the table of all in its ``criteria``.

        Notes
        -----
        With :math:`m` series, :math:`\hat\Sigma` the residual covariance of all rows, and :math:`k`
        the number of coefficients and thresholds plus :math:`m (m + 1) / 2`,

        .. math:: n \log \det(2 \pi \hat\Sigma) + n m + a k

        is minimised, where :math:`a` is :math:`\log n`, 2 or :math:`2 \log \log n`.

        Examples
        --------
        >>> macro = sm.datasets.macrodata.load_pandas().data
        >>> best = ThresholdVAR.select(macro[["unemp", "infl"]], 3)
        >>> best.order, best.criteria.shape
        (2, (9, 3))
        """
        largest = cls(endog, integer("max_order", max_order, 1, MAX_ORDER), 1, time=time, **kwargs)
        return cls._best(
            largest,
            range(1, max_order + 1),
            cls._delays(largest, max_delay),
            max_regimes,
            ic,
            progress,
        )
