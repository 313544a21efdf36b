"""Galactic (GRAMS) SPC files."""

import struct
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.units import value_unit_in
from gibbsframe.io.parsing.messages import note, option
from gibbsframe.io.parsing.stacking import stack
from gibbsframe.io.reader import Reader

_HEADER = struct.Struct("<BBxbIddIBB188x30s64xfI192x")
_SUBHEADER = struct.Struct("<xbxxff4xI12x")
_DIRECTORY_ENTRY = struct.Struct("<I8x")
_CURRENT_VERSION = 0x4B
# The bits of the header's flags.
_SHORT, _MULTIPLE, _RANDOM_Z, _UNEVEN_Z = 0x01, 0x04, 0x08, 0x10
_OWN_TITLES, _OWN_AXES, _HAS_AXIS = 0x20, 0x40, 0x80
# In place of an exponent, this marks the values as floats.
_FLOATS = -128
_QUANTITIES = {
    1: "interferogram",
    2: "absorbance",
    3: "Kubelka-Munk",
    4: "counts",
    10: "absorbance",
    12: "intensity",
    13: "intensity",
    128: "transmittance",
    129: "reflectance",
    130: "single beam",
    131: "intensity",
}
_UNITS = {
    1: "Wavenumber (1/cm)",
    2: "Wavelength (µm)",
    3: "Wavelength (nm)",
    4: "Time (s)",
    5: "Time (min)",
    6: "Frequency (Hz)",
    9: "m/z",
    10: "ppm",
    13: "Raman shift (1/cm)",
    14: "Energy (eV)",
}


@attrs.frozen
class _Header:
    flags: int
    version: int
    exponent: int
    points: int  # or, if each spectrum has its own axis, where their directory starts
    first: float
    last: float
    count: int
    axis_code: int
    value_code: int
    titles: bytes
    z_step: float
    planes: int


@register("reader", "spc")
@attrs.frozen(kw_only=True)
class SpcReader(Reader):
    """Galactic SPC, with one spectrum or many."""

    suffixes = (".spc",)

    resample: bool = False
    missing: float | None = None

    def read(self, path: Path) -> Spectra:
        data = path.read_bytes()
        if len(data) > 1 and data[1] != _CURRENT_VERSION:
            raise InputError(
                f"Only the current Galactic SPC form (0x4B) is supported; this file is marked "
                f"0x{data[1]:02X}, an old form or another maker's. Save it again, or export text. "
                f"For EDAX's, give {option('format', 'rosetta')}."
            )
        header = _Header(*_HEADER.unpack(_bytes(data, 0, _HEADER.size)))
        axes, values, starts, ends = zip(*_subfiles(data, header), strict=True)
        if header.flags & _OWN_AXES:
            pairs = enumerate(zip(axes, values, strict=True), 1)
            spectra = stack(
                {str(n): Spectra([y], x) for n, (x, y) in pairs}, self.resample, self.missing
            )
        else:
            spectra = Spectra(np.array(values), axes[0])
        if not header.flags & (_RANDOM_Z | _UNEVEN_Z):
            step = header.z_step or ends[0] - starts[0]
            turns = np.arange(len(values)) % max(1, len(values) // max(1, header.planes))
            starts = starts[0] + step * turns
        labels = [f"{z:.7g}" for z in starts]
        titles = header.titles.decode("cp1252", "replace") if header.flags & _OWN_TITLES else ""
        axis_title, value_title, *_ = [*titles.split("\0"), ""]
        image_shape = _image_shape(len(values), header.planes)
        return attrs.evolve(
            spectra,
            image_shape=image_shape,
            labels=labels if len(set(labels)) == len(values) > 1 and not image_shape else None,
            axis_name=axis_title or _UNITS.get(header.axis_code, ""),
            value_unit=value_unit_in(value_title) or _QUANTITIES.get(header.value_code, ""),
        )


def _image_shape(count: int, planes: int) -> tuple[int, int] | None:
    """In a map, each plane along w is a row of pixels along z."""
    if planes > 1 and count % planes:
        note(f"The {count} spectra do not fill the header's {planes} planes, so they are no image.")
    return (planes, count // planes) if 1 < planes < count and not count % planes else None


def _subfiles(
    data: bytes, header: _Header
) -> Iterator[tuple[np.ndarray, np.ndarray, float, float]]:
    """The axis and the values of each spectrum, and the z at which it starts and ends."""
    position, points, axis = _HEADER.size, header.points, None
    has_own_axes = header.flags & _OWN_AXES
    if header.flags & _HAS_AXIS and not has_own_axes:
        axis = np.frombuffer(_bytes(data, position, 4 * points), "<f4")
        position += axis.nbytes
    for index in range(max(1, header.count)):
        if has_own_axes and header.points and header.flags & _MULTIPLE:
            start = header.points + index * _DIRECTORY_ENTRY.size
            (position,) = _DIRECTORY_ENTRY.unpack(_bytes(data, start, _DIRECTORY_ENTRY.size))
        exponent, z, end, own_points = _SUBHEADER.unpack(_bytes(data, position, _SUBHEADER.size))
        position += _SUBHEADER.size
        if has_own_axes:
            points = own_points or header.points
            axis = np.frombuffer(_bytes(data, position, 4 * points), "<f4")
            position += axis.nbytes
        if not header.flags & _MULTIPLE:  # a subfile's own exponent counts only among several
            exponent = header.exponent
        is_float = _FLOATS in (exponent, header.exponent)
        integers = "<i2" if header.flags & _SHORT else "<i4"
        kind = np.dtype("<f4" if is_float else integers)
        values = np.frombuffer(_bytes(data, position, kind.itemsize * points), kind)
        position += values.nbytes
        if not is_float:
            values = values * 2.0 ** (exponent - 8 * kind.itemsize)
        if axis is None:
            axis = np.linspace(header.first, header.last, points)
        yield axis, values, z, end


def _bytes(data: bytes, start: int, size: int) -> bytes:
    if start + size > len(data):
        raise InputError("The file is truncated or damaged. Copy or export it again.")
    return data[start : start + size]
