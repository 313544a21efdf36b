"""From bytes to text, in whatever encoding the file was saved."""

import codecs
import re
from pathlib import Path

from gibbsframe.core.errors import InputError
from gibbsframe.io.parsing.messages import note, option, quoted

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_UNIT_SIGNS = "µ°±¹²³"
_LEAST_HEAD, _MOST_HEAD = 2**12, 2**24


def read_text(path: Path, encoding: str | None, fallback: str | None = None) -> str:
    """The text with "\\n" for line ends. `fallback` is the format's encoding if not Unicode."""
    data = path.read_bytes()
    if encoding is None and not looks_like_text(data[:4096]):
        raise InputError(
            f"This is not a text file. Export CSV, or name its format with {option('format')}."
        )
    encoding = encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_narrow(data, fallback)
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}; try one such as cp1252.") from error
    except UnicodeError as error:
        raise InputError(
            f"The file is truncated, or is not {encoding} text ({error}). Export it again, or "
            f"name its encoding with {option('encoding')}."
        ) from error
    # DOS programs end a file with Ctrl-Z, and fixed-width exports pad with NUL.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_head(path: Path) -> bytes:
    """The start of a file. Of text, that is its whole header and its first rows of numbers."""
    with path.open("rb") as file:
        head = file.read(_LEAST_HEAD)
        is_text = looks_like_text(head)
        while is_text and len(head) < _MOST_HEAD and not _ends_in_a_table(head):
            if not (more := file.read(len(head))):
                break
            head += more
    return head


def _ends_in_a_table(head: bytes) -> bool:
    """Whether the last three whole lines are full of digits."""
    lines = [line for line in head_text(head).splitlines()[:-1] if line.strip()][-3:]
    digits = (sum(map(line.count, "0123456789")) / len(line.replace(" ", "")) for line in lines)
    return len(lines) == 3 and min(digits) > 0.4


def head_text(head: bytes) -> str:
    """The start of a file, decoded well enough to look for a signature."""
    return head.decode(_wide_encoding(head) or "utf-8", errors="replace").lstrip("\ufeff")


def looks_like_text(head: bytes) -> bool:
    text = head_text(head)
    return len(_CONTROL.findall(text)) <= 1 + len(text) // 20


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the NUL beside every digit.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_narrow(data: bytes, fallback: str | None) -> str:
    text = data.decode("utf-8", errors="surrogateescape")
    strays = 0 if text.isascii() else len(_UNDECODED.findall(text))
    if not strays:
        return text
    if fallback:
        return data.decode(fallback, errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * strays:
        encoding = "UTF-8 with stray cp1252 bytes"
        text = _UNDECODED.sub(lambda match: _western(ord(match[0]) - 0xDC00), text)
    else:
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
    if doubtful := re.search(rf"\w{{0,20}}[^\x00-\x7f\xa0\ufeff{_UNIT_SIGNS}]\w*", text):
        note(
            f"The encoding is not marked; it was read as {encoding}. If {quoted(doubtful[0])} is "
            f"misspelt, name it with {option('encoding')}."
        )
    return text


def _western(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="replace")


def _code_page(data: bytes) -> str:
    # Statistics cannot tell code pages apart by a few scattered accents.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xff]){2}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    cells = re.split(rb"[\r\n\t,;]", data[:1_000_000])
    words = b" ".join(cell for cell in cells if not cell.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
