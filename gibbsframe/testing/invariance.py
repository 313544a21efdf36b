"""The test that steps leave the posterior invariant."""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import stats

from gibbsframe.core.registry import is_built_in
from gibbsframe.core.schedule import Schedule, Step
from gibbsframe.core.state import State
from gibbsframe.model.model import Model
from gibbsframe.samplers.generic.coupled import CoupledSampler
from gibbsframe.samplers.generic.group_slice import GroupSlice
from gibbsframe.testing.own_model import LogDensity, Simulate
from gibbsframe.testing.report import Report, passed
from gibbsframe.testing.subject import Bed, subject_of
from gibbsframe.testing.tiny_model import run_steps
from gibbsframe.testing.verdict import Claims, Rejected, decide, weigh

Sweep = Callable[[np.random.Generator], Iterable[Step]]
_SWEEPS, _ROUNDING = 3, 1e-12
_LEVEL, _SPREAD = ("is too low", "is too high"), ("is too narrowly spread", "is too widely spread")


def check_invariance(
    component: Any,
    *,
    model: Model | None = None,
    step: str | None = None,
    missing: bool = False,
    shape: tuple[int, ...] | None = None,
    simulate: Simulate | None = None,
    log_density: LogDensity | None = None,
    samples: int = 300,
    false_alarm: float = 1e-4,
    seed: int = 0,
) -> Report:
    """Draw variables and data from the model, update the variables, and compare the two.

    The first draw is exactly from the posterior given its data, so the second must be too (Gandy
    and Scott's form of Geweke's test). A failure says what is off, which way, and in which step. A
    correct component fails with a chance below `false_alarm`; more `samples` find smaller errors.

    For a model of your own, give a sampler or a schedule with its steps, and `simulate`, which
    returns a `State` drawn from the joint distribution of its variables and its data. Any
    `log_density` is compared too.
    """
    subject = subject_of(component, model, step, missing, shape, simulate, log_density)
    bed = subject.bed()
    test = functools.partial(_test, bed, samples, false_alarm, np.random.default_rng(seed))
    try:
        return test(subject.step)
    except Rejected as error:
        blame = "" if subject.step else f"\n{_blame(bed.schedule, test)}"
        raise AssertionError(f"{error}{blame}") from None


def _blame(schedule: Schedule, test: Callable[[str], Report]) -> str:
    """The first step that fails by itself. Those that are not built in are the likelier."""
    for step in sorted(schedule.steps, key=lambda step: is_built_in(type(step.sampler))):
        try:
            test(step.name)
        except Rejected as error:
            return f"The steps were then tested singly. {error}"
        except AssertionError:
            continue  # it stood still, which is not what went wrong
    return "No step fails by itself. Suspect the schedule, or give each step= more samples."


def _test(
    bed: Bed, samples: int, false_alarm: float, rng: np.random.Generator, step: str | None
) -> Report:
    whole: Sweep = bed.schedule.sweep
    tested: Sweep = whole if step is None else lambda _: [bed.schedule[step]]
    tuned = _tune(whole, tested, bed.draw, rng)
    what = f"The step {step!r}" if step else "The schedule"
    before: list[dict[str, Any]] = []
    early: list[dict[str, Any]] = []
    after: list[dict[str, Any]] = []

    def gather(count: int) -> Claims:
        for _ in range(count):
            state = bed.draw(rng)
            tuning = tuned(state)
            before.append({**state.variables, **bed.features(state)})
            for sweep in range(_SWEEPS):
                run_steps(tested(rng), state, rng, tuning)
                if sweep == 0:
                    early.append(state.variables)
            # A fresh copy, so that a stale statistic cannot hide its own effect.
            after.append({**state.variables, **bed.features(_refreshed(state))})
        idle = [name for name in state.variables if not has_moved(name)]
        # Standing still is invariant too, but it is never what was meant.
        if len(idle) == len(state.variables) or (idle and step is None):
            raise AssertionError(f"{what} never changed {', '.join(map(repr, idle))}.")
        return _compare(before[-count:], after[-count:])

    def has_moved(name: str) -> bool:
        return any(not np.array_equal(a[name], b[name]) for a, b in zip(before, after, strict=True))

    errors = decide(gather, samples, false_alarm, f"{what} does not leave the posterior invariant")
    stages = (before[:samples], early[:samples], after[:samples])
    shifts = {k: _least_shift(_ranks(k, *stages), errors) for k in filter(has_moved, early[0])}
    return _report(samples, shifts)


