"""Draws from the prior, for the paper's start and for tests of samplers."""

import math
from typing import Any

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, hyperparameters, is_shared, provides
from gibbsframe.kernels.compilation import TINY
from gibbsframe.model.posterior import Posterior
from gibbsframe.samplers.block import select
from gibbsframe.samplers.slicing import from_real, slice_step
from gibbsframe.samplers.target import Target
from gibbsframe.samplers.variable import FILLS_GAPS


def draw_variables(posterior: Posterior, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Every variable from the prior, with zeros in the gaps; known values are not imposed."""
    variables: dict[str, Any] = {}
    for block in posterior.blocks.values():
        arguments = draw_arguments(block.prior, rng, block.shape)
        x = draw_values(block.prior, rng, block.shape, arguments)
        variables |= as_variables(block, x, arguments)
    shapes = {name: posterior.declared.shape(name) for name in posterior.declared.variables}
    if posterior.noise:
        drawn = posterior.noise.draw_variables(rng, shapes)
        variables |= {name: x for name, x in drawn.items() if name not in posterior.constants}
    return variables | {
        name: np.zeros(shapes[name]) for name in posterior.blocks.effects[FILLS_GAPS]
    }


def as_variables(block: Target, x: np.ndarray, arguments: dict[str, Any]) -> dict[str, np.ndarray]:
    """A block's values and its prior's arguments, as the state names and shapes them."""
    variables = {block.variable: block.as_stored(np.array(x, dtype=float, order="C"))}
    for key, name in block.sampled.items():
        variables[name] = np.array(arguments[key], float).reshape(() if key in block.shared else -1)
    return variables | {block.name(key): np.asarray(arguments[key]) for key in block.latents}


def with_known(posterior: Posterior, block: Target, x: np.ndarray) -> np.ndarray:
    """A block's values with the known ones in place; on the simplex, the others share the rest."""
    if block.role == "source" or (table := posterior.known_values(block.variable)) is None:
        return x
    known = block.as_rows(table)
    if block.prior.support == "simplex":
        x = x * ((1.0 - np.nansum(known, axis=0)) / np.maximum((x * block.free).sum(axis=0), TINY))
    x = np.where(np.isnan(known), x, known)
    return x if block.prior.support == "real" else np.maximum(x, TINY, order="C")


def draw_arguments(
    prior: Prior, rng: np.random.Generator, shape: tuple[int, int], given: Any = None
) -> dict[str, Any]:
    """Hyperparameters and latent variables; those in `given` are kept."""
    given = given or {}
    arguments = hyperparameters(prior)
    for key, hyperprior in arguments.items():
        own = () if is_shared(prior, key) else (shape[0], 1)
        if key in given:
            arguments[key] = np.reshape(given[key], own)[()]
        elif isinstance(hyperprior, Prior):
            drawn = draw_values(hyperprior, rng, (1, math.prod(own)), hyperparameters(hyperprior))
            arguments[key] = drawn.reshape(own)[()]
    latents = prior.draw_latents(rng, shape, **arguments)
    return arguments | {key: given.get(key, value) for key, value in latents.items()}


def plausible_values(support: str, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Varied values in a support, from no prior in particular."""
    u = rng.standard_normal(shape)
    return _normalise(u) if support == "simplex" else from_real(u, support)[0]


def draw_values(
    prior: Prior, rng: np.random.Generator, shape: tuple[int, int], arguments: dict[str, Any]
) -> np.ndarray:
    """Exact draws if the prior has them, and otherwise draws made from its log density.

    That cannot be done for a coupled prior, which then gets values that serve only as a start.
    """
    if provides(prior, "draw") or prior.support == "derived":
        x = np.asarray(prior.draw(rng, shape, **arguments), dtype=float)
        return x if prior.support == "real" else np.maximum(x, TINY)
    if prior.couples_entries:
        return plausible_values(prior.support, rng, shape)
    if prior.support == "simplex":
        return draw_on_simplex(prior, rng, shape, arguments)
    rows = [
        draw_by_quadrature(prior, rng, shape[1], select(arguments, slice(m, m + 1), slice(None), 0))
        for m in range(shape[0])
    ]
    return np.array(rows)


def draw_by_quadrature(
    prior: Prior, rng: np.random.Generator, count: int, arguments: dict[str, Any]
) -> np.ndarray:
    """One row of draws, by inverting the numerically integrated density."""
    if any(np.size(value) > 1 for value in arguments.values()):
        alone = (select(arguments, slice(None), slice(j, j + 1), count) for j in range(count))
        return np.concatenate([draw_by_quadrature(prior, rng, 1, own) for own in alone])
    grid, cumulative = tabulate(lambda x: prior.log_density(x[None], **arguments)[0], prior.support)
    return from_real(np.interp(rng.random(count), cumulative, grid), prior.support)[0]


def tabulate(log_density: Any, support: str) -> tuple[np.ndarray, np.ndarray]:
    """A grid on the real line (see `from_real`), and the distribution function on it."""
    reach = {"positive": 690.0, "unit": 36.0, "real": 1e8}[support]
    grid = np.sinh(np.linspace(-1.0, 1.0, 600) * np.arcsinh(reach))
    for _ in range(3):
        # Each round moves half of the points to where the mass is.
        with np.errstate(all="ignore"):
            x, log_slope = from_real(grid, support)
            log_mass = np.nan_to_num(
                log_density(x) + log_slope, nan=-np.inf, neginf=-np.inf, posinf=np.inf
            )
        if not log_mass[-1] < log_mass.max() < np.inf:
            raise InputError(
                "A log density does not fall off, so it has no integral; check its sign."
            )
        mass = np.exp(log_mass - log_mass.max())
        cumulative = np.concatenate([[0.0], np.cumsum(np.diff(grid) * (mass[1:] + mass[:-1]))])
        table = grid, cumulative / cumulative[-1]
        held = np.flatnonzero(log_mass > log_mass.max() - 30.0)
        ends = grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, grid.size - 1)]
        quantiles = np.interp(np.linspace(0.0, 1.0, 500)[1:-1], table[1], grid)
        grid = np.union1d(np.linspace(*ends, 500), quantiles)
    return table


def draw_on_simplex(
    prior: Prior, rng: np.random.Generator, shape: tuple[int, int], arguments: dict[str, Any]
) -> np.ndarray:
    """Slice sampling of each component's log odds, run long enough to forget its start."""
    logs = np.log(rng.standard_exponential(shape))
    for turn in range(25 * shape[0] if shape[0] > 1 else 0):
        m = turn % shape[0]

        def log_density(u: np.ndarray, which: np.ndarray, m: int = m) -> np.ndarray:
            trial = logs[:, which]
            trial[m] = u
            x = _normalise(trial)
            own = select(arguments, slice(None), which, shape[1])
            return prior.log_density(x, **own) + np.log(x).sum(axis=0)

        logs[m] = slice_step(rng, logs[m], log_density, 6.0)
    return np.maximum(_normalise(logs), TINY)


def _normalise(logs: np.ndarray) -> np.ndarray:
    x = np.exp(logs - logs.max(axis=0))
    return x / x.sum(axis=0)
