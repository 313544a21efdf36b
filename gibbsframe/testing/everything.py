"""One call for all the checks that fit a component."""

from collections.abc import Mapping
from typing import Any

import attrs

from gibbsframe.core import registry
from gibbsframe.core.prior import Prior
from gibbsframe.model.model import Model
from gibbsframe.model.part import Part
from gibbsframe.model.wrappers import unwrapped
from gibbsframe.testing.acceptance import acceptance_report
from gibbsframe.testing.constraints import check_constraints
from gibbsframe.testing.density import density_report
from gibbsframe.testing.hooks import hooks_report
from gibbsframe.testing.invariance import check_invariance
from gibbsframe.testing.own_model import LogDensity, Simulate
from gibbsframe.testing.priors import prior_report
from gibbsframe.testing.report import Report, renamed, skipped, warn_if_empty
from gibbsframe.testing.subject import Subject, instances, subject_of


def check(
    component: Any,
    *,
    model: Model | None = None,
    step: str | None = None,
    missing: bool = False,
    shape: tuple[int, ...] | None = None,
    simulate: Simulate | None = None,
    log_density: LogDensity | None = None,
    supports: Mapping[str, str] | None = None,
    seed: int = 0,
) -> Report:
    """Apply the prior, constraint, density, acceptance and invariance checks, as far as they fit.

    A sampler takes the place of the `step` that writes the same variables, or is added if there
    is none. A prior or a schedule is tested through the whole sweep, and a part in its `clean` and
    `offer` too. The data are 4 mixtures of 8 bands, or have another `shape`, such as (10, 9, 8)
    for an image; `missing` leaves gaps in them.
    """
    report, found = Report(), instances(component)
    for instance in found:
        own = Report()
        if isinstance(instance, Prior):
            own = prior_report(instance, seed, model=model, shape=shape)
        if isinstance(instance, Prior) and instance.support in ("real", "unit"):
            own += skipped("sampling", "it cannot be the prior of the sources or the abundances")
        else:
            given = (model, step, missing, shape, simulate, log_density, supports)
            own += _sampling_report(instance, subject_of(instance, *given), seed)
        report += renamed(own, f" ({type(instance).__name__})") if len(found) > 1 else own
    return warn_if_empty(report)


def _sampling_report(component: Any, subject: Subject, seed: int) -> Report:
    """The exact checks come first, since their failures say the most."""
    report = check_constraints(subject) + density_report(subject, seed)
    names = [step.name for step in subject.steps(subject.bed())]
    brought = names if subject.step or subject.own else _steps_brought(component, subject)
    for name in brought:
        report += acceptance_report(attrs.evolve(subject, step=name), seed)
    if others := [repr(name) for name in names if name not in brought]:
        report += skipped(f"acceptance of {', '.join(others)}", "built in, and not under test")
    if isinstance(component, Part):
        report += hooks_report(component, subject.missing, seed)
    for part in component.parts if isinstance(component, Model) else ():
        if not registry.is_built_in(type(part)):
            hooks = hooks_report(part, subject.missing, seed)
            report += renamed(hooks, f" of {registry.name_of(part)!r}")
    return report + check_invariance(subject, seed=seed)


def _steps_brought(component: Any, subject: Subject) -> list[str]:
    """Those that the component's `samplers` gives, and all whose samplers are not built in."""
    posterior, given = subject.tiny().posterior, set[str]()
    kind = type(unwrapped(component)[0] if isinstance(component, Prior) else component)
    for part in posterior.parts:
        if type(part) is kind:
            given.update(part.samplers(posterior.blocks))
    for block in posterior.blocks.values():
        if type(block.prior) is kind:
            given.update(block.prior.samplers(block))
    return [
        step.name
        for step in posterior.schedule.steps
        if step.name in given or not registry.is_built_in(type(step.sampler))
    ]