def _least_shift(ranks: np.ndarray, errors: float) -> float:
    """How far off, in its own sds, a variable's target must be to give so many standard errors.

    `ranks` are from before the sweeps, after the first and after the last. Only a part of the
    shift shows by then, which is told from how much of the first move is left: with an
    autocorrelation r, that is (1 + r²) / 2.
    """
    first, last = ranks[1:] - ranks[0]
    moved = np.count_nonzero(last.any(axis=1))
    if moved <= errors**2 or not first.any():
        return np.inf
    squares, products = np.sum(first**2, axis=1), np.sum(first * last, axis=1)
    left = products.sum() / squares.sum()
    # Two standard errors more, or a chain that crawls would often pass for one that mixes.
    left += 2.0 * np.linalg.norm(products - left * squares) / squares.sum()
    shown = 1.0 - np.sqrt(max(2.0 * left - 1.0, 0.0)) ** _SWEEPS
    if shown <= 0.0:
        return np.inf
    # The mean size of a Gaussian move is 2 sd √(shown / π), and a shift of one sd adds `shown` sds.
    signal = 0.5 * np.sqrt(np.pi * shown) * np.abs(last).mean()
    noise = np.sqrt(np.mean(last**2, axis=0)).mean() / np.sqrt(len(last))
    # The shift adds to the uncentred variance that it is weighed against.
    return float(errors * noise / signal / np.sqrt(1.0 - errors**2 / moved))


def _report(samples: int, shifts: dict[str, float]) -> Report:
    what = f"{samples} draws from the posterior still follow it"
    if seen := [f"{shift:.2g} sds in {name!r}" for name, shift in shifts.items() if shift < np.inf]:
        what += f", enough to find a shift of about {', '.join(seen)}"
    if slow := [repr(name) for name, shift in shifts.items() if shift == np.inf]:
        what += f". The moves of {', '.join(slow)} are too few or too short to rule out any shift"
    return passed("invariance", what, max(shifts.values()))


def _tune(
    whole: Sweep, tested: Sweep, simulate: Simulate, rng: np.random.Generator
) -> Callable[[State], dict[str, Any]]:
    """Tuning for each replicate. It may see the data, but never the variables under test."""
    state, general = simulate(rng), {}  # type: ignore[var-annotated]
    for sweep in range(80):
        run_steps(whole(rng), state, rng, general, sweep / 80)
    some = (step for _ in range(20) for step in tested(rng))
    is_tuned = any(general.get(step.name) and not _is_slice(step) for step in some)

    def for_data(true: State) -> dict[str, Any]:
        tuning = {name: dict(memory) for name, memory in general.items()}
        if is_tuned:
            other = true.copy()
            for name, value in simulate(rng).variables.items():
                other[name] = value
            for turn in range(4):
                steps = [step for step in whole(rng) if turn == 1 or not _is_slice(step)]
                run_steps(steps, other, rng, tuning, 0.99)
        return tuning

    return for_data


def _is_slice(step: Step) -> bool:
    """Such a step is slow, and moves as far with any tuning, so it needs none for the data."""
    return isinstance(step.sampler, GroupSlice) and not isinstance(step.sampler, CoupledSampler)


def _refreshed(state: State) -> State:
    fresh = state.copy()
    for name in fresh._statistics:
        fresh._values.pop(name, None)
    return fresh


def _ranks(name: str, *stages: list[dict[str, Any]]) -> np.ndarray:
    """As (stage, replicate, entry), between -1/2 and 1/2."""
    values = np.array([[draw[name] for draw in draws] for draws in stages], dtype=float)
    # Ranks would count a change in the last digits in full, and rounding has a direction.
    values = np.where(np.isclose(values[0], values, _ROUNDING, 0.0), values[0], values)
    pooled = values.reshape(len(stages) * len(stages[0]), -1)
    ranks = (stats.rankdata(pooled, axis=0) - 0.5) / len(pooled) - 0.5
    return ranks.reshape(*values.shape[:2], -1)


def _compare(before: list[dict[str, Any]], after: list[dict[str, Any]]) -> Claims:
    """Paired differences of ranks, which are bounded whatever the tails."""
    claims: Claims = {}
    summaries = {}
    for name in before[0]:
        ranks, label = _ranks(name, before, after), name if " " in name else repr(name)
        summaries[label] = ranks.mean(axis=2)
        views = {label: ranks}
        if ranks.shape[2] > 1:
            views |= {
                f"the first entry of {label}": ranks[..., :1],
                f"the last entry of {label}": ranks[..., -1:],
            }
            # Errors that shift all entries together, or pull them apart, show here.
            weigh(
                claims,
                np.diff(ranks.std(axis=2), axis=0)[0],
                f"the contrast within {label}",
                _LEVEL,
            )
        for view, own in views.items():
            weigh(claims, np.diff(own.mean(axis=2), axis=0)[0], view, _LEVEL)
            weigh(claims, np.diff(np.abs(own).mean(axis=2), axis=0)[0], view, _SPREAD)
    for one, other in itertools.combinations([name for name in summaries if " " not in name], 2):
        product = summaries[one] * summaries[other]
        weigh(claims, product[1] - product[0], f"the correlation of {one} and {other}", _LEVEL)
    return claims
