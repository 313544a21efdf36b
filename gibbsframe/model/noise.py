"""The noise: which values share a variance, and how the variances are drawn."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.data.case import Case
from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.data.spectra import Spectra
from gibbsframe.kernels import sums
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.hyperparameters import draw_variances
from gibbsframe.kernels.variates import stream
from gibbsframe.model.likelihood import Likelihood
from gibbsframe.model.part import Offer
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.ridge.leverage import CollapsedNoise
from gibbsframe.samplers.tuning import COOLING, is_cooling
from gibbsframe.samplers.variable import ADDS_TO_DATA, MULTIPLIES_NOISE, Variable

# The gain in log density for each value below which noise by band is not worth its variances.
_WORTHWHILE = 0.02
_SIGNIFICANT = 3.0  # standard errors of that gain
# With more mixtures than this for each source, none has the leverage to need a step of its own.
_MOST_LEVERED = 30


def _precision(noise_variance: Any) -> Any:
    return np.reciprocal(noise_variance)


def _by_mixture(mixture_squares: Any, mixture_precision: Any, noise_variance: Any) -> Any:
    return mixture_squares * (mixture_precision * noise_variance)


def _by_band(band_squares: Any, band_precision: Any, noise_variance: Any) -> Any:
    return band_squares * (band_precision * noise_variance)


def _of_all(mixture_squares: Any, mixture_precision: Any, noise_variance: Any) -> Any:
    return (mixture_squares @ mixture_precision) * noise_variance


# Each group's squared residuals, under the weights of any other parts.
_SQUARES: dict[str, Any] = {"mixture": _by_mixture, "band": _by_band, "noise_group": _of_all}


@attrs.frozen
class Noise(Likelihood):
    """Gaussian noise whose variances are IG(freedom/2, ψ/2), with ψ ~ Gamma(shape, rate).

    The default shape and rate of 0 give the paper's prior, 1/ψ.
    """

    dimension: ClassVar[str]

    freedom: float = attrs.field(default=2.0, validator=attrs.validators.gt(0))
    scale_shape: float = attrs.field(default=0.0, validator=attrs.validators.ge(0))
    scale_rate: float = attrs.field(default=0.0, validator=attrs.validators.ge(0))
    # For new spectra, each of which has a variance: the fit's typical one, and its band pattern.
    _fitted: tuple[float, Any] | None = attrs.field(
        default=None, alias="_fitted", kw_only=True, eq=False, repr=False
    )

    def variables(self, data: Spectra, n_sources: int) -> dict[str, Variable]:
        own = "mixture" if self._fitted else self.dimension
        typical, pattern = self._fitted or (None, None)
        count, bands = data.values.shape
        each = {"mixture": bands, "band": count, "noise_group": count * bands}[own]
        found = {
            "noise_variance": Variable(
                own, effect=MULTIPLIES_NOISE, unit=2, sizes={"noise_group": 1}
            ),
            "noise_scale": Variable(unit=2, known=typical and typical * self.freedom),
            "noise_count": Variable(known=each, recorded=False),
            "noise_precision": Variable(own, compute=_precision, recorded=False),
            "noise_squares": Variable(own, compute=_SQUARES[own], recorded=False),
        }
        if pattern is not None:
            found["noise_pattern"] = Variable("band", effect=MULTIPLIES_NOISE, known=pattern)
        return {name: attrs.evolve(variable, nuisance=True) for name, variable in found.items()}

    def log_density(self, data: Any, signal: Any, noise_variance: Any) -> np.ndarray:
        """Samplers get it from two products with the data, and never call this."""
        return -0.5 * ((data - signal) ** 2 / noise_variance + np.log(noise_variance))

    @property
    def least_variance(self) -> float:
        """What is added to every group's mean squared residual."""
        return NOISE_FLOOR

    def log_prior(self, state: State) -> float:
        precision, scale = state["noise_precision"], float(state["noise_scale"])
        half, floor = 0.5 * self.freedom, state["noise_count"] * self.least_variance
        total = (half + 1.0) * sums.sum_of_logs(precision) - 0.5 * (scale + floor) * float(
            np.add.reduce(precision)
        )
        power = half * precision.size + self.scale_shape - 1.0
        return float(total + power * np.log(scale) - self.scale_rate * scale)

    def draw_variables(
        self, rng: np.random.Generator, shapes: Mapping[str, Any]
    ) -> dict[str, np.ndarray]:
        is_proper = self.scale_shape > 0 and self.scale_rate > 0
        scale = rng.gamma(self.scale_shape, 1.0 / self.scale_rate) if is_proper else 1.0
        gammas = rng.standard_gamma(0.5 * self.freedom, shapes["noise_variance"])
        return {"noise_scale": np.array(scale), "noise_variance": 0.5 * scale / gammas}

    def start(self, rng: np.random.Generator, rough: Mapping[str, Any]) -> dict[str, Any]:
        return dict.fromkeys(("noise_variance", "noise_scale"), rough["noise_variance"])

    def samplers(self, blocks: Blocks) -> dict[str, ConditionalSampler]:
        steps = {"noise_scale": NoiseScale(), "noise_variance": NoiseVariance()}
        size, count = blocks["abundance"].shape
        is_needed = self.dimension == "mixture" and count <= _MOST_LEVERED * size
        if is_needed and not CollapsedNoise.lacks(blocks):
            return {"leverage": CollapsedNoise(), **steps}
        return steps

    def for_testing(self, noise: float) -> "Noise":
        """A copy whose priors can be drawn from, and give noise of about this sd."""
        return attrs.evolve(self, freedom=6.0, scale_shape=4.0, scale_rate=noise**-2.0)

    def for_new_spectra(self, result: Any) -> "Noise":
        variance = result.mean("noise_variance")
        typical = float(np.nanmedian(variance))
        by_band = variance / typical if self.dimension == "band" else None
        return attrs.evolve(self, _fitted=(typical, by_band))


