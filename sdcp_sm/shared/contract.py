"""Hold kernels, variance estimators and bootstrap schemes to their contracts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sdcp_sm.exceptions import PluginError
from sdcp_sm.numerics.arrays import Floats


def check_part(kind: str, name: object, function: object) -> None:
    """Refuse a part that has no usable name or function."""
    if not isinstance(name, str) or not name.strip():
        raise TypeError(f"The name of a {kind} must be a non-empty string, not {name!r}.")
    if not callable(function):
        raise TypeError(f"The function of {kind} {name!r} must be callable.")


@contextmanager
def blame(label: str) -> Iterator[None]:
    """Turn whatever goes wrong inside a part into an error that names it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        raise PluginError(f"{label} failed: {type(error).__name__}: {error}") from error


def checked_output(
    label: str, call: Callable[[], Any], shape: tuple[int, ...], signed: bool = False
) -> Floats:
    """Run a part and return its array, which must be finite and of the given shape."""
    with blame(label):
        raw = call()
        plain = type(raw) is np.ndarray and raw.dtype == float
        if not plain and (np.iscomplexobj(raw) or np.ma.is_masked(raw)):
            raise TypeError("it returned complex or masked values")
        values = np.asarray(raw, dtype=float)
    if values.shape != shape:
        raise PluginError(f"{label} returned shape {values.shape} where {shape} is needed.")
    if not np.isfinite(values).all():
        raise PluginError(f"{label} returned NaN or infinite values.")
    if not signed and (values < 0).any():
        raise PluginError(f"{label} returned negative values.")
    return values
