"""Noise that grows with the signal."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.data.case import Case
from gibbsframe.data.evening import fit_under, sample_of
from gibbsframe.data.observations import NOISE_FLOOR
from gibbsframe.data.sampling import spread_of
from gibbsframe.data.spectra import Spectra
from gibbsframe.data.survey import Survey
from gibbsframe.kernels import densities
from gibbsframe.kernels.compilation import TINY
from gibbsframe.kernels.densities import over_cells
from gibbsframe.model.likelihood import Likelihood
from gibbsframe.model.noise import is_gain, log_scores, pooled_scale
from gibbsframe.model.part import Offer
from gibbsframe.priors.gamma import Gamma
from gibbsframe.samplers.variable import Variable

_LEAST_SIDE, _MOST_CELLS, _ROUNDS = 6, 5000, 5
_CORRELATED, _LEAST_GROWTH = 0.3, 1.5
# A squared residual counts for at most this many variances, so that no spike bends the law.
_MOST_SQUARE = 25.0
_FREEDOM = 8.0  # of the Student density by which the law is scored


@register("likelihood", "signal")
@attrs.frozen
class SignalNoise(Likelihood):
    """Gaussian noise whose variance grows with the signal x, as floor² + gain x + (share x)².

    All three are learnt. `resolution` is the least step of the values, whose rounding adds to the
    floor. By default it is the least value above zero if some are exactly zero, and else none.
    """

    offer_order = -40

    resolution: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(0))
    )

    def prepare(self, data: Spectra, n_sources: int) -> "SignalNoise":
        if self.resolution is not None:
            return self
        return attrs.evolve(self, resolution=_resolution(data.values))

    def variables(self, data: Spectra, n_sources: int) -> dict[str, Variable]:
        units = {"noise_floor": 1, "noise_gain": 1, "noise_share": 0}
        return {
            k: Variable((), Gamma(1.0, 1.0), unit=own, nuisance=True) for k, own in units.items()
        }

    def start(self, rng: np.random.Generator, rough: Any) -> dict[str, Any]:
        sd = np.sqrt(rough["noise_variance"])
        return {"noise_floor": sd, "noise_gain": sd**2, "noise_share": sd}

    def log_density(
        self, data: Any, signal: Any, noise_floor: Any, noise_gain: Any, noise_share: Any
    ) -> np.ndarray:
        law = self._law(noise_floor, noise_gain, noise_share)
        return over_cells(densities.log_growing, (data, signal), law)

    def draw(self, rng: np.random.Generator, signal: np.ndarray, **parameters: Any) -> np.ndarray:
        variance = np.polyval(self._law(**parameters)[::-1], np.maximum(signal, 0.0))
        return rng.normal(signal, np.sqrt(variance))

    def slopes(self, data: np.ndarray, signal: np.ndarray, *_: Any, **parameters: Any) -> Any:
        return over_cells(densities.slopes_of_growing, (data, signal), self._law(**parameters))

    def rough_sd(self, case: Case, signal: np.ndarray) -> np.ndarray:
        return _rough_sd(case.spectra.values, signal)

    @classmethod
    def offer(cls, case: Case) -> Offer | None:
        """The law must predict the residuals better than a variance for each band or mixture."""
        # It is judged beside every component that shows, so that a missing source has no say.
        uncounted = attrs.evolve(case, n_sources=None)
        if min(case.spectra.values.shape) < _LEAST_SIDE or not _may_grow(uncounted.survey):
            return None
        values = sample_of(case.spectra.values)
        fit = fit_under(values, functools.partial(_rough_sd, values))
        is_usable = fit.kept > 0.2
        squares = np.where(
            is_usable, (values - fit.signal) ** 2 / np.maximum(fit.kept, 0.2), np.nan
        )
        variance = _fitted_variance(values, fit.signal, squares)
        scale, is_even = np.median(variance), np.add.outer(*map(np.arange, values.shape)) % 2 == 0
        squares, variance = np.nan_to_num(squares) / scale, variance / scale
        squares += _resolution(values) ** 2 / 12.0 / scale
        own = log_scores(squares, _FREEDOM * variance, _FREEDOM)
        gains = [
            (own - log_scores(squares, *pooled_scale(squares, is_usable & is_even, axis)))[
                is_usable & ~is_even
            ]
            for axis in (0, 1)
        ]
        if all(map(is_gain, gains)):
            low, high = np.sqrt(np.quantile(variance, [0.01, 0.99]))
            reason = (
                f"it does so {high / low:.2g}-fold, which no variance for each channel predicts"
            )
            return Offer("Noise that grows with the signal", reason, cls())
        return None

    def summary(self, result: Any) -> Iterator[str]:
        floor, gain, share = (float(result.mean(f"noise_{k}")) for k in ("floor", "gain", "share"))
        yield (
            f"At a signal x, the noise has the variance {floor:.2g}² + {gain:.2g} x + "
            f"({share:.2g} x)²."
        )

    def _law(self, noise_floor: Any, noise_gain: Any, noise_share: Any) -> tuple[float, ...]:
        """The coefficients of the variance."""
        floor, gain, share = (np.ravel(own)[0] for own in (noise_floor, noise_gain, noise_share))
        return floor**2 + (self.resolution or 0.0) ** 2 / 12.0 + TINY, gain, share**2


def _may_grow(survey: Survey) -> bool:
    """A first look. Misfit grows with the signal too, but unlike noise is smooth along the axis."""
    residuals, (low, high) = survey.residuals(), np.quantile(survey.band_sd, [0.02, 0.98])
    is_white = np.sum(residuals[:, 1:] * residuals[:, :-1]) < _CORRELATED * np.sum(residuals**2)
    return bool(is_white and high > _LEAST_GROWTH * low)


def _rough_sd(values: np.ndarray, signal: np.ndarray) -> np.ndarray:
    return np.sqrt(_fitted_variance(values, signal, (values - signal) ** 2))


def _resolution(values: np.ndarray) -> float:
    """Without one, the floor of data that have exact zeros would shrink for ever."""
    sizes = np.abs(values)
    least = np.nanmin(sizes, where=sizes > 0, initial=np.inf) if (values == 0).any() else 0.0
    return max(float(least), float(np.sqrt(12.0 * NOISE_FLOOR * np.nanmean(sizes) ** 2)))


def _fitted_variance(values: np.ndarray, signal: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The law that fits the squares that are not NaN, by reweighted least squares."""
    from scipy.optimize import nnls

    places = np.flatnonzero(~np.isnan(squares))
    places = places[spread_of(places.size, _MOST_CELLS)]
    unit = np.abs(signal).max() + 1e-150
    level, least = np.maximum(signal, 0.0) / unit, (_resolution(values) / unit) ** 2 / 12.0
    powers, squares = level.flat[places][:, None] ** np.arange(3), squares.flat[places] / unit**2
    weights = np.array(
        [np.quantile(squares, 0.1), 0.0, squares.sum() / (powers[:, 2].sum() + 1e-100)]
    )
    for _ in range(_ROUNDS):
        variance = least + powers @ weights
        ratios = np.minimum(squares / variance, _MOST_SQUARE) - least / variance
        design = powers / variance[:, None]
        sizes = np.linalg.norm(design, axis=0) + 1e-100
        weights = nnls(design / sizes, ratios)[0] / sizes
    return unit**2 * (least + weights[0] + level * (weights[1] + weights[2] * level))
