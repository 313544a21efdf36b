"""Runs any schedule on any state, and keeps what its steps learn from changing after warm-up."""

import copy
import numbers
import pickle
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError, SamplingError
from gibbsframe.core.schedule import Schedule, Step
from gibbsframe.core.state import State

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


@attrs.define
class StepRunner:
    """Runs steps, and keeps their tuning and the sums and counts of their figures.

    A step leaves `idle` once it has changed a value. `audit` is handed the variables after each
    step, and names any constraint that they break.
    """

    label: str
    tuning: dict[str, dict[str, Any]] = attrs.field(factory=dict)
    totals: dict[str, dict[str, list[float]]] = attrs.field(factory=dict)
    sweeps: int = 0
    idle: set[str] = attrs.field(factory=set)
    audit: Callable[[Mapping[str, np.ndarray]], str | None] | None = None

    def run(
        self, steps: Iterable[Step], state: State, rng: np.random.Generator, progress: float
    ) -> None:
        """One sweep; `progress` is that of the warm-up."""
        self.sweeps += 1
        state.warmup_progress = progress
        warming_up = progress < 1.0
        for step in steps:
            if type(step) is not Step:
                raise InputError(
                    f"A schedule's sweep must give members of its `steps`, not {step!r}."
                )
            sampler = step.sampler
            state.tuning = memory = self._memory(step.name, warming_up)
            before = [state[name] for name in step.writes] if step.name in self.idle else None
            state._writable = step.writes
            try:
                for _ in range(step.repeats):
                    figures = sampler.update(state, rng)
                    if warming_up:
                        freeze_arrays(state.tuning)
                    elif figures:
                        self._tally(step.name, figures)
                if warming_up:
                    self.tuning[step.name] = state.tuning
                elif state.tuning is not memory or (memory.editable and memory.was_edited()):
                    raise TypeError(REFUSAL)
            except Exception as error:
                raise SamplingError(
                    f"The sampler {registry.name_of(sampler)!r} of the step {step.name!r} failed "
                    f"in {self.label}, sweep {self.sweeps}: {type(error).__name__}: {error}"
                ) from error
            finally:
                state._writable = state._dependents
            if self.audit and (broken := self.audit(state.variables)):
                raise SamplingError(
                    f"The sampler {registry.name_of(sampler)!r} of the step {step.name!r} broke a "
                    f"constraint in {self.label}, sweep {self.sweeps}: {broken}."
                )
            if before and any(map(_has_changed, before, map(state.__getitem__, step.writes))):
                self.idle.remove(step.name)

    def _memory(self, name: str, warming_up: bool) -> Any:
        memory = self.tuning.get(name)
        if memory is None or (type(memory) is SettledTuning) == warming_up:
            memory = self.tuning[name] = (dict if warming_up else SettledTuning)(memory or {})
        return memory

    def _tally(self, step: str, figures: Mapping[str, float]) -> None:
        totals = self.totals.setdefault(step, {})
        for name, value in figures.items():
            total = totals.setdefault(name, [0.0, 0.0])
            total[0] += float(value)
            total[1] += 1


@attrs.define
class Engine:
    """One chain: a schedule, a state and a generator.

    It refuses, before the first sweep, a variable that no step updates and a name that a step
    needs but the state lacks.
    """

    schedule: Schedule
    state: State
    rng: np.random.Generator
    _runner: StepRunner = attrs.field(factory=lambda: StepRunner("chain 1"), init=False)

    def __attrs_post_init__(self) -> None:
        for step in self.schedule.steps:
            check_step(step, self.state)
        written = {name for step in self.schedule.steps for name in step.writes}
        if idle := [name for name in self.state.variables if name not in written]:
            raise InputError(
                f"No step updates {', '.join(map(repr, idle))}. Add a sampler that writes it, or "
                f"make it a constant."
            )

    @property
    def figures(self) -> dict[str, dict[str, float]]:
        """Means of what each step has reported outside warm-up."""
        return {
            step: {name: total / count for name, (total, count) in totals.items()}
            for step, totals in self._runner.totals.items()
        }

    def run(self, draws: int, warmup: int = 0) -> dict[str, np.ndarray]:
        """Warm up, then return each variable's draws, stacked on a new first axis."""
        for sweep in range(warmup):
            self.sweep(sweep / warmup)
        trace = []
        for _ in range(draws):
            self.sweep()
            trace.append(self.state.variables)
        return {name: np.array([draw[name] for draw in trace]) for name in self.state.variables}

    def sweep(self, warmup_progress: float = 1.0) -> None:
        """Run one sweep; a `warmup_progress` below 1 lets the samplers tune themselves."""
        self._runner.run(self.schedule.sweep(self.rng), self.state, self.rng, warmup_progress)


def _has_changed(old: np.ndarray, new: np.ndarray) -> bool:
    return new is not old and not np.array_equal(old, new)


def check_step(step: Step, state: State) -> None:
    """Refuse a step that names values which the state does not provide."""
    reads, writes = step.sampler.reads, step.writes
    if isinstance(reads, str) or isinstance(writes, str) or not writes:
        raise InputError(
            f"The sampler of the step {step.name!r} must give `reads` and `writes` as tuples of "
            f"names, such as writes = ('sources',)."
        )
    variables = state.variables
    missing = [name for name in reads if name not in state]
    missing += [name for name in writes if name not in variables]
    if missing:
        raise InputError(
            f"The step {step.name!r} needs {', '.join(map(repr, missing))}, which nothing provides "
            f"in that role. The variables are: {', '.join(variables)}."
        )
