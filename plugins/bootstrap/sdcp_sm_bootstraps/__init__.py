"""Multiplier bootstraps: Mammen's, Webb's, and one for serially correlated errors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

import sdcp_sm

__all__ = ["dependent_wild"]

_GOLDEN = (1 + 5**0.5) / 2
_SIX_POINTS = (np.sqrt([0.5, 1.0, 1.5]) * [[-1], [1]]).ravel().astype(np.float32)


def _mammen(rng: np.random.Generator, size: int) -> NDArray[Any]:
    """Draw Mammen's (1993) two-point multipliers, whose first three moments are 0, 1 and 1."""
    low = rng.random(size) < _GOLDEN / 5**0.5
    return np.where(low, 1 - _GOLDEN, _GOLDEN)


def _webb(rng: np.random.Generator, size: int) -> NDArray[Any]:
    """Draw Webb's six points, which give far more distinct draws than signs on few clusters."""
    return _SIX_POINTS.take(rng.integers(6, size=size, dtype=np.uint8))


def dependent_wild(
    length: int | None = None, name: str = "dependent-wild"
) -> sdcp_sm.BootstrapScheme:
    """Make a wild bootstrap whose multipliers are correlated in time.

    Parameters
    ----------
    length : int, optional
        The lag at which the multipliers' correlation has fallen to zero. The default is
        ``2 * nobs**(1/3)``.
    name : str, default "dependent-wild"
        The scheme's name.

    Returns
    -------
    BootstrapScheme
        The scheme.

    Notes
    -----
    Each multiplier is a scaled mean of `length` neighbouring normals, so that two which are ``k``
    periods apart have correlation ``1 - k / length``. Dropped rows keep their place in time.
    """
    if length is not None and (
        isinstance(length, bool) or not isinstance(length, int) or length < 1
    ):
        raise ValueError(f"`length` must be a positive integer, not {length!r}.")

    def function(scan: sdcp_sm.ScanContext, reps: int, rng: np.random.Generator) -> NDArray[Any]:
        width = length or round(2 * scan.state.size ** (1 / 3))
        time = scan.time - scan.time.min() + width

        def draw(count: int) -> NDArray[Any]:
            noise = rng.standard_normal((count, time.max() + width + 1))
            return np.asarray(width**0.5 * uniform_filter1d(noise, width, axis=1)[:, time])

        return scan.multiplier_sup(draw, reps)

    return sdcp_sm.BootstrapScheme(name, function)


@sdcp_sm.hookimpl
def sdcp_bootstrap_schemes() -> list[sdcp_sm.BootstrapScheme]:
    """Return the dependent wild bootstrap."""
    return [dependent_wild()]


@sdcp_sm.hookimpl
def sdcp_multipliers() -> list[sdcp_sm.Multipliers]:
    """Return Mammen's and Webb's multipliers."""
    return [sdcp_sm.Multipliers("mammen", _mammen), sdcp_sm.Multipliers("webb", _webb)]
