"""Type aliases and constants shared by the numerical code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

#: Told the current stage of a fit, and the share of that stage that is done.
Progress = Callable[[str, float], None]

#: Observations that a candidate change point needs on each side.
MIN_SIDE = 10

#: A standard error below this, in units of the response's spread, is rounding error.
NOISE_FLOOR = 1e-8

NO_BREAKS: Floats = np.empty(0)


def silent(stage: str, share: float) -> None:
    """Report no progress."""


def r_factor(columns: Floats) -> Floats:
    """Return the R of a QR factorisation."""
    return np.asarray(np.linalg.qr(columns, mode="r"))
