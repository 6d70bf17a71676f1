"""The sentences under a change-point summary. Each says something that a reader can act on."""

from collections.abc import Iterable, Iterator

import numpy as np

from sdcp_sm.changepoint.diagnostics import response_unit_root, serial_correlation, unit_root
from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.changepoint.report.outliers import outlier_notes
from sdcp_sm.changepoint.report.parts import blind_spot_notes
from sdcp_sm.changepoint.settings import METHODS
from sdcp_sm.jump_test.bandwidth.location import points_of
from sdcp_sm.jump_test.bandwidth.state_scale import BoxCoxUnits
from sdcp_sm.jump_test.covariance.correlation_tests import (
    evenly_spaced,
    serial_pvalue,
    standardised,
)
from sdcp_sm.jump_test.estimator.kernel import shape_of
from sdcp_sm.report.notes import Note, time_notes
from sdcp_sm.report.tables import figure, probability

#: What the two tests mean together, by whether linearity is rejected and whether continuity is.
PAIR = {
    (True, True): Note("Linearity and continuity are both rejected: nonlinear, with a jump."),
    (True, False): Note(
        "Linearity is rejected and continuity is not: nonlinear, with no jump found.",
        "compare_shapes() sets a line, a kink, a logistic and a jump side by side.",
    ),
    (False, True): Note(
        "Continuity is rejected and linearity is not. No line jumps, so the test of linearity "
        "lacks power here, or the jump is a false finding."
    ),
    (False, False): Note("Neither linearity nor continuity is rejected: no evidence of a jump."),
}

# From this many change points on, a fit has usually splintered.
_MANY = 4
# A detectable ratio beyond this says only that a side's volatility is not told from zero.
_LARGEST_RATIO = 100


def _whole_days(record: ChangePointRecord) -> bool:
    """Tell whether the dates lie whole days apart, give or take summer time."""
    days = record.sample.state[:1000]
    return bool((np.abs(days - days.round()) < 0.05).all())


def state_figures(record: ChangePointRecord, values: Iterable[float]) -> list[str]:
    """Format states, to a thousandth of their spread or better; dates to the day, if whole."""
    if (dates := record.sample.state_dates) is not None:
        numbers = np.array(list(values), dtype=float)
        if dates.unit == "days" and _whole_days(record):
            return [str(day) for day in dates.to_stamps(np.ceil(numbers - 0.05)).astype("M8[D]")]
        return [str(date).split(".")[0] for date in dates.to_dates(numbers)]
    return [figure(value, 2 * record.state_scale) for value in values]


def _unconfirmed(record: ChangePointRecord) -> int:
    """Count the change points that are not plain jumps."""
    return int(
        np.isin(
            points_of(record.standard_locations), record.piecewise.data.breaks, invert=True
        ).sum()
    )


def _on_grid(record: ChangePointRecord) -> bool:
    return isinstance(record.settings.grid, np.ndarray)


def verdict(record: ChangePointRecord) -> str:
    """Say in one line what was found."""
    points, p = state_figures(record, record.change_points), probability(record.pvalue)
    kind = f"{record.settings.target} change point".removeprefix("mean ")
    where = f"{', '.join(points[:6])}{', ...' * (len(points) > 6)}"
    inside, outside = (
        ("on the grid", "off the grid")
        if _on_grid(record)
        else ("in the interval", "outside the interval")
    )
    if _unconfirmed(record) >= _MANY:
        found = f"{len(points)} {kind}s, which may be a rough curve, at {where}"
    elif len(points) >= _MANY:
        found = f"{len(points)} {kind}s at {where}"
    elif points:
        found = f"{kind}{'s' * (len(points) > 1)} at {where}"
    else:
        found = f"no {kind}{f' {inside}' * bool(record.outside.size)}"
    text = f"{found} (p {p if '<' in p else '= ' + p})"
    if record.outside.size:
        places = ", ".join(state_figures(record, record.outside))
        text += f", {'and' if points else 'but'} a clear jump {outside}, near {places}"
    return text


