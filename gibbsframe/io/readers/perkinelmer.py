"""PerkinElmer's ASCII export: a setting on each line, the graph's under #GR, and then #DATA."""

import re
from pathlib import Path

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.units import value_unit_in
from gibbsframe.io.parsing.decoding import head_text, read_text
from gibbsframe.io.parsing.limits import MAX_BYTES, check_size
from gibbsframe.io.reader import Reader
from gibbsframe.io.tables.delimited import split_rows
from gibbsframe.io.tables.grid import Grid

# The places of these among the lines under #GR.
_AXIS_UNIT, _VALUE_UNIT, _POINTS = 0, 1, 6
_QUANTITIES = {"A": "absorbance", "EGY": "single beam", "INT": "intensity", "K-M": "Kubelka-Munk"}


@register("reader", "perkinelmer")
@attrs.frozen(kw_only=True)
class PerkinElmerReader(Reader):
    """One spectrum, saved as ASCII by PerkinElmer's IR, UV or fluorescence software."""

    decimal: str | None = None
    encoding: str | None = None
    max_bytes: int = MAX_BYTES

    def recognizes(self, path: Path, head: bytes) -> bool:
        return bool(re.match(r'\s*"?PE\s.*\sASCII\s+PEDS\s', head_text(head)))

    def read(self, path: Path) -> Spectra:
        check_size(path.stat().st_size, self.max_bytes)
        text = read_text(path, self.encoding, fallback="cp1252")
        lines = [line.strip(' \t,;"') for line in text.split("\n")]
        if "#DATA" not in lines:
            raise InputError("The line #DATA is missing. Export the file again.")
        start = lines.index("#DATA") + 1
        graph = lines[lines.index("#GR") + 1 : start - 1] if "#GR" in lines[:start] else []
        graph += [""] * (_POINTS + 1)
        # Blank lines stand in for the header, so that messages give the file's line numbers.
        rows = split_rows("\n" * start + text.split("\n", start)[-1], self.decimal)
        if graph[_POINTS].isdecimal() and int(graph[_POINTS]) != len(rows):
            raise InputError(
                f"The header states {graph[_POINTS]} points but #DATA has {len(rows)} rows. Export "
                f"the file again."
            )
        pairs = Grid.from_rows(rows, self.max_bytes).values()
        if pairs.shape[1] != 2:
            raise InputError("Each row under #DATA must hold one x and one y. Export it again.")
        quantity = graph[_VALUE_UNIT]
        return Spectra(
            pairs[:, 1:].T,
            pairs[:, 0],
            axis_unit=graph[_AXIS_UNIT].lower(),
            value_unit=_QUANTITIES.get(quantity.upper(), value_unit_in(quantity)),
        )
