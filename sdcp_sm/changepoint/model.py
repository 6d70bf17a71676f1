"""The state-domain change-point model."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import pandas as pd

from sdcp_sm.changepoint.fitting import fit_record
from sdcp_sm.changepoint.problem import ChangePointProblem
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report.outliers import median_doubts
from sdcp_sm.changepoint.report.parts import part_warnings
from sdcp_sm.changepoint.results import ChangePointResults
from sdcp_sm.changepoint.settings import ARGUMENT_NAMES, Settings, read_settings
from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.formula.reader import read_formula
from sdcp_sm.data.options import RandomState, as_generator, flag
from sdcp_sm.data.sample import read_lags, read_variables
from sdcp_sm.exceptions import DataWarning, PluginWarning, warn
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.scan.context import BootstrapScheme, VarianceEstimator
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers

#: The arguments of ``fit`` that are in the state's units.
IN_STATE_UNITS = ("interval", "grid", "bandwidth", "variance_bandwidth")


class ChangePointModel:
    r"""A regression on a state, whose mean may jump where the state crosses a level.

    Parameters
    ----------
    endog : array_like
        The series.
    exog : array_like, optional
        Regressors that enter linearly, without a constant.
    state : array_like, optional
        An outside threshold variable: numbers or dates. The default is `endog` itself.
    delay : int, optional
        The lag of the state: by default 1 for `endog` itself, and 0 for an outside state.
    lags : int or sequence of int, optional
        Lags of `endog` that enter linearly: 1 to `lags`, or those listed. The lag that is the
        state is left to ``mu``, so ``lags=3`` nests an AR(3).
    difference : bool, default False
        Take ``endog[t] - endog[t-1]`` as the response. The state and the lags stay in levels.
    missing : {"raise", "drop"}
        Incomplete rows are dropped after lagging, so no pair spans a gap.
    groups : array_like, optional
        A label for each row. Errors may be correlated within a group. Two columns of labels give
        two-way clustering.
    entity : array_like, optional
        A label for each row of a panel. No lag crosses entities, and they are the default
        `groups`. An (entity, date) MultiIndex, in either order, needs no argument.
    time : array_like or label, optional
        A date or period number for each row, or a level of the index. Lags follow the periods,
        and bridge no gap. By default the time is guessed from the index.
    weights : array_like, optional
        A non-negative weight for each row, as in ``WLS``. Their scale does not matter. A row of
        weight 0 is dropped, after lagging.
    absorb : array_like or DataFrame, optional
        Labels of one or more sets of fixed effects. Singletons are dropped, and so are controls
        that the effects absorb.

    Notes
    -----
    With response :math:`y`, state :math:`x` and linear controls :math:`z`, the model is

    .. math:: y_t = \mu(x_t) + z_t' \beta + e_t, \qquad E[e_t \mid x_t, z_t] = 0.

    The errors may have any variance, and may be clustered or serially correlated. The null
    hypothesis is that :math:`\mu` is continuous on an interval. The statistic is

    .. math:: \max_x \, |\hat\mu(x+) - \hat\mu(x-)| \, / \, \mathrm{se}(x),

    the largest gap between a fit from the right and one from the left, over its standard error.

    The idea of scanning the state in this way is Cui, Yang and Zhou's, and
    ``method="density-weighted"`` is their test. The default, a local-linear scan at several
    scales, is this package's own. The controls are removed as in Robinson (1988).

    References
    ----------
    Cui, Y., Yang, J. and Zhou, Z. (2023). State-domain change point detection for nonlinear time
    series regression. *Journal of Econometrics* 234, 3-27. arXiv 1904.11075.

    Robinson, P. M. (1988). Root-N-consistent semiparametric regression. *Econometrica* 56, 931-954.

    Examples
    --------
    >>> nile = sm.datasets.nile.load_pandas().data
    >>> ChangePointModel(nile["volume"], state=nile["year"]).fit(rng=0).change_points
    array([1898.5])
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        state: Any = None,
        delay: int | None = None,
        lags: Any = None,
        difference: bool = False,
        missing: str = "raise",
        groups: Any = None,
        entity: Any = None,
        time: Any = None,
        weights: Any = None,
        absorb: Any = None,
    ) -> None:
        self.difference, lags = flag("difference", difference), read_lags(lags)
        lagged = state is None or bool(lags) or self.difference or delay not in (None, 0)
        variables = read_variables(
            endog, state, exog, missing=missing, lagged=lagged, groups=groups, entity=entity,
            time=time, weights=weights, absorb=absorb, reserved=(), date_state=True,
        )  # fmt: skip
        self._problem = ChangePointProblem.of(variables, delay, lags, self.difference)
        self.delay, self.lags = self._problem.delay, self._problem.lags

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        state: str | None = None,
        groups: Any = None,
        entity: Any = None,
        time: Any = None,
        weights: Any = None,
        absorb: Any = None,
        subset: Any = None,
        eval_env: Any = None,
        **kwargs: Any,
    ) -> "ChangePointModel":
        """Build the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The series on the left and the linear controls on the right, as in
            ``"np.log(y) ~ z + C(season)"``, or ``"y ~ 1"`` for none. The intercept, and the
            state if it is among the terms, are left to ``mu``.
        data : DataFrame
            The variables.
        state : str, optional
            A column, or an expression in the columns. The default is the left-hand side.
        groups, entity : label or array_like, optional
            A column or index level of `data`, a list of them, or a label for each row. Two
            `groups` give two-way clustering; several `entity` columns make one label together.
        time, weights : label or array_like, optional
            A column or index level, or a value for each row. `time` may be several, such as
            ``["year", "quarter"]``. By default it is guessed from the index and the columns.
        absorb : str, list of str or array_like, optional
            Sets of fixed effects: names, such as ``["firm", "industry:year"]``, or labels.
        subset : array_like, optional
            The rows to use, as in ``data.loc[subset]``. Lags are taken before it.
        eval_env : int, mapping or patsy.EvalEnvironment, optional
            Where to find names that are no columns, as in statsmodels. By default, in the caller.
        **kwargs
            `delay`, `lags`, `difference` and `missing`.

        Returns
        -------
        ChangePointModel
            The model.

        Examples
        --------
        >>> macro = sm.datasets.macrodata.load_pandas().data
        >>> model = ChangePointModel.from_formula("infl ~ unemp", macro, state="tbilrate", lags=1)
        >>> model.exog_names
        ['infl.L1', 'unemp']
        """
        delayed = kwargs.get("delay") not in (None, 0)
        lags = kwargs["lags"] = read_lags(kwargs.get("lags"))
        lagged = delayed or bool(lags) or flag("difference", kwargs.get("difference", False))
        read = read_formula(
            formula, data, state=state, groups=groups, entity=entity, time=time, weights=weights,
            absorb=absorb, subset=subset, eval_env=eval_env, lagged=lagged, delayed=delayed,
        )  # fmt: skip
        return cls(
            read.endog,
            read.exog,
            state=read.state,
            groups=read.groups,
            entity=read.entity,
            weights=read.weights,
            absorb=read.absorb,
            **kwargs,
        )

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._problem.sample.response_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the linear controls."""
        return list(self._problem.sample.control_names)

    def fit(
        self,
        method: str = "local-linear",
        *,
        alpha: float = 0.05,
        interval: Any = None,
        trim: float | None = None,
        grid: Any = None,
        bandwidth: float | str | None = None,
        variance_bandwidth: float | str | None = None,
        kernel: Kernel | str | None = None,
        variance: VarianceEstimator | str | None = None,
        bootstrap: BootstrapScheme | Multipliers | str | None = None,
        reps: int = 2000,
        max_change_points: int | None = None,
        rng: RandomState = None,
        progress: bool | None = None,
        cov_type: str | None = None,
        target: str = "mean",
        curvature: float | None = None,
        season: float | None = None,
        gls: bool | None = None,
    ) -> ChangePointResults:
        """Test for a jump and, if there is one, find the change points.

        Parameters
        ----------
        method : {"local-linear", "density-weighted"}
            The first is this package's own. The second is Cui, Yang and Zhou's.
        alpha : float, default 0.05
            The level of the test.
        interval : (float, float), optional
            The states to search. The default is the range of `grid` if that is an array, and
            otherwise runs between the quantiles `trim` and ``1 - trim``. If the state holds dates,
            so do `interval` and `grid`, and a bandwidth may be a duration.
        trim : float, optional
            The share of the states that the default interval leaves out at each end. The default
            method leaves out 20 rows, or 20 clusters, but from 1 % to 10 %. The paper's method
            leaves out 10 %.
        grid : int or array_like, optional
            The candidate change points, or how many to take among the midpoints of neighbouring
            states. At most 5,000. The default is from 128 to 1,000, as the bandwidth needs.
        bandwidth : float or {"pilot", "cv"}, optional
            The width of each one-sided window, in the state's units, or a selector. ``"pilot"``
            belongs to the default method, and ``"cv"`` to the paper's. Only with ``"pilot"`` are
            short windows tried too, and a skewed state transformed.
        variance_bandwidth : float or "cv", optional
            The paper's ``h``, for variance estimators that smooth.
        kernel, variance, bootstrap : str or object, optional
            A part, or its name in :func:`list_parts`. The default is the method's own.
            `bootstrap` takes a :class:`BootstrapScheme` or :class:`Multipliers`.
        reps : int, default 2000
            Bootstrap draws, at most a million. No p-value is below ``1 / (reps + 1)``.
        max_change_points : int, optional
            Report no more than this many, the strongest.
        rng : int or Generator, optional
            The source of randomness.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.
        cov_type : {"HC", "cluster", "HAC"}, optional
            The errors are uncorrelated, clustered, or serially correlated; each may have any
            variance. By default the fit clusters by `groups` or `entity`, and otherwise finds out
            whether neighbours in the state share their errors. ``"cluster"`` without groups
            clusters the rows that share a state.
        target : {"mean", "median", "volatility"}
            What may jump: the conditional mean or median, or the errors' standard deviation. For
            the last, a jump is the log of right over left. The median suits heavy tails and
            miscoded values. It refuses `absorb`, and a response with few distinct values.
        curvature : float, optional
            A bound on the size of the mean's second derivative, in the data's units. The test then
            allows for the worst bias of any such mean, and takes its bandwidth from the bound.
        season : float or False, optional
            The period of a season, which is estimated with the controls. It counts the states in a
            cycle: 12 for months, and 5 for a week of business days. Dates follow the calendar, and
            other states must be evenly spaced. False fits none. By default the seasons that the
            data show are fitted, unless `bandwidth` is a number or ``"cv"``.
        gls : bool, optional
            Weight each row by the inverse of the error variance that its past predicts, so that a
            few wild years do not drown the calm ones. The weights fade to equal ones where
            volatility does not cluster. For the volatility, the residuals are divided by the
            predicted scale instead. The default is to do so under the default method and
            bandwidth, if the state is a lag of `endog` and there are no `weights`. True does so
            always, in the rows' time order, and on top of any `weights`.

        Returns
        -------
        ChangePointResults
            The test, the change points and the fit.

        References
        ----------
        Armstrong, T. B. and Kolesár, M. (2020). Simple and honest confidence intervals in
        nonparametric regression. *Quantitative Economics* 11, 1-39. For `curvature`.

        Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2008). Bootstrap-based improvements for
        inference with clustered errors. *Review of Economics and Statistics* 90, 414-427.

        Examples
        --------
        >>> x, e = np.random.default_rng(0).standard_normal((2, 1000))
        >>> model = ChangePointModel(np.sin(x) + (x >= 0) + 0.3 * e, state=x)
        >>> model.fit(rng=0).params.round().tolist()
        [1.0]
        >>> model.fit(curvature=1, rng=0).change_points.size
        1
        >>> model.fit(target="volatility", rng=0).change_points.size
        0
        """
        settings = read_settings(in_state_units(locals(), self._problem.sample.state_dates))
        with progress_bar(progress) as report:
            record = fit_record(self._problem, settings, as_generator(rng), report)
        for doubt in doubts(record):
            warn(doubt, PluginWarning if doubt in part_warnings(record) else DataWarning)
        return ChangePointResults(self, record)


def doubts(record: ChangePointRecord) -> list[str]:
    """Return what a fit must warn of. A model that lags has spoken of its time order already."""
    ordered = (record.errors.cov_type == "HAC" or record.settings.gls) and not record.sample.lagged
    texts = record.errors.doubt, record.sample.time_doubt if ordered else None
    notes = [*filter(None, texts), *median_doubts(record), *part_warnings(record)]
    return [str(note) for note in notes]


def in_state_units(options: Mapping[str, Any], dates: StateDates | None) -> dict[str, Any]:
    """Return options of ``fit`` with dates and durations as numbers, if the state has dates."""
    options = dict(options)
    for name in IN_STATE_UNITS:
        if dates is None or (value := options.get(name)) is None:
            continue
        if name in ("interval", "grid"):
            options[name] = value if isinstance(value, Real) else dates.to_numbers(value, name)
        elif not isinstance(value, str) or value[:1].isdigit():
            options[name] = dates.to_width(value, name)
    return options


def reported(points: Any, dates: StateDates | None) -> tuple[Any, ...]:
    """Return change points for a cell of a table, as dates if the state holds dates."""
    return tuple(points.tolist() if dates is None else dates.to_dates(points))


def check_settings(**options: Any) -> Settings:
    """Check options that are meant for ``fit``, and fill in its defaults."""
    if unknown := [name for name in options if name not in ARGUMENT_NAMES]:
        raise TypeError(f"Unknown option `{unknown[0]}`; fit takes {', '.join(ARGUMENT_NAMES)}.")
    parameters = inspect.signature(ChangePointModel.fit).parameters
    return read_settings({name: parameters[name].default for name in ARGUMENT_NAMES} | options)
