"""Writing a file so that it is either whole or not there."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from gibbsframe.core.errors import InputError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path to write to, which takes the place of `path` only once it is whole."""
    target = Path(path)
    # One fixed name, so that what a killed process leaves behind is reused and does not pile up.
    scratch = target.with_name(f".{target.name}.partial")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "the disk is full" if is_full else os.strerror(error.errno or errno.EIO).lower()
        cure = "Free some space" if is_full else "Check that the folder exists and is writable"
        raise InputError(
            f"Cannot write {target}: {cause}. Earlier files are whole. {cure}, and try again."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
