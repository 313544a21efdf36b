"""The flags that say how to read input files, one for each keyword of `read`."""

import argparse
import re
from typing import Any

_KEYWORDS = (
    "format",
    "orientation",
    "axis",
    "labels",
    "variable",
    "decimal",
    "encoding",
    "keep",
    "drop",
    "missing",
    "axis_unit",
    "absorbance",
    "resample",
    "max_bytes",
)


def add_read_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading files", "Needed only where a file is ambiguous; the message then names the flag."
    )
    group.add_argument("--format", metavar="NAME", help="the reader to use, such as table or jcamp")
    group.add_argument(
        "--orientation", choices=("rows", "columns"), help="whether a spectrum is a row or a column"
    )
    group.add_argument(
        "--axis",
        action=argparse.BooleanOptionalAction,
        help="whether the table holds the channel positions, before the first spectrum",
    )
    group.add_argument(
        "--labels",
        action=argparse.BooleanOptionalAction,
        help="whether each spectrum starts with its label, such as a time",
    )
    group.add_argument("--variable", metavar="NAME", help="the array, sheet or block to read")
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,"
    )
    group.add_argument("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    group.add_argument(
        "--keep",
        action="append",
        metavar="NAME",
        help="read a row or column that would be left out, or with 'excluded' the bands that "
        "the file marks as bad; may be repeated",
    )
    group.add_argument(
        "--drop",
        action="append",
        metavar="NAME",
        help="leave out a row or column, named by its heading or as 'column 2'; may be repeated",
    )
    group.add_argument(
        "--missing",
        type=float,
        metavar="CODE",
        help="a number that stands for no value, such as -999; write --missing=-1e34 for a power",
    )
    group.add_argument("--axis-unit", metavar="UNIT", help="such as nm, if the file states none")
    group.add_argument(
        "--absorbance",
        action="store_true",
        default=None,
        help="convert transmittance or reflectance, as a fraction or in percent, to absorbance",
    )
    group.add_argument(
        "--resample",
        action="store_true",
        default=None,
        help="interpolate spectra whose axes differ onto the first one's, standards too",
    )
    group.add_argument(
        "--max-bytes",
        type=_size,
        metavar="SIZE",
        help="the most data to load, such as 500M or 4G (default: 1G)",
    )


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read` whose flags were given."""
    return {name: value for name in _KEYWORDS if (value := getattr(args, name)) is not None}


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:E\d\d?)?) ?([KMGT]?)I?B?", text.upper())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 4G")
    return int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " "))
