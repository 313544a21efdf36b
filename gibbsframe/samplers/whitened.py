"""Draws of the abundances, and their scale factors, that are not slowed by similar sources."""

import attrs
import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import lines
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.joint import JointMove


@register("sampler", "whitened")
@attrs.frozen
class WhitenedSampler(JointMove):
    """Truncated normal draws along conjugate directions, under a Dirichlet prior.

    With scale factors it moves scale × abundances as one. Mixtures that have a known value are
    left to the other samplers.
    """

    def __attrs_post_init__(self) -> None:
        block = self.blocks.get("abundance")
        if block and not (block.prior.support == "simplex" and block._has_form):
            raise InputError("The sampler 'whitened' needs a Dirichlet prior on the abundances.")

    @property
    def writes(self) -> tuple[str, ...]:
        return ("abundances", "scale") if "scale" in self.blocks else ("abundances",)

    @property
    def reads(self) -> tuple[str, ...]:
        return ("loadings", "source_products", "mixture_precision")

    def update(self, state: State, rng: np.random.Generator) -> None:
        block, scale = self.blocks["abundance"], self.blocks.get("scale")
        concentration, total_prior = block._form(state)[:, 0], (0.0, 0.0)
        if scale:
            shape, rate, _ = scale._form(state)[0]
            total_prior = (shape - concentration.sum(), rate)
        loadings = state["loadings"]
        movable = (
            np.ones(loadings.shape[1], dtype=bool)
            if block._free is None
            else block._free.all(axis=0)
        )
        likelihood = (*state["source_products"], state["mixture_precision"])
        x = lines.draw_along_lines(
            stream(rng), loadings, *likelihood, concentration - 1.0, total_prior, not scale, movable
        )
        if scale:
            state["scale"] = lines.split_loadings(x)
            if block._free is not None:
                np.copyto(x, block.values(state), where=~movable)  # undoes the rounding
        block.assign(state, x)
