"""Which chains compete for the main mode, and how far apart their solutions lie."""

import math
from collections.abc import Sequence

import numpy as np

from gibbsframe.running.chain import Chain

# A chain of another descent counts as this many times further off.
_NEW_ANCESTOR = 3.0


def deficits(chains: Sequence[Chain]) -> np.ndarray:
    """How far each score lies behind the best. Up to 1, the two cannot be told apart."""
    if not all(chain.scores for chain in chains):
        return np.zeros(len(chains))
    means = np.array([np.mean(chain.scores) for chain in chains])
    if not np.isfinite(means).any():
        return np.zeros(len(chains))
    scores = [chain.scores for chain, mean in zip(chains, means, strict=True) if np.isfinite(mean)]
    error = np.median([np.std(own) / math.sqrt(max(len(own) - 1, 1)) for own in scores])
    return (means.max() - means) / (8.0 * error + 10.0)


def most_diverse_first(chains: list[Chain], rows: np.ndarray, kinds: np.ndarray) -> list[Chain]:
    """The first, and then always the one whose abundances in `rows` lie furthest from those before.

    So any rival solution gets a chain of its own, where R-hat will see it.
    """
    amounts = [chain.variables["abundances"][rows] for chain in chains]
    order, nearest = [0], np.full(len(chains), np.inf)
    while len(order) < len(chains):
        nearest = np.minimum(nearest, [distance(amounts[order[-1]], x, kinds) for x in amounts])
        nearest[order] = -1.0
        seen = {chains[number].ancestor for number in order}
        weights = [1.0 if chain.ancestor in seen else _NEW_ANCESTOR for chain in chains]
        order.append(int(np.argmax(nearest * weights)))
    return [chains[number] for number in order]


def distance(one: np.ndarray, other: np.ndarray, kinds: np.ndarray) -> float:
    """The largest angle between the profiles of two (mixture, source) tables, once matched."""
    from scipy.optimize import linear_sum_assignment

    cosines = unit_rows(one.T) @ unit_rows(other.T).T
    matched = cosines[linear_sum_assignment(np.where(kinds[:, None] == kinds, -cosines, 1e6))]
    # A source that is absent from every mixture has no direction.
    return float(np.arccos(np.clip(matched[matched > 0.0].min(initial=1.0), 0.0, 1.0)))


def unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
