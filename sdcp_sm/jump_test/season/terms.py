"""A season as regressors that are functions of the state: dummies, harmonics, and their growth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Dummies:
    """A dummy for each of the `levels` of a `phase` but the first.

    A phase that the sample lacks gets the mean of all the levels.
    """

    name: str
    phase: Callable[[Floats], Ints]
    levels: Ints

    @property
    def size(self) -> int:
        """The number of regressors."""
        return self.levels.size - 1

    @property
    def description(self) -> str:
        """What was fitted, in words."""
        return f"{self.name} ({self.size} {'dummy' if self.size == 1 else 'dummies'})"

    @property
    def labels(self) -> list[str]:
        """A name for each regressor. The levels are numbered from one."""
        return [f"{self.name} #{j + 2}" for j in range(self.size)]

    def unseen(self, state: Floats) -> Bools:
        """Tell which states have a phase that the sample lacks."""
        return ~np.isin(self.phase(state), self.levels)

    def columns(self, state: Floats) -> Floats:
        """Return the regressors, one to a row."""
        matches = self.levels[:, None] == self.phase(state)
        columns = matches[1:].astype(float)
        columns[:, ~matches.any(axis=0)] = 1 / self.levels.size
        return columns


@dataclass(frozen=True)
class Harmonics:
    """``cos(2 pi j f)`` and ``sin(2 pi j f)`` for ``j <= count``; ``f`` is a cycle's `fraction`."""

    name: str
    fraction: Callable[[Floats], Floats]
    count: int

    @property
    def size(self) -> int:
        """The number of regressors."""
        return 2 * self.count

    @property
    def description(self) -> str:
        """What was fitted, in words."""
        return f"{self.name} ({self.count} {'harmonic' if self.count == 1 else 'harmonics'})"

    @property
    def labels(self) -> list[str]:
        """A name for each regressor."""
        orders = range(1, self.count + 1)
        return [f"{self.name} {wave}{j}" for j in orders for wave in ("cos", "sin")]

    def unseen(self, state: Floats) -> Bools:
        """Tell which states have a phase that the sample lacks: none."""
        return np.zeros(state.size, dtype=bool)

    def columns(self, state: Floats) -> Floats:
        """Return the regressors, one to a row."""
        first = np.exp(2j * np.pi * self.fraction(state))
        powers = np.cumprod(np.broadcast_to(first, (self.count, state.size)), axis=0)
        return np.stack([powers.real, powers.imag], axis=1).reshape(self.size, state.size)


def columns_of(terms: Sequence["Term"], state: Floats) -> Floats:
    """Return the regressors of several terms, one to a row."""
    return np.vstack([np.empty((0, state.size)), *(term.columns(state) for term in terms)])


@dataclass(frozen=True)
class Growth:
    """One regressor that lets a pattern grow: the pattern times the state (Tukey, 1949).

    The pattern is ``pattern @ columns - mean`` for the columns of the `terms`. The state runs from
    -1/2 to 1/2 over the `span`, and stays there beyond it.
    """

    terms: tuple[Dummies | Harmonics, ...]
    pattern: Floats
    mean: float
    span: tuple[float, float]

    name = "growing"
    description = "a linear change in its size"
    size = 1

    @property
    def labels(self) -> list[str]:
        """A name for the regressor."""
        return ["season's growth"]

    def unseen(self, state: Floats) -> Bools:
        """Tell which states have a phase that the sample lacks: none of its own."""
        return np.zeros(state.size, dtype=bool)

    def columns(self, state: Floats) -> Floats:
        """Return the regressor, as a row."""
        time = np.interp(state, self.span, [-0.5, 0.5])
        return ((self.pattern @ columns_of(self.terms, state) - self.mean) * time)[None]


Term = Dummies | Harmonics | Growth


def _independent(columns: Floats, others: Floats) -> Bools:
    """Tell which `columns` add to a constant, the `others` and the columns before them.

    This is Cholesky's factorisation of their Gram matrix, skipping any zero pivot.
    """
    design = np.vstack([others, columns])
    design -= design.mean(axis=1, keepdims=True)
    gram = design @ design.T
    # A column may have been absorbed before it came here, so its own norm is no yardstick.
    least = 1e-8 * np.append(np.diag(gram)[: len(others)], np.ones(len(columns)))
    factor = np.zeros(gram.shape)
    for j in range(len(gram)):
        left = gram[j, j:] - factor[:j, j] @ factor[:j, j:]
        if left[0] > max(least[j], 1e-9 * gram[j, j]):
            factor[j, j:] = left / np.sqrt(left[0])
    return np.diag(factor)[len(others) :] > 0


@dataclass(frozen=True)
class Season:
    """The `terms` of a season, and which of their regressors are `kept` in the model."""

    terms: tuple[Term, ...] = ()
    kept: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Season":
        """Keep every regressor."""
        return cls(tuple(terms), np.ones(sum(term.size for term in terms), dtype=bool))

    def beside(self, columns: Floats, controls: Floats) -> "Season":
        """Drop the regressors that the `controls` or earlier ones span, and any term left empty.

        `columns` are this season's regressors in the sample, net of any fixed effects.
        """
        kept = self.kept.copy()
        kept[self.kept] = _independent(columns, controls)
        by_term = np.split(kept, np.cumsum([term.size for term in self.terms])[:-1])
        used = [j for j, own in enumerate(by_term) if own.any()]
        kept = np.concatenate([kept[:0], *(by_term[j] for j in used)])
        return replace(self, terms=tuple(self.terms[j] for j in used), kept=kept)

    @property
    def size(self) -> int:
        """The number of regressors."""
        return int(self.kept.sum())

    @property
    def labels(self) -> list[str]:
        """A name for each regressor."""
        labels = [label for term in self.terms for label in term.labels]
        return [label for label, kept in zip(labels, self.kept, strict=True) if kept]

    def columns(self, state: Floats) -> Floats:
        """Return the regressors at any states, one to a row."""
        return columns_of(self.terms, state)[self.kept]

    def column(self, j: int, state: Floats) -> Floats:
        """Return one regressor at states of any shape. It is NaN where the state is."""
        known = np.isfinite(state)
        distinct, back = np.unique(np.asarray(state)[known], return_inverse=True)
        values = np.full(np.shape(state), np.nan)
        values[known] = self.columns(distinct)[j, back]
        return values

    def unseen(self, state: Floats) -> Bools:
        """Tell which states have a phase that the sample lacks."""
        flags = [term.unseen(state) for term in self.terms]
        return np.any([np.zeros(state.size, dtype=bool), *flags], axis=0)
