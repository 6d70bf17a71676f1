"""One-sided local polynomial weights, which turn a response into a jump at each grid point."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.estimator.kernel import Kernel, evaluate, shape_of
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.numerics.arrays import NO_BREAKS, Bools, Floats, Ints
from sdcp_sm.numerics.cells import NODES, Cells
from sdcp_sm.shared.groups import GroupIndex

# A state that is one bandwidth away, up to rounding, is inside the window.
_EDGE = 1 + 1e-8
_BLOCK_ENTRIES, _BLOCK_CELLS = 1 << 14, 16
_ONE_BLOCK, _STORED_ENTRIES = 1 << 18, 1 << 23

Block = tuple[slice, slice, Floats]


class _Side(NamedTuple):
    """Distances and kernel values of some columns, for the grid points with them on one side."""

    side: int
    rows: slice
    u: Floats
    kernel: Floats


@dataclass(frozen=True)
class Estimator:
    """A one-sided fit: degree 0 is the paper's density-weighted kernel, 1 is local linear."""

    kernel: Kernel
    degree: int

    def solve(self, sums: Floats, absolute: Floats) -> tuple[Floats, Bools]:
        """Return ``c`` with weights ``K(u) sum_k c[k] u**k``, and where they are off a pole.

        With ``S_k = sum_i K(u_i) u_i**k`` over a side, ``c = 1 / S_0`` at degree 0, and
        ``c = (S_2, -S_1) / (S_0 S_2 - S_1**2)`` at degree 1. `sums` holds the ``S_k``, and
        `absolute` the same for ``|K|``.
        """
        if self.degree == 0:
            top, bottom, size = np.ones_like(sums), sums[0], absolute[0]
            usable = size > 0
        else:
            top = np.stack([sums[2], -sums[1]])
            bottom = sums[0] * sums[2] - sums[1] ** 2
            size = absolute[0] * absolute[2] - absolute[1] ** 2
            usable = size > 1e-7 * absolute[0] * absolute[2]
        usable &= np.abs(bottom) >= constants.POLE_SHARE[self.degree] * size
        return np.divide(top, bottom, out=np.zeros_like(top), where=usable), usable


def windows(state: Floats, grid: Floats, bandwidth: float, breaks: Floats = NO_BREAKS) -> Ints:
    """Return the start, middle and end of each point's window. None reaches past a break."""
    start = state.searchsorted(grid - _EDGE * bandwidth)
    stop = state.searchsorted(grid + _EDGE * bandwidth, "right")
    if breaks.size:
        walls = np.concatenate([[0], state.searchsorted(breaks), [state.size]])
        start = np.maximum(start, walls[breaks.searchsorted(grid)])
        stop = np.minimum(stop, walls[breaks.searchsorted(grid, "right") + 1])
    return np.array([start, state.searchsorted(grid), stop])


def well_filled(state: Floats, bounds: Ints, least: int = MIN_SIDE) -> Bools:
    """Tell which windows have `least` observations, not all at one state, on each side."""
    first, last = np.minimum(bounds[:2], state.size - 1), np.maximum(bounds[1:] - 1, 0)
    return np.asarray(((bounds[1:] - bounds[:-1] >= least) & (state[last] > state[first])).all(0))


