"""Limits on the size of a model, a search and a simulation, checked before any work.

A limit is for input that nobody means. Real work that takes long shows a progress bar instead.
"""

from sdcp_sm.threshold.design.constants import MAX_ENTRIES, MAX_WORK, PATH_OVERHEAD, STEP_OVERHEAD

#: Operations of all the searches that select a model: five times those of one. That admits twelve
#: orders and delays, and up to three regimes, for three monthly series.
MAX_COMPARISON_WORK = 1e12
#: Operations of a simulation: steps times paths times terms. This many take a quarter of an hour.
#: Every response of eight monthly series, with twelve lags and over five years, takes a third.
MAX_PATH_WORK = 1e12
#: Nobody reads so many steps, over all horizons and shocks,
ENDLESS_STEPS = 50_000
#: so they are simulated only if that takes seconds.
QUICK_PATH_WORK = 1e10
#: Values of simulated paths that are held at one time: 640 MB.
MAX_PATH_VALUES = 80_000_000
#: Draws of a system's bootstrap, times the scores that each sums: about an hour.
MAX_DRAW_WORK = 1e11
#: So many draws fix a p-value to three decimals,
AMPLE_DRAWS = 100_000
#: so more are made only if that takes about a quarter of a minute.
QUICK_DRAW_WORK = 1e9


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
    _require_search(work, MAX_WORK)


def require_comparison(work: float) -> None:
    """Refuse a selection among too many, or too large, models."""
    _require_search(work, MAX_COMPARISON_WORK)


def _require_search(work: float, limit: float) -> None:
    if work > limit:
        raise ValueError(
            f"The search is too large: about {work:.1e} operations, and the limit is "
            f"{limit:.0e}. Use fewer rows or regressors, or a lower order (`order`, or "
            "`max_order` and `max_delay`)."
        )


def require_paths(steps: int, paths: int, held: int, terms: int, lower: str) -> None:
    """Refuse a simulation that is too large. Each path holds `held` values at a time."""
    work = float(steps) * (paths + STEP_OVERHEAD) * (terms + PATH_OVERHEAD)
    limit = MAX_PATH_WORK if steps < ENDLESS_STEPS else QUICK_PATH_WORK
    if work > limit or held * paths > MAX_PATH_VALUES:
        raise ValueError(
            f"The simulation is too large: {paths:,} paths of {steps:,} steps in all, with "
            f"{terms:,} coefficients, take about {work:.1e} operations and hold {held * paths:,} "
            f"values. The limits are {limit:.0e} and {MAX_PATH_VALUES:,}. Lower {lower}."
        )


def require_draws(reps: int, entries: int) -> None:
    """Refuse a bootstrap that is too large. Each draw sums so many `entries`."""
    most = min(MAX_DRAW_WORK / entries, max(AMPLE_DRAWS, QUICK_DRAW_WORK / entries))
    if reps > most:
        raise ValueError(
            f"The bootstrap is too large: `reps` is {reps:,}, and for this model may be at most "
            f"{int(most):,}. With 10,000 draws, a p-value of 0.05 has an error of 0.002."
        )
