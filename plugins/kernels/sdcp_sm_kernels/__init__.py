"""Kernels that are not polynomial, and a way to make any kernel a second-order one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcp_sm

__all__ = ["second_order"]

_Floats = NDArray[np.floating[Any]]


def second_order(
    kernel: sdcp_sm.Kernel, a: float = 0.34, name: str | None = None
) -> sdcp_sm.Kernel:
    """Combine two scales of a kernel so that its first moment is zero.

    Parameters
    ----------
    kernel : Kernel
        Any one-sided kernel. It is mirrored into a bump on [0, 1].
    a : float, default 0.34
        The squared ratio of the two scales, strictly between 0 and 1. The default is the paper's.
    name : str, optional
        The default is the kernel's name followed by ``-2``.

    Returns
    -------
    Kernel
        A kernel for ``method="density-weighted"``. It meets the paper's condition (e) if
        `kernel` is smooth and falls to zero at 1 with a slope.

    Notes
    -----
    With ``B(u) = kernel(|2u - 1|)``, the result is ``[B(u / sqrt(a)) - a B(u)] / (sqrt(a) - a)``.
    """
    if not 0 < a < 1:
        raise ValueError(f"`a` must lie strictly between 0 and 1, not {a}.")
    root = a**0.5

    def function(u: _Floats) -> _Floats:
        narrow, wide = kernel(np.abs(2 * u / root - 1)), kernel(np.abs(2 * u - 1))
        return np.asarray((narrow - a * wide) / (root - a))

    bends = [(1 + side * knot) / 2 for knot in (0.0, *kernel.knots) for side in (-1, 1)]
    knots = {root, *bends, *(root * bend for bend in bends)}
    return sdcp_sm.Kernel(name or f"{kernel.name}-2", function, sorted(knots))


def _hann(u: _Floats) -> _Floats:
    return 1 + np.cos(np.pi * u)


def _quarter_cosine(u: _Floats) -> _Floats:
    return np.pi / 2 * np.cos(np.pi * u / 2)


def _gaussian(u: _Floats) -> _Floats:
    return np.exp(-((2.5 * u) ** 2) / 2)


def _exponential(u: _Floats) -> _Floats:
    return np.exp(-3 * u)


@sdcp_sm.hookimpl
def sdcp_kernels() -> list[sdcp_sm.Kernel]:
    """Return the kernels."""
    cosine = sdcp_sm.Kernel("quarter-cosine", _quarter_cosine)
    return [
        cosine,
        second_order(cosine),
        sdcp_sm.Kernel("hann", _hann),
        sdcp_sm.Kernel("truncated-gaussian", _gaussian),
        sdcp_sm.Kernel("truncated-exponential", _exponential),
    ]
