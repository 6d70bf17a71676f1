"""The package's own warnings and errors."""


class SdcpWarning(UserWarning):
    """Base class of every warning that sdcp-sm issues."""


class DataWarning(SdcpWarning):
    """The data were usable only after a change, such as sorting the dates."""


class PluginWarning(SdcpWarning):
    """A plugin could not be loaded, or two parts share a name."""


class PluginError(ValueError):
    """A kernel, variance estimator or bootstrap scheme broke its contract."""
