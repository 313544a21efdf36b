"""Draws of free amounts that are not slowed by similar sources."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.offsetting import draw_offset_entries
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.target import BlockSampler, Target


@register("sampler", "offsetting")
@attrs.frozen
class OffsettingSampler(BlockSampler):
    """Draws each free amount while those that stand clear of zero keep up the fit."""

    _may_rest = True
    _role = "abundance"  # which its step's name does not say

    def update(self, state: State, rng: np.random.Generator) -> None:
        block = self.block
        x, (gram, projection, weights) = readonly(block.values(state)), block.gaussian(state)
        inverse = np.linalg.inv(gram + (1e-9 * gram.trace() + 1e-100) * np.eye(len(gram)))
        heights = (inverse / np.sqrt(np.abs(np.diag(inverse)))[:, None]) @ projection
        # With few mixtures a pass is cheap next to the rest of a sweep.
        passes = min(max(2000 // x.size, 1), 3)
        fixed = (block.exponents(state), block.free_or_all, heights * np.sqrt(weights), passes)
        block.assign(state, draw_offset_entries(stream(rng), x, gram, projection, weights, *fixed))

    @staticmethod
    def suits(block: Target) -> bool:
        return (
            block.role == "abundance" and block.prior.support == "positive" and block.has_exponents
        )

    def _objection(self, block: Target) -> str | None:
        return None if self.suits(block) else "it needs free amounts with a prior such as 'gamma'"
