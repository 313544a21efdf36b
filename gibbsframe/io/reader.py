"""The base class of file readers."""

import abc
from pathlib import Path
from typing import ClassVar

from gibbsframe.data.spectra import Spectra


class Reader(abc.ABC):
    """Reads one file format. Register a subclass with `@register("reader", name)`.

    A file goes to the reader that recognizes its content or, failing that, lists its suffix.
    An option of `read` reaches a reader that has an attrs field of the same name. A reader with
    a `max_bytes` field enforces that limit itself; for any other, it bounds the size of the file.
    """

    suffixes: ClassVar[tuple[str, ...]] = ()

    def recognizes(self, path: Path, head: bytes) -> bool:
        """Whether the file is certainly in this format.

        `head` is its first 4096 bytes or more: of text, the header and the first rows of numbers.
        """
        return False

    @abc.abstractmethod
    def read(self, path: Path) -> Spectra:
        """The spectra in the file. Bad content raises `InputError`; the caller adds the path."""
