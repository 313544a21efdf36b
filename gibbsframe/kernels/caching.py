"""numba's disk cache, made to hand back only machine code that is whole and up to date."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize


class Cache(caching.FunctionCache):
    """Its entries hold for as long as `stamp` does; numba's own looks at one file only."""

    def __init__(self, function: Callable[..., Any], stamp: bytes) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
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
