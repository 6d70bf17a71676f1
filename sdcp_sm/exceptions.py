"""The package's own warnings and errors."""

import inspect
import warnings


class SdcpWarning(UserWarning):
    """Base class of every warning that sdcp-sm issues."""


class DataWarning(SdcpWarning):
    """The data were usable only after a change, such as sorting the dates."""


class PluginWarning(SdcpWarning):
    """A plugin could not be loaded, or two parts share a name."""


class PluginError(ValueError):
    """A kernel, variance estimator or bootstrap scheme broke its contract."""


def warn(message: str, category: type[SdcpWarning]) -> None:
    """Issue a warning that points at the caller's line, not at ours."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "sdcp_sm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
