"""The one record of a dynamic panel fit, which the results, the summary and the plots all read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.dynamic.equations import DifferencedEquations
from sdcp_sm.threshold.dynamic.gmm import GMMEstimate, TwoStepGMM
from sdcp_sm.threshold.dynamic.inference.grid_bootstrap import GridBootstrap, spanned
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.intervals import Interval, quantile


@dataclass(frozen=True)
class DynamicRecord:
    """The GMM fit, and the options of the bootstrap behind its threshold's interval."""

    estimate: GMMEstimate
    reps: int
    entropy: list[int]
    progress: bool | None

    #: No model of the errors needs special care in a test of restrictions.
    errors = None

    @property
    def search(self) -> TwoStepGMM:
        """The two-step search for the threshold."""
        return self.estimate.search

    @property
    def design(self) -> DifferencedEquations:
        """The equations and their instruments."""
        return self.search.equations

    @property
    def estimated(self) -> bool:
        """Whether the threshold was sought, and not given."""
        return self.design.levels.spec.thresholds is None

    @property
    def threshold(self) -> float:
        """The threshold."""
        return float(self.design.candidates.values[self.search.second.best])

    @property
    def threshold_bse(self) -> float:
        """The standard error of a kink's threshold, from its quasi-posterior, or else NaN."""
        if not (self.design.kink and self.estimated):
            return np.nan
        moves = self.design.candidates.values - self.threshold
        return float(np.sqrt(self.search.threshold_weights @ moves**2))

    @property
    def joint_covariance(self) -> Floats:
        """The covariance of the coefficients."""
        return self.estimate.covariance

    @property
    def undetermined(self) -> Bools:
        """The coefficients that are reported as NaN. A fit that would have any was refused."""
        return np.zeros(len(self.design.labels), bool)

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of a t ratio: the entities less one."""
        return self.design.entities.size - 1

    def df_test(self, r: Floats) -> float:
        """Return the degrees of freedom of the estimated variance of ``R b``."""
        return self.df_inference

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each coefficient with its error, ratio, p-value and interval."""
        params, bse = self.estimate.coefficients, np.sqrt(np.diag(self.joint_covariance))
        margin = quantile(alpha, self.df_inference) * bse
        pvalues = 2 * stats.t.sf(np.abs(params / bse), self.df_inference)
        columns = params, bse, params / bse, pvalues, params - margin, params + margin
        names = "params", "bse", "tvalues", "pvalues", "lower", "upper"
        return pd.DataFrame(dict(zip(names, columns, strict=True)), self.design.labels)

    @cached_property
    def _bootstrap(self) -> GridBootstrap:
        draws = BootstrapOptions("LM", self.reps, np.random.default_rng(self.entropy))
        with progress_bar(self.progress) as report:
            return GridBootstrap.of(self.search, draws, report)

    def critical_values(self, alpha: float) -> Floats:
        """Return the critical value of each candidate's GMM distance."""
        return self._bootstrap.critical_values(alpha, self.design.candidates.size)

    def threshold_interval(self, alpha: float) -> Interval:
        """Return the span of the thresholds that the grid bootstrap does not reject."""
        critical, distances = self.critical_values(alpha), self.search.distances
        best = self.search.second.best
        accepted = np.union1d(np.flatnonzero(distances <= critical), [best])
        ends = np.flatnonzero(np.isfinite(distances))[[0, -1]]
        truncated = distances.size > 1 and bool(np.isin(ends, accepted).any())
        return Interval(*spanned(self.design, accepted), float(critical[best]), truncated)
