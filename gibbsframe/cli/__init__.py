"""The `gibbsframe` command: arguments in, messages out."""

import atexit
import gc
import importlib
import shlex
import sys
import time
from collections.abc import Sequence

from gibbsframe.cli import terminal
from gibbsframe.cli.parser import build_parser
from gibbsframe.core.errors import InputError, SamplingError
from gibbsframe.core.interrupts import reliable_interrupts

__all__ = ["main"]

# Importing, compiling and drawing make many objects, and little garbage that is worth the search.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = build_parser().parse_args(words)
    except SystemExit as stop:
        terminal.flush()
        return int(stop.code or 0)
    args.began = time.perf_counter()
    args.command_line = shlex.join(["gibbsframe", *words])
    if argv is None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # or Python's exit would search all the libraries for garbage
    try:
        with terminal.plain_warnings(), reliable_interrupts():
            # A command's imports wait until here, so that --help is instant.
            importlib.import_module(f"gibbsframe.cli.commands.{args.command}").run(args)
    except (InputError, OSError) as error:
        terminal.tell(f"error: {error}")
        return 2
    except SamplingError as error:
        terminal.tell(f"error: {error}")
        return 1
    except MemoryError:
        terminal.tell("error: Out of memory. Lower --memory or --jobs, or use fewer spectra.")
        return 1
    except KeyboardInterrupt:
        cure = " Repeat the command with --resume to go on." if hasattr(args, "resume") else ""
        terminal.tell(f"Interrupted.{cure}")
        return 130
    return 0
