"""A mixture of two Gammas as a source prior: one for the floor, one for the peaks."""

from typing import Any

import attrs
import numpy as np
from scipy import special

import gibbsframe as gf

_GAMMA = gf.Gamma()


@gf.register("prior", "gamma-mixture")
@attrs.frozen
class GammaMixture(gf.Prior):
    """Each entry is a peak with the chance `weight`, and otherwise part of the floor.

    The latent variable `is_peak` says which; its posterior mean is each band's peak probability.
    """

    weight: float | gf.Prior = gf.hyperparameter(gf.Beta(2.0, 2.0))
    floor_shape: float | gf.Prior = gf.hyperparameter(gf.Gamma(4.0, 6.0))
    floor_rate: float | gf.Prior = gf.hyperparameter(gf.Gamma(2.0, 0.1))
    peak_shape: float | gf.Prior = gf.hyperparameter(gf.Gamma(6.0, 4.0))
    peak_rate: float | gf.Prior = gf.hyperparameter(gf.Gamma(3.0, 3.0))

    def log_density(self, x: np.ndarray, is_peak: np.ndarray, **given: Any) -> np.ndarray:
        floor, peak = _log_parts(x, given)
        return np.where(is_peak, peak, floor)

    def draw_latents(self, rng: np.random.Generator, size: Any, **given: Any) -> dict[str, Any]:
        return {"is_peak": rng.random(size) < given["weight"]}

    def draw(self, rng: np.random.Generator, size: Any, **given: Any) -> np.ndarray:
        return _GAMMA.draw(rng, size, *_shape_and_rate(given))

    def draw_conditional(
        self, rng: np.random.Generator, mean: np.ndarray, precision: np.ndarray, **given: Any
    ) -> np.ndarray:
        return _GAMMA.draw_conditional(rng, mean, precision, *_shape_and_rate(given))

    def start(self, rng: np.random.Generator, x: np.ndarray) -> dict[str, np.ndarray]:
        return {"is_peak": x > x.mean(axis=1, keepdims=True)}

    def samplers(self, block: gf.Block) -> dict[str, gf.ConditionalSampler]:
        return {block.name("is_peak"): MembershipSampler(block)}


@attrs.frozen
class MembershipSampler(gf.ConditionalSampler):
    """Draws which of the two Gammas each entry belongs to."""

    block: gf.Block

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.block.variable,)

    @property
    def writes(self) -> tuple[str, ...]:
        return (self.block.name("is_peak"),)

    def update(self, state: gf.State, rng: np.random.Generator) -> None:
        chance = special.expit(self._log_odds(state))
        state[self.writes[0]] = rng.random(chance.shape) < chance

    def log_density(self, state: gf.State) -> float:
        return float(np.sum(self._log_odds(state), where=state[self.writes[0]]))

    def _log_odds(self, state: gf.State) -> np.ndarray:
        floor, peak = _log_parts(self.block.values(state), self.block.arguments(state))
        return peak - floor


def _log_parts(x: np.ndarray, given: dict[str, Any]) -> list[np.ndarray]:
    """The log density of `x` and of its membership, as floor and as peak."""
    logs, parts = np.log(x), []
    for part, chance in (("floor", 1.0 - given["weight"]), ("peak", given["weight"])):
        shape, rate = given[f"{part}_shape"], given[f"{part}_rate"]
        constant = np.log(chance) + shape * np.log(rate) - special.gammaln(shape)
        parts.append((shape - 1.0) * logs - rate * x + constant)
    return parts


def _shape_and_rate(given: dict[str, Any]) -> list[np.ndarray]:
    return [
        np.where(given["is_peak"], given[f"peak_{name}"], given[f"floor_{name}"])
        for name in ("shape", "rate")
    ]
