"""Elliptical slice sampling (Murray, Adams and MacKay 2010) of any density."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.samplers.any_variable import spread
from gibbsframe.samplers.any_variable.slice import slice_entries
from gibbsframe.samplers.any_variable.step import Conditional, DensityStep, Figures
from gibbsframe.samplers.slicing import MOST_SHRINKS
from gibbsframe.samplers.tuning import COOLING

# A learnt Gaussian has its sds widened by this factor, since too narrow a one traps the tails.
_WIDER = 1.5


@register("sampler", "elliptical-slice")
@attrs.frozen
class EllipticalSlice(DensityStep):
    """Slice sampling along ellipses of a Gaussian, for many entries whose prior is Gaussian.

    `mean` and `covariance` are those of that prior: of the logarithms, if the variable is positive.
    Each is an array or a function of the state; the second has variances, or is a matrix for the
    last axis. Without them they are learnt in warm-up. They decide only how far it moves, since
    the step divides them out of `density`, which **includes the prior**.
    """

    mean: Any = attrs.field(default=0.0, kw_only=True, eq=False)
    covariance: Any = attrs.field(default=None, kw_only=True, eq=False)

    def _move(
        self, target: Conditional, start: np.ndarray, height: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, Figures]:
        state, is_few = target.state, start.size <= spread.MOST_CORRELATED
        if self.covariance is None and is_few and state.warmup_progress < COOLING:
            # Ellipses of a wrong shape hardly move, and so would never show the right one.
            start, height = slice_entries(target, start, height, rng)
        mean, factor, places = self._gaussian(target, start)
        offset = np.zeros(mean.shape)
        offset.put(places, start - mean.take(places))
        own, other = _whitened(factor, offset), rng.standard_normal(mean.shape)
        ends = offset.take(places), spread.scaled(factor, other).take(places)
        level = height + 0.5 * np.vdot(own, own) - rng.standard_exponential()
        end, angle = start, 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for _ in range(MOST_SHRINKS):
            cos, sin = math.cos(angle), math.sin(angle)
            trial, white = (
                mean.take(places) + cos * ends[0] + sin * ends[1],
                cos * own + sin * other,
            )
            if target(trial) + 0.5 * np.vdot(white, white) >= level:
                end = trial
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random()
        if state.warming_up and self.covariance is None:
            spread.observe(state.tuning, end)
        return end, {"turn": abs(math.remainder(angle, 2.0 * math.pi))}

    def _gaussian(self, target: Conditional, start: np.ndarray) -> tuple[Any, Any, Any]:
        """Its mean, its `root`, and the places in it of the coordinates."""
        state, (entries, *others) = target.state, target.coordinates.variables.values()
        if self.covariance is None:
            mean = state.tuning.get("centre", np.zeros(start.size))
            return mean, _WIDER * spread.root(state.tuning, start.size), np.arange(start.size)
        if others or start.size < entries.present.size:
            raise ValueError("a `covariance` is for one variable, all of whose entries are free")
        mean = np.broadcast_to(_at(self.mean, state), entries.present.shape)
        factor = _root(self.covariance(state)) if callable(self.covariance) else self._fixed_root
        return mean, factor, entries.places

    @functools.cached_property
    def _fixed_root(self) -> np.ndarray:
        return _root(self.covariance)


def _at(value: Any, state: State) -> np.ndarray:
    return np.asarray(value(state) if callable(value) else value, dtype=float)


def _root(covariance: Any) -> np.ndarray:
    covariance = np.asarray(covariance, dtype=float)
    if covariance.ndim < 2 and not np.all(covariance > 0.0):
        raise ValueError("the variances in `covariance` must be positive")
    return np.linalg.cholesky(covariance) if covariance.ndim == 2 else np.sqrt(covariance)


def _whitened(factor: np.ndarray, offset: np.ndarray) -> np.ndarray:
    from scipy.linalg import solve_triangular

    if factor.ndim < 2:
        return offset / factor
    rows = offset.reshape(-1, len(factor))
    return solve_triangular(factor, rows.T, lower=True, check_finite=False).T.reshape(offset.shape)
