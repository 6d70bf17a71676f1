"""Results of a threshold autoregression: predictions, forecasts and impulse responses."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sdcp_sm.data.options import RandomState, number
from sdcp_sm.report import canvas
from sdcp_sm.threshold.models.results import SingleEquationResults
from sdcp_sm.threshold.prediction.delta_method import ThresholdPrediction, prediction
from sdcp_sm.threshold.prediction.forecast import STATISTICS, Future, simulate_ahead
from sdcp_sm.threshold.prediction.impulse_response import (
    ALL,
    Experiment,
    impulse_responses,
    is_listed,
)
from sdcp_sm.threshold.prediction.origin import time_labels
from sdcp_sm.threshold.prediction.predict import one_step, predicted
from sdcp_sm.threshold.prediction.process import SeriesProcess
from sdcp_sm.threshold.report import plots
from sdcp_sm.threshold.report.responses import draw_responses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ThresholdARResults(SingleEquationResults):
    """The result of :meth:`ThresholdAR.fit <sdcp_sm.ThresholdAR.fit>`.

    Regimes count from 0, upwards in the state. Inference on the coefficients takes the
    thresholds of a jump as known, and allows for the estimation of a kink or a logistic.

    Attributes
    ----------
    model : ThresholdAR
        The model.
    thresholds : ndarray
        The sorted thresholds. A state equal to one, up to rounding error, is in the regime below
        it. One that the data do not identify is NaN.
    ssr : float
        The residual sum of squares.
    nobs : int
        The rows used.
    cov_type : str
        The kind of covariance behind `bse`.

    Examples
    --------
    >>> sunspots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    >>> fit = ThresholdAR(sunspots[:280], order=2, delay=2).fit()
    >>> errors = sunspots[280:] - fit.predict(sunspots[280:])
    >>> print(errors.count(), fit.impulse_response(8, shock=15, regime=0, rng=0).shape)
    29 (9, 3)
    """

    def predict(
        self,
        endog: Any = None,
        *,
        state: Any = None,
        exog: Any = None,
        common: Any = None,
        entity: Any = None,
        time: Any = None,
    ) -> pd.Series:
        """Predict each value of a series one step ahead, with the coefficients fixed.

        Parameters
        ----------
        endog : array_like, optional
            Observed values, such as data that were held out. The default is the sample.
        state, exog, common, entity : array_like, optional
            The model's other variables on the same rows. The model applies its own `delay`.
        time : array_like, optional
            The rows' dates or period numbers. A model that was given `time` needs them, unless
            they are the index.

        Returns
        -------
        Series
            The mean of each row given the rows before it. If the time of `endog` carries on
            from the model's data, they supply the first lags. A row that lacks a lag gets NaN.
        """
        new = {"endog": endog, "state": state, "exog": exog, "common": common, "entity": entity}
        new["time"] = time
        if all(value is None for value in new.values()):
            return self.fittedvalues
        return predicted(self._record, one_step(self._record, new))

    def get_prediction(
        self,
        endog: Any = None,
        *,
        state: Any = None,
        exog: Any = None,
        common: Any = None,
        entity: Any = None,
        time: Any = None,
    ) -> ThresholdPrediction:
        """Return the one-step predictions with their standard errors and intervals.

        Parameters
        ----------
        endog, state, exog, common, entity, time : array_like, optional
            As in :meth:`predict`. With no arguments, the rows are the sample's.

        Returns
        -------
        ThresholdPrediction
            With ``predicted_mean``, ``se_mean``, ``conf_int`` and ``summary_frame``, as in
            statsmodels. The threshold of a jump is taken as known.
        """
        new = {"endog": endog, "state": state, "exog": exog, "common": common, "entity": entity}
        new["time"] = time
        own = all(value is None for value in new.values())
        return prediction(self._record, None if own else one_step(self._record, new))

    def forecast(
        self,
        steps: int = 1,
        *,
        alpha: float = 0.05,
        reps: int = 10_000,
        endog: Any = None,
        state: Any = None,
        exog: Any = None,
        common: Any = None,
        time: Any = None,
        rng: RandomState = None,
    ) -> pd.DataFrame:
        """Forecast by simulating paths, with errors drawn from each regime's own residuals.

        Parameters
        ----------
        steps : int, default 1
            How far ahead.
        alpha : float, default 0.05
            One minus the probability of the intervals. They take the estimates as exact.
        reps : int, default 10000
            The number of paths: at most a million, and fewer with many steps or coefficients.
        endog : array_like, optional
            Observed values, whose last is the origin in place of the sample's last. The
            coefficients stay. If they carry on from the model's data, those supply earlier lags.
        state : array_like or "fixed", optional
            The next values of an outside state, at least ``steps - delay``; or "fixed", to hold it
            at its last value. With `endog`, the values start with those of its rows.
        exog, common : array_like, optional
            The next `steps` rows of the regressors. Dated rows are taken by their dates.
        time : array_like, optional
            The time of the rows of `endog`, as in :meth:`predict`.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            ``mean``, ``median``, ``lower`` and ``upper``, on the dates that follow the origin.
        """
        tail = number("alpha", alpha, 0, 1) / 2
        process, given = SeriesProcess.of(self._record), {"exog": exog, "common": common}
        future = Future.read(process, steps, given | {"state": state}, endog, time)
        (table,) = simulate_ahead(process, future, [0.5, tail, 1 - tail], reps, rng)
        return table.set_axis(STATISTICS, axis=1)

    def plot_forecast(
        self,
        steps: int = 12,
        *,
        reps: int = 10_000,
        endog: Any = None,
        state: Any = None,
        exog: Any = None,
        common: Any = None,
        time: Any = None,
        rng: RandomState = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a fan chart: the end of the series, then the 50, 80 and 95 % forecast intervals.

        Parameters
        ----------
        steps, reps, endog, state, exog, common, time, rng : optional
            As in :meth:`forecast`.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        process, given = SeriesProcess.of(self._record), {"exog": exog, "common": common}
        future = Future.read(process, steps, given | {"state": state}, endog, time)
        (table,) = simulate_ahead(process, future, plots.FAN_LEVELS, reps, rng)
        known = time_labels(future.origin.variables)
        return plots.draw_fan(future.origin.series[0], known, table, canvas.axes(ax))

    def impulse_response(
        self,
        steps: int = 10,
        *,
        shock: Any = 1.0,
        regime: Any = None,
        state: Any = None,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: RandomState = None,
    ) -> pd.DataFrame:
        r"""Simulate the generalised impulse response, with a band.

        Parameters
        ----------
        steps : int, default 10
            The last step. The shock comes at step 0.
        shock : float or sequence of float, default 1
            Its size and sign, in the units of the series.
        regime : int or sequence of int, optional
            Start only from the rows of this regime. The default is all rows.
        state : {"observed", "fixed"}, float or array_like, optional
            What the state does after the shock. By default the series' own lag responds to it, and
            an outside state is "observed": it follows the path that it took after each starting
            row. "fixed" keeps it where it starts. Numbers are the values of the state's variable
            from the period of the shock on; one number holds it there.
        alpha : float, default 0.05
            One minus the level of the band at each step.
        reps : int, default 10000
            The number of paths.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            ``response``, ``lower`` and ``upper`` by step. A sequence of regimes, or of shocks,
            adds a level to the index.

        Notes
        -----
        The response to a shock :math:`\delta` is

        .. math:: E[y_{t+h} \mid e_t + \delta, \omega] - E[y_{t+h} \mid e_t, \omega],

        averaged over the observed histories :math:`\omega`, with errors from each regime's own
        residuals. The regressors follow their observed paths. The band comes from 400 normal draws
        of the parameters, each with ``reps / 40`` paths; the threshold of a jump stays at its
        estimate.

        References
        ----------
        Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear
        multivariate models. *Journal of Econometrics* 74, 119-147.
        """
        process = SeriesProcess.of(self._record)
        experiment = Experiment.read(
            process, steps, ALL if regime is None else regime, shock, state
        )
        table = impulse_responses(process, experiment, alpha, reps, rng)
        single = [k for k, v in {"regime": regime, "shock": shock}.items() if not is_listed(v)]
        table.index = pd.MultiIndex.from_frame(table.index.to_frame())  # With sorted levels.
        return table.droplevel([*single, "impulse", "series"])

    def plot_impulse_response(
        self,
        steps: int = 10,
        *,
        shock: Any = 1.0,
        regime: Any = None,
        state: Any = None,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: RandomState = None,
    ) -> "Figure":
        """Draw the generalised impulse responses, with their bands.

        Parameters
        ----------
        steps, shock, state, alpha, reps, rng : optional
            As in :meth:`impulse_response`.
        regime : int, "all" or sequence of those, optional
            Start from the rows of this regime, or from all rows. The default is each in turn.

        Returns
        -------
        Figure
            A panel for each size of shock, with a line for each regime.
        """
        process, sample = SeriesProcess.of(self._record), self._record.sample
        experiment = Experiment.read(process, steps, regime, shock, state)
        table = impulse_responses(process, experiment, alpha, reps, rng, [sample.response_name])
        names = plots.legend_names(self._record)
        return draw_responses(table, names, "", alpha)
