"""The exact check of a Metropolis or slice step's acceptance ratios.

Together they must equal the change in the joint log density plus the log Jacobian of the move.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import SamplingError
from gibbsframe.core.schedule import Step
from gibbsframe.core.state import State
from gibbsframe.model.model import Model
from gibbsframe.samplers.ridge.rescale import Rescale
from gibbsframe.samplers.ridge.shear import WarpedShear
from gibbsframe.testing.balance import require_balance
from gibbsframe.testing.own_model import NEEDS_DENSITY, LogDensity, Simulate
from gibbsframe.testing.replay import TOLERANCE, Diverged, Replay, right_ratio
from gibbsframe.testing.report import Report, passed, skipped, warn_if_empty
from gibbsframe.testing.subject import Bed, Subject, subject_of
from gibbsframe.testing.tiny_model import run_steps

# The built-in samplers whose proposals are symmetric.
_WALKS = (
    "collapsed-noise",
    "derived-metropolis",
    "derived-slice",
    "group-slice",
    "hyperparameter-slice",
    "mixture-trade",
    "pairwise-slice",
    "rescale",
    "slice",
    "trade",
    "warped-shear",
)
_WARMUP, _TRIES, _EXAMPLES = 24, 15, 4  # sweeps, tries for each example, and examples
_NOISE_SHARES = (0.3, 0.05)
# What `check` spends on a step that may not suit: tries, and the values and decisions of a move.
_UNSURE_TRIES, _MOST_VALUES = 10, 200
_FORM = "`rng.standard_exponential() > -log_ratio`"


def check_acceptance(
    component: Any,
    *,
    model: Model | None = None,
    step: str | None = None,
    missing: bool = False,
    shape: tuple[int, ...] | None = None,
    simulate: Simulate | None = None,
    log_density: LogDensity | None = None,
    examples: int = _EXAMPLES,
    seed: int = 0,
) -> Report:
    """A step's log acceptance ratios must be those of the joint density, Jacobian included.

    It is for proposals whose inverse is as likely as they are: shifts, scalings and shears by a
    symmetric amount, and slice sampling. Each decision must be written as
    `rng.standard_exponential() > -log_ratio`, for one move or an array of them, and that method
    used for nothing else. It finds an error of 0.003 in a ratio.
    """
    subject = subject_of(component, model, step, missing, shape, simulate, log_density)
    if subject.step is None:
        raise TypeError("check_acceptance is for one step: give a sampler, or name it with step=.")
    if not subject.has_density:
        return warn_if_empty(skipped(_name(subject), NEEDS_DENSITY))
    tolerances = []
    for case in itertools.islice(_cases(subject, seed), examples * _TRIES):
        with contextlib.suppress(Diverged):
            if tolerance := _check_one(*case):
                tolerances.append(tolerance)
        if len(tolerances) == examples:
            return _passed(subject, tolerances)
    raise AssertionError(
        f"The step {subject.step!r} made a smooth, one-to-one move in only {len(tolerances)} of "
        f"{examples * _TRIES} tries. If it draws from a conditional, or proposes values that do "
        f"not depend on the present ones, use check_invariance."
    )


def acceptance_report(subject: Subject, seed: int) -> Report:
    """The check of a step that nobody has vouched for. It fails only what it proves wrong."""
    if not subject.has_density:
        return skipped(_name(subject), NEEDS_DENSITY)
    if is_built_in_walk(subject):
        return check_acceptance(subject, seed=seed)
    try:
        with np.errstate(all="ignore"):
            reason = _why_unsuited(subject, seed)
            return skipped(_name(subject), reason) if reason else _on_trial(subject, seed)
    except (SamplingError, Diverged):
        return skipped(_name(subject), "it cannot run with its exponential variates held")


def is_built_in_walk(subject: Subject) -> bool:
    """Whether the step under test is one of ours that `check_acceptance` suits."""
    if subject.step is None:
        return False
    sampler = subject.steps(subject.bed())[0].sampler
    if isinstance(sampler, Rescale) and sampler._rate_prior and not sampler.blocks.background:
        return False  # it then draws its factors exactly
    return any(type(sampler) is registry.registered("sampler")[name] for name in _WALKS)


def _why_unsuited(subject: Subject, seed: int) -> str | None:
    """Most steps show it in a few updates, which spares them the warm-up."""
    bed, rng = subject.bed(), np.random.default_rng(seed)
    step, states = subject.steps(bed)[0], [bed.draw(rng) for _ in range(_UNSURE_TRIES)]
    tuning: dict[str, dict[str, Any]] = {}
    run_steps([step], states[0], rng, tuning, 0.0)
    decisions = max(Replay(step, tuning, n).count_decisions(own) for n, own in enumerate(states))
    if not decisions:
        return f"it makes no decision of the form {_FORM}"
    if max(decisions, sum(states[0][name].size for name in step.writes)) > _MOST_VALUES:
        return "its moves are too large to check quickly; check_acceptance takes the time"
    return None


def _on_trial(subject: Subject, seed: int) -> Report:
    tolerances, doubts = [], 0
    for case in itertools.islice(_cases(subject, seed), _UNSURE_TRIES):
        try:
            if tolerance := _check_one(*case):
                tolerances.append(tolerance)
        except _Mismatch:
            doubts += 1
        if doubts:
            require_balance(*case)
        if len(tolerances) + doubts == _EXAMPLES:
            break
    if doubts:
        return skipped(
            _name(subject),
            "its ratios are not those of a symmetric proposal, which it was not shown to have. "
            "If it has one, or is a slice sampler, run check_acceptance to see the error",
        )
    if not tolerances:
        return skipped(_name(subject), "it made no smooth, one-to-one move")
    return _passed(subject, tolerances)


def _cases(subject: Subject, seed: int) -> Iterator[tuple[Replay, Bed, State]]:
    beds, rng = [subject.bed(share) for share in _NOISE_SHARES], np.random.default_rng(seed)
    for bed in itertools.cycle(beds):
        state, tuning, own = bed.draw(rng), {}, _with_plain_ratios(subject.steps(bed)[0])  # type: ignore[var-annotated]
        for sweep in range(_WARMUP):
            run_steps(bed.schedule.steps, state, rng, tuning, sweep / _WARMUP)
        yield Replay(own, tuning, int(rng.integers(2**32))), bed, state


class _Mismatch(AssertionError):
    """An error, if the proposal is symmetric."""


def _check_one(replay: Replay, bed: Bed, before: State) -> float | None:
    """The tolerance that the ratios met, or None if this move allows no verdict."""
    if (right := right_ratio(replay.moved, replay.step, bed, before)) is None:
        return None
    ratios = replay.log_ratios(before)
    tolerance = TOLERANCE + 1e-5 * np.abs(ratios).sum()
    if abs(ratios.sum() - sum(right)) <= tolerance:
        return float(tolerance)
    found = f"accepted its moves by a log ratio of {ratios.sum():.5g} in all"
    if not ratios.size:
        found = f"moved without any test of the form {_FORM}"
    raise _Mismatch(
        f"The step {replay.step.name!r} {found}, but the right ratio is {sum(right):.5g}"
        f": {right[0]:.5g} from the joint density and {right[1]:.5g} from the Jacobian."
    )


def _name(subject: Subject) -> str:
    return f"acceptance of {subject.step!r}"


def _passed(subject: Subject, tolerances: list[float]) -> Report:
    least = float(np.median(tolerances))
    what = f"the log ratios of {len(tolerances)} of its updates are right to {least:.1g}"
    return passed(_name(subject), f"{what}, given a symmetric proposal", least)


def _with_plain_ratios(step: Step) -> Step:
    """The shear's reflections have no ratio, but use the same gains as its Metropolis steps.

    Its Hamiltonian move is left out too, since that proposal is not symmetric.
    """
    if isinstance(shear := step.sampler, WarpedShear):
        walk = attrs.evolve(shear, scans=shear.scans or 1, hamiltonian=False)
        return attrs.evolve(step, sampler=walk)
    return step
