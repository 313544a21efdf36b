"""Lets the steps of one analysis share what they work out from the same data."""

import contextlib
import contextvars
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from gibbsframe.data.observations import row_chunks

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_memory: contextvars.ContextVar[dict | None] = contextvars.ContextVar("memory", default=None)


@contextlib.contextmanager
def remembering() -> Iterator[None]:
    """Within this block, a `remembered` function does not repeat its last call."""
    token = _memory.set({})
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """For a function whose value follows from its arguments, and is never changed."""

    @functools.wraps(function)
    def recall(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        if (memory := _memory.get()) is None:
            return function(*arguments, **keywords)
        call = inspect.signature(function).bind(*arguments, **keywords)
        call.apply_defaults()
        key = [_digest(own) for own in call.arguments.values()]
        if function not in memory or memory[function][0] != key:
            memory[function] = key, function(*arguments, **keywords)
        return memory[function][1]

    return recall


def _digest(value: Any) -> Any:
    """Equal tables are often different objects."""
    if not isinstance(value, np.ndarray):
        return value
    digest = hashlib.sha256()
    for rows in row_chunks(value):
        digest.update(np.ascontiguousarray(value[rows]).data)
    return value.shape, value.dtype, digest.digest()
