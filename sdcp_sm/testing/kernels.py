"""The checks of a kernel."""

import numpy as np

from sdcp_sm.data.options import flag
from sdcp_sm.jump_test.estimator.kernel import Kernel, shape_of
from sdcp_sm.parts.registry import resolve
from sdcp_sm.simulation import paper_process
from sdcp_sm.testing.fits import checking, fit, require


def check_kernel(kernel: Kernel | str, *, published: bool = False) -> None:
    """Check that a kernel is finite, acts point by point, fills [0, 1] and can be fitted with.

    Parameters
    ----------
    kernel : Kernel or str
        The kernel, or its registered name.
    published : bool, default False
        Also check the paper's condition (e), which ``method="density-weighted"`` needs.

    Examples
    --------
    >>> check_kernel(Kernel("tricube", lambda u: (1 - u**3) ** 3))
    """
    part = resolve("kernel", kernel)
    published = flag("published", published)
    with checking(part.name):
        u = np.linspace(0, 1, 10_001)
        values = part(u)
        height = np.abs(values).max()
        again = np.concatenate([part(u[:3_000]), part(u[:2_999:-1])[::-1]])
        require(
            np.allclose(values, again, rtol=0, atol=1e-12 * height),
            "its value at a point depends on the other points, or on chance",
        )
        require(
            values[u < 0.1].any() and values[u > 0.9].any(),
            "its support does not fill [0, 1], so the bandwidth would not mean what it says",
        )
        require(height < 100 * np.abs(values).mean(), "it is not bounded")
        faults = shape_of(part).paper_faults() if published else []
        require(not faults, f"condition (e) asks that {'; '.join(faults)}")
        method = "density-weighted" if published else "local-linear"
        series = paper_process("case1").simulate(800, 0)
        fit(series[1:], series[:-1], None, method=method, kernel=part, bootstrap="sdcp-sm:wild")
