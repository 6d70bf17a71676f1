import numpy as np
import pytest
from scipy.integrate import quad
from sdcp_sm_kernels import sdcp_kernels, second_order

import sdcp_sm
from sdcp_sm.testing import check_kernel, parametrize_with_checks

NAMES = [kernel.name for kernel in sdcp_kernels()]


def test_found_by_entry_point():
    parts = sdcp_sm.list_parts().query("package == 'sdcp-sm-kernels'")
    assert list(parts["name"]) == NAMES
    assert set(parts["version"]) == {"0.1.0"}


@parametrize_with_checks("sdcp-sm-kernels")
def test_parts(part, check):
    check(part)


def test_the_second_order_kernel_serves_the_papers_method():
    check_kernel("quarter-cosine-2", published=True)


@pytest.mark.parametrize("kernel", sdcp_kernels(), ids=NAMES)
@pytest.mark.parametrize("a", [0.2, 0.34, 0.7])
def test_second_order_keeps_the_mass_and_loses_the_first_moment(kernel, a):
    new = second_order(kernel, a)
    mass, first = (
        quad(lambda u, k=k: u**k * new(u), 0, 1, points=new.knots, limit=200)[0] for k in (0, 1)
    )
    assert mass == pytest.approx(quad(kernel, 0, 1, points=kernel.knots or None)[0])
    assert first == pytest.approx(0, abs=1e-9)


def test_epanechnikov_gives_the_papers_kernel():
    model = sdcp_sm.ChangePointModel(np.random.default_rng(0).standard_normal(400))
    ours = second_order(sdcp_sm.Kernel("e", lambda u: 1.5 * (1 - u * u)))
    fits = [model.fit("density-weighted", kernel=k, bootstrap="gumbel") for k in (ours, None)]
    np.testing.assert_allclose(fits[0].scan, fits[1].scan, atol=1e-9)


def test_bad_ratio():
    with pytest.raises(ValueError, match="`a`"):
        second_order(sdcp_kernels()[0], 1)
