"""Names for the stretches of the state between thresholds."""

from collections.abc import Sequence
from itertools import pairwise


def regime_names(state: str, cuts: Sequence[str], closed_above: bool = False) -> list[str]:
    """Describe each regime. A state at a cut is in the upper regime, unless `closed_above`."""
    if not cuts:
        return [f"any {state}"]
    after, before, last = ("<", "<=", ">") if closed_above else ("<=", "<", ">=")
    inner = [f"{a} {after} {state} {before} {b}" for a, b in pairwise(cuts)]
    return [f"{state} {before} {cuts[0]}", *inner, f"{state} {last} {cuts[-1]}"]
