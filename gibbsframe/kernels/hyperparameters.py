"""Draws of the Gamma prior's shape and rate, and of noise variances."""

import math

import numpy as np

from gibbsframe.kernels.compilation import MAX_TRIALS, TINY, kernel, scalar_kernel
from gibbsframe.kernels.variates import exponential, gamma, opened, uniform


@scalar_kernel
def _log_shape_density(
    log_shape: float, sums: tuple[float, float, float], priors: tuple[float, ...], mean: float
) -> float:
    count, logs, total = sums
    shape = math.exp(log_shape)
    value = priors[0] * log_shape + shape * (logs - priors[1]) - count * math.lgamma(shape)
    if mean > 0.0:
        return value + shape * (count * (log_shape - math.log(mean)) - total / mean)
    pooled = count * shape + priors[2]
    return value + math.lgamma(pooled) - pooled * math.log(total + priors[3])


@kernel
def draw_shapes_and_rates(
    words: np.ndarray, shapes: np.ndarray, sums: np.ndarray, priors: tuple[float, ...], mean: float
) -> tuple[np.ndarray, np.ndarray]:
    """Slice-sample each row's shape with its rate integrated out, then draw the rate.

    `sums` comes from `power_sums`. `priors` holds the shape and rate of the shape's Gamma
    prior, then those of the rate's. A positive `mean` ties the rate to shape / mean instead.
    """
    rng = opened(words)
    new_shapes, rates = np.empty(shapes.shape), np.empty(shapes.shape)
    for m in range(shapes.shape[0]):
        row = (sums[m, 0], sums[m, 1], sums[m, 2])
        here = math.log(shapes[m])
        level = _log_shape_density(here, row, priors, mean) - exponential(rng)
        width = 12.0 / math.sqrt(1.0 + row[0])
        low = here - width * uniform(rng)
        high = low + width
        # Neal's (2003) stepping out, with its limit split at random between the two ends.
        left = int(50 * uniform(rng))
        right = 49 - left
        while left > 0 and _log_shape_density(low, row, priors, mean) > level:
            low, left = low - width, left - 1
        while right > 0 and _log_shape_density(high, row, priors, mean) > level:
            high, right = high + width, right - 1
        for _ in range(MAX_TRIALS):
            trial = low + (high - low) * uniform(rng)
            if _log_shape_density(trial, row, priors, mean) >= level:
                break
            low, high = (trial, high) if trial < here else (low, trial)
        else:
            raise FloatingPointError("the Gamma shape has no finite density")
        new_shapes[m] = shape = math.exp(trial)
        rates[m] = gamma(rng, row[0] * shape + priors[2]) / (row[2] + priors[3])
    return new_shapes, rates


@kernel
def draw_variances(
    words: np.ndarray, shape: float, offset: float, squares: np.ndarray
) -> np.ndarray:
    """Inverse-Gamma draws with one shape and the scales (offset + squares) / 2."""
    rng = opened(words)
    result = np.empty(squares.size)
    for i in range(squares.size):
        scale = 0.5 * (offset + max(squares[i], 0.0))
        result[i] = scale / max(gamma(rng, shape), TINY)
    return result
