"""JCAMP-DX, plain or compressed, with one block or many."""

import contextlib
import math
import re
from pathlib import Path

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.units import value_unit_in
from gibbsframe.io.parsing import asdf
from gibbsframe.io.parsing.decoding import head_text, read_text
from gibbsframe.io.parsing.limits import MAX_BYTES, check_size
from gibbsframe.io.parsing.messages import listing, note, option, quoted
from gibbsframe.io.parsing.missing import without_code
from gibbsframe.io.parsing.ratios import from_readings
from gibbsframe.io.parsing.stacking import stack
from gibbsframe.io.reader import Reader

_TABLES = ("XYDATA", "XYPOINTS")
_UNITS = {"1/CM": "1/cm", "NANOMETERS": "nm", "MICROMETERS": "µm", "HZ": "Hz", "PPM": "ppm"}
_QUANTITIES = {"A": "absorbance", "T": "transmittance", "R": "reflectance", "UNKNOWN": ""}


@attrs.define
class _Block:
    fields: dict[str, str] = attrs.Factory(dict)
    table: list[tuple[int, str]] = attrs.Factory(list)

    def text(self, name: str) -> str:
        """The first line of a value, which may stand below its label."""
        return self.fields.get(name, "").strip().partition("\n")[0]

    def number(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        if not text and default is not None:
            return default
        with contextlib.suppress(ValueError):
            if math.isfinite(number := float(text.replace(",", "."))):
                return number
        raise InputError(f"##{name}= must be a number, not {quoted(text)}. Correct the header.")


@register("reader", "jcamp")
@attrs.frozen(kw_only=True)
class JcampReader(Reader):
    """JCAMP-DX. Each block is a spectrum; `variable` picks one by its number or title."""

    suffixes = (".jdx", ".dx", ".jcm", ".jcamp")

    variable: str | int | None = None
    encoding: str | None = None
    resample: bool = False
    missing: float | None = None
    max_bytes: int = MAX_BYTES

    def recognizes(self, path: Path, head: bytes) -> bool:
        text = head_text(head).lstrip().upper()
        return text.startswith("##") and bool(re.search(r"##JCAMP[-_ ]?DX *=", text))

    def read(self, path: Path) -> Spectra:
        check_size(path.stat().st_size, self.max_bytes)
        blocks = _blocks(read_text(path, self.encoding, fallback="cp1252"))
        if readings := _ocean_readings(blocks):
            return self._from_ocean(readings)
        parts = self._decoded(self._choose(blocks))
        if len(parts) == 1:
            return parts.popitem()[1]
        cure = f"choose one of the {len(parts)} blocks, as in {option('variable', 1)}"
        return stack(parts, self.resample, self.missing, f", or {cure}")

    def _decoded(self, blocks: dict[str, _Block]) -> dict[str, Spectra]:
        points = sum(abs(block.number("NPOINTS", 0)) for block in blocks.values())
        check_size(int(8 * points), self.max_bytes)
        return {name: _spectrum(block) for name, block in blocks.items()}

    def _from_ocean(self, readings: dict[str, _Block]) -> Spectra:
        """Every block holds raw counts, whatever unit it states."""
        counts = {
            name: attrs.evolve(without_code(spectra, self.missing), value_unit="counts")
            for name, spectra in self._decoded(readings).items()
        }
        chosen = next(iter(self._choose(list(readings.values())).values()))
        name = next(name for name, block in readings.items() if block is chosen)
        if name != "PROCESSED":
            return counts[name]
        if len(counts) > 1:
            note(f"Left out the dark and reference blocks; {option('variable', 2)} reads one.")
        stated = value_unit_in(chosen.text("YUNITS"))
        return from_readings(counts[name], counts.get("DARK"), counts.get("REFERENCE"), stated)

    def _choose(self, blocks: list[_Block]) -> dict[str, _Block]:
        titles = [block.text("TITLE") for block in blocks]
        numbers = [str(number) for number in range(1, len(blocks) + 1)]
        names = titles if all(titles) and len(set(titles)) == len(titles) else numbers
        if self.variable is not None:
            keys = numbers if str(self.variable) in numbers else names
            if str(self.variable) not in keys:
                choices = listing(map(" ".join, zip(numbers, map(repr, titles), strict=True)), 30)
                raise InputError(f"There is no block {self.variable!r}. Choose from: {choices}.")
            return {str(self.variable): blocks[keys.index(str(self.variable))]}
        return dict(zip(names, blocks, strict=True))


def _blocks(text: str) -> list[_Block]:
    """The blocks that hold a spectrum."""
    blocks: list[_Block] = []
    unfinished: list[_Block] = []
    label = ""
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.partition("$$")[0].strip()
        if line.startswith("##"):
            name, _, value = line[2:].partition("=")
            label = re.sub(r"[-\s_/]", "", name).upper()
            if label == "TITLE":
                blocks.append(_Block())
                unfinished.append(blocks[-1])
            if label == "END":
                del unfinished[-1:]
            elif unfinished:
                unfinished[-1].fields[label] = value.strip()
        elif line and unfinished and label in unfinished[-1].fields:
            if label in _TABLES and not line.startswith("("):
                unfinished[-1].table.append((number, line))
            else:
                unfinished[-1].fields[label] += f"\n{line}"
    if any("NTUPLES" in block.fields for block in blocks):
        raise InputError(
            "JCAMP-DX n-tuples (complex or two-dimensional data) are not supported. Export the "
            "real spectrum as XYDATA."
        )
    if any(block.table or block.number("BLOCKS", 0) >= len(blocks) for block in unfinished) or (
        unfinished and unfinished[-1] is blocks[-1]
    ):
        raise InputError("The file stops before its ##END=, so it is truncated. Export it again.")
    spectra = [block for block in blocks if block.table]
    if not spectra:
        raise InputError(
            "There is no ##XYDATA= or ##XYPOINTS= table under a ##TITLE=. Export the full "
            "spectrum rather than a table of peaks."
        )
    if others := [b for b in blocks if not b.table and b.text("DATATYPE") != "LINK"]:
        titles = listing(quoted(block.text("TITLE")) for block in others)
        note(f"Left out the blocks that hold no spectrum: {titles}.")
    return spectra


def _ocean_readings(blocks: list[_Block]) -> dict[str, _Block]:
    """Ocean Optics' PROCESSED block, and then any DARK and REFERENCE; of other files, nothing."""
    titles = [" ".join(block.text("TITLE").split()) for block in blocks]
    matches = [re.search("(DARK|REFERENCE) SPECTRUM$", title) for title in titles]
    names = ["PROCESSED", *(match[1] for match in matches if match)]
    if matches[0] or len(set(names)) < len(blocks):
        return {}
    is_processed = titles[0].endswith("PROCESSED SPECTRUM")
    is_signed = titles[-1].startswith("SPECTRASUITE")
    is_ocean = (is_processed or is_signed) if len(blocks) > 1 else (is_processed and is_signed)
    return dict(zip(names, blocks, strict=True)) if is_ocean else {}


def _spectrum(block: _Block) -> Spectra:
    if "++" in block.fields.get("XYDATA", ""):
        count = int(block.number("NPOINTS"))
        axis = np.linspace(block.number("FIRSTX"), block.number("LASTX"), abs(count))
        values = asdf.decode(block.table, count, axis, block.number("XFACTOR", 1))
    else:
        axis, values = _pairs(block.table).T
        asdf.check_count(len(values), int(block.number("NPOINTS", len(values))))
        axis = axis * block.number("XFACTOR", 1)
    unit, quantity = block.text("XUNITS"), block.text("YUNITS")
    return Spectra(
        values[np.newaxis] * block.number("YFACTOR", 1),
        axis + _reference_shift(block, axis),
        axis_name=_UNITS.get(unit.upper(), unit),
        axis_unit=unit.lower(),
        value_unit=_QUANTITIES.get(quantity.upper(), quantity.lower()),
    )


def _reference_shift(block: _Block, axis: np.ndarray) -> float:
    """What moves an NMR axis so that the reference's point lies at its chemical shift."""
    reference = " ".join(block.fields.get(".SHIFTREFERENCE", "").split())
    if not reference:
        return 0.0
    # The fields are the kind, the compound, the point from 1 (0 in some programs), and the ppm.
    match = re.search(r", ?(\d+\.?\d*) ?, ?([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\.? ?\)?$", reference)
    unit = block.text("XUNITS").upper()
    per_ppm = block.number(".OBSERVEFREQUENCY", 0) if unit == "HZ" else float(unit == "PPM")
    if not match or not per_ppm or float(match[1]) > len(axis):
        note(
            f"##.SHIFT REFERENCE= {quoted(reference)} is not applied. It needs a point of the "
            f"spectrum, its shift, and an axis in ppm, or in Hz with ##.OBSERVE FREQUENCY=."
        )
        return 0.0
    position = np.interp(float(match[1]), np.arange(len(axis)) + 1, axis)
    return float(match[2]) * per_ppm - float(position)


def _pairs(lines: list[tuple[int, str]]) -> np.ndarray:
    pairs = []
    for number, line in lines:
        # Ocean Optics follows the locale: "176,36, 32822,795".
        if re.fullmatch(r"-?\d+,\d+, +-?\d+,\d+", line):
            line = re.sub(r",(?=\d)", ".", line)
        cells = re.findall(r"[^\s,;]+", line.replace("?", "nan"))
        try:
            pairs += [(float(x), float(y)) for x, y in zip(cells[::2], cells[1::2], strict=True)]
        except ValueError:
            raise InputError(
                f"Line {number}, {quoted(line)}, is not pairs of x and y. Correct it."
            ) from None
    return np.array(pairs).reshape(-1, 2)
