r"""Wilks' statistic for further regressors in a system, for many draws and candidates at once.

With ``E`` the residuals of the smaller model, and ``U = A' E`` and ``M`` as in
:mod:`~sdcp_sm.threshold.estimation.scan`,

.. math::

    \Lambda = \frac{\det(E' E - U' M^- U)}{\det(E' E)}, \qquad F = n m (\Lambda^{-1/m} - 1).

With one equation ``F`` is Hansen's. It rises with the likelihood ratio ``-n log Lambda``.
"""

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats
from sdcp_sm.numerics.batched_linalg import cholesky, diagonals, forward
from sdcp_sm.threshold.design.sorted_regression import generalised_ssr


def whitened(residuals: Floats) -> Floats:
    """Return combinations with ``E' E = I``. The last two axes are the equations and the rows."""
    roots = np.linalg.cholesky(residuals @ residuals.swapaxes(-1, -2))
    return np.linalg.inv(roots) @ residuals


def f_statistics(factor: tuple[Floats, Bools], scores: Floats, m: int, nobs: int) -> Floats:
    """Return ``F`` by draw and candidate, from the Cholesky `factor` of each ``M``.

    `scores` is the ``U`` of `whitened` residuals: by regressor, draw and equation, and candidate.
    """
    z = forward(factor[0], scores) * factor[1][:, None]
    z = z.reshape(len(z), -1, m, z.shape[-1])
    left = np.eye(m)[..., None] - np.einsum("kbic,kbjc->ijbc", z, z).reshape(m, m, -1)
    lower, sound = cholesky(left)
    ratios = np.maximum(generalised_ssr(diagonals(lower) * sound), np.finfo(float).eps)
    return nobs * m * (1 / ratios.reshape(z.shape[1], -1) - 1)
