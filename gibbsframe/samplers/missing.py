"""The sampler of missing values."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State


@register("sampler", "missing-values")
@attrs.frozen
class MissingValues(ConditionalSampler):
    """Draws each missing value from the model, which is the same as leaving it out."""

    reads = ("data", "loadings", "sources", "mixture_precision", "band_precision")
    writes = ("missing",)

    def update(self, state: State, rng: np.random.Generator) -> None:
        mean, precision = self._gaussian(state)
        state["missing"] = mean + rng.standard_normal(mean.size) / np.sqrt(precision)

    def log_density(self, state: State) -> float:
        mean, precision = self._gaussian(state)
        return float(-0.5 * precision @ (state["missing"] - mean) ** 2)

    def _gaussian(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        rows, bands = state["data"].missing_rows, state["data"].missing_bands
        mean = state["data"].at_gaps(state["loadings"], state["sources"])
        return mean, state["mixture_precision"][rows] * state["band_precision"][bands]
