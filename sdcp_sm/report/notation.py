"""How numbers are printed: one at a time, or a column with one count of decimals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# A column that needs more decimals, or more digits in all, is set in scientific notation.
_MOST_DECIMALS, _MOST_DIGITS = 9, 13
# An error that is a smaller share of its estimate is rounding error, as in an exact fit.
_ROUNDING = 1e-12


def figure(value: float, scale: float | None = None) -> str:
    """Format a number to four digits of `scale`, which is by default its own size."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not scale or not math.isfinite(scale):
        scale = abs(value) or 1.0
    size = math.floor(math.log10(scale))
    if -5 <= size < _MOST_DIGITS:
        return f"{value:z.{max(0, 3 - size)}f}"
    extra = math.floor(math.log10(abs(value))) - size if value else 0
    return f"{value:.{min(max(3 + extra, 0), 15)}e}"


def probability(value: float) -> str:
    """Format a p-value, never as zero."""
    return "" if math.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def ratio(value: float) -> str:
    """Format a test statistic."""
    return Notation.of_ratios([value])(value)


def total(value: float) -> str:
    """Format a sum of squares to seven digits or more: fits are compared by its last ones."""
    return figure(value, abs(value) / 1000) if 1e-3 <= abs(value) < 1e15 else f"{value:.6e}"


def _exponents(values: ArrayLike) -> np.ndarray:
    """Return the power of ten of each leading digit; NaN for zero and what is not finite."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return np.floor(np.log10(np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)))


def _largest(values: np.ndarray, least: int) -> int:
    return int(np.fmax.reduce(values, axis=None, initial=least))


@dataclass(frozen=True)
class Notation:
    """The format of a column of numbers: so many decimals, fixed ("f") or scientific ("e")."""

    decimals: int
    kind: str = "f"

    @classmethod
    def of(
        cls, values: ArrayLike, scales: ArrayLike | None = None, errors: ArrayLike = np.nan
    ) -> "Notation":
        """Find the fewest decimals that show four digits of each scale, and three of each error.

        `values` has a number, or a row of them, for each scale and error. A scale is by default the
        largest value of its row.
        """
        sizes = _exponents(values)
        sizes = np.fmax.reduce(sizes, axis=1) if sizes.ndim > 1 else sizes
        scale, error = sizes if scales is None else _exponents(scales), _exponents(errors)
        error = np.where(error < sizes + math.log10(_ROUNDING), np.nan, error)
        needed = np.fmax(3 - scale, 2 - error)
        decimals = _largest(needed, 0) if np.isfinite(needed).any() else 3
        if decimals <= _MOST_DECIMALS and _largest(sizes, 0) + 1 + decimals <= _MOST_DIGITS:
            return cls(decimals)
        return cls(min(_largest(sizes + needed, 3), 15), "e")

    @classmethod
    def of_intervals(cls, rows: ArrayLike, scales: ArrayLike) -> "Notation":
        """Return the format of rows that end in two bounds, with two digits of their distance."""
        values = np.asarray(rows, dtype=float)
        values = np.where(np.isfinite(values), values, np.nan)
        return cls.of(values, scales, 10 * (values[:, -1] - values[:, -2]))

    @classmethod
    def of_ratios(cls, values: ArrayLike) -> "Notation":
        """Return the format of test statistics, which have no units: three decimals."""
        return cls(3, "f" if _largest(_exponents(values), 0) < 7 else "e")

    def __call__(self, value: float) -> str:
        """Format a number. NaN is left blank."""
        return "" if math.isnan(value) else f"{value:z.{self.decimals}{self.kind}}"
