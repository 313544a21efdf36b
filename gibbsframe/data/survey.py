"""A first look at the data, with no model: how their noise varies, and what stands out of it."""

import functools
from typing import Any

import attrs
import numpy as np

from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.data.sampling import bridged
from gibbsframe.data.spectra import Spectra

# Larger data are sampled evenly, down to this many values or mixtures, whichever is more.
_VALUES, _ROWS = 400_000, 200
# Until the sources are counted, the noise is what this many components leave.
_GENEROUS_RANK = 12
# Neighbouring bands are pooled until a variance rests on about this many residuals.
_POOLED = 120
_ROUNDS, _LEAN = 5, 3.0


@attrs.frozen(eq=False, slots=False)
class Survey:
    """`values` are some `rows` of the data, divided by `unit`, with gaps filled.

    The noise is what `rank` components leave. Its sd is `mixture_sd` times `band_sd`. Where
    the likelihood gives the bands' sds a `pattern`, only what departs from that is estimated.
    """

    values: np.ndarray
    is_present: np.ndarray
    unit: float
    rank: int
    mixture_sd: np.ndarray
    band_sd: np.ndarray
    rows: np.ndarray
    _pattern: Any = 1.0

    @classmethod
    def of(cls, data: Spectra, rank: int | None = None, pattern: Any = None) -> "Survey":
        count, bands = data.values.shape
        rows = np.linspace(0, count - 1, min(count, max(_VALUES // bands, _ROWS))).astype(int)
        sample = data.values[rows]
        values, is_present = bridged(sample), ~np.isnan(sample)
        unit = float(np.abs(values).max()) or 1.0
        unit *= float(np.sqrt(np.mean((values / unit) ** 2))) or 1.0
        values /= unit
        # A noisy band can capture a component and so hide, but it is rough whatever the rank.
        roughness = np.mean(np.gradient(values, axis=1) ** 2, axis=0) if bands > 1 else np.ones(1)
        first = np.sqrt(pooled(roughness, 3) + np.median(roughness) + NOISE_FLOOR)
        if pattern is not None:
            first = pattern = pattern / unit
        short = min(values.shape)
        rank = min(rank, short - 1) if rank else min(_GENEROUS_RANK, short // 2)
        survey = cls(
            values,
            is_present,
            unit,
            rank,
            np.ones(len(rows)),
            first,
            rows,
            1.0 if pattern is None else pattern,
        )
        return survey.at_rank(rank)

    def at_rank(self, rank: int) -> "Survey":
        survey = attrs.evolve(self, rank=rank)
        for _ in range(_ROUNDS):
            survey = survey._refined()
        return survey

    @functools.cached_property
    def whitened(self) -> np.ndarray:
        return self.values / self.mixture_sd[:, None] / self.band_sd

    @property
    def strengths(self) -> np.ndarray:
        """The singular values of the whitened data."""
        return self._decomposed[0]

    @property
    def noise_edge(self) -> float:
        """The most that noise alone would give."""
        return noise_edge(self.values)

    def components(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The leading singular vectors of the whitened data, as (N, rank) and (rank, L)."""
        vectors = self._decomposed[1][:, :rank]
        is_wide = len(self.values) <= self.values.shape[1]
        other = vectors.T @ (self.whitened if is_wide else self.whitened.T)
        other /= self.strengths[:rank, None]
        return (vectors, other) if is_wide else (other.T, vectors.T)

    def residuals(self) -> np.ndarray:
        """What is left of the whitened data."""
        left, right = self.components(self.rank)
        return self.is_present * (self.whitened - (left * self.strengths[: self.rank]) @ right)

    def freedom(self) -> np.ndarray:
        """The share of each value's noise variance that its residual keeps."""
        left, right = self.components(self.rank)
        kept = np.outer(1.0 - np.sum(left**2, axis=1), 1.0 - np.sum(right**2, axis=0))
        return self.is_present * np.maximum(kept, 1e-3)

    @functools.cached_property
    def _decomposed(self) -> tuple[np.ndarray, np.ndarray]:
        """Singular values, and the vectors along the shorter side."""
        x = self.whitened if len(self.values) <= self.values.shape[1] else self.whitened.T
        squares, vectors = np.linalg.eigh(x @ x.T)
        return np.sqrt(np.maximum(squares[::-1], 1e-15 * squares[-1] + 1e-100)), vectors[:, ::-1]

    def _refined(self) -> "Survey":
        rank = self.rank
        squares, freedom = (self.residuals() * self.band_sd) ** 2, self.freedom()
        reach = int(_POOLED / 2 / max(len(squares) - rank, 1))
        own = pooled(squares.sum(axis=0) / self._pattern**2, reach)
        band_sd = _sd(own, pooled(freedom.sum(axis=0), reach)) * self._pattern
        mixture_sd = self.mixture_sd * _sd(np.sum(squares / band_sd**2, 1), freedom.sum(axis=1))
        typical = np.median(mixture_sd)
        mixture_sd = _floored(mixture_sd / typical)
        band_sd = _floored(band_sd * typical / self._pattern) * self._pattern
        values = self.values
        if not self.is_present.all():
            # Fewer components than for the noise, or they would only repeat the last filling.
            clear = int(np.sum(self.strengths[:rank] > 1.5 * self.strengths[rank]))
            left = self.components(max(clear, 1))[0]
            fitted = left @ (left.T @ self.whitened) * self.mixture_sd[:, None] * self.band_sd
            values = np.where(self.is_present, values, fitted)
        return attrs.evolve(self, values=values, mixture_sd=mixture_sd, band_sd=band_sd)


def noise_edge(values: np.ndarray) -> float:
    """The largest singular value that white noise of unit sd has in a matrix of this shape."""
    return float(np.sqrt(values.shape).sum())


def pooled(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of each value and of those within `reach` of it."""
    window = np.ones(2 * reach + 1)
    total, count = (np.convolve(x, window)[reach:][: x.size] for x in (values, 0 * values + 1))
    return total / count


def _sd(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Each leans a little on the typical one, which matters only where it has few residuals."""
    typical = np.median(squares / (freedom + 1e-9)) + NOISE_FLOOR
    return np.sqrt((squares + _LEAN * typical) / (freedom + _LEAN))


def _floored(sd: np.ndarray) -> np.ndarray:
    """A copy has no noise of its own, and a component can fit away that of any one spectrum."""
    return np.maximum(sd, 0.3 * np.median(sd))
