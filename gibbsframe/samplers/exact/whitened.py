"""Draws of the abundances that are not slowed by similar sources."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import lines
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.offsetting import draw_offset_entries
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.variable import SUPPLIES_SOURCES

_TRIALS = 12


@register("sampler", "whitened")
@attrs.frozen
class WhitenedSampler(JointMove):
    """Truncated normal draws along conjugate directions, under a Dirichlet prior.

    With scale factors it moves scale × abundances as one. Mixtures that have a known value are
    left to the other samplers.
    """

    may_stand_still = needs_gaussian = True

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        is_dirichlet = (
            blocks["abundance"].prior.support == "simplex" and blocks["abundance"].has_natural_form
        )
        return None if is_dirichlet else "a Dirichlet prior on the abundances"

    def _written(self) -> tuple[str, ...]:
        return (
            ("abundances", self.blocks.gamma_scale.variable)
            if self.blocks.gamma_scale
            else ("abundances",)
        )

    def update(self, state: State, rng: np.random.Generator) -> None:
        block, scale = self.blocks["abundance"], self.blocks.gamma_scale
        concentration = block.natural_parameters(state)[:, 0]
        if scale:
            x = state["loadings"]
            likelihood = (*state["source_products"], state["mixture_precision"])
        else:
            x, likelihood = readonly(block.values(state)), block.gaussian(state)
        movable = np.ones(x.shape[1], dtype=bool) if block.free is None else block.free.all(axis=0)
        # Sources that cannot adapt leave some mixtures at odds with the prior, which then
        # refuses nearly all that the likelihood proposes.
        trials = _TRIALS if self.blocks.effects[SUPPLIES_SOURCES] else 1
        prior = (concentration - 1.0, self.blocks.total_prior(state))
        x = lines.draw_along_lines(stream(rng), x, *likelihood, *prior, not scale, movable, trials)
        if scale:
            state[scale.variable] = lines.split_loadings(x)
            if block.free is not None:
                np.copyto(x, block.values(state), where=~movable)  # undoes the rounding
        block.assign(state, x)


@register("sampler", "offsetting")
@attrs.frozen
class OffsettingSampler(JointMove):
    """Draws each free amount while those that stand clear of zero keep up the fit."""

    may_stand_still = needs_gaussian = True

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        is_suited = (
            blocks["abundance"].prior.support == "positive" and blocks["abundance"].has_natural_form
        )
        return None if is_suited else "free amounts with a prior such as 'gamma'"

    def _written(self) -> tuple[str, ...]:
        return ("abundances",)

    def update(self, state: State, rng: np.random.Generator) -> None:
        block = self.blocks["abundance"]
        x, (gram, projection, weights) = readonly(block.values(state)), block.gaussian(state)
        inverse = np.linalg.inv(gram + (1e-9 * gram.trace() + 1e-100) * np.eye(len(gram)))
        heights = (inverse / np.sqrt(np.abs(np.diag(inverse)))[:, None]) @ projection
        # With few mixtures a pass is cheap next to the rest of a sweep.
        passes = min(max(2000 // x.size, 1), 3)
        fixed = (
            block.natural_parameters(state),
            block.free_or_all,
            heights * np.sqrt(weights),
            passes,
        )
        block.assign(state, draw_offset_entries(stream(rng), x, gram, projection, weights, *fixed))

    def log_density(self, state: State) -> float:
        return state["log_likelihood"] + self.blocks["abundance"].log_own_prior(state)
