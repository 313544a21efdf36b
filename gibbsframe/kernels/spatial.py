"""Abundances whose differences between neighbouring pixels are heavy-tailed.

A difference d has the factor (1 + d · precision · d)^-power: a Gaussian with a Gamma weight, its
tie. The rows of `links` have the pixel to the right of each, the one below, to the left and above,
or itself if there is none. Those of `ties` are for the first two.
"""

from typing import NamedTuple

import numpy as np

from gibbsframe.kernels.compilation import inline_kernel, kernel, scalar_kernel, vector_kernel
from gibbsframe.kernels.lines import conjugate_directions, segments, take_steps
from gibbsframe.kernels.sites import draw_step
from gibbsframe.kernels.sums import dot, sum_of_logs
from gibbsframe.kernels.truncated_normal import truncated_normal
from gibbsframe.kernels.variates import gamma, opened

_CHUNK = 512
# What each pixel has along a direction. The first three come from `segments`.
SLOPE, BACK, WIDTH, STRAIN, STEP = range(5)


class Clusters(NamedTuple):
    """Pixel i is in cluster `heads[i]`; cluster h has `members[starts[h]:starts[h + 1]]`."""

    heads: np.ndarray
    members: np.ndarray
    starts: np.ndarray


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
    ties, scatter = np.zeros((2, y.shape[1])), np.zeros((size, size))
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
def find_clusters(links: np.ndarray, ties: np.ndarray, least: float) -> Clusters:
    """The pixels that hang together by ties above the `least`, by union and find."""
    count = links.shape[1]
    heads, starts = np.arange(count), np.zeros(count + 1, np.int64)
    for i in range(count):
        for way in range(2):
            if ties[way, i] > least:
                one, other = _head(heads, i), _head(heads, links[way, i])
                heads[max(one, other)] = min(one, other)
    for i in range(count):
        heads[i] = heads[heads[i]]
        starts[heads[i]] += 1
    for i in range(count):
        starts[i + 1] += starts[i]
    members = np.empty(count, np.int64)
    for i in range(count - 1, -1, -1):
        starts[heads[i]] -= 1
        members[starts[heads[i]]] = i
    return Clusters(heads, members, starts)


@inline_kernel
def _head(heads: np.ndarray, i: int) -> int:
    head = heads[i]
    while heads[head] != head:
        heads[head] = heads[heads[head]]
        head = heads[head]
    return head


@kernel
def draw_pixels(
    words: np.ndarray,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    weights: np.ndarray,
    free: np.ndarray,
    links: np.ndarray,
    ties: np.ndarray,
    precision: np.ndarray,
    clusters: Clusters,
) -> None:
    """Gibbs draws in place, given the `ties`: of each pixel, and of a shift of each cluster.

    They follow directions that are independent for a typical pixel. An empty `free` means all.
    """
    rng, line, alone = opened(words), np.empty((5, x.shape[1])), np.arange(x.shape[1])
    typical = weights.mean() * gram + 4.0 * ties.mean() * precision
    for direction in conjugate_directions(rng, typical, True)[1:]:
        curvatures = set_out(line, direction, x, gram, projection, free, precision)
        for first in range(2):  # so that no draw waits for the one before it
            for i in range(first, alone.size, 2):
                tie, slope = pulls(line, links, ties, alone, i)
                slope += weights[i] * line[SLOPE, i]
                curvature = weights[i] * curvatures[0] + tie * curvatures[1]
                shift = slope + curvature * line[BACK, i]
                place = truncated_normal(rng, shift, curvature, line[WIDTH, i])
                take(line, i, place - line[BACK, i], curvatures)
        _shift_clusters(rng, line, weights, links, ties, curvatures, clusters)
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
def _shift_clusters(
    rng: np.ndarray,
    line: np.ndarray,
    weights: np.ndarray,
    links: np.ndarray,
    ties: np.ndarray,
    curvatures: tuple[float, float],
    clusters: Clusters,
) -> None:
    """Pixels that are tied tightly could only creep one by one."""
    for head in range(weights.size):
        members = clusters.members[clusters.starts[head] : clusters.starts[head + 1]]
        if members.size < 2:
            continue
        slope, curvature, back, ahead = 0.0, 0.0, np.inf, np.inf
        for i in members:
            tie, pull = pulls(line, links, ties, clusters.heads, i)
            slope += weights[i] * line[SLOPE, i] + pull
            curvature += weights[i] * curvatures[0] + tie * curvatures[1]
            back, ahead = min(back, line[BACK, i]), min(ahead, line[WIDTH, i] - line[BACK, i])
        step = draw_step(rng, slope, curvature, max(back, 0.0), max(ahead, 0.0))
        for i in members:
            take(line, i, step, curvatures)


@inline_kernel
def pulls(
    line: np.ndarray, links: np.ndarray, ties: np.ndarray, heads: np.ndarray, i: int
) -> tuple[float, float]:
    """The sum of a pixel's ties to other clusters, and their pull."""
    total, pull = 0.0, 0.0
    for way in range(4):
        other = np.int64(links[way, i])
        tie = ties[way % 2, i if way < 2 else other] * (heads[other] != heads[i])
        total, pull = total + tie, pull + tie * (line[STRAIN, other] - line[STRAIN, i])
    return total, pull


@inline_kernel
def take(line: np.ndarray, i: int, step: float, curvatures: tuple[float, float]) -> None:
    line[SLOPE, i] -= step * curvatures[0]
    line[STRAIN, i] += step * curvatures[1]
    line[BACK, i] += step
    line[STEP, i] += step
