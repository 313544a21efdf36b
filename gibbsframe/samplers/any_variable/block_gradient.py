"""The gradient of the posterior by the sources or the abundances, under Gaussian noise."""

from collections.abc import Callable

import numpy as np

from gibbsframe.core.prior import provides
from gibbsframe.core.state import State
from gibbsframe.samplers.any_variable import local_model
from gibbsframe.samplers.any_variable.coordinates import Values
from gibbsframe.samplers.any_variable.masses import Gradient
from gibbsframe.samplers.groups import find_groups
from gibbsframe.samplers.joint import Blocks
from gibbsframe.samplers.likelihood import SourceLikelihood
from gibbsframe.samplers.target import Target

_NUDGE, _MOST_GROUPS = 1e-6, 12


def block_gradient(
    blocks: Blocks, names: tuple[str, ...], state: State
) -> Callable[[Values], list[np.ndarray]] | None:
    """None unless the names are of one block, whose likelihood is Gaussian."""
    block = blocks.block_of(names[0])
    if len(names) > 1 or not block or not block.is_gaussian:
        return None
    assert block.likelihood
    of_likelihood, of_prior = block.likelihood.gradient(state), _of_prior(block, state)

    def gradient(values: Values) -> list[np.ndarray]:
        x = block.as_rows(values[block.variable])
        return [block.as_stored(of_likelihood(x) + of_prior(x))]

    return gradient


def likelihood_sds(block: Target, state: State) -> np.ndarray:
    """Roughly, each entry's given the others."""
    gram, _, weights = block.gaussian(state)
    if isinstance(block.likelihood, SourceLikelihood):
        weights = block.likelihood.expansion.weights(weights)
    return np.maximum(np.outer(np.diag(gram), weights), 1e-6) ** -0.5


def _of_prior(block: Target, state: State) -> Gradient:
    """Its own; or differences, if a few calls give them all; or those of a model of it."""
    arguments, tuning = block.arguments(state), state.tuning
    if provides(block.prior, "gradient"):
        return lambda x: block.prior.gradient(x, **arguments)

    def terms(x: np.ndarray) -> np.ndarray:
        return np.ravel(block.prior.log_density(x, **arguments))

    if state.warming_up and "owners" not in tuning:
        tuning["owners"] = _owners(terms, block.values(state))
    if len(owners := tuning.get("owners", ())):
        return lambda x: _by_differences(terms, owners, x)

    def density(x: np.ndarray) -> float:
        return float(terms(x).sum())

    if state.warming_up:
        local_model.learn(state, density, block.values(state), likelihood_sds(block, state))
    return local_model.gradient_of(tuning, density, block.shape, bool(block.parameter_names))


def _owners(terms: Gradient, x: np.ndarray) -> np.ndarray:
    """For every k-th entry from each first one, the one that each term has; empty if k is large."""
    base, other = (
        terms(x),
        (x + 0.01) * (1.5 + 0.3 * np.cos(np.arange(x.size) ** 2.0)).reshape(x.shape),
    )

    def touched(places: np.ndarray) -> np.ndarray:
        trial = x.copy()
        trial.put(places, other.take(places))
        return terms(trial) != base

    groups = find_groups(touched, x.size)
    if len(groups) > _MOST_GROUPS or groups[0].owners is None:
        return np.empty((0, 0), dtype=int)
    return np.array([group.owners for group in groups])


def _by_differences(terms: Gradient, owners: np.ndarray, x: np.ndarray) -> np.ndarray:
    base, found, stride = terms(x), np.empty(x.size), len(owners)
    for first, own in enumerate(owners):
        trial = x.flatten()
        nudges = _NUDGE * trial[first::stride]
        trial[first::stride] += nudges
        changes = np.bincount(own, terms(trial.reshape(x.shape)) - base, nudges.size + 1)
        found[first::stride] = changes[:-1] / nudges
    return found.reshape(x.shape)
