"""What the results, tables and plots read of any threshold fit.

A model's record supplies the abstract members, and overrides a default where it knows better.
The coefficients of a system are laid end to end, equation by equation.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.report.notation import figure
from sdcp_sm.report.notes import Note
from sdcp_sm.report.time_axis import date_figures, date_places
from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.threshold.design.constants import DIAGNOSTIC_LAGS
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.state_rule import StateRule
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.error_model import ErrorCovariance
from sdcp_sm.threshold.inference.intervals import Interval, Profile, quantile
from sdcp_sm.threshold.inference.residual_tests import TimedValues


@dataclass(frozen=True, kw_only=True)
class RegimeRecord(ABC):
    """Coefficients by regime, their covariance, and the thresholds between the regimes."""

    cov_type: str

    #: What the `profiles` measure.
    criterion = "likelihood ratio"

    # The rows and the regimes

    @property
    @abstractmethod
    def design(self) -> Design:
        """The arranged rows, and the terms of one equation."""

    @property
    @abstractmethod
    def sample(self) -> Sample:
        """The rows that have a residual."""

    @property
    @abstractmethod
    def transition(self) -> Transition:
        """How one regime gives way to the next."""

    @property
    @abstractmethod
    def residuals(self) -> Floats:
        """The residuals, in the data's units and the sample's order. A system has a row each."""

    @property
    def thresholds(self) -> Floats:
        """The thresholds, in increasing order."""
        return self.transition.thresholds

    @property
    def reported_thresholds(self) -> Floats:
        """The thresholds, with NaN for any that is not identified."""
        return self.thresholds.copy()

    def regimes(self, state: Floats) -> Ints:
        """Return the regime of each state."""
        return self.transition.regimes(state)

    @cached_property
    def regime_sizes(self) -> Ints:
        """The rows of each regime."""
        return np.bincount(self.regimes(self.sample.state), minlength=self.thresholds.size + 1)

    @cached_property
    def state_scale(self) -> float:
        """The state's mean distance from its median."""
        state = self.design.data.state
        return float(np.abs(state - state[state.size // 2]).mean())

    def state_figures(self, values: Iterable[float]) -> list[str]:
        """Format thresholds: to the digits of the state's spread, or as dates."""
        dates = self.sample.state_dates
        if dates is None:
            return [figure(value, self.state_scale) for value in values]
        return date_figures(dates, np.array(list(values), dtype=float), self.design.data.state)

    def as_states(self, values: Floats, rounding: Literal["up", "down"] = "down") -> Any:
        """Return thresholds in the state's own type: as they are, or as dates."""
        dates = self.sample.state_dates
        return values if dates is None else dates.to_dates(values, rounding)

    def on_axis(self, values: Any) -> Any:
        """Return states as an axis takes them."""
        dates = self.sample.state_dates
        return values if dates is None else date_places(dates, values, self.design.data.state)

    def by_row(self, values: Floats, name: str) -> Any:
        """Label values that are laid out as the `residuals`."""
        return self.sample.series(values.copy(), name)

    # The coefficients

    @property
    @abstractmethod
    def estimates(self) -> Floats:
        """The coefficients, with zero for one that is omitted."""

    @property
    @abstractmethod
    def coefficient_covariance(self) -> Floats:
        """Their covariance."""

    @property
    def positive_covariance(self) -> Floats | None:
        """What stands in for it, if it may give a combination a negative variance."""
        return None

    @property
    def reported_terms(self) -> Bools:
        """The terms of the design that have a coefficient."""
        return np.ones(self.design.terms.size, dtype=bool)

    @property
    def term_names(self) -> list[str]:
        """The regressor of each coefficient of one equation."""
        return [self.design.names[p] for p in np.flatnonzero(self.reported_terms)]

    @property
    def term_regimes(self) -> Ints:
        """The regime of each coefficient of one equation."""
        return self.design.terms.regimes[self.reported_terms]

    @property
    def labels(self) -> list[str]:
        """The names of one equation's coefficients."""
        labels = self.design.labels
        return [labels[p] for p in np.flatnonzero(self.reported_terms)]

    @property
    def index(self) -> pd.Index:
        """The labels of all the coefficients."""
        return pd.Index(self.labels)

    @property
    def spellings(self) -> list[list[str]]:
        """The ways in which a restriction may name all the coefficients."""
        return [self.labels]

    def by_coefficient(self, values: Any) -> Any:
        """Label one value for each coefficient."""
        return pd.Series(np.array(values), self.index)

    @property
    def undetermined(self) -> Bools:
        """The coefficients that are reported as NaN."""
        return np.zeros(self.estimates.size, dtype=bool)

    @property
    def without_variance(self) -> Bools:
        """The coefficients whose variance is not identified."""
        return self.undetermined

    @property
    def noiseless(self) -> Bools:
        """The coefficients whose errors are rounding error, as their regime is fitted exactly."""
        return np.zeros(self.estimates.size, dtype=bool)

    @property
    def exact(self) -> bool:
        """Whether all the residuals are rounding error."""
        return False

    @property
    def params(self) -> Floats:
        """The coefficients, with NaN for any that the data do not determine."""
        return np.where(self.undetermined, np.nan, self.estimates)

    @property
    def bse(self) -> Floats:
        """Their standard errors."""
        variances = np.diag(self.coefficient_covariance).clip(min=0)
        return np.where(self.without_variance, np.nan, np.sqrt(variances))

    @property
    def df_resid(self) -> int:
        """The rows less the parameters of one equation."""
        return self.sample.nobs - len(self.labels) - self.design.spec.estimated

    @property
    def df_inference(self) -> float:
        """The textbook degrees of freedom of a t ratio. At infinity it is normal."""
        return np.inf

    @property
    def corrects_small_samples(self) -> bool:
        """Whether each test has degrees of freedom of its own."""
        return False

    def df_test(self, r: Floats) -> float:
        """Return the degrees of freedom of the estimated variance of ``R b``."""
        return self.df_inference

    @cached_property
    def df_params(self) -> Floats:
        """The degrees of freedom of each coefficient's t ratio."""
        return np.array([self.df_test(row[None]) for row in np.eye(self.estimates.size)])

    @property
    def ratio_name(self) -> str:
        """The name of a coefficient's ratio, by its distribution."""
        return "z" if np.isinf(self.df_params).all() else "t"

    def untestable(self, r: Floats) -> Note | None:
        """Say why the restrictions ``R b`` have no test, if they have none."""
        rest = np.where(self.noiseless, 0.0, r)
        lost = self.noiseless.any() and np.linalg.matrix_rank(rest) < np.linalg.matrix_rank(r)
        return exact_regime("the restriction") if lost else None

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient with its error, ratio, p-value and interval."""
        params = self.params
        bse = self.bse
        df = self.df_params
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = params / np.where(self.noiseless, np.nan, bse)
        sizes = np.abs(ratios)
        tails = stats.norm.sf(sizes) if np.isinf(df).all() else stats.t.sf(sizes, df)
        margin = quantile(alpha, df) * bse
        columns = {
            "params": params,
            "bse": bse,
            "tvalues": ratios,
            "pvalues": 2 * tails,
            "lower": params - margin,
            "upper": params + margin,
        }
        return pd.DataFrame(columns, self.index)

    # The thresholds

    @property
    @abstractmethod
    def profiles(self) -> list[Profile]:
        """The `criterion` along each threshold."""

    @abstractmethod
    def threshold_interval(self, j: int, alpha: float, robust: bool) -> Interval:
        """Return the interval of threshold `j`."""

    def profile_critical(self, j: int, alpha: float) -> Floats | float:
        """Return the critical value of profile `j`: one number, or one for each of its values."""
        return self.threshold_interval(j, alpha, self.robust).critical

    def threshold_intervals(self, alpha: float) -> list[Interval]:
        """Return the interval of each estimated threshold."""
        places = range(self.design.spec.estimated)
        return [self.threshold_interval(j, alpha, self.robust) for j in places]

    @property
    def threshold_bse(self) -> Floats:
        """The standard error of each threshold, or NaN where its estimate is not normal."""
        return np.full(self.thresholds.size, np.nan)

    @property
    def robust(self) -> bool:
        """Whether the intervals allow for heteroskedasticity, unless told otherwise."""
        return self.cov_type != "nonrobust"


@dataclass(frozen=True, kw_only=True)
class LeastSquaresRecord(RegimeRecord):
    """A fit by least squares, of one equation or of a system."""

    estimate: Estimate
    errors: ErrorCovariance

    @property
    @abstractmethod
    def rule(self) -> StateRule:
        """How the state follows from its variable."""

    @property
    @abstractmethod
    def response_lags(self) -> int:
        """The lags of an equation's own response among its regressors."""

    @property
    def series(self) -> pd.Index:
        """The names of the responses."""
        return pd.Index([self.sample.response_name])

    @property
    def is_autoregression(self) -> bool:
        """Whether the model itself lags the series and the state."""
        return True

    @property
    def design(self) -> Design:
        """The arranged rows, and the terms of one equation."""
        return self.estimate.design

    @property
    def sample(self) -> Sample:
        """The rows that were used."""
        return self.design.sample

    @property
    def transition(self) -> Transition:
        """How one regime gives way to the next."""
        return self.estimate.transition

    @cached_property
    def residuals(self) -> Floats:
        """The residuals, in the data's units and the sample's order. A system has a row each."""
        data = self.design.data
        scaled = self.estimate.residuals
        restored = np.atleast_2d(scaled) * data.response_scales[:, None] / data.root_weights
        return data.in_sample_order(restored).reshape(scaled.shape)

    @cached_property
    def timed_residuals(self) -> list[TimedValues]:
        """The residuals of each equation, times the roots of any weights, for tests along time."""
        data = self.design.data
        effects = self.design.effects
        groups = None if effects is None else GroupIndex(effects.groups.codes[data.order.argsort()])
        weighted = np.atleast_2d(self.residuals) * data.in_sample_order(data.root_weights)
        return [TimedValues(each, self.sample.clock, groups) for each in weighted]

    @property
    def diagnostic_lags(self) -> int:
        """The lags that a test of the residuals takes by default."""
        return max(min(self.sample.nobs // 5, DIAGNOSTIC_LAGS), 1)

    @abstractmethod
    def rsquared(self) -> Any:
        """Return the share of the response's variance that is explained, or that of each."""

    def adjusted_rsquared(self) -> Any:
        """Return ``1 - (1 - R^2) (n - 1) / df_resid``."""
        return 1 - (1 - self.rsquared()) * (self.sample.nobs - 1) / (self.df_resid or np.nan)


def exact_regime(what: str) -> Note:
    """Say why a regime that is fitted exactly has no t ratios and no tests."""
    return Note(
        "A regime is fitted exactly: its residuals are rounding error, so ratios and tests are NaN "
        f"for {what}."
    )
