"""numba's disk cache, made to hand back only machine code that is whole and up to date."""

import contextlib
import hashlib
import pickle
import secrets
from collections.abc import Callable
from typing import Any

from numba.core import bytecode, caching, codegen, serialize

from gibbsframe.kernels.lacking import report_lacking

# numba numbers its symbols from 1 in each process, and a fork goes on from its parent's count. Code
# from the disk would then be linked to older code of the same number, so the numbers are random.
next(bytecode.FunctionIdentity._unique_ids)  # fails if numba counts in another way
bytecode.FunctionIdentity._unique_ids = iter(lambda: secrets.randbits(63), None)  # type: ignore[assignment]


class Cache(caching.FunctionCache):
    """Its entries hold for as long as `stamp` does; numba's own looks at one file only."""

    def __init__(self, function: Callable[..., Any], stamp: bytes) -> None:
        super().__init__(function)
        del self._cache_file  # fails if numba would go on with files of its own
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            report_lacking(self._py_func.__name__)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        # Kernels that call each other do so through addresses that hold in this process only.
        symbols = (own.name for own in data.library._final_module.global_variables)
        if any(name.startswith(codegen.RuntimeLinker.PREFIX) for name in symbols):
            return
        with contextlib.suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(sig, data)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Damaged machine code would crash the process, so each entry carries a checksum.

    That covers its stamp and key too, since an index is written before the entry that it names,
    and may meanwhile point at an old one or at another process's.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((key, data))
        super().save(key, (self._checksum(entry), entry))

    def load(self, key: Any) -> Any:
        if (name := self._load_index().get(key)) is None:
            return None
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            checksum, entry = self._load_data(name)
            if checksum == self._checksum(entry):
                own_key, data = pickle.loads(entry)
                if own_key == key:
                    return data
        with contextlib.suppress(OSError):
            self.flush()  # the index may be what is damaged
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}

    def _checksum(self, entry: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + self._version.encode() + entry).digest()
