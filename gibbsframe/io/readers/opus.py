"""Bruker OPUS files, through brukeropus."""

import struct
from pathlib import Path

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.parsing.limits import check_block_end
from gibbsframe.io.parsing.messages import import_extra, listing, note, option
from gibbsframe.io.reader import Reader

# Results before the single-channel spectra they were computed from.
_QUANTITIES = {
    "a": "absorbance",
    "t": "transmittance",
    "r": "reflectance",
    "km": "Kubelka-Munk",
    "atr": "ATR units",
    "logr": "absorbance",
    "ra": "intensity",
    "e": "intensity",
    "pas": "photoacoustic",
    "sm": "single beam",
}
_OTHER_QUANTITIES = {"rf": "single beam", "igsm": "interferogram", "igrf": "interferogram"}
_OF_DATA = 0x7F << 10  # the bits of a block's kind that say which data it holds or describes
_UNITS = {"WN": "Wavenumber (1/cm)", "MI": "Wavelength (µm)", "NM": "Wavelength (nm)"}


@register("reader", "opus")
@attrs.frozen(kw_only=True)
class OpusReader(Reader):
    """Bruker OPUS. `variable` picks a block, such as "a" or "sm". Needs the `opus` extra."""

    variable: str | None = None

    def recognizes(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"\n\n\xfe\xfe")

    def read(self, path: Path) -> Spectra:
        library = import_extra("brukeropus", "opus")
        _check_directory(path.read_bytes())
        file = library.read_opus(str(path))
        keys = file.all_data_keys
        if not keys:
            raise InputError("There is no spectrum in this file. Copy or export it again.")
        key = self.variable or next((key for key in _QUANTITIES if key in keys), None)
        if key not in keys:
            wanted = f"block {key!r}" if key else "block of a usual kind"
            raise InputError(
                f"There is no {wanted}. Choose one of the blocks {listing(keys, 30)}, as in "
                f"{option('variable', keys[0])}."
            )
        if not self.variable and (twins := [k for k in keys if k.startswith(f"{key}_")]):
            note(f"Read the block {key!r}; {option('variable', twins[0])} reads another like it.")
        block = getattr(file, str(key))
        values = np.atleast_2d(block.y)
        if values.shape[1] != len(block.x):
            raise InputError(
                f"The header states {len(block.x)} points but the block holds {values.shape[1]}. "
                f"Copy or export the file again."
            )
        quantity = (_QUANTITIES | _OTHER_QUANTITIES).get(str(key).partition("_")[0], "")
        name = _UNITS.get(block.params.dxu, "")
        return Spectra(values, block.x, axis_name=name, value_unit=quantity)


def _check_directory(data: bytes) -> None:
    """The library drops the blocks of a truncated file silently, so another would be read."""
    start, _, count = struct.unpack_from("<III", data, 12)
    for index in range(count):
        kind, words, offset = struct.unpack_from("<III", data, start + 12 * index)
        check_block_end(offset + 4 * words, len(data), bool(kind & _OF_DATA))
