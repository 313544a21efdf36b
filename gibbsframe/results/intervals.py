"""Credible intervals."""

from typing import NamedTuple

import numpy as np

from gibbsframe.core.errors import InputError
from gibbsframe.results.contents import Contents

# Of the names under which each kind's lower and upper limits are written.
ENDINGS = {
    kind: (f"{infix}_lower", f"{infix}_upper")
    for kind, infix in (("error", "_error"), ("credible", ""), ("ambiguity", "_ambiguity"))
}
KIND_NAMES = {
    "error": "error bar",
    "credible": "95% credible interval",
    "ambiguity": "ambiguity range",
}

# Quantiles of fewer draws than this are too rough, and too narrow.
LEAST_FOR_QUANTILES = 200
USUAL_PROBABILITY = 0.95


class Interval(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


def uses_moments(contents: Contents) -> bool:
    """Whether so few of the draws were kept that means and sds give better intervals."""
    kept = len(contents.notes.solutions[0]) * contents.log_posterior.shape[1]
    return contents.spacing("draws") > 1 and kept < LEAST_FOR_QUANTILES


def check_probability(probability: float) -> None:
    if not 0 < probability < 1:
        raise InputError(f"probability must lie between 0 and 1, not {probability!r}.")


def credible_interval(contents: Contents, name: str, probability: float) -> Interval:
    check_probability(probability)
    if probability == USUAL_PROBABILITY and name in contents.limits:
        return Interval(*contents.limits[name].copy())
    draws, chains = contents.draws[name], list(contents.notes.solutions[0])
    if uses_moments(contents):
        lowest = 0.0 if np.nanmin(draws) >= 0 else -np.inf
        highest = 1.0 if name == "abundances" and contents.notes.sum_to_one else np.inf
        return from_moments(contents.means[name], contents.sds[name], probability, lowest, highest)
    return from_draws(draws, probability, chains)


def from_moments(
    mean: np.ndarray, sd: np.ndarray, probability: float, lowest: float, highest: float
) -> Interval:
    from scipy.special import ndtri

    reach = ndtri(0.5 + 0.5 * probability) * sd
    return Interval(np.maximum(mean - reach, lowest), np.minimum(mean + reach, highest))


def from_draws(draws: np.ndarray, probability: float, chains: list[int] | slice) -> Interval:
    """Quantiles over (chain, draw, ...), a few columns at a time to spare memory."""
    columns = draws[..., None] if draws.ndim == 2 else draws
    axis = 2 + int(np.argmax(columns.shape[2:]))
    limits = []
    for part in np.array_split(
        columns, max(min(columns.size // 2**20, columns.shape[axis]), 1), axis
    ):
        pooled = np.moveaxis(part[chains].reshape(-1, *part.shape[2:]), 0, -1).copy()
        pooled.sort()  # faster than the selection that np.quantile would run
        places = (0.5 + np.array([-0.5, 0.5]) * probability) * (pooled.shape[-1] - 1)
        below = pooled[..., np.floor(places).astype(int)]
        above = pooled[..., np.ceil(places).astype(int)]
        limits.append(below + (above - below) * (places % 1))
    both = np.concatenate(limits, axis - 2).reshape(*draws.shape[2:], 2)
    return Interval(both[..., 0], both[..., 1])
