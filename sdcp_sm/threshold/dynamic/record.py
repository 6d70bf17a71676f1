"""The one record of a dynamic panel fit, which the results, the summary and the plots all read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.data.sample import Sample, Variables
from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.base_record import RegimeRecord
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.transitions import Transition
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations
from sdcp_sm.threshold.dynamic.gmm import GMMEstimate, TwoStepGMM
from sdcp_sm.threshold.dynamic.inference.grid_bootstrap import GridBootstrap, spanned
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.intervals import Interval, Profile


@dataclass(frozen=True, kw_only=True)
class DynamicRecord(RegimeRecord):
    """The GMM fit, and the options of the bootstrap behind its threshold's interval."""

    variables: Variables
    estimate: GMMEstimate
    reps: int
    entropy: list[int]
    progress: bool | None

    criterion = "GMM distance"

    @property
    def search(self) -> TwoStepGMM:
        """The two-step search for the threshold."""
        return self.estimate.search

    @property
    def equations(self) -> DifferencedEquations:
        """The equations and their instruments."""
        return self.search.equations

    @property
    def design(self) -> Design:
        """The rows and the terms in levels."""
        return self.equations.levels

    @property
    def sample(self) -> Sample:
        """The later row of each differenced equation."""
        return self.equations.differenced

    @property
    def estimated(self) -> bool:
        """Whether the threshold was sought, and not given."""
        return self.design.spec.thresholds is None

    @property
    def transition(self) -> Transition:
        """The jump or the kink."""
        return self.design.transition(self.equations.candidates.values[[self.search.second.best]])

    @property
    def residuals(self) -> Floats:
        """The residuals of the differenced equations."""
        in_levels = self.design.data.restore_residuals(self.estimate.residuals)
        return self.equations.difference(in_levels)

    @property
    def estimates(self) -> Floats:
        """The coefficients."""
        return self.estimate.coefficients

    @property
    def coefficient_covariance(self) -> Floats:
        """Their covariance."""
        return self.estimate.covariance

    @property
    def reported_terms(self) -> Bools:
        """The terms that survive differencing."""
        return self.equations.reported

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of a t ratio: the entities less one."""
        return self.equations.entities.size - 1

    @property
    def threshold_bse(self) -> Floats:
        """The standard error of a kink's threshold, from its quasi-posterior, or else NaN."""
        if not (self.equations.kink and self.estimated):
            return super().threshold_bse
        moves = self.equations.candidates.values - self.thresholds[0]
        return np.sqrt([self.search.threshold_weights @ moves**2])

    @property
    def profiles(self) -> list[Profile]:
        """The GMM distance of each threshold that was tried."""
        tried = np.isfinite(self.search.distances)
        values = self.equations.candidates.values[tried]
        at_boundary = not values[0] < self.thresholds[0] < values[-1]
        return [Profile(values, self.search.distances[tried], at_boundary)]

    def profile_critical(self, j: int, alpha: float) -> Floats:
        """Return the critical value of each of those distances."""
        return self.critical_values(alpha)[np.isfinite(self.search.distances)]

    @cached_property
    def _bootstrap(self) -> GridBootstrap:
        draws = BootstrapOptions("LM", self.reps, np.random.default_rng(self.entropy))
        with progress_bar(self.progress) as report:
            return GridBootstrap.of(self.search, draws, report)

    def critical_values(self, alpha: float) -> Floats:
        """Return the critical value of each candidate's GMM distance."""
        return self._bootstrap.critical_values(alpha, self.equations.candidates.size)

    def threshold_interval(self, j: int, alpha: float, robust: bool) -> Interval:
        """Return the span of the thresholds that the grid bootstrap does not reject."""
        if not robust:
            raise ValueError("The interval of a GMM fit is always robust, so leave `robust` out.")
        critical, distances = self.critical_values(alpha), self.search.distances
        best = self.search.second.best
        accepted = np.union1d(np.flatnonzero(distances <= critical), [best])
        ends = np.flatnonzero(np.isfinite(distances))[[0, -1]]
        truncated = distances.size > 1 and bool(np.isin(ends, accepted).any())
        return Interval(*spanned(self.equations, accepted), float(critical[best]), truncated)
