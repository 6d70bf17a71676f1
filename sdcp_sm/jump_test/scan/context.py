"""What a variance estimator or a bootstrap scheme is given, and the two kinds of part."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.covariance.scores import Scores
from sdcp_sm.jump_test.covariance.serial import AutoregressiveErrors
from sdcp_sm.jump_test.covariance.skedastic import working_variances
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.estimator.weights import JumpWeights
from sdcp_sm.jump_test.sample import StandardisedSample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints, Progress
from sdcp_sm.numerics.smoothing import residuals_and_leverage
from sdcp_sm.shared.contract import check_part
from sdcp_sm.shared.null_distribution import NullDistribution
from sdcp_sm.shared.signs import orthogonal_sup, random_signs

_BATCH_ENTRIES = 1 << 18
# So many draws are over before a progress bar could matter.
_QUICK_REPS = 100_000


@dataclass(frozen=True, kw_only=True)
class ScanInputs:
    """What the package knows of one scan, at every grid point, testable or not."""

    data: StandardisedSample
    residuals: Floats
    breaks: Floats
    interval: tuple[float, float]
    weights: JumpWeights
    errors: ErrorModel
    scores: Scores
    variance_bandwidth: Callable[[], float]
    default_bandwidth: bool
    progress: Progress


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view


class ScanContext:
    """One scan for a jump, as variance estimators and bootstrap schemes see it.

    The package makes these; a plugin only reads them. Arrays are read-only and run over the
    observations in increasing order of the state. The state and the response are standardised,
    so a part need not mind the data's units.

    Attributes
    ----------
    nobs : int
        The number of observations.
    state : ndarray
        The sorted state.
    response : ndarray
        The response, less the linear controls. The paper's method also takes a line from it.
    residuals : ndarray
        Those of a two-sided fit without the observation and its cluster, scaled to the variance
        of the errors.
    cov_type : str
        The fit's model of the errors: ``"HC"``, ``"cluster"`` or ``"HAC"``.
    n_units : int
        The number of uncorrelated terms in a jump's error: observations, clusters or innovations.
    grid : ndarray
        The candidate change points that can be tested.
    breaks : ndarray
        Change points already placed. No window reaches across one.
    interval : (float, float)
        The states that are searched.
    bandwidth : float
        The bandwidth of the jump estimates.
    kernel : Kernel
        Their kernel.
    degree : int
        Their degree: 1 for local-linear fits, and 0 for the paper's weighted means.
    """

    def __init__(self, inputs: ScanInputs, testable: Bools, bse: Floats | None = None) -> None:
        self._inputs = inputs
        self._testable = testable
        self._bse = bse
        self._drew_from_scores = False
        data, weights = inputs.data, inputs.weights
        self.nobs: int = data.state.size
        self.state: Floats = _read_only(data.state)
        self.response: Floats = _read_only(data.response)
        self.residuals: Floats = _read_only(inputs.residuals)
        self.grid: Floats = _read_only(weights.grid[testable])
        self.breaks: Floats = _read_only(inputs.breaks)
        self.interval, self.bandwidth = inputs.interval, weights.bandwidth
        self.kernel: Kernel = weights.estimator.kernel
        self.degree: int = weights.estimator.degree
        self.cov_type: str = inputs.errors.cov_type
        units = inputs.scores.unit_rows
        self.n_units: int = self.nobs if units is None else units.size

    @property
    def time(self) -> Ints:
        """Each observation's position in time. Dropped rows leave gaps."""
        return _read_only(self._inputs.data.layout.time[self._inputs.data.order])

    @property
    def rows(self) -> Ints:
        """Each observation's position in the data as the user gave them."""
        return _read_only(self._inputs.data.layout.rows[self._inputs.data.order])

    @property
    def groups(self) -> Ints | None:
        """Each observation's cluster, numbered from 0; None where there are no clusters."""
        groups = self._inputs.errors.groups
        return None if groups is None else _read_only(groups)

    @property
    def second_groups(self) -> Ints | None:
        """The same for the other clustering, where there are two.

        The residuals and the multipliers follow `groups`, which is the one that matters more.
        """
        groups = self._inputs.errors.second_groups
        return None if groups is None else _read_only(groups)

    @property
    def autoregression(self) -> Floats | None:
        """The coefficients ``phi`` of the errors' serial model; None unless under ``"HAC"``.

        The model is ``e_t = phi[0] e_(t-1) + phi[1] e_(t-2) + ... + u_t``, with ``t`` in `periods`.
        """
        errors = self._inputs.errors
        if not isinstance(errors, AutoregressiveErrors):
            return None
        return _read_only(errors.model.coefficients)

    @property
    def periods(self) -> Ints | None:
        """Each observation's period in the serial model; None unless under ``"HAC"``.

        The order is that of time, or of the state if the correlation was found there. Entities lie
        far apart. Observations of one period form a cluster, and the model is of its mean.
        """
        errors = self._inputs.errors
        if not isinstance(errors, AutoregressiveErrors):
            return None
        periods = errors.timeline.periods
        return _read_only(periods if errors.groups is None else periods[errors.groups])

    @property
    def row_weights(self) -> Floats | None:
        """Each observation's weight, the user's or from `gls`, with mean one; None without any.

        :meth:`weights` and the methods that sum over observations have them in them already.
        """
        weights = self._inputs.data.weights
        return None if weights is None else _read_only(weights)

    @cached_property
    def relative_variances(self) -> Floats:
        """The errors' variances as far as `row_weights` explain them, with mean one.

        They are 1 without weights or with survey weights, and as ``1 / row_weights`` for
        precisions. A part that pools squared residuals should divide them by these first, and
        multiply the result by them.
        """
        variances = working_variances(self._inputs.data)
        return _read_only(np.ones(self.nobs) if variances is None else variances)

    @property
    def sandwich(self) -> Floats:
        """The fit's own variance of each jump, under its `cov_type` and weights."""
        return _read_only(self._inputs.scores.variance[self._testable])

    @cached_property
    def design_effect(self) -> Floats:
        """What correlation between the errors multiplies each jump's variance by.

        It is the sandwich variance under the fit's `cov_type` over that under ``"HC"``.
        """
        if self.cov_type == "HC":
            return _read_only(np.ones(self.grid.size))
        plain = self._inputs.weights.variance(self.residuals**2)[self._testable]
        robust = self._inputs.scores.variance[self._testable]
        return _read_only(np.divide(robust, plain, out=np.ones(plain.size), where=plain > 0))

    @cached_property
    def _raw(self) -> tuple[Floats, Floats]:
        weights = self._inputs.data.weights
        return residuals_and_leverage(
            self.state, self.response, self.bandwidth, self.breaks, weights
        )

    @property
    def raw_residuals(self) -> Floats:
        """The response less a two-sided local-linear fit that uses every observation."""
        return _read_only(self._raw[0])

    @property
    def leverage(self) -> Floats:
        """The weight of each observation in its own fitted value. It is 1 for an isolated one."""
        return _read_only(self._raw[1])

    @property
    def variance_bandwidth(self) -> float:
        """The bandwidth for smoothing a variance: the user's, or cross-validated on first use."""
        return self._inputs.variance_bandwidth()

    @property
    def bse(self) -> Floats:
        """The standard error at each grid point. Only a bootstrap scheme can read it."""
        if self._bse is None:
            raise AttributeError("bse is not known until the variance estimator has run")
        return self._bse[self._testable]

    def weights(self) -> Iterator[tuple[slice, Floats]]:
        """Go through the weights ``w_i(x)``, one grid point at a time.

        Yields
        ------
        rows : slice
            The observations in the point's window. All others have weight zero.
        weights : ndarray
            Their weights, so that the jump is ``weights @ response[rows]``.
        """
        for point in np.flatnonzero(self._testable).tolist():
            yield self._inputs.weights.at(point)

    def jump(self, values: ArrayLike) -> Floats:
        """Estimate the jump in `values` at each grid point.

        Parameters
        ----------
        values : array_like
            Shape ``(nobs,)`` or ``(k, nobs)``.

        Returns
        -------
        ndarray
            ``sum_i w_i(x) values_i``, with the last axis running over the grid.
        """
        return self._inputs.weights.jump(self._per_observation(values))[..., self._testable]

    def jump_variance(self, variances: ArrayLike) -> Floats:
        """Turn the variances of the errors into the variance of each jump.

        Parameters
        ----------
        variances : array_like
            One for each observation.

        Returns
        -------
        ndarray
            ``design_effect * sum_i w_i(x)**2 variances_i`` at each grid point.
        """
        plain = self._inputs.weights.variance(self._per_observation(variances))
        return self.design_effect * plain[self._testable]

    def jump_covariance(self, variances: ArrayLike | None = None) -> Floats:
        """Return the covariance of the jumps at every two grid points.

        Parameters
        ----------
        variances : array_like, optional
            One for each observation. The default is the fit's own sandwich, under its `cov_type`.

        Returns
        -------
        ndarray
            ``sum_i w_i(x) w_i(x') variances_i``, times the root of the design effect at each of
            the two points. The time is linear in `nobs`.
        """
        kept = np.ix_(self._testable, self._testable)
        if variances is None:
            self._drew_from_scores = True
            return self._inputs.scores.covariance()[kept]
        plain = self._inputs.weights.covariance(self._per_observation(variances))[kept]
        return np.sqrt(np.outer(self.design_effect, self.design_effect)) * plain

    def multiplier_sup(self, draw: Callable[[int], ArrayLike], reps: int) -> Floats:
        """Run a multiplier bootstrap, in batches that bound the memory.

        Parameters
        ----------
        draw : callable
            ``draw(k)`` returns multipliers with mean 0 and variance 1, of shape ``(k, n_units)`` or
            ``(k, nobs)``. Of the second, each cluster takes its first observation's.
        reps : int
            The number of draws.

        Returns
        -------
        ndarray
            For each draw, the largest ``|jump(multipliers * residuals)| / bse`` on the grid. Under
            ``"HAC"`` the multipliers go on the innovations, which are then filtered into errors.
        """
        batch, out = max(1, _BATCH_ENTRIES // self.nobs), np.empty(reps)
        for done in range(0, reps, batch):
            self.report(done / reps)
            size = min(batch, reps - done)
            multipliers = np.asarray(draw(size))
            if multipliers.shape not in ((size, self.nobs), (size, self.n_units)):
                raise ValueError(
                    f"draw({size}) returned shape {multipliers.shape}, not {(size, self.nobs)}"
                )
            if multipliers.shape[1] != self.n_units:
                multipliers = multipliers[:, self._inputs.scores.unit_rows]
            if self._loadings is None:
                z = self._inputs.scores.combine(multipliers)[:, self._testable] / self.bse
            else:
                z = multipliers.astype(np.float32, copy=False) @ self._loadings
            out[done : done + size] = np.abs(z).max(axis=1)
        return out

    def sign_sup(self, reps: int, rng: np.random.Generator) -> Floats:
        """Run :meth:`multiplier_sup` with random signs as the multipliers.

        Parameters
        ----------
        reps : int
            The number of draws.
        rng : Generator
            The source of randomness.

        Returns
        -------
        ndarray
            The largest statistic of each draw.
        """
        # At a bandwidth that the user gave, a seed keeps the draws that it had in version 0.1.
        if self._inputs.default_bandwidth and reps <= _QUICK_REPS and self._loadings is not None:
            self.report(0.0)
            return orthogonal_sup(self._loadings, reps, rng)
        return self.multiplier_sup(lambda count: random_signs(rng, count, self.n_units), reps)

    def normal_sup(self, covariance: ArrayLike, reps: int, rng: np.random.Generator) -> Floats:
        """Draw the largest statistic when the jumps are jointly normal.

        With :meth:`jump_covariance` this is the limit of every multiplier bootstrap, at a cost
        that does not grow with `nobs`.

        Parameters
        ----------
        covariance : array_like
            The covariance of the jumps on the grid.
        reps : int
            The number of draws.
        rng : Generator
            The source of randomness.

        Returns
        -------
        ndarray
            For each draw of the jumps, the largest ``|jump| / bse``.
        """
        matrix = np.asarray(covariance, dtype=float)
        if matrix.shape != (self.grid.size,) * 2:
            raise ValueError(f"got shape {matrix.shape} for {self.grid.size} grid points")
        sd = np.sqrt(np.diag(matrix))
        unit = np.where(sd > 0, sd, 1.0)
        # Unlike an eigenbasis, a Cholesky factor is continuous in the data: new units, same draws.
        factor = np.linalg.cholesky(matrix / np.outer(unit, unit) + 1e-6 * np.eye(sd.size))
        loadings = (factor.T * (sd / self.bse)).astype(np.float32)
        batch, out = 2048, np.empty(reps)
        for done in range(0, reps, batch):
            self.report(done / reps)
            normal = rng.standard_normal((min(batch, reps - done), sd.size), dtype=np.float32)
            out[done : done + batch] = np.abs(normal @ loadings).max(axis=1)
        return out

    def report(self, share: float) -> None:
        """Move the progress bar, if there is one.

        Parameters
        ----------
        share : float
            The share of the draws that is done.
        """
        self._inputs.progress("bootstrap", share)

    @cached_property
    def _loadings(self) -> Floats | None:
        """The map from multipliers to statistics. Single precision is ample for random draws."""
        self._drew_from_scores = True
        factors = np.zeros(self._testable.size)
        factors[self._testable] = 1 / self.bse
        if (scores := self._inputs.scores.matrix(factors)) is None:
            return None
        return (scores if self._testable.all() else scores[self._testable]).T

    def _per_observation(self, values: ArrayLike) -> Floats:
        array = np.asarray(values, dtype=float)
        if array.shape[-1:] != self.state.shape:
            raise ValueError(f"got shape {array.shape} for {self.nobs} observations")
        return array


def inputs_of(scan: ScanContext) -> ScanInputs:
    """Return what lies behind a context. This is for the scanner, and no part may use it."""
    return scan._inputs  # noqa: SLF001


def drew_from_scores(scan: ScanContext) -> bool:
    """Tell whether a scheme has used the fit's own scores, which follow its errors and weights."""
    return scan._drew_from_scores  # noqa: SLF001


@dataclass(frozen=True)
class VarianceEstimator:
    """A named way to estimate the variance of the jump at each grid point.

    Parameters
    ----------
    name : str
        The name that ``fit(variance=...)`` and the summary use.
    function : callable
        ``function(scan)`` takes a :class:`ScanContext` and returns one finite, non-negative
        variance for each point of ``scan.grid``. A point with variance zero is left out.

    Examples
    --------
    >>> def pooled(scan):
    ...     return scan.jump_variance(np.full(scan.nobs, np.mean(scan.residuals**2)))
    >>> estimator = VarianceEstimator("pooled", pooled)
    """

    name: str
    function: Callable[[ScanContext], ArrayLike]

    def __post_init__(self) -> None:
        check_part("VarianceEstimator", self.name, self.function)


@dataclass(frozen=True)
class BootstrapScheme:
    """A named way to find the law of the largest statistic when there is no jump.

    Parameters
    ----------
    name : str
        The name that ``fit(bootstrap=...)`` and the summary use.
    function : callable
        ``function(scan, reps, rng)`` takes a :class:`ScanContext`, a count and a
        :class:`numpy.random.Generator`. It returns `reps` draws of the largest absolute
        statistic or, for a law in closed form, a frozen SciPy distribution.

    Examples
    --------
    >>> def normal(scan, reps, rng):
    ...     return scan.multiplier_sup(lambda k: rng.standard_normal((k, scan.nobs)), reps)
    >>> scheme = BootstrapScheme("normal", normal)
    """

    name: str
    function: Callable[[ScanContext, int, np.random.Generator], ArrayLike | NullDistribution]

    def __post_init__(self) -> None:
        check_part("BootstrapScheme", self.name, self.function)
