"""Which components the model cannot tell apart, and so may trade places within a chain."""

import itertools

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.model.posterior import Posterior
from gibbsframe.samplers.variable import OTHER_SOURCE


def component_kinds(posterior: Posterior, state: State) -> np.ndarray:
    """A number for each component, equal where swapping two leaves the posterior as it is."""
    kinds = np.arange(posterior.n_sources)
    if not any(block.prior.component_names() for block in posterior.blocks.values()):
        for k, m in itertools.combinations(range(kinds.size), 2):
            order = np.arange(kinds.size)
            order[[m, k]] = k, m
            if kinds[m] == m and kinds[k] == k and _is_symmetric(posterior, state, order):
                kinds[m] = k
    return kinds


def _is_symmetric(posterior: Posterior, state: State, order: np.ndarray) -> bool:
    declared = posterior.declared.variables

    def swapped(name: str, values: np.ndarray) -> np.ndarray:
        for axis, dimension in enumerate(declared[name].dimensions):
            values = values.take(order, axis) if dimension in ("source", OTHER_SOURCE) else values
        return values

    if (posterior.allowed_mixing != posterior.allowed_mixing[np.ix_(order, order)]).any():
        return False
    for name in declared:
        table = posterior.known_values(name)
        if table is not None and not np.array_equal(table, swapped(name, table), equal_nan=True):
            return False
    other = posterior.state({name: swapped(name, x) for name, x in state.variables.items()})
    for block in posterior.blocks.values():
        if block.is_derived:
            block.derive(other, np.random.default_rng(0))  # a function, which draws nothing
        if not np.isclose(block.log_own_prior(state), block.log_own_prior(other), 1e-11, 1e-7):
            return False
    shaping = (name for name, own in declared.items() if own.effect)
    return all(
        np.allclose(swapped(name, state[name]), other[name], 1e-9, 1e-12)
        for name in ("sources", "abundances", *shaping)
    )
