"""The error covariance: independent, clustered or serially correlated. One serves a whole fit.

A model answers four questions: which residuals to take, how a weighted sum of errors splits into
uncorrelated scores, how many degrees of freedom its variance has, and what the pilot and the
search for a change point should take the rows to be.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test.covariance.scores import RowScores, Scores
from sdcp_sm.jump_test.covariance.skedastic import precision_ratios, working_variances
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Floats, Ints, column_blocks
from sdcp_sm.numerics.binned_smoothing import binned_fit
from sdcp_sm.numerics.smoothing import loo_residuals


class Correlation(ABC):
    """A working correlation matrix ``R`` for the errors of some points, in order of the state."""

    @abstractmethod
    def diagonal(self, rows: slice, offset: int) -> Floats:
        """Return ``R[k, k + offset]`` for the points in `rows`."""

    @abstractmethod
    def covariance(self, first: int, loadings: Floats, sizes: Ints) -> Floats:
        """Return ``A R A'``, the covariance of some weighted sums of neighbouring points.

        The sums follow one another from point `first` on, and have `sizes` terms each.
        """


@dataclass(frozen=True, kw_only=True)
class Points(SortedSample):
    """The sample as the pilot sees it: rows that share a state and a cluster are one point.

    Point ``k`` has variance ``variances[k] * sigma(state[k])**2``. `side` is the number of points
    that a fit needs on each side of a change point. `odds` multiplies the prior odds of a break.
    """

    variances: Floats | None = None
    correlation: Correlation | None = None
    side: int = MIN_SIDE
    odds: float = 1.0


class ErrorModel:
    """Uncorrelated errors, of any variance. The other models refine this one."""

    cov_type = "HC"
    #: Each row's cluster, where there are clusters.
    groups: Ints | None = None
    #: Each row's cluster in a second clustering, where there is one.
    second_groups: Ints | None = None
    #: The degrees of freedom of any part of the variance that the residuals do not carry.
    model_dof = np.inf

    def __init__(self, data: SortedSample) -> None:
        self.data = data
        self._latest: dict[tuple[float, bytes], Floats] = {}

    @cached_property
    def points(self) -> Points:
        """The sample for the pilot, and for placing a change point."""
        data = self.data
        return Points(
            state=data.state,
            response=data.response,
            breaks=data.breaks,
            weights=data.weights,
            variances=working_variances(data),
        ).sharing_splits(data)

    def simpler(self) -> tuple["ErrorModel", str] | None:
        """Return the model without its last kind of dependence, and the name of that."""
        return None

    def at_points(self, values: Floats) -> Floats:
        """Average the rows' values as `points` averages the response."""
        return values

    def residuals(self, bandwidth: float, breaks: Floats) -> Floats:
        """Return the residuals of a fit that may jump at `breaks`. The latest are kept."""
        key = bandwidth, np.searchsorted(self.data.state, breaks).tobytes()
        if (found := self._latest.get(key)) is None:
            found = self.residuals_of(self.data.response, bandwidth, breaks)
            self._latest = {key: found}
        return found

    @cached_property
    def _precision_ratios(self) -> Floats | None:
        return precision_ratios(self.data, self.groups)

    def _weights_of(self, rows: Ints | slice) -> tuple[Floats | None, Floats | None]:
        """Return the weights of some rows, and their precision ratios."""
        if self.data.weights is None or self._precision_ratios is None:
            return None, None
        return self.data.weights[rows], self._precision_ratios[rows]

    def residuals_of(self, response: Floats, bandwidth: float, breaks: Floats) -> Floats:
        """Return the studentised leave-one-out residuals of any response."""
        x, weights = self.data.state, self.data.weights

        def exact(rows: Ints | slice) -> Floats:
            given, ratios = self._weights_of(rows)
            return loo_residuals(
                x[rows], response[rows], bandwidth, breaks, weights=given, precision_ratios=ratios
            )

        fit = binned_fit(x, response, bandwidth, breaks, weights, self._precision_ratios)
        return exact(slice(None)) if fit is None else fit.leaving_rows_out(exact)

    @cached_property
    def without_survey_weights(self) -> "ErrorModel":
        """The model whose residuals a test of correlation between rows can use.

        Survey weights often depend on the response. Then ``E(w r) = 0`` but not ``E(r) = 0``, and
        any two rows seem correlated. So here the rows are weighted by their precisions alone.
        """
        data = self.data
        if (variances := working_variances(data)) is None:
            return self
        sample = SortedSample(state=data.state, response=data.response, weights=1 / variances)
        return ErrorModel(sample)

    def scores(self, weights: JumpWeights, residuals: Floats) -> Scores:
        """Return ``S_i(x) = w_i(x) r_i``."""
        return RowScores(weights, residuals, np.ones(weights.grid.size))

    def studentising_factor(self, weights: JumpWeights, residuals: Floats) -> float:
        """Return a factor for draws that hold the standard errors fixed, as signs leave these."""
        return 1.0

    def covariance(self, loadings: Floats, residuals: Floats) -> Floats:
        """Estimate the covariance of ``loadings @ errors``."""
        scores = (loadings[:, block] * residuals[block] for block in column_blocks(loadings))
        return np.sum([part @ part.T for part in scores], axis=0)

    def dof(self, rows: slice, loadings: Floats) -> float:
        """Return the degrees of freedom in the variance of ``loadings @ errors[rows]``."""
        return self.model_dof
