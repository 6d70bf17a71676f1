"""The t and Wald tests of linear restrictions, with statsmodels' syntax and results."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report.printed_test import ContrastTest
from sdcp_sm.threshold.base_record import RegimeRecord
from sdcp_sm.threshold.cautions import EXACT_FIT, not_positive, warn_of

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _refused(record: RegimeRecord, r: Floats) -> bool:
    """Tell whether restrictions have no test, and warn of a reason that is not yet given."""
    if record.exact:
        return True
    why = record.untestable(r)
    if why is not None:
        warn_of([why])
    return why is not None


def _parsed(record: RegimeRecord, r_matrix: Any) -> tuple[Any, list[str]]:
    """Return patsy's reading of the restrictions, and the names by which it read them.

    In text a number is always a number, so a coefficient named like one stands in backticks.
    """
    for labels in record.spellings:
        if not isinstance(r_matrix, Mapping):
            labels = [f"`{label}`" if _NUMBER.fullmatch(label) else label for label in labels]
        try:
            return patsy.DesignInfo(labels).linear_constraint(r_matrix), labels
        except (patsy.PatsyError, ValueError, TypeError) as error:
            message = f"Cannot read `r_matrix` on the coefficients {labels}: {error}"
    raise ValueError(message)


def _restrictions(record: RegimeRecord, r_matrix: Any) -> tuple[Floats, Floats]:
    """Return ``R`` and ``q`` of the restrictions ``R b = q``."""
    parsed, labels = _parsed(record, r_matrix)
    r = parsed.coefs
    q = parsed.constants.ravel()
    if not (np.isfinite(r).all() and np.isfinite(q).all() and r.any(axis=1).all()):
        raise ValueError("Each row of `r_matrix` must be finite, and involve a coefficient.")
    unknown = r.any(axis=0) & record.undetermined
    if unknown.any():
        raise ValueError(f"`r_matrix` involves {labels[unknown.argmax()]}, which is undetermined.")
    if record.exact:
        warn_of([EXACT_FIT])
    return r, q


def _variance(record: RegimeRecord, r: Floats) -> Floats:
    """Return ``R V R'``."""
    variance = r @ record.coefficient_covariance @ r.T
    if record.positive_covariance is not None:
        positive = r @ record.positive_covariance @ r.T
        sd = np.sqrt(np.diag(positive).clip(min=1e-300))
        if np.linalg.eigvalsh(variance / sd / sd[:, None])[0] < -1e-11:
            warn_of([not_positive("the restrictions")])
            return positive
    return variance


def t_test(record: RegimeRecord, r_matrix: Any) -> ContrastTest:
    """Test each restriction by itself."""
    r, q = _restrictions(record, r_matrix)
    effect = r @ record.estimates
    df = np.array([record.df_test(row[None]) for row in r])
    sd = np.sqrt(np.array([_variance(record, row[None])[0, 0] for row in r]).clip(min=0))
    refused = np.array([_refused(record, row[None]) for row in r])
    sd = sd if record.exact else np.where(refused, np.nan, sd)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (effect - q) / np.where(refused, np.nan, sd)
    if np.isinf(df).all():
        return ContrastTest(effect=effect, statistic=ratio, sd=sd, distribution="norm")
    return ContrastTest(effect=effect, t=ratio, sd=sd, df_denom=df if np.ptp(df) else df[0])


def _wald(difference: Floats, variance: Floats) -> float:
    sd = np.sqrt(np.diag(variance).clip(min=1e-300))
    correlation, z = variance / sd / sd[:, None], difference / sd
    if np.linalg.matrix_rank(correlation, 1e-11, hermitian=True) < z.size:
        raise ValueError(
            "The restrictions of `r_matrix` have a singular covariance: one follows from the "
            "others, or there are too few clusters for so many."
        )
    return float(z @ np.linalg.solve(correlation, z))


def _joint(record: RegimeRecord, r_matrix: Any) -> tuple[float, int, float]:
    """Return the Wald statistic, the number of restrictions, and their variance's freedom."""
    r, q = _restrictions(record, r_matrix)
    wald = np.nan
    if not _refused(record, r):
        wald = _wald(r @ record.estimates - q, _variance(record, r))
    return wald, q.size, record.df_test(r)


def wald_test(record: RegimeRecord, r_matrix: Any) -> ContrastTest:
    """Test the restrictions jointly."""
    wald, count, df = _joint(record, r_matrix)
    if df < np.inf:
        # Hotelling's form, since the variance rests on few independent sums.
        df_denom = max(df - count + 1, 1)
        return ContrastTest(F=wald * df_denom / (df * count), df_denom=df_denom, df_num=count)
    return ContrastTest(statistic=wald, df_denom=count, distribution="chi2", dist_args=(count,))


def f_test(record: RegimeRecord, r_matrix: Any) -> ContrastTest:
    """Test them jointly by statsmodels' F, unless the fit corrects for small samples."""
    if record.corrects_small_samples:
        return wald_test(record, r_matrix)
    wald, count, df = _joint(record, r_matrix)
    return ContrastTest(F=wald / count, df_denom=min(df, record.df_resid), df_num=count)
