"""Shows that a run is alive: a notice while kernels compile, and then a bar or some lines."""

import contextlib
import math
import mmap
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

from gibbsframe.cli import terminal

Progress = Callable[[str, int, int], None]

_FIRST_LINE, _LONGEST_SILENCE = 10.0, 120.0  # seconds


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
        terminal.tell(f"Compiling the samplers, which can take half a minute. {outlook}")

    def on_end(self, ended: Any) -> None:
        pass


def compile_notice(quiet: bool) -> contextlib.AbstractContextManager[Any]:
    if quiet:
        return contextlib.nullcontext()
    return event.install_listener("numba:compile", _CompileNotice())


class _Clock:
    """Judges the time that a stage has left by its pace so far."""

    def __init__(self) -> None:
        self._stage, self._began, self._first, self._last = "", 0.0, 0, 0

    def time_left(self, stage: str, done: int, total: int) -> str:
        now = time.monotonic()
        if stage != self._stage or done < self._last:
            self._stage, self._began, self._first = stage, now, done
        self._last = done
        if done == self._first:
            return ""
        seconds = math.ceil((now - self._began) * (total - done) / (done - self._first))
        return f"about {seconds} s left" if seconds < 120 else f"about {seconds / 60:.0f} min left"


def progress_display(quiet: bool) -> contextlib.AbstractContextManager[Progress]:
    """Yields a function to serve as `Run.progress`."""
    if quiet:
        return contextlib.nullcontext(lambda stage, done, total: None)
    return _bar() if terminal.is_terminal(sys.stderr) else contextlib.nullcontext(_lines())


def _lines() -> Progress:
    """For a log, which a long run must not flood."""
    clock, began = _Clock(), time.monotonic()
    due = began + _FIRST_LINE

    def show(stage: str, done: int, total: int) -> None:
        nonlocal due
        left, now = clock.time_left(stage, done, total), time.monotonic()
        if left and now >= due:
            terminal.tell(
                f"After {now - began:.0f} s: {stage}, {done} of {total}, {left} in this stage."
            )
            due = now + min(max(_FIRST_LINE, 0.5 * (now - began)), _LONGEST_SILENCE)

    return show


@contextlib.contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    # No refresh thread: a worker forked while it held a lock would hang.
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=Console(file=sys.stderr),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    task, clock = bar.add_task("", total=None, left=""), _Clock()

    def show(stage: str, done: int, total: int) -> None:
        left = clock.time_left(stage, done, total)
        bar.update(task, description=stage, completed=done, total=total, left=left)
        bar.tasks[0].finished_time = None  # the clock runs on into the next stage
        bar.start()
        bar.refresh()

    try:
        yield show
    finally:
        bar.stop()
