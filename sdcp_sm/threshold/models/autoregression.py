"""The threshold autoregression."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sdcp_sm.data.columns.numeric import read_column
from sdcp_sm.data.options import MAX_LAGS, MAX_ORDER, integer
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.threshold.design.constants import MAX_REGIMES
from sdcp_sm.threshold.design.design import Specification
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.design.state_rule import StateSource
from sdcp_sm.threshold.models.ar_results import ThresholdARResults
from sdcp_sm.threshold.models.base import ThresholdModel


def _with_orders(spec: Specification, order: Any) -> Specification:
    """Read one order for all regimes, or one for each, which then sets their number."""
    if not np.iterable(order) or isinstance(order, str):
        return replace(spec, orders=(integer("order", order, 0, MAX_ORDER),))
    orders = tuple(integer("order", each, 0, MAX_ORDER) for each in islice(order, MAX_REGIMES + 1))
    free = spec.n_regimes == 2 and spec.thresholds is None and 2 <= len(orders) <= MAX_REGIMES
    if len(orders) != spec.n_regimes and not free:
        raise ValueError(f"`order` must hold one order for each of the {spec.n_regimes} regimes.")
    spec = replace(spec, orders=orders, n_regimes=len(orders))
    if not spec.equal_orders and spec.shape == "kink":
        raise ValueError("In a kink only the state's slope switches, so `order` is one number.")
    if not spec.equal_orders and spec.shape == "logistic" and spec.n_regimes > 2:
        raise ValueError("With several logistic transitions, `order` must be one number.")
    return spec


def lagged_problem(
    variables: Variables, spec: Specification, delay: int | None, window: int = 1
) -> ThresholdProblem:
    """Check the delay, and that the rows may be lagged if anything is."""
    delay = variables.checked_delay(delay)
    lagged = bool(delay or max(spec.orders) or window > 1)
    return ThresholdProblem.of(
        read_variables(variables, missing="drop", lagged=lagged), spec, delay, window
    )


class ThresholdAR(ThresholdModel[ThresholdARResults]):
    r"""An autoregression whose coefficients change when a state crosses a threshold.

    Parameters
    ----------
    endog : array_like
        The series.
    order : int or tuple of int, default 1
        The order in every regime, or in each from the lowest. With 0, a regime has its own mean.
    delay : int, default 1
        The lag of the state that sets the regime. It may be 0 for an outside `state`.
    thresholds : float or sequence of float, optional
        Known thresholds, which fix the number of regimes. By default they are estimated.
    n_regimes : int, default 2
        The number of regimes. With 1 the model is linear.
    trim : float, default 0.15
        The least share of the rows in each regime, when thresholds are estimated.
    state : array_like, optional
        An outside threshold variable. The default is `endog` itself. Values that are a linear
        function of the series and up to 24 of its lags are recognised as that, and respond to
        shocks.
    exog : array_like, optional
        Further regressors that switch, without a constant. They are not lagged.
    missing : {"raise", "drop"}
        Incomplete rows are dropped after lagging.
    shape : {"jump", "kink", "logistic"}
        How one regime gives way to the next, as in :class:`ThresholdRegression`.
    common : array_like, optional
        Regressors with one coefficient for all regimes, such as seasonal dummies.
    groups, entity : array_like, optional
        A label for each row: its cluster of errors, and its entity in a panel. No lag crosses
        entities, and they are the default `groups`. An (entity, date) index needs no argument.
        Two columns of `groups` mean two-way clustering.
    time : array_like, optional
        A date or period number for each row. It overrides any guess from the index, and no lag
        bridges a period that is absent.
    window : int, default 1
        Take as the state its moving average over so many periods, the last of them `delay` back.

    Attributes
    ----------
    criteria : DataFrame or None
        The criteria of every model tried, for a model made by :meth:`select`.

    Notes
    -----
    In regime :math:`j`, which holds where :math:`c_j < s_{t-d} \le c_{j+1}`,

    .. math::

        y_t = \phi_{j0} + \sum_{i=1}^{p_j} \phi_{ji} y_{t-i} + x_t' \beta_j + z_t' \delta + e_t,

    with :math:`x` for `exog` and :math:`z` for `common`. A state equal to a threshold is in the
    lower regime. The search is that of :class:`ThresholdRegression`.

    References
    ----------
    Tong, H. (1990). *Non-linear Time Series: A Dynamical System Approach*.

    Teräsvirta, T. (1994). Specification, estimation, and evaluation of smooth transition
    autoregressive models. *Journal of the American Statistical Association* 89, 208-218.

    Examples
    --------
    >>> sunspots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    >>> ThresholdAR(sunspots, order=2, delay=2).fit().thresholds
    array([40.4])
    >>> ThresholdAR(sunspots, order=(1, 2), delay=2).exog_names[:3]
    ['const[0]', 'SUNACTIVITY.L1[0]', 'const[1]']
    """

    def __init__(
        self,
        endog: Any,
        order: int | tuple[int, ...] = 1,
        delay: int = 1,
        *,
        thresholds: Any = None,
        n_regimes: int = 2,
        trim: float = 0.15,
        state: Any = None,
        exog: Any = None,
        missing: str = "raise",
        shape: str = "jump",
        common: Any = None,
        groups: Any = None,
        entity: Any = None,
        time: Any = None,
        window: int = 1,
    ) -> None:
        spec = _with_orders(Specification.read(shape, n_regimes, trim, thresholds), order)
        labels = {"groups": groups, "entity": entity, "time": time}

        def read(state: Any, missing: str) -> Variables:
            return read_variables(
                endog, state, exog, common=common, missing=missing, lagged=False, **labels
            )

        if missing == "raise" and state is not None:
            state = read_column(state, "state", "state")
            if np.isnan(state.values).any():
                with held_warnings():
                    read(None, missing)
                    lenient = read(state, "drop")
                if StateSource(lenient, [lenient.endog], 0).only_starts_late:
                    missing = "drop"
        variables = read(state, missing)
        window = integer("window", window, 1, MAX_LAGS)
        super().__init__(lagged_problem(variables, spec, delay, window), ThresholdARResults)

    def _adopt(self, problem: ThresholdProblem) -> None:
        super()._adopt(problem)
        orders = problem.spec.orders
        self.order = orders if len(orders) > 1 else orders[0]
        self.delay = problem.delay
        self.window = problem.window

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
    ) -> "ThresholdAR":
        r"""Choose the order, the delay and, if asked, the number of regimes.

        Every candidate is fitted to the same rows.

        Parameters
        ----------
        endog : array_like
            The series.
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
        time : array_like, optional
            A date or period number for each row, as in :class:`ThresholdAR`.
        **kwargs
            The keyword arguments of :class:`ThresholdAR`.

        Returns
        -------
        ThresholdAR
            The best model, with the table of all in its ``criteria``.

        Notes
        -----
        With :math:`k` the number of coefficients, thresholds and speeds, plus one for the variance,

        .. math:: n \log(2 \pi S / n) + n + a k

        is minimised, where :math:`a` is :math:`\log n`, 2 or :math:`2 \log \log n`. AIC and HQIC
        tend to choose too many regimes.

        Examples
        --------
        >>> sunspots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
        >>> best = ThresholdAR.select(sunspots, 3, max_regimes=2)
        >>> best.order, best.delay, best.n_regimes
        (3, 3, 2)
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
