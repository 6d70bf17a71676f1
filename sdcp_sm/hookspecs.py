"""The hooks through which every kernel, variance estimator and bootstrap arrives.

A plugin is a module or an object with one or more of these functions, each marked with
``@sdcp_sm.hookimpl``. It is found through the entry-point group ``sdcp_sm``, or given to
:func:`sdcp_sm.register`.
"""

from collections.abc import Iterable

import pluggy

from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.scan.context import BootstrapScheme, VarianceEstimator
from sdcp_sm.shared.multipliers import Multipliers

hookspec = pluggy.HookspecMarker("sdcp_sm")

#: Marks a function as an implementation of one of the hooks.
hookimpl = pluggy.HookimplMarker("sdcp_sm")


@hookspec
def sdcp_kernels() -> Iterable[Kernel]:  # type: ignore[empty-body]
    """Return a list of :class:`~sdcp_sm.Kernel`, for ``fit(kernel=name)``.

    A kernel is one-sided, on [0, 1]. The default method takes any. The published method needs
    one that meets the paper's condition (e).
    """


@hookspec
def sdcp_variance_estimators() -> Iterable[VarianceEstimator]:  # type: ignore[empty-body]
    """Return a list of :class:`~sdcp_sm.VarianceEstimator`, for ``fit(variance=name)``.

    An estimator runs once for the test, and again for each rescan after a change point.
    """


@hookspec
def sdcp_bootstrap_schemes() -> Iterable[BootstrapScheme]:  # type: ignore[empty-body]
    """Return a list of :class:`~sdcp_sm.BootstrapScheme`, for ``fit(bootstrap=name)``.

    A scheme runs once a fit, and again if it is examined for ignoring the fit's errors or weights.
    It must take all its randomness from the generator that it is given.
    """


@hookspec
def sdcp_multipliers() -> Iterable[Multipliers]:  # type: ignore[empty-body]
    """Return a list of :class:`~sdcp_sm.Multipliers`, for ``bootstrap=name`` in any test.

    They share their names with the bootstrap schemes.
    """
