"""The Gaussian draws of weights on a basis."""

from collections.abc import Callable

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels import splines
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.basis import BasisBlock
from gibbsframe.samplers.joint import NEEDS_GAUSSIAN, Blocks
from gibbsframe.samplers.slicing import slice_step
from gibbsframe.samplers.target import BlockSampler, Target, check_block


@attrs.frozen
class WeightsSampler(BlockSampler):
    """It draws their sd too, if that is learnt."""

    block: BasisBlock = attrs.field(default=None, kw_only=True, repr=False, validator=check_block)
    blocks: Blocks = attrs.field(default=None, kw_only=True, repr=False)

    @property
    def writes(self) -> tuple[str, ...]:
        return (self.block.variable, *self.block.parameter_names) if self.block else ()

    def _objection(self, block: Target) -> str | None:
        return f"it needs {NEEDS_GAUSSIAN}" if self.blocks and not self.blocks.is_gaussian else None


def draw_sd_of_weights(
    block: BasisBlock,
    state: State,
    rng: np.random.Generator,
    log_evidence: Callable[[float], float] | None = None,
) -> None:
    """A slice step on its logarithm, given the weights or else the evidence for their variance."""
    weights = state[block.variable]

    def given_weights(variance: float) -> float:
        return -0.5 * (np.vdot(weights, weights) / variance + weights.size * np.log(variance))

    def log_density(log_sd: np.ndarray, _: np.ndarray) -> np.ndarray:
        sd = np.exp(log_sd[0])
        total = (log_evidence or given_weights)(sd**2) + block.prior.log_density_of_sd(sd) + log_sd
        return np.nan_to_num(total, nan=-np.inf)

    for name in block.parameter_names:
        state[name] = np.exp(slice_step(rng, np.log(state[name])[None], log_density, 1.0)[0])


@register("sampler", "background")
@attrs.frozen
class SourceWeights(WeightsSampler):
    """The Gaussian draw of each source's background, given the rest of it."""

    def update(self, state: State, rng: np.random.Generator) -> None:
        block, likelihood = self.block, self.blocks.sources
        sources, rest = state["sources"].copy(), state["peaks"]
        if self.blocks.has_other_additions:
            rest = state["modelled_sources"] - state[block.curve]
        weights, prior_precision = np.empty(block.shape), block.sd(state) ** -2.0
        for m in range(len(sources)):
            mean, precision = likelihood.row_gaussian(state, sources, m)
            weights[m] = splines.draw_curve(
                stream(rng), block.banded, mean - rest[m], readonly(precision), prior_precision
            )
            sources[m] = likelihood.overlay(state, m, rest[m] + weights[m] @ block.curves)
        block.assign(state, weights)
        draw_sd_of_weights(block, state, rng)

    def _objection(self, block: Target) -> str | None:
        is_suited = isinstance(block, BasisBlock) and not block.is_per_mixture
        return (
            super()._objection(block)
            if is_suited
            else "it needs a background, or other weights of each source"
        )


@register("sampler", "drift")
@attrs.frozen
class MixtureWeights(WeightsSampler):
    """Draws the weights' sd with them integrated out, since either pins the other; then them."""

    runs_first = True

    def update(self, state: State, rng: np.random.Generator) -> None:
        block, curves, by_band = self.block, self.block.curves, state["band_precision"]
        weighted, by_mixture = curves * by_band, state["mixture_precision"][:, None]
        overlaps = weighted @ curves.T
        pulls = state["corrected_data"].project_rows(curves, by_band).T
        pulls += state[block.variable] @ overlaps
        pulls -= state["loadings"].T @ (state["sources"] @ weighted.T)
        # Along these directions the weights are independent.
        strengths, directions = np.linalg.eigh(overlaps)
        pulls, precisions = by_mixture * (pulls @ directions), by_mixture * np.maximum(strengths, 0)

        def log_evidence(variance: float) -> float:
            growth = 1.0 + variance * precisions
            return 0.5 * np.sum(pulls**2 * variance / growth - np.log(growth))

        draw_sd_of_weights(block, state, rng, log_evidence)
        precisions = precisions + block.sd(state) ** -2.0
        drawn = (pulls + np.sqrt(precisions) * rng.standard_normal(pulls.shape)) / precisions
        state[block.variable] = drawn @ directions.T

    def _objection(self, block: Target) -> str | None:
        is_suited = isinstance(block, BasisBlock) and block.is_per_mixture
        return (
            super()._objection(block)
            if is_suited
            else "it needs a drift, or other weights of each mixture"
        )
