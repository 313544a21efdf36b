"""How well the posterior reproduces the data."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from gibbsframe.data.observations import Observations, row_chunks

# Data of more values than this are kept in a result as a sample of their mixtures.
_MOST_KEPT = 750_000
# A mixture is flagged if its residuals are this many times the median's, or with few bands so many
# standard errors above it.
_OUTLIER_RATIO, _OUTLIER_ERRORS = 2.5, 5.0
# Residuals are not white if neighbours correlate by this much, and by so many standard errors.
_CORRELATED, _CORRELATION_ERRORS = 0.3, 4.0
# A lack of fit below this many percent is the rounding of clean data.
ROUNDING = 0.003


@attrs.frozen(eq=False)
class Fit:
    """Residuals from the posterior mean of the signal, in the data's units.

    Attributes:
        lack_of_fit: Their root mean square, in percent of the data's.
        mixture_residuals: Their root mean square in each mixture, (N,).
        band_residuals: The same in each band, (L,).
        autocorrelation: Between neighbouring bands; near 0 if only white noise is left.
        flagged: Whether each mixture fits far worse than the rest, (N,).
        rows: The mixtures whose spectra are kept: all of them, unless the data are large.
        observed: Those spectra, after any preprocessing.
        fitted: The model's version of them.
        noise: The sd of each of those values, unless the noise is Gaussian by mixture or band.
    """

    lack_of_fit: float
    autocorrelation: float
    mixture_residuals: np.ndarray = attrs.field(repr=False)
    band_residuals: np.ndarray = attrs.field(repr=False)
    flagged: np.ndarray = attrs.field(repr=False)
    rows: np.ndarray = attrs.field(repr=False)
    observed: np.ndarray = attrs.field(repr=False)
    fitted: np.ndarray = attrs.field(repr=False)
    noise: np.ndarray | None = attrs.field(default=None, repr=False)


def is_white(fit: Fit) -> bool:
    """White noise has an autocorrelation near zero; what is left of clean data is rounding."""
    count = fit.mixture_residuals.size * fit.band_residuals.size
    return (
        fit.autocorrelation < max(_CORRELATED, _CORRELATION_ERRORS / count**0.5)
        or fit.lack_of_fit < ROUNDING
    )


class MeanSignal:
    """The mean of some draws' signals.

    The product of the means would not do: along the ridge, it misses the data.
    """

    def __init__(self, draws: Iterable[Any] = ()) -> None:
        self._factors: list[tuple[np.ndarray, Any, np.ndarray]] = []
        self._terms: Any = None
        self._variances: Any = 0.0
        self._cells: Any = None
        for draw in draws:
            self.add(draw)

    def add(self, draw: Any) -> None:
        """From a state, or a mapping with the same names."""
        intensity = draw["intensity"] if "intensity" in draw else None  # noqa: SIM401
        self._factors.append((draw["abundances"].T, intensity, draw["sources"]))
        if "predicted_variance" in draw:
            self._variances = self._variances + draw["predicted_variance"]
        if "measured" in draw:
            self._cells = draw["cells"]
        # What a transform does to the signal counts as a term, so that the rest is linear.
        if "term" in draw or "transformed" in draw:
            term = draw["expected"] - draw["signal"] if "transformed" in draw else draw["term"]
            self._terms = term if self._terms is None else self._terms + term

    def noise(self) -> np.ndarray | None:
        """The sd of each cell, by the last draw's likelihood, if it is not the plain Gaussian."""
        return self._cells and self._cells.sd(self.rows(slice(None)))

    @property
    def relative_noise(self) -> Any:
        """The factor by which parts expect each mixture to be noisier."""
        return np.sqrt(self._variances / len(self._factors)) if np.any(self._variances) else 1.0

    def term(self, rows: Any) -> np.ndarray | None:
        return None if self._terms is None else self._terms[rows] / len(self._factors)

    def rows(self, rows: Any) -> np.ndarray:
        draws, term = self._factors, self.term(rows)
        loadings = [c[:, rows] if g is None else c[:, rows] * g[rows] for c, g, _ in draws]
        explained = np.concatenate(loadings).T @ np.concatenate([s for *_, s in draws]) / len(draws)
        return explained if term is None else explained + term


def measure_fit(data: Observations, signal: MeanSignal) -> tuple[Fit, list[float]]:
    """The fit of some draws, and the limits by which it flags mixtures."""
    count, bands = data.shape
    (by_row, weighted), by_band, lagged = np.empty((2, count)), np.zeros(bands), 0.0
    noise = signal.noise()
    for rows in row_chunks(data.values):
        residuals = np.nan_to_num(data.with_gaps(np.arange(count)[rows]) - signal.rows(rows))
        by_row[rows] = np.einsum("ij,ij->i", residuals, residuals)
        by_band += np.einsum("ij,ij->j", residuals, residuals)
        residuals /= 1.0 if noise is None else noise[rows]
        weighted[rows] = np.einsum("ij,ij->i", residuals, residuals)
        lagged += np.einsum("ij,ij->", residuals[:, 1:], residuals[:, :-1])
    in_row = bands - np.bincount(data.missing_rows, minlength=count)
    in_band = count - np.bincount(data.missing_bands, minlength=bands)
    residual, size = np.sqrt(by_row / in_row), np.sqrt(data.row_squares / in_row)
    surplus = np.sqrt(weighted / in_row) / signal.relative_noise
    limits = [
        _outlier_limit(surplus, bands) * data.unit,
        _outlier_limit(surplus / np.maximum(size, 1e-300), bands) if noise is None else 0.0,
    ]
    flagged = is_flagged(surplus * data.unit, size * data.unit, limits)
    kept = np.union1d(evenly_kept(count, bands), np.argsort(residual)[-20:])
    fit = Fit(
        float(100.0 * np.sqrt(by_row.sum() / data.row_squares.sum())),
        float(lagged / max(weighted.sum(), 1e-300)),
        residual * data.unit,
        np.sqrt(by_band / in_band) * data.unit,
        flagged,
        kept,
        data.with_gaps(kept) * data.unit,
        signal.rows(kept) * data.unit,
        None if noise is None else noise[kept] * data.unit,
    )
    return fit, limits


def evenly_kept(count: int, bands: int) -> np.ndarray:
    """The mixtures that are kept however well they fit."""
    if count * bands <= _MOST_KEPT:
        return np.arange(count)
    return np.linspace(0, count - 1, min(300, count)).astype(int)


def is_flagged(residual: np.ndarray, size: np.ndarray, limits: list[float]) -> np.ndarray:
    """A residual must be large both outright and for its spectrum's size.

    Otherwise bright or dim spectra would be flagged, depending on how the noise scales.
    """
    return (residual > limits[0]) & (residual > limits[1] * size)


def _outlier_limit(values: np.ndarray, bands: int) -> float:
    # Few bands make a root mean square noisy, and noise-free data leave only rounding.
    ratio = max(_OUTLIER_RATIO, 1.0 + _OUTLIER_ERRORS / np.sqrt(bands))
    return float(ratio * max(np.median(values), 1e-5))
