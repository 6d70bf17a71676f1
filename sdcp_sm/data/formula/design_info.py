"""The design information of a formula, which codes new rows as it did the sample."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sdcp_sm.data.columns.frames import named_column, read_frame
from sdcp_sm.data.columns.labels import column_labels
from sdcp_sm.data.columns.numeric import Column, dates_refused
from sdcp_sm.data.formula.coding import Factor, Term, as_in_model, code_terms, read_factor
from sdcp_sm.data.formula.expressions import Expression, Rows, lags_anything, plain
from sdcp_sm.data.formula.scope import packed, unpacked
from sdcp_sm.data.time.given import read_time
from sdcp_sm.data.time.horizon import new_timeline
from sdcp_sm.data.time.time_index import Timeline
from sdcp_sm.numerics.arrays import Floats

_ALWAYS_PATSY = "Formulas are always read by patsy, even where statsmodels is set to formulaic."
#: What only formulaic knows, as it shows in a formula or in patsy's error, and patsy's way.
_FORMULAIC_ONLY = {
    r"name 'poly' is not": "For poly(x, 2), write x + I(x**2).",
    r"name 'lag' is not": "For lag(x), write x.shift(1).",
    r"name '(log|exp)(2|10)?' is not": "For log(x) and the like, write np.log(x).",
    r"name 'contr' is not": "For contr.sum and the like, write C(g, Sum).",
    r"name 'cs' is not": "For cs(x), write cr(x, df=4) or cc(x, df=4).",
    r"name 'hashed' is not": "For hashed(g), write C(g).",
    r"`": 'For `a name`, write Q("a name").',
    r"[~+:*]\s*\{": "For {x**2}, write I(x**2).",
    r"[~+]\s*\.(?!\d)": "In place of the dot, list the columns.",
    r"%in%": "For b %in% a, write a:b.",
    r"\)\s*\^": "For (a + b)^2, write (a + b)**2.",
    r"(\||\[.*~)": "A formula has one part; fixed effects go in `absorb`.",
}


@contextmanager
def explained(frame: pd.DataFrame, text: str = "") -> Iterator[None]:
    """Turn the errors of patsy and of Python's parser, in reading `text`, into ours."""
    try:
        yield
    except (patsy.PatsyError, SyntaxError) as error:
        message = f"Cannot evaluate `formula` or `state` on the columns {list(frame.columns)}"
        message = f"{message}: {error}"
        at_fault = str(error) if "NameError" in str(error) else text
        for pattern, advice in _FORMULAIC_ONLY.items():
            if re.search(pattern, at_fault):
                message += f"\n{_ALWAYS_PATSY} {advice}"
                break
        raise ValueError(message) from error


def evaluate(expression: Expression, rows: Rows, sort: bool, numeric: bool = False) -> Factor:
    """Return an expression's values in the rows' own order. With `sort` it sees them by time.

    Only an expression that lags sees the excluded rows. In the others, those rows are missing.
    """
    order, size = rows.timeline.order if sort else None, len(rows.index)
    if not expression.uses or expression.code in expression.uses:
        order = None
    if rows.excluded is not None and expression.uses and not lags_anything(expression.code):
        order = np.flatnonzero(~rows.excluded) if order is None else order[~rows.excluded[order]]
    read = partial(read_factor, name=expression.name, numeric=numeric, dates=expression.dates)
    if order is None:
        return read(expression.evaluate(rows), size=size)
    used = replace(rows, variables={name: rows.variables[name] for name in expression.uses})
    factor = read(expression.evaluate(used.take(order)), size=order.size)
    values = np.full((size, *factor.values.shape[1:]), np.nan if factor.levels is None else -1)
    values[order] = factor.values
    return replace(factor, values=values)


