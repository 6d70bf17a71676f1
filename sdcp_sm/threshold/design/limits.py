"""Limits on the size of a model, a search and a simulation, checked before any work."""

from sdcp_sm.threshold.design.constants import (
    MAX_ENTRIES,
    MAX_PATH_VALUES,
    MAX_PATH_WORK,
    MAX_WORK,
    PATH_OVERHEAD,
    STEP_OVERHEAD,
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


def require_paths(steps: int, paths: int, held: int, terms: int, lower: str) -> None:
    """Refuse a simulation that is too large. Each path holds `held` values at a time."""
    work = float(steps) * (paths + STEP_OVERHEAD) * (terms + PATH_OVERHEAD)
    if work > MAX_PATH_WORK or held * paths > MAX_PATH_VALUES:
        raise ValueError(
            f"The simulation is too large: {paths:,} paths of {steps:,} steps in all, with "
            f"{terms:,} coefficients, take about {work:.1e} operations and hold {held * paths:,} "
            f"values. The limits are {MAX_PATH_WORK:.0e} and {MAX_PATH_VALUES:,}. Lower {lower}."
        )
