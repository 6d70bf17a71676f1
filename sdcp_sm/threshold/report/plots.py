"""The figures of a threshold fit."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label
from sdcp_sm.report.regimes import regime_labels
from sdcp_sm.report.time_axis import finish_time_axis
from sdcp_sm.threshold.base_record import RegimeRecord
from sdcp_sm.threshold.design.design import state_columns
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.inference.intervals import quantile
from sdcp_sm.threshold.record import ThresholdRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def legend_names(record: RegimeRecord) -> list[str]:
    """Describe each regime for a legend."""
    return regime_labels(record.sample.state_name, record.state_figures(record.thresholds), True)


def _held(fit: Estimate, state: Floats) -> tuple[Floats, list[Any]]:
    """Return the rows' shares of the weight, and the controls at their means but for the state."""
    sample, data = fit.design.sample, fit.design.data
    shares = data.in_sample_order(data.root_weights**2) / sample.nobs
    controls: list[Any] = list(shares @ sample.controls)
    for j in state_columns(sample):
        controls[j] = state
    return shares, controls


def margins(record: ThresholdRecord, state: Floats, alpha: float) -> Floats:
    """Return the half-widths of pointwise confidence intervals around the `curve`."""
    (shares, controls), sample = _held(record.estimate, state), record.design.sample
    jacobian, level = record.jacobian(controls, state), 0.0
    if record.design.effects is not None:
        jacobian -= (record.jacobian(list(sample.controls.T), sample.state) @ shares)[:, None]
        level = record.estimate.ssr / record.df_resid / sample.nobs
    sd = np.sqrt(record.mean_variance(jacobian) + level)
    return np.where(
        record.undetermined_at(state), np.nan, quantile(alpha, record.df_means(jacobian)) * sd
    )


def curve(fit: Estimate, state: Floats) -> Floats:
    """Return the mean along the state, with the other regressors and any effects at their means."""
    design, sample, (shares, controls) = fit.design, fit.design.sample, _held(fit, state)
    rows = [1.0, *controls]
    mean = design.terms.mean(fit.coefficients, rows, fit.transition.weights(state))
    if design.effects is None:
        return mean
    weights = fit.transition.weights(sample.state)
    fitted = design.terms.mean(fit.coefficients, [1.0, *sample.controls.T], weights)
    return mean + shares @ (sample.response - fitted)


def stretches(fit: Estimate, low: float, high: float) -> Iterator[Floats]:
    """Yield states from `low` to `high` at which to draw the mean, one array for each regime."""
    inner = [threshold for threshold in fit.transition.thresholds if low <= threshold < high]
    for a, b in pairwise([fit.design.data.just_below(low), *inner, high]):
        yield np.linspace(np.nextafter(a + 2 * fit.transition.tie, np.inf), b, 200)


def _state_range(record: ThresholdRecord) -> tuple[float, float]:
    """Return the range of the state, without a far tail that would squeeze the rest."""
    state = record.design.data.state
    low, high = np.quantile(state, [0.02, 0.98])
    low, high = min([low, *record.thresholds]), max([high, *record.thresholds])
    near = state[(state >= low - (high - low)) & (state <= high + (high - low))]
    return (near[0], near[-1]) if high > low else (state[0], state[-1])


def draw_profile(record: RegimeRecord, ax: "Axes", alpha: float) -> "Figure":
    """Draw the criterion along each threshold, with its critical value and the interval."""
    intervals = record.threshold_intervals(alpha)
    top = 0.0
    for j, found in enumerate(intervals):
        profile = record.profiles[j]
        critical = record.profile_critical(j, alpha)
        colour = canvas.regime_style(j)["color"]
        near = np.flatnonzero(profile.ratios <= 3 * critical)
        shown = np.union1d(canvas.shown(profile.values.size), near[canvas.shown(near.size)])
        places = record.on_axis(profile.values[shown])
        ax.plot(
            places, profile.ratios[shown], color=colour, linewidth=1.2,
            drawstyle="steps-post" if record.design.spec.shape == "jump" else "default",
            label=record.criterion if len(intervals) == 1 else f"threshold {j + 1}",
        )  # fmt: skip
        dashed: dict[str, Any] = {"color": colour, "linestyle": "--", "linewidth": 1}
        dashed["label"] = None if j else f"{100 * alpha:g}% critical value"
        if isinstance(critical, np.ndarray):
            ax.plot(places, critical[shown], **dashed)
        else:
            ax.axhline(critical, **dashed)
        span = None if j else f"{100 * (1 - alpha):g}% interval"
        lower, upper = record.on_axis([found.lower, found.upper])
        ax.axvspan(lower, upper, color=colour, alpha=0.12, lw=0, label=span)
        highest = float(np.max(critical))
        top = max(top, 1.3 * highest, min(1.05 * profile.ratios.max(), 15 * highest))
    ax.set(xlabel=label(record.sample.state_name), ylabel=record.criterion, ylim=(0, top or 1))
    return canvas.finish(ax)


