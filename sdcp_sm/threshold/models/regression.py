"""Threshold regression, for cross-sections, time series and panels."""

from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from sdcp_sm.data.calendar.reader import readings
from sdcp_sm.data.columns.frames import read_frame
from sdcp_sm.data.formula.reader import read_formula
from sdcp_sm.data.options import flag, integer
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.report.notes import Note
from sdcp_sm.threshold.design.constants import MAX_REGIMES
from sdcp_sm.threshold.design.design import Specification
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.inference.error_model import state_is_time
from sdcp_sm.threshold.models.base import ThresholdModel
from sdcp_sm.threshold.models.results import SingleEquationResults
from sdcp_sm.threshold.prediction.delta_method import ThresholdPrediction, prediction
from sdcp_sm.threshold.prediction.predict import predicted, regression_rows


def _switches_categories(variables: Variables) -> bool:
    """Tell whether a switching term of the formula is coded against a base level."""
    formula = variables.formula
    return formula is not None and any(
        argument == "exog" and set(term) <= set(formula.levels)
        for term, argument in formula.terms.items()
    )


def _orders_rows(data: Any, state: Any) -> bool:
    """Tell whether the state is a column with a date for each row, and the index has no time."""
    frame = read_frame(data, "data")
    if not isinstance(state, str) or list(frame.columns).count(state) != 1:
        return False
    if frame.index.nlevels > 1 or readings(frame.index):
        return False
    found = readings(pd.Index(frame[state]))
    return bool(found) and found[0].is_unique and not found[0].hasnans


