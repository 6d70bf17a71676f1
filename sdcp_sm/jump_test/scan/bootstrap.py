"""Run a bootstrap scheme, and hold it to its contract."""

from functools import cache

import numpy as np

from sdcp_sm.exceptions import PluginError
from sdcp_sm.jump_test.scan.blind_spots import Correction, Finding, examine
from sdcp_sm.jump_test.scan.context import (
    BootstrapScheme,
    ScanContext,
    ScanInputs,
    drew_from_scores,
    inputs_of,
)
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.contract import blame, checked_output
from sdcp_sm.shared.null_distribution import NullDistribution, Simulated

# The draws that suffice for a median, when a scheme is examined.
_PROBE_DRAWS = 199


def run_scheme(
    part: BootstrapScheme, context: ScanContext, reps: int, rng: np.random.Generator
) -> NullDistribution:
    """Return the scheme's null distribution of the largest ratio, as it stands."""
    label = f"The bootstrap scheme {part.name!r}"
    with blame(label):
        found = part.function(context, reps, rng)
    if not isinstance(found, np.ndarray) and isinstance(found, NullDistribution):
        closed_form = found
        levels = checked_output(label, lambda: closed_form.sf(closed_form.isf([0.01, 0.1])), (2,))
        if not np.allclose(levels, [0.01, 0.1], rtol=1e-3):
            raise PluginError(f"{label} returned a law whose sf and isf disagree.")
        return closed_form
    draws = checked_output(label, lambda: found, (reps,))
    if not draws.any():
        raise PluginError(f"{label} returned only zeros, against which any statistic rejects.")
    return Simulated(np.sort(draws))


def bootstrap(
    part: BootstrapScheme, context: ScanContext, reps: int, rng: np.random.Generator
) -> tuple[NullDistribution, list[Finding]]:
    """Return the null distribution, and what the scheme ignores.

    A scheme that puts signs of its own on the rows ignores clusters and serial correlation, while
    the standard errors do not, so its draws are too small. It is then run again, with the standard
    errors of the model that it assumes.
    """
    null_distribution = run_scheme(part, context, reps, rng)
    if drew_from_scores(context):
        return null_distribution, []
    inputs = inputs_of(context)
    testable = np.isin(inputs.weights.grid, context.grid)
    bse = np.ones(testable.size)
    bse[testable] = context.bse

    def corrected(shown: ScanInputs, correction: Correction) -> ScanContext:
        return ScanContext(shown, testable, bse / np.sqrt(correction.factors(inputs)))

    def median_draw(scan: ScanContext) -> float:
        try:
            drawn = run_scheme(part, scan, _PROBE_DRAWS, np.random.default_rng(0))
        except PluginError:  # It may serve no other count of draws than the fit's.
            drawn = run_scheme(part, scan, reps, np.random.default_rng(0))
        return float(drawn.isf(0.5))

    def probe(shown: ScanInputs, correction: Correction | None = None) -> Floats:
        return np.array([median_draw(corrected(shown, correction or Correction()))])

    @cache
    def usual() -> float:
        """Return the built-in median, on the sandwich's scale if the scheme ignores `bse`."""
        own_scale = np.isclose(
            median_draw(ScanContext(inputs, testable, 2 * bse)), probe(inputs)[0]
        )
        scan = ScanContext(inputs, testable, np.sqrt(inputs.scores.variance) if own_scale else bse)
        return float(
            np.median(scan.normal_sup(scan.jump_covariance(), 400, np.random.default_rng(0)))
        )

    @cache
    def compare(correction: Correction) -> Floats:
        return np.maximum(probe(inputs, correction) / usual(), 1e-9)

    correction, spots = examine("bootstrap", probe, inputs, testable, compare)
    if correction != Correction():
        null_distribution = run_scheme(part, corrected(inputs, correction), reps, rng)
    return null_distribution, spots
