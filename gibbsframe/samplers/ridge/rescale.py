"""The move along each source's free scale."""

import functools
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import TINY
from gibbsframe.samplers.exact.gamma_hyperparameters import GammaFamily
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.likelihood import Gaussian
from gibbsframe.samplers.tuning import adapted_steps

_STEPS = 6


@register("sampler", "rescale")
@attrs.frozen
class Rescale(JointMove):
    """Multiplies a source by a factor and divides its loadings by the same.

    It completes the shears where rows need not sum to one, or have a scale factor each.
    """

    may_stand_still = True

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        if not blocks.intensity and blocks["abundance"].prior.support != "positive":
            return "abundances that need not sum to one, or a scale for each mixture"
        return None if blocks.has_free_scales else "sources with a free scale"

    def _written(self) -> tuple[str, ...]:
        blocks = self.blocks
        moved = (b for b in blocks.values() if b.follows_source or b is blocks["abundance"])
        rate = ("source_rate",) if self._rate_prior else ()
        return (*(block.variable for block in (*moved, blocks.intensity) if block), *rate)

    @functools.cached_property
    def _rate_prior(self) -> tuple[float, ...] | None:
        """Shape and rate of the hyperprior of `source_rate`, if a few sums decide the factors."""
        blocks, amounts = self.blocks, self.blocks["abundance"]
        source: Any = blocks.get("source")
        is_plain = source and not (blocks.has_known_sources or blocks.has_other_additions)
        if not is_plain or blocks.intensity or amounts.free is not None:
            return None
        if not all(
            block.has_natural_form and isinstance(block.prior, GammaFamily)
            for block in (source, amounts)
        ):
            return None
        terms = source.prior._collapsed_terms()
        return terms[0][2:] if terms and "rate" in source.sampled and not source.shared else None

    def _draw_factors(self, state: State, rng: np.random.Generator, rate_prior: Any) -> None:
        """With its Gamma rate taken along, a source's own prior has no say in its scale."""
        source, amounts = self.blocks["source"], self.blocks["abundance"]
        x, (shapes, rates, _) = amounts.values(state), amounts.natural_parameters(state).T
        power = x.shape[1] * shapes + rate_prior[0]
        rate = rates * x.sum(axis=1) + rate_prior[1] * state["source_rate"]
        if background := self.blocks.background:
            weights = background.values(state)
            squares = 0.5 * np.sum(weights**2, axis=1) / background.sd(state) ** 2
            factors = _walk_factors(rng, power - weights.shape[1], rate, squares, power**-0.5)
            background.assign(state, weights / factors[:, None])
        else:
            factors = rng.standard_gamma(power) / rate
        amounts.assign(state, np.maximum(x * factors[:, None], TINY))
        source.assign(state, np.maximum(source.values(state) / factors[:, None], TINY))
        state["source_rate"] = state["source_rate"] * factors

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        if self._rate_prior:
            self._draw_factors(state, rng, self._rate_prior)
            return {"acceptance": 1.0}
        size, count = self.blocks["abundance"].shape
        m = int(rng.random() * size)
        if state["known_scales"][m]:
            return None
        steps = state.tuning.get("steps", np.full(size, min(1.0 / np.sqrt(count), 0.05))).copy()
        factor = np.exp(steps[m] * rng.normal(0.95 if rng.random() < 0.5 else -0.95, 0.31))
        trial = state.copy()
        gain = self._scale_source(trial, m, factor) + self._scale_loadings(trial, m, 1.0 / factor)
        gain += self._likelihood_gain(state, trial, np.where(np.arange(size) == m, factor, 1.0))
        with np.errstate(all="ignore"):
            for block in self.blocks.values():
                gain += block.log_own_prior(trial) - block.log_own_prior(state)
        accepted = bool(rng.standard_exponential() > -gain)
        if accepted:
            state.adopt(trial)
        if state.warming_up:
            steps[m] = adapted_steps(state, steps[m], accepted - 0.3, (0.7, 0.2), 1.0)
            state.tuning["steps"] = steps
        return {"acceptance": accepted}

    def _likelihood_gain(self, state: State, trial: State, factors: np.ndarray) -> float:
        blocks = self.blocks
        is_plain = blocks.is_gaussian and blocks.has_free_sources
        if blocks.has_other_additions or blocks.has_known_sources or not is_plain:
            return trial["log_likelihood"] - state["log_likelihood"]
        # Products with the data follow a rescaled source exactly, so none is computed again.
        gram, projection = state["source_products"]
        likelihood = Gaussian(gram, projection, state["mixture_precision"])
        gain = likelihood.log_density(trial["loadings"] * factors[:, None])
        return gain - likelihood.log_density(state["loadings"])

    def _scale_source(self, state: State, m: int, factor: float) -> float:
        count = 0
        for block in self.blocks.values():
            if block.follows_source:
                values = state[block.variable].copy()
                values[m] *= factor
                is_positive = block.prior.support == "positive"
                state[block.variable] = np.maximum(values, TINY) if is_positive else values
                count += (
                    values[m].size if block.free is None else block.as_stored(block.free)[m].sum()
                )
        return count * np.log(factor)

    def _scale_loadings(self, state: State, m: int, factor: float) -> float:
        """Multiply the loadings of component m as far as known values allow."""
        block, intensity = self.blocks["abundance"], self.blocks.intensity
        x = block.values(state).copy()
        free = np.ones((len(x), 1), dtype=bool) if block.free is None else block.free
        if intensity is None:
            x[m] = np.maximum(x[m] * np.where(free[m], factor, 1.0), TINY)
            block.assign(state, x)
            return np.broadcast_to(free[m], x[m].shape).sum() * np.log(factor)
        # Proportions can follow only where every known one is zero; elsewhere just the scale does.
        follows = np.broadcast_to(free[m], x[m].shape)
        growth = 1.0 + (factor - 1.0) * x[m]
        if block.free is not None:
            follows = follows & (free | (x <= TINY)).all(axis=0)
            growth = np.where(follows, growth, factor ** x[m])
        state[intensity.variable] = state[intensity.variable] * growth
        moved = x / growth
        moved[m] *= factor
        np.copyto(x, np.maximum(moved, TINY), where=free & follows)
        block.assign(state, x)
        log_growth = np.log(growth)
        following = np.log(factor) - free.sum(axis=0) * log_growth
        return float(log_growth.sum() + following @ follows)


def _walk_factors(
    rng: np.random.Generator, power: Any, rate: Any, squares: Any, sd: Any
) -> np.ndarray:
    """Metropolis steps from 1 on f^(power - 1) exp(-rate f - squares / f²), for each source."""
    factors = np.ones(power.size)
    steps = 2.0 * sd * rng.standard_normal((_STEPS, power.size))
    for step, slack in zip(steps, rng.standard_exponential(steps.shape), strict=True):
        new = factors * np.exp(step)
        gain = power * step - rate * (new - factors) - squares * (new**-2 - factors**-2)
        factors = np.where(slack > -gain, new, factors)
    return factors
