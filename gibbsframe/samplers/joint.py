"""A model's blocks together, and the base of the moves of several at once."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from gibbsframe.core import registry
from gibbsframe.core.errors import InputError
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import readonly
from gibbsframe.samplers import variable as effect
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.likelihood import SourceLikelihood
from gibbsframe.samplers.target import Target
from gibbsframe.samplers.variable import Effects

NEEDS_GAUSSIAN = "Gaussian noise (--noise mixture, band or shared), and no transform of the signal"


class Blocks(dict[str, Target]):
    """A model's blocks by role. It has no "source" if a part supplies the sources.

    `is_gaussian` says whether the noise is, with variances that factor by mixture and band, about
    a signal that no part transforms.
    """

    effects: Effects
    has_known_sources: bool
    is_gaussian: bool

    def __init__(
        self,
        blocks: Mapping[str, Target],
        sources: SourceLikelihood,
        effects: Effects,
    ) -> None:
        super().__init__(blocks)
        self.sources, self.effects = sources, effects
        self.has_known_sources, self.is_gaussian = sources.has_known, sources.is_exact
        self.has_free_sources = "source" in self and not self["source"].is_derived
        # Whether a source can grow as a whole, which its abundances could compensate for.
        self.has_free_scales = self.has_free_sources or any(
            block.follows_source and effect.SUPPLIES_SOURCES in block.effects
            for block in self.values()
        )
        on_sources = (
            b for b in self.values() if isinstance(b, BasisBlock) and not b.is_per_mixture
        )
        # The first weights on a basis that add to the sources, which moves along the ridge carry.
        self.background: Any = next(on_sources, None)
        self.has_other_additions = len(effects[effect.ADDS_TO_SOURCES]) > (
            self.background is not None
        )
        factors = (self.get(name) for name in effects[effect.MULTIPLIES_ABUNDANCES])
        # A free, positive factor of each mixture, which does nothing else.
        self.intensity = next((b for b in factors if b and b.likelihood and b.free is None), None)

    @functools.cached_property
    def is_image(self) -> bool:
        """Whether the mixtures far outnumber a source's values, and so take most of a sweep."""
        return self["abundance"].shape[1] > 10 * self["source"].shape[1]

    @functools.cached_property
    def gamma_scale(self) -> Target | None:
        """The mixtures' only factor, if its prior is a Gamma distribution."""
        scale = self.intensity
        if not (
            scale
            and scale.has_natural_form
            and len(self.effects[effect.MULTIPLIES_ABUNDANCES]) == 1
        ):
            return None
        curvature = scale.natural_parameters_at(*np.ones(len(scale.sampled)))[0, 2]
        return None if curvature else scale

    @functools.cached_property
    def background_curves(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the background's weights, and the same in a source's coefficients."""
        if not self.background:
            return readonly(np.empty((0, 0))), readonly(np.empty((0, 0)))
        curves = self.background.curves
        return curves, readonly(self.sources.expansion.coefficients(curves))

    @functools.cached_property
    def supports(self) -> dict[str, str]:
        """That of each variable for which the model knows one."""
        found = dict.fromkeys(self.effects[effect.MULTIPLIES_NOISE], "positive")
        for block in self.values():
            found |= {name: prior.support for name, prior, _ in block.hyperpriors}
            found[block.variable] = "positive" if block.is_derived else block.prior.support
        return found

    def block_of(self, variable: str) -> Target | None:
        return next((block for block in self.values() if block.variable == variable), None)

    def log_density(self, state: State) -> float:
        """The log posterior, up to a constant."""
        priors = sum(block.log_own_prior(state) for block in self.values())
        priors += state["noise"].log_prior(state) if "noise" in state else 0.0
        return priors + state["log_likelihood"]

    def total_prior(self, state: State) -> tuple[float, float]:
        """(a, b) of the factor t^a exp(-b t) that a Gamma scale puts on loadings that sum to t."""
        if not self.gamma_scale:
            return 0.0, 0.0
        shape, rate, _ = self.gamma_scale.natural_parameters(state)[0]
        return shape - self["abundance"].natural_parameters(state)[:, 0].sum(), rate


@attrs.frozen
class JointMove(ConditionalSampler):
    """A model fills in `blocks` for any sampler that has a field of that name."""

    needs_gaussian: ClassVar[bool] = False

    blocks: Blocks = attrs.field(default=None, kw_only=True, repr=False)

    @blocks.validator
    def _check_blocks(self, _: Any, blocks: Blocks | None) -> None:
        if blocks and (need := self.lacks(blocks)):
            raise InputError(f"The sampler {registry.name_of(self)!r} needs {need}.")

    @classmethod
    def lacks(cls, blocks: Blocks) -> str | None:
        """What a model lacks for this move to be right, if anything."""
        if cls.needs_gaussian and not blocks.is_gaussian:
            return NEEDS_GAUSSIAN
        return cls.unmet_need(blocks)

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        """The same, but for the likelihood."""
        return None if blocks.has_free_sources else "sources that are not made from parameters"

    @property
    def writes(self) -> tuple[str, ...]:
        return self._written() if self.blocks else ()

    def _written(self) -> tuple[str, ...]:
        moved = (self.blocks["source"], self.blocks["abundance"], self.blocks.background)
        return tuple(block.variable for block in moved if block)
