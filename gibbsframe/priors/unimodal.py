"""Free amounts that rise and fall once in each experiment."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import optimize, special

from gibbsframe.core.errors import InputError
from gibbsframe.core.prior import Prior, hyperparameter
from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.data.series import Series
from gibbsframe.kernels import unimodal
from gibbsframe.kernels.compilation import TINY, readonly
from gibbsframe.kernels.variates import opened, stream
from gibbsframe.priors.gamma import RATE_PRIOR, SHAPE_PRIOR, FixedMeanGamma, Gamma
from gibbsframe.priors.structured import Amounts, Structured, StructuredSampler
from gibbsframe.samplers.gamma_hyperparameters import GammaHyperparameters
from gibbsframe.samplers.target import Target

_PASSES = 2


@attrs.frozen(slots=False)
class _Arranged(Structured):
    """Independent Gamma values, arranged around a peak that is equally likely at any time.

    However they are arranged they are the same values, so the Gamma's own constant still holds.
    """

    def _values(self) -> Any:
        """Their prior, which has the same hyperparameters."""
        raise NotImplementedError

    def log_density(self, x: np.ndarray, **own: Any) -> np.ndarray:
        x, series = readonly(x), self._layout
        total = unimodal.log_arrangement(x, series.order, series.starts, self._odds)
        if total > -np.inf:
            shape, rate, _ = self._gamma._exponents(**own)
            count, logs, amount = unimodal.present_sums(x).T[:, :, None]
            constant = shape * np.log(rate) - special.gammaln(shape)
            total += np.add.reduce((shape - 1.0) * logs - rate * amount + count * constant, None)
        return np.asarray(total)

    def draw(self, rng: np.random.Generator, size: Any, **own: Any) -> np.ndarray:
        x, words = self._gamma.draw(rng, size, **own), opened(stream(rng))
        for rows in self._single_peaks():
            x[:, rows] = [unimodal.arranged(words, values[rows]) for values in x]
        return x

    def samplers(self, block: Target) -> dict[str, ConditionalSampler]:
        steps: dict[str, ConditionalSampler] = {"abundances": UnimodalSampler(block=block)}
        if not self._collapsed_terms():
            return steps
        return {block.name("hyperparameters"): _Hyperparameters(block=block), **steps}

    def cautions(self, result: Any) -> Iterator[str]:
        if not self._layout.is_timed:
            yield "The labels give no times, so the spectra were taken to be in order."

    def _single_peaks(self) -> list[np.ndarray]:
        return [self._layout.order[own] for own in self._layout.experiments]

    def _nearest(self, x: np.ndarray, free: np.ndarray | None) -> np.ndarray:
        x = x.copy()
        for m, rows in ((m, rows) for m in range(len(x)) for rows in self._single_peaks()):
            x[m, rows] = _with_one_peak(x[m, rows], None if free is None else free[m, rows])
        return x

    def _collapsed_terms(self) -> Any:
        return self._gamma._collapsed_terms()

    @functools.cached_property
    def _gamma(self) -> Any:
        return self._values()

    @functools.cached_property
    def _odds(self) -> np.ndarray:
        """Against the number of ways to have a peak at each place, so that none is favoured."""
        places = (np.arange(rows.size) for rows in self._single_peaks())
        return np.concatenate(
            [special.gammaln(k + 1) + special.gammaln(k[::-1] + 1) for k in places]
        )


@register("prior", "unimodal")
@attrs.frozen(slots=False)
class Unimodal(_Arranged):
    """Free amounts that rise and fall once in each experiment, or are absent from it."""

    shape: float | Prior = hyperparameter(SHAPE_PRIOR, "positive")
    rate: float | Prior = hyperparameter(RATE_PRIOR, "positive")

    def _values(self) -> Gamma:
        return Gamma(self.shape, self.rate)

    def _for_amounts(self, amounts: Amounts) -> Prior:
        series = Series.of(amounts.prepared.original, amounts.prepared.rows)
        for own in series.experiments:
            _check_known(amounts, series.order[own])
        values = Gamma(rate=self.rate)._for_amounts(amounts)
        if isinstance(values, FixedMeanGamma):
            return _FixedMeanUnimodal(values.average, self.shape, _layout=series)
        return attrs.evolve(self, _layout=series)


@attrs.frozen(slots=False)
class _FixedMeanUnimodal(_Arranged):
    average: float = hyperparameter(1.0, "positive")
    shape: float | Prior = hyperparameter(SHAPE_PRIOR, "positive")

    def _values(self) -> FixedMeanGamma:
        return FixedMeanGamma(self.average, self.shape)


@attrs.frozen
class UnimodalSampler(StructuredSampler):
    """Moves amounts between their neighbours', scales stretches, and rearranges faint profiles."""

    def update(self, state: State, rng: np.random.Generator) -> None:
        block, prior = self.block, self.block.prior
        assert isinstance(prior, _Arranged)
        series, (gram, projection, weights) = prior._layout, block.gaussian(state)
        exponents = np.empty((len(gram), 2))
        exponents[:, :1], exponents[:, 1:], _ = prior._gamma._exponents(**block.arguments(state))
        x, projection, weights, free = (
            own.take(series.order, -1)
            for own in (block.values(state), projection, weights, block.free_or_all)
        )
        fixed = (exponents, free, series.starts, prior._odds, _PASSES)
        unimodal.draw_profiles(stream(rng), x, gram, projection, weights, *fixed)
        block.assign(state, x.take(np.argsort(series.order), 1))


