"""How reading speaks: errors that name the file and the option, and notes on what was left out."""

import contextlib
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from gibbsframe.core.errors import InputError, is_out_of_memory
from gibbsframe.core.libraries import how_to_install, import_library

_MOST_NOTES = 8
# Each note, with the files of which it is true.
_notes: ContextVar[dict[str, list[Path]] | None] = ContextVar("notes", default=None)
_file: ContextVar[Path | None] = ContextVar("file", default=None)


def option(name: str, value: object = None) -> str:
    """An option as both the command line and Python spell it."""
    flag = name.replace("_", "-")
    if value is None:
        return f"--{flag} ({name}=)"
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag} ({name}={value})"
    return f'--{flag} {shlex.quote(str(value))} ({name}="{value}")'


def either(name: str, first: object = True, second: object = False) -> str:
    """The two ways to settle a question."""
    return f"Give {option(name, first)} or {option(name, second)}."


def listing(items: Iterable[object], most: int = 8, joint: str = ", ") -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return joint.join(texts[:most]) + rest


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def preview(texts: list[str]) -> str:
    return ", ".join(map(quoted, texts[:3])) + (", ..." if len(texts) > 3 else "")


def note(message: str) -> None:
    """Tell the user of something left out or guessed."""
    notes = _notes.get()
    if notes is None:
        warnings.warn(message, stacklevel=2)
        return
    files = notes.setdefault(message, [])
    if (file := _file.get()) and file not in files[-1:]:
        files.append(file)


@contextlib.contextmanager
def collecting_notes() -> Iterator[None]:
    """Hold notes back until reading succeeds, so that a failure gives one message."""
    held: dict[str, list[Path]] = {}
    token = _notes.set(held)
    try:
        yield
    finally:
        _notes.reset(token)
    notes = [f"{listing(files, 3)}: {text}" if files else text for text, files in held.items()]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES} more notes on these files."]
    for message in notes:
        warnings.warn(message, stacklevel=4)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the path before every note and error, and turn any failure into an `InputError`."""
    token = _file.set(path)
    try:
        yield
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its rights.") from error
    except Exception as error:  # vendor libraries raise anything at all on a damaged file
        if is_out_of_memory(error):
            raise InputError(
                f"{path}: There is not enough memory to read this file. Allow the process more "
                f"(see ulimit -v), or export a part of the data."
            ) from error
        raise InputError(
            f"{path}: The file is in a format that gibbsframe does not read, or is damaged "
            f"({type(error).__name__}: {error}). Export it again, as CSV if need be, or name its "
            f"format with {option('format')}."
        ) from error
    finally:
        _file.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_library(module)
    except ImportError as error:
        if is_out_of_memory(error):
            raise
        raise InputError(
            f"This format needs an optional package ({error}). {how_to_install(extra)}"
        ) from error
