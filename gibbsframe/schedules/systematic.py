"""The systematic scan."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.schedule import Schedule, Step


@register("schedule", "systematic")
@attrs.frozen
class SystematicScan(Schedule):
    """Every step once, in order. The default, with moves along the ridge."""

    def sweep(self, rng: np.random.Generator) -> tuple[Step, ...]:
        return self.steps
