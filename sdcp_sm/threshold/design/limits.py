"""The sizes beyond which the parametric side refuses, before it takes time or memory."""

#: Rows times coefficients: the entries of the largest design matrix, that of one regime if the
#: regimes share nothing.
MAX_ENTRIES = 50_000_000
#: Arithmetic operations of a search, by :func:`search_work`. This many take about a minute.
MAX_WORK = 2e11
#: Steps times paths of a simulation.
MAX_PATH_STEPS = 1_000_000_000
#: Values of simulated paths that are held at one time.
MAX_PATH_VALUES = 50_000_000
MAX_REGIMES = 100
MAX_STEPS = 100_000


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
