"""The default for a prior that couples entries, under Gaussian noise."""

import functools

import attrs
import numpy as np

from gibbsframe.core.prior import provides
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.samplers.any_variable.hamiltonian import Hamiltonian
from gibbsframe.samplers.generic.group_slice import GroupSlice
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.target import Target
from gibbsframe.samplers.tuning import COOLING

# With a shorter step than this, trajectories gain less for their time than slices of one group. The
# more groups there are, the shorter a step is still worth its while.
_LEAST_STEP = 0.03
# The groups that are sliced in a sweep on average, which takes about a fifth of its time.
_SLICED_GROUPS = 0.1


@register("sampler", "hamiltonian-or-group-slice")
@attrs.frozen
class CoupledSampler(GroupSlice):
    """Hamiltonian steps, with now and then slices, which can cross the walls of a density.

    If warm-up finds the density too rough for those steps, it slices in every sweep.
    """

    blocks: Blocks = attrs.field(default=None, kw_only=True, repr=False)

    @staticmethod
    def suits(block: Target) -> bool:
        is_guided = block.role == "source" or provides(block.prior, "gradient")
        return block.is_gaussian and is_guided

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        figures: dict[str, float] = {}
        groups, step = len(self.block.groups), state.tuning.get("step", 0.0)
        is_rough = state.warmup_progress > COOLING and step * groups**0.5 < _LEAST_STEP
        if state.warming_up or not is_rough:
            figures |= self._hamiltonian.update(state, rng) or {}
        if is_sliced := is_rough or rng.random() * groups < _SLICED_GROUPS:
            super().update(state, rng)
        return figures | {"sliced": is_sliced}

    @functools.cached_property
    def _hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.block.variable, blocks=self.blocks)
