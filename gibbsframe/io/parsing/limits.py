"""The bound on how much is loaded, checked before the memory is taken."""

import zipfile
from pathlib import Path

from gibbsframe.core.errors import InputError
from gibbsframe.io.parsing.messages import option

MAX_BYTES = 2**30


def check_size(size: int, max_bytes: int, subject: str = "The data") -> None:
    if size > max_bytes:
        raise InputError(
            f"{subject} would take {size:,} bytes, over the limit of {max_bytes:,}. Raise the "
            f"limit with {option('max_bytes')}, or use one float32 .npy file, which is "
            f"memory-mapped whatever its size."
        )


def check_unzipped_size(path: Path, max_bytes: int) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), max_bytes)
