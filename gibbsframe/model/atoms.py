"""Priors with point masses, for which most samplers are wrong."""

import contextlib

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, provides
from gibbsframe.core.registry import is_built_in, name_of
from gibbsframe.core.schedule import Step
from gibbsframe.kernels.compilation import TINY
from gibbsframe.model.prior_draws import draw_arguments
from gibbsframe.priors.structured import AbundancePrior
from gibbsframe.samplers.any_variable.step import DensityStep
from gibbsframe.samplers.block import select
from gibbsframe.samplers.exact.entries import ExactSampler
from gibbsframe.samplers.generic.group_slice import GroupSlice
from gibbsframe.samplers.generic.prior_slices import SliceSampler
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.target import Target

_TRIALS, _DRAWS, _LEAST_REPEATS = 8, 500, 5
_NEAR_ZERO = np.array([0.0, TINY, 1e-200, 1e-100, 1e-30, 1e-15, 1e-9, 1e-8])


def has_atoms(prior: Prior, shape: tuple[int, int]) -> bool:
    """As it declares; or else whether its draws repeat a value, or its density jumps at zero."""
    if prior.has_atoms is not None:
        return prior.has_atoms
    if is_built_in(type(prior)) or isinstance(prior, AbundancePrior):
        return False  # the draws of the latter may be no more than a start
    if prior.support == "derived" or provides(prior, "natural_parameters"):
        return False
    rng = np.random.default_rng(0)  # which decides no draw of a run
    shape = shape if prior.couples_entries else (shape[0], min(shape[1], _DRAWS))
    # A run may never call these methods in this way, so their failure must not end it.
    with np.errstate(all="ignore"), contextlib.suppress(Exception):
        return any(_shows_atoms(prior, rng, shape) for _ in range(_TRIALS))
    return False


def _shows_atoms(prior: Prior, rng: np.random.Generator, shape: tuple[int, int]) -> bool:
    arguments, repeats = draw_arguments(prior, rng, shape), range(-(-_DRAWS // np.prod(shape)))
    if provides(prior, "draw"):
        drawn = [prior.draw(rng, shape, **arguments) for _ in repeats]
        if _repeats_a_value(np.array(drawn)):
            return True
    if prior.couples_entries or prior.support == "simplex":
        return False
    if provides(prior, "draw_conditional"):
        mean, own = np.zeros((1, shape[1])), select(arguments, slice(1), slice(None), 0)
        drawn = [prior.draw_conditional(rng, mean, mean + 10.0, **own) for _ in repeats]
        if _repeats_a_value(np.array(drawn)):
            return True
    logs = [np.ravel(prior.log_density(np.full(shape, x), **arguments))[0] for x in _NEAR_ZERO]
    jumps = ~(np.abs(np.diff(logs)) < 1e-3)
    # It is level on both sides of the jump, or else it has a value of its own at zero itself.
    return bool(-50.0 < logs[0] <= 0.0 and (jumps[0] or (jumps.sum() == 1 and not jumps[-1])))


def _repeats_a_value(drawn: np.ndarray) -> bool:
    """Unless others crowd in on it, as they do on the floor to which a pole is rounded."""
    values, counts = np.unique(drawn, return_counts=True)
    value = values[counts.argmax()]
    is_floor = abs(value) < 1e-6 and np.any((values > value) & (values < max(1e3 * value, 1e-100)))
    return values.size > 1 and counts.max() >= _LEAST_REPEATS and not is_floor


def atoms_lost_by(step: Step, blocks: Blocks) -> Target | None:
    """A block with point masses that the step would move as if it had an ordinary density."""
    sampler = step.sampler
    is_ours = is_built_in(type(sampler)) and not isinstance(sampler, ExactSampler)
    if not (is_ours or isinstance(sampler, JointMove | SliceSampler | GroupSlice | DensityStep)):
        return None
    return next((b for b in blocks.values() if b.has_atoms and b.variable in step.writes), None)


def check_atoms_are_kept(step: Step, blocks: Blocks) -> None:
    if block := atoms_lost_by(step, blocks):
        raise InputError(
            f"The prior {name_of(block.prior)!r} has point masses, which the sampler "
            f"{name_of(step.sampler)!r} of the step {step.name!r} cannot keep. Such a prior needs "
            f"`draw_conditional` and Gaussian noise, or `samplers` of its own. If it has none, set "
            f"`has_atoms = False` in its class."
        )
