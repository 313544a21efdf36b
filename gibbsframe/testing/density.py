"""The check of a sampler's conditional density against the joint one."""

from typing import Any

import numpy as np

from gibbsframe.model.model import Model
from gibbsframe.testing.own_model import NEEDS_DENSITY, LogDensity, Simulate
from gibbsframe.testing.report import Report, passed, skipped, warn_if_empty
from gibbsframe.testing.subject import Subject, subject_of
from gibbsframe.testing.tiny_model import run_steps


def check_density(
    component: Any,
    *,
    model: Model | None = None,
    step: str | None = None,
    missing: bool = False,
    simulate: Simulate | None = None,
    log_density: LogDensity | None = None,
    seed: int = 0,
) -> Report:
    """When a step moves, its `log_density` must change by as much as the joint log density.

    The joint comes from the residuals themselves. Steps that give no density are passed over.
    """
    subject = subject_of(component, model, step, missing, None, simulate, log_density)
    return warn_if_empty(density_report(subject, seed))


def density_report(subject: Subject, seed: int) -> Report:
    if not subject.has_density:
        return skipped("density", NEEDS_DENSITY)
    bed, rng = subject.bed(), np.random.default_rng(seed)
    tolerances: dict[str, list[float]] = {}
    for _ in range(20):
        before = bed.draw(rng)
        for own in subject.steps(bed):
            if (start := own.sampler.log_density(before)) is None:
                continue
            after = before.copy()
            run_steps([own], after, rng, {})
            change = (own.sampler.log_density(after) or 0.0) - start
            old, new = bed.features(before), bed.features(after)
            expected = sum(new[term] - old[term] for term in old)
            tolerance = 1e-6 * (1.0 + abs(start) + abs(expected))
            if not abs(change - expected) <= tolerance:
                raise AssertionError(
                    f"When the step {own.name!r} moved {', '.join(own.writes)}, its conditional "
                    f"log density changed by {change:.6g} but the joint one by {expected:.6g}."
                )
            if any(not np.array_equal(before[name], after[name]) for name in own.writes):
                tolerances.setdefault(own.name, []).append(tolerance)
    if not tolerances:
        return skipped("density", "no step both gives a log_density and moved")
    least = max(np.median(own) for own in tolerances.values())
    names = ", ".join(map(repr, tolerances))
    report = passed("density", f"that of {names} changes as the joint does, to {least:.1g}", least)
    if others := [repr(own.name) for own in subject.steps(bed) if own.name not in tolerances]:
        report += skipped(f"density of {', '.join(others)}", "no log_density, or no move")
    return report
