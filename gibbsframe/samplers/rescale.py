"""The move along each source's free scale."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import TINY
from gibbsframe.samplers.block import Gaussian
from gibbsframe.samplers.joint import JointMove


@register("sampler", "rescale")
@attrs.frozen
class Rescale(JointMove):
    """Multiplies a source by a factor and divides its loadings by the same.

    It completes the shears where rows need not sum to one, or have a scale factor each.
    """

    @property
    def writes(self) -> tuple[str, ...]:
        return (*super().writes, *(["scale"] if "scale" in self.blocks else []))

    def update(self, state: State, rng: np.random.Generator) -> dict[str, float] | None:
        size = len(state["sources"])
        m, count = int(rng.random() * size), state["mixture_precision"].size
        if "known_sources" in state and np.nan_to_num(state["known_sources"][m]).any():
            return None  # a known value other than zero fixes the scale
        steps = state.tuning.get("steps", np.full(size, min(1.0 / np.sqrt(count), 0.05)))
        factors = np.ones(size)
        factors[m] = np.exp(steps[m] * rng.normal(0.95 if rng.random() < 0.5 else -0.95, 0.31))
        trial = state.copy()
        gain = self._scale_source(trial, m, factors[m])
        gain += self._scale_loadings(trial, m, 1.0 / factors[m])
        # Products with the data follow a rescaled source exactly, so none is computed again.
        gram, projection = state["source_products"]
        likelihood = Gaussian(gram, projection, state["mixture_precision"])
        gain += likelihood.log_density(trial["loadings"] * factors[:, None])
        gain -= likelihood.log_density(state["loadings"])
        with np.errstate(all="ignore"):
            gain += sum(b.log_prior(trial) - b.log_prior(state) for b in self.blocks.values())
        accepted = bool(rng.standard_exponential() > -gain)
        if accepted:
            for name in self.writes:
                state[name] = trial[name]
        if state.warming_up:
            steps = steps.copy()
            pace = 0.7 if state.warmup_progress < 0.85 else 0.2
            steps[m] = min(steps[m] * np.exp(pace * (accepted - 0.3)), 1.0)
            state.tuning["steps"] = steps
        return {"acceptance": accepted}

    def _scale_source(self, state: State, m: int, factor: float) -> float:
        count = 0
        for name in self.writes:
            if name not in ("abundances", "scale"):
                values = state[name].copy()
                values[m] *= factor
                state[name] = values if name == "background_weights" else np.maximum(values, TINY)
                count += values.shape[1]
        return count * np.log(factor)

    def _scale_loadings(self, state: State, m: int, factor: float) -> float:
        """Multiply the loadings of component m as far as known values allow."""
        block = self.blocks["abundance"]
        x = block.values(state).copy()
        free = np.ones((len(x), 1), dtype=bool) if block._free is None else block._free
        if "scale" not in self.blocks:
            if block.prior.support != "positive":
                raise ValueError("abundances on the simplex have no free scale")
            x[m] = np.maximum(x[m] * np.where(free[m], factor, 1.0), TINY)
            block.assign(state, x)
            return np.broadcast_to(free[m], x[m].shape).sum() * np.log(factor)
        # Proportions can follow only where every known one is zero; elsewhere just the scale does.
        follows = np.broadcast_to(free[m], x[m].shape)
        growth = 1.0 + (factor - 1.0) * x[m]
        if block._free is not None:
            follows = follows & (free | (x <= TINY)).all(axis=0)
            growth = np.where(follows, growth, factor ** x[m])
        state["scale"] = state["scale"] * growth
        moved = x / growth
        moved[m] *= factor
        np.copyto(x, np.maximum(moved, TINY), where=free & follows)
        block.assign(state, x)
        log_growth = np.log(growth)
        following = np.log(factor) - free.sum(axis=0) * log_growth
        return float(log_growth.sum() + following @ follows)
