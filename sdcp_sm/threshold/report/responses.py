"""The grid of impulse responses, for one series or for a system."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The dashes tell the regimes apart in black and white.
_DASHES = ("-", "--", "-.", ":")


def _draw_panel(table: pd.DataFrame, regimes: Mapping[Any, str], ax: "Axes") -> None:
    """Draw the response of one series to one shock, from each regime."""
    ax.axhline(0, color="black", linewidth=0.6)
    for place, (regime, part) in enumerate(table.groupby(level="regime", sort=False)):
        steps = part.index.get_level_values("step")
        # A pooled response or a difference is no regime's own, and takes no regime's colour.
        own = not isinstance(regime, str)
        colour = canvas.regime_style(regime)["color"] if own else canvas.GREY
        lower, upper = part[["lower", "upper"]].to_numpy().T
        ax.fill_between(steps, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(
            steps, part["response"], color=colour, linewidth=1.6, marker="o" * (len(part) == 1),
            linestyle=_DASHES[(regime if own else place) % len(_DASHES)],
            label=regimes[regime],
        )  # fmt: skip
    ax.margins(x=0)
    ax.locator_params(axis="x", integer=True, nbins=5)
    ax.locator_params(axis="y", nbins=5)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def draw_responses(
    table: pd.DataFrame, regimes: Mapping[Any, str], unit: str, alpha: float, kind: str
) -> "Figure":
    """Draw a row for each series, a column for each shock, and a line for each regime."""
    keys = table.index.to_frame(index=False)
    series: list[Any] = list(keys["series"].unique())
    shocks = [(i, size) for i in keys["impulse"].unique() for size in keys["shock"].unique()]
    width = max(2.2 * len(shocks), 6.5 if len(shocks) > 1 else 4.5)
    figure = canvas.new_figure(width, max(1.7 * len(series), 2.4) + 1.1)
    grid = figure.subplots(len(series), len(shocks), sharex=True, sharey="row", squeeze=False)
    for name, row in zip(series, grid, strict=True):
        for (impulse, size), ax in zip(shocks, row, strict=True):
            wanted = (keys[["series", "impulse", "shock"]] == [name, impulse, size]).all(axis=1)
            _draw_panel(table[wanted.to_numpy()], regimes, ax)
        row[0].set_ylabel(label(str(name)))
    for (impulse, size), top, bottom in zip(shocks, grid[0], grid[-1], strict=True):
        amount = f"{size:+g}{unit}".replace("-", "\N{MINUS SIGN}", int(size < 0))
        top.set_title(f"{label(str(impulse))} shock, {amount}", fontsize="medium")
        bottom.set_xlabel("periods after the shock", fontsize="small")
    figure.align_ylabels()
    handles, names = grid[0, 0].get_legend_handles_labels()
    figure.legend(
        handles, names, loc="outside upper center", ncols=3 if width > 6 else 2, frameon=False,
        fontsize="small",
    )  # fmt: skip
    note = (
        f"{kind.capitalize()} with {100 * (1 - alpha):g}% pointwise bands. {table.attrs['state']}"
    )
    figure.supxlabel(textwrap.fill(note, int(17 * width)), fontsize="x-small")
    return figure
