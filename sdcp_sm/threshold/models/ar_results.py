"""Results of a threshold autoregression: predictions, forecasts and impulse responses."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sdcp_sm.data.options import RandomState
from sdcp_sm.threshold.models.results import SingleEquationResults
from sdcp_sm.threshold.prediction.delta_method import ThresholdPrediction, prediction
from sdcp_sm.threshold.prediction.impulse_response import (
    ALL,
    is_listed,
)
from sdcp_sm.threshold.prediction.predict import one_step, predicted
from sdcp_sm.threshold.prediction.process import SeriesProcess
from sdcp_sm.threshold.record import ThresholdRecord
from sdcp_sm.threshold.results.dynamics import LaggedResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThresholdARResults(SingleEquationResults, LaggedResults):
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

    _record: ThresholdRecord

    def _make_process(self) -> SeriesProcess:
        return SeriesProcess(self._record)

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
            The model's other variables on the same rows. The model applies its own `delay` and
            `window`.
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

    def impulse_response(
        self,
        steps: int = 10,
        *,
        shock: Any = 1.0,
        impulse: Any = None,
        regime: Any = None,
        scale: str = "unit",
        state: Any = None,
        cumulative: bool = False,
        difference: bool = False,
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
            Its size and sign, in the unit that `scale` sets.
        impulse : label, optional
            The series itself, as in :meth:`ThresholdVARResults.impulse_response`.
        regime : int or sequence of int, optional
            Start only from the rows of this regime. The default is all rows or, with
            `difference`, each regime in turn.
        scale : {"unit", "sd"}
            A shock of size 1 is one unit of the series, or one standard deviation of the errors
            of the regime in which it comes.
        state : {"observed", "fixed"}, float or array_like, optional
            What the state does after the shock. By default one that the series determines responds
            to it, and an outside one is "observed": it follows the path that it took after each
            starting row. "fixed" keeps it where it starts. Numbers are the values of the state's
            variable from the period of the shock on; one number holds it there.
        cumulative : bool, default False
            Sum the responses over the steps, as for the level of a series in differences.
        difference : bool, default False
            Return the response of each later `regime` less that of the first, labelled as in
            ``"1 - 0"``, with a band of its own.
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
        if regime is None and not difference:
            regime = ALL
        experiment = self._experiment(
            steps,
            regime,
            shock,
            state,
            impulse=impulse,
            cumulative=cumulative,
            difference=difference,
        )
        table = self._responses(experiment, scale, alpha, reps, rng)
        cases = {"regime": experiment.regimes if difference else regime, "shock": shock}
        single = [name for name, value in cases.items() if not is_listed(value)]
        table.index = pd.MultiIndex.from_frame(table.index.to_frame())  # With sorted levels.
        return table.droplevel([*single, "impulse", "series"])

    def plot_impulse_response(
        self,
        steps: int = 10,
        *,
        shock: Any = 1.0,
        impulse: Any = None,
        regime: Any = None,
        scale: str = "unit",
        state: Any = None,
        cumulative: bool = False,
        difference: bool = False,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: RandomState = None,
    ) -> "Figure":
        """Draw the generalised impulse responses, with their bands.

        Parameters
        ----------
        steps, shock, impulse, scale, state, cumulative, difference, alpha, reps, rng : optional
            As in :meth:`impulse_response`.
        regime : int, "all" or sequence of those, optional
            Start from the rows of this regime, or from all rows. The default is each in turn.

        Returns
        -------
        Figure
            A panel for each size of shock, with a line for each regime.
        """
        experiment = self._experiment(
            steps,
            regime,
            shock,
            state,
            impulse=impulse,
            cumulative=cumulative,
            difference=difference,
        )
        return self._draw_responses(experiment, scale, alpha, reps, rng)
