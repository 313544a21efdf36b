"""Makes Ctrl-C end as a `KeyboardInterrupt`, wherever it falls.

Raised in Python code that numba calls, one may be dropped, turned into another error, or crash.
"""

import _thread
import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

_REPEAT_SECONDS = 0.01


class _Handler:
    """Once pressed, Ctrl-C repeats until the guarded code has ended."""

    def __init__(self) -> None:
        self.is_pressed = self.is_over = self._is_repeat = False
        self._ended = threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)

    def __call__(self, _: int, frame: FrameType | None) -> None:
        is_repeat, self._is_repeat = self._is_repeat, False
        if self.is_over:
            return
        if not self.is_pressed:
            self.is_pressed = True
            self._repeater.start()
        # A repeat must not cut short the clean-up after the first, such as saving a checkpoint.
        is_cleaning_up = is_repeat and sys.exception() is not None
        if not is_cleaning_up and not _is_called_by_kernel(frame):
            raise KeyboardInterrupt

    def close(self) -> None:
        self._ended.set()
        if self._repeater.is_alive():
            self._repeater.join()

    def _repeat(self) -> None:
        while not self._ended.wait(_REPEAT_SECONDS):
            self._is_repeat = True
            _thread.interrupt_main()


@contextlib.contextmanager
def reliable_interrupts() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    handler, report_dropped = _Handler(), sys.unraisablehook

    def report_others(dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            report_dropped(dropped)

    signal.signal(signal.SIGINT, handler)
    sys.unraisablehook = report_others
    try:
        yield
    except Exception as error:
        # A checkpoint that could not be saved is still worth its own message.
        if handler.is_pressed and not isinstance(error.__cause__, OSError):
            raise KeyboardInterrupt from error
        raise
    finally:
        handler.is_over = True
        handler.close()
        sys.unraisablehook = report_dropped
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_called_by_kernel(frame: FrameType | None) -> bool:
    """Kernels unpickle types as they take their arguments, and crash if that raises."""
    callers = (caller.f_code.co_name for caller, _ in traceback.walk_stack(frame))
    return "_numba_unpickle" in callers


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C while something is half changed."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is None
    ):
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        signal.raise_signal(signal.SIGINT)
