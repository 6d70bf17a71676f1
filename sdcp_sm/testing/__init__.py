"""A conformance suite for plugins. Each check raises AssertionError, and says what is wrong."""

from sdcp_sm.testing.kernels import check_kernel
from sdcp_sm.testing.schemes import check_bootstrap_scheme
from sdcp_sm.testing.suite import parametrize_with_checks
from sdcp_sm.testing.variances import check_variance_estimator

__all__ = [
    "check_bootstrap_scheme",
    "check_kernel",
    "check_variance_estimator",
    "parametrize_with_checks",
]
