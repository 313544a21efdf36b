"""A step for the initial amounts, one at a time."""

import attrs
import numpy as np

import gibbsframe as gf

_PROPOSALS = 3
_SHORTEST, _LONGEST = 0.02, 5.0


@attrs.frozen
class RatioWalk(gf.ConditionalSampler):
    """A random walk on the log of one of the `ratios`, with a step of any length.

    The log of an amount that is all but zero is hundreds of times looser than that of a rate,
    which is too much for the walk that moves them all together.
    """

    ratios: tuple[str, ...]
    block: gf.Block = attrs.field(repr=False)

    @property
    def reads(self) -> tuple[str, ...]:
        return ("log_likelihood",)

    @property
    def writes(self) -> tuple[str, ...]:
        return (self.block.variable, *map(self.block.name, self.ratios))

    def log_density(self, state: gf.State) -> float:
        return float(state["log_likelihood"] + self.block.log_prior(state))

    def update(self, state: gf.State, rng: np.random.Generator) -> dict[str, float]:
        block, here, accepted = self.block, self.log_density(state), 0
        for place in rng.integers(len(self.ratios), size=_PROPOSALS):
            name, trial = block.name(self.ratios[place]), state.copy()
            step = rng.standard_normal() * _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random()
            trial[name] = np.asarray(state[name] * np.exp(step))
            amounts = block.prior.draw(rng, block.values(state).shape, **block.arguments(trial))
            block.assign(trial, amounts)
            there = self.log_density(trial)
            if -rng.exponential() < there - here + step:
                state[name], here, accepted = trial[name], there, accepted + 1
                block.assign(state, amounts)
        return {"acceptance": accepted / _PROPOSALS}
