"""Tsay's (1989) F-test of linearity against a threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sdcp_sm.data.options import integer
from sdcp_sm.numerics.arrays import Floats, Ints, Progress, r_factor
from sdcp_sm.numerics.batched_linalg import cholesky, forward, products_at
from sdcp_sm.report.printed_test import PrintedTest
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.design.constants import TSAY_LEVERAGE, TSAY_START
from sdcp_sm.threshold.design.limits import require_size, search_work
from sdcp_sm.threshold.design.sorted_regression import SortedRegression, dependent
from sdcp_sm.threshold.models.hansen import autoregression

_CHUNK_ENTRIES = 1 << 17


@dataclass(frozen=True, repr=False)
class TsayResult(PrintedTest):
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

    _title = "Tsay's F Test of Linearity"
    _null = "The null hypothesis is a linear model, with uncorrelated errors of constant variance."


def _first_rows(data: SortedRegression, start: int | None, steps: Ints) -> int:
    """Return how many rows start the recursion. They must determine every coefficient."""

    def enough(count: int) -> bool:
        count = steps[np.searchsorted(steps, count)]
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


def _steps(data: SortedRegression) -> Ints:
    """Return the positions at which the recursion is updated, from 0 to ``nobs``."""
    if data.ties_in_time_order:
        return np.arange(data.nobs + 1)
    return np.r_[0, data.splits, data.nobs]


def _whitened(a: Floats, errors: Floats, starts: Ints) -> Floats:
    """Return ``(I + A' A)^(-1/2) e`` for each block of columns, which favours no order in it."""
    sizes = np.diff(starts, append=errors.size)
    if sizes.max() == 1:
        return errors / np.sqrt(1 + (a * a).sum(axis=0))
    grams = np.array([np.add.reduceat(a * row, starts, axis=1) for row in a])
    values, vectors = np.linalg.eigh(grams.T)
    roots = np.sqrt(1 + values.clip(min=0))
    along = np.einsum("gij,ig->gj", vectors, np.add.reduceat(a * errors, starts, axis=1))
    change = np.einsum("gij,gj->ig", vectors, along / (roots * (1 + roots)))
    return errors - np.einsum("kn,kn->n", a, np.repeat(change, sizes, axis=1))


def _predictive_residuals(rows: Floats, steps: Ints, report: Progress) -> Floats:
    """Return the standardised errors of predicting each block of rows from the rows before it.

    The blocks lie between the `steps`. Each chunk of them is expressed in the basis that makes all
    earlier rows orthonormal, so that running sums of its cross-products stay well conditioned.
    """
    k, n, start = len(rows) - 1, rows.shape[1], steps[0]
    r, out = r_factor(rows[:, :start].T)[:k], np.empty(n)
    while (done := steps[0]) < n:
        report("recursion", done / n)
        reach = done + min(4 * done, max(64, _CHUNK_ENTRIES // k**2))
        ends = steps[1 : max(2, int(np.searchsorted(steps, reach, "right")))] - done
        chunk = rows[:, done : done + ends[-1]]
        x = np.linalg.inv(r[:, :k]).T @ chunk[:k]
        far = np.append((x * x).sum(axis=0)[:-1] > TSAY_LEVERAGE, True).argmax()
        ends = ends[: 1 + np.searchsorted(ends, far, "right")]
        size, starts = ends[-1], np.append(0, ends[:-1])
        z = np.vstack([x, chunk[k] - r[:, k] @ x])[:, :size]
        a, errors = z[:k], z[k]
        if ends.size > 1:
            grams = np.pad(products_at(z, z, starts[1:]), ((0, 0), (0, 0), (1, 0)))
            grams = np.repeat(grams, ends - starts, axis=2)
            lower, _ = cholesky(grams[:k, :k] + np.eye(k)[..., None])
            a, b = forward(lower, np.stack([a, grams[k, :k]], axis=1)).transpose(1, 0, 2)
            errors = errors - (a * b).sum(axis=0)
        out[done : done + size] = _whitened(a, errors, starts)
        r, steps = r_factor(np.vstack([r, chunk[:, :size].T]))[:k], steps[ends.size :]
    return out[start:]


def arranged_f(data: SortedRegression, start: int | None) -> TsayResult:
    """Regress the predictive residuals on the regressors, and test that all is zero."""
    require_size(0, 0, search_work(data.nobs, data.width))
    data.require_rank(dependent(r_factor(data.rows.T)))
    steps = _steps(data)
    steps = steps[steps >= _first_rows(data, start, steps)]
    if (start := int(steps[0])) >= data.nobs - data.width:
        raise ValueError("The state takes too few distinct values for Tsay's test.")
    with progress_bar() as report:
        residuals = _predictive_residuals(data.rows, steps, report)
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
    time: Any = None,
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
    time : array_like, optional
        A date or period number for each row. It overrides any guess from the index, and no lag
        bridges a period that is absent.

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

    Tied rows have no order in a cross-section or a panel. There they are predicted together from
    the rows of lower states, their errors are standardised by the symmetric root of their
    covariance, and `start` grows to the end of its tie.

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
    inputs = {"state": state, "exog": exog, "entity": entity, "time": time, "missing": missing}
    return arranged_f(SortedRegression.of(autoregression(endog, order, delay, **inputs)), start)
