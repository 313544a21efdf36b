"""The step along the ridge: when it walks, and when it makes a Hamiltonian move."""

import functools

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.samplers.joint import JointMove
from gibbsframe.samplers.ridge import walk_tuning
from gibbsframe.samplers.ridge.cell_walk import CellWalk
from gibbsframe.samplers.ridge.hamiltonian import HamiltonianMove
from gibbsframe.samplers.ridge.walk import ShearWalk
from gibbsframe.samplers.tuning import IS_SLOW, is_cooling

# The share of the sweeps of an image with a scale that walk too. There the walk does little, since
# the scales cannot compensate for what it holds back.
_WALKS_OF_A_SCALED_IMAGE = 0.25


@register("sampler", "warped-shear")
@attrs.frozen
class WarpedShear(JointMove):
    """Moves along the ridge by a walk of shears and, where that is slow, by Hamiltonian dynamics.

    Both learn their steps in warm-up; without one it does nothing. `scans` is how often the walk
    tries each direction in a sweep; by default the model's size decides. `hamiltonian`, or `glide`,
    says whether that move comes first, in a model that allows it. By default it does on an image
    with a scale, and in a slow run that it speeds up.
    """

    scans: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.gt(0))
    )
    glide: bool | None = attrs.field(default=None, kw_only=True, metadata={"added_later": True})
    hamiltonian: bool | None = attrs.field(
        default=None, kw_only=True, metadata={"added_later": True}
    )

    @property
    def has_costly_moves(self) -> bool:
        return bool(self.blocks and self._hamiltonian) and self._is_wanted is None

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        if state.warming_up:
            walk_tuning.observe(state, self.blocks)
        if "steps" not in state.tuning or not state.tuning["steps"].size:
            return None
        if self._hamiltonian is None or not self._is_hamiltonian_due(state):
            return self._walk.update(state, rng)
        figures = self._hamiltonian.update(state, rng)
        is_scaled_image = self.blocks.is_image and self.blocks.gamma_scale
        if not is_scaled_image or rng.random() < _WALKS_OF_A_SCALED_IMAGE:
            figures |= self._walk.update(state, rng)
        return figures

    def _written(self) -> tuple[str, ...]:
        return (self._hamiltonian or self._walk).writes

    @functools.cached_property
    def _walk(self) -> ShearWalk:
        kind = ShearWalk if self.blocks.is_gaussian else CellWalk
        return kind(self.scans, blocks=self.blocks)

    @functools.cached_property
    def _hamiltonian(self) -> HamiltonianMove | None:
        if self._is_wanted is False or HamiltonianMove.lacks(self.blocks):
            return None
        return HamiltonianMove(blocks=self.blocks)

    @functools.cached_property
    def _is_wanted(self) -> bool | None:
        """Whether to make the Hamiltonian move; None leaves that to the course of the run."""
        blocks, asked = self.blocks, self.glide if self.hamiltonian is None else self.hamiltonian
        if asked is not None:
            return bool(asked)
        if blocks.is_image and blocks["abundance"].prior.support == "simplex":
            # With no scale the walk does as well, for a quarter of the cost.
            return bool(blocks.intensity)
        return None

    def _is_hamiltonian_due(self, state: State) -> bool:
        if not (self._is_wanted or state.tuning.get(IS_SLOW)):
            return False
        return not is_cooling(state) if state.warming_up else "whitener" in state.tuning
