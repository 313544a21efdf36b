"""Text exports of Horiba's LabSpec: a spectrum, a series or a map."""

import re
from pathlib import Path

import attrs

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
from gibbsframe.io.tables.hints import Hints
from gibbsframe.io.tables.layout import to_spectra
from gibbsframe.io.tables.maps import from_map


@register("reader", "labspec")
@attrs.frozen(kw_only=True)
class LabSpecReader(Reader):
    """Horiba LabSpec text."""

    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    max_bytes: int = MAX_BYTES

    def recognizes(self, path: Path, head: bytes) -> bool:
        text = head_text(head)
        # A map saved without its settings still starts with the two blanks above x and y.
        is_bare_map = re.match(r"\t\t(-?[\d.,]+\t){8}.*[\r\n]+-?[\d.,]+\t-?[\d.,]+\t", text)
        return bool(is_bare_map or re.search(r"(^|[\r\n])#(Acq\. time|AxisType\[)[^\n]*=", text))

    def read(self, path: Path) -> Spectra:
        check_size(path.stat().st_size, self.max_bytes)
        text = read_text(path, self.encoding, fallback="cp1252")
        settings = {key: value.strip() for key, value in re.findall(r"(?m)^#(.*?)=(.*)", text)}
        unit = settings.get("AxisUnit[1]") or next(
            (match[1] for key in settings if (match := re.fullmatch(r"Spectro \((.*)\)", key))), ""
        )
        unit = "1/cm" if unit.startswith("cm") else unit
        rows = split_rows(re.sub(r"(?m)^#.*", "", text), self.decimal)
        grid = find_table(rows, self.max_bytes)
        hints = Hints(axis=True, keep=self.keep, drop=self.drop)
        if not any(grid.first_row[:2]):
            if self.keep or self.drop:
                raise InputError(
                    f"A map is read whole; leave out {option('keep')} and {option('drop')}."
                )
            spectra = from_map(grid)
        elif grid.corner:
            spectra = to_spectra(grid, attrs.evolve(hints, orientation="columns"))
        else:
            spectra = to_spectra(grid, attrs.evolve(hints, orientation="rows", labels=True))
        quantity = value_unit_in(settings.get("AxisUnit[0]", ""))
        return attrs.evolve(spectra, axis_name=unit, value_unit=quantity)
