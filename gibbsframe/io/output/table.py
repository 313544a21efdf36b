"""Writes a table of numbers as CSV, with a header and a label column."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gibbsframe.core.files import replacing

_CHUNK_VALUES = 2**16
_FORMULA_STARTS = tuple("=+-@\t\r")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Other separators are quoted too, for programs that guess which one a file uses.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def as_cells(texts: Iterable[str]) -> list[str]:
    """Texts as CSV cells that a spreadsheet does not run as formulas."""
    return [_cell(text) for text in texts]


def write_table(
    path: Path, header: Sequence[str], labels: Sequence[str], values: np.ndarray
) -> None:
    """`header`, which starts with the label column's name, and `labels` come from `as_cells`."""
    is_ascii = all(map(str.isascii, header)) and all(map(str.isascii, labels))
    # Excel needs the byte-order mark to see UTF-8, but plain readers trip on it.
    encoding = "ascii" if is_ascii else "utf-8-sig"
    line = "%s" + ",%.10g" * values.shape[1] + "\n"
    step = max(_CHUNK_VALUES // values.shape[1], 1)
    with (
        replacing(path) as scratch,
        open(scratch, "w", encoding=encoding, errors="replace", newline="") as file,
    ):
        file.write(",".join(header) + "\n")
        for first in range(0, len(labels), step):
            chunk = slice(first, first + step)
            rows = zip(labels[chunk], *values[chunk].T.tolist(), strict=True)
            file.write("".join([line % row for row in rows]))


def _cell(text: str) -> str:
    if text.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
