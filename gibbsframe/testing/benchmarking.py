"""A fair race between samplers of the same step."""

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from gibbsframe.analysis import simulation
from gibbsframe.analysis.settling import checked_size
from gibbsframe.core import registry
from gibbsframe.core.engine import Engine, StepRunner, check_step
from gibbsframe.core.errors import InputError
from gibbsframe.core.schedule import Schedule, Step
from gibbsframe.core.state import State
from gibbsframe.data.spectra import as_spectra
from gibbsframe.data.subspace import Subspace
from gibbsframe.model.model import Model
from gibbsframe.model.preparation import case_of
from gibbsframe.model.starts import start_from_data
from gibbsframe.model.steps import build_schedule
from gibbsframe.model.wiring import wire
from gibbsframe.schedules.scans import SystematicScan
from gibbsframe.testing.efficiency import Benchmark, Efficiency, effective_shares
from gibbsframe.testing.own_model import OwnModel, Simulate, schedule_of

_MOST_ENTRIES = 300  # that are watched, of each variable
_SETTLING, _UNTIMED, _LEAST_DRAWS = 300, 5, 20  # sweeps


def benchmark(
    samplers: Sequence[Any] | Mapping[str, Any],
    *,
    data: Any = None,
    n_sources: int = 3,
    model: Model | None = None,
    step: str | None = None,
    simulate: Simulate | None = None,
    schedule: Schedule | None = None,
    seeds: int | Sequence[int] = 5,
    draws: int = 400,
    warmup: int = 100,
) -> Benchmark:
    """Effective draws a second of each sampler, alone and in the place of a `step` of the schedule.

    `samplers` are instances, classes or registered names, in a list or by label. For each of the
    `seeds`, a chain of the model's schedule settles on the `data`, by default `gf.simulate(0)`'s.
    From its last state each sampler makes `warmup` sweeps and then `draws` timed ones. Alone, it
    has all other variables held. It is taken to be correct, so `check` it first.

    For a model of your own, the states come from `simulate`. Without its `schedule`, the samplers
    run only alone.
    """
    labelled, seeds = _labelled(samplers), range(seeds) if isinstance(seeds, int) else seeds
    if not seeds or draws < _LEAST_DRAWS or warmup < 0:
        raise InputError(f"Give at least one seed, {_LEAST_DRAWS} draws and 0 sweeps of warmup.")
    if simulate:
        usual, step = schedule_of(schedule or next(iter(labelled.values())), step)
        field = _Field(usual, usual.replace, lambda rng: _simulated(usual, simulate, rng))
    else:
        model = model or Model()
        model = attrs.evolve(model, schedule=schedule or model.schedule)
        field = _spectral(simulation.simulate(0).data if data is None else data, n_sources, model)
    step = step or field.step_for(list(labelled.values()))
    # The usual sampler runs last, only to show how far the values ought to range.
    wholes = [*(field.swapped(step, own) for own in labelled.values()), field.schedule]
    races: list[Sequence[Schedule]] = [[SystematicScan([own[step]]) for own in wholes]]
    races += [wholes] if schedule or not simulate else []
    runs: list[list[list[_Run]]] = [[] for _ in races]
    # Idle threads would spin, and count as CPU time.
    with threadpool_limits(1):
        for seed in seeds:
            *others, state = field.states(np.random.default_rng([seed, 0]))
            watched = _watched(field.schedule[step], state, others)
            for race, done in zip(races, runs, strict=True):
                done.append([_run(own, state, watched, seed, warmup, draws) for own in race])
    alone, *whole = (dict(zip(labelled, _efficiencies(own), strict=False)) for own in runs)
    return Benchmark(step, alone, whole[0] if whole else {})


def _labelled(samplers: Any) -> dict[str, Any]:
    if not isinstance(samplers, Mapping | list | tuple) or not samplers:
        raise InputError(f"Give the samplers as a list, or as a dict by label, not {samplers!r}.")
    if not isinstance(samplers, Mapping):
        labels = [own if isinstance(own, str) else registry.name_of(own) for own in samplers]
        if len(set(labels)) < len(labels):
            raise InputError("Two of the samplers have the same name; give a dict by label.")
        samplers = dict(zip(labels, samplers, strict=True))
    return {str(label): Step(label, own).sampler for label, own in samplers.items()}


