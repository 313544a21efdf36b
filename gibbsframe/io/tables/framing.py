"""Finds the table among the titles, comments and footers of a file."""

import itertools
import re
from collections import Counter

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import is_in_order
from gibbsframe.io.parsing.messages import note, option, quoted
from gibbsframe.io.tables.cells import Row
from gibbsframe.io.tables.grid import NO_VALUES, Grid
from gibbsframe.io.tables.header import find_header, is_unit, with_corner


class NoTableError(InputError):
    """The file is text, but prose rather than data."""


def find_table(rows: list[Row], max_bytes: int) -> Grid:
    if not rows:
        raise InputError("The file is empty. Export it again, or leave it out.")
    width = _usual_width([row for row in rows if not row.is_comment] or rows)
    starts = [row.starts_with_number for row in rows if row.count or row.starts_with_number]
    shapes = Counter(row.words for row in rows if row.filled == width > len(row.words))
    words = max(shapes, key=shapes.__getitem__) if shapes.total() > 3 else None
    frame = _Frame(width, words, has_numeric_left=2 * sum(starts) > len(starts))
    kinds = [frame.is_table_row(row) for row in rows]
    if not any(kinds):
        raise InputError("There is no row of numbers here. Check the file's separators.")
    start, stop = kinds.index(True), len(kinds) - kinds[::-1].index(True)
    # Rows at the end that are cut short or hold text are damage, unless they read as a footer.
    while stop < len(rows) and not frame.starts_footer(rows[stop], rows[stop - 1]):
        stop += 1
    body = [row for row in rows[start:stop] if not frame.is_comment(row)]
    passed_over = [*filter(frame.is_comment, rows[start:stop]), *rows[stop:]]
    header, units = find_header(rows[:start], body)
    if start and not header and _may_be_sparse_data(rows[start - 1], body[0]):
        passed_over.insert(0, rows[start - 1])
    _report(passed_over)
    table = with_corner([*header, *body])
    _check_commas(table)
    _check_lengths(table)
    return attrs.evolve(Grid.from_rows(table, max_bytes), units=units)


def find_sparse_table(rows: list[Row], max_bytes: int) -> Grid:
    """A table whose cells may mostly be empty, so that only its header shows where it starts."""
    width = max((row.filled for row in rows if not row.is_comment), default=0)
    pairs = enumerate(itertools.pairwise(rows))
    start = next((n for n, (row, below) in pairs if _is_header(row, below, width)), None)
    if start is None:
        raise InputError(
            "There is no table here. It needs a header row, then a row for each item: its label "
            "and its values."
        )
    header, passed_over = rows[start], []
    body: list[Row] = []
    for above, row in itertools.pairwise(rows[start:]):
        is_remark = len(row.numbers) < 2 or (row.is_comment and row.filled < header.filled)
        has_no_number = not row.count and not row.starts_with_number
        is_footer = has_no_number and bool(body) and row.line > above.line + 1
        if above is header and has_no_number and row.filled > 1 and is_unit(row.cell(0)):
            note(f"Left out row {row.line}, as units. The values are read as they are written.")
        elif is_remark or is_footer:
            passed_over.append(row)
        else:
            body.append(row)
    if not body:
        raise InputError(NO_VALUES)
    _report(passed_over)
    table = with_corner([header, *body])
    for row in body:
        if row.filled > table[0].filled:
            raise InputError(
                f"Row {row.line} has {row.filled} cells but the header in row {header.line} has "
                f"{header.filled}. Name every column, the labels included."
            )
    return Grid.from_rows(table, max_bytes)


def _is_header(row: Row, below: Row, width: int) -> bool:
    if row.filled < 2 or (row.is_comment and (not row.count or row.filled < width)):
        return False
    # Export details are `key,value` lines; a header as short as that has its data right below.
    has_data = below.count > 0 and below.filled > 2 and below.line == row.line + 1
    return row.filled > 2 or width == 2 or has_data


