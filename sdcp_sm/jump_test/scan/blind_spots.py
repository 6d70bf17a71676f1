"""Find a part that ignores the fit's dependence or its weights, and correct for that.

The part is run again with one fact hidden: the last kind of dependence, then the next, and apart
from those the weights. If its output does not move, it is blind to that fact. It may still allow
for it from the residuals alone, as Newey and West's estimator does. So it is corrected only if that
brings it nearer to the fit's own sandwich.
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
class Correction:
    """The model of the errors that a part has `assumed`, and a factor for ignored weights."""

    assumed: ErrorModel | None = None
    for_weights: float = 1.0

    def factors(self, inputs: ScanInputs) -> Floats:
        """Return the true variance over the one that the part assumes, at each grid point."""
        factors = np.full(inputs.weights.grid.size, self.for_weights)
        if self.assumed is None:
            return factors
        assumed = self.assumed.scores(inputs.weights, inputs.residuals).variance
        return np.divide(factors * inputs.scores.variance, assumed, out=factors, where=assumed > 0)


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


def _weights_factor(inputs: ScanInputs, rows: Bools) -> float:
    """Return a jump's variance under the weights' own variances, over that under equal ones."""
    variances = working_variances(inputs.data)
    if variances is None:
        return 1.0
    own = inputs.weights.variance(variances)[rows]
    equal = inputs.weights.variance(np.ones(variances.size))[rows]
    return float(np.median(own / equal))


def examine(
    argument: str,
    probe: Probe,
    inputs: ScanInputs,
    rows: Bools,
    distance: Callable[[Correction], float],
) -> tuple[Correction, list[BlindSpot]]:
    """Return the correction that a part needs at the grid's `rows`, and what it ignores.

    `distance` says how far the part is from the fit's own sandwich, once it is corrected.
    """
    correction = Correction()
    spots = []
    for_weights = _weights_factor(inputs, rows)
    weights_matter = abs(np.log(for_weights)) > np.log(constants.LEAST_WEIGHT_EFFECT)
    if not weights_matter and inputs.errors.cov_type == "HC":
        return correction, []
    output = probe(inputs)
    ignored = list(_ignored_dependence(probe, inputs, output))
    if ignored:
        candidate = Correction(assumed=ignored[-1][0])
        factors = candidate.factors(inputs)[rows]
        if not np.allclose(factors, 1):
            helps = distance(candidate) < distance(correction)
            names = " and ".join(name for _, name in ignored)
            spots.append(BlindSpot(argument, names, float(np.median(factors)), helps))
            correction = candidate if helps else correction
    unweighted = replace(inputs, data=replace(inputs.data, weights=None))
    if weights_matter and _unmoved(probe, unweighted, output):
        # Squared residuals carry the weights' variances, so a part need not read the weights.
        candidate = replace(correction, for_weights=for_weights)
        if distance(candidate) < distance(correction):
            spots.append(BlindSpot(argument, "weights", for_weights, True))
            correction = candidate
    return correction, spots
