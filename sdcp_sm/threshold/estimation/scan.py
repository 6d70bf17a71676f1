r"""The Frisch-Waugh-Lovell update of the sum of squares, for every candidate threshold.

A threshold at ``c`` adds the regressors ``A = x 1(s <= c)`` for a jump, or ``(s - c) 1(s <= c)``
for a kink. With ``e`` the residuals and ``Q`` an orthonormal basis of the model without it,

.. math::

    S_0 - S(c) = u' M^- u, \qquad u = A' e, \qquad
    M = A' A - A' Q Q' A - A' D D' A,

where ``D`` is an orthonormal basis of any fixed effects. Each is a running sum over the rows in
order of the state. With several sets of effects the last is exact only at some candidates, and
bounded between them, so the search returns to those that could still win until none is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints, Progress, silent
from sdcp_sm.numerics.batched_linalg import (
    cholesky,
    diagonals,
    products_between,
    quadratic_forms,
    running_products,
)
from sdcp_sm.threshold.design.constants import NEAR_RATIO, RATIO_TOLERANCE
from sdcp_sm.threshold.design.design import Candidates, Design
from sdcp_sm.threshold.design.effects import distinct
from sdcp_sm.threshold.design.projection import Projection


@dataclass(frozen=True)
class Moments:
    """``M``, ``u`` and ``A' Q`` for some candidates, and the diagonal of ``A' A``."""

    gram: Floats
    score: Floats
    overlap: Floats
    sizes: Floats

    @property
    def factor(self) -> tuple[Floats, Bools]:
        """The Cholesky factors of ``M``."""
        return cholesky(self.gram, self.sizes)

    @property
    def gain(self) -> Floats:
        """``u' M^- u``."""
        return quadratic_forms(self.factor, self.score.copy())

    def gain_bounds(self, slack: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest gain, if ``M`` is right only to within `slack`."""
        large, small = (cholesky(self.gram + each, self.sizes) for each in (slack, -slack))
        lower, upper = (quadratic_forms(each, self.score.copy()) for each in (large, small))
        return lower, np.where((large[1] & ~small[1]).any(axis=0), np.inf, upper)


def net_moments(gram: Floats, cross: Floats, sizes: Floats) -> Moments:
    """Take the basis out of `gram`, given the products `cross` with the basis and the residuals."""
    overlap = cross[:, :-1]
    return Moments(gram - np.einsum("ipm,jpm->ijm", overlap, overlap), cross[:, -1], overlap, sizes)


@dataclass(frozen=True)
class ThresholdScan:
    """A model, its residuals, and regressors `x` that are added on the rows before each cut.

    For a kink, `x` is the constant and the state, and `kinks` holds the candidates.
    """

    base: Projection
    residuals: Floats
    x: Floats
    cuts: Ints
    kinks: Floats | None = None

    @classmethod
    def of(
        cls, design: Design, base: Projection, x: Floats, candidates: Candidates
    ) -> "ThresholdScan":
        """Set up the scan of a design's shape. For a kink, `x` is not used.

        Of a system it holds the residuals of the first equation.
        """
        residuals = base.residuals(design.data.responses[0])
        if design.spec.shape != "kink":
            return cls(base, residuals, x, candidates.cuts)
        line = design.data.root_weights * design.standardise(design.data.state) ** [[0], [1]]
        return cls(base, residuals, line, candidates.cuts, design.standardise(candidates.values))

    @classmethod
    def whole(cls, base: Projection, response: Floats, x: Floats) -> "ThresholdScan":
        """Set up the single step that adds `x` on all rows."""
        return cls(base, base.residuals(response), x, np.array([response.size]))

    def only(self, which: Ints) -> "ThresholdScan":
        """Keep some of the candidates."""
        kinks = None if self.kinks is None else self.kinks[which]
        return replace(self, cuts=self.cuts[which], kinks=kinks)

    def reversed(self) -> "ThresholdScan":
        """Return the scan that adds `x` after each cut, from the last candidate to the first."""
        cuts, x = self.residuals.size - self.cuts[::-1], self.x[:, ::-1]
        kinks = None if self.kinks is None else self.kinks[::-1]
        return ThresholdScan(self.base.reversed(), self.residuals[::-1], x, cuts, kinks)

    @property
    def exact(self) -> bool:
        """Whether the moments are exact at every candidate."""
        effects = self.base.effects
        if effects is None or not effects.several:
            return True
        return effects.knots(self.x, self.cuts).size == distinct(self.cuts).size

    @property
    def ssr(self) -> float:
        """The sum of squares of the model as it is."""
        return float(self.residuals @ self.residuals)

    def added(self, sums: Floats, part: slice = slice(None)) -> Floats:
        """Turn sums of `x`, on the first axis, into sums of ``A``."""
        return sums if self.kinks is None else sums[1:] - self.kinks[part] * sums[:1]

    def added_twice(self, grams: Floats, part: slice = slice(None)) -> Floats:
        """Turn cross-products of `x` into those of ``A``."""
        return self.added(self.added(grams, part).swapaxes(0, 1), part)

    def columns(self, j: int) -> Floats:
        """Return ``A`` for candidate `j`."""
        below = self.x * (np.arange(self.residuals.size) < self.cuts[j])
        return self.added(below, slice(j, j + 1))

    def moments(self, increments: Floats | None = None) -> Iterator[tuple[slice, Moments]]:
        """Yield the moments, a few candidates at a time. The effects' `increments` may be known."""
        k, effects, own = len(self.x), self.base.effects, [self.x]
        if effects is not None:
            own.append(effects.increments(self.x) if increments is None else increments)
            if effects.several:
                own[1] = own[1] - effects.further_increments(self.x, self.cuts)
        right, width = np.vstack([*own, self.base.basis, self.residuals]), k * len(own)
        for part, sums in running_products(self.x, right, self.cuts):
            gram = sums[:, width - k : width]
            gram = self.added_twice((gram + gram.swapaxes(0, 1)) / 2, part)
            sizes = diagonals(self.added_twice(sums[:, :k], part))
            yield part, net_moments(gram, self.added(sums[:, width:], part), sizes)

    def all_moments(self) -> Moments:
        """Return the moments of all the candidates in one stack."""
        parts = [(m.gram, m.score, m.overlap, m.sizes) for _, m in self.moments()]
        return Moments(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    def gains(self, report: Progress = silent) -> Floats:
        """Return ``S_0 - S(c)`` for each candidate."""
        if not self.exact:
            return np.minimum(self._refined_gains(report), self.ssr)
        out = np.empty(self.cuts.size)
        for part, moments in self.moments():
            report("thresholds", part.start / out.size)
            out[part] = moments.gain
        return np.minimum(out, self.ssr)

    def bounded_gains(self, increments: Floats) -> Floats:
        """Return three rows: the gains, a bound below them, and one above."""
        assert self.base.effects is not None
        knots, out = self.base.effects.knots(self.x, self.cuts), np.empty((3, self.cuts.size))
        slacks, cells = products_between(self.x, self.x, knots) / 4, knots.searchsorted(self.cuts)
        for part, moments in self.moments(increments):
            slack = slacks[..., cells[part]] * (knots[cells[part]] != self.cuts[part])
            out[:, part] = moments.gain, *moments.gain_bounds(self.added_twice(slack, part))
        return out

    def _refined_gains(self, report: Progress) -> Floats:
        """Find the largest gain by branch and bound, and tighten those that an interval reads."""
        assert self.base.effects is not None
        increments = self.base.effects.increments(self.x)
        gains, lower, upper = self.bounded_gains(increments)
        while True:
            best, width = lower.max(), upper - lower
            variance = max(self.ssr - best, 0.0) / self.residuals.size
            near = (upper >= best - NEAR_RATIO * variance) & (width > RATIO_TOLERANCE * variance)
            left = np.flatnonzero((near | (upper >= best)) & (width > 1e-14 * self.ssr))
            if not left.size:
                return gains
            report("thresholds", 1 - left.size / gains.size)
            again = self.only(left).bounded_gains(increments)
            tighter = again[2] - again[1] < width[left]
            gains[left[tighter]], lower[left[tighter]], upper[left[tighter]] = again[:, tighter]

    def scores(self, residuals: Floats) -> Floats:
        """Return ``u`` for several sets of residuals: by regressor, set and candidate."""
        first, last = int(self.cuts[0]) - 1, int(self.cuts[-1])
        if self.cuts.size * 2000 < len(self.x) * len(residuals) * last:
            cells = pairwise([0, *self.cuts.tolist()])
            sums = np.stack([self.x[:, a:b] @ residuals[:, a:b].T for a, b in cells], axis=2)
            return self.added(np.cumsum(sums, axis=2, out=sums))
        sums = self.x[:, None, first:last] * residuals[:, first:last]
        sums[..., 0] += self.x[:, :first] @ residuals[:, :first].T
        np.cumsum(sums, axis=2, out=sums)
        if self.kinks is not None or self.cuts.size < last - first:
            sums = sums.take(self.cuts - first - 1, axis=2)
        return self.added(sums)
