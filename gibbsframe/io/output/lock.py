"""A lock on a folder that ends with its process, however that ends, and leaves no file."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from gibbsframe.core.errors import InputError

_held: set[int] = set()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    try:
        descriptor = _acquire(folder)
    except (BlockingIOError, FileExistsError) as error:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another folder."
        ) from error
    _held.add(descriptor)
    try:
        yield
    finally:
        _held.discard(descriptor)
        os.close(descriptor)


if sys.platform == "win32":

    def _acquire(folder: Path) -> int:
        return os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)

else:
    import fcntl

    def _acquire(folder: Path) -> int:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:
            pass  # Some network file systems have no locks, and must still be usable.
        return descriptor

    def _let_go() -> None:
        """Forked workers would otherwise hold the lock for a moment after their parent's death."""
        while _held:
            os.close(_held.pop())

    os.register_at_fork(after_in_child=_let_go)