@attrs.frozen
class _Field:
    """The usual `schedule`, that with a sampler `swapped` in, and a maker of `states`."""

    schedule: Schedule
    swapped: Callable[[str, Any], Schedule]
    states: Callable[[np.random.Generator], list[State]]

    def step_for(self, samplers: list[Any]) -> str:
        """One in which all of them write the same as it does; of their own kind, if any is."""

        def is_foreign(step: Step) -> bool:
            return not any(isinstance(own, type(step.sampler)) for own in samplers)

        for step in sorted(self.schedule.steps, key=is_foreign):
            with contextlib.suppress(InputError):
                placed = [self.swapped(step.name, own)[step.name] for own in samplers]
                if all(set(own.writes) == set(step.writes) for own in placed):
                    return step.name
        names = ", ".join(step.name for step in self.schedule.steps)
        raise InputError(f"No one step suits all of the samplers. Give step=, one of: {names}.")


def _simulated(schedule: Schedule, simulate: Simulate, rng: np.random.Generator) -> list[State]:
    return [OwnModel(schedule, simulate).draw(rng) for _ in range(5)]


def _spectral(data: Any, n_sources: int, model: Model) -> _Field:
    case = case_of(as_spectra(data), model)
    posterior = wire(model, case, checked_size(n_sources, case, model))
    space = Subspace.of(case._rough_observations(), min(n_sources, posterior.data.shape[0]))

    def states(rng: np.random.Generator) -> list[State]:
        start = posterior.state(start_from_data(posterior, space, rng, 0))
        engine = Engine(posterior.schedule, start.copy(), rng)
        engine.run(0, _SETTLING)
        return [start, engine.state]

    def swapped(step: str, sampler: Any) -> Schedule:
        return build_schedule(posterior, {step: sampler})

    return _Field(posterior.schedule, swapped, states)


def _watched(step: Step, state: State, others: list[State]) -> dict[str, np.ndarray]:
    """Flat places in what the step writes. Entries that are the same in all states are known."""
    places = {}
    for name in step.writes:
        free = np.flatnonzero(np.any([other[name] != state[name] for other in others], axis=0))
        places[name] = free[:: -(-free.size // _MOST_ENTRIES) or 1]
    if not any(own.size for own in places.values()):
        raise InputError(f"Nothing that the step {step.name!r} writes ever varies.")
    return places


@attrs.frozen(eq=False)
class _Run:
    draws: np.ndarray
    seconds: dict[str, float]  # a sweep, by step


def _run(
    schedule: Schedule,
    start: State,
    watched: Mapping[str, np.ndarray],
    seed: int,
    warmup: int,
    draws: int,
) -> _Run:
    state, rng, runner = start.copy(), np.random.default_rng([seed, 1]), StepRunner("the benchmark")
    for step in schedule.steps:
        check_step(step, state)
    # Some code is compiled only once the warm-up has ended.
    for sweep in range(warmup + _UNTIMED):
        runner.run(schedule.sweep(rng), state, rng, sweep / warmup if sweep < warmup else 1.0)
    rows, seconds = [], {step.name: 0.0 for step in schedule.steps}
    for _ in range(draws):
        for step in schedule.sweep(rng):
            begun = time.process_time()
            runner.run([step], state, rng, 1.0)
            seconds[step.name] += (time.process_time() - begun) / draws
        rows.append(np.concatenate([np.take(state[name], own) for name, own in watched.items()]))
    return _Run(np.array(rows, dtype=float), seconds)


def _efficiencies(runs: list[list[_Run]]) -> list[Efficiency]:
    """Of each sampler, from its run under each seed."""
    by_seed = [effective_shares([run.draws for run in own]) for own in runs]
    found = []
    for own, sizes in zip(zip(*runs, strict=True), zip(*by_seed, strict=True), strict=True):
        # A coarse clock may not have ticked at all.
        seconds = np.array([list(run.seconds.values()) for run in own]) + 1e-12
        shares = dict(
            zip(own[0].seconds, (seconds.sum(axis=0) / seconds.sum()).tolist(), strict=True)
        )
        median, worst = np.array([np.quantile(entries, [0.5, 0.0]) for entries in sizes]).T
        found.append(Efficiency(median, worst, seconds.sum(axis=1), shares))
    return found
