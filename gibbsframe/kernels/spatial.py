"""Abundances whose differences between neighbouring pixels are heavy-tailed.

A difference d has the factor (1 + d · precision · d)^-power: a Gaussian with a Gamma weight, its
tie. `grid` has each pixel's mixture, or -1. Rows 0 and 1 of `links` have the mixture to the right
of each and the one below, or itself if there is none.
"""

import numpy as np

from gibbsframe.kernels.compilation import inline_kernel, kernel, scalar_kernel, vector_kernel
from gibbsframe.kernels.lines import conjugate_directions, segments, take_steps
from gibbsframe.kernels.sites import draw_step
from gibbsframe.kernels.sums import dot, sum_of_logs
from gibbsframe.kernels.truncated_normal import truncated_normal
from gibbsframe.kernels.variates import gamma, opened, uniform

_CHUNK = 512
_SIDES = 6  # of squares, from 3 on
# What each pixel has along a direction. The first three come from `segments`.
SLOPE, BACK, WIDTH, STRAIN, STEP = range(5)


@kernel
def log_spreads(y: np.ndarray, links: np.ndarray) -> float:
    """Σ log(1 + d · d), where `y` is the abundances in units that make the precision 1."""
    differences, spreads, total = np.empty((y.shape[0], _CHUNK)), np.empty(_CHUNK), 0.0
    for way in range(2):
        for first in range(0, y.shape[1], _CHUNK):
            others = links[way, first : first + _CHUNK]
            _spreads(y, first, others, differences, spreads)
            total += sum_of_logs(spreads[: others.size])
    return total


@kernel
def draw_ties(
    words: np.ndarray, y: np.ndarray, links: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """The factor of the precision on each link, and the scatter of `y`'s differences under them."""
    rng, size = opened(words), y.shape[0]
    differences, spreads = np.empty((size, _CHUNK)), np.empty(_CHUNK)
    ties, scatter = np.zeros(links.shape), np.zeros((size, size))
    for way in range(2):
        for first in range(0, y.shape[1], _CHUNK):
            others, own = links[way, first : first + _CHUNK], ties[way, first : first + _CHUNK]
            _spreads(y, first, others, differences, spreads)
            for n in range(others.size):
                if others[n] != first + n:
                    own[n] = 2.0 * gamma(rng, power) / spreads[n]
            _add_scatter(scatter, differences, own)
    return ties, scatter


@vector_kernel
def _spreads(
    y: np.ndarray, first: int, others: np.ndarray, differences: np.ndarray, spreads: np.ndarray
) -> None:
    spreads[:] = 1.0
    for k in range(y.shape[0]):
        whole, own, difference = y[k], y[k, first : first + others.size], differences[k]
        for n in range(others.size):
            difference[n] = whole[others[n]]
        for n in range(others.size):
            difference[n] -= own[n]
            spreads[n] += difference[n] * difference[n]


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
) -> None:
    """Gibbs draws in place, given the `ties`: of each pixel, and of a shift of squares of pixels.

    They follow directions that are independent for a typical pixel. An empty `free` means all.
    """
    rng, line = opened(words), np.empty((5, x.shape[1]))
    typical = weights.mean() * gram + 4.0 * ties.mean() * precision
    for direction in conjugate_directions(rng, typical, True)[1:]:
        curvatures = set_out(line, direction, x, gram, projection, free, precision)
        _draw_pixels(rng, line, weights, grid, ties, curvatures)
        _shift_squares(rng, line, weights, grid, ties, curvatures)
        take_steps(x, direction, line[STEP])