class ThresholdRegressionResults(SingleEquationResults):
    """The result of :meth:`ThresholdRegression.fit <sdcp_sm.ThresholdRegression.fit>`.

    Regimes count from 0, upwards in the state. Inference on the coefficients takes the
    thresholds of a jump as known, and allows for the estimation of a kink or a logistic.

    Attributes
    ----------
    model : ThresholdRegression
        The model.
    thresholds : ndarray or Index of dates
        The sorted thresholds. A state equal to one, up to rounding error, is in the regime below
        it. One that the data do not identify is NaN.
    ssr : float
        The residual sum of squares, with any weights scaled to a mean of one.
    nobs : int
        The rows used.
    cov_type : str
        The kind of covariance behind `bse`.

    Examples
    --------
    >>> s, x, e = np.random.default_rng(0).standard_normal((3, 500))
    >>> fit = ThresholdRegression(np.where(s > 0, 2 * x, x) + 0.2 * e, x, state=s).fit()
    >>> bool(fit.t_test("x1[0] = x1[1]").pvalue < 0.01)
    True
    >>> fit.predict([1, 1], state=[-1, 1]).round(1).tolist()
    [1.0, 2.0]
    """

    @property
    def regimes(self) -> pd.Series:
        """The regime of each row: the number of thresholds below its state."""
        rows = self._record.problem.listed
        return rows.series(self._record.regimes(rows.state), "regime")

    @property
    def resid(self) -> pd.Series:
        """The residuals. That of an entity's only row is 0, under `entity_effects`."""
        rows = self._record.problem.listed
        residuals = np.zeros(rows.nobs)
        residuals[np.isin(rows.time, self._record.sample.time)] = self._record.residuals
        return rows.series(residuals, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The fit, with any fixed effects."""
        rows = self._record.problem.listed
        return rows.series(rows.response, "fitted") - self.resid.to_numpy()

    def predict(
        self,
        exog: Any = None,
        *,
        state: Any = None,
        common: Any = None,
        entity: Any = None,
        absorb: Any = None,
    ) -> pd.Series:
        """Return the fitted mean on new rows.

        Parameters
        ----------
        exog : array_like or DataFrame, optional
            The switching regressors or, for a model from a formula, a frame with all its variables
            but the response. With no arguments, the rows are the sample's.
        state, common : array_like, optional
            The state and the common regressors, for a model that has no formula.
        entity : array_like, optional
            Each row's entity, for a model with entity effects, unless the frame or index tells it.
        absorb : array_like or list of array_like, optional
            Each row's labels in the absorbed sets, unless the frame or index tells them.

        Returns
        -------
        Series
            The mean, with NaN for an incomplete row.
        """
        new = {"exog": exog, "state": state, "common": common, "entity": entity, "absorb": absorb}
        if all(value is None for value in new.values()):
            return self.fittedvalues
        return predicted(self._record, regression_rows(self._record, new))

    def get_prediction(
        self,
        exog: Any = None,
        *,
        state: Any = None,
        common: Any = None,
        entity: Any = None,
        absorb: Any = None,
    ) -> ThresholdPrediction:
        """Return the fitted mean with its standard errors and intervals.

        Parameters
        ----------
        exog, state, common, entity, absorb : array_like, optional
            As in :meth:`predict`. With no arguments, the rows are the sample's.

        Returns
        -------
        ThresholdPrediction
            With ``predicted_mean``, ``se_mean``, ``conf_int`` and ``summary_frame``, as in
            statsmodels.

        Notes
        -----
        The delta method allows for the estimation of a kink or a logistic transition. The
        threshold of a jump is taken as known, so the intervals do not hold within its interval.

        Fixed effects have the variance that `cov_type` gives them in the regression with dummies.
        An effect that rests on one cluster, as an entity's does by default, or on one period of
        Driscoll-Kraay errors, has none: its errors and intervals are NaN, with a warning. With
        correlated errors, an interval has at most the degrees of freedom of its effects: their
        clusters, or their periods over one more than the lags, less one.
        """
        new = {"exog": exog, "state": state, "common": common, "entity": entity, "absorb": absorb}
        own = all(value is None for value in new.values())
        return prediction(self._record, None if own else regression_rows(self._record, new))

    @property
    def effects(self) -> dict[str, pd.Series]:
        """The fixed effects: for each set, by its name, a Series indexed by its levels.

        With several sets only their sum is identified. The first carries the level, and each of
        the others has a weighted mean of zero over the rows.
        """
        pairs = zip(self._record.problem.effect_labels, self._record.effects, strict=True)
        return {
            labels.name: pd.Series(values.copy(), labels.levels.rename(labels.name), name="effect")
            for labels, values in pairs
        }


class ThresholdRegression(ThresholdModel[ThresholdRegressionResults]):
    r"""A regression whose coefficients change when a state crosses a threshold.

    Nothing is lagged, and the state is no regressor unless it is listed, or the shape is a kink.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        Regressors that switch, without a constant. A switching constant is added, except with
        fixed effects.
    state : array_like
        The threshold variable. With dates, the thresholds are breaks in time: each is the last date
        of its regime, `thresholds` and `grid` take dates, and the errors are serial by default.
    common : array_like, optional
        Regressors with one coefficient for all regimes.
    shape : {"jump", "kink", "logistic"}
        How one regime gives way to the next. In a kink only the state's slope changes, so `exog`
        and the constant are common.
    n_regimes : int, default 2
        The number of regimes. With 1 the model is linear.
    thresholds : float or sequence of float, optional
        Known thresholds, which fix the number of regimes. By default they are estimated. A period
        that holds several of the state's dates, such as a quarter among months, means its start.
    trim : float, default 0.15
        The least share of the rows in each regime, when thresholds are estimated. It applies to a
        `grid` too.
    grid : int or sequence of float, optional
        The thresholds to try, or a number of quantiles of the state. The default is every value.
        A logistic transition is sought anywhere between the ends of the grid.
    groups : array_like, optional
        A label for each row. Errors may be correlated within a group. Two columns mean two-way
        clustering.
    entity : array_like, optional
        A label for each row of a panel, which may be unbalanced. Entities are the default
        `groups`. An (entity, date) index needs no argument.
    entity_effects : bool, default False
        Give each entity a constant of its own, by the within estimator. An entity with one row is
        dropped.
    missing : {"raise", "drop"}
        What to do with incomplete rows.
    time : array_like, optional
        A date or period number for each row, for HAC and Driscoll-Kraay errors. It overrides any
        guess from the index.
    weights : array_like, optional
        A non-negative weight for each row, as in statsmodels' ``WLS``. Their scale does not matter,
        and a weight of 0 drops the row. `trim` counts rows, whatever their weights.
    absorb : array_like or list of array_like, optional
        One or more sets of fixed effects, as labels for each row. Like `entity_effects` they take
        the place of the constant. Rows that are alone in a level are dropped, and so, with a
        warning, are regressors that the effects absorb.
    regime_intercept : bool, default False
        With fixed effects, give each upper regime a shift of level from the first, ``const[j]``.
        A formula's switching category brings it too. Without effects the constant always switches.
    flat : int or sequence of int, optional
        The regimes of a kink in which the state's slope is zero: 0 for a hockey stick, and 1 for a
        plateau.

    Attributes
    ----------
    criteria : DataFrame or None
        The criteria of every model tried, for a model made by :meth:`select`.

    Notes
    -----
    With two regimes, :math:`x` for the constant and `exog`, and :math:`z` for `common`, the three
    means are

    .. math::

        \text{jump:} \quad & x' \beta_0 \, 1(s \le c) + x' \beta_1 \, 1(s > c) + z' \delta, \\
        \text{kink:} \quad & \beta_0 \min(s - c, 0) + \beta_1 \max(s - c, 0) + (x, z)' \delta, \\
        \text{logistic:} \quad & x' \beta_0 (1 - G) + x' \beta_1 G + z' \delta,
        \qquad G = 1 / (1 + e^{-\gamma (s - c)}).

    The search for one jump or kink is exhaustive. For several it is exhaustive on as many
    candidates as a bounded cost allows, and then moves one threshold at a time over all.

    References
    ----------
    Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models.
    *Journal of Applied Econometrics* 18, 1-22.

    Hansen, B. E. (1999). Threshold effects in non-dynamic panels: estimation, testing, and
    inference. *Journal of Econometrics* 93, 345-368.

    Hansen, B. E. (2000). Sample splitting and threshold estimation. *Econometrica* 68, 575-603.

    Hansen, B. E. (2017). Regression kink with an unknown threshold. *Journal of Business &
    Economic Statistics* 35, 228-240.

    Examples
    --------
    >>> s, e = np.random.default_rng(0).standard_normal((2, 500))
    >>> fit = ThresholdRegression(np.abs(s - 0.5) + 0.05 * e, state=s, shape="kink").fit()
    >>> fit.thresholds.round(1)
    array([0.5])
    >>> fit.params.round(1).tolist()[:2]
    [-1.0, 1.0]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        state: Any,
        common: Any = None,
        shape: str = "jump",
        n_regimes: int = 2,
        thresholds: Any = None,
        trim: float = 0.15,
        grid: Any = None,
        groups: Any = None,
        entity: Any = None,
        entity_effects: bool = False,
        missing: str = "raise",
        time: Any = None,
        weights: Any = None,
        absorb: Any = None,
        regime_intercept: bool = False,
        flat: Any = None,
    ) -> None:
        if flag("regime_intercept", regime_intercept) and shape == "kink":
            raise ValueError("A kink is continuous, so `regime_intercept` needs another `shape`.")
        self.entity_effects = flag("entity_effects", entity_effects)
        labels = {"groups": groups, "entity": entity, "time": time, "weights": weights}
        variables = read_variables(
            endog,
            state,
            exog,
            common=common,
            missing=missing,
            lagged=False,
            absorb=absorb,
            date_state=True,
            **labels,
        )
        if variables.state is None:
            raise ValueError(
                "`state` must be a variable other than `endog`. For a lag of it, use ThresholdAR."
            )
        dates = variables.state.dates
        if dates is not None and thresholds is not None:
            thresholds = dates.to_numbers(thresholds, "thresholds")
        if dates is not None and not (grid is None or isinstance(grid, Integral)):
            grid = dates.to_numbers(grid, "grid")
        spec = replace(
            Specification.read(shape, n_regimes, trim, thresholds, grid).with_flat(flat),
            entity_effects=self.entity_effects,
            absorb=bool(variables.absorbed),
            regime_intercept=bool(regime_intercept),
            categories=_switches_categories(variables),
        )
        problem = ThresholdProblem.of(variables, spec, None)
        if self.entity_effects and problem.sample.entity is None:
            raise ValueError("`entity_effects` needs a panel: pass `entity`, with several labels.")
        if (
            spec.fixed_effects
            and shape != "kink"
            and not (problem.columns("exog") or regime_intercept)
        ):
            raise ValueError(
                "With `entity_effects` or `absorb` no constant switches, so `exog` is needed, or "
                "regime_intercept=True."
            )
        super().__init__(problem, ThresholdRegressionResults)

    @classmethod
    def select(
        cls,
        endog: Any,
        exog: Any = None,
        *,
        state: Any,
        max_regimes: int = 3,
        ic: str = "bic",
        progress: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        r"""Choose the number of regimes.

        Parameters
        ----------
        endog, exog, state : array_like
            As in :class:`ThresholdRegression`.
        max_regimes : int, default 3
            Try from one regime, the linear model, to so many.
        ic : {"bic", "aic", "hqic"}
            The criterion.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.
        **kwargs
            The other keyword arguments of :class:`ThresholdRegression`.

        Returns
        -------
        ThresholdRegression
            The best model. It prints the table of all, which is also its ``criteria``.

        Notes
        -----
        The criteria are those of :meth:`ThresholdAR.select`, and BIC is that of strucchange. They
        take the errors as uncorrelated, and choose too many regimes where they are not.

        Examples
        --------
        >>> nile = sm.datasets.nile.load_pandas().data
        >>> best = ThresholdRegression.select(nile["volume"], state=nile["year"])
        >>> best.n_regimes, best.fit().thresholds
        (2, array([1898.]))
        """
        largest = cls(endog, exog, state=state, **kwargs)
        max_regimes = integer("max_regimes", max_regimes, 1, MAX_REGIMES)
        return cls._best(largest, range(1), range(1), max_regimes, ic, progress)

    def _selection_notes(self) -> list[Note]:
        sample = self._problem.sample
        if self.n_regimes == 1 or not (state_is_time(sample) or sample.groups is not None):
            return []
        fact = "The criteria take the errors as uncorrelated, and otherwise find too many regimes."
        return [Note(fact, "The fit's test_regimes allows for their correlation.")]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        state: str,
        common: str | list[str] | None = None,
        groups: Any = None,
        entity: Any = None,
        subset: Any = None,
        eval_env: Any = None,
        time: Any = None,
        weights: Any = None,
        absorb: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Make a model from a formula, whose right-hand side switches.

        Parameters
        ----------
        formula : str
            The response and the switching regressors, as in ``"y ~ x + I(x**2)"``.
        data : DataFrame
            The variables.
        state : str
            A column, or an expression of columns.
        common : str or list of str, optional
            The regressors that do not switch, as a right-hand side such as ``"z + C(year)"``, or
            as a list of columns.
        groups, entity : str or array_like, optional
            A column or index level, or a label for each row. Two `groups` mean two-way clustering.
        subset, eval_env : optional
            As in statsmodels, but lags are taken before the subset.
        time, weights : str or array_like, optional
            A column or index level, or a value for each row. Lags in the formula follow `time`.
        absorb : str, list of str or array_like, optional
            The sets of fixed effects: columns or index levels, as in ``["firm", "industry:year"]``
            or ``"firm + year"``, or labels for each row.
        **kwargs
            The other keyword arguments of :class:`ThresholdRegression`.

        Returns
        -------
        ThresholdRegression
            The model. Its results' ``predict`` applies the formula to a new frame.

        Examples
        --------
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> model = ThresholdRegression.from_formula(
        ...     "invest ~ value", data, state="capital", common="capital", entity="firm",
        ...     entity_effects=True,
        ... )
        >>> model.exog_names
        ['value[0]', 'value[1]', 'capital']
        """
        framed = isinstance(entity, pd.Series) and isinstance(data, pd.DataFrame)
        if framed and isinstance(entity.name, str) and entity.equals(data.get(entity.name)):
            entity = entity.name  # So that `predict` finds it in a new frame.
        options = {"groups": groups, "entity": entity, "subset": subset, "eval_env": eval_env}
        if time is None and entity is None and _orders_rows(data, state):
            time = state
        options |= {"time": time, "weights": weights, "absorb": absorb}
        read = read_formula(formula, data, state=state, common=common, keep_state=True, **options)
        if not read.endog.formula.intercept and not (kwargs.get("entity_effects") or read.absorb):
            raise ValueError("The model always has a constant; take the `- 1` out of `formula`.")
        kwargs |= {"common": read.common, "groups": read.groups, "entity": read.entity}
        kwargs["absorb"] = read.absorb
        return cls(read.endog, read.exog, state=read.state, weights=read.weights, **kwargs)
