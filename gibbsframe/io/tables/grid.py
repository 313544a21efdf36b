"""A rectangle of cells that remembers where in the file each one stands."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import Meaning, meaning
from gibbsframe.io.parsing.limits import check_size
from gibbsframe.io.parsing.messages import option, quoted
from gibbsframe.io.tables.cells import Row
from gibbsframe.io.tables.edges import Edge, stands_out_as_axis

Index = slice | Sequence[int] | np.ndarray
NO_VALUES = "The table has a header or labels but no values. Export it again."


@attrs.frozen(eq=False, slots=False)
class Grid:
    """`numbers` is NaN for empty cells and for text, which `is_word` marks.

    `rows` and `columns` hold the file's numbers for them, by which `cell` finds the text. `along`
    is what the file calls a row of this grid. `units` are those given apart from their headings.
    """

    numbers: np.ndarray
    is_word: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    cell: Callable[[int, int], str]
    along: str = "row"
    units: Mapping[str, str] = attrs.Factory(dict)

    @classmethod
    def from_rows(cls, rows: list[Row], max_bytes: int) -> "Grid":
        """Rows padded to one width, without the empty columns on either side."""
        width = max(row.filled for row in rows)
        check_size(8 * width * len(rows), max_bytes)
        numbers = np.full((len(rows), width), np.nan)
        is_word = np.zeros(numbers.shape, bool)
        for index, row in enumerate(rows):
            numbers[index, : len(row.numbers)] = row.numbers[:width]
            if row.words:
                is_word[index, list(row.words)] = True
        by_line = {row.line: row for row in rows}
        cells = functools.lru_cache(1)(lambda line: by_line[line].cells + [""] * width)

        def cell(line: int, column: int) -> str:
            return by_line[line].cell(column - 1) if column < 4 else cells(line)[column - 1]

        grid = cls(numbers, is_word, np.array(list(by_line)), np.arange(width) + 1, cell)
        first = next((i for i in range(width) if any(row.cell(i) for row in rows)), width - 1)
        return grid.take(columns=slice(first, None))

    @classmethod
    def from_array(cls, numbers: np.ndarray) -> "Grid":
        def cell(row: int, column: int) -> str:
            number = numbers[row - 1, column - 1]
            return "" if np.isnan(number) else f"{number:.10g}"

        rows, columns = (np.arange(side) + 1 for side in numbers.shape)
        return cls(numbers, np.broadcast_to(False, numbers.shape), rows, columns, cell)

    def take(self, rows: Index = slice(None), columns: Index = slice(None)) -> "Grid":
        return attrs.evolve(
            self,
            numbers=self.numbers[rows][:, columns],
            is_word=self.is_word[rows][:, columns],
            rows=self.rows[rows],
            columns=self.columns[columns],
        )

    @functools.cached_property
    def transposed(self) -> "Grid":
        numbers, is_word = self.numbers.T, self.is_word.T
        return Grid(numbers, is_word, self.columns, self.rows, self.cell, self.across, self.units)

    @property
    def across(self) -> str:
        return "column" if self.along == "row" else "row"

    def text(self, row: int, column: int) -> str:
        return self.cell(*self._in_file(row, column))

    def place(self, row: int, column: int) -> str:
        return "row {}, column {}".format(*self._in_file(row, column))

    def _in_file(self, row: int, column: int) -> tuple[int, int]:
        pair = int(self.rows[row]), int(self.columns[column])
        return pair if self.along == "row" else (pair[1], pair[0])

    @functools.cached_property
    def first_row(self) -> list[str]:
        return [self.text(0, column) for column in range(len(self.columns))]

    @property
    def first_column(self) -> list[str]:
        return self.transposed.first_row

    @functools.cached_property
    def top(self) -> Edge:
        return Edge.of(self.first_row, self.numbers[0].astype(float), self.is_word[0])

    @property
    def left(self) -> Edge:
        return self.transposed.top

    @functools.cached_property
    def top_stands_out(self) -> bool | None:
        """Whether the first row, taken as bare numbers, is an axis. None when that is unclear."""
        start = 0 if self.top.includes_corner else 1
        return stands_out_as_axis(self.numbers[0, start:], self.numbers[1:, start:])

    @property
    def corner(self) -> str:
        return self.text(0, 0)

    @functools.cached_property
    def heading(self) -> Meaning | None:
        """What the corner says, unless it is just the first of names like "sample 1"."""
        stem = re.match(r"[^\W\d_]*", self.corner)
        prefix = stem[0] if stem and stem[0] != self.corner else ""
        for edge in (self.first_row[1:], self.first_column[1:]):
            if prefix and edge and all(text.startswith(prefix) for text in edge):
                return None
        return meaning(self.corner)

    def with_unit(self, heading: str) -> str:
        return f"{heading} {self.units.get(heading, '')}"

    def check_numbers(self) -> None:
        """Refuse text and infinities."""
        if len(bad := np.argwhere(self.is_word | np.isinf(self.numbers))):
            text, place = self.text(*bad[0]), self.place(*bad[0])
            others = f" ({len(bad) - 1} more cells are not either)" if len(bad) > 1 else ""
            has_marks = re.fullmatch(r"[-+\d]*[.,][\d.,]+", text)
            raise InputError(
                f"{quoted(text)} in {place} is not a finite number{others}. "
                f"Correct it, or empty the cell to mark it as missing."
                + (f" Or name the decimal mark with {option('decimal')}." if has_marks else "")
            )

    def values(self) -> np.ndarray:
        """The numbers of a grid that is to hold spectra and nothing else."""
        self.check_numbers()
        if np.isnan(self.numbers).all():
            raise InputError(NO_VALUES)
        return np.ascontiguousarray(self.numbers)
