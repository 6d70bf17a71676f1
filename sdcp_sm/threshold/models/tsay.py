"""Tsay's (1989) F-test of linearity against a threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sdcp_sm.data.options import integer
from sdcp_sm.numerics.arrays import Floats, Progress, r_factor
from sdcp_sm.numerics.batched_linalg import cholesky, forward, running_grams
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import TSAY_LEVERAGE, TSAY_START
from sdcp_sm.threshold.design.limits import require_size, search_work
from sdcp_sm.threshold.design.sorted_regression import SortedRegression, dependent
from sdcp_sm.threshold.models.hansen import autoregression

_CHUNK_ENTRIES = 1 << 17


@dataclass(frozen=True)
class TsayResult:
    """The result of :func:`~sdcp_sm.tsay_test`.

    Attributes
    ----------
    statistic : float
        The F statistic.
    pvalue : float
        Its p-value under linearity.
    df_num : int
        The degrees of freedom of the numerator.
    df_denom : int
        Those of the denominator.
    nobs : int
        The rows after lagging.
    start : int
        Those among them that start the recursion.
    """

    statistic: float
    pvalue: float
    df_num: int
    df_denom: int
    nobs: int
    start: int


def _first_rows(data: SortedRegression, start: int | None) -> int:
    """Return how many rows start the recursion. They must determine every coefficient."""

    def enough(count: int) -> bool:
        return not dependent(r_factor(data.regressors[:, :count].T)).any()

    high = data.nobs - data.width - 1
    if start is not None:
        if not enough(integer("start", start, data.width, high)):
            raise ValueError(
                f"The {start} rows with the lowest states do not determine the coefficients, as "
                "happens with ties. Raise `start`, or leave it out."
            )
        return int(start)
    low = min(max(min(TSAY_START, data.nobs // 2), data.width + 1), high)
    if enough(low):
        return low
    if not enough(high):
        raise ValueError("The regressors take too few distinct values for Tsay's test.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _predictive_residuals(rows: Floats, start: int, report: Progress) -> Floats:
    """Return each row's standardised error of prediction from the rows before it.

    Each chunk is expressed in the basis that makes all earlier rows orthonormal, so that running
    sums of its cross-products stay well conditioned.
    """
    k, n = len(rows) - 1, rows.shape[1]
    r = r_factor(rows[:, :start].T)[:k]
    out, done = np.empty(n), start
    while done < n:
        report("recursion", done / n)
        chunk = rows[:, done : done + min(4 * done, max(64, _CHUNK_ENTRIES // k**2))]
        x = np.linalg.inv(r[:, :k]).T @ chunk[:k]
        size = 1 + int(np.append((x * x).sum(axis=0)[:-1] > TSAY_LEVERAGE, True).argmax())
        z = np.vstack([x, chunk[k] - r[:, k] @ x])[:, :size]
        grams = running_grams(z)[..., :-1]
        lower, _ = cholesky(grams[:k, :k] + np.eye(k)[..., None])
        a, b = forward(lower, np.stack([z[:k], grams[k, :k]], axis=1)).transpose(1, 0, 2)
        out[done : done + size] = (z[k] - (a * b).sum(axis=0)) / np.sqrt(1 + (a * a).sum(axis=0))
        r = r_factor(np.vstack([r, chunk[:, :size].T]))[:k]
        done += size
    return out[start:]


def arranged_f(data: SortedRegression, start: int | None) -> TsayResult:
    """Regress the predictive residuals on the regressors, and test that all is zero."""
    require_size(0, 0, search_work(data.nobs, data.width))
    data.require_rank(dependent(r_factor(data.rows.T)))
    start = _first_rows(data, start)
    with progress_bar() as report:
        residuals = _predictive_residuals(data.rows, start, report)
    x = data.regressors[:, start:].T
    fitted = x @ np.linalg.lstsq(x, residuals, rcond=1e-13)[0]
    df_num, df_denom = data.width, data.nobs - start - data.width
    explained, left = fitted @ fitted, np.sum((residuals - fitted) ** 2)
    if not left > 1e-20 * (explained + data.nobs):
        raise ValueError("The predictive residuals have no noise, so Tsay's F is not defined.")
    statistic = float(explained / df_num / (left / df_denom))
    pvalue = max(float(stats.f.sf(statistic, df_num, df_denom)), float(np.finfo(float).tiny))
    return TsayResult(statistic, pvalue, df_num, df_denom, data.nobs, start)


def tsay_test(
    endog: Any,
    order: int = 1,
    delay: int = 1,
    *,
    start: int | None = None,
    missing: str = "raise",
    state: Any = None,
    exog: Any = None,
    entity: Any = None,
) -> TsayResult:
    r"""Test a linear autoregression against a threshold, by Tsay's arranged autoregression.

    Parameters
    ----------
    endog : array_like
        The series.
    order : int, default 1
        The order of the autoregression. It may be 0 with an outside `state`.
    delay : int, default 1
        The lag of the state by which the rows are arranged. It may be 0 for an outside `state`.
    start : int, optional
        The rows that start the recursion. The default is 40, or half of a short sample, and
        grows if tied states leave the coefficients undetermined.
    missing : {"raise", "drop"}
        Incomplete rows are dropped after lagging.
    state : array_like, optional
        An outside threshold variable. The default is `endog` itself.
    exog : array_like, optional
        Further regressors, without a constant.
    entity : array_like, optional
        A label for each row of a panel. No lag crosses entities.

    Returns
    -------
    TsayResult
        The F statistic, its degrees of freedom and its p-value.

    Notes
    -----
    The rows are sorted by the state, with ties in time order. Under linearity the standardised
    one-step errors :math:`w` of recursive least squares are uncorrelated with the :math:`k`
    regressors. With :math:`v` the residuals of :math:`w` on them, and :math:`b` for `start`,

    .. math:: F = \frac{(w'w - v'v) / k}{v'v / (n - b - k)}.

    The test assumes uncorrelated errors of constant variance, and rejects too often without them.
    :func:`hansen_test` does not.

    References
    ----------
    Tsay, R. S. (1989). Testing and modeling threshold autoregressive processes. *Journal of the
    American Statistical Association* 84, 231-240.

    Examples
    --------
    >>> sunspots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    >>> round(tsay_test(sunspots, order=2, delay=2).statistic, 4)
    33.1954
    """
    inputs = {"state": state, "exog": exog, "entity": entity, "missing": missing}
    return arranged_f(SortedRegression.of(autoregression(endog, order, delay, **inputs)), start)
