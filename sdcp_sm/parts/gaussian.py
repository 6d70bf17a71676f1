"""The paper's bootstrap: the statistic itself, computed on independent standard normals."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse, special, stats

from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.estimator.kernel import shape_of
from sdcp_sm.jump_test.estimator.weights import Estimator, JumpWeights
from sdcp_sm.jump_test.minimums import MIN_SIDE
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.ties import sort_states

# The law has settled once a simulated series is this long and has this many rows a bandwidth.
_LONG, _PER_BANDWIDTH = 20_000, 2_000
_BATCH_ENTRIES = 1 << 15
_SLOTS = 1 << 14

Jumps = Callable[[Floats], tuple[Floats, Bools]]


class PolynomialJumps:
    """Jump estimates for many series at once, with a piecewise-polynomial kernel.

    The windows are the same for every series. So no series is sorted: its powers are summed
    between the windows' edges, and one sparse matrix turns running totals into kernel sums.
    """

    def __init__(self, grid: Floats, bandwidth: float, estimator: Estimator) -> None:
        pieces = shape_of(estimator.kernel).pieces
        assert pieces is not None
        self.estimator, self.size = estimator, grid.size
        self.powers = max(poly.degree() for *_, poly in pieces) + 2 * estimator.degree + 1
        ends = np.array([0.0, *(high for _, high, _ in pieces)])
        edges = grid[:, None] + bandwidth * np.array([-ends, ends])[:, None]
        self.edges, place = np.unique(edges, return_inverse=True)
        self._place = place.reshape(edges.shape)
        self._shift = self._shifts(grid, bandwidth)
        signs = [np.sign(poly((low + high) / 2)) for low, high, poly in pieces]
        u = Polynomial([0.0, 1.0])
        plain = [[poly * u**k for *_, poly in pieces] for k in range(2 * estimator.degree + 1)]
        absolute = [[sign * poly for sign, poly in zip(signs, row, strict=True)] for row in plain]
        self._of_ones = self._matrix([*plain, *absolute, [u**0] * len(pieces)])
        self._of_values = self._matrix(plain[: estimator.degree + 1])
        self._step = (self.edges[-1] - self.edges[0]) / _SLOTS
        self._origin = self.edges[0] - 1.5 * self._step
        slots = np.searchsorted(self.edges, self._origin + self._step * np.arange(_SLOTS + 4))
        self._cell = np.where(slots[1:] == slots[:-1], slots[1:], -1)

    def _shifts(self, grid: Floats, bandwidth: float) -> Floats:
        """Return, by side and grid point, the coefficients of ``u**k`` in powers of the state."""
        k, j = np.ogrid[: self.powers, : self.powers]
        shift = special.comb(k, j) * (-grid[:, None, None]) ** np.maximum(k - j, 0)
        return np.array([shift / (side * bandwidth) ** k for side in (-1.0, 1.0)])

    def _matrix(self, functions: list[list[Polynomial]]) -> sparse.csr_array:
        """Map running power sums to each function's sum over each side of each grid point."""
        coefficients = np.array(
            [[np.pad(p.coef, (0, self.powers - p.coef.size)) for p in row] for row in functions]
        )
        steps = -np.diff(coefficients, axis=1, prepend=0.0, append=0.0)
        values = np.einsum("fek,sgkj,s->fsgej", steps, self._shift, [-1.0, 1.0])
        rows = np.arange(values.size) // values[0, 0, 0].size
        columns = np.broadcast_to(
            self._place[..., None] * self.powers + np.arange(self.powers), values.shape
        )
        shape = (rows[-1] + 1, (self.edges.size + 1) * self.powers)
        return sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape)

    def _cells(self, x: Floats) -> Ints:
        """Count the edges below each value, from a table wherever no edge is close."""
        cells = self._cell.take(((x - self._origin) / self._step).astype(np.intp), mode="clip")
        close = np.flatnonzero(cells < 0)
        cells[close] = np.searchsorted(self.edges, x[close], "right")
        return cells

    def __call__(self, series: Floats) -> tuple[Floats, Bools]:
        """Return the jumps and where they are usable, with a row for each column of `series`."""
        count = series.shape[1]
        x, y = series[:-1].ravel(), series[1:].ravel()
        index = (self._cells(x).reshape(-1, count) * count + np.arange(count)).ravel()
        totals = np.empty((self.edges.size + 1, self.powers, count))
        sums = []
        for matrix, term in ((self._of_ones, None), (self._of_values, y)):
            for power in range(self.powers):
                if power:
                    term = x if term is None else term * x
                totals[:, power] = np.bincount(index, term, totals[:, 0].size).reshape(-1, count)
            np.cumsum(totals, axis=0, out=totals)
            sums.append((matrix @ totals.reshape(-1, count)).reshape(-1, 2, self.size, count))
        plain, absolute = np.split(sums[0][:-1], 2)
        coefficients, usable = self.estimator.solve(plain, absolute)
        left, right = (coefficients * sums[1]).sum(axis=0)
        return (right - left).T, (usable & (sums[0][-1] > MIN_SIDE - 0.5)).all(axis=0).T


def general_jumps(grid: Floats, bandwidth: float, estimator: Estimator) -> Jumps:
    """Return the same function for any kernel, one series at a time."""

    def jumps(series: Floats) -> tuple[Floats, Bools]:
        rows = []
        for values in series.T:
            order, state = sort_states(values[:-1])
            weights = JumpWeights(state, grid, bandwidth, estimator)
            rows.append((weights.jump(values[1:][order]), weights.usable))
        return np.array([jump for jump, _ in rows]), np.array([usable for _, usable in rows])

    return jumps


def gaussian(scan: ScanContext, reps: int, rng: np.random.Generator) -> Floats:
    """Draw the paper's ``Pi_n*``, on the z scale, with the grid and ``b`` standardised."""
    center, sd = float(scan.state.mean()), float(scan.state.std())
    if sd > 2:  # In robust spreads: a few far states have set the mean and the sd.
        center, sd = 0.0, 1.0
    grid, bandwidth, estimator = (
        (scan.grid - center) / sd,
        scan.bandwidth / sd,
        Estimator(scan.kernel, scan.degree),
    )
    n = min(scan.nobs, max(_LONG, int(_PER_BANDWIDTH / bandwidth)))
    shape = shape_of(scan.kernel)
    precision = np.sqrt(
        n * bandwidth * stats.norm.pdf(grid) / (2 * shape.roughness(estimator.degree))
    )
    jumps = general_jumps(grid, bandwidth, estimator)
    if shape.pieces is not None:
        fast = PolynomialJumps(grid, bandwidth, estimator)
        # Powers about zero cancel in a narrow window; some digits must be left.
        jumps = fast if (4 / bandwidth) ** (fast.powers - 1) < 1e11 else jumps
    batch, draws, done, tried = max(1, _BATCH_ENTRIES // n), [], 0, 0
    while done < reps:
        scan.report(done / reps)
        jump, usable = jumps(rng.standard_normal((n + 1, batch)))
        draws.append(np.abs(jump * usable * precision).max(axis=1)[usable.any(axis=1)])
        done, tried = done + draws[-1].size, tried + batch
        if tried > 200 + 10 * done:
            raise ValueError(
                "standard normal series have too few values where the interval lies; widen "
                '`bandwidth`, or use bootstrap="wild"'
            )
    return np.concatenate(draws)[:reps]


@hookimpl
def sdcp_bootstrap_schemes() -> list[BootstrapScheme]:
    """Return the Gaussian bootstrap."""
    return [BootstrapScheme("gaussian", gaussian)]
