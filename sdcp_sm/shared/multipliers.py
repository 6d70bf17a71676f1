"""The law of a wild bootstrap's multipliers: the one part that serves every test."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sdcp_sm.exceptions import PluginError
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.shared.contract import check_part, checked_output

# The draws on which the moments are checked, and the standard errors by which they may be off.
_TRIAL_DRAWS = 20_000
_TOLERANCE = 6.0
# A law with no variance must not excuse itself by a large standard error.
_LARGEST_ERROR = 0.05


@dataclass(frozen=True)
class Multipliers:
    """A named law for the multipliers of a wild bootstrap.

    Give it as `bootstrap` to :meth:`ChangePointModel.fit`, :func:`hansen_test` or any
    ``test_regimes``. The test puts one multiplier on each row, cluster or innovation, as its
    `cov_type` asks, so the part need not know of weights or dependence.

    Parameters
    ----------
    name : str
        The name that ``bootstrap=`` and the summary use.
    function : callable
        ``function(rng, size)`` takes a :class:`numpy.random.Generator` and an integer. It returns
        so many independent draws with mean 0 and variance 1.

    Examples
    --------
    >>> uniform = Multipliers("uniform", lambda rng, size: 3**0.5 * rng.uniform(-1, 1, size))
    """

    name: str
    function: Callable[[np.random.Generator, int], ArrayLike]

    def __post_init__(self) -> None:
        check_part("Multipliers", self.name, self.function)


def draw_multipliers(part: Multipliers, rng: np.random.Generator, *shape: int) -> Floats:
    """Return an array of multipliers."""
    size = math.prod(shape)
    label = f"The multipliers {part.name!r}"
    draws = checked_output(label, lambda: part.function(rng, size), (size,), signed=True)
    return draws.reshape(shape)


def check_moments(part: Multipliers) -> None:
    """Refuse multipliers whose mean, variance or autocorrelation would make a p-value wrong."""
    draws = draw_multipliers(part, np.random.default_rng(0), _TRIAL_DRAWS)
    moments = {
        "mean": (draws, 0),
        "variance": (draws**2, 1),
        "correlation between neighbours": (draws[1:] * draws[:-1], 0),
    }
    for name, (terms, wanted) in moments.items():
        error = min(terms.std() / np.sqrt(terms.size), _LARGEST_ERROR)
        if abs(terms.mean() - wanted) > _TOLERANCE * error + 1e-3:
            raise PluginError(
                f"The multipliers {part.name!r} have a {name} of {terms.mean():.3g}, not {wanted}. "
                "They must be independent, with mean 0 and variance 1."
            )
