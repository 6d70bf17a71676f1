"""Where the fixed-regressor bootstrap fails: a series and an outside state near a unit root.

As in a spurious regression, two such series seem related. With the series' own lag as the state,
or with either of the two far from a unit root, the bootstrap keeps its size.
"""

import numpy as np

from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.sample import Variables
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.threshold.design.constants import LOCAL_TO_UNITY, PERSISTENT_ROOT
from sdcp_sm.threshold.design.state_rule import StateSource


def _near_unit_root(variables: Variables, column: Column) -> bool:
    """Judge by the first autocorrelation, as one less half the von Neumann ratio."""
    changes = column.values - variables.shifted(column, 1)
    known = np.isfinite(changes)
    if not known.any():
        return False
    gap = min(LOCAL_TO_UNITY / known.sum(), 1 - PERSISTENT_ROOT)
    return bool(np.mean(changes[known] ** 2) < 2 * gap * column.values[known].var())


def warn_if_persistent(inputs: StateSource, order: int) -> None:
    """Warn if the test of the regimes of a model with `order` lags may reject too often."""
    variables = inputs.variables
    if not order or variables.state is None or variables.entity is not None:
        return
    series = any(_near_unit_root(variables, column) for column in inputs.series)
    if series and _near_unit_root(variables, variables.state):
        warn(
            "The series and its outside state are both near a unit root, so this p-value may be "
            "too small: at the 5 % level, the test rejects about 10 % of linear series when both "
            "roots are 0.98, and 14 % of random walks. ThresholdVAR takes the same series and "
            "state, and its test_regimes corrects for persistence by default.",
            DataWarning,
        )
