"""The errors and warnings that gibbsframe raises on purpose."""


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message names the cause and the cure."""


class SamplingError(RuntimeError):
    """A sampler failed during a run. The message names the sampler, the chain and the sweep."""


class PluginWarning(UserWarning):
    """An installed plugin could not be imported."""
