"""The checks of a variance estimator."""

import numpy as np

from sdcp_sm.data.options import RandomState, as_generator, choice, integer
from sdcp_sm.jump_test.scan.context import ScanContext, VarianceEstimator
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.parts.registry import resolve
from sdcp_sm.shared.contract import checked_output
from sdcp_sm.testing.designs import DESIGNS, OF_COV_TYPE, SERIES, known_scan
from sdcp_sm.testing.fits import check_fits, check_size, checking, require

#: The range of a sound estimator's mean, over the true variance.
TOLERANCE = (0.7, 1.4)
# What the check of one `cov_type` allows.
_GROSS = (0.5, 1.8)
_THIRDS = ("low", "middle", "high")


def _output(part: VarianceEstimator, scan: ScanContext) -> Floats:
    return checked_output("It", lambda: part.function(scan), scan.grid.shape)


def check_contract(part: VarianceEstimator, cov_type: str = "HC", rng: RandomState = 0) -> None:
    """Check shapes, repeatability and units."""
    check_fits({"variance": part, "cov_type": cov_type}, as_generator(rng))
    plain = _output(part, known_scan(OF_COV_TYPE[cov_type]).for_variance)
    scaled = _output(part, known_scan(OF_COV_TYPE[cov_type], scale=4.0).for_variance)
    require(
        np.allclose(16 * plain, scaled, rtol=1e-6, atol=0),
        "its units are not the response's, squared",
    )


def check_truth(
    part: VarianceEstimator, design: str, tolerance: tuple[float, float] = TOLERANCE
) -> None:
    """Compare the estimator's mean with the true variance, in each third of the grid.

    The size would miss a constant factor, since the wild bootstrap divides by the same errors.
    """
    means = []
    for seed in range(SERIES):
        scan = known_scan(design, seed)
        ratios = _output(part, scan.for_variance) / np.diag(scan.covariance)
        means.append([third.mean() for third in np.array_split(ratios, len(_THIRDS))])
    for third, ratio in zip(_THIRDS, np.mean(means, axis=0), strict=True):
        require(
            tolerance[0] < ratio < tolerance[1],
            f"under {DESIGNS[design].description} it is {ratio:.2g} times the variance of the "
            f"jump, at {third} states. {DESIGNS[design].advice}",
        )


def check_variance_estimator(
    estimator: VarianceEstimator | str,
    *,
    n_series: int = 200,
    rng: RandomState = 0,
    cov_type: str = "HC",
) -> None:
    """Check a variance estimator's contract, its size and its bias, under one kind of errors.

    :func:`parametrize_with_checks` is stricter, and covers every kind.

    Parameters
    ----------
    estimator : VarianceEstimator or str
        The estimator, or its registered name.
    n_series : int, default 200
        The series in the size simulation. The default finds only gross faults.
    rng : int or Generator, default 0
        The source of the series.
    cov_type : {"HC", "cluster", "HAC"}
        The errors to check under: uncorrelated, in clusters of three with nearly one state each, or
        an AR(1) with time as the state.

    Examples
    --------
    >>> def squares(scan):
    ...     return scan.jump_variance(scan.residuals**2)
    >>> check_variance_estimator(VarianceEstimator("squares", squares), n_series=20)
    """
    part = resolve("variance", estimator)
    choice("cov_type", cov_type, OF_COV_TYPE)
    integer("n_series", n_series, 20)
    generator = as_generator(rng)
    with checking(part.name):
        check_contract(part, cov_type, generator)
        check_size({"variance": part, "cov_type": cov_type}, n_series, generator)
        check_truth(part, OF_COV_TYPE[cov_type], _GROSS)
