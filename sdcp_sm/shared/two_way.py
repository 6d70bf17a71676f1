"""The two-way cluster-robust variance of Cameron, Gelbach and Miller (2011).

Each function takes the one-way variances by the first clustering, by the second, and by the cells
of their intersection. Matrices are on the last two axes, and may be stacked on the others.
"""

from collections.abc import Callable

import numpy as np

from sdcp_sm.numerics.arrays import Floats


def two_way_sum(first: Floats, second: Floats, cells: Floats) -> Floats:
    """Return ``V_1 + V_2 - V_12``, which need not be positive semidefinite."""
    return first + second - cells


def _relative(
    matrix: Floats, base: Floats, function: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Floats]:
    """Return ``R``, ``f(R^- M R^-')`` and ``R^-``, where ``R R'`` is `base`."""
    sd = np.sqrt(np.einsum("...ii->...i", base).clip(min=1e-300))[..., None]
    values, vectors = np.linalg.eigh(base / sd / sd.swapaxes(-1, -2))
    kept, roots = values[..., None, :] > 1e-12, np.sqrt(values.clip(min=1e-12))[..., None, :]
    inverse = (vectors * kept / roots / sd).swapaxes(-1, -2)
    values, axes = np.linalg.eigh(inverse @ matrix @ inverse.swapaxes(-1, -2))
    mapped = (axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)
    return sd * vectors * kept * roots, mapped, inverse


def positive_two_way_sum(first: Floats, second: Floats, cells: Floats) -> Floats:
    """Return ``V_12 + (V_1 + V_2 - 2 V_12)+``: the plain sum, but no less than ``V_12``.

    Eigenvalues are taken relative to ``V_12``, so the result does not depend on the units.
    """
    plain = two_way_sum(first, second, cells)
    root, floored, _ = _relative(plain, cells, lambda values: values.clip(min=1))
    return root @ floored @ root.swapaxes(-1, -2)


def recolouring(drawn: Floats, wanted: Floats) -> Floats:
    """Return ``T = (wanted drawn^-)^(1/2)``, which gives a vector the variance `wanted`."""
    root, ratio, inverse = _relative(wanted, drawn, lambda values: np.sqrt(values.clip(min=0)))
    return root @ ratio @ inverse
