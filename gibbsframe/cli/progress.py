"""Shows that a run is alive: a notice while kernels compile, and a bar on a terminal."""

import contextlib
import mmap
import sys
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

from gibbsframe.cli import terminal


class _CompileNotice(event.Listener):
    def __init__(self) -> None:
        # In shared memory, so that forked workers do not each say it.
        self._is_said = mmap.mmap(-1, 1)

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        # numba's own helpers and a plugin's may compile in every run, and take little time.
        if self._is_said[0] or not kernel.py_func.__module__.startswith("gibbsframe."):
            return
        self._is_said[0] = 1
        outlook = (
            "This happens one time only for each kind of model."
            if kernel.stats.cache_path
            else "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder."
        )
        terminal.tell(f"Compiling the samplers, which can take a minute. {outlook}")

    def on_end(self, ended: Any) -> None:
        pass


def compile_notice(quiet: bool) -> contextlib.AbstractContextManager[Any]:
    if quiet:
        return contextlib.nullcontext()
    return event.install_listener("numba:compile", _CompileNotice())


@contextlib.contextmanager
def progress_bar(quiet: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function to serve as `Run.progress`."""
    if quiet or not terminal.is_terminal(sys.stderr):
        yield lambda stage, done, total: None
        return
    from rich import progress
    from rich.console import Console

    # No refresh thread: a worker forked while it held a lock would hang.
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=None)

    def show(stage: str, done: int, total: int) -> None:
        bar.update(task, description=stage, completed=done, total=total)
        bar.tasks[0].finished_time = None  # the clock runs on into the next stage
        bar.start()
        bar.refresh()

    try:
        yield show
    finally:
        bar.stop()
