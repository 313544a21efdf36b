"""Thermo OMNIC files, through spectrochempy-omnic."""

import struct
from pathlib import Path

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.parsing.limits import check_block_end
from gibbsframe.io.parsing.messages import import_extra
from gibbsframe.io.reader import Reader

_HEADER, _INTENSITIES = 2, 3


@register("reader", "omnic")
@attrs.frozen
class OmnicReader(Reader):
    """OMNIC spectra (.spa) and groups (.spg). Needs the `omnic` extra."""

    suffixes = (".spa", ".spg")

    def recognizes(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"Spectral Data File")

    def read(self, path: Path) -> Spectra:
        library = import_extra("spectrochempy_omnic", "omnic")
        data = path.read_bytes()
        if not self.recognizes(path, data):
            raise InputError("This is not an OMNIC spectrum or group. Export it as CSV.")
        is_group = _count_spectra(data) > 1 or path.suffix.lower() == ".spg"
        # Given bytes rather than a name, the library cannot mistake the name for an address.
        file = library.OMNICReader(data, suffix=".spg" if is_group else ".spa")
        if file.data.shape[1] != len(file.x):
            raise InputError(
                f"The header states {len(file.x)} points but the file holds "
                f"{file.data.shape[1]}. Copy or export it again."
            )
        name = file.x_title.capitalize() + (f" ({file.x_units})" if file.x_units else "")
        labels = file.y_labels[1] if is_group else None
        return Spectra(
            file.data,
            file.x,
            labels,
            axis_name=name.replace("cm^-1", "1/cm"),
            value_unit=_value_unit(file.title, file.units),
        )


def _value_unit(title: str, units: str | None) -> str:
    if title == "intensity":  # the library's word for any code that it does not know
        return ""
    return f"{title} (%)" if units == "percent" else title


def _count_spectra(data: bytes) -> int:
    """Walks the directory, so that a truncated file is refused before the library trusts it."""
    (count,) = struct.unpack_from("<H", data, 294)
    entries = [struct.unpack_from("<BxII", data, 304 + 16 * index) for index in range(count)]
    for kind, offset, length in entries:
        check_block_end(offset + length, len(data), kind in (_HEADER, _INTENSITIES))
    if not (spectra := sum(entry[0] == _INTENSITIES for entry in entries)):
        raise InputError("There is no spectrum in this file. Copy or export it again.")
    return spectra
