"""A model that is not about spectra, which its author describes by functions."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.schedule import Schedule
from gibbsframe.core.state import State
from gibbsframe.schedules.scans import SystematicScan

Simulate = Callable[[np.random.Generator], State]
LogDensity = Callable[[State], float]
NEEDS_DENSITY = "it needs the joint density; give log_density= beside simulate="


@attrs.frozen(eq=False)
class OwnModel:
    """It stands in for a `TinyModel`."""

    schedule: Schedule
    simulate: Simulate
    log_density: LogDensity | None = None
    supports: Mapping[str, str] = attrs.field(factory=dict)

    posterior = None

    def draw(self, rng: np.random.Generator) -> State:
        if not isinstance(state := self.simulate(rng), State):
            raise InputError(f"simulate must return a gibbsframe.State, not {state!r}.")
        return state

    def features(self, state: State) -> dict[str, float]:
        return {"the log density": float(self.log_density(state))} if self.log_density else {}


def schedule_of(component: Any, step: str | None) -> tuple[Schedule, str | None]:
    """With the step under test. A lone sampler is the only step of its schedule."""
    if isinstance(component, ConditionalSampler):
        step = step or registry.name_of(component)
        return SystematicScan({step: component}), step
    if not isinstance(component, Schedule) or not component.steps:
        raise InputError(
            f"With simulate=, give a sampler or a schedule with its steps, not {component!r}."
        )
    return component, step and component[step].name
