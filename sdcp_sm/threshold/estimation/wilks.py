r"""Wilks' statistic for further regressors in a system, for many draws and candidates at once.

With ``E`` the residuals of the smaller model, and ``U = A' E`` and ``M`` as in
:mod:`~sdcp_sm.threshold.estimation.scan`,

.. math::

    \Lambda = \frac{\det(E' E - U' M^- U)}{\det(E' E)}, \qquad F = n m (\Lambda^{-1/m} - 1).

With one equation ``F`` is Hansen's. It rises with the likelihood ratio ``-n log Lambda``.
"""

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Progress, r_factor
from sdcp_sm.numerics.batched_linalg import cholesky, diagonals, forward
from sdcp_sm.threshold.design.sorted_regression import generalised_ssr
from sdcp_sm.threshold.estimation.scan import ThresholdScan


def whitened(residuals: Floats) -> Floats:
    """Return combinations with ``E' E = I``. The last two axes are the equations and the rows."""
    roots = np.linalg.cholesky(residuals @ residuals.swapaxes(-1, -2))
    return np.linalg.inv(roots) @ residuals


def shares_left(factor: tuple[Floats, Bools], scores: Floats, m: int) -> Floats:
    """Return ``Lambda ** (1 / m)`` by draw and candidate, from the Cholesky `factor` of each ``M``.

    `scores` is the ``U`` of `whitened` residuals: by regressor, draw and equation, and candidate.
    """
    z = forward(factor[0], scores) * factor[1][:, None]
    z = z.reshape(len(z), -1, m, z.shape[-1])
    left = np.eye(m)[..., None] - np.einsum("kbic,kbjc->ijbc", z, z).reshape(m, m, -1)
    lower, sound = cholesky(left)
    ratios = np.maximum(generalised_ssr(diagonals(lower) * sound), np.finfo(float).eps)
    return ratios.reshape(z.shape[1], -1)


def f_statistics(factor: tuple[Floats, Bools], scores: Floats, m: int, nobs: int) -> Floats:
    """Return ``F`` for the same."""
    return nobs * m * (1 / shares_left(factor, scores, m) - 1)


def residual_size(residuals: Floats) -> float:
    """Return ``det(E' E) ** (1 / m)``."""
    return float(generalised_ssr(np.diag(r_factor(residuals.T))))


def system_ssr(scan: ThresholdScan, responses: Floats, report: Progress) -> Floats:
    """Return that size for a system, with each of the scan's candidates added."""
    residuals = scan.base.residuals(responses)
    scores = scan.scores(whitened(residuals))
    shares = np.empty(scan.cuts.size)
    for part, moments in scan.moments():
        report("thresholds", part.start / shares.size)
        shares[part] = shares_left(moments.factor, scores[..., part].copy(), len(responses))[0]
    return residual_size(residuals) * shares
