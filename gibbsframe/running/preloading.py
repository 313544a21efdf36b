"""Loads a run's kernels before its workers are forked, so that they inherit them."""

import contextlib
import functools

import attrs

from gibbsframe.core.errors import SamplingError
from gibbsframe.core.schedule import Step
from gibbsframe.kernels.lacking import without_compiling
from gibbsframe.model.posterior import Posterior
from gibbsframe.running.chain import Batch, advance, engine_for
from gibbsframe.running.errands import errands
from gibbsframe.running.recording import Recorder
from gibbsframe.running.workers import carry_on


def preload(shared: tuple[Posterior, Recorder], batch: Batch, jobs: int | None) -> None:
    """By sweeps of the batch's chain that are thrown away.

    numba compiles on one core. So if the cache lacks a kernel, the steps are first tried in
    several processes, which leave there what they compile.
    """
    batch = Batch(attrs.evolve(batch.chain, done=0), batch.label, 1, warmup=1)
    with without_compiling() as lacking:
        _sweep(shared, batch)
    if lacking:
        posterior = shared[0]
        trials = [functools.partial(_try, posterior, batch, s) for s in posterior.schedule.steps]
        with errands(trials, jobs) as wait:
            wait()
        _sweep(shared, batch)


def _sweep(shared: tuple[Posterior, Recorder], batch: Batch) -> None:
    with contextlib.suppress(SamplingError):  # the real run will say where it belongs
        chain = advance(shared, batch, carry_on)[0]
        advance(shared, Batch(chain, batch.label, 1), carry_on)


def _try(posterior: Posterior, batch: Batch, step: Step) -> None:
    engine = engine_for(posterior, batch)
    with contextlib.suppress(SamplingError):
        for progress in (0.0, 1.0):
            engine._runner.run([step], engine.state, engine.rng, progress)
