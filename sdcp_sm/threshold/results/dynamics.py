"""Forecasts and impulse responses, for any model that lags its series."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.options import RandomState, choice, flag, number
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.cautions import warn_of
from sdcp_sm.threshold.design.system import position
from sdcp_sm.threshold.prediction.forecast import STATISTICS, Future, simulate_ahead
from sdcp_sm.threshold.prediction.impulse_response import (
    ALL,
    Experiment,
    impulse_responses,
    is_listed,
)
from sdcp_sm.threshold.prediction.origin import time_labels
from sdcp_sm.threshold.prediction.process import FittedProcess
from sdcp_sm.threshold.prediction.stability import Stability
from sdcp_sm.threshold.report.fans import FAN_LEVELS, draw_fans
from sdcp_sm.threshold.report.plots import legend_names
from sdcp_sm.threshold.report.responses import draw_responses
from sdcp_sm.threshold.results.least_squares import LeastSquaresResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LaggedResults(LeastSquaresResults):
    """What a fit says of later periods, and of shocks. A subclass has ``_make_process``."""

    def _make_process(self) -> FittedProcess:
        raise NotImplementedError

    @cached_property
    def _process(self) -> FittedProcess:
        return self._make_process()

    @cached_property
    def _stability(self) -> Stability:
        return Stability(self._process)

    def _held_regime(self, states: Floats | None) -> list[int] | None:
        """Return the one regime that given states never leave, if there is one."""
        if states is None:
            return None
        regimes = np.unique(self._record.regimes(states))
        return regimes.tolist() if regimes.size == 1 else None

    def _simulate(
        self, future: Future, levels: Sequence[float], reps: int, rng: RandomState
    ) -> list[pd.DataFrame]:
        tables = simulate_ahead(self._process, future, levels, reps, rng)
        warn_of(self._stability.cautions(self._held_regime(future.states)))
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
        common: Any = None,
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
        exog, common : array_like, optional
            The next `steps` rows of the regressors. Dated rows are taken by their dates.
        time : array_like or label, optional
            The time of the rows of `endog`, as in :meth:`predict`.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            On the dates that follow the origin, ``mean``, ``median``, ``lower`` and ``upper``. In
            a system each has a column for each series.
        """
        tail = number("alpha", alpha, 0, 1) / 2
        given = {"exog": exog, "common": common, "state": state}
        future = Future.read(self._process, steps, given, endog, time)
        tables = self._simulate(future, [0.5, tail, 1 - tail], reps, rng)
        if self._record.sample.response.ndim == 1:
            return tables[0].set_axis(STATISTICS, axis=1)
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
        common: Any = None,
        time: Any = None,
        rng: RandomState = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a fan chart of each series: its end, then the 50, 80 and 95 % forecast intervals.

        Parameters
        ----------
        steps, reps, endog, state, exog, common, time, rng : optional
            As in :meth:`forecast`.
        ax : Axes, optional
            Where to draw a single series. The default is a new figure.

        Returns
        -------
        Figure
            A panel for each series.
        """
        given = {"exog": exog, "common": common, "state": state}
        future = Future.read(self._process, steps, given, endog, time)
        tables = self._simulate(future, FAN_LEVELS, reps, rng)
        return draw_fans(future.origin.series, time_labels(future.origin.variables), tables, ax)

    def _experiment(
        self,
        steps: int,
        regime: Any,
        shock: Any,
        state: Any,
        *,
        impulse: Any,
        cumulative: bool,
        difference: bool,
    ) -> Experiment:
        """Check the options of an impulse response."""
        process = self._process
        experiment = Experiment.read(process, steps, regime, shock, state)
        if flag("difference", difference) and len(set(experiment.regimes)) < 2:
            raise ValueError("`difference` compares regimes, so it needs at least two in `regime`.")
        labels = self._record.series
        keys = labels if impulse is None else impulse if is_listed(impulse) else [impulse]
        impulses = list(dict.fromkeys(position(labels, key, "impulse") for key in keys))
        if not impulses:
            raise ValueError("`impulse` must not be empty.")
        cumulative = flag("cumulative", cumulative)
        return replace(experiment, impulses=impulses, cumulative=cumulative, difference=difference)

    def _responses(
        self, experiment: Experiment, scale: str, alpha: float, reps: int, rng: RandomState
    ) -> pd.DataFrame:
        """Run an experiment, and warn if its paths explode."""
        unit = choice("scale", scale, ("sd", "unit")) == "unit"
        process = replace(self._process, unit_shocks=unit)
        every = range(self._record.thresholds.size + 1)
        regimes = [j for j in every if {j, ALL} & {*experiment.regimes}]
        singular = np.argwhere(process.singular[np.ix_(experiment.impulses, regimes)])
        if singular.size:
            name = self._record.series[experiment.impulses[singular[0, 0]]]
            raise ValueError(
                f"{name} has no shock of its own in "
                f"regime {regimes[singular[0, 1]]}, whose covariance is singular. Choose another "
                "`impulse` or `regime`."
            )
        table = impulse_responses(process, experiment, alpha, reps, rng)
        held = regimes if experiment.treatment == "fixed" else self._held_regime(experiment.path)
        warn_of(self._stability.cautions(held))
        return table

    def _draw_responses(
        self, experiment: Experiment, scale: str, alpha: float, reps: int, rng: RandomState
    ) -> "Figure":
        table = self._responses(experiment, scale, alpha, reps, rng)
        names: dict[Any, str] = {ALL: "all rows", **dict(enumerate(legend_names(self._record)))}
        kind = "cumulative responses" if experiment.cumulative else "responses"
        if experiment.difference:
            first, *others = (names[each].strip() for each in experiment.regimes)
            pairs = zip(experiment.regime_labels, others, strict=True)
            names = {label: f"({other}) less ({first})" for label, other in pairs}
            kind = f"differences of {kind}"
        return draw_responses(table, names, " s.d." if scale == "sd" else "", alpha, kind)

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
        difference: bool = False,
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
        difference : bool, default False
            Return the response of each later `regime` less that of the first, labelled as in
            ``"1 - 0"``, with a band of its own. The regimes differ at a step where it excludes
            zero. With ``scale="sd"`` the difference includes that in the size of their shocks.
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
        state, a 95 % band covers about 88 % at step 4, and less in a persistent regime. The
        band of a difference takes both regimes' responses from the same draws. It takes for granted
        that there are regimes, which is a question for ``test_regimes``.

        References
        ----------
        Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear
        multivariate models. *Journal of Econometrics* 74, 119-147.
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
        table = self._responses(experiment, scale, alpha, reps, rng)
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
        difference: bool = False,
        alpha: float = 0.05,
        reps: int = 10_000,
        rng: RandomState = None,
    ) -> "Figure":
        """Draw the generalised impulse responses as a grid, with their bands.

        Parameters
        ----------
        steps, impulse, shock, regime, scale, state, cumulative, difference : optional
            As in :meth:`impulse_response`.
        alpha, reps, rng : optional
            As in :meth:`impulse_response`.

        Returns
        -------
        Figure
            A row for each responding series, a column for each impulse and size of shock, and a
            line for each regime.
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
