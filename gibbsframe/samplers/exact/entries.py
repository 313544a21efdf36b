"""The exact Gibbs draw of non-negative entries."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.prior import provides
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.samplers.entrywise import EntrySampler
from gibbsframe.samplers.target import Target


@register("sampler", "exact")
@attrs.frozen
class ExactSampler(EntrySampler):
    """Draws each entry from its full conditional, with the prior's `draw_conditional`."""

    def draw(
        self,
        rng: np.random.Generator,
        current: np.ndarray,
        mean: np.ndarray,
        precision: np.ndarray,
        arguments: dict[str, Any],
    ) -> np.ndarray:
        return self.block.prior.draw_conditional(rng, mean, precision, **arguments)

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        block = self.block
        # The compiled loop would pass over a subclass's own `draw`.
        if not (
            block.has_natural_form and block.free is None and type(self).draw is ExactSampler.draw
        ):
            return super().update(state, rng)
        assert block.likelihood
        x, natural = block.values(state), block.natural_parameters(state)
        block.assign(state, block.likelihood.draw(rng, state, x, natural))
        return None

    def _objection(self, block: Target) -> str | None:
        if not provides(block.prior, "draw_conditional"):
            return "the prior has no draw_conditional; use the sampler 'slice'"
        return None if draws_rows(block) else super()._objection(block)


def draws_rows(block: Target) -> bool:
    """Whether a coupled prior's own `draw_conditional` can be handed all that it couples."""
    is_gaussian = block.is_gaussian and block.prior.support == "positive"
    return is_gaussian and block.takes_whole_rows and provides(block.prior, "draw_conditional")