def _runs(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Return a view of every run of `width` entries along the last axis of a contiguous array."""
    shape = *values.shape[:-1], values.shape[-1] - width + 1, width
    return np.ndarray(shape, values.dtype, values, 0, (*values.strides, values.itemsize))


def _times_line(kernel: Floats, u: Floats, coefficients: Floats) -> None:
    """Multiply kernel values by ``c_0 + c_1 u`` or by ``c_0``, in place, and overwrite `u`."""
    if len(coefficients) == 1:
        kernel *= coefficients[0]
    else:
        u *= coefficients[1]
        u += coefficients[0]
        kernel *= u


class JumpWeights:
    """The weights ``w_i(x)`` of ``jump(x) = sum_i w_i(x) response_i``.

    With ``u_i = |x_i - x| / bandwidth``, each side's weights are ``K(u_i) (c_0 + c_1 u_i)``, where
    ``c`` makes them sum to one and, at degree 1, makes ``sum_i w_i u_i`` zero. The left side's are
    negated.

    They are held in blocks along the band, on the observations themselves or, when those are
    many, on interpolation nodes. A grid point that is not `usable` has zero weights. `filled`
    says which points have data enough; by default, those that are `well_filled`.
    `row_weights` multiply the kernel, as in weighted least squares.
    """

    def __init__(
        self,
        state: Floats,
        grid: Floats,
        bandwidth: float,
        estimator: Estimator,
        breaks: Floats = NO_BREAKS,
        *,
        filled: Bools | None = None,
        row_weights: Floats | None = None,
    ) -> None:
        self.grid, self.bandwidth, self.estimator = grid, bandwidth, estimator
        self._state, self._row_weights = state, row_weights
        self.windows = bounds = windows(state, grid, bandwidth, breaks)
        self.filled = well_filled(state, bounds) if filled is None else filled
        self._cells = self._compress(state, bounds)
        self._nodes = state if self._cells is None else self._cells.nodes
        self._bounds = bounds if self._cells is None else self._cells.position(bounds)
        self._stored: list[Block] | None = None
        span = int(bounds[2, -1] - bounds[0, 0])
        if self._cells is None and 0 < grid.size * span <= _ONE_BLOCK:
            self._stored = [self._single_block()]
            return
        store = (self._bounds[2] - self._bounds[0]).sum() <= _STORED_ENTRIES
        raw = list(self._kernel_blocks()) if store else None
        mass, sums = self._masses(np.broadcast_to(1.0, state.shape)), self._no_moments()
        for columns, sides in raw or self._kernel_blocks():
            masses = np.ascontiguousarray(mass[columns])
            for side, rows, u, kernel in sides:
                for kind, terms in enumerate(
                    (kernel, np.abs(kernel)) if len(sums) > 1 else (kernel,)
                ):
                    for power in range(sums.shape[1]):
                        terms = terms * u if power else terms
                        sums[kind, power, side, rows] += terms @ masses
        self._solve(sums)
        if raw is not None:
            self._stored = list(self._weight_blocks(raw))

    def _no_moments(self) -> Floats:
        """Return zeros for the ``S_k`` of ``K`` and, if it is signed, of ``|K|``, on each side."""
        signed = shape_of(self.estimator.kernel).signed
        return np.zeros((1 + signed, 2 * self.estimator.degree + 1, 2, self.grid.size))

    def _solve(self, sums: Floats) -> None:
        coefficients, off_pole = self.estimator.solve(sums[0], sums[-1])
        self.usable: Bools = self.filled & off_pole.all(axis=0)
        self._coefficients: Floats = coefficients * self.usable * np.array([[-1.0], [1.0]])

    def _single_block(self) -> Block:
        """Weigh a short sample in one pass, with a row for each side of each window."""
        columns, points = slice(self.windows[0, 0], self.windows[2, -1]), self.grid.size
        starts, sizes = self.windows[:2] - columns.start, self.windows[1:] - self.windows[:2]
        width, span = int(sizes.max()) or 1, columns.stop - columns.start

        def by_side(values: Floats) -> Floats:
            return _runs(np.concatenate([values[columns], np.zeros(width)]), width)[starts]

        u = by_side(self._state)
        u -= self.grid[:, None]
        u /= np.array([-self.bandwidth, self.bandwidth])[:, None, None]
        u.clip(0.0, 1.0, out=u)
        inside = _runs(np.arange(2 * width) < width, width)[width - sizes]
        kernel, sums = evaluate(self.estimator.kernel, u.copy()) * inside, self._no_moments()
        masses = kernel if self._row_weights is None else kernel * by_side(self._row_weights)
        for kind, terms in enumerate((masses, np.abs(masses)) if len(sums) > 1 else (masses,)):
            for power in range(sums.shape[1]):
                terms = terms * u if power else terms
                sums[kind, power] = terms @ np.ones(width)
        self._solve(sums)
        _times_line(kernel, u, self._coefficients[..., None])
        weights = np.zeros((points, span + width))
        # The right side is written last, over the zeros that pad the left one.
        for side in (0, 1):
            _runs(weights, width)[np.arange(points), starts[side]] = kernel[side]
        return slice(0, points), columns, weights[:, :span]

    def _compress(self, state: Floats, bounds: Ints) -> Cells | None:
        """Return cells for the data, if the kernel allows them and they save work."""
        if (bounds[2] - bounds[0]).sum() < 1 << 18:
            return None
        if (cells := shape_of(self.estimator.kernel).cells) is None:
            return None
        knots, width = cells
        step = width * self.bandwidth
        reach = np.arange(-round(1 / width) - 1, round(1 / width) + 2)
        lattice = np.unique(np.floor(self.grid / step)[:, None] + reach) * step
        offsets = self.bandwidth * np.array([*knots, *(-knot for knot in knots)])
        edges = np.concatenate([lattice, (self.grid[:, None] + offsets).ravel()])
        cuts = np.union1d(bounds, np.searchsorted(state, edges).clip(bounds[0, 0], bounds[2, -1]))
        return Cells(state, cuts) if 2 * NODES.size * cuts.size < cuts[-1] - cuts[0] else None

    def _weighted(self, values: Floats, power: int = 1) -> Floats:
        return values if self._row_weights is None else values * self._row_weights**power

    def _masses(self, values: Floats, power: int = 1) -> Floats:
        values = self._weighted(values, power)
        return values if self._cells is None else self._cells.masses(values)

    def _kernel_blocks(self) -> Iterator[tuple[slice, list[_Side]]]:
        """Yield the band in blocks of columns, each with the one or two sides that reach it."""
        bounds, width = self._bounds, max(128, _BLOCK_ENTRIES // self.grid.size)
        if self._cells is not None:
            width = min(width, _BLOCK_CELLS * NODES.size) // NODES.size * NODES.size
        for first in range(bounds[0, 0], bounds[2, -1], width):
            last, sides = min(first + width, bounds[2, -1]), []
            columns, nodes = np.arange(first, last), self._nodes[first:last]
            for side in (0, 1):
                start, stop = bounds[side], bounds[side + 1]
                rows = slice(stop.searchsorted(first, "right"), start.searchsorted(last))
                if rows.start < rows.stop:
                    u = nodes - self.grid[rows, None]
                    u /= self.bandwidth if side else -self.bandwidth
                    u.clip(0.0, 1.0, out=u)
                    inside = (columns >= start[rows, None]) & (columns < stop[rows, None])
                    kernel = evaluate(self.estimator.kernel, u.copy()) * inside
                    sides.append(_Side(side, rows, u, kernel))
            if sides:
                yield slice(first, last), sides

    def _weight_blocks(self, raw: Iterable[tuple[slice, list[_Side]]]) -> Iterator[Block]:
        """Turn blocks of kernel values into blocks of weights, overwriting them."""
        for columns, sides in raw:
            top, bottom = min(s.rows.start for s in sides), max(s.rows.stop for s in sides)
            weights = np.zeros((bottom - top, columns.stop - columns.start))
            for side, rows, u, kernel in sides:
                _times_line(kernel, u, self._coefficients[:, side, rows, None])
                weights[rows.start - top : rows.stop - top] += kernel
            yield slice(top, bottom), columns, weights

    def _blocks(self) -> Sequence[Block] | Iterator[Block]:
        return self._weight_blocks(self._kernel_blocks()) if self._stored is None else self._stored

    def jump(self, values: Floats) -> Floats:
        """Return ``sum_i w_i(x) values_i``, along the last axis of `values`."""
        masses = self._masses(values)
        out = np.zeros((*masses.shape[:-1], self.grid.size))
        for rows, columns, weights in self._blocks():
            out[..., rows] += masses[..., columns] @ weights.T
        return out

    def midpoint(self, values: Floats) -> Floats:
        """Return the mean of the two one-sided limits, whose difference is the jump."""
        masses, out = self._masses(values), np.zeros(self.grid.size)
        for rows, columns, weights in self._blocks():
            right = np.arange(columns.start, columns.stop) >= self._bounds[1, rows, None]
            out[rows] += np.where(right, weights, -weights) @ masses[columns] / 2
        return out

    def variance(self, variances: Floats) -> Floats:
        """Return ``sum_i w_i(x)**2 variances_i``."""
        masses = self._masses(variances, 2)
        out = np.zeros(self.grid.size)
        for rows, columns, weights in self._blocks():
            out[rows] += weights**2 @ masses[columns]
        return np.maximum(out, 0.0)

    def covariance(self, variances: Floats) -> Floats:
        """Return ``sum_i w_i(x) w_i(x') variances_i`` for every two grid points."""
        masses = self._masses(variances, 2)
        out = np.zeros((self.grid.size, self.grid.size))
        for rows, columns, weights in self._blocks():
            out[rows, rows] += (weights * masses[columns]) @ weights.T
        return out

    def matrix(self, values: Floats, factors: Floats | None = None) -> Floats | None:
        """Return ``w_i(x) values_i`` with a row for each grid point, where that is small.

        With `factors`, one for each grid point, return their product in single precision.
        """
        if self._cells is not None or self.grid.size * self._nodes.size > _STORED_ENTRIES:
            return None
        values = self._weighted(values)
        out = np.zeros((self.grid.size, self._nodes.size), float if factors is None else np.float32)
        for rows, columns, weights in self._blocks():
            block = weights * values[columns]
            if factors is not None:
                block *= factors[rows, None]
            out[rows, columns] = block
        return out

    def affordable(self, clusters: int) -> bool:
        """Tell whether the sums over so many clusters can be had at modest cost."""
        entries = int((self.windows[2] - self.windows[0]).sum())
        return clusters * self.grid.size <= _STORED_ENTRIES and entries <= 2 * _STORED_ENTRIES

    def cluster_sums(self, values: Floats, clusters: Ints, count: int) -> Floats:
        """Return ``sum_(i in g) w_i(x) values_i``, by ``x`` (rows) and cluster ``g``."""
        if (matrix := self.matrix(values)) is not None:
            return GroupIndex(clusters).sums(matrix)
        out = np.zeros((self.grid.size, count))
        if self._cells is None or self.affordable(count):
            for point in np.flatnonzero(self.usable).tolist():
                rows, weights = self.at(point)
                out[point] = np.bincount(clusters[rows], weights * values[rows], count)
            return out
        values = self._weighted(values)
        for rows, columns, weights in self._blocks():
            out[rows] += self._cells.sums_by_label(weights, columns, values, clusters, count)
        return out

    def at(self, point: int) -> tuple[slice, Floats]:
        """Return the rows in the window of one grid point, and their weights."""
        start, middle, stop = self.windows[:, point].tolist()
        u = np.minimum(np.abs(self._state[start:stop] - self.grid[point]) / self.bandwidth, 1.0)
        weights = evaluate(self.estimator.kernel, u.copy()).copy()
        for side, part in enumerate((slice(middle - start), slice(middle - start, None))):
            c = self._coefficients[:, side, point]
            weights[part] *= c[0] + c[1] * u[part] if self.estimator.degree else c[0]
        if self._row_weights is not None:
            weights *= self._row_weights[start:stop]
        return slice(start, stop), weights
