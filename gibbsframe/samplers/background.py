"""The sampler of the sources' smooth backgrounds."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import readonly
from gibbsframe.kernels.splines import draw_curve
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.block import Block, BlockSampler


@register("sampler", "background")
@attrs.frozen
class BackgroundSampler(BlockSampler):
    """The Gaussian draw of each source's background, given its peaks."""

    @property
    def writes(self) -> tuple[str, ...]:
        return ("background_weights",)

    def update(self, state: State, rng: np.random.Generator) -> None:
        block, layout = self.block, self.block._layout
        sources, peaks = state["sources"].copy(), state["peaks"]
        weights = np.empty(state["background_weights"].shape)
        for m in range(len(sources)):
            mean, precision = block._entry_gaussian(state, sources, m)
            weights[m] = draw_curve(
                stream(rng),
                layout.background_basis,
                mean - peaks[m],
                readonly(precision),
                layout.background_spread**-2.0,
            )
            sources[m] = block._compose(state, m, peaks[m] + weights[m] @ layout.background_matrix)
        state["background_weights"] = weights

    def _objection(self, block: Block) -> str | None:
        return "there is no background" if block._layout.background_basis is None else None
