"""Rows of cells from a sheet of an Excel workbook."""

import contextlib
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gibbsframe.core.errors import InputError
from gibbsframe.io.parsing.limits import check_size, check_unzipped_size
from gibbsframe.io.parsing.messages import listing, note, option
from gibbsframe.io.tables.cells import Row, parse_rows

# The saved result of each formula, or None, by its place.
Results = dict[str, Any]


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheet_rows(
    path: Path, sheet: str | int | None, decimal: str | None, max_bytes: int
) -> list[Row]:
    """The rows of the sheet named or numbered, or else of the only sheet that holds a table."""
    check_unzipped_size(path, max_bytes)
    with _opened(path, results=True) as book:
        names = [page.title for page in book.worksheets]
        if sheet is not None:
            numbered = {str(number): name for number, name in enumerate(names, 1)}
            name = str(sheet) if str(sheet) in names else numbered.get(str(sheet))
            if name is None:
                raise InputError(f"There is no sheet {sheet!r}. The sheets are: {listing(names)}.")
            names = [name]
        pages = {name: _cells(book[name], decimal, max_bytes) for name in names}
        results, is_stale = _formula_results(path, book, names)
    tables = {name: parse_rows(enumerate(cells, 1), decimal) for name, cells in pages.items()}
    counts = {
        name: sum(row.count for row in rows) + list(results[name].values()).count(None)
        for name, rows in tables.items()
    }
    filled = [name for name in names if counts[name] > 2]
    if len(filled) > 1:
        raise InputError(
            f"Several sheets hold numbers: {listing(filled, 30)}. Choose one, as in "
            f"{option('variable', filled[0])}, or save it on its own."
        )
    name = filled[0] if filled else max(tables, key=lambda name: len(tables[name]))
    _check_results(results[name], is_stale)
    return tables[name]


@contextlib.contextmanager
def _opened(path: Path, results: bool) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, never about values
        book = openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)
        try:
            for page in book.worksheets:
                page.reset_dimensions()  # some programs understate them, which would clip the data
            yield book
        finally:
            book.close()


def _cells(page: Any, decimal: str | None, max_bytes: int) -> list[list[str]]:
    rows, width = [], 0
    for values in page.iter_rows(values_only=True):
        is_blank = values.count(None) == len(values)
        rows.append([] if is_blank else [_text(value, decimal) for value in values])
        if not is_blank:
            width = max(width, len(values))
            check_size(8 * width * len(rows), max_bytes)
    return [cells + [""] * (width - len(cells)) if cells else cells for cells in rows]


def _text(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    return "" if value is None else str(value)


def _formula_results(path: Path, book: Any, names: list[str]) -> tuple[dict[str, Results], bool]:
    """The results in each of these sheets, and whether the workbook asks to be calculated anew."""
    results: dict[str, Results] = {name: {} for name in names}
    with zipfile.ZipFile(path) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        if not any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts):
            return results, False
        is_stale = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml"))
    with _opened(path, results=False) as formulas:
        for name in names:
            written, saved = (itertools.chain.from_iterable(b[name].rows) for b in (formulas, book))
            for formula, cell in zip(written, saved, strict=True):
                if formula.data_type == "f":
                    # A result that is empty text has no value either, but has its type.
                    result = (cell.value or "") if cell.data_type in ("s", "str") else cell.value
                    results[name][f"row {formula.row}, column {formula.column}"] = result
    return results, bool(is_stale)


def _check_results(results: Results, is_stale: bool) -> None:
    """A program that cannot calculate saves nothing, or saves 0 and marks the workbook as stale."""
    zeros = [place for place, result in results.items() if is_stale and result in (0, "0")]
    unsaved = [place for place, result in results.items() if result is None]
    cure = "Open the workbook in a spreadsheet program, recalculate it and save it."
    if unsaved or 0 < len(zeros) == len(results):
        raise InputError(f"The formula in {(unsaved or zeros)[0]} has no saved result. {cure}")
    if zeros:
        note(f"The 0 of the formula in {zeros[0]} may be no true result. {cure}")
