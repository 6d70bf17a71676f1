"""Regime labels: the intervals of the state between thresholds."""

from collections.abc import Sequence
from itertools import pairwise

from sdcp_sm.report.escape import Inequality, label


def regime_names(state: str, cuts: Sequence[str], closed_above: bool = False) -> list[str]:
    """Describe each regime. A state at a cut is in the upper regime, unless `closed_above`."""
    if not cuts:
        return [f"any {state}"]
    after, before, last = ("<", "<=", ">") if closed_above else ("<=", "<", ">=")
    inner = [Inequality.of(a, after, state, before, b) for a, b in pairwise(cuts)]
    return [Inequality.of(state, before, cuts[0]), *inner, Inequality.of(state, last, cuts[-1])]


def regime_title(before: str, name: str, count: int) -> str:
    """Return the title of a regime's table, from one of the `regime_names`."""
    pieces = list(name.pieces) if isinstance(name, Inequality) else [name]
    pieces[0] = before + pieces[0]
    pieces[-1] += f" ({count} observations)"
    return Inequality.of(*pieces)


def regime_labels(state: str, cuts: Sequence[str], closed_above: bool = False) -> list[str]:
    """Return the regimes' names for a legend. The space keeps one that starts with ``_`` in it."""
    return [" " + label(name) for name in regime_names(state, cuts, closed_above)]
