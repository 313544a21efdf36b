"""Cells of text as numbers, whichever marks they are written with."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterable

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.io.parsing.messages import option, quoted

# A row is kept as one string, at a seventh of the memory of a list of cells.
_JOINT = "\x1f"
_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a"}
_COMMENT = re.compile(r" *(?!#[A-Z/0]+[!?]|#N/A)(#|%|//)")  # but not errors such as #DIV/0!
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


def _cell_pattern(body: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^{_JOINT}]) *[-+\u2212]?{body} *(?![^{_JOINT}])")


def _notation_patterns(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Cells that prove `mark` to be the decimal mark, and those that prove it to group digits."""
    doubtful = rf"[1-9]\d{{0,2}}[{mark}]\d{{3}} *(?![^{_JOINT}])"
    return (
        _cell_pattern(rf"(?!{doubtful})[\d{other}\xa0\u202f']*[{mark}]\d+(?:[eE][-+]?\d+)?"),
        _cell_pattern(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+[{other}]\d+"),
    )


_PROOFS = {".": _notation_patterns(".", ","), ",": _notation_patterns(",", ".")}
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<whole>\d*|[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*)"
    r"(?:(?P<mark>[.,])(?P<fraction>\d+))?(?:[eEdD](?P<power>[-+]?\d+))?"
)


@attrs.frozen
class Row:
    """One line of a table. `numbers` is NaN where a cell is empty or is one of the `words`."""

    line: int
    text: str
    numbers: "array[float]"
    words: tuple[int, ...]
    filled: int  # the cells up to the last that is not empty
    count: int  # the numbers after the first cell
    notation: "_Notation"

    @property
    def cells(self) -> list[str]:
        return [cell.strip() for cell in self.text.split(_JOINT)]

    def cell(self, index: int) -> str:
        cells = self.text.split(_JOINT, index + 1)
        return cells[index].strip() if index < len(cells) else ""

    def with_cells(self, cells: list[str]) -> "Row":
        """This line as if it held these cells."""
        return self.notation.row(self.line, _join(cells))

    @property
    def starts_with_number(self) -> bool:
        return not math.isnan(self.numbers[0])

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))


@attrs.frozen
class _Notation:
    """The decimal marks in use, and the mark that groups thousands in a cell such as 1,234."""

    decimals: str
    group: str

    def number(self, cell: str, line: int, column: int) -> float | None:
        """NaN for a missing value and None for text."""
        if "_" not in cell and ("." not in cell or self.is_plain):
            try:
                return float(cell)
            except ValueError:
                pass
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
        if cell.lower() in _MISSING:
            return math.nan
        if doubtful := _DOUBTFUL.fullmatch(cell):
            if (doubtful[1] in self.decimals) == (doubtful[1] == self.group):
                raise InputError(
                    f"{quoted(cell)} in row {line}, column {column + 1} may hold a decimal mark "
                    f"or a thousands mark. Name the decimal mark with {option('decimal', ',')} "
                    f"or {option('decimal', '.')}."
                )
            return float(cell.replace(doubtful[1], "" if doubtful[1] == self.group else "."))
        match = _NUMBER.fullmatch(cell)
        if not match or not (match["whole"] or match["fraction"]):
            return None
        mark, group = match["mark"], match["group"]
        if (mark and (mark == group or mark not in self.decimals)) or (
            not mark and group in (".", ",") and group != self.group
        ):
            return None
        whole = match["whole"].replace(group or " ", "")
        return float(f"{match['sign']}0{whole}.{match['fraction'] or 0}e{match['power'] or 0}")

    @property
    def is_plain(self) -> bool:
        return "." in self.decimals and self.group != "."

    def row(self, line: int, text: str) -> Row:
        """Most rows hold only plain numbers after the first cell, and are converted in one go."""
        first, joint, rest = text.partition(_JOINT)
        trimmed = rest.rstrip(_JOINT + " ")
        if self.decimals == "," and "." not in trimmed:
            trimmed = trimmed.replace(",", ".")
        elif not self.is_plain:
            return self._row_by_cell(line, text)
        try:
            numbers = array("d", map(float, trimmed.split(_JOINT)))
        except ValueError:
            return self._row_by_cell(line, text)
        if "_" in trimmed or "n" in trimmed or "N" in trimmed:
            return self._row_by_cell(line, text)
        count = len(numbers)
        number = self.number(first, line, 0)
        numbers.insert(0, math.nan if number is None else number)
        numbers.extend([math.nan] * (rest.count(_JOINT, len(trimmed)) if joint else 0))
        return Row(line, text, numbers, (0,) if number is None else (), count + 1, count, self)

    def _row_by_cell(self, line: int, text: str) -> Row:
        cells = text.split(_JOINT)
        found = [self.number(cell, line, column) for column, cell in enumerate(cells)]
        numbers = array("d", (math.nan if number is None else number for number in found))
        words = tuple(column for column, number in enumerate(found) if number is None)
        filled = text.rstrip().count(_JOINT) + 1
        count = sum(not math.isnan(x) for x in numbers[1:])
        return Row(line, text, numbers, words, filled, count, self)


def parse_rows(lines: Iterable[tuple[int, list[str]]], decimal: str | None) -> list[Row]:
    """Rows from numbered lists of cells. Blank rows are left out."""
    texts = [(line, text) for line, cells in lines if (text := _join(cells)).strip()]
    notation = _notation([text for _, text in texts], decimal)
    return [notation.row(line, text) for line, text in texts]


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    match = _NUMBER.fullmatch(cell.translate(_SIGNS).replace("\xa0", " ").strip().rstrip("."))
    return bool(match and (match["whole"] or match["fraction"]))


def clean_label(text: str) -> str:
    """A label as it was meant, without the apostrophe that keeps it from being a formula."""
    text = unicodedata.normalize("NFC", text.strip().strip("\x00"))
    return text[1:] if re.match(r"'[=+\-@\t\r\n]", text) else text


def _join(cells: list[str]) -> str:
    text = _JOINT.join(cells)
    if text.count(_JOINT) >= len(cells):
        return _JOINT.join(cell.replace(_JOINT, "\ufffd") for cell in cells)
    return text


def _notation(texts: list[str], decimal: str | None) -> _Notation:
    if decimal:
        return _Notation(decimal, "," if decimal == "." else ".")

    def proved(mark: str, role: int) -> bool:
        return any(mark in text and _PROOFS[mark][role].search(text) for text in texts)

    decimals = "," if proved(",", 0) else ""
    if not decimals or proved(".", 0):
        decimals += "."
    group = "." if "," in decimals and proved(".", 1) else "," if proved(",", 1) else ""
    return _Notation(decimals, group)