def draw_fit(record: ThresholdRecord, ax: "Axes", alpha: float = 0.05) -> "Figure":
    """Draw the mean along the state with its band, and the residuals, marked by regime."""
    fit, sample, (low, high) = record.estimate, record.sample, _state_range(record)
    rows = canvas.shown(sample.nobs)
    rows = rows[(sample.state[rows] >= low) & (sample.state[rows] <= high)]
    x, size = sample.state[rows], float(np.clip(60 / np.sqrt(rows.size + 1), 1.5, 4))
    y, regimes = curve(fit, x) + record.residuals[rows], record.regimes(x)
    for j, name in enumerate(legend_names(record)):
        ax.plot(
            x[regimes == j], y[regimes == j], linestyle="", markersize=size, markeredgewidth=0,
            alpha=0.6, rasterized=rows.size > 2000, label=name, **canvas.regime_style(j),
        )  # fmt: skip
    for j, at in enumerate(stretches(fit, low, high)):
        mean, margin = curve(fit, at), margins(record, at, alpha)
        ax.plot(at, mean, color="black", linewidth=1.6, label=None if j else "fit")
        ax.fill_between(
            at, mean - margin, mean + margin, color="black", alpha=0.2, linewidth=0, zorder=2,
            label=None if j else f"{100 * (1 - alpha):g}% pointwise band",
        )  # fmt: skip
    for threshold in record.thresholds:
        ax.axvline(threshold, color="black", linestyle=":", linewidth=1)
    held = len(sample.control_names) > len(state_columns(sample))
    shown = f" ({rows.size:,} of {sample.nobs:,} rows shown)" * (rows.size < sample.nobs)
    suffix = "\nother regressors at their means" * held
    ax.set(xlabel=label(sample.state_name) + shown, ylabel=label(sample.response_name) + suffix)
    figure = canvas.finish(ax)
    if (legend := ax.get_legend()) is not None:
        for handle in legend.get_lines():
            handle.set_markersize(5)
    return figure


def draw_breaks(record: ThresholdRecord, ax: "Axes", alpha: float) -> "Figure":
    """Draw the actual and the fitted values along the dates that are the state.

    Rows that share a date are drawn as their mean.
    """
    sample = record.sample
    states, codes = np.unique(sample.state, return_inverse=True)
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    totals = np.bincount(codes, weights)
    actual = np.bincount(codes, weights * sample.response) / totals
    fitted = actual - np.bincount(codes, weights * record.residuals) / totals
    rows = canvas.shown(states.size)
    places = record.on_axis(states)
    ax.plot(places[rows], actual[rows], color=canvas.GREY, linewidth=0.8, label="actual")
    for j, name in enumerate(legend_names(record)):
        own = rows[record.regimes(states[rows]) == j]
        colour = canvas.regime_style(j)["color"]
        ax.plot(places[own], fitted[own], color=colour, linewidth=1.6, label=f"fitted,{name}")
    for threshold in record.on_axis(record.thresholds):
        ax.axvline(threshold, color="black", linestyle=":", linewidth=1)
    for found in record.threshold_intervals(alpha):
        lower, upper = record.on_axis([found.lower, found.upper])
        ax.axvspan(lower, upper, color="black", alpha=0.08, linewidth=0)
    finish_time_axis(ax, places, sample.state_name)
    name = label(sample.response_name)
    ax.set_ylabel(name if states.size == sample.nobs else f"{name}\nmean of each date")
    return canvas.finish(ax)


def draw_all(record: ThresholdRecord, alpha: float) -> "Figure":
    """Draw the profile above the fit, or the fit alone if no threshold was estimated."""
    draw = draw_fit if record.sample.state_dates is None else draw_breaks
    if not record.design.spec.estimated:
        return draw(record, canvas.axes(None), alpha)
    top, bottom = canvas.new_figure(6.5, 6.2).subplots(2)
    top.sharex(bottom)
    draw_profile(record, top, alpha)
    return draw(record, bottom, alpha)
