"""The figures of a change-point fit."""

from typing import TYPE_CHECKING, Any

from sdcp_sm.changepoint import comparison
from sdcp_sm.changepoint.diagnostics import sensitivity
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report import subplots
from sdcp_sm.data.options import flag
from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ChangePointPlots:
    """The plotting methods of :class:`~sdcp_sm.ChangePointResults`."""

    _record: ChangePointRecord

    def plot(self) -> "Figure":
        """Draw the statistic, the fit and the series by regime.

        Returns
        -------
        Figure
            The three panels of :meth:`plot_statistic`, :meth:`plot_fit` and :meth:`plot_regimes`.
        """
        figure = canvas.new_figure(6.5, 8.5)
        top, middle, bottom = figure.subplots(3)
        middle.sharex(top)
        self.plot_statistic(top)
        self.plot_fit(middle)
        return self.plot_regimes(bottom)

    def plot_statistic(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the absolute statistic along the state, with its critical value.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        subplots.draw_statistic(self._record, ax := canvas.axes(ax))
        return canvas.finish(ax)

    def plot_fit(self, ax: "Axes | None" = None, *, drift: bool | None = None) -> "Figure":
        """Draw the data, and the fit that jumps at the change points, with its pointwise band.

        Above 2,000 rows the data are shown as the means of bins.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        drift : bool, optional
            For a series against its own lag, show its expected change, among the means of bins. The
            default is to do so if the two have a correlation above 0.9. The level would then be a
            45-degree line, on which no jump could be seen.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        slope = subplots.drift_slope(self._record, None if drift is None else flag("drift", drift))
        ax = canvas.axes(ax)
        subplots.draw_fit(self._record, ax, slope)
        return canvas.finish(ax)

    def plot_regimes(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the series over time, each point marked by the regime that produced it.

        A panel has a line for each entity. Rows without dates or lags are a cross-section, and its
        residuals are drawn along the state. At most 5,000 evenly spaced rows are drawn.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        subplots.draw_regimes(self._record, ax := canvas.axes(ax))
        return canvas.finish(ax)

    def plot_sensitivity(self, bandwidths: Any = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the p-value against the bandwidth.

        Parameters
        ----------
        bandwidths : array_like, optional
            As in :meth:`bandwidth_sensitivity`.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        record = self._record
        table, ax = sensitivity(record, bandwidths).sort_index(), canvas.axes(ax)
        dates, widths = record.sample.state_dates, table.index
        if dates is not None:
            widths = [dates.to_width(width, "bandwidths") for width in widths]
        ax.plot(widths, table["pvalue"], "o-", color=canvas.BLUE, label="p-value")
        ax.axhline(
            record.settings.alpha,
            color=canvas.RED,
            linestyle="--",
            label=f"level {record.settings.alpha:g}",
        )
        ax.axvline(record.bandwidth, color="black", linestyle=":", label="this fit's bandwidth")
        xlabel = label(
            f"bandwidth, in {dates.unit if dates else 'units of ' + record.sample.state_name}"
        )
        ax.set(yscale="log", xlabel=xlabel, ylabel="p-value")
        return canvas.finish(ax)

    def plot_shapes(self, ax: "Axes | None" = None, *, trim: float | None = None) -> "Figure":
        """Draw the four shapes of :meth:`compare_shapes` over the nonparametric fit.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.
        trim : float, optional
            As in :meth:`compare_shapes`.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        fits = comparison.fit_shapes(self._record, trim)
        slope = subplots.drift_slope(self._record, None)
        ax = canvas.axes(ax)
        subplots.draw_fit(self._record, ax, slope, smooth=False)
        subplots.draw_shapes(self._record, fits, ax, slope)
        return canvas.finish(ax)
