"""Every argument of `fit_many` gives the serial numbers on threads, processes and Dask."""

import joblib
import numpy as np
import pandas as pd
import pytest

from sdcp_sm import fit_many
from tests.changepoint.test_many import backend  # noqa: F401

CASES = [
    {"time": "period", "entity": "firm", "lags": 1},
    {"weights": "weight"},
    {"groups": ["firm", "period"]},
    {"absorb": ["firm", "period"]},
    {"target": "median"},
    {"target": "median", "weights": "weight", "groups": ["firm", "period"]},
]


@pytest.fixture
def panels():
    rng = np.random.default_rng(0)
    labels = pd.MultiIndex.from_product([range(3), range(30), range(30)])
    frame = labels.to_frame(index=False, name=["set", "firm", "period"])
    x, noise, weight = rng.standard_normal((3, len(frame)))
    y = np.sin(x) + frame["set"] * (x > 0) + 0.3 * np.cos(frame["firm"]) + noise
    return frame.assign(x=x, y=y, weight=np.exp(weight / 2)).sample(frac=1, random_state=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_workers_give_the_serial_numbers(panels, backend):  # noqa: F811
    def tables(n_jobs):
        common = {"by": "set", "endog": "y", "state": "x", "reps": 499, "rng": 0, "n_jobs": n_jobs}
        return [fit_many(panels, **common, **case) for case in CASES]

    with joblib.parallel_config(backend):
        spread = tables(2)
    for ours, serial in zip(spread, tables(1), strict=True):
        assert serial["error"].isna().all()
        pd.testing.assert_frame_equal(ours, serial, rtol=1e-9)
    # Each argument took effect.
    assert len({table.loc[0, "statistic"] for table in spread}) == len(CASES)