def _report(passed_over: list[Row]) -> None:
    """Comments are worth a note if they hold numbers, and other rows if they hold anything."""
    left_out = [r for r in passed_over if (r.count if r.is_comment else re.search(r"\w", r.text))]
    if left_out:
        note(
            f"Left out row {left_out[0].line}, starting {quoted(left_out[0].cell(0))}"
            + (f", and {len(left_out) - 1} more" if len(left_out) > 1 else "")
            + ", as not part of the table."
        )


def _usual_width(rows: list[Row]) -> int:
    """The length shared by the rows that hold most of the numbers."""
    weights: Counter[int] = Counter()
    for row in rows:
        weights[row.filled] += row.count + row.starts_with_number
    if not weights.total():
        raise NoTableError(
            f"There is no table of numbers here. Check the file, or name its format with "
            f"{option('format')}."
        )
    return weights.most_common(1)[0][0]


@attrs.frozen
class _Frame:
    width: int
    usual_words: tuple[int, ...] | None
    has_numeric_left: bool

    def is_comment(self, row: Row) -> bool:
        """Among labelled rows, a full one that starts with "#1" is data."""
        if not row.is_comment:
            return False
        is_spaced = re.match(r"(#|%|//)+(\s|$)", row.cell(0))
        return self.has_numeric_left or bool(is_spaced) or not self._is_full(row)

    def is_table_row(self, row: Row) -> bool:
        if self.is_comment(row):
            return False
        if row.filled == self.width > 2 and row.words == self.usual_words:
            return row.count > 0 or row.starts_with_number
        if row.starts_with_number:
            return row.count >= len(row.words) or len(row.numbers) == self.width <= 3
        if self.width <= 2 and self.has_numeric_left:
            # Here "NPOINTS,1801" is as wide as the table; "4OO,0.5" is a bad cell.
            return row.count == 1 and row.filled == 2 and bool(re.match(r"\d\w*$", row.cell(0)))
        return self._is_full(row) or (row.count >= 3 and len(row.words) <= 1)

    def starts_footer(self, row: Row, previous: Row) -> bool:
        if row.is_comment or (row.line > previous.line + 1 and not row.starts_with_number):
            return True
        if self.width <= 2 and self.has_numeric_left:
            return self.width == 2 and row.count == 0
        return row.count == 0 and row.filled < self.width and not row.starts_with_number

    def _is_full(self, row: Row) -> bool:
        is_wide = row.filled > min(max(2, self.width // 2), self.width - 1)
        return is_wide and row.count > 0 and row.count >= len(row.words) - 1


def _may_be_sparse_data(row: Row, below: Row) -> bool:
    is_alike = row.count > 0 and len(row.numbers) == len(below.numbers) > 2
    return is_alike and not is_in_order(np.array(below.numbers[1 : below.filled]))


def _check_commas(table: list[Row]) -> None:
    """x and y with decimal commas, separated by a comma too, look like four whole numbers."""
    if any(row.filled != 4 or "." in row.text or "," in row.text for row in table):
        return
    for row in table:
        if row.starts_with_number and any(re.match(r"0\d", cell) for cell in row.cells[1::2]):
            raise InputError(
                f"Row {row.line} seems to use the comma both between cells and as the decimal "
                f"mark. Export the file with tabs or semicolons between cells."
            )


def _check_lengths(table: list[Row]) -> None:
    width = _usual_width(table) if len(table) > 2 else table[0].filled
    # The usual row may end in missing values, where the header does not.
    widest = max(row.filled for row in table)
    if all(len(row.numbers) >= widest for row in table):
        return
    short = next(row for row in table if len(row.numbers) < widest)
    odd = short if len(short.numbers) < width else next(row for row in table if row.filled > width)
    is_cut = odd is table[-1] and odd.filled < width
    cause = "be truncated" if is_cut else "be in a format that gibbsframe does not read"
    raise InputError(
        f"Row {odd.line} has {odd.filled} {'cell' if odd.filled == 1 else 'cells'} where others "
        f"have {width}. The file may {cause}, or a cell may hold the separator. Correct or remove "
        f"that row."
    )
