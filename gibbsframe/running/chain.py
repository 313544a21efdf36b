"""A chain at rest, and the one task that moves it: the same on every kind of worker."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from gibbsframe.core.engine import Engine, StepRunner, own_copy
from gibbsframe.core.errors import SamplingError
from gibbsframe.core.schedule import Schedule
from gibbsframe.core.state import State
from gibbsframe.kernels.sums import add_to_moments
from gibbsframe.running.recording import Recorder

# A warm-up scores its chain this often, over its last part.
_SCORE_EVERY, _SCORE_FROM = 5, 0.6


class Sampled(Protocol):
    """All that a run needs of a model."""

    @property
    def schedule(self) -> Schedule: ...

    @property
    def size(self) -> int:
        """How many numbers its data hold, which decides the kind of workers."""

    def state(self, variables: Mapping[str, Any], annealing: Sequence[float] = ()) -> State: ...

    def broken_constraint(self, values: Mapping[str, np.ndarray]) -> str | None:
        """A clause on one that the variables break. They may have leading axes."""


Shared = tuple[Sampled, Recorder]


@attrs.frozen(eq=False)
class Chain:
    """All that a chain needs to go on. `done` counts the sweeps of the current stage.

    `ancestor` is the number of the start that it descends from, and `idle` names the steps that
    have changed nothing in its draws. A checkpoint of format 1 knows neither.
    """

    variables: dict[str, np.ndarray]
    generator: dict[str, Any]
    tuning: dict[str, dict[str, Any]] = attrs.field(factory=dict)
    totals: dict[str, dict[str, list[float]]] = attrs.field(factory=dict)
    sweeps: int = 0
    done: int = 0
    scores: Sequence[float] = ()
    moments: np.ndarray | None = None
    ancestor: int | None = None
    idle: Sequence[str] = ()


@attrs.frozen
class Batch:
    """Some sweeps of one chain, in a warm-up of `warmup` sweeps or, if that is 0, of draws."""

    chain: Chain
    label: str
    sweeps: int
    warmup: int = 0
    annealing: Sequence[float] = ()
    draw_stride: int = 1
    trace_stride: int = 1


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """An independent stream for each purpose."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=purpose)))


def engine_for(model: Sampled, batch: Batch) -> Engine:
    chain = batch.chain
    rng = generator(0)
    rng.bit_generator.state = chain.generator
    state = model.state(chain.variables, batch.annealing)
    engine = Engine(model.schedule, state, rng)
    tuning = {step: own_copy(memory) for step, memory in chain.tuning.items()}
    totals = copy.deepcopy(chain.totals)
    engine._runner = StepRunner(batch.label, tuning, totals, chain.sweeps, set(chain.idle))
    return engine


def advance(
    shared: Shared, batch: Batch, check: Callable[[], None]
) -> tuple[Chain, np.ndarray, np.ndarray]:
    """Run a batch without changing its chain; returns the new chain, its draws and its traces.

    `check` raises if the run has been called off.
    """
    model, recorder = shared
    try:
        chain, draws, traces = _advance(shared, batch, check, engine_for(model, batch))
    except SamplingError:
        _audit(shared, batch, check)  # since the step that fails may be another's victim
        raise
    recorded = [chain.variables, recorder.unpack(draws)] if len(draws) else [chain.variables]
    if broken := next(filter(None, map(model.broken_constraint, recorded)), None):
        _audit(shared, batch, check)
        raise SamplingError(
            f"In {batch.label}, {broken}. A repeat from the same seed did not show it, so some "
            f"sampler has randomness or a memory of its own."
        )
    return chain, draws, traces


def _audit(shared: Shared, batch: Batch, check: Callable[[], None]) -> None:
    """Repeat the sweeps, and look after every step, which is too dear to do always."""
    engine = engine_for(shared[0], batch)
    engine._runner.audit = shared[0].broken_constraint
    _advance(shared, batch, check, engine)


def _advance(
    shared: Shared, batch: Batch, check: Callable[[], None], engine: Engine
) -> tuple[Chain, np.ndarray, np.ndarray]:
    recorder, chain = shared[1], batch.chain
    sweeps = range(chain.done, chain.done + batch.sweeps)
    scores, moments = list(chain.scores), chain.moments
    draws, traces = np.empty((0, recorder.draw.width)), np.empty((0, recorder.trace.width))
    if batch.warmup:
        for sweep in sweeps:
            check()
            engine.sweep(sweep / batch.warmup)
            is_late = sweep + 1 > _SCORE_FROM * batch.warmup
            is_due = is_late and (batch.warmup - 1 - sweep) % _SCORE_EVERY == 0
            if is_due and (score := recorder.score(engine.state)) is not None:
                scores.append(score)
    else:
        moments = np.zeros((2, recorder.draw.width)) if moments is None else moments.copy()
        draws, traces = _record(engine, recorder, batch, moments, check)
    moved = Chain(
        engine.state.variables,
        dict(engine.rng.bit_generator.state),
        {step: dict(memory) for step, memory in engine._runner.tuning.items() if memory},
        engine._runner.totals,
        engine._runner.sweeps,
        sweeps.stop,
        scores,
        moments,
        chain.ancestor,
        sorted(engine._runner.idle),
    )
    return moved, draws, traces


def _record(
    engine: Engine,
    recorder: Recorder,
    batch: Batch,
    moments: np.ndarray,
    check: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    first, stop = batch.chain.done, batch.chain.done + batch.sweeps
    draws, traces = (
        np.empty((-(-stop // stride) + (-first // stride), packing.width))
        for stride, packing in (
            (batch.draw_stride, recorder.draw),
            (batch.trace_stride, recorder.trace),
        )
    )
    row = np.zeros(recorder.draw.width)
    views, means = recorder.draw.unpack(row), recorder.draw.unpack(moments[0])
    free_draws, free_traces = iter(draws), iter(traces)
    for sweep in range(first, stop):
        check()
        engine.sweep()
        recorder.pack(engine.state, views, means)
        add_to_moments(moments, row, sweep + 1)
        if sweep % batch.trace_stride == 0:
            recorder.watch(row, views, next(free_traces))
        if sweep % batch.draw_stride == 0:
            kept = next(free_draws)
            kept[:] = row
            kept[-1] = recorder.log_density(engine.state)
    return draws, traces


def pooled(moments: list[np.ndarray], counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sd of several chains, from the moments of so many draws each."""
    pairs = list(zip(moments, counts, strict=True))
    mean = sum(own[0] * (count / sum(counts)) for own, count in pairs)
    squares = sum(own[1] + count * (own[0] - mean) ** 2 for own, count in pairs)
    return np.asarray(mean), np.sqrt(squares / max(sum(counts) - 1, 1))
