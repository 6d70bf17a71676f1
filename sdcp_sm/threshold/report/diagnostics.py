"""The four panels of residual diagnostics, laid out as in statsmodels."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report import canvas
from sdcp_sm.report.time_axis import finish_time_axis, time_axis
from sdcp_sm.threshold.inference.residual_tests import TimedValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _draw_path(sample: Sample, residuals: Floats, ax: "Axes") -> None:
    rows = canvas.shown(sample.nobs)
    times, name = time_axis(sample, rows)
    style = "-" if sample.entity is None else "."
    ax.plot(times, residuals[rows], style, color=canvas.BLUE, linewidth=0.8, markersize=2)
    ax.axhline(0, color="black", linewidth=0.6)
    finish_time_axis(ax, times, name)
    ax.set_title("Standardized residual")


def _draw_density(ordered: Floats, ax: "Axes") -> None:
    grid = np.linspace(-4, 4, 200)
    ax.hist(ordered, bins=30, density=True, color=canvas.GREY, alpha=0.4, label="Hist")
    density = stats.gaussian_kde(ordered[canvas.shown(ordered.size)])
    ax.plot(grid, density(grid), color=canvas.BLUE, label="KDE")
    ax.plot(grid, stats.norm.pdf(grid), color=canvas.ORANGE, linestyle="--", label="N(0,1)")
    ax.set(xlim=grid[[0, -1]], title="Histogram plus estimated density")
    ax.legend(frameon=False, fontsize="small")


def _draw_quantiles(ordered: Floats, ax: "Axes") -> None:
    rows = canvas.shown(ordered.size)
    normal = stats.norm.ppf((rows + 1) / (ordered.size + 1))
    ax.plot(normal, ordered[rows], "o", color=canvas.BLUE, markersize=2.5)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="theoretical quantiles", ylabel="sample quantiles", title="Normal Q-Q")


def _draw_correlogram(residuals: TimedValues, lags: int, ax: "Axes") -> None:
    correlations, pairs = residuals.autocorrelations(lags)
    places = np.arange(1, lags + 1)
    margin = stats.norm.isf(0.025) * np.sqrt(pairs) / residuals.values.size
    ax.fill_between(places, -margin, margin, color=canvas.BLUE, alpha=0.15, linewidth=0)
    ax.vlines(places, 0, correlations, color=canvas.BLUE)
    ax.plot(places, correlations, "o", color=canvas.BLUE, markersize=4)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="lag", ylim=(-1, 1), title="Correlogram")


def draw_diagnostics(
    sample: Sample, residuals: TimedValues, lags: int, figure: "Figure | None", size: Any
) -> "Figure":
    """Draw the residuals over time, their density, their quantiles and their autocorrelations."""
    if figure is None:
        figure = canvas.new_figure(*((8.0, 6.0) if size is None else size))
    axes = figure.subplots(2, 2).ravel()
    standardised = residuals.values / np.sqrt(np.mean(residuals.values**2))
    ordered = np.sort(standardised)
    _draw_path(sample, standardised, axes[0])
    _draw_density(ordered, axes[1])
    _draw_quantiles(ordered, axes[2])
    _draw_correlogram(residuals, lags, axes[3])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure
