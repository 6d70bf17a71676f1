"""Checks on a change-point test: its power, its bandwidth, and rival tests and models."""

from typing import Any

import pandas as pd

from sdcp_sm.changepoint import comparison, diagnostics
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.options import RandomState, number
from sdcp_sm.threshold.models.ar_results import ThresholdARResults
from sdcp_sm.threshold.models.tsay import TsayResult


class RobustnessChecks:
    """The diagnostics and comparisons of :class:`~sdcp_sm.ChangePointResults`."""

    _record: ChangePointRecord

    def detectable_jump(self, power: float = 0.8) -> pd.Series:
        """Return the smallest jump that the test would find, at each state of the grid.

        Parameters
        ----------
        power : float, default 0.8
            The chance of finding it, at this fit's bandwidth.

        Returns
        -------
        Series
            ``(critical_value + normal quantile of power) * bse``, in the units of `params`. With
            `curvature`, twice the worst bias is added.
        """
        sizes = self._record.detectable_jump(number("power", power, 0.05, 1))
        states = pd.Index(self._record.states(self._record.scan.grid), name="state", copy=True)
        return pd.Series(sizes, states, name="detectable jump")

    def bandwidth_sensitivity(self, bandwidths: Any = None) -> pd.DataFrame:
        """Repeat the test at other bandwidths.

        A fit with plain jumps, a season or a transformed state keeps those, and only the kernel
        scan's bandwidth changes.

        Parameters
        ----------
        bandwidths : array_like, optional
            In the state's units. The default is seven, from half to twice this fit's.

        Returns
        -------
        DataFrame
            By bandwidth: ``statistic``, ``critical_value``, ``pvalue``, ``change_points``, and
            ``error`` where there is no test. The least of these p-values is not a p-value.
        """
        return diagnostics.sensitivity(self._record, bandwidths)

    def test_tsay(self, start: int | None = None) -> TsayResult:
        """Run Tsay's test on this sample, with the state and the controls as regressors.

        Parameters
        ----------
        start : int, optional
            As in :func:`tsay_test`.

        Returns
        -------
        TsayResult
            The test of linearity. For the median, it is run on the pseudo-observations.
        """
        return comparison.tsay(self._record, start)

    def compare_threshold(
        self, *, trim: float = 0.15, reps: int = 2000, rng: RandomState = None
    ) -> pd.DataFrame:
        """Set this test beside Tsay's and Hansen's, on the same sample.

        Parameters
        ----------
        trim, reps : optional
            As in :func:`hansen_test`.
        rng : int or Generator, optional
            For Hansen's bootstrap. The default follows from the fit's.

        Returns
        -------
        DataFrame
            Each test's ``null``, ``statistic``, ``pvalue``, ``threshold`` and ``method``. The
            row ``"Cui-Yang-Zhou"`` is this fit, whichever ``method`` it used, with its strongest
            change point. A test that cannot be run gives NaN, and a warning. For the median, all
            three are run on its pseudo-observations.

        Examples
        --------
        >>> spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
        >>> res = ChangePointModel(spots, delay=2, lags=2).fit(rng=0)
        >>> (res.compare_threshold()["pvalue"] < 0.05).tolist()
        [False, True, True]
        """
        record = self._record.with_clusters()
        table = comparison.table(record, trim, reps, record.seed if rng is None else rng)
        return table.assign(method=[record.settings.method, "arranged autoregression", "sup-F"])

    def compare_shapes(self, *, trim: float | None = None) -> pd.DataFrame:
        """Fit a line, a kink, a logistic transition and a jump to this fit's own sample.

        Parameters
        ----------
        trim : float, optional
            The least share of the rows on each side of a threshold. The default is 0.15, or less
            if a change point lies further out.

        Returns
        -------
        DataFrame
            Rows ``"linear"``, ``"kink"``, ``"logistic"`` and ``"jump"``, with ``ssr``, ``bic``,
            ``aic``, ``n_params``, ``threshold`` and ``speed``. The controls keep one slope. The
            criteria take the errors as independent. :meth:`plot_shapes` draws the four. They are
            fitted to what was tested: the response less any season or, for the volatility, the
            scaled absolute residuals and, for the median, its pseudo-observations.

        Examples
        --------
        >>> x, e = np.random.default_rng(0).standard_normal((2, 800))
        >>> res = ChangePointModel(np.abs(x) + 0.5 * e, state=x).fit(rng=0)
        >>> res.compare_shapes()["bic"].idxmin()
        'kink'
        """
        return comparison.shapes_table(self._record, comparison.fit_shapes(self._record, trim))

    def to_threshold_ar(self, order: int | None = None) -> ThresholdARResults:
        """Fit a threshold autoregression that switches at the change points.

        Parameters
        ----------
        order : int, optional
            The default is the longest lag of `endog` in this model.

        Returns
        -------
        ThresholdARResults
            The fit, in levels, with this model's state, delay and regressors. It is by least
            squares, so of the mean, whatever this fit's target.
        """
        return comparison.threshold_ar(self._record, order)
