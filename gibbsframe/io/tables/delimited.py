"""Splits text into rows of cells, finding the separator."""

import csv
import re
from collections.abc import Iterable, Iterator

from gibbsframe.core.errors import InputError
from gibbsframe.io.tables.cells import Row, is_number, parse_rows

_SEPARATORS = "\t;,| "  # ties go to the earlier
_SAMPLE_LINES = 24
_SAMPLE_CHARACTERS = 400


def split_rows(text: str, decimal: str | None) -> list[Row]:
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines, decimal)
    return parse_rows(_records(lines, separator), decimal)


def _separator(lines: list[str], decimal: str | None) -> str:
    lines = [line for line in lines if line.strip()]
    stride = max(1, len(lines) // _SAMPLE_LINES)
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines[::-stride]]

    def merit(separator: str) -> tuple[int, bool]:
        if separator == decimal and not any('"' in line for line in sample):
            return -1, False
        has_labels = separator == " " and not _values_follow_a_space(lines)
        own = map(_with_labels_whole, sample) if has_labels else sample
        rows = [next(_reader([line], separator)) for line in own]
        return sum(map(_numeric_merit, rows)), 2 * sum(len(row) > 1 for row in rows) > len(rows)

    return max(_SEPARATORS, key=merit)


def _with_labels_whole(line: str) -> str:
    """Beside tabs, the number in a label such as "Sample 1" is no reason to split at spaces."""

    def joined(cell: str) -> str:
        pieces = cell.split()
        numbers = sum(map(is_number, pieces))
        return "_".join(pieces) if numbers < min(len(pieces), len(cells)) else cell

    cells = line.strip().split("\t")
    return "\t".join(map(joined, cells)) if len(cells) > 1 else line


def _values_follow_a_space(lines: list[str]) -> bool:
    """Whether a number ends the first cell of every line, any header too, and does not count."""
    firsts = (line.partition("\t")[0].split() for line in lines if "\t" in line.strip())
    ends = []
    for pieces in firsts:
        if len(pieces) < 2 or not is_number(pieces[-1]):
            return False
        ends.append(pieces[-1].lstrip("0") or "0")
    return all(ends != [str(first + n) for n in range(len(ends))] for first in (0, 1))


def _numeric_merit(cells: list[str]) -> int:
    """Numbers count for a separator; text counts against it, unless it could be a label."""
    # A tab after a number is a separator before an empty cell, not padding.
    verdicts = [is_number(cell) and not cell.endswith("\t") for cell in cells if cell.strip()]
    return max(0, sum(verdicts) - verdicts[1:].count(False))


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    index = 0
    while index < len(lines):
        start, record = index, lines[index]
        index += 1
        if '"' not in record and separator != " ":
            yield start + 1, record.split(separator)
            continue
        # A quoted cell may hold line breaks; a quote that is never closed is just a character.
        if record.count('"') % 2 and re.search(rf'(^|{re.escape(separator)}) *"[^"]*$', record):
            ends = range(index, min(index + 5, len(lines)))
            end = next((end for end in ends if '"' in lines[end]), None)
            if end is None or lines[end].count('"') % 2 == 0:
                yield start + 1, record.split(separator)
                continue
            record, index = "\n".join(lines[start : end + 1]), end + 1
        try:
            yield start + 1, next(_reader([record], separator))
        except csv.Error as error:
            raise InputError(
                f"Cannot split row {start + 1} into cells ({error}). Check its quotation marks."
            ) from error
