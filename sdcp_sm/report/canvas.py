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
    """Put the legend above the axes, where it hides nothing, and return the figure.

    A title goes above the legend, whether it was set before or is set later.
    """
    ax.spines[["top", "right"]].set_visible(False)
    for columns in (3, 2, 1):
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1.2,
        )
        # The layout has yet to widen the axes into their margins.
        if legend.get_window_extent().width <= 1.15 * ax.get_window_extent().width:
            break
    _raise_titles(ax, legend.get_window_extent().height * 72 / ax.figure.figure.dpi + 2)
    return ax.figure.figure


def _raise_titles(ax: "Axes", points: float) -> None:
    """Put a blank inset so many points above `ax`, since Matplotlib lifts a title over insets."""
    from matplotlib.transforms import ScaledTranslation

    raised = ax.transAxes + ScaledTranslation(0, points / 72, ax.figure.dpi_scale_trans)
    blank = ax.inset_axes((0, 1, 0, 0), transform=raised, navigate=False)
    blank.set_axis_off()
    blank.set_in_layout(False)
