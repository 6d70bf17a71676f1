"""One-sided kernels, and what can be learned about one from its values alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial, chebyshev, legendre
from numpy.typing import ArrayLike

from sdcp_sm.exceptions import PluginError
from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.numerics.cells import NODES
from sdcp_sm.shared.contract import check_part, checked_output

_PROBES = np.linspace(-1, 1, 13)
_INTERPOLATE = chebyshev.chebvander(_PROBES, 7) @ np.linalg.inv(chebyshev.chebvander(NODES, 7))
_TOLERANCE = 1e-10
_MOST_KNOTS = 8


@dataclass(frozen=True)
class Kernel:
    """A one-sided kernel: the weight of an observation ``u`` bandwidths from a candidate.

    Parameters
    ----------
    name : str
        The name that ``fit(kernel=...)`` and the summary use.
    function : callable
        Maps an array of values in [0, 1] to an array of weights of the same shape. Its scale
        does not matter, but its integral must be positive.
    knots : sequence of float, optional
        Points inside (0, 1) where the function is not smooth. They are found numerically
        when left out.

    Examples
    --------
    >>> cosine = Kernel("cosine", lambda u: np.cos(np.pi * u / 2))
    >>> cosine([0.0, 2.0])
    array([1., 0.])
    """

    name: str
    function: Callable[[Floats], ArrayLike]
    knots: Sequence[float] = ()

    def __post_init__(self) -> None:
        check_part("Kernel", self.name, self.function)
        object.__setattr__(self, "knots", tuple(sorted(float(knot) for knot in self.knots)))
        if not all(0 < knot < 1 for knot in self.knots):
            raise ValueError(f"The knots of kernel {self.name!r} must lie inside (0, 1).")

    def __call__(self, u: ArrayLike) -> Floats:
        """Evaluate the kernel; it is zero outside [0, 1]."""
        at = np.asarray(u, dtype=float)
        return np.where((at >= 0) & (at <= 1), evaluate(self, np.clip(at, 0, 1)), 0.0)


def evaluate(kernel: Kernel, u: Floats) -> Floats:
    """Evaluate `kernel` on points known to lie in [0, 1]. The function may overwrite `u`."""
    flat = u.ravel()
    label = f"The kernel {kernel.name!r}"
    return checked_output(label, lambda: kernel.function(flat), flat.shape, True).reshape(u.shape)


@dataclass(frozen=True, eq=False)
class _Identity:
    """A kernel as a key of a cache. Its function need not be hashable."""

    kernel: Kernel

    def __hash__(self) -> int:
        return id(self.kernel)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.kernel is self.kernel


@lru_cache(maxsize=64)
def _analysed(key: _Identity) -> "KernelShape":
    return KernelShape(key.kernel)


def shape_of(kernel: Kernel) -> "KernelShape":
    """Return the analysis of `kernel`, which is made once."""
    return _analysed(_Identity(kernel))


class KernelShape:
    """Integrals, knots and polynomial pieces of a kernel."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        values = kernel(np.linspace(0, 1, 1025))
        self.height = float(np.abs(values).max())
        self.signed = bool(values.min() < -1e-12 * self.height)
        if not values.mean() > 1e-6 * self.height:
            raise PluginError(f"The kernel {kernel.name!r} needs a positive integral on [0, 1].")

    def _smooth(self, left: Floats, right: Floats) -> Bools:
        """Tell on which cells the kernel and its square match their interpolants."""
        points = (np.concatenate([NODES, _PROBES * (1 - 1e-9)]) + 1) / 2
        values = self.kernel(left[:, None] + np.outer(right - left, points)) / self.height
        both = np.stack([values, values**2])
        error = both[..., : NODES.size] @ _INTERPOLATE.T - both[..., NODES.size :]
        return np.asarray(np.abs(error).max(axis=(0, 2)) < _TOLERANCE)

    def _cell_width(self, knots: Sequence[float]) -> float | None:
        """Return a width at which every cell between the knots is smooth, if there is one."""
        for width in (1 / 16, 1 / 32, 1 / 64, 1 / 128):
            starts = [
                (np.linspace(a, max(a, b - width), 301), b) for a, b in pairwise([0, *knots, 1])
            ]
            if all(
                self._smooth(s + 1e-9, np.minimum(s + width, b) - 1e-9).all() for s, b in starts
            ):
                return width
        return None

    def _find_knots(self) -> list[float]:
        """Close in on the points of roughness, by cuts that no round number falls on."""
        edges = np.concatenate([[0], (np.arange(127) + 0.618) / 127.3, [1]])
        left, right = edges[:-1], edges[1:]
        knots: list[float] = []
        for _ in range(40):
            rough = ~self._smooth(left, right)
            left, right = left[rough], right[rough]
            if not 0 < left.size <= 8 * _MOST_KNOTS:
                break
            middle = (left + right) / 2
            knots = [k for k in knots if np.abs(middle - k).min() > 0.01] + list(middle)
            cut = left + 0.487 * (right - left)
            left, right = np.concatenate([left, cut]), np.concatenate([cut, right])
        return sorted(k for k in knots if 1e-6 < k < 1 - 1e-6)

    @cached_property
    def cells(self) -> tuple[Sequence[float], float] | None:
        """Knots, and a cell width, within which interpolation is exact. None if too rough."""
        knots = self.kernel.knots
        width = self._cell_width(knots)
        if width is None:
            knots = self._find_knots()
            width = self._cell_width(knots) if len(knots) <= _MOST_KNOTS else None
        return None if width is None else (knots, width)

    @property
    def _edges(self) -> list[float]:
        return [0.0, *(self.cells[0] if self.cells else self.kernel.knots), 1.0]

    @cached_property
    def pieces(self) -> list[tuple[float, float, Polynomial]] | None:
        """The kernel as polynomials that keep one sign each. None if it is no such thing."""
        pieces = []
        for a, b in pairwise(self._edges):
            u = np.linspace(a, b, 43)[1:-1]
            values = self.kernel(u)
            fits = (Polynomial.fit(u, values, degree).convert() for degree in range(5))
            close = (p for p in fits if np.abs(p(u) - values).max() < 1e-12 * self.height)
            if self.cells is None or (poly := next(close, None)) is None:
                return None
            zeros = poly.roots().astype(complex)
            roots = [r.real for r in zeros if r.imag == 0 and a + 1e-6 < r.real < b - 1e-6]
            pieces += [(low, high, poly) for low, high in pairwise([a, *sorted(roots), b])]
        return pieces

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        points, weights = legendre.leggauss(8)
        edges = np.union1d(np.linspace(0, 1, 129), self._edges)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()

    def moment(self, power: int) -> float:
        """Return ``int u**power K(u) du``, with ``K`` scaled to integrate to one."""
        u, du = self._quadrature
        mass = self.kernel(u) * du
        return float(mass @ u**power / mass.sum())

    def equivalent(self, u: Floats, degree: int) -> Floats:
        """Evaluate the kernel that a one-sided fit of this degree amounts to in a large sample."""
        at, du = self._quadrature
        values = self.kernel(u) / (self.kernel(at) @ du)
        if degree == 0:
            return values
        first, second = self.moment(1), self.moment(2)
        return values * (second - first * u) / (second - first**2)

    def roughness(self, degree: int) -> float:
        """Return ``lambda_K``, the integral of the squared equivalent kernel."""
        u, du = self._quadrature
        return float(self.equivalent(u, degree) ** 2 @ du)

    def slope_roughness(self, degree: int) -> float:
        """Return the integral of the equivalent kernel's squared derivative."""
        u, du = self._quadrature
        step = 1e-7
        slope = (self.equivalent(u + step, degree) - self.equivalent(u - step, degree)) / (2 * step)
        return float(slope**2 @ du)

    def paper_faults(self) -> list[str]:
        """List the ways in which the kernel breaks the paper's condition (e)."""
        start, near, end = self.kernel([0.0, 1e-6, 1.0]) / self.height
        conditions = {
            "K(0) = 0": abs(start) < 1e-8,
            "K(1) = 0": abs(end) < 1e-8,
            "K'(0) > 0": near - start > 1e-9,
            "int u K(u) du = 0": abs(self.moment(1)) < 1e-6,
            "K is almost nowhere zero": np.mean(self.kernel(self._quadrature[0]) == 0) < 0.01,
            "K' is bounded": np.abs(np.diff(self.kernel(np.linspace(0, 1, 200_001)))).max()
            < 1e-3 * self.height,
        }
        return [name for name, holds in conditions.items() if not holds]