@attrs.frozen
class _Hyperparameters(GammaHyperparameters):
    def _sums(self, state: State) -> np.ndarray:
        return readonly(unimodal.present_sums(readonly(self.block.values(state))))

    def _objection(self, block: Target) -> str | None:
        return None


def _check_known(amounts: Amounts, rows: np.ndarray) -> None:
    for known in amounts.known[:, rows]:
        places = np.flatnonzero(~np.isnan(known))
        steps = np.diff(known[places])
        if (rises := (steps > 0) & (np.cumsum(steps < 0) > 0)).any():
            label = amounts.prepared.spectra.labels[rows[places[rises.argmax() + 1]]]
            raise InputError(
                f"The known amounts of a source fall, and rise again at {str(label)!r}, so it is "
                f"not unimodal. Correct them, or use the abundance prior 'gamma'."
            )


def _with_one_peak(values: np.ndarray, free: np.ndarray | None) -> np.ndarray:
    """A least-squares fit that keeps the known values, with its peak amid the highest stretch."""
    free = np.ones(values.size, dtype=bool) if free is None else free
    known = np.where(free, 0.0, values)
    allowed = np.ones(values.size, dtype=bool)
    if known.max() > TINY:  # the peak cannot lie beyond a known value that is lower
        lower = np.cumsum(~free & (known < known.max()))
        allowed = (lower == lower[known.argmax()]) & (free | (known == known.max()))
    reach = values.size // 20
    smoothed = np.convolve(values, np.ones(2 * reach + 1))[reach:][: values.size]
    peak = int(np.argmax(np.where(allowed & (free | (known > TINY)), smoothed, -1.0)))
    top = max(values[peak], known.max()) if free[peak] else values[peak]
    before, after = (
        _rising(values[side], free[side], top) for side in (np.s_[:peak], np.s_[:peak:-1])
    )
    return np.concatenate([before, [top], after[::-1]])


def _rising(values: np.ndarray, free: np.ndarray, top: float) -> np.ndarray:
    if not values.size:
        return values
    low = np.maximum.accumulate(np.where(free, TINY, values))
    high = np.minimum.accumulate(np.where(free, top, values)[::-1])[::-1]
    fitted = np.minimum(optimize.isotonic_regression(values).x, high)
    # Equal neighbours would leave each other no room.
    return np.maximum(fitted * np.linspace(0.9, 0.99, values.size), low)
