"""The evidence for a seasonal term, in a regression that allows for a trend and for persistence."""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.minimums import NOISE_FLOOR
from sdcp_sm.numerics.arrays import Floats, Ints


def chi_square_evidence(statistic: Floats | float, dof: Floats | float) -> Floats:
    """Return Chernoff's bound on minus the log p-value of a chi-square."""
    ratio = np.maximum(statistic / dof, 1.0)
    return np.asarray(dof * (ratio - 1 - np.log(ratio)) / 2)


def lagged_means(values: Floats) -> Floats:
    """Return the means of the last few values before each, over several lengths (Corsi, 2009)."""
    longest = max(constants.SEASON_LAGS)
    sums = np.cumsum(np.concatenate([[0.0], np.full(longest, values[0]), values[:-1]]))
    latest = sums[longest:]
    return np.array([(latest - sums[longest - lag : -lag]) / lag for lag in constants.SEASON_LAGS])


@dataclass(frozen=True)
class Gain:
    """The likelihood ratio of a term with `dof` coefficients."""

    ratio: float
    dof: int

    @property
    def evidence(self) -> float:
        """Minus the log p-value."""
        return float(chi_square_evidence(self.ratio, self.dof))

    @property
    def passes_aic(self) -> bool:
        """Whether the term lowers Akaike's criterion."""
        return self.ratio > 2 * self.dof

    @property
    def sufficient(self) -> bool:
        """Whether the term is beyond doubt, and passes Akaike's criterion."""
        return self.passes_aic and self.evidence >= constants.TERM_EVIDENCE


@dataclass(frozen=True)
class NullRegression:
    """A weighted regression without the term, to which terms are added one at a time.

    `basis` is orthonormal, and it and the `residuals` are multiplied by the `roots` of the weights.
    """

    roots: Floats
    basis: Floats
    residuals: Floats

    @classmethod
    def of(cls, response: Floats, regressors: Floats, weights: Floats) -> "NullRegression":
        """Regress the response on the `regressors`, one to a row, which may be collinear."""
        roots = np.sqrt(weights)
        design = regressors * roots
        design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
        values, vectors = np.linalg.eigh(design @ design.T)
        kept = values > 1e-12 * values[-1]
        basis = (vectors[:, kept] / np.sqrt(values[kept])).T @ design
        weighted = response * roots
        return cls(roots, basis, weighted - (basis @ weighted) @ basis)

    def _gain(self, residuals: Floats, added: int) -> Gain:
        """Return the normal likelihood ratio, with Bartlett's correction."""
        floor = residuals.size * NOISE_FLOOR**2
        before = self.residuals @ self.residuals + floor
        after = residuals @ residuals + floor
        rows = residuals.size - len(self.basis) - added / 2
        return Gain(float(rows * np.log(before / after)), added)

    def for_dummies(self, codes: Ints) -> Gain:
        """Return the gain from a dummy for each code, by the within transformation."""
        mass = np.bincount(codes, self.roots**2)
        both = np.vstack([self.basis, self.residuals])
        sums = np.array([np.bincount(codes, row) for row in both * self.roots])
        means = sums / np.maximum(mass, 1e-300)
        gram = both @ both.T - sums @ means.T
        ridge = 1e-10 * np.eye(len(self.basis))
        combination = np.append(-np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1]), 1.0)
        residuals = combination @ both - (combination @ means)[codes] * self.roots
        return self._gain(residuals, max(int(np.count_nonzero(mass)) - 1, 1))

    def for_leading(self, columns: Floats, step: int) -> Gain:
        """Return the gain from the leading `columns`, as many multiples of `step` as is best."""
        left = columns * self.roots
        ridge = 1e-10 * np.sum(left**2) / len(left) + 1e-300
        left -= (left @ self.basis.T) @ self.basis
        factor = np.linalg.cholesky(left @ left.T + ridge * np.eye(len(left)))
        whiten = np.linalg.inv(factor)
        gains = whiten @ (left @ self.residuals)
        total = self.residuals @ self.residuals + NOISE_FLOOR**2
        counts = np.arange(step, len(left) + 1, step)
        remaining = np.maximum(total - np.cumsum(gains**2)[counts - 1], NOISE_FLOOR**2)
        ratios = self.residuals.size * np.log(total / remaining)
        count = int(counts[chi_square_evidence(ratios, 1.0 * counts).argmax()])
        residuals = self.residuals - (gains[:count] @ whiten[:count]) @ left
        return self._gain(residuals, count)
