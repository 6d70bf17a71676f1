"""Find a part that ignores the fit's dependence or its weights, and correct for that.

The part is run again with one fact hidden: the last kind of dependence, then the next, and apart
from those the weights. If its output does not move, it is blind to that fact. It may still allow
for it from the residuals alone, as Newey and West's estimator does. So it is corrected only if that
brings it nearer to the fit's own sandwich. A part may also read a fact and make too little of it.
So any part that ends far from the built-in one is reported too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sdcp_sm.exceptions import PluginError
from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.covariance.skedastic import working_variances
from sdcp_sm.jump_test.scan.context import ScanInputs
from sdcp_sm.numerics.arrays import Bools, Floats

#: Runs a part on some inputs, and gives its output as an array.
Probe = Callable[[ScanInputs], Floats]


@dataclass(frozen=True)
class BlindSpot:
    """What the part in an `argument` of the fit has `ignored`.

    `factor` is what allowing for that typically multiplies a jump's variance by, and `corrected`
    tells whether it was applied.
    """

    argument: str
    ignored: str
    factor: float
    corrected: bool


@dataclass(frozen=True)
class Discrepancy:
    """The usual range of a part's standard errors or draws, over those of the built-in part."""

    argument: str
    low: float
    high: float


Finding = BlindSpot | Discrepancy


@dataclass(frozen=True)
class Correction:
    """The model of the errors that a part has `assumed`, and whether it ignores the weights."""

    assumed: ErrorModel | None = None
    for_weights: bool = False

    def factors(self, inputs: ScanInputs) -> Floats:
        """Return the true variance over the one that the part assumes, at each grid point."""
        factors: Floats = np.ones(inputs.weights.grid.size)
        if self.assumed is not None:
            assumed = self.assumed.scores(inputs.weights, inputs.residuals).variance
            factors *= _ratios(inputs.scores.variance, assumed)
        variances = working_variances(inputs.data) if self.for_weights else None
        if variances is not None:
            equal = inputs.weights.variance(np.ones(variances.size))
            factors *= _ratios(inputs.weights.variance(variances), equal)
        return factors


def _ratios(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.ones(top.size), where=(top > 0) & (bottom > 0))


def _unmoved(probe: Probe, inputs: ScanInputs, output: Floats) -> bool:
    try:
        return np.allclose(probe(inputs), output, rtol=1e-6, atol=0)
    except PluginError:  # It needs what was hidden.
        return False


def _ignored_dependence(
    probe: Probe, inputs: ScanInputs, output: Floats
) -> Iterator[tuple[ErrorModel, str]]:
    """Yield each simpler model under which the part gives the same, and what that leaves out."""
    simpler = inputs.errors.simpler()
    while simpler is not None:
        errors = simpler[0]
        scores = errors.scores(inputs.weights, inputs.residuals)
        if not _unmoved(probe, replace(inputs, errors=errors, scores=scores), output):
            return
        yield simpler
        simpler = errors.simpler()


def _distance(ratios: Floats) -> float:
    return round(float(np.abs(np.log(ratios**2)).mean()), 4)


def examine(
    argument: str,
    probe: Probe,
    inputs: ScanInputs,
    rows: Bools,
    compare: Callable[[Correction], Floats],
) -> tuple[Correction, list[Finding]]:
    """Return the correction that a part needs at the grid's `rows`, and what is to be said of it.

    `compare` gives the part's standard errors or draws over the built-in's, once it is corrected.
    """
    correction = Correction()
    if inputs.errors.cov_type == "HC" and inputs.data.weights is None:
        return correction, []
    findings: list[Finding] = []
    output = probe(inputs)

    def helps(candidate: Correction) -> bool:
        before = _distance(compare(correction))
        return (
            before > np.log(constants.LEAST_PART_EFFECT) and _distance(compare(candidate)) < before
        )

    ignored = list(_ignored_dependence(probe, inputs, output))
    candidate = Correction(assumed=ignored[-1][0] if ignored else None)
    factors = candidate.factors(inputs)[rows]
    if not np.allclose(factors, 1):
        names = " and ".join(name for _, name in ignored)
        corrected = helps(candidate)
        findings.append(BlindSpot(argument, names, float(np.median(factors)), corrected))
        correction = candidate if corrected else correction

    # Squared residuals carry the weights' variances, so a part need not read the weights. One that
    # is a mere multiple of the sandwich has them in it.
    ratios = compare(correction)
    multiple = ratios.size > 1 and np.allclose(ratios, ratios[0])
    factors = Correction(for_weights=True).factors(inputs)[rows]
    if not multiple and _distance(factors**0.5) > np.log(constants.LEAST_PART_EFFECT):
        unweighted = replace(inputs, data=replace(inputs.data, weights=None))
        candidate = replace(correction, for_weights=True)
        if _unmoved(probe, unweighted, output) and helps(candidate):
            findings.append(BlindSpot(argument, "weights", float(np.median(factors)), True))
            correction = candidate

    low, usual, high = np.quantile(compare(correction), [0.1, 0.5, 0.9]).tolist()
    least, most = constants.SOUND_PART
    if not (least < usual < most and least**2 < low and high < most**2):
        findings.append(Discrepancy(argument, low, high))
    return correction, findings
