"""The thresholds and regimes of any threshold fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.options import flag, number
from sdcp_sm.threshold.base_record import RegimeRecord
from sdcp_sm.threshold.results.coefficients import CoefficientResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ThresholdResults(CoefficientResults):
    """The thresholds, their intervals, and the rows' regimes. A subclass has ``_draw``."""

    def __init__(self, model: Any, record: RegimeRecord) -> None:
        super().__init__(model, record)
        self.thresholds = record.as_states(record.reported_thresholds)

    def _draw(self, alpha: float) -> "Figure":
        raise NotImplementedError

    def _level(self, alpha: float, robust: bool | None) -> tuple[float, bool]:
        robust = self._record.robust if robust is None else flag("robust", robust)
        return number("alpha", alpha, 0, 1), robust

    @property
    def threshold_bse(self) -> Any:
        """The standard error of each threshold of a kink or a logistic transition.

        It is NaN for a known threshold, and for a jump, whose estimate is not normal. With dates
        as the state it is a duration.
        """
        dates = self._record.sample.state_dates
        errors = self._record.threshold_bse
        return errors if dates is None else dates.to_timedeltas(errors)

    def threshold_conf_int(self, alpha: float = 0.05, *, robust: bool | None = None) -> Any:
        r"""Return an interval for each estimated threshold, by inverting a test.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        robust : bool, optional
            Allow for heteroskedasticity, and for the fit's clusters or serial correlation. The
            default is to do so unless `cov_type` is "nonrobust". A GMM fit always does.

        Returns
        -------
        ndarray
            A row of (lower, upper) for each threshold. They are dates if the state is.

        Notes
        -----
        With :math:`S(c)` the least sum of squares at threshold :math:`c`, over the coefficients
        and the other thresholds, the interval spans the values with

        .. math:: n \frac{S(c) - S(\hat c)}{S(\hat c)} \le \eta^2 q.

        For a jump :math:`q = -2 \log(1 - \sqrt{1 - \alpha})`, and the interval ends at the next
        observed state, since every threshold short of that gives the same fit. So that end is
        open: with dates, the last date of the regime lies before it. For the other
        shapes :math:`q` is a chi-square quantile, and the Wald interval is spanned too. The
        ratio of variances :math:`\eta^2` is 1 unless `robust`.

        A system of :math:`m` series has :math:`S = \det(E' E)^{1/m}`, and :math:`n m` for
        :math:`n`. Its :math:`\eta^2` is the larger of the two sides', from jackknife residuals.

        In a dynamic panel the interval spans the thresholds whose GMM distance
        :math:`J(c) - J(\hat c)` is at most the quantile of its draws from the fit at :math:`c`.
        The statistic and the grid are Gong and Seo's. The draws are not: they give each entity's
        moments a random sign, and raise their variance by Windmeijer's factor, in place of
        estimating the weight anew.

        References
        ----------
        Hansen, B. E. (2000). Sample splitting and threshold estimation. *Econometrica* 68,
        575-603.

        Gong, W. and Seo, M. H. (2022). Bootstraps for dynamic panel threshold models.
        arXiv:2211.04027.
        """
        record = self._record
        alpha, robust = self._level(alpha, robust)
        if record.design.spec.thresholds is not None:
            raise ValueError("The `thresholds` were given, not estimated, so have no interval.")
        found = [record.threshold_interval(j, alpha, robust) for j in range(record.thresholds.size)]
        lower = record.as_states(np.array([each.lower for each in found]))
        upper = record.as_states(np.array([each.upper for each in found]), "up")
        kind = float if record.sample.state_dates is None else object
        return np.column_stack([lower.astype(kind), upper.astype(kind)])

    @property
    def regimes(self) -> pd.Series:
        """The regime of each row: the number of thresholds below its state."""
        sample = self._record.sample
        return sample.series(self._record.regimes(sample.state), "regime")

    @property
    def resid(self) -> Any:
        """The residuals. A system has a column for each series."""
        return self._record.by_row(self._record.residuals, "resid")

    @property
    def fittedvalues(self) -> Any:
        """The response less `resid`: the fit, with any fixed effects."""
        record = self._record
        return record.by_row(record.sample.response.T - record.residuals, "fitted")

    def plot(self, alpha: float = 0.05) -> "Figure":
        """Draw the test that each estimated threshold's interval inverts, above the regimes.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals and bands.

        Returns
        -------
        Figure
            Of a large sample 5,000 rows are drawn.

        Notes
        -----
        One equation is drawn along its state. The fit holds the other regressors at their means,
        and the points are that fit plus the residuals. With dates as the state, the actual and the
        fitted values are drawn. A system is drawn over time, with each row marked by its regime.
        A dynamic panel shows each slope that changes.
        """
        return self._draw(number("alpha", alpha, 0, 1))
