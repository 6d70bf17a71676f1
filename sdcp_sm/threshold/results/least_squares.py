"""What every threshold model that is fitted by least squares has."""

from typing import Any

from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.results.thresholds import ThresholdResults


class LeastSquaresResults(ThresholdResults):
    """The measures of fit."""

    _record: LeastSquaresRecord

    def __init__(self, model: Any, record: LeastSquaresRecord) -> None:
        super().__init__(model, record)
        self.ssr = record.estimate.ssr

    @property
    def rsquared(self) -> Any:
        """The share of the response's weighted variance that the fit and any effects explain.

        A system has a Series, by equation.
        """
        return self._record.rsquared()

    @property
    def rsquared_adj(self) -> Any:
        """``1 - (1 - rsquared) (nobs - 1) / df_resid``."""
        return self._record.adjusted_rsquared()

    @property
    def df_resid(self) -> int:
        """The rows less one equation's coefficients, effects, estimated thresholds and speeds."""
        return self._record.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, with one variance, or covariance matrix, for all regimes."""
        return self._record.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts every estimated parameter, and the errors' covariance."""
        return self._record.estimate.criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._record.estimate.criteria["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion."""
        return self._record.estimate.criteria["hqic"]
