"""The figure of a dynamic panel fit."""

from typing import TYPE_CHECKING

import numpy as np

from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label
from sdcp_sm.report.regimes import regime_labels
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.dynamic.summary import state_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 4


def draw_distance(record: DynamicRecord, ax: "Axes", alpha: float) -> None:
    """Draw each threshold's GMM distance, with its critical value and the interval."""
    design, distances = record.design, record.search.distances
    found, critical = record.threshold_interval(alpha), record.critical_values(alpha)
    tried, near = np.flatnonzero(np.isfinite(distances)), np.flatnonzero(distances <= 3 * critical)
    shown = np.union1d(tried[canvas.shown(tried.size)], near[canvas.shown(near.size)])
    values = design.candidates.values[shown]
    ax.plot(
        values, distances[shown], color=canvas.BLUE, linewidth=1.2, label="GMM distance",
        drawstyle="default" if design.kink else "steps-post",
    )  # fmt: skip
    names = f"{100 * alpha:g}% critical value", f"{100 * (1 - alpha):g}% interval"
    ax.plot(values, critical[shown], color=canvas.BLUE, linestyle="--", linewidth=1, label=names[0])
    ax.axvspan(found.lower, found.upper, color=canvas.BLUE, alpha=0.12, lw=0, label=names[1])
    top = max(1.3 * critical.max(), min(1.05 * distances[tried].max(), 15 * critical.max()))
    ax.set(xlabel=label(design.sample.state_name), ylabel="GMM distance", ylim=(0, top or 1))
    canvas.finish(ax)


def draw_all(record: DynamicRecord, alpha: float) -> "Figure":
    """Draw the distance, and under it each slope that changes, with its interval in each regime."""
    design, terms, table = record.design, record.design.levels.terms, record.table(alpha)
    names, regimes = np.array(design.levels.names)[design.reported], terms.regimes[design.reported]
    slopes = names[regimes == 0]
    columns, above = min(slopes.size, _COLUMNS), int(record.estimated)
    heights = [3.0] * above + [2.4] * -(-slopes.size // columns)
    figure = canvas.new_figure(6.5, sum(heights) + 0.4)
    cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    if record.estimated:
        draw_distance(record, figure.add_subplot(cells[0, :]), alpha)
    cuts = [state_figure(record, record.threshold)]
    for j, name in enumerate(slopes):
        ax = figure.add_subplot(cells[above + j // columns, j % columns])
        pair = table[(names == name) & (regimes != COMMON)]
        bars = [
            ax.errorbar(k, row["params"], row["upper"] - row["params"], **canvas.regime_style(k))
            for k, (_, row) in enumerate(pair.iterrows())
        ]
        ax.set(xticks=[0, 1], xlim=(-0.6, 1.6), xlabel="regime", ylabel=f"slope of {label(name)}")
        ax.spines[["top", "right"]].set_visible(False)
    legend = regime_labels(design.sample.state_name, cuts, True)
    figure.legend(
        [bar.lines[0] for bar in bars],
        legend,
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    return figure
