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
    """Return ``V_12 + (V_1 - V_12)+ + (V_2 - V_12)+``, which is at least each one-way variance.

    Neither clustering may lower the variance: eigenvalues relative to ``V_12`` are cut at zero,
    so the result does not depend on the variables' units.
    """
    total = cells.copy()
    for one_way in (first, second):
        root, excess, _ = _relative(one_way, cells, lambda values: (values - 1).clip(min=0))
        total += root @ excess @ root.swapaxes(-1, -2)
    return total


def recolouring(drawn: Floats, wanted: Floats) -> Floats:
    """Return ``T = (wanted drawn^-)^(1/2)``, which gives a vector the variance `wanted`."""
    root, ratio, inverse = _relative(wanted, drawn, lambda values: np.sqrt(values.clip(min=0)))
    return root @ ratio @ inverse
