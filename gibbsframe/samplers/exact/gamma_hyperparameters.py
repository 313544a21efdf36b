"""The sampler of a Gamma prior's shape and rate."""

import functools
from abc import abstractmethod

import attrs
import numpy as np

from gibbsframe.core.prior import Prior
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.hyperparameters import draw_shapes_and_rates
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.target import HyperparameterSampler, Target


class GammaFamily(Prior):
    """A prior with Gamma entries."""

    @abstractmethod
    def _collapsed_terms(self) -> tuple[tuple[float, ...], float] | None:
        """Shape and rate of both hyperpriors, if they are Gamma, and a fixed mean or 0."""


@register("sampler", "gamma-hyperparameters")
@attrs.frozen
class GammaHyperparameters(HyperparameterSampler):
    """Draws the shape with the rate integrated out, since they are correlated, then the rate."""

    def update(self, state: State, rng: np.random.Generator) -> None:
        names, terms = self._plan
        drawn = draw_shapes_and_rates(stream(rng), state[names[0]], self._sums(state), *terms)
        for name, values in zip(names, drawn, strict=False):
            state[name] = values

    def _sums(self, state: State) -> np.ndarray:
        return state[self.block.name("sums")]

    @functools.cached_property
    def _plan(self) -> tuple[tuple[str, ...], tuple[tuple[float, ...], float]]:
        return self.writes, self.block.prior._collapsed_terms()  # type: ignore[attr-defined]

    def _objection(self, block: Target) -> str | None:
        prior = block.prior
        if block.shared:
            return "it needs hyperparameters that the components do not share"
        if block.has_natural_form and isinstance(prior, GammaFamily) and prior._collapsed_terms():
            return None
        return "it needs a Gamma prior whose shape and rate have Gamma priors"