@register("likelihood", "mixture")
@attrs.frozen
class MixtureNoise(Noise):
    """A variance for each mixture, as in the paper. The default."""

    dimension = "mixture"


@register("likelihood", "band")
@attrs.frozen
class BandNoise(Noise):
    """A variance for each band.

    `floor` is an sd, in units of the data's root mean square, whose square is added to them all.
    It stands for misfit, which would otherwise give the strongest peaks the least weight.
    """

    dimension, offer_order = "band", 20

    floor: float = attrs.field(
        default=0.0, validator=attrs.validators.ge(0), metadata={"added_later": True}
    )

    @property
    def least_variance(self) -> float:
        return NOISE_FLOOR if self._fitted else NOISE_FLOOR + self.floor**2

    @classmethod
    def offer(cls, case: Case) -> Offer | None:
        """Variances from half of the residuals, judged by how well they predict the other half."""
        survey, blocks = case.survey, case.blocks
        if survey.rank < blocks["abundance"].shape[0]:  # the sources leave no residuals
            return None
        view = case._even_view
        # A drift is there to take up the patterns, and supplied sources owe nothing to the weights.
        floor = view.floor if blocks.has_free_sources and not blocks.effects[ADDS_TO_DATA] else 0.0
        squares = (view.noise * view.band_sd) ** 2 + floor**2
        is_even = np.add.outer(*map(np.arange, squares.shape)) % 2 == 0
        seen, hidden = survey.is_present & is_even, survey.is_present & ~is_even
        by_band, by_mixture = (log_scores(squares, *pooled_scale(squares, seen, k)) for k in (0, 1))
        if is_gain((by_band - by_mixture)[hidden]):
            low, high = np.sqrt(np.quantile(squares.mean(axis=0) + NOISE_FLOOR, [0.01, 0.99]))
            reason = f"it varies {high / low:.2g}-fold along the axis, beyond any misfit"
            return Offer("Noise by channel", reason, cls(floor=float(f"{floor:.2g}")))
        reason = (
            "beyond any misfit, a variance for each channel predicts held-out residuals no better"
        )
        return Offer("Noise by mixture", reason)


