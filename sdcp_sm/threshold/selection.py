"""One search over orders, delays and numbers of regimes, by information criteria."""

from collections.abc import Sequence
from copy import copy
from functools import partial, reduce
from itertools import product
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sdcp_sm.data.options import MAX_ORDER, choice, integer
from sdcp_sm.data.sample import Sample
from sdcp_sm.report.notes import Note
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.report.tables import Report, Table
from sdcp_sm.threshold.design.constants import EXACT_CANDIDATES, FIT_OVERHEAD, MAX_REGIMES
from sdcp_sm.threshold.design.design import Design, Specification
from sdcp_sm.threshold.design.limits import require_comparison, search_work
from sdcp_sm.threshold.design.state_rule import StateRule
from sdcp_sm.threshold.estimation.least_squares import estimate

_MOST_ROWS = 20
_LEVELS = ("order", "delay", "n_regimes")


class Problem(Protocol):
    """The inputs and options of a model that has rivals."""

    @property
    def spec(self) -> Specification:
        """The options."""

    @property
    def order(self) -> int:
        """The longest lag among the regressors."""

    @property
    def rule(self) -> StateRule:
        """How the state follows from its variable."""

    @property
    def sample(self) -> Sample:
        """The complete rows."""

    @property
    def search_width(self) -> int:
        """The columns that a search for thresholds carries along."""

    def variant(self, order: int, delay: int, n_regimes: int) -> "Problem":
        """Return another model for the same inputs."""

    def design_on(self, sample: Sample) -> Design:
        """Arrange some of the rows."""


def _rivals(
    largest: Problem, orders: Sequence[int], delays: Sequence[int], regimes: Sequence[int]
) -> list[tuple[int, ...]]:
    """List the models. One regime has no use for a delay, unless the state has a slope there."""
    sloped = largest.spec.shape == "kink"
    return [
        (order, delay, count)
        for order, delay, count in product(orders, delays, regimes)
        if count > 1 or sloped or delay == delays[0]
    ]


def _require_work(largest: Problem, keys: list[tuple[int, ...]]) -> None:
    """Refuse a comparison that is too large."""
    nobs = len(largest.rule.inputs.variables.index)
    work = 0.0
    for order, delay, count in keys:
        rows = nobs * (count - 1)
        if count > 2:
            rows += min(nobs, EXACT_CANDIDATES) ** 2 // 4  # A search over pairs of candidates.
        work += search_work(rows, largest.variant(order, delay, count).search_width)
        work += FIT_OVERHEAD[largest.spec.shape] * count
        require_comparison(work)


def compare(
    largest: Problem,
    orders: Sequence[int],
    delays: Sequence[int],
    regimes: Sequence[int],
    progress: bool | None,
) -> pd.DataFrame:
    """Fit every rival to the rows that all have, and return their criteria."""
    keys = _rivals(largest, orders, delays, regimes)
    _require_work(largest, keys)
    samples = (largest.variant(largest.order, delay, regimes[-1]).sample for delay in delays)
    times = reduce(partial(np.intersect1d, assume_unique=True), (each.time for each in samples))
    rows: list[dict[str, float]] = []
    with progress_bar(progress) as report:
        for order, delay, count in keys:
            # A model of two regimes may have terms where the linear one has only fixed effects.
            problem = largest.variant(
                order, delay, regimes[-1] if largest.spec.fixed_effects else count
            )
            design = problem.design_on(problem.sample.at(times)).changed(n_regimes=count)
            fit = estimate(design, lambda *_: report("models", len(rows) / len(keys)))
            rows.append(fit.criteria)
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(keys, names=_LEVELS))


def best_model(values: pd.Series) -> Any:
    """Return the first model whose criterion is the least, up to rounding error."""
    return values.index[np.isclose(values, values.min(), rtol=1e-11, atol=1e-9).argmax()]


