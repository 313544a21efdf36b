"""How reading speaks: errors that name the file and the option, and notes on what was left out."""

import contextlib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from gibbsframe.core.errors import InputError

_MOST_NOTES = 8
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_prefix: ContextVar[str] = ContextVar("prefix", default="")


def option(name: str, value: object = None) -> str:
    """An option as both the command line and Python spell it."""
    flag = name.replace("_", "-")
    if value is None:
        return f"--{flag} ({name}=)"
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag} ({name}={value})"
    return f'--{flag} {value} ({name}="{value}")'


def listing(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def note(message: str) -> None:
    """Tell the user of something left out or guessed."""
    notes = _notes.get()
    if notes is None:
        warnings.warn(message, stacklevel=2)
    else:
        notes.append(_prefix.get() + message)


@contextlib.contextmanager
def collecting_notes() -> Iterator[None]:
    """Hold notes back until reading succeeds, so that a failure gives one message."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES} more notes on these files."]
    for message in notes:
        warnings.warn(message, stacklevel=4)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the path before every note and error, and turn any failure into an `InputError`."""
    token = _prefix.set(f"{path}: ")
    try:
        yield
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its rights.") from error
    except MemoryError as error:
        raise InputError(
            f"{path}: The file is damaged or too large for the memory. Export a part of it."
        ) from error
    except Exception as error:  # vendor libraries raise anything at all on a damaged file
        raise InputError(
            f"{path}: The file is damaged, truncated or in another format "
            f"({type(error).__name__}: {error}). Export it again, or name its format with "
            f"{option('format')}."
        ) from error
    finally:
        _prefix.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This format needs an optional package ({error}). Install it with: "
            f'pip install "gibbsframe[{extra}]"'
        ) from error
