"""Data whose noise differs from cell to cell, made over into data whose noise does not.

Singular values, and all that rests on them, suit noise whose sd factors by mixture and by band. So
the residuals of a fit under the true weights are rescaled to such an sd, and added back to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gibbsframe.data.sampling import spread_of

# The sd of each cell, up to a factor, given a rough fit.
SdOf = Callable[[np.ndarray], np.ndarray]
Factors = tuple[np.ndarray, np.ndarray]

_MOST_RANK, _ROUNDS, _REWEIGHINGS = 10, 5, 3
_MOST_MIXTURES, _MOST_CELLS, _LEAST_SHARE = 60, 12_000, 0.25
# A component counts if it explains this many times as much as one of scrambled residuals. The
# search ends after so many in a row that do not.
_CLEAR, _PATIENCE = 1.3, 2
# Residuals beyond this many sds lose weight, so that no spike makes a component.
_FAR = 3.0


class RoughFit(NamedTuple):
    """Of `rank` components. `kept` is the share of each cell's noise that its residual keeps."""

    signal: np.ndarray
    sd: np.ndarray
    rank: int
    kept: np.ndarray


class Evened(NamedTuple):
    """Values whose noise has an `sd` that factors, or is as it was if that is None."""

    values: np.ndarray
    sd: np.ndarray | None = None

    @property
    def band_sd(self) -> np.ndarray | None:
        return None if self.sd is None else self.sd[0]


def evened(values: np.ndarray, signal: np.ndarray, sd: np.ndarray) -> Evened:
    """An exact zero shows less noise than its sd allows, and is made up to it by a fixed jitter.

    Otherwise the empty channels of counts would pass for the surest, and each stray count for a
    component.
    """
    misses, even = (values - signal) / sd, factored(signal, sd)
    if (is_zero := values == 0.0).any():
        lack = np.sqrt(np.maximum(1.0 - misses[is_zero] ** 2, 0.0))
        misses[is_zero] += lack * np.random.default_rng(0).standard_normal(lack.size)
    return Evened(signal + misses * even, even * _spread(np.nan_to_num(misses)))


def factored(signal: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The product of an sd for each mixture and one for each band that leaves each as sure."""
    unit = sd.max()
    squares = (signal / unit) ** 2 + (sd / unit) ** 2
    information, by_mixture = squares * (unit / sd) ** 2, np.ones(len(sd))
    for _ in range(_ROUNDS):
        by_band = information.sum(axis=0) / (by_mixture @ squares)
        by_mixture = information.sum(axis=1) / (squares @ by_band)
    return unit / np.sqrt(np.outer(by_mixture, by_band))


def sample_of(values: np.ndarray) -> np.ndarray:
    """Few enough cells for a quick fit, from bands that hold more than zeros."""
    values = values[spread_of(len(values), _MOST_MIXTURES)]
    bands = np.flatnonzero(np.nan_to_num(values).any(axis=0))
    return values[:, bands[spread_of(bands.size, _MOST_CELLS // len(values))]]


def fit_under(values: np.ndarray, sd_of: SdOf, rank: int | None = None) -> RoughFit:
    """By alternating least squares. By default the rank is that of the last clear component."""
    cells, misses = _Cells(~np.isnan(values), np.nan_to_num(values.astype(float)), sd_of), 0
    right = np.abs(cells.values).mean(axis=0, keepdims=True)
    found = left, right = cells.settled(_solve(cells.values, cells.is_present * 1.0, right), right)
    for _ in range(2, (rank or min(_MOST_RANK, min(values.shape) // 2)) + 1):
        sd = cells.sd(signal := left @ right)
        chance = 0.0 if rank else cells.scrambled(signal).grown(signal, right, sd)[1]
        (left, right), gain = cells.grown(signal, right, sd)
        is_clear = rank or gain > _CLEAR * chance
        left, right = cells.settled(left, right)
        found, misses = ((left, right), 0) if is_clear else (found, misses + 1)
        if misses == _PATIENCE:
            break
    (left, right), sd = found, cells.sd(signal := found[0] @ found[1])
    weights = cells.weights(signal, sd)
    kept = (1.0 - _leverages(weights, right)) * (1.0 - _leverages(weights.T, left.T).T)
    return RoughFit(signal, sd, len(right), cells.is_present * kept)


def fit_to(values: np.ndarray, sd_of: SdOf, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signal and its sd, for spectra that are known to be made of some `shapes`."""
    cells = _Cells(~np.isnan(values), np.nan_to_num(values.astype(float)), sd_of)
    weights = cells.is_present * 1.0
    for _ in range(_ROUNDS):
        sd = cells.sd(signal := _solve(cells.values, weights, shapes) @ shapes)
        weights = cells.weights(signal, sd)
    return signal, sd


class _Cells(NamedTuple):
    is_present: np.ndarray
    values: np.ndarray
    sd_of: SdOf

    def sd(self, signal: np.ndarray) -> np.ndarray:
        """A fit that has strayed must neither make its own miss look vast, nor excuse it."""
        return self.sd_of(np.clip(signal, _LEAST_SHARE * self.values, self.values.max(axis=0)))

    def misses(self, signal: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return self.is_present * (self.values - signal) / sd

    def weights(self, signal: np.ndarray, sd: np.ndarray) -> np.ndarray:
        misses = self.misses(signal, sd)
        return self.is_present / (
            sd**2 * np.maximum(np.abs(misses) / (_FAR * _spread(misses)), 1.0)
        )

    def fitted(self, signal: np.ndarray, right: np.ndarray, sd: np.ndarray) -> Factors:
        for _ in range(_ROUNDS):
            weights = self.weights(signal, sd)
            left = _solve(self.values, weights, right)
            right = _solve(self.values.T, weights.T, left.T).T
            signal = left @ right
        return left, right

    def grown(self, signal: np.ndarray, right: np.ndarray, sd: np.ndarray) -> tuple[Factors, float]:
        """With one more component, and what that takes off the residuals, spikes apart."""
        before = self.misses(signal, sd)
        row = _strongest_row(before) * np.median(factored(signal, sd), axis=0)
        left, right = self.fitted(signal, np.vstack([right, row]), sd)
        limit, after = (_FAR * _spread(before)) ** 2, self.misses(left @ right, sd)
        return (left, right), float(np.sum(np.log((limit + before**2) / (limit + after**2))))

    def scrambled(self, signal: np.ndarray) -> "_Cells":
        """With residuals of the same sizes, but a fixed pattern of signs that is no component."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], signal.shape)
        return self._replace(values=signal + signs * (self.values - signal))

    def settled(self, left: np.ndarray, right: np.ndarray) -> Factors:
        """Under the sds that the fit itself gives."""
        for _ in range(_REWEIGHINGS):
            left, right = self.fitted(left @ right, right, self.sd(left @ right))
        return left, right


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
