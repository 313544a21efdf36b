"""The decorator that compiles a researcher's loops. It takes what `numba.njit` takes."""

import difflib
import functools
import inspect
import warnings
from typing import Any

import numba

from gibbsframe.core.errors import InputError
from gibbsframe.kernels import compilation

_OPTIONS = (
    *("boundscheck", "cache", "debug", "error_model", "fastmath", "forceinline", "forceobj"),
    *("inline", "locals", "looplift", "no_cfunc_wrapper", "no_cpython_wrapper", "no_rewrites"),
    *("nogil", "nopython", "parallel"),
)
_CHOICES = {"error_model": ("numpy", "python"), "inline": ("never", "always")}
_PARALLEL = (
    "A kernel ignores parallel=True, and runs prange as range: the chains already share the cores, "
    "and numba's threads would kill their forked processes. Leave it out."
)


def kernel(function: Any = None, **options: Any) -> Any:
    """`numba.njit`, bare or with signatures and `options`, with a disk cache that is safe.

    The function is compiled again if its cache is damaged, or after a change to its file or to
    any of the same package that this imports, directly or not. By default it frees the
    interpreter's lock, and divides by zero as NumPy does. `parallel` is ignored, with a warning.
    """
    _check(options)
    if options.pop("parallel", False):
        warnings.warn(_PARALLEL, stacklevel=2)
    if function is None:
        return functools.partial(_compiled, [], options)
    if isinstance(function, list):
        return functools.partial(_compiled, function, options)
    if isinstance(function, str | tuple | numba.core.typing.Signature):
        return functools.partial(_compiled, [function], options)
    return _compiled([], options, function)


def _compiled(signatures: list[Any], options: dict[str, Any], function: Any) -> Any:
    if not inspect.isfunction(function):
        raise InputError(
            f"kernel compiles a plain function, not {function!r}. Use it in place of any other "
            f"decorator of numba's, and below @staticmethod."
        )
    return compilation.kernel(function, signatures, **options)


def _check(options: dict[str, Any]) -> None:
    """numba would find these faults only at the first call, perhaps deep in a worker."""
    for name, value in options.items():
        if name not in _OPTIONS and not name.startswith("_"):
            close = difflib.get_close_matches(name, _OPTIONS, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"kernel has no option {name!r}.{hint} It has: {', '.join(_OPTIONS)}.")
        if name in _CHOICES and value not in _CHOICES[name] and not callable(value):
            allowed = " or ".join(map(repr, _CHOICES[name]))
            raise InputError(f"A kernel's {name} must be {allowed}, not {value!r}.")
    if options.get("forceobj") or not options.get("nopython", True):
        raise InputError(
            "A kernel cannot work on Python objects. Leave out forceobj and nopython, or leave "
            "the function uncompiled."
        )
