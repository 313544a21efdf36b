"""Finds out whether some work needs a kernel that is not on disk, without compiling it."""

import contextlib
import contextvars
from collections.abc import Iterator

_lacking: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("lacking", default=None)


class _NotCached(BaseException):
    """Not an `Exception`, so that nothing on its way takes it for a sampler's failure."""


@contextlib.contextmanager
def without_compiling() -> Iterator[list[str]]:
    """End the block at the first kernel that is not on disk, and put its name in the list."""
    lacking: list[str] = []
    token = _lacking.set(lacking)
    try:
        with contextlib.suppress(_NotCached):
            yield lacking
    finally:
        _lacking.reset(token)


def report_lacking(name: str) -> None:
    if (lacking := _lacking.get()) is not None:
        lacking.append(name)
        raise _NotCached
