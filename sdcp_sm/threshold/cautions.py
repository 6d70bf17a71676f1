"""What the data of a threshold fit do not determine, in words."""

from collections.abc import Iterable, Iterator

import numpy as np

from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.report.notes import Note
from sdcp_sm.threshold.base_record import LeastSquaresRecord, exact_regime
from sdcp_sm.threshold.checks import model_checks
from sdcp_sm.threshold.inference.error_model import TwoWayClustered
from sdcp_sm.threshold.inference.misspecification import lagged_response
from sdcp_sm.threshold.record import ThresholdRecord, one_cluster

#: Why an exact fit has no t ratios and no tests.
EXACT_FIT = Note(
    "The model fits exactly: its residuals are rounding error, so ratios and tests are NaN."
)


def warn_of(notes: Iterable[Note]) -> None:
    """Issue each note as a warning."""
    for note in notes:
        warn(str(note), DataWarning)


def not_positive(what: str) -> Note:
    """Say what is done about a two-way clustered variance that is not positive."""
    return Note(
        f"The two-way clustered variance of {what} is not positive, as can happen in a finite "
        "sample. It is replaced by one that is no less than the variance clustered by their cells."
    )


def omitted_terms(record: LeastSquaresRecord) -> Iterator[Note]:
    """Name the terms that the fit leaves out."""
    omitted = np.array(record.labels)[record.estimate.omitted]
    if omitted.size:
        yield Note(
            f"Not determined: {', '.join(omitted)}. At these thresholds the regressor is constant "
            "in its regime, or a linear function of the others. The fit and its predictions leave "
            "the term out.",
            "A regressor passed in `common` has one coefficient for all regimes.",
        )


def exact_regimes(record: LeastSquaresRecord) -> Iterator[Note]:
    """Name the coefficients of one equation that a regime without noise leaves untested."""
    if record.noiseless.any() and not record.exact:
        yield exact_regime(", ".join(np.array(record.labels)[record.noiseless]))


def _panel_cautions(record: ThresholdRecord) -> Iterator[Note]:
    design = record.design
    relative = [design.data.names[j] for j in design.spec.relative if j]
    dropped = [*design.absorbed, *(f"{name}[0]" for name in relative)]
    if dropped:
        fact = f"Absorbed by the fixed effects, and so dropped: {', '.join(dropped)}."
        if relative:
            fact += f" In the other regimes, {', '.join(relative)} is measured from the first."
        yield Note(fact)
    lag = lagged_response(record.problem)
    if lag:
        yield Note(
            f"{lag[0]} is a lag of the response, so the fixed effects bias the coefficients and "
            f"their intervals (Nickell's bias, of order 1 / T; here T is about {lag[1]:.0f}).",
            "DynamicPanelThreshold is consistent for a short panel.",
        )


def _unidentified(record: ThresholdRecord) -> Iterator[Note]:
    free = record.unidentified
    names = [f"threshold {j + 1}" for j in np.flatnonzero(free.thresholds)]
    names += [f"speed {j + 1}" for j in np.flatnonzero(free.speeds)]
    if not names:
        return
    names += list(np.array(record.labels)[free.coefficients])
    why = "The state has too few distinct values in a regime or a transition"
    if record.exact:
        why += ", or two regimes have exactly the same mean"
    yield Note(
        f"Not identified, and so NaN: {', '.join(names)}. {why}, so that other values fit just as "
        "well. The intervals span them.",
        "Pass known `thresholds`, or fit fewer regimes.",
    )


def cautions(record: ThresholdRecord) -> Iterator[Note]:
    """Say what the data do not determine. The fit warns of each, and the summary repeats it."""
    labels = np.array(record.labels)
    yield from model_checks(record)
    yield from _panel_cautions(record)
    yield from omitted_terms(record)
    yield from _unidentified(record)
    if record.in_one_cluster.any():
        yield one_cluster(", ".join(labels[record.in_one_cluster]))
    yield from exact_regimes(record)
    if isinstance(record.errors, TwoWayClustered) and record.negative_variances.any():
        named = labels[record.negative_variances[: labels.size]]
        yield not_positive(", ".join(named) or "the transition")
