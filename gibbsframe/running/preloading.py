"""Loads a run's kernels before its workers are forked, so that they inherit them."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from gibbsframe.core.errors import SamplingError
from gibbsframe.core.schedule import Step
from gibbsframe.kernels.lacking import without_compiling
from gibbsframe.running.chain import Batch, Sampled, Shared, advance, engine_for
from gibbsframe.running.workers.local import carry_on
from gibbsframe.running.workers.placement import side_tasks


def preload(shared: Shared, batch: Batch, jobs: int | None) -> None:
    """By sweeps of the batch's chain that are thrown away.

    numba compiles on one core. So if the cache lacks a kernel, the steps are first tried in
    several processes, which leave there what they compile.
    """
    batch = Batch(attrs.evolve(batch.chain, done=0), batch.label, 1, warmup=1)
    with without_compiling() as lacking:
        _sweep(shared, batch)
    if lacking:
        model = shared[0]
        trials = [functools.partial(_try, model, batch, s) for s in model.schedule.steps]
        trials.append(functools.partial(_try_recording, shared, batch))
        with side_tasks(trials, jobs) as wait:
            wait()
        _sweep(shared, batch)


@contextlib.contextmanager
def compiling_aside(trial: Callable[[], object], jobs: int | None) -> Iterator[None]:
    """If the trial needs kernels that the cache lacks, another process compiles them meanwhile."""
    with without_compiling() as lacking:
        trial()
    with side_tasks([trial], jobs) if lacking else contextlib.nullcontext(list) as wait:
        yield
        wait()


def _try_recording(shared: Shared, batch: Batch) -> None:
    """What a sweep needs beside its steps."""
    model, recorder = shared
    state = engine_for(model, batch).state
    views = recorder.draw.unpack(np.zeros(recorder.draw.width))
    recorder.score(state)
    recorder.pack(state, views, views)


def _sweep(shared: Shared, batch: Batch) -> None:
    with contextlib.suppress(SamplingError):  # the real run will say where it belongs
        chain = advance(shared, batch, carry_on)[0]
        advance(shared, Batch(chain, batch.label, 1), carry_on)


def _try(model: Sampled, batch: Batch, step: Step) -> None:
    engine = engine_for(model, batch)
    with contextlib.suppress(SamplingError):
        for progress in (0.0, 1.0):
            engine._runner.run([step], engine.state, engine.rng, progress)
