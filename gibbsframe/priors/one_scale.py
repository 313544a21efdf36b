"""The exponential and the truncated Gaussian prior, each of which has one scale."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from gibbsframe.core.prior import Prior, hyperparameter
from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.kernels.entries import half_normals
from gibbsframe.priors.hyperpriors import InverseGamma
from gibbsframe.samplers.target import HyperparameterSampler, Target


def draw_power_times_gaussian(
    rng: np.random.Generator, natural: tuple[Any, Any, Any], mean: Any, precision: Any
) -> np.ndarray:
    """Exact draws from x^(a-1) exp(-bx - cx²/2) times a Gaussian; `natural` is (a, b, c)."""
    shape, rate, curvature = natural
    return half_normals(rng, shape, mean * precision - rate, precision + curvature)


class ScalePrior(Prior):
    """A density proportional to exp(-x^p / (p v)), whose one hyperparameter is v."""

    _power: ClassVar[int]


@register("sampler", "conjugate-scale")
@attrs.frozen
class ConjugateScale(HyperparameterSampler):
    """The inverse-Gamma draw of v in a density proportional to exp(-x^p / (p v))."""

    def update(self, state: State, rng: np.random.Generator) -> None:
        assert isinstance(self.block.prior, ScalePrior)
        power, sums = self.block.prior._power, state[self.block.name("sums")]
        name, _, hyperprior = self.block.hyperpriors[0]
        gammas = rng.standard_gamma(hyperprior["shape"] + sums[:, 0] / power)
        state[name] = (hyperprior["scale"] + sums[:, 1 + power] / power) / gammas

    def _objection(self, block: Target) -> str | None:
        is_conjugate = [type(prior) for _, prior, _ in block.hyperpriors] == [InverseGamma]
        is_conjugate &= not block.shared
        if is_conjugate and block.has_natural_form and isinstance(block.prior, ScalePrior):
            return None
        return "it needs an exponential or truncated Gaussian prior with an inverse-Gamma scale"


@register("prior", "exponential")
@attrs.frozen
class Exponential(ScalePrior):
    """Independent exponential entries whose mean is `scale` (twice the paper's σ²)."""

    _power = 1

    scale: float | Prior = hyperparameter(InverseGamma(1.0, 0.02))

    def log_density(self, x: np.ndarray, scale: Any) -> np.ndarray:
        return -x / scale - np.log(scale)

    def draw(self, rng: np.random.Generator, size: Any, scale: Any) -> np.ndarray:
        return scale * rng.standard_exponential(size)

    def draw_conditional(
        self, rng: np.random.Generator, mean: Any, precision: Any, scale: Any
    ) -> np.ndarray:
        return draw_power_times_gaussian(rng, (1.0, 1.0 / scale, 0.0), mean, precision)

    def samplers(self, block: Target) -> dict[str, ConditionalSampler]:
        return ConjugateScale.step_for(block)

    def natural_parameters(self, scale: Any) -> tuple[Any, Any, Any]:
        return 1.0, 1.0 / scale, 0.0


@register("prior", "truncated-gaussian")
@attrs.frozen
class TruncatedGaussian(ScalePrior):
    """Independent entries from the positive half of a zero-mean Gaussian."""

    _power = 2

    variance: float | Prior = hyperparameter(InverseGamma(1.0, 0.01))

    def log_density(self, x: np.ndarray, variance: Any) -> np.ndarray:
        return -0.5 * (x * x / variance + np.log(0.5 * math.pi * variance))

    def draw(self, rng: np.random.Generator, size: Any, variance: Any) -> np.ndarray:
        return np.sqrt(variance) * np.abs(rng.standard_normal(size))

    def draw_conditional(
        self, rng: np.random.Generator, mean: Any, precision: Any, variance: Any
    ) -> np.ndarray:
        return draw_power_times_gaussian(rng, (1.0, 0.0, 1.0 / variance), mean, precision)

    def samplers(self, block: Target) -> dict[str, ConditionalSampler]:
        return ConjugateScale.step_for(block)

    def natural_parameters(self, variance: Any) -> tuple[Any, Any, Any]:
        return 1.0, 0.0, 1.0 / variance
