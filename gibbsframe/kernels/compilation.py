"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# The smallest positive value that a variable takes, so that its logarithm stays finite.
TINY = 1e-300

# Compiled code ignores Ctrl-C, so no rejection loop may run for ever.
MAX_TRIALS = 10_000

# Lets sums be vectorised, without the flags that assume away NaN and infinity.
_REASSOCIATE = {"reassoc", "contract", "nsz"}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk if any cache folder is writable."""
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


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
