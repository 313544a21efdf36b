"""Loads the variables of a MATLAB file alike, whichever version wrote it."""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.io.parsing.limits import check_size

_COMPRESSED = 15
_NUMERIC_CLASS = re.compile(rb"double|single|u?int\d+")
# Even an empty item counts against the limit, since cells may refer to it without end.
_ITEM_BYTES = 256


def load_variables(path: Path, max_bytes: int) -> dict[str, Any]:
    """Structs are dicts, struct arrays are lists of them, and cells are arrays of objects.

    Sides of length one are dropped.
    """
    import h5py
    from scipy.io import loadmat

    # The header's version is no guide: HDF5 files may be headed "7.0".
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _Hdf5Loader(max_bytes).load(file)
    check_size(_unpacked_size(path), max_bytes)
    with path.open("rb") as file:
        variables = loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


class _Hdf5Loader:
    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._loaded = 0

    def load(self, item: Any) -> Any:
        """None for whatever is not a struct, a cell, text or numbers, or lies in another file."""
        import h5py

        self._loaded += _ITEM_BYTES + getattr(item, "nbytes", 0)
        check_size(self._loaded, self._max_bytes)
        if isinstance(item, h5py.Group):
            own = [key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink)]
            fields = {key: self.load(item[key]) for key in own if not key.startswith("#")}
            if not fields or not all(_is_field_of_many(item[key]) for key in fields):
                return fields
            elements = zip(*(field.flat for field in fields.values()), strict=True)
            return [dict(zip(fields, element, strict=True)) for element in elements]
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return None
        if item.attrs.get("MATLAB_empty"):
            return np.array([])
        kind = bytes(np.bytes_(item.attrs.get("MATLAB_class", b"")))
        array = np.asarray(item).T  # MATLAB stores its dimensions in reverse
        if kind == b"cell" or _is_field_of_many(item):
            cells = np.empty(array.shape, object)
            for index, reference in np.ndenumerate(array):
                cells[index] = self.load(item.file[reference])
            return cells.squeeze()
        if kind == b"char":
            lines = ["".join(map(chr, line.ravel())) for line in np.atleast_2d(array)]
            return lines[0] if len(lines) == 1 else np.array(lines)
        return array.squeeze() if _NUMERIC_CLASS.fullmatch(kind) else None


def _is_field_of_many(item: Any) -> bool:
    """A field of a struct array refers to its value in each element, and has no class itself."""
    return getattr(item, "dtype", None) == np.dtype(object) and "MATLAB_class" not in item.attrs


def _unpacked_size(path: Path) -> int:
    """Each compressed variable states its full size in its first eight bytes."""
    total = size = path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            if end > size:
                raise InputError("The file is truncated. Save it again.")
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                total += struct.unpack(f"{order}II", inner)[1] - length
            file.seek(end)
    return total
