"""The built-in likelihoods' log densities and slopes, over flat arrays of cells."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gibbsframe.kernels.compilation import inline_kernel, vector_kernel

_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SERIES = tuple(2.0 / power for power in range(19, 0, -2))
# Of a count that has no signal to come from.
LEAST_MEAN = 1e-12


@inline_kernel
def _log(x: float) -> float:
    """Of a positive normal float. Unlike the library's, it vectorises, and is thrice as quick."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_OF_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    for coefficient in _SERIES:
        total = total * ratio * ratio + coefficient
    return np.int32(exponent) * math.log(2.0) + ratio * total  # type: ignore[return-value]


@vector_kernel
def log_gaussian(data: np.ndarray, signal: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Without its normalisation."""
    terms = np.empty(data.size)
    for j in range(terms.size):
        terms[j] = -0.5 * precision[j] * (data[j] - signal[j]) ** 2
    return terms


@vector_kernel
def log_poisson(data: np.ndarray, signal: np.ndarray) -> np.ndarray:
    terms = np.empty(data.size)
    for j in range(terms.size):
        mean = abs(signal[j]) + LEAST_MEAN
        terms[j] = data[j] * _log(mean) - mean
    return terms


@vector_kernel
def log_growing(data: np.ndarray, signal: np.ndarray, law: tuple[float, ...]) -> np.ndarray:
    """A Gaussian whose variance is a polynomial in the signal, where that is positive."""
    terms = np.empty(data.size)
    for j in range(terms.size):
        level = max(signal[j], 0.0)
        variance = law[0] + level * (law[1] + law[2] * level)
        terms[j] = -0.5 * ((data[j] - signal[j]) ** 2 / variance + _log(variance))
    return terms


@vector_kernel
def slopes_of_growing(data: np.ndarray, signal: np.ndarray, law: tuple[float, ...]) -> np.ndarray:
    """With the expected curvature, which unlike the true one is never negative."""
    found = np.empty((2, data.size))
    for j in range(data.size):
        level, miss = max(signal[j], 0.0), data[j] - signal[j]
        precision = 1.0 / (law[0] + level * (law[1] + law[2] * level))
        growth = (law[1] + 2.0 * law[2] * level) * precision if level > 0.0 else 0.0
        found[0, j] = miss * precision + 0.5 * growth * (miss * miss * precision - 1.0)
        found[1, j] = precision + 0.5 * growth * growth
    return found


@vector_kernel
def as_quadratic(
    slopes: np.ndarray, curvatures: np.ndarray, signal: np.ndarray, unit: float
) -> np.ndarray:
    """b and w of b x - w x² / 2, for x in units of `unit`. It is finite, and never bends up."""
    found = np.empty((2, signal.size))
    for j in range(signal.size):
        weight = max(curvatures[j] * unit * unit, 0.0)
        pull = slopes[j] * unit + weight * signal[j]
        is_finite = abs(pull) + weight < 1e100
        found[0, j], found[1, j] = pull if is_finite else 0.0, weight if is_finite else 0.0
    return found


def over_cells(
    function: Callable[..., np.ndarray], cells: Sequence[Any], *others: Any
) -> np.ndarray:
    """One of the above, for arrays that broadcast to any shape."""
    shape = np.shape(cells[0])
    if any(np.shape(own) != shape for own in cells):
        cells = np.broadcast_arrays(*cells)
    flat = [np.asarray(own, dtype=float).ravel() for own in cells]
    for own in flat:
        own.setflags(write=False)  # so that each function is compiled for one type
    found = function(*flat, *others)
    return found.reshape(found.shape[:-1] + np.shape(cells[0]))
