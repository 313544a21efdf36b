"""Hamiltonian Monte Carlo on any variables."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.state import State
from gibbsframe.samplers.any_variable import masses
from gibbsframe.samplers.any_variable.block_gradient import block_gradient, likelihood_sds
from gibbsframe.samplers.any_variable.coordinates import Bent, Entries
from gibbsframe.samplers.any_variable.masses import Gradient
from gibbsframe.samplers.any_variable.step import Conditional, DensityStep, Figures
from gibbsframe.samplers.tuning import adapted_steps, usual_value

_ACCEPTANCE, _FIRST_STEP, MOST_LEAPS = 0.8, 0.1, 32
# The time of a trajectory. π/2 would do for a Gaussian that the masses suit; skewed ones need more.
_SHORTEST, _LONGEST = 1.0, 6.0
_NUDGE = 1e-6


@register("sampler", "hamiltonian")
@attrs.frozen
class Hamiltonian(DensityStep):
    """Hamiltonian Monte Carlo, for many entries with a smooth density.

    `gradient` is a function of the state that gives the derivative of `density` by the variable, or
    a dict of them by name. Without one, each entry costs a further call of the density, except
    for the sources and the abundances of a spectral model, which take the prior's `gradient` or an
    estimate. A wrong one costs only speed. It learns its step and a mass matrix in warm-up.
    """

    gradient: Callable[[State], Any] | None = attrs.field(default=None, kw_only=True)

    def _move(
        self, target: Conditional, start: np.ndarray, height: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, Figures]:
        state, gradient = target.state, self._gradient(target)
        if state.warming_up:
            masses.learn(state.tuning, start, gradient)
        usual = state.tuning.get("step", _FIRST_STEP)
        # Some steps are far shorter, which frees a chain from a corner that is too tight for most.
        step = usual * min(rng.uniform(0.0, 6.0) + 0.1, rng.uniform(0.8, 1.2))
        leaps = min(math.ceil(rng.uniform(_SHORTEST, _LONGEST) / usual), MOST_LEAPS)
        end, gain = _trajectory(
            state, gradient, start, rng.standard_normal(start.size), step, leaps
        )
        gain = gain + target(end) - height if math.isfinite(gain) else -math.inf
        chance = math.exp(min(gain, 0.0))
        if state.warming_up:
            state.tuning["step"] = adapted_steps(
                state, usual, chance - _ACCEPTANCE, (0.4, 0.1), 1.0
            )
        return end if rng.random() < chance else start, {"acceptance": chance, "leaps": leaps}

    def _entries(self, state: State, name: str) -> Entries:
        own, block = super()._entries(state, name), self.blocks and self.blocks.block_of(name)
        if not (block and block.is_gaussian and own.support == "positive"):
            return own
        sds = block.as_stored(likelihood_sds(block, state)).take(own.places)
        knees = usual_value(state, f"knees of {name}", sds, np.ones(sds.size))
        return Bent(own.present, own.support, own.places, knees)

    def _gradient(self, target: Conditional) -> Gradient:
        """By the coordinates. It may depend on the other variables, but not on where these are."""
        coordinates, by_values = target.coordinates, None
        if self.gradient:
            by_values = lambda values: self._given(target.trial(values))  # noqa: E731
        elif self.blocks and not self.density:
            by_values = block_gradient(self.blocks, self.variables, target.state)
        if by_values is None:
            return lambda u: _differences(target, u)

        def gradient(u: np.ndarray) -> np.ndarray:
            values, log_jacobian = coordinates.values(u)
            try:
                is_inside = math.isfinite(log_jacobian)
                return (
                    coordinates.pulled_back(values, by_values(values)) if is_inside else u * np.nan
                )
            except (FloatingPointError, OverflowError, np.linalg.LinAlgError):
                return u * np.nan

        return gradient

    def _given(self, state: State) -> list[np.ndarray]:
        assert self.gradient
        found = self.gradient(state)
        found = found if isinstance(found, Mapping) else {self.variables[0]: found}
        for name in self.variables:
            if name not in found or np.shape(found[name]) != state[name].shape:
                raise ValueError(
                    f"`gradient` must give an array of the shape {state[name].shape} for {name!r}, "
                    f"in a dict by name if there are several variables"
                )
        return [np.asarray(found[name]) for name in self.variables]


def _trajectory(
    state: State, gradient: Gradient, u: np.ndarray, momentum: np.ndarray, step: float, leaps: int
) -> tuple[np.ndarray, float]:
    """Leapfrog steps. Returns their end, and the kinetic energy that was lost on the way."""
    force, velocity = masses.solver(state.tuning, u.size)
    before = momentum @ momentum
    momentum = momentum + 0.5 * step * force(gradient(u))
    for left in reversed(range(leaps)):
        u = u + step * velocity(momentum)
        momentum += (step if left else 0.5 * step) * force(gradient(u))
        if not math.isfinite(momentum[0] + momentum[-1]):
            break
    return u, 0.5 * float(before - momentum @ momentum)


def _differences(target: Conditional, u: np.ndarray) -> np.ndarray:
    found, base = np.empty(u.size), target(u)
    for place, nudge in enumerate(_NUDGE * np.maximum(np.abs(u), 1e-3)):
        moved = u.copy()
        moved[place] += nudge
        found[place] = (target(moved) - base) / nudge
    return found
