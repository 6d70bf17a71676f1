"""Every check on every part of a plugin, as pytest parameters."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.scan.context import VarianceEstimator
from sdcp_sm.parts.registry import Part, parts_of
from sdcp_sm.parts.wild import as_scheme
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.testing import schemes, variances
from sdcp_sm.testing.designs import DESIGNS
from sdcp_sm.testing.fits import check_size, checking
from sdcp_sm.testing.kernels import check_kernel

Check = Callable[[Any], None]

_SIZE_SERIES = 60


def _named(check: Check, part: Any) -> None:
    with checking(part.name):
        check(part)


def _as_scheme(check: Check, part: Any) -> None:
    check(as_scheme(part))


def _size(argument: str, part: Part) -> None:
    check_size({argument: part, "cov_type": "HC"}, _SIZE_SERIES, 0)


def checks_of(part: Part) -> dict[str, Check]:
    """Return the checks of a part, by their names."""
    if isinstance(part, Kernel):
        return {"contract": check_kernel}
    checks: dict[str, Check]
    if isinstance(part, VarianceEstimator):
        checks = {"contract": variances.check_contract, "size": partial(_size, "variance")}
        checks |= {name: partial(variances.check_truth, design=name) for name in DESIGNS}
    else:
        checks = {"contract": schemes.check_contract, "size": partial(_size, "bootstrap")}
        checks |= {name: partial(schemes.check_truth, design=name) for name in DESIGNS}
        checks = {name: partial(_as_scheme, check) for name, check in checks.items()}
    if isinstance(part, Multipliers):
        checks["multipliers"] = schemes.check_multipliers
    return {name: partial(_named, check) for name, check in checks.items()}


def parametrize_with_checks(
    plugin: object, *, expected_failures: Mapping[str, Collection[str]] | None = None
) -> Any:
    """Decorate a pytest function, so that it runs every check on every part of a plugin.

    Parameters
    ----------
    plugin : str, module, class, object, function, or list of parts
        The name of an installed or registered package, which also tests its entry point. Or
        anything that :func:`~sdcp_sm.register` takes; it is not registered by this.
    expected_failures : dict, optional
        For a part's name, the names of the checks that it is known to fail. They are marked as
        strict expected failures. A fit still corrects such a part, or says what it ignores.

    Returns
    -------
    pytest.MarkDecorator
        For a function of ``part`` and ``check``, whose body is ``check(part)``.

    Notes
    -----
    Every part has the check ``contract``: its shapes, units and seeding. All but kernels also have
    ``size``, and are compared with the truth on designs with normal errors of known covariance:
    ``independent``, ``heteroskedastic``, ``precisions``, ``survey_weights``, ``clusters``,
    ``two_way`` and ``serial``. There a variance's mean must lie from 0.7 to 1.4 times the true one,
    and a bootstrap's quantiles from 0.9 to 1.15 times theirs. Multipliers have ``multipliers`` too.

    Examples
    --------
    >>> @parametrize_with_checks([Kernel("tricube", lambda u: (1 - u**3) ** 3)])
    ... def test_parts(part, check):
    ...     check(part)
    """
    import pytest

    parts = parts_of(plugin)
    expected = {
        (name, check)
        for name, checks in (expected_failures or {}).items()
        for check in ([checks] if isinstance(checks, str) else checks)
    }
    known = {(part.name, check) for part in parts for check in checks_of(part)}
    if expected - known:
        raise ValueError(f"`expected_failures` names no part's check: {sorted(expected - known)}.")
    fails = pytest.mark.xfail(raises=AssertionError, strict=True)
    cases = [
        pytest.param(
            part,
            check,
            id=f"{part.name}-{name}",
            marks=[fails] if (part.name, name) in expected else [],
        )
        for part in parts
        for name, check in checks_of(part).items()
    ]
    return pytest.mark.parametrize(("part", "check"), cases)
