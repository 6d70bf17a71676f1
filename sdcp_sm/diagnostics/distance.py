"""The auto-distance correlation function, which sees dependence of any form."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.options import RandomState, as_generator, integer, number
from sdcp_sm.data.sample import Variables, read_variables
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report import canvas, escape
from sdcp_sm.report.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_PAIRS = 5
_SHUFFLES, _SHUFFLED_ROWS = 199, 1024


def _distance_sums(values: Floats) -> Floats:
    """Return each value's total distance to all the others."""
    order = np.argsort(values)
    ordered, out = values[order], np.empty(values.size)
    below = np.cumsum(ordered)
    out[order] = (2 * np.arange(1, values.size + 1) - values.size) * ordered + below[-1] - 2 * below
    return out


def _concordant_products(x: Floats, y: Floats) -> float:
    """Sum ``(x_j - x_i) (y_j - y_i)`` over the pairs in which both rise, in O(n log n).

    In order of x, the rows are halved again and again by their rank in y. At each halving, running
    sums pair every row of an upper half with the earlier rows of the lower half.
    """
    order, size = np.argsort(x), 1 << (x.size - 1).bit_length()
    rows = np.zeros((4, size))
    rows[:, : x.size] = np.ones(x.size), x[order], y[order], (x * y)[order]
    rank = np.arange(size)
    rank[np.argsort(y[order])] = np.arange(x.size)
    total = 0.0
    while size > 1:
        upper = (rank & size // 2) > 0
        halves = np.concatenate([np.flatnonzero(~upper), np.flatnonzero(upper)])
        lower_sums = (rows * ~upper).reshape(4, -1, size).cumsum(axis=2).reshape(4, -1)
        rows, rank = rows.take(halves, axis=1), rank[halves]
        top = slice(rank.size // 2, None)
        products = np.einsum("ij,ij->i", lower_sums.take(halves[top], axis=1), rows[::-1, top])
        total += products @ [1, -1, -1, 1]
        size //= 2
    return float(total)


def distance_correlation(x: Floats, y: Floats) -> float:
    """Return the sample distance correlation of Szekely, Rizzo and Bakirov; 0 for a constant."""
    n = x.size
    x, y = ((v - np.median(v)) / (np.ptp(v) or 1.0) for v in (x, y))
    a, b = _distance_sums(x), _distance_sums(y)

    def signed(u: Floats, v: Floats) -> float:
        return float(n * (u @ v) - u.sum() * v.sum())

    def centred(products: float, u: Floats, v: Floats) -> float:
        return max(float(2 * products - 2 * (u @ v) / n + u.sum() * v.sum() / n**2), 0.0)

    covariance = centred(2 * _concordant_products(x, y) - signed(x, y), a, b)
    scale = np.sqrt(centred(signed(x, x), a, a) * centred(signed(y, y), b, b))
    return float(np.sqrt(min(covariance / scale, 1.0))) if scale > 0 else 0.0


def _adcf(variables: Variables, nlags: int | None) -> tuple[pd.Series, list[int]]:
    """Return the function, and the number of pairs at each lag from 1."""
    first = variables.sample(1, (), least=_FEWEST_PAIRS)
    longest = first.nobs - _FEWEST_PAIRS + 1
    if first.entity is not None:
        ages = np.arange(first.nobs) - np.searchsorted(first.entity, first.entity) + 1
        longest = int(np.sort(ages)[-_FEWEST_PAIRS])
    nlags = min(20, max(1, longest // 2)) if nlags is None else integer("nlags", nlags, 1, longest)
    values, pairs = [1.0], []
    with progress_bar() as report:
        for lag in range(1, nlags + 1):
            sample = variables.sample(lag, (), least=_FEWEST_PAIRS)
            values.append(distance_correlation(sample.state, sample.response))
            pairs.append(sample.nobs)
            report("lags", lag / nlags)
    return pd.Series(values, name="adcf").rename_axis("lag"), pairs


def adcf(
    endog: Any, nlags: int | None = None, *, missing: str = "raise", time: Any = None
) -> pd.Series:
    """Return Zhou's (2012) auto-distance correlation function.

    Parameters
    ----------
    endog : array_like
        The series. With an (entity, date) index, no pair crosses entities.
    nlags : int, optional
        The longest lag. The default is 20, or less for a short series.
    missing : {"raise", "drop"}
        Incomplete pairs are dropped after lagging.
    time : array_like, optional
        A date or period number for each row. No pair then bridges a gap.

    Returns
    -------
    Series
        The distance correlation between the series and each lag of it, from lag 0. In the
        population it is zero only under independence; in a sample it is always positive.

    References
    ----------
    Zhou, Z. (2012). Measuring nonlinear dependence in time-series, a distance correlation approach.
    *Journal of Time Series Analysis* 33, 438-457.

    Székely, G. J., Rizzo, M. L. and Bakirov, N. K. (2007). Measuring and testing dependence by
    correlation of distances. *Annals of Statistics* 35, 2769-2794.

    Examples
    --------
    >>> spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    >>> adcf(spots, nlags=2).round(1).tolist()
    [1.0, 0.8, 0.4]
    """
    return _adcf(read_variables(endog, missing=missing, time=time), nlags)[0]


def plot_adcf(
    endog: Any,
    nlags: int | None = None,
    *,
    alpha: float = 0.05,
    missing: str = "raise",
    rng: RandomState = None,
    ax: "Axes | None" = None,
    time: Any = None,
) -> "Figure":
    """Plot the auto-distance correlation function, with a band for an independent series.

    Parameters
    ----------
    endog, nlags, missing, time
        As in :func:`adcf`.
    alpha : float, default 0.05
        The chance that a lag of an independent series leaves the band, found by shuffling.
    rng : int or Generator, optional
        The source of the shuffles.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
        The figure drawn on.

    Examples
    --------
    >>> spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    >>> figure = plot_adcf(spots, nlags=12, rng=0)
    """
    alpha, generator = number("alpha", alpha, 0, 1), as_generator(rng)
    variables = read_variables(endog, missing=missing, time=time)
    values, pairs = _adcf(variables, nlags)
    values = values.iloc[1:]
    present = variables.endog.values[~np.isnan(variables.endog.values)]
    size = min(present.size, _SHUFFLED_ROWS)
    shuffles = (generator.choice(present, size, replace=False) for _ in range(_SHUFFLES))
    limit = np.quantile([distance_correlation(x[:-1], x[1:]) for x in shuffles], 1 - alpha)
    lags = np.arange(0.5, values.size + 1)
    band = limit * np.sqrt((size - 1) / np.interp(lags, values.index, pairs))
    ax = canvas.axes(ax)
    ax.fill_between(
        lags, band, color=canvas.GREY, alpha=0.2, lw=0, label=f"independence, {1 - alpha:.0%}"
    )
    ax.vlines(values.index, 0, values, color=canvas.BLUE)
    ax.plot(values.index, values, "o", color=canvas.BLUE, markersize=4)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="lag", ylabel=escape.label(f"ADCF of {variables.endog.name}"), ylim=(0, None))
    return canvas.finish(ax)
