"""Diagnostics of a change-point fit: portmanteau and unit-root tests, and bandwidth sensitivity."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.signal import detrend

from sdcp_sm.changepoint.fitting import fit_record
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.columns.numeric import read_numbers
from sdcp_sm.jump_test.bandwidth.state_scale import BoxCoxUnits
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.jump_test.multiscale.plain_jumps import state_means
from sdcp_sm.numerics.arrays import Floats, silent, tall_r_factor
from sdcp_sm.report.progress import progress_bar

_LAGS = 10
_UNIT_ROOT_ROWS = 100_000


def serial_correlation(record: ChangePointRecord) -> tuple[float, int, float]:
    """Return the residuals' portmanteau p-value, the strongest lag, and the correlation there.

    Each autocovariance is scaled by its own sandwich variance, since volatility clusters would pass
    for correlation in Ljung and Box's test. No product spans a dropped row, or two entities.
    """
    periods = np.append(0, np.cumsum(np.minimum(np.diff(record.sample.clock), _LAGS + 1)))
    residuals = np.zeros(periods[-1] + 1)
    own = record.mean_fit.tested_residuals / record.response_scale
    # The residuals of a weighted fit need not have mean zero.
    residuals[periods] = own if record.sample.weights is None else own - own.mean()
    residuals[np.abs(residuals) < NOISE_FLOOR] = 0.0
    products = (residuals[k:] * residuals[:-k] for k in range(1, min(_LAGS, periods.size // 5) + 1))
    sums, squares = np.array([(p.sum(), p.sum() ** 2 / (p @ p or 1.0)) for p in products]).T
    strongest = int(squares.argmax())
    correlation = sums[strongest] / (residuals @ residuals or 1.0)
    return float(special.chdtrc(squares.size, squares.sum())), strongest + 1, float(correlation)


def unit_root(record: ChangePointRecord) -> float:
    """Return the augmented Dickey-Fuller p-value of the state; NaN for a state that only rises."""
    state = record.sample.state[-_UNIT_ROOT_ROWS:]
    level = (state - np.median(state)) / record.state_scale
    steps = np.diff(level)
    return np.nan if steps.min() >= 0 or steps.max() <= 0 else _dickey_fuller(level, "c")


def response_unit_root(record: ChangePointRecord) -> tuple[float, float]:
    """Return the same p-value for the response along the state, and its first autocorrelation.

    The response is net of its season, its controls, and a line in each regime.
    """
    fit = record.mean_fit
    means = state_means(fit.data)
    x, y = means.state[-_UNIT_ROOT_ROWS:], means.response[-_UNIT_ROOT_ROWS:]
    # Leaving the changes across the breaks out removes the jumps.
    changes = np.delete(
        np.diff(y), np.unique(np.searchsorted(x, fit.breaks[fit.breaks > x[0]])) - 1
    )
    level = detrend(np.cumsum(changes))
    return _dickey_fuller(level, "ct"), float(level[1:] @ level[:-1] / (level @ level or 1.0))


def _dickey_fuller(level: Floats, trend: str) -> float:
    """Return the augmented Dickey-Fuller p-value of a series from which `trend` is removed.

    The order, at most four, minimises BIC. statsmodels' own test changes the warning filters as it
    runs, which is not safe in threads.
    """
    from statsmodels.tsa.adfvalues import mackinnonp

    steps, most = np.diff(level), min(4, level.size // 20)

    def regression(order: int, skip: int) -> tuple[float, float]:
        """Return BIC, and the t-ratio of the lagged level."""
        lags = [steps[skip - lag : steps.size - lag] for lag in range(1, order + 1)]
        nobs = steps.size - skip
        r = tall_r_factor([np.ones(nobs), *lags, level[skip:-1], steps[skip:]])
        ssr = max(r[-1, -1] ** 2, 1e-300)
        ratio = np.sign(r[-2, -2]) * r[-2, -1] / np.sqrt(ssr / (nobs - order - 2))
        return nobs * np.log(ssr) + order * np.log(nobs), ratio

    order = min(range(most + 1), key=lambda order: regression(order, most)[0])
    return float(mackinnonp(regression(order, order)[1], trend))


def spells(record: ChangePointRecord) -> pd.DataFrame:
    """Cut time wherever the regime or the entity changes, or a row is missing."""
    regimes, sample = record.piecewise.regimes, record.sample
    last = np.flatnonzero(np.append((np.diff(regimes) != 0) | ~sample.follows[1:], True))
    first = np.append(0, last[:-1] + 1)
    dated = sample.entity is not None and sample.dates is not None
    labels = sample.dates if dated and sample.dates is not None else sample.index
    start, end = (labels[rows].to_flat_index() for rows in (first, last))
    table = {"regime": regimes[first], "start": start, "end": end, "length": last - first + 1}
    if sample.entity is not None and sample.entity_labels is not None:
        table["entity"] = sample.entity_labels[sample.entity[first]].to_flat_index()
    return pd.DataFrame(table)


def _adjusted(record: ChangePointRecord) -> bool:
    """Tell whether a fit rests on plain jumps, a found season or a transformed state."""
    fits, found = (record.piecewise, record.mean_fit), record.settings.season is None
    return any(
        fit.data.breaks.size
        or (fit.season.terms and found)
        or isinstance(fit.data.state_units, BoxCoxUnits)
        for fit in fits
    )


def sensitivity(record: ChangePointRecord, bandwidths: Any) -> pd.DataFrame:
    """Refit at each bandwidth, with the same draws. The fit's own bandwidth keeps its result."""
    if bandwidths is None:
        bandwidths = record.bandwidth * 2 ** (np.arange(-3, 4) / 3)
    elif (dates := record.sample.state_dates) is not None:
        bandwidths = [dates.to_width(width, "bandwidths") for width in np.atleast_1d(bandwidths)]
    values = read_numbers(bandwidths, "bandwidths")
    if not (values.size and (values > 0).all()):
        raise ValueError("`bandwidths` must hold positive numbers.")
    rows, adjusted = [], _adjusted(record)
    with progress_bar() as report:
        for done, bandwidth in enumerate(values.tolist()):
            report("bandwidths", done / values.size)
            settings = record.settings
            if not adjusted:
                settings = replace(settings, bandwidth=bandwidth, gls=record.gls is not None)
            fit = record
            try:
                if bandwidth != record.bandwidth:
                    rng = np.random.default_rng(record.seed)
                    stretch = bandwidth / record.bandwidth if adjusted else 1.0
                    fit = fit_record(record.problem, settings, rng, silent, stretch)
            except ValueError as error:
                rows.append([np.nan, np.nan, np.nan, (), str(error)])
            else:
                points = tuple(fit.states(fit.change_points).tolist())
                rows.append([fit.statistic, fit.critical_value, fit.pvalue, points, ""])
    columns = ["statistic", "critical_value", "pvalue", "change_points", "error"]
    return pd.DataFrame(rows, pd.Index(record.distances(values), name="bandwidth"), columns)
