import numpy as np
import pytest
from sdcp_sm_neighbours import nearest_neighbours

import sdcp_sm
from sdcp_sm.testing import parametrize_with_checks


@parametrize_with_checks("sdcp-sm-neighbours")
def test_parts(part, check):
    check(part)


def test_hc3_uses_the_residuals_of_refits_without_each_row():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 150))
    deleted = np.empty(x.size)
    for i in range(x.size):
        root = np.sqrt(np.maximum(1 - ((x - x[i]) / 0.5) ** 2, 0)) * (np.arange(x.size) != i)
        deleted[i] = y[i] - np.polyfit(x - x[i], y, 1, w=root)[1]
    sides = (x >= 0) & (x <= 0.5), (x < 0) & (x >= -0.5)
    expected = sum(np.linalg.pinv(np.vander(x[s], 2))[1] ** 2 @ deleted[s] ** 2 for s in sides)
    fit = sdcp_sm.ChangePointModel(y, state=x).fit(
        grid=[0.0], bandwidth=0.5, kernel="uniform", variance="hc3", rng=0
    )
    assert fit.scan["bse"][0] ** 2 == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("count", [1, 3, 6])
def test_equals_the_plain_formula(count):
    x, y = np.random.default_rng(count).standard_normal((2, 200))
    nearest = np.argsort(np.abs(x[:, None] - x), axis=1)[:, 1 : count + 1]
    variances = count / (count + 1) * (y - y[nearest].mean(axis=1)) ** 2
    expected = 0.0
    for side in ((x >= 0) & (x <= 1), (x < 0) & (x >= -1)):
        weights = np.linalg.pinv(np.vander(x[side], 2))[1]
        expected += weights**2 @ variances[side]
    fit = sdcp_sm.ChangePointModel(y, state=x).fit(
        grid=[0.0], bandwidth=1, kernel="uniform", variance=nearest_neighbours(count, span=1), rng=0
    )
    assert fit.scan["bse"][0] ** 2 == pytest.approx(expected, rel=1e-9)


def test_a_jump_does_not_inflate_it():
    x, noise = np.random.default_rng(0).standard_normal((2, 4000))
    options = {"grid": [0.0], "bandwidth": 1, "bootstrap": "wild", "rng": 0}

    def inflation(variance):
        models = (sdcp_sm.ChangePointModel(noise + jump * (x >= 0), state=x) for jump in (0, 5))
        flat, jumping = (m.fit("density-weighted", variance=variance, **options) for m in models)
        return jumping.scan["bse"][0] / flat.scan["bse"][0]

    assert inflation("nearest-neighbour") < 1.05
    assert inflation("sandwich") > 1.4


def test_bad_count():
    with pytest.raises(ValueError, match="neighbours"):
        nearest_neighbours(0)