@dataclass
class Formula:
    """The expressions of a formula, with the data that set their transforms and categories.

    patsy's objects cannot be pickled. So the data are, and the transforms are learnt again.
    """

    text: str
    intercept: bool
    endog: Expression
    state: Expression | None
    factors: dict[str, Expression]
    #: The argument that each term belongs to; None for a term that is coded and then left out.
    terms: dict[Term, str | None]
    rows: Rows
    sort: bool
    sources: Mapping[str, Any]
    entity: list[Any] | None
    #: The columns that `time` named.
    time: list[Any] | None = None
    levels: dict[str, list[Any]] = field(default_factory=dict)
    packed_names: dict[str, bytes | str] | None = None

    def __getstate__(self) -> dict[str, Any]:
        def bare(expression: Expression) -> Expression:
            return replace(expression, names={}, memory={})

        return vars(self) | {
            "endog": bare(self.endog),
            "state": self.state and bare(self.state),
            "factors": {name: bare(factor) for name, factor in self.factors.items()},
            "packed_names": self.packed_names or packed(self.endog.names),
        }

    @property
    def code(self) -> str:
        """The text of all its expressions."""
        expressions = [self.endog, self.state or self.endog, *self.factors.values()]
        return " ".join(expression.name for expression in expressions)

    @property
    def regressor_columns(self) -> list[Any]:
        """The columns that the regressors use, and the state does not."""
        uses = {name for factor in self.factors.values() for name in factor.uses}
        return [self.sources[name] for name in uses - set((self.state or self.endog).uses)]

    def _values(self, expression: Expression, rows: Rows, numeric: bool = False) -> Factor:
        if not expression.memory and self.packed_names is not None:
            expression.names = dict(unpacked(self.packed_names))
            evaluate(expression, self.rows, self.sort, numeric)
        return evaluate(expression, rows, self.sort, numeric)

    def single(self, expression: Expression, argument: str, rows: Rows) -> Column:
        """Return the response or the state."""
        factor = self._values(expression, rows, numeric=True)
        if rows.excluded is not None:
            # The subset has taught the transforms. The model's own lags need the other rows too.
            factor = self._values(expression, replace(rows, excluded=None), numeric=True)
        if factor.dates is not None and argument == "endog":
            raise dates_refused(expression.name)
        if factor.values.shape[1] != 1:
            what = "The left-hand side of `formula`" if argument == "endog" else "`state`"
            raise ValueError(f"{what} must be one numeric variable.")
        expression.dates = factor.dates
        return Column(factor.values[:, 0], expression.name, argument, rows.index, factor.dates)

    def factor_values(self, rows: Rows) -> dict[str, Factor]:
        """Return the values of the factors on the right-hand sides."""
        return {name: self._values(factor, rows) for name, factor in self.factors.items()}

    def with_levels(self, values: Mapping[str, Factor], rows: Any) -> "Formula":
        """Return the formula with only those categories that the given rows have."""
        levels = {name: f.levels_in(rows) for name, f in values.items() if f.levels is not None}
        return replace(self, levels=levels)

    def columns(self, values: Mapping[str, Factor], index: pd.Index) -> list[Column]:
        """Return the regressors, the switching ones first."""
        coded = {
            name: factor.recoded(self.levels[name]) if name in self.levels else factor
            for name, factor in values.items()
        }
        columns = [
            Column(column, name, argument, index)
            for term, name, column in code_terms(list(self.terms), coded, len(index))
            if (argument := self.terms[term]) is not None
        ]
        return sorted(columns, key=lambda column: column.argument != "exog")

    def _new(self, frame: pd.DataFrame, expressions: list[Expression]) -> Rows:
        variables, line = {}, Timeline()
        for name in {name for expression in expressions for name in expression.uses}:
            source = self.sources[name]
            if source not in frame.columns and source not in frame.index.names:
                raise ValueError(f"The new rows need a column {source!r}, which the formula uses.")
            variables[name] = plain(named_column(frame, source, "formula", "data"))
        if any(lags_anything(expression.code) for expression in expressions):
            entity = column_labels(frame, self.entity, "entity") if self.entity else None
            if self.rows.timeline.given and not self.time:
                raise ValueError("The formula lags, so new rows need `time` as a column's name.")
            time = self.time and [named_column(frame, name, "time", "data") for name in self.time]
            times = read_time(time, len(frame), frame.index)
            line = new_timeline(self.rows.timeline, frame.index, entity, frame, times)
            line.before_lagging(quiet=line.dated and not line.doubt)
            if (
                self.rows.timeline.entity is not None
                and not self.entity
                and frame.index.nlevels < 2
            ):
                raise ValueError(
                    "The formula lags a panel, so new rows need an (entity, date) index."
                )
        return Rows(variables, frame.index, line)

    def _new_factors(self, frame: pd.DataFrame) -> dict[str, Factor]:
        values = self.factor_values(self._new(frame, list(self.factors.values())))
        values = {name: as_in_model(f, name, name in self.levels) for name, f in values.items()}
        for name, factor in values.items():
            known = self.levels.get(name, [])
            if unknown := [level for level in factor.levels or () if level not in known]:
                raise ValueError(
                    f"`{name}` has the value {unknown[0]!r}, which no row of the fit has; its "
                    f"levels start with {known[:20]}."
                )
        return values

    def new_state(self, data: Any) -> pd.Series:
        """Evaluate the state, or the left-hand side where that is the state. Nothing is delayed."""
        return self._new_single(data, self.state or self.endog, "state")

    def new_endog(self, data: Any) -> pd.Series:
        """Evaluate the left-hand side on new rows."""
        return self._new_single(data, self.endog, "endog")

    def _new_single(self, data: Any, expression: Expression, argument: str) -> pd.Series:
        frame = read_frame(data, "data")
        with explained(frame):
            column = self.single(expression, argument, self._new(frame, [expression]))
        values = column.values if column.dates is None else column.dates.to_dates(column.values)
        return pd.Series(values, frame.index, name=column.name)

    def new_exog(self, data: Any) -> pd.DataFrame:
        """Evaluate the regressors on new rows, the switching ones before the common ones."""
        frame = read_frame(data, "data")
        with explained(frame):
            columns = self.columns(self._new_factors(frame), frame.index)
        values: dict[str, Floats] = {column.name: column.values for column in columns}
        return pd.DataFrame(values, frame.index)

    def new_entity(self, data: Any) -> pd.Series | None:
        """Return the entity of each new row, if the model's entities were named by column."""
        if not self.entity:
            return None
        frame = read_frame(data, "data")
        labels = column_labels(frame, self.entity, "entity")
        values = pd.Categorical.from_codes(labels.codes, labels.levels.astype(object))
        return pd.Series(values, frame.index, name=labels.name).astype(object)
