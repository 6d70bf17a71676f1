import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdcp_sm.shared import absorption
from sdcp_sm.shared.absorption import Absorption, singletons
from sdcp_sm.shared.groups import GroupIndex

RNG = np.random.default_rng(0)
FIRM, YEAR, OTHER = (RNG.integers(size, size=400) for size in (40, 8, 5))
SETS = {
    "one": [FIRM],
    "two": [YEAR, FIRM],
    "three": [FIRM, YEAR, OTHER],
    "disconnected": [FIRM, FIRM % 3 * 8 + YEAR],
    "nested": [FIRM % 3, FIRM],
    "chain": [np.arange(400) // 8, (np.arange(400) + 4) // 8],
}


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("name", SETS)
def test_the_projection_is_that_on_dummies(name, direct, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 1500 * direct)
    sets, rng = [GroupIndex.of(codes) for codes in SETS[name]], np.random.default_rng(1)
    roots, x = rng.lognormal(size=400), rng.normal(size=(3, 400))
    dummies = np.hstack([np.eye(each.size)[each.codes] for each in sets]) * roots[:, None]
    hat, effects = dummies @ np.linalg.pinv(dummies, 1e-10), Absorption.of(sets, roots)
    assert_allclose(effects.demean(x), x - x @ hat, atol=1e-9)
    assert_allclose(effects.demean(effects.demean(x[0])), x[0] - hat @ x[0], atol=1e-9)
    assert_allclose(effects.demean(dummies.T), 0, atol=1e-9)
    assert effects.rank == np.linalg.matrix_rank(dummies)
    assert_allclose(dummies @ np.hstack(effects.estimates(x[0] / roots)), hat @ x[0], atol=1e-9)
    assert effects.identified([each.codes for each in sets]).all()
    order = rng.permutation(400)
    moved = effects.reordered(order)
    assert_allclose(moved.demean(x[:, order]), effects.demean(x)[:, order], atol=1e-9)
    if direct:
        assert_allclose(moved.leverage, np.diag(hat)[order], atol=1e-9)
    else:
        assert np.abs(effects.leverage - np.diag(hat)).mean() < 0.05


def test_levels_that_no_rows_connect_have_no_sum():
    effects = Absorption.of([GroupIndex.of(codes) for codes in SETS["disconnected"]])
    assert effects.identified([np.array([0, 0]), np.array([1, 9])]).tolist() == [True, False]


def test_dropping_a_singleton_can_make_another():
    firm, year = np.array([0, 0, 1, 1, 2, 2, 3]), np.array([0, 1, 0, 1, 1, 2, 2])
    assert singletons([firm, year]).tolist() == [False] * 4 + [True] * 3
