"""The last net: no number of these fits moves unnoticed."""

import json

import numpy as np
import pytest

from tests.values.fits import CASES
from tests.values.snapshot import RECORD, numbers

ADVICE = "If the change is meant, run `python -m tests.values.snapshot`."


def tolerance(name, key):
    """Allow for draws in single precision, for an optimiser, and for one draw in a count."""
    if key == "drawn pvalues":
        return {"rtol": 1e-4, "atol": 1.01 / (200 if name.startswith(("jump", "paper")) else 50)}
    return {"rtol": 1e-3 if "logistic" in name else 1e-5, "atol": 1e-9}


@pytest.mark.parametrize("name", CASES)
def test_the_numbers_are_those_on_record(name):
    recorded = json.loads(RECORD.read_text())
    for key, values in numbers(name).items():
        np.testing.assert_allclose(
            values, recorded[f"{name}: {key}"], err_msg=f"{key}. {ADVICE}", **tolerance(name, key)
        )
