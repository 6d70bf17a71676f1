"""What the data of a threshold fit do not determine, in words."""

from collections.abc import Iterator

import numpy as np

from sdcp_sm.threshold.inference.error_model import (
    TwoWayClustered,
)
from sdcp_sm.threshold.inference.misspecification import lagged_response
from sdcp_sm.threshold.record import EXACT_REGIME, ONE_CLUSTER, ThresholdRecord

#: Why an exact fit has no t ratios and no tests.
EXACT_FIT = "The model fits exactly: its residuals are rounding error, so ratios and tests are NaN."
#: What is done about a two-way clustered variance that is not positive.
NOT_POSITIVE = (
    "The two-way clustered variance of {} is not positive, as can happen in a finite sample. It "
    "is replaced by one that is no less than the variance clustered by their cells."
)


def _panel_cautions(record: ThresholdRecord) -> Iterator[str]:
    design = record.design
    relative = [design.data.names[j] for j in design.spec.relative if j]
    if dropped := [*design.absorbed, *(f"{name}[0]" for name in relative)]:
        rest = f" In the other regimes, {', '.join(relative)} is measured from the first."
        yield (
            f"Absorbed by the fixed effects, and so dropped: {', '.join(dropped)}."
            f"{rest * bool(relative)}"
        )
    if lag := lagged_response(record.problem):
        yield (
            f"{lag[0]} is a lag of the response, so the fixed effects bias the coefficients and "
            f"their intervals (Nickell's bias, of order 1 / T; here T is about {lag[1]:.0f}). "
            "DynamicPanelThreshold is consistent for a short panel."
        )


def cautions(record: ThresholdRecord) -> Iterator[str]:
    """Say what the data do not determine. The fit warns of each, and the summary repeats it."""
    fit, free, labels = record.estimate, record.unidentified, np.array(record.design.labels)
    yield from _panel_cautions(record)
    if fit.omitted.any():
        yield (
            f"Not determined: {', '.join(labels[fit.omitted])}. At these thresholds the regressor "
            "is constant in its regime, or a linear function of the others. The fit and its "
            "predictions leave the term out. A regressor passed in `common` has one coefficient "
            "for all regimes."
        )
    names = [f"threshold {j + 1}" for j in np.flatnonzero(free.thresholds)]
    names += [f"speed {j + 1}" for j in np.flatnonzero(free.speeds)]
    if names:
        why = "The state has too few distinct values in a regime or a transition"
        why += ", or two regimes have exactly the same mean" * fit.exact
        yield (
            f"Not identified, and so NaN: {', '.join([*names, *labels[free.coefficients]])}. "
            f"{why}, so that other values fit just as well. The intervals span them. Pass "
            "known `thresholds`, or fit fewer regimes."
        )
    if record.in_one_cluster.any():
        yield ONE_CLUSTER.format(", ".join(labels[record.in_one_cluster]))
    if record.noiseless.any() and not fit.exact:
        yield EXACT_REGIME.format(", ".join(labels[record.noiseless]))
    if isinstance(record.errors, TwoWayClustered) and record.negative_variances.any():
        named = labels[record.negative_variances[: labels.size]]
        yield NOT_POSITIVE.format(", ".join(named) or "the transition")
