"""The figure of a threshold VAR: its regimes over time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label
from sdcp_sm.report.time_axis import finish_time_axis, time_axis
from sdcp_sm.threshold.report.plots import draw_profile, legend_names
from sdcp_sm.threshold.var.record import SystemRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _draw_series(record: SystemRecord, values: Floats, name: str, ax: "Axes") -> None:
    """Draw one variable over time, with each row marked by its regime."""
    sample, rows = record.sample, canvas.shown(record.sample.nobs)
    times, regimes = time_axis(sample, rows)[0], record.estimate.transition.regimes(sample.state)
    # The line is broken where rows are absent.
    holes = np.flatnonzero(np.diff(sample.clock[rows]) > np.diff(rows)) + 1
    line = np.insert(times, holes, times[holes]), np.insert(values[rows], holes, np.nan)
    ax.plot(*line, color=canvas.GREY, linewidth=0.6)
    size = float(np.clip(45 / np.sqrt(rows.size), 1.5, 4))
    for j, regime in enumerate(legend_names(record)):
        inside = regimes[rows] == j
        ax.plot(
            times[inside], values[rows][inside], linestyle="", markersize=size, markeredgewidth=0,
            rasterized=rows.size > 2000, label=regime, **canvas.regime_style(j),
        )  # fmt: skip
    ax.set_ylabel(label(name))
    ax.spines[["top", "right"]].set_visible(False)


def draw_system(record: SystemRecord, alpha: float) -> "Figure":
    """Draw the profile of any estimated threshold, then the state and the series over time."""
    sample, searched = record.sample, bool(record.design.spec.estimated)
    panels: list[tuple[Floats, Any]] = list(zip(sample.response.T, record.series, strict=True))
    if record.thresholds.size:
        panels.insert(0, (sample.state, sample.state_name))
    heights = [2.0] * searched + [1.2] * len(panels)
    figure = canvas.new_figure(6.5, sum(heights) + 1.2)
    axes = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    if searched:
        draw_profile(record, axes[0], alpha)
    first, *rest = axes = axes[searched:]
    for ax in rest:
        ax.sharex(first)
    for (values, name), ax in zip(panels, axes, strict=True):
        _draw_series(record, values, str(name), ax)
        ax.tick_params(labelbottom=ax is axes[-1])
    for threshold in record.thresholds:
        first.axhline(threshold, color="black", linestyle=":", linewidth=1)
    finish_time_axis(axes[-1], *time_axis(sample))
    figure.align_ylabels()
    return canvas.finish(first)