@kernel
def set_out(
    line: np.ndarray,
    direction: np.ndarray,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    free: np.ndarray,
    precision: np.ndarray,
) -> tuple[float, float]:
    """Fills in the `line`, and returns the curvatures of the likelihood and of a link along it."""
    size, count = x.shape
    pull, strain = np.empty(size), np.empty(size)
    for m in range(size):
        pull[m], strain[m] = dot(gram[m], direction), dot(precision[m], direction)
    segments(x, projection, direction, pull, line)
    line[STRAIN], line[STEP] = 0.0, 0.0
    for m in range(size):
        for i in range(count):
            line[STRAIN, i] += strain[m] * x[m, i]
        for i in range(free.shape[1] if direction[m] != 0.0 else 0):
            if not free[m, i]:
                line[BACK, i] = line[WIDTH, i] = 0.0
    return max(dot(pull, direction), 0.0), dot(strain, direction)


@scalar_kernel
def _draw_pixels(
    rng: np.ndarray,
    line: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    ties: np.ndarray,
    curvatures: tuple[float, float],
) -> None:
    # Like the fields of a chessboard, so that no draw waits for the one before it.
    for colour in range(2):
        for r in range(grid.shape[0]):
            for c in range((r + colour) % 2, grid.shape[1], 2):
                i = grid[r, c]
                if i >= 0:
                    tie, slope = pulls(line, grid, ties, r, c, (True, True, True, True))
                    curvature = weights[i] * curvatures[0] + tie * curvatures[1]
                    slope += weights[i] * line[SLOPE, i] + curvature * line[BACK, i]
                    place = truncated_normal(rng, slope, curvature, line[WIDTH, i])
                    take(line, i, place - line[BACK, i], curvatures)


@scalar_kernel
def _shift_squares(
    rng: np.ndarray,
    line: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    ties: np.ndarray,
    curvatures: tuple[float, float],
) -> None:
    """Of a random size and place. Pixels that are tied tightly could only creep one by one."""
    side = random_side(rng)
    for top in range(-int(side * uniform(rng)), grid.shape[0], side):
        rows = range(max(top, 0), min(top + side, grid.shape[0]))
        for left in range(-int(side * uniform(rng)), grid.shape[1], side):
            columns = range(max(left, 0), min(left + side, grid.shape[1]))
            slope, curvature, back, ahead = 0.0, 0.0, np.inf, np.inf
            for r in rows:
                for c in columns:
                    i = grid[r, c]
                    if i >= 0:
                        rim = (c == left, r == top, c == left + side - 1, r == top + side - 1)
                        tie, pull = pulls(line, grid, ties, r, c, rim)
                        slope += weights[i] * line[SLOPE, i] + pull
                        curvature += weights[i] * curvatures[0] + tie * curvatures[1]
                        back = min(back, line[BACK, i])
                        ahead = min(ahead, line[WIDTH, i] - line[BACK, i])
            if back < np.inf:
                step = draw_step(rng, slope, curvature, max(back, 0.0), max(ahead, 0.0))
                for r in rows:
                    for c in columns:
                        if grid[r, c] >= 0:
                            take(line, grid[r, c], step, curvatures)


@inline_kernel
def random_side(rng: np.ndarray) -> int:
    return 3 + int(_SIDES * uniform(rng))


@inline_kernel
def pulls(
    line: np.ndarray, grid: np.ndarray, ties: np.ndarray, r: int, c: int, ways: tuple
) -> tuple[float, float]:
    """The sum of a pixel's ties, and their pull: to the left, up, right and down, as `ways` say."""
    i, total, pull = grid[r, c], 0.0, 0.0
    for way in range(4):
        step = -1 if way < 2 else 1
        row, column = r + step * (way % 2), c + step * (1 - way % 2)
        if ways[way] and 0 <= row < grid.shape[0] and 0 <= column < grid.shape[1]:
            other = grid[row, column]
            if other >= 0:
                tie = ties[way % 2, other if way < 2 else i]
                total, pull = total + tie, pull + tie * (line[STRAIN, other] - line[STRAIN, i])
    return total, pull


@inline_kernel
def take(line: np.ndarray, i: int, step: float, curvatures: tuple[float, float]) -> None:
    line[SLOPE, i] -= step * curvatures[0]
    line[STRAIN, i] += step * curvatures[1]
    line[BACK, i] += step
    line[STEP, i] += step
