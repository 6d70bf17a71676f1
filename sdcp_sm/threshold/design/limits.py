"""Limits on the size of a model, a search and a simulation, checked before any work."""

from sdcp_sm.threshold.design.constants import (
    MAX_ENTRIES,
    MAX_PATH_STEPS,
    MAX_PATH_VALUES,
    MAX_WORK,
)


def search_work(nobs: int, width: int) -> float:
    """Return the cost of trying every row as a threshold, with `width` switching regressors."""
    return float(nobs) * (width + 1) ** 2 * (width + 30)


def require_size(nobs: int, coefficients: int, work: float = 0.0) -> None:
    """Refuse a model that is too large."""
    if nobs * coefficients > MAX_ENTRIES:
        raise ValueError(
            f"The model is too large: {nobs:,} rows times {coefficients:,} coefficients exceeds "
            f"{MAX_ENTRIES:,}. Use fewer rows, regressors or regimes, or a lower `order`."
        )
    if work > MAX_WORK:
        raise ValueError(
            f"The search is too large: about {work:.1e} operations, and the limit is "
            f"{MAX_WORK:.0e}. Use fewer rows or regressors, or a lower order (`order`, or "
            "`max_order` and `max_delay`)."
        )


def require_paths(steps: int, paths: int, held: int) -> None:
    """Refuse a simulation that is too large. Each path holds `held` values at a time."""
    if steps * paths > MAX_PATH_STEPS or held * paths > MAX_PATH_VALUES:
        raise ValueError(
            f"The simulation is too large: {paths:,} paths of {steps:,} steps, each holding "
            f"{held:,} values. The limits are {MAX_PATH_STEPS:,} steps and {MAX_PATH_VALUES:,} "
            "values in all. Lower `steps` or `reps`."
        )