class Selectable:
    """A model that can be chosen among its rivals, and then prints with their criteria."""

    criteria: pd.DataFrame | None = None
    _problem: Any
    #: The most regimes that the model's search can find.
    _most_regimes = MAX_REGIMES

    def _adopt(self, problem: Any) -> None:
        """Make a checked problem the model's own."""
        raise NotImplementedError

    def _choice(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _LEVELS if hasattr(self, name)}

    def _delays(self, max_delay: int | None) -> range:
        """Return the delays to try: none at which the state holds current or later values."""
        inputs = self._problem.rule.inputs
        if inputs.filter is not None:
            first = int(inputs.filter[0][0].any())
        elif self._problem.spec.shape == "kink" and inputs.least_delay == 1:
            first = 0  # The state is a regressor, and may be what moves the series.
        else:
            first = inputs.least_delay
        last = max(self._problem.order, first) if max_delay is None else max_delay
        return range(first, 1 + integer("max_delay", last, first, MAX_ORDER))

    def _best(
        self, orders: range, delays: range, max_regimes: int | None, ic: str, progress: bool | None
    ) -> Self:
        """Fit the rivals of this model, which has the largest order, and return the best."""
        choice("ic", ic, ("bic", "aic", "hqic"))
        spec = self._problem.spec
        regimes = range(spec.n_regimes, spec.n_regimes + 1)
        if max_regimes is not None:
            if spec.thresholds is not None or spec.n_regimes != 2 or spec.flat:
                raise ValueError("Pass `max_regimes` without `n_regimes`, `thresholds` and `flat`.")
            regimes = range(1, 1 + integer("max_regimes", max_regimes, 1, self._most_regimes))
        table = compare(self._problem, orders, delays, regimes, progress)
        best = copy(self)
        best._adopt(self._problem.variant(*map(int, best_model(table[ic]))))  # noqa: SLF001
        unused = [name for name in _LEVELS if name not in self._choice()]
        if max_regimes is None:
            unused.append("n_regimes")
        best.criteria = table.droplevel(unused)
        return best

    def summary_frame(self) -> pd.DataFrame:
        """Return the comparison behind a model that :meth:`select` made.

        Returns
        -------
        DataFrame
            The ``criteria`` of each model tried, and whether it is the one ``selected``.
        """
        if (table := self.criteria) is None:
            raise ValueError("This model was not made by select(). Its estimates come from fit().")
        own = {name: self._choice()[name] for name in table.index.names}
        keys = table.index.to_frame()
        return table.assign(selected=(keys == pd.Series(own)).all(axis=1))

    def _selection_notes(self) -> list[Note]:
        """Return what a model has to add under the comparison."""
        return []

    def _comparison(self) -> Summary:
        frame = self.summary_frame()
        selected = frame.pop("selected")
        best = [name for name in frame if selected[best_model(frame[name])]]
        # Of many models, those that come near the top by any criterion.
        near = frame.rank(method="first").min(axis=1).where(~selected, 0)
        shown = near.rank(method="first") <= _MOST_ROWS
        cells = frame.index.to_frame().astype(str)
        if {"delay", "n_regimes"} <= set(cells) and self._problem.spec.shape != "kink":
            cells["delay"] = cells["delay"].where(cells["n_regimes"] != "1", "")
        for name in frame:
            cells[name.upper()] = [f"{value:.2f}" for value in frame[name]]
        cells[""] = np.where(selected, "selected", "")
        headers = [name.removeprefix("n_") for name in cells]
        table = Table(
            "Model Selection", cells[shown].to_numpy().tolist(), "r" * len(headers), headers
        )
        fact = "All models are fitted to the same rows."
        if best:
            fact += f" The selected one has the least {', '.join(best).upper()}."
        if not shown.all():
            fact += f" The best {shown.sum()} of {len(frame)} are shown."
        return Report([table], [Note(fact), *self._selection_notes()])

    def __repr__(self) -> str:
        choice = ", ".join(f"{name}={value}" for name, value in self._choice().items())
        selected = "" if self.criteria is None else f", selected among {len(self.criteria)}"
        return f"<{type(self).__name__}: {choice}{selected}>"

    def __str__(self) -> str:
        return repr(self) if self.criteria is None else str(self._comparison())

    def _repr_html_(self) -> str | None:
        return None if self.criteria is None else str(self._comparison().as_html())
