"""Notes on outliers: the rows that dominate a least-squares fit, and values far out."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.jump_test.median.pseudo_data import why_no_median
from sdcp_sm.jump_test.median.scale import SHORTEST_RUN, by_regime, running_median
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.numerics.arrays import Ints
from sdcp_sm.report.tables import figure

# A value is wild at so many standard deviations of the others, and far out at so many spreads.
_WILD, _FAR = 5, 20
_MOST_NAMED = 8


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


def _named(record: ChangePointRecord, rows: Ints) -> str:
    """List rows by their labels in the user's data, each with its response."""
    sample, shown = record.sample, rows[:_MOST_NAMED]
    pairs = zip(sample.index[shown].to_flat_index().tolist(), sample.response[shown], strict=True)
    text = ", ".join(f"{str(row).removesuffix(' 00:00:00')} ({figure(y)})" for row, y in pairs)
    return text + f" and {rows.size - shown.size} more" * (rows.size > shown.size)


def outlier_notes(record: ChangePointRecord) -> Iterator[str]:
    """Name the rows that dominate a fit of the mean, or else speak of any value that is far out."""
    data, target = record.mean_fit.data, record.settings.target
    far = float(np.abs(data.state[[0, -1]]).max())
    if target == "median":
        yield (
            "The test, the jumps and the fit are of the conditional median. A row counts by the "
            "side of the median that it lies on, and hardly by its distance."
        )
    elif (found := dominant_rows(record))[1] > 0.5:
        rows, share = found
        usable = target == "mean" and not why_no_median(
            record.sample.response / record.response_scale
        )
        yield (
            f"{rows.size} outlier{'s dominate' if rows.size > 1 else ' dominates'} the fit of the "
            f"mean, with {share:.0%} of the squared residuals, and can hide a jump. By "
            f"row, with the response: {_named(record, rows)}. Check for codes of missing values."
            + ' Pass target="median" for a test that they hardly affect.'
            * usable
        )
    else:
        regimes = np.split(data.response, np.searchsorted(data.state, data.breaks))
        far = max(far, *(np.abs(y - np.median(y)).max() for y in regimes))
    if far > _FAR:
        yield (
            f"There is an outlier, {far:.3g} robust standard deviations from the median. It "
            "weakens the test near its state."
        )
