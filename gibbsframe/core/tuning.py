"""Keeps what a step has learnt from changing after warm-up, which would break invariance."""

import copy
import numbers
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

REFUSAL = "state.tuning may change only while state.warming_up is true"


class SettledTuning(dict[str, Any]):
    """A step's memory after warm-up. It refuses assignments, and can tell an edit in place."""

    def __init__(self, memory: Mapping[str, Any] | None = None) -> None:
        super().__init__(memory or {})
        freeze_arrays(self)
        self.editable = [value for value in self.values() if not _is_fixed(value)]
        self._fingerprints = list(map(_fingerprint, self.editable))

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError(REFUSAL)

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = _refuse

    def setdefault(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else self._refuse()

    def was_edited(self) -> bool:
        return list(map(_fingerprint, self.editable)) != self._fingerprints


def freeze_arrays(memory: Mapping[str, Any]) -> None:
    """Arrays are replaced, never edited, so that copies of a chain can share them."""
    for value in memory.values():
        if isinstance(value, np.ndarray):
            value.setflags(write=False)


def own_copy(memory: Mapping[str, Any]) -> dict[str, Any]:
    """One whose edits reach no other chain."""
    freeze_arrays(memory)  # which they no longer are after a trip to another process
    return {k: value if _is_fixed(value) else copy.deepcopy(value) for k, value in memory.items()}


def _is_fixed(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype != object
    return value is None or isinstance(value, numbers.Number | np.generic | str)


def _fingerprint(value: Any) -> bytes | str:
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):  # such as an object of a local class
        return repr((value, getattr(value, "__dict__", None)))
