"""One equation of a system, as a single regression."""

from dataclasses import dataclass
from types import SimpleNamespace

from statsmodels.iolib.summary import Summary

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.report.columns import TableColumn
from sdcp_sm.report.tables import Report
from sdcp_sm.threshold.base_record import LeastSquaresRecord
from sdcp_sm.threshold.design.state_rule import StateRule
from sdcp_sm.threshold.inference.intervals import Interval, Profile
from sdcp_sm.threshold.report.tables import coefficient_tables
from sdcp_sm.threshold.results.coefficients import CoefficientResults
from sdcp_sm.threshold.var.record import SystemRecord, cautions
from sdcp_sm.threshold.var.summary import system_column


@dataclass(frozen=True, kw_only=True)
class EquationRecord(LeastSquaresRecord):
    """The part of a `system` that belongs to the equation at `position`."""

    system: SystemRecord
    position: int

    @property
    def _own(self) -> slice:
        size = self.design.terms.size
        return slice(self.position * size, (self.position + 1) * size)

    @property
    def rule(self) -> StateRule:
        """How the state follows from its variable."""
        return self.system.rule

    @property
    def response_lags(self) -> int:
        """The lags of an equation's own response among its regressors."""
        return self.system.response_lags

    @property
    def estimates(self) -> Floats:
        """The coefficients, with zero for one that is omitted."""
        return self.system.estimates[self._own]

    @property
    def coefficient_covariance(self) -> Floats:
        """Their covariance."""
        return self.system.equation_covariances[self.position]

    @property
    def undetermined(self) -> Bools:
        """The coefficients that are reported as NaN."""
        return self.system.undetermined[self._own]

    @property
    def noiseless(self) -> Bools:
        """The coefficients of a regime that is fitted exactly."""
        return self.system.noiseless[self._own]

    @property
    def df_resid(self) -> int:
        """The rows less the coefficients and the estimated thresholds."""
        return self.system.df_resid

    @property
    def profiles(self) -> list[Profile]:
        """The system's profiles."""
        return self.system.profiles

    def threshold_interval(self, j: int, alpha: float, robust: bool) -> Interval:
        """Return the system's interval of threshold `j`."""
        return self.system.threshold_interval(j, alpha, robust)

    def rsquared(self) -> float:
        """Return the share of the series' variance that is explained."""
        return float(self.system.rsquared().iloc[self.position])


class EquationResults(CoefficientResults):
    """The estimates of one equation, for its tests, ``summary_col``, maketables and stargazer."""

    _record: EquationRecord

    def __init__(self, system: SystemRecord, position: int) -> None:
        record = EquationRecord(
            system=system,
            position=position,
            estimate=system.estimate.equations[position],
            cov_type=system.cov_type,
            errors=system.errors,
        )
        model = SimpleNamespace(endog_names=str(system.series[position]), exog_names=system.labels)
        super().__init__(model, record)
        self.rsquared = record.rsquared()
        self.rsquared_adj = record.adjusted_rsquared()

    def __repr__(self) -> str:
        return f"<Equation {self.model.endog_names} of a threshold VAR>"

    def _summary(self, alpha: float) -> Summary:
        tables = coefficient_tables(self._record, alpha, self.model.endog_names)
        return Report(tables, cautions(self._record.system))

    def _table_column(self) -> TableColumn:
        return system_column(self._record.system, [self._record.position])
