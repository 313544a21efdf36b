"""Excel workbooks."""

from pathlib import Path

import attrs

from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.reader import Reader
from gibbsframe.io.tables.framing import find_table
from gibbsframe.io.tables.hints import Hints
from gibbsframe.io.tables.layout import to_spectra
from gibbsframe.io.tables.workbook import is_workbook, sheet_rows


@register("reader", "xlsx")
@attrs.frozen(kw_only=True)
class XlsxReader(Hints, Reader):
    """A table on a sheet of an Excel workbook."""

    suffixes = (".xlsx", ".xlsm")

    variable: str | int | None = None
    decimal: str | None = None

    def recognizes(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"PK") and is_workbook(path)

    def read(self, path: Path) -> Spectra:
        rows = sheet_rows(path, self.variable, self.decimal, self.max_bytes)
        return to_spectra(find_table(rows, self.max_bytes), self)