def finding(record: ChangePointRecord) -> Note:
    """State the finding or, without one, how large a jump could have been found."""
    facts = [f"Found: {verdict(record)}."]
    advice = []
    if record.outside.size:
        remedy = "Add its place to `grid`" if _on_grid(record) else "Widen `interval`"
        advice.append(f"{remedy} to test the clear jump.")
    if record.change_points.size:
        if record.scan.grid.size > 1:
            facts.append("The jumps' p-values and intervals allow for the search.")
        facts.append(
            "No test tells a jump from a steep rise; the maximum width bounds the stretch of the "
            "state over which each change happens."
        )
    else:
        facts.append(_detectable(record))
        advice.append("See detectable_jump().")
    return Note(" ".join(facts), " ".join(advice))


def _detectable(record: ChangePointRecord) -> str:
    """Say how large a jump would usually be found, at a typical state and at the extremes."""
    sizes = np.quantile(record.detectable_jump(0.8)[record.scan.testable], [0, 0.5, 1])
    what = "a jump"
    least, usual, most = map(figure, sizes)
    if record.is_volatility:
        if sizes[1] > np.log(_LARGEST_RATIO):
            return "At this bandwidth hardly any ratio of standard deviations would be found."
        what = "a ratio of standard deviations"
        least, usual, most = (
            f"over {_LARGEST_RATIO}" if size > np.log(_LARGEST_RATIO) else figure(np.exp(size))
            for size in sizes
        )
    along = f" (from {least} to {most} along the interval)" if record.scan.grid.size > 1 else ""
    return (
        f"At this bandwidth {what} of about {usual}{along} would usually be found; a smaller one "
        "may be missed."
    )


def _curvature(record: ChangePointRecord) -> str:
    bound, largest = record.settings.curvature, record.breakdown_curvature
    text = (
        f"The p-value holds for every mean whose second derivative is at most {bound:g} in size; "
        "each ratio and interval allows for the worst bias of such a mean. At this bandwidth "
    )
    if largest is None:
        return text + "no jump would be found even if the mean were known to be linear."
    verb = "the finding stands" if record.change_points.size else "a jump would be found only"
    return text + f"{verb} for a curvature of up to {figure(largest)}."


def _method(record: ChangePointRecord) -> Iterator[Note]:
    settings = record.settings
    if settings.curvature is not None:
        yield Note(_curvature(record))
    elif METHODS[settings.method].degree == 0:
        if settings.literal:
            yield Note(
                "Caution: with the paper's limit formula for the variance, the method is "
                "unreliable in simulations. It misses many jumps and misplaces others.",
                "Leave `variance` out.",
            )
        else:
            yield Note(
                "The paper's kernel removes a slope only on average, so where the mean bends "
                "sharply beside the noise, it rejects too often. A peak can also be a side lobe, "
                "half a bandwidth from the jump. Compare with the default method."
            )
            if settings.subtracts_line:
                yield Note(
                    "The response is tested net of a line in the state, which changes no jump."
                )
            if (np.diff(record.change_points) <= record.bandwidth).any():
                yield Note(
                    "Two change points are within a bandwidth. Each was found and estimated with "
                    "windows that stop at the other, so a slope between them biases their jumps."
                )
        if (record.found.statistics < record.critical_value).any():
            yield Note(
                "The test rejects at a side lobe. The change point is placed at the jump that the "
                "lobe echoes, where its own z is under the critical value."
            )
        if faults := shape_of(settings.kernel).paper_faults():
            yield Note(
                f"The kernel breaks the paper's condition (e), which asks: {'; '.join(faults)}. "
                "A slope can then pass for a jump."
            )
    elif settings.selector != "pilot":
        yield Note(
            "The default bandwidth is what holds the test to its level. A wider one can pass a "
            "kink or a curve off as a jump.",
            "See bandwidth_sensitivity().",
        )
    if settings.variance_bandwidth and not record.variance_bandwidth:
        yield Note(
            f"The estimator {settings.variance.name!r} has no bandwidth of its own.",
            "It does not use `variance_bandwidth`.",
        )
    if not record.decision.null.simulated:
        yield Note("The null law is a limit, reached slowly; a bootstrap is more accurate.")
    for argument, origin in settings.origins.items():
        if origin:
            yield Note(f"The {argument} {getattr(settings, argument).name!r} comes from {origin}.")


