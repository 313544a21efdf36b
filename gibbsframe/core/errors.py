"""The errors and warnings that gibbsframe raises on purpose."""

import re


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message names the cause and the cure."""


class SamplingError(RuntimeError):
    """A sampler failed during a run. The message names the sampler, the chain and the sweep."""


class PluginWarning(UserWarning):
    """An installed plugin could not be imported."""


def is_out_of_memory(error: BaseException) -> bool:
    """The system, HDF5, zlib and the loader of libraries each say so in their own way."""
    words = r"(?i)(cannot|can't|unable to) allocate|allocation failed|out of memory|failed to map"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error)))
