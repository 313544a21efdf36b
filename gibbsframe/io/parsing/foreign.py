"""Names the formats that are not read, so that a sound file is never called damaged."""

import re
import zipfile
from pathlib import Path

# What each starts with, and the suffixes of the formats that we do read from such a container.
_FORMATS: dict[str, tuple[bytes, tuple[str, ...]]] = {
    "an OLE document, such as xls, Shimadzu spc or JASCO jws": (rb"\xd0\xcf\x11\xe0", ()),
    "a binary PerkinElmer file": (rb"PEPE", ()),
    "an OMNIC series": (rb"Spectral Exte File", ()),
    "a WITec project": (rb"WIT_(PR|DA)", ()),
    "a binary LabSpec file": (rb".{0,4}(NGSNextGen|LabSpec6)", ()),
    "a FITS file": (rb"SIMPLE  =", ()),
    "an HDF5 or netCDF file": (rb"\x89HDF|CDF[\x01\x02]", (".mat", ".hspy", ".emd")),
    "a Parquet or Arrow file": (rb"PAR1\x15|ARROW1\0", ()),
    "an SQLite database": (rb"SQLite format", ()),
    "a PDF document": (rb"%PDF-", ()),
    "a picture": (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", ()),
    "a compressed archive": (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a", (".elid",)),
    "a zip archive, such as ods or ProcSpec": (rb"PK\x03\x04", (".npz",)),
    "an XML or HTML document": (rb"(?i)\s*<(\?xml|!doctype|html)", (".tvf", ".spx")),
    "a JSON document": (rb'[\s\[]*\{\s*"', ()),
    "a Git LFS pointer to a file that was not fetched": (rb"version https://git-lfs", ()),
}


def foreign_format(path: Path, head: bytes) -> str | None:
    """What the file is, if it is of a familiar kind that no reader takes."""
    head = head.removeprefix(b"\xef\xbb\xbf")
    if head.startswith(b"PK") and not zipfile.is_zipfile(path):
        return None  # perhaps a workbook that was cut short
    for name, (start, ours) in _FORMATS.items():
        if re.match(start, head) and path.suffix.lower() not in ours:
            return name
    return None
