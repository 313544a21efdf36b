"""Text exports of Ocean Optics' SpectraSuite, OceanView and OOIBase."""

import re
from pathlib import Path

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.units import value_unit_in
from gibbsframe.io.parsing.decoding import head_text, read_text
from gibbsframe.io.parsing.limits import MAX_BYTES, check_size
from gibbsframe.io.parsing.messages import option
from gibbsframe.io.reader import Reader
from gibbsframe.io.tables.delimited import split_rows
from gibbsframe.io.tables.framing import find_table
from gibbsframe.io.tables.grid import Grid
from gibbsframe.io.tables.hints import Hints
from gibbsframe.io.tables.layout import to_spectra

_BEGIN = re.compile(r">>>>>Begin [\w ]*Data<<<<<")
_LETTERS = {"W": "Wavelength", "D": "Dark", "R": "Reference", "S": "Sample", "P": "Processed"}


@register("reader", "oceanoptics")
@attrs.frozen(kw_only=True)
class OceanOpticsReader(Reader):
    """Ocean Optics text: one spectrum, or an OceanView time series."""

    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    max_bytes: int = MAX_BYTES

    def recognizes(self, path: Path, head: bytes) -> bool:
        text = head_text(head)
        return bool(_BEGIN.search(text) or re.match(r"(SpectraSuite|OOIBase32).*Data File", text))

    def read(self, path: Path) -> Spectra:
        check_size(path.stat().st_size, self.max_bytes)
        text = read_text(path, self.encoding, fallback="cp1252")
        begin = _BEGIN.search(text)
        if begin is None:
            raise InputError("The line >>>>>Begin ... Data<<<<< is missing. Export the file again.")
        header = text[: begin.start()]
        table = text[begin.end() :].partition(">>>>>End")[0]
        if letters := re.match(r"\s*W([ \t,;]+[DRSP])+\b", table):
            table = "".join(_LETTERS.get(c, c) for c in letters[0]) + table[letters.end() :]
        # Blank lines stand in for the header, so that messages give the file's line numbers.
        rows = split_rows("\n" * header.count("\n") + table, self.decimal)
        if not rows:
            raise InputError("The file stops before its data, so it is truncated. Export it again.")
        grid = find_table(rows, self.max_bytes)
        hints = Hints(axis=True, keep=self.keep, drop=self.drop)
        if grid.corner:
            hints = attrs.evolve(hints, orientation="columns", labels=grid.top.is_text)
            spectra = to_spectra(grid, hints)
        else:
            spectra = _time_series(grid, hints)
        # Spliced spectra have more points than the header states, but none has fewer.
        stated = re.search(r"Number of Pixels in [\w ]+: *(\d+)", header)
        if stated and len(spectra.axis) < int(stated[1]):
            raise InputError(
                f"The header states {stated[1]} points but the table holds {len(spectra.axis)}. "
                f"Export the file again or, if it was cut on purpose, give "
                f"{option('format', 'table')}."
            )
        mode = re.search(r"XAxis mode: *(.*)", header)
        unit = "nm" if mode is None or mode[1].startswith("Wavelength") else mode[1].strip()
        quantity = spectra.value_unit
        if list(spectra.labels) == ["Processed"]:
            # The first line says what was measured, as in "Jaz Absolute Irradiance File".
            quantity = value_unit_in(header.strip().partition("\n")[0])
        is_named = len(spectra.labels) > 1 or not grid.corner
        labels = spectra.labels if is_named else None
        return Spectra(spectra.values, spectra.axis, labels, axis_name=unit, value_unit=quantity)


def _time_series(grid: Grid, hints: Hints) -> Spectra:
    """A row for each spectrum, after one or two columns that tell the time."""
    start = max(1, int(np.isfinite(grid.numbers[0]).argmax()))
    hints = attrs.evolve(hints, orientation="rows", labels=True)
    return to_spectra(grid.take(columns=[0, *range(start, len(grid.columns))]), hints)
