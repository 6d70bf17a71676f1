"""The checks of a bootstrap scheme, and of multipliers."""

from typing import Any

import numpy as np

from sdcp_sm.data.options import RandomState, as_generator, choice, integer
from sdcp_sm.jump_test.scan.bootstrap import run_scheme
from sdcp_sm.jump_test.scan.context import BootstrapScheme
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.parts.registry import resolve
from sdcp_sm.parts.wild import as_scheme
from sdcp_sm.shared.contract import blame
from sdcp_sm.shared.multipliers import Multipliers, check_moments, draw_multipliers
from sdcp_sm.testing.designs import DESIGNS, OF_COV_TYPE, SERIES, known_scan
from sdcp_sm.testing.fits import UNSEEDED, check_fits, check_size, checking, require

#: The range of a sound scheme's quantiles, over the true ones.
TOLERANCE = (0.9, 1.15)

_REPS = 199
_TRUE_DRAWS = 2000
_TAILS = {"median": 0.5, "90 % quantile": 0.1}


def check_multipliers(part: Multipliers) -> None:
    """Check the moments, the seeding, and that all draws are new."""
    check_moments(part)
    first, again, other = (draw_multipliers(part, as_generator(seed), 999) for seed in (0, 0, 1))
    require(np.array_equal(first, again), UNSEEDED)
    require(not np.array_equal(first, other), "two seeds give the same draws")
    correlations = np.correlate(first, first, "full")[first.size :] / (first @ first)
    lag = int(np.abs(correlations).argmax())
    require(
        abs(correlations[lag]) < 0.2,
        f"its draws are not independent: those {lag + 1} apart have a correlation of "
        f"{correlations[lag]:.2f}",
    )


def check_contract(part: BootstrapScheme, cov_type: str = "HC", rng: RandomState = 0) -> None:
    """Check shapes, seeding and units."""

    def output(scale: float, seed: int) -> Any:
        scan = known_scan(OF_COV_TYPE[cov_type], scale=scale).for_scheme
        with blame("It"):
            return part.function(scan, _REPS, as_generator(seed))

    outputs = [output(1.0, 0), output(1.0, 0), output(4.0, 0), output(1.0, 1)]
    closed_form = hasattr(outputs[0], "isf")
    plain, again, scaled, other = (each.isf(0.2) if closed_form else each for each in outputs)
    require(np.array_equal(plain, again), UNSEEDED)
    require(np.allclose(plain, scaled, rtol=1e-4), "its draws have units; divide by scan.bse")
    require(closed_form or not np.array_equal(plain, other), "two seeds give the same draws")
    check_fits({"bootstrap": part, "cov_type": cov_type}, as_generator(rng))


def _true_quantiles(covariance: Floats, rng: np.random.Generator) -> Floats:
    """Return those of the largest absolute ratio, for normal jumps of a known covariance."""
    values, vectors = np.linalg.eigh(covariance)
    jumps = rng.standard_normal((_TRUE_DRAWS, values.size)) @ (vectors * np.sqrt(abs(values))).T
    largest = np.abs(jumps / np.sqrt(np.diag(covariance))).max(axis=1)
    return np.quantile(largest, 1 - np.array(list(_TAILS.values())))


def check_truth(part: BootstrapScheme, design: str) -> None:
    """Compare the scheme's quantiles with those of the true null distribution."""
    ratios = []
    for seed in range(SERIES):
        scan = known_scan(design, seed)
        rng = as_generator(seed)
        null_distribution = run_scheme(part, scan.for_scheme, _REPS, rng)
        own = [null_distribution.isf(tail) for tail in _TAILS.values()]
        ratios.append(own / _true_quantiles(scan.covariance, rng))
    advice = DESIGNS[design].advice
    if design == "independent":
        advice = "A draw is the largest absolute jump over `scan.bse`, along the whole grid"
    for name, ratio in zip(_TAILS, np.mean(ratios, axis=0), strict=True):
        require(
            TOLERANCE[0] < ratio < TOLERANCE[1],
            f"under {DESIGNS[design].description} its {name} is {ratio:.2f} times the true one. "
            f"{advice}",
        )


def check_bootstrap_scheme(
    scheme: BootstrapScheme | Multipliers | str,
    *,
    n_series: int = 200,
    rng: RandomState = 0,
    cov_type: str = "HC",
) -> None:
    """Check a bootstrap scheme's contract and its size, under one kind of errors.

    :func:`parametrize_with_checks` is stricter, and covers every kind.

    Parameters
    ----------
    scheme : BootstrapScheme, Multipliers or str
        The scheme, or its registered name.
    n_series : int, default 200
        The series in the size simulation. The default finds only gross faults.
    rng : int or Generator, default 0
        The source of the series.
    cov_type : {"HC", "cluster", "HAC"}
        The errors to check under: uncorrelated, in clusters of three with nearly one state each, or
        an AR(1) with time as the state.

    Examples
    --------
    >>> def normal(scan, reps, rng):
    ...     return scan.normal_sup(scan.jump_covariance(), reps, rng)
    >>> check_bootstrap_scheme(BootstrapScheme("normal", normal), n_series=20, cov_type="cluster")
    """
    given = resolve("bootstrap", scheme)
    choice("cov_type", cov_type, OF_COV_TYPE)
    integer("n_series", n_series, 20)
    generator = as_generator(rng)
    with checking(given.name):
        part = as_scheme(given)
        check_contract(part, cov_type, generator)
        check_size({"bootstrap": part, "cov_type": cov_type}, n_series, generator)
