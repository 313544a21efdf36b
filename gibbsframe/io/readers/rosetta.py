"""LabSpec XML, TriVista and the files of electron microscopes, through RosettaSciIO."""

import logging
from pathlib import Path
from typing import Any

import attrs

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.data.signals import spectra_fields, spectral_side
from gibbsframe.data.spectra import Spectra
from gibbsframe.io.arrays.bare import check_conversion
from gibbsframe.io.parsing.decoding import head_text
from gibbsframe.io.parsing.limits import MAX_BYTES, check_size
from gibbsframe.io.parsing.messages import import_extra, listing, note, option
from gibbsframe.io.reader import Reader

# The library's module for each suffix. Those that unpickle or evaluate a file's text are left out.
_MODULES = {
    ".tvf": "trivista",
    ".dm3": "digitalmicrograph",
    ".dm4": "digitalmicrograph",
    ".msa": "msa",
    ".emsa": "msa",
    ".bcf": "bruker",
    ".spx": "bruker",
    ".spd": "edax",
    ".emd": "emd",
    ".ser": "tia",
    ".rpl": "ripple",
    ".hspy": "hspy",
    ".elid": "phenom",
}
# These suffixes are shared with other formats, so they need a signature or `format`.
_SHARED = {".xml": "jobinyvon", ".spc": "edax"}


@register("reader", "rosetta")
@attrs.frozen(kw_only=True)
class RosettaReader(Reader):
    """What RosettaSciIO reads. `variable` picks a signal. Needs the `rosetta` extra (GPL)."""

    suffixes = tuple(_MODULES)

    variable: str | int | None = None
    max_bytes: int = MAX_BYTES

    def recognizes(self, path: Path, head: bytes) -> bool:
        return path.suffix.lower() == ".xml" and "<LSX_Data" in head_text(head)

    def read(self, path: Path) -> Spectra:
        modules = _MODULES | _SHARED
        if (name := modules.get(path.suffix.lower())) is None:
            raise InputError(f"This reader needs one of the suffixes {listing(modules, 30)}.")
        check_size(path.stat().st_size, self.max_bytes)
        signal = self._choose(_load(import_extra(f"rsciio.{name}", "rosetta"), path))
        check_conversion(signal["data"], self.max_bytes)
        return Spectra(**spectra_fields(signal))

    def _choose(self, signals: list[dict[str, Any]]) -> dict[str, Any]:
        spectral = [signal for signal in signals if spectral_side(signal) is not None]
        if not spectral:
            raise InputError(
                "There is no spectrum, series or map of spectra here. If it is a stack of "
                "pictures, transpose it in HyperSpy, and pass that signal or save it as hspy."
            )
        titles = [str(own["metadata"].get("General", {}).get("title", "")) for own in spectral]
        numbers = [str(number + 1) for number in range(len(spectral))]
        for keys in (numbers, titles):
            if self.variable is not None and keys.count(str(self.variable)) == 1:
                return spectral[keys.index(str(self.variable))]
        if len(spectral) > 1 or self.variable is not None:
            found = zip(numbers, titles, spectral, strict=True)
            choices = listing((f"{n} {title!r} {own['data'].shape}" for n, title, own in found), 30)
            raise InputError(f"Choose one of the signals {choices}, as in {option('variable', 1)}.")
        if len(signals) > 1:
            note(f"Left out what holds no spectra: {len(signals) - 1} of the file's signals.")
        return spectral[0]


class _AsNotes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if "lumispy" not in record.getMessage():  # which only chooses HyperSpy's class
            note(f"RosettaSciIO says: {record.getMessage()}")


def _load(module: Any, path: Path) -> list[dict[str, Any]]:
    """Lazily where the format allows, so that the size is known before the memory is taken."""
    logger = logging.getLogger("rsciio")
    handlers, logger.handlers = logger.handlers, [_AsNotes(logging.WARNING)]
    # By default the library would straighten the axis of a LabSpec file.
    is_optical = module.__name__.endswith(("jobinyvon", "trivista"))
    options = {"use_uniform_signal_axis": False} if is_optical else {}
    try:
        return module.file_reader(str(path), lazy=True, **options)
    except (NotImplementedError, ValueError):
        return module.file_reader(str(path), **options)
    finally:
        logger.handlers = handlers
