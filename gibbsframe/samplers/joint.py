"""The base of moves that change several blocks together, which plain Gibbs never does."""

from collections.abc import Mapping

import attrs

from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.samplers.block import Block


@attrs.frozen
class JointMove(ConditionalSampler):
    """A model fills in `blocks`, by role, for any sampler that has a field of that name."""

    blocks: Mapping[str, Block] = attrs.field(factory=dict, kw_only=True, repr=False)

    @property
    def reads(self) -> tuple[str, ...]:
        return ("source_likelihood", "abundance_likelihood")

    @property
    def writes(self) -> tuple[str, ...]:
        names = [self.blocks[role].variable for role in ("source", "abundance") if self.blocks]
        if self.blocks and self.blocks["source"]._layout.background_basis is not None:
            names.append("background_weights")
        return tuple(names)
