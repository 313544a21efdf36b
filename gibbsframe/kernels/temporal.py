"""Profiles whose second differences in time are Gaussian. Mixtures are in the order of time."""

from typing import NamedTuple

import numpy as np

from gibbsframe.kernels import sites
from gibbsframe.kernels.compilation import TINY, inline_kernel, kernel
from gibbsframe.kernels.variates import opened


class Bends(NamedTuple):
    """Bend i is `stencils[i]` times the amounts at i, i + 1 and i + 2; zero if there is none."""

    stencils: np.ndarray
    experiments: np.ndarray  # of each mixture


class Bumps(NamedTuple):
    """Bump j lies over the mixtures from `firsts[j]` on, with `heights[ends[j]:ends[j + 1]]`."""

    firsts: np.ndarray
    ends: np.ndarray
    heights: np.ndarray


@kernel
def scatters(x: np.ndarray, bends: Bends) -> np.ndarray:
    """For each experiment, the sum of its bends' outer products."""
    size = x.shape[0]
    result, bend = np.zeros((bends.experiments[-1] + 1, size, size)), np.empty(size)
    for i in range(x.shape[1] - 2):
        for m in range(size):
            bend[m] = _bend(x, bends, m, i)
            for k in range(m + 1):
                result[bends.experiments[i], m, k] += bend[m] * bend[k]
                result[bends.experiments[i], k, m] = result[bends.experiments[i], m, k]
    return result


@kernel
def draw_bumps(
    words: np.ndarray,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    weights: np.ndarray,
    free: np.ndarray,
    closed: bool,
    bends: Bends,
    stiffness: np.ndarray,
    bumps: Bumps,
    rates: np.ndarray,
    pins: np.ndarray,
) -> None:
    """Gibbs draws, in place, of how much of each bump every source gains.

    `stiffness` is each experiment's precision of a bend. The log prior also has -`rates` · x, and
    for each source a Gaussian on its sum, whose mean and precision are the rows of `pins`.
    """
    rng, (size, count) = opened(words), x.shape
    site, is_free = sites.new_site(size), np.empty(size, np.bool_)
    sums, rooms, amounts, strains = x.sum(axis=1), np.empty(size), np.empty(size), np.empty(size)
    for j in range(bumps.firsts.size):
        heights, first = bumps.heights[bumps.ends[j] : bumps.ends[j + 1]], bumps.firsts[j]
        area = weight = bending = 0.0
        for n in range(heights.size):
            area, weight = area + heights[n], weight + weights[first + n] * heights[n] ** 2
        for m in range(size):
            room, amount, slope, is_free[m], strains[m] = np.inf, 0.0, 0.0, True, 0.0
            for n in range(heights.size):
                i = first + n
                room, is_free[m] = min(room, x[m, i] / heights[n]), is_free[m] and free[m, i]
                amount += heights[n] * weights[i] * x[m, i]
                slope += heights[n] * (weights[i] * projection[m, i] - rates[m, i])
            rooms[m], site.x[m], amounts[m] = room, room, amount
            site.slope[m] = slope - pins[1, m] * area * (sums[m] - pins[0, m])
        for i in range(max(first - 2, 0), min(first + heights.size, count - 2)):
            bent = 0.0
            for n in range(max(i - first, 0), min(i - first + 3, heights.size)):
                bent += bends.stencils[i, first + n - i] * heights[n]
            bending += bent * bent
            for m in range(size):
                strains[m] += bent * _bend(x, bends, m, i)
        own = stiffness[bends.experiments[first]]
        for m in range(size):
            for k in range(size):
                site.slope[m] -= gram[m, k] * amounts[k] + own[m, k] * strains[k]
                site.precision[m, k] = weight * gram[m, k] + bending * own[m, k]
            site.precision[m, m] += pins[1, m] * area * area
        sites.draw_site(rng, site, is_free, closed)
        for m in range(size):
            if is_free[m]:
                gain = site.x[m] - rooms[m]
                sums[m] += gain * area
                for n in range(heights.size):
                    x[m, first + n] = max(x[m, first + n] + gain * heights[n], TINY)


@inline_kernel
def _bend(x: np.ndarray, bends: Bends, m: int, i: int) -> float:
    own = bends.stencils
    return own[i, 0] * x[m, i] + own[i, 1] * x[m, i + 1] + own[i, 2] * x[m, i + 2]
