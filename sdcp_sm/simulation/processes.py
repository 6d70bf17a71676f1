"""Data-generating processes: the paper's, and the user's own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sdcp_sm.data.columns.numeric import read_numbers
from sdcp_sm.data.options import MAX_SIMULATED, RandomState, as_generator, choice, integer, number
from sdcp_sm.numerics.arrays import Floats

_BURN_IN = 200


@dataclass(frozen=True)
class Process:
    """The series ``x_t = mu(x_(t-1)) + sigma(x_(t-1)) e_t``.

    Parameters
    ----------
    mu : callable
        The conditional mean, a function of one float.
    sigma : callable or float, default 1
        The conditional scale.
    errors : callable, optional
        ``errors(rng, size)`` returns the ``e_t`` in time order. Standard normal by default.
    change_points : sequence of float, optional
        Where `mu` jumps. The Monte Carlo runner scores its estimates against these.

    Examples
    --------
    >>> process = Process(lambda x: 0.5 * x - (x >= 0), sigma=0.5, change_points=[0])
    >>> process.simulate(300, rng=1).shape
    (300,)
    """

    mu: Callable[[float], float]
    sigma: Callable[[float], float] | float = 1.0
    errors: Callable[[np.random.Generator, int], Floats] | None = None
    change_points: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not callable(self.mu):
            raise TypeError("`mu` must be a function of the state.")
        if not callable(self.sigma):
            number("sigma", self.sigma, 0, math.inf)
        points = read_numbers(list(self.change_points), "change_points")
        object.__setattr__(self, "change_points", tuple(sorted(points.tolist())))

    @property
    def jumps(self) -> Floats:
        """The jump of `mu` at each change point, right minus left."""
        steps = [(point, 1e-12 * max(1.0, abs(point))) for point in self.change_points]
        return np.array([self.mu(at + step) - self.mu(at - step) for at, step in steps], float)

    def simulate(self, nobs: int, rng: RandomState = None) -> Floats:
        """Draw a series, after a burn-in of 200 steps from zero.

        Parameters
        ----------
        nobs : int
            The length of the series, at most ten million.
        rng : int or Generator, optional
            The source of randomness.

        Returns
        -------
        ndarray
            The series.
        """
        size, generator = integer("nobs", nobs, 1, MAX_SIMULATED) + _BURN_IN, as_generator(rng)
        draw = self.errors or np.random.Generator.standard_normal
        errors = np.asarray(draw(generator, size), dtype=float)
        if errors.shape != (size,):
            raise ValueError(f"`errors` returned shape {errors.shape}, not {(size,)}.")
        mu, sigma, x, out = self.mu, self.sigma, 0.0, np.empty(size)
        try:
            with np.errstate(all="ignore"):
                for t, e in enumerate(map(float, errors)):
                    out[t] = x = mu(x) + (sigma(x) if callable(sigma) else sigma) * e
        except OverflowError:
            out[-1] = np.inf
        if not np.isfinite(out).all():
            raise ValueError("The series is not finite: `mu` and `sigma` must keep it stable.")
        return out[_BURN_IN:]


def _logistic(x: float) -> float:
    return 0.5 + 0.5 * math.tanh(x / 2)


def _bell(x: float) -> float:
    return math.exp(-x * x / 2)


def _weekly_errors(rng: np.random.Generator, size: int) -> Floats:
    eta = rng.standard_normal(size + 7)
    return 0.5 * eta[7:] * (eta[:-7] + 1.5)


def _a(kappa: float) -> Process:
    return Process(lambda x: kappa * max(-1.0, min(1.0, x)) ** 3, lambda x: 1.5 * _bell(x))


def _f1(delta: float, height: float = 0.5) -> Process:
    points = [0.0] if delta else []
    return Process(lambda x: height * math.exp(-x * x) - delta * (x >= 0), _bell, None, points)


def _f2(delta: float) -> Process:
    return Process(lambda x: 0.3 - delta * (x < 0), _logistic, None, [0.0] if delta else [])


def _case2(x: float) -> float:
    return 0.8 * x + 0.8 if x < -0.3 else -1.0 if x < 0 else 0.5 - 0.2 * x


def _tar(upper: float, lower: float = 0.5) -> Process:
    points = [0.25] if upper != lower else []
    return Process(lambda x: (lower if x < 0.25 else upper) * (x + 1), 0.75, None, points)


_FAMILIES: dict[str, Callable[[float], Process]] = {"A": _a, "F1": _f1, "F2": _f2, "table4": _tar}
_SINGLE = {
    "B": Process(lambda x: 0.2 * _bell(x), lambda x: 1.5 * _logistic(x)),
    "C": Process(lambda x: 0.3 * _logistic(x), lambda x: 0.7 * (1 + min(x * x, 1.0))),
    "D": Process(lambda x: 0.8 * math.sin(x)),
    "E": Process(lambda x: 0.5 * math.cos(x), errors=_weekly_errors),
    "case1": _f1(1.6, height=0.7),
    "case2": Process(_case2, _logistic, change_points=[-0.3, 0.0]),
    "table5": _tar(-2 / 3, lower=2 / 3),
}


def paper_process(name: str, parameter: float | None = None) -> Process:
    """Return a process from section 5 of the paper.

    Parameters
    ----------
    name : str
        ``"A"`` to ``"E"`` are continuous. ``"F1"``, ``"F2"``, ``"case1"`` and ``"case2"`` jump,
        as do the threshold autoregressions ``"table4"`` and ``"table5"``.
    parameter : float, optional
        ``kappa_1`` for ``"A"``, ``delta`` for ``"F1"`` and ``"F2"``, ``kappa_2`` for
        ``"table4"``. The others take none.

    Returns
    -------
    Process
        The process, with its true change points.

    References
    ----------
    Cui, Y., Yang, J. and Zhou, Z. (2023). State-domain change point detection for nonlinear time
    series regression. *Journal of Econometrics* 234, 3-27. Sections and tables are numbered as in
    arXiv 1904.11075.

    Examples
    --------
    >>> paper_process("case2").change_points
    (-0.3, 0.0)
    >>> paper_process("A", 0.4).simulate(200, rng=0).shape
    (200,)
    """
    choice("name", name, [*_FAMILIES, *_SINGLE])
    if name in _SINGLE:
        if parameter is not None:
            raise ValueError(f"The process {name!r} takes no `parameter`.")
        return _SINGLE[name]
    if parameter is None:
        raise ValueError(f"The process {name!r} needs a `parameter`.")
    return _FAMILIES[name](number("parameter", parameter, -math.inf, math.inf))
