"""The rows that a model would use, without the cost of a fit."""

import numpy as np

from sdcp_sm.data.formula.reader import read_formula
from sdcp_sm.data.sample import read_variables


def sample(endog, state=None, exog=None, *, delay=None, lags=(), difference=False, **options):
    lagged = state is None or bool(delay or lags or difference)
    variables = read_variables(endog, state, exog, lagged=lagged, **{"missing": "raise", **options})
    delay = variables.checked_delay(delay)
    variables = variables.without_empty_levels(delay, lags, difference)
    return variables.sample(delay, lags, least=3, difference=difference)


def formula_sample(formula, data, *, delay=None, lags=(), missing="raise", **options):
    read = read_formula(
        formula, data, lagged=bool(delay or lags), delayed=bool(delay), depth=1, **options
    )
    labels = {"groups": read.groups, "entity": read.entity, "common": read.common}
    labels |= {"weights": read.weights, "absorb": read.absorb}
    return sample(
        read.endog, read.state, read.exog, delay=delay, lags=lags, missing=missing, **labels
    )


def assert_same_numbers(ours, theirs):
    for name in ("response", "state", "controls"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
