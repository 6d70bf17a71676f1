"""The wild bootstrap's draws on a long panel, from sums that are taken once.

A draw needs few sums of ``v``, the residuals times their multipliers: with ``x`` between successive
candidates, with the model's regressors, and with the effects' dummies. Each is linear in the
multipliers, so the rows that share one are summed beforehand, into a sparse matrix.

The panel also falls into blocks, such as its clusters, whose multipliers are independent and which
split no level of the largest set of effects. The blocks are dealt into hands, and one set of
multipliers gives each hand's sums. As in :func:`~sdcp_sm.shared.signs.orthogonal_sup`, a Hadamard
matrix adds these in several ways, and each way is a draw with exactly the law of one made by rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.shared.groups import GroupIndex, first_appearance
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.shared.signs import hand_count, random_signs
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.inference.error_model import (
    Clustered,
    DriscollKraay,
    ErrorCovariance,
    Independent,
    NeweyWest,
    components,
)

_BATCH_ENTRIES = 1 << 22
# Sparse products are slow on fewer sets of multipliers than this at a time, and no faster on more.
_FEWEST_SETS, _MOST_SETS = 16, 64
# With more entries than this share, dense products are the faster.
_DENSE = 0.05


@dataclass(frozen=True)
class MultiplierLayout:
    """The `units` of rows that share a multiplier, its `law`, and independent `blocks` of rows.

    A user's `part` takes the place of the law's own signs or weights.
    """

    units: GroupIndex
    blocks: GroupIndex
    law: Independent | Clustered | NeweyWest
    part: Multipliers | None = None

    @classmethod
    def of(cls, errors: ErrorCovariance, nobs: int) -> "MultiplierLayout":
        """Describe the multipliers of a model of the errors."""
        part, rows = components(errors)[0], GroupIndex(np.arange(nobs))
        if isinstance(part, Independent):
            return cls(rows, rows, part)
        if isinstance(part, Clustered):
            size = part.clusters.size
            law = Clustered(GroupIndex(rows.codes[:size])) if part.clusters.few else None
            return cls(part.clusters, part.clusters, law or Independent(size))
        times, at = np.unique(part.periods, return_inverse=True)
        stretches = GroupIndex(np.append(0, np.cumsum(np.diff(times) > part.lags))[at])
        if isinstance(part, DriscollKraay):
            return cls(part.by_period, stretches, NeweyWest(times, part.lags))
        return cls(rows, stretches, part)

    def drawn_from(self, part: Multipliers) -> "MultiplierLayout":
        """Use a user's multipliers. Their law may be skewed, so no block may change its sign."""
        whole = GroupIndex(np.zeros_like(self.blocks.codes))
        return replace(self, blocks=whole, part=part)

    @property
    def signs(self) -> bool:
        """Whether they are independent signs."""
        return self.part is None and isinstance(self.law, Independent) and not self.law.normal

    def draw(self, rng: np.random.Generator, sets: int) -> Floats:
        """Return a row for each unit, and a column for each set."""
        if self.signs:
            return random_signs(rng, self.units.size, sets).astype(float)
        if isinstance(self.law, NeweyWest) and self.part is None:
            return self.law.multiplier_columns(rng, sets)
        return np.ascontiguousarray(self.law.multipliers(rng, sets, self.part).T)


def _table(down: Ints, across: Ints, values: Floats, shape: tuple[int, int]) -> Any:
    """Sum the rows' values by two codes, into a sparse matrix."""
    return sparse.csr_matrix((values, (down, across)), shape)


def _variables(scan: ThresholdScan) -> Iterator[tuple[Floats, Ints, int]]:
    """Yield each variable to be summed, the cell of each row, and the number of cells."""
    n, effects, count = scan.residuals.size, scan.base.effects, scan.cuts.size + 1
    cells = np.repeat(np.arange(count), np.diff(scan.cuts, prepend=0, append=n))
    yield from ((row, cells, count) for row in scan.x)
    yield from ((row, np.zeros(n, dtype=np.intp), 1) for row in scan.base.basis)
    if effects is not None and effects.several:
        parts = (each.reshape(n, -1).T for each in (effects.others.data, effects.others.indices))
        for values, levels in zip(*parts, strict=True):
            yield values, levels - levels.min(), int(np.ptp(levels)) + 1


def _stacked(scan: ThresholdScan, hand: Ints, hands: int, by: GroupIndex, values: Floats) -> Any:
    """Sum the `_variables` times `values`: by cell and hand down, and `by` group across."""
    tables = [
        _table(cells * hands + hand, by.codes, row * values, (count * hands, by.size))
        for row, cells, count in _variables(scan)
    ]
    return sparse.vstack(tables, format="csr").tocsc()


