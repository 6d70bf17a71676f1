"""The dynamic panel threshold model of Seo and Shin, estimated by first-differenced GMM."""

from typing import Any, Self

from sdcp_sm.data.formula.reader import read_formula
from sdcp_sm.data.options import MAX_REPS, RandomState, choice, integer, seed_entropy
from sdcp_sm.data.sample import read_variables
from sdcp_sm.threshold.cautions import warn_of
from sdcp_sm.threshold.design.design import Specification
from sdcp_sm.threshold.dynamic.constants import INSTRUMENT_DEGREE
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations
from sdcp_sm.threshold.dynamic.exogeneity import read_exogeneity
from sdcp_sm.threshold.dynamic.gmm import GMMEstimate, TwoStepGMM
from sdcp_sm.threshold.dynamic.instruments import InstrumentOptions
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.dynamic.results import DynamicPanelThresholdResults
from sdcp_sm.threshold.dynamic.summary import cautions


class DynamicPanelThreshold:
    r"""A panel regression with entity effects, a lagged response and two regimes.

    The first lag of the response is added to the regressors. The panel may be unbalanced, and no
    lag or difference bridges a gap.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        Regressors that switch, without a constant or the first lag of `endog`.
    state : array_like
        The threshold variable. If it is `endog` itself, its first lag is used.
    entity : array_like, optional
        A label for each row. An (entity, date) index needs no argument.
    time : array_like, optional
        A date or period number for each row. It overrides any guess from the index.
    common : array_like, optional
        Regressors with one coefficient for both regimes, such as dummies for the years.
    endogenous : str or list of str, optional
        The names of the regressors, and perhaps the state, that may be correlated with the current
        error. Their lags from the second on instrument them. Arrays are named "x1", "x2" and so on
        in `exog`, "z1" in `common`, and "state". Variables that are not named, here or in
        `predetermined`, are strictly exogenous: unrelated to the errors of every period.
    predetermined : str or list of str, optional
        The same for those that respond to past errors only. Their first lag is valid too. A lag of
        the response, or a monotone function of one, is recognised and need not be named. Any other
        function of past responses, such as their mean or growth, must be.
    shape : {"jump", "kink"}
        In a jump the level and every slope but those of `common` change. In a kink only the
        state's slope does.
    thresholds : float, optional
        A known threshold. By default it is estimated.
    trim : float, default 0.15
        The least share of the rows in each regime. It applies to a `grid` too.
    grid : int or sequence of float, optional
        The thresholds to try, or a number of quantiles of the state. The default is every value,
        or in a large model an even selection, whose size the summary shows.
    instrument_lags : int, optional
        How many of each variable's valid lags are instruments. The default is all.
    collapse : bool, default True
        Give each lag one instrument for all periods. With False it has one for each period, as in
        Stata's ``xthenreg``, and their number grows with the square of the periods.
    instrument_degree : int, default 3
        The degree of the polynomials in the state that multiply the instruments. With 0 there are
        none, as in Stata's ``xthenreg``, and the threshold is much less precise.
    missing : {"raise", "drop"}
        What to do with incomplete rows.

    Attributes
    ----------
    n_instruments : int
        The number of linearly independent instruments.

    Notes
    -----
    With :math:`x` for the lagged response and `exog`, and :math:`z` for `common`,

    .. math::

        \text{jump:} \quad y_{it} &= x_{it}' \beta_0 \, 1(q_{it} \le c)
        + (\mu + x_{it}' \beta_1) \, 1(q_{it} > c) + z_{it}' \delta + \eta_i + e_{it}, \\
        \text{kink:} \quad y_{it} &= \beta_0 \min(q_{it} - c, 0) + \beta_1 \max(q_{it} - c, 0)
        + (x_{it}, z_{it})' \delta + \eta_i + e_{it}.

    First differences remove :math:`\eta_i`. The errors must be serially uncorrelated, and
    independent between entities, of which there must be many.

    References
    ----------
    Seo, M. H. and Shin, Y. (2016). Dynamic panels with threshold effect and endogeneity. *Journal
    of Econometrics* 195, 169-186.

    Examples
    --------
    >>> q, x, e = np.random.default_rng(0).standard_normal((3, 8, 500))
    >>> y = np.where(q > 0, 2 * x, x) + 0.3 * e
    >>> for t in range(1, 8):
    ...     y[t] += 0.5 * y[t - 1]
    >>> time, entity = np.indices(y.shape).reshape(2, -1)
    >>> fit = DynamicPanelThreshold(
    ...     y.ravel(), x.ravel(), state=q.ravel(), entity=entity, time=time
    ... ).fit()
    >>> fit.params[["y.L1[0]", "y.L1[1]", "x1[0]", "x1[1]"]].round(1).tolist()
    [0.5, 0.5, 1.0, 2.0]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        state: Any,
        entity: Any = None,
        time: Any = None,
        common: Any = None,
        endogenous: Any = None,
        predetermined: Any = None,
        shape: str = "jump",
        thresholds: Any = None,
        trim: float = 0.15,
        grid: Any = None,
        instrument_lags: int | None = None,
        collapse: bool = True,
        instrument_degree: int = INSTRUMENT_DEGREE,
        missing: str = "raise",
    ) -> None:
        spec = Specification.read(
            choice("shape", shape, ("jump", "kink")), 2, trim, thresholds, grid
        )
        if spec.n_regimes != 2:
            raise ValueError("`thresholds` must be one number: the model has two regimes.")
        if state is None:
            raise ValueError("`state` is needed. For the lagged response, pass `endog` again.")
        options = InstrumentOptions.read(instrument_lags, collapse, instrument_degree)
        variables = read_variables(
            endog, state, exog, common=common, missing=missing, entity=entity, time=time
        ).without_empty_levels(0, [1])
        timed = read_exogeneity(variables, endogenous, predetermined)
        self._variables = variables
        self._equations = DifferencedEquations.of(variables, spec, timed, options)
        self.shape, self.trim = spec.shape, spec.trim
        self.n_instruments = len(self._equations.instruments)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        state: str,
        entity: Any = None,
        time: Any = None,
        common: str | list[str] | None = None,
        subset: Any = None,
        eval_env: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Make a model from a formula, whose right-hand side switches.

        Parameters
        ----------
        formula : str
            The response and the switching regressors but its first lag, as in ``"y ~ x"``.
        data : DataFrame
            The variables.
        state : str
            A column, or an expression of columns.
        entity, time : str or array_like, optional
            A column or index level, or a value for each row.
        common : str or list of str, optional
            The regressors that do not switch, as in ``"z + C(year)"``.
        subset, eval_env : optional
            As in statsmodels, but lags are taken before the subset.
        **kwargs
            The other keyword arguments of :class:`DynamicPanelThreshold`. A column that is named
            in `endogenous` or `predetermined` passes its kind on to every term that reads it.

        Returns
        -------
        DynamicPanelThreshold
            The model.

        Examples
        --------
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = DynamicPanelThreshold.from_formula(
        ...     "invest ~ 1", data, state="value", entity="firm", time="year", shape="kink",
        ...     instrument_lags=2, instrument_degree=2,
        ... )
        >>> model.exog_names, model.n_instruments
        (['value[0]', 'value[1]', 'invest.L1'], 7)
        """
        options = {"entity": entity, "time": time, "subset": subset, "eval_env": eval_env}
        read = read_formula(
            formula, data, state=state, common=common, keep_state=True, lagged=True, **options
        )
        kwargs |= {"common": read.common, "entity": read.entity}
        return cls(read.endog, read.exog, state=read.state, **kwargs)

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._equations.sample.response_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients: regime by regime, then the common ones."""
        return list(self._equations.labels)

    def fit(
        self,
        method: str = "cue",
        *,
        reps: int = 999,
        rng: RandomState = 0,
        progress: bool | None = None,
    ) -> DynamicPanelThresholdResults:
        r"""Estimate the threshold and the coefficients by GMM on the first differences.

        Parameters
        ----------
        method : {"cue", "two-step"}
            The estimator of the coefficients. The threshold is always that of two-step GMM. The
            default then updates the weight continuously, which removes the bias that many
            instruments bring when a regressor or the state is endogenous.
        reps : int, default 999
            Bootstrap draws for the threshold's interval. They are made when it is first needed,
            and no estimate or standard error depends on them.
        rng : int or Generator, default 0
            Their source of randomness. It is fixed by default, so that a table can be reproduced.
        progress : bool, optional
            Show a progress bar for them. By default one appears after two seconds.

        Returns
        -------
        DynamicPanelThresholdResults
            The fit.

        Notes
        -----
        Each step minimises :math:`J = g' W g`, where :math:`g = \sum_i Z_i' \Delta e_i`. The first
        has Arellano and Bond's weight, and the second :math:`W^{-1} = \sum_i g_i g_i'` at the
        first's estimates. "cue" takes :math:`W` at the coefficients themselves, and adds to
        :math:`J` their Wald distance from the two-step ones over the number of instruments, which
        keeps them finite. With :math:`b(c)` the two-step coefficients at threshold :math:`c`,

        .. math::

            V = V_0 + \sum_c p(c) \, (b(c) - b(\hat c)) (b(c) - b(\hat c))',
            \qquad p(c) \propto e^{-J(c) / 2 \kappa}.

        :math:`V_0` is the covariance at a known threshold: Newey and Windmeijer's for "cue", and
        Windmeijer's for "two-step". The sum allows for the estimation of the threshold, and
        :math:`\kappa` is the mean factor by which Windmeijer's correction raises a variance.
        """
        reps = integer("reps", reps, 1, MAX_REPS)
        entropy = seed_entropy(rng)
        choice("method", method, ("cue", "two-step"))
        estimate = GMMEstimate.of(TwoStepGMM.of(self._equations), method)
        record = DynamicRecord(
            variables=self._variables,
            estimate=estimate,
            cov_type="newey-windmeijer" if method == "cue" else "windmeijer",
            reps=reps,
            entropy=entropy,
            progress=progress,
        )
        warn_of(cautions(record))
        return DynamicPanelThresholdResults(self, record)
