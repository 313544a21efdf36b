"""Compares modes by their mass."""

import numpy as np

from gibbsframe.core.state import State
from gibbsframe.samplers.block import Block
from gibbsframe.unmixing.posterior import Posterior


def mass_score(posterior: Posterior, state: State) -> float:
    """A rough log of the posterior mass around a state, up to a constant.

    The log density alone would mislead: a pole at zero makes it as large as one likes. So priors
    are averaged over what the noise cannot resolve, and the likelihood's volume is added.
    """
    score = posterior.log_density(state)
    for role in ("source", "abundance"):
        block = posterior.blocks[role]
        gram, _, weights = state[block.name("likelihood")]
        x = block.values(state)
        if block.prior.support == "derived":
            continue
        # No direction is wider than the values themselves, however little the data say.
        precision = gram * weights.mean() * weights.size / x.shape[1]
        precision = precision + np.diag(1.0 / (np.mean(x * x, axis=1) + 1e-100))
        if block.prior.support == "simplex":
            edges = np.eye(len(x))[:-1] - np.eye(len(x))[-1]
            precision = edges @ precision @ edges.T
        else:
            score += _smoothing(block, state, 1.0 / np.sqrt(np.diag(precision))[:, None])
        score -= 0.5 * x.shape[1] * _unknown_share(block, state) * np.linalg.slogdet(precision)[1]
    return float(score) if np.isfinite(score) else -np.inf


def _unknown_share(block: Block, state: State) -> float:
    if block._layout.has_known:
        return float(np.isnan(state["known_sources"]).mean())
    return 1.0 if block._free is None else float(block._free.mean())


def _smoothing(block: Block, state: State, resolution: np.ndarray) -> float:
    """Change in log prior when entries below `resolution` get the mean density of that cell."""
    x, arguments = block.values(state), block.arguments(state)
    edge = np.broadcast_to(resolution, x.shape) if block._latents else resolution
    with np.errstate(all="ignore"):
        at_edge = block.prior.log_density(edge, **arguments)
        # For a density like x^(a-1), the mean over the cell is that at its edge divided by a.
        power = 1.0 + at_edge - block.prior.log_density(edge * np.exp(-1.0), **arguments)
        change = (
            at_edge - np.log(np.clip(power, 1e-3, 10.0)) - block.prior.log_density(x, **arguments)
        )
    unresolved = (x < resolution) & np.isfinite(change)
    return float(
        np.sum(change, where=unresolved if block._free is None else unresolved & block._free)
    )
