"""Runs any schedule on the machinery that `unmix` runs on."""

import functools
import numbers
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gibbsframe.analysis.any_model.samples import Samples
from gibbsframe.core.engine import Engine
from gibbsframe.core.errors import InputError
from gibbsframe.core.schedule import Schedule
from gibbsframe.core.state import State
from gibbsframe.model.description import describe_schedule, plain
from gibbsframe.running.budget import Budget
from gibbsframe.running.chain import Chain, generator
from gibbsframe.running.diagnostics import shortfalls
from gibbsframe.running.launch import INTERRUPTED, drive, find_checkpoint, launch
from gibbsframe.running.plan import Plan, Planner
from gibbsframe.running.recording import LOG_POSTERIOR, Recorder
from gibbsframe.running.run import Run, check_settings
from gibbsframe.running.watching import Watch
from gibbsframe.running.workers.local import one_blas_thread
from gibbsframe.schedules.scans import SystematicScan

Start = State | Mapping[str, Any]


@attrs.frozen(eq=False)
class AnyModel:
    """A schedule, with a state whose constants and statistics all chains share."""

    schedule: Schedule
    template: State

    @property
    def size(self) -> int:
        return 0  # its steps may well be Python, which only processes run side by side

    def state(self, variables: Mapping[str, Any], annealing: Sequence[float] = ()) -> State:
        return State(variables, self.template._constants, self.template._statistics)

    def broken_constraint(self, values: Mapping[str, np.ndarray]) -> None:
        """It has none but the shapes and finite values, which a state holds every step to."""


def sample(
    schedule: Schedule | Mapping[str, Any],
    start: Start | Callable[[np.random.Generator], Start],
    *,
    record: Sequence[str] = (),
    run: Run | None = None,
    **settings: Any,
) -> Samples:
    """Run any model in parallel chains, with a warm-up, until they have converged.

    `schedule` has its steps, or is a dict of samplers that run in turn. `start` is a function of a
    `Generator` that gives each chain's first `State`, or just its variables as a dict; with one
    state in its place, all chains begin there. Every variable is recorded, and so are the
    statistics named in `record`. Any field of `Run` but `quick` and `start` can be a keyword.
    """
    check_settings(settings, [name for name in attrs.fields_dict(Run) if name != "start"])
    run, saved = find_checkpoint(attrs.evolve(run or Run(), **settings))
    if run.quick:
        raise InputError("quick=True is for spectra. For a short run, give draws= or max_seconds=.")
    assert run.seed is not None
    budget, rngs = (
        Budget.of(run.max_seconds),
        [generator(run.seed, 0, n) for n in range(run.chains)],
    )
    states = [_as_state(start(rng) if callable(start) else start) for rng in rngs]
    model = _checked(schedule, states)
    recorder = Recorder.for_shapes(_shapes(states[0], record), run.memory)
    chains = [
        Chain(state.variables, dict(rng.bit_generator.state), ancestor=number)
        for number, (state, rng) in enumerate(zip(states, rngs, strict=True))
    ]
    planner, identify = Planner(model, recorder, run), functools.partial(_identity, model, recorder)
    with one_blas_thread():
        driver = launch(run, saved, identify, lambda: Plan.warming(chains, run), lambda _: planner)
        ending = drive(driver, budget)
        if (checks := driver.diagnostics) is None or shortfalls(checks):
            checks = Watch(planner, driver.plan).diagnose()
    if ending == "interrupted":
        warnings.warn(INTERRUPTED, stacklevel=2)
    has_one_start = len({str(plain(state.variables)) for state in states}) == 1
    return Samples._of(planner, driver.plan, checks, ending, budget.cuts, has_one_start)


def _as_state(start: Any) -> State:
    if not isinstance(start, State | Mapping):
        raise InputError(
            f"A start is a State, a dict of variables, or a function of a Generator that returns "
            f"one; not {start!r}."
        )
    state = start if isinstance(start, State) else State(start)
    for name, value in state.variables.items():
        if value.dtype.kind not in "biuf" or not np.isfinite(value).all():
            raise InputError(f"The start of {name!r} must be finite numbers, not {value!r}.")
    return state


def _checked(schedule: Any, states: list[State]) -> AnyModel:
    schedule = SystematicScan(schedule) if isinstance(schedule, Mapping) else schedule
    if not isinstance(schedule, Schedule) or not schedule.steps:
        raise InputError(
            f"Give a schedule with its steps, or a dict of samplers by name; not {schedule!r}."
        )
    Engine(schedule, states[0], generator(0))  # which refuses steps that do not suit the state
    if len({str((_data(own), _shapes(own, ()))) for own in states}) > 1:
        raise InputError(
            "The starts of the chains differ in their constants, or in the shapes of their "
            "variables, so they are not of one model. Draw only the variables' values in `start`."
        )
    return AnyModel(schedule, states[0])


def _shapes(state: State, record: Sequence[str]) -> dict[str, tuple[int, ...]]:
    names = [*state.variables, *([record] if isinstance(record, str) else record)]
    for name in names:
        if name not in state:
            raise InputError(f"Cannot record {name!r}, since the state has no such statistic.")
        if name == LOG_POSTERIOR:
            raise InputError(f"The name {name!r} is taken in a run; give that value another.")
    return {name: np.shape(state[name]) for name in names}


def _data(state: State) -> dict[str, Any]:
    """The constants that can be compared."""
    kinds = numbers.Number | str | np.ndarray | np.generic | list | tuple
    return {name: plain(own) for name, own in state._constants.items() if isinstance(own, kinds)}


def _identity(model: AnyModel, recorder: Recorder) -> dict[str, Any]:
    """A step's density at the start shows a change in data that the state does not hold."""
    densities = (step.sampler.log_density(model.template) for step in model.schedule.steps)
    return {
        "steps": describe_schedule(model.schedule),
        "data": str((_data(model.template), [f"{own or 0.0:.9g}" for own in densities])),
        "variables": str(dict(recorder.draw.shapes)),
    }
