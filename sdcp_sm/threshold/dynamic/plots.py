"""The figure of a dynamic panel fit."""

from typing import TYPE_CHECKING

import numpy as np

from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.report.plots import draw_profile, legend_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 4


def draw_all(record: DynamicRecord, alpha: float) -> "Figure":
    """Draw the distance, and under it each slope that changes, with its interval in each regime."""
    table = record.table(alpha)
    names = np.array(record.term_names)
    regimes = record.term_regimes
    slopes = names[regimes == 0]
    columns, above = min(slopes.size, _COLUMNS), int(record.estimated)
    heights = [3.0] * above + [2.4] * -(-slopes.size // columns)
    figure = canvas.new_figure(6.5, sum(heights) + 0.4)
    cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    if record.estimated:
        draw_profile(record, figure.add_subplot(cells[0, :]), alpha)
    for j, name in enumerate(slopes):
        ax = figure.add_subplot(cells[above + j // columns, j % columns])
        pair = table[(names == name) & (regimes != COMMON)]
        bars = [
            ax.errorbar(k, row["params"], row["upper"] - row["params"], **canvas.regime_style(k))
            for k, (_, row) in enumerate(pair.iterrows())
        ]
        ax.set(xticks=[0, 1], xlim=(-0.6, 1.6), xlabel="regime", ylabel=f"slope of {label(name)}")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(
        [bar.lines[0] for bar in bars],
        legend_names(record),
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    return figure
