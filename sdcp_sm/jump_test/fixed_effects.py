"""Fixed effects in a partially linear model, removed by a series estimator.

Demeaning would take the mean function out along with the effects. So the effects ``D a`` come from
the regression of a variable on ``D`` and on a basis ``B`` for that function: cubic splines, and a
step and a hinge at each known break. With ``P`` the projection on ``D`` and ``M = I - P``,

    T v = v - D a = M v + P B (B' M B)**-1 B' M v.
"""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.splines import broken_splines
from sdcp_sm.shared.absorption import Absorption


@dataclass(frozen=True)
class SeriesDemeaning:
    """The map ``T`` on the sorted rows, in the inner product of their weights.

    `splits` counts the rows below each break.
    `within` is an orthonormal basis of ``M B``, and `between` the same combinations of ``P B``.
    """

    effects: Absorption
    splits: Ints
    within: Floats
    between: Floats

    @classmethod
    def of(cls, effects: Absorption, state: Floats, breaks: Floats) -> "SeriesDemeaning":
        """Prepare the map, or refuse effects that leave nothing of the state."""
        basis = broken_splines(state, breaks) * effects.root_weights
        basis /= np.linalg.norm(basis, axis=1, keepdims=True) + 1e-300
        within = effects.demean(basis)
        values, vectors = np.linalg.eigh(within @ within.T)
        if not (kept := values > 1e-10).any():
            raise ValueError(
                "The effects in `absorb` determine the state, so they would take up any jump in "
                "it. Leave out the set within which the state is constant."
            )
        mix = (vectors[:, kept] / np.sqrt(values[kept])).T
        return cls(effects, np.searchsorted(state, breaks), mix @ within, mix @ (basis - within))

    def apply(self, values: Floats) -> Floats:
        """Return ``T v`` for one variable or several, each with its own weighted mean."""
        roots = self.effects.root_weights
        weighted = values * roots
        net = (self.effects.demean(weighted) + (weighted @ self.within.T) @ self.between) / roots
        return net + ((values - net) @ roots**2 / (roots @ roots))[..., None]

    def adjoint(self, loadings: Floats) -> Floats:
        """Return ``T' w``: the loadings on the errors of ``w' T y``, for one ``w`` or several."""
        roots = self.effects.root_weights
        mean = loadings.sum(axis=-1, keepdims=True) * roots**2 / (roots @ roots)
        plain = (loadings - mean) / roots
        return mean + (self.effects.demean(plain) + (plain @ self.between.T) @ self.within) * roots
