"""The product's default agrees with its dense rebuilding from docs/methods.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sdcp_sm import BootstrapScheme, ChangePointModel

from . import default
from .designs import (
    DESIGNS,
    jump_outside_the_interval,
    shock,
    small_jump,
    smooth,
    two_jumps,
    walk_with_cliff,
)
from .scan import wild_bootstrap

# Quantiles of the largest of 30 absolute normals. Both sides take these as their null draws, so
# that no decision turns on Monte Carlo error.
DRAWS = stats.halfnorm.ppf(((np.arange(199) + 0.5) / 199) ** (1 / 30))

CASES = [
    *((design, seed) for design in DESIGNS for seed in range(6)),
    # A failing change point moves.
    (two_jumps, 25),
    (jump_outside_the_interval, 19),
    # A second scan adds a change point.
    (shock, 25),
    (walk_with_cliff, 23),
]


def fit_product(y, x, **options):
    model = ChangePointModel(y, state=x)
    return model.fit(cov_type="HC", season=False, rng=0, progress=False, **options)


@pytest.mark.parametrize(("design", "seed"), CASES)
def test_the_default_is_the_documented_one(design, seed):
    y, x = design(np.random.default_rng(seed))
    fixed = BootstrapScheme("fixed", lambda scan, reps, rng: DRAWS.copy())

    product = fit_product(y, x, reps=DRAWS.size, bootstrap=fixed)
    dense = default.fit(y, x, lambda scan: DRAWS)

    assert product.bandwidth == pytest.approx(dense.bandwidth, rel=1e-6)
    assert product.statistic == pytest.approx(dense.statistic, rel=1e-6)
    assert product.critical_value == pytest.approx(dense.critical_value, rel=1e-6)
    assert product.pvalue == pytest.approx(dense.pvalue, rel=1e-6)
    assert product.change_points.shape == dense.change_points.shape
    assert_allclose(product.change_points, dense.change_points, atol=1e-9)
    assert_allclose(product.params, dense.jumps, rtol=1e-6)


@pytest.mark.parametrize("design", [smooth, small_jump])
def test_the_wild_bootstrap_gives_the_documented_critical_value(design):
    rng = np.random.default_rng(1)
    y, x = design(rng)

    product = fit_product(y, x, reps=39_999)
    dense = default.fit(y, x, lambda scan: wild_bootstrap(scan, 39_999, rng))

    # Each has a Monte Carlo error of 0.005, so this is four standard errors of the difference.
    assert product.critical_value == pytest.approx(dense.critical_value, abs=0.03)
