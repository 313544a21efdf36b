"""A random walk that learns the shape of its target."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.samplers.any_variable import spread
from gibbsframe.samplers.any_variable.step import Conditional, DensityStep, Figures
from gibbsframe.samplers.tuning import adapted_steps

_ACCEPTANCE = 0.3


@register("sampler", "adaptive-metropolis")
@attrs.frozen
class AdaptiveMetropolis(DensityStep):
    """A random walk of all entries at once, for up to a few dozen that are correlated.

    It learns their covariance in warm-up (Haario et al. 2001), and makes `proposals` in a sweep.
    """

    proposals: int = attrs.field(default=10, kw_only=True, validator=attrs.validators.ge(1))

    def _move(
        self, target: Conditional, start: np.ndarray, height: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, Figures]:
        state, u, accepted = target.state, start, 0
        factor, step = spread.root(state.tuning, u.size), state.tuning.get("step", u.size**-0.5)
        for move in spread.scaled(factor, rng.standard_normal((self.proposals, u.size))):
            trial = u + step * move
            if keep := bool(rng.standard_exponential() > height - (found := target(trial))):
                u, height, accepted = trial, found, accepted + 1
            if state.warming_up:
                step = adapted_steps(state, step, keep - _ACCEPTANCE, (0.2, 0.03), 10.0)
                state.tuning["step"] = step
                spread.observe(state.tuning, u)
        return u, {"acceptance": accepted / self.proposals}
