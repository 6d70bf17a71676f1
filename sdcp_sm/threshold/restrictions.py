"""The t and Wald tests of linear restrictions, with statsmodels' syntax and results."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.threshold.cautions import EXACT_FIT, NOT_POSITIVE
from sdcp_sm.threshold.inference.error_model import TwoWayClustered
from sdcp_sm.threshold.record import ThresholdRecord

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

#: Says why the rows of ``R`` have no test, or returns None.
Objection = Callable[[Floats], str | None]


def _refused(record: ThresholdRecord, r: Floats, objection: Objection | None) -> bool:
    """Tell whether restrictions have no test, and warn of a reason that is not yet given."""
    if record.estimate.exact:
        return True
    if why := objection and objection(r):
        warn(why, DataWarning)
    return bool(why)


def _restrictions(record: ThresholdRecord, r_matrix: Any) -> tuple[Floats, Floats]:
    """Return ``R`` and ``q`` of the restrictions ``R b = q``.

    In text a number is always a number, so a coefficient named like one stands in backticks.
    """
    labels = record.design.labels
    if not isinstance(r_matrix, Mapping):
        labels = [f"`{label}`" if _NUMBER.fullmatch(label) else label for label in labels]
    try:
        parsed = patsy.DesignInfo(labels).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise ValueError(f"Cannot read `r_matrix` on the coefficients {labels}: {error}") from None
    r, q = parsed.coefs, parsed.constants.ravel()
    if not (np.isfinite(r).all() and np.isfinite(q).all() and r.any(axis=1).all()):
        raise ValueError("Each row of `r_matrix` must be finite, and involve a coefficient.")
    if (unknown := r.any(axis=0) & record.undetermined).any():
        raise ValueError(f"`r_matrix` involves {labels[unknown.argmax()]}, which is undetermined.")
    if record.estimate.exact:
        warn(EXACT_FIT, DataWarning)
    return r, q


def _variance(record: ThresholdRecord, r: Floats) -> Floats:
    """Return ``R V R'``."""
    size = r.shape[1]
    variance = r @ record.joint_covariance[:size, :size] @ r.T
    if isinstance(record.errors, TwoWayClustered):
        positive = r @ record.positive_covariance[:size, :size] @ r.T
        sd = np.sqrt(np.diag(positive).clip(min=1e-300))
        if np.linalg.eigvalsh(variance / sd / sd[:, None])[0] < -1e-11:
            warn(NOT_POSITIVE.format("the restrictions"), DataWarning)
            return positive
    return variance


def t_test(
    record: ThresholdRecord, r_matrix: Any, objection: Objection | None = None
) -> ContrastResults:
    """Test each restriction by itself."""
    r, q = _restrictions(record, r_matrix)
    effect, df = (
        r @ record.estimate.coefficients,
        np.array([record.df_test(row[None]) for row in r]),
    )
    sd = np.sqrt(np.array([_variance(record, row[None])[0, 0] for row in r]).clip(min=0))
    refused = np.array([_refused(record, row[None], objection) for row in r])
    sd = sd if record.estimate.exact else np.where(refused, np.nan, sd)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (effect - q) / np.where(refused, np.nan, sd)
    if np.isinf(df).all():
        return ContrastResults(effect=effect, statistic=ratio, sd=sd, distribution="norm")
    return ContrastResults(effect=effect, t=ratio, sd=sd, df_denom=df if np.ptp(df) else df[0])


def _wald(difference: Floats, variance: Floats) -> float:
    sd = np.sqrt(np.diag(variance).clip(min=1e-300))
    correlation, z = variance / sd / sd[:, None], difference / sd
    if np.linalg.matrix_rank(correlation, 1e-11, hermitian=True) < z.size:
        raise ValueError(
            "The restrictions of `r_matrix` have a singular covariance: one follows from the "
            "others, or there are too few clusters for so many."
        )
    return float(z @ np.linalg.solve(correlation, z))


def _joint(
    record: ThresholdRecord, r_matrix: Any, objection: Objection | None
) -> tuple[float, int, float]:
    """Return the Wald statistic, the number of restrictions, and their variance's freedom."""
    fit, (r, q) = record.estimate, _restrictions(record, r_matrix)
    refused = _refused(record, r, objection)
    wald = np.nan if refused else _wald(r @ fit.coefficients - q, _variance(record, r))
    return wald, q.size, record.df_test(r)


def wald_test(
    record: ThresholdRecord, r_matrix: Any, objection: Objection | None = None
) -> ContrastResults:
    """Test the restrictions jointly."""
    wald, count, df = _joint(record, r_matrix, objection)
    if df < np.inf:
        # Hotelling's form, since the variance rests on few independent sums.
        df_denom = max(df - count + 1, 1)
        return ContrastResults(F=wald * df_denom / (df * count), df_denom=df_denom, df_num=count)
    return ContrastResults(statistic=wald, df_denom=count, distribution="chi2", dist_args=(count,))


def f_test(record: ThresholdRecord, r_matrix: Any) -> ContrastResults:
    """Test them jointly by statsmodels' F, unless the fit corrects for small samples."""
    if record.small_sample:
        return wald_test(record, r_matrix, record.untestable)
    wald, count, df = _joint(record, r_matrix, record.untestable)
    return ContrastResults(F=wald / count, df_denom=min(df, record.df_resid), df_num=count)
