"""The wild bootstrap: random signs on the residuals, with the weights held fixed."""

import numpy as np

from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.multipliers import Multipliers, check_moments, draw_multipliers

# Beyond this many observations or clusters, sums of signed residuals are drawn from their Gaussian
# limit. Where a few residuals dominate a window, that limit has the heavier tail, so it errs
# safely.
_LARGE = 2000


def wild(scan: ScanContext, reps: int, rng: np.random.Generator) -> Floats:
    """Draw the largest statistic under Rademacher multipliers."""
    if scan.n_units > _LARGE:
        return scan.normal_sup(scan.jump_covariance(), reps, rng)
    return scan.sign_sup(reps, rng)


def as_scheme(part: BootstrapScheme | Multipliers) -> BootstrapScheme:
    """Return a scheme as it is, or the wild bootstrap with the given multipliers."""
    if isinstance(part, BootstrapScheme):
        return part
    check_moments(part)

    def function(scan: ScanContext, reps: int, rng: np.random.Generator) -> Floats:
        return scan.multiplier_sup(lambda k: draw_multipliers(part, rng, k, scan.n_units), reps)

    return BootstrapScheme(part.name, function)


@hookimpl
def sdcp_bootstrap_schemes() -> list[BootstrapScheme]:
    """Return the wild bootstrap."""
    return [BootstrapScheme("wild", wild)]