def _cross(scan: ThresholdScan) -> Any:
    """Return the products of the regressors' cells with the other sets' dummies, net of ``D``."""
    effects, n = scan.base.effects, scan.residuals.size
    assert effects is not None
    own = islice(_variables(scan), len(scan.x))
    cells = sparse.vstack([_table(at, np.arange(n), row, (count, n)) for row, at, count in own])
    factors = cells @ effects.swept.T, effects.overlap.T
    if all(each.nnz > _DENSE * np.prod(each.shape, dtype=float) for each in factors):
        return (cells @ effects.others.T).toarray() - factors[0].toarray() @ factors[1].toarray()
    out = cells @ effects.others.T - factors[0] @ factors[1]
    return out.toarray() if out.nnz > _DENSE * np.prod(out.shape, dtype=float) else out


def _hands(scan: ThresholdScan, blocks: GroupIndex, reps: int) -> tuple[Ints, int]:
    """Return each row's hand, and the number of hands."""
    effects = scan.base.effects
    if effects is not None and not effects.groups.within(blocks):
        if not blocks.within(effects.groups):
            return np.zeros(blocks.codes.size, dtype=np.intp), 1
        blocks = GroupIndex(first_appearance(effects.groups.codes)[0])
    count = hand_count(blocks.size, reps)
    return blocks.codes % count, count


@dataclass(frozen=True)
class PanelDraws:
    """The maps from multipliers to the sums of ``v``, net of the largest set of effects, ``D``.

    The sums are those of the `_variables`, for each hand. They are `direct` times the multipliers,
    less `through_groups` times ``D' v``, which `to_groups` gives. If each level of ``D`` has one
    multiplier, the residuals are demeaned instead. `squares` has each unit's sum of squares.
    """

    scan: ThresholdScan
    multipliers: MultiplierLayout
    hands: int
    squares: Floats
    direct: Any
    to_groups: Any = None
    through_groups: Any = None
    cross: Any = None

    @classmethod
    def of(
        cls, scan: ThresholdScan, multipliers: MultiplierLayout, residuals: Floats, reps: int
    ) -> "PanelDraws":
        """Take the sums."""
        effects, units, maps = scan.base.effects, multipliers.units, {}
        hand, hands = _hands(scan, multipliers.blocks, reps)
        if effects is not None:
            groups, loadings = effects.groups, effects.swept.data
            if groups.within(units):
                residuals = residuals - effects.swept.T @ (effects.swept @ residuals)
            else:
                shape = groups.size, units.size
                maps["to_groups"] = _table(groups.codes, units.codes, loadings * residuals, shape)
                maps["through_groups"] = _stacked(scan, hand, hands, groups, loadings)
            if effects.several:
                maps["cross"] = _cross(scan)
        direct = _stacked(scan, hand, hands, units, residuals)
        return cls(scan, multipliers, hands, units.sums(residuals**2), direct, **maps)

    def batches(
        self, overlap: Floats, reps: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield batches of ``u`` and ``S_0``."""
        entries = max(*self.direct.shape, 0 if self.to_groups is None else self.to_groups.shape[0])
        step = self.hands * min(max(_BATCH_ENTRIES // entries, _FEWEST_SETS), _MOST_SETS)
        for done in range(0, reps, step):
            count = min(step, reps - done)
            u, ssr = self.at(overlap, self.multipliers.draw(rng, -(-count // self.hands)))
            yield u[:, :count], ssr[:count]

    def at(self, overlap: Floats, w: Floats) -> tuple[Floats, Floats]:
        """Return ``u`` and ``S_0`` for sets of multipliers: by way of adding, and then by set."""
        scan, sums = self.scan, self.direct @ w
        ssr = np.full(w.shape[1], self.squares.sum())
        ssr = ssr if self.multipliers.signs else np.einsum("u,ub,ub->b", self.squares, w, w)
        if self.to_groups is not None:
            means = self.to_groups @ w
            sums -= self.through_groups @ means
            ssr -= np.einsum("gb,gb->b", means, means)
        added = hadamard(self.hands, float) @ sums.reshape(-1, self.hands, w.shape[1])
        ssr, height = np.tile(ssr, self.hands), len(scan.x) * (scan.cuts.size + 1)
        ends = [height, height + len(scan.base.basis)]
        cells, along, others = np.split(added.reshape(-1, ssr.size), ends)
        if (effects := scan.base.effects) is not None and effects.solver is not None:
            gamma = effects.solver.solve(others, np.full(ssr.size, np.sqrt(self.squares.sum())))
            cells -= self.cross @ gamma
            ssr -= np.einsum("lb,lb->b", others, gamma)
        running = np.cumsum(cells.reshape(len(scan.x), -1, ssr.size)[:, :-1], axis=1)
        u = scan.added(running.swapaxes(1, 2)) - along.T @ overlap
        return u, ssr - np.einsum("pb,pb->b", along, along)
