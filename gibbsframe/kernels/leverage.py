"""A new noise variance for one mixture, with the sources' free entries integrated out."""

import math

import numpy as np

from gibbsframe.kernels.compilation import kernel, scalar_kernel
from gibbsframe.kernels.entries import unexplained
from gibbsframe.kernels.variates import exponential, normal, opened

# Beyond this leverage, the prediction of a mixture from the others is lost in rounding.
_MOST_LEVERAGE = 1.0 - 1e-6


@kernel
def redraw_variance(
    words: np.ndarray,
    sources: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    spectrum: np.ndarray,
    loadings: np.ndarray,
    patterns: np.ndarray,
    pattern_of: np.ndarray,
    variance: float,
    prior: tuple[float, float],
    slacks: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The new variance, and the changes that keep the sources at the same quantiles.

    In band j the sources marked in `patterns[pattern_of[j]]` are free, and taken to have a flat
    prior. `prior` is the shape and scale of the variance's inverse-Gamma prior. There is a
    Metropolis step for each of the standard exponential `slacks`.
    """
    rng, (size, bands) = opened(words), sources.shape
    levers, reach = _levers(gram, loadings, patterns)
    changes = np.zeros((size, bands))
    if reach.max() > _MOST_LEVERAGE * variance:
        return variance, changes
    # The residual, and how far it lies from its conditional mean.
    residuals, offsets = spectrum.copy(), np.zeros(bands)
    for m in range(size):
        slope = unexplained(sources, gram, projection, m)
        for j in range(bands):
            residuals[j] -= loadings[m] * sources[m, j]
            offsets[j] += levers[pattern_of[j], m] * (slope[j] - gram[m, m] * sources[m, j])
    # Variance and summed squared error of the mixture's prediction from the other mixtures.
    spare = 1.0 - reach / variance
    spreads, counts, squares = reach / spare, np.zeros(reach.size), np.zeros(reach.size)
    for j in range(bands):
        counts[pattern_of[j]] += 1.0
        squares[pattern_of[j]] += ((residuals[j] - offsets[j]) / spare[pattern_of[j]]) ** 2
    new, density = variance, _log_density(variance, spreads, counts, squares, prior)
    for slack in slacks:
        trial = new * math.exp(normal(rng) * math.exp(-1.5 * exponential(rng)))
        value = _log_density(trial, spreads, counts, squares, prior)
        if slack > density - value:
            new, density = trial, value
    new_spare = new / (new + spreads)
    if new_spare.min() < 1.0 - _MOST_LEVERAGE:
        return variance, changes
    growth = new_spare / spare
    widening, inverse = np.sqrt(growth), 1.0 / np.maximum(reach, 1e-300)
    for j in range(bands):
        p = pattern_of[j]
        drop = (1.0 - growth[p]) * (residuals[j] - offsets[j]) + (1.0 - widening[p]) * offsets[j]
        for m in range(size):
            changes[m, j] = drop * levers[p, m] * inverse[p]
    return new, changes


@kernel
def _levers(
    gram: np.ndarray, loadings: np.ndarray, patterns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each pattern, gram⁻¹ loadings over its free sources, and that times the loadings."""
    size = loadings.size
    levers, reach = np.zeros(patterns.shape), np.zeros(patterns.shape[0])
    system = np.empty((size, size + 1))
    for p in range(patterns.shape[0]):
        for m in range(size):
            for k in range(size):
                system[m, k] = gram[m, k] if patterns[p, m] and patterns[p, k] else 1.0 * (m == k)
            system[m, size] = loadings[m] * patterns[p, m]
        for m in range(size):  # Gauss-Jordan; a positive definite matrix needs no pivoting
            for other in range(size):
                share = system[other, m] / system[m, m] * (other != m)
                for k in range(size + 1):
                    system[other, k] -= share * system[m, k]
        for m in range(size):
            levers[p, m] = system[m, size] / system[m, m]
            reach[p] += levers[p, m] * loadings[m]
    return levers, reach


@scalar_kernel
def _log_density(
    variance: float,
    spreads: np.ndarray,
    counts: np.ndarray,
    squares: np.ndarray,
    prior: tuple[float, float],
) -> float:
    """Of the variance's logarithm."""
    total = -prior[0] * math.log(variance) - prior[1] / variance
    for p in range(spreads.size):
        total -= 0.5 * (
            counts[p] * math.log(variance + spreads[p]) + squares[p] / (variance + spreads[p])
        )
    return total
