"""Moves of pixels under the spatial prior in which their scale factors keep up the brightness.

Beside a dark source, a trace of a bright one and a larger factor look much alike, so that the two
would only creep if they were drawn in turn. The arguments are as in `spatial`.
"""

import math

import numpy as np

from gibbsframe.kernels import spatial
from gibbsframe.kernels.compilation import inline_kernel, kernel, scalar_kernel
from gibbsframe.kernels.lines import take_steps
from gibbsframe.kernels.spatial import BACK, SLOPE, STEP, WIDTH, Clusters
from gibbsframe.kernels.variates import exponential, normal, opened, uniform

# What each pixel has before the move, with p its projection and G the Gram matrix.
_FIT, _FIT_SLOPE, _SQUARE, _SQUARE_SLOPE, _BRIGHTNESS, _WEIGHT, _RATE = range(7)


@kernel
def trade_with_scales(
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
    scales: np.ndarray,
    scale_prior: tuple[float, float],
) -> np.ndarray:
    """Steps of clusters between two random sources, in place; returns the new Gamma `scales`."""
    rng, (size, count) = opened(words), x.shape
    direction, line, terms = np.zeros(size), np.empty((5, count)), np.zeros((7, count))
    taker = int(size * uniform(rng))
    giver = (taker + 1 + int((size - 1) * uniform(rng))) % size
    direction[taker], direction[giver] = 1.0, -1.0
    curvatures = spatial.set_out(line, direction, x, gram, projection, free, precision)
    norms = np.empty(size)
    for m in range(size):
        norms[m] = math.sqrt(gram[m, m]) + 1e-100
        for i in range(count):
            terms[_FIT, i] += x[m, i] * projection[m, i]
            terms[_BRIGHTNESS, i] += x[m, i] * norms[m]
        for k in range(size):
            for i in range(count):
                terms[_SQUARE, i] += gram[m, k] * x[m, i] * x[k, i]
    for i in range(count):
        terms[_FIT_SLOPE, i] = projection[taker, i] - projection[giver, i]
        terms[_SQUARE_SLOPE, i] = terms[_FIT_SLOPE, i] - line[SLOPE, i]
        terms[_WEIGHT, i], terms[_RATE, i] = weights[i], scale_prior[1] * scales[i]
    growth = norms[taker] - norms[giver]
    for _ in range(2):
        _trade(rng, line, terms, links, ties, curvatures, (growth, scale_prior[0]), clusters)
    take_steps(x, direction, line[STEP])
    result = np.empty(count)
    for i in range(count):
        result[i] = scales[i] * _factor(terms, i, line[STEP, i], growth)
    return result


@scalar_kernel
def _trade(
    rng: np.ndarray,
    line: np.ndarray,
    terms: np.ndarray,
    links: np.ndarray,
    ties: np.ndarray,
    curvatures: tuple[float, float],
    constants: tuple[float, float],
    clusters: Clusters,
) -> None:
    for head in range(clusters.heads.size):
        members = clusters.members[clusters.starts[head] : clusters.starts[head + 1]]
        if not members.size:
            continue
        step = 0.3 / math.sqrt(members.size) * normal(rng) * math.exp(-3.0 * uniform(rng))
        slack = exponential(rng)
        for i in members:
            if not 0.0 < line[BACK, i] + step < line[WIDTH, i]:
                slack = -math.inf
                break
            tie, pull = spatial.pulls(line, links, ties, clusters.heads, i)
            slack += step * (pull - 0.5 * tie * curvatures[1] * step)
            slack += _gain(terms, i, line[STEP, i], step, curvatures[0], constants)
        for i in members if slack > 0.0 else members[:0]:
            spatial.take(line, i, step, curvatures)


@inline_kernel
def _factor(terms: np.ndarray, i: int, place: float, growth: float) -> float:
    """By which a pixel's scale has changed, when it has gone so far along the line."""
    return terms[_BRIGHTNESS, i] / (terms[_BRIGHTNESS, i] + place * growth)


@inline_kernel
def _gain(
    terms: np.ndarray, i: int, place: float, step: float, curvature: float, constants: tuple
) -> float:
    """In the likelihood and the scale's prior, whose shape has the Jacobian in it."""
    growth, shape = constants
    old, new = _factor(terms, i, place, growth), _factor(terms, i, place + step, growth)
    gain = shape * math.log(new / old) - terms[_RATE, i] * (new - old)
    for sign, factor, at in ((-1.0, old, place), (1.0, new, place + step)):
        fit = terms[_FIT, i] + at * terms[_FIT_SLOPE, i]
        square = terms[_SQUARE, i] + at * (2.0 * terms[_SQUARE_SLOPE, i] + at * curvature)
        gain += sign * terms[_WEIGHT, i] * factor * (fit - 0.5 * factor * square)
    return gain
