"""The limit law of the largest statistic, from the paper's Theorem 3.1."""

import math

import numpy as np
from scipy import stats

from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.estimator.kernel import shape_of
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext
from sdcp_sm.shared.null_distribution import NullDistribution


def gumbel(scan: ScanContext, reps: int, rng: np.random.Generator) -> NullDistribution:
    """Return the law with ``P(a (sup - d) <= z) = exp(-2 exp(-z))``, ``a**2 = 2 log((u - l) / b)``.

    The centre ``d`` has half of the ``K_2`` that the paper prints, as its proof needs. Weights
    that are discontinuous give a rough limit process, and Bickel and Rosenblatt's other centre.
    """
    windows = (scan.interval[1] - scan.interval[0]) / scan.bandwidth
    if windows <= 1 + 1e-9:
        raise ValueError(
            "the limit law needs a bandwidth narrower than the interval; narrow `bandwidth`, "
            "widen `interval`, or use a bootstrap"
        )
    shape, degree = shape_of(scan.kernel), scan.degree
    start, end = shape.equivalent(np.array([0.0, 1.0]), degree)
    corner = (2 * start**2 + end**2) / (2 * shape.roughness(degree))
    if corner > 1e-12:
        constant = corner * math.sqrt(math.log(windows) / math.pi)
    else:
        constant = math.sqrt(shape.slope_roughness(degree) / shape.roughness(degree)) / (
            2 * math.pi
        )
    a = math.sqrt(2 * math.log(windows))
    return stats.gumbel_r(loc=a + math.log(2 * constant) / a, scale=1 / a)


@hookimpl
def sdcp_bootstrap_schemes() -> list[BootstrapScheme]:
    """Return the Gumbel limit."""
    return [BootstrapScheme("gumbel", gumbel)]
