"""Slice samplers for a prior that gives only its density: of its values and hyperparameters."""

from typing import Any

import attrs
import numpy as np

from gibbsframe.core.prior import hyperparameters
from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.kernels.compilation import TINY
from gibbsframe.kernels.simplex import pair_gaussian, random_pairs
from gibbsframe.kernels.variates import stream
from gibbsframe.samplers.block import select
from gibbsframe.samplers.entrywise import EntrySampler
from gibbsframe.samplers.slicing import from_real, slice_step, to_real
from gibbsframe.samplers.target import BlockSampler, HyperparameterSampler, Target
from gibbsframe.samplers.tuning import adapted_widths


@register("sampler", "slice")
@attrs.frozen
class SliceSampler(EntrySampler):
    """Slice sampling of each entry, for any prior on the positive numbers.

    It works on a scale that is linear above the likelihood's sd and logarithmic below it, so one
    window suits both a tall peak and an entry deep in a pole at zero.
    """

    def draw(
        self,
        rng: np.random.Generator,
        current: np.ndarray,
        mean: np.ndarray,
        precision: np.ndarray,
        arguments: dict[str, Any],
    ) -> np.ndarray:
        prior, count = self.block.prior, current.size
        spread = 1.0 / np.sqrt(precision[0])
        centre = mean[0] / spread
        per_entry = any(np.size(value) > 1 for value in arguments.values())

        def log_density(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            log_slope = np.minimum(u, 0.0)
            z = np.exp(log_slope) + np.maximum(u, 0.0)
            x = z * spread[which]
            own = select(arguments, slice(None), which, count) if per_entry else arguments
            value = prior.log_density(x[None], **own)[0] + log_slope + z * (centre[which] - 0.5 * z)
            return np.where(x >= 0.5 * TINY, value, -np.inf)

        z = current[0] / spread
        start = np.where(z > 1.0, z - 1.0, np.log(current[0]) - np.log(spread))
        u = slice_step(rng, start, log_density, 5.0)
        return (spread * (np.exp(np.minimum(u, 0.0)) + np.maximum(u, 0.0)))[None]


@register("sampler", "pairwise-slice")
@attrs.frozen
class PairwiseSlice(BlockSampler):
    """Slice sampling of the log odds of pairs of components, for any prior on the simplex."""

    def update(self, state: State, rng: np.random.Generator) -> None:
        x = self.block.values(state).copy()
        for m, k in random_pairs(stream(rng), len(x), 1):
            self._move_pair(state, rng, x, m, k)
        self.block.assign(state, x)

    def _move_pair(
        self, state: State, rng: np.random.Generator, x: np.ndarray, m: int, k: int
    ) -> None:
        block, count = self.block, x.shape[1]
        arguments = block.arguments(state)
        shift, precision = pair_gaussian(x, *block.gaussian(state), m, k)
        movable = np.arange(count)
        if block.free is not None:
            movable = np.flatnonzero(block.free[m] & block.free[k])
        total = x[m] + x[k]

        def log_density(odds: np.ndarray, which: np.ndarray) -> np.ndarray:
            columns = movable[which]
            trial = x[:, columns]
            trial[m] = own = total[columns] / (1.0 + np.exp(-odds))
            trial[k] = other = total[columns] / (1.0 + np.exp(odds))
            value = block.prior.log_density(trial, **select(arguments, slice(None), columns, count))
            value = value + own * (shift[columns] - 0.5 * precision[columns] * own)
            value += np.log(own) + np.log(other)
            return np.where(np.minimum(own, other) >= 0.5 * TINY, value, -np.inf)

        # Narrow where the likelihood is sharp, but wide where its peak lies near either end.
        peak = np.clip(shift / np.maximum(precision, TINY), 0.0, total)
        sharpness = np.minimum(peak, total - peak) * np.sqrt(precision)
        width = (8.0 / (1.0 + sharpness))[movable]
        odds = slice_step(rng, np.log(x[m, movable]) - np.log(x[k, movable]), log_density, width)
        x[m, movable] = np.maximum(total[movable] / (1.0 + np.exp(-odds)), TINY)
        x[k, movable] = np.maximum(total[movable] / (1.0 + np.exp(odds)), TINY)

    def _objection(self, block: Target) -> str | None:
        if block.prior.support != "simplex":
            return "it needs a prior on the simplex"
        return super()._objection(block)


@register("sampler", "hyperparameter-slice")
@attrs.frozen
class HyperparameterSlice(HyperparameterSampler):
    """Slice sampling of hyperparameters, one after another; `only` names some, or else all."""

    only: tuple[str, ...] = ()

    @property
    def writes(self) -> tuple[str, ...]:
        return tuple(map(self.block.name, self.only or self.block.sampled)) if self.block else ()

    def update(self, state: State, rng: np.random.Generator) -> None:
        for parameter in self.only or self.block.sampled:
            size = state[self.block.name(parameter)].size
            # A density for each entry leaves the components independent, so they can move at once.
            together = self.block.is_entrywise and parameter not in self.block.shared
            width = state.tuning.get(parameter, np.ones(size))
            moved = np.zeros(size)
            for rows in np.arange(size).reshape((1, -1) if together else (-1, 1)):
                moved[rows] = self._move(state, rng, parameter, rows, width[rows], together)
            if state.warming_up:
                state.tuning[parameter] = adapted_widths(width, moved)

    def _move(
        self,
        state: State,
        rng: np.random.Generator,
        parameter: str,
        rows: np.ndarray,
        width: np.ndarray,
        together: bool,
    ) -> np.ndarray:
        """Update the given components; returns how far each went."""
        block = self.block
        x, arguments = block.values(state), block.arguments(state)
        hyperprior, current = getattr(block.prior, parameter), state[block.name(parameter)].ravel()
        fixed, is_shared = hyperparameters(hyperprior), parameter in block.shared

        def log_density(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            value, log_slope = from_real(u, hyperprior.support)
            trial = current.copy()
            trial[rows[which]] = value
            entries = block.log_entries(
                x, {**arguments, parameter: trial[0] if is_shared else trial[:, None]}
            )
            total = entries.sum(axis=1)[rows[which]] if together else np.sum(entries)
            total = total + hyperprior.log_density(value, **fixed) + log_slope
            return np.where(log_slope > -np.inf, total, -np.inf)

        start = to_real(current[rows], hyperprior.support)
        end = slice_step(rng, start, log_density, width)
        updated = current.copy()
        updated[rows] = from_real(end, hyperprior.support)[0]
        state[block.name(parameter)] = updated[0] if is_shared else updated
        return np.abs(end - start)
