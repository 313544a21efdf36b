"""Compares modes by their mass."""

from typing import Any

import numpy as np

from gibbsframe.core.prior import Prior
from gibbsframe.core.state import State
from gibbsframe.model.posterior import Posterior
from gibbsframe.samplers.block import select
from gibbsframe.samplers.target import Target

_NODES = np.arange(-4.0, 5.0)
_SAMPLED_COLUMNS = 200


def mass_score(posterior: Posterior, state: State) -> float:
    """A noisy estimate of the log posterior mass of the mode that a state lies in.

    That is the mean log density plus the entropy. The density alone would mislead, since a pole
    at zero makes it as large as one likes, and it favours a source that has died out.
    """
    score = posterior.log_density(state)
    with np.errstate(all="ignore"):
        for block in filter(None, map(posterior.blocks.get, ("source", "abundance"))):
            if block.prior.support == "positive":
                score += _entropy_of_entries(block, state)
            elif block.prior.support == "simplex":
                score += _entropy_on_simplex(block, state)
    return float(score) if np.isfinite(score) else -np.inf


def _entropy_on_simplex(block: Target, state: State) -> float:
    """That of the likelihood's Gaussian, up to a constant."""
    x, edges = block.values(state), np.diff(np.eye(len(state["sources"])), axis=0)
    count = x.shape[1] * (1.0 if block.free is None else block.free.mean())
    return -0.5 * count * np.linalg.slogdet(edges @ _typical_precision(block, state) @ edges.T)[1]


def _entropy_of_entries(block: Target, state: State) -> float:
    """Each entry's given the others, plus what the correlation of components adds to that."""
    x, arguments = block.values(state).copy(), block.arguments(state)
    widest, is_clear, total = x.var(axis=1) + 1e-200, np.zeros(x.shape, dtype=bool), 0.0
    for m, columns, mean, precision in block.conditionals(state, x):
        own = select(arguments, slice(m, m + 1), columns, x.shape[1])
        values, width = x[m, columns], 1.0 / np.sqrt(precision + 1.0 / widest[m])
        # What a coupled prior does to an entry's entropy is left out.
        prior = None if block.is_coupled else block.prior
        surprise = _surprise(prior, own, values, mean, precision, width)
        total += float(np.sum(surprise, where=np.isfinite(surprise)))
        is_clear[m, columns] = values > 2.0 * width
    # Entries held at zero do not follow the others.
    typical = _typical_precision(block, state)
    sample = is_clear.T[:: -(-x.shape[1] // _SAMPLED_COLUMNS)] / np.sqrt(np.diag(typical))
    correlations = sample[:, :, None] * (typical - np.diag(np.diag(typical))) * sample[:, None, :]
    return total - 0.5 * x.shape[1] * np.linalg.slogdet(correlations + np.eye(len(x)))[1].mean()


def _surprise(
    prior: Prior | None,
    arguments: dict[str, Any],
    x: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    width: np.ndarray,
) -> np.ndarray:
    """Minus the log conditional density at `x`, normalised by a sum over nodes around it.

    The nodes are `width` apart, and close up geometrically below that.
    """

    def log_density(values: np.ndarray) -> np.ndarray:
        own = prior.log_density(values[None], **arguments)[0] if prior else 0.0
        return own - 0.5 * precision * (values - mean) ** 2

    nodes = np.maximum(x / width - 1.0, 1.0) + _NODES[:, None]
    log_slopes = np.minimum(nodes, 0.0)
    places = width * (np.exp(log_slopes) + np.maximum(nodes, 0.0))
    logs = np.array([log_density(row) for row in places]) + log_slopes
    top = logs.max(axis=0)
    # Below the lowest node, the density goes on as a power law.
    power = np.maximum(
        1.0 + (log_density(width * 1e-6) - log_density(width * 1e-7)) / np.log(10), 1e-3
    )
    tail = np.where(nodes[1] < 0.0, np.exp(logs[0] - top - 0.5 * power) / power, 0.0)
    return top + np.log(width * (np.exp(logs - top).sum(axis=0) + tail)) - log_density(x)


def _typical_precision(block: Target, state: State) -> np.ndarray:
    """Of one column. No direction is wider than the values themselves are spread."""
    gram, _, weights = block.gaussian(state)
    x = block.values(state)
    return gram * weights.sum() / x.shape[1] + np.diag(1.0 / (x.var(axis=1) + 1e-200))
