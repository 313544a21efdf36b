"""Everything that changes while a chain runs."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np


@attrs.frozen
class Statistic:
    """A cached function of other values.

    `compute` receives the values named in `depends`, in order, and nothing else, so a statistic
    cannot come to depend on a variable whose changes it does not see.
    """

    depends: Sequence[str]
    compute: Callable[..., Any]


class State:
    """The variables of one chain, with constants and cached statistics under the same roof.

    `state[name]` reads any of the three. Arrays are read-only: a sampler builds a new array and
    assigns it, which is what drops the statistics that depend on it.

    `tuning` is the memory of the step that is running, a dict of arrays or numbers that may
    change during warm-up only, and only by assignment. `warmup_progress` rises from 0 towards 1
    during warm-up and is 1 afterwards.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        constants: Mapping[str, Any] | None = None,
        statistics: Mapping[str, Statistic] | None = None,
    ) -> None:
        self._statistics = dict(statistics or {})
        self._values = {name: _frozen(value) for name, value in (constants or {}).items()}
        for name, value in variables.items():
            if name in self._values or name in self._statistics:
                raise ValueError(f"{name!r} names both a variable and a constant or statistic.")
            self._values[name] = _frozen(np.asarray(value))
        self._dependents = {name: self._find_dependents(name) for name in variables}
        self._writable: Collection[str] = self._dependents
        self.tuning: dict[str, Any] = {}
        self.warmup_progress = 1.0

    @property
    def warming_up(self) -> bool:
        return self.warmup_progress < 1.0

    @property
    def variables(self) -> dict[str, np.ndarray]:
        return {name: self._values[name] for name in self._dependents}

    @property
    def _constants(self) -> dict[str, Any]:
        changing = {*self._dependents, *self._statistics}
        return {name: value for name, value in self._values.items() if name not in changing}

    def copy(self) -> "State":
        """An independent state with the same values; cheap, because arrays are shared."""
        twin = object.__new__(State)
        twin.__dict__.update(self.__dict__)
        twin._values = dict(self._values)
        twin._writable = self._dependents
        twin.tuning = dict(self.tuning)
        return twin

    def adopt(self, trial: "State") -> None:
        """Take over the values of a `copy` that was changed, with the statistics that it has."""
        old, new = self._values, trial._values
        for name in self._dependents:
            if new[name] is not old[name] and name not in self._writable:
                raise ValueError(f"{name!r} is not a variable that may be written here.")
        self._values = dict(new)

    def __repr__(self) -> str:
        return f"State({self.variables})"

    def __contains__(self, name: str) -> bool:
        return name in self._values or name in self._statistics

    def __getitem__(self, name: str) -> Any:
        values = self._values
        if name in values:
            return values[name]
        statistic = self._statistics.get(name)
        if statistic is None:
            known = ", ".join(sorted({*values, *self._statistics}))
            raise KeyError(f"The state has no {name!r}. It has: {known}.")
        value = statistic.compute(*map(self.__getitem__, statistic.depends))
        values[name] = value = _frozen(value)
        return value

    def __setitem__(self, name: str, value: Any) -> None:
        if name not in self._writable or name not in self._dependents:
            allowed = ", ".join(self._writable) or "nothing"
            raise ValueError(f"{name!r} is not a variable that may be written here ({allowed}).")
        values = self._values
        array = np.asarray(value)
        if array.shape != values[name].shape:
            raise ValueError(f"{name!r} has the shape {values[name].shape}, not {array.shape}.")
        # The sum of squares is a quick screen; it can overflow, so the entries have the last word.
        flat = array.ravel("K")
        if not math.isfinite(np.vdot(flat, flat)) and not np.isfinite(array).all():
            raise FloatingPointError(f"the new value of {name!r} is not finite")
        array.setflags(write=False)
        values[name] = array
        for dependent in self._dependents[name]:
            values.pop(dependent, None)

    def _find_dependents(self, name: str) -> tuple[str, ...]:
        found, frontier = {name}, {name}
        while frontier:
            frontier = {
                other
                for other, statistic in self._statistics.items()
                if other not in found and not frontier.isdisjoint(statistic.depends)
            }
            found |= frontier
        return tuple(found - {name})


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            value = value.view()  # leaves the caller's own array writable
            value.setflags(write=False)
    elif isinstance(value, tuple):
        for member in value:
            if isinstance(member, np.ndarray):
                member.setflags(write=False)
    return value
