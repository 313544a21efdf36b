"""A site is the amounts of all sources at one place, with a Gaussian on them and a box around them.

The place is a mixture, or a stretch or a patch of mixtures that move together. Its amounts move
along directions that the Gaussian makes independent, so similar sources do not slow them.
"""

import math
from typing import NamedTuple

import numpy as np

from gibbsframe.kernels.compilation import TINY, inline_kernel, kernel, scalar_kernel
from gibbsframe.kernels.truncated_normal import truncated_normal
from gibbsframe.kernels.variates import shuffle


class Site(NamedTuple):
    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    slope: np.ndarray  # of the Gaussian's logarithm, at x
    precision: np.ndarray
    order: np.ndarray  # the sources that may move come first
    directions: np.ndarray  # row n moves source order[n] by 1, and some of those before it
    pulls: np.ndarray  # the precision times each direction
    curvatures: np.ndarray


@kernel
def new_site(size: int) -> Site:
    return Site(
        np.zeros(size),
        np.zeros(size),
        np.full(size, math.inf),
        np.zeros(size),
        np.zeros((size, size)),
        np.arange(size),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros(size),
    )


@inline_kernel
def visit(
    site: Site, x: np.ndarray, gram: np.ndarray, projection: np.ndarray, weight: float, i: int
) -> None:
    """Take the amounts of mixture i, and its likelihood."""
    for m in range(site.x.size):
        slope = projection[m, i]
        for k in range(site.x.size):
            slope -= gram[m, k] * x[k, i]
            site.precision[m, k] = weight * gram[m, k]
        site.x[m], site.slope[m] = x[m, i], weight * slope


@inline_kernel
def put_first(site: Site, is_chosen: np.ndarray, count: int) -> int:
    """Of the first `count` sources in the order, the chosen ones; returns how many they are."""
    order, chosen = site.order, 0
    for place in range(count):
        if is_chosen[order[place]]:
            order[place], order[chosen] = order[chosen], order[place]
            chosen += 1
    return chosen


@inline_kernel
def find_directions(rng: np.ndarray, site: Site, count: int, helpers: int, closed: bool) -> None:
    """Each of the first `count` sources is offset as well as can be by the `helpers` before it.

    Those come in random order. A mixture with room all round then gets an independent draw, and
    one at a wall gets its best moves whenever that source comes last. If sums are to be kept,
    the first source makes up the difference, and has no direction of its own.
    """
    order, directions, pulls, size = site.order, site.directions, site.pulls, site.x.size
    shuffle(rng, order, range(helpers - 1, 0, -1))
    for n in range(int(closed), count):
        own, first = order[n], order[0]
        for m in range(size):
            directions[n, m] = (m == own) - (closed and m == first)
            pulls[n, m] = site.precision[own, m] - closed * site.precision[first, m]
        # Sources that coincide leave a direction with no curvature to offset by.
        least = 1e-9 * site.precision[own, own] + 1e-100
        for earlier in range(int(closed), min(n, helpers)):
            overlap = pulls[earlier, own] - closed * pulls[earlier, first]
            share = overlap / (site.curvatures[earlier] + least)
            for m in range(size):
                directions[n, m] -= share * directions[earlier, m]
                pulls[n, m] -= share * pulls[earlier, m]
        curvature = 0.0
        for m in range(size):
            curvature += pulls[n, m] * directions[n, m]
        site.curvatures[n] = max(curvature, 0.0)


@inline_kernel
def slope_along(site: Site, n: int) -> float:
    slope = 0.0
    for m in range(site.x.size):
        slope += site.directions[n, m] * site.slope[m]
    return slope


@inline_kernel
def room_along(site: Site, n: int) -> tuple[float, float]:
    """How far the box lets the amounts go backwards and forwards."""
    back, ahead = math.inf, math.inf
    for m in range(site.x.size):
        along = site.directions[n, m]
        if along != 0.0:
            reach = 1.0 / abs(along)
            below, above = (site.x[m] - site.low[m]) * reach, (site.high[m] - site.x[m]) * reach
            back = min(back, below if along > 0.0 else above)
            ahead = min(ahead, above if along > 0.0 else below)
    return max(back, 0.0), max(ahead, 0.0)


@scalar_kernel
def draw_step(rng: np.ndarray, slope: float, curvature: float, back: float, ahead: float) -> float:
    """From the Gaussian along a line, within the room that there is."""
    return truncated_normal(rng, slope + curvature * back, curvature, back + ahead) - back


@inline_kernel
def moved(site: Site, n: int, step: float, m: int) -> float:
    """Where a step takes source m. Rounding must not carry it out of its box."""
    return min(max(site.x[m] + step * site.directions[n, m], site.low[m], TINY), site.high[m])


@inline_kernel
def take_step(site: Site, n: int, step: float) -> None:
    for m in range(site.x.size):
        if site.directions[n, m] != 0.0:
            site.x[m] = moved(site, n, step, m)
        site.slope[m] -= step * site.pulls[n, m]


@inline_kernel
def draw_site(rng: np.ndarray, site: Site, is_free: np.ndarray, closed: bool) -> None:
    """Gibbs draws of the free amounts, where the Gaussian and the box are all that bear on them."""
    count = put_first(site, is_free, site.x.size)
    find_directions(rng, site, count, count, closed)
    for n in range(int(closed), count):
        back, ahead = room_along(site, n)
        take_step(site, n, draw_step(rng, slope_along(site, n), site.curvatures[n], back, ahead))
