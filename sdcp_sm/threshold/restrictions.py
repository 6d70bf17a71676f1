"""The t and Wald tests of linear restrictions, with statsmodels' syntax and results."""

from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.record import ThresholdRecord


def _restrictions(record: ThresholdRecord, r_matrix: Any) -> tuple[Floats, Floats, Floats]:
    """Return ``R b``, ``q`` and ``R V R'`` for the restrictions ``R b = q``."""
    fit, labels = record.estimate, record.design.labels
    try:
        parsed = patsy.DesignInfo(labels).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise ValueError(f"Cannot read `r_matrix` on the coefficients {labels}: {error}") from None
    r, q = parsed.coefs, parsed.constants.ravel()
    if not (np.isfinite(r).all() and np.isfinite(q).all() and r.any(axis=1).all()):
        raise ValueError("Each row of `r_matrix` must be finite, and involve a coefficient.")
    if (unknown := r.any(axis=0) & fit.omitted).any():
        raise ValueError(f"`r_matrix` involves {labels[unknown.argmax()]}, which is undetermined.")
    return r @ fit.coefficients, q, r @ record.joint_covariance[: len(labels), : len(labels)] @ r.T


def t_test(record: ThresholdRecord, r_matrix: Any) -> ContrastResults:
    """Test each restriction by itself."""
    effect, q, variance = _restrictions(record, r_matrix)
    sd = np.sqrt(np.diag(variance).clip(min=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (effect - q) / sd
    if record.df_inference < np.inf:
        return ContrastResults(effect=effect, t=ratio, sd=sd, df_denom=record.df_inference)
    return ContrastResults(effect=effect, statistic=ratio, sd=sd, distribution="norm")


def wald_test(record: ThresholdRecord, r_matrix: Any) -> ContrastResults:
    """Test the restrictions jointly."""
    effect, q, variance = _restrictions(record, r_matrix)
    sd = np.sqrt(np.diag(variance).clip(min=1e-300))
    correlation, z = variance / sd / sd[:, None], (effect - q) / sd
    if np.linalg.matrix_rank(correlation, 1e-11, hermitian=True) < q.size:
        raise ValueError(
            "The restrictions of `r_matrix` have a singular covariance: one follows from the "
            "others, or there are too few clusters for so many."
        )
    wald = float(z @ np.linalg.solve(correlation, z))
    if record.df_inference < np.inf:
        # Hotelling's form, since the variance rests on as many sums as there are clusters.
        df_denom = max(record.df_inference - q.size + 1, 1)
        f = wald * df_denom / (record.df_inference * q.size)
        return ContrastResults(F=f, df_denom=df_denom, df_num=q.size)
    return ContrastResults(
        statistic=wald, df_denom=q.size, distribution="chi2", dist_args=(q.size,)
    )
