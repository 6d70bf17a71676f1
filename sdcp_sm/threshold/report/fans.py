"""Fan charts of forecasts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label
from sdcp_sm.report.time_axis import axis_values, finish_time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The probabilities of a fan chart's bands, from the widest.
FAN = (0.95, 0.8, 0.5)
#: The quantiles that it draws: the median, then the ends of each band.
FAN_LEVELS = (0.5, *(0.5 + side * share / 2 for share in FAN for side in (-1, 1)))


def _time_axes(known: pd.Index, ahead: pd.Index, past: slice) -> tuple[Any, Any, str]:
    """Return the places of the past and of the forecast: their labels, or else their positions."""
    by_position = ahead.equals(pd.RangeIndex(len(known), len(known) + len(ahead)))
    found = None if by_position else axis_values(known[past].append(ahead))
    places, name = found or (np.arange(past.start, len(known) + len(ahead)), "observation")
    return places[: -len(ahead)], places[-len(ahead) :], name


def _draw_fan(series: Column, known: pd.Index, forecast: pd.DataFrame, ax: "Axes") -> "Figure":
    """Draw the end of the series, at its `known` times, and a forecast's median and bands."""
    past = slice(max(0, len(known) - max(40, 3 * len(forecast))), len(known))
    before, after, name = _time_axes(known, forecast.index, past)
    values, at = series.values[past], np.append(before[-1:], after)
    ax.plot(before, values, color="black", linewidth=1.2, label="data")
    _, median, *ends = np.vstack([np.full(forecast.shape[1], values[-1]), forecast]).T
    ax.plot(at, median, color=canvas.BLUE, linewidth=1.6, label="median forecast")
    for j, level in enumerate(FAN):
        shade: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.15 + 0.1 * j, "linewidth": 0}
        ax.fill_between(at, ends[2 * j], ends[2 * j + 1], label=f"{level:.0%} interval", **shade)
    finish_time_axis(ax, at, name)
    ax.set_ylabel(label(series.name))
    return canvas.finish(ax)


def draw_fans(
    series: list[Column], known: pd.Index, forecasts: list[pd.DataFrame], given: "Axes | None"
) -> "Figure":
    """Draw a fan chart for each series. A single one may be drawn on `given` axes."""
    if len(series) == 1:
        return _draw_fan(series[0], known, forecasts[0], canvas.axes(given))
    if given is not None:
        raise ValueError("Each series needs a panel of its own, so leave `ax` out.")
    figure = canvas.new_figure(6.5, 1.7 * len(forecasts) + 1)
    axes = figure.subplots(len(forecasts), sharex=True, squeeze=False)[:, 0]
    for column, forecast, ax in zip(series, forecasts, axes, strict=True):
        _draw_fan(column, known, forecast, ax)
        if ax is not axes[0]:
            ax.get_legend().remove()
        ax.label_outer()
    figure.align_ylabels()
    return figure
