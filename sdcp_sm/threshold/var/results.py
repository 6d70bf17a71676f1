"""Results of a threshold VAR: estimates, tests and reports."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.options import RandomState, flag
from sdcp_sm.report.columns import TableColumn
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.regime_test import HansenResult
from sdcp_sm.threshold.var.dynamics import SystemDynamics
from sdcp_sm.threshold.var.equation import EquationResults
from sdcp_sm.threshold.var.plots import draw_system
from sdcp_sm.threshold.var.regime_test import test_system
from sdcp_sm.threshold.var.summary import system_column, system_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThresholdVARResults(SystemDynamics):
    """The result of :meth:`ThresholdVAR.fit <sdcp_sm.ThresholdVAR.fit>`.

    Regimes count from 0, upwards in the state. As in statsmodels' VAR, tables of coefficients have
    a column for each equation. Inference on them takes the thresholds as known.

    Attributes
    ----------
    model : ThresholdVAR
        The model.
    thresholds : ndarray
        The sorted thresholds. A state equal to one, up to rounding error, is in the regime below.
    ssr : float
        The residual sum of squares, totalled over the equations.
    nobs : int
        The rows used.
    cov_type : str
        The kind of covariance behind `bse`.

    Examples
    --------
    >>> macro = sm.datasets.macrodata.load_pandas().data
    >>> fit = ThresholdVAR(macro[["unemp", "infl"]], order=2).fit()
    >>> fit.forecast(4, rng=0)["mean"].shape
    (4, 2)
    >>> fit.impulse_response(8, impulse="unemp", reps=400, rng=0).index.names
    FrozenList(['regime', 'series', 'step'])
    """

    def __repr__(self) -> str:
        record = self._record
        return (
            f"<ThresholdVARResults: {len(record.series)} series, {self.nobs} observations, "
            f"thresholds {[float(f'{c:.4g}') for c in self.thresholds]} in "
            f"{record.sample.state_name}>"
        )

    @property
    def sigma_u(self) -> pd.DataFrame:
        """The errors' covariance in each regime: ``sigma_u.loc[j]`` is ``E' E / (n - k)`` there."""
        labels = self._record.series
        parts = [pd.DataFrame(each, labels, labels) for each in self._record.covariances]
        return pd.concat(dict(enumerate(parts)), names=["regime", "series"])

    @property
    def equations(self) -> dict[Any, EquationResults]:
        """The estimates of each equation, by its series, as those of a single regression.

        Each is a column for maketables, stargazer or statsmodels' ``summary_col``, as in
        ``summary_col(list(fit.equations.values()))``. Its ``summary()`` has the ratios, p-values
        and intervals, and its ``t_test`` and ``wald_test`` take the terms' own names.
        """
        record = self._record
        return {name: EquationResults(record, i) for i, name in enumerate(record.series)}

    def test_regimes(
        self,
        reps: int = 2000,
        rng: RandomState = None,
        *,
        recursive: bool = True,
        progress: bool | None = None,
        bootstrap: str | Multipliers | None = None,
    ) -> HansenResult:
        r"""Test the model with one regime fewer against this one.

        Parameters
        ----------
        reps : int, default 2000
            Bootstrap draws, at most a million.
        rng : int or Generator, optional
            The source of randomness.
        recursive : bool, default True
            Correct the bootstrap for persistent series. Without that, one series has the p-value
            of :class:`ThresholdAR`.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.
        bootstrap : str or Multipliers, optional
            The law of the multipliers, or its registered name, such as "mammen" or "webb". They
            take the place of the test's own, under any covariance and at any size of sample.

        Returns
        -------
        HansenResult
            The ``statistic`` and its ``pvalue``.

        Notes
        -----
        With :math:`m` series, let :math:`S_0` be the least :math:`\det(E' E)^{1/m}` with one regime
        fewer, and :math:`S_1` the least with a threshold added to that model's own.

        .. math:: F = n m (S_0 - S_1) / S_1

        The likelihood ratio is :math:`n m \log(1 + F / (n m))`, and has the same p-value. The
        bootstrap keeps the regressors and the smaller model's thresholds, and gives each row of
        that model's residuals one random sign. So it tests the coefficients alone, and allows the
        covariance to vary. Known thresholds are tested one by one where they stand, and the largest
        p-value is returned.

        With persistent series that bootstrap rejects too often. So up to 400 samples are generated
        from the smaller model, and the draws are multiplied by a Bartlett factor, if it is above
        one: the geometric mean of those samples' statistics over that of their own draws.

        References
        ----------
        Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under the null
        hypothesis. *Econometrica* 64, 413-430.
        """
        draws = BootstrapOptions.read("F", reps, rng, bootstrap)
        problem = self._record.problem if flag("recursive", recursive) else None
        with progress_bar(progress) as report:
            return test_system(problem, self._record.estimate, draws, report)

    def _summary(self, alpha: float) -> Summary:
        return system_summary(self._process, alpha)

    def _table_column(self) -> TableColumn:
        return system_column(self._record, range(len(self._record.series)))

    def _draw(self, alpha: float) -> "Figure":
        return draw_system(self._record, alpha)
