"""Makes Ctrl-C end as a `KeyboardInterrupt`, wherever it falls."""

import _thread
import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any


@contextlib.contextmanager
def reliable_interrupts() -> Iterator[None]:
    """numba drops one that falls in its compiler's callbacks, and makes others into errors."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    is_pressed, report_lost = False, sys.unraisablehook

    def press(_: int, frame: FrameType | None) -> None:
        nonlocal is_pressed
        is_pressed = True
        if not _is_called_by_kernel(frame):
            raise KeyboardInterrupt
        _press_again()

    def repeat(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            _press_again()
        else:
            report_lost(lost)

    signal.signal(signal.SIGINT, press)
    sys.unraisablehook = repeat
    try:
        yield
    except Exception as error:
        if is_pressed and not isinstance(error.__cause__, OSError):  # a failed save must be told
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = report_lost
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_called_by_kernel(frame: FrameType | None) -> bool:
    """Kernels unpickle types as they take their arguments, and crash if that raises."""
    return any(
        outer.f_code.co_name == "_numba_unpickle" for outer, _ in traceback.walk_stack(frame)
    )


def _press_again() -> None:
    threading.Timer(0.02, _thread.interrupt_main).start()
