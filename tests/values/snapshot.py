"""Record the numbers of the fits in fits.py, after a change that is meant to move them.

    python -m tests.values.snapshot

The record shows that a number moved, not that it was right. Read the diff before committing it.
"""

import json
import warnings
from pathlib import Path

import numpy as np

from sdcp_sm import SdcpWarning
from tests.values.fits import CASES

RECORD = Path(__file__).with_suffix(".json")


def digest(values):
    """Return a few numbers as they are; of many, the count and three weighted means."""
    values = np.asarray(values, dtype=float).ravel()
    if values.size <= 16:
        return values.tolist()
    finite = values[np.isfinite(values)]
    ramp = np.linspace(0, 1, finite.size)
    sums = [np.abs(finite).sum(), finite @ ramp, np.abs(finite) @ ramp**4]
    return [finite.size, *(float(each) / values.size for each in sums)]


def numbers(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SdcpWarning)
        return {key: digest(values) for key, values in CASES[name]().items()}


def main():
    rows = (
        json.dumps(f"{name}: {key}") + ": " + json.dumps([float(f"{v:.8g}") for v in values])
        for name in CASES
        for key, values in numbers(name).items()
    )
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
