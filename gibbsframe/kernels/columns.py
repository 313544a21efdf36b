"""Moves of columns that each have a Gaussian of their own, and the sums that make those."""

import math

import numpy as np

from gibbsframe.kernels import sites
from gibbsframe.kernels.compilation import TINY, kernel, scalar_kernel
from gibbsframe.kernels.half_normal import half_normal, shape_constants
from gibbsframe.kernels.variates import exponential, normal, opened, shuffle, uniform

REAL, POSITIVE, CLOSED = 0, 1, 2
# An entry compensates for others if it usually lies up to this many sds above zero, at random.
_CLEAR = 4.0
_FARTHEST = 1e15
# The shares of the columns that move under a wider Gaussian, and that stay near where they are.
_WIDENED, _DAMPED = 0.3, 0.1


@kernel
def sum_by_owner(
    effects: np.ndarray, pulls: np.ndarray, weights: np.ndarray, owners: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's Gram matrix and projection, from the `effects` of its entries on its cells."""
    size = effects.shape[0]
    grams, projections = np.zeros((count, size, size)), np.zeros((count, size))
    for cell, own in enumerate(owners):
        for m in range(size if own < count else 0):
            projections[own, m] += pulls[cell] * effects[m, cell]
            for k in range(size):
                grams[own, m, k] += weights[cell] * effects[m, cell] * effects[k, cell]
    return grams, projections


@kernel
def move_columns(
    words: np.ndarray,
    x: np.ndarray,
    grams: np.ndarray,
    projections: np.ndarray,
    natural: np.ndarray,
    free: np.ndarray,
    usual: np.ndarray,
    support: int,
    is_exact: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Reversible moves of each column, under its prior times its Gaussian.

    `usual` are values that do not depend on `x`. Returns the new values, and the gains in log
    likelihood that their moves have allowed for.
    """
    rng, result, size = opened(words), x.copy(), x.shape[0]
    site, is_clear, gains = sites.new_site(size), np.empty(size, np.bool_), np.zeros(x.shape[1])
    constants, closed = np.empty((size, 2)), support == CLOSED
    for m in range(size):
        constants[m, 0], constants[m, 1] = shape_constants(natural[m, 0])
    for j in range(x.shape[1]):
        level, (power, damping) = _CLEAR * uniform(rng), (1.0, 0.0) if is_exact else _wariness(rng)
        for m in range(size):
            site.x[m], site.slope[m] = x[m, j], projections[j, m]
            for k in range(size):
                site.slope[m] -= grams[j, m, k] * x[k, j]
                site.precision[m, k] = grams[j, m, k]
            is_clear[m] = support == REAL or usual[m, j] ** 2 * grams[j, m, m] > level * level
        shuffle(rng, site.order, range(size - 1, 0, -1))
        count = sites.put_first(site, free[:, j], size)
        helpers = sites.put_first(site, is_clear, count)
        sites.find_directions(rng, site, count, helpers, closed)
        is_forwards = uniform(rng) < 0.5
        for turn in range(int(closed), count + 1):
            n = turn if is_forwards else count - turn + int(closed)
            if n < count:
                gains[j] += _move(rng, site, n, natural, constants, support, power, damping)
            elif count > 1 and support != REAL:
                gains[j] += _swap(rng, site, count, natural, closed, power)
        for m in range(size):
            result[m, j] = site.x[m]
    return result, gains


@scalar_kernel
def _wariness(rng: np.ndarray) -> tuple[float, float]:
    """A power of the Gaussian, whose light tails would hold a stray chain, and a damping."""
    chance, size = uniform(rng), uniform(rng)
    if chance < _WIDENED:
        return 0.7 * 0.1**size, 0.0
    if chance < _WIDENED + _DAMPED:
        return (1.0 if size > 0.5 else 0.0), 10.0 ** (3.0 * size - 1.0)
    return 1.0, 0.0


@scalar_kernel
def _move(
    rng: np.ndarray,
    site: sites.Site,
    n: int,
    natural: np.ndarray,
    constants: np.ndarray,
    support: int,
    power: float,
    damping: float,
) -> float:
    """Draw one entry along its direction, and accept by the priors of those that compensate.

    The damping is a second Gaussian about a noisy reading of the present value.
    """
    m, slope, curvature = site.order[n], sites.slope_along(site, n), site.curvatures[n]
    shift = power * slope + (math.sqrt(damping * curvature) * normal(rng) if damping else 0.0)
    precision = (power + damping) * curvature
    for k in range(site.x.size):
        shift -= site.directions[n, k] * (natural[k, 1] + natural[k, 2] * site.x[k])
        precision += site.directions[n, k] ** 2 * natural[k, 2]
    if support == REAL:
        step = (shift + math.sqrt(precision) * normal(rng)) / precision
        for k in range(site.x.size):
            site.x[k] += step * site.directions[n, k]
            site.slope[k] -= step * site.pulls[n, k]
        return power * step * (slope - 0.5 * curvature * step)
    shift += precision * site.x[m]
    if not shift < _FARTHEST * precision - 1.0 / _FARTHEST:  # all but straight, and not falling
        return 0.0
    new = half_normal(rng, natural[m, 0], shift, precision, (constants[m, 0], constants[m, 1]))
    step, slack = new - site.x[m], exponential(rng)
    for k in range(site.x.size):
        if k != m and site.directions[n, k] != 0.0:
            ratio = 1.0 + step * site.directions[n, k] / site.x[k]
            slack += (natural[k, 0] - 1.0) * math.log(ratio) if ratio > 0.0 else -math.inf
    if not slack > 0.0:
        return 0.0
    sites.take_step(site, n, step)
    site.x[m] = new  # which the step would round away near zero
    return power * step * (slope - 0.5 * curvature * step)


@scalar_kernel
def _swap(
    rng: np.ndarray, site: sites.Site, count: int, natural: np.ndarray, closed: bool, power: float
) -> float:
    """Two entries trade their shares of the signal. No line leads from one pole to the other."""
    first = int(uniform(rng) * count)
    m, k = site.order[first], site.order[(first + 1 + int(uniform(rng) * (count - 1))) % count]
    x, precision = site.x, site.precision
    ratio = 1.0 if closed else math.sqrt((precision[k, k] + 1e-100) / (precision[m, m] + 1e-100))
    own, other = x[k] * ratio, x[m] / ratio
    up, down = own - x[m], other - x[k]
    gain = up * (site.slope[m] - 0.5 * precision[m, m] * up - precision[m, k] * down)
    gain += down * (site.slope[k] - 0.5 * precision[k, k] * down)
    slack = exponential(rng) + power * gain
    slack -= up * (natural[m, 1] + 0.5 * natural[m, 2] * (own + x[m]))
    slack -= down * (natural[k, 1] + 0.5 * natural[k, 2] * (other + x[k]))
    slack += (natural[m, 0] - 1.0) * math.log(own / x[m])
    slack += (natural[k, 0] - 1.0) * math.log(other / x[k])
    if not 0.0 < slack < math.inf or min(own, other) < TINY:
        return 0.0
    x[m], x[k] = own, other
    for n in range(x.size):
        site.slope[n] -= precision[n, m] * up + precision[n, k] * down
    return power * gain
