"""Where tasks run: in this process, on its threads, or on forked copies of it.

A task is `function(shared, argument, check)`. `shared` reaches each worker once.
"""

import contextlib
import ctypes
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from threadpoolctl import threadpool_limits

from gibbsframe.core.errors import SamplingError

Task = Callable[[Any, Any, Callable[[], None]], Any]


class Workers:
    """Runs tasks in the caller's own thread. Subclasses run `width` of them at once."""

    width = 1

    def __init__(self, shared: Any) -> None:
        self._shared = shared
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()

    def submit(self, key: Any, task: Task, argument: Any) -> None:
        future = self._start(task, argument)
        future.add_done_callback(lambda done: self._finished.put((key, done)))

    def next_finished(self) -> tuple[Any, Any]:
        """The key and result of a task, waiting for one if need be."""
        while True:
            # Waking now and then lets Ctrl-C through on every platform.
            with contextlib.suppress(queue.Empty):
                key, future = self._finished.get(timeout=0.2)
                break
            self._while_waiting()
        try:
            return key, future.result()
        except futures.BrokenExecutor as error:
            raise SamplingError(
                "A worker process died. Memory may have run out: try fewer jobs. Or compiled code "
                "in a sampler or a part crashed, as numba's parallel=True does in a forked "
                "process: compile it without that, or run with jobs=1 (--jobs 1)."
            ) from error

    def map(self, task: Task, arguments: Iterator[Any]) -> Iterator[tuple[int, Any]]:
        """Numbered results as they finish, with few arguments in flight at a time."""
        waiting = 0
        for number, argument in enumerate(arguments):
            self.submit(number, task, argument)
            waiting += 1
            if waiting > self.width:
                waiting -= 1
                yield self.next_finished()
        for _ in range(waiting):
            yield self.next_finished()

    def tidy(self) -> None:
        """Give back spare memory, between stages."""

    def close(self) -> None:
        """Call off what is running."""

    def _while_waiting(self) -> None:
        """May warn, or give up."""

    def _start(self, task: Task, argument: Any) -> Any:
        future: futures.Future[Any] = futures.Future()
        future.set_result(task(self._shared, argument, carry_on))
        return future


def carry_on() -> None:
    """The check of a task that is stopped from outside, if at all."""


class Threads(Workers):
    def __init__(self, shared: Any, width: int) -> None:
        super().__init__(shared)
        self.width, self._is_closed = width, False
        self._pool = futures.ThreadPoolExecutor(width)

    def close(self) -> None:
        self._is_closed = True
        self._pool.shutdown(cancel_futures=True)
        self.tidy()

    def tidy(self) -> None:
        # glibc keeps what one thread frees from the others, which adds much to an image's peak.
        if sys.platform == "linux":
            getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)

    def _start(self, task: Task, argument: Any) -> Any:
        return self._pool.submit(task, self._shared, argument, self._check)

    def _check(self) -> None:
        if self._is_closed:
            raise futures.CancelledError


class Forks(Workers):
    """Forked copies inherit the data, the compiled kernels and classes defined in a notebook."""

    def __init__(self, shared: Any, width: int) -> None:
        from gibbsframe.kernels.compilation import compiler_lock

        super().__init__(shared)
        self.width = width
        others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("fork")
        # A copy made in the midst of another thread's compiling would wait for it for ever.
        lock = compiler_lock()
        inheritance = (shared, os.getpid(), lock)
        self._pool = futures.ProcessPoolExecutor(width, context, _adopt, inheritance)
        with lock, warnings.catch_warnings():
            # Forking beside other threads is warned of; the children need no other lock of theirs.
            warnings.filterwarnings("ignore", message=".*fork.*")
            self._pool.submit(carry_on)
        self._children = set(multiprocessing.active_children()) - others
        self._started: list[futures.Future[Any]] = []

    def close(self) -> None:
        if not all(future.done() for future in self._started):
            for child in self._children:
                child.kill()
            # A child killed halfway through a reply would leave the pool waiting for the rest.
            self._pool._result_queue._writer.close()  # type: ignore[attr-defined]
        self._pool.shutdown()

    def _start(self, task: Task, argument: Any) -> Any:
        future = self._pool.submit(_run_inherited, task, argument)
        self._started = [future, *(other for other in self._started if not other.done())]
        return future


_inherited: Any = None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _KEPT_BYTES = -1, -3, 2**24


def _adopt(shared: Any, parent: int, lock: Any) -> None:
    global _inherited
    _inherited = shared
    lock.release()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Or glibc would hand a sweep's temporary arrays back to the system, and fault them in again.
    for setting in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
        getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)(setting, _KEPT_BYTES)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _run_inherited(task: Task, argument: Any) -> Any:
    return task(_inherited, argument, carry_on)


def one_blas_thread() -> Any:
    """BLAS threads would fight the chains, and their number changes the last digits of sums."""
    import scipy.linalg  # noqa: F401  (its BLAS can be limited only once it is loaded)

    return threadpool_limits(1, user_api="blas")
