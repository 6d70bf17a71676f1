"""Predictions, forecasts and impulse responses of a threshold VAR."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.new_rows import match_columns
from sdcp_sm.data.options import RandomState, choice, flag, number
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.threshold.prediction.forecast import STATISTICS, Future, simulate_ahead
from sdcp_sm.threshold.prediction.impulse_response import (
    ALL,
    Experiment,
    impulse_responses,
    is_listed,
)
from sdcp_sm.threshold.prediction.origin import History
from sdcp_sm.threshold.report.plots import FAN_LEVELS, legend_names
from sdcp_sm.threshold.report.responses import draw_responses
from sdcp_sm.threshold.results.least_squares import LeastSquaresResults
from sdcp_sm.threshold.var.plots import draw_fans
from sdcp_sm.threshold.var.problem import position
from sdcp_sm.threshold.var.process import SystemProcess
from sdcp_sm.threshold.var.record import SystemRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SystemDynamics(LeastSquaresResults):
    """What a fitted system says of other periods, and of shocks."""

    _record: SystemRecord

    @cached_property
    def _process(self) -> SystemProcess:
        return SystemProcess.of(self._record)

    def _warn_explosive(self, held: Sequence[int] | None) -> None:
        if message := self._process.instability(held):
            warn(message, DataWarning)

    def predict(
        self, endog: Any = None, *, state: Any = None, exog: Any = None, time: Any = None
    ) -> pd.DataFrame:
        """Predict each row of the series one step ahead, with the coefficients fixed.

        Parameters
        ----------
        endog : array_like, optional
            Observed rows, such as data that were held out. The default is the sample.
        state, exog : array_like, optional
            The model's other variables on the same rows, if it was given their values. The model
            applies its own `delay` and `window`.
        time : array_like or label, optional
            The rows' dates or period numbers. A model that was given `time` needs them, unless
            they are the index or its column.

        Returns
        -------
        DataFrame
            The mean of each row given the rows before it. If the time of `endog` carries on
            from the model's data, they supply the first lags. A row that lacks a lag gets NaN.
        """
        if endog is None and state is None and exog is None and time is None:
            return self.fittedvalues
        process, old = self._process, History(self._process.variables, self._process.series)
        derived = state is None and process.feedback is not None
        given = {"exog": match_columns(exog, "exog", old.columns("exog")), "state": []}
        if not derived:
            given["state"] = match_columns(state, "state", old.columns("state"))
        new = old.other(endog, time, given)
        recent = [new.lagged("endog", lag) for lag in range(1, process.memory + 1)]
        if derived and process.feedback is not None:
            states = process.feedback.state(recent)
        else:
            lags = range(process.delay, process.state_memory + 1)
            states = np.mean([new.lagged("state", lag)[0] for lag in lags], axis=0)
        mean = process.mean(recent, [column.values for column in new.variables.exog], states)
        mean[:, np.isnan(states)] = np.nan
        frame = pd.DataFrame(mean.T, new.variables.index, self._record.series)
        back = new.variables.source_rows
        return frame if back is None else frame.iloc[np.argsort(back)]

    def _simulate(
        self, future: Future, levels: Sequence[float], reps: int, rng: RandomState
    ) -> list[pd.DataFrame]:
        tables, held = simulate_ahead(self._process, future, levels, reps, rng), None
        if future.states is not None:
            regimes = np.unique(self._record.estimate.transition.regimes(future.states))
            held = regimes.tolist() if regimes.size == 1 else None
        self._warn_explosive(held)
        return tables

    def forecast(
        self,
        steps: int = 1,
        *,
        alpha: float = 0.05,
        reps: int = 10_000,
        endog: Any = None,
        state: Any = None,
        exog: Any = None,
        time: Any = None,
        rng: RandomState = None,
    ) -> pd.DataFrame:
        """Forecast by simulating paths, with rows of errors drawn from each regime's residuals.

        With several series, the residuals are scaled to have the covariance ``sigma_u``.

        Parameters
        ----------
        steps : int, default 1
            How far ahead.
        alpha : float, default 0.05
            One minus the probability of the intervals. They take the estimates as exact.
        reps : int, default 10000
            The number of paths: at most a million, and fewer with many steps or coefficients.
        endog : array_like, optional
            Observed rows, whose last is the origin in place of the sample's last. The
            coefficients stay. If they carry on from the model's data, those supply earlier lags.
        state : array_like or "fixed", optional
            The next values of an outside state, at least ``steps - delay``; or "fixed", to hold it
            at its last value. With `endog`, the values start with those of its rows.
        exog : array_like, optional
            The next `steps` rows of the regressors. Dated rows are taken by their dates.
        time : array_like or label, optional
            The time of the rows of `endog`, as in :meth:`predict`.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            On the dates that follow the origin, ``mean``, ``median``, ``lower`` and ``upper``, each
            with a column for each series.
        """
        tail = number("alpha", alpha, 0, 1) / 2
        future = Future.read(self._process, steps, {"state": state, "exog": exog}, endog, time)
        tables = self._simulate(future, [0.5, tail, 1 - tail], reps, rng)
        codes = np.indices((len(STATISTICS), len(tables))).reshape(2, -1)
        columns = pd.MultiIndex([STATISTICS, self._record.series], codes)
        return pd.DataFrame(np.dstack(tables).reshape(future.steps, -1), tables[0].index, columns)

    def plot_forecast(
        self,
        steps: int = 12,
        *,
        reps: int = 10_000,
        endog: Any = None,
        state: Any = None,
        exog: Any = None,
        time: Any = None,
        rng: RandomState = None,
    ) -> "Figure":
        """Draw a fan chart of each series: its end, then the 50, 80 and 95 % forecast intervals.

        Parameters
        ----------
        steps, reps, endog, state, exog, time, rng : optional
            As in :meth:`forecast`.

        Returns
        -------
        Figure
            A panel for each series.
        """
        future = Future.read(self._process, steps, {"state": state, "exog": exog}, endog, time)
        return draw_fans(future.origin, self._simulate(future, FAN_LEVELS, reps, rng))

    def _responses(
        self, experiment: Experiment, impulse: Any, scale: str, alpha: float, reps: int, rng: Any
    ) -> pd.DataFrame:
        record, labels = self._record, self._record.series
        unit = choice("scale", scale, ("sd", "unit")) == "unit"
        keys = labels if impulse is None else impulse if is_listed(impulse) else [impulse]
        impulses = list(dict.fromkeys(position(labels, key, "impulse") for key in keys))
        if not impulses:
            raise ValueError("`impulse` must not be empty.")
        regimes = [j for j in range(record.roots.size) if {j, ALL} & {*experiment.regimes}]
        if (singular := np.argwhere(record.singular[np.ix_(impulses, regimes)])).size:
            raise ValueError(
                f"{labels[impulses[singular[0, 0]]]} has no shock of its own in regime "
                f"{regimes[singular[0, 1]]}, whose covariance is singular. Choose another "
                "`impulse` or `regime`."
            )
        process = replace(self._process, unit_shocks=unit)
        experiment = replace(experiment, impulses=impulses)
        table = impulse_responses(process, experiment, alpha, reps, rng, list(labels))
        held = regimes if experiment.treatment == "fixed" else None
        if experiment.path is not None:
            reached = np.unique(record.estimate.transition.regimes(experiment.path))
            held = reached.tolist() if reached.size == 1 else None
        self._warn_explosive(held)
        return table

    def impulse_response(
        self,
        steps: int = 10,
        *,
        impulse: Any = None,
        shock: Any = 1.0,
        regime: Any = None,
        scale: str = "sd",
        state: Any = None,
        cumulative: bool = False,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: RandomState = None,
    ) -> pd.DataFrame:
        r"""Simulate the generalised responses to structural shocks, with bands.

        Parameters
        ----------
        steps : int, default 10
            The last step. The shock comes at step 0.
        impulse : label or sequence of labels, optional
            The series whose structural shock it is. The default is each in turn.
        shock : float or sequence of float, default 1
            Its size and sign.
        regime : int, "all" or sequence of those, optional
            Start from the rows of this regime, or from all rows. The default is each in turn.
        scale : {"sd", "unit"}
            A shock of size 1 is one standard deviation of the regime in which it comes, or moves
            its own series at once by one unit. Only the latter is equally large in every regime.
        state : {"observed", "fixed"}, float or array_like, optional
            What the state does after the shock. By default one that the series determine responds
            to it, and an outside one is "observed": it follows the path that it took after each
            starting row. "fixed" keeps each path in its first regime. Numbers are the values of
            the state's variable from the period of the shock on; one number holds it there.
        cumulative : bool, default False
            Sum the responses over the steps, as for the level of a series in differences.
        alpha : float, default 0.05
            One minus the level of the band at each step.
        reps : int, default 10000
            The number of paths.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            ``response``, ``lower`` and ``upper``, by regime, shock, impulse, responding series and
            step. A single `regime`, `shock` or `impulse` has no level in the index.
            ``attrs["state"]`` says what the state did.

        Notes
        -----
        With :math:`P_j` the lower Cholesky factor of :math:`\Sigma_j`, the response to a shock of
        size :math:`\delta` to series :math:`i` in regime :math:`j` is

        .. math:: E[y_{t+h} \mid e_t + \delta P_j \iota_i, \omega] - E[y_{t+h} \mid e_t, \omega],

        averaged over the regime's observed histories :math:`\omega`, with errors from each regime's
        own residuals. So a shock moves at once only its own series and those after it. Regressors
        follow their observed paths.

        The band comes from 400 draws of the parameters, each with ``reps / 40`` paths. A draw takes
        the thresholds in proportion to their profile likelihood; then, at those, the coefficients
        from their normal law with the HC2 covariance, and each :math:`\Sigma_j` by the Bayesian
        bootstrap. It has no correction for the bias of least squares: with 200 rows and an outside
        state, a 95 % band covers about 88 % at step 4, and less in a persistent regime.

        References
        ----------
        Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear
        multivariate models. *Journal of Econometrics* 74, 119-147.
        """
        experiment = Experiment.read(self._process, steps, regime, shock, state)
        experiment = replace(experiment, cumulative=flag("cumulative", cumulative))
        table = self._responses(experiment, impulse, scale, alpha, reps, rng)
        cases = {"regime": regime, "shock": shock, "impulse": impulse}
        return table.droplevel([k for k, v in cases.items() if v is not None and not is_listed(v)])

    def plot_impulse_response(
        self,
        steps: int = 10,
        *,
        impulse: Any = None,
        shock: Any = 1.0,
        regime: Any = None,
        scale: str = "sd",
        state: Any = None,
        cumulative: bool = False,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: RandomState = None,
    ) -> "Figure":
        """Draw the generalised impulse responses as a grid, with their bands.

        Parameters
        ----------
        steps, impulse, shock, regime, scale, state, cumulative, alpha, reps, rng : optional
            As in :meth:`impulse_response`.

        Returns
        -------
        Figure
            A row for each responding series, a column for each impulse and size of shock, and a
            line for each regime.
        """
        experiment = Experiment.read(self._process, steps, regime, shock, state)
        experiment = replace(experiment, cumulative=flag("cumulative", cumulative))
        table = self._responses(experiment, impulse, scale, alpha, reps, rng)
        unit = " s.d." * (scale == "sd")
        return draw_responses(table, legend_names(self._record), unit, alpha, cumulative)
