"""The check that samplers keep every variable valid."""

from collections.abc import Mapping
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies as st

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import SUPPORT_LIMITS
from gibbsframe.core.schedule import Step
from gibbsframe.core.state import State
from gibbsframe.model.model import Model
from gibbsframe.testing.own_model import OwnModel, Simulate
from gibbsframe.testing.report import Report, passed, skipped
from gibbsframe.testing.strategies import cases
from gibbsframe.testing.subject import Bed, Subject, subject_of
from gibbsframe.testing.tiny_model import TinyModel, run_steps

_LIMITS = SUPPORT_LIMITS | {"simplex": SUPPORT_LIMITS["positive"]}


def check_constraints(
    component: Any,
    *,
    model: Model | None = None,
    step: str | None = None,
    missing: bool = False,
    simulate: Simulate | None = None,
    supports: Mapping[str, str] | None = None,
    examples: int = 30,
    shrink: bool = False,
) -> Report:
    """On hard states, each step must keep values finite and in their support.

    It must also leave known values alone, and take its randomness from the generator only. With
    `shrink`, a failure is reported for the simplest state that shows it, which can take minutes.

    With `simulate` the states are its own, and `supports` maps variables to "positive", "unit",
    "real" or "simplex" (along the last axis).
    """
    subject = subject_of(component, model, step, missing, None, simulate, None, supports)
    seen = set()

    @hypothesis.settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate, *([hypothesis.Phase.shrink] if shrink else [])],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(_simulated(subject.own) if subject.own else cases(subject))
    def holds(case: tuple[Bed, State]) -> None:
        bed, before = case
        seen.add(b"".join(values.tobytes() for values in before.variables.values()))
        for own in subject.steps(bed):
            _check_step(own, bed, before)

    try:
        holds()
    except Exception as error:
        error.__notes__ = []  # Hypothesis's dump of the whole model would bury the message
        raise
    return _report(subject, len(seen))


def _report(subject: Subject, count: int) -> Report:
    share = 1.0 - 0.5 ** (1.0 / count)
    what = (
        f"values stay valid and repeatable on {count} {'simulated' if subject.own else 'hard'} "
        f"states, enough to find a fault that shows on {share:.0%} of such states"
    )
    report = passed("constraints", what, share)
    if subject.own and not subject.own.supports:
        report += skipped("supports", "none were given, as in supports={'tau': 'positive'}")
    return report


def _simulated(own: OwnModel) -> st.SearchStrategy[tuple[Bed, State]]:
    return st.integers(0, 2**32 - 1).map(lambda seed: (own, own.draw(np.random.default_rng(seed))))


def _check_step(step: Step, bed: Bed, before: State) -> None:
    after, again = before.copy(), before.copy()
    for state in (after, again):
        rng, tuning = np.random.default_rng(0), {}  # type: ignore[var-annotated]
        for progress in (0.0, 0.9, 1.0, 1.0):
            run_steps([step], state, rng, tuning, progress)
            if isinstance(bed, OwnModel):
                problem = _outside(bed.supports, state)
            else:
                problem = _problem(bed, before, state)
            if problem:
                raise AssertionError(f"After the step {step.name!r}, {problem}.")
    for name, values in after.variables.items():
        if not np.array_equal(values, again[name]):
            raise AssertionError(
                f"The step {step.name!r} gave two different {name!r} from one seed. Use "
                f"only the generator that is handed in, and keep nothing on the sampler."
            )


def _outside(supports: Mapping[str, str], state: State) -> str | None:
    for name, support in supports.items():
        if name not in state.variables or support not in _LIMITS:
            raise InputError(
                f"supports maps variables ({', '.join(state.variables)}) to one of "
                f"{', '.join(_LIMITS)}, not {name!r} to {support!r}."
            )
        (low, high), x = _LIMITS[support], state[name]
        if not np.all((x > low) & (x < high)):
            return f"{name!r} runs from {x.min():g} to {x.max():g}, outside ({low:g}, {high:g})"
        if support == "simplex" and np.abs(x.sum(axis=-1) - 1.0).max() > 1e-9:
            return f"the rows of {name!r} sum to {x.sum(axis=-1)}"
    return None


def _problem(tiny: TinyModel, before: State, after: State) -> str | None:
    blocks = tiny.posterior.blocks
    for name, support in blocks.supports.items():
        low, high = _LIMITS[support]
        if not np.all((after[name] > low) & (after[name] < high)):
            span = f"{after[name].min():g} to {after[name].max():g}"
            return f"{name!r} runs from {span}, outside ({low:g}, {high:g}); store zero as 1e-300"
    with np.errstate(all="ignore"):
        if tiny.posterior.noise and not np.isfinite(tiny.posterior.noise.log_prior(after)):
            return "a variable of the noise lies outside its support"
    for block in blocks.values():
        x, old, name = block.values(after), block.values(before), repr(block.variable)
        if block.prior.support == "simplex" and np.abs((x - old).sum(axis=0)).max() > 1e-9:
            return f"the rows of {name} sum to {x.sum(axis=0)}"
        if block.is_derived:
            block.derive(fresh := after.copy(), np.random.default_rng(0))
            if not np.allclose(x, block.values(fresh)):
                return f"{name} no longer follow from their prior"
        elif block.free is not None and (x != old)[~block.free].any():
            return f"a known value of {name} has changed"
    return None
