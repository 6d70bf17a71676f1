"""Figures, axes and regime colours. pyplot is loaded late, and no style is changed."""

from typing import TYPE_CHECKING, Any

from sdcp_sm.numerics.arrays import Ints
from sdcp_sm.numerics.sorting import spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", RED)
_MARKERS = "o^sDv"
_MOST_POINTS = 5_000


def shown(count: int) -> Ints:
    """Return which of `count` points to draw: all of them, or an even selection of many."""
    return spaced(count, _MOST_POINTS)


def regime_style(regime: int) -> dict[str, Any]:
    """Return a regime's colour and marker; the marker tells regimes apart in black and white."""
    return {"color": _COLOURS[regime % len(_COLOURS)], "marker": _MARKERS[regime % len(_MARKERS)]}


def new_figure(width: float, height: float) -> "Figure":
    """Open a pyplot figure."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    if ax is not None and not hasattr(ax, "get_legend_handles_labels"):
        raise TypeError(f"`ax` must be a Matplotlib Axes, not a {type(ax).__name__}.")
    return new_figure(6.5, 3.4).add_subplot() if ax is None else ax


def finish(ax: "Axes") -> "Figure":
    """Put the legend above the axes, where it hides nothing, and return the figure."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small",
        borderaxespad=0.1, columnspacing=1.2,
    )  # fmt: skip
    return ax.figure.figure
