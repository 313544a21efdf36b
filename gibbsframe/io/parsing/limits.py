"""The bound on how much is loaded, checked before the memory is taken."""

import zipfile
from pathlib import Path

from gibbsframe.core.errors import InputError
from gibbsframe.io.parsing.messages import note, option

MAX_BYTES = 2**30
_PADDING = 15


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


def check_block_end(end: int, size: int, is_needed: bool) -> None:
    """Refuse a block that ends beyond the file, unless it is metadata and lacks only padding."""
    if end > size + (0 if is_needed else _PADDING):
        raise InputError("The file is truncated or damaged. Copy or export it again.")
    if end > size:
        note(f"The last block lacks {end - size} bytes. It holds only metadata, and is left out.")
