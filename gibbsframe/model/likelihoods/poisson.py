"""Counts."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gibbsframe.core.registry import register
from gibbsframe.core.sampler import ConditionalSampler
from gibbsframe.core.state import State
from gibbsframe.data.case import Case
from gibbsframe.data.evening import fit_under, sample_of
from gibbsframe.kernels import densities
from gibbsframe.kernels.compilation import TINY
from gibbsframe.kernels.densities import over_cells
from gibbsframe.model.likelihood import Likelihood
from gibbsframe.model.part import Offer
from gibbsframe.samplers.joint import Blocks, JointMove
from gibbsframe.samplers.variable import ADDS_TO_DATA, TRANSFORMS_SIGNAL

# One count where next to none is expected is a surprise of about two sds, and not of hundreds.
_LEAST_VARIANCE = 0.25
# Counts may scatter this much more or less than Poisson's law says, plus some standard errors.
_LEEWAY, _STANDARD_ERRORS = 0.15, 4.0
# Beyond this many times the variance, the intervals are too narrow to be used.
_OVERDISPERSED = 2.0
_LEAST_SIDE, _FEW_COUNTS = 4, 200
_OF_SIGNAL = (ADDS_TO_DATA, TRANSFORMS_SIGNAL)


@register("likelihood", "poisson")
@attrs.frozen
class Poisson(Likelihood):
    """Counts of photons, ions or electrons, as they were counted. Zeros are data like any other."""

    support, offer_order = "counts", -50

    def log_density(self, data: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The mean is the signal's size, so a background that dips below zero gains nothing."""
        return over_cells(densities.log_poisson, (data, signal))

    def draw(self, rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
        return rng.poisson(np.minimum(np.abs(signal), 1e15))

    def slopes(self, data: np.ndarray, signal: np.ndarray, *_: Any, **__: Any) -> Any:
        inverse = 1.0 / np.maximum(np.abs(signal), 0.01 * data + densities.LEAST_MEAN)
        ratios = data * inverse
        return (ratios - 1.0) * np.sign(signal), ratios * inverse

    def rough_sd(self, case: Case, signal: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(signal, 0.0) + _LEAST_VARIANCE)

    @classmethod
    def offer(cls, case: Case) -> Offer | None:
        values = sample_of(case.spectra.values)
        if np.any((values < 0) | (values % 1.0 > 0)) or min(values.shape) < _LEAST_SIDE:
            return None
        fit = fit_under(values, lambda signal: cls().rough_sd(case, signal), case.n_sources)
        found, error = _dispersion(values, fit.signal, fit.kept)
        reason = f"the values are whole, and have {found:.2g} times the variance of counts"
        if abs(found - 1.0) < _LEEWAY + _STANDARD_ERRORS * error < 1.0:
            return Offer("Counts", reason, cls())
        return Offer("No counts", reason)

    def samplers(self, blocks: Blocks) -> dict[str, ConditionalSampler]:
        return {} if CountSplitting.lacks(blocks) else {"counts": CountSplitting()}

    def summary(self, result: Any) -> Iterator[str]:
        yield f"The residuals have {_dispersion_of(result)[0]:.2g} times the variance of counts."

    def cautions(self, result: Any) -> Iterator[str]:
        found, error = _dispersion_of(result)
        if found > _OVERDISPERSED + _STANDARD_ERRORS * error:
            yield (
                f"The residuals have {found:.2g} times the variance of counts, so the intervals "
                f"are too narrow. If no source is missing, take --noise signal."
            )


@attrs.frozen
class CountSplitting(JointMove):
    """Deals out each count among the sources, which then have Gamma conditionals.

    It is for the channels that have few counts, whose likelihood is far from a Gaussian. Where
    there are many, sources that share them would hold one another still.
    """

    may_stand_still = True
    reads = ("measured", "loadings")

    @classmethod
    def unmet_need(cls, blocks: Blocks) -> str | None:
        is_plain = blocks.sources.is_direct and not any(blocks.effects[k] for k in _OF_SIGNAL)
        if blocks.has_free_sources and is_plain and blocks["source"].has_natural_form:
            source = blocks["source"]
            if not source.natural_parameters_at(*np.ones(len(source.sampled)))[:, 2].any():
                return None
        return "sources with a Gamma prior, and nothing else in the signal"

    def _written(self) -> tuple[str, ...]:
        return ("sources",)

    def update(self, state: State, rng: np.random.Generator) -> None:
        measured, sources = state["measured"], state["sources"].copy()
        counts = measured.without_gaps(measured.values)
        few = np.flatnonzero(counts.sum(axis=0) <= _FEW_COUNTS)
        counts, loadings = counts[:, few], state["loadings"]
        rows, places = np.nonzero(counts)
        shares = loadings.T[rows] * sources.T[few[places]] + TINY
        dealt = rng.multinomial(
            counts[rows, places].astype(int), shares / shares.sum(axis=1)[:, None]
        )
        shapes, rates, _ = self.blocks["source"].natural_parameters(state).T[..., None]
        shapes = shapes + [np.bincount(places, own, few.size) for own in dealt.T]
        exposure = loadings @ measured.without_gaps(np.ones(measured.values.shape))[:, few]
        sources[:, few] = np.maximum(
            rng.standard_gamma(shapes) / (rates + measured.unit * exposure), TINY
        )
        state["sources"] = sources


def _dispersion(values: np.ndarray, signal: np.ndarray, kept: Any) -> tuple[float, float]:
    """Pearson's statistic over its expected value, without spikes, and its standard error."""
    mean = np.maximum(signal, 0.0)
    variance, is_present = mean + _LEAST_VARIANCE, ~np.isnan(values)
    squares, expected = (
        ((values - mean) ** 2 / variance)[is_present],
        (kept * mean / variance)[is_present],
    )
    squares = np.minimum(squares, 5.0 * np.quantile(squares, 0.98))
    total = expected.sum() + 1e-100
    return float(squares.sum() / total), float(np.sqrt(3.0 / total))


def _dispersion_of(result: Any) -> tuple[float, float]:
    return _dispersion(result.fit.observed, result.fit.fitted, 1.0)
