"""Notes on outliers: the rows that dominate a least-squares fit, and values far out."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.jump_test.median.pseudo_data import why_no_median
from sdcp_sm.jump_test.median.scale import SHORTEST_RUN, by_regime, running_median
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.report.notes import Note
from sdcp_sm.report.tables import figure
from sdcp_sm.shared.units import weighted_median

# A value is wild at so many standard deviations of the others, and far out at so many spreads.
_WILD, _FAR = 5, 20
_MOST_NAMED = 8
# The other rows reject a control's coefficient at so many standard errors of their score.
_REJECTED = 4
# The sparsity, in median absolute errors, that shows a gap. It is 1.9 for normal errors, 1.6 for
# Cauchy's and 2.1 for lognormal ones.
_SPARSE = 3


def dominant_rows(record: ChangePointRecord) -> tuple[Ints, float]:
    """Return the wild rows in time order, the largest first, and their share of the squares.

    They are among the largest 2 % of the residuals, or the largest three. A wild row spoils its
    neighbours' residuals, so each counts for no more than its distance from a running median.
    """
    fit = record.mean_fit
    data, splits = fit.data, np.searchsorted(fit.data.state, fit.breaks)
    middle = by_regime(lambda y: running_median(y, SHORTEST_RUN), data.response, splits)
    residuals = fit.residuals[data.order] / data.response_units.scale
    squares, distances = data.weighted(residuals**2), (data.response - middle) ** 2
    own, count = np.minimum(residuals**2, distances), max(3, residuals.size // 50)
    rest, largest = np.split(np.argpartition(own, -count), [-count])
    variance = max(float(np.mean(residuals[rest] ** 2)), NOISE_FLOOR)
    wild = largest[own[largest] > _WILD**2 * variance]
    wild = wild[np.argsort(-squares[wild], kind="stable")]
    return data.order[wild], float(squares[wild].sum() / (squares.sum() or 1.0))


def _named(record: ChangePointRecord, rows: Ints, values: Floats) -> str:
    """List rows by their labels in the user's data, each with its value."""
    sample, shown = record.sample, rows[:_MOST_NAMED]
    pairs = zip(sample.index[shown].to_flat_index().tolist(), values[shown], strict=True)
    text = ", ".join(f"{str(row).removesuffix(' 00:00:00')} ({figure(y)})" for row, y in pairs)
    return text + f" and {rows.size - shown.size} more" * (rows.size > shown.size)


def _leverage_doubts(record: ChangePointRecord) -> Iterator[Note]:
    """Name the wild values of a control that have pulled its coefficient in a fit of the median.

    A median resists wild responses, but not wild regressors. Those are harmless if they follow the
    model, so they are named only if a score test on the other rows rejects the coefficient.
    """
    fit, sample = record.mean_fit, record.sample
    if fit.controls is None:
        return
    data = fit.data
    for j, z in enumerate(fit.controls.values[: len(sample.control_names)]):
        wild = np.abs(z) > _WILD
        if z[wild] @ z[wild] <= z @ z / 2 or np.ptp(z[~wild]) == 0:
            continue
        mass, residuals = data.weighted(1.0 * ~wild), fit.tested_residuals[data.order]
        score = mass * (z - np.average(z, weights=mass))
        variance = fit.choice.errors.covariance(score[None], residuals)[0, 0]
        if (score @ residuals) ** 2 > _REJECTED**2 * variance:
            rows = data.order[wild][np.argsort(-np.abs(z[wild]), kind="stable")]
            yield Note(
                f"Wild values of the control {sample.control_names[j]!r} pull its coefficient from "
                "what the other rows show, which can make or hide a jump: a median resists wild "
                f"responses only. By row: {_named(record, rows, sample.controls[:, j])}.",
                "Check for codes of missing values, or transform the control.",
            )


def median_doubts(record: ChangePointRecord) -> Iterator[Note]:
    """Say what a fit of the median must warn of: a gap in the responses, and wild controls."""
    if record.settings.target != "median":
        return
    fit = record.mean_fit
    weights = fit.data.in_time_order(fit.data.weighted(np.ones(record.sample.nobs)))
    sparsity, size = (
        weighted_median(np.abs(errors), weights) for errors in (fit.tested_residuals, fit.residuals)
    )
    if sparsity > _SPARSE * size + NOISE_FLOOR * record.response_scale:
        yield Note(
            "The median lies close to a gap in the responses, as between two modes or beside a "
            "mass point, and can cross it by chance. The p-value, the jumps and the fit are rough.",
            "Check for codes of missing values, or test the modes and their shares apart.",
        )
    yield from _leverage_doubts(record)


def outlier_notes(record: ChangePointRecord) -> Iterator[Note]:
    """Name the rows that dominate a fit of the mean, or else speak of any value that is far out."""
    data, target = record.mean_fit.data, record.settings.target
    far = float(np.abs(data.state[[0, -1]]).max())
    if target == "median":
        yield Note(
            "The test, the jumps and the fit are of the conditional median. A row counts by the "
            "side of the median that it lies on, and hardly by its distance."
        )
        yield from median_doubts(record)
    elif (found := dominant_rows(record))[1] > 0.5:
        rows, share = found
        usable = target == "mean" and not why_no_median(
            record.sample.response / record.response_scale
        )
        named = _named(record, rows, record.sample.response)
        advice = "Check for codes of missing values."
        if usable:
            advice += ' Pass target="median" for a test that they hardly affect.'
        yield Note(
            f"{rows.size} outlier{'s dominate' if rows.size > 1 else ' dominates'} the fit of the "
            f"mean, with {share:.0%} of the squared residuals, and can hide a jump. By "
            f"row, with the response: {named}.",
            advice,
        )
    else:
        regimes = np.split(data.response, np.searchsorted(data.state, data.breaks))
        far = max(far, *(np.abs(y - np.median(y)).max() for y in regimes))
    if far > _FAR:
        yield Note(
            f"There is an outlier, {far:.3g} robust standard deviations from the median. It "
            "weakens the test near its state."
        )
