"""The arranged regression: a linear regression with its rows sorted by the state.

Weights and responses enter the engine here. Every variable, the constant too, is multiplied by the
root of its row's weight, so that all that follows is ordinary least squares.
"""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.ties import sort_states
from sdcp_sm.shared.units import Units, tie_tolerance
from sdcp_sm.threshold.design.constants import COLLINEAR


def _order_ties_by_value(sample: Sample, order: Ints, state: Floats) -> Ints:
    """Sort tied rows by the response, then by the regressors, then by their groups' responses."""
    same = state[1:] == state[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    if not tied.size:
        return order

    def key(values: Floats | Ints) -> Floats:
        """Map values to [0, 1], without their rounding error."""
        return np.round((values - values.min()) / (np.ptp(values) or 1.0), 10)

    rows, response = order[tied], key(np.atleast_2d(sample.response.T)[0])
    others = [key(values[rows]) for values in sample.controls.T]
    others += [] if sample.weights is None else [key(sample.weights[rows])]
    for codes in (sample.groups, sample.second_groups, sample.entity):
        if codes is not None:
            others.append(key(np.bincount(codes, response + key(sample.state))[codes[rows]]))
    # One sum with incommensurable factors separates the rows as a sort by each key would.
    rest = sum((np.exp(1 / j) * each for j, each in enumerate(others, 1)), np.zeros(rows.size))
    order[tied] = rows[np.lexsort((rest, response[rows], state[tied]))]
    return order


@dataclass(frozen=True)
class SortedRegression:
    """A constant, the regressors and the responses, one to a row: centred, scaled and weighted.

    States at most `tie` apart are tied, and all take the largest value among them.
    """

    state: Floats
    rows: Floats
    names: list[str]
    centers: Floats
    scales: Floats
    order: Ints
    tie: float
    ties_in_time_order: bool

    @classmethod
    def of(cls, sample: Sample, uncentred: Container[int] = ()) -> "SortedRegression":
        """Sort by the state. The rows `uncentred` are only scaled.

        The tied rows of one lagged series stay in time order. Any others are put in an order that
        follows from their values, so that not even a random draw depends on how they were listed.
        """
        tie, in_time = tie_tolerance(sample.state), sample.lagged and sample.entity is None
        order, state = sort_states(sample.state, tie)
        if not in_time:
            order = _order_ties_by_value(sample, order, state)
        names = ["const", *sample.control_names]
        responses = np.atleast_2d(sample.response.T)
        rows = np.ones((len(names) + len(responses), order.size))
        centers, scales = np.zeros(len(rows)), np.ones(len(rows))
        for j, values in enumerate((*sample.controls.T, *responses), 1):
            if j not in uncentred:
                centers[j] = np.median(values[:: values.size // 1000 + 1])
            centred = values - centers[j]
            scales[j] = np.abs(centred).mean() or 1.0
            np.divide(centred[order], scales[j], out=rows[j])
        if sample.weights is not None:
            rows *= np.sqrt(sample.weights / sample.weights.mean())[order]
        return cls(state, rows, names, centers, scales, order, tie=tie, ties_in_time_order=in_time)

    def without(self, columns: list[int]) -> "SortedRegression":
        """Leave out some regressors."""
        rows, centers, scales = (
            np.delete(each, columns, axis=0) for each in (self.rows, self.centers, self.scales)
        )
        names = [name for j, name in enumerate(self.names) if j not in columns]
        return replace(self, rows=rows, names=names, centers=centers, scales=scales)

    def equation(self, i: int) -> "SortedRegression":
        """Keep only one of the responses."""
        kept = [*range(self.width), self.width + i]
        return replace(
            self, rows=self.rows[kept], centers=self.centers[kept], scales=self.scales[kept]
        )

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.state.size

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return len(self.names)

    @property
    def regressors(self) -> Floats:
        """The constant and the regressors."""
        return self.rows[: self.width]

    @property
    def responses(self) -> Floats:
        """The responses."""
        return self.rows[self.width :]

    @property
    def response(self) -> Floats:
        """The response, for code that takes only one."""
        (response,) = self.responses
        return response

    @property
    def response_units(self) -> Units:
        """The centre and the scale that were taken out of `response`."""
        return Units(self.centers[self.width :].item(), self.scales[self.width :].item())

    @property
    def response_scales(self) -> Floats:
        """The scale that was taken out of each response."""
        return self.scales[self.width :]

    @property
    def root_weights(self) -> Floats:
        """The roots of the weights, which have mean one. They are the weighted constant."""
        return self.rows[0]

    def just_below(self, state: Any) -> Any:
        """Return a threshold that is as near to `state` as can be, and leaves it above."""
        return np.nextafter(state - 2 * self.tie, -np.inf)

    def in_sample_order(self, values: Floats) -> Floats:
        """Undo the sort, along the last axis."""
        out = np.empty_like(values)
        out[..., self.order] = values
        return out

    def restore_residuals(self, residuals: Floats) -> Floats:
        """Return residuals in the response's units, and without their weights."""
        return residuals * self.response_units.scale / self.root_weights

    @cached_property
    def splits(self) -> Ints:
        """Each position whose state is larger than the one before it."""
        return np.flatnonzero(np.diff(self.state) > 0) + 1

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        q, r = qr(self.rows.T, mode="economic", check_finite=False)
        self.require_rank(dependent(r))
        return np.ascontiguousarray(q.T), r

    @property
    def orthonormal(self) -> Floats:
        """An orthonormal basis of the regressors, then one of the linear fit's residuals."""
        return self._factors[0]

    @property
    def linear_ssr(self) -> float:
        """The linear fit's sum of squares, or `generalised_ssr` if there are several responses."""
        return float(generalised_ssr(np.diag(self._factors[1])[self.width :]))

    def require_rank(self, redundant: Bools) -> None:
        """Refuse redundant regressors and an exact fit, given which `rows` are redundant."""
        if redundant[: self.width].any():
            raise ValueError(
                f"The regressor {self.names[redundant.argmax()]!r} is constant or a linear "
                "function of the others; leave it out, or lower `order`. The model adds its own "
                "constant."
            )
        if redundant[self.width :].any():
            raise ValueError(
                "`endog` is an exact linear function of its regressors, with no noise."
            )


def generalised_ssr(pivots: Floats) -> Floats:
    """Return ``det(E' E) ** (1 / m)`` from the ``m`` pivots of a triangular factor of ``E' E``.

    This is what a search minimises. With one response it is the sum of squared residuals.
    """
    return np.prod(pivots**2, axis=0) ** (1 / len(pivots))


def dependent(r: Floats, sizes: Floats | None = None) -> Bools:
    """Tell from a square R factor which columns the earlier ones determine.

    What is left of a column is judged against `sizes`, by default its own sum of squares.
    """
    return np.asarray(
        np.diag(r) ** 2 <= COLLINEAR * ((r**2).sum(axis=0) if sizes is None else sizes)
    )
