"""The sampler of the sources, the abundances and weights on a basis, under any likelihood."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import columns
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers import stand_in
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.exact.weights import draw_sd_of_weights
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.stand_in import Quadratic, StandIn
from gibbsframe.samplers.target import BlockSampler, Target
from gibbsframe.samplers.tuning import usual_value
from gibbsframe.samplers.variable import MULTIPLIES_ABUNDANCES, MULTIPLIES_NOISE, TRANSFORMS_SIGNAL


@register("sampler", "column-metropolis")
@attrs.frozen
class ColumnMetropolis(BlockSampler):
    """Moves each mixture or band under a Gaussian stand-in, and accepts by the true likelihood.

    The stand-in touches the likelihood at the usual values of the variables, which it learns in
    warm-up. The prior is dealt with exactly, so a pole at zero does not slow it.
    """

    blocks: Blocks = attrs.field(default=None, kw_only=True, repr=False)

    @staticmethod
    def suits(block: Target) -> bool:
        """Whether a model should give it the block. It takes any that has natural parameters."""
        return bool(block.likelihood and block.has_natural_form) or isinstance(block, BasisBlock)

    @property
    def writes(self) -> tuple[str, ...]:
        own = self.block.parameter_names if isinstance(self.block, BasisBlock) else ()
        return (*super().writes, *own)

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float]:
        block = self.block
        usual = usual_value(state, "values", block.values(state), np.ones(block.shape))
        groups = self._stand_ins(state, usual, stand_in.usual_quadratic(state))
        accepted = [self._move(state, rng, own, usual) for own in groups]
        if isinstance(block, BasisBlock):
            draw_sd_of_weights(block, state, rng)
        return {"acceptance": float(np.mean(accepted))}

    def log_density(self, state: State) -> float:
        return state["log_likelihood"] + self.block.log_own_prior(state)

    def _stand_ins(self, state: State, usual: np.ndarray, own: Quadratic) -> Iterable[StandIn]:
        role, sources = self.block.role, self.blocks.sources
        is_linear = not self.blocks.effects[TRANSFORMS_SIGNAL]
        if role == "abundance" and is_linear:
            # They decide the answer, and a second move shares most of the cost of the first.
            return [stand_in.of_abundances(state, own)] * 2
        if is_linear and role in (factors := self.blocks.effects[MULTIPLIES_ABUNDANCES]):
            return [stand_in.of_factor(state, own, (name for name in factors if name != role))]
        is_unseen = sources.has_known and not np.isnan(state["known_sources"]).any()
        if role == "source" and (is_linear or is_unseen) and not sources.expansion.basis:
            return [stand_in.of_sources(state, own)]
        return stand_in.by_differences(self.block, state, usual, own)

    def _move(self, state: State, rng: np.random.Generator, own: StandIn, usual: Any) -> float:
        """Returns the share of the columns that moved."""
        block, (natural, support) = self.block, self._prior(state)
        is_exact = own.owners is None and state["cells"].is_gaussian
        old = block.values(state)
        x, free = old.copy(), readonly(block.free_or_all[:, own.columns], bool)
        given = map(readonly, (old[:, own.columns], own.grams, own.projections, natural))
        x[:, own.columns], believed = columns.move_columns(
            stream(rng), *given, free, readonly(usual[:, own.columns]), support, is_exact
        )
        if is_exact:
            block.assign(state, x)
            return 1.0
        before = stand_in.cell_terms(block, state)

        def gains(trial: State) -> np.ndarray:
            """Of each column's cells, and then of any others."""
            with np.errstate(invalid="ignore"):
                found = stand_in.cell_terms(block, trial) - before
            if own.owners is None:
                return np.append(found.sum(axis=int(block.is_per_mixture)), 0.0)
            return np.bincount(own.owners, found.ravel(), believed.size + 1)

        slacks = rng.standard_exponential(believed.size + 1)
        keep = slacks[:-1] > believed - gains(block.with_values(state, x))[:-1]
        x[:, own.columns] = np.where(keep, x[:, own.columns], old[:, own.columns])
        trial = block.with_values(state, x)
        # Cells that did not answer to a nudge may yet answer to a move.
        if own.owners is not None and not slacks[-1] > -gains(trial)[-1]:
            return 0.0
        state.adopt(trial)
        return float(keep.mean())

    def _prior(self, state: State) -> tuple[np.ndarray, int]:
        block = self.block
        if isinstance(block, BasisBlock):
            return np.tile([1.0, 0.0, block.sd(state) ** -2.0], (block.shape[0], 1)), columns.REAL
        is_closed = block.prior.support == "simplex"
        return block.natural_parameters(state), columns.CLOSED if is_closed else columns.POSITIVE

    def _objection(self, block: Target) -> str | None:
        if self.blocks and self.blocks.is_gaussian:
            return "it is for a model whose likelihood is worked out cell by cell"
        is_natural = block.has_natural_form or isinstance(block, BasisBlock)
        if is_natural and (block.likelihood or set(block.effects) - {MULTIPLIES_NOISE}):
            return None
        return "it needs a variable of the signal, with natural parameters; use 'group-slice'"
