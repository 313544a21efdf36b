"""Bayesian separation of mixed spectra, on a small Gibbs sampling framework.

The names in `__all__` are the public interface. They are imported on first use, so that the
command starts at once.
"""

import importlib
from typing import Any

from gibbsframe.core import registry as _registry

_HOMES = {
    "core.errors": ("InputError", "SamplingError", "PluginWarning"),
    "core.registry": ("register", "registered"),
    "unmixing.spectra": ("Spectra",),
    "io.reading": ("read",),
    "io.reader": ("Reader",),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted(_MODULE_OF)

_registry.builtin_modules += ["gibbsframe.io.readers"]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gibbsframe' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gibbsframe.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