def is_gain(gains: np.ndarray) -> bool:
    """Whether these gains in the log density of held-out values are worthwhile, and no fluke."""
    gain = float(gains.mean()) if gains.size else 0.0
    return gain > _WORTHWHILE and gain > _SIGNIFICANT * gains.std() / np.sqrt(gains.size)


def pooled_scale(squares: np.ndarray, seen: np.ndarray, axis: int) -> tuple[Any, Any]:
    """The sum of squares and the degrees of freedom of those that are `seen` along an axis."""
    freedom = 2.0 + seen.sum(axis=axis, keepdims=True)
    own = np.sum(squares * seen, axis=axis, keepdims=True)
    return own + 2.0 * np.median(own / freedom) + NOISE_FLOOR, freedom


def log_scores(squares: np.ndarray, total: Any, freedom: Any) -> np.ndarray:
    """The Student log density of every residual."""
    constant = special.gammaln(0.5 * (freedom + 1.0)) - special.gammaln(0.5 * freedom)
    return constant - 0.5 * np.log(total) - 0.5 * (freedom + 1.0) * np.log1p(squares / total)


@register("likelihood", "shared")
@attrs.frozen
class SharedNoise(Noise):
    """One variance for all the data."""

    dimension = "noise_group"


@register("sampler", "noise-variance")
@attrs.frozen
class NoiseVariance(ConditionalSampler):
    """The inverse-Gamma draw of the noise variances.

    Early in a warm-up it inflates them, which lets a chain slide along the ridge's walls.
    """

    reads = ("noise", "noise_count", "noise_scale", "noise_squares", "annealing")
    writes = ("noise_variance",)

    def update(self, state: State, rng: np.random.Generator) -> None:
        squares, count = state["noise_squares"], state["noise_count"]
        if is_cooling(state):
            start, end = state["annealing"]
            cooled = state.warmup_progress / COOLING
            # Quiet groups gain in proportion. Drowning them would undo a solution that needs them.
            growth = (start / end) ** (1.0 - cooled) - 1.0
            squares = readonly(squares + growth * np.clip(squares, 0.0, count * end))
        shape = 0.5 * (state["noise"].freedom + count)
        offset = float(state["noise_scale"]) + count * state["noise"].least_variance
        state["noise_variance"] = draw_variances(stream(rng), shape, offset, squares)

    def log_density(self, state: State) -> float:
        variance, count = state["noise_variance"], state["noise_count"]
        scale = 0.5 * (
            state["noise_scale"] + state["noise_squares"] + count * state["noise"].least_variance
        )
        shape = 0.5 * (state["noise"].freedom + count)
        return float(np.sum(-(shape + 1.0) * np.log(variance) - scale / variance))


@register("sampler", "noise-scale")
@attrs.frozen
class NoiseScale(ConditionalSampler):
    """The Gamma draw of ψ, the scale of the noise variances' prior."""

    reads = ("noise", "noise_precision")
    writes = ("noise_scale",)

    def update(self, state: State, rng: np.random.Generator) -> None:
        shape, rate = self._parameters(state)
        state["noise_scale"] = rng.standard_gamma(shape) / rate

    def log_density(self, state: State) -> float:
        shape, rate = self._parameters(state)
        return float((shape - 1.0) * np.log(state["noise_scale"]) - rate * state["noise_scale"])

    def _parameters(self, state: State) -> tuple[float, float]:
        noise, precision = state["noise"], state["noise_precision"]
        shape = noise.scale_shape + 0.5 * precision.size * noise.freedom
        return shape, noise.scale_rate + 0.5 * float(np.add.reduce(precision))
