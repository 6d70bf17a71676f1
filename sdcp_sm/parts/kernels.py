"""The built-in kernels. Each integrates to one on [0, 1]."""

import numpy as np

from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.numerics.arrays import Floats

_A = 0.34


def _cui_yang_zhou(u: Floats) -> Floats:
    """Evaluate ``2 / (sqrt(a) - a) * [W(2u / sqrt(a) - 1) - a W(2u - 1)]``, W Epanechnikov.

    This is the kernel of the paper's section 5, rescaled to the support [0, 1] that its
    condition (e) asks for.
    """
    v = u / _A**0.5
    return 6 / (_A**0.5 - _A) * (np.maximum(v * (1 - v), 0.0) - _A * u * (1 - u))


def _epanechnikov(u: Floats) -> Floats:
    values = u * u
    values -= 1
    values *= -1.5
    return values


def _triangular(u: Floats) -> Floats:
    return 2 * (1 - u)


def _biweight(u: Floats) -> Floats:
    return 15 / 8 * (1 - u * u) ** 2


_KERNELS = (
    Kernel("cui-yang-zhou", _cui_yang_zhou, knots=[_A**0.5]),
    Kernel("epanechnikov", _epanechnikov),
    Kernel("triangular", _triangular),
    Kernel("uniform", np.ones_like),
    Kernel("biweight", _biweight),
)


@hookimpl
def sdcp_kernels() -> tuple[Kernel, ...]:
    """Return the built-in kernels."""
    return _KERNELS
