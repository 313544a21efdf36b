"""The paper's schedule."""

import attrs

from gibbsframe.core.registry import register
from gibbsframe.core.schedule import Step
from gibbsframe.samplers.joint import JointMove
from gibbsframe.schedules.systematic import SystematicScan

_FIRST = ("abundances", "noise_scale", "noise_variance", "source_hyperparameters", "sources")


@register("schedule", "paper")
@attrs.frozen
class PaperScan(SystematicScan):
    """Plain Gibbs in the paper's order, with no moves along the ridge. It stalls on clean data."""

    _needs = ("abundances", "scale")

    def _adopt(self, steps: tuple[Step, ...]) -> "PaperScan":
        plain = [step for step in steps if not isinstance(step.sampler, JointMove)]
        plain.sort(key=lambda step: _FIRST.index(step.name) if step.name in _FIRST else len(_FIRST))
        return attrs.evolve(self, steps=plain)
