"""The base class of the threshold models."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.fitting import fit_record
from sdcp_sm.threshold.models.results import SingleEquationResults
from sdcp_sm.threshold.selection import Selectable

_Results = TypeVar("_Results", bound=SingleEquationResults)


class ThresholdModel(Selectable, Generic[_Results]):
    """A checked problem, and the class of its results."""

    _problem: ThresholdProblem

    def __init__(self, problem: ThresholdProblem, results: type[_Results]) -> None:
        self._results = results
        self._adopt(problem)

    def _adopt(self, problem: ThresholdProblem) -> None:
        self._problem = problem
        self._response_name = problem.sample.response_name
        self.shape = problem.spec.shape
        self.n_regimes = problem.spec.n_regimes
        self.trim = problem.spec.trim

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._response_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients: regime by regime, then the common ones."""
        return self._problem.design.labels

    def fit(
        self,
        cov_type: str | None = None,
        *,
        cov_kwds: Mapping[str, Any] | None = None,
        progress: bool | None = None,
    ) -> _Results:
        r"""Estimate the thresholds and the coefficients by least squares.

        Parameters
        ----------
        cov_type : str, optional
            "HC1" (or "HC"), "HC0", "HC2", "HC3", "nonrobust", "cluster" or "HAC", as in
            statsmodels' OLS or WLS; "cluster-crv3", the jackknife over clusters; or
            "driscoll-kraay", for shocks that the entities of a period share, as in linearmodels.
            The thresholds' intervals and ``test_regimes`` follow it. The default is "HC1" without
            groups or entities, "cluster-crv3" with under 500 clusters, and "cluster" with more,
            with two-way clusters or with `absorb`. With dates as the state and no clusters it is
            "HAC", or "driscoll-kraay" if rows share a date.
        cov_kwds : dict, optional
            ``{"maxlags": L}`` for "HAC", which has Bartlett's kernel and stays within entities,
            and for "driscoll-kraay". By default ``L`` follows from the data; the summary shows it.
            ``{"small_sample": True}`` gives tests and intervals Satterthwaite's degrees of freedom,
            and widens the errors of a kink or a logistic fit by its threshold's likelihood ratio.
            It is on if `cov_type` is left out and there are under 500 clusters, or unequal weights
            and no clusters. Otherwise ratios are normal or, with ``G`` clusters, ``t(G - 1)``.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        ThresholdARResults or ThresholdRegressionResults
            The fit.

        Notes
        -----
        With :math:`J_t` the derivative of the mean in the coefficients, and in the thresholds and
        speeds of a kink or a logistic transition,

        .. math:: V = (J'J)^{-1} \Big(\sum_{s,t} k_{st} e_s e_t J_s' J_t\Big) (J'J)^{-1},

        where :math:`k_{st}` pairs a row with itself, its cluster or its neighbours in time. A kink
        has the Hessian in place of :math:`J'J`. In a jump with nothing common, each regime is a
        regression of its own: it has its own degrees of freedom in "HC1", and its own variance
        in "nonrobust".
        """
        return self._results(self, fit_record(self._problem, cov_type, cov_kwds, progress))
