"""Reads tables of known abundances or sources: a header, a label column, and gaps."""

import re
from collections import Counter
from pathlib import Path

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.data.headings import is_monotonic, meaning, plain_text, role
from gibbsframe.io.parsing.decoding import read_text
from gibbsframe.io.parsing.limits import MAX_BYTES, check_size
from gibbsframe.io.parsing.messages import collecting_notes, note, quoted, reading
from gibbsframe.io.parsing.paths import PathLike
from gibbsframe.io.tables.cells import clean_label
from gibbsframe.io.tables.choice import Lines
from gibbsframe.io.tables.delimited import split_rows
from gibbsframe.io.tables.framing import find_sparse_table
from gibbsframe.io.tables.grid import Grid
from gibbsframe.io.tables.strays import text_columns
from gibbsframe.io.tables.workbook import is_workbook, sheet_rows

_STATISTICS = ("summary", "spread")


@attrs.frozen(eq=False)
class KnownTable:
    """`values` has a row for each label and a column for each name; NaN is unknown."""

    labels: list[str]
    columns: list[str]
    values: np.ndarray


def read_known(
    path: PathLike, *, decimal: str | None = None, encoding: str | None = None
) -> KnownTable:
    """Read a table laid out like `abundances.csv` or `sources.csv`.

    The labels may be in any column. Remarks, units, totals and conditions are left out, with a
    warning.
    """
    file = Path(path).expanduser()
    with collecting_notes(), reading(file):
        check_size(file.stat().st_size, MAX_BYTES)
        if is_workbook(file):
            rows = sheet_rows(file, None, decimal, MAX_BYTES)
        else:
            rows = split_rows(read_text(file, encoding), decimal)
        grid = _without_strays(_labels_first(find_sparse_table(rows, MAX_BYTES)))
        grid.take(slice(1, None), slice(1, None)).check_numbers()
        labels = [clean_label(text) for text in grid.first_column[1:]]
        columns = [*map(_column_name, grid.first_row[1:], grid.top.numbers)]
        if "" in labels:
            raise InputError(f"The label in {grid.place(labels.index('') + 1, 0)} is empty.")
        if "" in columns:
            raise InputError(f"The name in {grid.place(0, columns.index('') + 1)} is empty.")
        label, count = Counter(labels).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} rows have the label {label!r}; keep one of them.")
        return KnownTable(labels, columns, grid.numbers[1:, 1:])


def _labels_first(grid: Grid) -> Grid:
    """The labels are the first column, unless that holds numbers and another is plainly them."""
    if grid.left.is_text or not grid.corner:
        return grid
    texts = text_columns(grid)
    named = [n for n, text in enumerate(grid.first_row) if _heads_labels(text)]
    distinct = [n for n in texts if _is_distinct(grid.take(columns=[n]).first_column[1:])]
    if column := next(iter([*named, *distinct]), 0):
        return grid.take(columns=[column, *np.delete(np.arange(len(grid.columns)), column)])
    if not (meaning(grid.corner) or role(grid.corner) or grid.is_word[1:, 0].any()):
        _doubt_labels(grid)
    return grid


def _heads_labels(heading: str) -> bool:
    """As "Sample ID" and "time (s)" do, but not "source 1" or "conc"."""
    text = plain_text(heading)
    is_name = meaning(text) == "name" and all(meaning(word) == "name" for word in text.split())
    return (is_name and not re.search(r"\d", text)) or bool(re.match(r"time\b", text))


def _is_distinct(cells: list[str]) -> bool:
    return all(cells) and len(set(cells)) == len(cells)


def _doubt_labels(grid: Grid) -> None:
    """Numbers under a heading that says nothing may be the first source's values."""
    first, totals = grid.numbers[1:, 0], np.nansum(grid.numbers[1:], axis=1)
    are_shares = any(np.allclose(totals, whole, rtol=0.02) for whole in (1, 100)) and first.any()
    cure = "Add a first column that has each row's label, headed such as 'mixture'."
    if are_shares or ((first % 1).any() and not is_monotonic(first)):
        raise InputError(
            f"There is no column of labels: the first, {quoted(grid.corner)}, holds values. {cure}"
        )
    note(f"Took the column {quoted(grid.corner)} for the labels. Does it hold values? {cure}")


def _without_strays(grid: Grid) -> Grid:
    """Without statistics, and the columns that hold remarks or a condition such as `temp`."""
    is_other = np.array([_is_no_source(text) for text in grid.first_row])
    is_other[text_columns(grid)] = True
    is_total = np.array([role(text) in _STATISTICS for text in grid.first_column])
    for side, is_stray in ((grid.transposed, is_other), (grid, is_total)):
        is_stray[0] = False
        if is_stray[1:].all():
            is_stray[:] = False
        if is_stray.any():
            strays = Lines(side, side.first_column).describe(np.flatnonzero(is_stray))
            note(f"Left out {strays}, as remarks, conditions or statistics and not known values.")
    return grid.take(~is_total, ~is_other)


def _is_no_source(heading: str) -> bool:
    """Whether it names a condition or a statistic. "N" and "NO" may well be substances."""
    could_be_one = re.fullmatch(r"conc.*|n|no", plain_text(heading))
    return role(heading) in ("condition", "counter", *_STATISTICS) and not could_be_one


def _column_name(text: str, number: float) -> str:
    if not np.isfinite(number):
        return clean_label(text)
    return text if text.isdecimal() else np.format_float_positional(number, trim="-")
