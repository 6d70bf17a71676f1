"""The panels of a change-point fit's figures, each drawn on given axes."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sdcp_sm.changepoint.prediction import prediction
from sdcp_sm.changepoint.prediction.new_states import NewRows
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report.notes import state_figures
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.report import canvas
from sdcp_sm.report.escape import label
from sdcp_sm.report.regimes import regime_labels
from sdcp_sm.report.time_axis import finish_time_axis, time_axis
from sdcp_sm.shared.units import weighted_median
from sdcp_sm.threshold.estimation.least_squares import Estimate
from sdcp_sm.threshold.report.plots import curve, stretches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more rows than this, the fit is drawn among the means of about so many bins.
_BINNED_FROM = 2_000
_BINS = 80
# A series whose correlation with its state is above this is drawn as its drift, in bins of so many
# rows, once it has ten such.
_PERSISTENT = 0.9
_DRIFT_BIN_ROWS = 20
#: The colour and the dashes of each shape, in the order of the table.
_STYLES: dict[str, dict[str, Any]] = {
    "linear": {"color": "black", "linestyle": ":"},
    "kink": {"color": canvas.GREEN, "linestyle": "-."},
    "logistic": {"color": canvas.ORANGE, "linestyle": "-"},
    "jump": {"color": "#CC79A7", "linestyle": (0, (3, 1))},
}


def _dots(count: int) -> dict[str, Any]:
    size = float(np.clip(60 / np.sqrt(count), 1.5, 4))
    return {"linestyle": "", "markersize": size, "markeredgewidth": 0, "rasterized": count > 2000}


def _on_axis(record: ChangePointRecord, states: Any) -> Any:
    """Return states as an axis takes them: numbers, or times."""
    dates = record.sample.state_dates
    return states if dates is None else dates.to_stamps(np.ravel(states)).reshape(np.shape(states))


def _label_state(record: ChangePointRecord, ax: "Axes") -> None:
    finish_time_axis(ax, _on_axis(record, record.sample.state[:1]), record.sample.state_name)


def _mark_change_points(record: ChangePointRecord, ax: "Axes", named: bool) -> None:
    for j, (low, high) in enumerate(_on_axis(record, record.change_point_conf_int(0.05))):
        name = "change point, 95% interval" if named and not j else None
        ax.axvspan(low, high, color=canvas.GREY, alpha=0.2, linewidth=0)
        ax.axvline(
            _on_axis(record, record.change_points)[j],
            color="black",
            linestyle=":",
            linewidth=1,
            label=name,
        )


def draw_statistic(record: ChangePointRecord, ax: "Axes") -> None:
    """Draw the kernel scan's ratios and the short windows', each with its critical value."""
    scan = record.scan
    short = scan.length > 0
    kernel = scan.testable & ~short
    states = _on_axis(record, scan.grid)
    curve = np.where(kernel, scan.ratios, np.nan)
    ax.plot(states, curve, ".-", label="statistic", color=canvas.BLUE, ms=2.5, lw=1.2)
    # No window crosses a plain jump, so its point has no neighbours to be joined to.
    beside = np.pad(kernel, 1)
    alone = kernel & ~beside[:-2] & ~beside[2:]
    if alone.any():
        ax.vlines(states[alone], 0, scan.ratios[alone], color=canvas.BLUE, lw=1.2)
        ax.plot(states[alone], scan.ratios[alone], "o", color=canvas.BLUE, ms=4)
    alpha = record.settings.alpha
    kernel_critical = record.decision.null.kernel.isf(alpha)
    name = f"{100 * alpha:g}% critical value"
    ax.axhline(kernel_critical, color=canvas.RED, linestyle="--", label=name)
    if short.any():
        ax.vlines(states[short], 0, scan.ratios[short], color=canvas.BLUE, lw=1.2, linestyle=":")
        ax.plot(states[short], scan.ratios[short], "D", color=canvas.BLUE, label="short window")
    for j, critical in enumerate(np.unique(record.critical_values[short])):
        label = None if j else "its critical value"
        ax.axhline(critical, color=canvas.RED, linestyle=":", label=label)
    _mark_change_points(record, ax, named=True)
    excess = "|jump|" if record.settings.curvature is None else "(|jump| - worst bias)"
    ax.set_ylabel(f"{excess} / standard error")
    _label_state(record, ax)
    ax.set_ylim(0, 1.1 * max(scan.sup, kernel_critical, record.critical_values.max()))


def _body(values: Floats, tail: float) -> tuple[float, float]:
    """Return the range of the values, without any so far out that they would flatten the rest."""
    low, high = np.quantile(values, [tail, 1 - tail])
    near = np.abs(values - (low + high) / 2) <= 2.5 * (high - low) if high > low else slice(None)
    return float(values[near].min()), float(values[near].max())


def _shown_states(record: ChangePointRecord, x: Floats) -> tuple[float, float]:
    """Return the range of the sorted states within Tukey's far fences, or with a finding."""
    lower, upper = x[[x.size // 4, 3 * x.size // 4]]
    reach = 3 * (upper - lower) or np.inf
    deciles = x[[x.size // 10, 9 * x.size // 10]].clip(*record.interval)
    asked = record.interval if record.settings.interval else deciles
    tested = np.clip([*asked, *record.change_points, *record.outside], x[0], x[-1])
    first = np.searchsorted(x, min(lower - reach, *tested))
    last = np.searchsorted(x, max(upper + reach, *tested), "right")
    return float(x[first]), float(x[last - 1])


def _bin_starts(x: Floats, cuts: Floats, bins: int) -> Ints:
    """Return the first rows of bins of like count, which keep ties together and end at `cuts`."""
    walls, marks = np.unique([0, *np.searchsorted(x, cuts), x.size]), []
    for first, last in pairwise(walls):
        count = max(1, round(bins * (last - first) / x.size))
        marks.append(np.linspace(first, last, count, endpoint=False).astype(int))
    return np.unique(np.searchsorted(x, x[np.concatenate(marks)]))


def _bin_centres(values: Floats, weights: Floats, starts: Ints, median: bool = False) -> Floats:
    """Return the weighted mean, or median, of each bin."""
    if not median:
        return np.add.reduceat(weights * values, starts) / np.add.reduceat(weights, starts)
    bins = zip(np.split(values, starts[1:]), np.split(weights, starts[1:]), strict=True)
    return np.array([weighted_median(*each) for each in bins])


def _net_response(record: ChangePointRecord) -> Floats:
    """Return the response less its linear part, in order of the state."""
    data = record.piecewise.data
    excess = 0 if data.excess is None else data.excess
    return record.piecewise.restored(data.response + excess, data.state)


def drift_slope(record: ChangePointRecord, drift: bool | None) -> float | None:
    """Return the multiple of the state to subtract for a plot of the drift; None for the response.

    It is 1, or 0 after differencing. Beside other lags the state's own slope is not near either, so
    it is the least-squares slope, to two decimals.
    """
    problem = record.problem
    state = record.sample.state
    possible = problem.self_exciting and not record.is_volatility
    if drift and not possible:
        raise ValueError("`drift` needs the mean or median of a series against its own lag.")
    if drift is None and possible:
        level = problem.variables.endog.values[record.sample.time]
        drift = bool(level.std() and np.corrcoef(state, level)[0, 1] > _PERSISTENT)
    if not drift:
        return None
    if not problem.lags:
        return 0.0 if problem.difference else 1.0
    centred = state[record.piecewise.data.order] - state.mean()
    return round(float(centred @ _net_response(record) / (centred @ centred)), 2)


def _draw_data(record: ChangePointRecord, ax: "Axes", cuts: Floats, slope: float | None) -> Floats:
    """Draw the rows or their binned means, and return the range of states for the curves."""
    fit = record.piecewise
    nobs = record.sample.nobs
    median = record.settings.target == "median"
    x = record.sample.state[fit.data.order]
    y = _net_response(record) - (slope or 0.0) * x
    left, right = _shown_states(record, x)
    # The ends of a local-linear fit rest on a handful of points.
    ends = np.quantile(x[canvas.shown(nobs)], [0.01, 0.99]).clip(left, right)
    inside = (x >= left) & (x <= right)
    x = x[inside]
    y = y[inside]
    if nobs > _BINNED_FROM or (slope is not None and nobs >= 10 * _DRIFT_BIN_ROWS):
        weights = fit.data.weighted(np.ones(nobs))[inside]
        starts = _bin_starts(x, cuts, min(_BINS, nobs // _DRIFT_BIN_ROWS))
        name = f"{'medians' if median else 'means'} of {starts.size} bins"
        if x.size < 0.99 * nobs:
            name += f", {x.size / nobs:.0%} of rows"
        if fit.season.terms:
            name += ", seasonally adjusted"
        states = _on_axis(record, _bin_centres(x, weights, starts))
        centres = _bin_centres(y, weights, starts, median)
        ax.plot(states, centres, "o", color="0.25", ms=3.5, mew=0, zorder=3, label=name)
        return ends
    name = "scaled |residual|" if record.is_volatility else "data"
    if fit.season.terms:
        name = "seasonally adjusted"
    bottom, top = _body(y, 0.1 if median else 0.02)
    shown = (y >= bottom) & (y <= top)
    if shown.sum() < nobs:
        name += f", {shown.sum():,} of {nobs:,}"
    style: dict[str, Any] = {"marker": "o", "color": canvas.GREY, "alpha": 0.5} | _dots(nobs)
    ax.plot(_on_axis(record, x[shown]), y[shown], label=name, **style)
    return ends


def _response_label(record: ChangePointRecord, slope: float | None) -> str:
    sample = record.sample
    text = label(sample.response_name)
    if record.is_volatility:
        return f"sd of {text}" if record.gls is None else f"sd of {text}\nnet of its past"
    if slope:
        multiple = "" if abs(slope) == 1 else f"{abs(slope):g} "
        text += f" {'-' if slope > 0 else '+'} {multiple}{label(sample.state_name)}"
    return f"{text}\nnet of the controls" if sample.control_names else text


def draw_fit(
    record: ChangePointRecord, ax: "Axes", slope: float | None, smooth: bool = True
) -> None:
    """Draw the data, the fit with its band and, if `smooth`, a fit that ignores the jumps.

    A `slope`, from :func:`drift_slope`, takes that multiple of the state from them all.
    """
    fit = record.piecewise
    cuts = fit.data.state_units.restore(fit.breaks)
    ends = [*_draw_data(record, ax, cuts, slope), *record.change_points, *record.outside]
    low = min(ends)
    high = max(ends)
    cuts = cuts[(cuts > low) & (cuts < high)]
    if smooth and cuts.size:
        at = np.linspace(low, high, 300)
        values = fit.curve(at, smooth=True) - (slope or 0.0) * at
        bottom, top = ax.get_ylim()
        values[(values < bottom) | (values > top)] = np.nan
        ax.plot(_on_axis(record, at), values, "--", color=canvas.RED, label="smooth fit")
    units = fit.data.state_units
    bounds = pairwise(units.remove(np.array([low, *cuts, high])))
    at = units.restore(np.array([np.linspace(a, b, 150)[1:-1] for a, b in bounds]))
    fitted = prediction(record, NewRows(at.ravel()), fit.curve(at.ravel()), seasonal=False)
    line = (slope or 0.0) * at
    means = fitted.predicted_mean.reshape(at.shape) - line
    bands = fitted.conf_int().reshape(*at.shape, 2) - line[..., None]
    # Across a gap in the states the fit is a wild extrapolation, and is left out.
    wild = fitted.se_mean.reshape(at.shape) > 2 * np.std(_net_response(record))
    means[wild], bands[wild] = np.nan, np.nan
    at = _on_axis(record, at)
    name = "median" if record.settings.target == "median" else "fit"
    name = f"piecewise {name}" if cuts.size else f"smooth {name}"
    for j, (x, mean) in enumerate(zip(at, means, strict=True)):
        ax.plot(x, mean, color=canvas.BLUE, lw=2, label=None if j else name)
    limits = ax.get_ylim()
    for j, (x, band) in enumerate(zip(at, bands, strict=True)):
        text = None if j else "95% pointwise band"
        ax.fill_between(x, band[:, 0], band[:, 1], label=text, color=canvas.BLUE, alpha=0.2, lw=0)
    # Where data are thin the band is wide, and must not flatten the rest.
    margin, drawn = 0.25 * (limits[1] - limits[0]), ax.get_ylim()
    bottom = 0 if record.is_volatility else max(drawn[0], limits[0] - margin)
    ax.set_ylim(bottom, min(drawn[1], limits[1] + margin))
    _mark_change_points(record, ax, named=False)
    if slope is not None and not record.problem.lags:
        ax.axhline(0, color="black", linewidth=0.6, zorder=1)
    ax.set_ylabel(_response_label(record, slope))
    _label_state(record, ax)


def draw_shapes(
    record: ChangePointRecord, fits: dict[str, Estimate | None], ax: "Axes", slope: float | None
) -> None:
    """Add each shape to `ax`, with the controls at their means and its BIC above the least.

    The lines span the middle 98 % of the states, as far as the data are shown. They are less
    `slope` times the state, as in :func:`draw_fit`.
    """
    found = {name: fit for name, fit in fits.items() if fit is not None}
    least = min((fit.criteria["bic"] for fit in found.values()), default=0.0)
    for name, fit in found.items():
        state, bic = fit.design.data.state, fit.criteria["bic"]
        ends = [*np.quantile(state, [0.01, 0.99]), *fit.transition.thresholds]
        low, high = np.clip([min(ends), max(ends)], *_shown_states(record, state))
        text = f"{name}, least BIC" if bic == least else f"{name}, BIC +{bic - least:.1f}"
        for j, at in enumerate(stretches(fit, low, high)):
            style: dict[str, Any] = _STYLES[name] | {
                "lw": 2.2 if bic == least else 1.4,
                "label": None if j else text,
            }
            ax.plot(_on_axis(record, at), curve(fit, at) - (slope or 0.0) * at, **style)


def _draw_by_regime(record: ChangePointRecord, ax: "Axes", x: Any, y: Floats, rows: Ints) -> None:
    regimes, dots = record.piecewise.regimes[rows], _dots(rows.size)
    dots["markersize"] *= 1.3
    names = regime_labels(record.sample.state_name, state_figures(record, record.change_points))
    for j, name in enumerate(names):
        text = None if len(names) > 6 else name if len(names) > 1 else "data, in one regime"
        ax.plot(x[regimes == j], y[regimes == j], label=text, **canvas.regime_style(j), **dots)
    if len(names) > 6:
        ax.plot([], [], label=f"{len(names)} regimes, by colour", linestyle="")


def draw_regimes(record: ChangePointRecord, ax: "Axes") -> None:
    """Draw each entity's series over time, or a cross-section's residuals along the state."""
    sample, rows = record.sample, canvas.shown(record.sample.nobs)
    if not (sample.dated or sample.lagged or sample.entity is not None):
        left, right = _shown_states(record, sample.state[record.piecewise.data.order])
        rows = rows[(sample.state[rows] >= left) & (sample.state[rows] <= right)]
        _draw_by_regime(
            record, ax, _on_axis(record, sample.state[rows]), record.mean_fit.residuals[rows], rows
        )
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set_ylabel("residual")
        if record.settings.target == "median":
            ax.set_ylim(*1.1 * np.array(_body(record.mean_fit.residuals, 0.1)))
        _label_state(record, ax)
        return
    endog, (time, name) = record.problem.variables.endog, time_axis(sample, rows)
    values = endog.values[sample.time[rows]]
    if rows.size == sample.nobs:
        gaps = np.flatnonzero(~sample.follows)[1:]
        line = np.insert(time, gaps, time[gaps]), np.insert(values, gaps, np.nan)
        ax.plot(*line, color="0.75", linewidth=0.6)
    _draw_by_regime(record, ax, time, values, rows)
    finish_time_axis(ax, time, name)
    ax.set_ylabel(label(endog.name))
