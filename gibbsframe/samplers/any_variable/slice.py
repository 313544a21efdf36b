"""Slice sampling of one entry at a time."""

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.samplers.any_variable.step import Conditional, DensityStep, Figures
from gibbsframe.samplers.slicing import MOST_SHRINKS, window


@register("sampler", "entry-slice")
@attrs.frozen
class Slice(DensityStep):
    """Slice sampling of each entry in turn, for a few entries on any scale.

    An entry takes about five calls of the density. It learns each one's width in warm-up.
    """

    def _move(
        self, target: Conditional, start: np.ndarray, height: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, Figures]:
        return slice_entries(target, start, height, rng)[0], None


def slice_entries(
    target: Conditional, start: np.ndarray, height: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """New coordinates, and the log density there."""
    state, u = target.state, start.copy()
    widths = state.tuning.get("widths", np.ones(u.size))
    slacks = rng.standard_exponential(u.size)
    for place, (low, high) in enumerate(zip(*window(rng, start, widths), strict=True)):
        level = height - slacks[place]
        for _ in range(MOST_SHRINKS):
            u[place] = trial = low + (high - low) * rng.random()
            if (found := target(u)) >= level:
                height = found
                break
            low, high = (trial, high) if trial < start[place] else (low, trial)
            u[place] = start[place]
    if state.warming_up:
        state.tuning["widths"] = 0.8 * widths + 0.8 * np.abs(u - start)
    return u, height
