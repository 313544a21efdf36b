"""Abundances whose differences between neighbouring pixels are heavy-tailed.

A difference d has the factor (1 + d · precision · d)^-power: a Gaussian with a Gamma weight, its
tie. `grid` has each pixel's mixture, or -1. Rows 0 and 1 of `links` have the mixture to the right
of each and the one below, or itself if there is none.
"""

import numpy as np

from gibbsframe.kernels import sites
from gibbsframe.kernels.compilation import TINY, inline_kernel, kernel, vector_kernel
from gibbsframe.kernels.sums import sum_of_logs
from gibbsframe.kernels.variates import gamma, opened

_CHUNK = 512


@kernel
def log_spreads(x: np.ndarray, links: np.ndarray, root: np.ndarray) -> float:
    """Σ log(1 + d · precision · d), where precision = root.T @ root."""
    differences, (spreads, scratch) = np.empty((x.shape[0], _CHUNK)), np.empty((2, _CHUNK))
    total = 0.0
    for way in range(2):
        for first in range(0, x.shape[1], _CHUNK):
            others = links[way, first : first + _CHUNK]
            _spreads(x, first, others, root, differences, spreads, scratch)
            total += sum_of_logs(spreads[: others.size])
    return total


@kernel
def draw_weights(
    words: np.ndarray, x: np.ndarray, links: np.ndarray, root: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """The factor of the precision on each link, and the differences' scatter under those."""
    rng, size = opened(words), x.shape[0]
    differences, (spreads, scratch) = np.empty((size, _CHUNK)), np.empty((2, _CHUNK))
    weights, scatter = np.zeros(links.shape), np.zeros((size, size))
    for way in range(2):
        for first in range(0, x.shape[1], _CHUNK):
            others, own = links[way, first : first + _CHUNK], weights[way, first : first + _CHUNK]
            _spreads(x, first, others, root, differences, spreads, scratch)
            for n in range(others.size):
                if others[n] != first + n:
                    own[n] = 2.0 * gamma(rng, power) / spreads[n]
            _add_scatter(scatter, differences, own)
    return weights, scatter


@vector_kernel
def _spreads(
    x: np.ndarray,
    first: int,
    others: np.ndarray,
    root: np.ndarray,
    differences: np.ndarray,
    spreads: np.ndarray,
    scratch: np.ndarray,
) -> None:
    count = others.size
    for m in range(x.shape[0]):
        whole, own, difference = x[m], x[m, first : first + count], differences[m]
        for n in range(count):
            difference[n] = own[n] - whole[others[n]]
    spreads[:] = 1.0
    for k in range(root.shape[0]):
        scratch[:] = 0.0
        for m in range(x.shape[0]):
            difference, factor = differences[m], root[k, m]
            for n in range(count):
                scratch[n] += factor * difference[n]
        for n in range(count):
            spreads[n] += scratch[n] * scratch[n]


@vector_kernel
def _add_scatter(scatter: np.ndarray, differences: np.ndarray, weights: np.ndarray) -> None:
    for m in range(len(scatter)):
        for k in range(m + 1):
            one, other, total = differences[m], differences[k], 0.0
            for n in range(weights.size):
                total += weights[n] * one[n] * other[n]
            scatter[m, k] += total
            scatter[k, m] = scatter[m, k]


@kernel
def draw_squares(
    words: np.ndarray,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    weights: np.ndarray,
    free: np.ndarray,
    grid: np.ndarray,
    ties: np.ndarray,
    precision: np.ndarray,
    side: int,
    offsets: tuple[int, int],
) -> None:
    """Gibbs draws, in place, of a common shift of each square of pixels, given the `ties`."""
    rng, size = opened(words), x.shape[0]
    site, is_free = sites.new_site(size), np.empty(size, np.bool_)
    rooms, amounts, strains = np.empty(size), np.empty(size), np.empty(size)
    for top in range(-offsets[0], grid.shape[0], side):
        rows = range(max(top, 0), min(top + side, grid.shape[0]))
        for left in range(-offsets[1], grid.shape[1], side):
            columns = range(max(left, 0), min(left + side, grid.shape[1]))
            weight = tie = 0.0
            is_empty = True
            for m in range(size):
                rooms[m], is_free[m] = np.inf, True
                amounts[m] = strains[m] = site.slope[m] = 0.0
            for r in rows:
                for c in columns:
                    i = grid[r, c]
                    if i < 0:
                        continue
                    weight, is_empty = weight + weights[i], False
                    for m in range(size):
                        rooms[m], is_free[m] = min(rooms[m], x[m, i]), is_free[m] and free[m, i]
                        amounts[m] += weights[i] * x[m, i]
                        site.slope[m] += weights[i] * projection[m, i]
                    if c == left and c > 0:
                        tie += _strain(strains, x, i, grid[r, c - 1], ties[0], True)
                    if r == top and r > 0:
                        tie += _strain(strains, x, i, grid[r - 1, c], ties[1], True)
                    if c == left + side - 1 and c + 1 < grid.shape[1]:
                        tie += _strain(strains, x, i, grid[r, c + 1], ties[0], False)
                    if r == top + side - 1 and r + 1 < grid.shape[0]:
                        tie += _strain(strains, x, i, grid[r + 1, c], ties[1], False)
            if is_empty:
                continue
            for m in range(size):
                site.x[m] = rooms[m]
                for k in range(size):
                    site.slope[m] -= gram[m, k] * amounts[k] + precision[m, k] * strains[k]
                    site.precision[m, k] = weight * gram[m, k] + tie * precision[m, k]
            sites.draw_site(rng, site, is_free, True)
            for r in rows:
                for c in columns:
                    i = grid[r, c]
                    for m in range(size if i >= 0 else 0):
                        if is_free[m]:
                            x[m, i] = max(x[m, i] - rooms[m] + site.x[m], TINY)


@inline_kernel
def _strain(
    strains: np.ndarray, x: np.ndarray, i: int, other: int, ties: np.ndarray, is_before: bool
) -> float:
    """Adds the pull of a link that leaves the square, and returns its tie."""
    if other < 0:
        return 0.0
    tie = ties[other if is_before else i]
    for m in range(strains.size):
        strains[m] += tie * (x[m, i] - x[m, other])
    return tie
