"""Data whose noise differs from cell to cell, made over into data whose noise does not.

Singular values, and all that rests on them, suit noise whose sd factors by mixture and by band. So
the residuals of a fit under the true weights are rescaled to such an sd, and added back to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gibbsframe.data.survey import noise_edge

# The sd of each cell, up to a factor, given a rough fit.
SdOf = Callable[[np.ndarray], np.ndarray]

_MOST_RANK, _ROUNDS = 10, 4
# A component counts if it explains this many times the most that white noise would let it. The
# search ends after so many in a row that do not.
_CLEAR, _PATIENCE = 2.0, 3
# Residuals beyond this many sds lose their weight, so that no spike makes a component.
_FAR = 4.0


class RoughFit(NamedTuple):
    """Of `rank` components. `kept` is the share of each cell's noise that its residual keeps."""

    signal: np.ndarray
    sd: np.ndarray
    rank: int
    kept: np.ndarray


def evened(values: np.ndarray, signal: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return signal + (values - signal) * (factored(sd) / sd)


def factored(sd: np.ndarray) -> np.ndarray:
    """The nearest product of an sd for each mixture and one for each band, by their logarithms."""
    logs = np.log(sd)
    return np.exp(logs.mean(axis=0) + logs.mean(axis=1, keepdims=True) - logs.mean())


def fit_under(values: np.ndarray, sd_of: SdOf, rank: int | None = None) -> RoughFit:
    """By alternating least squares. By default the rank is that of the last clear component."""
    is_present, values = ~np.isnan(values), np.nan_to_num(values.astype(float))
    right, found, misses = np.abs(values).mean(axis=0, keepdims=True), None, 0
    left = _solve(values, is_present * 1.0, right)
    for size in range(1, (rank or max(min(_MOST_RANK, min(values.shape) // 2), 1)) + 1):
        sd = sd_of(left @ right)
        before = is_present * (values - left @ right) / sd
        if size > 1:
            right = np.vstack([right, _strongest_row(before) * np.exp(np.log(sd).mean(axis=0))])
        after = before
        for _ in range(_ROUNDS):
            weights = is_present / (sd**2 * (1.0 + (after / (_FAR * _spread(after))) ** 2))
            left = _solve(values, weights, right)
            right = _solve(values.T, weights.T, left.T).T
            after = is_present * (values - left @ right) / sd
        freedom = np.prod(np.subtract(values.shape, size)) / values.size
        limit = _FAR * _spread(after)
        gain = limit**2 * np.sum(np.log((limit**2 + before**2) / (limit**2 + after**2)))
        is_clear = gain * freedom > _CLEAR * (_spread(after) * noise_edge(values)) ** 2
        misses = 0 if is_clear or rank or size == 1 else misses + 1
        if not misses:
            found = left, right, weights
        if misses == _PATIENCE:
            break
    assert found
    left, right, weights = found
    kept = (1.0 - _leverages(weights, right)) * (1.0 - _leverages(weights.T, left.T).T)
    return RoughFit(left @ right, sd_of(left @ right), len(right), is_present * np.maximum(kept, 0))


def fit_to(values: np.ndarray, sd_of: SdOf, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signal and its sd, for spectra that are known to be made of some `shapes`."""
    is_present, values = ~np.isnan(values), np.nan_to_num(values.astype(float))
    weights = is_present * 1.0
    for _ in range(_ROUNDS):
        sd = sd_of(signal := _solve(values, weights, shapes) @ shapes)
        misses = (values - signal) / sd
        weights = is_present / (sd**2 * (1.0 + (misses / (_FAR * _spread(misses))) ** 2))
    return signal, sd


def _grams(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    size = len(rows)
    grams = (weights @ (rows[:, None] * rows).reshape(size * size, -1).T).reshape(-1, size, size)
    return grams + (1e-9 * grams + 1e-12 * grams.mean(axis=0) + 1e-200) * np.eye(size)


def _solve(values: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The amounts of the `rows` in each row of the values."""
    return np.linalg.solve(_grams(weights, rows), ((weights * values) @ rows.T)[..., None])[..., 0]


def _leverages(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    inverses = np.linalg.inv(_grams(weights, rows)).reshape(len(weights), -1)
    return np.minimum(
        weights * (inverses @ (rows[:, None] * rows).reshape(len(rows) ** 2, -1)), 1.0
    )


def _spread(misses: np.ndarray) -> float:
    """Their sd where they have any, as the empty channels of counts have not, less any spikes."""
    squares = np.square(misses[:: -(-misses.size // 50_000)]).ravel()
    squares = np.minimum(squares, 2.0 * np.quantile(squares, 0.98)) + 1e-100
    return float(np.sqrt(max(squares.mean(), squares @ squares / squares.sum() / 3.0)))


def _strongest_row(misses: np.ndarray) -> np.ndarray:
    limit = _FAR * _spread(misses)
    clipped, row = np.clip(misses, -limit, limit), np.cos(np.arange(misses.shape[1]) ** 2.0)
    for _ in range(10):
        row = clipped @ row @ clipped
        row /= np.linalg.norm(row) + 1e-300
    return row