def state_scale(record: ChangePointRecord) -> str | None:
    """Name the scale on which a skewed state was scanned."""
    if not isinstance(units := record.piecewise.data.state_units, BoxCoxUnits):
        return None
    function, origin = "sqrt" if units.power else "log", units.origin
    if origin > units.center:
        return f"{function}({origin:.4g} - x)"
    return f"{function}(x {'-' if origin >= 0 else '+'} {abs(origin):.4g})"


def near_unit_root(record: ChangePointRecord) -> bool:
    """Tell whether the errors are serial along the state, and wander as a random walk does."""
    choice = record.mean_fit.choice
    if choice.errors.cov_type != "HAC" or not evenly_spaced(choice.errors.points.state):
        return False
    p, autocorrelation = response_unit_root(record)
    return p > 0.05 or autocorrelation > 0.85


def _adjustments(record: ChangePointRecord) -> Iterator[Note]:
    if terms := record.mean_fit.season.terms:
        yield Note(
            "A season is estimated with the controls: "
            + "; ".join(term.description for term in terms)
            + ". Fitted values and predictions hold it.",
            "plot_fit() leaves it out.",
        )
        if record.settings.season is None:
            yield Note(
                "It was found in the data.", "Pass `season` for a period, or season=False for none."
            )
    if near_unit_root(record):
        yield Note(
            "The series is near a unit root: it wanders, so a wide window says little, and a jump "
            "is found only if it stands out from the changes between neighbouring periods."
        )
    if scale := state_scale(record):
        yield Note(
            f"The state x is skewed, so the windows are of equal width in {scale}, and grow "
            "towards its long tail.",
            "A numeric `bandwidth` gives equal windows in the state itself.",
        )
    if record.found.statistics.max(initial=0) > 1.05 * record.statistic:
        yield Note(
            "Each jump is estimated given the others, from residuals that allow for it, so its z "
            "may exceed the scan's largest."
        )
    if record.found.length.any():
        yield Note(
            "A window of so many states is a short one. Its standard error is the spread of the "
            "same estimate at nearby places. Its z has a higher critical value than the kernel "
            "scan's, since many short windows are tried.",
            "`cov_type` and `variance` do not change that error.",
        )


def _coverage(record: ChangePointRecord) -> Iterator[Note]:
    scan = record.scan
    if (count := _unconfirmed(record)) >= _MANY:
        yield Note(
            f"With {count} change points that no short window shows, the fit may have splintered. "
            "That usually means a mean that is rough at every scale, errors shared by clusters "
            "that were not named, or a response that is computed from the state.",
            "Name any clusters in `groups`, and look at plot() before reading separate jumps.",
        )
    reasons = {
        "at a pole of the weights": scan.poles,
        "with too few observations or states on a side": scan.sparse,
        "where the response has no noise": ~scan.testable & ~scan.poles & ~scan.sparse,
    }
    if left_out := [f"{rows.sum()} {reason}" for reason, rows in reasons.items() if rows.any()]:
        yield Note(f"Grid points left out of the test: {', '.join(left_out)}.")
    if record.change_points.size == record.settings.max_change_points:
        yield Note(
            "The search stopped at the most change points allowed; there may be more.",
            "Raise max_change_points.",
        )
    if np.isnan(record.controls.bse).any():
        yield Note("A control that varies in a single cluster has no standard error.")


def _data(record: ChangePointRecord) -> Iterator[Note]:
    data, sample = record.mean_fit.data, record.sample
    if sample.dropped:
        yield Note(f"Rows dropped for missing values, after lagging: {sample.dropped}.")
    if count := record.problem.n_singletons:
        yield Note(f"Rows dropped as the only row of their fixed effect (singletons): {count}.")
    if names := record.problem.absorbed_controls:
        yield Note(f"Dropped, since the fixed effects absorb them: {', '.join(names)}.")
    if sample.weightless:
        yield Note(f"Rows dropped for a weight of zero: {sample.weightless}.")
    counts, many = np.diff(data.splits, prepend=0, append=sample.nobs), 0.1 * sample.nobs
    if counts.size < min(sample.nobs / 2, 100) or counts.max() > max(many, 5):
        yield Note(
            f"The state has ties: {counts.size} distinct values, the commonest in "
            f"{counts.max() / sample.nobs:.0%} of the rows. A jump can only be placed between "
            "two of them, and a steep slope there looks the same."
        )
    changes = np.flatnonzero(np.diff(data.response))
    if (run := np.diff(changes, prepend=-1, append=sample.nobs - 1).max()) > max(many, 20):
        yield Note(
            f"The response is constant, with no noise, over {run} rows of neighbouring states."
        )


