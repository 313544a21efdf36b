"""How kernels are compiled."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gibbsframe.kernels.caching import Cache
from gibbsframe.kernels.callees import Kernel
from gibbsframe.kernels.fingerprint import fingerprint

# The smallest positive value that a variable takes, so that its logarithm stays finite.
TINY = 1e-300

# Compiled code ignores Ctrl-C, so no rejection loop may run for ever.
MAX_TRIALS = 10_000

_DEFAULTS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Lets sums be vectorised, without the flags that assume away NaN and infinity.
_REASSOCIATE = {"reassoc", "contract", "nsz"}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with its `options`, and a disk cache that is safe.

    The function is compiled again if its cache is damaged, or after a change to its file or to
    any of the same package that this imports, directly or not. By default it frees the
    interpreter's lock, and divides by zero as NumPy does.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled: Any = Kernel(function, {}, {**_DEFAULTS, **options})
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder, or no source file
        own = fingerprint(Path(function.__code__.co_filename).absolute(), function.__module__)
        # This file sets the defaults, for a plugin's kernels too.
        compiled._cache = Cache(function, own + fingerprint(Path(__file__), __name__))
    return compiled


def vector_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose loops should use SIMD instructions."""
    return kernel(function, fastmath=_REASSOCIATE)


def scalar_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that is called once for each entry, and neither makes nor returns an array.

    Without reference counting, passing it arrays is free.
    """
    return kernel(function, _nrt=False)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """A scalar kernel that is so short that a call would cost more than its work."""
    return kernel(function, _nrt=False, forceinline=True)


def readonly(array: Any, dtype: Any = float) -> np.ndarray:
    """A contiguous, read-only view: one type, so a kernel is compiled only once."""
    array = np.ascontiguousarray(array, dtype=dtype)
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array
