"""How kernels are compiled."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gibbsframe.kernels.fingerprint import fingerprint

# The smallest positive value that a variable takes, so that its logarithm stays finite.
TINY = 1e-300

# Compiled code ignores Ctrl-C, so no rejection loop may run for ever.
MAX_TRIALS = 10_000

_DEFAULTS = {"nopython": True, "nogil": True, "error_model": "numpy"}

# The cache and the callees rest on numba's private interfaces, which are tested up to this version.
_TESTED_NUMBA = (0, 68)

# Lets sums be vectorised, without the flags that assume away NaN and infinity.
_REASSOCIATE = {"reassoc", "contract", "nsz"}


def kernel(function: Callable[..., Any], signatures: Sequence[Any] = (), **options: Any) -> Any:
    """As `gibbsframe.kernel`, for options that are known to be sound."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {**_DEFAULTS, **options}
    if _can_cache():
        return _cached(function, options, signatures)
    options.pop("cache", None)
    public = {name: value for name, value in options.items() if not name.startswith("_")}
    return numba.jit(list(signatures) or None, **public)(function)


def _cached(
    function: Callable[..., Any], options: dict[str, Any], signatures: Sequence[Any] = ()
) -> Any:
    from numba.core import registry, typeinfer

    from gibbsframe.kernels.caching import Cache
    from gibbsframe.kernels.callees import Kernel

    options = {"no_cfunc_wrapper": True, **options}
    settings = repr([(k, sorted(v) if isinstance(v, set) else v) for k, v in options.items()])
    wants_cache, local_types = options.pop("cache", True), options.pop("locals", {})
    # The twin of a `Kernel` would not keep to the signatures.
    kind = registry.CPUDispatcher if signatures else Kernel
    compiled: Any = kind(function, local_types, options)
    if wants_cache:
        with contextlib.suppress(RuntimeError, OSError):  # no writable folder, or no source file
            own = fingerprint(Path(function.__code__.co_filename).absolute(), function.__module__)
            # One function may be compiled in several ways, and a plugin's rests on these files too.
            compiled._cache = Cache(function, own + settings.encode() + _own_fingerprint())
    if signatures:
        with typeinfer.register_dispatcher(compiled):  # so that it can call itself
            for signature in signatures:
                compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def _own_fingerprint() -> bytes:
    names = ("compilation", "caching", "callees")
    files = {f"{__package__}.{name}": Path(__file__).with_stem(name) for name in names}
    return b"".join(fingerprint(file, module) for module, file in files.items())


@functools.cache
def _can_cache() -> bool:
    """Whether numba's private interfaces still work. An untested version must run a trial."""
    global _doubled
    try:
        _doubled = _cached(_double, {**_DEFAULTS, "_nrt": False})
        if numba.version_info.short > _TESTED_NUMBA:
            for _ in ("compiled", "loaded"):
                if _cached(_quadruple, _DEFAULTS)(1.5) != 6.0:
                    raise ArithmeticError("a trial kernel gave a wrong value")
    except Exception as error:
        warnings.warn(
            f"The kernel cache does not work with numba {numba.__version__} ({error!r:.200}), so "
            f"each run compiles afresh. To spare that time, install numba "
            f"{'.'.join(map(str, _TESTED_NUMBA))} or upgrade gibbsframe.",
            stacklevel=1,
        )
        return False
    return True


_doubled: Any = None


def _double(x: float) -> float:
    return 2.0 * x


def _quadruple(x: float) -> float:
    return _doubled(_doubled(x))


def compiler_lock() -> Any:
    """The re-entrant lock that any thread holds while numba compiles or loads a function."""
    try:
        from numba.core.compiler_lock import global_compiler_lock
    except ImportError:
        return threading.RLock()
    return global_compiler_lock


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