def _ignored_correlation(record: ChangePointRecord) -> bool:
    """Tell whether the user asked for uncorrelated errors, and neighbours plainly share theirs."""
    fit = record.piecewise
    if record.settings.cov_type != "HC":
        return False
    residuals = fit.choice.errors.without_survey_weights.residuals(fit.bandwidth, fit.breaks)
    return serial_pvalue(standardised(residuals), 0) < 1e-3


def _in_levels(record: ChangePointRecord) -> bool:
    """Tell whether the response is persistent, and so was not differenced, here or beforehand."""
    centred = record.sample.response - record.sample.response.mean()
    persistent = centred[1:] @ centred[:-1] > 0.5 * centred @ centred
    return bool(persistent) and not record.problem.difference


def _gls(record: ChangePointRecord) -> Iterator[Note]:
    """Say what the errors' past was used for, and what that gained."""
    gls = record.gls
    if gls is None:
        if record.settings.gls:
            yield Note(
                "The errors' past does not predict their variance.", "So `gls` changed nothing."
            )
        return
    half_life = np.log(0.5) / np.log(gls.decay)
    scale = (
        "the scale that their past predicts (from earlier absolute residuals, with a half-life of "
        f"{half_life:.0f} period{'' if half_life < 1.5 else 's'})"
    )
    if record.is_volatility:
        yield Note(
            f"Volatility clusters, so the residuals are divided by {scale}. A jump is net of calm "
            "and wild eras, and the fit is the standard deviation in an average one."
        )
    else:
        change = "smaller" if gls.gain >= 0 else "larger"
        yield Note(
            f"Volatility clusters, so the rows are weighted (GLS) inversely to {scale}. That makes "
            f"the jumps' standard errors about {abs(gls.gain):.0%} {change}."
        )
    yield Note("", "Pass gls=False to turn that off.")
    if not (record.sample.lagged or record.sample.dated):
        yield Note("The rows were taken as consecutive periods.", "Passing time= overrides that.")


def _time(record: ChangePointRecord) -> Iterator[Note]:
    """Speak of time only where the rows are known to be a series."""
    sample = record.sample
    if sample.lagged or (sample.time_name and record.mean_fit.choice.source == "time"):
        yield from time_notes(sample)


def _dependence(record: ChangePointRecord) -> Iterator[Note]:
    """Say where the rows depend on one another more than the test allows."""
    sample = record.sample
    if _ignored_correlation(record):
        yield Note(
            "Neighbours in the state have correlated residuals, so the p-value may be far too "
            "small.",
            'cov_type="HC" ignores that correlation; leave `cov_type` out.',
        )
    elif record.errors.cov_type == "HC" and (
        sample.lagged or (sample.dated and sample.control_names)
    ):
        p, lag, correlation = serial_correlation(record)
        if p < 0.01 and abs(correlation) > 0.1:
            yield Note(
                f"The residuals are serially correlated ({correlation:.2f} at lag {lag}, "
                f"portmanteau p-value {probability(p)}). That does the test little harm here, "
                "but the model leaves some dynamics out, and the errors of any controls assume "
                "that it does not.",
                'Add `lags`, or pass cov_type="HAC".',
            )
    if (sample.lagged or sample.dated) and sample.entity is None and (p := unit_root(record)) > 0.1:
        advice = "Consider differences of the series." if _in_levels(record) else ""
        yield Note(
            f"The state looks like a unit root (ADF p-value {probability(p)}). The theory needs a "
            "stationary state, and a level visited once cannot be told from a date.",
            advice,
        )


def cautions(record: ChangePointRecord) -> list[Note]:
    """Return what may change a reader's conclusion."""
    return [
        *map(Note, record.remarks),
        *filter(None, [record.errors.doubt]),
        *blind_spot_notes(record),
        *outlier_notes(record),
        *_dependence(record),
        *_coverage(record),
    ]


def descriptions(record: ChangePointRecord) -> list[Note]:
    """Return how the fit was made."""
    return [
        *_method(record),
        *filter(None, [record.errors.reason]),
        *_gls(record),
        *_adjustments(record),
        *_data(record),
        *_time(record),
    ]
