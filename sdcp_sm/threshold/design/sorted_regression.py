"""The arranged regression: a linear regression with its rows sorted by the state."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.ties import sort_states
from sdcp_sm.threshold.design.constants import COLLINEAR


@dataclass(frozen=True)
class SortedRegression:
    """A constant, the regressors and the response, one to a row, centred and scaled."""

    state: Floats
    rows: Floats
    names: list[str]
    centers: Floats
    scales: Floats
    order: Ints

    @classmethod
    def of(cls, sample: Sample, uncentred: Container[int] = ()) -> "SortedRegression":
        """Sort by the state, with ties in time order. The rows `uncentred` are only scaled."""
        order, state = sort_states(sample.state)
        names = ["const", *sample.control_names]
        rows = np.ones((len(names) + 1, order.size))
        centers, scales = np.zeros(len(rows)), np.ones(len(rows))
        for j, values in enumerate((*sample.controls.T, sample.response), 1):
            if j not in uncentred:
                centers[j] = np.median(values[:: values.size // 1000 + 1])
            centred = values - centers[j]
            scales[j] = np.abs(centred).mean() or 1.0
            np.divide(centred[order], scales[j], out=rows[j])
        return cls(state, rows, names, centers, scales, order)

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.state.size

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return len(self.names)

    @cached_property
    def splits(self) -> Ints:
        """Each position whose state is larger than the one before it."""
        return np.flatnonzero(np.diff(self.state) > 0) + 1

    @cached_property
    def orthonormal(self) -> Floats:
        """An orthonormal basis of the regressors, then the linear fit's residuals at length one."""
        q, r = qr(self.rows.T, mode="economic", check_finite=False)
        self.require_rank(dependent(r))
        return np.ascontiguousarray(q.T)

    @cached_property
    def linear_ssr(self) -> float:
        """The sum of squared residuals of the linear fit to `rows`."""
        return float(self.orthonormal[-1] @ self.rows[-1]) ** 2

    def require_rank(self, redundant: Bools) -> None:
        """Refuse redundant regressors and an exact fit, given which `rows` are redundant."""
        if redundant[:-1].any():
            raise ValueError(
                f"The regressor {self.names[redundant.argmax()]!r} is constant or a linear "
                "function of the others; leave it out, or lower `order`. The model adds its own "
                "constant."
            )
        if redundant[-1]:
            raise ValueError(
                "`endog` is an exact linear function of its regressors, with no noise."
            )


def dependent(r: Floats, sizes: Floats | None = None) -> Bools:
    """Tell from a square R factor which columns the earlier ones determine.

    What is left of a column is judged against `sizes`, by default its own sum of squares.
    """
    return np.asarray(
        np.diag(r) ** 2 <= COLLINEAR * ((r**2).sum(axis=0) if sizes is None else sizes)
    )
